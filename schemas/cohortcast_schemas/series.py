"""Series: what is uploaded, and how a version is described."""

from datetime import date, datetime
from typing import Literal
from uuid import UUID

from pydantic import Field, field_validator

from cohortcast_schemas.common import Answer, Cell, Notice, Page, Request, Text
from cohortcast_schemas.quantities import Quantity


class RowsUpload(Request):
    """A tidy table as JSON."""

    rows: list[dict[str, Cell]]


class ReadingOptions(Request):
    """How to read a file, where detection would not do."""

    rename: list[Text] = []
    """`old:new`. The other parameters use the new names."""
    time: Text | None = None
    """The column that holds the year."""
    keys: list[Text] = []
    """The columns that tell one row of a year from another. `A+B` joins two into `place`."""
    labels: list[Text] = []
    """Text columns that only describe a key."""
    values: list[Text] = []
    """The columns of numbers."""
    recode: list[Text] = []
    """`column:old:new` respells a value, as in `sex:1:male`. An empty `new` makes a figure missing."""
    where: list[Text] = []
    """`column:value` keeps the rows that match; several values of one column are alternatives."""
    where_not: list[Text] = []
    """`column:value` leaves out the rows that match."""
    drop: list[Text] = []
    """Columns to leave out."""
    set: list[Text] = []
    """`column:value` adds a constant column."""
    totals: list[Text] = []
    """`key:value` marks a total that detection would miss; `none` says that there are no totals."""
    quantity: list[Text] = []
    """`column:kind` or `column:kind:scale` says what a value column measures, as in `value:rate:1000`."""
    sheet: Text | None = None
    """A workbook's sheet, or `*` for all that are named for years; in a zip archive, the file."""
    range: Text | None = None
    """The table's cells, from its header on, as in `A4:K90`; or its lines, as in `4:90`."""
    encoding: Text | None = None
    """Such as `cp1250`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark; the other of the two then separates thousands."""


class Description(Request):
    """What the numbers are, and where they come from."""

    unit: Text | None = None
    reference_date: str | None = Field(None, pattern=r"^[0-9]{2}-[0-9]{2}$")
    """The day of the year to which the figures refer, as `MM-DD`."""
    open_age: int | None = Field(None, ge=0, le=150)
    """The age whose row stands for that age and over."""
    period_years: int | None = Field(None, ge=1, le=100)
    """How many years each row's events were counted over, as 5 for the migrants of 2025-2030."""
    source: Text | None = None
    note: Text | None = None

    @field_validator("reference_date")
    @classmethod
    def _is_a_day(cls, value: str | None) -> str | None:
        """Refuse a day that no year has. 2000 was a leap year, so 02-29 passes."""
        if value is not None:
            date.fromisoformat(f"2000-{value}")
        return value


class Reading(Answer):
    """How an upload was understood."""

    format: str
    compression: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str = "."
    sheet: str | None = None
    header_row: int | None = None
    titles: list[str] = []
    """The text above the table."""
    across: list[str] = []
    """What ran across the columns: `year`, `sex` or `age`."""
    renamed: dict[str, str] = {}
    spellings: dict[str, dict[str, str]] = {}
    """By key, the standard label that each of the file's own became. Filters and additions are read by them too."""
    withheld_under: dict[str, int] = {}
    """By value column, the bound under which the file says that it withholds counts."""
    reference_date: str | None = None
    """The day of the year on which all the file's dates fall, as `MM-DD`."""
    period_years: int | None = None
    """How many years each of the file's periods lasts."""
    inferred: list[str] = []
    """Those of the series' `reference_date` and `period_years` that came from a file, since nobody stated them."""
    columns_left_out: list[str] = []
    rows_read: int = 0
    rows_left_out: dict[str, int] = {}
    """Counts, by reason."""
    decisions: list[Notice] = []
    """What was detected rather than stated."""


class Changes(Answer):
    """What added observations did to the version before."""

    based_on: int
    rows_added: int
    rows_corrected: int


class Lineage(Answer):
    """The run whose result a version is."""

    run: UUID
    table: str
    result_hash: str


class SeriesVersion(Answer):
    name: str
    version: int | None
    """Null in a dry run that would make a new version."""
    content_hash: str
    """Of the tidy table: the same for any order of rows or columns, and any file format."""
    keys: list[str]
    labels: list[str]
    values: list[str]
    quantities: dict[str, Quantity] = {}
    """What each value column measures."""
    first_year: int
    last_year: int
    step: int
    row_count: int
    key_count: int
    totals: dict[str, list[str]]
    """By key, the values that sum other rows. Runs leave them out, except those of `sex`."""
    unit: str | None
    reference_date: str | None
    open_age: int | None
    period_years: int | None = None
    source: str | None
    note: str | None
    models: list[str]
    """The models that can take this series."""
    reading: Reading
    changes: Changes | None
    lineage: Lineage | None = None
    warnings: list[Notice]
    created_at: datetime
    created_by: str


class SeriesPage(Page):
    rows: list[SeriesVersion]
