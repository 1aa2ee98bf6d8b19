"""Say which of the values that a sum counts seem to hold others that it counts too."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cohortcast.core.errors import listing
from cohortcast.core.overlaps import hierarchies
from cohortcast.core.overlaps.agreement import NEAR_SHARE, Agreement, Overlap
from cohortcast.core.overlaps.appearances import wholes_by_appearance
from cohortcast.core.overlaps.figures import FLOAT_NOISE, KeyFigures
from cohortcast.core.overlaps.names import NAMES_OF_EVERYONE
from cohortcast.core.overlaps.nesting import nesting_among
from cohortcast.core.overlaps.search import certain_wholes
from cohortcast.core.words import folded
from cohortcast.stats.arrays import Bools, Ints

OVERLAP_RATIO = 1.005  # Chosen: places that exceed their total by less may only be rounded or revised
SECOND_LEVEL_RATIO = 1.5  # Chosen: places that exceed a total by less may be outside it, unless it is of everyone
LARGEST_SHOWN = 5  # Chosen: where nothing singles any out, the largest few are the likeliest to hold others
MOST_IN_ADVICE = 100  # Chosen: the regions of any one country, in a message that can still be read


@dataclass(frozen=True)
class Doubts:
    """The suspects among one key's values, and the grounds for suspecting them."""

    key: str
    suspects: list[str]  # as the key has them, the largest first
    grounds: list[str]  # clauses, which name the suspects
    rest_on_figures: bool  # some are sums or twins, and not merely named, coded or sized like wholes

    @classmethod
    def of(
        cls,
        figures: KeyFigures,
        overlaps: Sequence[Overlap],
        *,
        counted: Bools,
        totals: Bools,
        file_order: Ints | None = None,
    ) -> Self:
        """Weigh the overlaps that were found, and other signs. `totals` are the values that are known to be such."""
        grounds = []
        plain = counted.copy()  # the counted values on which no suspicion has fallen yet

        def suspect(values: Ints, reason: str) -> None:
            if len(values):
                grounds.append(f"{reason}: {_named(figures, values)}")
                plain[values] = False

        by_figures = _counted_wholes(figures, overlaps, counted)
        suspect(by_figures, "by their figures, these have people whom others have too")
        if figures.key not in ("sex", "age") and not figures.is_signed:
            wholes = totals | (counted & ~plain)
            nesting = nesting_among(figures, plain)
            suspect(nesting.containers, "by their codes or as parents, these may contain others")
            suspect(nesting.contained, "by their codes or names, these may lie within others")
            suspect(_beyond_the_total(figures, plain, wholes), "these are far larger than the total of all the others")
            suspect(_called_totals(figures, plain), "these are called totals")
            suspect(
                _apparent_wholes(figures, overlaps, plain, file_order),
                "these are large enough to hold all the others, and stand apart by name, code, position or size",
            )
            grounds += _excess_over_total(figures, overlaps, plain, totals | (counted & ~plain))

        suspects = _largest_first(figures, np.flatnonzero(counted & ~plain))
        return cls(figures.key, figures.labels[suspects].tolist(), grounds, rest_on_figures=bool(len(by_figures)))

    @property
    def as_filter(self) -> str:
        """This is the field of a request that leaves the suspects out."""
        return '"where_not": ' + json.dumps({self.key: self._advised}, ensure_ascii=False)

    @property
    def as_parameters(self) -> str:
        """These are the parameters of an upload that mark the suspects."""
        return "&".join(f"totals={self.key}:{suspect}" for suspect in self._advised)

    @property
    def _advised(self) -> list[str]:
        return self.suspects[:MOST_IN_ADVICE]


def _counted_wholes(figures: KeyFigures, overlaps: Sequence[Overlap], counted: Bools) -> Ints:
    """List the counted wholes that hold a counted part, directly or through wholes that are not counted."""
    holds_counted = np.zeros(len(figures), dtype=bool)
    for overlap in sorted(overlaps, key=lambda overlap: (figures.sizes[overlap.wholes].sum(), len(overlap.parts))):
        holds_counted[overlap.wholes] |= (counted[overlap.parts] | holds_counted[overlap.parts]).any()
    return np.flatnonzero(holds_counted & counted)


def _apparent_wholes(figures: KeyFigures, overlaps: Sequence[Overlap], plain: Bools, file_order: Ints | None) -> Ints:
    """List the values that look like wholes, unless a known sum counts them beside the others."""
    suspects = []
    for apparent in wholes_by_appearance(figures, plain, file_order):
        (whole,) = apparent.wholes
        sums_with_it = [each.parts for each in overlaps if whole in each.parts and _adds_up(figures, each)]
        if not any(np.isin(parts, apparent.parts).any() for parts in sums_with_it):
            suspects.append(whole)
    return np.array(suspects, dtype=np.int64)


def _adds_up(figures: KeyFigures, overlap: Overlap) -> bool:
    return overlap.is_certain and Agreement.of(figures, overlap.wholes, overlap.parts).holds_lately


