"""Turn an upload into a checked, sorted, tidy table."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from cohortcast.core.errors import MAX_FAULTS, Invalid, counted, listing
from cohortcast.core.spellings import Spellings
from cohortcast.core.tidy import YEAR, Table, row_order, texts
from cohortcast.files.formats.detection import decode_grid
from cohortcast.files.grid import Grid
from cohortcast.files.layout.wide_tables import report_moments
from cohortcast.files.limits import Limits
from cohortcast.files.meaning.column_names import tidy_layout
from cohortcast.files.meaning.numbers import SHEET_ERROR, SHEET_ERROR_MEANING
from cohortcast.files.meaning.roles import assign_roles, roles_like
from cohortcast.files.meaning.scales import report_units
from cohortcast.files.meaning.totals import unfound_totals
from cohortcast.files.meaning.vocabulary import is_total, moment
from cohortcast_schemas import Fault, Notice, Reading
from cohortcast_schemas.series import ReadingOptions

LONGEST_KEY = 200


@dataclass(frozen=True)
class Upload:
    table: Table
    reading: Reading
    warnings: list[Notice]
    lines: NDArray[np.int64] | None = None  # where each row stood in the file
    added_keys: Mapping[str, set[str]] = field(default_factory=dict)  # in an addition: by key, the new values


def read_upload(
    content: bytes,
    options: ReadingOptions,
    limits: Limits,
    like: Table | None = None,
    spellings: Spellings | None = None,
) -> Upload:
    """Read a file. For rows that are added to a series, `like` is its table and `spellings` are its own."""
    grid = decode_grid(content, options, limits)
    grid.reading.spellings = {key: dict(labels) for key, labels in (spellings or {}).items()}
    tidy_layout(grid, options, limits, like)
    _drop_grand_totals(grid)
    _keep_new_territory(grid)
    report_units(grid)
    roles = assign_roles(grid, options) if like is None else roles_like(grid, options, like)
    columns = {
        **{name: _keys(grid, name) for name in roles.keys},
        **{name: _labels(grid, name) for name in roles.labels},
        YEAR: _years(grid),
        **roles.values,
    }
    table = Table.of(columns, roles.keys, roles.labels)
    order = row_order(table)
    table, lines = table.take(order), grid.lines[order]
    kept = _without_repeats(table, lines, grid)
    table, lines = table.take(kept), lines[kept]
    doubts = unfound_totals(grid, table, options.totals, lines) if like is None else []
    return Upload(table, grid.reading, grid.warnings + doubts, lines)


def _drop_grand_totals(grid: Grid) -> None:
    """A row that sums all years belongs to none."""
    years, first = grid.columns[YEAR], next(iter(grid.columns.values()))
    yearless = years.rows_with([not text or is_total(text, of_places=False) for text in years.distinct])
    if yearless.any():
        rows = yearless & (years.filled | first.rows_with([is_total(text, of_places=False) for text in first.distinct]))
        if rows.any() and not rows.all():
            grid.decide(
                "total_rows", f"Rows {listing(grid.lines[rows])} are totals with no year, and were left out.", warn=True
            )
            grid.keep(~rows, "totals")


def _keep_new_territory(grid: Grid) -> None:
    """Where a border moved, the Human Mortality Database has 1914- for before and 1914+ for after."""
    years = grid.columns[YEAR]
    twice = [text[:-1] for text in years.distinct if text.endswith("+") and f"{text[:-1]}-" in years.distinct]
    if twice:
        grid.keep(years.rows_with([text.removesuffix("-") not in twice for text in years.distinct]), "old_territory")
        grid.columns[YEAR] = grid.columns[YEAR].mapped(lambda text: text.removesuffix("+"))
        grid.decide("territory_changed", f"In {listing(twice)}, the rows for the new territory were kept.", warn=True)


def _keys(grid: Grid, name: str) -> NDArray[np.object_]:
    column = grid.columns[name]
    wrong = column.rows_with([not 0 < len(text) <= LONGEST_KEY for text in column.distinct])
    if faults := grid.faults(name, wrong, f"a key needs 1 to {LONGEST_KEY} characters"):
        raise Invalid(
            "invalid_cells",
            f"In row {faults[0].row}, the key {name} is empty or too long. Fill it in, or remove the row; "
            f"if the column is no key, add labels={name}.",
            faults,
        )
    broken = column.rows_with([bool(SHEET_ERROR.fullmatch(text)) for text in column.distinct])
    if faults := grid.faults(name, broken, SHEET_ERROR_MEANING):
        message = f"In row {faults[0].row}, the key {name} is {SHEET_ERROR_MEANING}. Correct it, or remove the row."
        raise Invalid("invalid_cells", message, faults)
    widths = {len(text) for text in column.distinct}
    if (
        name == "place"
        and len(widths) > 1
        and min(widths) > 2
        and all(text.isdigit() and text[0] != "0" for text in column.distinct)
    ):
        message = "The codes differ in length, and none starts with 0. A spreadsheet may have dropped zeros."
        grid.decide("uneven_codes", message, warn=True)
    return column.distinct[column.codes]


def _labels(grid: Grid, name: str) -> NDArray[np.object_]:
    column = grid.columns[name]
    return texts(text or None for text in column.distinct)[column.codes]


def _years(grid: Grid) -> NDArray[np.int64]:
    column = grid.columns[YEAR]
    moments = {text: found for text in column.distinct if (found := moment(text))}
    years = np.array([moments[text].year if text in moments else 0 for text in column.distinct])
    if faults := grid.faults(YEAR, column.rows_with(years == 0), "not a year from 1 to 9999"):
        raise Invalid(
            "invalid_cells",
            f"In row {faults[0].row}, the year is {faults[0].value!r}. Write it as 2020 or 2020-01-01.",
            faults,
        )
    report_moments(grid, moments)
    if years.max() < 100:
        grid.decide("odd_years", f"The years run to {years.max()}. If they are codes, write real years.", warn=True)
    return years[column.codes]


def _without_repeats(table: Table, lines: NDArray[np.int64], grid: Grid) -> NDArray[np.bool_] | slice:
    """The rows to keep: not one that repeats another exactly. Two that disagree are refused."""
    later = np.flatnonzero((np.diff(table.key_numbers()) == 0) & (np.diff(table[YEAR]) == 0)) + 1
    if not len(later):
        return slice(None)
    copies = table.frame().duplicated().to_numpy()
    if len(clashes := later[~copies[later]]):
        faults = [
            Fault(
                row=int(lines[row]),
                column=YEAR,
                value=str(table[YEAR][row]),
                message=f"{table.describe_key(row)} has this year in row {lines[other]} too",
            )
            for clash in clashes[:MAX_FAULTS]
            for row, other in ((clash - 1, clash), (clash, clash - 1))
        ]
        first = clashes[0]
        raise Invalid(
            "duplicate_rows",
            f"Rows {lines[first - 1]} and {lines[first]} both give {table[YEAR][first]} for "
            f"{table.describe_key(first)}, and differ ({counted(len(clashes), 'such pair')} in all). Remove "
            "one, or name the columns that tell them apart with keys=.",
            faults,
        )
    grid.reading.rows_left_out["repeated"] = int(copies.sum())
    message = f"Left out, as exact copies of other rows: rows {listing(sorted(lines[copies]))}."
    grid.warnings.append(Notice(code="repeated_rows", message=message))
    return np.asarray(~copies)
