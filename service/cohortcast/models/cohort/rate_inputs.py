"""Read the rates of the projected population from the inputs `mortality` and `fertility`, be they runs or series."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.cube import Cube
from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid
from cohortcast.core.inputs import Target, alignment_notices, line_up
from cohortcast.core.keyed_tables import by_year, with_ages
from cohortcast.core.notices import notice
from cohortcast.core.population_matching import match_populations
from cohortcast.core.roles import Role
from cohortcast.core.tidy import Table
from cohortcast.models.ages.exposure import has_own_exposure
from cohortcast.models.ages.measures import STANDARD_EVENT_COLUMNS, Measure, holds_events, require_plausible_rates
from cohortcast.models.ages.rates import Rates
from cohortcast.models.cohort import birth_sexes
from cohortcast.models.cohort.base_population import BasePopulation
from cohortcast.models.cohort.parts import divides_events, summed_over_parts
from cohortcast.models.cohort.roles import EXPOSURE, FERTILITY, MORTALITY, refuse
from cohortcast.models.cohort.schedules import Schedule
from cohortcast.stats.arrays import Bools, Floats, Ints
from cohortcast.stats.life_table import Sex
from cohortcast_schemas import Notice

PERSON_YEARS = "Lx"
# Chosen: lower than in any real life table, so a radix that implies less is no power of ten.
LEAST_INFANT_SURVIVAL = 0.6
ROUNDING = 1e-9  # Chosen: keeps an exact power of ten from being rounded up to the next
NO_PATH = -1


@dataclass(frozen=True)
class _AllPopulations:
    """An input's rates, before the projected population's are picked from them."""

    cube: Cube
    groups: AgeGroups
    rates: Floats  # (population, age, year)
    is_person_years: bool = False


class RateInput:
    """The reading of one input of rates. It gathers the warnings that its steps raise."""

    def __init__(self, role: Role, data: Data, base: BasePopulation) -> None:
        self.role = role
        self.warnings: list[Notice] = []
        self._data = data
        self._base = base
        self._measure: Measure = "mortality" if role is MORTALITY else "fertility"
        # The first sex bears the children.
        self._sexes: list[Sex] = base.sexes if role is MORTALITY else base.sexes[:1]

    def schedule(self) -> Schedule:
        """Give the rates of every year as they stand, holes included."""
        given = self._data.inputs[self.role.name]
        if given.upstream is not None:
            return self._from_run(given)
        quantities = {column: given.quantity_of(column) for column in given.table.values}
        given = replace(given, value=self.role.value_column(quantities, given.value))
        if self.role is MORTALITY and given.column == PERSON_YEARS:
            found = self._life_table(given)
        else:
            found = self._series_rates(self._with_children_summed(self._with_parts_summed(given)))
        rows = self._rows_in(self.role, found.cube)
        return self._schedule(found, rows, np.full((len(rows), len(found.groups)), NO_PATH))

    def _from_run(self, given: Data) -> Schedule:
        run = given.upstream
        assert run is not None
        role = self.role
        if not run.has_joint_paths or given.quantity.kind != "rate" or given.quantity.subject != role.subject:
            remedy = f"Name a run of the model {self._measure} and no `table`, or a series."
            refuse(role, f"that run gives no paths of {role.name} rates by age", remedy)
        first_year = self._base.first_rates_year
        # Outside a backtest, the rates that were observed in the first step's own years may be used.
        first_year_too_late = first_year if self._data.at_origin else first_year + self._base.width
        if run.timeline.last_year >= first_year_too_late:
            cause = f"its run was fitted up to {run.timeline.last_year}, and the projection starts in {first_year}"
            refuse(role, cause, f'Fit that run again with "to_year": {first_year_too_late - 1}.')

        history = Cube.of(replace(given, table=run.history), f"the input {role.name}")
        groups = history.groups
        if role is FERTILITY:
            groups = groups.for_childbearing()
            if self._whose_sex(history, "actual") == "children":
                role = replace(role, sex="child")
        found = _AllPopulations(history, groups, history.values("actual") / given.quantity.scale)

        forecast = Cube.of(given, f"the input {role.name}")
        path_rows = forecast.key_positions[self._rows_in(role, forecast, tell=False)]
        return self._schedule(found, self._rows_in(role, history), path_rows)

    def _schedule(self, found: _AllPopulations, rows: Ints, path_rows: Ints) -> Schedule:
        return Schedule(
            sexes=self._sexes,
            groups=found.groups,
            years=found.cube.timeline.years,
            rates=found.rates[rows],
            is_person_years=found.is_person_years,
            path_rows=path_rows,
        )

    def _rows_in(self, role: Role, cube: Cube, *, tell: bool = True) -> Ints:
        """Find the input's population for each sex that needs rates."""
        matched = match_populations(role, cube.populations, self._base.populations(self._sexes), adds_up=False)
        if any(len(members) > 1 for members in matched.members):
            raise Invalid(
                "input_mismatch",
                f"The run under {role.name} forecasts the births of girls and of boys apart, and the projection needs "
                "all births. Sum the series over the child's sex, and fit it again.",
            )
        if tell:
            self.warnings += [*alignment_notices(role, matched.steps), *matched.warnings]
        return np.concatenate(matched.members)

    def _whose_sex(self, cube: Cube, column: str, births_per_unit: int | None = None) -> birth_sexes.WhoseSex:
        if self._sexes != ["female"]:
            return "mothers"  # a population of men alone takes its own rows, as mothers do
        whose = birth_sexes.meaning_of_sex(cube, column, births_per_unit)
        if whose in birth_sexes.EXPLANATIONS and len(set(cube.populations["sex"])) > 1:
            self.warnings.append(notice("births_by_sex", birth_sexes.EXPLANATIONS[whose]))
        return whose

    def _life_table(self, given: Data) -> _AllPopulations:
        """Bring Lx to a radix of 1.

        Most of those born live through the first group, so the given radix is the next power of ten above L(0) / n.
        """
        cube = Cube.of(given, f"the input {self.role.name}")
        self.warnings += cube.warnings
        person_years = cube.values(PERSON_YEARS)
        alive_in_first_group = np.nan_to_num(person_years[:, 0]).max() / cube.groups.widths[0]
        if alive_in_first_group <= 0 or (person_years < 0).any():
            refuse(self.role, "its Lx must be above 0", "Correct it, or give death rates.")
        radix = 10 ** np.ceil(np.log10(alive_in_first_group) - ROUNDING)
        if alive_in_first_group / radix < LEAST_INFANT_SURVIVAL:
            cause = "its Lx needs a radix of 1, 100,000 or another power of ten"
            refuse(self.role, cause, "Divide it by its radix, or give death rates.")
        return _AllPopulations(cube, cube.groups, person_years / radix, is_person_years=True)

    def _with_parts_summed(self, given: Data) -> Data:
        """Sum a series over keys such as the cause of death, unless the input `exposure` is repeated for each."""
        exposure = self._data.inputs.get(EXPOSURE.name)
        if exposure is not None and any(map(divides_events, exposure.table.keys)):
            return given
        return summed_over_parts(self.role, given, self._base.keys.keys, self.warnings)

    def _with_children_summed(self, given: Data) -> Data:
        """Sum a series of fertility over `sex`, if that is the child's. Its exposure is then the women's."""
        cube = Cube.of(given, f"the input {self.role.name}")
        births_per_unit = given.quantity.scale if holds_events(given) else None
        if self.role is not FERTILITY or self._whose_sex(cube, given.column, births_per_unit) != "children":
            return given
        remaining = _distinct(cube.populations.only([key for key in cube.populations.keys if key != "sex"]))
        target = Target(populations=remaining)
        lined_up = line_up(replace(FERTILITY, sex="child"), given, replace(target, scale=given.quantity.scale))
        self.warnings += lined_up.warnings
        columns = {given.column: lined_up.values}
        if has_own_exposure(given):
            women = line_up(replace(EXPOSURE, sex="women"), replace(given, value="exposure"), target)
            columns["exposure"] = women.values

        keys = with_ages(remaining, lined_up.groups.labels)
        by_key = {name: values.reshape(len(keys), -1) for name, values in columns.items()}
        table = by_year(keys, lined_up.years, by_key)
        return replace(given, table=table, withheld_under={})  # a sum with a withheld part is under no bound

    def _series_rates(self, given: Data) -> _AllPopulations:
        rates = self._read_with_exposure(given)
        is_assumed = given.future & (rates.cube.timeline.years > self._base.base_year)
        if self.role is MORTALITY and is_assumed.any() and not holds_events(given):
            # Among many years of history, assumptions in another scale would pass.
            require_plausible_rates(given, "mortality", rates.rates[..., is_assumed], rates.groups)
        if self.role is MORTALITY and rates.exposure is not None:
            rates = _with_oldest_pooled(rates, is_assumed)
        self.warnings += rates.warnings
        return _AllPopulations(rates.cube, rates.groups, rates.rates)

    def _read_with_exposure(self, given: Data) -> Rates:
        """Read the rates. The input `exposure` serves only a series that has none, since it may be another area's."""
        exposure = self._data.inputs.get(EXPOSURE.name)
        if exposure is None:
            return Rates.read(given, self._measure)
        if has_own_exposure(given):
            unused = f"it was not used for the {self.role.name}, which has an exposure of its own"
            self.warnings += alignment_notices(EXPOSURE, [unused])
            return Rates.read(given, self._measure)

        with_exposure = replace(given, inputs={EXPOSURE.name: exposure})
        if holds_events(given) or given.column in STANDARD_EVENT_COLUMNS:
            return Rates.read(with_exposure, self._measure, exposure=EXPOSURE)
        if self.role is MORTALITY:
            # Death rates use it only to pool the oldest ages. It may well be the mothers' alone, given for the births.
            with suppress(Invalid):
                return Rates.read(with_exposure, self._measure, exposure=EXPOSURE)
        return Rates.read(given, self._measure)


def _with_oldest_pooled(rates: Rates, is_assumed: Bools) -> Rates:
    """Pool the oldest ages by their exposure. Assumed rates often have none, and then keep their life expectancy."""
    ages = (int(rates.groups.starts[0]), rates.default_open_age())
    pooled = rates.between(ages, "mortality", pool=True)
    lacks_exposure = is_assumed & np.isnan(pooled.rates[:, -1])  # (population, year)
    if not lacks_exposure.any():
        return pooled
    unweighted = replace(rates, counts=None).between(ages, "mortality", pool=True)
    return replace(pooled, rates=np.where(lacks_exposure[:, np.newaxis], unweighted.rates, pooled.rates))


def _distinct(keys: Table) -> Table:
    """Keep each combination of keys once, in order."""
    if not keys.keys:
        return keys
    distinct = keys.frame().drop_duplicates()
    return keys.take(distinct.index.to_numpy())
