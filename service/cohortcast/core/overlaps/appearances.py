"""Recognise a whole that stands beside only some of its parts, so that no sum can show it.

Its size is that of a capital which outnumbers the other towns of its region. So its name, its code and its position
in the file must tell the two apart. One such sign makes a suspect, and it takes two to mark a total.
"""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cohortcast.core.overlaps import names
from cohortcast.core.overlaps.agreement import NEAR_SHARE, Overlap
from cohortcast.core.overlaps.figures import KeyFigures
from cohortcast.core.overlaps.hierarchies import MOST_LEVELS, code_prefix, holds_at_least
from cohortcast.core.words import folded
from cohortcast.stats.arrays import Bools, Ints

VAST_MULTIPLE = 50  # Chosen: of the others' mean; few capitals that outnumber their region are so large
FEWEST_BESIDE_A_VAST_ONE = 3  # Chosen: a city beside one or two villages may be any number of times their size
FIRM_MULTIPLE = 2  # Chosen: of the others' sum; with a code of zeros, so large a place is their whole
FIRM_MULTIPLE_IF_NAMED = 10  # Chosen: likewise where it has a name, and that does not bear the code out
MOST_LEFT_OVER = 0.1  # Chosen: the share of a whole that may be in no listed part, for the two to look equal
FEWEST_FOR_A_LIKE_SUM = 8  # Chosen: among fewer places, one is often about as large as the rest
SHARE_OF_EXCEPTIONS = 0.25  # Chosen: a few parts may be named like a whole, as the state of Georgia is
FEWEST_IN_AN_ORDER = 4  # Chosen: three names are in order by chance once in six times


def wholes_by_appearance(figures: KeyFigures, among: Bools, file_order: Ints | None = None) -> list[Overlap]:
    """Find the largest of these values if it looks like their whole, and then likewise the largest of the rest."""
    overlaps: list[Overlap] = []
    values = np.flatnonzero(among)
    while len(values) > 1 and len(overlaps) < MOST_LEVELS:
        largest = int(values[figures.latest[values].argmax()])
        values = values[values != largest]
        if not figures.latest[values].any() or not holds_at_least(figures, largest, values):
            break
        signs = _Signs(figures, largest, values, file_order)
        if not signs.suggest_a_whole:
            break
        overlaps.append(Overlap(np.array([largest]), values, is_certain=signs.are_firm))
    return overlaps


