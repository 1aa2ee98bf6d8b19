"""Lists the figures that differ between two editions."""

import numpy as np
import pandas as pd

from cohortcast.core.fits import Texts
from cohortcast.core.forecast_tables import FORECAST
from cohortcast.core.tidy import YEAR, Table, row_order, texts
from cohortcast.stats.arrays import divide

REASON = "override_reason"


def are_comparable(before: Table, after: Table) -> bool:
    """Tell whether two tables hold forecasts under the same keys."""
    return before.keys == after.keys and FORECAST in before and FORECAST in after


def changed_figures(before: Table, after: Table) -> Table:
    """Give a row for each key and year whose central figure was changed, added or removed."""
    identity = [*after.keys, YEAR]
    labels = [label for label in after.labels if label in before]
    earlier = before.only([*identity, *labels, FORECAST]).frame()
    later = after.only([*identity, *labels, FORECAST]).frame()
    if REASON in after:
        later[REASON] = pd.Series(after[REASON], dtype=object)
    both = earlier.merge(later, how="outer", on=identity, suffixes=("_before", ""))

    described = {key: _as_texts(both[key]) for key in after.keys}
    for label in labels:
        described[label] = _as_texts(both[label].combine_first(both[f"{label}_before"]))
    described[YEAR] = both[YEAR].to_numpy()

    old = both[f"{FORECAST}_before"].to_numpy()
    new = both[FORECAST].to_numpy()
    figures = {
        "before": old,
        "after": new,
        "change": new - old,
        "percent_change": 100 * divide(new - old, np.abs(old)),
        "kind": np.select([np.isnan(old), np.isnan(new)], ["added", "removed"], "changed"),
    }
    if REASON in after:
        figures[REASON] = _as_texts(both[REASON])

    differs = (old != new) & ~(np.isnan(old) & np.isnan(new))
    changed = Table.of(described, after.keys, labels).beside(figures).take(differs)
    return changed.take(row_order(changed))


def _as_texts(column: pd.Series) -> Texts:
    """Put None where a merge left NaN."""
    return texts(cell if isinstance(cell, str) else None for cell in column)
