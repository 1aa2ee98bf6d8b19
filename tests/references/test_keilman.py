"""`household_positions` on the Dutch registers, against Keilman (2016) and an independent implementation."""

import numpy as np
import pytest

from benchmarks import households
from tests.support.shared import needs_shared, paper_values, tidy

pytestmark = needs_shared

NUMBERS = {"couple": "2", "married": "3", "alone_or_institution": "4", "alone": "5", "lone_parent": "6"}
METHODS = {
    "brass": {"preset": "paper"},
    "lee_carter": {"preset": "paper", "method": "lee_carter"},
    "blend": {"coherent": False},
}


def fractions(service, method):
    return service.table(households.run_positions(service, METHODS[method]), "parameters").itertuples()


def test_table_1(service):
    values = paper_values("keilman_2016")
    for row in fractions(service, "lee_carter"):
        number = NUMBERS[row.fraction]
        exact = values["lee_carter"][row.sex][number]
        assert (row.drift, row.rho) == (
            pytest.approx(exact["drift"], abs=1e-6),
            pytest.approx(exact["ar1_ml_rho"], abs=0.001),
        )
        if number != "6":
            assert row.drift == pytest.approx(values["published"]["table1_rwd_drift"][row.sex][number], rel=0.25)
            assert row.rho == pytest.approx(values["published"]["table1_rho"][row.sex][number], abs=0.001)


def test_table_2(service):
    values = paper_values("keilman_2016")
    for row in fractions(service, "brass"):
        number = NUMBERS[row.fraction]
        assert [row.a, row.b, row.sigma] == pytest.approx(
            [values["brass"][number][name] for name in ("a", "b", "sigma")], abs=1e-6
        )
        if number != "6":
            assert row.a == pytest.approx(values["published"]["table2_a"][number], abs=0.007)
            assert row.b == pytest.approx(values["published"]["table2_b"][number], abs=0.004)


@pytest.mark.parametrize("method", METHODS)
def test_womens_shares_in_2025(service, method):
    values = paper_values("keilman_2016")
    shares = service.table(households.run_positions(service, METHODS[method]), sex="female", year=2025)
    ours = shares.pivot(index="age", columns="position", values="forecast").loc[values["ages"], values["positions"]]
    np.testing.assert_allclose(ours, values["female_shares_2025_by_age_and_position"][method], atol=1e-6)


def test_the_default_keeps_its_scores_on_the_years_that_it_was_tuned_on(service):
    scores = households.score_positions(service, {})
    expected = paper_values("keilman_2016")["backtest"]["fit_1996_2010_horizon_15"]["blend_coherent"]
    assert [scores["mae"], scores["gap"] / 1000] == pytest.approx(
        [expected["mae_pp"], expected["couple_gap_last_year_thousands"]], abs=0.005
    )
    assert scores["coverage_80"] >= 76
    assert scores["coverage_95"] >= 90


def test_next_years_households_are_near_the_official_total(service):
    total = service.table(households.run_positions(service, {}, horizon=1), table="total").forecast[0]
    assert total == pytest.approx(tidy("nl_private_households_total").set_index("year").households[2011], rel=0.005)
