"""From one population's stored VAR to rates, TFR, mean age and births."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.forecast_tables import forecast_table
from cohortcast.core.keyed_tables import keys_of, with_ages
from cohortcast.core.tidy import FLAGS, Table, Tables
from cohortcast.core.timeline import Timeline
from cohortcast.models.base import ForecastRequest
from cohortcast.models.fertility.var import Var
from cohortcast.stats.arrays import Floats
from cohortcast.stats.fan import DRAWS, Fan, Source, Stream, correlation_root
from cohortcast.stats.intervals import Bands
from cohortcast.stats.smoothing import age_kernel
from cohortcast_schemas.options.by_age import FertilityOptions

ALIKE_AGES = 1.0
SHAPE_PACE = 0.25  # a shift in timing lasts longer than one in level, so it is damped more slowly


def fertility_fan(
    own: Tables, log_shares: Callable[[Table, Floats], Floats], options: FertilityOptions, horizon: int, step: int
) -> Fan:
    """The log rates of the modelled ages, then log TFR as a last row."""
    by_age = own["by_age"].take(np.isnan(own["by_age"]["held"]))
    names, var = _stored_var(own)
    levels = np.column_stack([own["by_year"][name] for name in names])
    changes = var.predict_changes(levels, horizon)
    pace = np.where(np.arange(len(names)) == 0, 1.0, SHAPE_PACE)
    changes *= options.damping ** np.outer(step * np.arange(1.0, horizon + 1), pace)
    path = levels[-1] + np.cumsum(changes, axis=0)

    offset = by_age["last_misfit"] if options.jump_off == "observed" else 0.0
    shares = np.column_stack([log_shares(by_age, indexes[1:, None])[:, 0] + offset for indexes in path])
    centre = np.vstack([_adding_up(shares, path[:, 0], by_age["age_width"]), path[:, 0]])

    # How each rate answers to each index, at the last year's pattern.
    nudged = log_shares(by_age, levels[-1, 1:, None] + 1e-4 * np.eye(len(names) - 1, len(names), 1))
    response = np.vstack([(nudged - nudged[:, :1]) / 1e-4, np.zeros(len(names))])
    response[:, 0] = 1.0
    transition, shock = var.level_errors()
    loadings = np.pad(response, ((0, 0), (0, len(transition) - len(names))))
    sources = [Source(loadings, np.ones((1, 1)), transition, shock)]
    if options.intervals == "classic":
        return Fan(centre, sources, np.inf)
    alike = np.pad(correlation_root(age_kernel(by_age["age_start"], ALIKE_AGES)), ((0, 1), (0, 0)))
    sources.append(Source.recurring(np.append(by_age["misfit_sigma"], 0)[:, None] * alike))
    if options.jump_off == "fitted":
        sources.append(Source.lasting(np.append(by_age["misfit_rms"], 0)[:, None] * alike, np.ones(1)))
    return Fan(centre, sources, float(own["by_population"]["degrees_of_freedom"][0]))


def _stored_var(own: Tables) -> tuple[list[str], Var]:
    names, terms = list(dict.fromkeys(own["covariance"]["equation"])), own["var"]
    coefficients = np.zeros((len(names), own["by_population"]["lags"][0], len(names)))
    equations, variables = ([names.index(name) for name in terms[column]] for column in ("equation", "variable"))
    coefficients[equations, terms["lag"] - 1, variables] = terms["estimate"]
    return names, Var(coefficients, own["covariance"]["covariance"].reshape(len(names), -1))


def _adding_up(log_rates: Floats, log_tfr: Floats, widths: Floats) -> Floats:
    """Rescale each column so that its rates add up to its TFR."""
    return np.asarray(log_rates + log_tfr - np.logaddexp.reduce(log_rates + np.log(widths)[:, None], axis=0))


def rate_paths(by_age: Table, fan: Fan, seed: int, number: int, draws: int = DRAWS) -> Iterator[Floats]:
    """(age, draw) for each step, the central path first."""
    modelled = np.isnan(by_age["held"])
    for path in fan.centre_and_paths(seed, number, Stream.fertility, draws):
        rates = np.repeat(by_age["held"][:, None], path.shape[1], axis=1)
        rates[modelled] = np.exp(_adding_up(path[:-1], path[-1].clip(-50, 50), by_age["age_width"][modelled]))
        yield rates


def fertility_tables(
    own: Tables,
    fan: Fan,
    women: Floats | None,
    model: str,
    per: int,
    timeline: Timeline,
    outlook: ForecastRequest,
    number: int,
) -> Tables:
    by_age, key, years = own["by_age"], keys_of(own["by_population"]), timeline.future(outlook.horizon)
    groups, held = AgeGroups.stored_in(by_age), by_age["held"]
    modelled, bands = np.isnan(held), fan.bands(outlook.levels).map(np.exp)
    rates = bands.take(np.arange(modelled.sum())).among(held)
    tfr = bands.take(np.array([-1])).map(lambda a: a + np.nansum(held * groups.widths))
    # Normal errors in logs would let a thin tail outgrow the whole schedule.
    rates = replace(rates, upper=np.minimum(rates.upper, tfr.upper / groups.widths[:, None]))

    def summaries(schedules: Floats, step: int) -> Floats:
        mean_age = (groups.middles * groups.widths) @ schedules / (groups.widths @ schedules)
        return np.array([mean_age] if women is None else [mean_age, (women[:, step] * schedules).sum(axis=0)])

    drawn = (summaries(schedules, step) for step, schedules in enumerate(rate_paths(by_age, fan, outlook.seed, number)))
    derived = Bands.in_turn([Bands.from_draws(rows[:, 0], rows[:, 1:], outlook.levels) for rows in drawn])
    used = np.where(modelled, model, "constant")
    return {
        "rates": forecast_table(
            with_ages(key, groups.labels), years, rates.map(lambda a: a * per), used, by_age[FLAGS]
        ),
        "tfr": forecast_table(key, years, tfr, model),
        **{
            name: forecast_table(key, years, derived.take(np.array([row])), model)
            for row, name in enumerate(["mean_age", "births"][: len(derived.centre)])
        },
    }
