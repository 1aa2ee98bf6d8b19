"""Upload 4.6 million rows over HTTP, against pandas.read_csv on the same file; and refuse a gzip past the row limit."""

import gzip
import statistics
import time
from contextlib import contextmanager

import pandas as pd
import psutil

from benchmarks.report import show
from benchmarks.scale import peak_memory
from cohortcast.files.limits import Limits
from tests.support import postgres, serving
from tests.support.client import refused, yearly
from tests.support.shared import DATA

FILE = DATA / "tidy" / "ages_usa_1982_2022.csv.gz"
ROUNDS = 3


@contextmanager
def warm_service(database_url):
    with serving.as_command(database_url, workers=0) as api:
        api.upload("small", yearly([1, 2, 3]))
        yield api


def cpu_seconds(api):
    times = psutil.Process(api.process.pid).cpu_times()
    return times.user + times.system


def one_round(database_url):
    """Time the peer, and then an upload to a new service. CPU time is the service's own, without Postgres's."""
    began = time.perf_counter()
    cpu_began = time.process_time()
    rows = len(pd.read_csv(FILE))
    peer = time.perf_counter() - began
    peer_cpu = time.process_time() - cpu_began

    content = FILE.read_bytes()
    with warm_service(database_url) as api, peak_memory(api.process) as peak:
        began = time.perf_counter()
        cpu_began = cpu_seconds(api)
        assert api.upload("usa", content)["row_count"] == rows
        seconds = time.perf_counter() - began
        cpu = cpu_seconds(api) - cpu_began
    return {"read_csv": peer, "upload": seconds, "ratio": seconds / peer, "CPU ratio": cpu / peer_cpu, "MB": peak[0]}


def summary(name, rounds):
    medians = {column: statistics.median(each[column] for each in rounds) for column in rounds[0]}
    return {"database": name, **medians, "MB": max(each["MB"] for each in rounds)}


def on_postgres(server):
    with postgres.empty_schema(server) as url:
        return one_round(url)


def past_the_row_limit():
    row = b'01001,"Autauga County, AL",01,1982,female,0-4,1203\n'
    text = b"place,name,parent,year,sex,age,population\n" + row * (Limits().rows + 1)
    content = gzip.compress(text)
    with warm_service(None) as api, peak_memory(api.process) as peak:
        idle = psutil.Process(api.process.pid).memory_info().rss / 1e6
        refused(api.try_upload("large", content), "too_many_rows")
    return {"sent": len(content) / 1e6, "unpacked": len(text) / 1e6, "more memory": peak[0] - idle}


if __name__ == "__main__":
    with postgres.server() as server_url:
        results = [
            summary("SQLite", [one_round(None) for _ in range(ROUNDS)]),
            summary("Postgres", [on_postgres(server_url) for _ in range(ROUNDS)]),
        ]
    show(f"Seconds, medians of {ROUNDS}; and the highest peak of memory", results, 1)
    show("A gzip past the row limit, MB", [past_the_row_limit()], 1)
