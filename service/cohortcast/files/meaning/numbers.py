"""Recognise and parse numbers as publishers write them: with missing marks, flags, and either decimal mark."""

import math
import re

from cohortcast.files.columns import Column

# In lower case. PC-Axis has one to six dots, and seven for a sum of cells with different marks.
_DOTS = {"." * count for count in range(1, 8)} | {"\u2026"}
_DASHES = {"-", "--", "\u2013", "\u2014"}
_WORDS = {"na", "n/a", "#n/a", "<na>", "n.a.", "n.d.", "nan", "null", "none"}
_SYMBOLS = {":", "(x)", "[x]", "[z]", "[c]"}
MISSING_MARKS = frozenset({"", *_DOTS, *_DASHES, *_WORDS, *_SYMBOLS})

SHEET_ERROR = re.compile(r"#(?:N/A|DIV/0!|[A-Z_]{3,20}[!?])")
SHEET_ERROR_MEANING = "a spreadsheet's error, or a formula that was saved without its result"

# Eurostat's flags. Other letters may be units ("12 k"), which must not be dropped.
_FLAGS = "[bcdefnprsuz]{1,3}"
FLAGGED = re.compile(rf"(?P<figure>.*?\S)(?:\s+{_FLAGS}|\s*(?:\*+|[(\[]{_FLAGS}[)\]]))")
LONGEST_FLAGGED = 49  # Chosen: no figure is longer, and the pattern is slow on long text

LEADING_ZERO = re.compile(r"0[0-9]+")
SAMPLE_ROWS = 5000  # Chosen: enough to tell numbers from text, at a cost that does not grow with the file

OTHER_MARK = {".": ",", ",": "."}
_MINUS = "\u2212"
_GROUPING = " '\u2019"  # these separate thousands beside either decimal mark
_INDIAN_GROUPS = r"[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"  # 12,34,567


def _number_pattern(mark: str) -> re.Pattern[str]:
    """Make the pattern of a number with this decimal mark, whose thousands may be separated by the other."""
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{OTHER_MARK[mark]}{_GROUPING}][0-9]{{3}})+"
    if mark == ".":
        whole += f"|{_INDIAN_GROUPS}"
    return re.compile(rf"[-+{_MINUS}]?(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?")


# Both are by decimal mark.
NUMBER = {mark: _number_pattern(mark) for mark in OTHER_MARK}
TO_PYTHON = {mark: str.maketrans(mark + _MINUS, ".-", other + _GROUPING) for mark, other in OTHER_MARK.items()}


def without_flag(text: str) -> str:
    """Strip a publisher's flag from a cell, as from `1234 b`, `1234*` or `1234 (p)`."""
    if text[-1:].isdigit() or len(text) > LONGEST_FLAGGED:
        return text
    flagged = FLAGGED.fullmatch(text)
    return flagged["figure"] if flagged else text


def is_missing(text: str) -> bool:
    """Tell whether a cell is empty, or holds a mark in place of a number."""
    return without_flag(text).lower() in MISSING_MARKS


def looks_numeric(text: str) -> bool:
    """Tell whether a cell is a number with either decimal mark, flagged or not."""
    bare = without_flag(text)
    return any(pattern.fullmatch(bare) for pattern in NUMBER.values())


def parse_number(text: str, mark: str) -> float:
    """Read an unflagged number with this decimal mark, or return NaN for anything else."""
    if not NUMBER[mark].fullmatch(text):
        return math.nan
    return float(text.translate(TO_PYTHON[mark]))


def holds_numbers(column: Column) -> bool:
    """Tell whether at least half of a column's figures are numbers, and none is a code with a leading zero.

    A few bad cells are allowed, so that a slip is reported instead of turning the column into text.
    """
    if any(map(LEADING_ZERO.fullmatch, column.distinct)):
        return False
    stride = 1 + len(column.codes) // SAMPLE_ROWS
    sample = column.take(slice(None, None, stride))
    present = ~sample.rows_where(lambda text: is_missing(text) or SHEET_ERROR.fullmatch(text))
    if stride > 1 and not present.any():
        # The sample missed whatever the column holds, so its distinct texts are counted instead.
        fitting = [text for text in column.distinct if looks_numeric(text) or is_missing(text)]
        return len(fitting) > len(column.distinct) / 2
    numeric = present & sample.rows_where(looks_numeric)
    return bool(numeric.sum() >= present.sum() / 2)
