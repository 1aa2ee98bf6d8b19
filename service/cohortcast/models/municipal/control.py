"""`inputs.control_total`: a total that the places are scaled to."""

import re

import numpy as np
from scipy import special

from cohortcast.core.data import Data
from cohortcast.core.tidy import YEAR, Table
from cohortcast.models.ages.alignment import mismatch, value_column
from cohortcast.models.panel import Panel
from cohortcast.stats.arrays import last_values
from cohortcast_schemas import Notice
from cohortcast_schemas.common import MAX_HORIZON

ROLE = "control_total"
LARGEST_RATIO = 2  # to the step before; beyond it the unit or the area is another
SAME_AREA = 1.01
GROWTH = 1.03  # in a year, at most, without remark


def compare(total: float, own: float, year: int, own_year: int, *, most: float) -> list[Notice]:
    """Refuse a total that must be of another area or unit than the places, and warn of one that may be."""
    apart, growth = max(total / own, own / total) if own else np.inf, GROWTH ** abs(year - own_year)
    figures = f"is {total:,.0f} in {year}, and the places sum to {own:,.0f} in {own_year}"
    if apart > most * growth:
        mismatch(ROLE, f"it {figures}")
    message = f"The control total {figures}. The difference passes to every place; check that both cover one area."
    return [Notice(code="control_total_differs", message=message)] if apart > SAME_AREA * growth else []


def control_parameters(data: Data, panel: Panel) -> tuple[dict[str, Table], list[Notice]]:
    """The totals for as many steps as they run. Those of a run bring the spread of its intervals with them."""
    if ROLE not in data.inputs:
        return {}, []
    control, years = data.inputs[ROLE], panel.timeline.future(MAX_HORIZON)
    if len(control.table.key_starts()) > 1:
        mismatch(ROLE, "it needs one figure for each year")
    column = value_column(control, ROLE, ("population",))
    table = control.table.take(np.isin(control.table[YEAR], years) & (control.table[column] > 0))
    covered = int(np.append(~np.isin(years, table[YEAR]), True).argmax())
    if covered < data.horizon:
        mismatch(ROLE, f"it has no figure above 0 in {years[covered]}, within the horizon")
    totals, own = table[column][:covered], last_values(panel.values).sum()
    warnings = compare(totals[0], own, years[0], panel.timeline.last_year, most=LARGEST_RATIO)
    for year, total, before in zip(years[1:], totals[1:], totals, strict=False):
        if not before / LARGEST_RATIO <= total <= before * LARGEST_RATIO:
            mismatch(ROLE, f"it is {total:,.0f} in {year}, against a total of {before:,.0f} the step before")
    log_sd = np.zeros(covered)
    if column == "forecast" and (
        levels := [int(name[6:]) for name in table.columns if re.fullmatch(r"upper_\d+", name)]
    ):
        level = min(levels, key=lambda level: abs(level - 80))
        log_sd = np.nan_to_num(np.log(table[f"upper_{level}"][:covered] / totals)) / special.ndtri(0.5 + level / 200)
    return {ROLE: Table.of({YEAR: years[:covered], "total": totals, "log_sd": log_sd})}, warnings
