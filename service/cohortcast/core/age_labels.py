"""The one parser of ages: from a label as anyone writes it to the ages that it covers."""

import re
from dataclasses import dataclass

from cohortcast.core.words import TOTAL_LABELS, folded

LONGEST_LABEL = 40  # Chosen: longer text is no age, and is not worth matching

_NUMBER = "[0-9]{1,3}"
_CODE_PREFIX = re.compile(r"^(?:y|age)_?(?=[0-9]|ge|lt)")  # as in Eurostat's Y15-19, Y_GE85 and Y_LT1
_UNITS = re.compile(r"\b(?:aged?|ages|years? old|years?|yrs?|jaar|jahre?|ans?|a[n\u00f1]os?|\u00e5r|anni)\b\.?")
_AND_OVER = (
    r"\+|plus|(?:and|or|&|of|en|und|et|ou|y|e|eller|och) "
    r"(?:over|older|above|more|up|ouder|\u00e4lter|mehr|plus|m[a\u00e1]i?s|\u00e4ldre)"
)
_PLAIN = re.compile(rf"(?P<first>{_NUMBER})(?:[.,]0)?(?P<dash> ?[-\u2013])?")
_OPEN = re.compile(rf"(?P<before>{_NUMBER}) ?(?:{_AND_OVER})|(?:ge|>=|\u2265) ?(?P<after>{_NUMBER})")
_UNDER = re.compile(rf"(?:<|lt|under|less than|menor(?: de)?|unter) ?(?P<end>{_NUMBER})")
_RANGE = re.compile(
    rf"(?:de )?(?P<first>{_NUMBER}) ?"
    r"(?:(?P<excludes_end>tot|bis unter|to under)|[-\u2013\u2014]|to|t|a|\u00e0|bis|t/m)"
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


def parse_age(text: str) -> AgeSpan | None:
    """Read an age or an age group, or return None for anything else."""
    if len(text) > LONGEST_LABEL:
        return None
    bare = _without_units(text)

    if plain := _PLAIN.fullmatch(bare):
        return AgeSpan(int(plain["first"]), has_dash=bool(plain["dash"]))
    if open_group := _OPEN.fullmatch(bare):
        return AgeSpan(int(open_group["before"] or open_group["after"]), is_open=True)

    if under := _UNDER.fullmatch(bare):
        first = 0
        last = int(under["end"]) - 1
    elif closed := _RANGE.fullmatch(bare):
        first = int(closed["first"])
        last = int(closed["end"])
        if closed["excludes_end"]:
            last -= 1
    else:
        return None
    if last < first:
        return None
    return AgeSpan(first, last)


def standard_age(text: str) -> str | None:
    """Give the standard spelling of an age, `total` for all ages, or None for what is no age."""
    if len(text) <= LONGEST_LABEL and (folded(text) in TOTAL_LABELS or text == "_T"):
        return "total"
    span = parse_age(text)
    return None if span is None else span.label


def _without_units(text: str) -> str:
    bare = _CODE_PREFIX.sub("", text.lower()).replace("_", " ")
    spaced = re.sub(r"(?<=[0-9])(?=[a-z])", " ", bare)
    return " ".join(_UNITS.sub(" ", spaced).split())
