"""Take the bytes of an upload, however they were sent."""

from typing import Annotated, Any

from fastapi import Depends, Request
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser

from cohortcast.core.errors import Invalid
from cohortcast.server.api.context import example


async def _content(request: Request) -> bytes:
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        return await request.body()
    remedy = "Send one part, named file, as in curl -F file=@towns.csv; other settings go in the query."
    try:
        form = await MultiPartParser(request.headers, request.stream()).parse()
    except (MultiPartException, ValueError) as error:
        raise Invalid("malformed_body", f"The multipart body cannot be read ({error}). {remedy}") from None
    try:
        if [name for name, _ in form.multi_items()] != ["file"]:
            raise Invalid("malformed_body", f"The form has other parts than the file. {remedy}")
        part = form["file"]
        return await part.read() if isinstance(part, UploadFile) else part.encode()
    finally:
        await form.close()


Content = Annotated[bytes, Depends(_content)]


def documented_body(rows: list[dict[str, object]]) -> dict[str, Any]:
    """The body is read by hand, so OpenAPI has to be told about it."""
    lines = [rows[0], *(row.values() for row in rows)]
    as_csv = "".join(",".join(map(str, line)) + "\n" for line in lines)
    form = {"type": "object", "required": ["file"], "properties": {"file": {"type": "string", "format": "binary"}}}
    content = {
        "text/csv": {"schema": {"type": "string"}, "examples": example(as_csv)},
        "application/json": {
            "schema": {"anyOf": [{"$ref": f"#/components/schemas/{name}"} for name in ("RowsUpload", "RunInput")]},
            "examples": example({"rows": rows}),
        },
        "multipart/form-data": {"schema": form},
    }
    return {"requestBody": {"required": True, "content": content}}
