"""Decides whether a run's first table may be looked up, overridden and paid on, as whole persons by place."""

import numpy as np

from cohortcast.core.forecast_tables import FORECAST
from cohortcast.core.quantities import unit_in_words
from cohortcast.core.roles import KIND_IN_WORDS
from cohortcast.core.tidy import Table
from cohortcast.models.municipal.history import BREAKDOWNS
from cohortcast.runs.fitted_run import FittedRun
from cohortcast.stats.arrays import Floats

HARMLESS_ROUNDING = 0.001  # Chosen: the share of the history's sum that rounding to whole persons may move


def first_table(run: FittedRun) -> str:
    """Name the table that an edition looks places up in."""
    return next(iter(run.forecasts))


def why_not_places(run: FittedRun, table: Table) -> str | None:
    """Say why the run's first `table` is not of persons by place, and what to do; or give None if it is."""
    if not _is_by_place(table):
        return (
            f"The run's first table, {first_table(run)}, does not have one row for each place and year. "
            "Publish a run of population by place."
        )
    return why_not_persons(run)


def why_not_persons(run: FittedRun) -> str | None:
    """Say why the first table's figures cannot be taken for single persons, and what to do; or give None.

    It reads no rows, unless the quantity is unknown. Other counts, such as households, pass.
    """
    name = first_table(run)
    description = run.descriptions[name]
    quantity = description.quantity
    column = run.request.value or description.saved_as
    remedy = "Publish a run of population by place."
    if description.is_like_series and run.request.value:
        remedy += (
            f" If {column} does count single persons, upload it with rename={column}:population&"
            "quantity=population:persons:1, and run again."
        )

    if quantity.kind != "unknown" and not quantity.is_count:
        return f"The run's table {name} holds {KIND_IN_WORDS[quantity.kind]}, not persons. {remedy}"
    if quantity.subject in ("migration", "change"):
        return f"The run's table {name} holds balances or changes, not the people who live in a place. {remedy}"
    if quantity.scale != 1:
        return (
            f"The run's figures are in {unit_in_words(quantity)}, not single persons. Multiply them out, upload them "
            "with unit=persons and no scale in the column's name, and run again."
        )
    if quantity.kind == "unknown" and not _look_like_counts(run.history[name]["actual"]):
        return (
            f"Nothing says what {column} measures, and its figures are negative, or too small to be rounded to whole "
            f"persons. If they are persons, upload the series with quantity={column}:persons, and run again."
        )
    return None


def _is_by_place(table: Table) -> bool:
    """Tell whether the first key names a place, and the others add nothing to it."""
    if not table.keys or table.keys[0] in BREAKDOWNS or FORECAST not in table:
        return False
    codes = table[table.keys[0]][table.key_starts()]
    return len(set(codes)) == len(codes)


def _look_like_counts(history: Floats) -> bool:
    """Tell whether none is negative, and the figures are whole or so large that rounding them is harmless."""
    figures = history[~np.isnan(history)]
    rounding = np.abs(figures - np.rint(figures)).sum()
    return bool((figures >= 0).all() and rounding <= HARMLESS_ROUNDING * figures.sum())
