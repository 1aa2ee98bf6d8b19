"""Turn immigrants and emigrants, as two columns or as two values of a key, into net migrants."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.inputs import input_column
from cohortcast.core.notices import notice
from cohortcast.core.quantities import direction_of_moves, is_net_loss
from cohortcast.core.tidy import STANDARD_KEYS, STANDARD_LABELS, YEAR, Table, row_order
from cohortcast.models.cohort.roles import MIGRATION
from cohortcast.stats.arrays import Floats
from cohortcast_schemas import Notice, Quantity

NET = "net_migration"
ROUNDING = 0.01  # Chosen: of the moves in both directions; a balance that is further off is not of these flows


class _Flows(NamedTuple):
    """Some columns, or values of a key, by the direction that their names give."""

    arriving: list[str]
    leaving: list[str]
    balances: list[str]
    others: list[str]

    @classmethod
    def among(cls, names: Iterable[str]) -> Self:
        directions = {name: direction_of_moves(name) for name in names}

        def named(direction: str | None) -> list[str]:
            return [name for name in directions if directions[name] == direction]

        return cls(arriving=named("in"), leaving=named("out"), balances=named("net"), others=named(None))

    @property
    def is_one_pair(self) -> bool:
        return len(self.arriving) == len(self.leaving) == 1


def net_migrants(given: Data, warnings: list[Notice]) -> Data:
    """Give the input with its net migrants as the value column."""
    has_net_column = given.value is not None or any(column in given.table.values for column in MIGRATION.columns)
    columns = _Flows.among(given.table.values)
    if not has_net_column and columns.arriving and len(given.table.values) > 1:
        return _netted(given, columns, warnings)

    given = replace(given, value=input_column(MIGRATION, given))
    for key in given.table.keys:
        flows = _Flows.among(dict.fromkeys(given.table[key]))
        if flows.others:
            continue
        if flows.is_one_pair:
            return _netted(_with_key_as_columns(given, key), flows, warnings)
        if len(flows.balances) == 1 and len(flows.arriving + flows.leaving) == 1:
            # Reading takes the immigrants for a total, since the emigrants and the balance add up to them.
            message = f"Net migration is {flows.balances[0]}, and the other rows under {key} were left out."
            warnings.append(notice("migration_netted", message))
            given = replace(given, table=given.table.matching({key: flows.balances}))
    return _lone_flow(given, warnings)


def _with_key_as_columns(given: Data, key: str) -> Data:
    """Give the input with a value column for each value of the key."""
    keys = [other for other in given.table.keys if other != key]
    wide = given.table.frame().pivot(index=[*keys, YEAR], columns=key, values=given.column)
    table = Table.of({str(name): column.to_numpy() for name, column in wide.reset_index().items()}, keys)
    quantities = dict.fromkeys(table.values, given.quantity)
    return replace(given, table=table.take(row_order(table)), quantities=quantities)


def _netted(given: Data, flows: _Flows, warnings: list[Notice]) -> Data:
    """Subtract one column from another. Some publishers write the emigrants with a minus throughout."""
    if not flows.is_one_pair:
        raise Invalid(
            "value_needed",
            f"The input {MIGRATION.name} has the columns {listing(given.table.values)}, which are not one flow in and "
            f"one flow out. Add the balance of all moves as a column {NET}; or, if one of them is that balance, name "
            f'it: "{MIGRATION.name}": {{"series": ..., "value": ...}}.',
        )
    arriving_name = flows.arriving[0]
    leaving_name = flows.leaving[0]
    scale = given.quantity_of(arriving_name).scale
    arriving = _counts(given, arriving_name, scale)
    leaving = _counts(given, leaving_name, scale)
    if (arriving < 0).any() or ((leaving < 0).any() and (leaving > 0).any()):
        raise Invalid(
            "input_mismatch",
            f"The input {MIGRATION.name} has negative numbers among its {arriving_name} or {leaving_name}, which "
            "count people. Correct them, and upload it again.",
        )
    net = arriving - np.abs(leaving)

    message = f"Net migration is {arriving_name} less {leaving_name}."
    tolerance = ROUNDING * np.nansum(arriving + np.abs(leaving))
    for name in flows.balances:
        if given.quantity_of(name).is_relative:
            continue
        if np.nansum(np.abs(_counts(given, name, scale) - net)) > tolerance:
            message += f" {name} is not that balance, and was left out. If it counts further moves, add them in."
    warnings.append(notice("migration_netted", message))

    table = given.table.only([*given.table.keys, *given.table.labels, YEAR]).with_columns({NET: net})
    quantity = Quantity(kind="persons", scale=scale, subject="migration")
    return replace(given, table=table, value=NET, quantities={NET: quantity}, withheld_under={})


def _counts(given: Data, column: str, scale: int) -> Floats:
    """Give a column in this scale, and refuse one of rates."""
    input_column(MIGRATION, replace(given, value=column))
    return np.asarray(given.table[column] * (given.quantity_of(column).scale / scale))


def _lone_flow(given: Data, warnings: list[Notice]) -> Data:
    """Make sure that nobody who leaves is added to the population, and warn of one direction alone."""
    table = given.table
    # IN may be a place's code.
    describing = [key for key in (*table.keys, *table.labels) if key not in (*STANDARD_KEYS, *STANDARD_LABELS)]
    only_labels = [table[key][0] for key in describing if len(set(table[key])) == 1]
    has_positive_figures = (table[given.column] > 0).any()
    for name in filter(None, (given.column, *only_labels)):
        if is_net_loss(name) and has_positive_figures:
            message = (
                f"The input {MIGRATION.name} holds {name}, so a positive figure was taken as a loss of people. If it "
                f"is a gain, call it {NET}."
            )
            warnings.append(notice("migration_netted", message))
            return replace(given, table=table.with_columns({given.column: -table[given.column]}))
        direction = direction_of_moves(name)
        if direction == "out" and has_positive_figures:
            raise Invalid(
                "input_mismatch",
                f"The input {MIGRATION.name} holds {name} alone, and those people would be added to the population. "
                "Give the immigrants beside them, and select neither; or write the emigrants as negative numbers.",
            )
        if direction in ("in", "out"):
            message = f"The input {MIGRATION.name} holds {name} alone, so nobody moves the other way."
            warnings.append(notice("migration_netted", message))
            break
    return given
