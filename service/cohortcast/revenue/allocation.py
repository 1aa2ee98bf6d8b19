"""Splits a pool by an edition's whole persons, with bounds from putting draws of them through the same rules."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.forecast_tables import FORECAST
from cohortcast.core.notices import bearing_on_money, notice
from cohortcast.core.paths import batches
from cohortcast.core.tidy import YEAR, Table, texts
from cohortcast.revenue.allocation_warnings import figure_notices, previous_amount_notices, unpaid_notices
from cohortcast.revenue.look_up import whole_persons
from cohortcast.revenue.overrides import EXAMPLE_CODES
from cohortcast.revenue.published_places import NOT_BY_PLACE, PublishedPlaces
from cohortcast.revenue.rules import Statute, money
from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.intervals import Bands
from cohortcast.stats.joint_shocks import DRAWS
from cohortcast_schemas import AllocationRequest, Notice, Rules

LABELS = ("name", "parent")
MOST_PEOPLE = 10**12  # Chosen: far beyond any real place
MOST_YEARS_LISTED = 30  # Chosen: every year of a usual edition
DRAW_STRIDE = 2  # Chosen: every second draw keeps the mirrored pairs together, and is enough for two tails
LARGE_PANEL = 25_000  # Chosen: in places; their draws then take 200 MB
LARGE_PANEL_STRIDE = 8  # Chosen: 100,000 places then take no more
CELLS_AT_ONCE = 2_000_000  # Chosen: keeps each temporary array of the split to 16 MB


@dataclass(frozen=True)
class SplitPool:
    """Holds an allocation's table, with a row for each place that has a figure in the year, and its warnings."""

    table: Table
    warnings: list[Notice]


@dataclass(frozen=True, kw_only=True)
class _Uncertainty:
    """Holds arrays (place,), and (level, place) for the bounds."""

    amounts: Bands  # in unrounded cents
    chance_lower_bracket: Floats
    chance_higher_bracket: Floats


def split_pool(places: PublishedPlaces, request: AllocationRequest, run_warnings: Sequence[Notice]) -> SplitPool:
    """Allocate the pool. Of `run_warnings`, those that bear on money are repeated."""
    _check_request(places, request)
    rows = places.table.take(places.table[YEAR] == request.year)
    people = _whole_people(rows, request.year)
    codes = rows[rows.keys[0]]
    labels = {label: rows.arrays.get(label, np.full(len(rows), None)) for label in LABELS}
    statute = Statute.of(request.rules, request.pool, list(codes), list(labels["parent"]))
    split = statute.exact(people)
    uncertainty = _uncertainty(_drawn_people(places, request.year), statute, people, split.cents, request.levels)

    columns: dict[str, Any] = {
        "place": codes,
        **labels,
        "population": people,
        "share": np.array(split.cents, dtype=float) / max(sum(split.cents), 1),
        "amount": texts(map(money, split.cents)),
        **_bound_columns(uncertainty.amounts, split.cents),
        "bound_by": texts(split.bound_by),
    }
    if request.rules.brackets:
        columns["bracket"] = statute.brackets(np.array(people)) + 1
        columns["chance_other_bracket"] = uncertainty.chance_lower_bracket + uncertainty.chance_higher_bracket
        columns["chance_lower_bracket"] = uncertainty.chance_lower_bracket
        columns["chance_higher_bracket"] = uncertainty.chance_higher_bracket
    table = Table.of(columns, keys=["place"], labels=LABELS)

    warnings = unpaid_notices(places, table, request.year) + previous_amount_notices(places, table, request)
    if _lacks_intervals(rows):
        table = _without_uncertainty(table)
        warnings.append(notice("no_intervals", "The published figures lack intervals, so the amounts do."))
    return SplitPool(table=table, warnings=[*warnings, *bearing_on_money(run_warnings), *figure_notices(places)])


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


def _drawn_people(places: PublishedPlaces, year: int) -> Floats:
    """Draw whole persons (place, draw) for the places that have a figure in the year."""
    step = int(np.searchsorted(places.years, year))
    paths = places.paths(step + 1)
    rows: Ints = places.overlay.grid.place_of_row[places.table[YEAR] == year]
    stride = DRAW_STRIDE if len(rows) <= LARGE_PANEL else LARGE_PANEL_STRIDE
    people = np.empty((len(rows), DRAWS // stride))
    for batch in batches(np.arange(len(rows))):
        figures = paths.draws(rows[batch])[:, step, ::stride]
        people[batch] = np.nan_to_num(np.floor(figures + 0.5)).clip(0, MOST_PEOPLE)
    return people


def _uncertainty(
    draws: Floats, statute: Statute, people: list[int], cents: list[int], levels: Sequence[int]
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

    for some_draws in np.array_split(draws, 1 + draws.size // CELLS_AT_ONCE, axis=1):
        some_draws[:] = statute.drawn(some_draws)
    central = np.array(cents, dtype=float)
    return _Uncertainty(
        amounts=Bands.stack([Bands.from_draws(central[batch], draws[batch], levels) for batch in row_batches]),
        chance_lower_bracket=chance_lower,
        chance_higher_bracket=chance_higher,
    )


def _bound_columns(bands: Bands, cents: list[int]) -> dict[str, Any]:
    """Write the bounds as money. They hold the exact amount, which a float may be too coarse to."""
    columns = {}
    for level, lower, upper in zip(bands.levels, bands.lower, bands.upper, strict=True):
        lower_cents = map(min, map(round, lower.tolist()), cents)
        upper_cents = map(max, map(round, upper.tolist()), cents)
        columns[f"lower_{level}"] = texts(map(money, lower_cents))
        columns[f"upper_{level}"] = texts(map(money, upper_cents))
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
