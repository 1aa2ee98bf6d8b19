import numpy as np
import pandas as pd
import pytest
from scipy import signal
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.arima_process import arma2ma

import cohortcast
from tests.support.ages import by_age
from tests.support.client import panel, refused, warning_codes, yearly

CYCLE = [1, -2 * 0.85 * np.cos(2 * np.pi / 28), 0.85**2]
AR = np.convolve(CYCLE, [1, 0.7, 0.25])


def births(years, seed=0):
    return 50_000 + signal.lfilter([1, -0.5], AR, np.random.default_rng(seed).normal(0, 100, years)).cumsum()


def fit(service, values, **fields):
    return service.fit("births_arima", yearly(values, "births", 2020 - len(values)), **fields)


@pytest.mark.parametrize("options", [{}, {"order": [4, 1, 1]}])
def test_known_coefficients_and_the_generation_are_recovered(service, options):
    run = fit(service, births(900), options=options)
    estimates, found = service.table(run, "parameters").iloc[0], service.table(run, "diagnostics").iloc[0]
    assert estimates[["ar1", "ar2", "ar3", "ar4", "ma1"]].tolist() == pytest.approx([*-AR[1:], -0.5], abs=0.12)
    assert (found.sigma, found.generation_length) == (pytest.approx(100, rel=0.05), pytest.approx(28, abs=4))
    assert (
        ("generation_length_assumed" in warning_codes(run))
        == (not options)
        == found.generation_note.startswith("An input")
    )


def test_a_pure_autoregression_matches_statsmodels(service):
    values = births(60)
    run, oracle = (
        fit(service, values, options={"preset": "paper", "order": [2, 1, 0]}),
        AutoReg(np.diff(values), 2, trend="n").fit(),
    )
    forecast, sigma = service.table(run), np.sqrt(oracle.ssr / 55)
    assert forecast.forecast.tolist() == pytest.approx(values[-1] + oracle.forecast(25).cumsum())
    weights = arma2ma(np.convolve([1, *-oracle.params], [1, -1]), [1], 25)
    assert (forecast.upper_95 - forecast.forecast).tolist() == pytest.approx(
        1.959964 * sigma * np.sqrt((weights**2).cumsum())
    )
    assert service.table(run, "parameters").ar1_se[0] == pytest.approx(oracle.bse[0] * np.sqrt(57 / 55))


@pytest.mark.parametrize(
    ("fixed", "reason"), [({"ar1": 0.5, "ar2": 0.1}, "real"), ({"ar1": 0, "ar2": -0.5}, "4.0 years")]
)
def test_no_cycle_gives_no_generation_and_says_why(service, fixed, reason):
    found = service.rows(
        fit(service, births(40), options={"order": [2, 1, 0], "fixed": fixed})["links"]["diagnostics"]
    )[0]
    assert found["generation_length"] is None
    assert reason in found["generation_note"]


def test_short_constant_and_broken_series_in_a_panel(service):
    broken = births(50)
    broken[[10, -1]] = np.nan
    run = service.fit(
        "births_arima", panel({"broken": broken, "flat": [7] * 20, "short": [50, 52, 51]}, "births"), horizon=1
    )
    forecast = service.table(run)
    assert forecast[["model_used", "flags"]].to_numpy().tolist() == [
        ["births_arima", "last_year_missing|gap_interpolated"],
        ["constant", "constant_series"],
        ["constant", "too_short"],
    ]
    assert forecast.forecast[1:].tolist() == [7, 51]
    assert forecast.upper_95[1] == 7 < 51 < forecast.upper_80[2]


def test_age_groups_are_births_times_survival(service):
    values = births(60)
    service.upload("survival", by_age(["0", "1-3"], [2019], survival=np.array([[0.99], [0.98]])))
    options = {"preset": "paper", "order": [0, 1, 0]}
    run = fit(service, values, horizon=5, options=options, inputs={"survival": "survival"})
    sigma, toddlers = service.table(run, "parameters").sigma[0], service.table(run, table="age_groups", age="1-3")
    assert service.table(run, table="age_groups", age="0").forecast[0] == pytest.approx(0.99 * values[-1])
    everyone = np.append(values, [values[-1]] * 5)
    assert toddlers.forecast.tolist() == pytest.approx([0.98 * everyone[56 + h : 59 + h].sum() for h in range(5)])
    # The first two years are born already; then the sums of one, two and three steps of a random walk.
    errors = (toddlers.upper_95 - toddlers.forecast) / (1.959964 * 0.98 * sigma)
    assert errors.tolist() == pytest.approx(np.sqrt([0, 0, 1, 5, 14]))


