"""How much of a population's rates is chance. Births are Poisson, so a rate f among E women has the variance f / E."""

import numpy as np

from cohortcast.models.fertility.histories import History
from cohortcast.stats.arrays import Bools, Floats, Ints
from cohortcast.stats.smoothing import interpolate_rows

RECENT_STEPS = 15  # Chosen: enough for a steady estimate, and few enough for the population to have kept its size
MOST_WOMEN = 1e8  # Chosen: of one year of age; more than any country has, for rates that show no noise at all
SECOND_DIFFERENCE_VARIANCE = 6  # 1 + 4 + 1, for noise of unit variance
FEWEST_STEPS = 3  # for a second difference


def women_at_risk(history: History, is_ordinary: Bools) -> Floats:
    """Give the person-years (modelled age, year): the exposure, or else as many as the rates' noise suggests."""
    surface = history.surface
    if history.exposure is not None:
        exposure = history.exposure[surface.modelled]
        filled = interpolate_rows(np.where(exposure > 0, exposure, np.nan))
        if not np.isnan(filled).any():
            return filled

    widths = surface.groups.widths[surface.modelled]
    women = _women_per_year_of_age(surface.observed[:, is_ordinary][:, -RECENT_STEPS:], widths)
    return np.outer(women * widths, np.ones(len(surface.years)))


def _women_per_year_of_age(rates: Floats, widths: Ints) -> float:
    """Estimate E from second differences over both age and year, which leave little of rates (age, year) but noise."""
    tfr = widths @ rates
    has_births = tfr > 0
    if has_births.sum() < FEWEST_STEPS:
        return MOST_WOMEN
    at_one_level = rates[:, has_births] * (tfr.mean() / tfr[has_births])
    roughness = np.diff(np.diff(at_one_level, n=2, axis=0), n=2, axis=1)
    poisson_variance = (at_one_level / widths[:, np.newaxis])[1:-1, 1:-1]
    under_one_woman = SECOND_DIFFERENCE_VARIANCE**2 * poisson_variance.sum()
    found = (roughness**2).sum()
    if found * MOST_WOMEN <= under_one_woman:
        return MOST_WOMEN
    return float(under_one_woman / found)


def log_tfr_variance(rates: Floats, women: Floats, widths: Ints) -> Floats:
    """Compute the chance variance of log TFR, from rates and person-years that are (age, year)."""
    return np.asarray(widths**2 @ (rates / women) / (widths @ rates) ** 2)


def with_chance(rates: Floats, women: Floats, random: np.random.Generator) -> Floats:
    """Draw the rates (age, path) that so many `women` (age,) would show. A path with no birth keeps its own."""
    exposure = women[:, np.newaxis]
    births = random.poisson(rates * exposure)
    return np.where(births.any(axis=0), births / exposure, rates)
