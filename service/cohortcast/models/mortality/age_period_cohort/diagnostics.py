"""What `age_period_cohort` tells the user of one population's fit: two tables, and its warnings."""

from typing import NamedTuple, Self

import numpy as np

from cohortcast.core.errors import listing
from cohortcast.core.fitted_tables import fitted_table
from cohortcast.core.keyed_tables import rows_for, with_ages
from cohortcast.core.tidy import Table
from cohortcast.models.ages.surfaces import Surface
from cohortcast.models.mortality.age_period_cohort.cells import Cells
from cohortcast.models.mortality.age_period_cohort.glm import Maximum
from cohortcast.models.mortality.age_period_cohort.structures import STRUCTURES, probability_of_dying
from cohortcast.stats.arrays import Bools, Floats, divide
from cohortcast.stats.smoothing import weighted_slopes
from cohortcast_schemas import AgePeriodCohortOptions, Notice

AMPLE_DEATHS = 20  # Chosen: in the median cell; with fewer, a year's noise outweighs its usual shock
YEARS_WATCHED = 30  # Chosen: about as far as a pension fund's figures are sensitive to
LARGEST_DEPARTURE = 2.0  # Chosen: a rate this many times off its own past trend is the structure's doing


def fit_table(history: Surface, cells: Cells, maximum: Maximum) -> Table:
    """Make the population's row of the table `fit`."""
    predictor = maximum.effects.predictor(cells)
    log_likelihood = cells.log_likelihood(predictor)
    cell_count = len(cells.deaths)
    columns = {
        "deviance": cells.deviance(predictor),
        "aic": 2 * maximum.parameters - 2 * log_likelihood,
        "bic": np.log(cell_count) * maximum.parameters - 2 * log_likelihood,
        "loglik": log_likelihood,
        "parameters": maximum.parameters,
        "cells": cell_count,
        "converged": maximum.is_as_asked,
    }
    return rows_for(history.key, columns)


def fitted_rates(
    surface: Surface, history: Surface, cells: Cells, log_rates: Floats, options: AgePeriodCohortOptions
) -> Table:
    """Make the population's rows of the table `fitted`: central death rates m, and then probabilities of dying q."""
    assert surface.counts is not None and history.counts is not None
    ages = slice(len(cells.ages))
    exposure = surface.counts.exposure[ages]
    observed = divide(surface.counts.deaths[ages], exposure)

    is_accounted_for = np.broadcast_to(np.isin(cells.years, cells.fitted_years), log_rates.shape)
    if STRUCTURES[options.structure].has_cohort_effect:
        is_accounted_for = is_accounted_for & np.isin(cells.born, cells.fitted_cohorts)
    in_history = np.isin(surface.years, history.years)
    # The years before a step were fitted at today's level, by a change of their exposure. This takes them back.
    to_own_level = divide(history.counts.exposure[ages], exposure[:, in_history])
    fitted = np.full(observed.shape, np.nan)
    fitted[:, in_history] = np.where(is_accounted_for, np.exp(log_rates) * to_own_level, np.nan)

    per = options.per or 1
    keys = with_ages(surface.key, surface.groups.labels[ages])
    table = fitted_table(keys, surface.years, per * observed, per * fitted)
    return table.beside(
        {"observed_qx": probability_of_dying(observed).ravel(), "fitted_qx": probability_of_dying(fitted).ravel()}
    )


def fit_notices(history: Surface, cells: Cells, maximum: Maximum) -> list[Notice]:
    """Warn of few deaths, and of a fit that did not reach the maximum of its likelihood."""
    return [*_few_deaths_notices(history, cells), *_convergence_notices(history, maximum)]


def _few_deaths_notices(history: Surface, cells: Cells) -> list[Notice]:
    warnings = []
    usual_deaths = np.median(cells.deaths)
    if usual_deaths < AMPLE_DEATHS:
        message = (
            f"A typical age has {usual_deaths:.0f} deaths a year, so chance drives the effects of years and cohorts, "
            "and the intervals may be vast. Use lee_carter, or add this population to a larger one."
        )
        warnings.append(history.notice("small_counts", message))
    for what, years in (("years", cells.years_without_deaths), ("years of birth", cells.cohorts_without_deaths)):
        if len(years):
            message = (
                f"These {what} have too few deaths to have an effect of their own, and take one from those around "
                f"them: {listing(years)}. Their fitted rates are left out."
            )
            warnings.append(history.notice("effects_not_estimated", message))
    return warnings


def _convergence_notices(history: Surface, maximum: Maximum) -> list[Notice]:
    if maximum.is_as_asked:
        return []
    if not maximum.converged:
        message = (
            "The fit did not converge. Its best point is used, and the forecast may be far off. Narrow `ages` to "
            'those with more deaths, set "structure": "apc", or use lee_carter.'
        )
    else:
        message = (
            '"rh" did not converge, as is common when its trends by year and by cohort offset each other. It was '
            "fitted again with no trend by cohort, and all figures are of that fit, which did converge."
        )
    return [history.notice("not_converged", message)]


class Course(NamedTuple):
    """How each age's central log rate changes over the years watched, and how its past trend would change it."""

    change: Floats
    on_trend: Floats

    @classmethod
    def of(cls, history: Surface, centre: Floats) -> Self:
        """Describe central log rates (age, step)."""
        past_slopes = weighted_slopes(history.values, history.has_data.astype(float))
        return cls(change=centre[:, -1] - centre[:, 0], on_trend=past_slopes * (centre.shape[1] - 1))

    @property
    def departure(self) -> Floats:
        """This is the distance from anything between no change and the past trend, which is unremarkable."""
        unremarkable = np.clip(self.change, np.minimum(self.on_trend, 0), np.maximum(self.on_trend, 0))
        return np.asarray(np.abs(self.change - unremarkable))

    @property
    def is_far(self) -> Bools:
        """This marks the ages that leave their trend far behind."""
        return np.asarray(self.departure > np.log(LARGEST_DEPARTURE))


def constrained_notice(history: Surface) -> Notice:
    """Say that the forecast is not from the fit that the diagnostics describe."""
    message = (
        'The best fit of "rh" has large trends by year and by cohort that offset each other, and its forecast ran far '
        "off the past trend. So the forecast and the parameters are from a second fit, with no trend by cohort. The "
        "diagnostics fit and fitted still describe the best fit."
    )
    return history.notice("forecast_constrained", message)


def turning_notices(history: Surface, course: Course) -> list[Notice]:
    """Warn where the central log rates end far from where each age's own past trend would lead."""
    change, on_trend = course
    is_far = course.is_far
    if not is_far.any():
        return []
    worst = int(course.departure.argmax())
    labels = history.groups.labels
    message = (
        f"The forecast leaves the past trend far behind at the ages {listing(labels[is_far])}. In {YEARS_WATCHED} "
        f"years the rate at {labels[worst]} changes by {np.expm1(change[worst]):+.0%}, where its past trend would give "
        f"{np.expm1(on_trend[worst]):+.0%}. Do not rely on it before comparing it with lee_carter, another "
        "`structure`, or a fit to older `ages` alone."
    )
    return [history.notice("forecast_off_trend", message)]
