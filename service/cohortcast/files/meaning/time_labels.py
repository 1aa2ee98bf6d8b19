"""Read years, dates and periods, whether they stand in cells or in headers."""

import re
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

from cohortcast.core.errors import counted, listing
from cohortcast.core.tidy import YEAR
from cohortcast.core.words import folded
from cohortcast.files.grid import Grid
from cohortcast.files.meaning.calendar_days import DAY_THEN_MONTH, MONTH_THEN_DAY, day_in_words, possible_days
from cohortcast.files.meaning.periods import Period, period_lengths
from cohortcast.files.meaning.vocabulary import SPELLINGS

LONGEST_TIME_LABEL = 40  # Chosen: longer than a date with its time and zone
LONGEST_DATED_HEADER = 200  # Chosen: a longer text is a title or a note
MOST_EXAMPLES = 3  # Chosen: enough to show how the labels are written
EARLIEST_SHORT_YEAR = 1960  # Chosen: a year of two digits lies from here to 2059
LONGEST_SHORT_PERIOD = 50  # Chosen: in years; a label such as 2020-19 is a slip, and no period of 99 years
CENTURY = 100
MONTHS = 12
STATUS_LETTERS = ("p", "r", "e")  # provisional, revised and estimated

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
# A year with a publisher's suffix: 2020JJ00, 2020-A1 or 2020 [YR2020].
CODED_YEAR = re.compile(rf"{_LIKELY_YEAR}\s*(?:JJ00|-A1|\[YR[0-9]{{4}}\])")
# The one group that matches holds the year.
DATE = re.compile(rf"(?:{_YEAR_MONTH_DAY}|{_DAY_MONTH_YEAR}|{_DATE_IN_WORDS})(?:{_TIME_OF_DAY})?", re.IGNORECASE)
# 2015-2019 or 2020/21. The groups hold its two ends.
PERIOD = re.compile(rf"{_YEAR}\s*[-/\u2013]\s*([0-9]{{4}}|[0-9]{{2}})")
# 201819 or 20182019.
JOINED_YEARS = re.compile(rf"{_LIKELY_YEAR}([0-9]{{4}}|[0-9]{{2}})")

_SUPERSCRIPTS = r"\u00aa\u00b2\u00b3\u00b9\u00ba\u02b0-\u02b8\u02e1-\u02e3\u1d2c-\u1d61\u1d9c-\u1dbf\u2070-\u207f"
_STATUS = (
    r"(?i:provisional|provisoire|provisorio|prov|preliminary|prel|revised|r\u00e9vis\u00e9|rev|vorl\u00e4ufig"
    r"|voorlopig)\.?"
)
_IN_BRACKETS = rf"(?:[0-9a-z](?:, ?[0-9a-z])*|[PRE]|(?i:note) ?[0-9]{{1,2}}|{_STATUS})"
_MARK = rf"[*\u2020\u2021{_SUPERSCRIPTS}]|\({_IN_BRACKETS}\)|\[(?:{_IN_BRACKETS}|\w)\]|[0-9][)/]|{_STATUS}"
# A footnote's mark or a status after a label, as in 2020*, 2020 (p), 2020r or 2020/21 [note 3].
FLAGGED = re.compile(rf"(?P<label>.*?[0-9]{{2}})\s*(?P<flag>(?:(?:{_MARK})[ ,]*)+|\(?[a-z]\)?(?:{_MARK})*)")
TRAILING_MARKS = re.compile(rf"\s*(?:[*\u2020\u2021{_SUPERSCRIPTS}]|\([pre]\))+")

