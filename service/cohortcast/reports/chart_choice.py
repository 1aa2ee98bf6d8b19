"""Choose what a chart of a run, an edition or a backtest shows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.filters import RowFilter
from cohortcast.core.fitted_tables import FITTED
from cohortcast.core.forecast_tables import FORECAST, TableDescription
from cohortcast.core.tidy import YEAR, Filters, Table, TableSource
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.reports import charts, residuals, variants
from cohortcast.reports.drawing import Chart, Panel
from cohortcast.reports.few_places import FewPlaces, history_of
from cohortcast.runs.comparison import require_comparable
from cohortcast.runs.fitted_run import FittedRun
from cohortcast_schemas import BacktestRequest

ChartKind = Literal["fan", "ages", "pyramid", "parameters", "residuals"]


@dataclass(frozen=True)
class ChartRequest:
    """What a reader asks to see. What is None is chosen for her."""

    kind: ChartKind | None = None
    table: str | None = None
    rows: RowFilter = field(default_factory=RowFilter)


class ShownRows(NamedTuple):
    """The rows of one table that a chart or a report shows."""

    name: str
    rows: Table
    places: FewPlaces  # to which they were narrowed, if at all


@dataclass(frozen=True)
class ChartSubject:
    """A run, with its forecast tables as they are stored or as an edition publishes them."""

    run: FittedRun
    tables: Mapping[str, TableSource]
    source: str  # the line under the chart
    label: str = ""  # the run's name in a legend, where it has `others` beside it
    others: Mapping[str, FittedRun] = field(default_factory=dict)  # the runs that it is compared with, by label

    def tables_that_suit(self, rows: RowFilter) -> list[str]:
        """Name the tables that have the filter's columns and can be compared, the shortest main one first."""
        names = []
        refusals = []
        for name, table in self.tables.items():
            try:
                require_comparable(self.run, self.others, name)
                rows.for_table(name, table.kinds, self.run.spellings)
            except Invalid as refusal:
                refusals.append(refusal)
            else:
                names.append(name)
        if not names:
            raise refusals[0]
        return sorted(names, key=self._rank)

    def _rank(self, name: str) -> tuple[bool, int, bool]:
        described = self.run.descriptions[name]
        return described.is_secondary, self.tables[name].row_count, not described.is_headline

    def rows_of(self, name: str, rows: RowFilter) -> ShownRows:
        """Fetch the rows of one table that the filter keeps; of many places by age, those of the largest."""
        table = self.tables[name]
        filters = rows.for_table(name, table.kinds, self.run.spellings)
        places = FewPlaces.of(self.run, self.tables, name, filters)
        return ShownRows(name=name, rows=table.matching({**filters, **places.filters}), places=places)

    def rows_of_others(self, shown: ShownRows, rows: RowFilter) -> dict[str, Table]:
        """Fetch the same from each run that it is compared with."""
        name = shown.name
        fetched = {}
        for label, other in self.others.items():
            table = other.forecasts[name]
            filters: Filters = rows.for_table(name, table.kinds, other.spellings)
            fetched[label] = table.matching({**filters, **shown.places.filters})
            if not len(fetched[label]):
                raise Invalid("no_rows", f"The filters leave the run {label} no row of {name}. Change them.")
        return fetched


def run_chart(subject: ChartSubject, request: ChartRequest) -> Chart:
    """Draw a run's forecast, its parameters or its residuals."""
    if request.kind == "parameters":
        return _parameters_chart(subject, request)
    if request.kind == "residuals":
        return _residuals_chart(subject, request)
    shown = _rows_to_draw(subject, request)
    rows = shown.rows
    drawn = _Drawn(subject, shown.name, rows, subject.rows_of_others(shown, request.rows), shown.places.note)
    if request.kind == "pyramid":
        return drawn.pyramid()

    many_ages = "age" in rows.keys and len(set(rows["age"])) > charts.MOST_PANELS // 2
    # Years of life by age are read at the first age, as life expectancy at birth is.
    first_age_tells = drawn.described.quantity.kind == "years"
    if request.kind == "ages" or (request.kind is None and many_ages and not first_age_tells):
        return drawn.age_profiles()
    if many_ages and first_age_tells:
        drawn = replace(drawn, rows=rows.matching({"age": rows["age"][:1].tolist()}))
    return drawn.fans()


