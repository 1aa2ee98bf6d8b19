"""Saboia's closing extension: young age groups as births times survival."""

import numpy as np

from cohortcast.core.cube import Cube
from cohortcast.core.data import Data
from cohortcast.core.errors import listing
from cohortcast.core.keyed_tables import stacked, unlabelled, with_ages
from cohortcast.core.tidy import Table
from cohortcast.models.ages.alignment import mismatch, rows_for_key, value_column
from cohortcast.models.panel import Panel
from cohortcast.stats.arrays import Floats, count_observed, divide, first_observed

ROLE = "survival"
HIGHEST_SURVIVAL = 3  # migration can take it above 1, but a radix of 100,000 must not pass


def survival_table(data: Data, panel: Panel) -> Table:
    """For each key and age group: the mean share of births that reach it, and its spread over the years given."""
    uploaded, parts = data.inputs[ROLE], []
    column = value_column(uploaded, ROLE, ("survival", "Lx"))
    if panel.timeline.step != 1:
        mismatch(ROLE, "it needs yearly births")
    for row, known_years in enumerate(panel.values.shape[1] - first_observed(panel.values)):
        key = unlabelled(panel.keys).take(slice(row, row + 1))
        cube = Cube.of(Data(rows_for_key(uploaded, ROLE, key)), f"the input {ROLE}")
        shares, groups = cube.values(column)[0], cube.groups
        shares = shares / groups.widths[:, None] if column == "Lx" else shares
        count = count_observed(shares)
        if len(cube) > 1 or not count.all():
            mismatch(ROLE, f"it needs one value for each age, and differs by {listing(cube.table.keys)}")
        if not 0 <= np.nanmin(shares) <= np.nanmax(shares) <= HIGHEST_SURVIVAL:
            mismatch(ROLE, f"it must be the share of births that reach each age, and runs to {np.nanmax(shares):g}")
        if groups.is_open or groups.last_age >= known_years:
            mismatch(ROLE, f"the {known_years} years of births do not reach back to the age {groups.labels[-1]}")
        mean = np.nanmean(shares, axis=1)
        spread = np.sqrt(divide(np.nansum((shares - mean[:, None]) ** 2, axis=1), count - 1, 0.0))
        columns = {"age_start": groups.starts, "age_width": groups.widths, "survival": mean, "survival_sd": spread}
        parts.append({ROLE: with_ages(key, groups.labels).beside(columns)})
    return stacked(parts)[ROLE]


def age_group_sizes(survival: Table, births: Floats, shocks: Floats, horizon: int) -> tuple[Floats, Floats]:
    """On 1 January of each forecast year: (group, step) centres and standard errors.

    `births` is the history and then the forecast, and `shocks` the effect of a shock 0, 1, ... years on.
    """
    centre, variance = np.zeros((2, len(survival), horizon))
    known = len(births) - len(shocks)
    for group, (start, width) in enumerate(zip(survival["age_start"], survival["age_width"], strict=True)):
        for step in range(horizon):
            youngest = len(births) - horizon + step - 1 - start
            born = births[youngest - width + 1 : youngest + 1].sum()
            effects = np.convolve(shocks[: max(youngest - known + 1, 1)], np.ones(width))[
                : max(youngest - known + 1, 0)
            ]
            share, spread = survival["survival"][group], survival["survival_sd"][group]
            centre[group, step], variance[group, step] = (
                share * born,
                share**2 * effects @ effects + (spread * born) ** 2,
            )
    return centre, np.sqrt(variance)
