"""Estimates one population: its effects, then the processes that carry them on, then what its residuals add."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cohortcast.core.errors import Invalid
from cohortcast.core.flags import joined
from cohortcast.core.keyed_tables import crossed, unlabelled
from cohortcast.models.ages.surfaces import Surface
from cohortcast.models.base import Estimation, Progress
from cohortcast.models.mortality.age_period_cohort import diagnostics
from cohortcast.models.mortality.age_period_cohort.cells import Cells
from cohortcast.models.mortality.age_period_cohort.cohort_effects import CohortProcess
from cohortcast.models.mortality.age_period_cohort.fit import (
    AgePeriodCohortPopulation,
    EffectsByAge,
    EffectsByCohort,
    EffectsByPopulation,
    EffectsByYear,
    IndexWalk,
)
from cohortcast.models.mortality.age_period_cohort.glm import (
    Effects,
    Maximum,
    Unidentified,
    maximise,
    maximise_without_cohort_trend,
)
from cohortcast.models.mortality.age_period_cohort.prediction import forecast_fan
from cohortcast.models.mortality.age_period_cohort.structures import (
    INDEX_NAMES,
    RESPONSE_NAMES,
    STRUCTURES,
    log_rates_of,
)
from cohortcast.models.mortality.ordinary_years import OrdinarySurface
from cohortcast.models.mortality.residuals import fit_residuals
from cohortcast.stats.arrays import Floats
from cohortcast.stats.random_walk import Changes, changes
from cohortcast.stats.smoothing import interpolate_rows
from cohortcast_schemas import AgePeriodCohortOptions

RATIO_YEARS = 5  # Chosen: enough to even out chance, and few enough to follow a ratio that drifts


class _CarriedOn(NamedTuple):
    """One set of effects, as a fit to forecast from."""

    population: AgePeriodCohortPopulation
    log_rates: Floats  # fitted, as (age, year)
    course: diagnostics.Course


def estimate(
    surface: Surface, history: OrdinarySurface, options: AgePeriodCohortOptions, progress: Progress
) -> Estimation[AgePeriodCohortPopulation]:
    """Fit the ordinary years of one population. `surface` is that population as it was observed."""
    cells = Cells.of(history, options)
    maximum = _maximum(history, cells, options, progress)
    best = _carried_on(history, cells, maximum.effects, options, is_converged=maximum.is_as_asked)
    tables = {
        "fit": diagnostics.fit_table(history, cells, maximum),
        "fitted": diagnostics.fitted_rates(surface, history, cells, best.log_rates, options),
    }
    warnings = diagnostics.fit_notices(history, cells, maximum)

    used = best
    structure = STRUCTURES[options.structure]
    if structure.is_bilinear and maximum.is_as_asked and best.course.is_far.any():
        second = maximise_without_cohort_trend(cells, structure, lambda share: progress((1 + share) / 2))
        constrained = _carried_on(history, cells, second.effects, options, is_converged=second.converged)
        if second.converged and constrained.course.departure.max() < best.course.departure.max():
            used = constrained
            warnings.append(diagnostics.constrained_notice(history))
    warnings += diagnostics.turning_notices(history, used.course)
    return Estimation(fit=used.population, diagnostics=tables, warnings=warnings)


def _carried_on(
    history: OrdinarySurface, cells: Cells, effects: Effects, options: AgePeriodCohortOptions, *, is_converged: bool
) -> _CarriedOn:
    """Estimate the processes that carry one set of effects on, and see where they lead."""
    structure = STRUCTURES[options.structure]
    kt = np.full((structure.indexes, len(cells.years)), np.nan)
    kt[:, np.isin(cells.years, cells.fitted_years)] = effects.kt
    predictor = effects.ax[:, np.newaxis] + effects.bx @ interpolate_rows(kt)

    by_cohort = None
    process = None
    if structure.has_cohort_effect:
        by_cohort = _by_cohort(history, cells, effects)
        process = CohortProcess.fit(by_cohort.gc, of_changes=structure.cohort_effect_wanders)
        gc = process.extended(by_cohort.gc, int(cells.born.max() - by_cohort.year[-1]))
        predictor += gc[(cells.born - by_cohort.year[0]).clip(min=0)]
    log_rates = log_rates_of(predictor, options.link)

    index_changes = _ordinary_changes(history, kt)
    spans = index_changes.span[0]
    population = AgePeriodCohortPopulation(
        by_age=_by_age(history, effects, log_rates, options, is_converged=is_converged),
        by_year=EffectsByYear(
            keys=unlabelled(history.key), year=cells.years, indexes=dict(zip(INDEX_NAMES, kt, strict=False))
        ),
        by_cohort=by_cohort,
        by_term=_index_walk(history, index_changes),
        by_population=EffectsByPopulation(
            keys=history.key, cohort_process=process, steps=int(spans.sum()), degrees_of_freedom=len(spans) - 1
        ),
    )

    centre = forecast_fan(population, options, diagnostics.YEARS_WATCHED).centre
    return _CarriedOn(population=population, log_rates=log_rates, course=diagnostics.Course.of(history, centre))


def _maximum(history: Surface, cells: Cells, options: AgePeriodCohortOptions, progress: Progress) -> Maximum:
    try:
        return maximise(cells, STRUCTURES[options.structure], progress)
    except Unidentified:
        raise Invalid(
            "too_many_gaps",
            "So many cells are missing that the effects of age, year and cohort cannot be told apart. Narrow `ages` "
            "and the years to those that have figures, or use lee_carter.",
        ) from None


def _by_cohort(history: Surface, cells: Cells, effects: Effects) -> EffectsByCohort:
    estimated = cells.fitted_cohorts
    cohorts = np.arange(estimated[0], estimated[-1] + 1)
    return EffectsByCohort(
        keys=unlabelled(history.key),
        year=cohorts,
        gc=np.interp(cohorts, estimated, effects.gc),
        is_estimated=np.isin(cohorts, estimated),
    )


def _by_age(
    history: Surface, effects: Effects, log_rates: Floats, options: AgePeriodCohortOptions, *, is_converged: bool
) -> EffectsByAge:
    """Describe the ages. A last group that was not fitted keeps its recent ratio to the oldest age that was."""
    followed = np.minimum(np.arange(len(history.groups)), len(log_rates) - 1)
    fitted = log_rates[followed]
    if len(fitted) > len(log_rates):
        recent_gaps = (history.values[-1] - fitted[-1])[history.has_data][-RATIO_YEARS:]
        fitted[-1] += recent_gaps.mean()

    rows = history.age_rows()
    flags = joined({"not_converged": np.array(not is_converged)}, before=rows.flags)
    bx = effects.bx[followed]
    return EffectsByAge(
        keys=rows.keys,
        ax=effects.ax[followed] if STRUCTURES[options.structure].has_age_effect else None,
        responses=dict(zip(RESPONSE_NAMES, bx.T, strict=False)),
        follows_age=history.starts[followed],
        residuals=fit_residuals(history, fitted, options, own_responses=bx),
        ages=replace(rows, flags=flags),
    )


def _ordinary_changes(history: OrdinarySurface, kt: Floats) -> Changes:
    """Give the changes of the indexes between the years that have weight, less those across a step."""
    is_step = np.zeros(kt.shape[1], dtype=bool)
    is_step[[step.after for step in history.steps]] = True
    every = changes(kt, is_step)
    is_known = ~np.isnan(every.change[0])
    return Changes(change=every.change[:, is_known], span=every.span[:, is_known])


def _index_walk(history: Surface, index_changes: Changes) -> IndexWalk:
    """Estimate the joint random walk, as `stats/random_walk.py` does a single one."""
    change, span = index_changes
    steps = span[0].sum()
    drift = change.sum(axis=1) / steps
    shocks = (change - drift[:, np.newaxis] * span) / np.sqrt(span)
    covariance = shocks @ shocks.T / (shocks.shape[1] - 1)
    sigma = np.sqrt(np.diag(covariance))
    names = INDEX_NAMES[: len(drift)]
    return IndexWalk(
        keys=crossed(unlabelled(history.key), "term", names),
        drift=drift,
        drift_se=sigma / np.sqrt(steps),
        sigma=sigma,
        covariances={f"covariance_{name}": column for name, column in zip(names, covariance, strict=True)},
    )
