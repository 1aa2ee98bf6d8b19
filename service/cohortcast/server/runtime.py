"""Sets a process up, and holds what its log and its links need to know of the present request."""

import ctypes
import gc
import logging
import sys
import threading
from contextvars import ContextVar
from datetime import UTC, datetime

import orjson
import pyarrow as pa
from threadpoolctl import threadpool_limits

from cohortcast.server.settings import Settings

LARGE_WORK_SECONDS = 1  # Chosen: after work that took this much processor time, memory is worth returning

# The attributes of a log record that did not come from `extra`. uvicorn adds `color_message`.
STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "color_message"}

# This is set at SIGTERM, so that waiting clients get their answer before the process ends.
stopping = threading.Event()
request_id: ContextVar[str | None] = ContextVar("request_id", default=None)
root_path: ContextVar[str] = ContextVar("root_path", default="")


def link(path: str) -> str:
    """Put a route's path under the prefix that the present request is served at."""
    return root_path.get() + path


class JsonLines(logging.Formatter):
    """Writes each event as one line of JSON, whatever its text holds."""

    def format(self, record: logging.LogRecord) -> str:
        """Format an event. Only this package's own loggers have their `extra` fields written."""
        event = {
            "time": datetime.fromtimestamp(record.created, UTC),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": _encodable(record.getMessage()),
            "request_id": request_id.get(),
        }
        if record.name.startswith("cohortcast"):
            for name, value in vars(record).items():
                if name not in STANDARD_FIELDS:
                    event[name] = value
        if record.exc_info:
            event["traceback"] = _encodable(self.formatException(record.exc_info))
        return orjson.dumps(event, default=str, option=orjson.OPT_UTC_Z).decode()


def _encodable(text: str) -> str:
    """Replace lone surrogates, which UTF-8 cannot carry."""
    return text.encode(errors="replace").decode()


def use_one_thread_for_algebra() -> None:
    """Keep BLAS to one thread. The matrices are small, so more would only spin, and take cores from other work."""
    threadpool_limits(1, user_api="blas")


def return_memory() -> None:
    """Give back what large work left. Unasked, Arrow and glibc keep what a table used: most of a gigabyte."""
    gc.collect()  # a cycle, as through a caught error, may hold a whole series, and counts as only a few objects
    pa.default_memory_pool().release_unused()
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    if trim is not None:
        trim(0)


def prepare(settings: Settings) -> None:
    """Set up a process that serves or computes. Call this once, after its imports."""
    _configure_log(settings.log_level)
    use_one_thread_for_algebra()
    gc.freeze()  # what the imports made lives to the end, so the collector need not look at it again


def _configure_log(level: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonLines())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    # No line shows these, and finding them out takes time at every request.
    logging.logThreads = False
    logging.logProcesses = False
    logging.logMultiprocessing = False
    logging.captureWarnings(True)
    logging.getLogger("cohortcast").setLevel(level.upper())
    logging.getLogger("procrastinate").setLevel(logging.ERROR)
