"""The one parser of ages: from a label as anyone writes it to the ages that it covers.

A label that could mean two things is not read: "over 65" is 65+ to some offices, and 66+ to others.
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from cohortcast.core import age_words
from cohortcast.core.words import TOTAL_LABELS, folded, word_list

LONGEST_LABEL = 40  # Chosen: longer text is no age, and is not worth matching
LABELS_REMEMBERED = 4096  # Chosen: the labels of many series

UNKNOWN_AGE = "unknown"
OPEN_GROUP = "Y_OPEN"  # Eurostat's code for all ages above the others, until those show where it starts

_FULL_WIDTH = {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # Unicode: the wide forms of ASCII
_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212\u301c~\uff5e"), "-")
_FOOTNOTE = re.compile(r"[\u00b9\u00b2\u00b3\u2070\u2074-\u2079]+[)\u207e]?$")
_ACCENT = re.compile(r"[\u0300-\u036f]")


def _plain(text: str) -> str:
    """Give a text in lower case, with no accents, and with the usual digits and dashes."""
    decomposed = unicodedata.normalize("NFD", text.translate(_FULL_WIDTH | _DASHES).lower())
    return unicodedata.normalize("NFC", _ACCENT.sub("", decomposed))


def _any_of(listed: str) -> str:
    """Make the pattern of any one of these words, trying the longest first."""
    words = sorted(map(_plain, word_list(listed)), key=len, reverse=True)
    return f"(?:{'|'.join(map(re.escape, words))})"


_NUMBER = "[0-9]{1,3}"
_CODE_PREFIX = re.compile(r"^(?:y|age)_?(?=[0-9]|ge|lt|le_?[0-9])")  # as in Eurostat's Y15-19, Y_GE85 and Y_LT1
_UNITS = re.compile(
    rf"-?{_any_of(age_words.YEARS_OLD)}\b|\b{_any_of(age_words.UNITS)}\b\.?|{_any_of(age_words.EAST_ASIAN_UNITS)}"
)
_AND = _any_of(age_words.AND)
_AND_OVER = rf"\+|plus|{_AND} ?(?:{_any_of(age_words.OVER)}|\+)|{_any_of(age_words.AND_OVER)}"
_FROM = rf"(?:{_any_of(age_words.FROM)} )?"

_PLAIN = re.compile(rf"(?P<first>{_NUMBER})(?:[.,]0)?(?P<dash> ?-)?")
_AFTER_DASH = re.compile(rf"- ?(?P<last>{_NUMBER})")
_FIRST_YEAR = re.compile(_any_of(age_words.FIRST_YEAR))
_OPEN = re.compile(
    rf"{_FROM}(?P<before>{_NUMBER}) ?(?:{_AND_OVER})|{_any_of(age_words.AT_LEAST)} ?(?P<after>{_NUMBER})"
)
_UNDER = re.compile(
    rf"{_any_of(age_words.UNDER)} ?(?:(?P<after>{_NUMBER})|{_any_of(age_words.ONE)})"
    rf"|(?P<before>{_NUMBER}) ?{_any_of(age_words.EAST_ASIAN_UNDER)}"
)
_UP_TO = re.compile(
    rf"{_any_of(age_words.AT_MOST)} ?(?P<after>{_NUMBER})"
    rf"|(?P<before>{_NUMBER}) ?(?:{_AND} {_any_of(age_words.YOUNGER)}|{_any_of(age_words.AND_YOUNGER)})"
)
_RANGE = re.compile(
    rf"{_FROM}(?P<first>{_NUMBER}) ?"
    rf"(?:(?P<excludes_end>{_any_of(age_words.TO_UNDER)})|{_any_of(age_words.TO)}|(?P<pair>and))"
    rf" ?(?P<end>{_NUMBER})"
)


@dataclass(frozen=True)
class AgeSpan:
    """The ages that one label covers."""

    first: int
    last: int | None = None  # None for an open group, and for a plain number, whose group lasts until the next
    is_open: bool = False
    has_dash: bool = False  # the fertility databases' "12-", whose meaning depends on the other labels

    @property
    def label(self) -> str:
        """The standard spelling is 7, 15-19, 85+ or 12-."""
        if self.is_open:
            return f"{self.first}+"
        if self.has_dash:
            return f"{self.first}-"
        if self.last is None or self.last == self.first:
            return str(self.first)
        return f"{self.first}-{self.last}"


@lru_cache(maxsize=LABELS_REMEMBERED)
def _parse(text: str) -> AgeSpan | None:
    if _FIRST_YEAR.fullmatch(_plain(text)):
        return AgeSpan(0, 0)
    bare = _without_units(text)

    if plain := _PLAIN.fullmatch(bare):
        return AgeSpan(int(plain["first"]), has_dash=bool(plain["dash"]))
    if open_group := _OPEN.fullmatch(bare):
        return AgeSpan(int(open_group["before"] or open_group["after"]), is_open=True)
    if under := _UNDER.fullmatch(bare):
        end = int(under["before"] or under["after"] or 1)
        return _closed(0, end - 1)
    if up_to := _UP_TO.fullmatch(bare):
        return _closed(0, int(up_to["before"] or up_to["after"]))
    if closed := _RANGE.fullmatch(bare):
        first = int(closed["first"])
        end = int(closed["end"])
        if closed["pair"] and end != first + 1:
            return None
        return _closed(first, end - 1 if closed["excludes_end"] else end)
    return None


def _closed(first: int, last: int) -> AgeSpan | None:
    return AgeSpan(first, last) if first <= last else None


def parse_age(text: str) -> AgeSpan | None:
    """Read an age or an age group, or return None for anything else."""
    if len(text) > LONGEST_LABEL:
        return None
    return _parse(text)


def standard_age(text: str) -> str | None:
    """Give the standard spelling of an age, or None for what is no age.

    All ages together are `total`, an age that was not stated is `UNKNOWN_AGE`, and `OPEN_GROUP` stays as it is.
    """
    if len(text) > LONGEST_LABEL:
        return None
    if span := parse_age(text):
        return span.label

    whole = folded(text)
    besides_age = " ".join(word for word in whole.split() if word not in age_words.AGE)
    if text == "_T" or {whole, besides_age} & (TOTAL_LABELS | age_words.ALL_AGES):
        return "total"
    if text == "_U" or {whole, besides_age} & age_words.UNKNOWN:
        return UNKNOWN_AGE
    if whole in age_words.OPEN_ENDED:
        return OPEN_GROUP
    return None


def names_years(text: str) -> bool:
    """Tell whether a text has a word for age or for years."""
    return _UNITS.search(_spaced(text)) is not None


def last_age_after_dash(text: str) -> int | None:
    """Read the 19 of "-19 years", which is an age only if the next group starts at 20."""
    found = _AFTER_DASH.fullmatch(_without_units(text[:LONGEST_LABEL]))
    return int(found["last"]) if found else None


def open_group_above(spans: Sequence[AgeSpan]) -> str | None:
    """Label the open group that follows these ages. A plain number lasts as long as the one before it."""
    closed = [span for span in spans if not span.is_open]
    if not closed:
        return None
    top = max(closed, key=lambda span: span.first if span.last is None else span.last)
    if top.last is not None:
        return f"{top.last + 1}+"
    before = [span.first for span in closed if span.first < top.first and span.last is None]
    width = top.first - max(before) if before else 1
    return f"{top.first + width}+"


def _spaced(text: str) -> str:
    """Drop a code's prefix and a footnote's number, and set the numbers apart from the words."""
    bare = _CODE_PREFIX.sub("", _FOOTNOTE.sub("", _plain(text)))
    bare = re.sub(r"(?<=[0-9])_(?=[0-9])", "-", bare).replace("_", " ")
    return re.sub(r"(?<=[0-9])(?=[a-z])|(?<=[a-z])(?=[0-9])", " ", bare)


def _without_units(text: str) -> str:
    return " ".join(_UNITS.sub(" ", _spaced(text)).split())
