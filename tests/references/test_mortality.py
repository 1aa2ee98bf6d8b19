"""Life tables, Lee-Carter and Brass against R's demography and StMoMo, and against published tables."""

import json

import numpy as np
import pytest
from scipy import special

from benchmarks import ages
from cohortcast.stats import brass
from tests.support.ages import matrix
from tests.support.shared import DATA, needs_shared, reference, tidy, tidy_bytes

pytestmark = needs_shared

SETS = {
    "ew_male_1961_2011": ("england_wales_male_mortality", {}),
    "usa_total_1933_1987": ("usa_mortality", {"where": {"sex": ["total"]}, "to_year": 1987}),
}
ADJUSTMENTS = {"none": ("none", 1e-10), "dt": ("deaths", 1e-4), "e0": ("e0", 1e-4), "dxt": ("deaths_by_age", 1e-7)}


def fit(service, name, horizon=1, **options):
    series, fields = SETS[name]
    if service.get(f"/v1/series/{series}").status_code == 404:
        service.upload(series, tidy_bytes(series))
    options = {"preset": "paper", "ages": [0, 100], "older_ages": "drop"} | options
    return service.run("lee_carter", series, horizon=horizon, options=options, **fields)


def rows(table, **wanted):
    found = reference(table).query(" and ".join(f"`{name}` == {value!r}" for name, value in wanted.items()))
    assert len(found)
    return found


def assert_close(ours, theirs, columns, **tolerance):
    np.testing.assert_allclose(ours[columns], theirs[columns].astype(float), **{"rtol": 0} | tolerance)


@pytest.mark.parametrize("name", SETS)
def test_the_observed_life_table(service, name):
    theirs = rows("demography_lifetable", set=name)
    ours = service.table(fit(service, name), "diagnostics", "observed_life_table", year=int(theirs.year.max()))
    assert_close(ours, theirs, ["mx", "qx", "lx", "dx", "Lx", "Tx", "ex"], atol=1e-10)


@pytest.mark.parametrize("adjust", ADJUSTMENTS)
@pytest.mark.parametrize("name", SETS)
def test_the_svd_fit_and_its_adjustments(service, name, adjust):
    option, tolerance = ADJUSTMENTS[adjust]
    run, which = fit(service, name, adjust=option), {"set": name, "adjust": adjust}
    assert_close(service.table(run, "parameters"), rows("lca_ax_bx", **which), ["ax", "bx"], atol=1e-10)
    assert_close(service.table(run, "parameters", "by_year"), rows("lca_kt", **which), ["kt"], atol=tolerance)
    ours = service.table(run, "parameters", "by_population").merge(service.table(run, "diagnostics"))
    ours = ours.rename(columns={"variance_explained": "varprop", "deviance": "poisson_deviance"})
    columns = ["varprop", "drift", "drift_se", "sigma", "poisson_deviance", "mdev_base", "mdev_total"]
    assert_close(ours, rows("lca_summary", **which), columns, rtol=1e-5)
    assert_close(
        ours.rename(columns={"largest_error_in_deaths": "max_rel_error_total_deaths"}),
        rows("lca_summary", **which),
        ["max_rel_error_total_deaths"],
        atol=1e-6,
    )


@pytest.mark.parametrize(("jump", "jump_off"), [("fit", "fitted"), ("actual", "observed")])
@pytest.mark.parametrize("adjust", ADJUSTMENTS)
@pytest.mark.parametrize("name", SETS)
def test_the_forecast(service, name, adjust, jump, jump_off):
    options, which = (
        {"adjust": ADJUSTMENTS[adjust][0], "jump_off": jump_off},
        {"set": name, "adjust": adjust, "jump": jump},
    )
    run, index = fit(service, name, 50, **options), rows("lca_forecast_kt_e0", **which)
    e0 = service.table(run, table="life_expectancy", age="0")[["forecast", "upper_95", "lower_95"]]
    np.testing.assert_allclose(e0, index[["e0", "e0_at_dk_lo", "e0_at_dk_hi"]], atol=2e-5, rtol=0)

    theirs = rows("lca_forecast_rates", **which).sort_values(["age", "year"])
    ours = service.table(run, year=theirs.year.unique().tolist())[["lower_95", "forecast", "upper_95"]]
    np.testing.assert_allclose(ours, np.sort(theirs[["rate_at_dk_lo", "rate", "rate_at_dk_hi"]]), rtol=1e-5)

    infant = service.table(run, "parameters").iloc[0]
    for suffix, limits in (("", run), ("_innovonly", fit(service, name, 50, drift_error=False, **options))):
        rates = service.table(limits, age="0")[["forecast", "lower_95", "upper_95"]]
        expected = index[["dk", f"dk_lo95{suffix}", f"dk_hi95{suffix}"]]
        np.testing.assert_allclose((np.log(rates) - infant.jump_off) / infant.bx, expected, atol=2e-4, rtol=0)


