"""Sum age groups that differ between years, populations or inputs to the finest groups that all of them share.

Groups that overlap anywhere in the table are merged. A merged group has a figure in a population and year only where
that one's own groups cover it. Counts are summed, and rates are weighted by their exposure.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from cohortcast.core.age_cells import EXPOSURE, cell_numbers, figure_columns, has_figure
from cohortcast.core.age_labels import AgeSpan, parse_age
from cohortcast.core.ages import AgeGroups
from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.notices import notice
from cohortcast.core.tidy import YEAR, Table, row_order, texts
from cohortcast.stats.arrays import Bools, Floats, Ints, divide
from cohortcast_schemas import Notice

NO_END = 10_000  # where an open group ends
NO_GROUP = -1
OLDEST_COUNTED = 99  # Chosen: so few live beyond it that a count which stops there lacks next to nobody
ABRIDGED_WIDTH = 5  # Convention: an abridged table has 0, 1, 5, 10 and so on
FEWEST_ABRIDGED = 6  # Chosen: fewer plain numbers may be five apart by chance
LOWEST_OPEN_AGE = 75  # Chosen: an abridged table that ends at this age or later ends in an open group


class Interval(NamedTuple):
    """The ages from `first` up to, but not including, `end`."""

    first: int
    end: int

    @property
    def label(self) -> str:
        if self.end == NO_END:
            return AgeSpan(self.first, is_open=True).label
        return AgeSpan(self.first, self.end - 1).label


@dataclass(frozen=True)
class _RowAges:
    """The ages that each row of a table covers. Every array has an entry for each row."""

    cells: Ints
    firsts: Ints
    ends: Ints
    is_plain: Bools  # a plain number, which may be the open group of its cell
    has_figure: Bools

    @classmethod
    def of(cls, table: Table, open_age: int | None) -> Self | None:
        """Read the labels, or return None if one is no age."""
        codes, labels = pd.factorize(table["age"])
        spans = [span for label in labels if (span := parse_age(label))]
        if len(spans) < len(labels):
            return None
        cells = cell_numbers(table)
        with_figure = has_figure(table)
        firsts = np.array([span.first for span in spans])[codes]
        ends = np.array([_end_of(span) for span in spans])[codes]
        is_plain = np.array([_is_plain(span) for span in spans])[codes]

        is_top = firsts == _highest_by_cell(firsts, cells, with_figure)[cells]
        is_abridged = is_plain & _abridged_cells(firsts, cells, is_plain & with_figure)[cells]
        ends[is_abridged] = (firsts[is_abridged] // ABRIDGED_WIDTH + 1) * ABRIDGED_WIDTH
        has_age_one = np.bincount(cells, with_figure & (firsts == 1))[cells] > 0
        ends[is_abridged & (firsts == 0) & has_age_one] = 1
        ends[is_abridged & is_top & (firsts >= LOWEST_OPEN_AGE)] = NO_END
        ends[is_plain & is_top & (firsts == open_age)] = NO_END
        return cls(cells=cells, firsts=firsts, ends=ends, is_plain=is_plain, has_figure=with_figure)

    def intervals(self, rows: Bools) -> list[Interval]:
        """List the distinct groups of these rows, from the youngest."""
        packed = np.unique(self.firsts[rows] * (NO_END + 1) + self.ends[rows])
        return [Interval(*divmod(number, NO_END + 1)) for number in packed.tolist()]

    def overlap_within_a_cell(self, rows: Bools) -> bool:
        """Tell whether, among these rows, one population and year has an age twice."""
        order = np.flatnonzero(rows)[np.lexsort([self.firsts[rows], self.cells[rows]])]
        in_same_cell = np.diff(self.cells[order]) == 0
        return bool((in_same_cell & (self.firsts[order[1:]] < self.ends[order[:-1]])).any())


def intervals_of(groups: AgeGroups) -> list[Interval]:
    """Give the ages that each of these groups covers."""
    ends = (groups.starts + groups.widths).tolist()
    if groups.is_open:
        ends[-1] = NO_END
    return [Interval(first, end) for first, end in zip(groups.starts.tolist(), ends, strict=True)]


def in_shared_ages(data: Data, what: str, others: Sequence[Interval] = ()) -> Data:
    """Give the data in groups that all their cells share, and that split none of `others`. A warning is added.

    Data that need no summing are returned as they are. So are those that none can mend, for `AgeGroups` to refuse.
    """
    table = data.table
    if not others and (_cannot_be_abridged(table) or _is_complete(table)) and _groups_of(data) is not None:
        return data
    rows = _RowAges.of(table, data.open_age)
    if rows is None or not rows.has_figure.any():
        return data
    own = rows.intervals(rows.has_figure)
    splitting = _split_by(own, others, data)
    if not splitting and _is_one_layout(data, rows):
        return data
    if any(rows.overlap_within_a_cell(~np.isnan(table[name])) for name in figure_columns(table)):
        return data

    shared = _merged([*own, *splitting])
    summed = [group for group in shared if any(_is_part(part, group) for part in own)]
    if not summed:
        return replace(data, table=_summed_table(data, rows, shared))
    _require_counts(data, rows, summed, what)
    warning = _summing_notice(data, rows, summed, what, for_an_input=bool(splitting))
    return replace(data, table=_summed_table(data, rows, shared), open_age=None, warnings=[*data.warnings, warning])


def _split_by(own: list[Interval], others: Sequence[Interval], data: Data) -> list[Interval]:
    """Keep those of `others` within which one of the data's own groups begins or ends."""
    counts_births = data.value is not None and data.quantity.subject == "births"
    edges = _edges(own, with_outer=counts_births)
    return [other for other in others if any(other.first < edge < other.end for edge in edges)]