# These are read in cells. In a header, the words beside the year still name the figures.
FISCAL_YEAR = re.compile(
    r"(?:[fsa]y|sfy|fiscal|(?:fiscal|financial|school|academic|tax) year|schuljahr|schooljaar)[-_ .]*(?P<time>[0-9].*)"
    r"|(?P<before>[0-9].*?) ?fy"
    r"|(?:ye|year (?:end(?:ed|ing)|to)) (?:[0-9]{1,2} )?[a-z]{3,9}[- ](?P<ending>[0-9]{4}|[0-9]{2})",
    re.IGNORECASE,
)
MID_YEAR = re.compile(r"mid(?:[- ]?year)?[-_ ]?(?P<time>[0-9]{4}.*)|(?P<before>[0-9]{4}) mid[- ]?year", re.IGNORECASE)
YEAR_END = re.compile(rf"(?:(?:year[- ]?)?end(?: of)?|ende|eind|ultimo)[-_ ]?{_LIKELY_YEAR}", re.IGNORECASE)
NAMED_YEAR = re.compile(r"(?P<word>[^\W\d_]+)[-_ .]*(?P<time>[0-9]{4}.*)")
WORDED_PERIOD = re.compile(
    rf"(?:mid[- ])?{_YEAR}\s*(?:[-/_\u2013\u2014]|to|bis|till|tot|\u00e0|a)\s*(?:mid[- ])?([0-9]{{4}}|[0-9]{{2}})",
    re.IGNORECASE,
)
JOINED_DATE = re.compile(rf"{_LIKELY_YEAR}[01][0-9][0-3][0-9]")
# 1819 or 18/19. The groups hold its two ends.
SHORT_YEARS = re.compile(r"([0-9]{2})[-/\u2013]?([0-9]{2})")

# Midnight on 1 January in a zone east of Greenwich, as UTC has it.
NEW_YEAR_IN_UTC = re.compile(r"-12-31[T ](?:1[0-9]|2[0-3]):[03]0[:.0]*(?:Z|\+00:?0*)$")
ONLY_A_NUMBER = re.compile(r"[-+0-9.,eE ]+")
# Beside a year these say nothing. R puts an X before a header that starts with a digit.
EMPTY_STEMS = ("x", "y", *SPELLINGS[YEAR])


class TimeLabel(NamedTuple):
    """The year that a label is filed under, and what else it says."""

    year: int
    kind: Literal["year", "date", "period", "fiscal", "mid_year"]
    days: tuple[str, ...] = ()  # of a date: each day that it may stand for, as MM-DD
    last_year: int | None = None  # of a period: the year that its label ends with
    flag: str = ""  # a footnote's mark, or a status


class DatedHeader(NamedTuple):
    """A header that holds a year. Its stem is the words beside the year, as POPESTIMATE is in POPESTIMATE2015."""

    time: TimeLabel
    stem: str

    @property
    def year(self) -> int:
        """Give the year that the column is filed under."""
        return self.time.year


def parse_time(text: str) -> TimeLabel | None:
    """Read a cell as a year, a date or a period, or return None. A period counts as its first year."""
    if len(text) > LONGEST_TIME_LABEL:
        return None
    return parse_bare_time(text) or _with_flag(text, _worded_time) or _worded_time(text)


def parse_bare_time(text: str) -> TimeLabel | None:
    """Read a year, a date or a period that has no words beside it, and so cannot be a column's name."""
    if len(text) > LONGEST_TIME_LABEL:
        return None
    return _plain_time(text) or _with_flag(text, _plain_time)


def _with_flag(text: str, parse: Callable[[str], TimeLabel | None]) -> TimeLabel | None:
    flagged = FLAGGED.fullmatch(text)
    if flagged is None or not YEAR_IN_TEXT.search(flagged["label"]):
        return None
    time = parse(flagged["label"])
    flag = flagged["flag"]
    # After a period or a date, another letter is more likely to name the figures, as m and f do.
    if time is None or (time.kind != "year" and re.fullmatch("[a-z]", flag) and flag not in STATUS_LETTERS):
        return None
    return time._replace(flag=flag)


def _plain_time(text: str) -> TimeLabel | None:
    if year := WHOLE_YEAR.fullmatch(text) or CODED_YEAR.fullmatch(text):
        return TimeLabel(year=int(_digits(year)), kind="year")
    if date := DATE.fullmatch(text):
        return TimeLabel(year=int(_digits(date)), kind="date", days=possible_days(text))
    if period := PERIOD.fullmatch(text) or JOINED_YEARS.fullmatch(text):
        first = int(period[1])
        last = year_ending(first, period[2])
        # 2020-03 is a month; 2020/21 is a year that straddles two.
        is_written_out = period.re is PERIOD and period[2] == str(last)
        if last == first + 1 or (is_written_out and last > first):
            return TimeLabel(year=first, kind="period", last_year=last)
    return None


