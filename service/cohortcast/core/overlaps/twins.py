"""Find two rows that are one place: a country under two names, or a region and its only town."""

from collections import defaultdict
from itertools import pairwise

import numpy as np

from cohortcast.core.overlaps.agreement import DIGITS_TO_SUSPECT, NEAR_SHARE, Agreement, Overlap, log_choices
from cohortcast.core.overlaps.figures import KeyFigures
from cohortcast.core.overlaps.probes import Probe
from cohortcast.stats.arrays import Bools, Ints

MOST_ALIKE = 3  # Chosen: a city may be a state, a district and a town; more equal rows are copies of one assumption
LARGEST_RATE = 1000  # Chosen: smaller figures with fractions may be rates, which two places can well share
MOST_GROUPS = 2000  # Chosen: the largest so many groups of equal figures are compared, which bounds the time
MOST_NEAR_PAIRS = 200  # Chosen: likewise for the pairs of nearly one size


def twins(figures: KeyFigures, probes: list[Probe], marked: Bools, known: list[Overlap], order: Ints) -> list[Overlap]:
    """Find the unmarked values that repeat another's figures. `order` is that of the file."""
    if not figures.may_name_places:
        return []  # two categories can be equal, as the halves of the couples are
    sums_with: dict[int, set[int]] = defaultdict(set)
    groups = _equal_groups(probes, marked)
    is_alike = np.zeros(len(figures), dtype=bool)
    for group in groups:
        is_alike[list(group)] = True
    for number, overlap in enumerate(known):
        for part in overlap.parts[is_alike[overlap.parts]].tolist():
            sums_with[part].add(number)

    preference = _preference(figures, marked, order)
    log_tries = log_choices(len(figures), 2)
    overlaps = []
    repeats: set[int] = set()
    for group in groups:
        kept, *others = sorted(group, key=preference.__getitem__)
        for other in others:
            is_needed_too = bool(sums_with[kept] & sums_with[other])  # one total counts them both
            if is_needed_too or {kept, other} & repeats:
                continue
            if twin := Agreement.of(figures, other, np.array([kept])).overlap(log_tries):
                # Where the twins are most of the list, they may as well be copies of one pattern.
                is_nested = _is_code_within(figures, kept, other) or _is_code_within(figures, other, kept)
                stands_out = is_nested or len(figures) > 2 * len(group)
                overlaps.append(twin._replace(is_certain=twin.is_certain and stands_out))
                repeats.add(other)
    return overlaps


def near_twins(figures: KeyFigures, marked: Bools) -> list[Overlap]:
    """Suspect the places that follow a slightly larger one through all its ups and downs, as a mainland does."""
    if not figures.may_name_places:
        return []
    latest = figures.latest
    values = np.flatnonzero(~marked & (latest >= LARGEST_RATE))
    by_size = values[np.argsort(-latest[values], kind="stable")].tolist()
    pairs = [pair for pair in pairwise(by_size) if 0 < 1 - latest[pair[1]] / latest[pair[0]] <= NEAR_SHARE]
    overlaps = []
    for larger, smaller in pairs[:MOST_NEAR_PAIRS]:
        agreement = Agreement.of(figures, larger, np.array([smaller]))
        if agreement.digits_of_nearness >= log_choices(len(figures), 2) + DIGITS_TO_SUSPECT:
            overlaps.append(Overlap(agreement.parts, agreement.wholes, is_certain=False))
    return overlaps


def _is_code_within(figures: KeyFigures, value: int, other: int) -> bool:
    """Tell whether a value's code is another's with digits added."""
    code = figures.labels[value]
    return bool(code.startswith(figures.labels[other]) and code.removeprefix(figures.labels[other]).isdigit())


def _equal_groups(probes: list[Probe], marked: Bools) -> list[tuple[int, ...]]:
    """Group the unmarked values that have the same figures in some probe."""
    groups = []
    for probe in probes:
        may_be_counts = (probe.units >= 1).all() | (probe.cells >= LARGEST_RATE).all(axis=1)
        values = np.flatnonzero(~marked & probe.cells.any(axis=1) & may_be_counts)
        _, group_of_value, counts = np.unique(
            probe.number(probe.cells[values]), return_inverse=True, return_counts=True
        )
        by_group = values[np.argsort(group_of_value, kind="stable")]
        ends = np.cumsum(counts)
        for group in np.flatnonzero((counts > 1) & (counts <= MOST_ALIKE))[-MOST_GROUPS:].tolist():
            groups.append(tuple(by_group[ends[group] - counts[group] : ends[group]].tolist()))
    return list(dict.fromkeys(groups))


def _preference(figures: KeyFigures, marked: Bools, order: Ints) -> Ints:
    """Rank the values by their claim to stay: the one that lasts, the fullest, the one among parts, and the first.

    Of a district and its only town, the town stays, whose code has more digits.
    """
    last_years = np.where(figures.cells != 0, figures.years, 0).max(axis=1)
    position = np.argsort(order)
    is_total_in_file = np.pad(marked[order], 1).astype(int)
    totals_beside = (is_total_in_file[:-2] + is_total_in_file[2:])[position]
    digit_counts = np.array([sum(map(str.isdigit, code)) for code in figures.labels])
    return np.argsort(np.lexsort([position, -digit_counts, totals_beside, figures.is_missing.sum(axis=1), -last_years]))
