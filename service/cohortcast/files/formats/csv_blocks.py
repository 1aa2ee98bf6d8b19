"""Parse regular stretches of CSV with Arrow, which is many times faster than the csv module.

Arrow is lenient where the csv module is strict, and knows no line numbers. So it is given only what both read alike:
lines that are each one row, with sound quotes and the same number of cells.
"""

import csv

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from cohortcast.files.formats.cells import Cells, cleaned_column

CODED_TEXT = pa.dictionary(pa.int32(), pa.string())


def regular_cells(block: str, delimiter: str, first_line: int) -> Cells | None:
    """Parse whole lines into a part for `Cells.joined`, or return None if they are not regular."""
    content = block.encode()
    # Arrow would take the mark for that of the file, and a quote after it for an opening one.
    if block.startswith("\ufeff") or not _has_sound_quotes(content, delimiter):
        return None
    line_count = content.count(b"\n") + (not content.endswith(b"\n"))
    table = _parsed(content, delimiter, line_count)
    if table is None or len(table) != line_count:  # Arrow skips blank lines
        return None

    columns = []
    for chunks in table.columns:
        coded = chunks.combine_chunks()
        if pc.max(pc.binary_length(coded.dictionary)).as_py() >= csv.field_size_limit():
            return None
        columns.append(cleaned_column(coded.indices.to_numpy(), coded.dictionary.to_numpy(zero_copy_only=False)))
    return Cells(
        columns=columns,
        lines=np.arange(first_line, first_line + line_count),
        lengths=np.full(line_count, len(columns)),
    )


def _has_sound_quotes(content: bytes, delimiter: str) -> bool:
    """Tell whether each quoted cell opens at its very start, and closes at its end, on the same line."""
    if b'"' not in content and b"\r" not in content:
        return True
    quoted = r'"(?:[^"\r\n]|"")*"'
    plain = rf' *(?:[^ "{delimiter}\r\n][^{delimiter}\r\n]*)?'
    cell = f"(?:{quoted}|{plain})"
    line = f"{cell}(?:[{delimiter}]{cell})*"
    # Arrow's patterns never backtrack, so this is one pass over the bytes.
    matches = pc.match_substring_regex(pa.array([content]), rf"\A(?:{line}\r?\n)*{line}\z")
    return bool(matches[0].as_py())


def _parsed(content: bytes, delimiter: str, line_count: int) -> pa.Table | None:
    """Parse rows that are all as long as the first. Few rows of many cells are left to the csv module."""
    try:
        width = len(next(csv.reader([content.partition(b"\n")[0].decode()], delimiter=delimiter)))
        if not 0 < width <= line_count:
            return None
        names = [str(position) for position in range(width)]
        return pyarrow.csv.read_csv(
            pa.BufferReader(content),
            read_options=pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(content) + 1),
            parse_options=pyarrow.csv.ParseOptions(delimiter=delimiter),
            convert_options=pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, CODED_TEXT)),
        )
    except (pa.ArrowInvalid, csv.Error):
        return None
