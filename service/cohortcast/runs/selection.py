"""Cut loaded data down to the rows and years that one fit sees."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.spellings import standard_labels
from cohortcast.core.tidy import YEAR, Table, year_step
from cohortcast.models.base import Data, Model
from cohortcast.server.store.series import StoredVersion
from cohortcast_schemas import Notice, SeriesInput
from cohortcast_schemas.common import LAST_YEAR
from cohortcast_schemas.runs import DataRequest

FEWEST_TO_SHOW_A_STEP = 3


def narrow(loaded: Data, model: Model[Any], first: int | None, last: int | None) -> Data:
    """What one fit sees: these years, and the inputs that its model takes."""
    main = _between(replace(loaded, value=loaded.value or model.default_value(loaded.table)), "The series", first, last)
    first, last = int(main.table[YEAR].min()), int(main.table[YEAR].max())
    inputs = {
        role: _between(data, f"The input {role}", None if model.roles[role].takes_earlier else first, last)
        if model.roles[role].is_history and data.value != "forecast"
        else data
        for role, data in loaded.inputs.items()
        if role in model.roles
    }
    return replace(main, inputs=inputs, horizon=loaded.horizon or model.default_horizon)


def trimming_notices(request: DataRequest, version: StoredVersion, data: Data) -> list[Notice]:
    asked, used = min(request.to_year or LAST_YEAR, version.description["last_year"]), data.table[YEAR].max()
    if asked - used < version.description["step"]:
        return []
    message = (
        f"The rows selected have no value after {used}, though the series runs to {asked}, so the forecast starts "
        f"from {used}. Check that they are not retired."
    )
    return [Notice(code="years_trimmed", message=message)]


def odd_year_notices(data: Data) -> list[Notice]:
    """One year off the others' step, such as a short first period, makes the whole series step more finely."""
    years = np.unique(data.table[YEAR])
    step = year_step(years)
    for odd in years if FEWEST_TO_SHOW_A_STEP < len(years) < (years[-1] - years[0]) / step / 2 else ():
        if (others := year_step(years[years != odd])) > step:
            message = (
                f"But for {odd}, the years step by {others}. With it they step by {step}, with gaps, and so does the "
                "forecast. Leave that year out, if that is not meant."
            )
            return [Notice(code="odd_year", message=message)]
    return []


def with_labels_carried(table: Table, series: str) -> tuple[Table, list[Notice]]:
    """An empty label is the key's last one, so that a row with blanks moves no place out of its county."""
    filled, carried, rows = {}, np.zeros(len(table), dtype=bool), np.arange(len(table))
    for label in table.labels:
        if (empty := pd.isna(table[label])).any():
            empty[table.key_starts()] = False
            filled[label] = table[label][np.maximum.accumulate(np.where(empty, 0, rows))]
            carried |= empty & pd.notna(filled[label])
    if not carried.any():
        return table, []
    firsts = np.unique(table.key_starts()[table.key_numbers()[carried]])
    message = f"In {series}, empty labels were taken from the year before, for: {table.describe_keys(firsts)}."
    return replace(table, arrays={**table.arrays, **filled}), [Notice(code="labels_carried", message=message)]


def select_rows(table: Table, source: SeriesInput, to_year: int | None) -> Table:
    """A label selects whole keys by their latest value, so a place that changed county keeps its history."""
    source = source.model_copy(
        update={"where": {key: standard_labels(key, wanted) for key, wanted in source.where.items()}}
    )
    for column, wanted in source.where.items():
        if column not in (*table.keys, *table.labels):
            raise Invalid(
                "unknown_column",
                f"`where` names {column!r}, which is no key or label of {source.series}. Those are: "
                f"{listing([*table.keys, *table.labels], 30)}. Years are chosen by from_year and to_year.",
            )
        present = dict.fromkeys(table[column].tolist())
        if absent := [value for value in wanted if value not in present]:
            raise Invalid(
                "no_rows", f"{source.series} has no {column} {listing(absent)}. Choose from: {listing(present)}."
            )
    table = table.matching({column: wanted for column, wanted in source.where.items() if column in table.keys})
    if len(table) and not set(source.where) <= set(table.keys):
        numbers, starts = table.key_numbers(), table.key_starts()
        rows_in_time = np.bincount(numbers, table[YEAR] <= (to_year or LAST_YEAR)).astype(int)
        latest = table.take(starts + np.maximum(rows_in_time - 1, 0))
        table = table.take(latest.matches(source.where)[numbers])
    if not len(table):
        raise Invalid("no_rows", f"No row of {source.series} meets every part of `where`. Remove one.")
    return table


def _between(data: Data, name: str, first: int | None, last: int | None) -> Data:
    """The rows in these years, less any years at either end that hold no value."""
    table, years = data.table, data.table[YEAR]
    has_value = ~np.isnan([table[column] for column in ([data.value] if data.value else table.values)]).all(axis=0)
    used = years[has_value & (years >= (first or years.min())) & (years <= (last or years.max()))]
    if not len(used):
        raise Invalid(
            "no_rows",
            f"{name} has no value in the years asked for; its rows run from {years.min()} to {years.max()}. "
            "Change from_year and to_year, or `value`.",
        )
    keep = (years >= used.min()) & (years <= used.max())
    return data if keep.all() else replace(data, table=table.take(keep))
