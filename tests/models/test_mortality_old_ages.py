"""How `mortality` closes old age, on rates that follow a known curve of Kannisto's."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import cohortcast
from tests.support.ages import by_age

AGES = np.arange(125)
YEARS = np.arange(2000, 2020)


def population(decline=0.0, growth=0.0):
    """Give deaths and exposure (age, year) in a stable population with no chance."""
    in_2019 = 0.0002 + special.expit(-2.9 + 0.13 * (AGES + 0.5 - 80))
    rates = in_2019[:, np.newaxis] * np.exp(-decline * np.outer(np.interp(AGES, (85, 105), (1, 0)), YEARS - 2019))
    alive = np.exp(rates / 2 - rates.cumsum(axis=0))
    exposure = 1e6 * alive * np.exp(growth * (YEARS - 2019 - AGES[:, np.newaxis] + 80))
    return rates * exposure, exposure


def table(end, top=None, width=1, **course):
    """End the ages below `end`, and give the rest the label `top` if there is one."""
    starts = np.arange(0, end + 1, width)
    labels = [str(start) if width == 1 else f"{start}-{start + width - 1}" for start in starts[:-1]]
    deaths, exposure = (np.add.reduceat(counts, starts) for counts in population(**course))
    frame = by_age([*labels, top or "older"], YEARS, deaths=deaths, exposure=exposure)
    return frame[frame.age != "older"]


def fit(frame, horizon=1, **options):
    return cohortcast.fit(frame, "mortality", horizon=horizon, options={"interventions": [], **options})


def at_65(run, name="life_expectancy", **arguments):
    rows = run.forecast(table=name, **arguments)
    return rows[rows.age.isin(["65", "65-69"])].forecast.to_numpy()


def observed_at_65(run):
    rows = run.diagnostics("observed_life_table", year=2019)
    return rows[rows.age.isin(["65", "65-69"])].ex.item()


def messages(run, code):
    return " ".join(warning.message for warning in run.warnings if warning.code == code)


@pytest.fixture(scope="module")
def whole():
    return fit(table(100, "100+", decline=0.018))


@pytest.mark.parametrize(("end", "width"), [(85, 1), (90, 1), (85, 5), (80, 5)])
def test_a_closed_top_group_gains_an_open_one_with_the_true_life_expectancy(whole, end, width):
    run = fit(table(end, width=width, decline=0.018))
    added = run.forecast().iloc[-1]
    assert (added.age, added["flags"]) == (f"{end}+", "old_ages_closed")
    assert f"{end}+ was added" in messages(run, "old_ages_closed")
    assert not messages(run, "open_group_assumed")
    assert observed_at_65(run) == pytest.approx(observed_at_65(whole), abs=0.2)
    assert at_65(run) == pytest.approx(at_65(whole), abs=0.2)
    assert at_65(run, "cohort_life_expectancy") == pytest.approx(at_65(whole, "cohort_life_expectancy"), abs=0.3)


def test_rates_alone_and_dropped_ages_are_closed_likewise():
    frame = table(90)
    expected = at_65(fit(frame))
    rates = frame.assign(mx=frame.deaths / frame.exposure)[["age", "year", "mx"]]
    assert at_65(fit(rates)) == pytest.approx(expected, abs=0.02)
    assert at_65(fit(table(100, "100+"), ages=[0, 89], older_ages="drop")) == pytest.approx(expected)


def test_a_pool_takes_in_the_ages_beyond_the_data():
    pooled = fit(table(90), ages=[0, 85])
    assert observed_at_65(pooled) == pytest.approx(observed_at_65(fit(table(85, "85+"))), abs=0.02)


def test_a_plain_top_age_is_judged_by_its_rate_and_the_user_can_overrule_that():
    unmarked = fit(table(85, "85"))
    assert at_65(unmarked) == pytest.approx(at_65(fit(table(85, "85+"))))
    assert unmarked.forecast(table="life_table").age.iloc[-1] == "100+"
    assert '"older_ages": "drop"' in messages(unmarked, "open_group_assumed")
    assert fit(table(85, "85"), older_ages="drop").forecast().age.iloc[-1] == "86+"

    assert "open_age=85" in messages(fit(table(86)), "old_ages_closed")
    stated = fit(cohortcast.read(table(86), open_age=85))
    assert len(stated.forecast()) == 86


@pytest.mark.parametrize("frame", [table(60), table(85).eval("deaths = deaths / 20")], ids=["young", "one cause"])
def test_rates_that_give_no_sound_curve_are_not_closed(frame):
    run = fit(frame)
    assert run.forecast().age.tolist() == frame.age.unique().tolist()
    assert messages(run, "no_life_table")


@pytest.mark.parametrize("end", [75, 85])
def test_a_growing_open_group_keeps_its_rate_and_gives_the_true_life_expectancy(end):
    frame = table(end, f"{end}+", growth=0.03)
    true = observed_at_65(fit(table(100, "100+")))
    run = fit(frame, long_term_decline=0)
    uncorrected = observed_at_65(cohortcast.fit(frame, "lee_carter", horizon=1))
    assert abs(observed_at_65(run) - true) < (uncorrected - true) / 4
    assert at_65(run) == pytest.approx(observed_at_65(run), abs=0.02)
    assert run.forecast().forecast.iloc[-1] == pytest.approx(frame.deaths.iloc[-1] / frame.exposure.iloc[-1], rel=0.003)
    assert "Horiuchi" in messages(run, "old_ages_closed")


@pytest.mark.parametrize("growth", [0.0, 0.03])
def test_without_exposure_the_curve_tells_a_growing_open_group_from_a_life_tables(growth):
    frame = table(80, "80+", growth=growth)
    run = fit(frame.assign(mx=frame.deaths / frame.exposure)[["age", "year", "mx"]])
    assert observed_at_65(run) == pytest.approx(observed_at_65(fit(table(100, "100+"))), abs=0.15)


@pytest.mark.parametrize("end", [75, 85])
def test_an_early_open_group_gains_no_more_in_fifty_years_than_its_ages_would(whole, end):
    run = fit(table(end, f"{end}+", decline=0.018))
    gain, by_its_ages = (at_65(each, horizon=50)[-1] - observed_at_65(each) for each in (run, whole))
    assert 0.75 < gain / by_its_ages <= 1


@pytest.mark.parametrize("top", [None, "85+"])
def test_targets_paths_and_life_tables_agree(top):
    run = fit(table(85, top, width=5, growth=0.03), horizon=3, targets=[{"year": 2022, "value": 82}])
    where = {"age": "0-4", "year": 2022}
    assert run.forecast(table="life_table", **where).ex.item() == pytest.approx(82)
    assert run.forecast(table="life_expectancy", **where).forecast.item() == pytest.approx(82)
    assert run.paths(table="life_expectancy", paths=400, **where).value.median() == pytest.approx(82, abs=0.08)


def test_a_backtest_scores_against_the_closed_life_expectancy(whole):
    backtest = cohortcast.backtest(
        table(85, decline=0.018), candidates=["mortality"], origins=[2018], horizon=1, table="life_expectancy"
    )
    cell = backtest.cells().query("candidate == 'mortality' and age == '65'").iloc[0]
    assert cell.actual == pytest.approx(observed_at_65(whole), abs=0.2)
    assert cell.forecast == pytest.approx(cell.actual, abs=0.05)


def test_a_projection_on_closed_rates_has_the_old_of_one_on_the_whole():
    def oldest(frame):
        people = table(85, "85+", width=5).query("year == 2019").eval("population = exposure")
        people = people[["age", "year", "population"]].assign(year=2020)
        inputs = {"mortality": fit(sexes(frame)), "fertility": by_age(people.age[3:10], [2019], rate=0.05)}
        projection = cohortcast.fit(sexes(people), "cohort_component", horizon=2, inputs=inputs)
        return projection.forecast(table="population", sex="female", age="85+", year=2030).forecast.item()

    def sexes(frame):
        return pd.concat([frame.assign(sex="female"), frame.assign(sex="male")])

    assert oldest(table(85, width=5)) == pytest.approx(oldest(table(100, "100+", width=5)), rel=0.04)
