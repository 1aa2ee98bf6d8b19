"""Estimate the deaths or births that a publisher withheld because they are few.

A withheld count N is Poisson with a mean m, and is known to lie from a (1 if zeros are shown, or else 0) to b - 1:

    P(m)   = Pr(a <= N < b)
    E(N|m) = m Pr(a - 1 <= N < b - 1) / P(m)

The EM algorithm finds m: smooth rates are fitted with these expected counts in place, and give the next ones. At
an age that seldom shows a count, it starts from a standard curve.

A cell may also be missing for another reason. How often that happens shows in the cells that are far too large to be
withheld. A cell is taken as withheld only if Pr(N < b) is above that chance.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from cohortcast.core.ages import AgeGroups
from cohortcast.core.cube import Cube
from cohortcast.core.data import Data
from cohortcast.core.errors import counted, listing
from cohortcast.core.notices import notice
from cohortcast.core.withheld import bound_of_blanks
from cohortcast.models.ages.measures import Measure
from cohortcast.models.ages.sparse_counts import posterior_rates
from cohortcast.models.ages.standard_rates import standard_birth_rates, standard_death_rates
from cohortcast.stats.arrays import Bools, Floats, divide
from cohortcast_schemas import Notice

ROUNDS = 12  # Chosen: of the EM algorithm; the expected counts then move by a per cent or less
SELDOM = 0.25  # Chosen: the counts shown for each blank, up to which they say little of their age
FAR_TOO_LARGE = 1e-4  # Chosen: the Pr(N < b) below which a cell cannot be withheld
# Chosen: before any cell is seen, one in a hundred is missing for another reason, on the strength of ten cells.
PRIOR_MISSING = 0.1
PRIOR_CELLS = 10
# Chosen: blanks are read as withheld if the cells that are shown should hold this many counts under the bound. That
# they hold none then has a chance of 5%.
FEWEST_EXPECTED_UNDER = 3.0


@dataclass(frozen=True, kw_only=True)
class Completed:
    """Events as (population, age, year), with estimates in place of the withheld ones."""

    events: Floats
    warnings: list[Notice]


@dataclass(frozen=True)
class _Range:
    """The counts that are withheld."""

    lowest: int
    bound: int  # the lowest that is shown

    def chance(self, means: Floats, shift: int = 0) -> Floats:
        """Give the Poisson probability of the range, moved down by `shift`."""
        return _below(self.bound - shift, means) - _below(self.lowest - shift, means)

    def expected(self, means: Floats) -> Floats:
        """Give the expected count within the range."""
        # The chance rounds to 0 for a mean that is far outside the range, and the count is then at its nearer end.
        chance = self.chance(means)
        expected = np.where(chance > 0, divide(means * self.chance(means, shift=1), chance), means)
        return np.clip(expected, self.lowest, self.bound - 1)


@dataclass(frozen=True, kw_only=True)
class _Estimate:
    """One population's cells, as (age, year)."""

    events: Floats
    expected_under: float  # how many of the cells that are shown should have been in the range


def with_withheld_counts(
    data: Data, cube: Cube, groups: AgeGroups, measure: Measure, events: Floats, exposure: Floats
) -> Completed:
    """Estimate the missing events that are small counts, by the series' marks or by the pattern of its blanks."""
    as_they_are = Completed(events=events, warnings=[])
    published = data.table[data.column]
    stated = data.withheld_under.get(data.column)
    bound = stated or bound_of_blanks(published)
    if not bound or data.quantity.scale != 1:
        return as_they_are
    is_blank = np.isnan(events) & (exposure > 0) & _has_row(cube)
    withheld = _Range(lowest=int(bound > 1 and (published == 0).any()), bound=bound)

    completed = events.copy()
    expected_under = 0.0
    for row in np.flatnonzero(is_blank.any(axis=(1, 2)) & (events > 0).any(axis=(1, 2))).tolist():
        estimate = _estimate(measure, events[row], exposure[row], is_blank[row], groups, withheld)
        completed[row] = estimate.events
        expected_under += estimate.expected_under

    is_estimated = is_blank & ~np.isnan(completed)
    if not is_estimated.any() or not (stated or expected_under >= FEWEST_EXPECTED_UNDER):
        return as_they_are
    evidence = f"Counts of {data.column} under {bound} are withheld."
    if not stated:
        evidence = f"Counts of {data.column} under {bound} seem to be withheld: none is shown, though many are near it."
    message = (
        f"{evidence} Each was replaced by its expected value under that bound, given the ages and years around it "
        f"({counted(int(is_estimated.sum()), 'cell')}, at the ages "
        f"{listing(groups.labels[is_estimated.any(axis=(0, 2))])}). The intervals leave out the error of that."
    )
    never_shown = (is_estimated.any(axis=2) & np.isnan(events).all(axis=2)).any(axis=0)
    if never_shown.any():
        message += (
            f" No count is shown in any year at the ages {listing(groups.labels[never_shown])}, so their rates follow "
            "a standard curve, and may be twice the true ones, or half. Use wider age groups, or a larger area."
        )
    return Completed(events=completed, warnings=[notice("withheld_counts", message)])


