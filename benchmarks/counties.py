"""All US counties by age and sex, 25 years ahead, over HTTP: time against the upload's, memory, and the look-up."""

import gzip
import sqlite3
import statistics
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from unittest import mock

import psutil

from benchmarks.report import show
from benchmarks.upload import FILE
from tests.support import postgres, serving
from tests.support.client import succeeded, yearly

HORIZON = 25
COUNTY = "01001"  # the first, which every sample has
LOOK_UP = f"/v1/publications/counties/places/{COUNTY}"
LOOK_UPS = 200
SECONDS_BETWEEN_LOOKS = 0.05


@dataclass
class Cost:
    """What the service spent on one step. Neither its time on the processor nor its memory counts Postgres's."""

    seconds: float = 0.0
    cpu_seconds: float = 0.0
    largest_mb: float = 0.0  # the peak of one process
    all_mb: float = 0.0  # the peak of their sum, which counts the shared libraries once for each

    def row(self):
        return {"s": self.seconds, "CPU s": self.cpu_seconds, "largest MB": self.largest_mb, "all MB": self.all_mb}


def processes(api):
    service = psutil.Process(api.process.pid)
    return [service, *service.children(recursive=True)]


def cpu_seconds(api):
    times = [process.cpu_times() for process in processes(api)]
    return sum(each.user + each.system + each.children_user + each.children_system for each in times)


@contextmanager
def measured(api):
    cost = Cost()
    done = threading.Event()

    def watch():
        while True:
            with suppress(psutil.NoSuchProcess):
                sizes = [process.memory_info().rss / 1e6 for process in processes(api)]
                cost.largest_mb = max(cost.largest_mb, *sizes)
                cost.all_mb = max(cost.all_mb, sum(sizes))
            if done.wait(SECONDS_BETWEEN_LOOKS):
                return

    threading.Thread(target=watch, daemon=True).start()
    cpu_began = cpu_seconds(api)
    began = time.perf_counter()
    try:
        yield cost
    finally:
        done.set()
    cost.seconds = time.perf_counter() - began
    cost.cpu_seconds = cpu_seconds(api) - cpu_began


def sample(every):
    """Give the file with one county in so many, so that each sample has nearly all the states."""
    if every == 1:
        return FILE.read_bytes()
    with gzip.open(FILE) as file:
        header, *lines = file
    codes = [line.partition(b",")[0] for line in lines]
    kept = set(sorted(set(codes))[::every])
    rows = [line for line, code in zip(lines, codes, strict=True) if code in kept]
    return gzip.compress(b"".join([header, *rows]), compresslevel=1)


def look_up_milliseconds(api):
    times = []
    for _ in range(LOOK_UPS):
        began = time.perf_counter()
        succeeded(api.get(LOOK_UP))
        times.append(time.perf_counter() - began)
    return 1e3 * statistics.median(times)


def look_up_queries(database_url):
    """Count the statements that SQLite itself sees, in a service in this process, once that has checked the run."""
    statements = []
    connect = sqlite3.dbapi2.connect

    def tracing_connect(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.set_trace_callback(statements.append)
        return connection

    with (
        mock.patch.object(sqlite3.dbapi2, "connect", tracing_connect),
        serving.in_process(database_url, computing=False) as api,
    ):
        succeeded(api.get(LOOK_UP))
        statements.clear()
        succeeded(api.get(LOOK_UP))
        return len(statements)


def further_requests(api, run):
    """Measure what else a user does with the run."""
    read = partial(api.get, run["links"]["forecast"])
    address = run["links"]["self"]
    cells = {"table": "population", "place": COUNTY}
    requests = {
        "a county, other horizon and level": partial(read, params={**cells, "horizon": 30, "levels": 50}),
        "a county's paths": partial(api.get, f"{address}/paths", params=cells),
        "a county's chart": partial(api.get, f"{address}/chart", params={"place": COUNTY}),
        "population as CSV": partial(read, params={"table": "population", "format": "csv"}),
        "population as Parquet": partial(read, params={"table": "population", "format": "parquet"}),
    }
    rows = []
    for name, request in requests.items():
        with measured(api) as cost:
            succeeded(request())
        rows.append({"step": name, **cost.row()})
    with measured(api) as cost:
        assert succeeded(api.post(f"{address}/replay")).json()["identical"]
    return [*rows, {"step": "replay", **cost.row()}]


def one_size(database, database_url, every, *, in_full=False):
    """Upload, run and publish on a new service with the default settings. A run's time includes its submission."""
    content = sample(every)
    with serving.as_command(database_url) as api:
        api.fit("drift", yearly([1, 2, 3]))  # so that no process is still starting
        with measured(api) as upload:
            api.upload("counties", content)
        with measured(api) as running:
            run = api.run("municipal_cohort", "counties", horizon=HORIZON)
        with measured(api) as publishing:
            api.publish("counties", run)
        places = len(api.table(run, year=run["to_year"] + 1))
        look_up = look_up_milliseconds(api)
        steps = {"upload": upload, "run": running, "publish": publishing}
        rows = [{"step": name, **cost.row()} for name, cost in steps.items()]
        if in_full:
            rows += further_requests(api, run)
    show(f"{places:,} counties on {database}", rows, 1)
    return {
        "database": database,
        "places": places,
        "run / upload": running.seconds / upload.seconds,
        "in CPU time": running.cpu_seconds / upload.cpu_seconds,
        "CPU ms a place": 1e3 * running.cpu_seconds / places,
        "largest MB": running.largest_mb,
        "all MB": running.all_mb,
        "look-up ms": look_up,
    }


def on_sqlite(every):
    with tempfile.TemporaryDirectory() as folder:
        url = f"sqlite:///{folder}/counties.db"
        return one_size("SQLite", url, every, in_full=every == 1) | {"queries": look_up_queries(url)}


def on_postgres():
    with postgres.server() as server_url, postgres.empty_schema(server_url) as url:
        return one_size("Postgres", url, every=1)


if __name__ == "__main__":
    show("The run and the look-up", [on_sqlite(4), on_sqlite(2), on_sqlite(1), on_postgres()], 1)
