"""Defines the parameters with which a client asks for a table or a list: filters, pages and formats."""

from dataclasses import replace
from typing import ClassVar, Literal, NamedTuple

from fastapi import Request
from pydantic import Field

from cohortcast.core.errors import Invalid
from cohortcast.core.tidy import STANDARD_KEYS, YEAR
from cohortcast.server.api.media_types import TABLE_TYPES, accepted
from cohortcast.server.workflows.table_queries import TableQuery
from cohortcast_schemas import common
from cohortcast_schemas.common import MAX_PAGE, Text, Year

USUAL_PAGE = 1000  # Chosen: the contract's default
WHOLE = 2**31 - 1  # the largest value of an integer column; as a limit, it stands for all rows


class Window(NamedTuple):
    """Says which rows to answer with."""

    offset: int
    limit: int


class Paging(common.Request):
    """Chooses a page of JSON, or a download of all rows."""

    limit: int = Field(USUAL_PAGE, ge=1, le=MAX_PAGE)
    offset: int = Field(0, ge=0, le=WHOLE - MAX_PAGE)
    """The rows to skip; `next` sets it."""
    format: Literal["json", "csv", "xlsx", "parquet"] | None = None
    """Any but `json` gives the whole table. The Accept header serves too."""

    def chosen_format(self, request: Request) -> str:
        """Return the format that the parameter names, or else the one that the Accept header prefers."""
        return self.format or accepted(request, TABLE_TYPES)

    def window(self, request: Request) -> Window:
        """Return the rows that are asked for, or refuse a download that asks for only some."""
        if self.chosen_format(request) == "json":
            return Window(offset=self.offset, limit=self.limit)
        if self.limit != USUAL_PAGE or self.offset != 0:
            raise Invalid("invalid_parameter", "A download is always whole. Remove limit and offset, or ask for JSON.")
        return Window(offset=0, limit=WHOLE)


class Filters(common.Request):
    """Keeps the rows whose columns have one of the listed values."""

    # The parameters that are named after the column that they filter.
    FILTERS: ClassVar[tuple[str, ...]] = (*STANDARD_KEYS, "parent", YEAR)

    place: list[Text] = []
    parent: list[Text] = []
    sex: list[Text] = []
    age: list[Text] = []
    position: list[Text] = []
    year: list[Year] = []
    where: list[Text] = []
    """`column:value`, for any other column of text."""

    @property
    def selection(self) -> TableQuery:
        """Make the query for all rows that pass the filters."""
        filters = {}
        for column in self.FILTERS:
            values = getattr(self, column)
            if values:
                filters[column] = values
        return TableQuery(filters, self.where)


class TableParameters(Filters, Paging):
    """Asks for a table's filtered rows, as a page or as a download."""

    across: Literal["year"] | None = None
    """In a download, a column for each year."""

    def query(self, request: Request) -> TableQuery:
        """Make the query for the rows that are asked for."""
        window = self.window(request)
        if window.limit == WHOLE:
            return replace(self.selection, offset=0, limit=None)
        if self.across:
            raise Invalid("invalid_parameter", "`across` is for downloads. Add format=csv, xlsx or parquet.")
        return replace(self.selection, offset=window.offset, limit=window.limit)
