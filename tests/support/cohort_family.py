"""Deaths by single age and year, from known effects of age, period and cohort."""

import numpy as np

from tests.support.ages import by_age

AGES = np.arange(70, 82)
DRIFT = -0.02


def log_rates(random, years, ages=AGES, future_turn=0.0, past=None):
    """(age, year) of the structure `apc`: a walk with drift by year, and cohort effects whose changes are an AR(1)."""
    changes = random.normal(DRIFT, 0.01, years)
    if past is not None:
        changes[past:] += future_turn
    cohort_changes = random.normal(0, 0.01, years + len(ages))
    for cohort in range(1, len(cohort_changes)):
        cohort_changes[cohort] += 0.4 * cohort_changes[cohort - 1]
    cohort_of_cell = np.arange(years) + (ages[-1] - ages)[:, None]
    by_age_alone = np.log(0.0005 + 0.00004 * np.exp(0.095 * ages))
    return by_age_alone[:, None] + changes.cumsum() + cohort_changes.cumsum()[cohort_of_cell]


def deaths(years=20, ages=AGES, exposure=50_000, seed=0):
    """A table that ends in 2019."""
    random = np.random.default_rng(seed)
    counts = random.poisson(exposure * np.exp(log_rates(random, years, ages)))
    return by_age(ages, range(2020 - years, 2020), deaths=counts.astype(float), exposure=float(exposure))
