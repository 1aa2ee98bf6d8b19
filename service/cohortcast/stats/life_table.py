"""Computes period life tables, complete or abridged. Age is the first axis of every array, and the last group is open.

For a closed group of width n and death rate m, in which those who die live a years on average:

    L / l = n / (1 + (n - a) m)
    q     = m L / l
    e(x)  = L / l + (1 - q) e(x + n)

In the open group q = 1 and e = 1 / m. At a single age, a is half a year. At 0 and at 1-4 it follows Coale and Demeny
(1983). In wider groups, deaths thin out with the survivors and thicken with age:

    a = n (1 / z - 1 / (exp(z) - 1)),    z = n (m - Gompertz slope)

To first order that is Greville's rule, but unlike his it stays within the group at any rate.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from cohortcast.stats.arrays import Floats, Ints

Sex = Literal["female", "male", "total"]

HIGH_INFANT_RATE = 0.107  # Coale and Demeny (1983)


@dataclass(frozen=True)
class ChildhoodRule:
    """Gives the years lived by children who die: a line in the infant rate, or a constant once that rate is high."""

    intercept: float
    slope: float
    when_high: float

    def years_lived(self, infant_rate: Floats) -> Floats:
        """Apply the rule to death rates at age 0."""
        return np.where(infant_rate < HIGH_INFANT_RATE, self.intercept + self.slope * infant_rate, self.when_high)


# Coale and Demeny (1983), for age 0. The total is the mean of the two sexes.
INFANTS = {
    "female": ChildhoodRule(intercept=0.053, slope=2.8, when_high=0.35),
    "male": ChildhoodRule(intercept=0.045, slope=2.684, when_high=0.33),
    "total": ChildhoodRule(intercept=0.049, slope=2.742, when_high=0.34),
}
# The same for ages 1-4.
TODDLERS = {
    "female": ChildhoodRule(intercept=1.522, slope=-1.518, when_high=1.361),
    "male": ChildhoodRule(intercept=1.651, slope=-2.816, when_high=1.352),
    "total": ChildhoodRule(intercept=1.5865, slope=-2.167, when_high=1.3565),
}
UNDER_FIVES = 0.2  # Chosen: the share of a wide first group that is lived, as most of its deaths are infants'
GOMPERTZ_SLOPE = 0.095  # Chosen: the usual yearly rise of adult log death rates, for Greville's rule

LARGEST_THINNING = 50  # Chosen: keeps exp(z) finite
SMALLEST_THINNING = 1e-5  # Chosen: keeps z from 0, where the formula for a is 0 / 0
TINY_RATE = 1e-300  # Chosen: keeps 1 / m finite
BISECTION_RANGE = 8  # Chosen: a rate is sought up to exp(8) times its lower limit, q / n
BISECTIONS = 48  # Chosen: narrows that range to the rounding of a log rate


class Dying(NamedTuple):
    """Holds what becomes of those who enter each closed group."""

    probability: Floats  # q, the probability of dying in the group
    years_per_entrant: Floats  # L / l, the years lived in the group by each person who enters it


@dataclass(frozen=True)
class LifeTables:
    """Computes life tables for one set of age groups, from death rates (age, ...) with any further axes."""

    starts: Ints  # the first age of each group
    sex: Sex = "total"

    def widths(self, like: Floats) -> Floats:
        """Return the widths of the closed groups, shaped to broadcast against `like`."""
        further_axes = [1] * (like.ndim - 1)
        return np.diff(self.starts).astype(float).reshape(-1, *further_axes)

    def years_lived_by_dying(self, rates: Floats) -> Floats:
        """Compute a for the closed groups. It is never above 1 / m, which would make q exceed 1."""
        width = self.widths(rates)
        closed_rates = self._closed(rates)
        lived = np.full(closed_rates.shape, 0.5)

        is_wide = width.ravel() > 1
        if is_wide.any():
            lived[is_wide] = _years_lived_in_wide_groups(width[is_wide], closed_rates[is_wide])

        if self._begins_with([0, 1]):
            lived[0] = INFANTS[self.sex].years_lived(rates[0])
        elif len(closed_rates) > 0 and self.starts[0] == 0:
            lived[0] = UNDER_FIVES * width[0]
        if self._begins_with([0, 1, 5]):
            lived[1] = TODDLERS[self.sex].years_lived(rates[0])

        return np.asarray(np.minimum(lived, 1 / np.maximum(closed_rates, TINY_RATE)))

    def dying(self, rates: Floats) -> Dying:
        """Compute q and L / l for the closed groups."""
        width = self.widths(rates)
        closed_rates = self._closed(rates)
        lived = self.years_lived_by_dying(rates)
        years_per_entrant = width / (1 + (width - lived) * closed_rates)
        probability = np.minimum(years_per_entrant * closed_rates, 1.0)
        return Dying(probability=probability, years_per_entrant=years_per_entrant)

    def expectancy(self, rates: Floats) -> Floats:
        """Compute life expectancy at every age. Working from the top down defines it even where nobody survives."""
        dying = self.dying(rates)
        expectancy = np.empty(rates.shape)
        expectancy[-1] = 1 / rates[-1]
        for age in reversed(range(len(dying.probability))):
            surviving = 1 - dying.probability[age]
            expectancy[age] = dying.years_per_entrant[age] + surviving * expectancy[age + 1]
        return expectancy

    def columns(self, rates: Floats) -> dict[str, Floats]:
        """Compute the whole table under its usual column names, with a radix of 1 at the first age."""
        closed = self.dying(rates)
        ex = self.expectancy(rates)
        one = np.ones_like(rates[:1])
        years_in_open_group = ex[-1:]

        qx = np.concatenate([closed.probability, one])
        lx = np.concatenate([one, np.cumprod(1 - closed.probability, axis=0)])
        return {
            "mx": rates,
            "qx": qx,
            "ax": np.concatenate([self.years_lived_by_dying(rates), years_in_open_group]),
            "lx": lx,
            "dx": lx * qx,
            "Lx": lx * np.concatenate([closed.years_per_entrant, years_in_open_group]),
            "Tx": lx * ex,
            "ex": ex,
        }

    def rates_from(self, dying: Floats) -> Floats:
        """Find the closed groups' rates that give these probabilities of dying.

        As q rises with the rate, all cells can be bisected at once, in logs.
        """
        low = np.log(dying / self.widths(dying))
        high = low + BISECTION_RANGE
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            too_high = self.dying(np.exp(middle)).probability >= dying
            low = np.where(too_high, low, middle)
            high = np.where(too_high, middle, high)
        return np.exp(low)

    def _closed(self, rates: Floats) -> Floats:
        """Return the rates of the closed groups, whether or not `rates` has the open group too."""
        return rates[: len(self.starts) - 1]

    def _begins_with(self, starts: list[int]) -> bool:
        return bool(self.starts[: len(starts)].tolist() == starts)


def _years_lived_in_wide_groups(width: Floats, rates: Floats) -> Floats:
    """Compute a by the last equation at the head of this module, in which z is the thinning."""
    thinning = np.clip(width * (rates - GOMPERTZ_SLOPE), -LARGEST_THINNING, LARGEST_THINNING)
    thinning[np.abs(thinning) < SMALLEST_THINNING] = SMALLEST_THINNING
    return np.asarray(width * (1 / thinning - 1 / np.expm1(thinning)))
