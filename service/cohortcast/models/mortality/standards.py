"""The standard pattern of the Brass model: the data's mean, Brass's general one, or an uploaded one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cohortcast.core.ages import first_ages
from cohortcast.core.data import Data
from cohortcast.core.errors import listing
from cohortcast.core.inputs import alignment_notices, input_column
from cohortcast.core.population_matching import match_populations
from cohortcast.core.roles import Role
from cohortcast.core.tidy import Table
from cohortcast.models.ages.surfaces import Surface
from cohortcast.models.mortality.survivorship import logits_of_probabilities, logits_of_rates
from cohortcast.stats import brass
from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.transforms import TRANSFORMS
from cohortcast_schemas import BrassOptions, Notice

SURVIVOR_COLUMNS = ("lx", "ls", "survivors")
STANDARD = Role(
    name="standard",
    description="One pattern by age: survivors `lx`, death rates, or proportions.",
    kinds=("rate", "proportion", "probability", "persons", "count"),  # survivors may be given as persons
    columns=(*SURVIVOR_COLUMNS, "rate", "mx"),
    sex="any",
)
RISING_AGE = 40  # Chosen: by this age, death rates have long been rising


class Standard(NamedTuple):
    """A standard for one population."""

    logits: Floats  # for mortality, of those who survive from the first age to each later one
    warnings: list[Notice]


@dataclass(frozen=True, kw_only=True)
class _Pattern:
    """The uploaded figures for one population."""

    ages: Ints  # the first of each group
    values: Floats
    steps: list[str]  # what was done to find them, as clauses


def standard_for(data: Data, surface: Surface, options: BrassOptions) -> Standard:
    """Make the standard that the settled options name, at the surface's modelled ages."""
    if options.standard == "input":
        return _uploaded(data.inputs[STANDARD.name], surface, options)
    if options.standard == "general":
        log_survivors = brass.general_log_survivors(surface.starts)
        return Standard(logits=brass.logit_of(log_survivors[1:] - log_survivors[0]), warnings=[])

    logits = surface.values[:, surface.has_data]
    if options.transform == "log":
        logits = logits_of_rates(surface.life_tables, np.exp(logits))
    return Standard(logits=logits.mean(axis=1), warnings=[])


def _uploaded(given: Data, surface: Surface, options: BrassOptions) -> Standard:
    """Read the input as survivors, probabilities of dying, death rates or proportions."""
    column = input_column(STANDARD, given)
    pattern = _pattern_for(given.table, column, surface.key)
    steps = list(pattern.steps)
    is_mortality = options.transform == "log"
    if is_mortality and column in SURVIVOR_COLUMNS:
        return Standard(logits=_logits_of_survivors(pattern, surface), warnings=alignment_notices(STANDARD, steps))

    if column not in SURVIVOR_COLUMNS:
        _require_no_finer_ages(pattern, surface)
    quantity = given.quantity_of(column)
    per = given.per(column)
    series_per = options.per or 1
    states_its_scale = per != 1 or quantity.basis in ("stated", "model")
    if not states_its_scale and series_per != 1:
        per = series_per
        steps.append(f"it states no scale, and was taken to be per {per:,} like the series")

    if not is_mortality:
        logits = _logits_of_proportions(_values_at(pattern, surface.starts) / per)
    elif quantity.kind == "probability":
        logits = _logits_of_dying(_values_at(pattern, surface.starts[:-1]) / per)
    else:
        logits = _logits_of_death_rates(_values_at(pattern, surface.starts) / per, column, surface)
    return Standard(logits=logits, warnings=alignment_notices(STANDARD, steps))


def _pattern_for(table: Table, column: str, population: Table) -> _Pattern:
    """Find the input's rows for one population. Its ages need not follow on from each other, as survivors' do not."""
    other_keys = table.only([key for key in table.keys if key != "age"])
    matched = match_populations(STANDARD, other_keys.first_rows(), population, adds_up=False)
    if other_keys.keys:
        table = table.take(np.isin(other_keys.key_numbers(), matched.members[0]))
    if "age" not in table.keys or len(set(table["age"])) < len(table):
        STANDARD.refuse(f"it needs one row for each age of {population.describe_key(0)}, in a single year")
    return _Pattern(ages=first_ages(table["age"]), values=table[column], steps=matched.steps)


def _values_at(pattern: _Pattern, ages: Ints) -> Floats:
    """Take the values at these ages, all of which must be above 0."""
    absent = np.setdiff1d(ages, pattern.ages[pattern.values > 0])
    if len(absent):
        STANDARD.refuse(f"it has no value above 0 at the age {listing(absent)}")
    return pattern.values[np.searchsorted(pattern.ages, ages)]


def _require_no_finer_ages(pattern: _Pattern, surface: Surface) -> None:
    """Refuse rates whose groups are not the model's, since they cannot be summed."""
    is_inside = (pattern.ages > surface.starts[0]) & (pattern.ages < surface.starts[-1])
    further = np.setdiff1d(pattern.ages[is_inside], surface.groups.starts)
    if len(further):
        STANDARD.refuse(f"it has the further ages {listing(further)}")


def _logits_of_survivors(pattern: _Pattern, surface: Surface) -> Floats:
    """Take survivors with any radix. A table with a radix of 1 may leave out age 0."""
    if 0 not in pattern.ages and np.nanmax(pattern.values) <= 1:
        pattern = _Pattern(ages=np.append(0, pattern.ages), values=np.append(1.0, pattern.values), steps=[])
    survivors = _values_at(pattern, surface.starts)
    if (np.diff(survivors) >= 0).any():
        STANDARD.refuse("its survivors must fall from each age to the next")
    return brass.logit_of(np.log(survivors[1:] / survivors[0]))


def _logits_of_proportions(proportions: Floats) -> Floats:
    if (proportions >= 1).any():
        STANDARD.refuse("its proportions must lie between 0 and 1")
    return TRANSFORMS["logit"].forward(proportions)


def _logits_of_dying(probabilities: Floats) -> Floats:
    if (probabilities > 1).any():
        STANDARD.refuse("its probabilities are above 1; if they are per 1,000, upload it with that `unit`")
    return logits_of_probabilities(probabilities)


def _logits_of_death_rates(rates: Floats, column: str, surface: Surface) -> Floats:
    if surface.starts[-1] >= RISING_AGE and (np.diff(rates) < 0).all():
        STANDARD.refuse(f"it falls with age, as no death rates do; for survivors, upload it with rename={column}:lx")
    if np.median(rates) > 1:
        STANDARD.refuse("its death rates are too high; if they are per 1,000, upload it with that `unit`")
    return logits_of_rates(surface.life_tables, rates)
