"""Fits one area: from its counts to the tables that are stored."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from cohortcast.core.ages import AgeGroups
from cohortcast.core.fitted_tables import FITTED, fitted_table
from cohortcast.core.flags import joined
from cohortcast.core.keyed_tables import crossed, with_ages
from cohortcast.core.tidy import Table, row_order
from cohortcast.models.base import Estimation
from cohortcast.models.positions.coherence import sex_ratios
from cohortcast.models.positions.counts import Area
from cohortcast.models.positions.hierarchy import (
    CHILD,
    CHILD_FRACTION,
    FIRST_MODELLED_AGE,
    FRACTION_NAMES,
    POSITIONS,
    TRENDING,
    logits_of,
    shares_of,
)
from cohortcast.models.positions.history import History
from cohortcast.models.positions.parameters import AreaFit, AreaSummary, ByAge, LastShares, Shocks, as_column
from cohortcast.models.positions.trends import Trends, cohort_steps, fit_trends
from cohortcast.stats.arrays import Bools, Floats, divide
from cohortcast.stats.random_walk import one_step_forecasts
from cohortcast_schemas import HouseholdPositionsOptions, Notice

STAND_IN_COUNT = 0.5  # Chosen: in persons; the usual stand-in for a count of 0, for which the paper has no rule
FEWEST_CHILDREN = 30  # Chosen: in persons; below this, the child share's changes are mostly chance
LOWEST_CHILD_SHARE = 1e-300  # Chosen: as good as 0, but it has a logit
HIGHEST_CHILD_SHARE = 1 - 1e-16  # Chosen: the largest number below 1
ROUNDING_ERROR = 1e-9  # Chosen: a bx no further below 0 has not changed sign


def fit_area(area: Area, history: History, step: int, options: HouseholdPositionsOptions) -> Estimation[AreaFit]:
    """Estimate the trends of an area's ages from 15. `step` is the series', in years."""
    modelled_ages = slice(int(np.searchsorted(area.groups.starts, FIRST_MODELLED_AGE)), len(area.groups))
    groups = area.groups.take(modelled_ages)
    counts = history.counts(area)
    adults = counts[:, :, modelled_ages]
    has_few_children = np.asarray((adults[CHILD] < FEWEST_CHILDREN).any(axis=-1))
    logits = history.on_last_level(_logits(adults, has_few_children))

    lag = 0
    if options.method == "cohort":
        lag = cohort_steps(groups, step, len(history.years))
    trending_keys = crossed(area.populations, "fraction", FRACTION_NAMES[TRENDING])
    trends, by_fraction = fit_trends(logits, history, trending_keys, lag, options)

    # The child share is held at exactly its last value, with no stand-in for a count of 0.
    last_shares = _last_shares_of(area.counts)
    ordinary_shares = _last_shares_of(counts)
    ordinary_shares = np.where(np.isnan(ordinary_shares), last_shares, ordinary_shares)  # where nobody was counted
    child_share = ordinary_shares[CHILD, :, modelled_ages].clip(LOWEST_CHILD_SHARE, HIGHEST_CHILD_SHARE)
    trends.jump_off[CHILD_FRACTION] = special.logit(child_share)

    changes = history.one_step_changes(logits)
    ratios = sex_ratios(adults[..., -1])
    fit = AreaFit(
        by_fraction=by_fraction,
        by_age=_by_age(_cell_keys(area, groups), trends),
        last_shares=_last_shares(area, last_shares),
        shocks=_shocks(area, groups, changes, history),
        by_population=AreaSummary(
            keys=area.key,
            steps=history.steps,
            cohort_steps=lag,
            couple_ratio=ratios.couple,
            married_ratio=ratios.married,
        ),
    )
    if options.named_interventions:
        pulse_logits = np.full(trends.jump_off.shape, np.nan)
        if history.steps_behind:
            pulse_logits = _logits(area.counts[:, :, modelled_ages, -1], has_few_children)
            # The child share's jump-off has no stand-in, so its excess is measured between two logits that have.
            pulse_logits[CHILD_FRACTION] += trends.jump_off[CHILD_FRACTION] - logits[CHILD_FRACTION, ..., -1]
        fit = replace(
            fit,
            by_age=replace(fit.by_age, pulse_logit=as_column(pulse_logits)),
            last_shares=replace(fit.last_shares, ordinary_share=as_column(ordinary_shares)),
            by_population=replace(fit.by_population, pulse_steps=history.steps_behind),
        )
    diagnostics = {
        "fit": _diagnostics_table(area, changes, trends),
        FITTED: _fitted_shares(area, history, modelled_ages, trends),
    }
    return Estimation(fit=fit, diagnostics=diagnostics, warnings=_notices(area, trends, lag, options))


def _last_shares_of(counts: Floats) -> Floats:
    """Give the positions' shares (position, sex, age) in the last year of `counts`."""
    return divide(counts[..., -1], counts[..., -1].sum(axis=0))


