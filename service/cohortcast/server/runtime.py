"""Set a process up: its log, its threads and its collector."""

import ctypes
import gc
import logging
import sys
import threading
from contextvars import ContextVar
from datetime import UTC, datetime

import orjson
from threadpoolctl import threadpool_limits

from cohortcast.server.settings import Settings

LARGE_WORK_SECONDS = 1  # after work that took this much processor time, memory is worth returning
stopping = threading.Event()  # set at SIGTERM, so that waiting clients get their answer first
request_id: ContextVar[str | None] = ContextVar("request_id", default=None)
STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "color_message"}


class JsonLines(logging.Formatter):
    """One line for each event, whatever its text holds."""

    def format(self, record: logging.LogRecord) -> str:
        event = {
            "time": datetime.fromtimestamp(record.created, UTC),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage().encode(errors="replace").decode(),
            "request_id": request_id.get(),
        }
        if record.name.startswith("cohortcast"):
            event |= {name: value for name, value in vars(record).items() if name not in STANDARD_FIELDS}
        if record.exc_info:
            event["traceback"] = self.formatException(record.exc_info).encode(errors="replace").decode()
        return orjson.dumps(event, default=str, option=orjson.OPT_UTC_Z).decode()


def use_one_thread_for_algebra() -> None:
    """The matrices are small: further threads only spin, and take a core from other runs and requests."""
    threadpool_limits(1, user_api="blas")


def return_memory() -> None:
    """glibc keeps what a large table used, which would be most of a gigabyte, until it is asked."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def prepare(settings: Settings) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonLines())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.logThreads = logging.logProcesses = logging.logMultiprocessing = False
    logging.captureWarnings(True)
    logging.getLogger("cohortcast").setLevel(settings.log_level.upper())
    logging.getLogger("procrastinate").setLevel(logging.ERROR)
    use_one_thread_for_algebra()
    gc.freeze()  # what the imports made lives to the end
