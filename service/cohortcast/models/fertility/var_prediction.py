"""Forecast one population's fertility. The equations' numbers are those at the head of `var_model.py`."""

from collections.abc import Callable

import numpy as np

from cohortcast.core.timeline import Timeline
from cohortcast.models.fertility.fading import with_fading_excess
from cohortcast.models.fertility.log_rates import fan_centre, log_tfr_of
from cohortcast.models.fertility.targets import OwnForecast
from cohortcast.models.fertility.var import Var
from cohortcast.models.fertility.var_fit import FertilityByAge, VarPopulation
from cohortcast.stats.arrays import Floats
from cohortcast.stats.fan import Fan, Source, correlation_root
from cohortcast.stats.smoothing import age_kernel
from cohortcast_schemas.options.by_age import FertilityOptions

CORRELATED_AGES = 1.0  # Chosen: the spread, in years of age, over which the residuals move alike
SHAPE_PACE = 0.25  # Chosen: a shift in timing lasts longer than one in level, so it is damped more slowly
DIFFERENCE_STEP = 1e-4  # Chosen: the move of an index for a numerical derivative

# Gives a model's log shares (modelled age, column) for indexes (index, column).
LogShares = Callable[[FertilityByAge, Floats], Floats]


def own_forecast(
    fit: VarPopulation, log_shares: LogShares, options: FertilityOptions, timeline: Timeline
) -> OwnForecast:
    """Describe a population's forecast from the series' last year, before any target."""
    by_age = fit.by_age.take(fit.by_age.ages.modelled)
    widths = by_age.ages.age_width
    pulse_steps = int(timeline.last_year - fit.by_year.year[-1]) // timeline.step

    def fan(horizon: int) -> Fan:
        ordinary = _ordinary_fan(fit, log_shares, options, pulse_steps + horizon, timeline.step)
        if by_age.pulse_log_rate is None:
            return ordinary
        return with_fading_excess(ordinary, by_age.pulse_log_rate, widths, pulse_steps, timeline.step)

    last_log_tfr = fit.levels()[-1, 0]
    if by_age.pulse_log_rate is not None:
        last_log_tfr = log_tfr_of(by_age.pulse_log_rate, widths)
    return OwnForecast(key=fit.by_population.keys, ages=fit.by_age.ages, last_log_tfr=float(last_log_tfr), fan=fan)


def _ordinary_fan(fit: VarPopulation, log_shares: LogShares, options: FertilityOptions, horizon: int, step: int) -> Fan:
    """Apply equations 3 to 5 from the last year fitted. The rows are the modelled ages' log rates, then log TFR."""
    by_age = fit.by_age.take(fit.by_age.ages.modelled)
    var = fit.autoregression()
    levels = fit.levels()

    path = _damped_path(var, levels, options.damping, horizon, step)
    log_tfr = path[:, 0]
    indexes_by_step = path[:, 1:]
    offset = by_age.last_misfit if options.jump_off == "observed" else 0.0
    shares = [log_shares(by_age, indexes[:, np.newaxis])[:, 0] + offset for indexes in indexes_by_step]
    centre = fan_centre(np.column_stack(shares), log_tfr, by_age.ages.age_width)

    sources = [_var_source(var, by_age, log_shares, last_indexes=levels[-1, 1:])]
    if options.intervals == "classic":
        return Fan(centre=centre, sources=sources, degrees_of_freedom=np.inf)
    sources.append(Source.recurring(_residual_loadings(by_age, by_age.misfit_sigma)))
    if options.jump_off == "fitted":
        sources.append(Source.lasting(_residual_loadings(by_age, by_age.misfit_rms), growth=np.ones(1)))
    return Fan(centre=centre, sources=sources, degrees_of_freedom=float(fit.by_population.degrees_of_freedom))


def _damped_path(var: Var, levels: Floats, damping: float, horizon: int, step: int) -> Floats:
    """Apply equation 3: the levels of the VAR's variables, as (step, variable)."""
    years_ahead = step * np.arange(1.0, horizon + 1)
    pace = np.full(var.size, SHAPE_PACE)
    pace[0] = 1.0  # log TFR
    changes = var.predict_changes(levels, horizon) * damping ** np.outer(years_ahead, pace)
    return np.asarray(levels[-1] + np.cumsum(changes, axis=0))


def _var_source(var: Var, by_age: FertilityByAge, log_shares: LogShares, last_indexes: Floats) -> Source:
    """Carry the VAR's errors to the fan's rows, by how each responds to each variable at the last year's pattern."""
    moves = DIFFERENCE_STEP * np.eye(len(last_indexes), var.size, k=1)  # none, and then of each index in turn
    moved_shares = log_shares(by_age, last_indexes[:, np.newaxis] + moves)
    of_rates = (moved_shares - moved_shares[:, :1]) / DIFFERENCE_STEP
    responses = np.vstack([of_rates, np.zeros(var.size)])
    responses[:, 0] = 1.0  # every row moves one for one with log TFR

    errors = var.level_errors()
    loadings = np.zeros((len(responses), len(errors.transition)))
    loadings[:, : var.size] = responses
    return Source(loadings=loadings, scale=np.ones((1, 1)), transition=errors.transition, shock=errors.shock)


def _residual_loadings(by_age: FertilityByAge, standard_deviations: Floats) -> Floats:
    """Make the loadings of an error that is alike at neighbouring ages, and leaves log TFR as it is."""
    correlated = correlation_root(age_kernel(by_age.ages.age_start, CORRELATED_AGES))
    of_rates = standard_deviations[:, np.newaxis] * correlated
    return np.vstack([of_rates, np.zeros(len(correlated))])
