"""Read ages that stand among other words, as in "Fertility rate, females 20 to 24 years"."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from cohortcast.core.age_labels import LONGEST_LABEL, AgeSpan, names_years, parse_age, standard_age
from cohortcast.core.age_words import QUALIFIERS
from cohortcast.core.words import folded

LONGEST_PHRASE = 200  # Chosen: longer text is a note
MOST_PHRASES = 500  # Chosen: no list of ages is longer

# A number with a comma in it, as in "per 1,000", is one word.
_WORD = re.compile(r"(?:[^\s_,:;()\[\]]|(?<=[0-9]),(?=[0-9]))+")


class _Frame(NamedTuple):
    """The text on either side of an age."""

    before: str
    after: str


class _Found(NamedTuple):
    """An age in a label."""

    frame: _Frame
    span: AgeSpan


def ages_in_phrases(labels: Sequence[str]) -> dict[str, str]:
    """Give the standard age of each label, if all that hold an age have the same words around it.

    Labels whose words differ may be of different things, such as men and women, so then none is read.
    """
    distinct = set(labels)
    if len(distinct) > MOST_PHRASES or all(map(standard_age, distinct)):
        return {}
    found = {label: age for label in distinct if (age := _age_within(label))}
    frames = {age.frame for age in found.values()}
    first_ages = {age.span.first for age in found.values()}
    if len(frames) != 1 or len(first_ages) < 2:
        return {}
    (frame,) = frames
    if QUALIFIERS.intersection(folded(" ".join(frame)).split()):
        return {}

    ages = {label: age.span.label for label, age in found.items()}
    for label in distinct - set(found):
        is_framed = label.startswith(frame.before) and label.endswith(frame.after)
        if is_framed and (other := standard_age(label.removeprefix(frame.before).removesuffix(frame.after))):
            ages[label] = other
    return ages


def _age_within(label: str) -> _Found | None:
    """Find the longest run of words that is plainly an age. A bare number among words could be anything."""
    if span := parse_age(label):
        return _Found(_Frame("", ""), span)
    words = list(_WORD.finditer(label)) if len(label) <= LONGEST_PHRASE else []
    runs = [(first.start(), last.end()) for first in words for last in words]
    short_runs = [(start, end) for start, end in runs if 0 < end - start <= LONGEST_LABEL]
    for start, end in sorted(short_runs, key=lambda run: run[0] - run[1]):
        text = label[start:end]
        span = parse_age(text)
        if span and (span.is_open or span.last is not None or names_years(text)):
            return _Found(_Frame(label[:start], label[end:]), span)
    return None
