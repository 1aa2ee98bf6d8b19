"""Fit a model in this process, and read its result."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any
from uuid import UUID

import pandas as pd
from pydantic import BaseModel

from cohortcast.core.errors import Invalid
from cohortcast.core.quantities import unit_in_words
from cohortcast.core.series import Series
from cohortcast.core.tidy import Table
from cohortcast.files.description import describe_upload
from cohortcast.library.arguments import Wanted, as_list, lists_by_column, row_filter, validated
from cohortcast.library.charts import Chart
from cohortcast.library.frames import as_frame, filtered
from cohortcast.library.series import Readable, guesses_in, series_from
from cohortcast.library.threads import one_thread
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.reports.chart_choice import ChartKind, ChartRequest, ChartSubject, run_chart
from cohortcast.runs.comparison import MOST_COMPARED, side_by_side
from cohortcast.runs.computation import Result, compute_run, no_progress, plan_run
from cohortcast.runs.fitted_run import FittedRun, choose_table, forecast_again, gather, main_series
from cohortcast.runs.overlap_guard import OVERLAP
from cohortcast.runs.requests import MAIN_ROLE, RUN_REQUESTS, refuse_unknown_roles
from cohortcast.runs.sample_paths import PathsRequest, paths_table
from cohortcast.runs.saving import saved_table
from cohortcast_schemas import Notice, Quantity
from cohortcast_schemas.common import USUAL_PATHS, Horizon, PathCount, Request
from cohortcast_schemas.runs import Levels, RunTables
from cohortcast_schemas.series import Description, ReadingOptions

# A request names its inputs by name or id. Here they are at hand, and these stand in.
SOME_SERIES = "series"
SOME_RUN = UUID(int=0)
MAIN_LABEL = "main"  # of a run that others are compared with


class _ForecastArguments(Request):
    horizon: Horizon | None = None
    levels: Levels | None = None


class _PathsArguments(Request):
    paths: PathCount
    horizon: Horizon | None = None


class _ChartArguments(Request):
    kind: ChartKind | None = None


class Run:
    """A fitted model with its result. `cohortcast.fit` makes one, and it never changes.

    Keyword filters keep the rows that have a value, or one of several, as in `sex="female", year=[2030, 2040]`.
    """

    def __init__(self, fitted: FittedRun, result: Result, warnings: list[Notice]) -> None:
        self._fitted = fitted
        self._result = result
        self._warnings = warnings

    def __repr__(self) -> str:
        request = self._fitted.request
        codes = ", ".join(dict.fromkeys(warning.code for warning in self._warnings)) or "none"
        return f"<Run of {self.model}, fitted to {request.from_year}-{request.to_year}; warnings: {codes}>"

    @property
    def model(self) -> str:
        return self._fitted.request.model

    @property
    def options(self) -> dict[str, Any]:
        """These are the model's options, with every default filled in."""
        return self._fitted.request.options.model_dump(mode="json")

    @property
    def warnings(self) -> list[Notice]:
        """These tell of every guess, repair and fallback. Each has a stable `code` and a `message`."""
        return list(self._warnings)

    @property
    def tables(self) -> RunTables:
        """These are the names that `forecast`, `parameters` and `diagnostics` take. The first is the default."""
        return RunTables(**{section: list(tables) for section, tables in self._result.sections.items()})

    @property
    def quantities(self) -> dict[str, Quantity]:
        """These say what each forecast table measures."""
        return {name: self._fitted.descriptions[name].quantity for name in self._fitted.forecasts}

    @property
    def result_hash(self) -> str:
        """This is the hash of every table, which equals that in the provenance of the same run on a server."""
        return self._result.hash_of(self._result.tables)

    def forecast(
        self,
        table: str | None = None,
        *,
        horizon: int | None = None,
        levels: int | Iterable[int] | None = None,
        compare: Mapping[str, "Run"] | None = None,
        **filters: Wanted,
    ) -> pd.DataFrame:
        """Give a forecast table. Another `horizon` or other `levels` need no new fit.

        `compare` names other runs. Their rows follow, and the column `run` has their names, and `main` for this one.
        """
        name = choose_table(table, self._fitted.forecasts, "forecast")
        frame = as_frame(forecast_rows(self, name, horizon, levels, filters, _compared(compare)))
        # A frame that is given to another run is then read in the right scale.
        described = self._fitted.descriptions[name]
        frame.attrs["unit"] = unit_in_words(described.quantity)
        if described.is_like_series:
            frame.attrs["reference_date"] = self._fitted.series.description.reference_date
        return frame

    def paths(
        self, table: str | None = None, *, paths: int = USUAL_PATHS, horizon: int | None = None, **filters: Wanted
    ) -> pd.DataFrame:
        """Give sample paths of a forecast table, with a row for each key, `path` and year."""
        asked = validated(_PathsArguments.model_validate, {"paths": paths, "horizon": horizon})
        request = PathsRequest.of(self._fitted, table, asked.horizon, asked.paths, row_filter(filters))
        with one_thread():
            return as_frame(paths_table(request))

    def parameters(self, table: str | None = None, **filters: Wanted) -> pd.DataFrame:
        """Give a table of the fitted parameters."""
        return self._stored("parameters", table, filters)

    def diagnostics(self, table: str | None = None, **filters: Wanted) -> pd.DataFrame:
        """Give a table of diagnostics."""
        return self._stored("diagnostics", table, filters)

    def chart(
        self,
        table: str | None = None,
        *,
        kind: ChartKind | None = None,
        compare: Mapping[str, "Run"] | None = None,
        **filters: Wanted,
    ) -> Chart:
        """Draw a forecast table, by default the shortest that the filters fit; or the parameters, or the residuals."""
        asked = validated(_ChartArguments.model_validate, {"kind": kind})
        request = self._fitted.request
        source = f"{self.model}, fitted to {request.from_year}\u2013{request.to_year}"
        subject = ChartSubject(self._fitted, self._fitted.forecasts, source, MAIN_LABEL, _compared(compare))
        return Chart(run_chart(subject, ChartRequest(asked.kind, table, row_filter(filters))))

    def _stored(self, section: str, table: str | None, filters: Mapping[str, Wanted]) -> pd.DataFrame:
        tables = self._result.sections[section]
        name = choose_table(table, tables, section)
        return as_frame(filtered(name, tables[name], row_filter(filters), self._fitted.spellings))


