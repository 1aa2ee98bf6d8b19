"""Turns one population's fan into bounds and paths of its rates, and of what follows from them.

For the rate f at age x, and n the width of an age group:

    TFR = sum of n f,    mean age = sum of n f (x + n/2) / TFR,    births = sum of f women
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from cohortcast.models.ages.surfaces import AgeRows
from cohortcast.models.fertility.cohorts import LivingCohorts, RunningSums
from cohortcast.models.fertility.log_rates import adding_up
from cohortcast.models.fertility.targets import tfr_of_held_ages
from cohortcast.stats.arrays import Floats
from cohortcast.stats.fan import Fan, Stream
from cohortcast.stats.intervals import Bands

LARGEST_LOG_TFR = 50  # Chosen: keeps the rates of an explosive VAR's draws finite


def tfr_bands(ages: AgeRows, fan: Fan, levels: Sequence[int]) -> Bands:
    """Take the bounds of the fan's last row back from logs, and add the ages that are held."""
    in_logs = fan.bands(levels).take(np.array([len(fan.centre) - 1]))
    return in_logs.map(lambda log_tfr: np.exp(log_tfr) + tfr_of_held_ages(ages))


def rate_bands(ages: AgeRows, fan: Fan, tfr: Bands) -> Bands:
    """Take the bounds of the other rows back from logs, for every age and at the levels of `tfr`."""
    rates = fan.bands(tfr.levels).take(np.arange(len(fan.centre) - 1)).map(np.exp).among(ages.held)
    # Normal errors in logs would let a thin tail outgrow the whole schedule.
    return replace(rates, upper=np.minimum(rates.upper, tfr.upper / ages.age_width[:, np.newaxis]))


def rate_paths(ages: AgeRows, fan: Fan, seed: int, population: int, draws: int) -> Iterator[Floats]:
    """Yield rates per woman as (age, path) for each step, the central path first. Each adds up to its drawn TFR."""
    modelled = ages.modelled
    for paths in fan.centre_and_paths(seed, population, Stream.fertility, draws):
        log_rates = paths[:-1]
        log_tfr = paths[-1].clip(-LARGEST_LOG_TFR, LARGEST_LOG_TFR)
        rates = np.repeat(ages.held[:, np.newaxis], paths.shape[1], axis=1)
        rates[modelled] = np.exp(adding_up(log_rates, log_tfr, ages.age_width[modelled]))
        yield rates


def figures_by_step(
    tables: Collection[str], ages: AgeRows, paths: Iterator[Floats], women: Floats | None, cohorts: LivingCohorts | None
) -> Iterator[dict[str, Floats]]:
    """Yield these tables' figures as (key, path), for each step of the `rate_paths`. Rates are per woman.

    `women` are (age, step, path), or have one path for all.
    """
    groups = ages.groups
    running_sums = None if cohorts is None else RunningSums(cohorts)
    for step, rates in enumerate(paths):
        tfr = groups.widths @ rates
        figures = {"rates": rates, "tfr": tfr, "mean_age": (groups.middles * groups.widths) @ rates / tfr}
        if women is not None:
            figures["births"] = (women[:, step] * rates).sum(axis=0)
        if running_sums is not None:
            figures["cohort_fertility"] = running_sums.advance(rates)
        yield {name: np.atleast_2d(figures[name]) for name in tables}


def drawn_bands(steps: Iterator[dict[str, Floats]], levels: Sequence[int]) -> dict[str, Bands]:
    """Take each table's bounds from the `figures_by_step`."""
    by_table: dict[str, list[Bands]] = {}
    for figures in steps:
        for name, paths in figures.items():
            by_table.setdefault(name, []).append(Bands.from_draws(paths[:, 0], paths[:, 1:], levels))
    return {name: Bands.in_turn(bands) for name, bands in by_table.items()}
