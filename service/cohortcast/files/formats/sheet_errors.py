"""Find the cells of an xlsx file that the reader would pass off as empty or 0: errors, and uncalculated formulas."""

import io
import posixpath
import re
import zipfile
from typing import IO
from xml.etree import ElementTree

BOOK, RELATIONS = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"
SUSPECT = re.compile(rb"""t=["']e["']|[<:]f[ >/]""")
UNCALCULATED = "#NOT_CALCULATED!"

Unread = dict[int, dict[int, str]]  # the text to show, by row and column from 0


def unread_cells(content: bytes) -> dict[str, Unread]:
    """By sheet. Other kinds of workbook give none."""
    if not content.startswith(b"PK"):
        return {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
        if BOOK not in members or RELATIONS not in members:
            return {}
        book, relations = (ElementTree.fromstring(archive.read(members[part])) for part in (BOOK, RELATIONS))
        targets = {relation.get("Id"): relation.get("Target", "") for relation in relations}
        # A library that cannot calculate stores 0, and asks the spreadsheet to do it on opening.
        is_stale = any(setting.get("fullCalcOnLoad") in ("1", "true") for setting in book.iterfind("{*}calcPr"))
        found = {}
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            target = next((targets.get(value, "") for name, value in sheet.items() if name.endswith("}id")), "")
            member = members.get(posixpath.normpath(posixpath.join("/xl", target)).lstrip("/").lower())
            if member and SUSPECT.search(archive.read(member)):
                with archive.open(member) as part:
                    found[sheet.get("name", "")] = _scan(part, is_stale=is_stale)
        return found


def _scan(part: IO[bytes], *, is_stale: bool) -> Unread:
    unread: Unread = {}
    row = 0
    for _, element in ElementTree.iterparse(part):
        if element.tag.rpartition("}")[2] != "row":
            continue
        row, column = int(element.get("r") or row + 1), 0
        for cell in element:
            column = column_number(cell.get("r", "").rstrip("0123456789")) or column + 1
            inside = {child.tag.rpartition("}")[2]: child.text or "" for child in cell}
            kind, result = cell.get("t", "n"), inside.get("v", "")
            if kind == "e":
                unread.setdefault(row - 1, {})[column - 1] = result or UNCALCULATED
            elif "f" in inside and kind == "n" and (not result or (is_stale and result == "0")):
                unread.setdefault(row - 1, {})[column - 1] = UNCALCULATED
        element.clear()
    return unread


def column_number(letters: str) -> int:
    """1 for A, and 0 for no letters."""
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters.upper())))
