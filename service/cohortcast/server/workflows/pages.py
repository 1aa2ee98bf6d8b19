"""Gather what the reports and the pages show."""

from collections.abc import Iterable
from contextlib import suppress
from uuid import UUID

from cohortcast.backtesting.scores import ScoreQuery
from cohortcast.core.errors import Invalid, NotFound, listing
from cohortcast.core.flags import MEANINGS
from cohortcast.core.tidy import FLAGS
from cohortcast.files.downloads import flattened
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.reports.pages import Printed, render
from cohortcast.server.store.database import Database
from cohortcast.server.store.publications import Choice
from cohortcast.server.store.runs import Kind
from cohortcast.server.workflows import backtests as lifecycle
from cohortcast.server.workflows import charts as charting
from cohortcast.server.workflows import results, runs, series
from cohortcast.server.workflows.charts import ChartKind, Wish
from cohortcast.server.workflows.keys import Credentials
from cohortcast.server.workflows.publishing import editions, reading
from cohortcast.server.workflows.table_queries import TableQuery
from cohortcast_schemas import PublishedPlace

MOST_LISTED = 50
INTERVALS = (
    "An 80% interval is meant to hold the outcome four times in five, if the future is like the past. "
    "It does not foresee a census correction or a change of boundaries."
)
SCORES = (
    "Each method was fitted to the years up to an origin, and scored on those that followed. A lower error is "
    "better. An interval can be trusted where its coverage is near what it promises."
)


def run_report(database: Database, run_id: UUID, query: TableQuery) -> bytes:
    with database.reading() as connection:
        subject = charting.run_subject(connection, run_id)
        tables = {name: subject.rows(connection, name, query) for name in subject.suiting(query)}
        charts = [charting.chart(connection, subject, Wish("fan", query=query))]
        further: tuple[ChartKind, ...] = ("pyramid",) if "population" in tables else ("ages", "parameters")
        for kind in further:
            with suppress(Invalid):
                charts.append(charting.chart(connection, subject, Wish(kind, query=query)))
    run = runs.view(subject.run)
    codes = (
        code for table in tables.values() if FLAGS in table for text in set(table[FLAGS]) for code in text.split("|")
    )
    return render(
        "report",
        title=charts[0].title,
        lead=f"{run.model}, fitted to {run.series} (version {run.version}) for {run.from_year}\u2013{run.to_year}.",
        job=run,
        charts=charts,
        guide=INTERVALS,
        flags=_meanings(sorted(codes)),
        tables=[
            Printed.of(", ".join(filter(None, _titled(*subject.name_and_unit(name)))), table)
            for name, table in tables.items()
        ],
        models=[CATALOGUE[run.model]],
        provenance=_provenance(database, "run", run_id),
    )


def _titled(name: str, unit: str) -> tuple[str, str]:
    return name, "" if unit in name else unit[:1].lower() + unit[1:]


def backtest_report(database: Database, backtest_id: UUID, query: TableQuery) -> bytes:
    chart, backtest = (
        charting.backtest_chart(database, backtest_id, query),
        lifecycle.view(runs.find(database, "backtest", backtest_id)),
    )
    tables = []
    for title, by in (("Scores", []), ("By steps ahead", ["horizon"]), ("By origin", ["origin"])):
        scores = lifecycle.scores(database, backtest_id, ScoreQuery(by=by), query).table
        shown = ["candidate", *by, "cells", "mae", "rmse", "mape", "bias", *(f"coverage_{n}" for n in backtest.levels)]
        tables.append(Printed.of(title, scores.only(shown)))
    return render(
        "report",
        title=f"Backtest on {backtest.series}",
        lead=f"Version {backtest.version}, from the origins {listing(backtest.origins, 20)}.",
        job=backtest,
        charts=[chart],
        guide=SCORES,
        flags={},
        tables=tables,
        models=[CATALOGUE[model] for model in dict.fromkeys(candidate.model for candidate in backtest.candidates)],
        provenance=_provenance(database, "backtest", backtest_id),
    )


def index(database: Database, search: str, *, with_drafts: bool) -> bytes:
    publications, total = editions.search(database, None, editions.LATEST, 0, 20 * MOST_LISTED)
    found: list[dict[str, str | None]] = []
    for edition in publications if search.strip() else ():
        found += reading.places_named(database, edition, search) if len(found) <= MOST_LISTED else []
    return render(
        "index",
        title="cohortcast",
        q=search,
        found=found,
        most=MOST_LISTED,
        publications=(publications[:MOST_LISTED], total),
        series=series.list_latest(database, 0, MOST_LISTED) if with_drafts else None,
        runs=runs.search(database, None, 0, MOST_LISTED) if with_drafts else None,
    )


def place(database: Database, credentials: Credentials, name: str, code: str, choice: Choice, root: str) -> bytes:
    found = PublishedPlace.model_validate_json(reading.look_up(database, credentials, name, code, choice)[1])
    pinned, has_certified = Choice(found.edition), False
    with suppress(NotFound):
        has_certified = bool(editions.describe(database, name, Choice(status="certified")))
    edition = editions.describe(database, name, pinned)
    query = TableQuery({reading.place_key(database, edition): [code]})
    return render(
        "place",
        title=found.name or found.place,
        root=root,
        place=found,
        edition=edition,
        has_certified=has_certified,
        chart=charting.edition_chart(database, name, pinned, Wish("fan", edition.tables[0], query)),
        guide=INTERVALS,
        flags=_meanings(code for code in found.flags if code != "overridden"),
    )


def _meanings(codes: Iterable[str]) -> dict[str, str]:
    return {code: MEANINGS[code].replace("`", "") for code in codes if code in MEANINGS}


def _provenance(database: Database, kind: Kind, run_id: UUID) -> list[tuple[str, str]]:
    return list(flattened(results.provenance(database, kind, run_id).model_dump(mode="json")))