def _cannot_be_abridged(table: Table) -> bool:
    """Tell whether too few labels are plain numbers for any to stand for five ages, so each means one thing only."""
    spans = [parse_age(label) for label in set(table.first_rows()["age"])]
    return sum(span is not None and _is_plain(span) for span in spans) < FEWEST_ABRIDGED


def _is_plain(span: AgeSpan) -> bool:
    return span.last is None and not span.is_open


def _is_complete(table: Table) -> bool:
    """Tell quickly whether every population has every figure at every age and year, and so one layout throughout."""
    keys = table.first_rows()
    population_count = len(set(zip(*(keys[key] for key in table.keys if key != "age"), strict=True))) or 1
    cell_count = population_count * len(pd.unique(table[YEAR]))
    has_every_row = len(table) == cell_count * len(set(keys["age"]))
    return has_every_row and not any(np.isnan(table[name]).any() for name in figure_columns(table))


def _edges(own: list[Interval], *, with_outer: bool) -> list[int]:
    """List the ages at which one group gives way to the next. The outer ones matter if nothing lies beyond them."""
    edges = [group.first for group in own[1:]]
    if with_outer and len(own) > 1 and own[-2].end == own[-1].first:
        edges += [own[0].first, own[-1].end]
    return edges


def _end_of(span: AgeSpan) -> int:
    if span.is_open:
        return NO_END
    return 1 + (span.first if span.last is None else span.last)


def _highest_by_cell(numbers: Ints, cells: Ints, rows: Bools) -> Ints:
    highest = np.full(cells.max() + 1, -1)
    np.maximum.at(highest, cells[rows], numbers[rows])
    return highest


def _abridged_cells(firsts: Ints, cells: Ints, is_plain: Bools) -> Bools:
    """Mark the cells whose plain numbers are five apart, but for the age 1."""
    on_step = is_plain & (firsts % ABRIDGED_WIDTH == 0)
    off_step = is_plain & ~on_step & (firsts != 1)
    count = np.bincount(cells, on_step)
    reach = _highest_by_cell(firsts, cells, on_step) + _highest_by_cell(NO_END - firsts, cells, on_step) - NO_END
    is_unbroken = reach == ABRIDGED_WIDTH * (count - 1)
    return np.asarray((count >= FEWEST_ABRIDGED) & is_unbroken & (np.bincount(cells, off_step) == 0))


