"""One backtest can compare the totals of `municipal_cohort` and `municipal_pooled`."""

import numpy as np
import pandas as pd
import pytest

import cohortcast
from tests.support.towns import as_frame, simulate

MODELS = ["municipal_cohort", "municipal_pooled"]
YEARS = range(2005, 2021)
TOWNS = as_frame(simulate([9000, 5000, 3000], YEARS, random=np.random.default_rng(0), wander=0.003), YEARS)


@pytest.mark.parametrize("candidates", [MODELS, MODELS[::-1]])
def test_each_model_is_scored_on_its_own_run_against_the_same_totals(candidates):
    cells = cohortcast.backtest(TOWNS, candidates, origins=2017, horizon=3).cells()
    totals = TOWNS[TOWNS.year > 2017].groupby(["place", "year"]).population.sum()
    for model in MODELS:
        own = cells[cells.candidate == model]
        np.testing.assert_allclose(own.actual, totals)
        run = cohortcast.fit(TOWNS, model, to_year=2017, horizon=3)
        np.testing.assert_allclose(own.forecast, run.forecast("places").forecast)


def test_complete_keeps_or_drops_a_place_with_all_its_ages():
    is_emptied = (TOWNS.place == "000") & (TOWNS.age == "85+") & (TOWNS.year == 2012)
    is_before_founding = (TOWNS.place == "002") & (TOWNS.year < 2010)
    towns = TOWNS.assign(population=TOWNS.population.mask(is_emptied, 0))[~is_before_founding]
    cells = cohortcast.backtest(towns, MODELS, origins=2017, horizon=1, complete=True).cells()
    totals = towns[towns.year == 2018].groupby("place").population.sum()[["000", "001"]]
    pd.testing.assert_series_equal(
        cells.groupby("place").actual.mean(), totals, check_names=False, check_index_type=False
    )
