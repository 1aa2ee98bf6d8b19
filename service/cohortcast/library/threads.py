"""Hold linear algebra to one thread while the library computes, and restore the user's setting afterwards.

The server computes on one thread, and the last digits of a product can depend on the number. The matrices are also
too small to gain from more.
"""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


def one_thread() -> AbstractContextManager[Any]:
    """Give a context within which BLAS uses one thread."""
    limit: AbstractContextManager[Any] = _controller().limit(limits=1, user_api="blas")
    return limit


@cache
def _controller() -> Any:
    """Find the loaded libraries, once, since that takes longer than a small fit."""
    return ThreadpoolController()
