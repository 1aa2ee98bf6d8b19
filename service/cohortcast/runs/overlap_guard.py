"""The last guard against counting people twice: search the rows that a run sums, whatever reading made of them."""

import json
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.inputs import input_column
from cohortcast.core.notices import notice
from cohortcast.core.overlaps.doubts import Doubts
from cohortcast.core.overlaps.figures import Rows
from cohortcast.core.overlaps.search import may_have_parts, overlaps_in
from cohortcast.core.population_matching import ALTERNATIVES
from cohortcast.core.quantities import are_flows
from cohortcast.core.roles import Role
from cohortcast.core.tidy import YEAR, Table
from cohortcast.core.words import folded
from cohortcast.models.base import Model
from cohortcast.models.panel import Panel
from cohortcast.runs.selection import Selection
from cohortcast_schemas import Notice

OVERLAP = "places_overlap"
# Beside a key `place`, one with such a word tells apart what is measured there.
WORDS_FOR_MEASURES = frozenset({"series", "indicator", "indic", "measure", "variable", "statistic", "subject", "unit"})


def overlap_notices(data: Data, model: Model[Any, Any]) -> list[Notice]:
    """Warn of overlaps along every key that the model sums, in its series and in its further inputs."""
    summed = model.summed_keys(data.table.keys)
    warnings = series_overlap_notices(data, summed)
    for name, given in data.inputs.items():
        warnings += _input_notices(model.roles[name], given, data.table.keys, summed)
    return warnings


def series_overlap_notices(data: Data, keys: Collection[str]) -> list[Notice]:
    """Warn of overlaps along these keys of a run's own series, among the values that still have people."""
    column = data.value or ("population" if "population" in data.table else data.table.values[0])
    warnings = []
    for key in _searchable(data, column, keys):
        if _tells_alternatives_apart(key, data.table.keys):
            warnings.append(_alternatives_notice(data.table, key))
            continue
        living = data.table.last_rows() if data.value is None else Panel.of(data).keys
        if data.value is None:
            living = living.take(living[YEAR] == living[YEAR].max())
        if doubts := _doubts(data, column, key, set(living[key])):
            warnings.append(_notice("The sums", doubts, "the run"))
    return warnings


def _tells_alternatives_apart(key: str, keys: Collection[str]) -> bool:
    """Tell whether a key's values are variants of a projection, or indicators, which are all of the same people."""
    words = set(folded(key).split())
    return bool(words & ALTERNATIVES) or ("place" in keys and bool(words & WORDS_FOR_MEASURES))


def _alternatives_notice(table: Table, key: str) -> Notice:
    values = list(dict.fromkeys(table[key]))
    one_of_them = json.dumps({key: values[:1]}, ensure_ascii=False)
    message = (
        f"The sums count the same people once for each {key}: {listing(values)}. To keep one, add to the run: "
        f'"where": {one_of_them}.'
    )
    return notice(OVERLAP, message)


def _input_notices(role: Role, given: Data, series_keys: Collection[str], summed: Collection[str]) -> list[Notice]:
    keys = _keys_summed_in_input(role, given, series_keys, summed)
    if not keys:
        return []

    try:
        column = input_column(role, given)
    except Invalid:
        return []  # the model has read this input by rules of its own, and does not sum it
    if given.upstream is not None and given.table.keys == given.upstream.history.keys:
        # Forecasts need not add up as their history did.
        given = Data(given.upstream.history, "actual", {"actual": given.quantity_of(column)}, upstream=given.upstream)
        column = given.column
    warnings = []
    for key in _searchable(given, column, keys):
        if doubts := _doubts(given, column, key, set(given.table[key])):
            whose = f"inputs.{role.name}" if given.upstream is None else "the request of that input's run"
            warnings.append(_notice(f"The sums of the input {role.name}", doubts, whose))
    return warnings


def _keys_summed_in_input(role: Role, given: Data, series_keys: Collection[str], summed: Collection[str]) -> list[str]:
    """List the keys that the series lacks or sums, unless the input has their total."""
    keys = [key for key in given.table.keys if key in summed or key not in series_keys]
    keys = [key for key in keys if may_have_parts(key) and "total" not in given.table[key]]
    if role.sex == "women" and "sex" in keys:
        keys.remove("sex")
    if given.upstream is not None and "age" in keys:
        keys.remove("age")
    return keys


def _searchable(data: Data, column: str, keys: Collection[str]) -> list[str]:
    quantity = data.quantity_of(column)
    if not quantity.is_count and quantity.kind != "unknown":
        return []
    table = data.table
    varying = [key for key in table.keys if key in keys and (table[key] != table[key][0]).any()]
    return [key for key in varying if not are_flows(pd.unique(table[key]))]


def _doubts(data: Data, column: str, key: str, counted: set[str]) -> Doubts | None:
    """Search the rows that are summed, and then those beside them too, whose totals and parts may give more away."""
    found = [_doubts_in(data.table, column, key, counted, totals=())]
    if isinstance(data, Selection) and (wider := data.with_every_value_of(key)) is not None:
        # Names and codes are better judged in the whole list, where a county of one town stands among the counties.
        found = [doubts for doubts in found if doubts.rest_on_figures]
        found.append(_doubts_in(wider, column, key, counted, data.source.totals.get(key, ())))
    return max((doubts for doubts in found if doubts.grounds), key=lambda doubts: len(doubts.suspects), default=None)


def _doubts_in(table: Table, column: str, key: str, counted: Collection[str], totals: Collection[str]) -> Doubts:
    rows = Rows.of(table, column)
    figures = rows.by(key)
    labels = pd.Index(figures.labels)
    is_total = labels.isin(totals) & ~labels.isin(counted)
    overlaps = overlaps_in(rows, figures, is_total, sound_totals=is_total)
    # A place that has been at 0 since it merged into another adds nobody.
    has_people = figures.is_missing[:, figures.years.argmax()] | (figures.latest != 0)
    return Doubts.of(figures, overlaps, counted=np.asarray(labels.isin(counted) & has_people), totals=is_total)


def _notice(subject: str, doubts: Doubts, request: str) -> Notice:
    message = f"{subject} may count people twice. In {doubts.key}, {'; '.join(doubts.grounds)}. "
    if doubts.suspects:
        message += f"To leave them out, add to {request}: {doubts.as_filter}."
    else:
        message += f'Leave out those that hold others, by adding to {request}: "where_not": {{"{doubts.key}": [...]}}.'
    return notice(OVERLAP, message + " If none holds another, the sums are right.")
