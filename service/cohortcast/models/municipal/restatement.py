"""Restates the history of places on today's boundaries, so that a past boundary change is not read as growth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.errors import listing
from cohortcast.core.notices import notice
from cohortcast.core.timeline import Timeline, spread
from cohortcast.models.municipal.boundaries import (
    BOUNDARY_CHANGES,
    NEGLIGIBLE_SHARE,
    OUTSIDE,
    Change,
    FutureChanges,
    Transfer,
    grouped_by_year,
    new_places,
    place_key,
    places_in,
    refuse_change,
    stated_changes,
    transfers,
)
from cohortcast.models.municipal.history import without_false_zeros
from cohortcast.models.panel import GIVEN_AWAY, Panel
from cohortcast.stats.arrays import Bools, Floats, Ints, last_values
from cohortcast.stats.smoothing import interpolate_rows
from cohortcast_schemas import Notice


class PastMoves(NamedTuple):
    """Holds one year's transfers, which apply to the steps before it. Their rows count the retired places too."""

    step: int
    transfers: list[Transfer]


@dataclass(frozen=True)
class Restatement:
    """Holds the history on today's boundaries, and the changes that are still to come."""

    panel: Panel
    is_restated: Bools  # (place,)
    future: FutureChanges | None
    warnings: list[Notice]
    moves: Sequence[PastMoves] = ()


def restate(data: Data, panel: Panel) -> Restatement:
    """Apply a run's past boundary changes to its panel, and check the future ones."""
    if BOUNDARY_CHANGES.name not in data.inputs:
        return Restatement(panel=panel, is_restated=np.zeros(len(panel.values), dtype=bool), future=None, warnings=[])
    timeline = panel.timeline
    stated = stated_changes(data)
    past = [change for change in stated.changes if timeline.first_year < change.year <= timeline.last_year]
    future = [change for change in stated.changes if change.year > timeline.last_year]

    # The retired places take part too, since their history passes to their successors.
    everyone = spread(data.table, data.column, timeline)
    key = place_key(everyone.keys)
    row_of = {code: row for row, code in enumerate(everyone.keys[key])}
    if len(row_of) < len(everyone.keys):
        refuse_change(f"a {key} has several rows a year; upload with keys=A+B, so that each has a code of its own")
    kept_rows = [row_of[code] for code in panel.keys[key]]
    retired_rows = [row_of[code] for code in panel.left_out[key]]

    people = without_false_zeros(everyone.values)
    retired_people = last_values(people[retired_rows])
    moves = _restate_in_place(people, row_of, past, timeline.years)
    is_restated = np.isin(np.arange(len(people)), [move.target for year in moves for move in year.transfers])
    is_emptied = last_values(people[retired_rows]) <= NEGLIGIBLE_SHARE * retired_people
    reasons = np.where(is_restated[retired_rows] & is_emptied, GIVEN_AWAY, panel.left_out["reason"])
    restated = replace(
        panel, values=np.maximum(people[kept_rows], 0.0), left_out=panel.left_out.with_columns({"reason": reasons})
    )

    people_today = dict(zip(panel.keys[key], last_values(restated.values), strict=True))
    giver_of_new = new_places(future, people_today)
    people_of_projected = people_today | dict.fromkeys(giver_of_new, 0.0)
    _check_future(future, people_of_projected, timeline)

    unknown_codes = places_in(past).difference(row_of) | places_in(future).difference(people_of_projected)
    return Restatement(
        panel=restated,
        is_restated=is_restated[kept_rows],
        future=FutureChanges.of(future) if future else None,
        warnings=stated.warnings + _code_notices(unknown_codes - {OUTSIDE}, giver_of_new),
        moves=moves,
    )


def _restate_in_place(
    people: Floats, row_of: Mapping[str, int], past: Sequence[Change], years: Ints
) -> list[PastMoves]:
    """Move the years before each change in `people` (place, step), and list those moves."""
    past_moves = []
    for step, changes in grouped_by_year(past, years):
        people_before = last_values(people[:, :step])
        applicable = [change for change in changes if not _is_founding_from_outside(change, row_of, people_before)]
        moves = transfers(applicable, row_of, people_before)
        for target, history in _moved_histories(people[:, :step], moves).items():
            people[target, :step] = history
        past_moves.append(PastMoves(step, moves))

        later_takers = {change.taker for change in past if change.year >= changes[0].year}
        for change in applicable:
            if change.giver not in row_of or change.giver in later_takers:
                continue
            row = row_of[change.giver]
            people_left = last_values(people[row : row + 1, :step])[0]
            if people_left <= NEGLIGIBLE_SHARE * people_before[row] and people[row, step] > 0:
                refuse_change(
                    f"{change.giver} gives all its people away in {change.year}, yet still has some afterwards"
                )
    return past_moves


def _is_founding_from_outside(change: Change, row_of: Mapping[str, int], people_before: Floats) -> bool:
    """Tell whether a change founds a place on outside land, which leaves no history to restate."""
    if change.giver in row_of or change.taker not in row_of:
        return False
    return not people_before[row_of[change.taker]] > 0


def _moved_histories(history: Floats, moves: Sequence[Transfer]) -> dict[int, Floats]:
    """Give each target's history after the transfers.

    A part's missing years are filled in, and a year stays missing if that would make up most of its figure.
    """
    parts_of = {move.target: [history[move.target]] for move in moves}
    for move in moves:
        parts_of[move.target].append(move.factor * history[move.source])

    moved = {}
    for target, parts in parts_of.items():
        known = np.nansum(parts, axis=0)
        filled = np.nansum(interpolate_rows(np.array(parts)), axis=0)
        is_mostly_known = 2 * np.abs(known) >= np.abs(filled)
        moved[target] = np.where(is_mostly_known, filled, np.nan)
    return moved


def _check_future(future: Sequence[Change], people_today: Mapping[str, float], timeline: Timeline) -> None:
    """Try the future changes on today's people, so that an impossible one is refused before the fit."""
    for change in future:
        if change.giver == OUTSIDE and change.taker not in people_today:
            refuse_change(
                f"for {change}, there is no history or giver to project from; add the place once it has a figure"
            )

    row_of = {code: row for row, code in enumerate(people_today)}
    people = np.array(list(people_today.values()))
    for step, changes in grouped_by_year(future, timeline.future(1)):
        people_before = people.copy()
        # Beyond the next step, how many a place can give depends on the forecast.
        for move in transfers(changes, row_of, people_before, may_exceed=step > 0):
            people[move.target] += move.factor * people_before[move.source]
        if (people < 0).any():
            return


def _code_notices(unknown_codes: set[str], giver_of_new: Mapping[str, str]) -> list[Notice]:
    """Name the codes that the series lacks, since any of them may be mistyped."""
    warnings = []
    if unknown_codes:
        message = (
            "Codes in the boundary changes that are unknown or retired count as outside: "
            f"{listing(sorted(unknown_codes))}."
        )
        warnings.append(notice("unknown_places", message))
    if giver_of_new:
        described = sorted(f"{code} (from {giver})" for code, giver in giver_of_new.items())
        message = (
            "Future changes make these codes new places, each with the parent of its main giver; for one that "
            f"exists but is not selected, write outside: {listing(described)}."
        )
        warnings.append(notice("new_places", message))
    return warnings
