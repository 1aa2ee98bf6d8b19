"""Read the value columns as numbers, and refuse the cells that are none."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cohortcast.core.errors import Invalid, counted, listing
from cohortcast.core.notices import notice
from cohortcast.core.quantities import settle_quantities
from cohortcast.core.tidy import NEVER_NEGATIVE, Numbers
from cohortcast.files.columns import Mask
from cohortcast.files.grid import Grid
from cohortcast.files.meaning.decimal_marks import decimal_mark
from cohortcast.files.meaning.missing_words import CENSUS_MARKS, NINES, is_withheld, is_word_for_missing
from cohortcast.files.meaning.numbers import (
    OTHER_MARK,
    SHEET_ERROR,
    SHEET_ERROR_MEANING,
    is_missing,
    parse_number,
    without_flag,
)
from cohortcast.files.meaning.withheld_marks import report_withheld
from cohortcast.files.remedies import MOST_REMEDIES, adding, as_query
from cohortcast_schemas import Fault, Remedy

LARGEST = 1e30  # Chosen: squares and products of anything up to this stay finite
SMALLEST = 1e-30  # Chosen: and those of anything down to this stay above zero
LIKELY_AS_A_BALANCE = -999  # Chosen: a town may well lose this many, in a column whose name does not say so

# Eurostat's flag for a break in a series, or billions.
_ENDS_IN_B = re.compile(r"[0-9]{1,2}(?:[.,][0-9]{1,2})?b")
SMALLEST_BESIDE_BILLIONS = 1e6  # Chosen: a figure under 100 is no neighbour of this in a series


@dataclass(frozen=True)
class _ParsedTexts:
    """What each of a column's distinct texts was read as. Every field has one entry for each."""

    bare: list[str]  # without its flag
    numbers: Numbers  # NaN for a text that is no number
    is_missing: Mask
    is_placeholder: Mask  # a number such as -999, which stands for a missing one
    is_faulty: Mask  # neither missing nor a usable number

    @classmethod
    def of(cls, name: str, written: Sequence[str], bare: list[str], mark: str) -> Self:
        """Parse a column's texts with this decimal mark."""
        numbers = np.array([parse_number(text, mark) for text in bare]) + 0.0  # adding zero turns -0.0 into 0.0
        missing = np.zeros(len(bare), dtype=bool)
        # In a column with no figure at all, a word is more likely a sign of the wrong column.
        stands_for_figure = is_withheld if np.isnan(numbers).all() else is_word_for_missing
        for position in np.flatnonzero(np.isnan(numbers)).tolist():
            missing[position] = is_missing(bare[position]) or stands_for_figure(bare[position])

        is_placeholder = _placeholders(name, numbers)
        missing |= is_placeholder
        numbers[is_placeholder | _billions(written, numbers)] = np.nan
        is_faulty = (np.isnan(numbers) & ~missing) | _out_of_range(numbers)
        if name in NEVER_NEGATIVE:
            is_faulty |= numbers < 0
        return cls(bare=bare, numbers=numbers, is_missing=missing, is_placeholder=is_placeholder, is_faulty=is_faulty)


def read_values(grid: Grid, names: Sequence[str], stated_mark: str | None) -> dict[str, Numbers]:
    """Give each of these columns as numbers by row, with NaN for a missing one."""
    bare = {name: [without_flag(text) for text in grid.columns[name].distinct] for name in names}
    mark = decimal_mark(grid, bare, stated_mark)
    grid.reading.decimal = mark

    columns = {name: _ParsedTexts.of(name, grid.columns[name].distinct.tolist(), bare[name], mark) for name in names}
    if any(parsed.is_faulty.any() for parsed in columns.values()):
        raise _refusal(grid, columns, mark)

    values = {}
    for name, parsed in columns.items():
        values[name] = parsed.numbers[grid.columns[name].codes]
        _report_flags(grid, name, parsed)
        _report_missing_marks(grid, name, parsed)
        _report_lone_negative(grid, name, parsed)
        report_withheld(grid, name, _texts_under(parsed.bare, parsed.is_missing), values[name])
    return values


def _placeholders(name: str, numbers: Numbers) -> Mask:
    """Mark the numbers that stand for no figure. Nines do so only where nothing else is, or can be, negative."""
    is_census_mark = np.isin(numbers, CENSUS_MARKS)
    is_nines = np.isin(numbers, NINES)
    if not is_nines.any():
        return is_census_mark
    quantity = settle_quantities([name], None)[name]
    has_negative_figures = ((numbers < 0) & ~is_nines & ~is_census_mark).any()
    if quantity.subject in ("migration", "change") or has_negative_figures:
        return is_census_mark
    if quantity.kind == "unknown":
        is_nines &= numbers != LIKELY_AS_A_BALANCE
    return is_census_mark | is_nines


def _billions(written: Sequence[str], numbers: Numbers) -> Mask:
    """Mark cells such as 1.4b, unless figures of their size show that the b is a flag."""
    is_doubtful = np.zeros(len(numbers), dtype=bool)
    is_small = np.abs(numbers) < SMALLEST_BESIDE_BILLIONS
    for position in np.flatnonzero(is_small).tolist():
        if not _ENDS_IN_B.fullmatch(written[position]):
            return np.zeros_like(is_doubtful)
        is_doubtful[position] = True
    return is_doubtful


def _out_of_range(numbers: Numbers) -> Mask:
    sizes = np.abs(numbers)
    return np.asarray((sizes > LARGEST) | ((sizes != 0) & (sizes < SMALLEST)))


def _texts_under(texts: Sequence[str], chosen: Mask) -> list[str]:
    return [texts[position] for position in np.flatnonzero(chosen).tolist()]


