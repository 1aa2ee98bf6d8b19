"""`Idempotency-Key`: a POST that is sent again gets its first answer, and has no second effect."""

import hashlib
import re
from typing import Annotated, Any
from uuid import UUID, uuid4

from fastapi import Depends, Request, Response
from fastapi.concurrency import run_in_threadpool
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from cohortcast.core.errors import Invalid
from cohortcast.server.api.access import credentials_of
from cohortcast.server.store import idempotency as store
from cohortcast.server.store.database import Database
from cohortcast.server.workflows import keys

KEY = r"[ -~]{1,200}"
HEADER = {
    "name": "Idempotency-Key",
    "in": "header",
    "required": False,
    "description": "Any text of your own. For 24 hours, the same request with it gets the first answer again.",
    "schema": {"type": "string", "pattern": f"^{KEY}$"},
}


async def _new_id(request: Request) -> UUID:
    """Fixed before the work begins, so that a crash before the answer is kept still makes no second run."""
    return getattr(request.state, "new_id", None) or uuid4()


NewId = Annotated[UUID, Depends(_new_id)]


class Idempotency:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "POST" or (key := Request(scope).headers.get("idempotency-key")) is None:
            return await self._app(scope, receive, send)
        request = Request(scope, receive)
        database: Database = request.app.state.database
        needed = keys.Role.reader if scope["path"].startswith("/v1/publications/") else keys.Role.analyst
        caller = await run_in_threadpool(keys.authorize, database, credentials_of(request), needed)
        if not re.fullmatch(KEY, key):
            raise Invalid("invalid_request", "Idempotency-Key takes 1 to 200 ASCII characters. Send a UUID.")
        body, new_id = await request.body(), uuid4()
        earlier = await run_in_threadpool(_claim, database, caller, key, request, body, new_id)
        request.state.caller, request.state.new_id = caller, earlier.new_id
        if earlier.body is not None:
            headers = earlier.head["headers"] | {"idempotent-replayed": "true"}
            return await Response(earlier.body, earlier.head["status"], headers)(scope, receive, send)

        unread, messages = [{"type": "http.request", "body": body}], list[Message]()

        async def receive_again() -> Message:
            return unread.pop() if unread else await receive()

        async def hold_back(message: Message) -> None:
            messages.append(message)

        await self._app(scope, receive_again, hold_back)
        await run_in_threadpool(_settle, database, caller, key, messages, earlier.new_id == new_id)
        for message in messages:
            await send(message)
        return None


def _claim(database: Database, caller: str, key: str, request: Request, body: bytes, new_id: UUID) -> Any:
    # How long to wait, and the boundary that a client draws for a form, do not make it another request.
    query = sorted(item for item in request.query_params.multi_items() if item[0] != "wait")
    boundary = request.headers.get("content-type", "").partition("boundary=")[2].strip('"').encode()
    digest = hashlib.sha256(ascii([request.url.path, query]).encode())
    digest.update(body.replace(boundary, b"") if boundary else body)
    with database.writing() as connection:
        earlier = store.claim(connection, caller, key, digest.hexdigest(), new_id)
    if earlier.request_hash != digest.hexdigest():
        raise Invalid("idempotency_key_reused", "This Idempotency-Key came with another request. Send a new key.")
    return earlier


def _settle(database: Database, caller: str, key: str, messages: list[Message], is_first: bool) -> None:
    """A refusal of the first request frees the key. After a fault, or a repeat, the work may have been done."""
    start, *parts = messages
    if start["status"] >= (500 if is_first else 400):
        return
    head = {"status": start["status"], "headers": {n.decode(): v.decode("latin-1") for n, v in start["headers"]}}
    answer = {"head": head, "body": b"".join(part.get("body", b"") for part in parts)}
    with database.writing() as connection:
        store.settle(connection, caller, key, answer if start["status"] < 400 else None)
