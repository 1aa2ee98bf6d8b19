"""Recognise an upload by its content, and decode it into a grid."""

import re

from cohortcast.core.errors import Invalid
from cohortcast.files.formats import delimited, json_stat, parquet, pc_axis, sdmx, workbooks
from cohortcast.files.formats import json_rows as records
from cohortcast.files.formats.table_finder import Found, time_names
from cohortcast.files.formats.text import GZIP, Text, as_text, unpack
from cohortcast.files.grid import Grid
from cohortcast.files.limits import Limits
from cohortcast_schemas import Reading
from cohortcast_schemas.series import ReadingOptions

OTHER_FORMATS = {
    b"%PDF": "a PDF",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"BZh9": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"7z\xbc\xaf": "a 7-Zip archive",
}


def decode_grid(content: bytes, options: ReadingOptions, limits: Limits) -> Grid:
    layers = 0
    while content.startswith(GZIP):
        limits.check(nesting=(layers := layers + 1))
        content = unpack(content, limits)
    grid = _unpacked_grid(content, options, limits)
    sdmx.unpack_columns(grid)
    grid.reading.compression = "gzip" if layers else None
    for name, applies in (
        ("sheet", grid.reading.sheet),
        ("range", grid.reading.header_row),
        ("encoding", grid.reading.encoding),
    ):
        if getattr(options, name) is not None and applies is None:
            raise Invalid("invalid_parameter", f"`{name}` means nothing for a {grid.reading.format} file. Remove it.")
    return grid


def _unpacked_grid(content: bytes, options: ReadingOptions, limits: Limits) -> Grid:
    if content.startswith((workbooks.ZIP, workbooks.COMPOUND_FILE)):
        return workbooks.workbook_grid(content, options, limits)
    if content.startswith(parquet.SIGNATURE):
        return parquet.parquet_grid(content, limits)
    for signature, kind in OTHER_FORMATS.items():
        if content.startswith(signature):
            raise _unsupported(kind)
    text = as_text(content, options.encoding)
    grid = _text_grid(text, options, limits)
    if text.guess:
        grid.decide(text.guess.code, text.guess.message, warn=True)
    return grid


def _text_grid(text: Text, options: ReadingOptions, limits: Limits) -> Grid:
    start = text.stream().read(100_000).lstrip()
    if not start:
        raise Invalid("empty_upload", "The upload is empty. Send a file, as in curl --data-binary @FILE.")
    if re.match(r"(?i)<(\?xml|!doctype|html|table)", start):
        raise _unsupported("XML or a web page")
    if re.match(r"\{|\[\s*[][{]", start):
        document = records.parse_json(text, limits)
        if dataset := json_stat.find_dataset(document):
            return json_stat.json_stat_grid(dataset, text.encoding, limits)
        return records.json_grid(document, text.encoding, limits)
    if pc_axis.is_pc_axis(start):
        return pc_axis.pc_axis_grid(text.stream().read(), text.encoding, limits)
    limits.check(rows=text.content.count(b"\n") - 1)
    separator = delimited.detect_separator(text, time_names(options))
    kind = "txt" if separator in delimited.ALIGNED else "csv"
    found = Found.of(delimited.text_rows(text, separator), options, limits)
    return found.grid(Reading(format=kind, encoding=text.encoding, separator=separator[0]))


def _unsupported(kind: str) -> Invalid:
    return Invalid("unsupported_format", f"The upload is {kind}. Send the table as CSV, xlsx, Parquet or JSON.")
