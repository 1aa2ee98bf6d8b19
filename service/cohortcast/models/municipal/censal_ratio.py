"""`censal_ratio`: estimates each place's population in every year, from census counts and symptoms.

With S a symptom of place u, r its ratio to population, a the whole area, and censuses in the years 0 and n:

    P(u, t) = S(u, t) / r(u, t)                           eq. 14    censal_estimation.estimate
    r0(u, t) = r(u, 0) + r(a, t) - r(a, 0)                eq. 15    the same; r(a, t) is censal_area.Area.ratios
    r(u, t) = ((n - t) r0(u, t) + t rn(u, t)) / n         eq. 16    censal_estimation._interpolated

After the last census r is r0. Source: Palit, Sweet, Winsborough, Krebs and Kale, whose eq. 16 lacks a bracket.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.fits import Columns, Fit, Texts, YearlyRecord
from cohortcast.core.flags import joined, naming, notices
from cohortcast.core.forecast_tables import FORECAST, TableDescription, forecast_table
from cohortcast.core.keyed_tables import by_year
from cohortcast.core.notices import notice
from cohortcast.core.tidy import YEAR, Table, Tables
from cohortcast.models.base import Estimation, ForecastRequest, Model, Progress
from cohortcast.models.descriptions import Measures
from cohortcast.models.municipal.censal_estimation import CensalEstimates, estimate, scaling_factors, symptom_breaks
from cohortcast.models.municipal.censal_inputs import AREA_POPULATION, CensalInputs, read_inputs
from cohortcast.models.municipal.history import check_places
from cohortcast.stats.arrays import Floats, any_in_row, divide
from cohortcast.stats.intervals import Bands
from cohortcast_schemas import CensalRatioOptions, Notice, Quantity

SYMPTOM_SHARE_OF_ROWS = 0.5  # Chosen: a column that is empty in most rows is no symptom, unless it is named


@dataclass(frozen=True, kw_only=True)
class YearlyEstimates(YearlyRecord):
    """Holds arrays (place, step)."""

    estimate: Floats  # NaN before the place's first census
    log_sd: Floats
    model_used: Texts
    flags: Texts
    ratios: Columns  # for each symptom, SYMPTOM_ratio: its figure per estimated person


@dataclass(frozen=True, kw_only=True)
class CensalFit(Fit):
    """Holds the fit of `censal_ratio`."""

    estimates: YearlyEstimates


class CensalRatio(Model[CensalRatioOptions, CensalFit]):
    """Estimates the years that have symptoms, and looks no further."""

    name = "censal_ratio"
    summary = "Estimates each place's population between and after censuses, from symptoms such as tax returns."
    needs = "By `place`: `population` in census years, and one or more symptom columns in every year."
    source = "Palit, Sweet, Winsborough, Krebs and Kale, eq. 14-16."
    example = {"series": "example-symptoms", "inputs": {AREA_POPULATION.name: "example-state"}}
    options_type = CensalRatioOptions
    fit_type = CensalFit
    forecast_tables = ("places",)
    default_horizon = 1
    looks_ahead = False
    inputs = (AREA_POPULATION,)

    def takes(self, keys: Collection[str], values: Mapping[str, Quantity]) -> bool:
        return "place" in keys and "population" in values and len(values) > 1

    def summed_keys(self, keys: Collection[str]) -> list[str]:
        return list(keys)

    def default_value(self, table: Table) -> None:
        return None

    def check(self, data: Data, options: CensalRatioOptions) -> CensalRatioOptions:
        table = data.table
        if data.value or data.horizon != self.default_horizon:
            raise Invalid(
                "unsuitable_options", "The model estimates the years that have symptoms. Remove `value` and `horizon`."
            )
        unknown_columns = [name for name in (options.census, *options.symptoms) if name not in table.values]
        if unknown_columns:
            raise Invalid(
                "unknown_column",
                f"The series has no column {listing(unknown_columns)}. It has: {listing(table.values)}.",
            )
        check_places(replace(data, value=options.census))
        census_years = _census_years(table, options)
        symptoms = _symptom_columns(table, options, census_years)
        if options.scale and AREA_POPULATION.name not in data.inputs:
            raise Invalid("unsuitable_options", "`scale` needs inputs.control_total. Add it, or remove the option.")

        options = options.model_copy(update={"census_years": census_years, "symptoms": symptoms})
        read_inputs(data, options)
        return options

    def fit(self, data: Data, options: CensalRatioOptions, progress: Progress) -> Estimation[CensalFit]:
        inputs = read_inputs(data, options)
        area = inputs.area
        shown = inputs.is_estimated
        found = estimate(area, is_tested=shown)
        people = found.people[shown]
        symptoms_used = found.symptoms_used[shown]
        is_counted = area.is_counted[shown]

        is_scaled = np.zeros(people.shape, dtype=bool)
        if options.scale:
            factors = scaling_factors(area, found)
            is_scaled = ~np.isnan(factors) & ~is_counted
            people = np.where(is_scaled, people * factors, people)
        flags = {
            "symptom_missing": ~is_counted & ~np.isnan(people) & (symptoms_used < len(options.symptoms)),
            "symptom_break": symptom_breaks(area.symptoms[:, shown], is_counted),
            "scaled_to_control": is_scaled,
        }

        symptoms = zip(options.symptoms, inputs.stated_symptoms, strict=True)
        estimates = YearlyEstimates(
            keys=inputs.keys,
            year=inputs.timeline.years,
            estimate=people,
            log_sd=found.log_sd[shown],
            model_used=np.select([is_counted, symptoms_used > 0], ["census", self.name], "constant"),
            flags=joined(flags),
            ratios={f"{name}_ratio": divide(symptom, people) for name, symptom in symptoms},
        )
        percent_errors = 100 * np.expm1(found.closure_errors[shown])
        closure = by_year(inputs.keys, inputs.timeline.years, {"percent_error": percent_errors})
        flags_by_place = {code: any_in_row(cells) for code, cells in flags.items()}
        return Estimation(
            fit=CensalFit(estimates=estimates),
            diagnostics={"closure": closure.take(~np.isnan(closure["percent_error"])), "left_out": inputs.left_out},
            warnings=[*inputs.warnings, *notices(flags_by_place, inputs.keys), *_area_notices(inputs, found)],
        )

    def forecast(self, fit: CensalFit, options: CensalRatioOptions, request: ForecastRequest) -> Tables:
        estimates = fit.estimates
        place_count, step_count = estimates.estimate.shape
        # Each cell has its own flags, so each is laid out as a series of one step.
        cell_keys = estimates.keys.take(np.repeat(np.arange(place_count), step_count))
        cell_years = np.tile(estimates.year, place_count)[:, np.newaxis]
        people = estimates.estimate.reshape(-1, 1)

        normal = np.full(len(people), np.inf)
        log_errors = Bands.student(np.zeros_like(people), estimates.log_sd.reshape(-1, 1), normal, request.levels)
        bands = log_errors.map(lambda error: people * np.exp(error))
        table = forecast_table(cell_keys, cell_years, bands, estimates.model_used.ravel(), estimates.flags.ravel())
        return {"places": table.take(~np.isnan(table[FORECAST]))}

    def describe_tables(self, measures: Measures, options: CensalRatioOptions) -> dict[str, TableDescription]:
        counted = replace(measures, value=None, quantities={"": measures.quantities[options.census]})
        return {"places": counted.like_series(kind="persons")}

    def observe(self, data: Data, options: CensalRatioOptions) -> Tables:
        return super().observe(replace(data, value=options.census), options)


def _census_years(table: Table, options: CensalRatioOptions) -> list[int]:
    """Give the census years that are named, or else every year with a count."""
    years_with_counts = set(table[YEAR][~np.isnan(table[options.census])].tolist())
    census_years = set(options.census_years) or years_with_counts
    if not census_years or not census_years <= years_with_counts:
        raise Invalid(
            "no_census",
            f"{options.census} has counts in these years: {listing(sorted(years_with_counts))}. Choose among them.",
        )
    return sorted(census_years)


def _symptom_columns(table: Table, options: CensalRatioOptions, census_years: list[int]) -> list[str]:
    """Give the symptoms that are named, or else every other column with figures at a census and in most rows."""

    def is_symptom(column: str) -> bool:
        has_figure = table[column] > 0
        is_at_a_census = np.isin(table[YEAR][has_figure], census_years).any()
        return bool(column != options.census and is_at_a_census and has_figure.mean() > SYMPTOM_SHARE_OF_ROWS)

    symptoms = options.symptoms or [column for column in table.values if is_symptom(column)]
    if not symptoms or options.census in symptoms:
        raise Invalid(
            "missing_column", 'No column of symptoms was found. Name them, as in "symptoms": ["tax_returns"].'
        )
    return symptoms


def _area_notices(inputs: CensalInputs, found: CensalEstimates) -> list[Notice]:
    """Warn of the places, the intervals and the totals that the run lacks."""
    warnings = []
    left_out = inputs.left_out
    if len(left_out):
        message = "Places that are retired, or in no census, get no estimate; see left_out."
        if "retired" in left_out["reason"]:
            message += (
                " A retired place's people are taken to have passed to the others; if it only lacks figures, add its "
                "rows with empty values."
            )
        warnings.append(notice("left_out", message + naming(left_out, np.ones(len(left_out), dtype=bool))))
    if np.isnan(found.closure_errors).all():
        warnings.append(notice("no_intervals", "Intervals need two censuses to test the method, so they are null."))
    if (np.isnan(inputs.area.control_totals) & np.isnan(inputs.area.census_totals)).any():
        message = (
            "In years with no control total, the area's symptoms per person are taken not to change after a "
            "census, and to change evenly between two. A change in filing rules then reads as population."
        )
        warnings.append(notice("area_total_missing", message))
    return warnings
