"""Defines what a fit of `arima` stores."""

from dataclasses import dataclass

from cohortcast.core.fits import Columns, Fit, Record, Texts, YearlyRecord
from cohortcast.core.tidy import Table
from cohortcast.core.timeline import Timeline
from cohortcast.stats.arrays import Floats, Ints

FITTED = "arima"  # `model_used` for a key that has a fit of its own
FALLBACK = "constant"  # `model_used` for a key whose last value is carried forward


@dataclass(frozen=True, kw_only=True)
class ArimaEstimates(Record):
    """A row for each key. One that fell back is an ARIMA(0,1,0) of the untransformed values."""

    keys: Table
    p: Ints  # the number of AR terms
    d: Ints  # the number of differences
    q: Ints  # the number of MA terms
    # ar1, ..., ma1, ..., constant, the regressors and the interventions, each with its _se. NaN where a key lacks one.
    coefficients: Columns
    sigma: Floats  # the standard deviation of e, by maximum likelihood
    observations: Ints  # after differencing; 0 for a key that fell back
    degrees_of_freedom: Ints  # the observations, less the coefficients estimated
    model_used: Texts
    flags: Texts


@dataclass(frozen=True, kw_only=True)
class History(YearlyRecord):
    """The values that a forecast starts from."""

    observed: Floats  # (key, year), untransformed, with NaN where there is none


@dataclass(frozen=True, kw_only=True)
class StoredRegressors(YearlyRecord):
    """The input `regressors`, by the keys that it shares with the series, from the first year as far as it reaches."""

    columns: Columns  # (key, year), by term


@dataclass(frozen=True, kw_only=True)
class ArimaPanelFit(Fit):
    """The fit of `arima`."""

    estimates: ArimaEstimates
    history: History
    timeline: Timeline
    regressors: StoredRegressors | None = None
