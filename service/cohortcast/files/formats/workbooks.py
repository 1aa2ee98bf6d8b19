"""Choose the sheet of a workbook, and find its table."""

import io
import subprocess
import sys
import tempfile
import zipfile
from itertools import groupby
from pathlib import Path

import orjson

from cohortcast.core.errors import Invalid, listing
from cohortcast.files.formats.table_finder import Found
from cohortcast.files.grid import Grid
from cohortcast.files.limits import Limits
from cohortcast_schemas import Reading
from cohortcast_schemas.series import ReadingOptions

ZIP, COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
PARTS = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "xlsb", "content.xml": "ods"}
INTERPRETER_BYTES = 2**28
OUT_OF_MEMORY = (3, -6)  # Python's MemoryError, and the reader's abort


def workbook_grid(content: bytes, options: ReadingOptions, limits: Limits) -> Grid:
    kind = _zipped_kind(content, limits) if content.startswith(ZIP) else "xls"
    names, sheets = _read_sheets(content, options, limits)
    if options.sheet is not None and options.sheet not in sheets:
        raise Invalid(
            "unknown_sheet", f"No sheet named {options.sheet!r} has cells. Choose from: {listing(names, 30)}."
        )
    if not sheets:
        raise Invalid("empty_upload", "The workbook has no cells. Send another.")
    tables = [name for name, found in sheets.items() if found.header]
    chosen = [name for name in tables if (header := sheets[name].header) and header.has_years] or tables or list(sheets)
    if len(chosen) > 1 and tables:
        choices = listing((f"sheet={name}" for name in chosen), 30)
        raise Invalid("several_sheets", f"{len(chosen)} sheets hold data. Choose one: {choices}.")
    grid = sheets[chosen[0]].grid(Reading(format=kind, sheet=chosen[0]))
    if options.sheet is None and len(names) > 1:
        grid.decide("sheet", f"{chosen[0]} was read. The other sheets have no table by year.")
    return grid


def _zipped_kind(content: bytes, limits: Limits) -> str:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        raise _damaged() from None
    limits.check_unpacked(sum(member.file_size for member in members))
    if kinds := [PARTS[member.filename] for member in members if member.filename in PARTS]:
        return kinds[0]
    raise Invalid("unsupported_format", "The upload is a zip archive. Unpack it, and send the file that has the table.")


def _read_sheets(content: bytes, options: ReadingOptions, limits: Limits) -> tuple[list[str], dict[str, Found]]:
    memory = INTERPRETER_BYTES + 2 * len(content) + limits.unpacked_bytes
    command = [sys.executable, "-P", str(Path(__file__).with_name("workbook_process.py")), str(memory)]
    names, sheets, size = [], {}, 0
    with tempfile.TemporaryFile() as source:
        source.write(content)
        source.seek(0)
        with subprocess.Popen(command, stdin=source, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:

            def parsed(line: bytes) -> tuple[str, int, list[str]]:
                nonlocal size
                limits.check_unpacked(size := size + len(line))
                return tuple(orjson.loads(line))

            try:
                whole_lines = (line for line in process.stdout or () if line.endswith(b"\n"))
                for name, rows in groupby(map(parsed, whole_lines), lambda row: row[0]):
                    names.append(name)
                    if options.sheet in (None, name):
                        sheets[name] = Found.of((row[1:] for row in rows), options, limits)
            except BaseException:
                process.kill()
                raise
    if process.returncode:
        raise limits.too_large_unpacked() if process.returncode in OUT_OF_MEMORY else _damaged()
    return names, sheets


def _damaged() -> Invalid:
    return Invalid("damaged_file", "The workbook is damaged, cut short or locked by a password. Save it again.")
