"""Revenue sharing: the look-up's speed (needs wrk), an allocation's cost, and the coverage of its intervals."""

import itertools
import re
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager

import httpx2
import pandas as pd
from fastapi import FastAPI

from benchmarks import places
from benchmarks.report import median_seconds, show
from tests.support import postgres, serving
from tests.support.shared import tidy

KEY = "a-key-for-this-benchmark-alone"
empty = FastAPI()


@empty.get("/plain")
def plain():
    return {}


@empty.get("/async")
async def asynchronous():
    return {}


def coverage(api, panel):
    """Per-capita amounts at the origins of the protocol for places, against those of the true populations."""
    rows = tidy(places.PANELS[panel])
    cells = []
    people = rows.pivot(index="place", columns="year", values="population")
    for origin in (rows.year.max() - back for back in places.YEARS_BACK):
        first = origin - places.HISTORY + 1
        complete = people[people.loc[:, first : origin + places.HORIZON].gt(0).all(axis=1)]
        history = rows[rows.place.isin(complete.index) & rows.year.between(first, origin)]
        api.publish(panel, api.fit("municipal_pooled", history))
        for year in range(origin + 1, origin + 1 + places.HORIZON):
            amounts = (
                api.allocate(panel, int(year), "1000000000.00")
                .set_index("place")
                .filter(regex="lower|upper")
                .astype(float)
            )
            cells.append(amounts.assign(actual=1e9 * complete[year] / complete[year].sum()))
    cells = pd.concat(cells)
    return {
        f"coverage_{n}": 100 * cells.actual.between(cells[f"lower_{n}"], cells[f"upper_{n}"]).mean() for n in (80, 95)
    }


def requests_per_second(address, paths):
    """The best of three runs of three seconds, on loopback."""
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as script:
        script.write(f"paths = {{{', '.join(map(repr, paths))}}}\nn = 0\n")
        script.write("request = function() n = n % #paths + 1; return wrk.format(nil, paths[n]) end\n")
        script.flush()
        command = ["wrk", "-t1", "-c8", "-d3s", "-s", script.name, "-H", f"Authorization: Bearer {KEY}", str(address)]
        outputs = [subprocess.run(command, capture_output=True, text=True, check=True).stdout for _ in range(3)]
    assert not any("Non-2xx" in output for output in outputs), outputs
    return max(float(re.search(r"Requests/sec:\s*(\S+)", output).group(1)) for output in outputs)


@contextmanager
def empty_service():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "uvicorn", "benchmarks.money:empty", "--port", str(port)]
    with tempfile.TemporaryFile() as log, subprocess.Popen(command, stdout=log, stderr=log) as process:
        try:
            with httpx2.Client(transport=httpx2.HTTPTransport(retries=8), trust_env=False) as client:
                client.get(f"http://127.0.0.1:{port}/plain")
            yield f"http://127.0.0.1:{port}"
        finally:
            process.terminate()


def speed():
    with empty_service() as address:
        peers = {name: requests_per_second(address, [f"/{name}"]) for name in ("plain", "async")}
    look_ups = []
    costs = []
    wisconsin = tidy(places.PANELS["Wisconsin"])
    with ExitStack() as stack:
        urls = {"SQLite": None}
        if postgres.binaries():
            urls["Postgres"] = stack.enter_context(postgres.empty_schema(stack.enter_context(postgres.server())))
        for database, url in urls.items():
            with serving.as_command(url, admin_key=KEY) as api:
                for copies in (1, 10):
                    name = f"times-{copies}"
                    rows = pd.concat(wisconsin.assign(place=wisconsin.place + str(n)) for n in range(copies))
                    api.upload(name, rows)
                    api.publish(name, api.run("municipal_pooled", name))
                    codes = rows.place[rows.year == 2019]
                    rate = requests_per_second(
                        api.base_url, [f"/v1/publications/{name}/places/{code}" for code in codes]
                    )
                    ratios = {f"of empty {kind}": rate / peer for kind, peer in peers.items()}
                    look_ups.append({"database": database, "places": len(codes), "requests a second": rate, **ratios})
                pools = itertools.count(750_000_000)
                rules = {"base_amount": "5000", "floor": "20000", "cap": "30000000"}
                run = median_seconds(lambda api=api: api.run("municipal_pooled", "times-1"))
                split = median_seconds(
                    lambda api=api, pools=pools, rules=rules: api.allocate("times-1", 2022, next(pools), rules)
                )
                costs.append({"database": database, "run": run, "allocation": split, "ratio": split / run})
    show("An empty FastAPI route, requests a second", [peers], 0)
    show("The look-up of one place, with its key", look_ups, 2)
    show("1,850 places over HTTP, seconds", costs, 2)


if __name__ == "__main__":
    speed()
    with serving.in_process() as client:
        show("Per-capita amounts", [{"panel": name, **coverage(client, name)} for name in ("Sweden", "California")], 1)
