"""Recognise an upload's format by its content, and decode it into a grid."""

import re

from cohortcast.core.errors import Invalid
from cohortcast.files.formats import delimited, json_rows, json_stat, parquet, pc_axis, sdmx, workbooks
from cohortcast.files.formats.text import GZIP_SIGNATURE, Text, as_text, unpack
from cohortcast.files.grid import Grid
from cohortcast.files.limits import Limits
from cohortcast_schemas import Reading
from cohortcast_schemas.series import ReadingOptions

# By the bytes that such a file starts with.
UNSUPPORTED_FORMATS = {
    b"%PDF": "a PDF",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"BZh9": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"7z\xbc\xaf": "a 7-Zip archive",
}
MARKUP_START = re.compile(r"<(\?xml|!doctype|html|table)", re.IGNORECASE)
JSON_START = re.compile(r"\{|\[\s*[][{]")
START_LENGTH = 100_000  # Chosen: characters; enough to reach the usual keywords of PC-Axis, in any order


def decode_grid(content: bytes, options: ReadingOptions, limits: Limits) -> Grid:
    """Decode a file, gzipped or not, into a grid whose columns still have the file's own headers."""
    layers = 0
    while content.startswith(GZIP_SIGNATURE):
        layers += 1
        limits.check(nesting=layers)
        content = unpack(content, limits)

    grid = _unpacked_grid(content, options, limits)
    if sdmx.is_sdmx(grid):
        sdmx.reduce_to_plain_table(grid)
    if layers:
        grid.reading.compression = "gzip"
    _refuse_idle_parameters(options, grid.reading)
    return grid


def _unpacked_grid(content: bytes, options: ReadingOptions, limits: Limits) -> Grid:
    if content.startswith(workbooks.SIGNATURES):
        return workbooks.workbook_grid(content, options, limits)
    if content.startswith(parquet.SIGNATURE):
        return parquet.parquet_grid(content, limits)
    for signature, kind in UNSUPPORTED_FORMATS.items():
        if content.startswith(signature):
            raise _unsupported(kind)

    text = as_text(content, options.encoding)
    grid = _text_grid(text, options, limits)
    if text.doubt:
        grid.decide("encoding_guessed", text.doubt, warn=True)
    return grid


def _text_grid(text: Text, options: ReadingOptions, limits: Limits) -> Grid:
    start = text.stream().read(START_LENGTH).lstrip()
    if not start:
        raise Invalid("empty_upload", "The upload is empty. Send a file, as in curl --data-binary @FILE.")
    if MARKUP_START.match(start):
        raise _unsupported("XML or a web page")
    if JSON_START.match(start):
        document = json_rows.parse_json(text, limits)
        if dataset := json_stat.find_dataset(document):
            return json_stat.json_stat_grid(dataset, text.encoding, limits)
        return json_rows.json_grid(document, text.encoding, limits)
    if pc_axis.is_pc_axis(start):
        return pc_axis.pc_axis_grid(text.stream().read(), text.encoding, limits)
    return delimited.delimited_grid(text, options, limits)


def _refuse_idle_parameters(options: ReadingOptions, reading: Reading) -> None:
    """Refuse a parameter that the file's format has no use for."""
    if options.sheet is not None and reading.sheet is None:
        raise _idle("sheet", reading)
    if options.range is not None and reading.header_row is None:
        raise _idle("range", reading)
    if options.encoding is not None and reading.encoding is None:
        raise _idle("encoding", reading)


def _idle(parameter: str, reading: Reading) -> Invalid:
    return Invalid("invalid_parameter", f"`{parameter}` means nothing for a {reading.format} file. Remove it.")


def _unsupported(kind: str) -> Invalid:
    return Invalid("unsupported_format", f"The upload is {kind}. Send the table as CSV, xlsx, Parquet or JSON.")