@dataclass(frozen=True)
class _Signs:
    """What sets a value apart from the others, all of whom it is large enough to hold."""

    figures: KeyFigures
    value: int
    others: Ints
    file_order: Ints | None

    @property
    def suggest_a_whole(self) -> bool:
        if self.has_code_of_zeros:
            return True
        if not self.figures.may_name_places or names.WORDS_OF_DESCENT.search(folded(self.figures.key)):
            return False
        if self.is_the_only_country or self.has_code_of_a_whole or self.is_out_of_order:
            return True
        if self.is_coded_like_the_others:
            return self.is_near_the_sum and self.has_first_or_last_code
        return self.is_near_the_sum or self.is_vast or self.is_called_a_larger_area

    @property
    def are_firm(self) -> bool:
        if self.is_the_only_country:
            return self.has_code_of_zeros or self.has_code_of_a_whole
        if not self.has_code_of_zeros:
            return False
        if self.is_called_a_larger_area:
            return True
        # Where places are merely numbered from 0, the first may be a large city. So may 0000, as Reykjavík is.
        is_numbered = len(self._code) == 1 or any(code.lstrip("0") == "1" for code in self._other_codes)
        if is_numbered:
            return False
        multiple = FIRM_MULTIPLE_IF_NAMED if "name" in self.figures.last_rows else FIRM_MULTIPLE
        return self.is_near_the_sum or (self._multiple_of_the_sum >= multiple and len(self.others) > 1)

    @property
    def is_the_only_country(self) -> bool:
        if self._name not in names.COUNTRIES:
            return False
        return sum(name in names.COUNTRIES for name in self._other_names) < SHARE_OF_EXCEPTIONS * len(self.others)

    @property
    def is_called_a_larger_area(self) -> bool:
        """This tells whether its name has a word such as "state" or "county", which most of the others lack."""
        words = names.WORDS_FOR_LARGER_AREAS.intersection(self._name.split())
        alike = sum(not words.isdisjoint(name.split()) for name in self._other_names)
        return bool(words) and alike < SHARE_OF_EXCEPTIONS * len(self.others)

    @property
    def has_code_of_zeros(self) -> bool:
        return set(self._code) == {"0"}

    @property
    def has_code_of_a_whole(self) -> bool:
        """This tells whether its code is the others' beginning padded with zeros, or has a shape of its own."""
        prefix = code_prefix(self._code)
        if prefix != self._code and all(code.startswith(prefix) for code in self._other_codes):
            return len(self.others) > 1
        if not all(re.search("[0-9]", code) for code in self._other_codes):
            return False
        shapes = set(map(_shape, self._other_codes))
        # Numbers that are not padded differ in length for no other reason than their size.
        is_next_in_length = self._code.isdigit() and shapes <= {_shape(self._code[1:]), _shape(self._code + "0")}
        return len(shapes) <= 2 and self._has_a_shape_of_its_own and not is_next_in_length

    @property
    def is_coded_like_the_others(self) -> bool:
        has_codes = "name" in self.figures.last_rows or bool(re.search("[0-9]", self._code))
        return has_codes and not self._has_a_shape_of_its_own

    @property
    def has_first_or_last_code(self) -> bool:
        return not min(self._other_codes) < self._code < max(self._other_codes)

    @property
    def is_out_of_order(self) -> bool:
        """This tells whether it is first or last in the file, and alone breaks the order of the codes or names."""
        if self.file_order is None or len(self.others) < FEWEST_IN_AN_ORDER:
            return False
        listed = self.file_order[np.isin(self.file_order, [self.value, *self.others])]
        others = listed[listed != self.value]
        if self.value not in (listed[0], listed[-1]) or _ascend(list(-self.figures.latest[others])):
            return False
        spellings = (self.figures.labels, self.figures.names)
        if any(_ascend([folded(text) for text in texts[listed]]) for texts in spellings):
            return False
        return any(_ascend([folded(text) for text in texts[others]]) for texts in spellings)

    @property
    def is_vast(self) -> bool:
        multiple_of_the_mean = self._multiple_of_the_sum * len(self.others)
        return multiple_of_the_mean >= VAST_MULTIPLE and len(self.others) >= FEWEST_BESIDE_A_VAST_ONE

    @property
    def is_near_the_sum(self) -> bool:
        is_near = 1 - NEAR_SHARE <= self._multiple_of_the_sum <= 1 + MOST_LEFT_OVER
        return is_near and len(self.others) >= FEWEST_FOR_A_LIKE_SUM

    @cached_property
    def _has_a_shape_of_its_own(self) -> bool:
        """Marked totals count here too, since a city that is a county of its own is coded like the other counties."""
        return list(map(_shape, self.figures.labels)).count(_shape(self._code)) == 1

    @property
    def _multiple_of_the_sum(self) -> float:
        return float(self.figures.latest[self.value] / self.figures.latest[self.others].sum())

    @property
    def _code(self) -> str:
        return str(self.figures.labels[self.value])

    @property
    def _name(self) -> str:
        return names.without_code(self.figures.names[self.value])

    @cached_property
    def _other_codes(self) -> list[str]:
        return list(self.figures.labels[self.others])

    @cached_property
    def _other_names(self) -> list[str]:
        return [names.without_code(name) for name in self.figures.names[self.others]]


def _shape(code: str) -> str:
    """Write each digit as 9, and whatever stands between digits as one letter: "a9999" for "GM0014"."""
    return re.sub("[0-9]", "9", re.sub("[^0-9]+", "a", code))


def _ascend(items: list[str] | list[float]) -> bool:
    return items == sorted(items)
