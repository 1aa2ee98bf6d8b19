"""Tell how many years the periods of a file last, which a label alone leaves open."""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

ROUND_PERIOD = 5  # Convention: periods of five or ten years are often labelled by both their ends, as 2025-2030 is


class Period(NamedTuple):
    """The two years in a period's label."""

    first: int
    last: int


def period_lengths(by_label: Mapping[str, Period]) -> set[int]:
    """Give the lengths that occur, in years. 2025-2029 lasts five, and so does 2025-2030 beside 2030-2035."""
    periods = sorted(set(by_label.values()))
    spans = {period.last - period.first for period in periods}
    is_written_out = all(f"-{period.last}" in label.replace("\u2013", "-") for label, period in by_label.items())
    if spans == {1} and not is_written_out:
        return {1}  # 2018/19 is one year, even beside 2020/21

    gaps = {later.first - earlier.last for earlier, later in pairwise(periods)}
    if gaps == {0}:
        return spans
    if gaps == {1}:
        return {span + 1 for span in spans}
    return {span if span == 1 or span % ROUND_PERIOD == 0 else span + 1 for span in spans}
