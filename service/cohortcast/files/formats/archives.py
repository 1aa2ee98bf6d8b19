"""Read the table in a zip archive, among the folders and papers that publishers pack with it."""

import io
import re
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

from cohortcast.core.errors import Invalid, counted, listing
from cohortcast.files.formats.sources import PIECE, Source
from cohortcast.files.formats.workbooks import ZIPPED_FORMATS
from cohortcast.files.grid import Grid
from cohortcast.files.limits import Limits
from cohortcast.files.remedies import MOST_REMEDIES, adding, alternatives
from cohortcast_schemas.series import ReadingOptions

# What an operating system or an editor leaves in a folder.
LITTER = re.compile(r"(^|/)(__MACOSX/|\.[^./]|~\$|Thumbs\.db$|desktop\.ini$)", re.IGNORECASE)
NO_TABLE_SUFFIXES = {
    *(".pdf", ".doc", ".docx", ".odt", ".rtf", ".md", ".htm", ".html", ".xml", ".xsd", ".css"),
    *(".png", ".jpg", ".jpeg", ".gif", ".svg"),
}
# Papers about a table, some of which are tables themselves.
PAPERS = re.compile(
    r"(?<![a-z])(read.?me|lisez.?moi|leia.?me|l[eé]ame|lies.?mich|meta.?dat(a|en|os)|metadados|m[eé]tadonn[eé]es|meta"
    r"|licen[cs]e|(foot)?notes|code.?book|dictionary|data.?package|documentation)(?![a-z])",
    re.IGNORECASE,
)
# The other methods of the zipfile module unpack without a bound on memory.
METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
ENCRYPTED = 0x1  # PKWARE's APPNOTE, 4.4.4: the first of a member's flags
DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, NotImplementedError, OverflowError)

Decode = Callable[[Source, ReadingOptions], Grid]


class _Choice(NamedTuple):
    member: zipfile.ZipInfo
    sheet: str | None  # within the member
    is_named: bool  # by the parameter `sheet`


def is_plain_archive(content: bytes) -> bool:
    """Tell whether a zip is an archive of files, and no workbook."""
    return ZIPPED_FORMATS.keys().isdisjoint(_opened(content).namelist())


def archive_grid(
    content: bytes, options: ReadingOptions, limits: Limits, decode: Decode, may_hold_table: Callable[[Source], bool]
) -> Grid:
    """Read the member that `sheet` names, or else the only one that is a table."""
    archive = _opened(content)
    members = [info for info in archive.infolist() if not info.is_dir() and not LITTER.search(info.filename)]
    if len({member.filename for member in members}) < len(members):
        raise Invalid("damaged_file", "The zip archive has two files of one name. Unpack it, and send the right one.")

    choice = _named(members, options.sheet)
    if choice is None:
        tables = _tables(archive, members, limits, may_hold_table)
        choice = _Choice(_only_table(tables, members, options.sheet), options.sheet, is_named=False)

    name = choice.member.filename
    try:
        grid = decode(_source(archive, choice.member, limits), options.model_copy(update={"sheet": choice.sheet}))
    except Invalid as refusal:
        raise _within_member(refusal, choice) from None
    if choice.sheet is not None and grid.reading.sheet is None:
        raise _unknown_member(options.sheet, [choice.member])

    grid.reading.compression = "zip"
    grid.reading.sheet = name if grid.reading.sheet is None else f"{name}/{grid.reading.sheet}"
    if not choice.is_named:
        others = [member.filename for member in members if member is not choice.member]
        set_aside = f" These were not taken for tables of data: {listing(others)}." if others else ""
        grid.decide("sheet", f"{name} was read from the zip archive.{set_aside}")
    return grid


def _opened(content: bytes) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(io.BytesIO(content))
    except DAMAGE:
        raise _damaged() from None


