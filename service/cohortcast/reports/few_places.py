"""Reads a run of places by age for a few places alone. Its tables and its series may have millions of rows."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

from cohortcast.core.errors import Invalid
from cohortcast.core.forecast_tables import FORECAST
from cohortcast.core.tidy import FLAGS, STANDARD_LABELS, YEAR, Filters, Table, TableSource
from cohortcast.reports import charts
from cohortcast.runs.fitted_run import FittedRun
from cohortcast.runs.requests import MAIN_ROLE
from cohortcast_schemas import MunicipalCohortOptions

PLACES = "places"
BREAKDOWNS = ("population", "indicators")


def is_by_place_and_age(run: FittedRun) -> bool:
    """Tell whether the run has the tables that this module knows."""
    return isinstance(run.request.options, MunicipalCohortOptions)


@dataclass(frozen=True)
class FewPlaces:
    """Holds the largest of the places that a reader's filters keep."""

    filters: Filters  # that keep these places alone
    note: str  # to follow a title, if any were left out

    @classmethod
    def of(cls, run: FittedRun, tables: Mapping[str, TableSource], name: str, filters: Filters) -> Self:
        """Choose the places for one table. Only one that breaks them down is narrowed."""
        # A flag may be raised in any cell of any place.
        if not is_by_place_and_age(run) or name not in BREAKDOWNS or FLAGS in filters:
            return cls(filters={}, note="")
        source = tables[PLACES]
        key = source.keys[0]
        totals = source.matching({column: values for column, values in filters.items() if column in source.kinds})
        if not len(totals):
            return cls(filters={key: []}, note="")
        largest, count = charts.by_keys(totals.only([key, YEAR, FORECAST]), [key], FORECAST)
        note = f", in the largest of {count:,} places" if count > len(largest) else ""
        return cls(filters={key: [part[key][0] for part in largest]}, note=note)


def history_of(run: FittedRun, name: str, parts: Sequence[Table]) -> Table | None:
    """Give the past of a table, for at least the keys of these parts."""
    if is_by_place_and_age(run) and name in (PLACES, *BREAKDOWNS):
        key = parts[0].keys[0]
        rows = run.series.rows.matching({key: [part[key][0] for part in parts]})
        if not len(rows):
            return None  # a future boundary change makes these places
        with suppress(Invalid):  # a few places may lack ages or years that the whole series has
            return _narrowed(run, key, rows).history[name]
    return run.history.get(name)


def _narrowed(run: FittedRun, key: str, rows: Table) -> FittedRun:
    """Give the run as if it had been fitted to the places of these `rows` of its series, with no further input."""
    of_places = (key, *STANDARD_LABELS)
    filters = {
        field: {column: values for column, values in getattr(run.request, field).items() if column not in of_places}
        for field in ("where", "where_not")
    }
    return replace(
        run,
        request=run.request.model_copy(update={**filters, "inputs": {}}),
        sources={MAIN_ROLE: replace(run.series, rows=rows)},
    )
