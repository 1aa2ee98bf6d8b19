"""Say which of the values that a sum counts seem to hold others that it counts too."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cohortcast.core.errors import listing
from cohortcast.core.overlaps import hierarchies
from cohortcast.core.overlaps.agreement import NEAR_SHARE, Agreement, Overlap
from cohortcast.core.overlaps.figures import KeyFigures
from cohortcast.core.overlaps.search import certain_wholes
from cohortcast.core.words import TOTAL_LABELS, folded
from cohortcast.stats.arrays import Bools, Ints

OVERLAP_RATIO = 1.005  # Chosen: places that exceed their total by less may only be rounded or revised
SECOND_LEVEL_RATIO = 1.5  # Chosen: places that exceed a total by less may be outside it, unless it is of everyone
ROWS_PER_CHANCE_PREFIX = 20  # Chosen: in a long list, a few codes end in zeros by chance
LARGEST_SHOWN = 5  # Chosen: where nothing singles any out, the largest few are the likeliest to hold others
MOST_IN_ADVICE = 100  # Chosen: the regions of any one country, in a message that can still be read
NAMES_OF_EVERYONE = TOTAL_LABELS | {"world"}


@dataclass(frozen=True)
class Doubts:
    """The suspects among one key's values, and the grounds for suspecting them."""

    key: str
    suspects: list[str]  # as the key has them, the largest first
    grounds: list[str]  # clauses, which name the suspects

    @classmethod
    def of(cls, figures: KeyFigures, overlaps: Sequence[Overlap], *, counted: Bools, totals: Bools) -> Self:
        """Weigh the overlaps that were found, and other signs. `totals` are the values that are known to be such."""
        wholes = _counted_wholes(figures, overlaps, counted)
        plain = counted.copy()
        plain[wholes] = False
        signs = {"by their figures, these hold the people of others": wholes}
        excess = []
        if figures.key not in ("sex", "age") and not figures.is_signed:
            known = totals | (counted & ~plain)
            signs["by their codes or as parents, these may contain others"] = _containers(figures, plain)
            signs["these are far larger than the total of all the others"] = _beyond_the_total(figures, plain, known)
            signs["these are called totals"] = _called_totals(figures, plain)
            plain[np.concatenate(list(signs.values()))] = False
            excess = _excess_over_total(figures, overlaps, plain, known)

        grounds = [f"{words}: {_named(figures, values)}" for words, values in signs.items() if len(values)] + excess
        suspects = _largest_first(figures, np.flatnonzero(counted & ~plain))
        return cls(figures.key, figures.labels[suspects].tolist(), grounds)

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


def _containers(figures: KeyFigures, plain: Bools) -> Ints:
    """List the values that are as large as several others whose codes they begin, or whose parent they are."""
    by_code = [each for each in hierarchies.by_code(figures) if figures.labels[each.whole].startswith("0")]
    containers = [each for each in by_code if _is_as_large_as_members(figures, each, plain)]
    if sum(len(each.members) for each in containers) <= len(figures) / ROWS_PER_CHANCE_PREFIX:
        containers = []
    for each in hierarchies.by_parent(figures):
        # A city that shares its county's name is among that county's children.
        if each.has_hint and each.whole not in each.members and _is_as_large_as_members(figures, each, plain):
            is_by_code = figures.last_rows["parent"][each.members[0]] == figures.labels[each.whole]
            if is_by_code and "name" in figures.last_rows:
                containers.append(each)
    return np.unique([each.whole for each in containers]).astype(np.int64)


def _is_as_large_as_members(figures: KeyFigures, candidate: hierarchies.Candidate, plain: Bools) -> bool:
    whole, members, _ = candidate
    parts = members[plain[members] & (members != whole)]
    return bool(plain[whole] and len(parts) > 1 and figures.latest[whole] >= figures.latest[parts].sum() > 0)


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
    return np.array([largest] if plain[largest] and is_large and _is_of_everyone(figures, largest) else [], np.int64)


def _is_of_everyone(figures: KeyFigures, value: int) -> bool:
    names = [figures.last_rows[column][value] for column in (figures.key, "name") if column in figures.last_rows]
    return any(folded(name or "") in NAMES_OF_EVERYONE for name in names)


def _excess_over_total(figures: KeyFigures, overlaps: Sequence[Overlap], plain: Bools, totals: Bools) -> list[str]:
    """Say so if the values add up to more than the largest total, and those outside it do not explain that."""
    latest = figures.latest
    total = int(np.where(totals, latest, -1).argmax())
    if not totals[total] or latest[total] < latest[plain].max(initial=0.0):
        return []
    ratio = latest[plain].sum() / latest[total] if latest[total] else 0.0
    is_inside = _parts_of(total, overlaps, len(figures))
    has_unknown_parts = is_inside & totals & ~certain_wholes(overlaps, len(figures))
    if _is_of_everyone(figures, total):
        is_too_much = ratio > OVERLAP_RATIO and Agreement.of(figures, total, np.flatnonzero(plain)).differs.any()
    elif latest[is_inside & plain].sum() > OVERLAP_RATIO * latest[total]:
        is_too_much = True
    elif has_unknown_parts.any() or (is_inside & plain & (latest > latest[total] / 2)).any():
        # The total's parts are not all known, or one is so large that it may be a group itself.
        is_too_much = ratio > SECOND_LEVEL_RATIO
    else:
        # Most of a list is seldom outside its largest total, unless those are the parts of that total's parts.
        most_are_outside = (is_inside & plain).sum() < plain.sum() / 2 and OVERLAP_RATIO < ratio < 2
        is_too_much = most_are_outside or (round(ratio) > 1 and abs(ratio - round(ratio)) < NEAR_SHARE)
    if not is_too_much:
        return []
    largest = _largest_first(figures, np.flatnonzero(plain))[:LARGEST_SHOWN]
    return [
        f"together they are {ratio:.2f} times as many as the total {_named(figures, np.array([total]))}, and the "
        f"largest are {_named(figures, largest)}"
    ]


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
    names = figures.last_rows["name"] if "name" in figures.last_rows and figures.key == "place" else figures.labels
    codes = figures.labels
    return listing(
        codes[value] if (names[value] or "") in codes[value] else f"{names[value]} ({codes[value]})"
        for value in _largest_first(figures, values)
    )
