"""Keeps the numbers of men and of women in couples in their last ratio.

One shift is added to men's logits at every age, and taken from women's. It solves

    men in the fraction's part / women in the fraction's part = ratio

by Newton's method on the logarithm: first for `couple`, and then for `married` among those couples.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from cohortcast.models.positions.hierarchy import (
    CHILD_FRACTION,
    COHABITING,
    COUPLE_FRACTION,
    MARRIED,
    MARRIED_FRACTION,
)
from cohortcast.stats.arrays import Floats, divide

DIRECTION_BY_SEX = np.array([-1.0, 1.0])[:, np.newaxis, np.newaxis]  # women come first

MOST_ITERATIONS = 20  # Chosen: Newton's method needs far fewer where there is a root
LONGEST_STEP = 1  # Chosen: in logits; keeps it from overshooting
TOLERANCE = 1e-12  # Chosen: a shorter step is rounding error
TINY = 1e-300  # Chosen: keeps the logarithm finite where no woman is in a couple


class SexRatios(NamedTuple):
    """The men for each woman."""

    couple: float  # among the cohabiting and the married
    married: float


def sex_ratios(counts: Floats) -> SexRatios:
    """Measure the ratios in counts (position, sex, age). With one sex, or no women, a ratio is 1."""

    def ratio_among(positions: list[int]) -> float:
        by_sex = counts[positions].sum(axis=(0, 2))
        return float(divide(by_sex[-1:], by_sex[:1], otherwise=1.0).item())

    return SexRatios(couple=ratio_among([COHABITING, MARRIED]), married=ratio_among([MARRIED]))


def balancing_shifts(logits: Floats, people: Floats, ratios: SexRatios) -> Floats:
    """Find what to add to `logits` (fraction, sex, age, path), for `people` (sex, age, path or 1)."""
    shifts = np.zeros_like(logits)
    not_children = people * special.expit(-logits[CHILD_FRACTION])
    shifts[COUPLE_FRACTION] = _shift_for(logits[COUPLE_FRACTION], not_children, ratios.couple)
    in_couples = not_children * special.expit(logits[COUPLE_FRACTION] + shifts[COUPLE_FRACTION])
    shifts[MARRIED_FRACTION] = _shift_for(logits[MARRIED_FRACTION], in_couples, ratios.married)
    return shifts


def _shift_for(logits: Floats, base: Floats, ratio: float) -> Floats:
    """Solve for one fraction, which splits the people in `base`. Both are (sex, age, path); it gives (sex, 1, path)."""
    shift = np.zeros(logits.shape[-1])
    for _ in range(MOST_ITERATIONS):
        share = special.expit(logits + DIRECTION_BY_SEX * shift)
        in_part = (base * share).sum(axis=1)
        women, men = in_part
        discrepancy = np.log(divide(ratio * women, men).clip(TINY))
        derivative = divide((base * share * (1 - share)).sum(axis=1), in_part).sum(axis=0)
        step = np.nan_to_num(divide(discrepancy, derivative)).clip(-LONGEST_STEP, LONGEST_STEP)
        if np.abs(step).max() < TOLERANCE:
            break
        shift += step
    return DIRECTION_BY_SEX * shift
