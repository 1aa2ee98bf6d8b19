"""`cohort_component`: a population by age and sex, carried forward by deaths, births and migration.

For a step of n years, with the people N(x) in the group that starts at age x, the life table's L(x) and T(x), the
fertility rates F(x), the net migrants I(x) by their age at the step's end, and the open group from age w:

    1   S(0) = L(0) / n,   S(x) = L(x) / L(x - n),   S(w) = T(w) / T(w - n)        leslie.survival_ratios
    2   E(x) = N(x - n),   E(w) = N(w - n) + N(w)                                  leslie.advance
    3   E(0) = the sex's share of births * n * sum over x >= n of F(x) (W(x) + W'(x)) / 2
    4   N'(x) = max(0, S(x) E(x) + I(x))

E(x) are those who enter a group, W are the women, and ' marks the step's end. The rates are each step's means over
its calendar years (`schedules`). Equations 5 to 9 estimate migration (`residual_migration`), and 10 and 11 let the
excess of a base that is a pulse pass (`passing_excess`).

Every path goes through the same equations, with its own draw of the rates and of migration, and the bounds are the
paths' quantiles. Source: Preston, Heuveline and Guillot (2001), Demography, chapter 6.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cohortcast.core.data import Data, Upstream
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.forecast_tables import TableDescription, forecast_table
from cohortcast.core.keyed_tables import NO_KEYS, by_year, crossed
from cohortcast.core.notices import notice
from cohortcast.core.paths import Paths, PathsByStep, with_draw_count
from cohortcast.core.tidy import Table, Tables
from cohortcast.models.base import Estimation, ForecastRequest, Model, Progress
from cohortcast.models.cohort import (
    assumed_years,
    birth_sexes,
    held_rates,
    indicators,
    passing_excess,
    residual_migration,
)
from cohortcast.models.cohort.base_population import BasePopulation
from cohortcast.models.cohort.diagnostics import leslie_tables
from cohortcast.models.cohort.fit import Base, CohortFit, KnownRates, ProjectionTimeline
from cohortcast.models.cohort.given_migration import given_by_step
from cohortcast.models.cohort.leslie import (
    AtAges,
    Step,
    advance,
    deaths_by_age,
    dying_in_own_group,
    leslie_matrix,
    moved_up,
    survival_ratios,
)
from cohortcast.models.cohort.migration_choice import choose_migration, default_migration, unused_notices
from cohortcast.models.cohort.rate_checks import read_schedules
from cohortcast.models.cohort.roles import EXPOSURE, FERTILITY, MIGRATION, MORTALITY
from cohortcast.models.cohort.schedules import Schedule, fertility_by_step, life_tables_by_step, survival_by_step
from cohortcast.models.cohort.sex_codes import require_known_sexes
from cohortcast.models.descriptions import Measures, modelled, table_of_counts
from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.intervals import Bands
from cohortcast_schemas import CohortComponentOptions, Notice, Quantity

COMPONENTS = ("births", "deaths", "migration")
FEWEST_DRAWS = 2  # one mirrored pair, where only the central path is wanted
NOTABLE_SHORTFALL = 0.01  # Chosen: of a step's net moves; less than that is a few people at the oldest ages


class CohortComponent(Model[CohortComponentOptions, CohortFit]):
    """The cohort-component projection of one population."""

    name = "cohort_component"
    summary = "Projects a population by age and sex from forecasts of mortality and fertility, and migration."
    needs = "`population` by `age`, in single years or five-year groups, and usually by `sex`."
    source = "Preston, Heuveline and Guillot (2001), Demography, chapter 6; Saboia (1977), section 2."
    example = {
        "series": "example-population",
        "to_year": 2024,
        "inputs": {"mortality": "example-mortality", "fertility": "example-fertility"},
    }
    options_type = CohortComponentOptions
    fit_type = CohortFit
    forecast_tables = ("population", "total", "components", "indicators", "deaths")
    default_horizon = 20
    inputs = (MORTALITY, FERTILITY, EXPOSURE, MIGRATION)
    preferred_values = ("population",)

    def takes(self, keys: Collection[str], values: Mapping[str, Quantity]) -> bool:
        return "age" in keys and "population" in values and "position" not in keys

    def check(self, data: Data, options: CohortComponentOptions) -> CohortComponentOptions:
        if absent := [role.name for role in (MORTALITY, FERTILITY) if role.name not in data.inputs]:
            raise Invalid(
                "missing_input",
                f'The projection needs {listing(absent)}. Add "inputs": {{"{absent[0]}": {{"run": ID}}}}, or a '
                "series' name.",
            )
        birth_sexes.refuse_a_share_of_boys(options.sex_ratio_at_birth)
        base = BasePopulation.of(data)
        for role in (MORTALITY, MIGRATION):
            if role.name in data.inputs:
                require_known_sexes(role, data.inputs[role.name])
        assumed_years.refuse_exposure_alone(data)
        options = indicators.settle_working_ages(options, base.groups)
        schedules = read_schedules(data, base, options.named_interventions)

        if options.migration == "auto":
            options = options.model_copy(update={"migration": default_migration(data, base, schedules, options)})
        if (options.migration == "given") != (MIGRATION.name in data.inputs):
            raise Invalid(
                "unsuitable_options", '"migration": "given" and inputs.migration go together. Give both, or neither.'
            )
        choose_migration(data, base, schedules, options)
        return options

    def fit(self, data: Data, options: CohortComponentOptions, progress: Progress) -> Estimation[CohortFit]:
        base = BasePopulation.of(data)
        schedules = read_schedules(data, base, options.named_interventions)
        warnings = [*base.warnings, *birth_sexes.sex_ratio_notices(options.sex_ratio_at_birth), *schedules.warnings]
        chosen = choose_migration(data, base, schedules, options)
        warnings += [*chosen.warnings, *unused_notices(data, base, schedules, options, chosen)]
        shares = birth_sexes.shares_of_births(base.sexes, options.sex_ratio_at_birth)
        fit = CohortFit(
            base=Base(
                keys=base.keys,
                population=base.counts[..., -1].ravel(),
                age_start=np.tile(base.groups.starts, len(base.sexes)),
                age_width=np.tile(base.groups.widths, len(base.sexes)),
                share_of_births=shares.repeat(len(base.groups)),
            ),
            mortality=_rates_ahead(schedules.mortality, data.inputs[MORTALITY.name], base, options),
            fertility=_rates_ahead(schedules.fertility, data.inputs[FERTILITY.name], base, options),
            migration=chosen.migration,
            excess=chosen.excess,
            timeline=ProjectionTimeline(base.base_year, base.base_year, base.width, base.first_rates_year),
        )
        warnings += _too_few_to_leave_notices(fit, options, data)
        return Estimation(fit, leslie_tables(_first_leslie_matrix(fit, data.upstreams), base.width), warnings)

    def forecast(self, fit: CohortFit, options: CohortComponentOptions, request: ForecastRequest) -> Tables:
        wanted = [name for name in self.forecast_tables if request.only in (None, name)]
        keys: dict[str, Table] = {}
        bands: dict[str, list[Bands]] = {name: [] for name in wanted}
        for step in project(fit, options, request):
            for name in wanted:
                keys[name], paths = _table_paths(name, step, fit, options)
                bands[name].append(Bands.from_draws(paths[:, 0], paths[:, 1:], request.levels))
        years = fit.timeline.future(request.horizon)
        return {name: forecast_table(keys[name], years, Bands.in_turn(bands[name]), self.name) for name in wanted}

    def describe_tables(self, measures: Measures, options: CohortComponentOptions) -> dict[str, TableDescription]:
        population = measures.like_series(kind="persons")
        changes = modelled("persons", measures.quantity.scale, "change")
        deaths = modelled("events", measures.quantity.scale, "deaths")
        in_step = "Persons in the step that ends then"
        return {
            "population": population,
            "total": measures.like_series(" in total", kind="persons", is_headline=True),
            "components": table_of_counts("Births, deaths and net migration", in_step, changes),
            "indicators": TableDescription(
                "Indicators", population.unit, modelled("unknown"), row_units=indicators.UNITS
            ),
            "deaths": replace(
                table_of_counts("Deaths", "Deaths in the step that ends then", deaths, "deaths"), is_secondary=True
            ),
        }

    def joint_tables(self, options: CohortComponentOptions) -> tuple[str, ...]:
        return ("population", "total")

    def joint_paths(
        self, fit: CohortFit, options: CohortComponentOptions, request: ForecastRequest, draws: int
    ) -> Paths:
        """Give the projection's own paths. If more are asked for, they repeat."""
        table = request.only or "population"

        def steps() -> Iterator[Floats]:
            for step in project(fit, options, request):
                yield with_draw_count(_table_paths(table, step, fit, options).paths, draws)

        keys = fit.base.keys if table == "population" else NO_KEYS
        return PathsByStep(keys=keys, years=fit.timeline.future(request.horizon), steps=steps)

    def sample_paths(
        self, fit: CohortFit, options: CohortComponentOptions, request: ForecastRequest, draws: int
    ) -> Paths:
        def tables() -> Iterator[_TablePaths]:
            return (_table_paths(str(request.only), step, fit, options) for step in project(fit, options, request))

        return PathsByStep(
            keys=next(tables()).keys,
            years=fit.timeline.future(request.horizon),
            steps=lambda: (table.paths for table in tables()),
        )

    def observe(self, data: Data, options: CohortComponentOptions) -> Tables:
        base = BasePopulation.of(data)
        cells = base.counts.reshape(len(base.keys), -1)
        summaries = indicators.indicators(base.counts, base.groups, options)
        return {
            "population": by_year(base.keys, base.years, {"actual": cells}),
            "total": by_year(NO_KEYS, base.years, {"actual": cells.sum(axis=0)}),
            "indicators": by_year(
                _named("indicator", summaries), base.years, {"actual": np.array([*summaries.values()])}
            ),
        }


