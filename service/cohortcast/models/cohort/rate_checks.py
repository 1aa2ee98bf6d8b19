"""Make an input's rates fit to project with: choose their usable years, fill their holes, and check their ages."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.data import Data
from cohortcast.core.errors import listing
from cohortcast.core.notices import notice
from cohortcast.core.roles import Role
from cohortcast.core.tidy import YEAR
from cohortcast.models.cohort import assumed_years, held_rates
from cohortcast.models.cohort.base_population import AGES_LISTED, BasePopulation
from cohortcast.models.cohort.rate_inputs import RateInput
from cohortcast.models.cohort.roles import FERTILITY, MORTALITY, refuse
from cohortcast.models.cohort.schedules import Schedule, fertility_is_coarser, mortality_is_coarser
from cohortcast.models.fertility.targets import HIGHEST_TFR
from cohortcast.stats.arrays import Bools, Ints
from cohortcast.stats.smoothing import interpolate_rows
from cohortcast_schemas import Intervention, Notice


class AgeRange(NamedTuple):
    first: int
    last: int

    def holds(self, groups: AgeGroups) -> Bools:
        """Mark the groups that start within the range."""
        return (groups.starts >= self.first) & (groups.starts <= self.last)


MAIN_AGES_OF_DEATH = AgeRange(0, 85)  # Chosen: older ages are often missing, and bear little on a projection
MAIN_AGES_OF_BIRTH = AgeRange(17, 43)  # Chosen: nearly all births occur within them
MOST_MISSING = 0.05  # Chosen: the share of the main ages that a year may lack and still be used
OLD_AGE = 80  # Chosen: from here on, a death rate of 0 is chance
NEARLY_OPEN_AGE = 100  # Chosen: so few live beyond it that a closed top group can stand for an open one
# Chosen: in years; within a wider group, the rates would be the standard's more than the user's.
WIDEST_GROUP_SPLIT = 20


@dataclass(frozen=True)
class Schedules:
    """The mortality and the fertility of a projection, with the warnings of reading them."""

    mortality: Schedule
    fertility: Schedule
    warnings: list[Notice]


def read_schedules(data: Data, base: BasePopulation, interventions: Sequence[Intervention]) -> Schedules:
    """Read both kinds of rates, or refuse an input that does not line up."""
    warnings: list[Notice] = []
    mortality = _usable_years(MORTALITY, MAIN_AGES_OF_DEATH, data, base, warnings)
    warnings += _course_notices(MORTALITY, mortality, data, base, interventions)
    mortality = _mortality_without_holes(mortality, base, warnings)
    _check_mortality_ages(mortality, base.groups, warnings)

    fertility = _usable_years(FERTILITY, MAIN_AGES_OF_BIRTH, data, base, warnings)
    warnings += _course_notices(FERTILITY, fertility, data, base, interventions)
    fertility = _fertility_without_holes(fertility, base, warnings)
    _check_fertility_ages(fertility, base.groups, warnings)
    return Schedules(mortality, fertility, warnings)


def _usable_years(
    role: Role, main_ages: AgeRange, data: Data, base: BasePopulation, warnings: list[Notice]
) -> Schedule:
    """Read an input, and keep the years that have nearly all the main ages and could be known."""
    reading = RateInput(role, data, base)
    schedule = reading.schedule()
    warnings += reading.warnings

    missing = np.isnan(schedule.rates)
    is_main = main_ages.holds(schedule.groups)
    has_main_ages = (missing[:, is_main].sum(axis=1) <= MOST_MISSING * is_main.sum()).all(axis=0)
    usable = has_main_ages & ~missing.all(axis=(0, 1))
    if not usable.any():
        remedy = f"Fill in its figures at the ages {main_ages.first} to {main_ages.last}, for one year at least."
        refuse(role, "in every year it lacks some of the main ages", remedy)
    first_year = base.first_rates_year
    given = data.inputs[role.name]
    period_years = given.period_years or 1
    if given.future:
        assumed_years.require_assumptions(role, schedule.years[usable], period_years, data, base)
        is_passed_over = ~usable & np.isin(schedule.years, given.table[YEAR]) & (schedule.years >= first_year)
        warnings += _incomplete_year_notices(role, main_ages, schedule.years[is_passed_over])
        _require_sound_assumptions(role, schedule, usable & (schedule.years > base.base_year))
    elif data.at_origin:
        usable &= schedule.years + period_years <= first_year
        if not usable.any():
            cause = f"it has no rates from before {first_year}, and later ones were not known at the origin"
            refuse(role, cause, "Add earlier years to it, or choose later origins.")
    return replace(schedule, years=schedule.years[usable], rates=schedule.rates[..., usable])


def _require_sound_assumptions(role: Role, schedule: Schedule, is_assumed: Bools) -> None:
    """Refuse an assumed year that would pass among the observed ones, and be far from what was meant."""
    groups = schedule.groups
    for position in np.flatnonzero(is_assumed):
        year = schedule.years[position]
        rates = schedule.rates[..., position]
        if role is FERTILITY:
            tfr = float(np.nansum(rates * groups.widths))
            if tfr > HIGHEST_TFR:
                cause = f"its rates for {year} add up to {tfr:.1f} children for each woman"
                refuse(role, cause, "Give them in the scale of its other years.")
            continue
        oldest_given = min(np.flatnonzero(~np.isnan(of_sex))[-1] for of_sex in rates)
        if oldest_given < len(groups) - 1 and groups.starts[oldest_given + 1] < NEARLY_OPEN_AGE:
            cause = f"its rates for {year} stop at age {groups.labels[oldest_given]}"
            refuse(role, cause, f"Add the older ages, up to {groups.labels[-1]} as in its other years.")


def _course_notices(
    role: Role, schedule: Schedule, data: Data, base: BasePopulation, interventions: Sequence[Intervention]
) -> list[Notice]:
    """Say where an input's future rates come from."""
    given = data.inputs[role.name]
    if given.future:
        return [assumed_years.assumed_notice(role, schedule.years, given.period_years or 1, base)]
    run = given.upstream
    if run is None:
        ignored = assumed_years.ignored_notices(role, data, base)
        return ignored + held_rates.held_notices(role, schedule, given, interventions)
    if run.timeline.last_year >= base.first_rates_year - 1:
        return []
    message = (
        f"The {role.name} run was fitted up to {run.timeline.last_year}, so it has been forecasting since before "
        f"{base.first_rates_year}."
    )
    return [notice("input_stale", message)]


