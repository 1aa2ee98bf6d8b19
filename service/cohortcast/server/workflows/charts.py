"""Load a run, an edition or a backtest for the library to draw."""

from uuid import UUID

import sqlalchemy as sa

from cohortcast.backtesting.scores import ScoreQuery
from cohortcast.reports import chart_choice
from cohortcast.reports.chart_choice import ChartRequest, ChartSubject
from cohortcast.reports.drawing import Chart
from cohortcast.server.store import publications as publication_store
from cohortcast.server.store.database import Database
from cohortcast.server.store.publications import Choice
from cohortcast.server.store.runs import StoredRun
from cohortcast.server.workflows import backtests, runs
from cohortcast.server.workflows.publishing import editions
from cohortcast.server.workflows.sources import fitted_run
from cohortcast.server.workflows.table_queries import TableQuery, stored_rows


def run_subject(connection: sa.Connection, run: StoredRun) -> ChartSubject:
    """Offer a run that has succeeded for drawing."""
    fitted = fitted_run(connection, run)
    return ChartSubject(fitted, fitted.forecasts, f"{run.model} on {_series_of(run)}; run {run.id}")


def run_chart(database: Database, run_id: UUID, request: ChartRequest) -> Chart:
    """Draw a run."""
    with database.reading() as connection:
        run = runs.require_succeeded(connection, "run", run_id)
        return chart_choice.run_chart(run_subject(connection, run), request)


def edition_chart(database: Database, name: str, choice: Choice, request: ChartRequest) -> Chart:
    """Draw a run as an edition publishes it, with its overrides."""
    with database.reading() as connection:
        edition = editions.require(connection, name, choice)
        run = runs.require_succeeded(connection, "run", edition.run_id)
        table_ids = {table: publication_store.table_id(connection, edition, table) for table in run.tables["forecast"]}
        source = f"{run.model} on {_series_of(run)}; {name}, edition {edition.number}, {edition.status}"
        subject = ChartSubject(fitted_run(connection, run), stored_rows(connection, table_ids), source)
        return chart_choice.run_chart(subject, request)


def backtest_chart(database: Database, backtest_id: UUID, query: TableQuery) -> Chart:
    """Draw a backtest's scores."""
    scores = backtests.scores(database, backtest_id, ScoreQuery(by=["horizon"]), query).table
    backtest = runs.find(database, "backtest", backtest_id)
    source = f"{_series_of(backtest)}; backtest {backtest_id}"
    return chart_choice.backtest_chart(scores, backtest.backtest_request, source)


def _series_of(run: StoredRun) -> str:
    return f"{run.series.name}, version {run.series.version}"
