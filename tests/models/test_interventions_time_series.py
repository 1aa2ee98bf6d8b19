"""Pulses and steps in `constant`, `drift` and `arima`."""

import numpy as np
import pytest
import statsmodels.api as sm

import cohortcast
from cohortcast.core.errors import Invalid
from tests.support.shocks import by_place, codes_of, coverage, effect, message_of, pulses, steps, years_of

FIGURES = ["forecast", "lower_80", "upper_80", "lower_95", "upper_95"]
PATTERNS = {
    "pulses inside": pulses(2015, 2016),
    "pulses at the end": pulses(2021, 2022, 2023),
    "a step inside": steps(2015),
    "a step in the last year": steps(2023),
    "a step that ends a pulse": pulses(2021, 2022) + steps(2023),
    "a step before a final pulse": steps(2022) + pulses(2023),
}
each_pattern = pytest.mark.parametrize("interventions", PATTERNS.values(), ids=PATTERNS)


def walks(keys, years, seed=0):
    return 1000 + np.random.default_rng(seed).normal(5, 3, (keys, years)).cumsum(axis=1)


def fit(values, model, interventions, **options):
    return cohortcast.fit(by_place(values), model, horizon=3, options={"interventions": interventions, **options})


@each_pattern
@pytest.mark.parametrize("model", ["constant", "drift"])
def test_a_baseline_equals_the_arima_random_walk_with_the_same_interventions(model, interventions):
    values = walks(3, 16)
    values += effect(interventions, years_of(values), 80)
    values[1, [4, 7]] = np.nan  # the second is the year of the step inside
    values[2, :3] = np.nan
    baseline = fit(values, model, interventions)
    arima = fit(values, "arima", interventions, order=[0, 1, 0], constant=model == "drift")
    np.testing.assert_allclose(baseline.forecast()[FIGURES], arima.forecast()[FIGURES], rtol=1e-8)
    assert ("shock_fades" in codes_of(baseline)) == (interventions[-1] == pulses(2023)[0])
    assert ("shock_fades" in codes_of(arima)) == ("shock_fades" in codes_of(baseline))


@each_pattern
def test_the_drift_is_that_of_least_squares_with_a_regressor_for_each_intervention(interventions):
    values = walks(1, 16)
    regressors = [np.diff(effect([each], years_of(values), 1)) for each in interventions]
    regression = sm.OLS(np.diff(values[0]), np.column_stack([np.ones(15), *regressors])).fit()
    estimates = fit(values, "drift", interventions).parameters("estimates").iloc[0]
    expected = (regression.params[0], regression.bse[0], np.sqrt(regression.scale), regression.df_resid)
    assert tuple(estimates[["drift", "drift_se", "sigma", "degrees_of_freedom"]]) == pytest.approx(expected)


@pytest.mark.parametrize("model", ["drift", "arima"])
@pytest.mark.parametrize("pattern", ["pulses at the end", "a step in the last year"])
def test_intervals_hold_after_a_known_shock(model, pattern):
    interventions = PATTERNS[pattern]
    values = walks(400, 23)
    values += effect(interventions, years_of(values, 2026), 80)
    forecast = fit(values[:, :20], model, interventions).forecast()
    assert coverage(forecast, values[:, 20:], 80) == pytest.approx(80, abs=6)
    assert coverage(forecast, values[:, 20:], 95) == pytest.approx(95, abs=4)


def test_a_pulse_is_no_missing_year_and_retires_nobody():
    run = fit(walks(3, 16), "drift", pulses(2020, 2021, 2022, 2023))
    assert codes_of(run) == {"shock_fades"}
    assert run.forecast().place.nunique() == 3


def test_a_key_that_begins_inside_a_pulse_keeps_its_last_value_and_says_so():
    values = walks(3, 16)
    values[2, :-2] = np.nan
    run = fit(values, "drift", pulses(2022, 2023))
    newcomer = run.forecast(place="P0002")
    assert (newcomer.forecast == values[2, -1]).all()
    assert (newcomer.upper_80 > newcomer.forecast).all()
    assert "1 place: P0002" in message_of(run, "intervention_unused")


def test_a_pulse_neither_revives_a_dissolved_place_nor_empties_a_new_one():
    values = walks(4, 16)
    values[0, -1] = 0
    values[1, :-1] = 0
    forecast = fit(values, "constant", pulses(2023)).forecast(year=2024).forecast
    assert forecast.tolist() == [0, values[1, -1], values[2, -2], values[3, -2]]


def test_a_step_inside_a_final_pulse_is_kept_as_the_level():
    values = walks(1, 16)
    run = fit(values, "constant", steps(2022) + pulses(2022, 2023))
    assert (run.forecast().forecast == values[0, -1]).all()
    assert "intervention_unused" in codes_of(run)


def test_a_key_with_no_figure_since_a_step_is_named():
    values = walks(3, 16)
    values[1, -1] = np.nan
    assert "1 place: P0001" in message_of(fit(values, "drift", steps(2023)), "intervention_unused")


def test_a_step_in_the_first_year_is_said_to_change_nothing():
    run = fit(walks(1, 16), "drift", steps(2008))
    assert "the step in 2008" in message_of(run, "intervention_unused")
    assert run.forecast().equals(fit(walks(1, 16), "drift", []).forecast())


def test_interventions_that_leave_too_few_years_are_refused_until_fewer_are_named():
    with pytest.raises(Invalid, match="Name fewer interventions"):
        fit(walks(2, 5), "drift", pulses(2022, 2023) + steps(2021))
    assert len(fit(walks(2, 5), "drift", pulses(2022, 2023)).forecast()) == 6


def test_an_arima_key_that_falls_back_says_that_it_ignores_a_pulse_which_a_baseline_applies():
    values = walks(2, 16)
    values[1, :-4] = np.nan
    message = message_of(fit(values, "arima", pulses(2023)), "intervention_unused")
    assert "1 place: P0001" in message
    assert "constant" in message
    assert fit(values, "constant", pulses(2023)).forecast(place="P0001").forecast.iloc[0] == values[1, -2]


def test_arima_warns_of_a_trend_that_a_step_hides_until_the_order_is_stated():
    values = walks(1, 20)
    values += effect(steps(2015), years_of(values), 80)
    assert '"order": [0, 1, 0]' in message_of(fit(values, "arima", steps(2015), intervals="full"), "level_shift")
    stated = fit(values, "arima", steps(2015), order=[0, 1, 0], constant=True)
    assert np.diff(stated.forecast().forecast) == pytest.approx(5, abs=1.5)
    assert not codes_of(stated)