def _groups_of(data: Data) -> AgeGroups | None:
    """Give the groups that the labels make, if they follow on."""
    try:
        return AgeGroups.of(data.table.first_rows()["age"], data.open_age)
    except Invalid:
        return None


def _is_one_layout(data: Data, rows: _RowAges) -> bool:
    """Tell whether the labels follow on, and no plain number stands for five ages in some cells only."""
    groups = _groups_of(data)
    if groups is None:
        return False
    is_wide = rows.is_plain & rows.has_figure & (rows.ends - rows.firsts == ABRIDGED_WIDTH)
    return not np.isin(rows.firsts[is_wide] + 2, groups.starts).any()


def _merged(intervals: Sequence[Interval]) -> list[Interval]:
    """Merge the intervals that overlap."""
    merged: list[Interval] = []
    for interval in sorted(intervals):
        if merged and interval.first < merged[-1].end:
            merged[-1] = Interval(merged[-1].first, max(merged[-1].end, interval.end))
        else:
            merged.append(interval)
    return merged


def _is_part(part: Interval, group: Interval) -> bool:
    """Tell whether an interval is less than the group that it lies in."""
    return part != group and group.first <= part.first < group.end


def _is_weighted(data: Data, name: str) -> bool:
    """Tell whether a column holds rates whose exposure is at hand."""
    has_exposure = EXPOSURE in data.table.values and not np.isnan(data.table[EXPOSURE]).all()
    return has_exposure and data.quantity_of(name).kind in ("rate", "proportion")


def _require_counts(data: Data, rows: _RowAges, summed: list[Interval], what: str) -> None:
    """Refuse a value column that cannot be summed. Any other such column is not needed."""
    name = data.value
    if name is None or data.quantity_of(name).is_count or _is_weighted(data, name):
        return
    if since := _first_year_of_last_layout(data.table, rows):
        narrowing = f'use the years that have the latest groups, with "from_year": {since}'
    else:
        narrowing = "select populations that have the same groups, with `where`"
    raise Invalid(
        "ages_do_not_fit",
        f"In {what}, the age groups within {listing(group.label for group in summed)} are not the same throughout, "
        f"and {name} holds no counts that could be summed. Upload the counts with their exposure, or {narrowing}.",
    )


def _first_year_of_last_layout(table: Table, rows: _RowAges) -> int | None:
    """Find the earliest year from which no groups overlap, if there is one."""
    for year in np.unique(table[YEAR]).tolist():
        intervals = rows.intervals(rows.has_figure & (table[YEAR] >= year))
        if intervals and _merged(intervals) == intervals:
            return int(year)
    return None


def _summing_notice(data: Data, rows: _RowAges, summed: list[Interval], what: str, *, for_an_input: bool) -> Notice:
    groups = listing(group.label for group in summed)
    if for_an_input:
        message = f"An input has wider age groups, so {what} was summed to them: {groups}."
    else:
        message = (
            f"The age groups of {what} are not the same throughout, so it was summed to those that all share: {groups}."
        )
        if since := _first_year_of_last_layout(data.table, rows):
            message += f" They are the same from {since} on."
    if data.withheld_under:
        message += " In those sums, a withheld count stands at half its bound, which is too high where events are rare."
    return notice("ages_summed", message)


