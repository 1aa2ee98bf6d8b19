"""Reads `inputs.boundary_changes`: the people who move between places because a line on the map does."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple, NoReturn, Self

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid
from cohortcast.core.fits import Record
from cohortcast.core.inputs import alignment_notices
from cohortcast.core.quantities import unit_in_words
from cohortcast.core.roles import Role
from cohortcast.core.tidy import YEAR, Table, Tables, texts
from cohortcast.core.units import PER_CENT
from cohortcast.stats.arrays import Floats, Ints
from cohortcast_schemas import Notice

BOUNDARY_CHANGES = Role(
    name="boundary_changes",
    description="Transfers, past and future: from_place, to_place, year, and persons or share.",
    kinds=("persons", "proportion"),
    columns=("persons", "share"),
    by_age=False,
)
OUTSIDE = "outside"  # the code for land that the series lacks
NEGLIGIBLE_SHARE = 1e-9  # Chosen: what rounding can leave when shares add up to 1


def refuse_change(cause: str) -> NoReturn:
    """Refuse the input, for a cause that is given as a clause."""
    raise Invalid(
        "input_mismatch", f"The input {BOUNDARY_CHANGES.name} cannot be used: {cause}. Correct or remove the change."
    )


@dataclass(frozen=True, order=True)
class Change:
    """Moves people from one place to another. Either `persons` or `share` is given, and the other is NaN."""

    year: int  # the first whose figures are on the new boundaries
    giver: str
    taker: str
    persons: float  # in the series' own scale
    share: float  # of the giver's people the step before

    @property
    def is_by_share(self) -> bool:
        return bool(np.isnan(self.persons))

    @property
    def places(self) -> set[str]:
        return {self.giver, self.taker}

    def __str__(self) -> str:
        return f"{self.giver} to {self.taker} in {self.year}"


@dataclass(frozen=True, kw_only=True)
class FutureChanges(Record):
    """Holds, as part of a fit, a row for each change after the last estimate."""

    keys: Table  # the labels from_place and to_place
    year: Ints
    persons: Floats
    share: Floats

    @classmethod
    def of(cls, changes: Sequence[Change]) -> Self:
        """Lay the changes out as columns."""
        sides = {
            "from_place": texts(change.giver for change in changes),
            "to_place": texts(change.taker for change in changes),
        }
        return cls(
            keys=Table.of(sides, labels=list(sides)),
            year=np.array([change.year for change in changes]),
            persons=np.array([change.persons for change in changes]),
            share=np.array([change.share for change in changes]),
        )

    @property
    def changes(self) -> list[Change]:
        return _changes_in(self.to_table())


class StatedChanges(NamedTuple):
    """Holds the changes of a run's input in order of their years, and tells how they were converted."""

    changes: list[Change]
    warnings: list[Notice]


class Transfer(NamedTuple):
    """Adds `factor` times the people of the row `source` to the row `target`. A loss has a negative factor."""

    source: int
    target: int
    factor: float


class YearOfChanges(NamedTuple):
    """Holds the changes of one year, with the step at which they first show."""

    step: int
    changes: list[Change]


def stated_changes(data: Data) -> StatedChanges:
    """Read a run's boundary changes, if it has any, with their persons in the series' scale."""
    given = data.inputs.get(BOUNDARY_CHANGES.name)
    if given is None:
        return StatedChanges(changes=[], warnings=[])
    table = given.table
    conversions = []

    own_scale = given.quantity_of("persons").scale
    series_scale = data.quantity.scale
    if "persons" in table.values and own_scale != series_scale and not np.isnan(table["persons"]).all():
        series_unit = unit_in_words(data.quantity) or "single persons"
        if own_scale == 1 and _look_like_multiples(table["persons"], series_scale):
            conversions.append(f"its persons have fractions, and were taken to be in {series_unit} as the series is")
        else:
            table = table.with_columns({"persons": given.in_persons("persons") / series_scale})
            conversions.append(f"its persons were converted to {series_unit}")
    if "share" in table.values and given.quantity_of("share").scale == PER_CENT:
        table = table.with_columns({"share": table["share"] / PER_CENT})
        conversions.append("its shares were converted from per cent")
    return StatedChanges(changes=_changes_in(table), warnings=alignment_notices(BOUNDARY_CHANGES, conversions))


def changes_ahead(parameters: Tables) -> list[Change]:
    """Give the future changes among the parameters of any run. Most have none."""
    if BOUNDARY_CHANGES.name not in parameters:
        return []
    return FutureChanges.from_table(parameters[BOUNDARY_CHANGES.name]).changes


def places_in(changes: Sequence[Change]) -> set[str]:
    """Collect the codes on either side of these changes."""
    return {code for change in changes for code in change.places}


