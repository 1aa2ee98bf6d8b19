"""Gather what the reports and the pages show."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple
from uuid import UUID

from cohortcast.backtesting.scores import ScoreQuery
from cohortcast.core.errors import Invalid, NotFound, listing
from cohortcast.core.flags import MEANINGS
from cohortcast.core.forecast_tables import FORECAST, TableDescription
from cohortcast.core.tidy import FLAGS, Table
from cohortcast.files.downloads import flattened
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.reports import variants as variant_views
from cohortcast.reports.assumptions import assumptions_of
from cohortcast.reports.chart_choice import ChartKind, ChartRequest, ChartSubject, ShownRows, run_chart
from cohortcast.reports.drawing import Chart
from cohortcast.reports.pages import Printed, render
from cohortcast.server.store.database import Database
from cohortcast.server.store.publications import Choice
from cohortcast.server.store.runs import Kind, StoredRun
from cohortcast.server.workflows import backtests, charts, runs, series
from cohortcast.server.workflows.comparisons import Variant, variants_of
from cohortcast.server.workflows.provenance import provenance
from cohortcast.server.workflows.publishing import edition_tables, editions, look_up
from cohortcast.server.workflows.table_queries import TableQuery
from cohortcast_schemas import PublishedPlace

MOST_LISTED = 50  # Chosen: about a screenful of each list
MOST_SEARCHED = 1000  # Chosen: the publications in which the index looks for a place
MOST_ORIGINS_NAMED = 20  # Chosen: a line of text
INTERVALS = (
    "An 80% interval is meant to hold the outcome four times in five, if the future is like the past. "
    "It does not foresee a census correction or a change of boundaries."
)
SCORES = (
    "Each method was fitted to the years up to an origin, and scored on those that followed. A lower error is "
    "better. An interval can be trusted where its coverage is near what it promises."
)
SCORE_GROUPINGS: dict[str, list[str]] = {"Scores": [], "By steps ahead": ["horizon"], "By origin": ["origin"]}


class _VariantInWords(NamedTuple):
    label: str
    lead: str
    assumptions: list[str]


def run_report(database: Database, run_id: UUID, compared: Sequence[UUID], query: TableQuery) -> bytes:
    """Report a run on one page, beside any that it is compared with."""
    with database.reading() as connection:
        variants = variants_of(connection, run_id, compared)
        subject = charts.run_subject(variants)
        tables = {name: subject.rows_of(name, query) for name in subject.tables_that_suit(query)}
        drawn = _charts_for_report(subject, tables, query)
        printed = [_printed(subject, shown, query) for shown in tables.values()]
    main = variants[0]
    in_words = [_VariantInWords(each.label, _lead(each.stored), assumptions_of(each.fitted)) for each in variants]
    return render(
        "report",
        title=drawn[0].title,
        lead=_lead(main.stored),
        job=runs.view(main.stored),
        charts=drawn,
        guide=INTERVALS,
        assumptions=assumptions_of(main.fitted),
        variants=in_words if subject.others else [],
        warnings=_warnings_of(variants),
        flags=_meanings(_flags_in(shown.rows for shown in tables.values())),
        tables=printed,
        models=list(dict.fromkeys(variant.fitted.model for variant in variants)),
        provenance=_provenance_of_variants(database, variants),
    )


def backtest_report(database: Database, backtest_id: UUID, query: TableQuery) -> bytes:
    """Report a backtest on one page."""
    chart = charts.backtest_chart(database, backtest_id, query)
    backtest = backtests.view(runs.find(database, "backtest", backtest_id))
    measures = ["cells", "mae", "rmse", "mape", "bias", *(f"coverage_{level}" for level in backtest.levels)]
    tables = []
    for title, by in SCORE_GROUPINGS.items():
        scores = backtests.scores(database, backtest_id, ScoreQuery(by=by), query).table
        tables.append(Printed.of(title, scores.only(["candidate", *by, *measures])))
    models = dict.fromkeys(candidate.model for candidate in backtest.candidates)
    return render(
        "report",
        title=f"Backtest on {backtest.series}",
        lead=f"Version {backtest.version}, from the origins {listing(backtest.origins, MOST_ORIGINS_NAMED)}.",
        job=backtest,
        charts=[chart],
        guide=SCORES,
        assumptions=[],
        variants=[],
        warnings=[warning.message for warning in backtest.warnings],
        flags={},
        tables=tables,
        models=[CATALOGUE[model] for model in models],
        provenance=_provenance_lines(database, "backtest", backtest_id),
    )


def index(database: Database, search: str, *, with_drafts: bool) -> bytes:
    """List the publications, and the places that a search finds; `with_drafts`, the series and runs too."""
    publications, total = editions.search(database, None, editions.LATEST, 0, MOST_SEARCHED)
    found = []
    if search.strip():
        for edition in publications:
            found += edition_tables.places_named(database, edition, search)
            if len(found) > MOST_LISTED:
                break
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


def place(database: Database, name: str, code: str, choice: Choice, root: str) -> bytes:
    """Show one place of an edition. `root` leads from the page back to the index."""
    answer = look_up.look_up(database, name, code, choice)
    found = PublishedPlace.model_validate_json(answer)
    pinned = Choice(found.edition)
    edition = editions.describe(database, name, pinned)
    rows = TableQuery({edition_tables.place_key(database, edition): [code]})
    pyramid = None
    if found.projections[0].age_bands:
        pyramid = charts.edition_chart(database, name, pinned, ChartRequest("pyramid", "population", rows))
    return render(
        "place",
        title=found.name or found.place,
        root=root,
        place=found,
        edition=edition,
        has_certified=_has_certified_edition(database, name),
        chart=charts.edition_chart(database, name, pinned, ChartRequest("fan", edition.tables[0], rows)),
        pyramid=pyramid,
        guide=INTERVALS,
        flags=_meanings(flag for flag in found.flags if flag != "overridden"),
    )


def _lead(run: StoredRun) -> str:
    request = run.run_request
    years = f"{request.from_year}\u2013{request.to_year}"
    return f"{run.model}, fitted to {run.series.name} (version {run.series.version}) for {years}."


def _printed(subject: ChartSubject, shown: ShownRows, query: TableQuery) -> Printed:
    rows = shown.rows
    caption = _caption(subject.run.descriptions[shown.name]) + shown.places.note
    if not subject.others:
        return Printed.of(caption, rows)
    if FORECAST not in rows or not len(rows):
        return Printed.of(f"{caption}: {subject.label} alone", rows)
    return variant_views.printed(caption, rows, subject.label, subject.rows_of_others(shown, query))


def _warnings_of(variants: Sequence[Variant]) -> list[str]:
    """List each warning once. One that only some of the variants have begins with their labels."""
    labels_by_message: dict[str, list[str]] = {}
    for variant in variants:
        for message in dict.fromkeys(warning["message"] for warning in variant.stored.warnings):
            labels_by_message.setdefault(message, []).append(variant.label)
    return [
        message if len(labels) == len(variants) else f"{', '.join(labels)}: {message}"
        for message, labels in labels_by_message.items()
    ]


def _provenance_of_variants(database: Database, variants: Sequence[Variant]) -> list[tuple[str, str]]:
    main, *others = variants
    lines = _provenance_lines(database, "run", main.stored.id)
    for other in others:
        lines.append((other.label, f"run {other.stored.id}, result {other.stored.result_hash}"))
    return lines


def _charts_for_report(subject: ChartSubject, tables: Iterable[str], query: TableQuery) -> list[Chart]:
    """Draw the fan, and whichever further charts the run and the filters allow."""
    drawn = [run_chart(subject, ChartRequest("fan", rows=query))]
    further: tuple[ChartKind, ...] = ("ages", "parameters")
    if "population" in tables:
        further = ("pyramid",)
    for kind in further:
        with suppress(Invalid):
            drawn.append(run_chart(subject, ChartRequest(kind, rows=query)))
    return drawn


def _caption(described: TableDescription) -> str:
    if described.unit in described.title:
        return described.title
    return f"{described.title}, {described.unit[:1].lower()}{described.unit[1:]}"


def _has_certified_edition(database: Database, name: str) -> bool:
    try:
        editions.describe(database, name, Choice(status="certified"))
    except NotFound:
        return False
    return True


def _flags_in(tables: Iterable[Table]) -> list[str]:
    codes: set[str] = set()
    for table in tables:
        if FLAGS in table:
            codes.update(*(text.split("|") for text in set(table[FLAGS])))
    return sorted(codes)


def _meanings(codes: Iterable[str]) -> dict[str, str]:
    return {code: MEANINGS[code].replace("`", "") for code in codes if code in MEANINGS}


def _provenance_lines(database: Database, kind: Kind, run_id: UUID) -> list[tuple[str, str]]:
    return list(flattened(provenance(database, kind, run_id).model_dump(mode="json")))
