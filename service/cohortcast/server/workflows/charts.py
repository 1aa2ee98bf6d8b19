"""Choose what a chart of a run, an edition or a backtest shows."""

import calendar
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal
from uuid import UUID

import numpy as np
import sqlalchemy as sa

from cohortcast.backtesting.scores import ScoreQuery
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.tidy import YEAR, Table
from cohortcast.models.base import Tables
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.reports import charts
from cohortcast.reports.drawing import Chart
from cohortcast.server.store import publications as publication_store
from cohortcast.server.store import tidy_tables
from cohortcast.server.store.database import Database
from cohortcast.server.store.publications import Choice
from cohortcast.server.store.runs import StoredRun
from cohortcast.server.store.tidy_tables import StoredTable
from cohortcast.server.workflows import backtests as lifecycle
from cohortcast.server.workflows import runs
from cohortcast.server.workflows.inputs import load_section, observed
from cohortcast.server.workflows.publishing import editions
from cohortcast.server.workflows.table_queries import TableQuery, filters_of

ChartKind = Literal["fan", "ages", "pyramid", "parameters"]
# By table: what it holds, and its unit where that is not the series' own.
SUBJECTS = {
    "life_expectancy": ("Life expectancy", "Years"),
    "life_table": ("Life table", ""),
    "tfr": ("Total fertility rate", "Births per woman"),
    "mean_age": ("Mean age at childbearing", "Years"),
    "births": ("Births", "Births"),
    "age_groups": ("Population by age", "Persons"),
    "shares": ("Shares of household positions", "Share of the age group"),
    "persons": ("Persons in household positions", "Persons"),
    "households": ("Households", "Households"),
    "components": ("Births, deaths and net migration", "Persons in the step that ends then"),
    "indicators": ("Indicators", "Persons, years or ratio"),
    "categories": ("Households by category", "Households"),
}
# Any other indicator is a band of ages.
INDICATOR_UNITS = {"median_age": "Years"} | {
    f"{whose}dependency_ratio": "Per person of working age" for whose in ("", "child_", "old_age_")
}


@dataclass(frozen=True)
class Wish:
    kind: ChartKind | None = None
    table: str | None = None
    query: TableQuery = TableQuery()  # noqa: RUF009


@dataclass(frozen=True)
class Subject:
    """A run's forecast tables as they are stored or published, with its history."""

    run: StoredRun
    tables: Mapping[str, StoredTable]
    history: Tables
    source: str

    @classmethod
    def of(cls, connection: sa.Connection, run: StoredRun, ids: Mapping[str, int], origin: str) -> "Subject":
        tables = {name: tidy_tables.describe(connection, table_id) for name, table_id in ids.items()}
        source = f"{run.model} on {run.request['series']}, version {run.request['version']}; {origin}"
        return cls(run, tables, observed(connection, run)[0], source)

    def name_and_unit(self, table: str) -> tuple[str, str]:
        described = runs.job_fields(self.run, ())
        value = (described["value"] or "population").replace("_", " ")
        if table == "total" and "households" in self.tables:
            return "Households in total", "Households"
        if table == "rates":
            one, many = ("woman", "women") if "tfr" in self.tables else ("person", "people")
            per = described["options"].get("per") or 1
            kind = (
                "Fertility rates" if "tfr" in self.tables else "Death rates" if "life_table" in self.tables else "Rates"
            )
            return kind, f"Per {one}" if per == 1 else f"Per {per:,} {many}"
        own = value[:1].upper() + value[1:] + {"total": " in total", "parents": " by parent"}.get(table, "")
        unit = described["unit"] or ("persons" if value == "population" else value)
        month, _, day = (described["reference_date"] or "").partition("-")
        day = day and f", on {int(day)} {calendar.month_name[int(month)]}"
        return SUBJECTS.get(table) or (own, unit[:1].upper() + unit[1:] + day)

    def suiting(self, query: TableQuery) -> list[str]:
        """The tables that these filters fit, the shortest first."""
        names, refusal = [], None
        for name, stored in self.tables.items():
            try:
                filters_of(name, stored.kinds, query)
                names.append(name)
            except Invalid as error:
                refusal = refusal or error
        if refusal and not names:
            raise refusal
        return sorted(
            names, key=lambda name: (self.tables[name].row_count, name not in ("life_expectancy", "tfr", "total"))
        )

    def rows(self, connection: sa.Connection, name: str, query: TableQuery) -> Table:
        return tidy_tables.load(connection, self.tables[name], filters_of(name, self.tables[name].kinds, query))


def run_subject(connection: sa.Connection, run_id: UUID) -> Subject:
    run = runs.require_succeeded(connection, "run", run_id)
    return Subject.of(connection, run, run.tables["forecast"], f"run {run.id}")