def _summed_table(data: Data, rows: _RowAges, shared: list[Interval]) -> Table:
    """Make one row for each cell and shared group. An empty row that lies in no group is left out."""
    firsts, ends = np.array(shared).T
    groups = np.searchsorted(firsts, rows.firsts, side="right") - 1
    kept = (groups != NO_GROUP) & (rows.firsts < ends[groups])
    table = data.table.take(kept)
    rows = _RowAges(**{name: column[kept] for name, column in vars(rows).items()})
    groups = groups[kept]

    _, first_rows, targets = np.unique(rows.cells * len(shared) + groups, return_index=True, return_inverse=True)
    sums = _Sums(
        rows=rows,
        targets=targets,
        firsts=firsts[groups[first_rows]],
        ends=ends[groups[first_rows]],
    )
    columns = {"age": texts(group.label for group in shared)[groups[first_rows]]}
    for name in figure_columns(table):
        columns[name] = _summed_column(replace(data, table=table), name, sums)
    result = table.take(first_rows).with_columns(columns)
    return result.take(row_order(result))


@dataclass(frozen=True, kw_only=True)
class _Sums:
    """How a table's rows add up to the new ones."""

    rows: _RowAges
    targets: Ints  # (row,): the new row that each goes into
    firsts: Ints  # (new row,)
    ends: Ints  # (new row,)

    @property
    def top_age(self) -> int:
        """This is where the oldest group of the whole table starts."""
        return int(self.rows.firsts.max())

    def of(self, values: Floats, *, none_beyond: bool = False) -> Floats:
        """Sum a column, with NaN where its figures do not cover a group.

        `none_beyond` says that nothing happens at ages outside the table's, as with births.
        """
        rows = self.rows
        has_value = ~np.isnan(values)
        covered = np.bincount(self.targets, (rows.ends - rows.firsts) * has_value)
        firsts = self.firsts
        ends = self.ends
        if none_beyond:
            firsts = np.maximum(firsts, rows.firsts.min())
            ends = np.minimum(ends, rows.ends.max())

        # Closed groups stand for an open one if they reach a great age, or end in a plain number that may be open.
        reach = _highest_by_cell(rows.ends, self.targets, has_value)
        is_lone_number = (covered == 1) & (np.bincount(self.targets, rows.is_plain) == 1)
        ends_in_top_number = np.bincount(self.targets, has_value & rows.is_plain & (rows.firsts == self.top_age)) > 0
        stands_for_open = (ends == NO_END) & ((reach > OLDEST_COUNTED) | is_lone_number | ends_in_top_number)
        is_complete = covered == np.where(stands_for_open, reach, ends) - firsts
        return np.where(is_complete, np.bincount(self.targets, np.nan_to_num(values)), np.nan)


def _summed_column(data: Data, name: str, sums: _Sums) -> Floats:
    values = data.table[name]
    quantity = data.quantity_of(name)
    if quantity.is_count:
        if name in data.withheld_under:
            values = _with_withheld_at_half(values, data.withheld_under[name], sums)
        return sums.of(values, none_beyond=quantity.subject == "births")

    is_whole_group = (sums.rows.firsts == sums.firsts[sums.targets]) & (sums.rows.ends == sums.ends[sums.targets])
    as_given = sums.of(np.where(is_whole_group, values, np.nan))
    if not _is_weighted(data, name):
        return as_given
    exposure = data.table[EXPOSURE]
    events = np.where(exposure == 0, 0.0, values * exposure)
    return np.where(np.isnan(as_given), divide(sums.of(events), sums.of(exposure)), as_given)


def _with_withheld_at_half(counts: Floats, bound: int, sums: _Sums) -> Floats:
    """Fill in the missing parts of sums, where no figure covers them and their cell has others."""
    rows = sums.rows
    is_missing = np.isnan(counts)
    is_below_a_count = rows.firsts < _highest_by_cell(rows.firsts, rows.cells, ~is_missing)[rows.cells]
    cell_has_counts = np.bincount(rows.cells, ~is_missing)[rows.cells] > 0
    # An empty row above the last count may only say that the open group starts younger.
    may_be_withheld = is_missing & cell_has_counts & (rows.has_figure | is_below_a_count)
    is_part = rows.ends - rows.firsts < (sums.ends - sums.firsts)[sums.targets]
    is_uncovered = np.isnan(sums.of(counts))[sums.targets]
    return np.where(may_be_withheld & is_part & is_uncovered, bound / 2, counts)
