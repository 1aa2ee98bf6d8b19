"""Read a panel of places: which data suit, what zeros mean, and where the jumps are."""

from dataclasses import dataclass

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.tidy import YEAR, Table
from cohortcast.models.panel import Panel
from cohortcast.stats.arrays import MAD_TO_SIGMA, Bools, Floats, any_in_row, divide, last_values, row_medians
from cohortcast.stats.random_walk import changes

SMALLEST_JUMP = np.log(1.1)
JUMP_DEVIATIONS = 5
BREAKDOWNS = {"sex", "age", "position"}


def check_places(data: Data) -> None:
    """Rows must be places alone, since the sums would otherwise mix or double people."""
    table = data.table
    assert data.value is not None
    varying = [key for key in table.keys if (table[key] != table[key][0]).any()]
    if len(varying) > 1 or BREAKDOWNS & set(varying):
        extra = [key for key in varying if key != "place"]
        raise Invalid(
            "too_many_keys",
            f"The model takes one row for each place and year, but the rows also differ by {listing(extra)}. "
            f'Select one, as in "where": {{"{extra[-1]}": ["{table[extra[-1]][0]}"]}}, or upload the sums.',
        )
    if len(negative := np.flatnonzero(table[data.value] < 0)):
        row = negative[0]
        raise Invalid(
            "negative_value",
            f"{data.value} is negative for {table.describe_key(row)} in {table[YEAR][row]}, and the model "
            "projects people. Correct it, or use arima.",
        )


def check_years(data: Data, panel: Panel) -> None:
    """A row or two in an odd year would otherwise retire most places, or leave no growth to learn from."""
    table, timeline, people = data.table, panel.timeline, np.nan_to_num(data.table[str(data.value)])
    before = table[YEAR] == timeline.last_year - timeline.step
    if 2 * len(panel.values) < before.sum() and 2 * last_values(panel.values).sum() < people[before].sum():
        raise Invalid(
            "last_year_incomplete",
            f"Most places have no row in {timeline.last_year}, so they would count as retired. Set to_year to "
            f"{timeline.last_year - timeline.step}, add their rows with empty values, or leave them out with `where`.",
        )
    _, spans = changes(panel.values)
    adjacent, across_gaps = spans == 1, spans > 1
    common = 2 * adjacent.sum(axis=0) >= any_in_row(adjacent | across_gaps).sum()
    if across_gaps.sum() > adjacent.sum() and common.sum() < 2:
        years = timeline.years[~np.isnan(panel.values).all(axis=0)]
        raise Invalid(
            "uneven_years",
            f"The model learns from changes over one step, but the years do not step evenly: {listing(years, 20)}. "
            "Upload evenly spaced years, narrow them with from_year and to_year, or use drift, which takes gaps.",
        )


def without_false_zeros(values: Floats) -> Floats:
    """A zero before a later positive estimate is a year before incorporation, or an error."""
    people_later = np.logical_or.accumulate(values[:, ::-1] > 0, axis=1)[:, ::-1]
    return np.where((values == 0) & people_later, np.nan, values)


@dataclass(frozen=True)
class Jumps:
    """Masks over the changes: column t is the change into step t + 1."""

    lasting: Bools
    passing: Bools
    growth: Floats

    def flags(self) -> dict[str, Bools]:
        return {"level_shift": any_in_row(self.lasting), "one_time_event": any_in_row(self.passing)}

    def table(self, panel: Panel) -> Table:
        rows, steps = np.nonzero(self.lasting | self.passing)
        return panel.keys.take(rows).beside(
            {
                YEAR: panel.timeline.years[steps + 1],
                "kind": np.where(self.passing[rows, steps], "one_time_event", "level_shift"),
                "relative_change": np.expm1(self.growth[rows, steps]),
            }
        )


def find_jumps(values: Floats, seams: Bools | bool = False) -> Jumps:
    """Changes far from a place's usual growth. One that is mostly undone within two steps is passing."""
    growth, span = changes(np.log(np.where(values > 0, values, np.nan)))
    surprise = growth - row_medians(divide(growth, span))[:, None] * span
    limit = np.maximum(SMALLEST_JUMP, JUMP_DEVIATIONS * MAD_TO_SIGMA * row_medians(np.abs(surprise)))
    lasting = (np.abs(surprise) > limit[:, None]) & ~np.asarray(seams)
    passing = np.zeros_like(lasting)
    for step in range(growth.shape[1]):
        for later in range(step + 1, min(step + 3, growth.shape[1])):
            undone = lasting[:, step] & (np.abs(surprise[:, step] + surprise[:, later]) < np.abs(surprise[:, step]) / 2)
            passing[undone, step] = True
            lasting[undone, step] = lasting[undone, later] = False
    return Jumps(lasting, passing, growth)
