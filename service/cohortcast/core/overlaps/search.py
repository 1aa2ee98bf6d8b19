"""Search one key for every value that holds others, from the surest signs to the figures alone.

The search is bounded: it tries the largest values first, and gives up after a number of misses that falls as each try
costs more. What it leaves, `doubts.py` may still notice.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import combinations

import numpy as np

from cohortcast.core.overlaps import hierarchies
from cohortcast.core.overlaps.agreement import DIGITS_TO_SUSPECT, RELATIVE_ROUNDING, Agreement, Overlap, log_choices
from cohortcast.core.overlaps.appearances import wholes_by_appearance
from cohortcast.core.overlaps.figures import KeyFigures, Rows
from cohortcast.core.overlaps.hierarchies import MOST_LEVELS
from cohortcast.core.overlaps.neighbours import Lineup, subtotals_beside_their_parts
from cohortcast.core.overlaps.nesting import parts_of_parts
from cohortcast.core.overlaps.probes import probes_of
from cohortcast.core.overlaps.subsets import MOST_HALVES, MOST_VALUES_TO_SOLVE, FewValues, parts_by_least_squares
from cohortcast.core.overlaps.twins import near_twins, twins
from cohortcast.core.population_matching import ALTERNATIVES
from cohortcast.core.words import folded
from cohortcast.stats.arrays import Bools, Ints

# Work is counted in sums that are looked up, of which a million take some 50 ms.
WORK_WITHOUT_A_FIND = 1_000_000  # Chosen: what a list with no sign of a total is worth
WORK_BETWEEN_FINDS = 5_000_000  # Chosen: what one with totals is worth, after each find
MOST_WORK = 20_000_000  # Chosen: bounds the time of one round to about a second
LEAST_WORK_OF_A_TRY = 10_000  # Chosen: the overhead of one try, in the same measure
SHARE_OF_A_LEVEL = 0.75  # Chosen: the finest level is most of the list, though a few places may be outside it
MOST_ROUNDS = 3  # Chosen: each leaves fewer values unexplained, and so can find larger sets among them


def may_have_parts(key: str) -> bool:
    """Tell whether a key's values may be parts of one another. Variants are not, nor are the sides of a transfer."""
    return not key.endswith("_place") and ALTERNATIVES.isdisjoint(folded(key).split())


def overlaps_in(
    rows: Rows, figures: KeyFigures, marked: Bools, *, sound_totals: Bools, file_order: Ints | None = None
) -> list[Overlap]:
    """Find the overlaps among a key's values.

    `marked` are known to be no parts. `sound_totals` are those of them that sum other rows, and so may stand for these.
    """
    if figures.key == "sex":
        return hierarchies.total_of_sexes(figures)
    if figures.key == "age":
        return hierarchies.totals_of_ages(rows, figures, marked)
    return _Search(figures, marked, sound_totals, file_order).run()


def certain_wholes(overlaps: Iterable[Overlap], count: int) -> Bools:
    """Mark, among so many values, those that surely hold others."""
    is_whole = np.zeros(count, dtype=bool)
    for overlap in overlaps:
        is_whole[overlap.wholes] |= overlap.is_certain
    return is_whole


