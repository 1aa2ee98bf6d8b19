"""The person-years behind a series' rates: its own column `exposure`, or a further input."""

from dataclasses import dataclass, replace

import numpy as np

from cohortcast.core.age_cells import EXPOSURE as EXPOSURE
from cohortcast.core.ages import AgeGroups
from cohortcast.core.cube import Cube
from cohortcast.core.data import Data
from cohortcast.core.errors import listing
from cohortcast.core.inputs import LinedUp, Target, input_column, line_up
from cohortcast.core.notices import notice
from cohortcast.core.roles import PEOPLE, Role, SexMeaning
from cohortcast.core.tidy import YEAR, year_step
from cohortcast.models.ages.measures import holds_events
from cohortcast.stats.arrays import Floats, divide
from cohortcast_schemas import Notice


def exposure_role(description: str, sex: SexMeaning = "own") -> Role:
    """Declare a model's input `exposure`."""
    return Role(
        name=EXPOSURE,
        description=description,
        kinds=PEOPLE,
        columns=("exposure", "population"),
        sex=sex,
        is_history=True,
    )


@dataclass(frozen=True, kw_only=True)
class Exposure:
    """Person-years, lined up with a series."""

    values: Floats  # (population, age, year)
    scale: int  # the persons that a value of 1 stands for
    warnings: list[Notice]


def has_own_exposure(data: Data) -> bool:
    """Tell whether the series has a column of exposure with any figure in it."""
    return EXPOSURE in data.table.values and not np.isnan(data.table[EXPOSURE]).all()


def own_exposure(data: Data, cube: Cube, scale: int | None) -> Exposure | None:
    """Read the series' own column, if it has one. It is given in `scale`, or else in its own."""
    if not has_own_exposure(data):
        return None
    values = cube.values(EXPOSURE)
    own_scale = data.quantity_of(EXPOSURE).scale
    if scale is None or scale == own_scale:
        return Exposure(values=values, scale=own_scale, warnings=[])
    return Exposure(values=values * own_scale / scale, scale=scale, warnings=[])


def input_exposure(role: Role, data: Data, cube: Cube, groups: AgeGroups, scale: int | None) -> Exposure:
    """Line the input up with the series. It is given in `scale`, or else in its own."""
    given = data.inputs[role.name]
    if scale is None:
        scale = given.quantity_of(input_column(role, given)).scale
    years = cube.timeline.years
    target = Target(populations=cube.populations, groups=groups, years=years, scale=scale)
    if (data.period_years or 1) > 1 and holds_events(data) and _is_of_single_years(role, given):
        lined_up = _lined_up_by_period(role, data, target)
    else:
        lined_up = line_up(role, given, target)

    series_has_values = ~np.isnan(cube.values(data.column)).all(axis=(0, 1))
    lacking = years[series_has_values & np.isnan(lined_up.values).all(axis=(0, 1))]
    if len(lacking):
        role.refuse(f"it lacks {len(lacking)} of the years, from {lacking[0]} to {lacking[-1]}")

    warnings = list(lined_up.warnings)
    own = own_exposure(data, cube, scale)
    if own is not None and not np.allclose(own.values, lined_up.values, atol=0, equal_nan=True):
        message = (
            f"The series has its own column exposure, and the input {role.name}, which differs from it, was used in "
            "its place. To use the column, remove the input."
        )
        warnings.append(notice("exposure_replaced", message))
    return Exposure(values=lined_up.values, scale=scale, warnings=warnings)


def _is_of_single_years(role: Role, exposure: Data) -> bool:
    """Tell whether an exposure is that of one year in each row: a population, or person-years given year by year."""
    if input_column(role, exposure) == "population":
        return True
    if exposure.period_years is not None:
        return exposure.period_years == 1
    years = exposure.table[YEAR]
    return years.min() < years.max() and year_step(years) == 1


def _lined_up_by_period(role: Role, data: Data, target: Target) -> LinedUp:
    """Give the person-years of each of the series' periods: its length, times the mean of the years that are given."""
    assert data.period_years is not None and target.years is not None
    length = data.period_years
    years_by_period = target.years[:, np.newaxis] + np.arange(length)
    years = np.unique(years_by_period)
    yearly = line_up(role, data.inputs[role.name], replace(target, years=years))
    by_period = yearly.values[..., np.searchsorted(years, years_by_period)]  # (population, age, period, year)
    years_given = (~np.isnan(by_period)).sum(axis=-1)
    person_years = length * divide(np.nansum(by_period, axis=-1), years_given)

    message = (
        f"{data.column} was read as totals for {length} years, and divided by the person-years of all {length}. If it "
        "holds yearly averages, upload it with period_years=1."
    )
    is_partly_given = ((years_given > 0) & (years_given < length)).any(axis=(0, 1))
    if is_partly_given.any():
        message += (
            f" In the periods from {listing(target.years[is_partly_given].tolist())}, some years of the input "
            f"{role.name} stand for all, so rates are too high at ages whose numbers grew."
        )
    warnings = [*yearly.warnings, notice("period_totals", message)]
    return replace(yearly, values=person_years, years=target.years, warnings=warnings)
