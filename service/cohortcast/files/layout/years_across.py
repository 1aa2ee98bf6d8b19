"""Bring years that run across the columns down into rows.

A header's stem is what it says besides its year, such as POPESTIMATE in POPESTIMATE2015. Each stem becomes one value
column. The stubs are the columns that stand before the first year.
"""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from cohortcast.core.age_labels import standard_age
from cohortcast.core.errors import Invalid, counted, listing
from cohortcast.core.spellings import sex_named
from cohortcast.core.tidy import YEAR
from cohortcast.core.words import folded
from cohortcast.files.columns import Column
from cohortcast.files.grid import UNNAMED_PREFIX, Grid
from cohortcast.files.layout.stacks import name_for_figures, stack
from cohortcast.files.limits import Limits
from cohortcast.files.meaning.numbers import holds_numbers, is_missing
from cohortcast.files.meaning.time_labels import DatedHeader, report_times
from cohortcast.files.meaning.vocabulary import KINDS_OF_COUNT, standard_name

CODE_WITH_LEADING_ZERO = re.compile("0[0-9]")


def bring_years_down(grid: Grid, dated: Mapping[str, DatedHeader], limits: Limits) -> None:
    """Stack the columns in `dated`, which has what each one's header says, under a new column of years."""
    columns_by_stem = _columns_by_stem(grid, dated)
    for columns in columns_by_stem.values():
        _refuse_repeated_years(columns, dated)
    report_times(grid, {name: dated[name].time for columns in columns_by_stem.values() for name in columns})

    names = list(grid.columns)
    first_dated = next(position for position, name in enumerate(names) if name in dated)
    stubs = names[:first_dated]
    _drop_undated_figures(grid, [name for name in names[first_dated:] if name not in dated])
    _fill_outer_stubs(grid, stubs)
    _name_stubs(grid, stubs)

    sources = {}
    for stem, value_name in _value_names(grid, columns_by_stem).items():
        in_order = sorted(columns_by_stem[stem], key=lambda name: dated[name].year)
        sources[value_name] = {str(dated[name].year): name for name in in_order}
    wide_rows = grid.row_count
    stack(grid, YEAR, sources, limits)
    _drop_absent_years(grid, wide_rows)


def _columns_by_stem(grid: Grid, dated: Mapping[str, DatedHeader]) -> dict[str, list[str]]:
    """Group the dated columns by stem. One whose stem occurs once joins the largest group, or is left out."""
    groups: dict[str, list[str]] = {}
    for name, header in dated.items():
        groups.setdefault(header.stem, []).append(name)
    main_stem = max(groups, key=lambda stem: len(groups[stem]))
    if len(groups[main_stem]) == 1:
        return groups

    # A heading that occurs once, as with a census, is no series of its own.
    lone_stems = [stem for stem, names in groups.items() if len(names) == 1]
    for stem in lone_stems:
        (name,) = groups.pop(stem)
        main_years = {dated[other].year for other in groups[main_stem]}
        if _belongs_with(dated[name], main_stem, main_years):
            groups[main_stem].append(name)
            message = f"{name} was read as one of the other years. If not, add drop={name}"
            grid.decide("column_joined", message, warn=True)
        else:
            grid.drop(name)
            message = f"{name} was left out, as unlike the other years. To keep it, rename it to a year."
            grid.decide("column_left_out", message, warn=True)
    return groups


def _belongs_with(header: DatedHeader, main_stem: str, main_years: Collection[int]) -> bool:
    """Tell whether a lone column is one more year of the main series, and neither a derived figure nor a rival."""
    if not header.stem:
        return True
    is_count = standard_name(header.stem) is not None or set(folded(header.stem).split()) <= KINDS_OF_COUNT
    is_rival = bool(main_stem) and header.year in main_years
    return is_count and not is_rival


def _refuse_repeated_years(columns: Sequence[str], dated: Mapping[str, DatedHeader]) -> None:
    for year, times in Counter(dated[name].year for name in columns).items():
        if times > 1:
            choices = " or ".join(f"drop={name}" for name in reversed(columns) if dated[name].year == year)
            raise Invalid("ambiguous_year", f"{counted(times, 'column')} give {year}. Keep one: add {choices}")


def _drop_undated_figures(grid: Grid, among_years: Sequence[str]) -> None:
    """Drop what is no key among the years: a sum or a change, or a column with no header, which holds flags."""
    for name in among_years:
        is_figure = name not in ("place", "age") and holds_numbers(grid.columns[name])
        if is_figure or name.startswith(UNNAMED_PREFIX):
            grid.drop(name)
            message = f"{name} stands among the years and names none, so it was left out."
            grid.decide("column_left_out", message, warn=True)


def _fill_outer_stubs(grid: Grid, stubs: Sequence[str]) -> None:
    """Fill in the labels that PxWeb writes only where they change: those before the first stub that has no gap."""
    complete = [name for name in stubs if grid.columns[name].filled.all()]
    if not complete:
        return
    inner = complete[0]
    if len(grid.columns[inner].distinct) == grid.row_count:
        return  # the inner labels never repeat, so nothing shows that the rows are nested
    for name in stubs[: stubs.index(inner)]:
        column = grid.columns[name]
        if column[0]:
            grid.columns[name] = column.carried_down(column.filled)
            grid.decide("labels_filled", f"Empty cells of {name} took the label above them.", warn=True)


def _name_stubs(grid: Grid, stubs: Sequence[str]) -> None:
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
    if any(map(CODE_WITH_LEADING_ZERO.match, column.distinct)):
        keys.append("place")
    return keys


def _value_names(grid: Grid, stems: Collection[str]) -> dict[str, str]:
    """Name each stem's value column: by its standard name, unless two stems would then share one."""
    names = {}
    for stem in stems:
        if stem:
            names[stem] = standard_name(stem) or stem
        else:
            names[stem] = name_for_figures(grid)
    if len(set(names.values())) < len(names):
        names = {stem: stem or "value" for stem in stems}
    grid.reading.renamed |= {stem: name for stem, name in names.items() if stem and stem != name}
    return names


def _drop_absent_years(grid: Grid, wide_rows: int) -> None:
    """Drop the empty cells, and the marks after a key's last figure.

    A table with years across has a cell for every year, also for those in which a place did not exist.
    """
    columns = [grid.columns[name] for name in grid.measures]
    is_filled = np.any([column.filled for column in columns], axis=0)
    has_figure = np.any([~column.rows_where(is_missing) for column in columns], axis=0)

    # These are by (wide row, year).
    from_last_year = np.fliplr(has_figure.reshape(wide_rows, -1))
    has_figure_then_or_later = np.fliplr(np.logical_or.accumulate(from_last_year, axis=1))

    wide_lines = grid.lines.reshape(wide_rows, -1)[:, 0]
    without_figures = wide_lines[~from_last_year.any(axis=1)]
    if len(without_figures):
        message = f"Rows {listing(without_figures)} have no figure in any year, and were left out."
        grid.decide("no_figures", message, warn=True)
    grid.keep(is_filled & has_figure_then_or_later.ravel(), "no_value")
