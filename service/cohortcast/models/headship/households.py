"""From proportions and people to households, where categories are shares of one another."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from graphlib import TopologicalSorter
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cohortcast.core.ages import AgeGroups
from cohortcast.core.cube import sex_named
from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.forecast_tables import forecast_table
from cohortcast.core.keyed_tables import unlabelled
from cohortcast.core.tidy import Table, Tables, texts
from cohortcast.core.timeline import spread
from cohortcast.models.ages.alignment import mismatch
from cohortcast.models.ages.future_population import POPULATION, population_role, read_population
from cohortcast.models.base import ForecastRequest
from cohortcast.models.panel import Panel
from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.intervals import Bands
from cohortcast_schemas import HeadshipOptions, Notice
from cohortcast_schemas.options.households import EVERYONE, Category

KEYS_OF_PEOPLE = ("place", "sex", "age")
SUMMED_KEYS = ("sex", "age")
Key = tuple[str, ...]

ROLE = population_role("People by age in the forecast years, for the tables of households.")


def _tuples(table: Table, keys: list[str]) -> list[Key]:
    return [tuple(table[key][row] for key in keys) for row in range(len(table))]


def _table(keys: list[str], rows: list[Key]) -> Table:
    return Table.of({key: texts(row[position] for row in rows) for position, key in enumerate(keys)}, keys)


def people_for(data: Data, panel: Panel, options: HeadshipOptions) -> tuple[dict[str, Table], list[Notice]]:
    """The parameters table `population`: by the series' keys, less the one that names a category."""
    if POPULATION not in data.inputs:
        if options.categories:
            raise Invalid(
                "unsuitable_options", "`categories` serve to count households, which needs inputs.population."
            )
        return {}, []
    series = panel.keys
    if "age" not in series.keys:
        mismatch(POPULATION, "the series has no key age")
    kinds = [key for key in series.keys if key not in (*KEYS_OF_PEOPLE, *data.inputs[POPULATION].table.keys)]
    if len(kinds) > 1:
        mismatch(POPULATION, f"it lacks the keys {listing(kinds)}, and only one can name the categories")
    others = [key for key in series.keys if key not in (*kinds, "age")]
    # An area with one sex missing or left out has a hole in its total.
    sexes = {*series["sex"], *panel.left_out["sex"]} if "sex" in others else {""}
    wanted = {
        tuple(sex if key == "sex" else code for key, code in zip(others, own, strict=True))
        for own in _tuples(series, others)
        for sex in sexes
    }
    populations = _table(others, sorted(wanted))
    # An age that was left out is a hole in the total, unless a living group has taken its place.
    groups = AgeGroups.of(series["age"], data.open_age)
    with suppress(Invalid):
        groups = AgeGroups.of([*series["age"], *panel.left_out["age"]], data.open_age)
    given = read_population(ROLE, data, populations, groups)
    assert given.fit is not None
    tables, warnings = given.fit.to_tables(), list(given.warnings)

    layout = Layout.of(series, tables[POPULATION], options)
    if layout.doubt:
        warnings.append(Notice(code="no_total", message=layout.doubt))
    if "population" in data.table.values and data.value != "population" and not layout.kind:
        keys, counts, _ = spread(data.table, "population", panel.timeline)
        last, people = dict(zip(_tuples(keys, [*others, "age"]), counts[:, -1], strict=True)), tables[POPULATION]
        own = [last.get(key, np.nan) for key in _tuples(people.take(people.key_starts()), [*others, "age"])]
        warnings += given.compared_with(np.array(own) * data.quantity_of("population").scale, panel.timeline)
    return tables, warnings


