"""Find the areas that hold others: by their codes, by their parents, or by where they stand in the file."""

from bisect import bisect_left
from collections.abc import Iterator

import numpy as np
import pandas as pd

from cohortcast.core.errors import listing
from cohortcast.core.notices import notice
from cohortcast.core.overlaps.figures import Candidate, KeyFigures, Positions
from cohortcast.core.tidy import texts
from cohortcast.stats.arrays import Bools
from cohortcast_schemas import Notice

AFTER_EVERY_LETTER = "\uffff"

SMALLEST_SUBTOTAL = 1000  # Chosen: smaller figures often equal the sum of their neighbours by chance
SEARCH_SLACK = 1e-6  # Chosen: absorbs the rounding of floats in the search for the first part
EXACT_SUM_TOLERANCE = 1e-3  # Chosen: absorbs the rounding of floats, and is far below one person
FEWEST_SUBTOTALS = 2  # Chosen: one such row can be chance
ROWS_PER_CHANCE_SUBTOTAL = 1000  # Chosen: in a long list, so can one in this many

OVERLAP_RATIO = 1.005  # Chosen: places that exceed their total by less may only be rounded or revised
ROWS_PER_CHANCE_PREFIX = 20  # Chosen: in a long list, a few codes end in zeros by chance


def nested_areas(figures: KeyFigures) -> Iterator[Candidate]:
    """Propose the areas whose codes begin those of others, and then those that others have as their parent."""
    yield from _by_code(figures)
    if "parent" in figures.first_rows:
        yield from _by_parent(figures)


def _by_code(figures: KeyFigures) -> Iterator[Candidate]:
    """Propose 01 and 0100 as holding 0114, and DE as holding DE1. Those with the fewest members come first."""
    order = np.argsort(figures.labels)
    sorted_codes = figures.labels[order]
    prefixes = [_prefix(code) for code in figures.labels]
    starts = np.searchsorted(sorted_codes, texts(prefixes))
    ends = np.searchsorted(sorted_codes, texts(prefix + AFTER_EVERY_LETTER for prefix in prefixes))

    member_counts = ends - starts  # each area is among its own members
    wholes = np.flatnonzero(member_counts > 1).tolist()
    for whole in sorted(wholes, key=lambda area: member_counts[area]):
        yield Candidate(whole=whole, members=order[starts[whole] : ends[whole]], by_figures_alone=False)


def _prefix(code: str) -> str:
    """Give what the codes of an area's parts would begin with: its own, without any padding of zeros at the end."""
    if code.isdigit() and code.endswith("00"):
        return code.rstrip("0") or code
    return code


def _by_parent(figures: KeyFigures) -> Iterator[Candidate]:
    """Propose, for the children of each parent, the parent's own row and then the largest of them as their sum."""
    # A parent may be given by its name or by its code, and a code wins.
    areas: dict[object, int] = {}
    if "name" in figures.first_rows:
        areas |= {name: area for area, name in enumerate(figures.first_rows["name"])}
    areas |= {code: area for area, code in enumerate(figures.labels)}

    groups = pd.Series(figures.sizes).groupby(figures.first_rows["parent"]).indices
    children = {parent: np.asarray(members) for parent, members in groups.items()}
    for parent in sorted(children, key=lambda parent: figures.sizes[children[parent]].sum()):
        members = children[parent]
        if parent in areas:
            yield Candidate(whole=areas[parent], members=members, by_figures_alone=False)
        largest = int(members[figures.sizes[members].argmax()])
        yield Candidate(whole=largest, members=members, by_figures_alone=True)


def subtotals_beside_their_parts(figures: KeyFigures, marked: Bools, file_order: Positions) -> Bools:
    """Mark the subtotals that only their place in the file gives away: exact sums of the rows above, or below."""
    unmarked = file_order[~marked[file_order]].tolist()
    subtotals = _subtotals_after_their_parts(figures, unmarked)
    if not subtotals:
        subtotals = _subtotals_after_their_parts(figures, unmarked[::-1])
    is_subtotal = np.zeros(len(marked), dtype=bool)
    is_subtotal[subtotals] = True
    return is_subtotal


