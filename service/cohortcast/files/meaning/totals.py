"""Notice the rows that sum others, so that no model counts people twice."""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.spellings import standard_labels
from cohortcast.core.tidy import STANDARD_KEYS, YEAR, Numbers, Table
from cohortcast.files.grid import Grid, Mask
from cohortcast.files.meaning.column_names import named, split_pair
from cohortcast.files.meaning.vocabulary import is_total
from cohortcast_schemas import Notice

Totals = dict[str, list[str]]  # by key
Rows = NDArray[np.intp]
AGE_SPAN = re.compile(r"([0-9]{1,3})(?:(\+)|-([0-9]{1,3}))?")
MOST_CELLS = 20_000_000
ROUNDING = 1e-4


@dataclass(frozen=True)
class ByKey:
    """One key's values, each with its figures by year, summed over any other keys."""

    firsts: Table
    codes: NDArray[np.object_]
    first_rows: Rows
    figures: Numbers

    @classmethod
    def of(cls, table: Table, key: str) -> Self:
        rows, years = pd.factorize(table[key])[0], pd.factorize(table[YEAR], sort=True)[0]
        first_rows = np.unique(rows, return_index=True)[1]
        years = years if len(first_rows) * (years.max() + 1) <= MOST_CELLS else 0 * years
        shape = (len(first_rows), int(years.max()) + 1)
        sums = np.bincount(rows * shape[1] + years, np.nan_to_num(table[table.values[0]]), shape[0] * shape[1])
        return cls(table.take(first_rows), table[key][first_rows], first_rows, sums.astype(float).reshape(shape))

    def adds_up(self, whole: int, parts: Rows, *, by_figures_alone: bool) -> bool:
        given = self.figures[whole] > 0
        total, own = self.figures[whole, given], self.figures[parts][:, given]
        if not given.any() or (np.abs(own.sum(axis=0) - total) > ROUNDING * total).any():
            return False
        # A few series that keep their proportions may well add up by chance.
        return (
            not by_figures_alone
            or len(parts) > 9
            or bool(np.ptp(own / total, axis=1).max() > min(1 / total.min(), 0.01))
        )


def find_totals(table: Table, stated: Sequence[str], lines: NDArray[np.int64] | None) -> tuple[Totals, list[Notice]]:
    """By their names, and by arithmetic; with doubts about what is left. `stated` adds some, or is `none`."""
    if list(stated) == ["none"]:
        return {}, []
    found, doubts = defaultdict(set), []
    for pair in stated:
        key, value = split_pair(pair, "totals", table.keys)
        if key not in table.keys or value not in table[key]:
            raise Invalid("no_rows", f"totals={pair} matches no key. The keys are: {listing(table.keys)}.")
        found[key].add(value)
    for key in table.keys:
        own = ByKey.of(table, key)
        if len(own.codes) < 2:
            continue
        is_area = key == "place" or (
            key not in STANDARD_KEYS and "place" not in table.keys and not key.endswith("_place")
        )
        in_words = key == "place" or (is_area and "population" in table.values)
        labels = [own.codes, *([own.firsts["name"]] if in_words and "name" in table else [])]
        marked = np.any([[is_total(text or "", in_words) for text in texts] for texts in labels], axis=0)
        marked |= np.array([code in found[key] for code in own.codes])
        if key == "age":
            _mark_sums(own, marked, _age_groups(own))
        if is_area:
            _mark_sums(own, marked, _areas(own))
            marked |= (
                False
                if lines is None
                else _beside_their_parts(own, marked, np.argsort(lines[own.first_rows], kind="stable"))
            )
        if is_area or key == "age":
            _mark_sums(
                own,
                marked,
                iter([(int(np.where(marked, 0, own.figures.sum(axis=1)).argmax()), np.arange(len(marked)), True)]),
            )
        if key == "place":
            marked &= ~_stand_alone(own, marked)
            doubts += _overlaps(own, marked) if table.values[0] != "rate" else []
        found[key] |= set(own.codes[marked])
    return {key: sorted(values) for key, values in found.items() if values}, doubts


def unfound_totals(grid: Grid, table: Table, stated: Sequence[str], lines: NDArray[np.int64]) -> list[Notice]:
    """A warning of what the file marks as a total, where neither names nor sums bear that out."""
    declared = {named(grid, name): values for name, values in grid.declared_totals.items() if values}
    if not declared or list(stated) == ["none"]:
        return []
    found, unfound = find_totals(table, stated, lines)[0], []
    for key in [key for key in table.keys if key in declared]:
        counted = set(table[key]) - set(found.get(key, ()))
        wholes = counted & set(standard_labels(key, declared[key], grid.reading.spellings))
        unfound += [f"totals={key}:{value}" for value in sorted(wholes)] if wholes < counted else []
    message = f"The file marks totals that a run would count beside their parts. To mark them, add {listing(unfound)}"
    return [Notice(code="totals_unmarked", message=message)] if unfound else []


def carried_over(before: Totals, found: Totals, new: Mapping[str, set[str]]) -> Totals:
    """Added rows leave what was settled about the earlier keys as it was."""
    both = {key: {*before.get(key, ()), *(new[key] & set(found.get(key, ())))} for key in new}
    return {key: sorted(values) for key, values in both.items() if values}


def notices(totals: Totals) -> list[Notice]:
    return [
        Notice(
            code="totals",
            message=f"These values of {key} sum other rows: {listing(values)}. They are stored, and a run leaves "
            "them out unless its `where` asks for them. If they are no totals, upload again with totals=none",
        )
        for key, values in totals.items()
        if key != "sex"
    ]