def _logits(adults: Floats, has_few_children: Bools) -> Floats:
    """Turn counts (position, sex, age, ...) into logits. A child share that rests on few children gets no shocks."""
    logits = logits_of(np.where(adults == 0, STAND_IN_COUNT, adults))
    logits[CHILD_FRACTION][has_few_children] = 0.0
    return logits


def _cell_keys(area: Area, groups: AgeGroups) -> Table:
    return with_ages(crossed(area.populations, "fraction", FRACTION_NAMES), groups.labels)


def _by_age(keys: Table, trends: Trends) -> ByAge:
    return ByAge(
        keys=keys,
        jump_off=as_column(trends.jump_off),
        drift=as_column(trends.drift),
        index_sigma=as_column(trends.index_sigma),
        bx=None if trends.bx is None else as_column(trends.bx),
        cohort_change=None if trends.cohort_change is None else as_column(trends.cohort_change),
        trend_se=as_column(trends.trend_se),
    )


def _last_shares(area: Area, shares: Floats) -> LastShares:
    """Store `shares` (position, sex, age). A repair in any position or year flags all the rows of its sex and age."""

    def for_every_row(by_age: NDArray[Any]) -> NDArray[Any]:
        return as_column(np.broadcast_to(by_age, shares.shape))

    is_repaired = np.asarray((area.is_interpolated | area.needs_stand_in).any(axis=(0, 3)))
    flags = joined({"cells_repaired": is_repaired, "age_held": ~area.is_modelled_age})
    return LastShares(
        keys=with_ages(crossed(area.populations, "position", POSITIONS), area.groups.labels),
        share=as_column(shares),
        age_start=for_every_row(area.groups.starts),
        age_width=for_every_row(area.groups.widths),
        flags=for_every_row(flags),
    )


def _shocks(area: Area, groups: AgeGroups, changes: Floats, history: History) -> Shocks:
    keys = _cell_keys(area, groups)
    shocks = changes - changes.mean(axis=-1, keepdims=True)
    years = history.change_years
    return Shocks(keys=keys, year=years, shock=as_column(shocks).reshape(len(keys), len(years)))


def _diagnostics_table(area: Area, changes: Floats, trends: Trends) -> Table:
    """Give the root mean square of the residual changes, for each sex and fraction."""
    residuals = changes - trends.drift[..., np.newaxis]
    rmse = np.sqrt((residuals**2).mean(axis=(2, 3)))
    return crossed(area.populations, "fraction", FRACTION_NAMES).beside({"rmse": as_column(rmse)})


def _fitted_shares(area: Area, history: History, modelled_ages: slice, trends: Trends) -> Table:
    """Set each year's shares beside those of the last ordinary year before it, moved on by the fitted drifts."""
    adults = area.counts[:, :, modelled_ages, history.window]
    with_stand_ins = np.where(adults == 0, STAND_IN_COUNT, adults)
    logits = np.where(history.is_observed, logits_of(with_stand_ins), np.nan)
    by_cell = logits.reshape(-1, len(history.years))
    expected = one_step_forecasts(by_cell, trends.drift.reshape(-1, 1), history.is_step)
    fitted = shares_of(expected.reshape(logits.shape))
    observed = np.where(area.is_interpolated[:, :, modelled_ages, history.window], np.nan, adults)

    keys = with_ages(crossed(area.populations, "position", POSITIONS), area.groups.labels[modelled_ages])

    def as_the_keys_run(by_position: Floats) -> Floats:
        return by_position.swapaxes(0, 1).reshape(len(keys), -1)

    shares = divide(observed, observed.sum(axis=0))
    table = fitted_table(keys, history.years, as_the_keys_run(shares), as_the_keys_run(fitted))
    return table.take(row_order(table))


def _notices(area: Area, trends: Trends, lag: int, options: HouseholdPositionsOptions) -> list[Notice]:
    warnings = []
    if options.method == "cohort" and not lag:
        message = (
            "Cohorts cannot be followed: that needs equal age groups from 30 up, a step that divides their width, and "
            "a longer history than that width. Each age follows its own damped trend."
        )
        warnings.append(area.notice("cohorts_not_followed", message))
    if trends.bx is not None:
        twisted = [name for name, bx in zip(FRACTION_NAMES, trends.bx, strict=True) if (bx < -ROUNDING_ERROR).any()]
        if twisted:
            message = f"bx changes sign for the fractions {', '.join(twisted)}. Over time that twists the age pattern."
            warnings.append(area.notice("bx_changes_sign", message))
    return warnings