def run_chart(database: Database, run_id: UUID, wish: Wish) -> Chart:
    with database.reading() as connection:
        return chart(connection, run_subject(connection, run_id), wish)


def edition_chart(database: Database, name: str, choice: Choice, wish: Wish) -> Chart:
    with database.reading() as connection:
        edition = editions.require(connection, name, choice)
        ids = {table: publication_store.table_id(connection, edition, table) for table in edition.description["tables"]}
        run = runs.require_succeeded(connection, "run", edition.run_id)
        return chart(
            connection, Subject.of(connection, run, ids, f"{name}, edition {edition.number}, {edition.status}"), wish
        )


def chart(connection: sa.Connection, subject: Subject, wish: Wish) -> Chart:
    if wish.kind == "parameters":
        return _parameters(connection, subject, wish)
    usable = [name for name in subject.suiting(wish.query) if "forecast" in subject.tables[name].kinds]
    if wish.kind == "ages":
        usable = [name for name in subject.tables if name in usable and "age" in subject.tables[name].keys]
    if wish.kind == "pyramid":
        usable = [
            name
            for name in usable
            if name == "population" or (name == "values" and subject.tables[name].keys in (("age",), ("sex", "age")))
        ]
    if not usable or wish.table not in (None, *usable):
        raise Invalid(
            "unknown_table", f"With this `kind` and these filters, these tables can be drawn: {listing(usable)}."
        )
    for name in [wish.table] if wish.table else usable:
        if len(rows := subject.rows(connection, name, wish.query)):
            break
    else:
        raise Invalid("no_rows", f"The filters leave no row of {wish.table or usable[0]} to draw. Change them.")
    history = subject.history.get(name)
    title, unit = subject.name_and_unit(name)
    many_ages = "age" in rows.keys and len(set(rows["age"])) > charts.MOST_PANELS // 2
    if wish.kind == "pyramid":
        return Chart(f"{title} by age in {rows[YEAR].max()}", [charts.pyramid(rows, history, unit)], subject.source)
    by_age = wish.kind == "ages" or (wish.kind is None and many_ages and name != "life_expectancy")
    if many_ages and name == "life_expectancy" and not by_age:
        rows = rows.matching({"age": rows["age"][:1].tolist()})
    parts, count = charts.by_keys(rows, [key for key in rows.keys if key != "age" or not by_age], "forecast")
    in_logs = name == "rates" and "life_table" in subject.tables
    panels = charts.age_profiles(parts, history, unit, in_logs=in_logs) if by_age else charts.fans(parts, history, unit)
    if name == "indicators":
        people = subject.name_and_unit("population")[1]
        units = (INDICATOR_UNITS.get(part["indicator"][0], people) for part in parts)
        panels = [replace(panel, y_label=unit) for panel, unit in zip(panels, units, strict=True)]
    title += f" by age, to {rows[YEAR].max()}" if by_age else f" to {rows[YEAR].max()}"
    if count > len(parts):
        title += f": the {len(parts)} largest of {count:,}"
    elif count == 1 and panels[0].title:
        title, panels = f"{title}: {panels[0].title}", [replace(panels[0], title="")]
    return Chart(title, panels, subject.source)


def _parameters(connection: sa.Connection, subject: Subject, wish: Wish) -> Chart:
    wanted = CATALOGUE[str(subject.run.model)].charted_parameters
    if not wanted or wish.table:
        having = listing(model.name for model in CATALOGUE.values() if model.charted_parameters)
        raise Invalid("invalid_parameter", f"kind=parameters takes no `table`, and is for these models: {having}.")
    tables = load_section(connection, subject.run, "parameters")
    for name in {name for name, _ in wanted}:
        tables[name] = tables[name].matching(filters_of(name, tables[name].kinds, wish.query))
        if not len(tables[name]):
            raise Invalid("no_rows", "The filters leave no parameters to draw. Change them.")
    return Chart("Fitted parameters", list(charts.parameter_panels(tables, wanted)), subject.source)


def backtest_chart(database: Database, backtest_id: UUID, query: TableQuery) -> Chart:
    scores = lifecycle.scores(database, backtest_id, ScoreQuery(by=["horizon"]), query).table
    request = runs.find(database, "backtest", backtest_id).request
    if request["scale"] == "log" or np.isnan(scores["mape"]).any():
        error = ("mae", "Mean absolute error" + (" of logs" if request["scale"] == "log" else ""))
    else:
        error = ("mape", "Mean absolute error, %")
    source = f"{request['series']}, version {request['version']}; backtest {backtest_id}"
    return Chart(
        f"Past errors in forecasting {request['table'].replace('_', ' ')}",
        charts.backtest_panels(scores, *error),
        source,
    )
