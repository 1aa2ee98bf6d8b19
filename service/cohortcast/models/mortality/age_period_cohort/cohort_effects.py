"""Forecasts the effects of the cohorts that are younger than any with weight in the fit.

With z(c) the effect g(c), or its change from the cohort before:

    z(c) - mean = ar (z(c-1) - mean) + sigma e(c)

A cohort keeps its effect for life, and its error too, so that error moves up one age with every step.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cohortcast.core.fits import Record
from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.fan import Source

NEGLIGIBLE_VARIANCE = 1e-24  # Chosen: that of rounding error, in effects that are all alike


@dataclass(frozen=True, kw_only=True)
class CohortProcess(Record):
    """The AR(1) of the cohort effects."""

    cohort_of_changes: bool  # whether z is the change of g
    cohort_mean: float
    cohort_mean_se: float
    cohort_ar: float
    cohort_sigma: float

    @classmethod
    def fit(cls, effects: Floats, *, of_changes: bool) -> Self:
        """Estimate by Yule-Walker, which always gives a stationary process."""
        series = np.diff(effects) if of_changes else effects
        deviations = series - series.mean()
        ar = float(deviations[1:] @ deviations[:-1] / (deviations @ deviations + NEGLIGIBLE_VARIANCE))
        shocks = deviations[1:] - ar * deviations[:-1]
        sigma = float(np.sqrt(shocks @ shocks / (len(shocks) - 2)))
        return cls(
            cohort_of_changes=of_changes,
            cohort_mean=float(series.mean()),
            cohort_mean_se=float(sigma / (1 - ar) / np.sqrt(len(series))),
            cohort_ar=ar,
            cohort_sigma=sigma,
        )

    def extended(self, effects: Floats, count: int) -> Floats:
        """Give the effects with the forecasts of `count` further cohorts after them."""
        last = effects[-1] - effects[-2] if self.cohort_of_changes else effects[-1]
        future = self.cohort_mean + (last - self.cohort_mean) * self._powers(count + 1)[1:]
        if self.cohort_of_changes:
            future = effects[-1] + np.cumsum(future)
        return np.concatenate([effects, future])

    def errors_from_mean(self, count: int) -> Floats:
        """Give the standard error that the estimate of the mean lends to the effects 0 to `count` cohorts ahead."""
        return self.cohort_mean_se * self._as_effects(1 - self._powers(count + 1))

    def past_shocks(self, cohorts_ahead: Ints, count: int, scale: Floats) -> list[Source]:
        """Give a source for the shock to each of the first `count` cohorts, which are already at the fitted ages.

        `cohorts_ahead` and `scale` are (age, step). `scale` takes an error of the effect to one of the log rate.
        """
        responses = self.cohort_sigma * self._as_effects(self._powers(int(cohorts_ahead.max())))
        sources = []
        for shocked in range(1, count + 1):
            later = cohorts_ahead - shocked
            response = np.where(later >= 0, responses[later.clip(min=0)], 0.0)
            sources.append(Source.lasting(np.ones(len(cohorts_ahead)), scale * response))
        return sources

    def future_shocks(self, ages: Ints, scale: Floats) -> Source:
        """Give the shocks to the cohorts that enter at the first age, one at each step.

        The state is the error of z, and then the error of the effect at each age from the first.
        """
        states = 2 + int(ages[-1] - ages[0])
        transition = np.eye(states, k=-1)  # each cohort grows a year older
        transition[:2, 0] = self.cohort_ar
        transition[1, 1] = float(self.cohort_of_changes)
        shock = np.zeros((states, 1))
        shock[:2] = self.cohort_sigma
        return Source(loadings=np.eye(states)[1 + ages - ages[0]], scale=scale, transition=transition, shock=shock)

    def _powers(self, count: int) -> Floats:
        """Give ar to the powers 0, 1, ..., as a running product, so that the first never depend on the count."""
        factors = np.full(count, self.cohort_ar)
        factors[:1] = 1.0
        return np.cumprod(factors)

    def _as_effects(self, of_series: Floats) -> Floats:
        return np.cumsum(of_series) if self.cohort_of_changes else of_series
