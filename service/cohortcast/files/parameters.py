"""Apply the parameters with which a user renames, drops, adds and filters the columns of an upload.

`rename` and `drop` may name a column that only reshaping makes, so each is applied in two rounds.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.filters import split_pair
from cohortcast.core.spellings import standard_labels
from cohortcast.core.tidy import YEAR
from cohortcast.files.columns import Column, cleaned
from cohortcast.files.grid import Grid
from cohortcast_schemas.series import ReadingOptions


def listed_columns(grid: Grid, given: Sequence[str]) -> list[str]:
    """Give the present names of the columns in a parameter, which is repeated or lists them with commas."""
    names = []
    for item in given:
        if grid.current_name(item) in grid.columns:
            names.append(item)  # even if it holds a comma
        else:
            names.extend(item.split(","))
    return list(dict.fromkeys(map(grid.current_name, names)))


def time_headers(options: ReadingOptions) -> set[str]:
    """Give the headers that the user says stand over the years, by `time` or by `rename`."""
    suffix = f":{YEAR}"
    headers = {pair.removesuffix(suffix) for pair in options.rename if pair.endswith(suffix)}
    if options.time:
        headers.add(options.time)
    return headers


def rename_file_columns(grid: Grid, options: ReadingOptions) -> dict[str, str]:
    """Apply `rename` and `time` to the file's own columns, and return the renames that name none of them."""
    renames = {}
    for pair in options.rename:
        old, new = split_pair(pair, "rename", grid.columns)
        renames[old] = new
    if options.time is not None:
        renamed_to_it = [old for old, new in renames.items() if new == options.time]
        header = renamed_to_it[0] if renamed_to_it else options.time
        grid.column(header, "time")
        renames[header] = YEAR

    remaining = {old: new for old, new in renames.items() if old not in grid.columns}
    grid.rename({old: new.strip() or old for old, new in renames.items() if old not in remaining})
    return remaining


def rename_remaining_columns(grid: Grid, renames: Mapping[str, str]) -> None:
    """Apply the renames that waited for reshaping, and refuse one that still names no column."""
    new_names = {}
    for old, new in renames.items():
        name = grid.current_name(old)
        grid.column(name, "rename")
        new_names[name] = new.strip() or old
    grid.rename(new_names)


def name_figures_across(grid: Grid, values: Sequence[str]) -> None:
    """Take a lone unknown column in `values` as the name for the figures that ran across."""
    unknown = [name for name in listed_columns(grid, values) if name not in grid.columns]
    if grid.reading.across and len(grid.measures) == 1 and len(unknown) == 1:
        grid.rename({grid.measures[0]: unknown[0]})


def drop_file_columns(grid: Grid, options: ReadingOptions) -> list[str]:
    """Apply `drop` to the file's own columns, and return those that must wait for reshaping or for `where`."""
    to_drop = listed_columns(grid, options.drop)
    filtered = {split_pair(pair, "where", grid.columns).column for pair in options.where}

    remaining = []
    for name in to_drop:
        if name in grid.columns and name not in filtered:
            grid.drop(name)
        else:
            remaining.append(name)
    return remaining


def drop_remaining_columns(grid: Grid, names: Sequence[str]) -> None:
    """Drop the columns that waited, and refuse a name that still is no column's."""
    for name in map(grid.current_name, names):
        grid.column(name, "drop")
        grid.drop(name)


def add_constant_columns(grid: Grid, pairs: Sequence[str]) -> None:
    """Apply `set`, each of whose pairs adds a column with one value."""
    for pair in pairs:
        name, value = split_pair(pair, "set")
        if name in grid.columns:
            raise Invalid("duplicate_column", f"set adds {name!r}, which the file has. Leave set={pair} out.")
        grid.columns[name] = Column.constant(cleaned(value), grid.row_count)


def keep_matching_rows(grid: Grid, pairs: Sequence[str]) -> None:
    """Apply `where`. Several values of one column are alternatives, and every column must match."""
    wanted: dict[str, set[str]] = {}
    for pair in pairs:
        name, value = split_pair(pair, "where", [*grid.columns, *grid.reading.renamed])
        name = grid.current_name(name)
        wanted.setdefault(name, set()).add(_label_in_column(grid, name, value))

    matching = np.ones(grid.row_count, dtype=bool)
    for name, labels in wanted.items():
        column = grid.columns[name]
        matching &= column.rows_with([text in labels for text in column.distinct])
    grid.keep(matching, "where")
    if not grid.row_count:
        raise Invalid("no_rows", "No row is left. Check that the file has figures, and that `where` keeps some.")


def _label_in_column(grid: Grid, name: str, value: str) -> str:
    """Find a filter's value among a column's labels, as it stands or else respelt as the file's own were."""
    labels = grid.column(name, "where").distinct
    if value in labels:
        return value
    (respelt,) = standard_labels(name, [cleaned(value)], grid.reading.spellings)
    if respelt not in labels:
        raise Invalid("no_rows", f"No row has {name} = {respelt!r}. Its values: {listing(labels)}.")
    return respelt
