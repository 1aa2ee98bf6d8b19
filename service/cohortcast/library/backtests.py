"""Backtest models in this process, and read the scores."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

import pandas as pd
from pydantic import BaseModel, Field

from cohortcast.backtesting.candidates import roles_of, stated_futures
from cohortcast.backtesting.computation import compute_backtest
from cohortcast.backtesting.plan import plan_backtest
from cohortcast.backtesting.scores import USUAL_DISCOUNT, ScoreQuery, ScoreTable, score_table
from cohortcast.core.spellings import Spellings
from cohortcast.core.tidy import Table, Tables
from cohortcast.library.arguments import Wanted, as_list, lists_by_column, row_filter, validated
from cohortcast.library.charts import Chart
from cohortcast.library.frames import as_frame, filtered
from cohortcast.library.runs import SOME_SERIES, GivenData, Input, Run
from cohortcast.library.series import Readable
from cohortcast.library.threads import one_thread
from cohortcast.reports.chart_choice import backtest_chart
from cohortcast.runs.fitted_run import choose_table, gather, main_series
from cohortcast.runs.requests import refuse_unknown_roles
from cohortcast_schemas import BacktestRequest, Notice
from cohortcast_schemas.common import Request

# A model's name, or {"model": ..., "options": ..., "label": ...}.
Candidate = str | Mapping[str, Any] | BaseModel


class _ScoreArguments(Request):
    table: ScoreTable
    by: list[str]
    discount: float = Field(gt=0, le=1)
    weighted: bool


class Backtest:
    """Candidates' forecasts from past origins, beside what happened. `cohortcast.backtest` makes one.

    Keyword filters choose the cells, as in `origin=2015, horizon=[1, 2], parent="North County"`.
    """

    def __init__(self, request: BacktestRequest, tables: Tables, spellings: Spellings, warnings: list[Notice]) -> None:
        self._request = request
        self._tables = tables
        self._spellings = spellings
        self._warnings = warnings

    def __repr__(self) -> str:
        labels = ", ".join(str(candidate.label) for candidate in self._request.candidates)
        codes = ", ".join(dict.fromkeys(warning.code for warning in self._warnings)) or "none"
        return f"<Backtest of {labels} from {self.origins}; warnings: {codes}>"

    @property
    def origins(self) -> list[int]:
        return list(self._request.origins)

    @property
    def conditional(self) -> bool:
        """This tells whether the scores rest on an input that states the future."""
        return bool(stated_futures(self._request))

    @property
    def warnings(self) -> list[Notice]:
        """These tell of cells that were left out, among other things. Each has a stable `code` and a `message`."""
        return list(self._warnings)

    def scores(
        self,
        table: ScoreTable = "scores",
        *,
        by: str | Iterable[str] = (),
        discount: float = USUAL_DISCOUNT,
        weighted: bool = True,
        **filters: Wanted,
    ) -> pd.DataFrame:
        """Score each candidate, in groups `by` horizon, origin, year, size, or any key or label."""
        arguments = {"table": table, "by": as_list(by), "discount": discount, "weighted": weighted}
        asked = validated(_ScoreArguments.model_validate, arguments)
        query = ScoreQuery(asked.table, asked.by, asked.discount, asked.weighted)
        return as_frame(score_table(self._rows("cells", filters), self._request, query))

    def cells(self, table: str | None = None, **filters: Wanted) -> pd.DataFrame:
        """Give the cells that were scored; or the table `fits`, `left_out` or `left_out_by_candidate`."""
        return as_frame(self._rows(choose_table(table, self._tables, "cells"), filters))

    def chart(self, **filters: Wanted) -> Chart:
        """Draw each candidate's error and coverage by the steps ahead."""
        scores = score_table(self._rows("cells", filters), self._request, ScoreQuery(by=["horizon"]))
        return Chart(backtest_chart(scores, self._request, f"From the origins {', '.join(map(str, self.origins))}"))

    def _rows(self, name: str, filters: Mapping[str, Wanted]) -> Table:
        return filtered(name, self._tables[name], row_filter(filters), self._spellings)


def backtest(
    series: Readable | Run,
    candidates: Candidate | Iterable[Candidate] = (),
    *,
    origins: int | Iterable[int] = (),
    horizon: int | None = None,
    window: int | None = None,
    table: str | None = None,
    scale: Literal["level", "log"] = "level",
    weights: str | None = None,
    score_where: Mapping[str, Wanted] | None = None,
    complete: bool = False,
    value: str | None = None,
    where: Mapping[str, Wanted] | None = None,
    where_not: Mapping[str, Wanted] | None = None,
    from_year: int | None = None,
    to_year: int | None = None,
    levels: int | Iterable[int] | None = None,
    inputs: Mapping[str, Input] | None = None,
    seed: int = 0,
) -> Backtest:
    """Fit candidates to a series' past, and score them on what followed.

    The arguments are the fields of a backtest over HTTP. A candidate is a model's name, or
    `{"model": ..., "options": ..., "label": ...}`. Raises `Refusal`, whose `code` is that of the HTTP interface.
    """
    given = GivenData.of(series, inputs)
    fields = {
        "series": SOME_SERIES,
        "candidates": [{"model": each} if isinstance(each, str) else each for each in as_list(candidates)],
        "origins": as_list(origins),
        "horizon": horizon,
        "window": window,
        "table": table,
        "scale": scale,
        "weights": weights,
        "score_where": lists_by_column(score_where),
        "complete": complete,
        "value": value,
        "where": lists_by_column(where),
        "where_not": lists_by_column(where_not),
        "from_year": from_year,
        "to_year": to_year,
        "levels": None if levels is None else as_list(levels),
        "inputs": given.named,
        "seed": seed,
    }
    request = validated(BacktestRequest.model_validate, fields)
    roles = roles_of(request.candidates)
    refuse_unknown_roles(roles, request)

    spellings = main_series(given.sources).description.reading.spellings
    with one_thread():
        gathered = gather(request, given.sources, roles)
        planned = plan_backtest(request, gathered, spellings)
        result = compute_backtest(planned, gathered)
    return Backtest(planned, result.sections["cells"], spellings, [*given.warnings, *result.warnings])
