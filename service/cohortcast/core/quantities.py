"""Settle what each value column measures, once, when a series is read.

This is the only place that looks for meaning in a column's name or in a unit. Everything else asks the `Quantity`.
What the user states comes first, then the column's name, and then the series' unit.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.filters import split_pair
from cohortcast.core.tidy import Table
from cohortcast.core.units import PER_CENT, Scales, multiple_in_words, scales_in
from cohortcast.core.words import folded
from cohortcast_schemas import Quantity
from cohortcast_schemas.quantities import QuantityKind, Subject

UNKNOWN = Quantity(kind="unknown")
LARGEST_SCALE = 10**9  # Chosen: no count or rate is published in a larger one


def _any_word(words: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{words})\b")


# "Per 1 January" and "per municipality" only say what a row is.
_PER_SOMEBODY = (
    r"per (?:[0-9]+ )?(?:wom[ae]n|m[ae]n|persons?|people|capita|head|inhabitants?|residents?|households?|"
    r"(?:live )?births?|km2?|sq\w*|ha|hectares?)"
)
# The first that matches gives the kind, so "population share" is a proportion and "deaths per 1000" a rate.
_KINDS_BY_WORDS: dict[QuantityKind, re.Pattern[str]] = {
    "probability": _any_word(r"\w{0,2}qx|prob|probab\w+"),
    "proportion": _any_word(r"proportions?|shares?|fractions?|headship|percent\w*|per cent|pct"),
    "rate": _any_word(rf"(?:death|birth)?rates?|ratios?|density|{_PER_SOMEBODY}|n?mx|^m$|asdr|asfr|tfr"),
    "years": _any_word(r"expectancy|^e[0-9]+$|(?:mean|median|average) age|^years$"),
    "events": _any_word(r"(?:live)?births|deaths|(?:birth|death) counts?"),
    "persons": _any_word(r"population|exposure|persons?|people|inhabitants|residents|migration|migrants"),
    "count": _any_word(r"households|counts?"),
}
_SUBJECTS_BY_WORDS: dict[Subject, re.Pattern[str]] = {
    "migration": _any_word(r"(?:net)?migrations?|migrants|r?netmig"),
    "change": _any_word(r"net|\w*netto|\w*saldo|balance|growth|change|increase"),
    "deaths": re.compile(r"death|mortality|dying|qx|\b(?:n?mx|^m$|asdr)\b"),
    "births": re.compile(r"birth|fertility|\b(?:asfr|tfr)\b"),
    "households": _any_word("households"),
}
# Names that do not say what is counted, or what the rate is of.
_BARE_NAMES = {"value", "rate", "rates", "probability", "prob", "population", "exposure", "persons"}
_STOCK_OF_PEOPLE = _any_word("population")
_ITS_CHANGE = re.compile("growth|change|increase|balance|migration|death|mortality|birth|fertility| per ")
_CENTRAL_RATES = _any_word("n?mx|asdr|asfr|tfr")

Direction = Literal["in", "out", "net"]
# A name with both directions has neither, and "net immigration" is a balance.
_DIRECTIONS_BY_WORDS: dict[Direction, re.Pattern[str]] = {
    "net": _any_word(r"net|netto\w*|neta|\w*saldo|solde|balance|\w*overskott|\w*overskudd?"),
    "in": _any_word(
        r"in$|im?migra\w+|in ?migra\w+|imm|in ?flows?|arrivals|zuzuge|"
        r"zugezogene|(?:ein|zu)wanderung\w*|vestiging\w*|in[nd]?vandring\w*|in[nd]?flytt\w+|tilflyt\w+|"
        r"(?:maahan|tulo)muut\w+|entrees|arrivees|entradas|iscritti"
    ),
    "out": _any_word(
        r"out$|emigra\w+|out ?migra\w+|emi|out ?flows?|departures|(?:fort|weg)zuge|"
        r"fortgezogene|a(?:us|b)wanderung\w*|vertrek\w*|u[td]vandring\w*|u[td]flytt\w+|fraflyt\w+|"
        r"(?:maasta|lahto)muut\w+|sorties|departs|salidas|cancellati"
    ),
}


@dataclass(frozen=True)
class _Columns:
    """What a series' columns say by their names, with the one unit that they share."""

    by_name: Mapping[str, Quantity]
    unit: str | None

    def has(self, *kinds: QuantityKind) -> bool:
        return any(quantity.kind in kinds for quantity in self.by_name.values())


