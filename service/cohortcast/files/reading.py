"""Turn an upload into a checked, sorted, tidy table."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cohortcast.core.open_groups import with_open_group_placed
from cohortcast.core.spellings import Spellings
from cohortcast.core.tidy import YEAR, Table, row_order
from cohortcast.files.formats.detection import decode_grid
from cohortcast.files.grid import Grid
from cohortcast.files.layout.tidy_layout import tidy_layout
from cohortcast.files.limits import Limits
from cohortcast.files.meaning.duplicates import rows_without_copies
from cohortcast.files.meaning.roles import Roles, assign_roles, roles_like
from cohortcast.files.meaning.scales import report_units
from cohortcast.files.meaning.text_columns import read_key, read_label
from cohortcast.files.meaning.totals import name_total_of_sexes, unmarked_totals
from cohortcast.files.meaning.year_column import drop_totals_of_all_years, keep_new_territory, read_years
from cohortcast_schemas import Notice, Reading
from cohortcast_schemas.series import ReadingOptions


@dataclass(frozen=True)
class Upload:
    """A file's tidy table, with how the file was understood."""

    table: Table
    reading: Reading
    warnings: list[Notice]
    lines: NDArray[np.int64] | None = None  # (rows,): where each row stood in the file
    added_keys: Mapping[str, set[str]] = field(default_factory=dict)  # in an addition: by key, the new values


def read_upload(
    content: bytes,
    options: ReadingOptions,
    limits: Limits,
    like: Table | None = None,
    spellings: Spellings | None = None,
) -> Upload:
    """Read a file of any known format and layout, or refuse it with the cause and a remedy.

    For rows that are added to a series, `like` is the series' table, whose columns keep their roles, and `spellings`
    are those that its sexes and ages were read with.
    """
    grid = decode_grid(content, options, limits)
    if spellings:
        grid.reading.spellings = {key: dict(labels) for key, labels in spellings.items()}

    tidy_layout(grid, options, limits, like)
    drop_totals_of_all_years(grid)
    keep_new_territory(grid)
    report_units(grid)

    roles = assign_roles(grid, options) if like is None else roles_like(grid, options, like)
    table = with_open_group_placed(_typed_table(grid, roles), grid.reading.spellings)
    if like is None:
        table = name_total_of_sexes(grid, table, options.totals)

    order = row_order(table)
    table = table.take(order)
    lines = grid.lines[order]

    kept = rows_without_copies(grid, table, lines, is_addition=like is not None)
    table = table.take(kept)
    lines = lines[kept]

    warnings = list(grid.warnings)
    if like is None:
        warnings += unmarked_totals(grid, table, options.totals, lines)
    return Upload(table=table, reading=grid.reading, warnings=warnings, lines=lines)


def _typed_table(grid: Grid, roles: Roles) -> Table:
    """Check the keys, labels and years, and set them beside the values. The rows are still in the file's order."""
    columns: dict[str, NDArray[Any]] = {}
    for name in roles.keys:
        columns[name] = read_key(grid, name)
    for name in roles.labels:
        columns[name] = read_label(grid, name)
    columns[YEAR] = read_years(grid)
    columns.update(roles.values)
    return Table.of(columns, roles.keys, roles.labels)