def _refusal(grid: Grid, columns: Mapping[str, _ParsedTexts], mark: str) -> Invalid:
    """Refuse the faulty cells, with each parameter that leads past them."""
    faulty = {name: parsed for name, parsed in columns.items() if parsed.is_faulty.any()}
    faults = [fault for name, parsed in faulty.items() for fault in _faults(grid, name, parsed, mark)]
    first = faults[0]
    sentences = [
        f"In row {first.row}, {first.column} is {first.value!r}, which is {first.message}.",
        "Correct the cells under `errors`, or leave them empty.",
    ]
    remedies = []

    if _fit_other_mark(columns, mark):
        remedies.append(adding(decimal=OTHER_MARK[mark]))
        sentences.append(f"If {OTHER_MARK[mark]!r} is the decimal mark, use {as_query(remedies[-1])} for it.")

    pairs = []
    for name, parsed in faulty.items():
        pairs += [f"{name}:{text}:" for text in grid.columns[name].distinct[parsed.is_faulty]]
    sound = [name for name in columns if name not in faulty]
    are_text = bool(sound) and all(_is_mostly_text(grid, name, parsed) for name, parsed in faulty.items())
    if len(pairs) <= MOST_REMEDIES and not are_text:
        remedies.append(adding(recode=pairs))
        sentences.append(
            f"To read them as missing, add {as_query(remedies[-1])} (a number after the last colon takes their place)."
        )

    if sound:
        # `values` may name the faulty columns, so it is stated anew.
        remedies.append(Remedy(remove=["values"], add={"values": sound, "drop": list(faulty)}))
        sentences.append(f"To do without {listing(faulty)}, add {as_query(adding(drop=list(faulty)))} instead.")
        if are_text:
            remedies.append(Remedy(remove=["values"], add={"values": sound, "labels": list(faulty)}))
            sentences.append(f"Or add {as_query(adding(labels=list(faulty)))} to keep the text.")
    return Invalid("invalid_cells", " ".join(sentences), faults, remedies=remedies)


def _fit_other_mark(columns: Mapping[str, _ParsedTexts], mark: str) -> bool:
    """Tell whether every figure of every column is a number with the other decimal mark, and some with it alone."""
    figures = [text for parsed in columns.values() for text in _texts_under(parsed.bare, ~parsed.is_missing)]
    if any(math.isnan(parse_number(text, OTHER_MARK[mark])) for text in figures):
        return False
    return any(math.isnan(parse_number(text, mark)) for text in figures)


def _is_mostly_text(grid: Grid, name: str, parsed: _ParsedTexts) -> bool:
    column = grid.columns[name]
    has_number = column.rows_with(~np.isnan(parsed.numbers))
    return bool(column.rows_with(parsed.is_faulty).sum() >= has_number.sum())


def _faults(grid: Grid, name: str, parsed: _ParsedTexts, mark: str) -> list[Fault]:
    """Point to the cells of one column that are not missing, and yet are no usable numbers."""
    column = grid.columns[name]
    unread = np.isnan(parsed.numbers) & ~parsed.is_missing
    is_sheet_error = np.zeros_like(unread)
    for position in np.flatnonzero(unread).tolist():
        is_sheet_error[position] = SHEET_ERROR.fullmatch(parsed.bare[position]) is not None
    not_a_number = unread & ~is_sheet_error
    out_of_range = _out_of_range(parsed.numbers)

    faults = grid.faults(name, column.rows_with(is_sheet_error), SHEET_ERROR_MEANING)
    faults += grid.faults(name, column.rows_with(not_a_number), f"not a number with {mark!r} as the decimal mark")
    faults += grid.faults(name, column.rows_with(out_of_range), f"outside the sizes {SMALLEST:g} to {LARGEST:g}")
    if name in NEVER_NEGATIVE:
        faults += grid.faults(name, column.rows_with(parsed.numbers < 0), "negative")
    return faults


def _report_flags(grid: Grid, name: str, parsed: _ParsedTexts) -> None:
    column = grid.columns[name]
    flagged = column.rows_with([bare != text for bare, text in zip(parsed.bare, column.distinct, strict=True)])
    if flagged.any():
        message = (
            f"{name}: a publisher's flag was set aside in {counted(int(flagged.sum()), 'cell')} "
            f"(rows {listing(grid.lines[flagged])}). See the publisher's notes for what it means."
        )
        grid.warnings.append(notice("publisher_flags", message))


def _report_missing_marks(grid: Grid, name: str, parsed: _ParsedTexts) -> None:
    marks = set(_texts_under(parsed.bare, parsed.is_missing & ~parsed.is_placeholder)) - {""}
    if marks:
        grid.decide("missing_marks", f"{name}: {listing(map(repr, sorted(marks)))} read as missing.")
    if placeholders := _texts_under(parsed.bare, parsed.is_placeholder):
        rows = grid.lines[grid.columns[name].rows_with(parsed.is_placeholder)]
        message = (
            f"{name}: {listing(placeholders)} was read as missing, since publishers write it where they have no "
            f"figure (rows {listing(rows)})."
        )
        grid.decide("missing_marks", message, warn=True)


def _report_lone_negative(grid: Grid, name: str, parsed: _ParsedTexts) -> None:
    negatives = grid.columns[name].distinct[parsed.numbers < 0].tolist()
    if negatives == [str(LIKELY_AS_A_BALANCE)]:
        message = (
            f"{name}: {negatives[0]} is its only negative figure, and was read as a number. If it stands for no "
            f"figure, add {as_query(adding(recode=f'{name}:{negatives[0]}:'))}"
        )
        grid.decide("nil_marks", message, warn=True)
