"""The trend of each place's total, which the default method meets halfway. This is equation 7."""

import numpy as np

from cohortcast.models.municipal.by_age.history import History
from cohortcast.models.municipal.pooling.growth import LONGEST_WINDOW, winsorise
from cohortcast.stats.arrays import Floats, Ints, count_observed, divide
from cohortcast.stats.random_walk import Changes, changes

MEMORY = 5  # Tuned: benchmarks.places_by_age. In years; a change's weight falls by the factor e with each
GROWTH_KEPT = 0.9  # Tuned: benchmarks.places_by_age. The share that is left after each year
OLD_AGE = 60  # Tuned: benchmarks.places_by_age
OLD_AGE_PART = 0.3  # Tuned: benchmarks.places_by_age. The old seldom move, so they take less of a total's change
FEWEST_CHANGES_TO_JUDGE = 6  # Chosen: fewer do not show what is unusual for a place


def yearly_growth(history: History) -> Floats:
    """Give each place's recent log growth, without its jumps. One with no change has that of the others together."""
    change, span = _changes(history)
    years_spanned = span * (history.years[1] - history.years[0])
    ordinary = change - unusual_growth(history)[:, 1:]
    weights = np.exp((history.years[1:] - history.years[-1]) / MEMORY)
    growth = divide(np.nansum(weights * ordinary, axis=1), np.nansum(weights * years_spanned, axis=1))

    sizes = np.where(np.isnan(growth), 0.0, np.nan_to_num(history.totals[:, -1]))
    of_others = divide(np.nansum(sizes * growth, keepdims=True), sizes.sum(keepdims=True), 0.0)
    return np.where(np.isnan(growth), of_others, growth)


def unusual_growth(history: History) -> Floats:
    """Give (place, year) the part of the log growth into each year that lies far beyond the place's usual growth."""
    change, span = _changes(history)
    per_step = (change / span)[:, -LONGEST_WINDOW:]
    excess = np.nan_to_num((per_step - winsorise(per_step)) * span[:, -LONGEST_WINDOW:])
    excess[count_observed(per_step) < FEWEST_CHANGES_TO_JUDGE] = 0.0
    return np.pad(excess, ((0, 0), (len(history.years) - excess.shape[1], 0)))


def halfway_to_trend(people: Floats, base: Floats, growth: Floats, years_ahead: int, starts: Ints) -> Floats:
    """Move each place's total halfway, in logs, to where its fading growth would take it."""
    faded_years = GROWTH_KEPT * (1 - GROWTH_KEPT**years_ahead) / (1 - GROWTH_KEPT)
    trend = base.sum(axis=(1, 2)) * np.exp(growth * faded_years)
    return with_totals(people, np.sqrt(people.sum(axis=(1, 2)) * trend), starts)


def with_totals(people: Floats, totals: Floats, starts: Ints) -> Floats:
    """Bring cells to these totals (place,). The old take a smaller part of the change."""
    parts = people * np.where(starts >= OLD_AGE, OLD_AGE_PART, 1.0)
    change = divide(totals - people.sum(axis=(1, 2)), parts.sum(axis=(1, 2)), 0.0)
    moved = np.maximum(people + parts * change[:, np.newaxis, np.newaxis], 0.0)
    return np.asarray(moved * divide(totals, moved.sum(axis=(1, 2)), 0.0)[:, np.newaxis, np.newaxis])


def _changes(history: History) -> Changes:
    totals = history.totals
    return changes(np.log(np.where(totals > 0, totals, np.nan)), history.is_break)
