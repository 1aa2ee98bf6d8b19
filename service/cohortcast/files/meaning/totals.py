"""Notice the rows that sum others, so that no model counts people twice."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.filters import split_pair
from cohortcast.core.notices import notice
from cohortcast.core.overlaps import hierarchies
from cohortcast.core.overlaps.figures import KeyFigures, age_groups, largest_as_whole, mark_sums
from cohortcast.core.spellings import standard_labels
from cohortcast.core.tidy import STANDARD_KEYS, Table
from cohortcast.files.columns import Mask
from cohortcast.files.grid import Grid
from cohortcast.files.meaning.vocabulary import is_total, is_total_of_places
from cohortcast_schemas import Notice

# By key, the values that sum others.
Totals = dict[str, list[str]]


class FoundTotals(NamedTuple):
    """A table's totals, and warnings about places that may overlap all the same."""

    totals: Totals
    doubts: list[Notice]


def find_totals(table: Table, stated: Sequence[str], lines: NDArray[np.int64] | None) -> FoundTotals:
    """Find the totals of each key, by their names and by arithmetic.

    `stated` is the parameter `totals`, which adds some or is `none`. `lines` says where each row stood in its file.
    """
    if list(stated) == ["none"]:
        return FoundTotals(totals={}, doubts=[])
    found = _stated_totals(table, stated)
    doubts = []
    for key in table.keys:
        figures = KeyFigures.of(table, key)
        if len(figures.labels) == 1:
            continue
        of_key = found.setdefault(key, set())
        marked = _marked_by_name(table, key, figures, of_key)
        _mark_by_arithmetic(table, key, figures, marked, lines)
        if key == "place":
            marked &= ~hierarchies.standing_alone(figures, marked)
            if table.values[0] != "rate":
                doubts += hierarchies.doubts_of_overlap(figures, marked)
        of_key.update(figures.labels[marked])
    return FoundTotals(totals=_sorted_totals(found), doubts=doubts)


def _stated_totals(table: Table, stated: Sequence[str]) -> dict[str, set[str]]:
    totals: dict[str, set[str]] = {}
    for pair in stated:
        key, value = split_pair(pair, "totals", table.keys)
        if key not in table.keys or value not in table[key]:
            raise Invalid("no_rows", f"totals={pair} matches no key. The keys are: {listing(table.keys)}.")
        totals.setdefault(key, set()).add(value)
    return totals


def _sorted_totals(totals: Mapping[str, set[str]]) -> Totals:
    return {key: sorted(values) for key, values in totals.items() if values}


def _may_hold_areas(table: Table, key: str) -> bool:
    """Tell whether a key is the place, or is one of the user's own in a table that has no place."""
    if "place" in table.keys:
        return key == "place"
    return key not in STANDARD_KEYS and not key.endswith("_place")


def _marked_by_name(table: Table, key: str, figures: KeyFigures, stated: Collection[str]) -> Mask:
    """Mark the key's values that are totals by their label or their name, or because the user says so."""
    names_places = key == "place" or (_may_hold_areas(table, key) and "population" in table.values)
    is_named_total = is_total_of_places if names_places else is_total
    marked = np.array([label in stated or is_named_total(label or "") for label in figures.labels], dtype=bool)
    if names_places and "name" in table:
        marked |= np.array([is_total_of_places(name or "") for name in figures.first_rows["name"]], dtype=bool)
    return marked


def _mark_by_arithmetic(
    table: Table, key: str, figures: KeyFigures, marked: Mask, lines: NDArray[np.int64] | None
) -> None:
    """Add to `marked` the ages or the areas whose figures are the sums of others'."""
    if key == "age":
        mark_sums(figures, marked, age_groups(figures))
    elif _may_hold_areas(table, key):
        mark_sums(figures, marked, hierarchies.nested_areas(figures))
        if lines is not None:
            file_order = np.argsort(lines[figures.first_positions], kind="stable")
            marked |= hierarchies.subtotals_beside_their_parts(figures, marked, file_order)
    else:
        return
    mark_sums(figures, marked, [largest_as_whole(figures, marked)])


def unmarked_totals(grid: Grid, table: Table, stated: Sequence[str], lines: NDArray[np.int64]) -> list[Notice]:
    """Warn of what the file's format declares to be a total, where neither names nor sums bear that out."""
    declared = {grid.current_name(name): values for name, values in grid.declared_totals.items() if values}
    if not declared or list(stated) == ["none"]:
        return []
    found = find_totals(table, stated, lines).totals
    remedies = []
    for key in table.keys:
        if key not in declared:
            continue
        counted = set(table[key]) - set(found.get(key, ()))
        wholes = counted & set(standard_labels(key, declared[key], grid.reading.spellings))
        if counted - wholes:  # else the table has no parts for them to be counted beside
            remedies += [f"totals={key}:{value}" for value in sorted(wholes)]
    if not remedies:
        return []
    message = f"The file marks totals that a run would count beside their parts. To mark them, add {listing(remedies)}"
    return [notice("totals_unmarked", message)]


def carried_over(before: Totals, found: Totals, new: Mapping[str, set[str]]) -> Totals:
    """Give a series' totals after an addition, which leaves what was settled about the earlier keys as it was.

    `found` are the totals of the merged table, and `new` has, for every key, the values that the addition brought.
    """
    totals = {}
    for key, new_values in new.items():
        new_totals = new_values.intersection(found.get(key, ()))
        totals[key] = new_totals.union(before.get(key, ()))
    return _sorted_totals(totals)


def notices(totals: Totals) -> list[Notice]:
    """Warn of each key's totals. That of the sexes needs no warning, since it stays as a population of its own."""
    warnings = []
    for key, values in totals.items():
        if key != "sex":
            message = (
                f"These values of {key} sum other rows: {listing(values)}. They are stored, and a run leaves "
                "them out unless its `where` asks for them. If they are no totals, upload again with totals=none"
            )
            warnings.append(notice("totals", message))
    return warnings
