"""Notice the rows that sum others, so that no model counts people twice."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.filters import split_pair
from cohortcast.core.notices import notice
from cohortcast.core.overlaps.agreement import Agreement, Overlap
from cohortcast.core.overlaps.doubts import Doubts
from cohortcast.core.overlaps.figures import KeyFigures, Rows
from cohortcast.core.overlaps.hierarchies import total_of_sexes
from cohortcast.core.overlaps.search import certain_wholes, may_have_parts, overlaps_in
from cohortcast.core.quantities import are_flows, direction_of_moves, settle_quantities
from cohortcast.core.spellings import standard_labels
from cohortcast.core.tidy import STANDARD_KEYS, Table, row_order
from cohortcast.core.words import folded
from cohortcast.files.grid import Grid
from cohortcast.files.meaning.vocabulary import is_total_of_key, is_total_of_places
from cohortcast.files.remedies import removing
from cohortcast.stats.arrays import Bools, Ints
from cohortcast_schemas import Notice

# By key, the values that sum others.
Totals = dict[str, list[str]]

TOTAL = "total"
# Such a row is left out like a total, but it is a part of another row and sums none.
OF_WHICH = re.compile(r"(of which|davon|darunter|darav|dont|waarvan) ")


class FoundTotals(NamedTuple):
    """A table's totals, and warnings about places that may overlap all the same."""

    totals: Totals
    doubts: list[Notice]


def name_total_of_sexes(grid: Grid, table: Table, stated: Sequence[str]) -> Table:
    """Respell as `total` the sex that sums the others, or is `stated` to, since models know it by that name."""
    if "sex" not in table.keys or list(stated) == ["none"]:
        return table
    sexes = set(grid.columns["sex"].distinct)
    if TOTAL in sexes:
        return table
    named = [sex for sex in sexes - {"female", "male"} if f"sex:{sex}" in stated]
    label = named[0] if len(named) == 1 else _sum_of_the_sexes(table, len(sexes))
    if label is None:
        return table

    spellings = grid.reading.spellings.get("sex", {})
    grid.reading.spellings["sex"] = {old: TOTAL if new == label else new for old, new in spellings.items()}
    grid.reading.spellings["sex"][label] = TOTAL
    message = f"In sex, {label} is the sum of the others, and was read as total. If it is not, add totals=none"
    grid.decide("sex_labels", message)
    return table.with_columns({"sex": np.where(table["sex"] == label, TOTAL, table["sex"])})


def _sum_of_the_sexes(table: Table, sex_count: int) -> str | None:
    column = _column_that_adds_up(table)
    if sex_count <= 2 or column is None:
        return None
    figures = Rows.of(table.take(row_order(table)), column).by("sex")
    wholes = figures.labels[certain_wholes(total_of_sexes(figures), len(figures))]
    return str(wholes[0]) if len(wholes) else None


def find_totals(table: Table, stated: Sequence[str], lines: NDArray[np.int64] | None) -> FoundTotals:
    """Find the totals of each key, by their names and by arithmetic.

    `stated` is the parameter `totals`, which adds some or is `none`. `lines` says where each row stood in its file.
    """
    if list(stated) == ["none"]:
        return FoundTotals(totals={}, doubts=[])
    found = _stated_totals(table, stated)
    column = _column_that_adds_up(table)
    rows = Rows.of(table, column or table.values[0])
    doubts = []
    for key in filter(rows.varies, table.keys):
        figures = rows.by(key)
        of_key = found.setdefault(key, set())
        is_stated = pd.Index(figures.labels).isin(of_key)
        marked = is_stated | _totals_by_name(table, figures)
        if key == "place":
            marked &= is_stated | ~_standing_alone(figures, marked)

        # The sexes' total has had its name since reading. In a series that lacks it, runs warn.
        if column is not None and key != "sex" and may_have_parts(key) and not are_flows(figures.labels):
            file_order = None if lines is None else np.argsort(lines[figures.first_positions], kind="stable")
            overlaps = _overlaps(rows, figures, marked, marked & ~is_stated, file_order)
            overlaps = _checked_in_other_counts(overlaps, rows, figures, column)
            marked |= certain_wholes(overlaps, len(figures))
            if _holds_areas(table, key):
                doubts += _doubts(figures, overlaps, marked, file_order)
        of_key.update(figures.labels[marked])
    return FoundTotals(totals=_sorted_totals(found), doubts=doubts)


def _column_that_adds_up(table: Table) -> str | None:
    """Choose the first value column with figures that its name calls counts, or else that it leaves open."""
    quantities = settle_quantities(table.values, unit=None)
    counts = [column for column in table.values if quantities[column].is_count]
    unknown = [column for column in table.values if quantities[column].kind == "unknown"]
    return next((column for column in [*counts, *unknown] if not np.isnan(table[column]).all()), None)


