import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special

from cohortcast.stats.brass import GENERAL_STANDARD
from tests.support.ages import by_age, matrix
from tests.support.client import refused, warning_codes

AGES, YEARS = np.arange(0, 81), np.arange(2000, 2015)
ALPHA, BETA = -0.5 - 0.02 * np.arange(20), 1 + 0.004 * np.arange(20)
SURVIVORS = special.expit(-2 * (ALPHA + np.outer(GENERAL_STANDARD[:80], BETA)))


def rates_of(survivors):
    dying = 1 - survivors / np.vstack([np.ones(survivors.shape[1]), survivors[:-1]])
    rates = dying / (1 - dying / 2)
    for _ in range(30):
        rates[0] = dying[0] / (1 - dying[0] * (1 - 0.049 - 2.742 * rates[0]))
    return np.vstack([rates, 2 * rates[-1]])


@pytest.mark.parametrize("uploaded", [False, True])
def test_a_drifting_line_in_the_standard_is_recovered_and_continued(service, uploaded):
    service.upload("standard", by_age(range(1, 100), [1971], ls=special.expit(-2 * GENERAL_STANDARD)[:, None]))
    fields = {"inputs": {"standard": "standard"}} if uploaded else {"options": {"standard": "general"}}
    run = service.fit("brass", by_age(AGES, YEARS, rate=rates_of(SURVIVORS)[:, :15]), horizon=5, **fields)
    by_year = service.table(run, "parameters", "by_year")
    assert [*by_year.alpha, *by_year.beta] == pytest.approx([*ALPHA[:15], *BETA[:15]])
    np.testing.assert_allclose(matrix(service.table(run, table="life_table"), "lx")[1:], SURVIVORS[:, 15:], rtol=1e-6)


def test_a_standard_that_lacks_an_age_is_refused_by_name(service):
    service.upload("standard", by_age(range(1, 70), [1971], ls=special.expit(-2 * GENERAL_STANDARD[:69])[:, None]))
    service.upload("data", by_age(AGES, YEARS, rate=rates_of(SURVIVORS)[:, :15]))
    assert (
        "age 70"
        in refused(service.try_run("brass", "data", inputs={"standard": "standard"}), "input_mismatch")["detail"]
    )


STANDARD_SURVIVORS = special.expit(-2 * GENERAL_STANDARD[:80, None])
STANDARD_DYING = np.vstack([1 - STANDARD_SURVIVORS / np.vstack([[1], STANDARD_SURVIVORS[:-1]]), [1]])
STANDARD_RATES = rates_of(STANDARD_SURVIVORS)
STANDARD_RATES[0] = STANDARD_DYING[0] / (1 - STANDARD_DYING[0] * (1 - 0.34))  # the rule for a high infant rate


@pytest.mark.parametrize(
    ("series_per", "standard", "unit", "is_assumed"),
    [
        (1, {"mx": 1000 * STANDARD_RATES}, "per 1,000", False),
        (1000, {"mx": 100_000 * STANDARD_RATES}, "per 100,000", False),
        (1000, {"mx": 1000 * STANDARD_RATES}, None, True),
        (1, {"qx": STANDARD_DYING}, None, False),
        (1000, {"lx": 100_000 * np.vstack([[1], STANDARD_SURVIVORS])}, "persons", False),
    ],
)
def test_a_standard_in_any_scale_or_form_gives_the_same_line(service, series_per, standard, unit, is_assumed):
    service.upload("standard", by_age(AGES, [1971], **standard), **({"unit": unit} if unit else {}))
    rates = by_age(AGES, YEARS, rate=series_per * rates_of(SURVIVORS)[:, :15])
    run = service.fit("brass", rates, horizon=1, options={"per": series_per}, inputs={"standard": "standard"})
    by_year = service.table(run, "parameters", "by_year")
    assert [*by_year.alpha, *by_year.beta] == pytest.approx([*ALPHA[:15], *BETA[:15]])
    assert ("input_aligned" in warning_codes(run)) == is_assumed


def test_survivors_under_another_name_are_not_taken_for_death_rates(service):
    survivors = by_age(AGES, [1971], value=np.vstack([[1], STANDARD_SURVIVORS]))
    service.upload("standard", survivors)
    service.upload("data", by_age(AGES, YEARS, rate=rates_of(SURVIVORS)[:, :15]))
    problem = refused(service.try_run("brass", "data", inputs={"standard": "standard"}), "input_mismatch")
    assert "rename=value:lx" in problem["detail"]
    service.upload("standard", survivors, rename="value:lx")
    run = service.run("brass", "data", horizon=1, inputs={"standard": "standard"})
    assert service.table(run, "parameters", "by_year").beta.tolist() == pytest.approx(BETA[:15])


@pytest.mark.parametrize("curvature", [False, True])
def test_proportions_follow_keilmans_regression(service, curvature):
    logits = np.linspace(-2, 2, 9)[:, None] + np.random.default_rng(0).normal(0.02, 0.03, (9, 15)).cumsum(axis=1)
    table = by_age(range(15, 60, 5), YEARS, share=special.expit(logits))
    run = service.fit("brass", table, horizon=4, options={"preset": "paper", "curvature": curvature})
    powers = np.vander(logits.mean(axis=1), 2 + curvature, increasing=True)
    oracle = sm.OLS(np.diff(logits).ravel(), powers.repeat(14, axis=0)).fit()
    estimates, last = service.table(run, "parameters", "by_population").iloc[0], service.table(run, year=2018)
    assert [estimates.a, estimates.b, estimates.b_se] == pytest.approx([*oracle.params[:2], oracle.bse[1]])
    expected = logits[:, -1] + 4 * oracle.predict(powers)
    assert special.logit(last.forecast).tolist() == pytest.approx(expected)
    assert special.logit(last.upper_95).tolist() == pytest.approx(expected + 1.959964 * np.sqrt(4 * oracle.scale))