# A frame or a file, a run, or a mapping: {"series": frame, "where": ..., "value": ...} or {"run": run, "table": ...}.
Input = Readable | Run | Mapping[str, Any]


def fit(
    series: Readable | Run,
    model: str,
    *,
    value: str | None = None,
    where: Mapping[str, Wanted] | None = None,
    where_not: Mapping[str, Wanted] | None = None,
    from_year: int | None = None,
    to_year: int | None = None,
    horizon: int | None = None,
    levels: int | Iterable[int] | None = None,
    options: Mapping[str, Any] | BaseModel | None = None,
    inputs: Mapping[str, Input] | None = None,
    seed: int = 0,
) -> Run:
    """Fit a model and forecast. The arguments are the fields of a run over HTTP, and give the same figures.

    `series` is a DataFrame, a file's path, or a run, whose first table is then the series. An input is a DataFrame,
    a path or a run; or `{"series": frame, "where": ..., "value": ..., "future": ...}`, or `{"run": run, "table": ...}`.
    Raises `Refusal`, whose `code` is that of the HTTP interface.
    """
    given = GivenData.of(series, inputs)
    fields = {
        "model": model,
        "series": SOME_SERIES,
        "value": value,
        "where": lists_by_column(where),
        "where_not": lists_by_column(where_not),
        "from_year": from_year,
        "to_year": to_year,
        "horizon": horizon,
        "levels": None if levels is None else as_list(levels),
        "options": options,
        "inputs": given.named,
        "seed": seed,
    }
    request = validated(RUN_REQUESTS.validate_python, fields, tagged=True)
    roles = CATALOGUE[request.model].roles
    refuse_unknown_roles(roles, request)

    with one_thread():
        gathered = gather(request, given.sources, roles)
        plan = plan_run(request, gathered, main_series(given.sources).description)
        result = compute_run(plan.request, gathered, no_progress)
    sections = result.sections
    fitted = FittedRun(
        plan.request, given.sources, sections["forecast"], sections["parameters"], sections["diagnostics"]
    )
    return Run(fitted, result, [*given.warnings, *plan.warnings, *result.warnings])


