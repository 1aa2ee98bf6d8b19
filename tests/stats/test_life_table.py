import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cohortcast.stats.life_table import LifeTables
from tests.support.ages import death_rates

ABRIDGED = np.array([0, 1, *range(5, 90, 5)])


@pytest.mark.parametrize("starts", [np.arange(20, 100), np.arange(20, 100, 5)])
def test_a_constant_rate_gives_its_inverse_at_every_age(starts):
    assert LifeTables(starts).expectancy(np.full(len(starts), 0.05)) == pytest.approx(20)


@pytest.mark.parametrize("starts", [ABRIDGED, np.arange(0, 90, 5), np.array([0, 1, 5, *range(10, 91, 10)])])
def test_an_abridged_table_agrees_with_the_complete_one(starts):
    complete = LifeTables(np.arange(111)).columns(death_rates(range(111), 1)[:, 0])
    rates = np.add.reduceat(complete["dx"], starts) / np.add.reduceat(complete["Lx"], starts)
    assert LifeTables(starts).expectancy(rates) == pytest.approx(complete["ex"][starts], abs=0.05)


def test_very_high_rates_keep_chances_within_bounds():
    table = LifeTables(np.array([80, 85, 90])).columns(np.array([0.6, 0.7, 0.83]))
    assert 0.9 < table["qx"][0] < table["qx"][1] < table["qx"][2] == 1
    assert table["ex"][2] == pytest.approx(1 / 0.83)


@given(
    st.lists(st.floats(0, 50), min_size=18, max_size=18),
    st.floats(1e-6, 50),
    st.sampled_from([ABRIDGED, np.arange(19)]),
)
def test_any_rates_give_a_consistent_table(closed, open_rate, starts):
    rates = np.array([*closed, open_rate])
    table = LifeTables(starts, "male").columns(rates)
    assert ((table["qx"] >= 0) & (table["qx"] <= 1) & (table["ex"] > 0) & np.isfinite(table["ex"])).all()
    assert (np.diff(table["lx"]) <= 0).all()
    assert table["dx"].sum() == pytest.approx(1)
    assert table["dx"] == pytest.approx(rates * table["Lx"])
    assert table["Tx"] == pytest.approx(np.cumsum(table["Lx"][::-1])[::-1])


def test_rates_come_back_from_their_chances_of_dying():
    life, rates = LifeTables(ABRIDGED, "female"), death_rates(ABRIDGED + 2, 3)
    np.testing.assert_allclose(life.rates_from(life.dying(rates).probability), rates[:-1], rtol=1e-12)
