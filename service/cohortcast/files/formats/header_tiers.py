"""Join a header that stands in several rows, such as sexes over ages. Each of its rows is called a tier here."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple

from cohortcast.core.age_labels import parse_age, standard_age
from cohortcast.core.spellings import sex_named
from cohortcast.files.formats.figures import count_filled, has_figure, is_figure
from cohortcast.files.meaning.numbers import is_missing
from cohortcast.files.meaning.time_labels import year_in_header
from cohortcast.files.meaning.vocabulary import is_key_header

Rows = Sequence[Sequence[str]]

TIER_SEPARATOR = "; "
MOST_TIERS = 4  # Chosen: a measure, a year, a sex and an age
FEWEST_AGES_ACROSS = 3  # Chosen: two numbers in a row rise by one too often
USUAL_AGE_STEPS = (1, 4, 5, 10)  # Chosen: single years, the step from 1 to 5, and the usual groups


class Tiers(NamedTuple):
    """The rows of a header, and the names that they give the columns."""

    names: list[str]
    start: int  # the position of the first row
    end: int  # that of the first row below


def with_further_tiers(rows: Rows, found: Tiers) -> Tiers:
    """Add the rows below and above a header, for as long as its names alone do not tell the columns apart."""
    header = found
    while header.end - header.start < MOST_TIERS:
        if header.end < len(rows) and _is_lower_tier(rows[header.end], header.names):
            header = _joined(rows, header.start, header.end + 1)
        elif header.start > 0 and _is_upper_tier(rows[header.start - 1], header.names):
            header = _joined(rows, header.start - 1, header.end)
        else:
            break
    return header


def is_row_of_ages(row: Sequence[str]) -> bool:
    """Tell whether a row lists ages over the columns, though they may be written as plain numbers."""
    stubs = row[: _first_under_span(row)]
    if not stubs or not all(not cell or is_key_header(cell) for cell in stubs):
        return False
    cells = [cell for cell in row[len(stubs) :] if cell]
    if not all(map(standard_age, cells)):
        return False
    firsts = [span.first for cell in cells if (span := parse_age(cell))]
    if len(firsts) < FEWEST_AGES_ACROSS:
        return False
    # The ages begin again under each sex or year.
    return len(set(firsts)) > 1 and all(
        later - earlier in USUAL_AGE_STEPS or later == firsts[0] for earlier, later in pairwise(firsts)
    )


def _first_under_span(lowest: Sequence[str]) -> int:
    """Find where the columns of figures begin in a header's lowest row: at a name that recurs, a sex or an age."""
    times = Counter(lowest)
    for column, cell in enumerate(lowest):
        if column and cell and (times[cell] > 1 or _is_sex_or_age(cell) or year_in_header(cell)):
            return column
    return len(lowest)


def _is_sex_or_age(cell: str) -> bool:
    return bool(sex_named(cell) or standard_age(cell))


def _repeats(names: Sequence[str]) -> bool:
    filled = [name for name in names if name]
    return len(set(filled)) < len(filled)


def _is_lower_tier(row: Sequence[str], names: Sequence[str]) -> bool:
    """Tell whether the row under a header divides its columns further."""
    first = _first_under_span(row)
    pairs = list(zip_longest(names[first:], row[first:], fillvalue=""))
    above = [name for name, cell in pairs if cell]
    labels = [cell for _, cell in pairs if cell]
    if len(labels) < 2 or not any(above) or any(map(is_missing, labels)) or has_figure(row[:first]):
        return False
    if has_figure(labels) and not is_row_of_ages(row):
        return False
    if _repeats(above):
        return True
    # Other words under a header with gaps are its columns' units.
    divides_people = all(map(_is_sex_or_age, labels)) or all(_is_sex_or_age(name) for name in above if name)
    return "" in above and divides_people


def _is_upper_tier(row: Sequence[str], names: Sequence[str]) -> bool:
    """Tell whether the row over a header has the spans that tell its repeated names apart."""
    spans = row[1:]
    if not _repeats(names) or not count_filled(spans):
        return False
    return not any(is_figure(cell) and not year_in_header(cell) and not standard_age(cell) for cell in spans)


def _joined(rows: Rows, start: int, end: int) -> Tiers:
    """Name each column by what stands over it, from the top. A cell spans the empty ones to its right."""
    tiers = rows[start:end]
    first = _first_under_span(tiers[-1])
    spanning = [""] * len(tiers)
    names = []
    for column, cells in enumerate(zip_longest(*tiers, fillvalue="")):
        own = [cell for cell in cells if cell]
        if not own:
            names.append("")
            continue
        highest = cells.index(own[0])
        if column:  # the first column's cells are the tiers' titles, as "Sex" and "Age" are
            spanning[highest:] = cells[highest:]
        if column < first and not _is_sex_or_age(own[-1]):
            names.append(own[-1])
            spanning = [""] * len(tiers)
        else:
            names.append(TIER_SEPARATOR.join(_without_merged_copies(spanning) or own))
    return Tiers(names=names, start=start, end=end)


def _without_merged_copies(cells: Sequence[str]) -> list[str]:
    """List the filled cells, and only once a cell that is merged down through several tiers."""
    return list(dict.fromkeys(cell for cell in cells if cell))
