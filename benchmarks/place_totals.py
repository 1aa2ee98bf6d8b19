"""Which model to use for places' totals at which horizon, on the six panels of places by age.

    python -m benchmarks.place_totals [PANEL ...]

The origins are those of `places_by_age`. Every fifth state, in the order of their codes, stands for the USA.
"""

import sys

import numpy as np
import pandas as pd

import cohortcast
from benchmarks.places_by_age import ORIGINS, in_fives, read_panel
from benchmarks.plain_rule import plain_rule
from benchmarks.report import show

AHEAD = (1, 3, 5, 10, 15)
CANDIDATES = [
    "municipal_cohort",
    "municipal_pooled",
    {"model": "municipal_pooled", "options": {"intervals": "full"}, "label": "municipal_pooled, full"},
]


def model_cells(rows, origins):
    """Backtest the models together, as a user would. The horizon counts the series' steps."""
    step = int(np.diff(np.unique(rows.year)).min())
    cells = cohortcast.backtest(rows, CANDIDATES, origins=origins, horizon=max(AHEAD) // step, table="places").cells()
    return cells.assign(ahead=cells.year - cells.origin)


def rule_cells(rows, scored):
    """Give the rule's forecasts of the same cells. In Japan, it too steps by five years."""
    totals = rows.groupby(["place", "year"]).population.sum().unstack()
    parts = []
    for origin, cells in scored[scored.candidate == CANDIDATES[0]].groupby("origin"):
        projected = plain_rule(totals.loc[:, :origin].to_numpy(), max(AHEAD))
        forecast = projected[totals.index.get_indexer(cells.place), cells.horizon - 1]
        parts.append(cells[["ahead", "actual"]].assign(candidate="plain rule", forecast=forecast))
    return pd.concat(parts)


def scores(name):
    rows = in_fives(read_panel(name), "population")
    if name == "usa":
        rows = rows[rows.parent.isin(np.unique(rows.parent)[::5])]
    cells = model_cells(rows, list(ORIGINS[name]))
    cells = pd.concat([cells, rule_cells(rows, cells)])
    for candidate, own in cells[cells.ahead.isin(AHEAD)].groupby("candidate"):
        errors = (100 * (own.forecast / own.actual - 1).abs()).groupby(own.ahead).mean()
        row = {"panel": f"{name}, {rows.place.nunique()}", "method": candidate}
        row |= {f"mape_{ahead}": errors.get(ahead) for ahead in AHEAD}
        if own.lower_80.notna().any():
            row |= {"held_1_3": coverage(own[own.ahead <= 3]), "held_5_15": coverage(own[own.ahead >= 5])}
        yield row


def coverage(cells):
    if cells.empty:
        return None
    shares = (cells.actual.between(cells[f"lower_{level}"], cells[f"upper_{level}"]).mean() for level in (80, 95))
    return "/".join(f"{100 * share:.0f}" for share in shares)


if __name__ == "__main__":
    found = [row for name in sys.argv[1:] or ORIGINS for row in scores(name)]
    show("Places' totals: the error in per cent by years ahead, and coverage at 80/95", found, 2)
