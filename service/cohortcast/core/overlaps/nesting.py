"""Find the values that lie within others by their codes, parents or names, though they do not add up to them."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from cohortcast.core.overlaps import hierarchies, names
from cohortcast.core.overlaps.agreement import NEAR_SHARE, Overlap
from cohortcast.core.overlaps.figures import KeyFigures
from cohortcast.stats.arrays import Bools, Ints

ROWS_PER_CHANCE_PREFIX = 20  # Chosen: in a long list, a few codes end in zeros by chance
MOST_NAMES_READ = 1000  # Chosen: of the largest places; bounds the time, and small ones come in one extent
SHARE_THAT_MUST_FIT = 0.8  # Chosen: where codes begin others by chance, about half are too small to hold them


class Nest(NamedTuple):
    """A value, and those that seem to lie within it."""

    outer: int
    inner: Ints


class Nesting(NamedTuple):
    """The values to leave out, so that none lies within another."""

    containers: Ints
    contained: Ints


def nesting_among(figures: KeyFigures, counted: Bools) -> Nesting:
    """Say which of the counted values to leave out. Of a nest, the side stays that is like the rest of the list."""
    containers, extras = _by_side_to_leave_out(figures, _by_extended_codes(figures, counted), counted)
    containers += _by_padded_codes(figures, counted) + _by_parents(figures, counted)
    contained = [value for nest in extras + _by_extents(figures, counted) for value in nest.inner]
    return Nesting(
        containers=np.unique([nest.outer for nest in containers]).astype(np.int64),
        contained=np.unique(contained).astype(np.int64),
    )


def parts_of_parts(figures: KeyFigures, marked: Bools, is_claimed: Bools) -> list[Overlap]:
    """Find a city that is listed below its district, where a total is known to count the district and not the city."""
    _, extras = _by_side_to_leave_out(figures, _by_extended_codes(figures, ~marked), ~marked)
    return [
        Overlap(nest.inner, np.array([nest.outer]), is_certain=True)
        for nest in extras
        if is_claimed[nest.outer] and not is_claimed[nest.inner].any()
    ]


def _by_side_to_leave_out(figures: KeyFigures, nests: list[Nest], counted: Bools) -> tuple[list[Nest], list[Nest]]:
    """Divide nests into those whose outer value is the odd one out, and those whose inner values are extras.

    They are extras if most of the values with a code as long as the outer one's have nothing listed within them.
    """
    values_by_length = Counter(map(len, figures.labels[counted]))
    nests_by_length = Counter(len(figures.labels[nest.outer]) for nest in nests)
    containers = []
    extras = []
    for nest in nests:
        length = len(figures.labels[nest.outer])
        if values_by_length[length] > 2 * nests_by_length[length]:
            extras.append(nest)
        else:
            containers.append(nest)
    return containers, extras


def _by_extended_codes(figures: KeyFigures, counted: Bools) -> list[Nest]:
    """Find 03241001 within 03241, but not 10 within 1 where places are merely numbered."""
    codes = figures.labels
    is_padded = any(re.match("0[0-9]", code) for code in codes)
    nests = []
    for outer, inner in _counted_nests(_code_families(figures), counted):
        code = codes[outer]
        inner = np.array([value for value in inner if _extends(codes[value], code)], dtype=np.int64)
        has_next_length = any(len(longer) == len(code) + 1 for longer in codes[inner])
        if len(inner) and (is_padded or not code[-1].isdigit() or not has_next_length):
            nests.append(Nest(outer, inner))
    fitting = [nest for nest in nests if _fits(figures, _outermost(figures, nest))]
    return fitting if len(fitting) >= SHARE_THAT_MUST_FIT * len(nests) else []


def _extends(longer: str, code: str) -> bool:
    return longer.startswith(code) and bool(re.fullmatch(r"[-._]?[A-Z]*[0-9][0-9A-Z]*", longer[len(code) :]))


def _outermost(figures: KeyFigures, nest: Nest) -> Nest:
    """Keep the inner values with the shortest codes, which cannot lie within each other."""
    lengths = np.array([len(code) for code in figures.labels[nest.inner]])
    return Nest(nest.outer, nest.inner[lengths == lengths.min()])


def _by_padded_codes(figures: KeyFigures, counted: Bools) -> list[Nest]:
    """Find 0114 and 0115 within 0100."""
    codes = figures.labels
    nests = [
        nest
        for nest in _counted_nests(_code_families(figures), counted)
        if hierarchies.code_prefix(codes[nest.outer]) != codes[nest.outer]
        and len(nest.inner) > 1
        and _fits(figures, nest)
    ]
    is_in_a_nest = np.zeros(len(figures), dtype=bool)
    for outer, inner in nests:
        is_in_a_nest[[outer, *inner]] = True
    if len(nests) > 1 and is_in_a_nest[counted].all():
        return nests
    # Where they are not the whole list, only codes that are padded at both ends are likely to be more than chance.
    nests = [nest for nest in nests if codes[nest.outer].startswith("0")]
    return nests if sum(len(nest.inner) + 1 for nest in nests) > len(figures) / ROWS_PER_CHANCE_PREFIX else []


def _by_parents(figures: KeyFigures, counted: Bools) -> list[Nest]:
    """Find the values whose code is the parent of others. A name will not do, since a city may have its county's."""
    if "name" not in figures.last_rows:
        return []
    families = [
        (whole, members)
        for whole, members, has_hint in hierarchies.by_parent(figures)
        if has_hint and whole not in members and figures.last_rows["parent"][members[0]] == figures.labels[whole]
    ]
    return [nest for nest in _counted_nests(families, counted) if len(nest.inner) > 1 and _fits(figures, nest)]


def _by_extents(figures: KeyFigures, counted: Bools) -> list[Nest]:
    """Find one area in two extents, such as France and metropolitan France."""
    values = np.flatnonzero(counted)
    values = values[np.argsort(-figures.latest[values], kind="stable")[:MOST_NAMES_READ]].tolist()
    by_code = {figures.labels[value]: value for value in values}
    pairs = []
    for narrower, wider in names.EXTENTS_BY_CODE.items():
        if narrower in by_code and wider in by_code:
            pairs.append((by_code[narrower], by_code[wider]))

    folded_names = {value: names.without_code(figures.names[value]) for value in values}
    by_name = {name: value for value, name in folded_names.items()}
    for value, name in folded_names.items():
        area = names.without_extent(name)
        if area and area != name and area in by_name:
            pairs.append((value, by_name[area]))
    by_size = (sorted(pair, key=lambda value: figures.latest[value]) for pair in pairs)
    return [Nest(larger, np.array([smaller])) for smaller, larger in by_size]


def _code_families(figures: KeyFigures) -> list[tuple[int, Ints]]:
    return [(candidate.whole, candidate.members) for candidate in hierarchies.by_code(figures)]


def _counted_nests(families: list[tuple[int, Ints]], counted: Bools) -> list[Nest]:
    nests = [Nest(head, members[counted[members] & (members != head)]) for head, members in families if counted[head]]
    return [nest for nest in nests if len(nest.inner)]


def _fits(figures: KeyFigures, nest: Nest) -> bool:
    return bool(0 < figures.latest[nest.inner].sum() <= (1 + NEAR_SHARE) * figures.latest[nest.outer])
