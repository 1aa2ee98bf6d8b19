"""Read JSON-stat, versions 1 and 2."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cohortcast.core.errors import Invalid, counted
from cohortcast.core.words import folded
from cohortcast.files.formats.cubes import GEO, OTHER_GEO, Dimension, Positions, cube_grid, cube_size, time_dimension
from cohortcast.files.formats.json_rows import json_cell
from cohortcast.files.grid import LONGEST_TITLE, Grid
from cohortcast.files.limits import Limits
from cohortcast.files.meaning.scales import multiplier_in_words
from cohortcast.files.meaning.vocabulary import PLACE_CODES, standard_name
from cohortcast_schemas import Reading

CELLS_BEYOND_COUNTING = 2**62  # Chosen: positions in a smaller cube stay within 64 bits


class _Values(NamedTuple):
    """The cells that a dataset gives, as text, and the position of each in its cube."""

    positions: Positions
    cells: list[str]


def find_dataset(document: Any) -> dict[str, Any] | None:
    """Find the one dataset in a JSON document, or return None if the document is not JSON-stat.

    Version 2 has the dataset at the top, or among a collection's items. Version 1 bundles datasets by name.
    """
    if not isinstance(document, dict):
        return None
    candidates = [document, *document.values(), *_collection_items(document)]
    datasets = [part for part in candidates if isinstance(part, dict) and {"dimension", "value"} <= set(part)]
    if len(datasets) > 1:
        raise Invalid("several_tables", f"The JSON-stat bundle has {len(datasets)} datasets. Send one at a time.")
    if datasets:
        return datasets[0]
    if document.get("class") in ("collection", "dimension", "dataset"):
        raise Invalid("no_rows", "The JSON-stat file describes data but holds no values. Send the dataset itself.")
    return None


def _collection_items(document: Mapping[str, Any]) -> list[Any]:
    link = document.get("link")
    if document.get("class") == "collection" and isinstance(link, dict) and isinstance(link.get("item"), list):
        return list(link["item"])
    return []


def json_stat_grid(dataset: dict[str, Any], encoding: str, limits: Limits) -> Grid:
    """Make a grid with a row for each cell of a dataset, but for the keys that have no value in any year."""
    try:
        dimensions = _dimensions(dataset)
        size = cube_size(dimensions)
        values = _values(dataset["value"], size)
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
        raise Invalid(
            "malformed_json",
            "The JSON-stat dataset's id, size, dimension and value do not fit together. Download it again.",
        ) from None
    if len(values.positions) < size:
        values = _with_every_year(dimensions, values, limits)

    reading = Reading(format="json-stat", encoding=encoding)
    if dataset.get("label"):
        reading.titles.append(str(dataset["label"])[:LONGEST_TITLE].replace("\x00", ""))
    grid = cube_grid(dimensions, values.positions, values.cells, reading, limits)

    absent = size - len(values.positions)
    if absent:
        grid.decide("no_figures", f"Keys with no value in any year were left out: {counted(absent, 'cell')}.")
    if dataset.get("status"):
        message = "The dataset's status flags were set aside. See the publisher's notes."
        grid.decide("publisher_flags", message, warn=True)
    return grid


def _dimensions(dataset: Mapping[str, Any]) -> list[Dimension]:
    # Version 2 has id, size and role in the dataset, and version 1 has them among its dimensions.
    layout = dataset if "id" in dataset else dataset["dimension"]
    roles = _roles(layout.get("role") or {})
    dimensions = [_dimension(name, dataset["dimension"][name], roles.get(name)) for name in layout["id"]]
    if [dimension.size for dimension in dimensions] != layout["size"]:
        raise ValueError("The sizes are not those of the dimensions.")
    return dimensions


def _roles(names_by_role: Mapping[str, Any]) -> dict[str, str]:
    """Give each dimension's role. Of several dimensions of places, the one that is listed first is the place."""
    roles = {}
    for role, names in names_by_role.items():
        for name in names or ():
            roles[name] = role
    of_places = [name for name, role in roles.items() if role == GEO]
    for name in of_places[1:]:
        roles[name] = OTHER_GEO
    return roles