class _Search:
    """The state of one search. Each step sees what the steps before it have marked."""

    def __init__(self, figures: KeyFigures, marked: Bools, sound_totals: Bools, file_order: Ints | None) -> None:
        self.figures = figures
        self.probes = probes_of(figures)
        self.orders = [np.arange(len(figures))]
        if file_order is not None and (file_order != self.orders[0]).any():
            self.orders.insert(0, file_order)

        self.overlaps: list[Overlap] = []
        self.marked = marked.copy()
        self.may_be_part = ~marked | sound_totals
        self.is_explained = np.zeros(len(figures), dtype=bool)  # its parts are known
        self.is_claimed = np.zeros(len(figures), dtype=bool)  # it is a known part
        all_digits = np.log10(np.maximum(figures.cells / figures.units, 1.0)).sum(axis=1)
        self.can_show_a_sum = all_digits > math.log10(len(figures)) + DIGITS_TO_SUSPECT

    def run(self) -> list[Overlap]:
        self._sums_that_labels_suggest()
        self._subtotals()
        self._sum_of_all_the_rest()
        if self.figures.is_signed or self._is_one_level():
            return self.overlaps

        self._total_of_several_levels()
        self._sums_by_figures_alone()
        # A level of regions settles which of two twins is the region, and a twin may hide that two levels are equal.
        self._whole_levels()
        if repeats := twins(self.figures, self.probes, self.marked, self.overlaps, self.orders[0]):
            self._add(repeats)
            self._whole_levels()
        self._sum_of_all_the_rest()

        self._add(near_twins(self.figures, self.marked))
        self._add(parts_of_parts(self.figures, self.marked, self.is_claimed))
        self._add(overlap for overlap in wholes_by_appearance(self.figures, ~self.marked) if overlap.is_certain)
        return self.overlaps

    def _sums_that_labels_suggest(self) -> None:
        self._add(hierarchies.sums_among(self.figures, self.marked, hierarchies.by_code(self.figures)))
        self._add(hierarchies.sums_among(self.figures, self.marked, hierarchies.by_parent(self.figures)))

    def _subtotals(self) -> None:
        for order in self.orders:
            unmarked = order[~self.marked[order]]
            if len(unmarked) and not self.figures.is_signed:
                self._add(subtotals_beside_their_parts(self.figures, self.probes, unmarked))

    def _sum_of_all_the_rest(self) -> None:
        if not self.marked.all():
            largest = hierarchies.largest_as_whole(self.figures, self.marked)
            self._add(hierarchies.sums_among(self.figures, self.marked, [largest]))

    def _add(self, overlaps: Iterable[Overlap]) -> None:
        for overlap in overlaps:
            self.overlaps.append(overlap)
            if overlap.is_certain:
                self.marked[overlap.wholes] = True
                self.is_explained[overlap.wholes] = True
                self.is_claimed[overlap.parts] = True

    def _is_one_level(self) -> bool:
        """Tell whether the unmarked values add up to the largest total, which leaves no room for another."""
        if not self.marked.any() or self.marked.all():
            return bool(self.marked.all())
        largest = int(np.where(self.marked, self.figures.sizes, -1).argmax())
        agreement = Agreement.of(self.figures, largest, np.flatnonzero(~self.marked))
        if agreement.differs.any() or not agreement.agrees.any():
            return False
        self._add([Overlap(agreement.wholes, agreement.parts, is_certain=True)])
        return True

    def _total_of_several_levels(self) -> None:
        """Mark the largest value if the others add up to a multiple of it. Its parts are still to be told apart."""
        largest = int(self.figures.sizes.argmax())
        others = np.setdiff1d(np.flatnonzero(~self.marked), largest)
        if overlap := hierarchies.whole_of_several_levels(self.figures, largest, others):
            self.overlaps.append(overlap)
            self.marked[largest] |= overlap.is_certain

    def _sums_by_figures_alone(self) -> None:
        """Look for the parts of the largest values: first among all, and then among those that no sum has claimed."""
        is_in_pool = self.may_be_part.copy()
        for _ in range(MOST_ROUNDS):
            finder = _Finder(self, is_in_pool)
            patience = WORK_BETWEEN_FINDS if self.marked.any() else WORK_WITHOUT_A_FIND
            for whole in self._largest_first(~self.is_explained, finder, patience):
                self._add(finder.first_sum(whole))
            is_unclaimed = self.may_be_part & ~self.is_claimed
            if (is_unclaimed == is_in_pool).all():
                return
            is_in_pool = is_unclaimed

    def _whole_levels(self) -> None:
        self._second_breakdowns()
        self._repeated_blocks()

    def _second_breakdowns(self) -> None:
        """Where the unmarked values make up one total twice, take the shorter list for the sums of the longer."""
        if not self.marked.any():
            return
        finder = _Finder(self, self.may_be_part)
        for whole in self._largest_first(self.marked, finder, WORK_WITHOUT_A_FIND):
            for _ in range(MOST_LEVELS):
                repeated = finder.two_breakdowns(whole)
                self._add(repeated)
                if not any(overlap.is_certain for overlap in repeated):
                    break

    def _repeated_blocks(self) -> None:
        """Find a block of sums above or below its parts, or larger than all of them, though no row has their total."""
        by_size = np.argsort(-self.figures.latest, kind="stable")
        for order in [*self.orders, *(order[::-1] for order in self.orders), by_size]:
            for _ in range(MOST_LEVELS):
                overlaps = self._first_repeated_block(order[~self.marked[order]])
                self._add(overlaps)
                if not any(overlap.is_certain for overlap in overlaps):
                    break

    def _first_repeated_block(self, order: Ints) -> list[Overlap]:
        if not len(order):
            return []
        for probe in self.probes:
            for first, second in Lineup.of(probe, order).first_blocks_that_are_repeated():
                if overlap := _coarser_of(self.figures, first, second, 2 * math.log10(len(order))):
                    return [overlap]
        return []

    def _largest_first(self, among: Bools, finder: "_Finder", patience: int) -> Iterator[int]:
        """Give values to try, for as long as the finds are worth the work."""
        values = np.flatnonzero(among & self.can_show_a_sum)
        work = 0
        work_at_last_find = 0
        for value in values[np.argsort(-self.figures.sizes[values], kind="stable")].tolist():
            if work > min(work_at_last_find + patience, MOST_WORK):
                return
            found_before = len(self.overlaps)
            yield value
            work += finder.work_of_a_try
            if len(self.overlaps) > found_before:
                work_at_last_find = work