def settle_quantities(
    columns: Sequence[str],
    unit: str | None,
    *,
    stated: Mapping[str, Quantity] | None = None,
    renamed: Mapping[str, str] | None = None,
    table: Table | None = None,
) -> dict[str, Quantity]:
    """Say what each value column measures.

    A `stated` quantity keeps its kind, and its scale if that was set. A scale in a column's header still holds once
    the column is `renamed`. `table`, if it is at hand, tells per cents from proportions.
    """
    stated = stated or {}
    headers = {new: old for old, new in (renamed or {}).items()}
    named = _Columns({column: stated.get(column) or _by_name(column) for column in columns}, unit)
    kinds = _Columns({column: _with_kind_from_unit(column, named) for column in columns}, unit)
    settled = {}
    for column, quantity in kinds.by_name.items():
        if column in stated and "scale" in stated[column].model_fields_set:
            settled[column] = stated[column]
            continue
        scale = _scale_in_name(column, headers.get(column, column), table)
        if scale == 1:
            scale = _scale_in_unit(column, kinds)
        settled[column] = quantity.model_copy(update={"scale": scale})
    return settled


def stated_quantities(pairs: Sequence[str], columns: Sequence[str], renamed: Mapping[str, str]) -> dict[str, Quantity]:
    """Read the parameter `quantity`, which is `column:kind` or `column:kind:scale`."""
    stated = {}
    for pair in pairs:
        name, statement = split_pair(pair, "quantity", [*columns, *renamed])
        column = name if name in columns else renamed.get(name, name)
        if column not in columns:
            raise Invalid(
                "unknown_column", f"quantity names {name!r}, which is no value column. Those are: {listing(columns)}."
            )
        kind, has_scale, scale = statement.partition(":")
        scale_is_valid = re.fullmatch("[0-9]{1,10}", scale) and 1 <= int(scale) <= LARGEST_SCALE
        if kind not in get_args(QuantityKind) or (has_scale and not scale_is_valid):
            raise Invalid(
                "invalid_parameter",
                f"quantity={pair} is not understood. Write {name}:KIND or {name}:KIND:SCALE, as in "
                f"quantity={name}:rate:1000. The kinds are: {listing(get_args(QuantityKind))}.",
            )
        fields = {"kind": kind, "subject": _by_name(column).subject, "basis": "stated"}
        if has_scale:
            fields["scale"] = scale
        stated[column] = Quantity.model_validate(fields)
    return stated


def unit_in_words(quantity: Quantity) -> str | None:
    """Write a quantity's scale as a unit that is read back alike, or give None if it has no scale."""
    if quantity.scale == 1:
        return None
    if quantity.is_relative:
        return f"per {quantity.scale:,}"
    return multiple_in_words(quantity.scale)


def are_flows(labels: Iterable[str]) -> bool:
    """Tell whether a key's values are flows of migrants, of which the immigrants equal the others' sum."""
    return all(map(direction_of_moves, labels))


def direction_of_moves(name: str) -> Direction | None:
    """Tell whether a column's name, or a key's value, speaks of those who arrive, those who leave, or their balance."""
    directions = _directions_in(name)
    if "net" in directions or len(directions) == 1:
        return directions[0]
    return None


def is_net_loss(name: str) -> bool:
    """Tell whether a name speaks of those who leave less those who arrive, as "net emigration" does."""
    return _directions_in(name) == ["net", "out"]


def _directions_in(name: str) -> list[Direction]:
    words = folded(name)
    return [direction for direction, pattern in _DIRECTIONS_BY_WORDS.items() if pattern.search(words)]


def _kind_in(text: str) -> QuantityKind:
    words = folded(text)
    for kind, pattern in _KINDS_BY_WORDS.items():
        if pattern.search(words):
            return kind
    return "unknown"


