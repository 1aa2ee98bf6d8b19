"""Turn immigrants and emigrants, as two columns or as two values of a key, into net migrants."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid
from cohortcast.core.inputs import input_column
from cohortcast.core.notices import notice
from cohortcast.core.quantities import direction_of_moves
from cohortcast.core.tidy import STANDARD_KEYS, STANDARD_LABELS, YEAR, Table, row_order
from cohortcast.models.cohort.roles import MIGRATION
from cohortcast.stats.arrays import Floats
from cohortcast_schemas import Notice, Quantity

NET = "net_migration"


class _Flows(NamedTuple):
    """The names of the two directions."""

    arriving: str
    leaving: str


def net_migrants(given: Data, warnings: list[Notice]) -> Data:
    """Give the input with its net migrants as the value column."""
    has_net_column = given.value is not None or any(column in given.table.values for column in MIGRATION.columns)
    if not has_net_column and (flows := _flows_among(given.table.values)):
        return _from_columns(given, flows, warnings)

    given = replace(given, value=input_column(MIGRATION, given))
    for key in given.table.keys:
        labels = set(given.table[key])
        # A balance beside the two flows adds nothing to them.
        parts = [label for label in labels if direction_of_moves(label) != "net"]
        if len(parts) == len(_Flows._fields) and (flows := _flows_among(parts)):
            return _from_key(given, key, flows, warnings)
    _check_lone_flow(given, warnings)
    return given


def _flows_among(names: Iterable[str]) -> _Flows | None:
    directions = {name: direction_of_moves(name) for name in names}
    arriving = [name for name, direction in directions.items() if direction == "in"]
    leaving = [name for name, direction in directions.items() if direction == "out"]
    if len(arriving) == len(leaving) == 1:
        return _Flows(arriving[0], leaving[0])
    return None


def _from_columns(given: Data, flows: _Flows, warnings: list[Notice]) -> Data:
    for column in flows:
        input_column(MIGRATION, replace(given, value=column))  # refuses rates
    scale = given.quantity_of(flows.arriving).scale
    leaving = given.table[flows.leaving] * (given.quantity_of(flows.leaving).scale / scale)
    net = _difference(given.table[flows.arriving], leaving, flows, warnings)
    table = given.table.only([*given.table.keys, *given.table.labels, YEAR]).with_columns({NET: net})
    return _as_net(given, table, scale)


def _from_key(given: Data, key: str, flows: _Flows, warnings: list[Notice]) -> Data:
    keys = [other for other in given.table.keys if other != key]
    both = given.table.matching({key: list(flows)}).frame()
    sides = both.pivot(index=[*keys, YEAR], columns=key, values=given.column)
    net = _difference(sides[flows.arriving].to_numpy(), sides[flows.leaving].to_numpy(), flows, warnings)
    identity = {name: sides.index.get_level_values(name).to_numpy() for name in (*keys, YEAR)}
    table = Table.of(identity | {NET: net}, keys)
    return _as_net(given, table.take(row_order(table)), given.quantity.scale)


def _difference(arriving: Floats, leaving: Floats, flows: _Flows, warnings: list[Notice]) -> Floats:
    """Subtract the emigrants, whom some publishers write with a minus throughout."""
    if (arriving < 0).any() or ((leaving < 0).any() and (leaving > 0).any()):
        raise Invalid(
            "input_mismatch",
            f"The input {MIGRATION.name} has negative numbers among its {flows.arriving} or {flows.leaving}, which "
            "count people. Correct them, and upload it again.",
        )
    warnings.append(notice("migration_netted", f"Net migration is {flows.arriving} less {flows.leaving}."))
    return np.asarray(arriving - np.abs(leaving))


def _as_net(given: Data, table: Table, scale: int) -> Data:
    quantity = Quantity(kind="persons", scale=scale, subject="migration")
    return replace(given, table=table, value=NET, quantities={NET: quantity}, withheld_under={})


def _check_lone_flow(given: Data, warnings: list[Notice]) -> None:
    """Refuse emigrants who would be added to the population, and warn of one direction alone."""
    table = given.table
    # IN may be a place's code.
    describing = [key for key in (*table.keys, *table.labels) if key not in (*STANDARD_KEYS, *STANDARD_LABELS)]
    only_labels = [table[key][0] for key in describing if len(set(table[key])) == 1]
    for name in filter(None, (given.column, *only_labels)):
        direction = direction_of_moves(name)
        if direction == "out" and (table[given.column] > 0).any():
            raise Invalid(
                "input_mismatch",
                f"The input {MIGRATION.name} holds {name} alone, and those people would be added to the population. "
                "Give the immigrants beside them, and select neither; or write the emigrants as negative numbers.",
            )
        if direction in ("in", "out"):
            message = f"The input {MIGRATION.name} holds {name} alone, so nobody moves the other way."
            warnings.append(notice("migration_netted", message))
            return
