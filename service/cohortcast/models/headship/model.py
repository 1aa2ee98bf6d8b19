"""`headship`: a straight line on the logit scale for each proportion."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid
from cohortcast.core.flags import joined, notices
from cohortcast.core.forecast_tables import TableDescription, degrees_of_freedom, forecast_table
from cohortcast.core.keyed_tables import by_year, keys_of, summed, unlabelled
from cohortcast.core.tidy import FLAGS, Table, Tables
from cohortcast.core.timeline import Timeline
from cohortcast.models.ages.future_population import POPULATION, FuturePopulation
from cohortcast.models.base import Estimation, ForecastRequest, Model, Progress
from cohortcast.models.descriptions import Measures, modelled, table_of_counts, table_of_rates
from cohortcast.models.headship import slopes
from cohortcast.models.headship.households import ROLE, SUMMED_KEYS, Layout, household_tables, people_for
from cohortcast.models.panel import Panel
from cohortcast.stats.arrays import Floats, Ints, count_observed, divide, last_values
from cohortcast.stats.intervals import Bands
from cohortcast.stats.joint_shocks import DRAWS, SHOCK_YEARS, JointShocks
from cohortcast.stats.random_walk import RandomWalk, changes
from cohortcast_schemas import HeadshipOptions

HALVED = ("pooled", "middle")


class Headship(Model[HeadshipOptions, Any]):
    fit_type = dict
    name = "headship"
    summary = "Any panel of proportions, such as headship rates by age; and households, given the population."
    needs = "Proportions, or `households` and `population`; by `age` to count households."
    source = "Bell, Bozik, McKenzie and Shulman (1986), Time Series Analysis of Household Headship Proportions."
    example = {"series": "example-headship", "inputs": {POPULATION: "example-population"}, "horizon": 15}
    forecast_tables = ("rates", "households", "categories", "total")
    default_horizon = 15
    inputs = (ROLE,)
    preferred_values = ("headship_rate", "proportion", "share", "rate", "households")
    options_type = HeadshipOptions

    def takes(self, keys: Collection[str], values: Collection[str]) -> bool:
        return not set(values) <= {"population", "exposure", "count", "births", "deaths"}

    def check(self, data: Data, options: HeadshipOptions) -> HeadshipOptions:
        panel = _proportions(data)
        panel.require_years(2 if options.scenario == "constant" else slopes.FEWEST_YEARS, self.name)
        people_for(data, panel, options)
        if options.slope_share is not None:
            return options
        return options.model_copy(update={"slope_share": 0.5 if options.scenario in HALVED else 1.0})

    def fit(self, data: Data, options: HeadshipOptions, progress: Progress) -> Estimation[Tables]:
        panel, flags = _proportions(data), {}
        usable, flags["edge_replaced"], flags["start_dropped"] = slopes.usable_proportions(panel.values)
        flags |= panel.flags()
        held = flags["constant_series"] | (count_observed(usable) == 0)
        flags["edge_replaced"] &= ~held
        flags["start_dropped"] &= ~held
        flags["age_held"] = held & ~flags["constant_series"]
        flags["too_short"] = ~held & (count_observed(usable) < slopes.FEWEST_YEARS) & (options.scenario != "constant")
        logits = special.logit(np.where(held[:, None], panel.values * 0 + 0.5, usable))
        long = ~held & (count_observed(usable) >= slopes.FEWEST_YEARS)

        found = slopes.estimate_slopes(logits[long], _families(panel.keys)[long])
        if options.scenario == "regression_1978":
            found |= slopes.regression_of_1978(usable[long])
        estimates = {name: np.full(len(logits), np.nan) for name in found}
        for name, column in found.items():
            estimates[name][long] = column
        changing = slopes.prefers_changing_slope(estimates)
        rule = np.where(long, np.where(changing, "arima_021", "biweight"), "constant")
        by_scenario = rule if options.scenario in ("series_a", "middle") else np.full(len(rule), options.scenario)
        method = np.where(long, by_scenario, "constant")
        follows_last_year = np.isin(method, ["arima_021", "regression_1978"])
        flags["last_year_outlier"] = follows_last_year & (estimates["last_change_in_reaches"] > 1)

        walk = RandomWalk.fit(logits, proportional=False)
        line = _line(method, estimates, walk, options.slope_share or 0.0)
        line["last_proportion"] = last_values(np.where(held[:, None], panel.values, usable))
        line["last_year"] = panel.timeline.years[-1 - walk.steps_behind]
        status = {
            "method": method,
            "model_used": np.where(method == "constant", "constant", self.name),
            FLAGS: joined(flags),
        }
        change, span = changes(logits)
        shocks = ((change - np.nan_to_num(estimates["mean_drift"])[:, None] * span) / np.sqrt(span))[:, -SHOCK_YEARS:]
        people, warnings = people_for(data, panel, options)
        parameters = {
            "estimates": panel.keys.beside(line | estimates | status),
            "shocks": by_year(unlabelled(panel.keys), panel.timeline.years[-shocks.shape[1] :], {"shock": shocks}),
            **people,
            "timeline": panel.timeline.table(),
        }
        evidence = {name: estimates[name] for name in ("theta", "ma_slope", "mean_drift", "biweight_drift")}
        diagnostics = {"fit": panel.keys.beside({"choice": rule} | evidence | status), "left_out": panel.left_out}
        return Estimation(parameters, diagnostics, panel.notices() + notices(flags, panel.keys) + warnings)

    def describe_tables(self, measures: Measures, options: HeadshipOptions) -> dict[str, TableDescription]:
        households = modelled("count", measures.scale_of_input(POPULATION), "households")
        return {
            "rates": table_of_rates("Rates", modelled("proportion")),
            "households": table_of_counts("Households", "Households", households, "households"),
            "categories": table_of_counts("Households by category", "Households", households, "households"),
            "total": table_of_counts("Households in total", "Households", households, "households", is_headline=True),
        }

    def observe(self, data: Data, options: HeadshipOptions) -> Tables:
        table = data.table
        tables = {"rates": table.beside({"actual": _as_proportions(data)})}
        if "households" in table.values and not options.categories:
            tables["households"] = table.beside({"actual": table["households"]})
            kept = [key for key in table.keys if key not in SUMMED_KEYS]
            parts = summed(table.beside({"actual": np.ones(len(table))}), kept)["actual"]
            tables["total"] = summed(tables["households"], kept).beside({"membership": parts})
        return tables

    def forecast(self, parameters: Tables, options: HeadshipOptions, outlook: ForecastRequest) -> Tables:
        estimates, timeline, horizon = parameters["estimates"], Timeline.stored_in(parameters), outlook.horizon
        behind = ((timeline.last_year - estimates["last_year"]) // timeline.step)[:, None]
        ahead = behind + np.arange(1.0, horizon + 1)
        centre = special.logit(estimates["last_proportion"])[:, None] + estimates["slope"][:, None] * ahead
        if (regressed := estimates["method"] == "regression_1978").any():
            centre[regressed] = _towards_the_line(
                estimates.take(regressed), ahead[regressed], behind[regressed], options
            )
        sigma, slope_error, bend = (estimates[name][:, None] for name in ("sigma", "slope_se", "bend"))
        if options.intervals == "full":
            slope_error = np.hypot(slope_error, np.nan_to_num(estimates["trend_se"])[:, None] * (bend == 0))
        # The sum of (1 + bend j)^2 for j below h: eq. 3 for the (0,2,1), and h itself for a random walk.
        walked = ahead * (1 + bend * (ahead - 1) + bend**2 * (ahead - 1) * (2 * ahead - 1) / 6)
        scale = np.sqrt(sigma**2 * walked + (slope_error * ahead) ** 2)
        freedom = degrees_of_freedom(estimates["degrees_of_freedom"], options)
        still = (scale == 0) & (estimates["method"] == "constant")[:, None]
        bands = Bands.student(centre, scale, freedom, outlook.levels).map(
            lambda logits: np.where(still, estimates["last_proportion"][:, None], special.expit(logits))
        )
        keys, years, status = keys_of(estimates), timeline.future(horizon), (estimates["model_used"], estimates[FLAGS])
        tables = {"rates": forecast_table(keys, years, bands, *status)}
        people = FuturePopulation.from_tables(parameters).paths(outlook, DRAWS) if POPULATION in parameters else None
        if people is None or people.shape[1] < horizon:
            return tables

        shocks = JointShocks.draw(
            parameters["shocks"]["shock"].reshape(len(keys), -1), freedom, 2 + horizon, outlook.seed
        )

        def paths(rows: Ints) -> Floats:
            drawn = shocks.of(rows)
            walk = drawn[:, 2:].cumsum(axis=1) + np.sqrt(behind[rows, :, None]) * drawn[:, :1]
            error = sigma[rows, None] * (walk + bend[rows, None] * (walk.cumsum(axis=1) - walk))
            return np.asarray(
                special.expit((centre[rows, :, None] + error) + (slope_error * ahead)[rows, :, None] * drawn[:, 1:2])
            )

        layout = Layout.of(keys, parameters[POPULATION], options)
        return {**tables, **household_tables(layout, people, bands.centre, paths, years, status, outlook)}


def _as_proportions(data: Data) -> Floats:
    given = data.table[str(data.value)]
    return (
        divide(given, data.table["population"])
        if data.value == "households" and "population" in data.table.values
        else given
    )


def _proportions(data: Data) -> Panel:
    value = str(data.value)
    panel = Panel.of(
        replace(data, table=replace(data.table, arrays={**data.table.arrays, value: _as_proportions(data)}))
    )
    if not 0 <= np.nanmin(panel.values) <= np.nanmax(panel.values) <= 1:
        raise Invalid(
            "implausible_rates",
            f"{value} runs from {np.nanmin(panel.values):g} to {np.nanmax(panel.values):g}, and proportions lie "
            "between 0 and 1. Divide per cents by 100; for counts of households, add the column population.",
        )
    if value != "households" and data.quantity.scale != 1:
        raise Invalid("implausible_rates", f"The series' unit is {data.unit!r}. Upload proportions, from 0 to 1.")
    return panel


def _families(keys: Table) -> Ints:
    """Series that differ by age alone; without ages, all of them."""
    others = keys.only([key for key in keys.keys if key != "age"])
    return others.key_numbers() if "age" in keys.keys and others.keys else np.zeros(max(len(keys), 1), dtype=np.int64)


def _line(
    method: NDArray[np.str_], estimates: dict[str, Floats], walk: RandomWalk, share: float
) -> dict[str, NDArray[Any]]:
    """The slope and the errors that each series' method gives."""
    drifting = (estimates["mean_drift_se"], estimates["variance_of_differences"], 0.0)
    options = {
        "pooled": (estimates["pooled_drift"], *drifting),
        "regression_1978": (0.0, *drifting),
        "biweight": (estimates["biweight_drift"], estimates["biweight_drift_se"], estimates["biweight_variance"], 0.0),
        "arima_021": (estimates["ma_slope"], 0.0, estimates["ma_variance"], 1 - estimates["theta"]),
        "constant": (0.0, 0.0, walk.sigma**2, 0.0),
    }
    slope, error, variance, bend = (
        np.select([method == name for name in options], list(parts)) for parts in zip(*options.values(), strict=True)
    )
    freedom = walk.degrees_of_freedom - (method != "constant") - (method == "arima_021")
    return {
        "slope": share * slope,
        "slope_se": error,
        "sigma": np.sqrt(variance),
        "bend": bend,
        "degrees_of_freedom": freedom,
    }


def _towards_the_line(estimates: Table, ahead: Floats, behind: Ints, options: HeadshipOptions) -> Floats:
    """A straight line in p from the last value to the fitted one at the target; after that, the fitted ones."""
    level, slope, last = (estimates[name][:, None] for name in ("line_level", "line_slope", "last_proportion"))
    target = np.maximum(ahead, options.target_horizon + behind)
    fitted = np.exp(np.minimum(level + slope * (target - behind), 0.0))
    fitted = np.where(estimates["line_mirrored"][:, None] == 1, 1 - fitted, fitted).clip(1e-12, 1 - 1e-12)
    start = special.logit(last)
    return np.asarray(
        start + (options.slope_share or 0.0) * (special.logit(last + (fitted - last) * ahead / target) - start)
    )
