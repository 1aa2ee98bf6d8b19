"""Net migration as the user states it: by sex, age and calendar year, and taken as certain."""

from collections.abc import Iterator
from typing import NoReturn

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid
from cohortcast.core.inputs import Target, line_up
from cohortcast.core.keyed_tables import NO_KEYS, crossed, with_ages
from cohortcast.core.notices import notice
from cohortcast.models.cohort.base_population import BasePopulation
from cohortcast.models.cohort.fit import Migration
from cohortcast.models.cohort.roles import MIGRATION
from cohortcast.stats.arrays import Floats, Ints
from cohortcast_schemas import Notice

FEW_MOVE_FROM = 75  # Chosen: an open group from this age on may be put at its first ages


def read_given_migration(data: Data, base: BasePopulation, warnings: list[Notice]) -> Migration:
    """Read the input in the series' scale. A year that it lacks has the migrants of the latest before it."""
    given = data.inputs[MIGRATION.name]
    if data.quantity.is_relative:
        MIGRATION.refuse("the series holds shares, to which no migrants can be added")
    if "age" not in given.table.keys:
        _refuse_ages("it has no key age")
    lined_up = line_up(MIGRATION, given, Target(populations=base.populations(base.sexes), scale=data.quantity.scale))
    own = lined_up.groups
    _check_ages(own, base)

    has_figures = ~np.isnan(lined_up.values).all(axis=(0, 1))
    years = lined_up.years[has_figures]
    first_year = base.first_rates_year
    if not len(years) or years[0] >= first_year + base.width:
        MIGRATION.refuse(f"it has no figures for the first step, from {first_year}")
    first_year_used = years[years <= first_year].max(initial=years[0])
    used = has_figures & (lined_up.years >= first_year_used)
    years = lined_up.years[used]
    migrants = lined_up.values[..., used]
    if (is_incomplete := np.isnan(migrants).any(axis=(0, 1))).any():
        MIGRATION.refuse(f"it lacks some ages in {years[is_incomplete][0]}")

    message = (
        f"Net migration is taken as certain, as figures for one calendar year each, at the ages {own.labels[0]} to "
        f"{own.labels[-1]}. It stays as in {years[-1]} after that year."
    )
    warnings += [*lined_up.warnings, notice("migration_given", message)]
    keys = with_ages(crossed(NO_KEYS, "sex", base.sexes), own.labels)
    return Migration(
        keys=keys,
        year=years,
        per_year=migrants.reshape(len(keys), -1),
        age_start=np.tile(own.starts, len(base.sexes)),
        age_width=np.tile(own.widths, len(base.sexes)),
    )


def given_by_step(given: Migration, groups: AgeGroups, first_years: Ints) -> Iterator[Floats]:
    """Give (cell, 1) for each step: its years' migrants, by the group that they have reached at its end."""
    assert given.per_year is not None and given.age_start is not None and given.age_width is not None
    width = int(groups.widths[0])
    own_group_count = len(set(given.keys["age"]))
    migrants = given.per_year.reshape(-1, own_group_count, len(given.year))

    # Migrants are spread evenly over their age group, and grow older from their year until the step ends.
    reached = np.zeros((width, own_group_count, len(groups)))  # by the year within a step
    for year, own_group in np.ndindex(width, own_group_count):
        ages = given.age_start[own_group] + np.arange(int(given.age_width[own_group]))
        ages_at_end = ages + (width - 1 - year)
        groups_at_end = np.minimum(ages_at_end // width, len(groups) - 1)
        np.add.at(reached[year, own_group], groups_at_end, 1 / len(ages))

    for first_year in first_years:
        calendar_years = first_year + np.arange(width)
        latest_given = (np.searchsorted(given.year, calendar_years, side="right") - 1).clip(0)
        # The axes are sex, the input's age, the year within the step, and the population's group.
        yield np.einsum("say,yag->sg", migrants[..., latest_given], reached).reshape(-1, 1)


def _check_ages(own: AgeGroups, base: BasePopulation) -> None:
    open_age = base.groups.starts[-1]
    straddles = own.starts // base.width != (own.starts + own.widths - 1) // base.width
    opens_too_young = own.is_open and own.starts[-1] < min(open_age, FEW_MOVE_FROM)
    if straddles[own.starts < open_age].any() or opens_too_young:
        _refuse_ages(f"its ages, up to {own.labels[-1]}, do not each lie within one of the population's groups")


def _refuse_ages(cause: str) -> NoReturn:
    raise Invalid(
        "input_mismatch",
        f"The input {MIGRATION.name} does not line up with the series: {cause}. Spread the migrants over the "
        f"population's ages and sexes, up to an open group of {FEW_MOVE_FROM} or more; or leave it out, and it is "
        "estimated.",
    )
