"""Recognise and parse numbers as publishers write them: with missing marks, flags, and either decimal mark."""

import math
import re

from cohortcast.files.columns import Column
from cohortcast.files.meaning.missing_words import is_word_for_missing

# In lower case. PC-Axis has one to six dots, and seven for a sum of cells with different marks.
_DOTS = {"." * count for count in range(1, 8)} | {"\u2026"}
_DASHES = {"-", "--", "\u2013", "\u2014"}
_WORDS = {"na", "n/a", "#n/a", "<na>", "n.a.", "n.d.", "nan", "null", "none"}
_SYMBOLS = {":", "(x)", "[x]", "[z]", "[c]"}
MISSING_MARKS = frozenset({"", *_DOTS, *_DASHES, *_WORDS, *_SYMBOLS})

SHEET_ERROR = re.compile(r"#(?:N/A|DIV/0!|[A-Z_]{3,20}[!?])")
SHEET_ERROR_MEANING = "a spreadsheet's error, or a formula that was saved without its result"

# Eurostat's flags, and the capitals for estimated, provisional and revised. Other letters may be units ("12 k"), which
# must not be dropped.
_FLAGS = "(?:[bcdefinprsuz]{1,3}|[EPR])"
_RAISED = r"[\u00b9\u00b2\u00b3\u02b0-\u02b8\u02e1-\u02e3\u1d2c-\u1d61\u1d9c\u1da0\u2070-\u207f]"
_FOOTNOTE = rf"[*\u2020\u2021]+|{_RAISED}+(?:,{_RAISED}+)*\)?|\[note [0-9]+\]"
_STATUS = "(?i:unreliable|provisional|preliminary|revised|estimated?)"
FLAGGED = re.compile(rf"(?P<figure>.*?\S)(?:\s+{_FLAGS}|\s*(?:{_FOOTNOTE}|[(\[](?:{_FLAGS}|{_STATUS})[)\]]))")
# Fewer letters pass with no space before them, since 20s, 3rd, 2bn and 4pp are no flagged figures.
GLUED = re.compile(r"(?P<figure>.*[0-9:])(?!rd|pp)(?:[bdepru]{1,3}|[EPR]|(?<=[.,][0-9])[sf])")
_POWER_OF_TEN = re.compile(r"10[\u00b2\u00b3\u2074-\u2079]")
LONGEST_FLAGGED = 49  # Chosen: no figure is longer, and the pattern is slow on long text

LEADING_ZERO = re.compile(r"0[0-9]+")
DIGITS_OF_A_CODE = 3  # Chosen: wards and classes are numbered like 12b, and seldom run to thousands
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
    """Strip a publisher's flag from a cell, as from `1234 b`, `1234p`, `1234*` or `1234 (p)`."""
    if text[-1:].isdecimal() or len(text) > LONGEST_FLAGGED or _POWER_OF_TEN.fullmatch(text):
        return text
    flagged = FLAGGED.fullmatch(text) or GLUED.fullmatch(text)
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
    if numeric.any():
        if not (numeric & ~sample.rows_where(_may_be_code)).any():
            return False
        # Words such as "Suppressed" stand for figures only where there are some.
        present &= numeric | ~sample.rows_where(is_word_for_missing)
    return bool(numeric.sum() >= present.sum() / 2)


def _may_be_code(text: str) -> bool:
    """Tell whether a cell is like 12b, which is a flagged figure only among others that are plainly figures."""
    glued = GLUED.fullmatch(text) if text[-1:].isalpha() and len(text) <= LONGEST_FLAGGED else None
    return glued is not None and glued["figure"].isdecimal() and len(glued["figure"]) <= DIGITS_OF_A_CODE
