"""`constant` and `drift`: the forecasts that every other model has to beat.

Both are the random walk

    y(t) = y(t-1) + drift + sigma e(t)

where `constant` holds the drift at 0. The forecast h steps on is y(T) + h drift, and its variance is
h sigma^2 + (h se(drift))^2. Source: Hyndman and Athanasopoulos, Forecasting: Principles and Practice, chapter 5.

With interventions, T is the last ordinary year, and the changes are those that `OrdinaryYears` leaves.
"""

from dataclasses import dataclass
from typing import ClassVar, TypeVar

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.fits import Fit, Record, Texts
from cohortcast.core.fitted_tables import FITTED
from cohortcast.core.flags import fits_exactly, joined, notices
from cohortcast.core.forecast_tables import degrees_of_freedom, forecast_table
from cohortcast.core.independent_paths import independent_paths
from cohortcast.core.paths import Paths
from cohortcast.core.tidy import FLAGS, Table, Tables
from cohortcast.core.timeline import Timeline
from cohortcast.models.base import Estimation, ForecastRequest, Model, Progress
from cohortcast.models.ordinary_years import OrdinaryYears
from cohortcast.models.panel import Panel
from cohortcast.stats.arrays import Floats, Ints, count_observed
from cohortcast.stats.intervals import Bands
from cohortcast.stats.random_walk import RandomWalk, one_step_forecasts
from cohortcast_schemas import BaselineOptions
from cohortcast_schemas.options.time_series import FlooredOptions

WithFloor = TypeVar("WithFloor", bound=FlooredOptions)

FEWEST_YEARS = 2  # one change gives a variance
FEWEST_YEARS_WITH_DRIFT = 3  # the drift uses one change up


@dataclass(frozen=True, kw_only=True)
class RandomWalkEstimates(Record):
    """A row for each key."""

    keys: Table
    last_year: Ints  # of the last value that is in no pulse
    last_value: Floats
    drift: Floats
    drift_se: Floats
    sigma: Floats
    degrees_of_freedom: Ints
    model_used: Texts
    flags: Texts


@dataclass(frozen=True, kw_only=True)
class RandomWalkFit(Fit):
    """The fit of `constant` and of `drift`."""

    estimates: RandomWalkEstimates
    timeline: Timeline


def settle_floor(data: Data, options: WithFloor) -> WithFloor:
    """Hold forecasts at 0 by default, if the quantity cannot be negative and its history never is."""
    if options.non_negative is not None:
        return options
    quantity = data.quantity
    # A unit such as "persons" or "%" is that of a balance too, under a name that was not recognised.
    may_be_a_balance = quantity.basis == "unit" and (quantity.subject == "other" or quantity.kind == "rate")
    has_been_negative = (data.table[data.column] < 0).any()
    has_floor = not (quantity.can_be_negative or may_be_a_balance or has_been_negative)
    return options.model_copy(update={"non_negative": has_floor})


def _ordinary_years(data: Data, options: BaselineOptions) -> OrdinaryYears:
    are_places = "place" in data.table.keys and data.quantity.kind == "persons"
    return OrdinaryYears.of(Panel.of(data), options.named_interventions, are_places=are_places)