@dataclass(frozen=True)
class _Drawn:
    """The rows of one table that a chart shows, with a method for each kind of chart."""

    subject: ChartSubject
    name: str
    rows: Table
    others: Mapping[str, Table]  # those of the runs that it is compared with
    note: str  # follows the title, if the rows are those of the largest places alone

    @property
    def described(self) -> TableDescription:
        return self.subject.run.descriptions[self.name]

    def history(self, parts: list[Table]) -> Table | None:
        return history_of(self.subject.run, self.name, parts)

    @property
    def last_year(self) -> int:
        return int(self.rows[YEAR].max())

    def fans(self) -> Chart:
        parts, count = charts.by_keys(self.rows, self.rows.keys, FORECAST)
        panels = _with_row_units(charts.fans(parts, self.history(parts), self.described.unit), parts, self.described)
        if self.others:
            panels = variants.by_year(panels, parts, self.subject.label, self.others)
        return self._chart(f"{self.described.title} to {self.last_year}", panels, count)

    def age_profiles(self) -> Chart:
        parts, count = charts.by_keys(self.rows, [key for key in self.rows.keys if key != "age"], FORECAST)
        panels = charts.age_profiles(parts, self.history(parts), self.described.unit, in_logs=self.described.in_logs)
        if self.others:
            self._require_last_year_of_others()
            panels = variants.by_age(panels, parts, self.subject.label, self.others)
        return self._chart(f"{self.described.title} by age, to {self.last_year}", panels, count)

    def pyramid(self) -> Chart:
        _require_one_population(self.rows)
        panel = charts.pyramid(self.rows, self.history([self.rows]), self.described.unit)
        if self.others:
            self._require_last_year_of_others()
            panel = variants.on_pyramid(panel, self.rows, self.subject.label, self.others)
        title = f"{self.described.title} by age in {self.last_year}"
        if "place" in self.rows.keys:
            title += f": {charts.describe(self.rows, ['place'])}"
        return Chart(title, [panel], self.subject.source)

    def _chart(self, title: str, panels: list[Panel], key_count: int) -> Chart:
        if self.note:
            return Chart(title + self.note, panels, self.subject.source)
        return _titled(title, panels, key_count, self.subject.source)

    def _require_last_year_of_others(self) -> None:
        """Refuse a comparison by age unless every run has the year and the ages that are drawn."""
        last = charts.last_year(self.rows)
        for label, other in self.others.items():
            if self.last_year not in other[YEAR]:
                raise Invalid(
                    "not_comparable",
                    f"The run {label} has no {self.last_year}. Choose a `year` that all the runs have.",
                )
            if not set(last["age"]) <= set(other["age"]):
                raise Invalid("not_comparable", f"The run {label} has other ages. Choose a `table` that is not by age.")


def _with_row_units(panels: list[Panel], parts: list[Table], described: TableDescription) -> list[Panel]:
    """Label each panel's axis with its own unit, in a table whose rows differ in that."""
    if not described.row_units:
        return panels
    units = [described.row_units.get(part["indicator"][0], described.unit) for part in parts]
    return [replace(panel, y_label=unit) for panel, unit in zip(panels, units, strict=True)]


def _titled(title: str, panels: list[Panel], key_count: int, source: str) -> Chart:
    """Let the title say if only the largest keys are drawn, or name the only key."""
    if key_count > len(panels):
        return Chart(f"{title}: the {len(panels)} largest of {key_count:,}", panels, source)
    if key_count == 1 and panels[0].title:
        return Chart(f"{title}: {panels[0].title}", [replace(panels[0], title="")], source)
    return Chart(title, panels, source)


def backtest_chart(scores_by_horizon: Table, request: BacktestRequest, source: str) -> Chart:
    """Draw each candidate's error and coverage by the steps ahead."""
    if request.scale == "log":
        panels = charts.backtest_panels(scores_by_horizon, "mae", "Mean absolute error of logs")
    elif np.isnan(scores_by_horizon["mape"]).any():
        panels = charts.backtest_panels(scores_by_horizon, "mae", "Mean absolute error")
    else:
        panels = charts.backtest_panels(scores_by_horizon, "mape", "Mean absolute error, %")
    return Chart(f"Past errors in forecasting {str(request.table).replace('_', ' ')}", panels, source)


