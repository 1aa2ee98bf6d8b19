"""Complete and name the stubs of a wide table: the columns of labels that stand before its figures."""

import re
from collections.abc import Sequence
from itertools import pairwise

from cohortcast.core.age_labels import standard_age
from cohortcast.core.spellings import sex_named
from cohortcast.files.columns import Column
from cohortcast.files.grid import UNNAMED_PREFIX, Grid
from cohortcast.files.meaning.numbers import holds_numbers
from cohortcast.files.meaning.twins import settles
from cohortcast.files.meaning.vocabulary import is_total_of_places, names_kind_of_area

CODE_WITH_LEADING_ZERO = re.compile("0[0-9]")


def fill_outer_stubs(grid: Grid, stubs: Sequence[str]) -> None:
    """Fill in the labels that PxWeb writes only where they change: those before the first stub that has no gap."""
    complete = [name for name in stubs if grid.columns[name].filled.all()]
    if not complete:
        return
    inner = complete[0]
    if len(grid.columns[inner].distinct) == grid.row_count:
        return  # the inner labels never repeat, so nothing shows that the rows are nested
    for name in stubs[: stubs.index(inner)]:
        column = grid.columns[name]
        if column[0] and not _belongs_to_inner(column, grid.columns[inner]):
            grid.columns[name] = column.carried_down(column.filled)
            grid.decide("labels_filled", f"Empty cells of {name} took the label above them.", warn=True)


def _belongs_to_inner(outer: Column, inner: Column) -> bool:
    """Tell whether a stub only describes the inner labels, as codes do that some places lack."""
    return len(set(outer.distinct) - {""}) > 1 and settles(inner, outer)


def name_stubs(grid: Grid, stubs: Sequence[str]) -> None:
    """Name the stubs that have no header, as in PxWeb's tables, for what their labels are."""
    for name in stubs:
        if not name.startswith(UNNAMED_PREFIX):
            continue
        free_keys = [key for key in _keys_that_fit(grid.columns[name]) if key not in grid.columns]
        if free_keys:
            grid.rename({name: free_keys[0]})


def _keys_that_fit(column: Column) -> list[str]:
    keys = []
    if column.all_pass(sex_named):
        keys.append("sex")
    if column.all_pass(standard_age) and not column.all_pass(str.isdigit):
        keys.append("age")
    if any(map(CODE_WITH_LEADING_ZERO.match, column.distinct)) or _are_named_areas(column):
        keys.append("place")
    return keys


def _are_named_areas(column: Column) -> bool:
    """Tell whether each label but the totals ends in a kind of area, as "North Region" does."""
    areas = [label for label in column.distinct if not is_total_of_places(label)]
    return bool(areas) and all(names_kind_of_area(label.rpartition(" ")[2]) for label in areas)


def name_coded_places(grid: Grid) -> None:
    """Take a header that spans two stubs, one of codes and one of names, to stand over the places."""
    if "place" in grid.columns or "name" in grid.columns:
        return
    for codes, names in pairwise(grid.columns):
        if not names.startswith(UNNAMED_PREFIX) or holds_numbers(grid.columns[names]):
            continue
        has_codes = any(code.isdigit() for code in grid.columns[codes].distinct)
        # Totals have no name beside them, and a name may change over the years.
        has_own_names = 2 * len(grid.columns[names].distinct) > len(grid.columns[codes].distinct)
        if has_codes and has_own_names:
            grid.rename({codes: "place", names: "name"})
            return
