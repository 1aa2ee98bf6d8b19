"""Recognise an upload's format by its content, and decode it into a grid."""

import re

from cohortcast.core.errors import Invalid, listing
from cohortcast.files.formats import archives, delimited, json_rows, json_stat, parquet, pc_axis, sdmx, workbooks
from cohortcast.files.formats.sources import GZIP_SIGNATURE, Source, without_gzip
from cohortcast.files.formats.text import Text, as_text
from cohortcast.files.grid import Grid
from cohortcast.files.limits import Limits
from cohortcast.files.remedies import removing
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
# The refusals that show a file to be no table at all, and not a faulty one.
NO_TABLE_CODES = ("no_table", "no_rows", "empty_upload", "unsupported_format", "wrong_encoding", "malformed_json")
MARKUP_START = re.compile(r"<(\?xml|!doctype|html|table)", re.IGNORECASE)
JSON_START = re.compile(r"\{|\[\s*[][{]")
START_LENGTH = 100_000  # Chosen: characters; enough to reach the usual keywords of PC-Axis, in any order


def decode_grid(content: bytes, options: ReadingOptions, limits: Limits) -> Grid:
    """Decode a file, packed or not, into a grid whose columns still have the file's own headers."""
    grid = _grid(Source.of(content), options, limits, layers=0)
    if sdmx.is_sdmx(grid):
        sdmx.reduce_to_plain_table(grid)
    _refuse_idle_parameters(options, grid.reading)
    return grid


def _grid(source: Source, options: ReadingOptions, limits: Limits, layers: int) -> Grid:
    """Decode a file that has been taken out of this many layers of gzip or zip."""
    if source.start.startswith(GZIP_SIGNATURE):
        limits.check(nesting=layers + 1)
        grid = _grid(without_gzip(source, limits), options, limits, layers + 1)
        grid.reading.compression = "gzip"
        return grid
    if source.start.startswith(workbooks.ZIP_SIGNATURE):
        content = source.whole()
        if not archives.is_plain_archive(content):
            return workbooks.workbook_grid(content, options, limits)
        limits.check(nesting=layers + 1)
        return archives.archive_grid(
            content,
            options,
            limits,
            decode=lambda member, own_options: _grid(member, own_options, limits, layers + 1),
            may_hold_table=lambda member: _may_hold_table(member, options, limits),
        )
    return _unpacked_grid(source, options, limits)


def _may_hold_table(source: Source, options: ReadingOptions, limits: Limits) -> bool:
    """Tell a table from the papers beside it in an archive, by reading it. What is packed in turn may be a table."""
    if source.start.startswith(tuple(UNSUPPORTED_FORMATS)):
        return False
    if source.start.startswith((GZIP_SIGNATURE, *workbooks.SIGNATURES)):
        return True
    encoding = options.encoding
    for _ in range(2):  # the second try is in the encoding that the first was offered
        try:
            _unpacked_grid(source, options.model_copy(update={"range": None, "encoding": encoding}), limits)
        except Invalid as refusal:
            offered = [remedy.add["encoding"][0] for remedy in refusal.remedies if "encoding" in remedy.add]
            if not offered:
                return refusal.code not in NO_TABLE_CODES
            encoding = offered[0]
        else:
            break
    return True


def _unpacked_grid(source: Source, options: ReadingOptions, limits: Limits) -> Grid:
    if source.start.startswith(workbooks.SIGNATURES):
        return workbooks.workbook_grid(source.whole(), options, limits)
    if source.start.startswith(parquet.SIGNATURE):
        return parquet.parquet_grid(source.whole(), limits)
    for signature, kind in UNSUPPORTED_FORMATS.items():
        if source.start.startswith(signature):
            raise _unsupported(kind)

    text = as_text(source, options.encoding)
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
        return pc_axis.pc_axis_grid(text, limits)
    return delimited.delimited_grid(text, options, limits)


def _refuse_idle_parameters(options: ReadingOptions, reading: Reading) -> None:
    """Refuse the parameters that the file's format has no use for."""
    outcomes = {"sheet": reading.sheet, "range": reading.header_row, "encoding": reading.encoding}
    idle = [name for name, outcome in outcomes.items() if outcome is None and getattr(options, name) is not None]
    if idle:
        raise Invalid(
            "invalid_parameter",
            f"A {reading.format} file has no use for {listing(f'`{name}`' for name in idle)}. Leave that out.",
            remedies=[removing(*idle)],
        )


def _unsupported(kind: str) -> Invalid:
    return Invalid("unsupported_format", f"The upload is {kind}. Send the table as CSV, xlsx, Parquet or JSON.")
