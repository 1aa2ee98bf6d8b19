"""Coverage of `fertility`, in populations that follow its equations."""

import numpy as np
import pytest

import cohortcast
from tests.support.coverage import NOMINAL, assert_coverage, history, tidy

pytestmark = pytest.mark.slow

PLACES, PAST, HORIZON = 100, 20, 10
AGES = np.arange(15, 46)
# The shocks are drawn here at one size for all ages, and the model gives them sizes by age.
ABOUT_NOMINAL = {80: (76, 86), 95: (93, 98)}
# A small count often lies on a bound, which counts as inside.
WHOLE_BIRTHS = {80: (80, 92), 95: (95, 99)}


def birth_rates(random):
    """Damped slopes of log TFR and of the shares' fourth roots. Each place's shocks have a size of their own."""
    sizes = np.sqrt(5 / random.chisquare(5, (PLACES, 1)))
    kernel = np.exp(-0.5 * ((AGES[:, None] - AGES) / 3) ** 2)
    kernel /= np.linalg.norm(kernel, axis=0)
    roots = np.exp(-0.5 * ((AGES - 29) / 5.5) ** 2) ** 0.25 * np.full((PLACES, 1), 0.52)
    log_tfr = np.full((PLACES, 1), np.log(1.8))
    tfr_slope = np.zeros((PLACES, 1))
    slopes = np.zeros(roots.shape)
    rates = []
    for _ in range(PAST + HORIZON):
        tfr_slope = 0.5 * tfr_slope + 0.023 * sizes * random.standard_normal((PLACES, 1))
        younger = np.column_stack([slopes[:, 0], slopes[:, :-1]])
        slopes = 0.93 * (0.75 * slopes + 0.25 * younger) + 0.0012 * sizes * random.standard_normal(roots.shape) @ kernel
        log_tfr = log_tfr + tfr_slope
        roots = roots + slopes
        rates.append(np.exp(log_tfr) * roots**4 / (roots**4).sum(axis=1, keepdims=True))
    return np.stack(rates, axis=-1)


@pytest.mark.parametrize(("women", "of_rates"), [(50_000, ABOUT_NOMINAL), (100, WHOLE_BIRTHS)], ids=["nation", "town"])
def test_the_rates_and_the_tfr_are_covered(women, of_rates):
    random = np.random.default_rng(0)
    births = random.poisson(women * birth_rates(random)).astype(float)
    rows = history(tidy(births, "births", PAST, AGES)).assign(exposure=women)
    run = cohortcast.fit(rows, "fertility", horizon=HORIZON)
    for step in (1, HORIZON):
        assert_coverage(run.forecast(), tidy(births / women, "rate", PAST, AGES), step, of_rates)
        assert_coverage(run.forecast(table="tfr"), tidy(births.sum(axis=1) / women, "tfr", PAST), step, NOMINAL)
