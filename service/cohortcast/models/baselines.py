"""`constant` and `drift`: the forecasts that every other model has to beat."""

from typing import ClassVar, TypeVar

import numpy as np

from cohortcast.core.flags import fits_exactly, joined, notices
from cohortcast.core.tidy import FLAGS, NEVER_NEGATIVE
from cohortcast.models.base import Data, Fit, Model, Outlook, Progress, Tables
from cohortcast.models.panel import Panel, Timeline
from cohortcast.models.results import degrees_of_freedom, forecast_table, keys_of
from cohortcast.stats.arrays import count_observed
from cohortcast.stats.intervals import Bands
from cohortcast.stats.random_walk import RandomWalk
from cohortcast_schemas import BaselineOptions

WithFloor = TypeVar("WithFloor", bound=BaselineOptions)
COUNTS_AND_RATES = {*NEVER_NEGATIVE, "count", "rate", "households", "persons"}
BALANCES = {"net", "growth", "change", "increase", "migration"}


def settle_floor(data: Data, options: WithFloor) -> WithFloor:
    if options.non_negative is not None:
        return options
    assert data.value is not None
    words = set(data.value.lower().split("_"))
    is_count_or_rate = bool(words & COUNTS_AND_RATES) and not words & BALANCES
    return options.model_copy(update={"non_negative": is_count_or_rate and not (data.table[data.value] < 0).any()})


class _RandomWalkModel(Model[BaselineOptions]):
    needs = "Any value column."
    source = "Hyndman and Athanasopoulos, Forecasting: Principles and Practice, chapter 5."
    options_type = BaselineOptions
    takes_any_values = True
    drifts: ClassVar[bool]

    def check(self, data: Data, options: BaselineOptions) -> BaselineOptions:
        Panel.of(data).require_years(2 + self.drifts, self.name)
        return settle_floor(data, options)

    def fit(self, data: Data, options: BaselineOptions, progress: Progress) -> Fit:
        panel = Panel.of(data)
        observed = count_observed(panel.values)
        flags = panel.flags() | {"too_short": (observed < 3) & self.drifts}
        drifting = ~flags["too_short"] & self.drifts
        walk = RandomWalk.fit(panel.values, drifting)
        flags["exact_fit"] = drifting & fits_exactly(walk.sigma, panel.values) & ~flags["constant_series"]
        status = {"model_used": np.where(drifting, "drift", "constant"), FLAGS: joined(flags)}
        estimates = {
            "last_year": panel.timeline.last_year - panel.timeline.step * walk.steps_behind,
            "last_value": walk.last,
            "drift": walk.drift,
            "drift_se": walk.drift_se,
            "sigma": walk.sigma,
            "degrees_of_freedom": walk.degrees_of_freedom,
        }
        return Fit(
            {"estimates": panel.keys.beside(estimates | status), "timeline": panel.timeline.table()},
            {"fit": panel.keys.beside({"years_used": observed} | status), "left_out": panel.left_out},
            panel.notices() + notices(flags, panel.keys),
        )

    def forecast(self, parameters: Tables, options: BaselineOptions, outlook: Outlook) -> Tables:
        estimates, timeline = parameters["estimates"], Timeline.stored_in(parameters)
        walk = RandomWalk(
            last=estimates["last_value"],
            steps_behind=(timeline.last_year - estimates["last_year"]) // timeline.step,
            drift=estimates["drift"],
            drift_se=estimates["drift_se"],
            sigma=estimates["sigma"],
            degrees_of_freedom=estimates["degrees_of_freedom"],
        )
        bands = Bands.student(
            *walk.predict(outlook.horizon), degrees_of_freedom(walk.degrees_of_freedom, options), outlook.levels
        )
        values = forecast_table(
            keys_of(estimates),
            timeline.future(outlook.horizon),
            bands,
            estimates["model_used"],
            estimates[FLAGS],
            non_negative=bool(options.non_negative),
        )
        return {"values": values}


class Constant(_RandomWalkModel):
    name = "constant"
    summary = "Carries the last value forward."
    example = {"series": "example-towns", "horizon": 3}
    drifts = False


class Drift(_RandomWalkModel):
    name = "drift"
    summary = "Continues the mean change of the history in a straight line."
    example = {"series": "example-towns", "horizon": 5}
    drifts = True