def _incomplete_year_notices(role: Role, main_ages: AgeRange, years: Ints) -> list[Notice]:
    if not len(years):
        return []
    message = (
        f"Your {role.name} for {listing(years.tolist())} was not used, since it lacks a sex or some of the ages "
        f"{main_ages.first} to {main_ages.last}. The other years stand in. Fill in its figures; or, if they are in "
        "another column, name that as the input's `value`."
    )
    return [notice("missing_cells", message)]


def _mortality_without_holes(schedule: Schedule, base: BasePopulation, warnings: list[Notice]) -> Schedule:
    """Fill missing death rates from the ages beside them. A rate of 0 in the open group counts as missing."""
    rates = schedule.rates
    holes = np.isnan(rates)
    holes[:, -1] |= rates[:, -1] == 0
    if _bears_on_the_projection(holes, schedule, base):
        if schedule.is_person_years:
            refuse(MORTALITY, "its Lx has a missing or empty group", "Fill it in, or give death rates.")
        warnings.append(_filled_notice(MORTALITY, schedule, holes, "that of the ages beside them"))

    if holes.any():
        zero_by_chance = (rates == 0) & (schedule.groups.starts[:, np.newaxis] >= OLD_AGE)
        usable = np.where(holes | zero_by_chance, np.nan, rates)
        rates = np.array([interpolate_rows(of_sex.T).T for of_sex in usable])
    if not (rates[:, -1] > 0).all():
        remedy = "Correct that rate; or, if another column holds the death rates, name it as the input's `value`."
        refuse(MORTALITY, "its rate in the last age group is 0, so nobody would ever die", remedy)
    return replace(schedule, rates=rates)


def _fertility_without_holes(schedule: Schedule, base: BasePopulation, warnings: list[Notice]) -> Schedule:
    """Fill missing fertility rates from the ages beside them, or with 0 outside the main ages."""
    holes = np.isnan(schedule.rates)
    if _bears_on_the_projection(holes, schedule, base):
        filling = "that of the ages beside them, or 0 beyond the main ages"
        warnings.append(_filled_notice(FERTILITY, schedule, holes, filling))
    interpolated = interpolate_rows(schedule.rates[0].T).T
    is_main = MAIN_AGES_OF_BIRTH.holds(schedule.groups)[:, np.newaxis]
    return replace(schedule, rates=np.nan_to_num(np.where(is_main, interpolated, schedule.rates)))


