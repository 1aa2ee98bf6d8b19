"""The history of sums of places, with a number that changes when their parts do."""

from collections.abc import Sequence
from dataclasses import replace
from zlib import crc32

import numpy as np

from cohortcast.core.keyed_tables import summed
from cohortcast.core.tidy import YEAR, Table
from cohortcast.core.timeline import Timeline, spread
from cohortcast.models.municipal.boundaries import Change, place_key
from cohortcast.models.panel import LONGEST_SILENCE


def observed_sums(places: Table, changes: Sequence[Change]) -> dict[str, Table]:
    # Empty rows before a place's first figure are years before it was founded.
    known_so_far = np.cumsum(~np.isnan(places["actual"]))
    before_key = np.append(0, known_so_far)[places.key_starts()][places.key_numbers()]
    places = places.take(known_so_far > before_key)
    marks = _marks(places, changes)
    tables = {}
    for name, keys in ({"parents": ["parent"], "total": []} if "parent" in places else {"total": []}).items():
        sums = summed(places, keys)
        marked = sums.only([*keys, YEAR]).frame().merge(summed(marks, keys).frame(), how="left")
        tables[name] = sums.beside({"membership": marked["actual"].to_numpy()})
    return tables


def _marks(places: Table, changes: Sequence[Change]) -> Table:
    """Each place's own number in the years when a run would project it. A stated coming or going is cancelled out."""
    timeline = Timeline.of(places[YEAR])
    years, cells = timeline.years, (places.key_numbers(), (places[YEAR] - timeline.first_year) // timeline.step)
    keys, values, _ = spread(places, "actual", timeline)
    codes = keys[place_key(keys)] if keys.keys else [""]
    own = np.array([float(crc32(code.encode())) for code in codes])
    row_at = np.full(values.shape, -1)
    row_at[cells] = np.arange(len(places))
    last_seen = np.maximum.accumulate(np.where(np.isnan(values), -np.inf, np.arange(len(years))), axis=1)
    counted = (row_at >= 0) & (np.arange(len(years)) - last_seen <= LONGEST_SILENCE)

    rows, in_years, marks = [np.arange(len(places))], [places[YEAR]], [(own[:, None] * counted)[cells]]
    numbers = {code: number for number, code in enumerate(codes)}
    stated = {
        (numbers[code], int(np.searchsorted(years, change.year)), arrives)
        for change in changes
        for code, arrives in ((change.giver, False), (change.taker, True))
        if code in numbers and years[0] < change.year <= years[-1]
    }
    for number, step, arrives in stated:
        if counted[number, step] == arrives != counted[number, step - 1]:
            rows.append(np.full(len(years) - step, row_at[number, step if arrives else step - 1]))
            in_years.append(years[step:])
            marks.append(np.full(len(years) - step, -own[number] if arrives else own[number]))
    marked = places.take(np.concatenate(rows))
    return replace(marked, arrays={**marked.arrays, YEAR: np.concatenate(in_years), "actual": np.concatenate(marks)})