@pytest.mark.parametrize(("name", "span"), [("ew_male_55_89", [55, 89]), ("ew_male_0_100", [0, 100])])
def test_the_poisson_fit(service, name, span):
    run = fit(service, "ew_male_1961_2011", method="poisson", ages=span)
    assert_close(service.table(run, "parameters"), rows("poisson_lc_ax_bx", set=name), ["ax", "bx"], atol=1e-7)
    assert_close(service.table(run, "parameters", "by_year"), rows("poisson_lc_kt", set=name), ["kt"], atol=1e-5)
    ours = service.table(run, "parameters", "by_population").merge(service.table(run, "diagnostics"))
    columns = ["deviance", "loglik", "npar", "nobs", "aic", "bic", "drift", "sigma"]
    assert_close(
        ours.rename(columns={"parameters": "npar", "cells": "nobs"}),
        rows("poisson_lc_summary", set=name),
        columns,
        atol=1e-5,
    )


def test_lee_and_carters_own_table(service):
    usa = tidy("usa_mortality").query("sex == 'total' and year <= 1987").astype({"age": int})
    usa["age"] = np.where(usa.age < 5, usa.age.clip(upper=1), usa.age.clip(upper=85) // 5 * 5)
    run = service.fit(
        "lee_carter", usa.groupby(["year", "age"], as_index=False).sum(numeric_only=True), options={"preset": "paper"}
    )
    ours, printed = service.table(run, "parameters")[:18], reference("published_lee_carter_1992_ax_bx")[:18]
    assert_close(ours, printed, ["ax"], atol=0.02)
    assert_close(ours, printed, ["bx"], atol=0.004)
    index = service.table(run, "parameters", "by_population").iloc[0]
    assert (round(index.drift, 3), round(index.sigma, 2)) == (-0.368, 0.56)


def test_the_seychelles_against_the_general_standard():
    printed = json.loads((DATA / "reference/published_values.json").read_text())["brass_seychelles_males_1971_75"]
    _, survivors, standard = np.log(np.loadtxt(DATA / "published/seychelles.dat")).T
    line = brass.relate(brass.logit_of(survivors)[:, None], brass.logit_of(standard))
    alpha, beta = line.coefficients[:, 0]
    assert [alpha, beta] == pytest.approx([printed["alpha"], printed["beta"]], abs=1e-6)
    assert line.r_squared[0] == pytest.approx(printed["r_squared"], abs=1e-4)
    assert brass.GENERAL_STANDARD.tolist() == tidy("brass_general_standard").ys.tolist()
    fitted = special.expit(-2 * (alpha + beta * brass.GENERAL_STANDARD[:5]))
    assert fitted == pytest.approx(printed["fitted_lx_ages_1_to_5"], abs=1e-6)


@pytest.mark.parametrize(
    ("model", "options", "log_rate_error", "e0_error"),
    [
        ("lee_carter", {}, 0.139, 0.661),
        ("lee_carter", {"recent_trend": True}, 0.135, 0.50),
        ("brass", {}, 0.135, 0.661),
    ],
)
@pytest.mark.slow
def test_accuracy_and_coverage_on_the_tuning_cases(service, model, options, log_rate_error, e0_error):
    scores = ages.score_mortality(service, model, options)
    assert scores["log_rate_mae"] <= log_rate_error
    assert scores["e0_mae"] <= e0_error
    assert 75 <= scores["log_rate_80"] <= 88
    assert 92 <= scores["log_rate_95"] <= 98


@pytest.mark.slow
def test_the_defaults_beat_the_published_method_on_cases_that_they_were_not_tuned_on(service):
    ours = ages.score_mortality(service, "lee_carter", {}, ages.LATER_MORTALITY)
    published = ages.score_mortality(service, "lee_carter", {"preset": "paper"}, ages.LATER_MORTALITY)
    assert ours["log_rate_mae"] < published["log_rate_mae"]
    assert 75 <= ours["log_rate_80"] <= 88
    assert 92 <= ours["log_rate_95"] <= 98


@pytest.mark.parametrize(
    ("model", "options"), [("lee_carter", {"coherent": True}), ("lee_carter", {"recent_trend": True}), ("brass", {})]
)
def test_swedens_raw_file_gives_smooth_rising_adult_rates_fifty_years_on(service, model, options):
    run = service.fit(model, tidy_bytes("sweden_mortality"), from_year=1950, horizon=50, options=options)
    for sex in ("female", "male"):
        log_rates = np.log(matrix(service.table(run, sex=sex, year=2064))[:, 0])
        assert np.abs(np.diff(log_rates[40:100], 2)).mean() < 0.06
        assert (np.diff(log_rates[45::5]) > 0).all()
