"""Reads `inputs.survival`: the share of a year's births that is present at each age."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid
from cohortcast.core.inputs import LinedUp, Target, line_up
from cohortcast.core.keyed_tables import concatenated, unlabelled, with_ages
from cohortcast.core.roles import KIND_IN_WORDS, Role
from cohortcast.core.tidy import Table
from cohortcast.models.births.parameters import Survival
from cohortcast.models.panel import Panel
from cohortcast.stats.arrays import Floats, count_observed, divide, first_observed
from cohortcast_schemas import Notice, Quantity

PERSON_YEARS = "Lx"  # a life table's column of the years lived in each age group

HIGHEST_SURVIVAL = 3  # Chosen: migration can take it above 1, but per cents or a radix of 100,000 must not pass
LOWEST_CONVERTED_SURVIVAL = 0.1  # Chosen: plain shares that a unit wrongly calls per cents fall far below this

SURVIVAL = Role(
    name="survival",
    description="The share of a year's births that is alive at each age, for `age_groups`.",
    kinds=("proportion", "probability", "rate"),
    subject="births",  # so a probability of dying is refused
    columns=("survival", PERSON_YEARS),
    sex="any",
)


class SurvivalInput(NamedTuple):
    """What reading the input gives."""

    survival: Survival | None  # None if the run has no such input
    warnings: list[Notice]


def can_be_births(quantity: Quantity) -> bool:
    """Tell whether a column may hold numbers of births, which alone become persons when they survive."""
    return (quantity.is_count or quantity.kind == "unknown") and quantity.subject != "deaths"


def require_numbers_of_births(data: Data) -> None:
    """Refuse to make age groups out of a rate, or out of anything else that is no number of births."""
    if can_be_births(data.quantity):
        return
    held = "numbers of deaths" if data.quantity.is_count else KIND_IN_WORDS[data.quantity.kind]
    raise Invalid(
        "input_mismatch",
        f"The input {SURVIVAL.name} turns numbers of births into persons, and {data.column} holds {held}. Remove the "
        f"input, or forecast numbers of births; or, if the column was misread, upload it with "
        f"rename={data.column}:births&quantity=births:events.",
    )


def read_survival(data: Data, panel: Panel) -> SurvivalInput:
    """Line the input up with each key of the births, and sum its years up in a mean and a standard deviation."""
    if SURVIVAL.name not in data.inputs:
        return SurvivalInput(survival=None, warnings=[])
    given = _with_settled_column(data.inputs[SURVIVAL.name])
    if panel.timeline.step != 1:
        SURVIVAL.refuse("it needs yearly births")

    years_of_births = panel.values.shape[1] - first_observed(panel.values)
    tables = []
    warnings: list[Notice] = []
    for row in range(len(panel.values)):
        key = unlabelled(panel.keys).take(slice(row, row + 1))
        lined_up = line_up(SURVIVAL, _narrowed_to(given, key), Target(populations=key, scale=1))
        shares = _shares(lined_up)
        _require_plausible(shares, given)
        _require_births_for(lined_up.groups, years_of_births[row])
        tables.append(_mean_and_spread(key, lined_up.groups, shares).to_table())
        warnings += [warning for warning in lined_up.warnings if warning not in warnings]
    return SurvivalInput(survival=Survival.from_table(concatenated(tables)), warnings=warnings)


def _with_settled_column(given: Data) -> Data:
    """Choose the value column, and settle what it is per."""
    quantities = {column: given.quantity_of(column) for column in given.table.values}
    if PERSON_YEARS in quantities:
        # Its unit may speak of persons or years, but over the radix and the group's width it is a share.
        quantities[PERSON_YEARS] = quantities[PERSON_YEARS].model_copy(update={"kind": "proportion"})
    column = SURVIVAL.value_column(quantities, given.value)
    quantities[column] = quantities[column].model_copy(update={"scale": given.per(column)})
    return replace(given, value=column, quantities=quantities)


def _narrowed_to(given: Data, key: Table) -> Data:
    """Keep the rows of one key, since each may have age groups and years of its own."""
    rows = given.table.matching({name: list(key[name]) for name in key.keys if name in given.table.keys})
    if not len(rows):
        SURVIVAL.refuse(f"it has no rows for {key.describe_key(0)}")
    return replace(given, table=rows)


def _shares(lined_up: LinedUp) -> Floats:
    """Give one key's survival as (age, year). Person-years are spread over the ages of their group."""
    (values,) = lined_up.values
    lacks_values = count_observed(values) == 0
    if lacks_values.any():
        SURVIVAL.refuse(f"it has no value for the age {lined_up.groups.labels[lacks_values][0]}")
    if lined_up.column == PERSON_YEARS:
        return np.asarray(values / lined_up.groups.widths[:, np.newaxis])
    return np.asarray(values)


def _require_plausible(shares: Floats, given: Data) -> None:
    """Refuse shares that are in another scale than the input says."""
    highest = np.nanmax(shares)
    is_too_low = given.quantity.scale != 1 and highest < LOWEST_CONVERTED_SURVIVAL
    if highest > HIGHEST_SURVIVAL or is_too_low:
        raise Invalid(
            "input_mismatch",
            f"The input {SURVIVAL.name} must be the share of births that reach each age, and as a share it runs to "
            f"{highest:g}. Upload it with what it is per: quantity={given.column}:proportion:1 for plain shares, "
            "with 100 in place of the 1 for per cents, or with a life table's radix.",
        )


def _require_births_for(groups: AgeGroups, years_of_births: int) -> None:
    """Refuse age groups with people who were born before the series begins."""
    if groups.is_open or groups.last_age >= years_of_births:
        SURVIVAL.refuse(f"the {years_of_births} years of births do not reach back to the age {groups.labels[-1]}")


def _mean_and_spread(key: Table, groups: AgeGroups, shares: Floats) -> Survival:
    mean = np.nanmean(shares, axis=1)
    sum_of_squares = np.nansum((shares - mean[:, np.newaxis]) ** 2, axis=1)
    variance = divide(sum_of_squares, count_observed(shares) - 1, otherwise=0.0)
    return Survival(
        keys=with_ages(key, groups.labels),
        age_start=groups.starts,
        age_width=groups.widths,
        survival=mean,
        survival_sd=np.sqrt(variance),
    )
