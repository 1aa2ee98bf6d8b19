"""The forecast of one population's log death rates, by equations 2 to 4 at the head of `model.py`."""

import numpy as np

from cohortcast.core.timeline import Timeline
from cohortcast.models.mortality.age_period_cohort.fit import AgePeriodCohortPopulation
from cohortcast.models.mortality.age_period_cohort.structures import log_rate_slopes, log_rates_of
from cohortcast.models.mortality.residuals import residual_sources
from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.fan import Fan, Source, covariance_root
from cohortcast_schemas import AgePeriodCohortOptions


def forecast_fan(fit: AgePeriodCohortPopulation, options: AgePeriodCohortOptions, horizon: int) -> Fan:
    """Give the central log rates (age, step), with their sources of error."""
    predictor = _central_predictor(fit, horizon)
    log_rates = log_rates_of(predictor, options.link)
    change = log_rates[:, 1:] - log_rates[:, :1]
    centre = fit.by_age.residuals.jump_off[:, np.newaxis] + change

    slopes = log_rate_slopes(predictor[:, 1:], options.link)
    shocks = _shocks(fit, slopes)
    if options.intervals == "classic":
        return Fan(centre=centre, sources=shocks, degrees_of_freedom=np.inf)

    from_residuals = residual_sources(
        fit.by_age.residuals,
        fit.by_age.ages.age_start,
        centre,
        steps_fitted=fit.by_population.steps,
        has_counts=True,
        shared=False,
    )
    return Fan(
        centre=centre,
        sources=[*shocks, *_errors_of_drifts(fit, slopes), *from_residuals],
        degrees_of_freedom=float(fit.by_population.degrees_of_freedom),
    )


def index_fan(fit: AgePeriodCohortPopulation, options: AgePeriodCohortOptions, timeline: Timeline, horizon: int) -> Fan:
    """Forecast the indexes themselves by equation 2. They run on through a last pulse, and take no target."""
    steps_behind = int(timeline.last_year - fit.by_year.year[-1])
    ahead = np.arange(1, steps_behind + horizon + 1)
    centre = fit.by_year.kt[:, -1:] + np.outer(fit.by_term.drift, ahead)
    loadings = covariance_root(fit.by_term.covariance)
    sources = [Source.recurring(loadings)]
    if options.intervals == "classic":
        return Fan(centre=centre, sources=sources, degrees_of_freedom=np.inf).after(steps_behind)

    # The cohorts' shocks do not move the indexes. Their places are kept, so that the drifts' draws are the rates' own.
    cohort_shocks = len(_shocks(fit, np.ones((len(fit.by_age.follows_age), 1)))) - 1
    sources += [Source.recurring(np.zeros(len(centre)))] * cohort_shocks
    sources.append(Source.lasting(loadings, ahead / np.sqrt(fit.by_population.steps)))
    fan = Fan(centre=centre, sources=sources, degrees_of_freedom=float(fit.by_population.degrees_of_freedom))
    return fan.after(steps_behind)


def _central_predictor(fit: AgePeriodCohortPopulation, horizon: int) -> Floats:
    """Give the predictor by (age, step), with the last fitted year as step 0."""
    ahead = np.arange(horizon + 1)
    bx = fit.by_age.bx
    in_last_year = bx @ fit.by_year.kt[:, -1]
    if fit.by_age.ax is not None:
        in_last_year = in_last_year + fit.by_age.ax
    predictor = in_last_year[:, np.newaxis] + np.outer(bx @ fit.by_term.drift, ahead)

    process = fit.by_population.cohort_process
    if process is None or fit.by_cohort is None:
        return predictor
    born = _born(fit, ahead)
    effects = process.extended(fit.by_cohort.gc, int(born.max() - fit.by_cohort.year[-1]))
    return np.asarray(predictor + effects[(born - fit.by_cohort.year[0]).clip(min=0)])


def _born(fit: AgePeriodCohortPopulation, ahead: Ints) -> Ints:
    """Give the year of birth by (age, step)."""
    return np.asarray(fit.by_year.year[-1] + ahead - fit.by_age.follows_age[:, np.newaxis])


def _cohorts_ahead(fit: AgePeriodCohortPopulation, horizon: int) -> Ints:
    """Tell by (age, step) how much younger the cohort is than the last estimated one, or give 0."""
    assert fit.by_cohort is not None
    return np.asarray((_born(fit, np.arange(1, horizon + 1)) - fit.by_cohort.year[-1]).clip(min=0))


def _index_loadings(fit: AgePeriodCohortPopulation) -> Floats:
    """Give the predictor's response (age, shock) to independent shocks of unit variance."""
    return fit.by_age.bx @ covariance_root(fit.by_term.covariance)


def _shocks(fit: AgePeriodCohortPopulation, slopes: Floats) -> list[Source]:
    """Give the shocks to the indexes, and to the effects of the cohorts that have no estimate."""
    of_indexes = Source.recurring(_index_loadings(fit), scale=slopes)
    process = fit.by_population.cohort_process
    if process is None:
        return [of_indexes]
    cohorts_ahead = _cohorts_ahead(fit, slopes.shape[1])
    edge_cohorts = int(cohorts_ahead[0, 0]) - 1  # all before the one that enters at the first step
    return [
        of_indexes,
        process.future_shocks(fit.by_age.follows_age, slopes),
        *process.past_shocks(cohorts_ahead, edge_cohorts, slopes),
    ]


def _errors_of_drifts(fit: AgePeriodCohortPopulation, slopes: Floats) -> list[Source]:
    """Give the errors in the estimates of the indexes' drifts, and of the mean of the cohorts' process."""
    age_count, horizon = slopes.shape
    growth = np.arange(1, horizon + 1) / np.sqrt(fit.by_population.steps)
    sources = [Source.lasting(_index_loadings(fit), slopes * growth)]
    process = fit.by_population.cohort_process
    if process is not None:
        cohorts_ahead = _cohorts_ahead(fit, horizon)
        errors = process.errors_from_mean(int(cohorts_ahead.max()))[cohorts_ahead]
        sources.append(Source.lasting(np.ones(age_count), slopes * errors))
    return sources
