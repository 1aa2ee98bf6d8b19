"""Splits a pool by an edition's whole persons, with bounds from putting draws of them through the same rules."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from cohortcast.core.errors import Invalid, counted, listing
from cohortcast.core.forecast_tables import FORECAST
from cohortcast.core.notices import bearing_on_money, notice
from cohortcast.core.paths import batches
from cohortcast.core.tidy import YEAR, Table, texts
from cohortcast.revenue.age_claims import AgeClaims
from cohortcast.revenue.allocation_warnings import (
    claim_notices,
    figure_notices,
    previous_amount_notices,
    rounding_notices,
    unpaid_notices,
)
from cohortcast.revenue.look_up import whole_persons
from cohortcast.revenue.overrides import EXAMPLE_CODES
from cohortcast.revenue.payment_unit import PaymentUnit
from cohortcast.revenue.published_places import NOT_BY_PLACE, PublishedPlaces
from cohortcast.revenue.rules import ExactSplit, Statute
from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.intervals import Bands
from cohortcast_schemas import AllocationRequest, Notice, Rules
from cohortcast_schemas.allocations import CENT

LABELS = ("name", "parent")
MOST_PEOPLE = 10**12  # Chosen: far beyond any real place
MOST_YEARS_LISTED = 30  # Chosen: every year of a usual edition
USUAL_DRAWS = 1000  # Chosen: enough for two tails. They are evenly spaced, which keeps the mirrored pairs together
LARGE_PANEL = 25_000  # Chosen: in places; their draws then take 200 MB
LARGE_PANEL_DRAWS = 250  # Chosen: 100,000 places then take no more
# Chosen: in bytes as stored. One state may be sent the list of a nation's 40,000 places, with names as their codes.
LARGEST_UNUSED_PREVIOUS = 2 * 2**20
CELLS_AT_ONCE = 2_000_000  # Chosen: keeps each temporary array of the split to 16 MB


@dataclass(frozen=True)
class SplitPool:
    """Holds an allocation's table, with a row for each place that has a figure in the year, and its warnings."""

    table: Table
    warnings: list[Notice]


@dataclass(frozen=True, kw_only=True)
class _Uncertainty:
    """Holds arrays (place,), and (level, place) for the bounds."""

    amounts: Bands  # in unrounded units
    chance_lower_bracket: Floats
    chance_higher_bracket: Floats


def split_pool(
    places: PublishedPlaces, request: AllocationRequest, run_warnings: Sequence[Notice], ages: AgeClaims | None
) -> SplitPool:
    """Allocate the pool, by `ages` if the rules weigh them. Repeat the `run_warnings` that bear on money."""
    _check_request(places, request)
    rows = places.table.take(places.table[YEAR] == request.year)
    people = _whole_people(rows, request.year)
    codes = rows[rows.keys[0]]
    labels = {label: rows.arrays.get(label, np.full(len(rows), None)) for label in LABELS}
    step = int(np.searchsorted(places.years, request.year))
    positions = places.overlay.grid.place_of_row[places.table[YEAR] == request.year]
    claims = None if ages is None else ages.exact(positions, step)
    statute, split = _split_or_advise(request, list(codes), list(labels["parent"]), people, claims)

    drawn_claims = None
    if ages is None:
        drawn_people = _drawn_people(places, positions, step)
    else:
        drawn_people, drawn_claims = ages.drawn(positions, step, _stride(places, len(positions)), MOST_PEOPLE)
    uncertainty = _uncertainty(drawn_people, drawn_claims, statute, people, split.units, request.levels)

    columns: dict[str, Any] = {
        "place": codes,
        **labels,
        "population": people,
        **({} if claims is None else {"claim": np.array(claims, dtype=float)}),
        "share": np.array(split.units, dtype=float) / max(sum(split.units), 1),
        "amount": texts(map(statute.unit.money, split.units)),
        **_bound_columns(uncertainty.amounts, split.units, statute.unit),
        "bound_by": texts(split.bound_by),
    }
    if request.rules.brackets:
        columns["bracket"] = statute.brackets(np.array(people)) + 1
        columns["chance_other_bracket"] = uncertainty.chance_lower_bracket + uncertainty.chance_higher_bracket
        columns["chance_lower_bracket"] = uncertainty.chance_lower_bracket
        columns["chance_higher_bracket"] = uncertainty.chance_higher_bracket
    table = Table.of(columns, keys=["place"], labels=LABELS)

    warnings = unpaid_notices(places, table, request.year) + previous_amount_notices(places, table, request)
    warnings += claim_notices(table, request.year)
    warnings += rounding_notices(table, np.array(split.is_rounded_to_nothing), statute.unit)
    if _lacks_intervals(rows):
        table = _without_uncertainty(table)
        warnings.append(notice("no_intervals", "The published figures lack intervals, so the amounts do."))
    return SplitPool(table=table, warnings=[*warnings, *bearing_on_money(run_warnings), *figure_notices(places)])


def _split_or_advise(
    request: AllocationRequest,
    codes: list[str],
    parents: list[str | None],
    people: list[int],
    by_age: list[Fraction] | None,
) -> tuple[Statute, ExactSplit]:
    """Split the pool. If the rules conflict only because of `round_to`, the refusal says so."""

    def split_under(rules: Rules) -> tuple[Statute, ExactSplit]:
        statute = Statute.of(rules, request.pool, codes, parents)
        return statute, statute.exact(people, by_age)

    try:
        return split_under(request.rules)
    except Invalid as refusal:
        if request.rules.round_to == CENT:
            raise
        try:
            split_under(request.rules.model_copy(update={"round_to": CENT}))
        except Invalid:
            raise refusal from None
        advice = (
            "Or leave out `round_to`, under which a floor rounds up and a cap down: to the cent, these rules all hold."
        )
        raise Invalid(refusal.code, f"{refusal.detail} {advice}") from None


