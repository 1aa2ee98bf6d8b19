"""Load a stored run's or backtest's inputs, and have the library compute it."""

import platform
from collections.abc import Callable
from functools import cache
from importlib.metadata import version

from cohortcast.backtesting.candidates import roles_of
from cohortcast.backtesting.computation import TrialForecast, compute_backtest, compute_trial
from cohortcast.core.data import Data
from cohortcast.models.base import Progress
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.runs.computation import Result, fit_run, forecast_run
from cohortcast.runs.fitted_run import gather
from cohortcast.server.store.database import Database
from cohortcast.server.store.runs import StoredRun
from cohortcast.server.workflows.sources import sources_of

LIBRARIES = ("numpy", "scipy", "pandas", "statsmodels", "numba")


@cache
def software() -> dict[str, str]:
    """Give the versions of everything that a figure depends on."""
    return {"python": platform.python_version(), **{name: version(name) for name in ("cohortcast", *LIBRARIES)}}


def compute(
    database: Database, run: StoredRun, progress: Progress, stored_trial: Callable[[int], TrialForecast] | None = None
) -> Result:
    """Compute a run or a backtest. A backtest's trials are fitted here, unless `stored_trial` gives them."""
    if run.kind == "backtest":
        return compute_backtest(run.backtest_request, _gathered(database, run), stored_trial)
    # The data get no name here, so that their memory is free for the forecast.
    fitted = fit_run(run.run_request, _gathered(database, run), progress)
    return forecast_run(run.run_request, fitted)


def compute_one_trial(database: Database, backtest: StoredRun, number: int, progress: Progress) -> TrialForecast:
    """Fit one candidate of a backtest at one origin."""
    return compute_trial(backtest.backtest_request, _gathered(database, backtest), number, progress)


def _gathered(database: Database, run: StoredRun) -> Data:
    """Load everything first, so that no connection is held during a fit."""
    if run.kind == "backtest":
        roles = roles_of(run.backtest_request.candidates)
    else:
        roles = CATALOGUE[run.run_request.model].roles
    with database.reading() as connection:
        return gather(run.request, sources_of(connection, run.inputs), roles)
