"""Read years, dates and periods, whether they stand in cells or in headers."""

import re
from collections.abc import Mapping
from typing import Literal, NamedTuple

from cohortcast.core.errors import listing
from cohortcast.core.tidy import YEAR
from cohortcast.core.words import folded
from cohortcast.files.grid import Grid
from cohortcast.files.meaning.vocabulary import SPELLINGS

LONGEST_TIME_LABEL = 40  # Chosen: longer than a date with its time and zone
LONGEST_DATED_HEADER = 200  # Chosen: a longer text is a title or a note
MOST_EXAMPLES = 3  # Chosen: enough to show how the labels are written

_LIKELY_YEAR = "(1[5-9][0-9]{2}|2[01][0-9]{2})"  # Chosen: from 1500 to 2199, so that few other numbers pass for years
_YEAR = rf"(?<![0-9]){_LIKELY_YEAR}(?![0-9])"
_MONTH = r"(?:jan|feb|ma[ary]|m\u00e4r|mrt|apr|ma[ij]|mei|ju[nl]|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_YEAR_MONTH_DAY = rf"{_YEAR}[-/.][0-9]{{1,2}}[-/.][0-9]{{1,2}}"
_DAY_MONTH_YEAR = rf"[0-9]{{1,2}}[-/.][0-9]{{1,2}}[-/.]{_YEAR}"
_DATE_IN_WORDS = rf"(?:[0-9]{{1,2}}(?:st|\.)?[- ]{_MONTH}|{_MONTH} [0-9]{{1,2}}),?[- ]{_YEAR}"
_TIME_OF_DAY = r"[T ][0-9]{1,2}:[0-9:.]+(?: ?[AP]M|Z|[+-][0-9:]+)?"

YEAR_IN_TEXT = re.compile(_YEAR)
# 2020, 2020.0 or 2,020. The groups hold its digits.
WHOLE_YEAR = re.compile(r"([1-9][0-9]{0,3})(?:[.,]0{1,2})?|([12])[,. \u00a0\u202f']([0-9]{3})")
# A year with a footnote's mark or a publisher's suffix: 2020*, 2020 (p), 2020JJ00, 2020-A1 or 2020 [YR2020].
MARKED_YEAR = re.compile(
    rf"{_LIKELY_YEAR}\s*(?:[*\u00b9\u00b2\u00b3]+|\(?[0-9]\)|JJ00|-A1|\(?[a-z]\)?|\[(?:YR[0-9]{{4}}|\w)\])"
)
# The one group that matches holds the year.
DATE = re.compile(rf"(?:{_YEAR_MONTH_DAY}|{_DAY_MONTH_YEAR}|{_DATE_IN_WORDS})(?:{_TIME_OF_DAY})?", re.IGNORECASE)
# 2015-2019 or 2020/21. The groups hold its two ends.
PERIOD = re.compile(rf"{_YEAR}\s*[-/\u2013]\s*([0-9]{{4}}|[0-9]{{2}})")
# Midnight on 1 January in a zone east of Greenwich, as UTC has it.
NEW_YEAR_IN_UTC = re.compile(r"-12-31[T ](?:1[0-9]|2[0-3]):[03]0[:.0]*(?:Z|\+00:?0*)$")
ONLY_A_NUMBER = re.compile(r"[-+0-9.,eE ]+")
# Beside a year these say nothing. R puts an X before a header that starts with a digit.
EMPTY_STEMS = ("x", "y", *SPELLINGS[YEAR])


class TimeLabel(NamedTuple):
    """The year that a label is filed under, and what kind of label it was."""

    year: int
    kind: Literal["year", "date", "period"]
    day: str = ""  # of a date: its text without the year


class DatedHeader(NamedTuple):
    """A header that holds a year. Its stem is the words beside the year, as POPESTIMATE is in POPESTIMATE2015."""

    time: TimeLabel
    stem: str

    @property
    def year(self) -> int:
        """Give the year that the column is filed under."""
        return self.time.year


def parse_time(text: str) -> TimeLabel | None:
    """Read a year, a date or a period, or return None for anything else. A period counts as its first year."""
    if len(text) > LONGEST_TIME_LABEL:
        return None
    if year := WHOLE_YEAR.fullmatch(text) or MARKED_YEAR.fullmatch(text):
        return TimeLabel(year=int(_digits(year)), kind="year")
    if date := DATE.fullmatch(text):
        digits = _digits(date)
        return TimeLabel(year=int(digits), kind="date", day=text.replace(digits, "", 1))
    if period := PERIOD.fullmatch(text):
        first, last = period.groups()
        # 2020-03 is a month; 2020/21 is a year that straddles two.
        straddles = last == str(int(first) + 1)[-2:]
        if straddles or int(last) > int(first):
            return TimeLabel(year=int(first), kind="period")
    return None


def _digits(match: re.Match[str]) -> str:
    return "".join(match.groups(default=""))


def year_in_header(header: str) -> DatedHeader | None:
    """Find the year in a header and the words beside it, or return None if it has no single year, date or period."""
    if len(header) > LONGEST_DATED_HEADER:
        return None
    years = list(YEAR_IN_TEXT.finditer(header))
    if years or MARKED_YEAR.fullmatch(header):
        time = parse_time(header)
        if time:
            return DatedHeader(time=time, stem="")
    if not years:
        return None

    date_or_period = DATE.search(header) or PERIOD.search(header)
    if date_or_period:
        time = parse_time(date_or_period.group())
        if time:
            return DatedHeader(time=time, stem=_stem(header, date_or_period))
    if len(years) > 1 or ONLY_A_NUMBER.fullmatch(header):
        return None
    (year,) = years
    return DatedHeader(time=TimeLabel(year=int(year.group()), kind="year"), stem=_stem(header, year))


def _stem(header: str, time: re.Match[str]) -> str:
    words = header[: time.start()].split() + header[time.end() :].split()
    stem = " ".join(words).strip(" _.,-()[]:")
    return "" if folded(stem) in EMPTY_STEMS else stem


def report_times(grid: Grid, times: Mapping[str, TimeLabel]) -> None:
    """Record that periods and dates were filed under a year. `times` has what each of the file's labels was read as."""
    periods = [text for text, time in times.items() if time.kind == "period"]
    if periods:
        message = f"Periods were filed under their first year: {listing(periods, MOST_EXAMPLES)}."
        grid.decide("periods", message, warn=True)

    example_by_day = {time.day: text for text, time in times.items() if time.kind == "date"}
    examples = listing(example_by_day.values(), MOST_EXAMPLES)
    if len(example_by_day) == 1:
        grid.decide("dates", f"Dates were filed under their year: {examples}.")
    elif example_by_day:
        message = f"Dates were filed under their year, though they fall on different days: {examples}."
        grid.decide("dates", message, warn=True)

    eves = [text for text in times if NEW_YEAR_IN_UTC.search(text)]
    if eves:
        message = f"{eves[0]} was filed under its year in UTC. If it is 1 January in local time, write plain years."
        grid.decide("time_zone", message, warn=True)
