"""What every request passes: an id, the limits on its rate and size, the metrics and the log."""

import logging
import re
import secrets
import time
from collections import Counter

from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from cohortcast.core.errors import Busy, Refusal, TooLarge
from cohortcast.server import runtime
from cohortcast.server.api.access import credentials_of
from cohortcast.server.api.metrics import Metrics
from cohortcast.server.api.problems import answer
from cohortcast.server.settings import Settings

log = logging.getLogger("cohortcast.requests")

REQUEST_ID = re.compile(r"[\w.-]{1,100}", re.ASCII)
LARGEST_JSON = 32 * 2**20
METHODS = ("GET", "POST", "PUT", "DELETE")


class Gate:
    def __init__(self, app: ASGIApp, settings: Settings, metrics: Metrics) -> None:
        self._app, self._settings, self._metrics = app, settings, metrics
        self._returned_at = time.process_time()
        self._minute, self._counts = 0, Counter[tuple[bool, str | None]]()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        request, began, status = Request(scope), time.perf_counter(), 0
        given = request.headers.get("x-request-id", "")
        own_id = given if REQUEST_ID.fullmatch(given) else secrets.token_hex(8)
        token = runtime.request_id.set(own_id)

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], (b"x-request-id", own_id.encode())]
            await send(message)

        try:
            self._count(request)
            await self._app(
                scope, receive if request.method == "GET" else self._limited(request, receive), send_with_id
            )
        except Exception as error:
            response = answer(request, error)
            if response.status_code == 500:
                log.exception("A request met a fault")
            if status:
                raise  # the answer has begun, and only a broken connection can say that it is not whole
            await response(scope, receive, send_with_id)
        finally:
            seconds, route = time.perf_counter() - began, getattr(scope.get("route"), "path", "other")
            self._metrics.observe(request.method if request.method in METHODS else "other", route, status, seconds)
            # Neither the query nor a header is logged: a client may have put a key there.
            fields = {
                "method": request.method,
                "path": scope["path"][:300],
                "status": status,
                "seconds": round(seconds, 4),
            }
            log.info("request", extra=fields | {"caller": scope.get("state", {}).get("caller")})
            runtime.request_id.reset(token)
        if (
            seconds > runtime.LARGE_WORK_SECONDS
            and time.process_time() - self._returned_at > runtime.LARGE_WORK_SECONDS
        ):
            self._returned_at = time.process_time()
            await run_in_threadpool(runtime.return_memory)
        return None

    def _count(self, request: Request) -> None:
        if request.scope["path"].startswith("/health/"):
            return
        minute, second = divmod(int(time.monotonic()), 60)
        if minute != self._minute:
            self._minute, self._counts = minute, Counter()
        try:
            key = credentials_of(request).key
        except Refusal:
            key = None
        reads = request.method == "GET"
        bucket = (reads, key[:100] if key else request.client and request.client.host)
        self._counts[bucket] += 1
        limit = self._settings.max_reads_per_minute if reads else self._settings.max_writes_per_minute
        if self._counts[bucket] > limit:
            message = f"That is over {limit:,} {'reads' if reads else 'writes'} in a minute. Wait as Retry-After says."
            raise Busy("rate_limited", message, retry_after=60 - second)

    def _limited(self, request: Request, receive: Receive) -> Receive:
        is_upload, received = request.scope["path"].startswith("/v1/series/"), 0
        limit = self._settings.max_upload_bytes if is_upload else LARGEST_JSON
        remedy = "Split it, or ask for a higher COHORTCAST_MAX_UPLOAD_BYTES." if is_upload else "Send less."
        too_large = TooLarge("upload_too_large", f"The body is over {limit:,} bytes. {remedy}")
        if (announced := request.headers.get("content-length", "")).isdecimal() and int(announced) > limit:
            raise too_large

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            if (received := received + len(message.get("body", b""))) > limit:
                raise HTTPException(413) from too_large  # FastAPI turns any other error in a body into a 400
            return message

        return counted
