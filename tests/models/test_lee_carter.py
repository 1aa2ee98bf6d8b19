import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special

from tests.support.ages import by_age, death_rates, matrix, mortality
from tests.support.client import refused, warning_codes

AGES, YEARS = np.arange(60, 70), np.arange(2000, 2020)
AX, BX = np.linspace(-4.5, -3.5, 10), np.linspace(0.15, 0.05, 10)
KT = (index := np.random.default_rng(0).normal(-0.2, 0.1, 20).cumsum()) - index.mean()


def parameters(service, run):
    return [service.table(run, "parameters", name) for name in ("by_age", "by_year", "by_population")]


@pytest.mark.parametrize(
    "options", [{"adjust": a} for a in ("none", "deaths", "e0", "deaths_by_age")] + [{"method": "poisson"}]
)
def test_an_exact_surface_gives_back_its_parameters(service, options):
    table = by_age(AGES, YEARS, deaths=1e4 * np.exp(AX[:, None] + np.outer(BX, KT)), exposure=1e4)
    run = service.fit("lee_carter", table, horizon=10, options={"preset": "paper", **options})
    ages, years, _ = parameters(service, run)
    assert [*ages.ax, *ages.bx, *years.kt] == pytest.approx([*AX, *BX, *KT])
    steps = np.diff(KT)
    limit = KT[-1] + 10 * steps.mean() + 1.959964 * steps.std(ddof=1) * np.sqrt(10 + 100 / 19)
    assert service.table(run, year=2029).upper_95.tolist() == pytest.approx(np.exp(AX + BX * limit))


def test_proportions_are_modelled_by_their_logit_and_impossible_ages_are_held(service):
    shares = np.vstack([np.zeros(20), special.expit(AX[:, None] + 4 + np.outer(BX, KT))])
    run = service.fit("lee_carter", by_age([59, *AGES], YEARS, share=shares), horizon=1, options={"preset": "paper"})
    forecast = service.table(run)
    assert (run["options"]["transform"], run["tables"]["forecast"]) == ("logit", ["rates", "kt"])
    assert forecast.forecast.tolist() == pytest.approx([0, *special.expit(AX + 4 + BX * (KT[-1] + np.diff(KT).mean()))])
    assert forecast.iloc[0][["model_used", "flags"]].tolist() == ["constant", "age_held"]


def test_the_poisson_fit_is_the_regression_on_its_own_index(service):
    table = mortality(AGES, 20, exposure=2000)
    run = service.fit("lee_carter", table, options={"method": "poisson"})
    ages, years, _ = parameters(service, run)
    design = np.hstack([np.kron(np.eye(10), np.ones((20, 1))), np.kron(np.eye(10), years[["kt"]])])
    oracle = sm.GLM(table.deaths, design, sm.families.Poisson(), exposure=table.exposure).fit()
    assert [*ages.ax, *ages.bx] == pytest.approx(oracle.params.tolist())
    fit = service.table(run, "diagnostics").iloc[0]
    assert [fit.deviance, fit.loglik] == pytest.approx([oracle.deviance, oracle.llf])


def test_the_adjustment_to_deaths_matches_each_years_total(service):
    table = mortality()
    ages, years, _ = parameters(service, service.fit("lee_carter", table, options={"adjust": "deaths"}))
    fitted = 100_000 * np.exp(ages[["ax"]].to_numpy() + np.outer(ages.bx, years.kt))
    assert fitted.sum(axis=0) == pytest.approx(table.groupby("year").deaths.sum().to_numpy())


def test_an_age_whose_mortality_rises_is_warned_of_and_keeps_its_bounds_in_order(service):
    bx = np.append(BX[:-1], -0.05)
    run = service.fit(
        "lee_carter",
        by_age([*AGES[:-1], "69+"], YEARS, rate=np.exp(AX[:, None] + np.outer(bx, KT))),
        options={"preset": "paper", "adjust": "none"},
    )
    assert "ages 69" in next(warning["message"] for warning in run["warnings"] if warning["code"] == "bx_changes_sign")
    for name in ("rates", "life_expectancy"):
        table = service.table(run, table=name)
        assert ((table.lower_95 < table.forecast) & (table.forecast < table.upper_95)).all()


