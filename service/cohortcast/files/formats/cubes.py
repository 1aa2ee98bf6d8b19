"""A grid from a cube: dimensions, and a cell for each combination of their categories."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from cohortcast.core.errors import listing
from cohortcast.core.words import folded
from cohortcast.files.grid import Column, Grid, build_grid, cleaned
from cohortcast.files.limits import Limits
from cohortcast.files.meaning.vocabulary import (
    PLACE_CODES,
    PLACE_NAMES,
    moment,
    standard_name,
    value_named_in,
    year_in_header,
)
from cohortcast_schemas import Reading

Positions = NDArray[np.int64]  # of cells in the cube, whose last dimension changes fastest


@dataclass(frozen=True)
class Dimension:
    name: str
    labels: Sequence[str]
    codes: Sequence[str] | None
    role: str | None = None  # time, metric, geo or other geo
    units: Sequence[str] = ()  # one for each category, if any has one
    parts: Mapping[int, Sequence[int]] = field(default_factory=dict)  # each declared total, with its known parts


def time_dimension(dimensions: Sequence[Dimension]) -> Dimension | None:
    """Several may have the role, as a year of birth does. Then the name or the years must settle it."""
    timed = [dimension for dimension in dimensions if dimension.role == "time"]
    if len(timed) > 1:
        timed = [dimension for dimension in timed if all(map(year_in_header, dimension.labels))]
    if len(timed) != 1:
        timed = [dimension for dimension in timed or dimensions if standard_name(dimension.name) == "year"]
    return timed[0] if len(timed) == 1 else None


def cube_grid(
    dimensions: list[Dimension], positions: Positions, cells: Iterable[str], reading: Reading, limits: Limits
) -> Grid:
    limits.check(rows=len(positions), columns=len(dimensions) + 1)
    time = time_dimension(dimensions)
    places = [d for d in dimensions if d.role == "geo"] or [
        d for d in dimensions if folded(d.name) in (*PLACE_CODES, *PLACE_NAMES)
    ]
    places += [d for d in dimensions if d.role == "other geo"]
    names: list[str] = []
    columns, totals, units = [], {}, None
    stride = math.prod(len(dimension.labels) for dimension in dimensions)
    measure = value_named_in(reading.titles[0]) if reading.titles else None
    for dimension in dimensions:
        stride //= len(dimension.labels)
        categories = positions // stride % len(dimension.labels)
        units = Column.of(dimension.units, categories) if any(dimension.units) else units
        if dimension.role == "metric":
            if len(dimension.labels) == 1:
                measure = value_named_in(dimension.labels[0]) or dimension.labels[0]
                continue
            # The title may name only one of several contents.
            measure = measure if set(map(value_named_in, dimension.labels)) == {measure} else None
        if dimension is time:
            texts = {"year": [_plain_year(cleaned(label)) for label in dimension.labels]}
        elif places and dimension is places[0] and dimension.codes:
            texts = _places(dimension, dimension.codes)
        else:
            texts = {dimension.name: _distinct_labels(dimension)}
        key = next(iter(texts))
        reading.renamed |= {dimension.name: key} if key != dimension.name else {}
        totals[key] = [texts[key][whole] for whole in dimension.parts]
        names += texts
        columns += [Column.of(own, categories) for own in texts.values()]
    values = Column.of(map(cleaned, cells), np.arange(len(positions)))
    grid = build_grid([*names, measure or "value"], [*columns, values], positions + 1, reading)
    grid.measures, grid.units, grid.declared_totals = list(grid.columns)[-1:], units, totals
    if len(places) > 1 and places[0].codes:
        message = f"{listing(d.name for d in places)} all hold places, and {places[0].name} was taken as place."
        grid.decide("place_chosen", f"{message} To change that, use rename=", warn=len(places[1].labels) > 1)
    return grid


def _plain_year(label: str) -> str:
    """A label is free text, such as "Year 2020"."""
    word, _, year = label.partition(" ")
    return year if standard_name(word) == "year" and moment(year) else label


def _places(dimension: Dimension, codes: Sequence[str]) -> dict[str, list[str]]:
    codes = list(map(cleaned, codes))
    names = [cleaned(label).removeprefix(f"{code} ") for code, label in zip(codes, dimension.labels, strict=True)]
    # A place that is listed under two wholes belongs to the smaller.
    by_size = sorted(dimension.parts, key=lambda whole: -len(dimension.parts[whole]))
    parents = {part: codes[whole] for whole in by_size for part in dimension.parts[whole]}
    hierarchy = {"parent": [parents.get(at, "") for at in range(len(codes))]} if parents else {}
    return {"place": codes, "name": names} | hierarchy


def _distinct_labels(dimension: Dimension) -> list[str]:
    """Only codes must be unique: two categories may both be called "Other"."""
    labels = list(map(cleaned, dimension.labels))
    times, codes = Counter(labels), dimension.codes or range(1, len(labels) + 1)
    return [f"{label} ({code})" if times[label] > 1 else label for label, code in zip(labels, codes, strict=True)]
