"""Ask for a table, and answer with it: filters, pages, formats and ETags."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal

import orjson
from fastapi import Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field
from starlette.datastructures import URL

from cohortcast.core.errors import Invalid
from cohortcast.core.tidy import STANDARD_KEYS, YEAR, Table
from cohortcast.files import downloads
from cohortcast.server.api.problems import documented
from cohortcast.server.workflows.table_queries import Slice, TableQuery
from cohortcast_schemas import TablePage, common
from cohortcast_schemas.common import MAX_PAGE, Text, Year

MEDIA_TYPES = {
    "json": "application/json",
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "parquet": "application/vnd.apache.parquet",
}
BINARY = {"schema": {"type": "string", "format": "binary"}}
DOWNLOADS: dict[int | str, dict[str, Any]] = {
    200: {
        "content": {
            "text/csv": {"schema": {"type": "string"}},
            MEDIA_TYPES["xlsx"]: BINARY,
            MEDIA_TYPES["parquet"]: BINARY,
        }
    }
}
NOT_MODIFIED: dict[int | str, dict[str, Any]] = {304: {"description": "The ETag in If-None-Match still holds."}}
TABLE_ROUTE: dict[str, Any] = {"response_model": TablePage, "responses": DOWNLOADS | NOT_MODIFIED | documented(404)}
WHOLE = 2**31 - 1

# Called only for a file that has room for it.
Origin = Callable[[], BaseModel]


class Paging(common.Request):
    limit: int = Field(1000, ge=1, le=MAX_PAGE)
    offset: int = Field(0, ge=0, le=WHOLE - MAX_PAGE)
    """The rows to skip; `next` sets it."""
    format: Literal["json", "csv", "xlsx", "parquet"] | None = None
    """Any but `json` gives the whole table. The Accept header serves too."""

    def chosen_format(self, request: Request) -> str:
        return self.format or accepted(request, MEDIA_TYPES)

    def window(self, request: Request) -> tuple[int, int]:
        """The offset and the limit."""
        if self.chosen_format(request) == "json":
            return self.offset, self.limit
        if (self.limit, self.offset) != (1000, 0):
            raise Invalid("invalid_parameter", "A download is always whole. Remove limit and offset, or ask for JSON.")
        return 0, WHOLE


class Filters(common.Request):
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
        return TableQuery({name: getattr(self, name) for name in self.FILTERS if getattr(self, name)}, self.where)


class TableParameters(Filters, Paging):
    across: Literal["year"] | None = None
    """In a download, a column for each year."""

    def query(self, request: Request) -> TableQuery:
        offset, limit = self.window(request)
        if limit != WHOLE and self.across:
            raise Invalid("invalid_parameter", "`across` is for downloads. Add format=csv, xlsx or parquet.")
        return replace(self.selection, offset=offset, limit=None if limit == WHOLE else limit)


def table_answer(
    request: Request,
    asked: TableParameters,
    part: Slice,
    file_stem: str,
    origin: Origin,
    pinned: Mapping[str, object] | None = None,
    about: Mapping[str, object] | None = None,
    address: URL | None = None,
) -> Response:
    """`pinned` goes into the answer and the next page's address, so that no new version comes between two pages."""
    chosen = asked.chosen_format(request)
    own = (address or request.url).include_query_params(**(pinned or {}))
    envelope = {**(about or pinned or {}), **_envelope(own, asked, part.name, part.table.columns, part.row_count)}
    content = [chosen, asked.across, envelope, part.table.content_hash()]
    headers = {"ETag": etag(orjson.dumps(content)), "Vary": "Accept"}
    if request.method == "GET" and (unchanged := not_modified(request, headers)):
        return unchanged
    if chosen == "json":
        body = orjson.dumps(envelope | {"rows": downloads.json_rows(part.table)})
        return Response(body, headers=headers, media_type="application/json")
    table = downloads.years_across(part.table) if asked.across else part.table
    described = {"table": part.name, "address": f"{own.path}?{own.query}", **(pinned or {})}
    return _download(chosen, table, part.name, file_stem, headers, lambda: origin().model_dump(mode="json") | described)


def list_answer(
    request: Request, asked: Paging, name: str, kind: type[BaseModel], rows: Sequence[BaseModel], total: int
) -> Any:
    columns, chosen = list(kind.model_fields), asked.chosen_format(request)
    if chosen == "json":
        return _envelope(request.url, asked, name, columns, total) | {"rows": rows}
    table = downloads.records_table(columns, [row.model_dump(mode="json") for row in rows])
    return _download(chosen, table, name, "cohortcast", {}, lambda: {"address": request.url.path})


def _download(
    chosen: str, table: Table, name: str, stem: str, headers: dict[str, str], about: Callable[[], Mapping[str, Any]]
) -> Response:
    headers = headers | attachment(f"{stem}-{name}.{chosen}")
    if chosen == "csv":
        return StreamingResponse(downloads.csv_chunks(table), headers=headers, media_type="text/csv")
    body = downloads.xlsx_file(table, name, about()) if chosen == "xlsx" else downloads.parquet_file(table, about())
    return Response(body, headers=headers, media_type=MEDIA_TYPES[chosen])


def tagged(request: Request, content: bytes, media_type: str, headers: Mapping[str, str] | None = None) -> Response:
    tag = {"ETag": etag(content)}
    return not_modified(request, tag) or Response(content, headers=tag | dict(headers or {}), media_type=media_type)


def tagged_json(request: Request, resource: BaseModel) -> Response:
    return tagged(request, resource.model_dump_json().encode(), "application/json")


def attachment(file_name: str) -> dict[str, str]:
    """`file_name` must be made of series names, ids and table names, which need no escaping."""
    return {"Content-Disposition": f'attachment; filename="{file_name}"', "X-Content-Type-Options": "nosniff"}


def etag(content: bytes) -> str:
    return f'"{hashlib.sha256(content).hexdigest()[:32]}"'


def not_modified(request: Request, headers: dict[str, str]) -> Response | None:
    known = {tag.strip().removeprefix("W/") for tag in request.headers.get("if-none-match", "").split(",")}
    return Response(status_code=304, headers=headers) if known & {headers["ETag"], "*"} else None


def _envelope(address: URL, asked: Paging, name: str, columns: list[str], total: int) -> dict[str, Any]:
    following = asked.offset + asked.limit
    next_page = str(address.include_query_params(offset=following)) if following < total else None
    return {"table": name, "columns": columns, "row_count": total, "next": next_page}


def accepted(request: Request, media_types: Mapping[str, str]) -> str:
    """The format that the client ranks highest; the first if it names none that there is."""
    formats, ranked = {media_type: name for name, media_type in media_types.items()}, []
    for offer in request.headers.get("accept", "").lower().split(","):
        media_type, *parameters = (part.strip() for part in offer.split(";"))
        weight = next((parameter[2:] for parameter in parameters if parameter.startswith("q=")), "1")
        if media_type in formats and weight.strip("0."):
            ranked.append((weight.rstrip("0").rstrip("."), formats[media_type]))
    return max(ranked, key=lambda offer: offer[0], default=("", next(iter(media_types))))[1]
