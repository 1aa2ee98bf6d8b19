"""Brings the youngest and oldest ages into the model, and words the warnings about a history as they apply to it.

The models with a VAR hold an age that has zeros and next to no births, with an interval of no width. This one counts
chance, so it needs to hold only an age at which births have ceased.
"""

from dataclasses import replace

import numpy as np

from cohortcast.core.errors import listing
from cohortcast.models.ages.preparation import MOST_AGES_LISTED
from cohortcast.models.ages.rates import Rates
from cohortcast.models.ages.sparse_counts import NEAR_STEPS
from cohortcast.models.ages.surfaces import Surface, Surfaces
from cohortcast.models.fertility.histories import History, histories_of
from cohortcast.models.fertility.trend.short_history import AMPLE_YEARS
from cohortcast.stats.arrays import Floats
from cohortcast.stats.smoothing import interpolate_rows
from cohortcast_schemas import Notice

STEPS_WITHOUT_BIRTHS = 10  # Chosen: an age with no birth in so many of the last steps is held at 0
SMALLEST_RATE = 1e-6  # Chosen: under what any table prints; it stands in for a long run of zeros
# The usual words of these describe ages that are held, and intervals that rest on a long history and leave out chance.
REWORDED = ("age_held", "short_history", "sparse_counts")
SPARSE_COUNTS = (
    "Many cells have no births, so each rate was drawn towards those of nearby ages and years, the more the fewer it "
    "rests on. The age pattern is rough; a larger area would give a surer one."
)


def with_thin_ages(surfaces: Surfaces, rates: Rates) -> Surfaces:
    """Model each held age that still has births."""
    each = []
    warnings = [warning for warning in surfaces.warnings if warning.code not in REWORDED]
    for history in histories_of(rates, surfaces):
        widened = _widened(history)
        each.append(widened)
        warnings += _notices(history.surface, widened)
    return replace(surfaces, each=each, warnings=warnings)


def _widened(history: History) -> Surface:
    surface = history.surface
    is_thin = ~surface.modelled & (history.rates[:, -STEPS_WITHOUT_BIRTHS:] > 0).any(axis=1)
    modelled = surface.modelled | is_thin

    observed = interpolate_rows(history.rates)
    values = np.log(_mean_of_nearby_years(observed).clip(SMALLEST_RATE))
    observed[surface.modelled] = surface.observed
    values[surface.modelled] = surface.values
    return replace(
        surface,
        held=np.where(modelled, np.nan, surface.held),
        is_repaired=surface.is_repaired | is_thin,
        values=values[modelled],
        observed=observed[modelled],
    )


def _mean_of_nearby_years(rates: Floats) -> Floats:
    steps = np.arange(rates.shape[1])
    kernel = np.exp(-0.5 * ((steps[:, np.newaxis] - steps) / NEAR_STEPS) ** 2)
    return np.asarray(rates @ kernel / kernel.sum(axis=0))


def _notices(prepared: Surface, widened: Surface) -> list[Notice]:
    labels = widened.groups.labels
    warnings = []
    if (year_count := int(widened.has_data.sum())) < AMPLE_YEARS:
        message = (
            f"Only {year_count} years were fitted, too few to tell an unusual year from a change of trend. Where they "
            "are jagged, the forecast keeps near their average, with wider intervals. Add earlier years if you can."
        )
        warnings.append(widened.notice("short_history", message))
    if widened.is_smoothed:
        warnings.append(widened.notice("sparse_counts", SPARSE_COUNTS))
    if len(thin := labels[widened.modelled & ~prepared.modelled]):
        message = "These ages have few births, and none in some years, so their rates were averaged over nearby years"
        warnings.append(widened.notice("zero_cells", f"{message}: {listing(thin, MOST_AGES_LISTED)}."))
    if len(held := labels[~widened.modelled]):
        message = "These ages have had no births of late, and keep their last value"
        warnings.append(widened.notice("age_held", f"{message}: {listing(held, MOST_AGES_LISTED)}."))
    return warnings
