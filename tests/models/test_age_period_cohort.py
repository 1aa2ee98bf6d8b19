"""`age_period_cohort` against statsmodels' own fit of a formula, and against known effects."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import special
from statsmodels.formula.api import glm
from statsmodels.genmod import families
from statsmodels.tsa.arima.model import ARIMA

import cohortcast
from cohortcast.core.errors import Invalid
from tests.models.test_catalogue import example
from tests.support.ages import by_age, grouped, matrix
from tests.support.cohort_family import AGES, deaths

YEARS = np.arange(2000, 2020)
FORMULAS = {
    "apc": "C(age) + C(year) + C(born)",
    "cbd": "C(year) + C(year):u",
    "m6": "C(year) + C(year):u + C(born)",
    "m7": "C(year) + C(year):u + C(year):I(u**2) + C(born)",
    "plat": "C(age) + C(year) + C(year):u + C(born)",
}


def fit(frame, horizon=1, from_year=None, **options):
    return cohortcast.fit(frame, "age_period_cohort", options=options, horizon=horizon, from_year=from_year)


def codes(run):
    return {warning.code for warning in run.warnings}


def refusal(frame, **options):
    with pytest.raises(Invalid) as caught:
        fit(frame, **options)
    return caught.value


def exact(log_rates, ages=AGES, years=YEARS):
    return by_age(ages, years, deaths=1e6 * np.exp(log_rates), exposure=1e6)


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
@pytest.mark.parametrize("link", ["log", "logit"])
@pytest.mark.parametrize("structure", FORMULAS)
def test_the_fit_is_that_of_a_plain_glm_with_the_zeros_in_it(structure, link):
    frame = deaths(years=12, exposure=80)
    run = fit(frame, structure=structure, link=link)

    cells = frame.astype({"age": int}).eval("born = year - age").eval("u = age - 75.5")
    cells = cells[cells.born.between(cells.born.min() + 3, cells.born.max() - 3)]
    assert (cells.deaths == 0).any()
    at_risk = cells.exposure + cells.deaths * (link == "logit") / 2
    family = families.Poisson() if link == "log" else families.Binomial()
    model = glm(
        f"rate ~ {FORMULAS[structure]}", cells.assign(rate=cells.deaths / at_risk), family=family, var_weights=at_risk
    )
    theirs = model.fit(tol=1e-9, wls_method="pinv")

    ours = run.diagnostics("fit").iloc[0]
    assert (ours.parameters, ours.cells) == (theirs.df_model + 1, len(cells))
    assert ours.deviance == pytest.approx(theirs.deviance, abs=1e-6)
    fitted = cells.merge(run.diagnostics("fitted").astype({"age": int}))
    np.testing.assert_allclose(fitted.fitted if link == "log" else fitted.fitted_qx, theirs.mu, rtol=1e-6)


def test_rh_recovers_known_effects():
    random = np.random.default_rng(0)
    bx = np.linspace(3, 1, len(AGES)) / 24
    kt = random.normal(-0.3, 0.4, len(YEARS)).cumsum()
    born = YEARS - AGES[:, None]
    gc = random.normal(0, 0.02, born.max() - born.min() + 1)
    run = fit(exact(0.1 * AGES[:, None] - 11 + np.outer(bx, kt) + gc[born - born.min()]), structure="rh")

    assert "not_converged" not in codes(run)
    np.testing.assert_allclose(run.parameters("by_age").b1, bx, atol=1e-7)
    np.testing.assert_allclose(run.parameters("by_year").k1, kt - kt.mean(), atol=1e-6)
    np.testing.assert_allclose(run.parameters("by_cohort").gc, gc[3:-3] - gc[3:-3].mean(), atol=1e-7)


def test_rh_without_a_maximum_says_so_and_has_no_trend_by_cohort():
    # A slope by age that grows with the square of time is what `rh` reaches only as its two trends grow without end.
    time = YEARS - YEARS.mean()
    ages = (AGES - AGES.mean())[:, None]
    wiggle = np.random.default_rng(0).normal(0, 0.02, len(YEARS))
    run = fit(exact(0.1 * ages - 3 - 0.02 * time + wiggle + 0.0004 * np.sin(ages) * time), structure="rh")

    assert "not_converged" in codes(run)
    assert not run.diagnostics("fit").converged[0]
    assert run.forecast()["flags"].str.contains("not_converged").all()
    cohorts = run.parameters("by_cohort")
    assert np.polyfit(cohorts.year, cohorts.gc, 1)[0] == pytest.approx(0, abs=1e-12)


def test_a_steady_trend_goes_on_and_a_cohort_keeps_its_effect():
    years = np.arange(2000, 2025)
    marked = 0.2 * (years - AGES[:, None] == 1942)
    log_rates = 0.1 * AGES[:, None] - 11 - 0.02 * (years - 2000) + marked
    run = fit(exact(log_rates[:, :20]), horizon=5)
    np.testing.assert_allclose(np.log(matrix(run.forecast())), log_rates[:, 20:], atol=1e-9)


def test_logit_forecasts_central_death_rates():
    years = np.arange(2000, 2025)
    dying = special.expit(-1 - 0.03 * (years - 2000) + (AGES[:, None] - 75) * (0.1 + 0.001 * (years - 2000)))
    rates = dying / (1 - dying / 2)
    run = fit(exact(np.log(rates[:, :20])), horizon=5, structure="cbd", link="logit")
    np.testing.assert_allclose(matrix(run.forecast()), rates[:, 20:], rtol=1e-8)
    np.testing.assert_allclose(matrix(run.forecast("life_table"), "qx")[:-1], dying[:-1, 20:], rtol=1e-8)


@pytest.mark.parametrize("structure", ["apc", "m7"])
def test_classic_forecasts_are_those_of_the_walk_and_of_statsmodels_arima(structure):
    run = fit(deaths(), horizon=15, structure=structure, preset="paper")
    kt = run.parameters("by_year").filter(regex="^k").to_numpy()
    bx = run.parameters("by_age").filter(regex=r"^b\d").to_numpy()
    ax = run.parameters("by_age").get("ax", pd.Series(0.0, AGES)).to_numpy()
    cohorts = run.parameters("by_cohort")
    process = run.parameters("by_population").iloc[0]

    order, trend = ((1, 1, 0), "t") if structure == "apc" else ((1, 0, 0), "c")
    known = [process.cohort_mean, process.cohort_ar, process.cohort_sigma**2]
    future = ARIMA(cohorts.gc.to_numpy(), order=order, trend=trend).filter(known).get_forecast(18)
    steps = np.arange(1, 16)
    cohort = 2019 + steps - AGES[:, None] - cohorts.year[0]
    gc = np.append(cohorts.gc, future.predicted_mean)[cohort]
    gc_variance = np.append(np.zeros(len(cohorts)), future.var_pred_mean)[cohort]

    changes = np.diff(kt, axis=0)
    centre = ax[:, None] + bx @ (kt[-1] + np.outer(steps, changes.mean(axis=0))).T + gc
    variance = np.outer((changes @ bx.T).var(axis=0, ddof=1), steps) + gc_variance
    forecast = run.forecast()
    np.testing.assert_allclose(np.log(matrix(forecast)), centre, atol=1e-7)
    np.testing.assert_allclose(
        np.log(matrix(forecast, "upper_80")), centre + special.ndtri(0.9) * np.sqrt(variance), atol=1e-6
    )


def test_older_ages_close_the_life_table_and_leave_the_fit_alone():
    frame = deaths(ages=np.arange(70, 106))
    pooled = fit(frame, ages=[70, 81])
    dropped = fit(frame, ages=[70, 81], older_ages="drop")

    pd.testing.assert_frame_equal(pooled.diagnostics("fit"), dropped.diagnostics("fit"))
    assert pooled.forecast().age.tolist()[-2:] == ["81", "82+"]
    assert pooled.diagnostics("fitted").age.iloc[-1] == "81"
    assert "open_group_assumed" in codes(dropped) - codes(pooled)
    assert "young_open_group" in codes(fit(frame, ages=[70, 78])) - codes(pooled)
    oldest = frame.astype({"age": int}).query("age >= 82 and year == 2019").sum()
    assert pooled.forecast(age="82+").forecast[0] == pytest.approx(oldest.deaths / oldest.exposure, rel=0.06)


def test_the_ages_default_to_older_ones_and_young_ones_are_warned_of():
    frame = deaths(years=10, ages=np.arange(30, 96))
    assert fit(frame, structure="cbd").forecast().age.tolist() == [*map(str, range(55, 90)), "90+"]
    assert "too_young_for_structure" in codes(fit(frame, structure="cbd", ages=[30, 89]))


def test_a_forecast_that_leaves_the_past_trend_is_warned_of():
    # The young improve quickly and the old not at all. The cohort effects carry that improvement up the ages.
    ages = np.arange(40, 70)
    log_rates = 0.1 * ages[:, None] - 11 - np.outer(0.003 * (69 - ages), YEARS - 2000)
    assert "forecast_off_trend" in codes(fit(exact(log_rates, ages), ages=[40, 69]))
    assert "forecast_off_trend" not in codes(fit(deaths()))


def test_a_cohort_with_no_deaths_is_named_and_takes_its_effect_from_its_neighbours():
    frame = deaths(exposure=80)
    frame.loc[frame.year - frame.age.astype(int) == 1935, "deaths"] = 0
    run = fit(frame)
    assert any(each.code == "effects_not_estimated" and "1935" in each.message for each in run.warnings)
    assert "small_counts" in codes(run) - codes(fit(deaths()))
    cohorts = run.parameters("by_cohort").set_index("year")
    assert not cohorts.is_estimated[1935]
    assert cohorts.gc[1935] == pytest.approx(cohorts.gc[[1934, 1936]].mean())


@pytest.mark.parametrize(("kind", "last_raised"), [("pulse", 2012), ("step", 2019)])
def test_an_intervention_stays_out_of_the_trend_and_fitted_keeps_each_years_level(kind, last_raised):
    log_rates = 0.1 * AGES[:, None] - 11 - 0.02 * (YEARS - 2000) + 0.3 * ((YEARS >= 2012) & (last_raised >= YEARS))
    run = fit(exact(log_rates), interventions=[{"year": 2012, "kind": kind}])
    np.testing.assert_allclose(np.log(run.forecast().forecast), log_rates[:, -1] - 0.02, atol=1e-8)
    fitted = run.diagnostics("fitted")
    assert fitted.residual.abs().max() < 1e-9
    assert fitted[fitted.year == 2012].fitted.isna().all() == (kind == "pulse")


def test_a_fit_to_every_age_meets_a_target_and_feeds_a_projection():
    mortality = example("mortality").query("year >= 2010")
    targets = [{"year": 2026, "value": 85}]
    assert "`ages` from age 0" in refusal(mortality, targets=targets).detail
    run = fit(mortality, horizon=2, ages=[0, 84], targets=targets)
    np.testing.assert_allclose(run.forecast("life_expectancy", age=0, year=2026).forecast, 85)

    inputs = {"mortality": run, "fertility": example("fertility")}
    projection = cohortcast.fit(example("population"), "cohort_component", inputs=inputs, to_year=2024, horizon=2)
    total = projection.forecast("total")
    assert (total.lower_80 < total.upper_80).all()


def in_groups():
    frame = deaths(ages=np.arange(50, 100))
    return grouped(frame, "deaths", how="sum").assign(exposure=250_000)


UNSUITABLE = {
    "ages_do_not_fit": in_groups,
    "unsuitable_step": lambda: deaths(years=50).query("year % 5 == 0"),
    "missing_column": lambda: deaths().eval("rate = deaths / exposure")[["age", "year", "rate"]],
    "too_few_years": lambda: deaths(years=7),
    "too_few_ages": lambda: deaths(ages=AGES[:7]),
    "too_few_deaths": lambda: deaths(exposure=40).eval("deaths = deaths * (year < 2019)"),
}


@pytest.mark.parametrize("code", UNSUITABLE)
def test_unsuitable_data_are_refused_and_the_model_advised_takes_them(code):
    frame = UNSUITABLE[code]()
    refused = refusal(frame)
    assert refused.code == code
    assert "use lee_carter" in refused.detail
    assert len(cohortcast.fit(frame, "lee_carter", horizon=1).forecast())


def test_births_are_not_taken_for_deaths():
    with pytest.raises(Invalid, match="births holds something else"):
        cohortcast.fit(deaths().rename(columns={"deaths": "births"}), "age_period_cohort", value="births")


def test_logit_refuses_a_rate_that_no_probability_gives():
    frame = deaths()
    frame.loc[(frame.age == "81") & (frame.year == 2015), ["deaths", "exposure"]] = [3, 1]
    assert "End `ages` at 80" in refusal(frame, link="logit").detail
    assert fit(frame, link="logit", ages=[70, 80]).diagnostics("fit").converged[0]


def test_too_long_a_history_is_refused_with_a_year_that_fits(monkeypatch):
    monkeypatch.setattr("cohortcast.models.mortality.age_period_cohort.checks.LARGEST_DESIGN", 10_000)
    refused = refusal(deaths())
    year = int(re.search(r"from_year to (\d+)", refused.detail)[1])
    assert refusal(deaths(), from_year=year - 1).code == "too_many_years"
    assert fit(deaths(), from_year=year).parameters("by_year").year[0] == year
