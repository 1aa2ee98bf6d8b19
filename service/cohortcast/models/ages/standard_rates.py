"""Standard curves of mortality and fertility. Only their shapes are used, and only where the data give none."""

import numpy as np

from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.life_table import GOMPERTZ_SLOPE

# Chosen: round figures for a life table of low mortality.
INFANT_RATE = 0.003
TODDLER_RATE = 0.00025  # at age 1, and falling as 1 / age
BACKGROUND_RATE = 0.00005
SENESCENT_RATE = 0.00002  # at age 0, and rising by the Gompertz slope

# Chosen: round figures for the ages of mothers where fertility is low.
MEAN_AGE_OF_MOTHERS = 30
SD_OF_MOTHERS_AGES = 5.5


def standard_death_rates(ages: Ints) -> Floats:
    """Give the death rate at each single age."""
    childhood = np.where(ages == 0, INFANT_RATE, TODDLER_RATE / np.maximum(ages, 1))
    return np.asarray(childhood + BACKGROUND_RATE + SENESCENT_RATE * np.exp(GOMPERTZ_SLOPE * ages))


def standard_birth_rates(ages: Ints) -> Floats:
    """Give the fertility at each single age, as a share of its peak."""
    return np.asarray(np.exp(-0.5 * ((ages + 0.5 - MEAN_AGE_OF_MOTHERS) / SD_OF_MOTHERS_AGES) ** 2))