@pytest.mark.filterwarnings("ignore")
def test_an_ar1_index_matches_statsmodels(service):
    table = by_age(AGES, YEARS, rate=np.exp(AX[:, None] + np.outer(BX, KT)))
    run = service.fit("lee_carter", table, options={"preset": "paper", "adjust": "none", "index_model": "ar1"})
    oracle = sm.tsa.ARIMA(KT, order=(1, 0, 0)).fit()
    assert parameters(service, run)[2].rho[0] == pytest.approx(oracle.params[1], abs=1e-3)
    assert (np.log(service.table(run, age="60").forecast) - AX[0]).to_numpy() / BX[0] == pytest.approx(
        oracle.forecast(20), abs=0.01
    )


def test_coherent_populations_stop_drifting_apart(service):
    service.upload(
        "sexes",
        pd.concat([mortality(pace=0.025).assign(sex="female"), mortality(pace=0.01, seed=1).assign(sex="male")]),
    )

    def late_change_in_ratio(**options):
        run = service.run("lee_carter", "sexes", horizon=120, options=options)
        female, male = (matrix(service.table(run, sex=sex)) for sex in ("female", "male"))
        return np.abs(np.diff(np.log(male / female))[:, -1]).max()

    assert late_change_in_ratio(coherent=True) < 1e-4 < 1e-2 < late_change_in_ratio()
    refused(
        service.try_run("lee_carter", "sexes", where={"sex": ["male"]}, options={"coherent": True}),
        "unsuitable_options",
    )


def test_the_recent_trend_fades_into_the_long_run_one(service):
    index = -np.minimum(np.arange(40), 25) / 40
    run = service.fit(
        "lee_carter",
        by_age(AGES, range(1980, 2020), rate=np.exp(AX[:, None] + index)),
        horizon=200,
        options={"recent_trend": True},
    )
    change = np.diff(np.log(service.table(run, age="65").forecast)) / np.diff(index).mean()
    recent = np.polyfit(np.arange(40), index, 1, w=0.5 ** (np.arange(40)[::-1] / 6))[0] / np.diff(index).mean()
    assert change[0] == pytest.approx(1 + 0.9 * 0.97**2 * (recent - 1))
    assert change[-1] == pytest.approx(1, abs=0.01)


def test_default_intervals_count_what_the_index_alone_misses(service):
    regions = pd.concat(
        mortality(range(0, 90, 5), 35, 20_000, seed=seed).assign(place=f"{seed:02}") for seed in range(30)
    )
    service.upload("regions", regions)

    def coverage(intervals):
        cells = service.table(service.run("lee_carter", "regions", to_year=2014, horizon=5, options=intervals)).merge(
            regions
        )
        return (cells.deaths / cells.exposure).between(cells.lower_80, cells.upper_80).mean()

    assert coverage({"intervals": "classic"}) < 0.5
    assert 0.75 < coverage({}) < 0.88


def test_an_adjustment_with_no_hold_on_life_expectancy_is_dropped_for_every_year(service):
    bx = np.linspace(-0.45, 1, 10)  # the open group, which weighs most, pulls against the young ages
    table = by_age(AGES + 30, YEARS, rate=np.exp(AX[:, None] + 3 + np.outer(bx, KT) / 10) * (1 + 0.01 * (YEARS % 3)))
    run, plain = service.fit("lee_carter", table), service.run("lee_carter", "data", options={"adjust": "none"})
    assert "not_adjusted" in warning_codes(run)
    assert service.table(run).equals(service.table(plain))


def test_young_ages_alone_give_no_life_table(service):
    run = service.fit("lee_carter", mortality(), options={"ages": [0, 50], "older_ages": "drop"})
    assert (run["tables"]["forecast"], "no_life_table" in warning_codes(run)) == (["rates", "kt"], True)


def test_options_that_need_counts_are_refused_for_rates(service):
    run = service.fit("lee_carter", by_age(AGES + 20, YEARS, rate=death_rates(AGES + 20, 20)))
    assert "open_group_assumed" in warning_codes(run)
    for options in ({"method": "poisson"}, {"preset": "paper"}):
        assert (
            "need exposure"
            in refused(service.try_run("lee_carter", "data", options=options), "missing_column")["detail"]
        )