def _subject_in(name: str) -> Subject | None:
    words = folded(name)
    if words in _BARE_NAMES:
        return None
    if _STOCK_OF_PEOPLE.search(words) and not _ITS_CHANGE.search(words):
        return "other"  # a "migrant population" is no flow
    for subject, pattern in _SUBJECTS_BY_WORDS.items():
        if pattern.search(words):
            return subject
    return "other"


def _by_name(column: str) -> Quantity:
    kind = _kind_in(column)
    subject = _subject_in(column)
    if kind in ("unknown", "persons", "events", "count") and _scales_in_name(column).per != 1:
        kind = "rate"
    if subject == "change" and kind in ("persons", "count"):
        kind = "unknown"  # "population growth" is as often per cent as persons
    if kind == "years":
        subject = "other"  # life expectancy "at birth" is not about births
    return Quantity(kind=kind, subject=subject, basis=None if kind == "unknown" else "column_name")


def _scales_in_name(column: str) -> Scales:
    return scales_in(column.replace("_", " "))


def _kind_in_unit(unit: str | None) -> QuantityKind:
    kind = _kind_in(unit or "")
    if kind == "probability":
        return kind
    # A unit of "per cent" alone does not say that the figures are shares of a whole.
    if scales_in(unit).per != 1 and not _any_word("proportions?|shares?|fractions?").search(folded(unit or "")):
        return "rate"
    return kind


def _with_kind_from_unit(column: str, columns: _Columns) -> Quantity:
    """Let the unit say what a column's name leaves open, unless the unit is plainly about another column."""
    named = columns.by_name[column]
    kind = _kind_in_unit(columns.unit)
    if named.basis in ("stated", "model") or kind == "unknown" or columns.has(kind):
        return named
    from_unit = Quantity(kind=kind, subject=_balance_in(columns.unit) or named.subject, basis="unit")
    if named.kind == "unknown":
        return from_unit
    if named.kind == "rate":
        # Some offices call a probability of dying a mortality rate.
        is_vague = not _CENTRAL_RATES.search(folded(column))
        return from_unit if is_vague and kind == "probability" else named
    if named.is_count and from_unit.is_relative and _is_relative_despite_its_name(column, columns):
        return from_unit
    return named


def _balance_in(unit: str | None) -> Subject | None:
    """Tell whether a unit speaks of a balance, as "net migrants" and "growth rate" do."""
    subject = _subject_in(unit or "")
    return subject if subject in ("migration", "change") else None


def _is_relative_despite_its_name(column: str, columns: _Columns) -> bool:
    """Tell whether a column such as `deaths`, under a unit such as "per 100,000", holds rates."""
    if columns.has("rate", "probability", "proportion", "unknown") or "exposure" in columns.by_name:
        return False
    quantity = columns.by_name[column]
    if quantity.kind == "events" or quantity.can_be_negative:
        return True
    # A population "per 1,000" is one in thousands, but one in per cent is a share.
    return len(columns.by_name) == 1 and scales_in(columns.unit).per in (1, PER_CENT)


def _scale_in_unit(column: str, columns: _Columns) -> int:
    """Give a multiple to the counts and a denominator to the rates; or either to whichever alone is there."""
    quantity = columns.by_name[column]
    scales = scales_in(columns.unit)
    counts = [name for name, other in columns.by_name.items() if other.is_count]
    if counts == ["exposure"] and re.fullmatch("[0-9., ]+", columns.unit or "") and len(columns.by_name) > 1:
        scales = Scales(multiple=1, per=scales.multiple)  # a bare "1000" beside rates is what they are per
    if quantity.is_count:
        if scales.multiple == 1 and all(other.kind == "persons" for other in columns.by_name.values()):
            return scales.per
        return scales.multiple
    if quantity.is_relative:
        if scales.per == 1 and not columns.has("persons", "events", "count"):
            return scales.multiple
        return scales.per
    if quantity.kind == "unknown":
        return max(scales.multiple, scales.per)
    return 1


def _scale_in_name(column: str, header: str, table: Table | None) -> int:
    scales = _scales_in_name(column)
    if scales == Scales(multiple=1, per=1):
        scales = _scales_in_name(header)
    if scales.per == PER_CENT and (table is None or not (np.abs(table[column]) > 1).any()):
        return 1  # columns named "pct" often hold proportions
    return max(scales.multiple, scales.per)
