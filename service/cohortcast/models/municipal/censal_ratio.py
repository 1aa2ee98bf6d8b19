"""`censal_ratio`: yearly estimates from census counts and symptoms, by Palit et al.'s eq. 14 to 16."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.flags import joined, notices
from cohortcast.core.forecast_tables import TableDescription, forecast_table
from cohortcast.core.keyed_tables import by_year, keys_of
from cohortcast.core.roles import Role
from cohortcast.core.tidy import FLAGS, YEAR, Table, Tables
from cohortcast.core.timeline import Timeline, spread
from cohortcast.models.ages.alignment import mismatch, value_column
from cohortcast.models.base import Estimation, ForecastRequest, Model, Progress
from cohortcast.models.descriptions import Measures
from cohortcast.models.municipal import control
from cohortcast.models.municipal.censal_estimation import census_totals, estimate, symptom_breaks
from cohortcast.models.municipal.history import check_places
from cohortcast.stats.arrays import Floats, any_in_row, count_observed, divide
from cohortcast.stats.intervals import Bands
from cohortcast_schemas import CensalRatioOptions, Notice

ANOTHER_AREA = 1.1  # a control total this many times the census's, or as much below


class CensalRatio(Model[CensalRatioOptions, Any]):
    fit_type = dict
    name = "censal_ratio"
    summary = "Estimates each place's population between and after censuses, from symptoms such as tax returns."
    needs = "By `place`: `population` in census years, and one or more symptom columns in every year."
    source = "Palit, Sweet, Winsborough, Krebs and Kale, eq. 14-16."
    example = {"series": "example-symptoms", "inputs": {control.ROLE: "example-state"}}
    forecast_tables = ("places",)
    default_horizon = 1
    looks_ahead = False
    inputs = (
        Role(
            name=control.ROLE,
            description="The population of all the places together, in each year.",
            kinds=("persons", "events", "count"),
            columns=("population",),
            by_age=False,
            takes_run=True,
            usual_table="total",
        ),
    )
    options_type = CensalRatioOptions

    def takes(self, keys: Collection[str], values: Collection[str]) -> bool:
        return "place" in keys and "population" in values and len(values) > 1

    def default_value(self, table: Table) -> None:
        return None

    def check(self, data: Data, options: CensalRatioOptions) -> CensalRatioOptions:
        table, years = data.table, data.table[YEAR]
        if data.value or data.horizon != 1:
            raise Invalid(
                "unsuitable_options", "The model estimates the years that have symptoms. Remove `value` and `horizon`."
            )
        if unknown := [name for name in (options.census, *options.symptoms) if name not in table.values]:
            raise Invalid(
                "unknown_column", f"The series has no column {listing(unknown)}. It has: {listing(table.values)}."
            )
        check_places(replace(data, value=options.census))
        counted = sorted(set(years[~np.isnan(table[options.census])].tolist()))
        censuses = sorted(set(options.census_years)) or counted
        if not censuses or not set(censuses) <= set(counted):
            raise Invalid(
                "no_census", f"{options.census} has counts in these years: {listing(counted)}. Choose among them."
            )
        symptoms = options.symptoms or [
            name
            for name in table.values
            if name != options.census
            and not set(censuses).isdisjoint(years[table[name] > 0])
            and (table[name] > 0).mean() > 0.5
        ]
        if not symptoms or options.census in symptoms:
            raise Invalid(
                "missing_column", 'No column of symptoms was found. Name them, as in "symptoms": ["tax_returns"].'
            )
        if options.scale and control.ROLE not in data.inputs:
            raise Invalid("unsuitable_options", "`scale` needs inputs.control_total. Add it, or remove the option.")
        options = options.model_copy(update={"census_years": censuses, "symptoms": symptoms})
        _Area.of(data, options)
        return options

    def fit(self, data: Data, options: CensalRatioOptions, progress: Progress) -> Estimation[Tables]:
        area = _Area.of(data, options)
        keys, counts, symptoms, timeline, left_out = area.keys, area.counts, area.symptoms, area.timeline, area.left_out
        positive = np.where(symptoms > 0, symptoms, np.nan)
        found = estimate(counts, positive, area.totals)

        people, is_census = found.people, ~np.isnan(counts)
        between_censuses = np.isnan(census_totals(counts, positive))
        uncounted = area.totals - np.nansum(counts, axis=0)
        scaled = options.scale & (uncounted > 0) & between_censuses & ~is_census
        people = people * np.where(scaled, divide(uncounted, np.nansum(people * ~is_census, axis=0)), 1.0)
        flags = {
            "symptom_missing": ~is_census & ~np.isnan(people) & (found.symptoms_used < len(symptoms)),
            "symptom_break": symptom_breaks(symptoms, is_census),
            "scaled_to_control": scaled,
        }
        method = np.select([is_census, found.symptoms_used > 0], ["census", self.name], "constant")
        columns = {"estimate": people, "log_sd": found.log_sd, "model_used": method, FLAGS: joined(flags)}
        ratios = {
            f"{name}_ratio": divide(symptom, people) for name, symptom in zip(options.symptoms, symptoms, strict=True)
        }
        warnings = area.warnings + notices({code: any_in_row(mask) for code, mask in flags.items()}, keys)
        for code, doubt, message in (
            ("left_out", len(left_out), "Places that are retired, or in no census, get no estimate; see left_out."),
            (
                "no_intervals",
                np.isnan(found.closures).all(),
                "Intervals need two censuses to test the method, so they are null.",
            ),
            (
                "area_total_missing",
                (np.isnan(area.totals) & between_censuses).any(),
                "In years with no control total, the area's symptoms per person are taken not to change after a "
                "census, and to change evenly between two. A change in filing rules then reads as population.",
            ),
        ):
            warnings += [Notice(code=code, message=message)] if doubt else []
        closure = by_year(keys, timeline.years, {"percent_error": 100 * np.expm1(found.closures)})
        return Estimation(
            {"estimates": by_year(keys, timeline.years, columns | ratios)},
            {"closure": closure.take(~np.isnan(closure["percent_error"])), "left_out": left_out},
            warnings,
        )

    def forecast(self, parameters: Tables, options: CensalRatioOptions, outlook: ForecastRequest) -> Tables:
        rows = parameters["estimates"]
        people = rows["estimate"][:, None]
        relative = Bands.student(0 * people, rows["log_sd"][:, None], np.full(len(rows), np.inf), outlook.levels)
        table = forecast_table(
            keys_of(rows),
            rows[YEAR][:, None],
            relative.map(lambda a: people * np.exp(a)),
            rows["model_used"],
            rows[FLAGS],
        )
        return {"places": table.take(~np.isnan(rows["estimate"]))}

    def describe_tables(self, measures: Measures, options: CensalRatioOptions) -> dict[str, TableDescription]:
        counted = replace(measures, value=None, quantities={"": measures.quantities[options.census]})
        return {"places": counted.like_series(kind="persons")}

    def observe(self, data: Data, options: CensalRatioOptions) -> Tables:
        return super().observe(replace(data, value=options.census), options)


@dataclass(frozen=True)
class _Area:
    """The places that get an estimate, from the first census on."""

    timeline: Timeline
    keys: Table
    counts: Floats  # (place, step)
    symptoms: Floats  # (symptom, place, step)
    totals: Floats  # the control total at each step, or NaN
    left_out: Table
    warnings: list[Notice]

    @classmethod
    def of(cls, data: Data, options: CensalRatioOptions) -> Self:
        table = data.table.take(data.table[YEAR] >= options.census_years[0])
        timeline = Timeline.of(table[YEAR])
        keys, counts, last_year = spread(table, options.census, timeline)
        counts[:, ~np.isin(timeline.years, options.census_years)] = np.nan
        kept = (count_observed(counts) > 0) & (last_year == timeline.last_year)
        if not kept.any():
            raise Invalid(
                "no_census", f"No place has both a census count and a row in {timeline.last_year}. Set to_year."
            )
        reasons = {"reason": np.where(last_year < timeline.last_year, "retired", "no_census")[~kept]}
        symptoms = np.array([spread(table, name, timeline)[1][kept] for name in options.symptoms])
        totals, warnings = _control_totals(data, timeline), []
        counted = census_totals(counts[kept], np.where(symptoms > 0, symptoms, np.nan))
        if not (np.isnan(totals).all() or np.isnan(counted).all()):
            apart = np.abs(np.subtract.outer(timeline.years, timeline.years))
            apart = np.where(np.isnan(np.add.outer(totals, counted)), np.inf, apart)
            # The latest census among the closest, since places that have merged since are missing from earlier ones.
            step, census = np.argwhere(apart == apart.min())[-1]
            years = int(timeline.years[step]), int(timeline.years[census])
            warnings = control.compare(totals[step], counted[census], *years, most=ANOTHER_AREA)
        left_out = keys.take(~kept).beside(reasons)
        return cls(timeline, keys.take(kept), counts[kept], symptoms, totals, left_out, warnings)


def _control_totals(data: Data, timeline: Timeline) -> Floats:
    if control.ROLE not in data.inputs:
        return np.full(len(timeline.years), np.nan)
    given = data.inputs[control.ROLE]
    table = given.table.take(np.isin(given.table[YEAR], timeline.years))
    if len(table.key_starts()) != 1:
        mismatch(
            control.ROLE, f"it needs one figure for each year, within {timeline.first_year} to {timeline.last_year}"
        )
    totals = spread(table, value_column(given, control.ROLE, ("population",)), timeline)[1][0]
    return np.where(totals > 0, totals, np.nan)
