"""Age groups, which follow on from each other with no gap and no overlap."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray

from cohortcast.core.age_labels import AgeSpan, parse_age
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.tidy import Table, texts
from cohortcast.stats.arrays import Floats, Ints

YOUNGEST_MOTHERS = 10  # Assumed: a lowest group that ends before this age is taken as it is written
USUAL_FIRST_BIRTH_AGE = 15  # Convention: fertility is tabulated from 15


class StoredAges(Protocol):
    """A fit's table that has a row for each age group."""

    @property
    def keys(self) -> Table: ...
    @property
    def age_start(self) -> Ints: ...
    @property
    def age_width(self) -> Ints: ...


@dataclass(frozen=True)
class AgeGroups:
    """Age groups from the youngest to the oldest."""

    labels: NDArray[np.object_]
    starts: Ints
    widths: Ints  # an open group has the width of the one before
    is_open: bool  # whether the last group is known to take in all older ages

    @classmethod
    def of(cls, labels: Iterable[str], open_age: int | None = None) -> Self:
        """Read the groups from their labels, in any order. A plain number starts a group that lasts until the next."""
        spans = {label: _span_of(label) for label in sorted(set(labels))}
        by_first_age = sorted(spans, key=lambda label: spans[label].first)
        names = texts(by_first_age)
        ordered = [spans[label] for label in by_first_age]
        starts = np.array([span.first for span in ordered], dtype=np.int64)
        _require_tiling(names, ordered)
        if open_age is not None and open_age < starts[-1]:
            raise Invalid(
                "ages_do_not_fit",
                f"The series' open_age is {open_age}, but it has ages up to {names[-1]}. Upload it with the right one.",
            )

        top = ordered[-1]
        if top.last is not None:
            top_width = top.last - top.first + 1
        elif len(starts) > 1:
            top_width = int(starts[-1] - starts[-2])
        else:
            top_width = 1
        widths = np.append(np.diff(starts), top_width).astype(np.int64)
        return cls(names, starts, widths, is_open=top.is_open or open_age == top.first)

    @classmethod
    def in_fit(cls, by_age: StoredAges) -> Self:
        """Recover the groups from a fit's table. If that holds several populations, the first gives them."""
        labels = by_age.keys["age"]
        count = len(set(labels))
        return cls(labels[:count], by_age.age_start[:count], by_age.age_width[:count], labels[-1].endswith("+"))

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def middles(self) -> Floats:
        return self.starts + self.widths / 2

    @property
    def last_age(self) -> int:
        """This is the oldest age in the top group, or that group's start if it is open."""
        if self.is_open:
            return int(self.starts[-1])
        return int(self.starts[-1] + self.widths[-1] - 1)

    def for_childbearing(self) -> Self:
        """Close an open end, such as <20 or 45+, around the ages at which most of its births occur."""
        starts = self.starts.copy()
        widths = self.widths.copy()
        if len(self) > 1 and starts[0] == 0 and starts[1] > YOUNGEST_MOTHERS:
            usual_width = max(widths[1], starts[1] - USUAL_FIRST_BIRTH_AGE)
            widths[0] = min(starts[1], usual_width)
            starts[0] = starts[1] - widths[0]
        return type(self)(self.labels, starts, widths, is_open=False)

    def positions(self, first: int, last: int) -> slice:
        """Find the groups from one age to another. `last` is the start or the end of its group."""
        ends = self.starts + self.widths - 1
        in_open_group = self.is_open and last >= self.starts[-1]
        last_fits = last in self.starts or last in ends or in_open_group
        if first not in self.starts or not last_fits:
            raise Invalid(
                "ages_do_not_fit",
                f"`ages` is [{first}, {last}], which does not follow the series' groups: {self.labels[0]} to "
                f"{self.labels[-1]}, starting at {listing(self.starts)}. Choose ages at which groups start.",
            )
        start = int(np.searchsorted(self.starts, first))
        stop = int(np.searchsorted(self.starts, last, side="right"))
        return slice(start, stop)

    def take(self, span: slice, *, pooling: bool = False) -> Self:
        """Keep these groups. With `pooling`, the last of them takes in the older ones and becomes open."""
        labels = self.labels[span].copy()
        is_open = self.is_open
        if span.stop < len(self):
            is_open = pooling
            if pooling:
                labels[-1] = f"{self.starts[span][-1]}+"
        return type(self)(labels, self.starts[span], self.widths[span], is_open)


def first_ages(labels: Iterable[str]) -> Ints:
    """Give the age at which each label's group starts."""
    return np.array([_span_of(label).first for label in labels])


def _span_of(label: str) -> AgeSpan:
    span = parse_age(label)
    if span is None:
        raise Invalid(
            "unreadable_age",
            f"{label!r} is no age. Write 7, 15-19, 85+ or <1; leave out totals and unknown ages with `where`.",
        )
    return span


def _require_tiling(names: NDArray[np.object_], spans: list[AgeSpan]) -> None:
    """Refuse groups that overlap or leave a gap."""
    distances = np.diff([span.first for span in spans])
    for position, distance in enumerate(distances):
        span = spans[position]
        if span.is_open or distance == 0:
            fits = False
        elif span.last is not None:
            fits = span.last + 1 == span.first + distance
        else:
            # Plain numbers may widen, as in 0, 1, 5, 10. One that narrows again has an age missing after it.
            fits = position + 1 == len(distances) or distance <= distances[position + 1]
        if not fits:
            raise Invalid(
                "ages_do_not_fit",
                f"The age groups {names[position]} and {names[position + 1]} overlap, or leave a gap. "
                "Select groups that follow on from each other with `where`, or add the missing rows.",
            )
