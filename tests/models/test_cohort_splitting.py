"""Rates in coarser ages than the population's, against the single ages that they were made from."""

import numpy as np
import pandas as pd
import pytest

import cohortcast
from cohortcast.core.ages import AgeGroups
from cohortcast.models.cohort.splitting import split_fertility, split_mortality
from cohortcast.stats.life_table import LifeTables
from tests.support.ages import ABRIDGED, by_age, death_rates, fertility, grouped, mortality

AGES = np.arange(101)
TRUE_RATES = death_rates(AGES, steps=3)
FIVE_YEARS = ["0-4", *ABRIDGED[2:]]
TEN_YEARS = ["0", "1-4", *(f"{start}-{start + 9}" for start in range(5, 85, 10)), "85+"]


def pooled(rates, starts):
    columns = LifeTables(AGES, "female").columns(rates)
    return np.add.reduceat(columns["dx"], starts) / np.add.reduceat(columns["Lx"], starts)


@pytest.mark.parametrize("labels", [ABRIDGED, FIVE_YEARS, TEN_YEARS])
def test_split_death_rates_keep_each_groups_rate_and_come_near_the_true_ones(labels):
    groups = AgeGroups.of(labels)
    coarse = pooled(TRUE_RATES, groups.starts)
    split = split_mortality(coarse, groups, 100, "female")
    np.testing.assert_allclose(pooled(split, groups.starts), coarse, rtol=1e-6)
    np.testing.assert_allclose(split[30:], TRUE_RATES[30:], rtol=0.05)
    assert (split[0] > 3 * split[1]).all()
    if labels[0] == "0":
        np.testing.assert_allclose(split[0], TRUE_RATES[0])


def test_groups_with_no_deaths_give_no_negative_or_missing_rates():
    groups = AgeGroups.of(ABRIDGED)
    random = np.random.default_rng(0)
    coarse = pooled(TRUE_RATES, groups.starts)[:, :1] * random.lognormal(0, 1, (len(groups), 200))
    coarse[:-1] *= random.random((len(groups) - 1, 200)) > 0.3
    split = split_mortality(coarse, groups, 100, "female")
    assert (split >= 0).all()
    assert (split[groups.starts][coarse == 0] == 0).all()


def test_split_fertility_keeps_each_groups_rate_and_comes_near_the_true_curve():
    true = 0.13 * np.exp(-0.5 * ((np.arange(15, 50) + 0.5 - 30) / 5.5) ** 2)
    coarse = true.reshape(-1, 5).mean(axis=1)
    split = split_fertility(coarse[:, np.newaxis], AgeGroups.of(ABRIDGED[4:11]))[:, 0]
    np.testing.assert_allclose(split.reshape(-1, 5).mean(axis=1), coarse)
    assert np.abs(split - true).max() < np.abs(coarse.repeat(5) - true).max() / 3


@pytest.mark.parametrize("as_runs", [False, True])
def test_a_projection_from_grouped_rates_is_near_that_from_single_ages(as_runs):
    people = by_age([*AGES[:90], "90+"], [2020], population=1000 * np.exp(-((AGES[:91, None] / 80) ** 6)))
    deaths = mortality(exposure=1_000_000).replace({"age": {"90": "90+"}})
    closed = deaths[deaths.age != "90+"]
    in_groups = grouped(closed, ["deaths", "exposure"], how="sum")
    inputs = {
        "fine": {"mortality": deaths, "fertility": fertility()},
        "coarse": {
            "mortality": pd.concat([in_groups, deaths[deaths.age == "90+"]]),
            "fertility": grouped(fertility(), "rate"),
        },
    }
    runs = {}
    for name, given in inputs.items():
        if as_runs:
            models = {"mortality": "lee_carter", "fertility": "pca_var"}
            given = {role: cohortcast.fit(frame, models[role]) for role, frame in given.items()}
        runs[name] = cohortcast.fit(people, "cohort_component", horizon=10, inputs=given, options={"paths": 20})

    totals = {name: run.forecast("total").forecast.iloc[-1] for name, run in runs.items()}
    assert totals["coarse"] == pytest.approx(totals["fine"], rel=0.002)
    assert [warning.code for warning in runs["coarse"].warnings].count("ages_split") == 2
    assert "ages_split" not in [warning.code for warning in runs["fine"].warnings]
