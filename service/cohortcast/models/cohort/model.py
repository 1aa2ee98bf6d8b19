"""`cohort_component`: a population carried forward by deaths, births and migration."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.forecast_tables import TableDescription, forecast_table
from cohortcast.core.keyed_tables import NO_KEYS, by_year, keys_of
from cohortcast.core.paths import Paths, PathsByStep
from cohortcast.core.roles import PEOPLE, Role
from cohortcast.core.tidy import Table, Tables, texts
from cohortcast.core.timeline import Timeline
from cohortcast.models.base import Estimation, ForecastRequest, Model, Progress
from cohortcast.models.cohort import migration, schedules
from cohortcast.models.cohort.leslie import Step, advance, leading_eigenvalues, leslie_matrix
from cohortcast.models.cohort.people import People, age_bands, indicators
from cohortcast.models.cohort.schedules import Schedule
from cohortcast.models.descriptions import Measures, modelled, table_of_counts
from cohortcast.stats.arrays import Floats
from cohortcast.stats.intervals import Bands
from cohortcast_schemas import CohortComponentOptions, Notice

RATES: tuple[schedules.Role, ...] = ("mortality", "fertility")
COMPONENTS = ("births", "deaths", "migration")
EIGENVALUES = 5


class CohortComponent(Model[CohortComponentOptions, Any]):
    fit_type = dict
    name = "cohort_component"
    summary = "Projects a population by age and sex from forecasts of mortality and fertility, and migration."
    needs = "`population` by `age`, in single years or five-year groups, and usually by `sex`."
    source = "Preston, Heuveline and Guillot (2001), Demography, chapter 6; Saboia (1977), section 2."
    example = {
        "series": "example-population",
        "to_year": 2024,
        "inputs": {"mortality": "example-mortality", "fertility": "example-fertility"},
    }
    forecast_tables = ("population", "total", "components", "indicators")
    default_horizon = 20
    inputs = (
        Role(
            name="mortality",
            description="A run that forecasts mortality; or a series, whose latest rates are held.",
            kinds=("rate", "events", "probability"),
            subject="deaths",
            columns=("deaths", "mx", "Lx", "rate"),
            is_history=True,
            takes_earlier=True,
            takes_run=True,
            may_be_borrowed=True,
        ),
        Role(
            name="fertility",
            description="A run that forecasts fertility; or a series, whose latest rates are held.",
            kinds=("rate", "events"),
            subject="births",
            columns=("asfr", "rate", "births"),
            sex="child",
            is_history=True,
            takes_earlier=True,
            takes_run=True,
            may_be_borrowed=True,
        ),
        Role(
            name="exposure",
            description="Person-years, where the rates are deaths or births alone.",
            kinds=PEOPLE,
            columns=("exposure", "population"),
            is_history=True,
            takes_earlier=True,
        ),
        Role(
            name=migration.ROLE,
            description="Net migrants a year, by age and sex.",
            kinds=PEOPLE,
            subject="migration",
            columns=("migration", "net_migration", "count"),
        ),
    )
    preferred_values = ("population",)
    options_type = CohortComponentOptions

    def takes(self, keys: Collection[str], values: Collection[str]) -> bool:
        return "age" in keys and "population" in values and "position" not in keys

    def check(self, data: Data, options: CohortComponentOptions) -> CohortComponentOptions:
        if absent := [role for role in RATES if role not in data.inputs]:
            raise Invalid(
                "missing_input",
                f'The projection needs {listing(absent)}. Add "inputs": {{"{absent[0]}": {{"run": ID}}}}, or a '
                "series' name.",
            )
        people = People.of(data)
        if options.working_ages is None and {15, 65} <= set(people.groups.starts):
            options = options.model_copy(update={"working_ages": (15, 64)})
        age_bands(options, people.groups)
        if options.migration == "auto":
            options = options.model_copy(update={"migration": _usual_migration(data, people, options)})
        if (options.migration == "given") != (migration.ROLE in data.inputs):
            raise Invalid(
                "unsuitable_options", '"migration": "given" and inputs.migration go together. Give both, or neither.'
            )
        self._parameters(data, options)
        return options

    def _parameters(self, data: Data, options: CohortComponentOptions) -> tuple[dict[str, Table], list[Notice]]:
        people, shift = People.of(data), _shift(data)
        base_year, warnings = int(people.years[-1]), list(people.warnings)
        girls = 1 / (1 + options.sex_ratio_at_birth)
        shares = np.array([girls if sex == "female" else 1 - girls for sex in people.sexes])
        layout = {
            "age_start": people.groups.starts,
            "age_width": people.groups.widths,
            "share_of_births": shares[:, None],
        }
        columns = {name: np.broadcast_to(cells, people.counts.shape[:2]).ravel() for name, cells in layout.items()}
        parameters = {"base": people.keys.beside({"population": people.counts[..., -1].ravel(), **columns})}
        rates: list[Schedule] = []
        for role in RATES:
            schedule, notices = Schedule.read(data, role, people, base_year + shift)
            parameters[role], rates, warnings = (
                schedule.table(base_year + shift),
                [*rates, schedule],
                warnings + notices,
            )
        if options.migration == "given":
            parameters[migration.ROLE], notices = migration.given(data, people, base_year + shift)
            warnings += notices
        elif options.migration == "residual":
            starts = migration.past_steps(people, rates, shift, options.migration_window)
            parameters[migration.ROLE] = migration.residuals(people, rates, starts, shift, shares)
            message = (
                f"Net migration was estimated from the population's change from {starts[0]} to "
                f"{starts[-1] + people.width}."
            )
            warnings.append(Notice(code="migration_estimated", message=message))
        else:
            warnings.append(
                Notice(code="no_migration", message="Nobody moves in or out, and the intervals take that as certain.")
            )
        parameters["timeline"] = (
            Timeline(base_year, base_year, people.width).table().beside({"first_rates_year": [base_year + shift]})
        )
        return parameters, warnings

    def fit(self, data: Data, options: CohortComponentOptions, progress: Progress) -> Estimation[Tables]:
        parameters, warnings = self._parameters(data, options)
        groups, start = _groups(parameters), parameters["timeline"]["first_rates_year"]
        survival, fertility = (
            next(Schedule.stored_in(parameters[role], role).by_step(data.inputs[role].upstream, start, groups, 2))[
                ..., 0
            ]
            for role in RATES
        )
        width = int(groups.widths[0])
        matrix = leslie_matrix(survival[0], fertility, parameters["base"]["share_of_births"][0], width)
        return Estimation(parameters, _leslie_tables(matrix, width), warnings)

    def steps(self, parameters: Tables, options: CohortComponentOptions, outlook: ForecastRequest) -> Iterator[Step]:
        """The central path rides along as the first draw."""
        groups, base = _groups(parameters), parameters["base"]
        width, draws = int(groups.widths[0]), options.paths
        starts = parameters["timeline"]["first_rates_year"][0] + width * np.arange(outlook.horizon)
        rates = [
            Schedule.stored_in(parameters[role], role).by_step(outlook.upstream.get(role), starts, groups, draws)
            for role in RATES
        ]
        moves = migration.by_step(parameters, options, groups, starts, outlook.seed)
        people = base["population"].reshape(-1, len(groups), 1).repeat(1 + draws, axis=2)
        shares = base["share_of_births"][:: len(groups)]
        for survival, fertility, moved in zip(*rates, moves, strict=True):
            step = advance(people, survival, fertility, moved.reshape(len(shares), len(groups), -1), shares, width)
            people = step.people
            yield step

    def describe_tables(self, measures: Measures, options: CohortComponentOptions) -> dict[str, TableDescription]:
        population = measures.like_series(kind="persons")
        changes = modelled("persons", measures.quantity.scale, "change")
        ratios = ("dependency_ratio", "child_dependency_ratio", "old_age_dependency_ratio")
        row_units = {"median_age": "Years"} | dict.fromkeys(ratios, "Per person of working age")
        return {
            "population": population,
            "total": measures.like_series(" in total", kind="persons", is_headline=True),
            "components": table_of_counts(
                "Births, deaths and net migration", "Persons in the step that ends then", changes
            ),
            "indicators": TableDescription("Indicators", population.unit, modelled("unknown"), row_units=row_units),
        }

    def joint_tables(self, options: CohortComponentOptions) -> tuple[str, ...]:
        return ("population",)

    def joint_paths(
        self, parameters: Tables, options: CohortComponentOptions, outlook: ForecastRequest, draws: int
    ) -> Paths:
        years = Timeline.stored_in(parameters).future(outlook.horizon)
        return PathsByStep(keys_of(parameters["base"]), years, lambda: self.paths(parameters, options, outlook, draws))

    def paths(
        self, parameters: Tables, options: CohortComponentOptions, outlook: ForecastRequest, draws: int
    ) -> Iterator[Floats]:
        """Always its own paths: if more are asked for, they repeat."""
        chosen = np.append(0, 1 + np.arange(draws) % options.paths)
        return (
            step.people.reshape(-1, 1 + options.paths)[:, chosen] for step in self.steps(parameters, options, outlook)
        )

    def forecast(self, parameters: Tables, options: CohortComponentOptions, outlook: ForecastRequest) -> Tables:
        groups, years = _groups(parameters), Timeline.stored_in(parameters).future(outlook.horizon)
        bands: dict[str, list[Bands]] = {name: [] for name in self.forecast_tables}
        for step in self.steps(parameters, options, outlook):
            cells, summaries = step.people.reshape(-1, 1 + options.paths), indicators(step.people, groups, options)
            drawn = (cells, cells.sum(axis=0)[None], np.array(step[1:]), np.array(list(summaries.values())))
            for name, rows in zip(self.forecast_tables, drawn, strict=True):
                if outlook.only in (None, name):
                    bands[name].append(Bands.from_draws(rows[:, 0], rows[:, 1:], outlook.levels))
        keys = (keys_of(parameters["base"]), NO_KEYS, _named("component", COMPONENTS), _named("indicator", summaries))
        return {
            name: forecast_table(own, years, Bands.in_turn(bands[name]), self.name)
            for name, own in zip(self.forecast_tables, keys, strict=True)
            if bands[name]
        }

    def observe(self, data: Data, options: CohortComponentOptions) -> Tables:
        people = People.of(data)
        cells, summaries = (
            people.counts.reshape(len(people.keys), -1),
            indicators(people.counts, people.groups, options),
        )
        return {
            "population": by_year(people.keys, people.years, {"actual": cells}),
            "total": by_year(NO_KEYS, people.years, {"actual": cells.sum(axis=0)}),
            "indicators": by_year(
                _named("indicator", summaries), people.years, {"actual": np.array(list(summaries.values()))}
            ),
        }


def _shift(data: Data) -> int:
    """A count from late in a year is carried forward by the next year's rates."""
    return int((data.reference_date or "") > "07-01")


