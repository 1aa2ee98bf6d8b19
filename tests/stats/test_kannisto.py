"""Kannisto's curve, against a general optimiser and against known curves."""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from cohortcast.stats.kannisto import Kannisto, split_open_group
from cohortcast.stats.life_table import LifeTables

TRUE = Kannisto(level=-2.8, slope=0.125)


@pytest.mark.parametrize("people", [200, 100_000])
def test_the_fit_is_that_of_a_general_optimiser(people):
    ages = np.arange(80, 100) + 0.5
    exposure = people * np.exp(-0.01 * (ages - 80) ** 2)
    deaths = np.random.default_rng(0).poisson(exposure * TRUE.rates(ages))

    def minus_log_likelihood(line):
        return -stats.poisson.logpmf(deaths, exposure * special.expit(line[0] + line[1] * (ages - 80))).sum()

    best = optimize.minimize(minus_log_likelihood, [-2, 0.1], method="Nelder-Mead", options={"xatol": 1e-9})
    curve = Kannisto.fit(ages, deaths, exposure)
    assert [curve.level, curve.slope] == pytest.approx(best.x, abs=1e-6)


def test_an_open_groups_rate_is_one_over_the_integral_of_survival():
    def surviving(age):
        odds = np.exp(TRUE.level + TRUE.slope * (np.array([90, age]) - 80))
        return ((1 + odds[0]) / (1 + odds[1])) ** (1 / TRUE.slope)

    assert 1 / TRUE.open_rate(90) == pytest.approx(integrate.quad(surviving, 90, 150)[0], rel=0.01)


def test_splitting_an_open_group_recovers_the_curve_behind_it():
    starts = np.arange(85, 101)
    split = split_open_group(TRUE.rates(np.array([84.5])), 84.5, np.array([TRUE.open_rate(85)]), starts)
    np.testing.assert_allclose(split[:, 0], [*TRUE.rates(starts[:-1] + 0.5), TRUE.open_rate(100)], rtol=1e-9)


@pytest.mark.parametrize("width", [1, 5])
def test_splitting_keeps_life_expectancy_at_any_rate(width):
    starts = np.arange(85, 101, width)
    open_rates = np.array([0.001, 0.05, 0.2, 0.6, 0.89, 1.5])
    split = split_open_group(np.full(len(open_rates), 0.08), 85 - width / 2, open_rates, starts)
    np.testing.assert_allclose(LifeTables(starts).expectancy(split)[0], 1 / open_rates, rtol=1e-9)
