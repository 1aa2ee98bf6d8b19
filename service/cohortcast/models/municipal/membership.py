"""Gives the history of the sums of places, with a number that changes when their parts do.

A backtest scores a sum only while that number, `membership`, stays as it was at the origin. It is the sum of a
checksum of each place's code, over the places that a run from that year would project.
"""

from collections.abc import Sequence
from typing import NamedTuple
from zlib import crc32

import numpy as np

from cohortcast.core.keyed_tables import concatenated, summed
from cohortcast.core.tidy import YEAR, Table
from cohortcast.core.timeline import Timeline, spread
from cohortcast.models.municipal.boundaries import Change, place_key
from cohortcast.models.panel import LONGEST_SILENCE
from cohortcast.stats.arrays import Bools, Floats, Ints

NO_ROW = -1


class _Turnover(NamedTuple):
    """Says that a stated boundary change may bring a place in, or end it, at a step."""

    place: int
    step: int
    arrives: bool


def observed_sums(places: Table, changes: Sequence[Change]) -> dict[str, Table]:
    """Sum the places' column `actual` into the tables `parents` and `total`."""
    places = _since_founding(places)
    checksums = _checksums(places, changes)
    tables = {}
    if "parent" in places:
        tables["parents"] = _sums_by(["parent"], places, checksums)
    tables["total"] = _sums_by([], places, checksums)
    return tables


def _since_founding(places: Table) -> Table:
    """Drop the empty rows before each place's first figure, which are years before it was founded."""
    figures_so_far = np.cumsum(~np.isnan(places["actual"]))
    figures_of_earlier_places = np.append(0, figures_so_far)[places.key_starts()]
    return places.take(figures_so_far > figures_of_earlier_places[places.key_numbers()])


def _sums_by(keys: Sequence[str], places: Table, checksums: Table) -> Table:
    sums = summed(places, keys)
    membership = sums.only([*keys, YEAR]).frame().merge(summed(checksums, keys).frame(), how="left")
    return sums.beside({"membership": membership["actual"].to_numpy()})


def _checksums(places: Table, changes: Sequence[Change]) -> Table:
    """Put in `actual` each place's checksum, in the years when a run would project it.

    Further rows cancel the coming or going of a place that a stated change explains.
    """
    timeline = Timeline.of(places[YEAR])
    years = timeline.years
    history = spread(places, "actual", timeline)
    codes = list(history.keys[place_key(history.keys)]) if history.keys.keys else [""]
    checksum = np.array([float(crc32(code.encode())) for code in codes])

    place_of_row = places.key_numbers()
    step_of_row = (places[YEAR] - timeline.first_year) // timeline.step
    row_at = np.full(history.values.shape, NO_ROW)
    row_at[place_of_row, step_of_row] = np.arange(len(places))
    is_projected = (row_at != NO_ROW) & _has_recent_value(history.values)

    parts = [places.with_columns({"actual": checksum[place_of_row] * is_projected[place_of_row, step_of_row]})]
    for place, step, arrives in _stated_turnovers(changes, codes, years):
        was_projected = is_projected[place, step - 1]
        if arrives and is_projected[place, step] and not was_projected:
            parts.append(_repeated_row(places, row_at[place, step], years[step:], -checksum[place]))
        elif not arrives and was_projected and not is_projected[place, step]:
            parts.append(_repeated_row(places, row_at[place, step - 1], years[step:], checksum[place]))
    return concatenated(parts)


def _has_recent_value(people: Floats) -> Bools:
    """Mark the cells (place, step) that have a value, or follow one closely enough for a run to start from it."""
    steps = np.arange(people.shape[1])
    last_seen = np.maximum.accumulate(np.where(np.isnan(people), -np.inf, steps), axis=1)
    return np.asarray(steps - last_seen <= LONGEST_SILENCE)


def _stated_turnovers(changes: Sequence[Change], codes: Sequence[str], years: Ints) -> set[_Turnover]:
    place_of = {code: place for place, code in enumerate(codes)}
    turnovers = set()
    for change in changes:
        if not years[0] < change.year <= years[-1]:
            continue
        step = int(np.searchsorted(years, change.year))
        if change.giver in place_of:
            turnovers.add(_Turnover(place=place_of[change.giver], step=step, arrives=False))
        if change.taker in place_of:
            turnovers.add(_Turnover(place=place_of[change.taker], step=step, arrives=True))
    return turnovers


def _repeated_row(places: Table, row: int, years: Ints, actual: float) -> Table:
    repeated = places.take(np.full(len(years), row))
    return repeated.with_columns({YEAR: years, "actual": np.full(len(years), actual)})
