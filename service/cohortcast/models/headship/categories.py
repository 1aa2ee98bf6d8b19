"""Relates the series of proportions to the people that they are shares of, where categories rest on one another.

people in a category = its proportion * max(0, people in `share_of` - people in the categories under `less`)
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter
from typing import Self

import numpy as np

from cohortcast.core.cube import sex_named
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.keyed_tables import key_tuples
from cohortcast.core.tidy import Table
from cohortcast.stats.arrays import Floats
from cohortcast_schemas import HeadshipOptions
from cohortcast_schemas.options.households import EVERYONE, Category

SUMMED_KEYS = ("sex", "age")
UNNAMED = ""  # the one category of a series that has no key for them
MOST_LISTED = 30  # Chosen: a refusal should name every category of a usual series


@dataclass(frozen=True, kw_only=True)
class Cell:
    """One group of people, such as women aged 25-29, which has a series for each of its categories."""

    people_row: int  # its position among the population's keys
    series_rows: dict[str, int]  # by category, the position among the series' keys


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Which people each series applies to, and how the households are summed."""

    series: Table  # the keys of the proportions
    category_key: str | None  # the one key that the population lacks
    categories: dict[str, Category]  # each after those that it rests on
    cells: list[Cell]
    why_no_total: str | None

    @classmethod
    def of(cls, series: Table, people: Table, options: HeadshipOptions) -> Self:
        """Match the keys of the series with those of the people, and refuse categories that do not fit them."""
        category_key = next((key for key in series.keys if key not in people.keys), None)
        if category_key is None:
            names = [UNNAMED] * len(series)
        else:
            names = list(series[category_key])
        categories = _ordered_categories(set(names), options)
        cells = _cells(series, people, names)
        _require_bases(series, cells, options.bases)

        why_no_total: str | None
        if len(categories) > 1 and not options.categories:
            why_no_total = (
                f"Each {category_key} was taken as a share of the whole population. They may overlap, so there is no "
                "total; describe them under `categories`."
            )
        else:
            why_no_total = _why_cells_do_not_add_up(series, people, cells)
        return cls(
            series=series, category_key=category_key, categories=categories, cells=cells, why_no_total=why_no_total
        )

    def households(self, cell: Cell, proportions: Floats, people: Floats) -> dict[int, Floats]:
        """Count a cell's households as (step, path), by row of the series.

        `proportions` is (category, step, path), in the cell's order. `people` is (step, path or 1).
        """
        proportion_of = dict(zip(cell.series_rows, proportions, strict=True))
        counts: dict[str, Floats] = {}
        for name, category in self.categories.items():
            if name not in proportion_of:
                continue
            base = people if category.share_of == EVERYONE else counts[category.share_of]
            taken_out = sum(counts[other] for other in category.less)
            counts[name] = proportion_of[name] * np.maximum(base - taken_out, 0.0)
        return {row: counts[name] for name, row in cell.series_rows.items() if self.categories[name].household}

    def keys_of_sums(self) -> dict[str, list[str]]:
        """Name the tables of sums that can be given, with the keys that each keeps."""
        if self.why_no_total:
            return {}
        kept = [key for key in self.series.keys if key not in SUMMED_KEYS]
        tables = {}
        if self.category_key is not None:
            tables["categories"] = kept
        tables["total"] = [key for key in kept if key != self.category_key]
        return tables


def _ordered_categories(names: set[str], options: HeadshipOptions) -> dict[str, Category]:
    """Put each category after its bases. One that is not described is a share of everyone, and heads households."""
    if not options.categories:
        return dict.fromkeys(sorted(names), Category(household=True))
    if set(options.categories) != names:
        listed = listing(sorted(names - {UNNAMED}), MOST_LISTED)
        raise Invalid("unsuitable_options", f"`categories` must describe exactly the series' categories: {listed}.")
    if not any(category.household for category in options.categories.values()):
        raise Invalid("unsuitable_options", 'No category counts as households. Mark one with "household": true.')
    bases = {name: sorted(own) for name, own in sorted(options.bases.items())}
    return {name: options.categories[name] for name in TopologicalSorter(bases).static_order()}


def _cells(series: Table, people: Table, names: Sequence[str]) -> list[Cell]:
    """Group the series by their people. `names` has each series' category."""
    people_row_of = {key: row for row, key in enumerate(key_tuples(people, people.keys))}
    by_people: dict[int, dict[str, int]] = {}
    for row, key in enumerate(key_tuples(series, people.keys)):
        series_rows = by_people.setdefault(people_row_of[key], {})
        series_rows[names[row]] = row
    return [Cell(people_row=people_row, series_rows=rows) for people_row, rows in by_people.items()]


def _require_bases(series: Table, cells: Sequence[Cell], bases: Mapping[str, set[str]]) -> None:
    """Refuse a series that rests on a category which its people lack."""
    for cell in cells:
        for name, row in cell.series_rows.items():
            absent = bases.get(name, set()) - set(cell.series_rows)
            if absent:
                raise Invalid(
                    "unsuitable_options",
                    f"{series.describe_key(row)} rests on {listing(sorted(absent))}, which has no series for those "
                    "people. Add it, or give the category another base.",
                )


def _why_cells_do_not_add_up(series: Table, people: Table, cells: Sequence[Cell]) -> str | None:
    """Say why a sum over the cells would miss people or count them twice, or give None if it would not."""
    without_rates = set(range(len(people))) - {cell.people_row for cell in cells}
    if without_rates:
        lacking = people.describe_keys(sorted(without_rates))
        return f"There is no forecast for {lacking}, so a total would be too low. Add their rates."
    if "sex" in series:
        sexes = {sex_named(sex) for sex in series["sex"]}
        if "total" in sexes and len(sexes) > 1:
            return "The sexes include their total, so there is no sum. Leave it out with `where`."
    return None