def _stated_totals(table: Table, stated: Sequence[str]) -> dict[str, set[str]]:
    totals: dict[str, set[str]] = {}
    for pair in stated:
        key, value = split_pair(pair, "totals", table.keys)
        if key == "sex" and key in table.keys and value not in table[key]:
            value = TOTAL  # reading has respelt it
        if key not in table.keys or value not in table[key]:
            message = (
                f"totals={pair} matches no key. The keys are: {listing(table.keys)}. Correct it, or remove totals."
            )
            raise Invalid("no_rows", message, remedies=[removing("totals")])
        totals.setdefault(key, set()).add(value)
    return totals


def _sorted_totals(totals: Mapping[str, set[str]]) -> Totals:
    return {key: sorted(values) for key, values in totals.items() if values}


def _holds_areas(table: Table, key: str) -> bool:
    """Tell whether a key is the place, or is one of the user's own in a table of population that has no place."""
    if "place" in table.keys:
        return key == "place"
    return key not in STANDARD_KEYS and not key.endswith("_place") and "population" in table.values


def _totals_by_name(table: Table, figures: KeyFigures) -> Bools:
    """Mark the key's values that are totals by their label or their name."""
    marked = np.array([is_total_of_key(label or "", figures.key) for label in figures.labels], dtype=bool)
    if not _holds_areas(table, figures.key):
        return marked
    marked |= np.array([is_total_of_places(label or "") for label in figures.labels], dtype=bool)
    if "name" in table:
        marked |= np.array([is_total_of_places(name or "") for name in figures.last_rows["name"]], dtype=bool)
    return marked


def _standing_alone(figures: KeyFigures, marked: Bools) -> Bools:
    """Mark the areas that sum no other row, whatever their names: a county with no towns is listed only as its total.

    Such an area is its parent's only child, has no twin of the same size, and is too small to be the grand total.
    """
    if "parent" not in figures.last_rows:
        return np.zeros(len(marked), dtype=bool)
    parents = pd.Series(figures.last_rows["parent"])
    is_only_child = parents.notna() & ~parents.duplicated(keep=False)
    has_twin = pd.Series(figures.sizes).duplicated(keep=False)
    is_small = figures.sizes < figures.sizes[~marked].sum() / 2
    return np.asarray(is_only_child & ~has_twin & is_small)


def _overlaps(rows: Rows, figures: KeyFigures, marked: Bools, named: Bools, file_order: Ints | None) -> list[Overlap]:
    """Search a key's figures. `named` are the values that are marked for their names alone."""
    sound_totals = named.copy()
    for value in np.flatnonzero(named):
        names = [figures.last_rows[column][value] for column in (figures.key, "name") if column in figures.last_rows]
        sound_totals[value] = not any(OF_WHICH.search(folded(name or "")) for name in names)
    return overlaps_in(rows, figures, marked, sound_totals=sound_totals, file_order=file_order)


def _checked_in_other_counts(overlaps: list[Overlap], rows: Rows, figures: KeyFigures, searched: str) -> list[Overlap]:
    """Make a mere doubt of each sum that another column of counts contradicts.

    Migrants are no test: those who move between two towns of a county are not among the county's.
    """
    quantities = settle_quantities(rows.table.values, unit=None)
    for column, quantity in quantities.items():
        if not any(overlap.is_certain for overlap in overlaps):
            break
        if column == searched or not quantity.is_count or quantity.can_be_negative or direction_of_moves(column):
            continue
        other = replace(rows, figures=rows.table[column]).by(figures.key)
        overlaps = [_checked(overlap, figures, other) for overlap in overlaps]
    return overlaps


def _checked(overlap: Overlap, figures: KeyFigures, other: KeyFigures) -> Overlap:
    is_contradicted = Agreement.of(other, overlap.wholes, overlap.parts).is_far_off
    if is_contradicted and Agreement.of(figures, overlap.wholes, overlap.parts).holds_lately:
        return overlap._replace(is_certain=False)
    return overlap


def _doubts(figures: KeyFigures, overlaps: Sequence[Overlap], marked: Bools, file_order: Ints | None) -> list[Notice]:
    """Warn where some of the unmarked places that still have people seem to contain others."""
    counted = ~marked & (figures.latest != 0)
    doubts = Doubts.of(figures, overlaps, counted=counted, totals=marked, file_order=file_order)
    if not doubts.grounds:
        return []
    parameters = doubts.as_parameters or f"totals={figures.key}:CODE"
    message = f"Some places may overlap: {'; '.join(doubts.grounds)}. Mark those that no sum should count: {parameters}"
    return [notice("places_overlap", message)]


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
                f"These values of {key} sum other rows, or repeat their people: {listing(values)}. They are stored, "
                "and a run leaves them out unless its `where` asks for them. If they are no totals, upload again with "
                "totals=none"
            )
            warnings.append(notice("totals", message))
    return warnings
