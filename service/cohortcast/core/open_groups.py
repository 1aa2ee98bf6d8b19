"""Place Eurostat's open group, which starts above the last age that has a figure in each country and year."""

import numpy as np
import pandas as pd

from cohortcast.core.age_cells import cell_numbers, has_figure
from cohortcast.core.age_labels import OPEN_GROUP, AgeSpan, open_group_above, parse_age, standard_age
from cohortcast.core.spellings import Spellings
from cohortcast.core.tidy import Table
from cohortcast.stats.arrays import Ints

YOUNGEST_OPEN_GROUP = 65  # Chosen: ages that end lower were cut by a filter, or are missing


def with_open_group_placed(table: Table, spellings: Spellings | None = None) -> Table:
    """Label the open group by its first age in each population and year. The rows are not sorted again.

    It is labelled `OPEN_GROUP`, or as `spellings` say that the file's label for it was read.
    """
    if "age" not in table.keys:
        return table
    codes, labels = pd.factorize(table["age"])
    as_read = {new for old, new in (spellings or {}).get("age", {}).items() if standard_age(old) == OPEN_GROUP}
    is_open = np.array([label in as_read or standard_age(label) == OPEN_GROUP for label in labels])
    if not is_open.any():
        return table
    spans = [None if marked else parse_age(label) for label, marked in zip(labels, is_open, strict=True)]
    above_all = open_group_above([span for span in spans if span])
    if above_all is None:
        return table

    ends = _ends_of(spans, open_from=int(above_all.removesuffix("+")))
    cells = cell_numbers(table)
    with_figure = has_figure(table)
    cell_ends = np.zeros(cells.max() + 1, dtype=np.int64)
    np.maximum.at(cell_ends, cells[with_figure], ends[codes[with_figure]])

    ages = table["age"].copy()
    for row in np.flatnonzero(is_open[codes]).tolist():
        if cell_ends[cells[row]] >= YOUNGEST_OPEN_GROUP:
            ages[row] = f"{cell_ends[cells[row]]}+"
        elif ages[row] not in as_read:
            ages[row] = above_all
    return table.with_columns({"age": ages})


def _ends_of(spans: list[AgeSpan | None], open_from: int) -> Ints:
    """Give the age that follows each closed group, and 0 for any other label. A plain number lasts until the next."""
    starts = sorted({span.first for span in spans if span} | {open_from})
    ends = np.zeros(len(spans), dtype=np.int64)
    for number, span in enumerate(spans):
        if span is None or span.is_open:
            continue
        if span.last is None:
            ends[number] = starts[starts.index(span.first) + 1]
        else:
            ends[number] = span.last + 1
    return ends