def place_key(keys: Table) -> str:
    """Name the key that holds the places' codes."""
    if not keys.keys:
        refuse_change("the series has no key for places")
    if "place" in keys.keys:
        return "place"
    varying_keys = [key for key in keys.keys if len(set(keys[key])) > 1]
    return (varying_keys or keys.keys)[0]


def grouped_by_year(changes: Sequence[Change], years: Ints) -> list[YearOfChanges]:
    """Group ordered changes by their year. One that falls between two of `years` shows at the later."""
    return [
        YearOfChanges(step=int(np.searchsorted(years, year)), changes=list(group))
        for year, group in groupby(changes, lambda change: change.year)
    ]


def transfers(
    changes: Sequence[Change], row_of: Mapping[str, int], people_before: Floats, *, may_exceed: bool = False
) -> list[Transfer]:
    """Turn one year's changes into transfers between rows, given each row's people the step before.

    People from outside grow as the place that they join. Unless `may_exceed`, no place may give more than it has.
    """
    moves = []
    share_given: dict[str, float] = defaultdict(float)
    for change in changes:
        source = row_of.get(change.giver, row_of.get(change.taker))
        if source is None:
            continue
        if change.is_by_share and change.giver not in row_of:
            refuse_change(f"{change} gives a share of a place that is unknown, retired or not selected; give persons")
        if not people_before[source] > 0:
            refuse_change(f"for {change}, the place that it is measured against had no people the step before")

        share = change.share if change.is_by_share else change.persons / people_before[source]
        if change.giver in row_of:
            share_given[change.giver] += share
            if share_given[change.giver] > 1 + NEGLIGIBLE_SHARE and not may_exceed:
                refuse_change(f"{change.giver} gives away more people in {change.year} than it had; use shares")
            moves.append(Transfer(source=source, target=source, factor=-share))
        if change.taker in row_of:
            moves.append(Transfer(source=source, target=row_of[change.taker], factor=share))
    return moves


def new_places(future: Sequence[Change], people_today: Mapping[str, float]) -> dict[str, str]:
    """List the codes that future changes bring in, in order, each with the giver of most of its first people."""

    def people_moved(change: Change) -> float:
        if change.is_by_share:
            return change.share * people_today.get(change.giver, 0.0)
        return change.persons

    founded_by: dict[str, Change] = {}
    for change in future:
        is_giver_known = change.giver in people_today or change.giver in founded_by
        is_taker_new = change.taker not in people_today and change.taker != OUTSIDE
        if not (is_giver_known and is_taker_new):
            continue
        largest = founded_by.setdefault(change.taker, change)
        is_cofounder = change.year == largest.year and change.giver in people_today
        if is_cofounder and people_moved(change) > people_moved(largest):
            founded_by[change.taker] = change
    return {code: change.giver for code, change in founded_by.items()}


def _look_like_multiples(persons: Floats, scale: int) -> bool:
    """Tell whether figures such as 0.3, which state no scale, are too small and broken to be single persons."""
    stated = persons[~np.isnan(persons)]
    return bool((stated != np.rint(stated)).any() and stated.max() < scale)


def _changes_in(table: Table) -> list[Change]:
    """Read and check a table of changes, and put them in order of their years."""
    giver_column = "from_place" if "from_place" in table else "place"
    has_both_sides = {giver_column, "to_place"} <= {*table.keys, *table.labels}
    has_amounts = "persons" in table or "share" in table
    if not (has_both_sides and has_amounts):
        refuse_change("it needs the columns from_place, to_place and year, and persons or share")

    not_given = np.full(len(table), np.nan)
    persons = table.arrays.get("persons", not_given)
    shares = table.arrays.get("share", not_given)
    changes = sorted(
        Change(
            year=int(table[YEAR][row]),
            giver=_standard_code(table[giver_column][row]),
            taker=_standard_code(table["to_place"][row]),
            persons=persons[row],
            share=shares[row],
        )
        for row in range(len(table))
    )
    _check_changes(changes)
    return changes


def _standard_code(code: str) -> str:
    return OUTSIDE if code.lower() == OUTSIDE else code


def _check_changes(changes: Sequence[Change]) -> None:
    for change in changes:
        has_one_amount = np.isnan(change.persons) != np.isnan(change.share)
        is_out_of_range = change.persons < 0 or change.share < 0 or change.share > 1
        if not has_one_amount or is_out_of_range or change.giver == change.taker:
            refuse_change(f"{change} needs two places, and either persons or a share from 0 to 1")

    given_away = {(change.year, change.giver) for change in changes if change.share == 1}
    for change in changes:
        if (change.year, change.taker) in given_away:
            refuse_change(
                f"{change} goes to a place that is given away that year; name the place where the people end up"
            )
