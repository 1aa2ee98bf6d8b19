"""Reads a series as proportions from 0 to 1: given in any scale, or as counts over a column `population`."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid
from cohortcast.core.notices import notice
from cohortcast.core.roles import KIND_IN_WORDS
from cohortcast.core.units import PER_CENT
from cohortcast.core.unknown_ages import with_unknown_ages_spread
from cohortcast.models.panel import Panel
from cohortcast.stats.arrays import Floats, divide
from cohortcast_schemas import Notice, Quantity

DENOMINATOR = "population"  # the series' own column of people


def has_denominator(column: str, quantities: Mapping[str, Quantity]) -> bool:
    """Tell whether a column holds counts, such as households, that are to be divided by the population."""
    return column != DENOMINATOR and DENOMINATOR in quantities and quantities[column].is_count


def scale_of_rates(quantity: Quantity) -> int:
    """Tell what the table `rates` is per, given the value column's quantity. Counts give plain proportions."""
    return quantity.scale if quantity.is_relative else 1


def in_known_ages(data: Data) -> Data:
    """Spread the counts of unknown age over the known ages. The data's warnings are then those of this step."""
    data = replace(data, warnings=())
    if "age" not in data.table.keys or not has_denominator(data.column, data.quantities):
        return data
    return with_unknown_ages_spread(data, "the series", DENOMINATOR)


def observed_rates(data: Data) -> Floats:
    """Give each row's proportion, in the scale of the table `rates`."""
    given = data.table[data.column]
    if not has_denominator(data.column, data.quantities):
        return given
    ratio_of_scales = data.quantity.scale / data.quantity_of(DENOMINATOR).scale
    return divide(given, data.table[DENOMINATOR]) * ratio_of_scales


def read_proportions(data: Data) -> Panel:
    """Lay the proportions out, and refuse values that cannot be any."""
    column = data.column
    quantity = data.quantity
    if quantity.scale != 1 and not quantity.is_relative and not has_denominator(column, data.quantities):
        raise Invalid(
            "implausible_rates",
            f"{column} is read as a number in units of {quantity.scale:,}, and the model needs proportions. For counts "
            f"of households, add the column {DENOMINATOR}, and upload with quantity={column}:count. For proportions, "
            f"upload with quantity={column}:proportion:1, or with what they are per in place of the 1.",
        )

    proportions = observed_rates(data) / scale_of_rates(quantity)
    panel = Panel.of(replace(data, table=data.table.with_columns({column: proportions})))
    lowest = np.nanmin(panel.values)
    highest = np.nanmax(panel.values)
    if not 0 <= lowest <= highest <= 1:
        raise Invalid(
            "implausible_rates",
            f"As a proportion, {column} runs from {lowest:g} to {highest:g}, and proportions lie between 0 and 1. "
            f"Upload per cents with quantity={column}:proportion:100. For counts of households, add the column "
            f"{DENOMINATOR}, and upload with quantity={column}:count.",
        )
    return panel


def doubtful_quantity_notices(data: Data) -> list[Notice]:
    """Warn of values that lie between 0 and 1, but seem to be something else than the model takes them for."""
    doubt = _doubt_about(data)
    if doubt is None:
        return []
    message = f"{doubt} If it was misread, state what it is on upload, as in quantity={data.column}:proportion:1."
    return [notice("doubtful_proportions", message)]


def _doubt_about(data: Data) -> str | None:
    column = data.column
    quantity = data.quantity
    is_divided = has_denominator(column, data.quantities)
    highest = np.nanmax(data.table[column])

    if quantity.subject in ("deaths", "births", "migration"):
        return f"{column} is about {quantity.subject}, and was forecast as a share of people. Another model suits it."
    if not is_divided and not quantity.is_relative and quantity.kind != "unknown":
        return f"{column} is read as {KIND_IN_WORDS[quantity.kind]}, and was forecast as proportions."
    if is_divided and 0 < highest * quantity.scale < 1:
        return f"{column} is read as counts, and was divided by {DENOMINATOR}, but it never reaches 1."
    if scale_of_rates(quantity) != 1 and highest <= 1:
        return f"{column} is read as per {quantity.scale:,}, but is never above 1, so it may hold plain proportions."
    if quantity.kind == "rate" and quantity.scale > PER_CENT:
        return f"{column} is a rate per {quantity.scale:,}, as those of events are, and was forecast as a share."
    return None