# A whole, its possible parts, and whether only the figures suggest that it sums them.
Candidates = Iterator[tuple[int, Rows, bool]]


def _mark_sums(own: ByKey, marked: Mask, candidates: Candidates) -> None:
    """A whole with one part counts only where other wholes show that the file has them."""
    with_one_part, proven = [], False
    for whole, possible, by_figures_alone in candidates:
        parts = possible[~marked[possible] & (possible != whole)]
        if (
            not marked[whole]
            and len(parts) >= (3 if by_figures_alone else 1)
            and own.adds_up(whole, parts, by_figures_alone=by_figures_alone)
        ):
            marked[whole], proven = True, proven or len(parts) > 1
            with_one_part += [whole] if len(parts) == 1 else []
    marked[with_one_part] = proven


def _age_groups(own: ByKey) -> Candidates:
    found = [AGE_SPAN.fullmatch(label) for label in own.codes]
    first = np.array([float(span[1]) if span else np.nan for span in found])
    last = np.array([np.nan if not span else 999 if span[2] else float(span[3] or span[1]) for span in found])
    for whole in np.argsort(last - first)[:1000].tolist():
        yield whole, np.flatnonzero((first >= first[whole]) & (last <= last[whole])), False


def _by_prefix(own: ByKey) -> Candidates:
    """01 and 0100 hold 0114, and DE holds DE1. The smallest come first."""
    order = np.argsort(own.codes)
    stems = [
        code.rstrip("0") if code.isdigit() and code.endswith("00") and code.strip("0") else code for code in own.codes
    ]
    starts, ends = (
        np.searchsorted(own.codes[order], np.array([stem + end for stem in stems], dtype=object))
        for end in ("", "\uffff")
    )
    for whole in sorted(np.flatnonzero(ends - starts > 1).tolist(), key=lambda row: ends[row] - starts[row]):
        yield whole, order[starts[whole] : ends[whole]], False


def _areas(own: ByKey) -> Candidates:
    yield from _by_prefix(own)
    if "parent" in own.firsts:
        size, names = own.figures.sum(axis=1), own.firsts.arrays.get("name", own.codes)
        own_rows = {text: row for column in (names, own.codes) for row, text in enumerate(column)}
        groups = {
            parent: np.asarray(rows) for parent, rows in pd.Series(size).groupby(own.firsts["parent"]).indices.items()
        }
        for parent, members in sorted(groups.items(), key=lambda group: size[group[1]].sum()):
            if parent in own_rows:
                yield own_rows[parent], members, False
            yield int(members[size[members].argmax()]), members, True


def _beside_their_parts(own: ByKey, marked: Mask, order: Rows) -> Mask:
    """Subtotals that only their place in the file gives away: exactly the sum of the rows above, or of those below."""
    sizes = own.figures.sum(axis=1).tolist()
    for direction in (order, order[::-1]):
        found, proofs = np.zeros(len(marked), dtype=bool), 0
        parts: list[int] = []
        running = [0.0]
        for row in direction[~marked[direction]].tolist():
            start = bisect_left(running, running[-1] - sizes[row] - 1e-6)
            is_exact = (
                sizes[row] >= 1000 and start < len(parts) and abs(running[-1] - running[start] - sizes[row]) < 1e-3
            )
            if is_exact and own.adds_up(row, np.array(parts[start:]), by_figures_alone=len(parts) - start > 1):
                found[row], proofs = True, proofs + (len(parts) - start > 1)
            else:
                parts.append(row)
                running.append(running[-1] + sizes[row])
        # One such row can be chance. A file that has subtotals has them for most of its rows.
        if proofs >= max(2, len(parts) / 1000) and np.dot(found, sizes) >= running[-1] / 2:
            return found
    return np.zeros(len(marked), dtype=bool)


def _stand_alone(own: ByKey, marked: Mask) -> Mask:
    """A county with no towns is listed only as its own total, which then sums no other row."""
    parents, sizes = pd.Series(own.firsts.arrays.get("parent", [None] * len(marked))), own.figures.sum(axis=1)
    has_twin = pd.Series(sizes).duplicated(keep=False)
    return np.asarray(
        parents.notna() & ~parents.duplicated(keep=False) & ~has_twin & (2 * sizes < sizes[~marked].sum())
    )


def _overlaps(own: ByKey, marked: Mask) -> list[Notice]:
    last, causes = own.figures[:, -1], []
    if marked.any() and last[~marked].max(initial=0) <= last[marked].max() < last[~marked].sum() / 1.005:
        total = np.where(marked, last, 0).argmax()
        causes.append(f"the places add up to {last[~marked].sum():,.0f}, and {own.codes[total]} has {last[total]:,.0f}")
    wholes = {
        own.codes[whole]: len(parts)
        for whole, parts, _ in _by_prefix(own)
        if not marked[whole] and len(parts) > 2 and own.codes[whole][0] == "0" and 2 * last[whole] > last[parts].sum()
    }
    # In a long list, a few codes end in zeros by chance.
    if sum(wholes.values()) > len(last) / 20:
        causes.append(f"by their codes, these may contain others: {listing(wholes)}")
    message = (
        f"Some places may overlap: {'; '.join(causes)}. Mark those that no sum should count with totals=place:CODE"
    )
    return [Notice(code="places_overlap", message=message)] if causes else []