class Projected(NamedTuple):
    """One step of a projection, with what it started from."""

    step: Step
    people_before: Floats  # (sex, age, path)
    life_tables: list[AtAges]  # by sex


def project(fit: CohortFit, options: CohortComponentOptions, request: ForecastRequest) -> Iterator[Projected]:
    """Carry the base forward step by step, on the central path and on each drawn one."""
    groups = fit.groups
    width = fit.timeline.step
    first_years = fit.timeline.first_rates_year + width * np.arange(request.horizon)
    mortality = Schedule.from_record(fit.mortality)
    fertility = Schedule.from_record(fit.fertility)
    mortality_run = request.upstream.get(MORTALITY.name)
    life_tables = life_tables_by_step(mortality, mortality_run, first_years, groups, options.paths)
    fertilities = fertility_by_step(fertility, request.upstream.get(FERTILITY.name), first_years, groups, options.paths)
    migrations = _migration_by_step(fit, options, first_years, request.seed)

    shares_of_births = fit.base.share_of_births[:: len(groups)]
    by_sex_and_age = (len(shares_of_births), len(groups), -1)
    people = fit.base.population.reshape(by_sex_and_age).repeat(1 + options.paths, axis=2)
    excess = None if fit.excess is None else fit.excess.excess.reshape(by_sex_and_age)
    years_ahead = width * np.arange(1, request.horizon + 1)
    changes_in_share = passing_excess.changes_in_share(years_ahead, request.seed, options.paths)
    for by_sex, fertility_rates, by_cell in zip(life_tables, fertilities, migrations, strict=True):
        survival = np.array([survival_ratios(table.tx, width) for table in by_sex])
        migrants = by_cell.reshape(by_sex_and_age)
        if excess is not None:
            excess = moved_up(excess) * survival
            migrants = migrants + next(changes_in_share) * excess
        step = advance(people, survival, fertility_rates, migrants, shares_of_births, width)
        yield Projected(step=step, people_before=people, life_tables=by_sex)
        people = step.people


