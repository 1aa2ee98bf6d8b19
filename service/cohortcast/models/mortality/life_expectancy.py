"""Life tables and life expectancy, from forecast or observed death rates."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from cohortcast.core.keyed_tables import by_year, unlabelled, with_ages
from cohortcast.core.tidy import Table
from cohortcast.models.ages.surfaces import Surface
from cohortcast.stats.arrays import Floats
from cohortcast.stats.fan import Fan, Stream
from cohortcast.stats.intervals import Bands
from cohortcast.stats.life_table import LifeTables

LOWEST_LOG_RATE = -60.0  # Chosen: far below any real rate; keeps the life tables of extreme draws finite
HIGHEST_LOG_RATE = 10.0  # Chosen: far above any, likewise
LONGEST_LIFESPAN = 120  # Chosen: about the longest human life


def death_rates(log_rates: Floats) -> Floats:
    """Take log rates back to rates."""
    return np.exp(np.clip(log_rates, LOWEST_LOG_RATE, HIGHEST_LOG_RATE))


def can_be_open(label: str, start: int, log_rates: Floats) -> bool:
    """Tell whether a top group is open, or old enough to give a believable lifespan at the populations' rates."""
    lifespans = start + 1 / death_rates(log_rates)
    return bool(label.endswith("+") or np.median(lifespans) <= LONGEST_LIFESPAN)


def observed_life_table(surface: Surface) -> Table:
    """Compute the life table of each year that has data."""
    columns = surface.life_tables.columns(surface.observed[:, surface.has_data])
    keys = with_ages(unlabelled(surface.key), surface.groups.labels)
    return by_year(keys, surface.years[surface.has_data], columns)


def bounds_from_draws(
    fan: Fan, life_tables: LifeTables, centre: Floats, levels: Sequence[int], seed: int, population: int
) -> Bands:
    """Bound life expectancy (age, step) by its quantiles over joint draws of the log rates."""
    paths = fan.paths(seed, population, Stream.mortality)
    draws = (life_tables.expectancy(death_rates(log_rates)) for log_rates in paths)
    return Bands.from_steps(centre, draws, levels)


def bounds_at_index_limits(fan: Fan, life_tables: LifeTables, centre: Floats, levels: tuple[int, ...]) -> Bands:
    """Bound life expectancy (age, step) by its values at the limits of the one index that carries all the error."""
    horizon = centre.shape[1]
    standard_error = np.sqrt(sum(source.variances(horizon) for source in fan.sources))
    signed_error = np.sign(fan.sources[0].loadings) * standard_error  # a rate falls with the index where bx < 0

    lower = []
    upper = []
    for level in levels:
        shift = special.ndtri(0.5 + level / 200) * signed_error
        at_low_index = life_tables.expectancy(death_rates(fan.centre - shift))
        at_high_index = life_tables.expectancy(death_rates(fan.centre + shift))
        lower.append(np.minimum(np.minimum(at_low_index, at_high_index), centre))
        upper.append(np.maximum(np.maximum(at_low_index, at_high_index), centre))
    # Where bx has both signs, life expectancy need not move one way, so each level also holds the ones below.
    return Bands(levels=levels, centre=centre, lower=np.minimum.accumulate(lower), upper=np.maximum.accumulate(upper))
