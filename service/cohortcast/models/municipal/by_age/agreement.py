"""Compares the totals that are given with the model's own projection, to show inputs that are of other boundaries."""

from dataclasses import replace

import numpy as np

from cohortcast.core.flags import naming
from cohortcast.core.notices import notice
from cohortcast.models.base import ForecastRequest
from cohortcast.models.municipal.by_age.central import CentralPath
from cohortcast.models.municipal.by_age.parameters import GivenFigures, MunicipalCohortFit
from cohortcast.stats.arrays import Floats, any_in_row, divide
from cohortcast_schemas import Notice

FIRST_GAP = 0.1  # Chosen: the share by which two sources for a place may differ
LATER_GAP = 0.03  # Chosen: the share by which two forecasts of a place may part in a year
FEWEST_PERSONS = 25  # Chosen: a smaller gap is one family's moving
SAME_AREA_GAP = 0.01  # Chosen: two sources' figures for one area seldom differ by more
YEARLY_AREA_GAP = 0.005  # Chosen: two forecasts of a whole area seldom part faster
SAME_SUM = 1e-4  # Chosen: a relative difference that rounding explains


def agreement_notices(fit: MunicipalCohortFit, horizon: int) -> list[Notice]:
    """Warn of each input that disagrees with the places' own projection, or with the other."""
    control = fit.control_total
    totals = fit.place_totals
    if control is None and totals is None:
        return []
    if control is not None:
        horizon = max(horizon, int(control.year[0] - fit.timeline.last_year) // fit.timeline.step)
    own = CentralPath.of(replace(fit, control_total=None, place_totals=None), ForecastRequest(horizon, (), seed=0))

    warnings = []
    if control is not None:
        warnings += _control_notices(control, own, fit.timeline.last_year)
    if totals is not None:
        warnings += _place_notices(totals.population[:, :horizon], own, fit)
    if control is not None and totals is not None:
        warnings += _disagreement_notices(control, totals)
    return warnings


def _control_notices(control: GivenFigures, own: CentralPath, last_year: int) -> list[Notice]:
    year = int(control.year[0])
    theirs = control.population[:, 0].sum()
    ours = own.totals[:, own.years == year].sum()
    if abs(theirs - ours) <= (SAME_AREA_GAP + YEARLY_AREA_GAP * (year - last_year)) * ours:
        return []
    message = (
        f"The control total is {theirs:,.0f} in {year}, and the places' own projection sums to {ours:,.0f}. The "
        "difference passes to every place; check that both cover one area."
    )
    return [notice("control_total_differs", message)]


def _place_notices(theirs: Floats, own: CentralPath, fit: MunicipalCohortFit) -> list[Notice]:
    """Find the places whose given totals (place, step) jump against their own, as at a change of boundaries."""
    ours = own.totals[:, : theirs.shape[1]]
    ratio_before = np.pad(divide(theirs, ours, 1.0)[:, :-1], ((0, 0), (1, 0)), constant_values=1.0)
    expected = ours * ratio_before
    allowed = np.full(theirs.shape[1], LATER_GAP * fit.timeline.step)
    allowed[0] += FIRST_GAP
    limit = np.maximum(allowed * np.maximum(theirs, expected), FEWEST_PERSONS / fit.design.scale)
    jumps = np.abs(theirs - expected) > limit
    if not jumps.any():
        return []
    first_year = own.years[np.flatnonzero(any_in_row(jumps.T))[0]]
    message = (
        f"The input place_totals jumps against the places' own projection, first in {first_year}, and the ages were "
        "scaled to it. If a boundary changes, people may be lost or counted in a place that is gone: give this run "
        "the same boundary_changes as the totals had. Otherwise check the codes."
    )
    return [notice("population_differs", message + naming(own.places, any_in_row(jumps)))]


def _disagreement_notices(control: GivenFigures, totals: GivenFigures) -> list[Notice]:
    """Warn if the places' given totals cannot all hold, since the control total is another."""
    theirs = totals.population[:, np.isin(totals.year, control.year)].sum(axis=0)
    wanted = control.population[:, np.isin(control.year, totals.year)].sum(axis=0)
    largest_gap = np.abs(divide(theirs, wanted) - 1).max(initial=0.0)
    is_in_every_year = np.isin(totals.year[totals.year <= control.year[-1]], control.year).all()
    if largest_gap <= SAME_SUM and is_in_every_year:
        return []
    message = (
        f"The input place_totals differs from the control total by up to {largest_gap:.2%} where both have figures, "
        "and was scaled to it. For one total for each place, give its run the same control total."
    )
    return [notice("control_total_differs", message)]
