"""Compare a whole with its supposed parts, and weigh how unlikely their agreement is to be chance.

Evidence is counted in digits: d digits arise by chance about once in 10^d tries. The first column gives the digits of
the whole itself. A later one gives only those of its news, which is what no simple rule would have foreseen from the
columns before. So figures that stand still, keep their proportions or were interpolated add nothing.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cohortcast.core.overlaps.figures import FLOAT_NOISE, KeyFigures, rounding_units
from cohortcast.stats.arrays import Bools, Floats, Ints, divide

RELATIVE_ROUNDING = 1e-4  # Chosen: rounded or revised parts may miss their total by this share of it
ROUNDING_SIGMAS = 4  # Chosen: a sum of rounding errors strays further once in 16,000 times
NEAR_SHARE = 0.03  # Chosen: a total may hold this share of people whom no part has, such as those of no fixed abode
FAR_SHARE = 0.1  # Chosen: parts that miss a whole by more than this share of it are not its parts
DIGITS_TO_MARK = 4.0  # Tuned: benchmarks.totals; beyond those that the number of sums tried explains
DIGITS_TO_SUSPECT = 3.0  # Tuned: benchmarks.totals; likewise
LARGEST_WEIGHED = 8  # Chosen: the news of the largest few figures is nearly all that there is
FEWEST_PARTS_BY_FIGURES = 3  # Chosen: with fewer parts, and nothing but figures to go by, a sum may be chance
PARTS_BEYOND_CHANCE = 10  # Chosen: so many parts do not add up by chance, even if they keep their proportions
CLEAR_CHANGE_OF_SHARE = 0.01  # Chosen: a part whose share of the whole moves this much does not keep its proportion


class Overlap(NamedTuple):
    """Some values, most often one, that hold the people of others."""

    wholes: Ints
    parts: Ints
    is_certain: bool  # else it is enough for a warning, and not for leaving the wholes out


@dataclass(frozen=True)
class Agreement:
    """How the sum of some parts compares with a whole, column by column."""

    figures: KeyFigures
    wholes: Ints
    parts: Ints
    whole: Floats  # (columns,)
    excess: Floats  # (columns,): the parts' sum less the whole
    is_known: Bools  # (columns,): the whole has a figure other than 0
    agrees: Bools  # (columns,): to within rounding
    differs: Bools  # (columns,): by more than a missing part explains

    @classmethod
    def of(cls, figures: KeyFigures, wholes: int | Ints, parts: Ints) -> "Agreement":
        """Compare one value, or the sum of several, with the sum of the parts."""
        wholes = np.atleast_1d(wholes)
        whole = figures.cells[wholes].sum(axis=0)
        excess = figures.cells[parts].sum(axis=0) - whole
        is_known = (whole != 0) & ~figures.is_missing[wholes].any(axis=0)
        is_part_missing = figures.is_missing[parts]

        rounding = figures.units * rounding_reach(len(wholes) + len(parts))
        is_close = np.abs(excess) <= np.maximum(rounding, RELATIVE_ROUNDING * np.abs(whole))
        agrees = is_known & is_close & ~is_part_missing.all(axis=0)
        is_excused = is_part_missing.any(axis=0) & ((excess < 0) | figures.is_signed)
        return cls(figures, wholes, parts, whole, excess, is_known, agrees, differs=is_known & ~agrees & ~is_excused)

    @property
    def is_exact(self) -> bool:
        """This tells whether the parts add up wherever the whole has a figure, with no appeal to rounded units."""
        is_close = np.abs(self.excess) <= RELATIVE_ROUNDING * np.abs(self.whole)
        return bool(self.is_known.any() and is_close[self.is_known].all())

    @property
    def is_exact_as_shares_move(self) -> bool:
        """This tells whether the sum is exact, and not merely that of a few series which keep their proportions."""
        if not self.is_exact:
            return False
        if len(self.parts) >= PARTS_BEYOND_CHANCE:
            return True
        whole = self.whole[self.is_known]
        shares = self.figures.cells[self.parts][:, self.is_known] / whole
        share_of_one_person = 1 / np.abs(whole).min()
        return bool(np.ptp(shares, axis=1).max() > min(share_of_one_person, CLEAR_CHANGE_OF_SHARE))

    @property
    def holds_lately(self) -> bool:
        """This tells whether the sum holds in the latest year that can show it. Older years may have other borders."""
        can_show = self.agrees | self.differs
        if not can_show.any():
            return False
        years = self.figures.years
        return not self.differs[years == years[can_show].max()].any()

    @property
    def is_far_off(self) -> bool:
        """This tells whether the parts miss the whole by more than revisions, or people left unassigned, explain."""
        is_complete = self.is_known & ~self.figures.is_missing[self.parts].any(axis=0)
        missed = np.abs(self.excess[is_complete & self.differs]).sum()
        return bool(missed > FAR_SHARE * np.abs(self.whole[is_complete]).sum())

    @property
    def parts_last(self) -> bool:
        """This tells whether some part lasts as long as the whole, which is else the town that they merged into."""
        years = self.figures.years
        is_last = years == years[self.is_known].max(initial=0)
        return bool(self.figures.cells[self.parts][:, is_last].any())

    @property
    def digits(self) -> float:
        """This is the evidence of the columns that agree, less the freedom of having picked them."""
        agreeing = int(self.agrees.sum())
        if not agreeing:
            return 0.0
        misses = np.full(agreeing, np.abs(self.excess[self.agrees]).max())
        return self._digits(self.agrees, misses) - log_choices(agreeing + int(self.differs.sum()), agreeing)

    @property
    def digits_of_nearness(self) -> float:
        """This is the evidence that the parts follow the whole at a small and steady distance."""
        is_near = self.is_known & (np.abs(self.excess) <= NEAR_SHARE * np.abs(self.whole))
        if not is_near.any() or (self.differs & ~is_near).any():
            return 0.0
        excess = self.excess[is_near]
        misses = np.full(len(excess), np.abs(np.diff(excess)).max(initial=0.0))
        misses[0] = abs(excess[0])
        return self._digits(is_near, misses)

    def overlap(self, log_tries: float) -> Overlap | None:
        """Judge a sum that was found among 10^`log_tries` others, with nothing but its figures to speak for it."""
        surplus = self.digits - log_tries
        if surplus < DIGITS_TO_SUSPECT:
            return None
        return Overlap(self.wholes, self.parts, surplus >= DIGITS_TO_MARK and self.holds_lately and self.parts_last)

    def _digits(self, columns: Bools, misses: Floats) -> float:
        involved = np.concatenate([self.wholes, self.parts])
        largest = involved[np.argsort(-self.figures.sizes[involved], kind="stable")[:LARGEST_WEIGHED]]
        cells = self.figures.cells[largest][:, columns]
        news = np.sqrt((_news(cells, self.figures.usual_levels[columns]) ** 2).sum(axis=0))
        spreads = np.concatenate([np.abs(self.whole[columns][:1]), news])
        widths = rounding_units(cells).min(axis=0) + 2 * misses
        return float(np.log10(np.maximum(spreads / widths, 1.0)).sum())


def _news(cells: Floats, usual_levels: Floats) -> Floats:
    """Give, for each column but the first, how far each figure is from the best of some simple guesses."""
    before = cells[:, :-1]
    two_before = np.hstack([cells[:, :1], cells[:, :-2]])[:, : before.shape[1]]
    usual_growth = usual_levels[1:] / usual_levels[:-1]
    own_growth = divide(before, two_before, 1.0)
    guesses = np.array([before, before * usual_growth, 2 * before - two_before, before * own_growth])
    return np.asarray(np.abs(cells[:, 1:] - guesses).min(axis=0))


def rounding_reach(count: int) -> float:
    """Give the units by which so many rounded figures may fail to cancel. Two that are equal round alike."""
    if count <= 2:
        return FLOAT_NOISE
    return min(count / 2, ROUNDING_SIGMAS * math.sqrt(count / 12))


def log_choices(count: int, chosen: int) -> float:
    """Give the common logarithm of the number of ways to choose some out of so many."""
    chosen = min(chosen, count)
    return (math.lgamma(count + 1) - math.lgamma(chosen + 1) - math.lgamma(count - chosen + 1)) / math.log(10)