def _worded_time(text: str) -> TimeLabel | None:
    if period := WORDED_PERIOD.fullmatch(text):
        return _period_that_is_no_month(int(period[1]), period[2])
    if fiscal := FISCAL_YEAR.fullmatch(text):
        return _fiscal_year(fiscal["time"] or fiscal["before"] or fiscal["ending"])
    if end := YEAR_END.fullmatch(text):
        return TimeLabel(year=int(end[1]), kind="date", days=("12-31",))
    if middle := MID_YEAR.fullmatch(text):
        time = _plain_time(middle["time"] or middle["before"])
        return time._replace(kind="mid_year") if time and time.kind == "year" else time
    named = NAMED_YEAR.fullmatch(text)
    if named and folded(named["word"]) in (*SPELLINGS[YEAR], "cy"):
        return _plain_time(named["time"])
    return _other_date(text)


def _period_that_is_no_month(first: int, ending: str) -> TimeLabel | None:
    last = year_ending(first, ending)
    may_be_a_month = 1 <= int(ending) <= MONTHS and last != first + 1
    if may_be_a_month or not first < last <= first + LONGEST_SHORT_PERIOD:
        return None
    return TimeLabel(year=first, kind="period", last_year=last)


def _fiscal_year(text: str) -> TimeLabel | None:
    """Read what stands beside FY or its like: 2018, 18, 2018-19 or 18/19."""
    if re.fullmatch("[0-9]{2}", text):
        return TimeLabel(year=_full_year(text), kind="fiscal")
    time = _plain_time(text) if YEAR_IN_TEXT.match(text) or JOINED_YEARS.fullmatch(text) else short_school_year(text)
    if time and time.kind == "year":
        return time._replace(kind="fiscal")
    return time


def _other_date(text: str) -> TimeLabel | None:
    """Read a date such as 20201231, 31DEC2020 or 1 de enero de 2020."""
    if date := JOINED_DATE.fullmatch(text):
        days = possible_days(text)
        return TimeLabel(year=int(date[1]), kind="date", days=days) if days else None
    year = YEAR_IN_TEXT.search(text)
    if year is None or year.end() < len(text):
        return None
    before_year = text[: year.start()].rstrip("-, ").removesuffix(" de")
    is_only_a_day = DAY_THEN_MONTH.fullmatch(before_year) or MONTH_THEN_DAY.fullmatch(before_year)
    if is_only_a_day and (day := day_in_words(before_year)):
        return TimeLabel(year=int(year.group()), kind="date", days=(day,))
    return None


def short_school_year(text: str) -> TimeLabel | None:
    """Read 1819 or 18/19 as 2018/19. Whether a label is meant so, only those beside it can show."""
    ends = SHORT_YEARS.fullmatch(text)
    if ends is None:
        return None
    first = _full_year(ends[1])
    if year_ending(first, ends[2]) != first + 1:
        return None
    return TimeLabel(year=first, kind="period", last_year=first + 1)


def year_ending(first: int, digits: str) -> int:
    """Give the year in which a period ends. Two digits stand for the next year after `first` that ends in them."""
    if len(digits) == len(str(first)):
        return int(digits)
    return first + 1 + (int(digits) - first - 1) % CENTURY


def _full_year(two_digits: str) -> int:
    return year_ending(EARLIEST_SHORT_YEAR - 1, two_digits)


def _digits(match: re.Match[str]) -> str:
    return "".join(match.groups(default=""))


