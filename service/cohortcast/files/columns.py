"""Hold a column of text cells compactly, so that each distinct text is stored and parsed only once."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohortcast.core.tidy import texts

Mask = NDArray[np.bool_]

ODD_SPACES = "\u00a0\u202f\u2009"  # no-break, narrow no-break and thin
ZERO_WIDTH = "\ufeff\u200b\u00ad"  # byte order mark, zero-width space and soft hyphen
WITHOUT_INVISIBLES = str.maketrans(ODD_SPACES, " " * len(ODD_SPACES), ZERO_WIDTH)
DOS_END_OF_FILE = "\x1a"
RULE_CHARACTERS = "-\u2013\u2014\u2500_="
RULE = re.compile(f"[{RULE_CHARACTERS}]{{3,}}")


def cleaned(text: str) -> str:
    """Strip a cell of padding and invisible characters. A drawn rule, such as `-----`, becomes an empty cell."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(WITHOUT_INVISIBLES))
    text = text.strip().rstrip(DOS_END_OF_FILE)
    # Testing the first character spares most cells the pattern.
    if text[:1] in RULE_CHARACTERS and RULE.fullmatch(text):
        return ""
    return text


@dataclass(frozen=True)
class Column:
    """A column of text, in which row `i` holds `distinct[codes[i]]`."""

    distinct: NDArray[np.object_]  # (texts,), in the order in which they first occur
    codes: NDArray[np.int32]  # (rows,)

    @classmethod
    def of(cls, labels: Iterable[str], codes: NDArray[Any]) -> Self:
        """Make the column whose row `i` holds `labels[codes[i]]`. The labels may repeat, or be unused."""
        label_codes, distinct = pd.factorize(texts(labels))
        return cls(distinct, label_codes.astype(np.int32)[codes]).compacted()

    @classmethod
    def constant(cls, text: str, rows: int) -> Self:
        """Make a column with the same text in every row."""
        return cls(texts([text]), np.zeros(rows, dtype=np.int32))

    def __getitem__(self, row: int) -> str:
        return str(self.distinct[self.codes[row]])

    def take(self, rows: NDArray[Any] | slice) -> Self:
        """Give the rows at these positions, or under this mask, and forget the texts that none of them holds."""
        codes, used = pd.factorize(self.codes[rows])
        return type(self)(self.distinct[used], codes.astype(np.int32))

    def compacted(self) -> Self:
        """Give the same rows, and forget the texts that none of them holds."""
        return self.take(slice(None))

    def mapped(self, change: Callable[[str], str]) -> Self:
        """Apply a function to every cell."""
        changed = texts(map(change, self.distinct))
        if np.array_equal(changed, self.distinct):
            return self
        return self.of(changed, self.codes)

    def carried_down(self, sources: Mask) -> Self:
        """Give each row the text of the nearest source at or above it. Rows above all sources get the first row's."""
        own_or_first = np.where(sources, np.arange(len(sources)), 0)
        return self.take(np.maximum.accumulate(own_or_first))

    def rows_with(self, chosen: Sequence[bool] | Mask) -> Mask:
        """Spread a mask over the distinct texts to the rows."""
        return np.asarray(chosen, dtype=bool)[self.codes]

    def rows_where(self, test: Callable[[str], object]) -> Mask:
        """Mark the rows whose text passes a test."""
        return self.rows_with([bool(test(text)) for text in self.distinct])

    def all_pass(self, test: Callable[[str], object]) -> bool:
        """Tell whether every cell passes a test."""
        return all(map(test, self.distinct))

    @property
    def filled(self) -> Mask:
        """Mark the rows that are not empty."""
        return self.rows_with(self.distinct != "")


def combination_numbers(columns: Iterable[Column], rows: int) -> NDArray[np.int64]:
    """Number the rows from 0, giving the same number to those in which all these columns agree."""
    numbers = np.zeros(rows, dtype=np.int64)
    bound = 1  # above every number
    for column in columns:
        if bound * len(column.distinct) > np.iinfo(np.int64).max:
            numbers, used = pd.factorize(numbers)
            bound = len(used)
        numbers = numbers * len(column.distinct) + column.codes
        bound *= len(column.distinct)
    return pd.factorize(numbers)[0]


def first_rows(numbers: NDArray[Any]) -> NDArray[np.intp]:
    """Give the position at which each distinct number first occurs, from the lowest number up."""
    _, positions = np.unique(numbers, return_index=True)
    return positions


def joined(columns: Sequence[Column], separator: str) -> Column:
    """Join the columns' cells, row by row."""
    numbers = combination_numbers(columns, len(columns[0].codes))
    labels = [separator.join(column[row] for column in columns) for row in first_rows(numbers).tolist()]
    return Column.of(labels, numbers)
