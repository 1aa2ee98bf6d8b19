"""Find the models that would refuse a series, by asking each one's own `check`."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid
from cohortcast.core.series import Series, SeriesDescription
from cohortcast.core.tidy import Table
from cohortcast.models.ages.exposure import EXPOSURE
from cohortcast.models.base import Model
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.runs.selection import select
from cohortcast.runs.years import within_years
from cohortcast_schemas import Quantity, SeriesInput

log = logging.getLogger(__name__)

MOST_CELLS_CHECKED = 200_000  # Chosen: keys times years; all the checks together then take well under a second
FEWEST_SAMPLED = 3  # Chosen: enough to show a model that there are several places
MOST_VALUES_TRIED = 5  # Chosen: bounds the time spent on a series with many columns
SOME_RATE = 0.05  # Chosen: a possible rate of both deaths and births
KEYS_KEPT_WHOLE = ("sex", "age", "position")


class _InputNeeded(Exception):
    """A check has found no fault as far as it can go without reading a further input."""


class _PromisedInputs(Mapping[str, Data]):
    """Stands for inputs that a run would bring."""

    def __init__(self, model: Model[Any, Any]) -> None:
        self.roles = model.roles

    def __contains__(self, role: object) -> bool:
        return role in self.roles

    def __getitem__(self, role: str) -> Data:
        raise _InputNeeded

    def __iter__(self) -> Iterator[str]:
        return iter(self.roles)

    def __len__(self) -> int:
        return len(self.roles)


def models_by_columns(described: SeriesDescription) -> list[str]:
    """Name the models that a series' keys and quantities suit."""
    return [model.name for model in CATALOGUE.values() if model.takes(described.keys, described.quantities)]


def refusing_models(table: Table, described: SeriesDescription) -> list[str]:
    """Name those of `models_by_columns` that would refuse the series, whatever `value` and inputs a run gave them."""
    series = Series("series", described, _sample(table, described))
    gathered = select(series, SeriesInput(series=series.name), to_year=None)
    refusing = []
    for name in models_by_columns(described):
        model = CATALOGUE[name]
        if not any(_accepts(model, replace(gathered, value=value)) for value in _values_to_try(model, gathered)):
            refusing.append(name)
    return refusing


def _values_to_try(model: Model[Any, Any], gathered: Data) -> list[str | None]:
    """List the model's own choice, and then the columns that a run could name: one of each quantity first."""
    columns = gathered.table.values
    if len(columns) == 1:
        return [None]
    one_of_each = {gathered.quantity_of(column).kind: column for column in reversed(columns)}
    preferred = [column for column in model.preferred_values if column in columns]
    in_order = list(dict.fromkeys([*preferred, *one_of_each.values(), *columns]))
    return [None, *in_order[:MOST_VALUES_TRIED]]


def _accepts(model: Model[Any, Any], gathered: Data) -> bool:
    try:
        _check(model, within_years(gathered, model, first=None, last=None))
    except _InputNeeded:
        return True
    except Invalid:
        return False
    except Exception:
        # A fault in one model must not keep a series from being stored for the others.
        log.exception("The check of %s failed.", model.name)
        return False
    return True


def _check(model: Model[Any, Any], data: Data) -> None:
    """Check the series alone. A model that asks for inputs is checked again, to see what else it would refuse."""
    try:
        model.check(data, model.options_type())
    except Invalid as refusal:
        if refusal.code == "missing_input":
            model.check(replace(data, inputs=_PromisedInputs(model)), model.options_type())
        elif refusal.code == "missing_column" and EXPOSURE in model.roles and data.value:
            model.check(_with_some_exposure(data), model.options_type())
        else:
            raise


def _with_some_exposure(data: Data) -> Data:
    """Give counts of events an exposure that fits them, in place of the input that a run would bring."""
    exposure = (np.abs(data.table[data.column]) + 1) / SOME_RATE
    quantity = Quantity(kind="persons", scale=data.quantity.scale, basis="stated")
    table = data.table.with_columns({EXPOSURE: exposure})
    return replace(data, table=table, quantities={**data.quantities, EXPOSURE: quantity})


def _sample(table: Table, described: SeriesDescription) -> Table:
    """Thin a large series to some evenly spaced places, or values of a like key, each with all its rows."""
    year_count = (described.last_year - described.first_year) // described.step + 1
    thinning = described.key_count * year_count / MOST_CELLS_CHECKED
    keys = [key for key in table.keys if key not in KEYS_KEPT_WHOLE]
    if thinning <= 1 or not keys:
        return table

    first_rows = table.first_rows()
    values_by_key = {key: list(dict.fromkeys(first_rows[key].tolist())) for key in keys}
    key = max(keys, key=lambda name: len(values_by_key[name]))
    values = values_by_key[key]
    count = max(ceil(len(values) / thinning), FEWEST_SAMPLED)
    chosen = [values[position] for position in np.linspace(0, len(values) - 1, count, dtype=int)]
    return table.take(first_rows.matches({key: chosen})[table.key_numbers()])
