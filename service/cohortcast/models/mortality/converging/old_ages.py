"""Closes old age with Kannisto's curve: where deaths run thin, and above an open group that starts early."""

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.keyed_tables import by_year, keys_of, with_ages
from cohortcast.core.notices import notice
from cohortcast.core.tidy import Table
from cohortcast.models.ages.rates import HIGHEST_OPEN_AGE, LOWEST_OPEN_AGE
from cohortcast.models.ages.surfaces import AgeRows
from cohortcast.models.mortality.converging.growing_group import OPEN_AGES
from cohortcast.models.mortality.converging.history import Estimate, History
from cohortcast.stats.arrays import Bools, Floats, Ints
from cohortcast.stats.kannisto import Kannisto, split_open_group
from cohortcast.stats.life_table import LifeTables
from cohortcast_schemas import Notice

FIRST_OLD_AGE = 80  # Chosen: the curve is fitted from here on, where the rise of the log rates starts to slow
FEWEST_OLD_GROUPS = 3  # Chosen: one more than the curve has parameters
FEW_DEATHS = 100  # Chosen: in a year; chance then moves a rate by a tenth, which is a whole year of age


def thin_ages(history: History) -> Bools:
    """Mark the old ages from which on deaths are few, if there are enough groups for a curve."""
    groups = history.surface.groups
    is_old = groups.starts >= FIRST_OLD_AGE
    if is_old[:-1].sum() < FEWEST_OLD_GROUPS:
        return np.zeros(len(groups), dtype=bool)
    is_thin = is_old & (history.deaths < FEW_DEATHS)
    is_thin[:-1] = np.logical_and.accumulate(is_thin[-2::-1])[::-1]
    is_thin[-1] &= groups.is_open  # the curve's rate depends on whether the group is open
    # An added group is on a curve already, and an early one has more deaths than the few ages that give the slope.
    is_thin[-1] &= history.surface.top_group != "added" and groups.starts[-1] > OPEN_AGES[1]
    return np.asarray(is_thin)


def on_curve(level: Estimate, history: History) -> Estimate:
    """Put the thin ages' log rates on the curve that fits all the closed groups of old age."""
    is_thin = thin_ages(history)
    if not is_thin.any():
        return level
    groups = history.surface.groups
    old = np.flatnonzero(groups.starts[:-1] >= FIRST_OLD_AGE)
    exposure = history.deaths / np.exp(history.fitted[:, -1])
    curve = Kannisto.fit(groups.middles[old], (exposure * np.exp(level.value))[old], exposure[old])
    rates = curve.rates(groups.middles)
    rates[-1] = curve.open_rate(int(groups.starts[-1]))
    return level._replace(value=np.where(is_thin, np.log(rates), level.value))


def thin_notices(history: History) -> list[Notice]:
    """Name the ages that start from the curve."""
    labels = history.surface.groups.labels[thin_ages(history)]
    if not len(labels):
        return []
    ages = f"age {labels[0]}" if len(labels) == 1 else f"the ages {labels[0]} to {labels[-1]}"
    message = (
        f"Deaths are few at {ages}, so the forecast starts there from a smooth curve (Kannisto's) through the rates "
        f'from age {FIRST_OLD_AGE} on. To start from the last year\'s own rates, set "jump_off": "observed".'
    )
    return [history.surface.notice("old_ages_closed", message)]


def stops_early(groups: AgeGroups) -> bool:
    """Tell whether the open group starts young enough to be split, and old enough for the curve."""
    return bool(groups.is_open and LOWEST_OPEN_AGE <= groups.starts[-1] < HIGHEST_OPEN_AGE)


def early_stop_notices(groups: AgeGroups) -> list[Notice]:
    """Say that the life table goes on beyond the data."""
    if not stops_early(groups):
        return []
    last_age = _further_starts(groups)[-1]
    message = (
        f"The rates stop at {groups.labels[-1]}. The table life_table carries them on to {last_age}+ along a smooth "
        f"curve (Kannisto's), which keeps life expectancy at {groups.starts[-1]} as it is. Its rates for those ages "
        "are estimates. Other tables keep the groups."
    )
    return [notice("old_ages_closed", message)]


def extended_life_table(population: Table, ages: AgeRows, rates: Floats, years: Ints) -> Table:
    """Make the life table of rates (age, year), with their open group split along the curve."""
    groups = ages.groups
    further = _further_starts(groups)
    split = split_open_group(rates[-2], groups.middles[-2], rates[-1], further)
    life_tables = LifeTables(np.concatenate([groups.starts[:-1], further]), ages.life_tables.sex)
    columns = life_tables.columns(np.vstack([rates[:-1], split]))
    return by_year(with_ages(keys_of(population), _labels(groups, further)), years, columns)


def _further_starts(groups: AgeGroups) -> Ints:
    """Go on from the open group's age in groups as wide as the last closed one."""
    width = min(int(groups.widths[-2]), HIGHEST_OPEN_AGE - LOWEST_OPEN_AGE)
    return np.arange(groups.starts[-1], HIGHEST_OPEN_AGE + width, width)


def _labels(groups: AgeGroups, further: Ints) -> list[str]:
    """Name all the groups, and spell the new ones as the last closed one is."""
    width = further[1] - further[0]
    if "-" in groups.labels[-2]:
        closed = [f"{start}-{start + width - 1}" for start in further[:-1]]
    else:
        closed = [str(start) for start in further[:-1]]
    return [*groups.labels[:-1], *closed, f"{further[-1]}+"]