def _compared(compare: Mapping[str, Run] | None) -> dict[str, FittedRun]:
    """Take the runs that are to stand beside another, by their names."""
    if compare is None:
        return {}
    is_named_runs = isinstance(compare, Mapping) and all(isinstance(run, Run) for run in compare.values())
    if not is_named_runs or MAIN_LABEL in compare or len(compare) > MOST_COMPARED:
        raise Invalid(
            "invalid_request",
            f'Name up to {MOST_COMPARED} runs, none of them "{MAIN_LABEL}", as in compare={{"high": run}}.',
        )
    return {str(label): run._fitted for label, run in compare.items()}


def forecast_rows(
    run: Run,
    name: str,
    horizon: int | None,
    levels: int | Iterable[int] | None,
    filters: Mapping[str, Wanted],
    others: Mapping[str, FittedRun] | None = None,
) -> Table:
    """Give one of a run's forecast tables as a tidy table, with those of any others after it."""
    arguments = {"horizon": horizon, "levels": None if levels is None else as_list(levels)}
    asked = validated(_ForecastArguments.model_validate, arguments)
    fitted = run._fitted
    if others:
        with one_thread():
            runs = {MAIN_LABEL: fitted, **others}
            return side_by_side(runs, name, asked.horizon, asked.levels or (), row_filter(filters))
    stored = run._result.sections["forecast"][name]
    wanted = row_filter(filters).for_table(name, stored.kinds, fitted.spellings)
    if fitted.is_stored(asked.horizon, asked.levels or ()):
        return stored.matching(wanted)
    with one_thread():
        return forecast_again(fitted.forecaster, fitted.request, name, asked.horizon, asked.levels or (), wanted)


@dataclass(frozen=True)
class GivenData:
    """The series and the further inputs of a call, as a request names them and as they are."""

    named: dict[str, dict[str, Any]]
    sources: dict[str, Series | FittedRun]

    @classmethod
    def of(cls, series: Readable | Run, inputs: Mapping[str, Input] | None) -> "GivenData":
        given = cls(named={}, sources={})
        for role, each in (inputs or {}).items():
            given._add(role, each)
        given.sources[MAIN_ROLE] = _as_series(MAIN_ROLE, series)
        return given

    @property
    def warnings(self) -> list[Notice]:
        """These tell of what reading had to guess."""
        warnings = []
        for role, source in self.sources.items():
            if isinstance(source, FittedRun):
                continue
            whose = "" if role == MAIN_ROLE else f"The input {role}: "
            # Whether the rows that it selected overlap is for the run to say.
            guesses = [guess for guess in guesses_in(source) if guess.code != OVERLAP]
            warnings += [guess.model_copy(update={"message": whose + guess.message}) for guess in guesses]
        return warnings

    def _add(self, role: str, given: Input) -> None:
        if isinstance(given, Run):
            fields: dict[str, Any] = {"run": given}
        elif isinstance(given, Mapping):
            fields = dict(given)
        else:
            fields = {"series": given}

        if isinstance(fields.get("run"), Run):
            self.sources[role] = fields["run"]._fitted
            self.named[role] = fields | {"run": SOME_RUN}
        elif "series" in fields:
            self.sources[role] = _as_series(f"input {role}", fields["series"])
            filters = {name: lists_by_column(fields.get(name) or {}) for name in ("where", "where_not")}
            self.named[role] = fields | filters | {"series": SOME_SERIES}
        else:
            raise Invalid(
                "invalid_request",
                f'inputs.{role} has neither "series" nor a fitted "run". Give a DataFrame, a run, '
                '{"series": frame, "where": ...} or {"run": run, "table": ...}.',
            )


def _as_series(name: str, given: Readable | Run) -> Series:
    """Read a frame or a file, or save a run's first table, as a server would."""
    if not isinstance(given, Run):
        return series_from(name, given, {})
    saved = saved_table(given._fitted, None, Description())
    description = describe_upload(saved.upload, ReadingOptions(), saved.description, known=saved.quantities)
    return Series(name, description, saved.upload.table)
