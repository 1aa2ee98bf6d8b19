"""Limits how often a caller may ask, and how large a body may be."""

import time
from collections import Counter

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.types import Message, Receive

from cohortcast.core.errors import Busy, Refusal, TooLarge
from cohortcast.server.api.access import credentials_of
from cohortcast.server.settings import Settings

LARGEST_JSON = 32 * 2**20  # Chosen: in bytes, for any body but an upload; far above any real request
LONGEST_KEY_KEPT = 100  # Chosen: keys are counted before they are checked, so a long one must not fill the memory
SECONDS_PER_MINUTE = 60


class RateLimit:
    """Counts each caller's reads and writes in this process, starting afresh at every minute."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._minute = 0
        self._reads: Counter[str | None] = Counter()
        self._writes: Counter[str | None] = Counter()

    def count(self, request: Request) -> None:
        """Count a request, and refuse it if its caller is over the limit. Health checks are free."""
        if request.scope["path"].startswith("/health/"):
            return
        minute, second = divmod(int(time.monotonic()), SECONDS_PER_MINUTE)
        if minute != self._minute:
            self._minute = minute
            self._reads.clear()
            self._writes.clear()

        if request.method == "GET":
            kind = "reads"
            counts = self._reads
            limit = self._settings.max_reads_per_minute
        else:
            kind = "writes"
            counts = self._writes
            limit = self._settings.max_writes_per_minute

        caller = _key_or_address(request)
        counts[caller] += 1
        if counts[caller] > limit:
            message = f"That is over {limit:,} {kind} in a minute. Wait as Retry-After says."
            raise Busy("rate_limited", message, retry_after=SECONDS_PER_MINUTE - second)


def _key_or_address(request: Request) -> str | None:
    """Tell callers apart by their key, or by their address if they send none that can be read."""
    try:
        key = credentials_of(request).key
    except Refusal:
        key = None
    if key:
        return key[:LONGEST_KEY_KEPT]
    client = request.client
    return None if client is None else client.host


def limit_body(request: Request, receive: Receive, settings: Settings) -> Receive:
    """Refuse a body that is announced as too large, and wrap `receive` so as to refuse one that turns out so."""
    if request.scope["path"].startswith("/v1/series/"):
        limit = settings.max_upload_bytes
        remedy = "Split it, or ask for a higher COHORTCAST_MAX_UPLOAD_BYTES."
    else:
        limit = LARGEST_JSON
        remedy = "Send less."
    too_large = TooLarge("upload_too_large", f"The body is over {limit:,} bytes. {remedy}")

    announced = request.headers.get("content-length", "")
    if announced.isdecimal() and int(announced) > limit:
        raise too_large

    received = 0

    async def receive_within_limit() -> Message:
        nonlocal received
        message = await receive()
        received += len(message.get("body", b""))
        if received > limit:
            raise HTTPException(413) from too_large  # FastAPI turns any other error in a body into a 400
        return message

    return receive_within_limit
