"""Give columns, sexes and ages their standard names; and rename, filter and drop as the user asks."""

from collections.abc import Iterable, Sequence

import numpy as np

from cohortcast.core.errors import Invalid, counted, listing
from cohortcast.core.spellings import standard_labels
from cohortcast.core.tidy import STANDARD_KEYS, STANDARD_LABELS, STANDARD_VALUES, YEAR, Table
from cohortcast.core.words import folded
from cohortcast.files.grid import Column, Grid, cleaned
from cohortcast.files.layout.wide_tables import reshape
from cohortcast.files.limits import Limits
from cohortcast.files.meaning import vocabulary
from cohortcast.files.meaning.key_labels import standardise_labels
from cohortcast.files.meaning.vocabulary import SPELLINGS
from cohortcast_schemas.series import ReadingOptions

STANDARD_COLUMNS = (YEAR, *STANDARD_KEYS, *STANDARD_LABELS, *STANDARD_VALUES)


def split_pair(pair: str, parameter: str, columns: Iterable[str] = ()) -> tuple[str, str]:
    """Split `column:value`. Either side may hold a colon, so known columns are tried first."""
    for column in sorted(columns, key=len, reverse=True):
        if pair.startswith(f"{column}:"):
            return column, pair[len(column) + 1 :]
    column, colon, value = pair.partition(":")
    if not (column and colon):
        raise Invalid("invalid_parameter", f"{parameter}={pair} lacks a colon. Write {parameter}=column:value.")
    return column, value


def named(grid: Grid, name: str) -> str:
    """A parameter may also use the name that a column had in the file."""
    return name if name in grid.columns else grid.reading.renamed.get(name, name)


def listed_columns(grid: Grid, given: Sequence[str]) -> list[str]:
    """A parameter is repeated, or lists its columns with commas."""
    parts = [part for item in given for part in ([item] if named(grid, item) in grid.columns else item.split(","))]
    return list(dict.fromkeys(named(grid, part) for part in parts))


def tidy_layout(grid: Grid, options: ReadingOptions, limits: Limits, like: Table | None) -> None:
    """Afterwards there is a row for each key and year. The names of `like`'s columns are final already."""
    known = like.columns if like else []
    renames = dict(split_pair(pair, "rename", grid.columns) for pair in options.rename)
    if options.time is not None:
        old = next((old for old, new in renames.items() if new == options.time), options.time)
        grid.column(old, "time")
        renames[old] = YEAR
    # What names none of the file's columns may name one that reshaping makes.
    grid.rename({old: renames.pop(old).strip() or old for old in list(renames) if old in grid.columns})
    drops = listed_columns(grid, options.drop)
    filtered = {split_pair(pair, "where", grid.columns)[0] for pair in options.where}
    for name in [name for name in drops if name in grid.columns and name not in filtered]:
        grid.drop(name)
        drops.remove(name)
    for pair in options.set:
        name, value = split_pair(pair, "set")
        if name in grid.columns:
            raise Invalid("duplicate_column", f"set adds {name!r}, which the file has. Leave set={pair} out.")
        grid.columns[name] = Column.constant(cleaned(value), len(grid.lines))
    _drop_row_numbers(grid)
    _standard_names(grid, {*known, *grid.reading.renamed.values()})
    stated = listed_columns(grid, [*options.keys, *options.labels, *options.values])
    reshape(grid, limits, [*stated, *known])

    for old in renames:
        grid.column(named(grid, old), "rename")
    grid.rename({named(grid, old): new.strip() or old for old, new in renames.items()})
    unknown = [name for name in listed_columns(grid, options.values) if name not in grid.columns]
    if grid.reading.across and len(grid.measures) == len(unknown) == 1:
        grid.rename({grid.measures[0]: unknown[0]})
    _set_flags_aside(grid, [*stated, *known])
    standardise_labels(grid, like)
    _filter(grid, options.where)
    for name in drops:
        grid.column(named(grid, name), "drop")
        grid.drop(named(grid, name))
    if YEAR not in grid.columns:
        raise Invalid(
            "no_year_column",
            f"No column holds years, and no header does. Name the column with time=COLUMN; they are: "
            f"{listing(grid.columns, 30)}. For a table of one year, add it, as in set=year:2020",
        )


def _drop_row_numbers(grid: Grid) -> None:
    """R and pandas write them under an empty header."""
    column = grid.columns.get("column_1")
    counts = column is not None and len(column.distinct) == len(grid.lines) and column[0] in ("0", "1")
    if (
        column
        and counts
        and all(map(str.isdigit, column.distinct))
        and YEAR in map(vocabulary.standard_name, grid.columns)
    ):
        grid.drop("column_1")


def _standard_names(grid: Grid, final: set[str]) -> None:
    plain, new_names = {name: folded(name) for name in grid.columns if name not in final}, {}
    for standard in STANDARD_COLUMNS:
        spellings = SPELLINGS.get(standard, (standard,))
        matches = [name for spelling in spellings for name in plain if plain[name] == spelling]
        if matches and standard not in grid.columns:
            new_names[matches[0]] = standard
    first = grid.columns.get("column_1")
    if (
        first
        and YEAR not in (*grid.columns, *new_names.values())
        and all(map(vocabulary.year_in_header, first.distinct))
    ):
        new_names["column_1"] = YEAR
    grid.rename(new_names)
    # SDMX has one measure; its other numbers, such as a unit's multiplier, describe it.
    grid.measures += [new for old, new in new_names.items() if plain[old] == "obs value"]


def _set_flags_aside(grid: Grid, stated: Sequence[str]) -> None:
    for name in [name for name in grid.columns if folded(name) in vocabulary.FLAG_COLUMNS and name not in stated]:
        column, normal = grid.columns[name], vocabulary.FLAG_COLUMNS[folded(name)]
        if (flagged := column.rows_with([text not in ("", normal) for text in column.distinct])).any():
            message = (
                f"{name}: a publisher's flag was set aside in {counted(int(flagged.sum()), 'cell')} "
                f"(rows {listing(grid.lines[flagged])}). To keep the flags, add labels={name}"
            )
            grid.decide("publisher_flags", message, warn=True)
        grid.drop(name)


def _filter(grid: Grid, pairs: Sequence[str]) -> None:
    wanted: dict[str, set[str]] = {}
    for pair in pairs:
        name, value = split_pair(pair, "where", [*grid.columns, *grid.reading.renamed])
        column = grid.column(name := named(grid, name), "where")
        value = (
            value if value in column.distinct else standard_labels(name, [cleaned(value)], grid.reading.spellings)[0]
        )
        if value not in column.distinct:
            raise Invalid("no_rows", f"No row has {name} = {value!r}. Its values: {listing(column.distinct)}.")
        wanted.setdefault(name, set()).add(value)
    keep = np.ones(len(grid.lines), dtype=bool)
    for name, values in wanted.items():
        keep &= grid.columns[name].rows_with([text in values for text in grid.columns[name].distinct])
    grid.keep(keep, "where")
    if not len(grid.lines):
        raise Invalid("no_rows", "No row is left. Check that the file has figures, and that `where` keeps some.")
