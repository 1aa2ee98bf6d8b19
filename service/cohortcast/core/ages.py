"""Age groups: read them from labels, and check that they tile a range of ages."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.tidy import Table, texts
from cohortcast.stats.arrays import Floats, Ints

LABEL = re.compile(r"(?P<start>[0-9]{1,3})\s*(?:(?P<open>\+)|[-\u2013]\s*(?P<last>[0-9]{1,3})?)?")
UNDER = re.compile(r"(?:<|under)\s*([1-9][0-9]?)", re.IGNORECASE)
YOUNGEST_MOTHERS, USUAL_FIRST_AGE = 10, 15


@dataclass(frozen=True)
class AgeGroups:
    labels: NDArray[np.object_]
    starts: Ints
    widths: Ints  # an open group has the width of the one before
    is_open: bool  # whether the last group is known to take in all older ages

    @classmethod
    def of(cls, labels: Iterable[str], open_age: int | None = None) -> Self:
        """A plain number starts a group that lasts until the next."""
        parsed = sorted((*_parse(label), label) for label in set(labels))
        names = texts(label for *_, label in parsed)
        starts, stated = (np.array(column) for column in list(zip(*parsed, strict=True))[:2])
        distances = np.diff(starts)
        widths = np.append(distances, stated[-1] if 0 < stated[-1] < np.inf else distances[-1] if len(distances) else 1)
        plain = stated[:-1] == 0
        wrong = (distances == 0) | (~plain & (stated[:-1] != distances))
        # Plain numbers may widen, as in 0, 1, 5, 10. One that narrows again has an age missing after it.
        wrong[:-1] |= plain[:-1] & (distances[:-1] > distances[1:])
        if wrong.any():
            raise Invalid(
                "ages_do_not_fit",
                f"The age groups {names[wrong.argmax()]} and {names[wrong.argmax() + 1]} overlap, or leave a gap. "
                "Select groups that follow on from each other with `where`, or add the missing rows.",
            )
        if open_age is not None and open_age < starts[-1]:
            raise Invalid(
                "ages_do_not_fit",
                f"The series' open_age is {open_age}, but it has ages up to {names[-1]}. Upload it with the right one.",
            )
        is_open = bool(stated[-1] == np.inf or open_age == starts[-1])
        return cls(names, starts.astype(np.int64), widths.astype(np.int64), is_open)

    @classmethod
    def stored_in(cls, by_age: Table) -> Self:
        return cls(by_age["age"], by_age["age_start"], by_age["age_width"], by_age["age"][-1].endswith("+"))

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def middles(self) -> Floats:
        return self.starts + self.widths / 2

    @property
    def last_age(self) -> int:
        return int(self.starts[-1] + (0 if self.is_open else self.widths[-1] - 1))

    def for_childbearing(self) -> Self:
        """An open end, such as <20 or 45+, stands for the ages at which most of its births occur."""
        starts, widths = self.starts.copy(), self.widths.copy()
        if len(self) > 1 and starts[0] == 0 and starts[1] > YOUNGEST_MOTHERS:
            widths[0] = min(starts[1], max(widths[1], starts[1] - USUAL_FIRST_AGE))
            starts[0] = starts[1] - widths[0]
        return type(self)(self.labels, starts, widths, is_open=False)

    def positions(self, first: int, last: int) -> slice:
        """The groups from one age to another. `last` is the start or the end of its group."""
        ends = self.starts + self.widths - 1
        in_open_group = self.is_open and last >= self.starts[-1]
        if first not in self.starts or not (last in self.starts or last in ends or in_open_group):
            raise Invalid(
                "ages_do_not_fit",
                f"`ages` is [{first}, {last}], which does not follow the series' groups: {self.labels[0]} to "
                f"{self.labels[-1]}, starting at {listing(self.starts)}. Choose ages at which groups start.",
            )
        return slice(int(np.searchsorted(self.starts, first)), int(np.searchsorted(self.starts, last, side="right")))

    def take(self, span: slice, *, pooling: bool = False) -> Self:
        labels, reaches_top = self.labels[span].copy(), span.stop >= len(self)
        if pooling and not reaches_top:
            labels[-1] = f"{self.starts[span][-1]}+"
        return type(self)(labels, self.starts[span], self.widths[span], self.is_open if reaches_top else pooling)


def first_ages(labels: Iterable[str]) -> Ints:
    return np.array([_parse(label)[0] for label in labels])


def _parse(label: str) -> tuple[int, float]:
    """The first age and the width: 0 where it is not stated, infinite for an open group."""
    if under := UNDER.fullmatch(label):
        return 0, int(under.group(1))
    found = LABEL.fullmatch(label)
    if found and found["open"]:
        return int(found["start"]), np.inf
    if found and int(found["last"] or found["start"]) >= int(found["start"]):
        return int(found["start"]), int(found["last"]) - int(found["start"]) + 1 if found["last"] else 0
    raise Invalid(
        "unreadable_age",
        f"{label!r} is no age. Write 7, 15-19, 85+ or <1; leave out totals and unknown ages with `where`.",
    )
