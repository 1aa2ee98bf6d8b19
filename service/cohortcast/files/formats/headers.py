"""Find a table's header among the titles above it and the data below."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, zip_longest

from cohortcast.core.words import folded
from cohortcast.files.grid import Row, cleaned
from cohortcast.files.meaning.numbers import SHEET_ERROR, is_missing, looks_numeric
from cohortcast.files.meaning.vocabulary import PLACE_CODES, PLACE_NAMES, YEAR, moment, standard_name, year_in_header

HEAD_ROWS = 200
HEAD_COLUMNS = 500
PERIOD_END = re.compile(r"[-/\u2013] ?[0-9]{2,4}")
NOTE = re.compile(
    rf"(?!{SHEET_ERROR.pattern})[#*\u00a9\u2020]+ ?\D"
    r"|(?i:(data )?(sources?|notes?|footnotes?|bron|fontes?|fuente|quelle|k\u00e4lla|kilde))\b[ 0-9]*:"
)


@dataclass(frozen=True)
class Header:
    names: list[str]
    start: int  # positions among the rows
    end: int
    has_years: bool  # a column named for the year, or years across


def is_figure(text: str) -> bool:
    return looks_numeric(text) or moment(text) is not None


def count_filled(cells: Sequence[str]) -> int:
    return sum(map(bool, cells))


def find_header(head: Sequence[Row], time_names: Collection[str]) -> Header | None:
    """A row that names the year, or holds years, wins over one that is only text. None if no figures follow."""
    rows = [[cleaned(cell) for cell in cells[:HEAD_COLUMNS]] for _, cells in head]
    usual = Counter(count_filled(row) for row in rows if count_filled(row) > 1 and any(map(is_figure, row)))
    fewest = max(usual, key=lambda count: count * usual[count], default=0) / 2
    certain = plain = None
    plain_has_data = False
    for at, row in enumerate(rows):
        filled = count_filled(row)
        # Years across may stand over the figures alone, with nothing above the labels.
        reach = len(row) if filled > 1 and not row[0] and year_in_header(row[-1]) else filled
        if reach < max(fewest, 1) or row[0].startswith("# "):
            continue
        above = count_filled(rows[plain]) if plain is not None else 0
        names_time = any(cell in time_names or standard_name(cell) == "year" for cell in row if cell)
        if certain is None and filled > 1 and _holds_years(rows, at, below_header=above >= filled):
            certain = at
        elif certain is not None and not _is_data(rows[certain], row) and not any(map(is_figure, row)):
            certain = at if names_time and filled >= count_filled(rows[certain]) else certain
        elif certain is not None:
            if count_filled(rows[certain]) < filled and (names_time or _holds_years(rows, at, below_header=True)):
                certain = at
            else:
                return _whole(head, rows, certain, has_years=True)
        elif names_time and (filled > 2 or not any(map(is_figure, row))):
            certain = at
        elif any(map(is_figure, row)):
            plain_has_data = plain is not None
        elif filled > above or (filled == above and not plain_has_data):
            plain, plain_has_data = at, False
    if certain is not None and any(any(map(is_figure, row)) for row in rows[certain + 1 :]):
        return _whole(head, rows, certain, has_years=True)
    return _whole(head, rows, plain, has_years=False) if plain is not None and plain_has_data else None


def _is_data(header: Sequence[str], row: Sequence[str]) -> bool:
    return any(cell and is_missing(cell) for cell in row[1 : len(header)])


def _holds_years(rows: Sequence[Sequence[str]], at: int, *, below_header: bool) -> bool:
    row = rows[at]
    years = [column for column, cell in enumerate(row) if year_in_header(cell)]
    others = [cell for column, cell in enumerate(row) if column not in years]
    names_key = any(folded(cell) in ("place", "age", "sex", *PLACE_CODES, *PLACE_NAMES) for cell in others)
    if len(years) < (1 if names_key and not below_header else 2) or any(map(looks_numeric, others)):
        return False
    # Under a header, a row such as "Alby, 2020, 1990" is data: its column has years further down too.
    further = [other for other in rows[at + 1 :] if len(other) > years[-1] and any(map(is_figure, other))][:20]
    return not below_header or not any(
        all(re.fullmatch(YEAR, other[column]) or year_in_header(other[column]) for other in further) for column in years
    )


def _whole(head: Sequence[Row], rows: Sequence[Sequence[str]], at: int, *, has_years: bool) -> Header:
    """Years across may share their header with the row below or above: periods' ends, or sexes."""
    names, start, end = [cleaned(cell) for cell in head[at][1]], at, at + 1
    has_years &= (
        any((found := year_in_header(cell)) and not found[1] for row in rows[at:] for cell in row)
        or sum(bool(year_in_header(name)) for name in rows[at]) > 1
    )
    years = [column for column, name in enumerate(rows[at]) if year_in_header(name)]
    if len(years) < 2:
        return Header(names, start, end, has_years)
    below = rows[end][years[0] :] if end < len(rows) else []
    words = [cell for cell in below if cell and not is_missing(cell) and not is_figure(cell)]
    ends = [cell for cell in below if PERIOD_END.fullmatch(cell)]
    if (len(words) >= len(years) and not any(map(is_figure, below))) or (
        len(ends) == len(years) and not any(rows[end][: years[0]])
    ):
        names, end = _stacked(names, [cleaned(cell) for cell in head[end][1]], years[0]), end + 1
    elif at and len({names[column] for column in years}) < len(years) and count_filled(rows[at - 1][years[0] :]) > 1:
        names, start = _stacked([cleaned(cell) for cell in head[at - 1][1]], names, years[0]), at - 1
    return Header(names, start, end, has_years)


def _stacked(upper: Sequence[str], lower: Sequence[str], first: int) -> list[str]:
    """An upper cell spans the empty ones to its right."""
    pairs = list(zip_longest(upper, lower, fillvalue=""))
    spans: Iterable[str] = accumulate((above for above, _ in pairs[first:]), lambda left, cell: cell or left)
    return [below or above for above, below in pairs[:first]] + [
        f"{span} {below}".strip() if below else above for span, (above, below) in zip(spans, pairs[first:], strict=True)
    ]
