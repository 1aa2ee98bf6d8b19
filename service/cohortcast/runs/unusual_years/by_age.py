"""Looks for unusual years in death rates by broad age, and in the TFR."""

import numpy as np

from cohortcast.models.ages.rates import Rates
from cohortcast.runs.unusual_years.signals import (
    BIRTHS,
    DEATHS,
    HALF_AN_EVENT,
    Finding,
    Watched,
    described,
    in_common,
    joined,
    logarithm,
    mean_over_years,
)
from cohortcast.stats.arrays import MAD_TO_SIGMA, Bools, Floats, divide, row_medians
from cohortcast.stats.shocks import Signals, find_shocks
from cohortcast.stats.smoothing import interpolate_rows

BROAD_AGES = (0, 15, 45, 65)  # Chosen: children, and the ages that wars, crises and epidemics each strike most
SMALLEST_IN_A_PART = 0.08  # Tuned: benchmarks.unusual_years. The least surprise in one broad age or population
LONGEST_BRIDGE = 2  # Chosen: in missing steps; across more, the trend is too unsure to measure a shock from


def in_fertility(rates: Rates) -> list[Finding]:
    """Search the TFR."""
    weights = np.broadcast_to(rates.groups.widths, rates.rates.shape[:2]).astype(float)
    watched = _summed_over_ages(rates, weights, np.ones(len(rates.groups), dtype=bool), "the TFR")
    timeline = rates.cube.timeline
    return described(find_shocks(watched.signals, BIRTHS, timeline.step), watched, timeline)


def in_death_rates(rates: Rates) -> list[Finding]:
    """Search the death rate of all ages and of each broad age, standardised so that ageing does not move them."""
    weights = _standard_population(rates)
    bands = np.searchsorted(BROAD_AGES, rates.groups.starts, side="right")
    whole = _summed_over_ages(rates, weights, np.ones(len(bands), dtype=bool), "the death rate")
    parts = [whole]
    if bands[0] != bands[-1]:
        for band in np.unique(bands):
            is_in_band = bands == band
            name = f"the death rate from age {rates.groups.starts[is_in_band][0]}"
            if not is_in_band[-1]:
                name += f" to {rates.groups.starts[bands > band][0] - 1}"
            parts.append(_as_a_part(_summed_over_ages(rates, weights, is_in_band, name)))
    watched = joined(parts)
    timeline = rates.cube.timeline
    return described(find_shocks(watched.signals, DEATHS, timeline.step), watched, timeline)


def _as_a_part(watched: Watched) -> Watched:
    """Ask more of one broad age or population, since one of several will often be out by chance."""
    least_variance = (SMALLEST_IN_A_PART / DEATHS.limit) ** 2
    variance = np.maximum(watched.signals.chance_variance, least_variance)
    return watched._replace(signals=watched.signals._replace(chance_variance=variance))


def _standard_population(rates: Rates) -> Floats:
    """Weigh each (population, age) by its usual exposure, or else by the survivors under its usual rates."""
    if rates.exposure is not None:
        return mean_over_years(rates.exposure)
    usual_rates = mean_over_years(rates.rates)
    hazards = usual_rates * rates.groups.widths
    survivors = np.exp(hazards - np.cumsum(hazards, axis=1))
    return np.asarray(survivors * divide(-np.expm1(-hazards), usual_rates, 0.0))


def _summed_over_ages(rates: Rates, weights: Floats, ages: Bools, name: str) -> Watched:
    """Watch each population's weighted sum of the rates at some ages."""
    cells = rates.rates[:, ages]
    weights = weights[:, ages, np.newaxis]
    is_missing = np.isnan(cells)
    if is_missing.any():
        cells = np.nan_to_num(interpolate_rows(cells.reshape(-1, cells.shape[2]))).reshape(cells.shape)
    level = np.where(is_missing.all(axis=1), np.nan, (weights * cells).sum(axis=1))

    variance = np.zeros_like(level)
    sizes = np.ones(len(level))
    if rates.exposure is not None:
        exposure = rates.exposure[:, ages]
        events = (cells * np.nan_to_num(exposure)).sum(axis=1)
        variance = 1 / (events + HALF_AN_EVENT)
        sizes = events.mean(axis=1)
    keys = _changes_across_gaps(logarithm(level), variance)
    common = in_common(keys, sizes, keys, name)
    if len(level) != 2 or not ages.all():
        return common
    # Either of two populations is half of the run, however small it is.
    own_names = [f"{name} for {rates.cube.populations.describe_key(row)}" for row in range(len(level))]
    return joined([common, _as_a_part(Watched(keys, own_names))])


def _changes_across_gaps(levels: Floats, variance: Floats) -> Signals:
    """Give the changes of levels (population, step). That after a short gap is measured from where the trend led."""
    changes = np.diff(levels)
    chance_variance = variance[:, 1:] + variance[:, :-1]
    usual = row_medians(changes)
    spread = MAD_TO_SIGMA * row_medians(np.abs(changes - usual[:, np.newaxis]))
    for missing in range(1, LONGEST_BRIDGE + 1):
        span = missing + 1
        across = levels[:, span:] - levels[:, :-span] - missing * usual[:, np.newaxis]
        # Several years' changes stray further than one's.
        doubt = np.maximum(variance[:, span:] + variance[:, :-span], (span * spread[:, np.newaxis]) ** 2)
        is_bridged = np.isnan(changes[:, missing:]) & ~np.isnan(across)
        changes[:, missing:][is_bridged] = across[is_bridged]
        chance_variance[:, missing:][is_bridged] = doubt[is_bridged]
    return Signals(changes, chance_variance)