class _TablePaths(NamedTuple):
    keys: Table
    paths: Floats  # (key, path)


def _table_paths(table: str, projected: Projected, fit: CohortFit, options: CohortComponentOptions) -> _TablePaths:
    """Derive one forecast table from a step."""
    step = projected.step
    cells = step.people.reshape(len(fit.base.keys), -1)
    if table == "population":
        return _TablePaths(fit.base.keys, cells)
    if table == "total":
        return _TablePaths(NO_KEYS, cells.sum(axis=0)[np.newaxis])
    if table == "components":
        return _TablePaths(_named("component", COMPONENTS), np.array([step.births, step.deaths, step.migration]))
    if table == "deaths":
        dying_early = np.array([dying_in_own_group(own, fit.timeline.step) for own in projected.life_tables])
        deaths = deaths_by_age(step, projected.people_before, dying_early)
        return _TablePaths(fit.base.keys, deaths.reshape(cells.shape))
    summaries = indicators.indicators(step.people, fit.groups, options)
    return _TablePaths(_named("indicator", summaries), np.array([*summaries.values()]))


def _named(key: str, names: Iterable[str]) -> Table:
    return crossed(NO_KEYS, key, names)


def _rates_ahead(schedule: Schedule, given: Data, base: BasePopulation, options: CohortComponentOptions) -> KnownRates:
    """Give the rates to store. Assumptions and a fading pulse are stored for every year, as they are used."""
    if given.future:
        yearly = assumed_years.year_by_year(schedule.years, schedule.rates, given.period_years or 1)
        schedule = replace(schedule, years=yearly.years, rates=yearly.figures)
    schedule = held_rates.with_pulse_fading(schedule, given, options.named_interventions)
    return schedule.to_record(base.first_rates_year)


