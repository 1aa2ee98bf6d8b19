"""Histories that are short, or end in a crisis: the forecast stays plausible, and the answer says what is in doubt."""

import json

import numpy as np
import pytest

import cohortcast
from cohortcast.core.errors import Invalid
from tests.models.test_age_period_cohort import exact
from tests.models.test_fertility_model import AGES, schedule
from tests.models.test_mortality_model import YEARS, codes, deaths, fit, rates_of, under_70
from tests.support.ages import by_age
from tests.support.cohort_family import AGES as OLD_AGES


def with_excess(frame, log_excess_by_year):
    return frame.assign(deaths=frame.deaths * np.exp(frame.year.map(log_excess_by_year).fillna(0)))


def message(run, code):
    return next(warning.message for warning in run.warnings if warning.code == code)


def pulses(run):
    return [each["year"] for each in run.options["interventions"] if each["kind"] == "pulse"]


def births(tfr, years):
    return by_age(AGES, years, rate=schedule(1.0)[:, :1] * tfr)


def test_the_return_from_a_crisis_is_no_trend_in_three_years():
    run = fit(with_excess(under_70(deaths(years=YEARS[-3:])), {2017: 0.18, 2018: 0.07}))
    np.testing.assert_allclose(run.parameters("by_age").first_decline, 0.018, atol=0.008)
    assert (run.parameters("by_age").trend_se > 0.015).all()
    assert {"too_short_to_search", "last_years_off_trend"} <= codes(run)
    assert "Add earlier years" in message(run, "last_years_off_trend")


def test_three_years_that_end_in_a_crisis_allow_for_its_passing():
    calm = under_70(deaths(years=YEARS[-4:]))
    forecast = fit(with_excess(calm[calm.year < 2019], {2018: 0.15})).forecast("rates")
    truth = calm[calm.year == 2019].eval("deaths / exposure").to_numpy()
    assert (forecast.lower_95 < truth).all()


@pytest.mark.parametrize(("decline", "first_declines"), [(0.15, (0.05, 0.09)), (-0.05, (-0.005, -0.005))])
def test_a_first_decline_that_cannot_last_is_capped_with_a_warning(decline, first_declines):
    run = fit(under_70(deaths(decline, factor=0.01, exposure=1e10)), interventions=[], transform="log")
    first = run.parameters("by_age").first_decline
    assert (first.min(), first.max()) == pytest.approx(first_declines)
    assert "decline_capped" in codes(run)


def test_a_steady_history_raises_no_doubt():
    assert not codes(fit(deaths())) & {"decline_capped", "last_years_off_trend", "too_short_to_search"}


def test_last_years_far_off_the_trend_come_with_the_interventions_that_mend_them():
    calm = under_70(deaths())
    frame = with_excess(calm, {2018: 0.1, 2019: 0.15})
    advice = message(fit(frame, interventions=[]), "last_years_off_trend")
    mended = fit(frame, interventions=json.loads(advice[advice.index("[") : -1]))
    assert pulses(mended) == [2018, 2019]
    assert "last_years_off_trend" not in codes(mended)
    np.testing.assert_allclose(rates_of(mended, 30)[:, -1], rates_of(fit(calm), 30)[:, -1], rtol=0.01)


def test_a_crisis_at_the_end_of_a_short_series_is_found():
    winters = {2012: 0.02, 2013: -0.02, 2015: 0.02, 2017: -0.02}
    frame = with_excess(deaths(years=YEARS[-8:]), winters | {2018: 0.13, 2019: 0.22})
    assert pulses(fit(frame)) == [2018, 2019]


@pytest.mark.parametrize(("excess", "found"), [(0.2, [2019]), (0.0, [])])
def test_a_crisis_after_a_missing_year_is_found(excess, found):
    assert pulses(fit(with_excess(deaths(), {2019: excess}).query("year != 2018"))) == found


@pytest.mark.parametrize(("years", "is_too_short"), [(5, True), (6, False)])
def test_any_model_says_when_auto_had_too_few_years(years, is_too_short):
    run = cohortcast.fit(deaths(years=YEARS[-years:]), "drift", value="deaths", options={"interventions": "auto"})
    assert ("too_short_to_search" in codes(run)) == is_too_short


def test_five_jagged_years_of_fertility_give_no_slope():
    run = cohortcast.fit(births(np.array([2.0, 2.0, 2.0, 1.5, 2.1]), YEARS[-5:]), "fertility", horizon=10)
    tfr = run.forecast("tfr")
    np.testing.assert_allclose(tfr.forecast, 1.92, atol=0.05)
    assert tfr.upper_80[0] > 2.1
    assert {"short_history", "too_short_to_search"} <= codes(run)


def test_baselines_with_no_complete_cohort_are_refused_with_advice_that_works():
    years = np.arange(1970, 2011)
    frame = births(np.full(len(years), 2.0), years)
    request = {"origins": [1995], "horizon": 15, "table": "cohort_fertility"}
    with pytest.raises(Invalid, match="Name only fertility"):
        cohortcast.backtest(frame, **request)
    assert cohortcast.backtest(frame, ["fertility"], **request).scores().mae[0] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("decline", [0.01, 0.1])
@pytest.mark.parametrize("model", ["lee_carter", "age_period_cohort"])
def test_a_central_life_expectancy_past_120_is_warned_of(model, decline):
    time = np.arange(20) + np.random.default_rng(0).normal(0, 0.1, 20)
    frame = exact(0.1 * OLD_AGES[:, None] - 9.5 - decline * (time - 19))
    run = cohortcast.fit(frame, model, horizon=40)
    assert ("forecast_beyond_lifespan" in codes(run)) == (decline == 0.1)
    for table in ("life_expectancy", "cohort_life_expectancy"):
        rows = run.forecast(table)
        is_impossible = rows.age.str.rstrip("+").astype(int) + rows.forecast > 120
        is_flagged = rows["flags"].str.contains("forecast_beyond_lifespan")
        assert (is_flagged == (is_impossible & (model == "age_period_cohort"))).all()
