"""Make a grid from a cube, which has dimensions and a cell for each combination of their categories."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from cohortcast.core.errors import listing
from cohortcast.core.tidy import YEAR
from cohortcast.core.words import folded
from cohortcast.files.columns import Column, cleaned
from cohortcast.files.grid import Grid, build_grid
from cohortcast.files.limits import Limits
from cohortcast.files.meaning.time_labels import parse_time, year_in_header
from cohortcast.files.meaning.vocabulary import PLACE_CODES, PLACE_NAMES, standard_name, value_named_in
from cohortcast_schemas import Reading

# Positions of cells in a cube, whose last dimension changes fastest.
Positions = NDArray[np.int64]

# The roles of dimensions, as JSON-stat names the first three.
TIME = "time"
METRIC = "metric"  # what is measured
GEO = "geo"
OTHER_GEO = "other geo"  # any dimension of places after the first


@dataclass(frozen=True)
class Dimension:
    """One of a cube's dimensions. Its labels, codes and units have one entry for each category."""

    name: str
    labels: Sequence[str]
    codes: Sequence[str] | None
    role: str | None = None
    units: Sequence[str] = ()  # empty unless some category has one
    parts: Mapping[int, Sequence[int]] = field(default_factory=dict)  # each declared total, with its known parts

    @property
    def size(self) -> int:
        """Count the categories."""
        return len(self.labels)


def cube_size(dimensions: Iterable[Dimension]) -> int:
    """Count the cells of a cube with these dimensions."""
    return math.prod(dimension.size for dimension in dimensions)


def time_dimension(dimensions: Sequence[Dimension]) -> Dimension | None:
    """Find the dimension of years. If several have the role, as a year of birth may, labels or names must settle it."""
    candidates = [dimension for dimension in dimensions if dimension.role == TIME]
    if len(candidates) > 1:
        candidates = [dimension for dimension in candidates if all(map(year_in_header, dimension.labels))]
    if len(candidates) != 1:
        candidates = [dimension for dimension in candidates or dimensions if standard_name(dimension.name) == YEAR]
    return candidates[0] if len(candidates) == 1 else None


def cube_grid(
    dimensions: Sequence[Dimension], positions: Positions, cells: Iterable[str], reading: Reading, limits: Limits
) -> Grid:
    """Make a grid with a row for each of these cells, a column for each dimension, and the figures last."""
    limits.check(rows=len(positions), columns=len(dimensions) + 1)
    time = time_dimension(dimensions)
    of_places = _dimensions_of_places(dimensions)
    place = of_places[0] if of_places else None

    names: list[str] = []
    columns: list[Column] = []
    declared_totals = {}
    units = None
    stride = cube_size(dimensions)
    for dimension in dimensions:
        stride //= dimension.size
        categories = positions // stride % dimension.size
        if any(dimension.units):
            units = Column.of(dimension.units, categories)
        if dimension.role == METRIC and dimension.size == 1:
            continue  # it names the figures, and needs no column

        labels_by_column = _labels_by_column(dimension, time, place)
        key = next(iter(labels_by_column))
        if key != dimension.name:
            reading.renamed[dimension.name] = key
        declared_totals[key] = [labels_by_column[key][whole] for whole in dimension.parts]
        for name, labels in labels_by_column.items():
            names.append(name)
            columns.append(Column.of(labels, categories))

    names.append(_measure_name(dimensions, reading.titles))
    columns.append(Column.of(map(cleaned, cells), np.arange(len(positions))))
    grid = build_grid(names, columns, positions + 1, reading)
    grid.measures = [list(grid.columns)[-1]]
    grid.units = units
    grid.declared_totals = declared_totals
    _report_choice_of_place(grid, of_places)
    return grid


def _dimensions_of_places(dimensions: Sequence[Dimension]) -> list[Dimension]:
    """List the dimensions that hold places, by their role or else by their name. The first is to be the place."""
    main = [dimension for dimension in dimensions if dimension.role == GEO]
    if not main:
        main = [dimension for dimension in dimensions if folded(dimension.name) in (*PLACE_CODES, *PLACE_NAMES)]
    return main + [dimension for dimension in dimensions if dimension.role == OTHER_GEO]


def _report_choice_of_place(grid: Grid, of_places: Sequence[Dimension]) -> None:
    if len(of_places) <= 1 or not of_places[0].codes:
        return
    chosen, rival, *_ = of_places
    names = listing(dimension.name for dimension in of_places)
    message = f"{names} all hold places, and {chosen.name} was taken as place. To change that, use rename="
    grid.decide("place_chosen", message, warn=rival.size > 1)


def _measure_name(dimensions: Sequence[Dimension], titles: Sequence[str]) -> str:
    """Name the figures by the cube's single content, or else by its title, or else `value`."""
    name = value_named_in(titles[0]) if titles else None
    for dimension in dimensions:
        if dimension.role != METRIC:
            continue
        if dimension.size == 1:
            name = value_named_in(dimension.labels[0]) or dimension.labels[0]
        elif set(map(value_named_in, dimension.labels)) != {name}:
            name = None  # the title may name only one of several contents
    return name or "value"


def _labels_by_column(dimension: Dimension, time: Dimension | None, place: Dimension | None) -> dict[str, list[str]]:
    """Give the columns that a dimension becomes, its key first, each with a text for every category."""
    if dimension is time:
        return {YEAR: [_plain_year(cleaned(label)) for label in dimension.labels]}
    if dimension is place and dimension.codes:
        return _place_columns(dimension, dimension.codes)
    return {dimension.name: _distinct_labels(dimension)}


def _plain_year(label: str) -> str:
    """Strip the word from a label such as "Year 2020", since a label is free text."""
    word, _, rest = label.partition(" ")
    if standard_name(word) == YEAR and parse_time(rest):
        return rest
    return label


def _place_columns(dimension: Dimension, given_codes: Sequence[str]) -> dict[str, list[str]]:
    codes = [cleaned(code) for code in given_codes]
    names = [cleaned(label).removeprefix(f"{code} ") for code, label in zip(codes, dimension.labels, strict=True)]
    columns = {"place": codes, "name": names}

    # A place that is listed under two wholes belongs to the smaller, which therefore comes later.
    parents = {}
    for whole in sorted(dimension.parts, key=lambda whole: -len(dimension.parts[whole])):
        for part in dimension.parts[whole]:
            parents[part] = codes[whole]
    if parents:
        columns["parent"] = [parents.get(category, "") for category in range(dimension.size)]
    return columns


def _distinct_labels(dimension: Dimension) -> list[str]:
    """Add their codes to labels that repeat. Only codes must be unique: two categories may both be called "Other"."""
    labels = [cleaned(label) for label in dimension.labels]
    codes = dimension.codes or range(1, dimension.size + 1)
    times = Counter(labels)
    return [f"{label} ({code})" if times[label] > 1 else label for label, code in zip(labels, codes, strict=True)]
