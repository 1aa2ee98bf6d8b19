"""Rows of cells from CSV, TSV and space-aligned text."""

import csv
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import islice

from cohortcast.core.errors import Invalid
from cohortcast.files.formats.headers import HEAD_ROWS, count_filled, find_header, is_figure
from cohortcast.files.formats.text import Text
from cohortcast.files.grid import Row, cleaned
from cohortcast_schemas import Fault

SEPARATORS = (",", ";", "\t", "|")
ALIGNED = {"  ": re.compile(r"\s{2,}|\t"), " ": re.compile(r"\s+")}
QUOTED = re.compile(r'(?<!\S)"(?:\\"|[^"])*+"(?!\S)')
LONGEST_LINE = 2**21


def detect_separator(text: Text, time_names: Collection[str]) -> str:
    """The one that gives a header with the most figures in line with it. Spaces are the last resort."""

    def merit(separator: str) -> tuple[bool, bool, int, bool]:
        head: list[Row] = []
        with suppress(Invalid):
            for row in islice(text_rows(text, separator), HEAD_ROWS):
                head.append(row)
        header = find_header(head, time_names)
        if header is None or count_filled(header.names) < 2:
            return False, False, 0, False
        in_line = [
            cells for _, cells in head[header.end :] if abs(len(cells) - len(header.names)) <= (separator in SEPARATORS)
        ]
        figures = sum(is_figure(cleaned(cell)) for cells in in_line for cell in cells[:50])
        with_row_names = all(len(cells) == len(header.names) + 1 for _, cells in head[header.end :] if any(cells))
        return header.has_years and figures > 0, separator in SEPARATORS, figures, with_row_names

    first_line = text.stream().readline(LONGEST_LINE)
    if stated := re.fullmatch(r'"?sep=([,;\t|])"?\s*', first_line):
        return stated[1]
    merits = {separator: merit(separator) for separator in (*SEPARATORS, *ALIGNED)}
    return max(merits, key=lambda separator: (merits[separator], separator in SEPARATORS, first_line.count(separator)))


def text_rows(text: Text, separator: str) -> Iterator[Row]:
    if separator in ALIGNED:
        for line, content in enumerate(_lines(text), 1):
            yield line, _aligned_cells(content.strip(), ALIGNED[separator])
        return
    reader, line = csv.reader(_lines(text), delimiter=separator, skipinitialspace=True, strict=True), 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise Invalid(
            "malformed_csv",
            f"The row at line {line} is not valid CSV ({error}). Check its quotation marks.",
            [Fault(row=line, message=str(error))],
        ) from None


def _aligned_cells(line: str, gap: re.Pattern[str]) -> list[str]:
    if '"' not in line:
        return gap.split(line)
    # No text has a NUL, so it can stand for the spaces within quotes.
    cells = gap.split(QUOTED.sub(lambda found: found[0].replace(" ", "\x00"), line))
    return [cell.removeprefix('"').removesuffix('"').replace("\x00", " ").replace('\\"', '"') for cell in cells]


def _lines(text: Text) -> Iterator[str]:
    stream = text.stream()
    while line := stream.readline(LONGEST_LINE):
        if len(line) == LONGEST_LINE:
            raise Invalid("too_many_columns", f"A line has over {LONGEST_LINE:,} characters. Check the line ends.")
        yield line
