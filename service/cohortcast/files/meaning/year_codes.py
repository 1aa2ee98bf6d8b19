"""Read the labels of time that only a whole column explains: 1819 beside 1920, or 201112 beside 201212."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from cohortcast.files.meaning.time_labels import (
    LONGEST_DATED_HEADER,
    PERIOD,
    YEAR_IN_TEXT,
    TimeLabel,
    parse_time,
    short_school_year,
    year_ending,
)

FEWEST_SCHOOL_YEARS = 3  # Chosen: 1920 and 2021 may be two years a century apart, but hardly with 1819 beside them
LIKELY_YEARS = range(1500, 2122)  # Chosen: a code such as 0910 or 2122 is no year, even when it stands alone
LONGEST_STEP = 10  # Chosen: in years; 2000-05 and 2005-10 are periods, since both would last as long
YEAR_AND_MONTH = re.compile(r"(?:19|20)[0-9]{2}(?=(?:0[1-9]|1[0-2])$)")


class ColumnOfTimes(NamedTuple):
    """What a column's labels were read as."""

    times: dict[str, TimeLabel]  # by label; those that could not be read are absent
    words_left_out: str = ""  # what stands beside the year in every label


class SplitLabel(NamedTuple):
    """A label's first year, and the text on either side."""

    before: str
    year: int
    after: str


def parse_times(labels: Sequence[str]) -> ColumnOfTimes:
    """Read a column's distinct labels together."""
    if school_years := _school_years(labels):
        return ColumnOfTimes(school_years)
    times = {label: time for label in labels if (time := parse_time(label))}
    if len(times) == len(labels):
        return ColumnOfTimes(times)
    return _even_periods(labels) or _without_shared_words(labels) or ColumnOfTimes(times)


def may_be_school_years(times: Mapping[str, TimeLabel]) -> bool:
    """Tell whether labels that were read as years, such as 1920 and 2021, could all be school years."""
    return len(times) > 1 and all(time.kind == "year" and short_school_year(label) for label, time in times.items())


def split_at_year(label: str) -> SplitLabel | None:
    """Split a label around the first year in it, or return None if it has none."""
    year = YEAR_IN_TEXT.search(label) or YEAR_AND_MONTH.match(label)
    if year is None or len(label) > LONGEST_DATED_HEADER:
        return None
    return SplitLabel(before=label[: year.start()], year=int(year.group()), after=label[year.end() :])


def _school_years(labels: Sequence[str]) -> dict[str, TimeLabel] | None:
    times = {label: time for label in labels if (time := short_school_year(label))}
    if len(times) < len(labels):
        return None
    may_be_years = all(label.isdigit() and int(label) in LIKELY_YEARS for label in labels)
    if may_be_years and len(labels) < FEWEST_SCHOOL_YEARS:
        return None
    return times


def _even_periods(labels: Sequence[str]) -> ColumnOfTimes | None:
    """Read labels such as 2000-05 and 2005-10, any one of which could be a month."""
    times = {}
    spans = set()
    for label in labels:
        period = PERIOD.fullmatch(label)
        if period is None:
            return None
        first = int(period[1])
        last = year_ending(first, period[2])
        times[label] = TimeLabel(year=first, kind="period", last_year=last)
        spans.add(last - first)
    if len(labels) > 1 and len(spans) == 1 and 0 < spans.pop() <= LONGEST_STEP:
        return ColumnOfTimes(times)
    return None


def _without_shared_words(labels: Sequence[str]) -> ColumnOfTimes | None:
    """Read labels that differ only in their time, as A10-2019 and A10-2020 do, or 2019Q1 and 2020Q1."""
    splits = {label: split for label in labels if (split := split_at_year(label))}
    prefixes = {split.before for split in splits.values()}
    if len(splits) < len(labels) or len(prefixes) > 1:
        return None
    prefix = prefixes.pop()
    times = {label: time for label in labels if (time := parse_time(label.removeprefix(prefix)))}
    if len(times) == len(labels):
        return ColumnOfTimes(times, prefix.strip())

    suffixes = {split.after for split in splits.values()}
    if len(suffixes) > 1 or len(labels) == 1:
        return None
    times = {label: TimeLabel(year=split.year, kind="year") for label, split in splits.items()}
    return ColumnOfTimes(times, f"{prefix} {suffixes.pop()}".strip())