def test_a_life_tables_person_years_are_spread_over_their_ages(service):
    service.upload("survival", by_age(["0-4"], [2019], Lx=4.98))
    run = fit(service, births(30), inputs={"survival": "survival"})
    assert service.table(run, table="age_groups").forecast[0] == pytest.approx(0.996 * births(30)[-5:].sum())
    assert "short_history" in warning_codes(run)


@pytest.mark.parametrize(
    ("ages", "shares", "named"), [(["0", "1-4"], 99_000, "share of births"), (["0-39", "40-79"], 1, "40-79")]
)
def test_survival_that_cannot_be_used_is_refused(service, ages, shares, named):
    service.upload("survival", by_age(ages, [2019], survival=shares))
    service.upload("births", yearly(births(60), "births"))
    assert (
        named
        in refused(service.try_run("births_arima", "births", inputs={"survival": "survival"}), "input_mismatch")[
            "detail"
        ]
    )


def test_a_part_year_at_the_end_is_flagged(service):
    whole = births(60)
    runs = [fit(service, values) for values in (whole, np.append(whole[:-1], 0.75 * whole[-1]))]
    assert ["last_year_outlier" in warning_codes(run) for run in runs] == [False, True]


def with_survival(series, survival):
    return cohortcast.fit(series, "births_arima", horizon=1, inputs={"survival": survival})


@pytest.mark.parametrize(
    ("column", "figure", "unit"),
    [
        ("survival", 98, "%"),
        ("survival", 980, "per 1,000"),
        ("Lx", 490_000, "per 100,000"),
        ("Lx", 4.9, "person-years"),
    ],
)
def test_survival_is_taken_in_any_stated_scale(column, figure, unit):
    survival = cohortcast.read(by_age(["0-4"], [2019], **{column: figure}), unit=unit)
    run = with_survival(yearly(births(30), "births"), survival)
    assert run.forecast("age_groups").forecast.item() == pytest.approx(0.98 * births(30)[-5:].sum())


def test_plain_shares_under_the_unit_per_cent_are_refused_with_a_remedy_that_works():
    series = yearly(births(30), "births")
    shares = by_age(["0"], [2019], survival=0.98)
    with pytest.raises(cohortcast.Refusal, match="quantity=survival:proportion:1 "):
        with_survival(series, cohortcast.read(shares, unit="%"))
    run = with_survival(series, cohortcast.read(shares, unit="%", quantity="survival:proportion:1"))
    assert run.forecast("age_groups").forecast.item() == pytest.approx(0.98 * births(30)[-1])


def test_a_probability_of_dying_is_not_taken_for_survival():
    with pytest.raises(cohortcast.Refusal, match=r"probabilities \(deaths\)"):
        with_survival(yearly(births(30), "births"), by_age(["0", "1"], [2019], qx=0.004))


def test_births_in_thousands_give_age_groups_in_thousands_and_say_so():
    series = cohortcast.read(yearly(births(30) / 1000, "births"), unit="thousands")
    run = with_survival(series, by_age(["0"], [2019], survival=0.98))
    assert run.forecast("age_groups").forecast.item() == pytest.approx(0.98 * births(30)[-1] / 1000)
    assert run.quantities["age_groups"].kind == "persons"
    assert run.quantities["age_groups"].scale == 1000


def test_a_birth_rate_is_forecast_but_never_turned_into_persons():
    rates = yearly(births(30) / 4000, "birth_rate")
    with pytest.raises(cohortcast.Refusal, match="birth_rate holds rates"):
        with_survival(rates, by_age(["0"], [2019], survival=0.98))
    assert cohortcast.fit(rates, "births_arima").quantities["values"].kind == "rate"


def test_each_place_takes_its_own_survival_and_age_groups():
    north = births(30)
    south = births(30, seed=1) / 2
    survival = pd.concat(
        [
            by_age(["0-1"], [2019], survival=0.9).assign(place="north"),
            by_age(["0", "1-2"], [2018], survival=1.1).assign(place="south"),
        ]
    )
    groups = with_survival(panel({"north": north, "south": south}, "births"), survival).forecast("age_groups")
    assert groups.forecast.tolist() == pytest.approx(
        [0.9 * north[-2:].sum(), 1.1 * south[-1], 1.1 * south[-3:-1].sum()]
    )
