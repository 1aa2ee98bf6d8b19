"""Load the example series, and fit every model's example."""

import logging
from collections.abc import Iterable, Mapping
from importlib.resources import files
from typing import Any
from uuid import NAMESPACE_URL, UUID, uuid5

from cohortcast.backtesting.computation import trial_count
from cohortcast.core.errors import NotFound, Refusal
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.runs.requests import RUN_REQUESTS
from cohortcast.server import runtime
from cohortcast.server.settings import Settings
from cohortcast.server.store.database import Database
from cohortcast.server.store.failures import AWAY, cause_of
from cohortcast.server.store.tasks import RESULT, Task
from cohortcast.server.workflows import backtests, runs, series
from cohortcast.server.workflows.execution import execute
from cohortcast.server.workflows.publishing import allocations, editions
from cohortcast.server.workflows.table_queries import TableQuery
from cohortcast_examples import DESCRIPTIONS
from cohortcast_schemas import AllocationRequest, BacktestRequest, PublicationRequest
from cohortcast_schemas.series import Description, ReadingOptions

log = logging.getLogger(__name__)

USER = "demo"
SETTINGS = Settings.model_construct()  # the defaults, whatever limits the operator has set
BACKTEST = {
    "series": "example-towns",
    "horizon": 3,
    "candidates": [{"model": name} for name in ("municipal_pooled", "municipal_ar2", "constant")],
}
# The examples of Swagger UI name the runs of these.
NAMED_MODELS = ("municipal_pooled", "municipal_ar2", "municipal_cohort")
COMPILED_MODELS = ("arima", "headship")  # their examples need the ARIMA code, which may have to be compiled first
POLL_SECONDS = 0.2  # Chosen: about as long as an example takes to fit
SPARE_SERIES = "example-spare"
SPARE_ROWS = b"year,population\n2022,1490\n2023,1500\n"


def run_id(label: str) -> UUID:
    """Give an id that is the same in every demo, so that the documented examples can name their runs."""
    return uuid5(NAMESPACE_URL, f"cohortcast:demo:{label}")


PUBLICATION = "example-projections"
EDITION = {"run": str(run_id("municipal_pooled")), "status": "preliminary", "note": "Simulated towns."}
ALLOCATION = {"year": 2025, "pool": "1000000.00", "rules": {"base_amount": "5000.00", "cap": {"amount": "200000.00"}}}
SPARE_ALLOCATION = {"year": 2025, "pool": "100.00"}  # for trying DELETE

PUBLICATION_BY_AGE = "example-projections-by-age"
EDITION_BY_AGE = {"run": str(run_id("municipal_cohort")), "status": "preliminary", "note": "Simulated towns, by age."}
SCHOOL_AID = {
    "year": 2027,
    "pool": "1000000.00",
    "rules": {"age_weights": [{"first": 5, "last": 14, "weight": "1"}, {"first": 15, "last": 19, "weight": "1.2"}]},
}


def load(database: Database, models: Iterable[str] = CATALOGUE) -> None:
    """Add what is missing of the demo, with the examples of these models fitted. Change nothing that is there."""
    for name, description in DESCRIPTIONS.items():
        content = files("cohortcast_examples").joinpath(f"{name}.csv").read_bytes()
        _ensure_series(database, f"example-{name}", content, description)
    _ensure_series(database, SPARE_SERIES, SPARE_ROWS, {"source": "Made up, for trying DELETE."})

    for model in models:
        _finish(database, _run(database, model, model))
    runs.cancel(database, "run", _run(database, "cancelled", "constant"))
    _ensure_publication(
        database, PUBLICATION, EDITION, {"allocation": ALLOCATION, "spare allocation": SPARE_ALLOCATION}
    )
    _ensure_publication(database, PUBLICATION_BY_AGE, EDITION_BY_AGE, {})
    backtest = runs.find(database, "backtest", _backtest(database, "backtest"))
    _finish(database, backtest.id, trial_count(backtest.backtest_request))
    runs.cancel(database, "backtest", _backtest(database, "cancelled backtest"))


def queue_other_examples(database: Database) -> None:
    """Queue the examples that are not of `NAMED_MODELS`, until all have ended or the process stops.

    They go one at a time, so that they hold one worker at most, and a user's first run does not wait for the compiler.
    """
    quick_models = [model for model in CATALOGUE if model not in (*NAMED_MODELS, *COMPILED_MODELS)]
    for model in (*quick_models, *COMPILED_MODELS):
        try:
            queued = _run(database, model, model)
            while runs.is_unfinished(database, queued):
                if runtime.stopping.wait(POLL_SECONDS):
                    return
        except (Refusal, *AWAY) as error:
            log.warning("An example was left out", extra={"model": model, "cause": cause_of(error)})


def _ensure_publication(
    database: Database, name: str, edition: Mapping[str, Any], allocations_by_label: Mapping[str, Any]
) -> None:
    try:
        editions.describe(database, name, editions.LATEST)
    except NotFound:
        editions.publish(database, name, PublicationRequest.model_validate(edition), USER, lambda _: True)
        for label, body in allocations_by_label.items():
            allocation = AllocationRequest.model_validate(body)
            allocations.allocate(database, name, editions.LATEST, allocation, USER, TableQuery(), run_id(label))


def _finish(database: Database, run_id: UUID, trials: int = 0) -> None:
    """Carry a run's tasks out here, since no worker has started yet."""
    for part in (*range(1, trials + 1), RESULT):
        execute(database, SETTINGS, Task(run_id, part))


def _backtest(database: Database, label: str) -> UUID:
    return backtests.submit(database, SETTINGS, BacktestRequest.model_validate(BACKTEST), USER, run_id(label))


def _ensure_series(database: Database, name: str, content: bytes, description: dict[str, Any]) -> None:
    try:
        series.describe(database, name, None)
    except NotFound:
        described = Description(**description)
        series.upload(
            database, series.Submission(name, content, ReadingOptions(), described, USER, SETTINGS.file_limits)
        )


def _run(database: Database, label: str, model: str) -> UUID:
    request = {"model": model, "note": "An example, on simulated data.", **CATALOGUE[model].example}
    return runs.submit(database, SETTINGS, RUN_REQUESTS.validate_python(request), USER, run_id(label))
