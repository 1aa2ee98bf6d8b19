"""Refusals: each has a stable code, and a message with the cause and the remedy."""

from collections.abc import Iterable, Sequence
from itertools import islice

from cohortcast_schemas import Fault

MAX_FAULTS = 50


class Refusal(Exception):
    def __init__(self, code: str, detail: str, faults: Sequence[Fault] = ()) -> None:
        super().__init__(detail)
        self.code = code
        self.detail = detail
        self.faults = list(faults[:MAX_FAULTS])


class Invalid(Refusal):
    """The request or its data cannot be used as they stand."""


class NotFound(Refusal):
    """The thing named does not exist."""


class Conflict(Refusal):
    """The request is sound, but the state of things forbids it."""


class Stale(Refusal):
    """The thing has changed since the caller last saw it."""


class Unauthenticated(Refusal):
    """There is no valid key."""


class Forbidden(Refusal):
    """The caller may not do this."""


class TooLarge(Refusal):
    """The body is over a limit."""


class Busy(Refusal):
    """The caller should come back later."""

    def __init__(self, code: str, detail: str, retry_after: int) -> None:
        super().__init__(code, detail)
        self.retry_after = retry_after


class Unavailable(Refusal):
    """The database cannot be used."""


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, for a message."""
    shown = [str(item)[:80] for item in islice(items, most + 1)]
    return ", ".join(shown[:most]) + (" and more" if len(shown) > most else "") if shown else "none"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