def year_in_header(header: str) -> DatedHeader | None:
    """Find the year in a header and the words beside it, or return None if it has no single year, date or period."""
    if len(header) > LONGEST_DATED_HEADER:
        return None
    years = list(YEAR_IN_TEXT.finditer(header))
    if not years:
        # 201819, 20201) and FY18 hold a year all the same. Any other number is no header of one.
        may_hold_a_year = JOINED_YEARS.fullmatch(header) or FLAGGED.fullmatch(header) or FISCAL_YEAR.fullmatch(header)
        time = parse_time(header) if may_hold_a_year else None
        return None if time is None else DatedHeader(time=time, stem="")
    if time := parse_bare_time(header):
        return DatedHeader(time=time, stem="")

    date_or_period = DATE.search(header) or PERIOD.search(header)
    if date_or_period:
        time = _plain_time(date_or_period.group())
        if time:
            return _beside_words(header, date_or_period, time)
    if len(years) > 1 or ONLY_A_NUMBER.fullmatch(header):
        return None
    (year,) = years
    return _beside_words(header, year, _time_of_worded_header(header, int(year.group())))


def _time_of_worded_header(header: str, year: int) -> TimeLabel:
    """Keep what a header's words say of its year, as in FY2018 or "Population on 31 December, 2020"."""
    time = parse_time(header)
    if time and time.year == year:
        return time
    if day := day_in_words(header):
        return TimeLabel(year=year, kind="date", days=(day,))
    return TimeLabel(year=year, kind="year")


def _beside_words(header: str, found: re.Match[str], time: TimeLabel) -> DatedHeader:
    """Take the words around a time as the stem. A mark that ends the header, as in "Births 2020*", is no word."""
    before = header[: found.start()]
    after = header[found.end() :]
    if TRAILING_MARKS.fullmatch(after):
        time = time._replace(flag=after.strip())
        after = ""
    stem = " ".join(before.split() + after.split()).strip(" _.,-()[]:")
    return DatedHeader(time=time, stem="" if folded(stem) in EMPTY_STEMS else stem)


def report_times(grid: Grid, times: Mapping[str, TimeLabel]) -> None:
    """Record how labels were filed under years, and what they say of days and periods. `times` is by label."""
    _report_periods(grid, times)
    _report_dates(grid, times)

    flagged = [text for text, time in times.items() if time.flag]
    if flagged:
        message = f"Marks on years were set aside: {listing(flagged)}. See the file's notes for what they mean."
        grid.decide("publisher_flags", message, warn=True)

    eves = [text for text in times if NEW_YEAR_IN_UTC.search(text)]
    if eves:
        message = f"{eves[0]} was filed under its year in UTC. If it is 1 January in local time, write plain years."
        grid.decide("time_zone", message, warn=True)


def _report_periods(grid: Grid, times: Mapping[str, TimeLabel]) -> None:
    periods = {text: Period(time.year, time.last_year) for text, time in times.items() if time.last_year}
    named = [text for text, time in times.items() if time.kind in ("fiscal", "mid_year")]
    if periods:
        message = f"Periods were filed under their first year: {listing(periods, MOST_EXAMPLES)}."
        lengths = period_lengths(periods)
        if len(periods) < len(times):
            lengths.add(1)
        if len(lengths) == 1:
            grid.reading.period_years = lengths.pop()
            message += f" Each was taken to last {counted(grid.reading.period_years, 'year')}."
        else:
            message += " They differ in length, so a projection takes each count of migrants as that of one year."
        grid.decide("periods", message, warn=True)
    if named:
        message = f"{listing(named, MOST_EXAMPLES)}: each was filed under the year that it names."
        grid.decide("periods", message, warn=True)
    if all(time.kind == "fiscal" for time in times.values()):
        grid.reading.period_years = 1


def _report_dates(grid: Grid, times: Mapping[str, TimeLabel]) -> None:
    example_by_days = {time.days: text for text, time in times.items() if time.kind == "date"}
    if not example_by_days:
        return
    examples = listing(example_by_days.values(), MOST_EXAMPLES)
    if len(example_by_days) > 1:
        message = f"Dates were filed under their year, though they fall on different days: {examples}."
        grid.decide("dates", message, warn=True)
        return

    (days,) = example_by_days
    message = f"Dates were filed under their year: {examples}."
    is_of_every_label = all(time.kind == "date" for time in times.values())
    if len(days) == 1 and is_of_every_label:
        grid.reading.reference_date = days[0]
    elif days:
        choices = " or ".join(f"reference_date={day}" for day in days)
        message += f" They do not settle the day to which the figures refer. To state it, add {choices}"
    grid.decide("dates", message)