def _subtotals_after_their_parts(figures: KeyFigures, order: list[int]) -> list[int]:
    """List the areas that each sum the last few before them in this order, or none if that may be chance."""
    sizes = figures.sizes.tolist()
    subtotals = []
    with_several_parts = 0
    plain_areas: list[int] = []
    running_sums = [0.0]  # of the first 0, 1, 2 and so on of the plain areas
    for area in order:
        parts = _last_that_add_up(plain_areas, running_sums, sizes[area])
        if parts and figures.adds_up(area, np.array(parts), by_figures_alone=len(parts) > 1):
            subtotals.append(area)
            if len(parts) > 1:
                with_several_parts += 1
        else:
            plain_areas.append(area)
            running_sums.append(running_sums[-1] + sizes[area])

    # A file that has subtotals has them for most of its people.
    are_many = with_several_parts >= max(FEWEST_SUBTOTALS, len(plain_areas) / ROWS_PER_CHANCE_SUBTOTAL)
    cover_most = figures.sizes[subtotals].sum() >= running_sums[-1] / 2
    if are_many and cover_most:
        return subtotals
    return []


def _last_that_add_up(areas: list[int], running_sums: list[float], size: float) -> list[int]:
    """Give the last few areas whose sizes add up to exactly this size, or none."""
    if size < SMALLEST_SUBTOTAL:
        return []
    start = bisect_left(running_sums, running_sums[-1] - size - SEARCH_SLACK)
    if start < len(areas) and abs(running_sums[-1] - running_sums[start] - size) < EXACT_SUM_TOLERANCE:
        return areas[start:]
    return []


def standing_alone(figures: KeyFigures, marked: Bools) -> Bools:
    """Mark the areas that sum no other row, whatever their names: a county with no towns is listed only as its total.

    Such an area is its parent's only child, has no twin of the same size, and is too small to be the grand total.
    """
    if "parent" not in figures.first_rows:
        return np.zeros(len(marked), dtype=bool)
    parents = pd.Series(figures.first_rows["parent"])
    is_only_child = parents.notna() & ~parents.duplicated(keep=False)
    has_twin = pd.Series(figures.sizes).duplicated(keep=False)
    is_small = figures.sizes < figures.sizes[~marked].sum() / 2
    return np.asarray(is_only_child & ~has_twin & is_small)


def doubts_of_overlap(figures: KeyFigures, marked: Bools) -> list[Notice]:
    """Warn where the last year's figures suggest that some unmarked places contain others."""
    signs = [_excess_over_total(figures, marked), _containers_by_code(figures, marked)]
    causes = "; ".join(sign for sign in signs if sign)
    if not causes:
        return []
    message = f"Some places may overlap: {causes}. Mark those that no sum should count with totals=place:CODE"
    return [notice("places_overlap", message)]


def _excess_over_total(figures: KeyFigures, marked: Bools) -> str | None:
    """Say so if the places add up to more than the largest total, where that is large enough to be of them all."""
    if not marked.any():
        return None
    latest = figures.by_year[:, -1]
    largest_total = latest[marked].max()
    largest_place = latest[~marked].max(initial=0)
    sum_of_places = latest[~marked].sum()
    if largest_total < largest_place or largest_total >= sum_of_places / OVERLAP_RATIO:
        return None
    total = np.where(marked, latest, 0).argmax()
    return f"the places add up to {sum_of_places:,.0f}, and {figures.labels[total]} has {latest[total]:,.0f}"


def _containers_by_code(figures: KeyFigures, marked: Bools) -> str | None:
    """Name the unmarked places whose codes begin those of several others, and that are larger than those together."""
    latest = figures.by_year[:, -1]
    containers = []
    member_count = 0
    for whole, members, _ in _by_code(figures):
        code = figures.labels[whole]
        other_count = len(members) - 1
        is_larger = latest[whole] > latest[members].sum() / 2  # it is among its own members
        if not marked[whole] and code.startswith("0") and other_count > 1 and is_larger:
            containers.append(code)
            member_count += len(members)
    if member_count <= len(latest) / ROWS_PER_CHANCE_PREFIX:
        return None
    return f"by their codes, these may contain others: {listing(containers)}"