def _beyond_the_total(figures: KeyFigures, plain: Bools, totals: Bools) -> Ints:
    """List the one or two values that dwarf a total which all the others add up to, as a nation does its region."""
    latest = figures.latest
    total = latest[totals].max(initial=0.0)
    is_beyond = plain & (latest > 2 * total)
    is_of_the_others = abs(latest[plain & ~is_beyond].sum() - total) < NEAR_SHARE * total
    return np.flatnonzero(is_beyond & is_of_the_others & (is_beyond.sum() <= 2))


def _called_totals(figures: KeyFigures, plain: Bools) -> Ints:
    """List the largest value if it is called a total and is as large as one, though it is not marked as one."""
    largest = int(np.where(plain, figures.latest, -1).argmax())
    others = np.setdiff1d(np.flatnonzero(plain), largest)
    is_large = len(others) > 0 and figures.latest[largest] >= figures.latest[others].sum() / SECOND_LEVEL_RATIO
    is_suspect = plain[largest] and is_large and _is_of_everyone(figures, largest)
    return np.array([largest] if is_suspect else [], dtype=np.int64)


def _is_of_everyone(figures: KeyFigures, value: int) -> bool:
    return not NAMES_OF_EVERYONE.isdisjoint([folded(figures.labels[value]), folded(figures.names[value])])


def _excess_over_total(figures: KeyFigures, overlaps: Sequence[Overlap], plain: Bools, totals: Bools) -> list[str]:
    """Say so if the values add up to more than the largest total, and those outside it do not explain that."""
    latest = figures.latest
    total = int(np.where(totals, latest, -1).argmax())
    if not totals[total] or latest[total] <= latest[plain].max(initial=0.0):
        return []
    ratio = latest[plain].sum() / latest[total] if latest[total] else 0.0
    if _is_of_everyone(figures, total):
        is_too_much = ratio > OVERLAP_RATIO and Agreement.of(figures, total, np.flatnonzero(plain)).differs.any()
    else:
        is_too_much = _is_too_much_for_a_group(figures, overlaps, plain, totals, total, ratio)
    if not is_too_much:
        return []
    largest = _largest_first(figures, np.flatnonzero(plain))[:LARGEST_SHOWN]
    return [
        f"together they are {ratio:.2f} times as many as the total {_named(figures, np.array([total]))}, and the "
        f"largest are {_named(figures, largest)}"
    ]


def _is_too_much_for_a_group(
    figures: KeyFigures, overlaps: Sequence[Overlap], plain: Bools, totals: Bools, group: int, ratio: float
) -> bool:
    """Judge values that are `ratio` times as many as the largest total, which may leave some of them out."""
    latest = figures.latest
    is_inside = _parts_of(group, overlaps, len(figures))
    if latest[is_inside & plain].sum() > OVERLAP_RATIO * latest[group]:
        return True
    is_multiple = round(ratio) > 1 and abs(ratio - round(ratio)) < NEAR_SHARE
    if _are_shared_out(figures, overlaps, plain, totals, is_multiple=is_multiple):
        return False

    has_unknown_parts = (is_inside & totals & ~certain_wholes(overlaps, len(figures))).any()
    may_hold_a_group = (is_inside & plain & (latest > latest[group] / 2)).any()
    if has_unknown_parts or may_hold_a_group:
        return ratio > SECOND_LEVEL_RATIO
    # Most of a list is seldom outside its largest total, unless those are the parts of that total's parts.
    most_are_outside = (is_inside & plain).sum() < plain.sum() / 2
    return bool(most_are_outside and OVERLAP_RATIO < ratio < 2) or is_multiple


def _are_shared_out(
    figures: KeyFigures, overlaps: Sequence[Overlap], plain: Bools, totals: Bools, *, is_multiple: bool
) -> bool:
    """Tell whether the values add up to several totals that stand side by side, as counties with no nation do."""
    is_part = np.zeros(len(figures), dtype=bool)
    for overlap in overlaps:
        is_part[overlap.parts] |= overlap.is_certain
    if is_multiple and not is_part[plain].all():
        return False  # the totals may be two levels, and the values two more
    ratio = figures.latest[plain].sum() / figures.latest[totals & ~is_part].sum(initial=FLOAT_NOISE)
    return bool(1 / OVERLAP_RATIO < ratio < OVERLAP_RATIO)


def _parts_of(total: int, overlaps: Sequence[Overlap], count: int) -> Bools:
    """Mark a total, its known parts, and their parts in turn."""
    is_inside = np.zeros(count, dtype=bool)
    is_inside[total] = True
    for _ in range(hierarchies.MOST_LEVELS):
        count_before = is_inside.sum()
        for overlap in overlaps:
            if overlap.is_certain and is_inside[overlap.wholes].all():
                is_inside[overlap.parts] = True
        if is_inside.sum() == count_before:
            break
    return is_inside


def _largest_first(figures: KeyFigures, values: Ints) -> Ints:
    return values[np.argsort(-figures.latest[values], kind="stable")]


def _named(figures: KeyFigures, values: Ints) -> str:
    """Name the largest few of some values, with their codes where they have names of their own."""
    names = figures.names
    codes = figures.labels
    return listing(
        codes[value] if names[value] in codes[value] else f"{names[value]} ({codes[value]})"
        for value in _largest_first(figures, values)
    )