@dataclass(frozen=True)
class Layout:
    """A cell is one row of people, such as women aged 25-29, with a series for each of its categories."""

    series: Table
    kind: str | None  # the key that names a category
    rules: dict[str, Category]  # each after those that it rests on
    cells: dict[int, dict[str, int]]  # row of people, category, row of the series
    doubt: str | None  # why there is no total

    @classmethod
    def of(cls, series: Table, people: Table, options: HeadshipOptions) -> Self:
        kind = next((key for key in series.keys if key not in people.keys), None)
        names = list(series[kind]) if kind else [""] * len(series)
        if options.categories and set(options.categories) != set(names):
            raise Invalid(
                "unsuitable_options",
                f"`categories` must describe exactly the series' categories: {listing(sorted(set(names) - {''}), 30)}.",
            )
        order = TopologicalSorter({name: sorted(bases) for name, bases in sorted(options.bases.items())}).static_order()
        rules = {name: options.categories[name] for name in order} or dict.fromkeys(
            sorted(set(names)), Category(household=True)
        )
        if not any(rule.household for rule in rules.values()):
            raise Invalid("unsuitable_options", 'No category counts as households. Mark one with "household": true.')

        rows_of_people = {
            key: row for row, key in enumerate(_tuples(people.take(people.key_starts()), list(people.keys)))
        }
        cells: dict[int, dict[str, int]] = defaultdict(dict)
        for row, (key, name) in enumerate(zip(_tuples(series, list(people.keys)), names, strict=True)):
            cells[rows_of_people[key]][name] = row
        for cell in cells.values():
            for name, row in cell.items():
                if absent := options.bases.get(name, set()) - set(cell):
                    raise Invalid(
                        "unsuitable_options",
                        f"{series.describe_key(row)} rests on {listing(sorted(absent))}, which has no series for those "
                        "people. Add it, or give the category another base.",
                    )

        doubt = None
        if len(rules) > 1 and not options.categories:
            doubt = (
                f"Each {kind} was taken as a share of the whole population. They may overlap, so there is no total; "
                "describe them under `categories`."
            )
        elif len(cells) < len(rows_of_people):
            lacking = people.take(people.key_starts()).describe_keys(sorted(set(rows_of_people.values()) - set(cells)))
            doubt = f"There is no forecast for {lacking}, so a total would be too low. Add their rates."
        elif "sex" in series and len(sexes := {sex_named(sex) for sex in series["sex"]}) > 1 and "total" in sexes:
            doubt = "The sexes include their total, so there is no sum. Leave it out with `where`."
        return cls(series, kind, rules, cells, doubt)

    def households(self, cell: dict[str, int], shares: Floats, people: Floats) -> dict[int, Floats]:
        """By row of the series. `shares` has an entry for each category of the cell."""
        own = dict(zip(cell, shares, strict=True))
        counts: dict[str, Floats] = {}
        for name, rule in self.rules.items():
            if name in own:
                base = people if rule.share_of == EVERYONE else counts[rule.share_of]
                counts[name] = own[name] * np.maximum(base - sum(counts[other] for other in rule.less), 0.0)
        return {row: counts[name] for name, row in cell.items() if self.rules[name].household}

    def sums(self) -> dict[str, list[str]]:
        """The tables of sums, with their keys."""
        kept = [key for key in self.series.keys if key not in SUMMED_KEYS]
        if self.doubt:
            return {}
        return ({"categories": kept} if self.kind else {}) | {"total": [key for key in kept if key != self.kind]}


def household_tables(
    layout: Layout,
    people: Floats,
    shares: Floats,
    paths: Callable[[Ints], Floats],
    years: Ints,
    status: Iterable[NDArray[Any]],
    outlook: ForecastRequest,
) -> Tables:
    """`shares` is (row, step). `people`, with the central path first, and `paths` have the draw as a third axis."""
    bands: dict[int, Bands] = {}
    sums: dict[str, dict[Key, Floats]] = {name: {} for name in layout.sums()}
    for row_of_people, cell in layout.cells.items():
        rows = np.array(list(cell.values()))
        # The central path rides along as the first draw.
        drawn = np.concatenate([shares[rows, :, None], paths(rows)], axis=2)
        for row, counts in layout.households(cell, drawn, people[row_of_people]).items():
            bands[row] = _bands(counts, outlook)
            for name, keys in layout.sums().items():
                key = tuple(layout.series[key][row] for key in keys)
                sums[name][key] = sums[name].get(key, 0.0) + counts

    rows = np.array(sorted(bands))
    each = Bands.stack([bands[row] for row in rows])
    tables = {
        "households": forecast_table(
            unlabelled(layout.series).take(rows), years, each, *(column[rows] for column in status)
        )
    }
    for name, keys in layout.sums().items():
        order = sorted(sums[name])
        tables[name] = forecast_table(
            _table(keys, order), years, Bands.stack([_bands(sums[name][key], outlook) for key in order]), "sum"
        )
    return tables


def _bands(counts: Floats, outlook: ForecastRequest) -> Bands:
    return Bands.from_draws(counts[None, :, 0], counts[None, :, 1:], outlook.levels)
