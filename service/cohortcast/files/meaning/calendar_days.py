"""Tell which day of the year a date names, in figures or in words."""

import re
from calendar import monthrange

from cohortcast.core.words import folded

# Folded, in English, German, Dutch, the Nordic languages, French, Spanish, Portuguese and Italian.
MONTH_NAMES = (
    "january januari janvier enero janeiro gennaio janner",
    "february februari fevrier febrero fevereiro febbraio",
    "march marz maart mrt mars marts marzo marco",
    "april avril abril aprile",
    "may mai mei maj mayo maio maggio",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august augustus augusti aout agosto",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember desember decembre diciembre dezembro dicembre",
)
SHORTEST_MONTH_NAME = 3  # as in Jan
MONTHS_IN_YEAR = 12
LEAP_YEAR = 2000  # has every day that a year can have

_DAY_NUMBER = r"(?<![0-9])(?P<day>[0-9]{1,2})(?![0-9])(?:st|nd|rd|th|er|\.|\u00ba|\u00b0)?"
_MONTH_WORD = r"(?P<month>[^\W\d_]+)\.?"
DAY_THEN_MONTH = re.compile(rf"{_DAY_NUMBER}[- ]?(?:de |of )?{_MONTH_WORD}", re.IGNORECASE)
MONTH_THEN_DAY = re.compile(rf"{_MONTH_WORD} {_DAY_NUMBER}", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"[0-9]{4}[-/.]?(?P<month>[0-9]{1,2})[-/.]?(?P<day>[0-9]{1,2})")
_YEAR_LAST = re.compile(r"([0-9]{1,2})([-/.])([0-9]{1,2})[-/.][0-9]{4}")


def month_named(word: str) -> int | None:
    """Give the number of the one month whose name is this word, or begins with it."""
    plain = folded(word)
    if len(plain) < SHORTEST_MONTH_NAME:
        return None
    months = [number for number, names in enumerate(MONTH_NAMES, 1) if f" {plain}" in f" {names}"]
    return months[0] if len(months) == 1 else None


def day_in_words(text: str) -> str | None:
    """Find a day such as "30 June" or "July 1" anywhere in a text, and give it as MM-DD."""
    for pattern in (DAY_THEN_MONTH, MONTH_THEN_DAY):
        for found in pattern.finditer(text):
            month = month_named(found["month"])
            if month and (day := _as_day(month, int(found["day"]))):
                return day
    return None


def possible_days(text: str) -> tuple[str, ...]:
    """List the days, as MM-DD, that a date may stand for. 01/07/2020 has two, and 31/02/2020 has none."""
    if found := _YEAR_FIRST.match(text):
        days = [_as_day(int(found["month"]), int(found["day"]))]
    elif found := _YEAR_LAST.match(text):
        first, separator, second = found.groups()
        days = [_as_day(int(second), int(first))]
        # Dates with dots have the day first, unless they cannot.
        if separator != "." or days == [None]:
            days.append(_as_day(int(first), int(second)))
    else:
        days = [day_in_words(text)]
    return tuple(sorted({day for day in days if day}))


def _as_day(month: int, day: int) -> str | None:
    if not 1 <= month <= MONTHS_IN_YEAR:
        return None
    _, days_in_month = monthrange(LEAP_YEAR, month)
    return f"{month:02}-{day:02}" if 1 <= day <= days_in_month else None
