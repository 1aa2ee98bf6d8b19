"""Read the headers that say whose figures a column holds, such as `Male; 0-14` or `pop_f_0_4`.

A header's stem is what it says besides the sex and the age, such as "pop". Each stem becomes one value column.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from cohortcast.core.age_labels import parse_age, standard_age
from cohortcast.core.spellings import SEXES, sex_named
from cohortcast.core.words import TOTAL_LABELS, folded
from cohortcast.files.meaning.vocabulary import value_named_in

TOTAL = "total"
BETWEEN_PARTS = re.compile(r";|!!| \| ")
WORD = re.compile(r"[0-9]+(?:[-\u2013][0-9]+)?\+?|[^\W\d_]+|[<>=+\u2265\u2013-]+")
UNDERSCORE_IN_RANGE = re.compile(r"(?<=[0-9])_(?=[0-9])")
MOST_WORDS = 20  # Chosen: bounds the search, and a longer header is a sentence
FEWEST_SINGLE_AGES = 10  # Chosen: a few numbered columns are more often quarters or variants than ages


@dataclass(frozen=True)
class Whose:
    """What one header says. The sex and the age are as it spells them, or `total` where it names none."""

    stem: str
    sex: str
    age: str


def read_headers(headers: Sequence[str]) -> dict[str, Whose]:
    """Read those of the headers that name a sex, an age or a total. Give none unless they do so beyond doubt."""
    if any(map(BETWEEN_PARTS.search, headers)):
        read = {header: _read_parts(header) for header in headers}
        return {header: whose for header, whose in read.items() if whose}
    return _read_words(headers)


def _read_parts(header: str) -> Whose | None:
    """Read a header whose parts are set apart, as those of a header in several rows are."""
    parts = [part.strip() for part in BETWEEN_PARTS.split(header) if part.strip()]
    sexes = [part for part in parts if sex_named(part) in ("female", "male")]
    ages = [part for part in parts if parse_age(part)]
    stem = [part for part in parts if part not in (*sexes, *ages) and not _is_total(part)]
    if len(sexes) > 1 or len(ages) > 1 or len(stem) == len(parts):
        return None
    return Whose(stem=" ".join(stem), sex=sexes[0] if sexes else TOTAL, age=ages[0] if ages else TOTAL)


def _is_total(text: str) -> bool:
    return TOTAL in (sex_named(text), standard_age(text))


def _read_words(headers: Sequence[str]) -> dict[str, Whose]:
    """Read headers that run their words together. They must name ages, and only those of the commonest stem count."""
    read = {header: _read_words_of(header) for header in headers}
    by_age = [whose for whose in read.values() if whose.age != TOTAL]
    if not by_age:
        return {}
    stems = [whose.stem for whose in by_age]
    stem = max(dict.fromkeys(stems), key=stems.count)
    alike = {header: whose for header, whose in read.items() if whose.stem == stem or _is_total(header)}

    has_both_sexes = len({folded(whose.sex) for whose in alike.values()} - {TOTAL}) > 1
    counts_people = not stem or value_named_in(stem) is not None
    if not (has_both_sexes or counts_people) or not _are_ages({whose.age for whose in alike.values()} - {TOTAL}):
        return {}
    return {header: Whose(stem=stem, sex=whose.sex, age=whose.age) for header, whose in alike.items()}


def _read_words_of(header: str) -> Whose:
    words = WORD.findall(UNDERSCORE_IN_RANGE.sub("-", header))
    if len(words) > MOST_WORDS:
        return Whose(stem=header, sex=TOTAL, age=TOTAL)
    age = _take_age(words)
    sex = next((word for word in words if sex_named(word) in ("female", "male")), TOTAL)
    rest = folded(" ".join(word for word in words if word != sex))
    stem = [word for word in _without_totals(rest).split() if not _is_age_word(word)]
    return Whose(stem=" ".join(stem), sex=sex, age=age)


def _take_age(words: list[str]) -> str:
    """Remove the longest run of words that is an age, and give it."""
    for length in range(len(words), 0, -1):
        for start in range(len(words) - length + 1):
            run = " ".join(words[start : start + length])
            if parse_age(run):
                del words[start : start + length]
                return run
    return TOTAL


def _without_totals(plain: str) -> str:
    padded = f" {plain} "
    for spelling in sorted((*SEXES[TOTAL], *TOTAL_LABELS), key=len, reverse=True):
        while f" {spelling} " in padded:
            padded = padded.replace(f" {spelling} ", " ")
    return padded


def _is_age_word(word: str) -> bool:
    """Tell whether a word may stand beside a number without changing the age, as "age" and "years" may."""
    return standard_age(f"{word} 1") == "1"


def _are_ages(labels: set[str]) -> bool:
    """Tell whether numbers in headers are ages: some are groups, or else there are many."""
    has_group = any(not (standard_age(label) or "").isdigit() for label in labels)
    return len(labels) > 1 and (has_group or len(labels) >= FEWEST_SINGLE_AGES)