def _check_request(places: PublishedPlaces, request: AllocationRequest) -> None:
    if request.year not in places.years:
        raise Invalid(
            "unknown_year",
            f"The edition has no figures for {request.year}. Choose from: {listing(places.years, MOST_YEARS_LISTED)}.",
        )
    _check_codes(request.rules, list(places.overlay.grid.row_of))


def _check_codes(rules: Rules, codes: Sequence[str]) -> None:
    unknown = sorted(set(rules.weights.places).difference(codes))
    if unknown:
        raise Invalid(
            "unknown_place", f"`weights` names places that the edition lacks: {listing(unknown)}. Remove them."
        )
    if rules.previous and set(rules.previous).isdisjoint(codes):
        raise Invalid(
            "unknown_place",
            f"`previous` names none of the places: {listing(codes, EXAMPLE_CODES)}. Codes keep their zeros.",
        )
    _check_unused_previous(rules, codes)


def _check_unused_previous(rules: Rules, codes: Sequence[str]) -> None:
    """Limit the one part of a request whose size neither the edition nor the contract bounds, since it is stored."""
    unused = set(rules.previous).difference(codes)
    as_stored = json.dumps({code: str(rules.previous[code]) for code in unused})
    if len(as_stored) > LARGEST_UNUSED_PREVIOUS:
        raise Invalid(
            "unknown_place",
            f"`previous` names {counted(len(unused), 'place')} that the edition lacks, which is too much to keep: "
            f"{listing(sorted(unused))}. Remove them; they change no amount.",
        )


def _whole_people(rows: Table, year: int) -> list[int]:
    people = []
    for figure in rows[FORECAST]:
        count = whole_persons(figure)
        if count is None or not 0 <= count < MOST_PEOPLE:
            raise Invalid(
                NOT_BY_PLACE,
                f"Some figures for {year} are missing, negative or absurd. Override them, or publish another run.",
            )
        people.append(count)
    return people


def _stride(places: PublishedPlaces, place_count: int) -> int:
    """Give the distance between those of the model's draws that are used."""
    return places.draw_count // (USUAL_DRAWS if place_count <= LARGE_PANEL else LARGE_PANEL_DRAWS)


def _drawn_people(places: PublishedPlaces, rows: Ints, step: int) -> Floats:
    """Draw whole persons (place, draw) for the places at these rows."""
    paths = places.paths(step + 1)
    stride = _stride(places, len(rows))
    people = np.empty((len(rows), places.draw_count // stride))
    for batch in batches(np.arange(len(rows))):
        figures = paths.draws(rows[batch])[:, step, ::stride]
        people[batch] = np.nan_to_num(np.floor(figures + 0.5)).clip(0, MOST_PEOPLE)
    return people


def _uncertainty(
    draws: Floats, by_age: Floats | None, statute: Statute, people: list[int], units: list[int], levels: Sequence[int]
) -> _Uncertainty:
    """Put the `draws` (place, draw) of people through the rules. To save memory, their amounts overwrite them."""
    row_batches = batches(np.arange(len(people)))
    own_brackets = statute.brackets(np.array(people))[:, np.newaxis]
    chance_lower = np.zeros(len(people))
    chance_higher = np.zeros(len(people))
    for batch in row_batches:
        drawn_brackets = statute.brackets(draws[batch])
        chance_lower[batch] = (drawn_brackets < own_brackets[batch]).mean(axis=1)
        chance_higher[batch] = (drawn_brackets > own_brackets[batch]).mean(axis=1)

    parts = 1 + draws.size // CELLS_AT_ONCE
    claims = np.array_split(draws if by_age is None else by_age, parts, axis=1)
    for some_draws, their_claims in zip(np.array_split(draws, parts, axis=1), claims, strict=True):
        some_draws[:] = statute.drawn(some_draws, their_claims)
    central = np.array(units, dtype=float)
    return _Uncertainty(
        amounts=Bands.stack([Bands.from_draws(central[batch], draws[batch], levels) for batch in row_batches]),
        chance_lower_bracket=chance_lower,
        chance_higher_bracket=chance_higher,
    )


def _bound_columns(bands: Bands, units: list[int], unit: PaymentUnit) -> dict[str, Any]:
    """Write the bounds as money. They hold the exact amount, which a float may be too coarse to."""
    columns = {}
    for level, lower, upper in zip(bands.levels, bands.lower, bands.upper, strict=True):
        lower_units = map(min, map(round, lower.tolist()), units)
        upper_units = map(max, map(round, upper.tolist()), units)
        columns[f"lower_{level}"] = texts(map(unit.money, lower_units))
        columns[f"upper_{level}"] = texts(map(unit.money, upper_units))
    return columns


def _lacks_intervals(rows: Table) -> bool:
    return any(np.isnan(rows[column]).any() for column in rows.values if column.startswith("upper_"))


def _without_uncertainty(table: Table) -> Table:
    """Empty the columns of bounds and of chances."""
    emptied = {}
    for column in table.values:
        if column.startswith(("lower_", "upper_")):
            emptied[column] = np.full(len(table), None)
        elif column.startswith("chance_"):
            emptied[column] = np.full(len(table), np.nan)
    return table.with_columns(emptied)
