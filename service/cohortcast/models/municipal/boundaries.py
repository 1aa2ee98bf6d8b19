"""`inputs.boundary_changes`: people who moved between places because a line on the map did."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NoReturn, Self

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.tidy import YEAR, Table, Tables, texts
from cohortcast.core.timeline import Timeline, spread
from cohortcast.models.ages.alignment import require_same_scale
from cohortcast.models.municipal.history import without_false_zeros
from cohortcast.models.panel import GIVEN_AWAY, Panel
from cohortcast.stats.arrays import Bools, Floats, Ints, last_values
from cohortcast.stats.smoothing import interpolate_rows
from cohortcast_schemas import Notice

ROLE = "boundary_changes"
OUTSIDE = "outside"


def _refuse(cause: str) -> NoReturn:
    raise Invalid("input_mismatch", f"The input {ROLE} cannot be used: {cause}. Correct or remove the change.")


@dataclass(frozen=True, order=True)
class Change:
    year: int  # the first whose figures are on the new boundaries
    giver: str
    taker: str
    persons: float  # one of the two is NaN
    share: float

    @classmethod
    def listed_in(cls, table: Table) -> list[Self]:
        giver = "from_place" if "from_place" in table else "place"
        if not {giver, "to_place"} <= {*table.keys, *table.labels} or not ("persons" in table or "share" in table):
            _refuse("it needs the columns from_place, to_place and year, and persons or share")
        amounts = (table[name] if name in table else np.full(len(table), np.nan) for name in ("persons", "share"))
        sides = ([OUTSIDE if code.lower() == OUTSIDE else code for code in table[side]] for side in (giver, "to_place"))
        changes = sorted(map(cls, table[YEAR].tolist(), *sides, *amounts))
        for change in changes:
            one_amount = np.isnan(change.persons) != np.isnan(change.share)
            if (
                not one_amount
                or change.persons < 0
                or change.share < 0
                or change.share > 1
                or change.giver == change.taker
            ):
                _refuse(f"{change} needs two places, and either persons or a share from 0 to 1")
        ending = {(change.year, change.giver) for change in changes if change.share == 1}
        for change in changes:
            if (change.year, change.taker) in ending:
                _refuse(
                    f"{change} goes to a place that is given away that year; name the place where the people end up"
                )
        return changes

    def __str__(self) -> str:
        return f"{self.giver} to {self.taker} in {self.year}"


def changes_table(changes: list[Change]) -> Table:
    places = {"from_place": texts(c.giver for c in changes), "to_place": texts(c.taker for c in changes)}
    return Table.of(
        places | {name: [getattr(c, name) for c in changes] for name in (YEAR, "persons", "share")}, labels=list(places)
    )


def transfers(
    changes: list[Change], rows: dict[str, int], before: Floats, limited: bool = True
) -> list[tuple[int, int, float]]:
    """One year's changes as (source, target, factor): the target gains that multiple of the source's people.

    `before` has each place's people a step earlier. People from outside grow as the place that they join.
    """
    moves, given = [], defaultdict[str, float](float)
    for change in changes:
        source = rows.get(change.giver, rows.get(change.taker, -1))
        if source < 0:
            continue
        if np.isnan(change.persons) and change.giver not in rows:
            _refuse(f"{change} gives a share of a place that is unknown, retired or not selected; give persons")
        if not before[source] > 0:
            _refuse(f"for {change}, the place that it is measured against had no people the step before")
        share = change.share if np.isnan(change.persons) else change.persons / before[source]
        if change.giver in rows:
            given[change.giver] += share
            if limited and given[change.giver] > 1 + 1e-9:
                _refuse(f"{change.giver} gives away more people in {change.year} than it had; use shares")
            moves.append((source, source, -share))
        if change.taker in rows:
            moves.append((source, rows[change.taker], share))
    return moves


def by_year(changes: list[Change], years: Ints) -> list[tuple[int, list[Change]]]:
    """Each year's changes, with their step. One between two steps shows at the later."""
    return [(int(np.searchsorted(years, year)), list(group)) for year, group in groupby(changes, lambda c: c.year)]


def place_key(keys: Table) -> str:
    varying = [key for key in keys.keys if len(set(keys[key])) > 1]
    if not keys.keys:
        _refuse("the series has no key for places")
    return "place" if "place" in keys.keys else (varying or keys.keys)[0]


def changes_of(data: Data) -> list[Change]:
    return Change.listed_in(data.inputs[ROLE].table) if ROLE in data.inputs else []


def changes_ahead(parameters: Tables) -> list[Change]:
    return Change.listed_in(parameters[ROLE]) if ROLE in parameters else []


def new_places(future: list[Change], today: Mapping[str, float]) -> dict[str, str]:
    """The codes that future changes bring in, in order, each with the place that most of its first people leave."""
    founding: dict[str, Change] = {}

    def moved(change: Change) -> float:
        return change.share * today.get(change.giver, 0.0) if np.isnan(change.persons) else change.persons

    for change in future:
        known_giver = change.giver in today or change.giver in founding
        if known_giver and change.taker not in today and change.taker != OUTSIDE:
            first = founding.setdefault(change.taker, change)
            if change.year == first.year and change.giver in today and moved(change) > moved(first):
                founding[change.taker] = change
    return {code: change.giver for code, change in founding.items()}


