"""Small inputs that break forecasting tools, for every model that takes a plain series."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

import cohortcast
from tests.support.client import panel, refused, warning_codes, yearly

MODELS = ["constant", "drift", "arima", "municipal_ar2", "municipal_pooled"]
every_model = pytest.mark.parametrize("model", MODELS)
NUMBERS = ["lower_95", "lower_80", "forecast", "upper_80", "upper_95"]
STEADY = [1000, 1012, 1019, 1033, 1041, 1055, 1060, 1074, 1081, 1095]


@every_model
@pytest.mark.parametrize("level", [7, 0])
def test_a_constant_series_is_exact_and_flagged(service, model, level):
    forecast = service.table(service.fit(model, yearly([level] * 20)))
    assert (forecast[NUMBERS] == level).all(axis=None)
    assert forecast["flags"].str.contains("constant_series").all()


def test_too_short_names_the_years_needed_and_found(service):
    service.upload("short", yearly([5, 6]))
    problem = refused(service.try_run("arima", "short", options={"order": [1, 1, 1]}), "too_few_years")
    assert "needs 5, and 2 were found" in problem["detail"]


@pytest.mark.parametrize("model", MODELS[1:4])
def test_a_short_key_in_a_panel_falls_back_and_says_so(service, model):
    run = service.fit(model, panel({"long": STEADY, "one": [40], "two": [50, 52]}), horizon=1)
    forecast = service.table(run).set_index("place")
    assert forecast.model_used.to_dict() == {"long": model, "one": "constant", "two": "constant"}
    assert forecast.forecast[["one", "two"]].tolist() == [40, 52]
    assert (forecast.lower_80 < forecast.forecast).all()
    assert {"too_short", "borrowed_variance"} <= warning_codes(run)


@pytest.mark.parametrize(("model", "options"), [("drift", {}), ("arima", {"order": [0, 1, 0], "constant": True})])
def test_a_drift_is_only_an_estimate(service, model, options):
    last = service.table(service.fit(model, yearly([100, 103, 104, 109, 110]), horizon=10, options=options)).iloc[-1]
    assert last.forecast == pytest.approx(135)
    assert (last.upper_95 - last.forecast) / stats.t.ppf(0.975, 3) == pytest.approx(11.33, abs=0.005)


@every_model
def test_a_dying_village_never_goes_negative(service, model):
    run = service.fit(model, yearly([100, 88, 81, 69, 61, 48, 41, 29]), horizon=10)
    for name in run["tables"]["forecast"]:
        assert 0 <= service.table(run, table=name)[NUMBERS].min(axis=None) < 10


def test_a_floor_is_flagged_and_applies_to_counts_alone(service):
    falling = [100, 88, 81, 69, 61, 48, 41, 29]
    assert service.table(service.fit("drift", yearly(falling), horizon=3))["flags"].tolist() == [
        "",
        "",
        "floored_at_zero",
    ]
    assert service.table(service.fit("drift", yearly(falling, "population_growth"))).forecast.min() < 0
    assert warning_codes(service.fit("drift", yearly(falling))) == {"floored_at_zero"}


@pytest.mark.parametrize("model", MODELS[1:4])
def test_a_straight_line_is_flagged_as_an_exact_fit(service, model):
    assert warning_codes(service.fit(model, yearly(range(100, 160, 10)))) == {"exact_fit"}


@every_model
def test_a_place_whose_values_stopped_long_ago_is_left_out(service, model):
    run = service.fit(model, panel({"old": [*STEADY[:7], np.nan, np.nan, np.nan], "z": STEADY}))
    assert service.table(run, "diagnostics", "left_out").reason.tolist() == ["no_recent_values"]


def test_a_gap_does_not_shift_later_years(service):
    run = service.fit("drift", "year,population\n2022,130\n2019,100\n2023,140\n2020,110\n", horizon=2)
    assert service.table(run)[["year", "forecast"]].to_numpy().tolist() == [[2024, 150], [2025, 160]]
    assert "gap" in warning_codes(run)


@every_model
def test_the_horizon_counts_steps(service, model):
    assert service.table(service.fit(model, yearly(STEADY, first_year=1960, step=5), horizon=2)).year.tolist() == [
        2010,
        2015,
    ]


@every_model
def test_a_retired_place_is_listed_and_in_no_sum(service, model):
    places = pd.concat(
        [panel({"old": STEADY}, last_year=2021), panel({"new": [1100, 1110], "z": STEADY}, last_year=2023)]
    )
    run = service.fit(model, places, horizon=1)
    forecast = service.table(run)
    assert forecast.place.tolist() == ["new", "z"]
    assert service.table(run, "diagnostics", "left_out").to_numpy().tolist() == [["old", 2021, "retired"]]
    assert "left_out" in warning_codes(run)
    if model.startswith("municipal"):
        assert service.table(run, table="total").forecast[0] == pytest.approx(forecast.forecast.sum())


@every_model
def test_a_missing_last_value_is_bridged_with_a_wider_interval(service, model):
    run = service.fit(model, panel({"late": [*STEADY, np.nan], "timely": STEADY}), horizon=1)
    late, timely = service.table(run).itertuples()
    assert (late.year, "last_year_missing" in late.flags) == (2020, True)
    assert late.upper_80 - late.lower_80 > timely.upper_80 - timely.lower_80


VALUES = st.lists(st.sampled_from([0, 0, 1, 2, 3, 50, 51, 1e6, np.nan]), min_size=1, max_size=12)
REQUESTS = [(model, {}) for model in MODELS] + [
    ("municipal_ar2", {"fallback": False}),
    ("arima", {"order": [2, 2, 1], "constant": True}),
    ("arima", {"order": [1, 0, 1], "interventions": [{"year": 2018, "kind": "step"}, {"year": 2019, "kind": "pulse"}]}),
    ("arima", {"interventions": [{"year": 2017, "kind": "pulse"}, {"year": 2019, "kind": "step"}]}),
]


@pytest.mark.parametrize(("model", "options"), REQUESTS)
@settings(max_examples=25)
@example(places=[[1, 1, 50], [1, 1, 1, 50]])
@given(places=st.lists(VALUES, min_size=1, max_size=12))
def test_no_place_can_fail_a_panel(model, options, places):
    frame = panel({"steady": STEADY, **{str(number): values for number, values in enumerate(places)}})
    numbers = cohortcast.fit(frame, model, horizon=2, options=options).forecast()[NUMBERS].to_numpy()
    assert np.isfinite(numbers).all()
    assert (np.diff(numbers, prepend=0) >= 0).all()