class _Finder:
    """Proposes sets of parts from one pool of values, by every method."""

    def __init__(self, search: _Search, is_in_pool: Bools) -> None:
        self.search = search
        self.figures = search.figures
        self.pool = np.flatnonzero(is_in_pool & (self.figures.sizes > 0))
        largest = self.pool[np.argsort(-self.figures.sizes[self.pool], kind="stable")[:MOST_HALVES]]
        self.tables = [FewValues.of(probe, largest) for probe in search.probes]
        self.lineups = []
        if len(self.pool):
            for order in search.orders:
                self.lineups += [Lineup.of(probe, order[is_in_pool[order]]) for probe in search.probes]
        self.work_of_a_try = LEAST_WORK_OF_A_TRY + sum(map(len, self.tables)) + len(self.lineups) * len(self.pool)
        self.work_of_a_try += min(len(self.pool), MOST_VALUES_TO_SOLVE) * self.figures.cells.shape[1]

    def first_sum(self, whole: int) -> list[Overlap]:
        """Give the first certain sum for a whole, or else the first doubtful one, or none."""
        doubtful = []
        for overlap in self._sums(whole):
            if overlap.is_certain:
                return [overlap]
            doubtful.append(overlap)
        return doubtful[:1]

    def two_breakdowns(self, whole: int) -> list[Overlap]:
        """Find two sets with no value in common that each make up the whole."""
        plain = self._plain_values_within(whole)
        if self.figures.latest[plain].sum() <= (1 + RELATIVE_ROUNDING) * self.figures.latest[whole]:
            return []
        marked = self.search.marked
        sets = [each.parts for each in self._sums(whole) if each.is_certain and not marked[each.parts].all()]
        for parts in sets[:MOST_LEVELS]:
            rest = np.setdiff1d(plain, parts)
            again = hierarchies.whole_of_several_levels(self.figures, whole, rest)
            if again is not None and again.is_certain and len(parts) < len(rest):
                return [Overlap(parts, rest, is_certain=True)]
            sets += [overlap.parts for overlap in self._judged(whole, self._all_but_few(whole, rest))]
        for coarser, finer in combinations(sorted(sets, key=len), 2):
            if marked[finer].any() or not self._are_levels(whole, coarser, finer, plain):
                continue
            if overlap := _coarser_of(self.figures, coarser, finer, log_tries=0.0):
                return [overlap]
        return []

    def _are_levels(self, whole: int, coarser: Ints, finer: Ints, plain: Ints) -> bool:
        """Tell whether two sets are levels, and not each a group of countries with the one that the group lacks."""
        if len(finer) > SHARE_OF_A_LEVEL * len(np.setdiff1d(plain, coarser)):
            return True
        stretches = [set(parts) for lineup in self.lineups for parts in lineup.stretches_that_sum_to(whole)]
        return set(coarser) in stretches and set(finer) in stretches

    def _sums(self, whole: int) -> Iterator[Overlap]:
        for lineup in self.lineups:
            for parts in lineup.stretches_that_sum_to(whole):
                yield from self._judged(whole, [parts], math.log10(len(self.pool) * len(parts)))
        plain = self._plain_values_within(whole)
        for table in self.tables:
            yield from self._judged(whole, table.sets_that_sum_to(table.probe.cells[whole], rounded_count=1))
        yield from self._judged(whole, self._all_but_few(whole, plain), among=len(plain))
        smaller = self.pool[self.figures.sizes[self.pool] < self.figures.sizes[whole]]
        yield from self._judged(whole, parts_by_least_squares(self.figures, whole, smaller))

    def _plain_values_within(self, whole: int) -> Ints:
        """List the pool's unmarked values that are small enough to be parts of the whole."""
        latest = self.figures.latest
        return np.extract(~self.search.marked[self.pool] & (latest[self.pool] < latest[whole]), self.pool)

    def _all_but_few(self, whole: int, values: Ints) -> Iterator[Ints]:
        for table in self.tables:
            excess = table.probe.cells[values].sum(axis=0) - table.probe.cells[whole]
            for outsiders in table.sets_that_sum_to(excess, rounded_count=len(values) + 1):
                if np.isin(outsiders, values).all():
                    yield np.setdiff1d(values, outsiders)

    def _judged(
        self, whole: int, sets: Iterable[Ints], log_sets: float | None = None, among: int | None = None
    ) -> Iterator[Overlap]:
        """Keep the sets that add up beyond chance. Without `log_sets`, any set of their size counts as tried."""
        latest = self.figures.latest
        for parts in sets:
            # No part may be the whole's equal, so that no two values explain each other.
            if len(parts) < 2 or whole in parts or 0 < latest[whole] <= latest[parts].max():
                continue
            tried = log_choices(among or len(self.pool), len(parts)) if log_sets is None else log_sets
            if overlap := Agreement.of(self.figures, whole, parts).overlap(math.log10(len(self.figures)) + tried):
                yield overlap


def _coarser_of(figures: KeyFigures, first: Ints, second: Ints, log_tries: float) -> Overlap | None:
    """Take the shorter of two lists with one sum for the sums of the longer. Between equals, nothing decides."""
    coarser, finer = sorted([first, second], key=len)
    if not len(coarser) or np.isin(coarser, finer).any():
        return None
    overlap = Agreement.of(figures, coarser, finer).overlap(log_tries)
    if overlap is not None and len(coarser) == len(finer):
        return overlap._replace(is_certain=False)
    return overlap