def _named(members: Sequence[zipfile.ZipInfo], sheet: str | None) -> _Choice | None:
    """Find the member that `sheet` names, alone or as in `towns.xlsx/2020`."""
    if sheet is None:
        return None
    for member in members:
        if sheet == member.filename:
            return _Choice(member, sheet=None, is_named=True)
        if sheet.startswith(f"{member.filename}/"):
            return _Choice(member, sheet=sheet.removeprefix(f"{member.filename}/"), is_named=True)
    return None


def _tables(
    archive: zipfile.ZipFile,
    members: Sequence[zipfile.ZipInfo],
    limits: Limits,
    may_hold_table: Callable[[Source], bool],
) -> list[zipfile.ZipInfo]:
    """Narrow the members down by their names, and then by their content. No step leaves out the last of them."""
    files = [member for member in members if PurePosixPath(member.filename).suffix.lower() not in NO_TABLE_SUFFIXES]
    tables = [member for member in files if not PAPERS.search(PurePosixPath(member.filename).name)] or files
    if 1 < len(tables) <= MOST_REMEDIES:
        # No member is unpacked past its stated size, and a long one is taken for a table unread.
        short = [member for member in tables if member.file_size <= PIECE]
        papers = [member for member in short if not may_hold_table(_source(archive, member, limits))]
        return [member for member in tables if member not in papers] or tables
    return tables


def _only_table(
    tables: Sequence[zipfile.ZipInfo], members: Sequence[zipfile.ZipInfo], sheet: str | None
) -> zipfile.ZipInfo:
    if not tables:
        raise Invalid(
            "unsupported_format",
            f"The zip archive holds no table. Its files: {listing(member.filename for member in members)}. "
            "Send the table as CSV, xlsx, Parquet or JSON.",
        )
    if len(tables) == 1:
        return tables[0]
    if sheet is not None:
        raise _unknown_member(sheet, tables)
    remedies = [adding(sheet=member.filename) for member in tables[:MOST_REMEDIES]]
    message = f"The zip archive holds {counted(len(tables), 'table')}. Choose one: {alternatives(remedies)}."
    raise Invalid("several_sheets", message, remedies=remedies)


def _source(archive: zipfile.ZipFile, member: zipfile.ZipInfo, limits: Limits) -> Source:
    """Measure a member by unpacking it. One that is longer than it states fails its checksum."""
    if member.flag_bits & ENCRYPTED or member.compress_type not in METHODS:
        raise Invalid(
            "unsupported_format",
            f"In the zip archive, {member.filename} is locked by a password or packed by an unusual method. "
            "Unpack it, and send that file.",
        )
    try:
        return Source.measured(lambda: archive.open(member), limits)
    except DAMAGE:
        raise _damaged() from None


def _within_member(refusal: Invalid, choice: _Choice) -> Invalid:
    """Name the member in its refusal. If `sheet` chose it, a remedy's sheet must go on naming it."""
    name = choice.member.filename
    detail = refusal.detail
    remedies = refusal.remedies
    if choice.is_named:
        detail = detail.replace("sheet=", f"sheet={name}/")
        remedies = [remedy.model_copy(deep=True) for remedy in remedies]
        for remedy in remedies:
            if "sheet" in remedy.add:
                remedy.add["sheet"] = [f"{name}/{sheet}" for sheet in remedy.add["sheet"]]
            elif "sheet" in remedy.remove:
                remedy.add["sheet"] = [name]
    return Invalid(refusal.code, f"In {name}: {detail}", refusal.faults, remedies=remedies)


def _unknown_member(sheet: str | None, tables: Sequence[zipfile.ZipInfo]) -> Invalid:
    remedies = [adding(sheet=member.filename) for member in tables[:MOST_REMEDIES]]
    message = f"The zip archive has no table named {sheet!r}. Choose one: {alternatives(remedies)}."
    return Invalid("unknown_sheet", message, remedies=remedies)


def _damaged() -> Invalid:
    return Invalid("damaged_file", "The zip archive or workbook is damaged or cut short. Save it again.")
