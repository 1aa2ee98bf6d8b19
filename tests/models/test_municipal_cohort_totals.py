"""`municipal_cohort` under a control total, and with each place's total given."""

import numpy as np
import pandas as pd
import pytest

import cohortcast
from tests.support.towns import TOP, as_frame, labels, simulate

YEARS = range(2005, 2036)
PEOPLE = simulate([40_000, 10_000, 3000, 800], YEARS, random=np.random.default_rng(0), wander=0.003)
TRUTH = as_frame(PEOPLE, YEARS)
KNOWN = TRUTH[TRUTH.year <= 2020]
FUTURE = TRUTH[TRUTH.year > 2020]
BOUNDS = ["forecast", "lower_80", "upper_95"]


def fit(frame=KNOWN, horizon=6, **inputs):
    return cohortcast.fit(frame, "municipal_cohort", horizon=horizon, inputs=inputs)


def summed(frame, keys, column="population"):
    return frame.groupby([*keys, "year"])[column].sum()


def messages(run, code):
    return " ".join(warning.message for warning in run.warnings if warning.code == code)


def state_run(width, life_expectancy=None):
    """Project the four places together, from rates with a history."""
    random = np.random.default_rng(1)
    ages, years = np.meshgrid(np.arange(TOP + 1), np.arange(1995, 2021), indexing="ij")
    trend = np.cumsum(random.normal(-0.01, 0.02, years.shape[1]))
    rows = pd.DataFrame({"age": np.repeat(labels(1), years.shape[1]), "year": years.ravel()})
    deaths = rows.assign(rate=(0.00006 * np.exp(0.09 * ages + trend) * random.lognormal(0, 0.02, ages.shape)).ravel())
    options = {"targets": [{"year": 2030, "value": life_expectancy}]} if life_expectancy else {}
    mortality = cohortcast.fit(
        pd.concat([deaths.assign(sex="female"), deaths.assign(sex="male")]), "lee_carter", options=options
    )
    births = pd.DataFrame({"age": range(15, 50), "year": 2020, "rate": 0.055})
    state = summed(as_frame(PEOPLE, YEARS, width).query("year == 2020"), ["sex", "age"]).reset_index()
    return cohortcast.fit(
        state, "cohort_component", horizon=10 // width, inputs={"mortality": mortality, "fertility": births}
    )


@pytest.fixture(scope="module")
def state():
    return state_run(width=1)


@pytest.fixture(scope="module")
def pooled():
    return cohortcast.fit(KNOWN, "municipal_pooled", horizon=6)


@pytest.mark.parametrize("keys", [[], ["sex"], ["age"], ["sex", "age"], ["place", "sex", "age"]])
def test_the_places_sum_to_a_series_at_whatever_detail_it_has(keys):
    run = fit(control_total=summed(FUTURE, keys).reset_index())
    keys = [key for key in keys if key != "place"]
    ours = summed(run.forecast("population"), keys, "forecast")
    np.testing.assert_allclose(ours, summed(FUTURE, keys).loc[ours.index])
    total = run.forecast("total")
    np.testing.assert_allclose(total.upper_95, total.forecast)
    assert run.forecast()["flags"].str.contains("scaled_to_control").all()


def test_single_ages_are_scaled_within_a_controls_wider_groups():
    singles = as_frame(PEOPLE, YEARS, width=1).query("year <= 2020")
    ours = fit(singles, horizon=2, control_total=summed(FUTURE, ["sex", "age"]).reset_index()).forecast("population")
    school = ours[ours.age.isin(map(str, range(5, 10)))]
    np.testing.assert_allclose(summed(school, [], "forecast"), summed(FUTURE[FUTURE.age == "5-9"], [])[:2])


def test_a_control_in_thousands_is_converted():
    control = cohortcast.read((summed(FUTURE, ["sex", "age"]) / 1000).reset_index(), unit="thousands")
    run = fit(cohortcast.read(KNOWN, unit="persons"), control_total=control)
    np.testing.assert_allclose(run.forecast("total").forecast, summed(FUTURE, [])[:6])
    assert "thousands" in messages(run, "input_aligned")


def test_each_path_sums_to_the_same_path_of_the_states_run(state):
    run = fit(control_total=state)
    ours = run.paths("population", paths=20, age="85+", year=2026).groupby(["sex", "path"]).value.sum()
    theirs = state.paths("population", paths=20, age="85+", year=2026).set_index(["sex", "path"]).value
    np.testing.assert_allclose(ours, theirs.loc[ours.index])
    np.testing.assert_allclose(run.forecast("total")[BOUNDS], state.forecast("total", horizon=6)[BOUNDS])
    np.testing.assert_allclose(run.forecast("total", horizon=12).forecast, state.forecast("total", horizon=12).forecast)


