"""Answers with a table or a list: as a page of JSON, or as a file to download."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import orjson
from fastapi import Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel
from starlette.datastructures import URL

from cohortcast.core.tidy import Table
from cohortcast.files import downloads
from cohortcast.server.api.etags import etag, not_modified
from cohortcast.server.api.media_types import JSON_TYPE, TABLE_TYPES
from cohortcast.server.api.table_parameters import Paging, TableParameters
from cohortcast.server.workflows.table_queries import Slice


def table_answer(
    request: Request,
    asked: TableParameters,
    part: Slice,
    *,
    file_stem: str,
    origin: Callable[[], BaseModel],
    pinned: Mapping[str, object] | None = None,
    about: Mapping[str, object] | None = None,
    address: URL | None = None,
) -> Response:
    """Answer with the rows of a tidy table, in the format that is asked for.

    - `origin` says where the table comes from. It is called only for a file that has room for that.
    - `pinned` holds parameters, such as a version, that go into the answer and into the next page's address, so that
      no new version can come between two pages.
    - `about` holds fields that open the answer, in place of those.
    - `address` is where further pages are read, if not at the request's own address.
    """
    pinned = pinned or {}
    chosen_format = asked.chosen_format(request)
    pinned_address = (address or request.url).include_query_params(**pinned)
    envelope = dict(about or pinned)
    envelope.update(_envelope(pinned_address, asked, part.name, part.table.columns, part.row_count))

    # The tag covers all that the answer depends on, so a 304 needs no file to be written.
    identity = [chosen_format, asked.across, envelope, part.table.content_hash()]
    headers = {"ETag": etag(orjson.dumps(identity)), "Vary": "Accept"}
    if request.method == "GET":
        unchanged = not_modified(request, headers)
        if unchanged is not None:
            return unchanged

    if chosen_format == "json":
        body = orjson.dumps(envelope | {"rows": downloads.json_rows(part.table)})
        return Response(body, headers=headers, media_type=JSON_TYPE)

    def metadata() -> dict[str, Any]:
        source = {"table": part.name, "address": f"{pinned_address.path}?{pinned_address.query}"}
        return {**origin().model_dump(mode="json"), **source, **pinned}

    table = downloads.years_across(part.table) if asked.across else part.table
    return _download(chosen_format, table, part.name, file_stem, headers, metadata)


def list_answer(
    request: Request, asked: Paging, name: str, kind: type[BaseModel], rows: Sequence[BaseModel], total: int
) -> Any:
    """Answer with a list of resources of one `kind`. `total` counts those on all pages."""
    columns = list(kind.model_fields)
    chosen_format = asked.chosen_format(request)
    if chosen_format == "json":
        return _envelope(request.url, asked, name, columns, total) | {"rows": rows}
    table = downloads.records_table(columns, [row.model_dump(mode="json") for row in rows])
    return _download(chosen_format, table, name, "cohortcast", {}, lambda: {"address": request.url.path})


def attachment(file_name: str) -> dict[str, str]:
    """Make the headers of a download. `file_name` is not escaped: build it of series names, ids and table names."""
    return {"Content-Disposition": f'attachment; filename="{file_name}"', "X-Content-Type-Options": "nosniff"}


def _envelope(address: URL, asked: Paging, name: str, columns: list[str], total: int) -> dict[str, Any]:
    """Make the fields that every page has beside its rows."""
    next_offset = asked.offset + asked.limit
    next_page = None
    if next_offset < total:
        next_page = str(address.include_query_params(offset=next_offset))
    return {"table": name, "columns": columns, "row_count": total, "next": next_page}


def _download(
    chosen_format: str,
    table: Table,
    name: str,
    file_stem: str,
    headers: dict[str, str],
    metadata: Callable[[], Mapping[str, Any]],
) -> Response:
    """Answer with a whole table as a file. CSV is streamed, and has no room for the metadata."""
    headers = headers | attachment(f"{file_stem}-{name}.{chosen_format}")
    media_type = TABLE_TYPES[chosen_format]
    if chosen_format == "csv":
        return StreamingResponse(downloads.csv_chunks(table), headers=headers, media_type=media_type)
    if chosen_format == "xlsx":
        return Response(downloads.xlsx_file(table, name, metadata()), headers=headers, media_type=media_type)
    return Response(downloads.parquet_file(table, metadata()), headers=headers, media_type=media_type)
