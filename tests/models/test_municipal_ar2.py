import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.ar_model import AutoReg

from tests.support.client import panel, refused, yearly


def simulate(places, years, common=0.0, seed=0):
    """The paper's model, with natural increase of 0.5% and migration that persists by 0.5."""
    random = np.random.default_rng(seed)
    shocks = common * random.normal(size=years) + (1 - common**2) ** 0.5 * random.normal(size=(places, years))
    people = np.full((places, years), 10_000.0)
    for year in range(2, years):
        people[:, year] = 1.505 * people[:, year - 1] - 0.5025 * people[:, year - 2] + 20 * shocks[:, year]
    return people


def as_panel(people, **labels):
    return panel({f"{n:04}": row for n, row in enumerate(people)}, **labels)


def test_estimates_and_classic_bounds_match_statsmodels(service):
    people = simulate(1, 20)[0]
    run = service.fit("municipal_ar2", yearly(people), options={"preset": "paper"})
    oracle, correction = AutoReg(people, 2, trend="n").fit(), np.sqrt(18 / 16)  # its variance divides by n
    estimates, forecast = service.table(run, "parameters").iloc[0], service.table(run)
    assert [estimates.phi1, estimates.phi2] == pytest.approx(oracle.params)
    assert [estimates.phi1_se, estimates.phi2_se] == pytest.approx(oracle.bse * correction)
    prediction = oracle.get_prediction(20, 22)
    assert forecast.forecast.tolist() == pytest.approx(prediction.predicted_mean)
    assert (forecast.upper_95 - forecast.forecast).tolist() == pytest.approx(1.959964 * prediction.se_mean * correction)


def test_default_intervals_hold_better_than_classic_ones(service):
    people = simulate(2000, 18)

    def coverage(intervals):
        last = service.table(service.fit("municipal_ar2", as_panel(people[:, :15]), options=intervals), year=2022)
        return (last.lower_80.le(people[:, -1]) & last.upper_80.ge(people[:, -1])).mean()

    assert coverage({"intervals": "classic"}) < 0.7 < 0.74 < coverage({}) < 0.84


def test_the_papers_troubles_are_flagged_and_fall_back(service):
    steady = simulate(1, 15)[0].round()
    year = np.arange(15)
    places = {
        "annexed": steady + 3000 * (year >= 12),
        "crew": steady + 3000 * (year == 9),
        "emptied": steady * (year < 10),
        "incorporated": steady * (year >= 13),
        "steady": steady,
        "zero_error": steady * (year != 5),
    }
    run = service.fit("municipal_ar2", panel(places), horizon=1)
    forecast = service.table(run).set_index("place")
    assert forecast[["model_used", "flags"]].apply(tuple, axis=1).to_dict() == {
        "annexed": ("constant", "high_variance|level_shift"),
        "crew": ("constant", "high_variance|one_time_event"),
        "emptied": ("constant", "zero_population"),
        "incorporated": ("constant", "zeros_ignored|too_short|new_place"),
        "steady": ("municipal_ar2", ""),
        "zero_error": ("municipal_ar2", "gap|zeros_ignored"),
    }
    assert (forecast.forecast["annexed"], forecast.upper_95["emptied"]) == (steady[-1] + 3000, 0)
    assert forecast.forecast["zero_error"] == pytest.approx(forecast.forecast["steady"], rel=1e-3)
    jumps = service.table(run, "diagnostics", "jumps")[["place", "year", "kind"]].to_numpy().tolist()
    assert jumps == [["annexed", 2017, "level_shift"], ["crew", 2014, "one_time_event"]]

    unguarded = service.table(service.run("municipal_ar2", "data", options={"fallback": False})).iloc[0]
    assert (unguarded.model_used, unguarded["flags"]) == ("municipal_ar2", "high_variance|level_shift")


def test_an_explosive_fit_overflows_to_null_with_a_flag(service):
    run = service.fit("municipal_ar2", yearly([10, 10, 10, 11, 9000]), horizon=200, options={"fallback": False})
    last = service.rows(run["links"]["forecast"])[-1]
    assert last["forecast"] is None
    assert "overflow" in last["flags"]


def test_parents_and_the_total_add_up(service):
    places = as_panel(simulate(6, 15))
    run = service.fit("municipal_ar2", places.assign(parent=places.place.map({"0000": "A", "0001": "A", "0002": "B"})))
    forecast, parents, total = (service.table(run, table=name) for name in ("places", "parents", "total"))
    sums = forecast.groupby(["parent", "year"], dropna=False).forecast.sum()
    assert parents.forecast.tolist() == pytest.approx(sums.tolist(), rel=1e-14)
    assert total.forecast.tolist() == pytest.approx(forecast.groupby("year").forecast.sum().tolist(), rel=1e-14)
    alone, as_parent = forecast[forecast.parent == "B"], parents[parents.parent == "B"]
    assert (as_parent.upper_80 - as_parent.lower_80).tolist() == pytest.approx(
        (alone.upper_80 - alone.lower_80).tolist(), rel=0.1
    )


@pytest.mark.parametrize("common", [0.0, 0.6, 1.0])
def test_a_sums_interval_follows_the_correlation_of_its_places(service, common):
    run = service.fit("municipal_ar2", as_panel(simulate(25, 60, common)), horizon=1)
    places, total = service.table(run), service.table(run, table="total").iloc[0]
    share = (total.upper_80 - total.lower_80) / (places.upper_80 - places.lower_80).sum()
    assert share == pytest.approx(np.sqrt(common**2 + (1 - common**2) / 25), rel=0.25)


def test_a_transfer_between_places_cancels_in_their_sum(service):
    people = simulate(2, 15) + np.outer([3000, -3000], np.arange(15) >= 10)
    run = service.fit("municipal_ar2", as_panel(people), horizon=1)
    places, total = service.table(run), service.table(run, table="total").iloc[0]
    direct = service.table(service.fit("constant", yearly(people.sum(axis=0)), horizon=1)).iloc[0]
    assert total.upper_80 - total.lower_80 == pytest.approx(direct.upper_80 - direct.lower_80, rel=0.1)
    assert total.upper_80 - total.lower_80 < (places.upper_80 - places.lower_80).min()


def test_rows_by_a_key_of_the_users_own_are_not_summed_unasked(service):
    service.upload("origins", pd.concat([as_panel(simulate(2, 8)).assign(origin=each) for each in ("home", "any")]))
    assert '"where": {"origin"' in refused(service.try_run("municipal_ar2", "origins"), "too_many_keys")["detail"]
    assert len(service.table(service.run("municipal_ar2", "origins", where={"origin": ["any"]}))) == 6
