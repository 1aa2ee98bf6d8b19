"""Adds an open group above death rates that end in a closed one, with each year's rate from `yearly_curves.py`."""

from dataclasses import replace

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.notices import notice
from cohortcast.models.ages.probabilities import with_open_group
from cohortcast.models.ages.rates import Counts, Rates
from cohortcast.models.mortality.converging.yearly_curves import YearlyCurves, can_have_curves
from cohortcast.stats.arrays import Floats
from cohortcast_schemas import Notice

OPEN_FROM = 0.4  # Chosen: of the way from a closed group's log rate to an open one's; most plain tops are open


def with_old_age_closed(rates: Rates, *, is_top_closed: bool) -> Rates:
    """Give rates that end in an open group, if they reach old age. `is_top_closed` is the user's word for it."""
    groups = rates.groups
    if groups.is_open or not can_have_curves(groups, rates.rates):
        return rates
    top = groups.labels[-1]
    is_in_doubt = top.isdigit() and not is_top_closed
    if is_in_doubt and _top_looks_open(rates):
        message = (
            f"The age {top} was taken to include all older ages, since its death rate is too high for that group "
            f'alone. To say so, upload the series with open_age={top}. If it does not, set "older_ages": "drop".'
        )
        warnings = (*rates.warnings, notice("open_group_assumed", message))
        return replace(rates, groups=replace(groups, is_open=True), warnings=warnings)
    return _with_added_group(rates, is_in_doubt=is_in_doubt)


def _curves_of(rates: Rates, closed: slice) -> YearlyCurves:
    deaths = None if rates.events is None else rates.events[:, closed]
    return YearlyCurves.fit(rates.groups.take(closed), rates.cube.timeline.years, rates.rates[:, closed], deaths)


def _top_looks_open(rates: Rates) -> bool:
    """Set the top group's rate against those that the ages below it give a closed group, and an open one."""
    groups = rates.groups
    curves = _curves_of(rates, slice(len(groups) - 1))
    top = rates.rates[:, -1]
    is_known = ~np.isnan(top + curves.level)
    if not is_known.any():
        return True
    weights = np.ones_like(top) if rates.exposure is None else np.nan_to_num(rates.exposure[:, -1])
    found, if_closed, if_open = (
        weights[is_known] @ figures[is_known]
        for figures in (top, curves.rates_at(groups.middles[-1]), curves.rates_from(groups.starts[-1]))
    )
    return bool(found > if_closed * (if_open / if_closed) ** OPEN_FROM)


def _with_added_group(rates: Rates, *, is_in_doubt: bool) -> Rates:
    groups = with_open_group(rates.groups)
    curves = _curves_of(rates, slice(len(rates.groups)))
    open_rate = curves.rates_from(groups.starts[-1])
    counts = rates.counts
    if counts is not None:
        # As in a stationary population, the new group's deaths are the people who leave the one before.
        halfway = np.exp(-curves.rates_at(groups.middles[-2]) * groups.widths[-2] / 2)
        deaths = counts.exposure[:, -1] / groups.widths[-2] * halfway
        counts = Counts(
            events=_above(counts.events, deaths),
            exposure=_above(counts.exposure, deaths / open_rate),
            scale=counts.scale,
        )
    return replace(
        rates,
        groups=groups,
        rates=_above(rates.rates, open_rate),
        counts=counts,
        top_group="added",
        warnings=(*rates.warnings, _added_notice(groups, is_in_doubt=is_in_doubt)),
    )


def _above(by_age: Floats, top: Floats) -> Floats:
    return np.concatenate([by_age, top[:, np.newaxis]], axis=1)


def _added_notice(groups: AgeGroups, *, is_in_doubt: bool) -> Notice:
    last_closed = groups.labels[-2]
    message = (
        f"The ages stop at {last_closed}, so the group {groups.labels[-1]} was added. Each year's rate for it is from "
        "a smooth curve (Kannisto's) through the ages just below. Life expectancy rests on that, and its intervals "
        "leave out the curve's error."
    )
    if is_in_doubt:
        message += (
            f" The age {last_closed} was taken to hold nobody older, since its rate is in line with those before it. "
            f"If it does, upload the series with open_age={last_closed}."
        )
    return notice("old_ages_closed", message)
