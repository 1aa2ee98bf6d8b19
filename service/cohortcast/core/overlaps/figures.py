"""Test by arithmetic whether one of a key's values is the sum of others.

The values of a key, such as its places or its ages, are numbered in the order in which the table first has them.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohortcast.core.age_labels import parse_age
from cohortcast.core.tidy import YEAR, Numbers, Table
from cohortcast.stats.arrays import Bools

Positions = NDArray[np.intp]

MOST_CELLS = 20_000_000  # Chosen: bounds the memory; a larger table is compared by its sums over all years
ROUNDING = 1e-4  # Chosen: relative; rounded parts may miss their total by this much
FEWEST_PARTS_BY_FIGURES = 3  # Chosen: with fewer parts, and nothing but figures to go by, a sum may be chance
PARTS_BEYOND_CHANCE = 10  # Chosen: so many parts do not add up by chance, even if they keep their proportions
CLEAR_CHANGE_OF_SHARE = 0.01  # Chosen: a part whose share of the whole moves this much does not keep its proportion
END_OF_OPEN_GROUP = 999  # Chosen: the highest age that a label can name
MOST_AGE_GROUPS = 1000  # Chosen: far more than any table of ages has; bounds the time spent on a key that is none


@dataclass(frozen=True)
class KeyFigures:
    """One key's values, each with its figures in the table's first value column, summed over any other keys."""

    labels: NDArray[np.object_]  # (values,)
    first_positions: Positions  # (values,): where each first occurs in the table
    first_rows: Table  # the rows at those positions, for their names and parents
    by_year: Numbers  # (values, years); a missing figure counts as 0
    sizes: Numbers  # (values,): the sums over all years

    @classmethod
    def of(cls, table: Table, key: str) -> Self:
        """Sum a table by one of its keys and by year."""
        value_numbers, _ = pd.factorize(table[key])
        year_numbers, years = pd.factorize(table[YEAR], sort=True)
        _, first_positions = np.unique(value_numbers, return_index=True)
        value_count = len(first_positions)
        year_count = len(years)
        if value_count * year_count > MOST_CELLS:
            year_numbers = np.zeros_like(year_numbers)
            year_count = 1

        cells = value_numbers * year_count + year_numbers
        sums = np.bincount(cells, weights=np.nan_to_num(table[table.values[0]]), minlength=value_count * year_count)
        by_year = sums.astype(float).reshape(value_count, year_count)
        return cls(
            labels=table[key][first_positions],
            first_positions=first_positions,
            first_rows=table.take(first_positions),
            by_year=by_year,
            sizes=by_year.sum(axis=1),
        )

    def adds_up(self, whole: int, parts: Positions, *, by_figures_alone: bool) -> bool:
        """Tell whether the parts add up to the whole, in every year in which the whole is above 0."""
        years = self.by_year[whole] > 0
        if not years.any():
            return False
        of_whole = self.by_year[whole, years]
        of_parts = self.by_year[parts][:, years]
        if (np.abs(of_parts.sum(axis=0) - of_whole) > ROUNDING * of_whole).any():
            return False
        if not by_figures_alone or len(parts) >= PARTS_BEYOND_CHANCE:
            return True

        # A few series that keep their proportions may well add up by chance, so some part's share must change.
        change_of_share = np.ptp(of_parts / of_whole, axis=1).max()
        share_of_one_person = 1 / of_whole.min()
        return bool(change_of_share > min(share_of_one_person, CLEAR_CHANGE_OF_SHARE))


class Candidate(NamedTuple):
    """A value that may be the sum of some others."""

    whole: int
    members: Positions  # its possible parts, among which it may be itself
    by_figures_alone: bool  # no code, parent or age range suggests it


def mark_sums(figures: KeyFigures, marked: Bools, candidates: Iterable[Candidate]) -> None:
    """Add to `marked` each candidate that is the sum of its unmarked members. Smaller wholes must come first.

    A whole with one part counts only where a whole with several shows that the file has such totals.
    """
    with_one_part = []
    any_with_several = False
    for whole, members, by_figures_alone in candidates:
        parts = members[~marked[members] & (members != whole)]
        fewest_parts = FEWEST_PARTS_BY_FIGURES if by_figures_alone else 1
        if marked[whole] or len(parts) < fewest_parts:
            continue
        if figures.adds_up(whole, parts, by_figures_alone=by_figures_alone):
            marked[whole] = True
            if len(parts) == 1:
                with_one_part.append(whole)
            else:
                any_with_several = True
    if not any_with_several:
        marked[with_one_part] = False


def largest_as_whole(figures: KeyFigures, marked: Bools) -> Candidate:
    """Propose the largest unmarked value as the sum of all the others."""
    largest = int(np.where(marked, 0, figures.sizes).argmax())
    return Candidate(whole=largest, members=np.arange(len(marked)), by_figures_alone=True)


def age_groups(figures: KeyFigures) -> Iterator[Candidate]:
    """Propose each age group as the sum of the ages within it, the narrowest first."""
    first = np.full(len(figures.labels), np.nan)
    last = np.full(len(figures.labels), np.nan)
    for number, label in enumerate(figures.labels):
        span = parse_age(label)
        if span is None or span.has_dash:
            continue
        first[number] = span.first
        if span.is_open:
            last[number] = END_OF_OPEN_GROUP
        else:
            last[number] = span.first if span.last is None else span.last

    for whole in np.argsort(last - first)[:MOST_AGE_GROUPS].tolist():
        within = (first >= first[whole]) & (last <= last[whole])
        yield Candidate(whole=whole, members=np.flatnonzero(within), by_figures_alone=False)