def _dimension(identifier: str, about: Mapping[str, Any], role: str | None) -> Dimension:
    category = about["category"]
    labels = category.get("label") or {}
    units = category.get("unit") or {}
    codes = _codes(category.get("index"), labels)
    # A label is free text in any language, so an identifier that the reader knows is the better name.
    is_known = standard_name(identifier) or folded(identifier) in PLACE_CODES
    name = identifier if is_known else about.get("label") or identifier
    return Dimension(
        name=str(name),
        labels=[str(labels.get(code, code)) for code in codes],
        codes=codes,
        role=role,
        units=[_unit(units.get(code)) for code in codes],
        parts=_parts(category.get("child") or {}, codes),
    )


def _codes(index: Any, labels: Mapping[str, Any]) -> list[str]:
    """List the categories' codes in order. The index is a list of them, or an object of their positions."""
    if not index:
        # Only a single category may do without an index, since an object's fields have no order.
        return list(labels)[:1]
    if isinstance(index, dict):
        by_position = {int(position): code for code, position in index.items()}
        return [by_position[position] for position in range(len(index))]
    return [str(code) for code in index]


def _parts(children: Mapping[str, Any], codes: Sequence[str]) -> dict[int, list[int]]:
    """Give the parts of each category that has some, as positions. Codes that the dataset lacks are passed over."""
    positions = {code: position for position, code in enumerate(codes)}
    parts = {}
    for whole, listed in children.items():
        if whole not in positions:
            continue
        known = [positions[code] for code in map(str, listed) if code in positions]
        if known:
            parts[positions[whole]] = known
    return parts


def _unit(unit: Any) -> str:
    """Put a category's unit into words, such as "persons, thousands"."""
    if not isinstance(unit, dict):
        return ""
    words = [unit.get("label") or unit.get("base"), unit.get("symbol"), multiplier_in_words(unit.get("multiplier"))]
    distinct = dict.fromkeys(str(word) for word in words if word)
    return ", ".join(distinct).replace("\x00", "")


def _values(given: Any, size: int) -> _Values:
    """Read `value`. As a list it has every cell. As an object it has them by position, without the missing ones."""
    if given == {}:
        raise Invalid("no_rows", "The JSON-stat dataset has no values. Ask its publisher for another selection.")
    if isinstance(given, dict):
        positions = np.array([int(position) for position in given], dtype=np.int64)
        cells = list(given.values())
    elif isinstance(given, list) and len(given) == size:
        positions = np.arange(size)
        cells = given
    else:
        raise ValueError("The values do not fill the cube.")
    if positions.min() < 0 or positions.max() >= size or size >= CELLS_BEYOND_COUNTING:
        raise ValueError("A value lies outside the cube.")
    return _Values(positions=positions, cells=[json_cell(cell, row, "value") for row, cell in enumerate(cells, 1)])


def _with_every_year(dimensions: list[Dimension], values: _Values, limits: Limits) -> _Values:
    """Add an empty cell for each year that a key lacks. With no row, its place would pass for one that has ended."""
    time = time_dimension(dimensions)
    if time is None:
        return values
    stride = cube_size(dimensions[dimensions.index(time) + 1 :])  # from one year's cell to the next
    year_numbers = values.positions // stride % time.size
    in_first_year = np.unique(values.positions - year_numbers * stride)  # a cell for each key
    limits.check(rows=len(in_first_year) * time.size, columns=len(dimensions) + 1)

    by_key_and_year = in_first_year[:, np.newaxis] + stride * np.arange(time.size)
    positions = np.sort(by_key_and_year.ravel())
    cells = np.full(len(positions), "", dtype=object)
    cells[np.searchsorted(positions, values.positions)] = values.cells
    return _Values(positions=positions, cells=cells.tolist())