def _usual_migration(data: Data, people: People, options: CohortComponentOptions) -> str:
    if migration.ROLE in data.inputs:
        return "given"
    rates = [Schedule.read(data, role, people, people.years[-1] + _shift(data))[0] for role in RATES]
    past = migration.past_steps(people, rates, _shift(data), options.migration_window)
    return "residual" if len(past) >= migration.FEWEST_STEPS and not options.preset else "zero"


def _groups(parameters: Tables) -> AgeGroups:
    base = parameters["base"]
    return AgeGroups.stored_in(base.take(slice(len(set(base["age"])))))


def _named(key: str, names: Collection[str]) -> Table:
    return Table.of({key: texts(names)}, [key])


def _leslie_tables(matrix: Floats, width: int) -> Tables:
    values = leading_eigenvalues(matrix, EIGENVALUES)
    growth, cycles = values[0].real, np.angle(values[values.imag > 1e-9])
    summary: dict[str, Any] = {
        "eigenvalue": growth,
        "intrinsic_growth_rate": np.log(growth) / width if growth > 0 else np.nan,
        "generation_length": 2 * np.pi * width / cycles[0] if len(cycles) else np.nan,  # Saboia's eq. 2.8
        "net_reproduction_rate": matrix[0] @ np.append(1, np.diag(matrix, k=-1).cumprod()),
    }
    ranked = {
        "rank": np.arange(1, len(values) + 1),
        "real": values.real,
        "imaginary": values.imag,
        "modulus": np.abs(values),
    }
    return {"leslie": Table.of({name: [value] for name, value in summary.items()}), "eigenvalues": Table.of(ranked)}
