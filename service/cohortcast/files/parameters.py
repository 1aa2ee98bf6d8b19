"""Apply the parameters with which a user renames, drops and adds the columns of an upload.

`rename` and `drop` may name a column that only reshaping makes, so each is applied in two rounds.
"""

from collections.abc import Mapping, Sequence

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.filters import split_pair
from cohortcast.core.tidy import YEAR
from cohortcast.files.columns import Column, cleaned
from cohortcast.files.grid import UNNAMED_PREFIX, Grid
from cohortcast.files.remedies import adding, as_query
from cohortcast.files.row_parameters import RowParameters
from cohortcast_schemas import Remedy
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


def columns_with_roles(grid: Grid, options: ReadingOptions) -> list[str]:
    """List the columns that `keys`, `labels` and `values` name."""
    return listed_columns(grid, [*options.keys, *options.labels, *options.values])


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
    """Apply `drop` to the file's own columns, and return those that must wait for reshaping or for a filter."""
    to_drop = listed_columns(grid, options.drop)
    filtered = RowParameters(options).columns(grid)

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
            without_it = Remedy(remove=["set"], add={"set": [other for other in pairs if other != pair]})
            message = f"set adds {name!r}, which the file has. Leave set={pair} out."
            raise Invalid("duplicate_column", message, remedies=[without_it])
        grid.columns[name] = Column.constant(cleaned(value), grid.row_count)


def refuse_repeated_headers(grid: Grid, options: ReadingOptions) -> None:
    """Refuse the columns that have an earlier one's header, unless a parameter has dealt with them."""
    with_role = columns_with_roles(grid, options)
    repeats = {name: header for name, header in grid.repeated_headers.items() if name in grid.columns}
    repeats = {name: header for name, header in repeats.items() if name not in with_role}
    if not repeats:
        return
    dropped = adding(drop=list(repeats))
    renamed = adding(
        rename=[f"{name}:{header} (column {name.removeprefix(UNNAMED_PREFIX)})" for name, header in repeats.items()]
    )
    raise Invalid(
        "duplicate_column",
        f"The header repeats {listing(dict.fromkeys(repeats.values()))}. To keep only the first of each, add "
        f"{as_query(dropped)}; or name the others, as in {as_query(renamed)}",
        remedies=[dropped, renamed],
    )