class _RandomWalkModel(Model[BaselineOptions, RandomWalkFit]):
    needs = "Any value column."
    source = "Hyndman and Athanasopoulos, Forecasting: Principles and Practice, chapter 5."
    options_type = BaselineOptions
    fit_type = RandomWalkFit
    takes_any_values = True
    drifts: ClassVar[bool]

    def check(self, data: Data, options: BaselineOptions) -> BaselineOptions:
        years_needed = FEWEST_YEARS_WITH_DRIFT if self.drifts else FEWEST_YEARS
        _ordinary_years(data, options).require_years(years_needed, self.name)
        return settle_floor(data, options)

    def fit(self, data: Data, options: BaselineOptions, progress: Progress) -> Estimation[RandomWalkFit]:
        ordinary = _ordinary_years(data, options)
        panel = ordinary.panel
        years_used = count_observed(ordinary.values)
        drifting = np.zeros(len(years_used), dtype=bool)
        flags = ordinary.flags()
        if self.drifts:
            drifting = ordinary.change_counts() >= FEWEST_YEARS_WITH_DRIFT - 1
            flags["too_short"] = ~drifting

        walk = RandomWalk.fit(ordinary.values, drifting, is_step=ordinary.is_step)
        # Without a drift or an intervention, only a constant series is fitted exactly.
        may_be_exact = (drifting | bool(ordinary.interventions)) & ~flags["constant_series"]
        flags["exact_fit"] = may_be_exact & fits_exactly(walk.sigma, ordinary.values)
        estimates = RandomWalkEstimates(
            keys=panel.keys,
            last_year=panel.timeline.last_year - panel.timeline.step * walk.steps_behind,
            last_value=walk.last,
            drift=walk.drift,
            drift_se=walk.drift_se,
            sigma=walk.sigma,
            degrees_of_freedom=walk.degrees_of_freedom,
            model_used=np.where(drifting, "drift", "constant"),
            flags=joined(flags),
        )
        fitted = one_step_forecasts(ordinary.values, walk.drift[:, np.newaxis], ordinary.is_step)
        summary = {"years_used": years_used, "model_used": estimates.model_used, FLAGS: estimates.flags}
        return Estimation(
            fit=RandomWalkFit(estimates=estimates, timeline=panel.timeline),
            diagnostics={
                "fit": panel.keys.beside(summary),
                "left_out": panel.left_out,
                FITTED: ordinary.fitted_table(fitted),
            },
            warnings=panel.notices() + notices(flags, panel.keys) + ordinary.notices(),
        )

    def forecast(self, fit: RandomWalkFit, options: BaselineOptions, request: ForecastRequest) -> Tables:
        estimates = fit.estimates.take(request.wanted_among(fit.estimates.keys))
        prediction = _walk_of(estimates, fit.timeline).predict(request.horizon)
        bands = Bands.student(
            prediction.centre,
            prediction.standard_error,
            degrees_of_freedom(estimates.degrees_of_freedom, options),
            request.levels,
        )
        values = forecast_table(
            estimates.keys,
            fit.timeline.future(request.horizon),
            bands,
            estimates.model_used,
            estimates.flags,
            non_negative=bool(options.non_negative),
        )
        return {"values": values}

    def sample_paths(self, fit: RandomWalkFit, options: BaselineOptions, request: ForecastRequest, draws: int) -> Paths:
        walk = _walk_of(fit.estimates, fit.timeline)
        centre = walk.predict(request.horizon).centre
        degrees = degrees_of_freedom(walk.degrees_of_freedom, options)
        return independent_paths(
            fit.estimates.keys,
            fit.timeline.future(request.horizon),
            centre,
            errors=lambda row, random, count: walk.errors(row, request.horizon, random, count),
            degrees_of_freedom=degrees,
            back=lambda values, rows: np.maximum(values, 0.0) if options.non_negative else values,
            seed=request.seed,
            draws=draws,
        )


def _walk_of(estimates: RandomWalkEstimates, timeline: Timeline) -> RandomWalk:
    return RandomWalk(
        last=estimates.last_value,
        steps_behind=(timeline.last_year - estimates.last_year) // timeline.step,
        drift=estimates.drift,
        drift_se=estimates.drift_se,
        sigma=estimates.sigma,
        degrees_of_freedom=estimates.degrees_of_freedom,
    )


class Constant(_RandomWalkModel):
    """The random walk without drift."""

    name = "constant"
    summary = "Carries the last value forward."
    example = {"series": "example-towns", "horizon": 3}
    drifts = False


class Drift(_RandomWalkModel):
    """The random walk with drift."""

    name = "drift"
    summary = "Continues the mean change of the history in a straight line."
    example = {"series": "example-towns", "horizon": 5}
    drifts = True