def _rows_to_draw(subject: ChartSubject, request: ChartRequest) -> ShownRows:
    """Take the table that is named, or else the first that can be drawn and has rows under the filter."""
    if request.table in subject.tables:
        require_comparable(subject.run, subject.others, str(request.table))
    drawable = _drawable_tables(subject, request)
    if not drawable or request.table not in (None, *drawable):
        raise Invalid(
            "unknown_table", f"With this `kind` and these filters, these tables can be drawn: {listing(drawable)}."
        )
    names = drawable if request.table is None else [request.table]
    for name in names:
        shown = subject.rows_of(name, request.rows)
        if len(shown.rows):
            return shown
    raise Invalid("no_rows", f"The filters leave no row of {names[0]} to draw. Change them.")


def _drawable_tables(subject: ChartSubject, request: ChartRequest) -> list[str]:
    names = [name for name in subject.tables_that_suit(request.rows) if FORECAST in subject.tables[name].kinds]
    by_age = [name for name, table in subject.tables.items() if name in names and "age" in table.keys]
    if request.kind == "ages":
        return by_age
    if request.kind == "pyramid":
        return [name for name in by_age if subject.run.descriptions[name].has_pyramid]
    return names


def _require_one_population(rows: Table) -> None:
    for key in rows.keys:
        if key not in ("sex", "age") and len(set(rows[key])) > 1:
            raise Invalid(
                "unknown_table",
                f"A pyramid shows one population, and the rows differ by {key}. Keep one, as in "
                f"where={key}:{rows[key][0]}.",
            )


def _parameters_chart(subject: ChartSubject, request: ChartRequest) -> Chart:
    run = subject.run
    if subject.others:
        raise Invalid("invalid_parameter", "kind=parameters draws one run. Remove `compare`.")
    titles = run.model.charted_parameters
    if not titles or request.table:
        having = listing(model.name for model in CATALOGUE.values() if model.charted_parameters)
        raise Invalid("invalid_parameter", f"kind=parameters takes no `table`, and is for these models: {having}.")

    # A fit may lack a table, as `brass` has no indexes by year for proportions.
    titles = {(name, column): title for (name, column), title in titles.items() if name in run.parameters}
    # A table may lack a column, as most structures of `age_period_cohort` have no k3.
    titles = {(name, column): title for (name, column), title in titles.items() if column in run.parameters[name].kinds}
    tables = {}
    for name, _ in titles:
        source = run.parameters[name]
        tables[name] = source.matching(request.rows.for_table(name, source.kinds, run.spellings))
        if not len(tables[name]):
            raise Invalid("no_rows", "The filters leave no parameters to draw. Change them.")
    return Chart("Fitted parameters", list(charts.parameter_panels(tables, titles)), subject.source)


def _residuals_chart(subject: ChartSubject, request: ChartRequest) -> Chart:
    """Draw a map by age and year where there are several ages, and otherwise a line by year."""
    run = subject.run
    if subject.others or request.table not in (None, FITTED):
        raise Invalid("invalid_parameter", "kind=residuals draws one run's table fitted. Remove `compare` and `table`.")
    if FITTED not in run.diagnostics:
        raise Invalid(
            "unknown_table",
            "The run has no diagnostics table fitted. A run that release 1.0.0 stored gets it when it is run again; "
            "cohort_component and censal_ratio have none.",
        )
    source = run.diagnostics[FITTED]
    rows = source.matching(request.rows.for_table(FITTED, source.kinds, run.spellings))
    if not len(rows):
        raise Invalid("no_rows", "The filters leave no residuals to draw. Change them.")

    described = run.descriptions[run.model.forecast_tables[0]]
    if "age" in rows.keys and len(set(rows["age"])) > charts.MOST_PANELS // 2:
        parts, count = charts.by_keys(rows, [key for key in rows.keys if key != "age"], "observed")
        return _titled(f"{described.title}: residuals by age", residuals.heat_maps(parts), count, subject.source)
    parts, count = charts.by_keys(rows, rows.keys, "observed")
    return _titled(f"{described.title}: residuals", residuals.lines(parts, described.unit), count, subject.source)
