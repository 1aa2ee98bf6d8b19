"""The model `mortality`, on rates with a known course."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import cohortcast
from cohortcast.core.errors import Invalid
from tests.support.ages import ABRIDGED, by_age, matrix

STARTS = np.array([0, 1, *range(5, 90, 5)])
YEARS = np.arange(1990, 2020)


def true_rates(ages, years, decline):
    ages = np.asarray(ages)[:, np.newaxis]
    in_2019 = 0.004 * np.exp(-1.5 * ages) + 0.0002 + special.expit(-3 + 0.11 * (ages + 0.5 - 80))
    return in_2019 * np.exp(-decline * (years - 2019))


def deaths(decline=0.018, factor=1.0, years=YEARS, exposure=1e7):
    """Abridged deaths with no chance in them. The open group is as deadly as age 91."""
    rates = factor * true_rates([*STARTS[:2], *(STARTS[2:-1] + 2), 91], years, decline)
    return by_age(ABRIDGED, years, deaths=rates * exposure, exposure=exposure)


def under_70(frame):
    """Leave out old age, whose open group has a slower decline of its own."""
    return frame[frame.age.isin(ABRIDGED[:15])]


def both_sexes(female, male):
    return pd.concat([female.assign(sex="female"), male.assign(sex="male")])


def fit(frame, horizon=1, **options):
    return cohortcast.fit(frame, "mortality", horizon=horizon, options=options)


def rates_of(run, horizon=1, **filters):
    return matrix(run.forecast(table="rates", horizon=horizon, **filters))


def codes(run):
    return {warning.code for warning in run.warnings}


@pytest.mark.parametrize("step", [1, 5])
def test_a_steady_decline_at_the_long_term_rate_goes_on(step):
    years = np.arange(1979, 2080, step)
    whole = under_70(deaths(-np.log(1 - 0.018), years=years))
    forecast = rates_of(fit(whole[whole.year <= 2019]), horizon=60 // step)
    np.testing.assert_allclose(forecast, matrix(whole[whole.year > 2019], "deaths") / 1e7, rtol=1e-6)


@pytest.mark.parametrize("long_term_decline", [-0.005, 0.0, 0.01, 0.04])
def test_the_recent_decline_fades_into_the_one_that_is_set(long_term_decline):
    run = fit(under_70(deaths(decline=0.025)), long_term_decline=long_term_decline)
    rates = rates_of(run, horizon=50)
    yearly_fall = 1 - rates[:, 1:] / rates[:, :-1]
    np.testing.assert_allclose(yearly_fall[:, 39:], long_term_decline, atol=1e-12)
    np.testing.assert_allclose(yearly_fall[:, 0], max(0.025, (0.025 + long_term_decline) / 2), atol=0.001)
    assert "long_term_decline_assumed" not in codes(run)


def test_the_default_decline_is_stored_and_called_an_assumption():
    run = fit(deaths())
    assert run.options["long_term_decline"] == 0.018
    assert "long_term_decline_assumed" in codes(run)


def test_rates_that_have_been_rising_end_below_todays():
    frame = deaths(decline=-0.04)
    assert (rates_of(fit(frame), horizon=50)[:, -1] < frame.query("year == 2019").deaths / 1e7).all()


def test_men_who_are_catching_up_never_pass_women_and_the_total_stays_between():
    female = deaths(decline=0.0)
    male = deaths(decline=0.05, factor=1.1)
    total = female.assign(sex="total", deaths=female.deaths + male.deaths, exposure=2e7)
    frame = pd.concat([both_sexes(female, male), total])
    run = cohortcast.fit(frame, "mortality", horizon=1, where={"sex": ["female", "male", "total"]})
    women, everyone, men = (rates_of(run, horizon=60, sex=sex) for sex in ("female", "total", "male"))
    assert (women < everyone).all()
    assert (everyone < men).all()


def test_the_sexes_paths_move_together():
    paths = fit(both_sexes(deaths(), deaths(factor=1.5)), horizon=10).paths(
        table="rates", paths=500, age="70-74", year=2029
    )
    by_sex = np.log(paths.pivot(index="path", columns="sex", values="value"))
    assert by_sex.female.corr(by_sex.male) == pytest.approx(0.8, abs=0.07)


@pytest.mark.parametrize("pandemic", [(2018, 2019), (2015, 2016)])
def test_a_pandemic_is_found_and_leaves_the_long_run_alone(pandemic):
    calm = under_70(deaths())
    run = fit(calm.assign(deaths=calm.deaths * np.where(calm.year.isin(pandemic), 1.2, 1)))
    assert [(each["year"], each["kind"]) for each in run.options["interventions"]] == [(y, "pulse") for y in pandemic]
    np.testing.assert_allclose(rates_of(run, 20)[:, -1], rates_of(fit(calm), 20)[:, -1], rtol=0.002)


def test_a_target_is_met():
    run = fit(deaths(), horizon=11, targets=[{"year": 2030, "value": 85}])
    assert run.forecast(table="life_table", age="0", year=2030).ex.item() == pytest.approx(85)


def test_an_observed_jump_off_keeps_the_last_years_oddity():
    frame = deaths()
    frame.loc[(frame.age == "20-24") & (frame.year == 2019), "deaths"] *= 1.5
    last = frame.query("year == 2019").deaths.to_numpy() / 1e7
    observed, smoothed = (rates_of(fit(frame, jump_off=rule, interventions=[]))[5, 0] for rule in ("observed", "auto"))
    assert observed == pytest.approx(last[5], rel=0.03)
    assert smoothed < 0.95 * observed


def test_classic_intervals_are_narrower():
    full, classic = (fit(deaths(), horizon=10, intervals=kind).forecast() for kind in ("full", "classic"))
    assert (classic.forecast == full.forecast).all()
    assert (classic.upper_80 < full.upper_80).all()


def test_the_life_table_goes_on_beyond_an_early_open_group_with_the_same_life_expectancy():
    run = fit(deaths())
    table = run.forecast(table="life_table")
    assert table.age.tolist() == [*ABRIDGED[:-1], "85-89", "90-94", "95-99", "100+"]
    assert (np.diff(table.mx[-8:]) > 0).all()
    np.testing.assert_allclose(table.ex[: len(ABRIDGED)], run.forecast(table="life_expectancy").forecast, rtol=1e-9)
    assert run.forecast().age.tolist() == ABRIDGED
    assert "old_ages_closed" in codes(run)


def test_thin_old_ages_start_from_a_smooth_curve_near_the_truth():
    ages = np.arange(60, 100)
    exposure = 20_000 * np.exp(-0.0045 * (ages[:, np.newaxis] - 60) ** 2)
    counts = np.random.default_rng(0).poisson(true_rates(ages, YEARS, 0.0) * exposure)
    forecast = fit(by_age(ages, YEARS, deaths=counts, exposure=exposure), long_term_decline=0).forecast()
    closed = forecast[forecast["flags"].str.contains("old_ages_closed") & (forecast.age != "100+")]
    closed_ages = closed.age.astype(int).to_numpy()
    assert {*range(90, 99)} <= {*closed_ages} <= {*range(80, 100)}
    np.testing.assert_allclose(closed.forecast, true_rates(closed_ages, 2020, 0.0)[:, 0], rtol=0.08)
    assert np.abs(np.diff(np.log(closed.forecast), 2)).max() < 0.005


def test_a_town_with_many_zeros_gets_the_true_life_expectancy():
    town = deaths(exposure=1500)
    town["deaths"] = np.random.default_rng(0).poisson(town.deaths)
    assert (town.deaths == 0).mean() > 0.15
    found, true = (fit(frame).forecast(table="life_table", age="0").ex.item() for frame in (town, deaths()))
    assert found == pytest.approx(true, abs=0.5)


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame.assign(rate=frame.deaths / frame.exposure)[["age", "year", "rate"]],
        lambda frame: frame[~frame.year.isin([2000, 2001, 2017])],
        lambda frame: frame[frame.year >= 2017],
    ],
    ids=["rates alone", "gaps", "three years"],
)
def test_poorer_data_give_the_same_central_path(change):
    frame = under_70(deaths())
    np.testing.assert_allclose(rates_of(fit(change(frame)), 10), rates_of(fit(frame), 10), rtol=0.002)


def test_probabilities_of_dying_are_converted():
    run = fit(deaths())
    frame = run.diagnostics("observed_life_table")[["age", "year", "qx"]]
    np.testing.assert_allclose(rates_of(fit(frame))[:-1], rates_of(run)[:-1], rtol=0.002)


@pytest.mark.parametrize("column", ["proportion", "rate"])
def test_other_figures_by_age_are_refused_and_a_backtest_takes_lee_carter(column):
    noise = np.random.default_rng(0).normal(0, 0.002, (len(STARTS), len(YEARS)))
    frame = by_age(ABRIDGED, YEARS, **{column: 0.1 + STARTS[:, np.newaxis] / 1000 + noise})
    with pytest.raises(Invalid, match="use lee_carter"):
        fit(frame)
    assert set(cohortcast.backtest(frame, origins=[2018], horizon=1).scores().candidate) >= {"lee_carter"}
    assert len(fit(frame, transform="log").forecast()) == len(STARTS)


def test_a_backtest_of_deaths_takes_mortality():
    scores = cohortcast.backtest(deaths(), origins=[2018], horizon=1, table="life_expectancy").scores()
    assert scores.set_index("candidate").cells["mortality"] == len(ABRIDGED)


@pytest.mark.parametrize(
    "options", [{"preset": "paper"}, {"transform": "logit"}, {"jump_off": "fitted"}, {"long_term_decline": 1.5}]
)
def test_an_option_that_cannot_work_is_refused(options):
    with pytest.raises(Invalid, match=next(iter(options))):
        fit(deaths(), **options)


def test_a_projection_takes_its_paths():
    run = fit(both_sexes(deaths(), deaths(factor=1.5)))
    ages = [*(f"{start}-{start + 4}" for start in range(0, 85, 5)), "85+"]
    people = by_age(ages, [2020], population=1000.0)
    births = by_age(ages[3:10], [2019], rate=0.05)
    projection = cohortcast.fit(
        both_sexes(people, people), "cohort_component", horizon=1, inputs={"mortality": run, "fertility": births}
    )
    survivors = projection.forecast(table="population", sex="female", age="70-74").iloc[0]
    person_years = run.forecast(table="life_table", horizon=3, sex="female", year=2022).set_index("age").Lx
    assert survivors.forecast == pytest.approx(1000 * person_years["70-74"] / person_years["65-69"], rel=1e-3)
    assert survivors.lower_80 < survivors.forecast < survivors.upper_80
