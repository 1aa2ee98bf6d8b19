"""The fertility models against Bozik and Bell (1987), on Heuser's rates, and in backtests."""

import numpy as np
import pytest

from benchmarks import ages
from tests.support.shared import needs_shared, tidy_bytes

pytestmark = needs_shared

WAR = list(range(1942, 1948))
# Their Table 1, ages 14 to 45, for 4, 8 and 12 components.
TABLE_1 = {
    4: "98 128 149 137 117 90 64 68 72 107 152 174 145 130 99 71 44 55 78 91 103 107 109 128 104 105 90 92 87 56 64 67",
    8: "32 33 36 32 45 23 35 27 27 56 57 53 53 39 40 48 31 20 36 44 58 65 60 67 47 50 51 51 46 36 41 23",
    12: "15 30 29 19 9 19 14 16 21 20 35 34 27 35 26 18 24 17 15 34 37 39 35 44 32 34 30 28 31 20 14 2",
}


def heuser(service, model="pca_var", **options):
    options = {"preset": "paper", "ages": [14, 46], "indicator_years": WAR} | options
    return service.fit(model, tidy_bytes("usa_heuser_asfr"), from_year=1921, options=options)


def log_tfr_coefficients(service, **options):
    return service.table(heuser(service, **options), "parameters", "var", where="equation:log_tfr").estimate.tolist()


def test_the_coefficients_of_log_tfr_are_near_the_papers(service):
    assert log_tfr_coefficients(service) == pytest.approx([0.527, 0.205], abs=0.02)


def test_fitted_alone_they_match_an_independent_implementation(service):
    assert log_tfr_coefficients(service, joint=False) == pytest.approx([0.554, 0.229], abs=0.001)
    assert log_tfr_coefficients(service, joint=False, indicator_years=[]) == pytest.approx([0.462, 0.168], abs=0.001)


@pytest.mark.parametrize(("components", "mean", "distance"), [(4, 1.00, 0.20), (8, 0.44, 0.06), (12, 0.27, 0.04)])
def test_table_1(service, components, mean, distance):
    ours = service.table(heuser(service), "diagnostics", "approximation").query(f"components == {components}")[:32]
    printed = np.array(TABLE_1[components].split(), dtype=float) / 100
    assert round(ours.ratio.mean(), 2) == mean
    assert round(np.abs(ours.ratio - printed).mean(), 2) <= distance


@pytest.mark.parametrize("curve", ["gamma", "double_exponential"])
def test_four_components_fit_better_than_either_curve(service, curve):
    components, rival = (
        service.table(run, "diagnostics") for run in (heuser(service), heuser(service, "fertility_curve", curve=curve))
    )
    assert components.rate_rmse[0] < rival.rate_rmse[0]


@pytest.mark.slow
def test_accuracy_and_coverage_on_the_tuning_cases(service):
    scores = ages.score_fertility(service, "pca_var", {})
    assert scores["rate_mae"] <= 6.0
    assert scores["tfr_mae"] <= 0.12
    assert 76 <= scores["rate_80"] <= 90
    assert 92 <= scores["rate_95"] <= 98
    published = ages.score_fertility(service, "pca_var", {"preset": "paper", "joint": False})
    assert (round(published["rate_mae"], 2), round(published["tfr_mae"], 3)) == (6.62, 0.145)


@pytest.mark.slow
def test_the_default_beats_frozen_rates_on_cases_that_it_was_not_tuned_on(service):
    ours = ages.score_fertility(service, "pca_var", {}, ages.LATER_FERTILITY)
    frozen = ages.score_fertility(service, "constant", {}, ages.LATER_FERTILITY)
    assert ours["rate_mae"] < frozen["rate_mae"]
    assert 76 <= ours["rate_80"] <= 90
    assert 92 <= ours["rate_95"] <= 98
