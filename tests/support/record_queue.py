"""Record databases in which the installed release left work queued: `python -m tests.support.record_queue`.

The requests are cases of its record of figures, which must be made first.
"""

import sys
import tempfile

from tests.support import figures, postgres, release, serving

FINISHED = ["lee_carter-abridged", "pca_var-fitted"]
QUEUED = [
    "constant-default",
    "drift-net-migration",
    "arima-events",
    "births_arima-default",
    "municipal_ar2-control-series",
    "municipal_pooled-boundary-changes",
    "censal_ratio-default",
    "lee_carter-exposure-input",
    "lee_carter-per-1000",
    "brass-proportions",
    "pca_var-weights",
    "fertility_curve-fitted",
    "cohort_component-five-year-steps",
    "headship-series-a",
    "household_positions-lee-carter-classic",
    "headship-backtest",  # the oldest backtest: it is left with one fit done
    "lee_carter-backtest",
]


def leave_work(url, record):
    """The address of each queued case."""
    with serving.in_process(url) as api:
        player = figures.Player(api, record["series"], record["cases"])
        for case_id in FINISHED:
            player.answer(case_id)
    with serving.in_process(url, computing=False) as api:
        player.api = api
        answers = {case_id: player.submit(case_id, wait=0) for case_id in QUEUED}
        serving.compute_one_fit(api)
    assert {answer["status"] for answer in answers.values()} == {"queued"}
    return {case_id: answer["links"]["self"] for case_id, answer in answers.items()}


def main():
    folder = release.RELEASES / release.__version__
    if any(folder.glob("queued-*")):
        sys.exit(f"The queue of {folder.name} is recorded already. Raise the version first.")
    record = release.read(folder / "figures.json.gz")
    with tempfile.TemporaryDirectory() as scratch, postgres.own_server() as (server, _):
        for engine, url in (("sqlite", f"sqlite:///{scratch}/queued.db"), ("postgresql", server)):
            addresses = leave_work(url, record)
            release.write(folder / f"queued-{engine}.json.gz", {"addresses": addresses, "script": release.dump(url)})


if __name__ == "__main__":
    main()