def restate(data: Data, panel: Panel) -> tuple[Panel, Bools, dict[str, Table], list[Notice]]:
    """The history on today's boundaries, the places that this changed, and the changes still to come."""
    if ROLE not in data.inputs:
        return panel, np.zeros(len(panel.values), dtype=bool), {}, []
    changes, timeline = changes_of(data), panel.timeline
    if not all(np.isnan(change.persons) for change in changes):
        require_same_scale(data, ROLE)
    everyone, values, _ = spread(data.table, str(data.value), timeline)
    key = place_key(everyone)
    rows = {code: row for row, code in enumerate(everyone[key])}
    if len(rows) < len(everyone):
        _refuse(f"a {key} has several rows a year; upload with keys=A+B, so that each has a code of its own")
    values = without_false_zeros(values)
    past = [change for change in changes if timeline.first_year < change.year <= timeline.last_year]
    kept, gone = ([rows[code] for code in table[key]] for table in (panel.keys, panel.left_out))
    had = last_values(values[gone])
    touched = _restate_history(values, rows, past, timeline.years)
    emptied = touched[gone] & (last_values(values[gone]) <= 1e-9 * had)
    reasons = np.where(emptied, GIVEN_AWAY, panel.left_out["reason"])
    left_out = replace(panel.left_out, arrays={**panel.left_out.arrays, "reason": reasons})
    restated = replace(panel, values=np.maximum(values[kept], 0.0), left_out=left_out)

    future = [change for change in changes if change.year > timeline.last_year]
    coming = new_places(future, dict(zip(panel.keys[key], last_values(restated.values), strict=True)))
    projected = {code: row for row, code in enumerate([*panel.keys[key], *coming])}
    _check_future(future, projected, np.append(last_values(restated.values), np.zeros(len(coming))), timeline)
    strangers = {code for c in past for code in (c.giver, c.taker) if code not in rows}
    strangers |= {code for c in future for code in (c.giver, c.taker) if code not in projected}
    warnings = [
        Notice(code=code, message=f"{meaning}: {listing(sorted(codes))}.")
        for code, codes, meaning in (
            (
                "unknown_places",
                strangers - {OUTSIDE},
                "Codes in the boundary changes that are unknown or retired count as outside",
            ),
            (
                "new_places",
                {f"{code} (from {giver})" for code, giver in coming.items()},
                "Future changes make these codes new places, each with the parent of its main giver; for one that "
                "exists but is not selected, write outside",
            ),
        )
        if codes
    ]
    return restated, touched[kept], {ROLE: changes_table(future)} if future else {}, warnings


def _restate_history(values: Floats, rows: dict[str, int], past: list[Change], years: Ints) -> Bools:
    """Changes `values` in place, and gives the rows that it touched."""
    touched = np.zeros(len(values), dtype=bool)
    for step, group in by_year(past, years):
        before = last_values(values[:, :step])
        # One that is founded on outside land has no history to restate.
        group = [c for c in group if c.giver in rows or c.taker not in rows or before[rows[c.taker]] > 0]
        for target, history in _moved(values[:, :step], transfers(group, rows, before)).items():
            values[target, :step], touched[target] = history, True
        takers = {later.taker for later in past if later.year >= group[0].year} if group else set()
        for change in (c for c in group if c.giver in rows and c.giver not in takers):
            row = rows[change.giver]
            if last_values(values[row : row + 1, :step])[0] <= 1e-9 * before[row] and values[row, step] > 0:
                _refuse(f"{change.giver} gives all its people away in {change.year}, yet still has some afterwards")
    return touched


def _moved(history: Floats, moves: list[tuple[int, int, float]]) -> dict[int, Floats]:
    """By target. A part's missing years are filled in, and a year stays missing if that makes up most of it."""
    parts = {target: [history[target]] for _, target, _ in moves}
    for source, target, factor in moves:
        parts[target].append(factor * history[source])
    moved = {}
    for target, own in parts.items():
        known, whole = np.nansum(own, axis=0), np.nansum(interpolate_rows(np.array(own)), axis=0)
        moved[target] = np.where(2 * np.abs(known) >= np.abs(whole), whole, np.nan)
    return moved


def _check_future(future: list[Change], rows: dict[str, int], people: Floats, timeline: Timeline) -> None:
    """A dry run on today's people. Beyond the next step, how many a place can give depends on the forecast."""
    for change in future:
        if change.giver == OUTSIDE and change.taker not in rows:
            _refuse(f"for {change}, there is no history or giver to project from; add the place once it has a figure")
    for step, group in by_year(future, timeline.future(1)):
        before = people.copy()
        for source, target, factor in transfers(group, rows, before, limited=step == 0):
            people[target] += factor * before[source]
        if (people < 0).any():
            return