def test_the_states_variant_carries_down_to_each_town(state):
    old = {"indicator": "ages_65_and_over", "year": 2026}
    longer_lives = fit(control_total=state_run(1, life_expectancy=88)).forecast("indicators", **old)
    assert (longer_lives.forecast > 1.02 * fit(control_total=state).forecast("indicators", **old).forecast).all()


def test_a_state_in_five_year_steps_controls_yearly_places():
    state = state_run(width=5)
    run = fit(horizon=7, control_total=state)
    totals = run.forecast("total").set_index("year").forecast
    assert totals[2025] == pytest.approx(state.forecast("total").forecast[0])
    assert totals.pct_change().abs().max() < 0.01
    assert "lacks some years" in messages(run, "input_aligned")
    pd.testing.assert_frame_equal(run.forecast("total", horizon=2), run.forecast("total")[:2], check_exact=True)


def test_each_town_has_one_total_with_municipal_pooled(pooled):
    run = fit(place_totals=pooled)
    np.testing.assert_allclose(run.forecast()[BOUNDS], pooled.forecast()[BOUNDS])
    np.testing.assert_allclose(summed(run.forecast("population"), ["place"], "forecast"), pooled.forecast().forecast)
    np.testing.assert_allclose(run.paths(paths=3).value, pooled.paths(paths=3).value)
    np.testing.assert_allclose(run.forecast(horizon=9).forecast, pooled.forecast(horizon=9).forecast)


@pytest.mark.parametrize("given_to", ["the totals", "the ages", "both"])
def test_a_boundary_change_that_only_one_run_has_is_warned_of(given_to):
    split = {"boundary_changes": pd.DataFrame({"from_place": ["001"], "to_place": "new", "year": 2023, "share": 0.3})}
    totals = cohortcast.fit(KNOWN, "municipal_pooled", horizon=6, inputs={} if given_to == "the ages" else split)
    if given_to == "the ages":
        split["boundary_changes"]["to_place"] = "000"
    run = fit(place_totals=totals, **({} if given_to == "the totals" else split))
    assert ("first in 2023" in messages(run, "population_differs")) == (given_to != "both")


def test_a_control_of_a_larger_area_is_warned_of_even_if_it_skips_years():
    control = summed(FUTURE[FUTURE.year % 5 == 0], []).reset_index()
    assert not messages(fit(control_total=control), "control_total_differs")
    assert "one area" in messages(fit(KNOWN[KNOWN.place != "002"], control_total=control), "control_total_differs")


def test_totals_from_a_series_are_met_and_called_certain():
    run = fit(place_totals=summed(FUTURE, ["place"]).reset_index())
    places = run.forecast().set_index(["place", "year"])
    np.testing.assert_allclose(places.lower_95, summed(FUTURE, ["place"]).loc[places.index])
    assert "certain" in messages(run, "population_certain")


def test_both_margins_hold_together_centrally_and_in_the_paths():
    run = fit(
        control_total=summed(FUTURE, ["sex", "age"]).reset_index(), place_totals=summed(FUTURE, ["place"]).reset_index()
    )
    assert not messages(run, "control_total_differs")
    central = run.forecast("population")
    drawn = run.paths("population", paths=1)
    for keys in (["place"], ["sex", "age"]):
        ours = summed(central, keys, "forecast")
        np.testing.assert_allclose(ours, summed(FUTURE, keys).loc[ours.index])
        np.testing.assert_allclose(summed(drawn, keys, "value"), ours, rtol=1e-4)


def test_place_totals_that_disagree_with_the_control_give_way_with_a_warning(pooled):
    run = fit(control_total=(1.01 * summed(FUTURE, [])).reset_index(), place_totals=pooled)
    np.testing.assert_allclose(run.forecast("total").forecast, 1.01 * summed(FUTURE, [])[:6])
    assert "was scaled to it" in messages(run, "control_total_differs")


@pytest.mark.parametrize(
    ("role", "given", "cause"),
    [
        ("control_total", summed(FUTURE.query("year < 2024"), []), "no figure above 0 in 2026"),
        ("control_total", 10 * summed(FUTURE, []), "the places sum to"),
        ("control_total", summed(FUTURE[FUTURE.age != "0-4"], ["age"]), "begin at 0"),
        ("place_totals", summed(FUTURE.query("year < 2024"), ["place"]), "in 2024"),
        ("place_totals", summed(FUTURE.query("place != '002'"), ["place"]), "002"),
        ("place_totals", summed(FUTURE, ["place"]) / 1000, "it sums to"),
    ],
)
def test_totals_that_do_not_fit_are_refused(role, given, cause):
    with pytest.raises(cohortcast.Refusal, match=cause):
        fit(**{role: given.reset_index()})


def test_a_longer_horizon_than_a_series_reaches_is_refused():
    run = fit(control_total=summed(FUTURE.query("year < 2028"), []).reset_index())
    with pytest.raises(cohortcast.Refusal, match="ends before 2029"):
        run.forecast(horizon=9)
