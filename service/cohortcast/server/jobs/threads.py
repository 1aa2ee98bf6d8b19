"""Runs a worker's loops side by side."""

import threading
from collections.abc import Callable, Iterable


def run_side_by_side(loops: Iterable[Callable[[], None]]) -> None:
    """Run each loop in a thread of its own, and return when all have ended."""
    threads = [threading.Thread(target=loop, daemon=True) for loop in loops]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
