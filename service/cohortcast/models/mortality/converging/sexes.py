"""Keeps the forecasts of the women, the men and the total of one population in their order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cohortcast.models.ages.probabilities import sex_of
from cohortcast.models.ages.surfaces import Surface
from cohortcast.models.mortality.converging.declines import FADING_YEARS, years_at_first_decline
from cohortcast.models.mortality.converging.history import Estimate
from cohortcast.models.mortality.residuals import shrunk_to_neighbours
from cohortcast.stats.arrays import Floats, Ints, divide
from cohortcast.stats.life_table import Sex

MOST_GAP_CLOSED = 0.6  # Chosen: the share of the gap between the sexes' log rates that a forecast may close


@dataclass(frozen=True, kw_only=True)
class Start:
    """Where one population's forecast starts, and how fast it falls at first."""

    level: Estimate
    decline: Floats


def families(surfaces: Sequence[Surface]) -> list[dict[Sex, int]]:
    """Find the populations that differ in sex alone and have both sexes, and give their positions by sex."""
    positions: dict[tuple[str, ...], dict[Sex, int]] = {}
    for position, surface in enumerate(surfaces):
        others = tuple(str(surface.key[name][0]) for name in surface.key.keys if name != "sex")
        sex = sex_of(surface.key)
        # Any other label, such as an unknown sex, is read as a total but is not the sum of the two.
        if sex != "total" or ("sex" in surface.key.keys and surface.key["sex"][0] == "total"):
            positions.setdefault(others, {})[sex] = position
    return [family for family in positions.values() if "female" in family and "male" in family]


def with_smooth_gap(female: Start, male: Start, starts: Ints) -> tuple[Start, Start]:
    """Draw each age's gap between the sexes towards its neighbours', and move the noisier sex the more."""
    gap = male.level.value - female.level.value
    variance = male.level.variance + female.level.variance
    change = shrunk_to_neighbours(gap, variance, starts) - gap
    female_level = female.level.value - change * female.level.variance / variance
    male_level = male.level.value + change * male.level.variance / variance
    return _at_level(female, female_level), _at_level(male, male_level)


def without_crossing(female: Start, male: Start) -> tuple[Start, Start]:
    """Bring the first declines together where they would close too much of the gap, or widen one in men's favour."""
    gap = male.level.value - female.level.value
    years = years_at_first_decline(np.array(FADING_YEARS))
    fastest_closing = MOST_GAP_CLOSED * np.maximum(gap, 0.0) / years
    excess = np.maximum(male.decline - female.decline - fastest_closing, 0.0)
    return replace(female, decline=female.decline + excess / 2), replace(male, decline=male.decline - excess / 2)


def between(total: Start, female: Start, male: Start) -> Start:
    """Keep the total at its place between the sexes."""
    gap = male.level.value - female.level.value
    male_share = divide(total.level.value - female.level.value, gap, 0.5).clip(0, 1)
    decline = female.decline + male_share * (male.decline - female.decline)
    return replace(_at_level(total, female.level.value + male_share * gap), decline=decline)


def _at_level(start: Start, level: Floats) -> Start:
    return replace(start, level=start.level._replace(value=level))