def _bears_on_the_projection(holes: Bools, schedule: Schedule, base: BasePopulation) -> bool:
    years = schedule.years
    first_year_used = years[years <= base.first_rates_year].max(initial=years[0])
    return bool(holes[..., years >= first_year_used].any())


def _filled_notice(role: Role, schedule: Schedule, holes: Bools, filling: str) -> Notice:
    last_with_holes = np.flatnonzero(holes.any(axis=(0, 1)))[-1]
    ages = listing(schedule.groups.labels[holes[..., last_with_holes].any(axis=0)])
    year = schedule.years[last_with_holes]
    return notice("cells_repaired", f"In {year}, the missing {role.name} at the ages {ages} was taken as {filling}.")


def _check_mortality_ages(schedule: Schedule, target: AgeGroups, warnings: list[Notice]) -> None:
    """The rates must run from birth to old age. Groups that are coarser than the population's will be split."""
    own = schedule.groups
    reaches_old_age = own.is_open or own.starts[-1] >= NEARLY_OPEN_AGE or own.labels[-1] == target.labels[-1]
    if not reaches_old_age:
        remedy = f"If that group is open, upload it with open_age={own.starts[-1]}; otherwise add the older ages."
        refuse(MORTALITY, f"its ages stop at {own.labels[-1]}", remedy)
    if own.starts[0] > 0:
        refuse(
            MORTALITY,
            f"its ages ({_ages_in_words(own)}) do not start at 0",
            "Add the younger ages; for a run, start its option `ages` at 0.",
        )
    if schedule.is_person_years and not np.isin(target.starts, own.starts).all():
        remedy = "Give death rates or probabilities of dying in place of Lx, and they are split."
        refuse(MORTALITY, _ages_do_not_add_up(own, target), remedy)
    if mortality_is_coarser(own, target):
        _require_narrow_groups(MORTALITY, own.widths[:-1], own, target)
        warnings.append(_split_notice(MORTALITY, own))


def _check_fertility_ages(schedule: Schedule, target: AgeGroups, warnings: list[Notice]) -> None:
    """The rates must span the main ages, with births in neither the population's first group nor its last."""
    own = schedule.groups
    first, last = MAIN_AGES_OF_BIRTH
    reaches_last = own.labels[-1].endswith("+") or own.last_age >= last
    if own.starts[0] > first or not reaches_last:
        cause = f"its ages ({own.labels[0]} to {own.labels[-1]}) do not span {first} to {last}"
        refuse(FERTILITY, cause, "Add the missing ages, with 0 where there are no births.")
    in_inner_groups = (own.starts >= target.widths[0]) & (own.starts + own.widths <= target.starts[-1])
    has_births = schedule.rates.any(axis=(0, 2))
    if (has_births & ~in_inner_groups).any():
        remedy = "Give a population whose first and last groups hold no mothers."
        refuse(FERTILITY, _ages_do_not_add_up(own, target), remedy)
    if fertility_is_coarser(own, target):
        _require_narrow_groups(FERTILITY, own.widths[has_births], own, target)
        warnings.append(_split_notice(FERTILITY, own))


def _require_narrow_groups(role: Role, widths: Ints, own: AgeGroups, target: AgeGroups) -> None:
    if (widths > WIDEST_GROUP_SPLIT).any():
        remedy = f"Give rates for groups of at most {WIDEST_GROUP_SPLIT} years, and they are split."
        refuse(role, _ages_do_not_add_up(own, target), remedy)


def _split_notice(role: Role, own: AgeGroups) -> Notice:
    message = (
        f"The age groups of the {role.name} ({_ages_in_words(own)}) were split smoothly into single ages. Each group "
        "keeps its rate."
    )
    return notice("ages_split", message)


def _ages_in_words(groups: AgeGroups) -> str:
    return f"{listing(groups.labels, AGES_LISTED)}, up to {groups.labels[-1]}"


def _ages_do_not_add_up(own: AgeGroups, target: AgeGroups) -> str:
    return f"its ages ({_ages_in_words(own)}) do not add up to the population's ({_ages_in_words(target)})"
