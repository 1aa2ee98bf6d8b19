"""Bring counts that are totals for periods of several years to those of one year."""

from dataclasses import replace

from cohortcast.core.data import Data
from cohortcast.core.notices import notice
from cohortcast.core.roles import Role
from cohortcast_schemas import Notice


def per_year(role: Role, given: Data, warnings: list[Notice]) -> Data:
    """Divide the value column by the length of the input's periods, if it has any."""
    years = given.period_years or 1
    if years == 1:
        return given
    message = (
        f"The input {role.name} was read as totals for {years} years, each spread evenly over its period. If it holds "
        "yearly averages, upload it with period_years=1."
    )
    warnings.append(notice("period_totals", message))
    table = given.table.with_columns({given.column: given.table[given.column] / years})
    return replace(given, table=table, period_years=1, withheld_under={})
