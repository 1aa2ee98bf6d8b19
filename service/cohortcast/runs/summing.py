"""Sum a series over its sexes and ages, for a model that takes whole populations.

A total is used in place of its parts, and never beside them. A sum that lacks a part is missing.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from cohortcast.core.age_labels import parse_age
from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, counted, listing
from cohortcast.core.flags import naming
from cohortcast.core.notices import notice
from cohortcast.core.overlaps.agreement import NEAR_SHARE
from cohortcast.core.overlaps.figures import Rows
from cohortcast.core.overlaps.hierarchies import OLDEST_AGE
from cohortcast.core.overlaps.search import certain_wholes, overlaps_in
from cohortcast.core.population_matching import BOTH_SEXES
from cohortcast.core.roles import KIND_IN_WORDS
from cohortcast.core.tidy import STANDARD_LABELS, YEAR, Table
from cohortcast.core.timeline import MOST_CELLS
from cohortcast.runs.age_sums import ages_in_words, spans_of, sum_over_ages
from cohortcast.runs.selection import Selection
from cohortcast.stats.arrays import Bools, Floats
from cohortcast_schemas import Notice

TOTAL = "total"


class _Summed(NamedTuple):
    table: Table
    how: str  # in words


@dataclass(frozen=True)
class _Parts:
    """A column laid out with one key across, and a row for each year of each combination of the other keys."""

    rest: Table  # (sums,): the other keys, their labels and the year
    labels: list[str]  # (parts,)
    figures: Floats  # (sums, parts)
    has_row: Bools  # (sums, parts)

    @classmethod
    def of(cls, rows: Rows, key: str) -> Self:
        table = rows.table
        part_of_key, labels = pd.factorize(rows.last_rows[key])
        years = table[YEAR] - table[YEAR].min()
        positions = np.repeat(rows.combinations_without(key), rows.lengths) * (years.max() + 1) + years
        _, first_rows, sum_of_row = np.unique(positions, return_index=True, return_inverse=True)
        if len(first_rows) * len(labels) > MOST_CELLS:
            raise Invalid("too_many_keys", f"{key} has too many values to be summed. Select some with `where`.")

        cells = (sum_of_row, np.repeat(part_of_key, rows.lengths))
        figures = np.full((len(first_rows), len(labels)), np.nan)
        figures[cells] = rows.figures
        has_row = np.zeros(figures.shape, dtype=bool)
        has_row[cells] = True

        # A label that differs between the parts describes them, and not their sum.
        first_of_row = first_rows[sum_of_row]
        kept_labels = [
            name for name in table.labels if name in STANDARD_LABELS or (table[name] == table[name][first_of_row]).all()
        ]
        other_keys = [name for name in table.keys if name != key]
        rest = table.only([*other_keys, *kept_labels, YEAR]).take(first_rows)
        return cls(rest, labels.tolist(), figures, has_row)

    def only(self, is_kept: Bools) -> Self:
        labels = [label for label, kept in zip(self.labels, is_kept, strict=True) if kept]
        return replace(self, labels=labels, figures=self.figures[:, is_kept], has_row=self.has_row[:, is_kept])


def with_keys_summed(data: Data, keys: Collection[str]) -> Data:
    """Sum the value column over those of `sex` and `age` that are among `keys`, if the rows differ by them."""
    table = data.table
    if not any(key in table.keys and (table[key] != table[key][0]).any() for key in keys):
        return data
    _require_counts(data)
    if isinstance(data, Selection):
        table = data.with_totals_of("age")

    steps = []
    for key in ("age", "sex"):
        rows = Rows.of(table, data.column)
        if key in keys and key in table.keys and rows.varies(key):
            table, how = _summed_over(rows, key, data)
            steps.append(how)
    warning = _summing_notice(table, data.column, steps)
    return replace(data, table=table, warnings=[*data.warnings, warning])


def _require_counts(data: Data) -> None:
    figures = data.table[data.column]
    kind = data.quantity.kind
    if data.quantity.is_count or (kind == "unknown" and not (figures % 1 > 0).any()):
        return
    key = next(key for key in ("age", "sex") if key in data.table.keys and len(set(data.table[key])) > 1)
    select = f'Select one, as in "where": {{"{key}": ["{data.table[key][-1]}"]}}'
    if kind == "unknown":
        cause = f"nothing says that {data.column} counts anything"
        select += f"; or, if it counts persons, upload it with quantity={data.column}:persons"
    else:
        cause = f"{data.column} holds {KIND_IN_WORDS[kind]}, which do not add up"
    raise Invalid("too_many_keys", f"The model would have to sum the rows over {key}, and {cause}. {select}.")


def _summed_over(rows: Rows, key: str, data: Data) -> _Summed:
    parts = _Parts.of(rows, key)
    is_total = _totals_of_all(rows, key, data)
    sums = np.full(len(parts.rest), np.nan)
    if is_total.any():
        sums = np.fmax.reduce(parts.figures[:, is_total], axis=1)
    is_from_total = ~np.isnan(sums)

    how = f"its total over {key}"
    if not is_from_total.all() and not is_total.all():
        summing = _sum_of_ages if key == "age" else _sum_of_sexes
        of_parts, in_words = summing(parts.only(~is_total))
        if is_total.any() and not _make_up_the_total(of_parts, sums):
            of_parts[:] = np.nan
        elif is_from_total.any():
            how += f", or where that is missing {in_words}"
        else:
            how = in_words
        sums = np.where(is_from_total, sums, of_parts)
    return _Summed(parts.rest.with_columns({data.column: sums}), how)


def _totals_of_all(rows: Rows, key: str, data: Data) -> Bools:
    """Mark the values that stand for all ages or both sexes, though reading may not have marked them."""
    figures = rows.by(key)
    known = data.source.totals.get(key, ()) if isinstance(data, Selection) else ()
    is_total = np.array([label == TOTAL or label in known for label in figures.labels])
    if TOTAL not in figures.labels:
        is_total |= certain_wholes(overlaps_in(rows, figures, is_total, sound_totals=is_total), len(figures))
    if key == "age":
        is_total &= ~np.array([_is_age_group(label) for label in figures.labels])
    return is_total


def _is_age_group(label: str) -> bool:
    age = parse_age(label)
    return age is not None and age.first <= OLDEST_AGE


def _make_up_the_total(of_parts: Floats, totals: Floats) -> bool:
    """Tell whether the parts can stand in for a total. They cannot if it has people that they lack, such as the old."""
    has_both = ~np.isnan(of_parts + totals)
    return bool(of_parts[has_both].sum() >= (1 - NEAR_SHARE) * totals[has_both].sum())


def _sum_of_ages(parts: _Parts) -> tuple[Floats, str]:
    spans = spans_of(parts.labels)
    sums = sum_over_ages(parts.figures, parts.has_row, spans)
    return sums, f"the sum of the ages {ages_in_words(spans, parts.labels)}"


def _sum_of_sexes(parts: _Parts) -> tuple[Floats, str]:
    """Sum the sexes. Beside women and men, a further one, such as unknown, need have no row."""
    figures = parts.figures
    if set(parts.labels) >= BOTH_SEXES:
        is_further = ~np.isin(parts.labels, list(BOTH_SEXES))
        figures = np.where(is_further & ~parts.has_row, 0.0, figures)
    return figures.sum(axis=1), f"the sum of the sexes {listing(parts.labels)}"


def _summing_notice(table: Table, column: str, steps: list[str]) -> Notice:
    is_missing = np.isnan(table[column])
    if is_missing.all():
        raise Invalid(
            "ages_do_not_fit",
            f"The model takes {', and '.join(steps)}. In every year a part is missing, or the groups overlap so that "
            "none can be chosen. Leave such groups out with `where_not`, or add the missing rows.",
        )
    message = f"The model takes whole populations, so for {column} it took {', and '.join(steps)}."
    if is_missing.any():
        lacks_a_sum = np.logical_or.reduceat(is_missing, table.key_starts())
        message += (
            f" A sum that lacks a part counts as missing, which is so of {counted(int(is_missing.sum()), 'sum')}."
            f"{naming(table.last_rows(), lacks_a_sum)} If a part has no row because it is 0, add that row."
        )
    return notice("keys_summed", message)
