"""Grids from JSON-stat, versions 1 and 2."""

import math
from typing import Any

import numpy as np

from cohortcast.core.errors import Invalid, counted
from cohortcast.core.words import folded
from cohortcast.files.formats.cubes import Dimension, Positions, cube_grid, time_dimension
from cohortcast.files.formats.json_rows import json_cell
from cohortcast.files.grid import Grid
from cohortcast.files.limits import Limits
from cohortcast.files.meaning.scales import multiplier_in_words
from cohortcast.files.meaning.vocabulary import PLACE_CODES, standard_name
from cohortcast_schemas import Reading


def find_dataset(document: Any) -> dict[str, Any] | None:
    """Version 2 has the dataset at the top, or among a collection's items; version 1 bundles datasets by name."""
    if not isinstance(document, dict):
        return None
    link = document.get("link") if document.get("class") == "collection" else None
    items = link["item"] if isinstance(link, dict) and isinstance(link.get("item"), list) else []
    found = [
        part
        for part in (document, *document.values(), *items)
        if isinstance(part, dict) and {"dimension", "value"} <= set(part)
    ]
    if len(found) > 1:
        raise Invalid("several_tables", f"The JSON-stat bundle has {len(found)} datasets. Send one at a time.")
    if not found and document.get("class") in ("collection", "dimension", "dataset"):
        raise Invalid("no_rows", "The JSON-stat file describes data but holds no values. Send the dataset itself.")
    return found[0] if found else None


def json_stat_grid(dataset: dict[str, Any], encoding: str, limits: Limits) -> Grid:
    try:
        layout = dataset if "id" in dataset else dataset["dimension"]
        roles = {name: role for role, names in (layout.get("role") or {}).items() for name in names or ()}
        # Of several dimensions of places, the one that the role lists first is the place.
        roles |= dict.fromkeys([name for name, role in roles.items() if role == "geo"][1:], "other geo")
        dimensions = [_dimension(name, dataset["dimension"][name], roles.get(name)) for name in layout["id"]]
        if [len(dimension.labels) for dimension in dimensions] != layout["size"]:
            raise ValueError("size")
        size = math.prod(len(dimension.labels) for dimension in dimensions)
        positions, cells = _cells(dataset["value"], size)
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
        raise Invalid(
            "malformed_json",
            "The JSON-stat dataset's id, size, dimension and value do not fit together. Download it again.",
        ) from None
    if len(positions) < size:
        positions, cells = _with_every_year(dimensions, positions, cells, limits)
    reading = Reading(
        format="json-stat",
        encoding=encoding,
        titles=[str(dataset["label"])[:300].replace("\x00", "")] if dataset.get("label") else [],
    )
    grid = cube_grid(dimensions, positions, cells, reading, limits)
    if absent := size - len(positions):
        grid.decide("no_figures", f"Keys with no value in any year were left out: {counted(absent, 'cell')}.")
    if dataset.get("status"):
        grid.decide(
            "publisher_flags", "The dataset's status flags were set aside. See the publisher's notes.", warn=True
        )
    return grid


def _cells(values: Any, size: int) -> tuple[Positions, list[str]]:
    """A list has every cell. An object gives them by position, and leaves the missing ones out."""
    if values == {}:
        raise Invalid("no_rows", "The JSON-stat dataset has no values. Ask its publisher for another selection.")
    is_whole = isinstance(values, list) and len(values) == size
    if not (is_whole or isinstance(values, dict)):
        raise ValueError("value")
    positions = np.arange(size) if is_whole else np.array([int(at) for at in values], np.int64)
    if not 0 <= positions.min() <= positions.max() < size < 2**62:
        raise ValueError("value")
    return positions, [
        json_cell(cell, at, "value") for at, cell in enumerate(values if is_whole else values.values(), 1)
    ]


def _with_every_year(
    dimensions: list[Dimension], positions: Positions, cells: list[str], limits: Limits
) -> tuple[Positions, list[str]]:
    """A cell that is left out is a null. With no row for it, its place would pass for one that has ended."""
    if (time := time_dimension(dimensions)) is None:
        return positions, cells
    stride = math.prod(len(dimension.labels) for dimension in dimensions[dimensions.index(time) + 1 :])
    starts = np.unique(positions - positions // stride % len(time.labels) * stride)
    limits.check(rows=len(starts) * len(time.labels), columns=len(dimensions) + 1)
    every = np.sort((starts[:, None] + stride * np.arange(len(time.labels))).ravel())
    filled = np.full(len(every), "", dtype=object)
    filled[np.searchsorted(every, positions)] = cells
    return every, filled.tolist()


def _dimension(name: str, dimension: dict[str, Any], role: str | None) -> Dimension:
    category = dimension["category"]
    labels = category.get("label") or {}
    # Only a single category may do without an index, since an object's fields have no order.
    index = category.get("index") or list(labels)[:1]
    if isinstance(index, dict):
        by_position = {int(position): code for code, position in index.items()}
        index = [by_position[position] for position in range(len(index))]
    codes = [str(code) for code in index]
    positions = {code: position for position, code in enumerate(codes)}
    parts = {
        positions[whole]: [positions[str(part)] for part in listed if str(part) in positions]
        for whole, listed in (category.get("child") or {}).items()
        if whole in positions
    }
    is_known = standard_name(name) or folded(name) in PLACE_CODES
    return Dimension(
        str(name if is_known else dimension.get("label") or name),
        [str(labels.get(code, code)) for code in codes],
        codes,
        role,
        [_unit((category.get("unit") or {}).get(code)) for code in codes],
        {whole: own for whole, own in parts.items() if own},
    )


def _unit(unit: Any) -> str:
    if not isinstance(unit, dict):
        return ""
    words = (unit.get("label") or unit.get("base"), unit.get("symbol"), multiplier_in_words(unit.get("multiplier")))
    return ", ".join(dict.fromkeys(str(word) for word in words if word)).replace("\x00", "")