def _migration_by_step(
    fit: CohortFit, options: CohortComponentOptions, first_years: Ints, seed: int
) -> Iterable[Floats]:
    """Give (cell, path) for each step. Migration that is certain has the central path alone."""
    if fit.migration is None:
        return [np.zeros((len(fit.base.keys), 1))] * len(first_years)
    if fit.migration.per_year is not None:
        return given_by_step(fit.migration, fit.groups, first_years)
    end_years = fit.timeline.future(len(first_years))
    return residual_migration.residual_by_step(fit.migration, options, end_years, fit.timeline.step, seed)


def _too_few_to_leave_notices(fit: CohortFit, options: CohortComponentOptions, data: Data) -> list[Notice]:
    """Warn if the central path runs out of people at the ages at which the given migrants leave."""
    given = fit.migration
    if given is None or given.per_year is None or not (given.per_year < 0).any():
        return []
    request = ForecastRequest(horizon=data.horizon, levels=(), seed=0, upstream=data.upstreams)
    steps = project(fit, options.model_copy(update={"paths": FEWEST_DRAWS}), request)
    first_years = fit.timeline.first_rates_year + fit.timeline.step * np.arange(data.horizon)
    stated_by_step = given_by_step(given, fit.groups, first_years)

    for year, projected, stated in zip(fit.timeline.future(data.horizon), steps, stated_by_step, strict=True):
        unable_to_leave = projected.step.migration[0] - stated.sum()
        if unable_to_leave > NOTABLE_SHORTFALL * np.abs(stated).sum():
            message = (
                f"From {year} on, more people are to leave some ages than live there. Those ages are empty, and the "
                "net loss is smaller than given: the table components has it. Give fewer emigrants at those ages."
            )
            return [notice("migration_given", message)]
    return []


def _first_leslie_matrix(fit: CohortFit, upstream: Mapping[str, Upstream]) -> Floats:
    """Build the Leslie matrix of the first step's central rates."""
    first_years = np.array([fit.timeline.first_rates_year])
    mortality = Schedule.from_record(fit.mortality)
    fertility = Schedule.from_record(fit.fertility)
    survival = next(survival_by_step(mortality, upstream.get(MORTALITY.name), first_years, fit.groups, FEWEST_DRAWS))
    rates = next(fertility_by_step(fertility, upstream.get(FERTILITY.name), first_years, fit.groups, FEWEST_DRAWS))
    return leslie_matrix(survival[0, :, 0], rates[:, 0], fit.base.share_of_births[0], fit.timeline.step)