def withheld_rate_notices(data: Data, rates: Floats) -> list[Notice]:
    """Warn of missing rates in a series whose small counts are withheld."""
    if not data.withheld_under or not np.isnan(rates).any():
        return []
    counts = next(iter(data.withheld_under))
    message = (
        f"Small counts of {counts} are withheld, so {data.column} is missing where it is low, and its forecast is too "
        f'high there. With "value": "{counts}" and an exposure, they are estimated.'
    )
    return [notice("withheld_counts", message)]


def _has_row(cube: Cube) -> Bools:
    """Mark the (population, age, year) that have a row. An absent row says nothing of its count."""
    marked = cube.table.with_columns({"": np.ones(len(cube.table))})
    return ~np.isnan(replace(cube, table=marked).values(""))


def _below(count: int, means: Floats) -> Floats:
    """Give the Poisson probability of less than this count."""
    if count < 1:
        return np.zeros_like(means)
    return np.asarray(special.pdtr(count - 1, means))


def _estimate(
    measure: Measure, events: Floats, exposure: Floats, is_blank: Bools, groups: AgeGroups, withheld: _Range
) -> _Estimate:
    is_shown = ~np.isnan(events) & (exposure > 0)
    completed = _first_guess(measure, events, exposure, is_blank, groups, withheld)
    for _ in range(ROUNDS):
        means = np.nan_to_num(posterior_rates(measure, completed, exposure, groups.starts) * exposure)
        is_withheld = _likely_withheld(is_blank, is_shown, _below(withheld.bound, means))
        completed = np.where(is_withheld, withheld.expected(means), events)
    return _Estimate(events=completed, expected_under=float(withheld.chance(means)[is_shown].sum()))


def _first_guess(
    measure: Measure, events: Floats, exposure: Floats, is_blank: Bools, groups: AgeGroups, withheld: _Range
) -> Floats:
    """Fill the blanks of the ages that seldom show a count, from a standard curve at the level of the other ages.

    The bound says little of a count that is far below it, so the estimate there stays near this guess.
    """
    is_shown = ~np.isnan(events) & (exposure > 0)
    counts_shown = (events >= withheld.bound).sum(axis=1)
    blanks = is_blank.sum(axis=1)
    is_mostly_shown = counts_shown > blanks
    is_seldom_shown = counts_shown <= SELDOM * blanks
    if not is_mostly_shown.any():
        is_never_shown = ~is_shown.any(axis=1, keepdims=True)
        return np.where(is_blank & is_never_shown, withheld.bound / 2, events)

    standard_events = _standard_rates(measure, groups)[:, np.newaxis] * np.nan_to_num(exposure)
    levels = divide(events.sum(axis=1, where=is_shown), standard_events.sum(axis=1, where=is_shown))
    log_levels = np.interp(groups.starts, groups.starts[is_mostly_shown], np.log(levels[is_mostly_shown]))
    means = standard_events * np.exp(log_levels)[:, np.newaxis]
    return np.where(is_blank & is_seldom_shown[:, np.newaxis], withheld.expected(means), events)


def _standard_rates(measure: Measure, groups: AgeGroups) -> Floats:
    """Give the standard curve's mean over each group."""
    curve = standard_death_rates if measure == "mortality" else standard_birth_rates
    spans = zip(groups.starts, groups.widths, strict=True)
    return np.array([curve(start + np.arange(width)).mean() for start, width in spans])


def _likely_withheld(is_blank: Bools, is_shown: Bools, chances_of_few: Floats) -> Bools:
    """Mark the blanks that are more likely to be withheld than to be missing for another reason."""
    is_large = chances_of_few < FAR_TOO_LARGE
    # The blanks above a year's last count are one gap, as when the year is missing or its open group starts younger.
    is_above_last = is_blank & (np.cumsum(is_shown[::-1], axis=0)[::-1] == 0)
    is_in_gap = is_above_last & (is_above_last & is_large).any(axis=0)

    candidates = is_blank & ~is_in_gap
    large_cells = (is_large & (candidates | is_shown)).sum()
    otherwise_missing = ((is_large & candidates).sum() + PRIOR_MISSING) / (large_cells + PRIOR_CELLS)
    return np.asarray(candidates & (chances_of_few > max(otherwise_missing, FAR_TOO_LARGE)))
