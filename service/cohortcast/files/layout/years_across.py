"""Bring years that run across the columns down into rows.

A header's stem is what it says besides its year, such as POPESTIMATE in POPESTIMATE2015. Each stem becomes one value
column. The stubs are the columns that stand before the first year.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from cohortcast.core.errors import Invalid, counted, listing
from cohortcast.core.tidy import YEAR
from cohortcast.core.words import folded
from cohortcast.files.grid import UNNAMED_PREFIX, Grid
from cohortcast.files.layout.stacks import Labels, stack, value_names
from cohortcast.files.layout.stubs import fill_outer_stubs, name_stubs
from cohortcast.files.limits import Limits
from cohortcast.files.meaning.numbers import holds_numbers, is_missing
from cohortcast.files.meaning.time_labels import DatedHeader, report_times
from cohortcast.files.meaning.vocabulary import KINDS_OF_COUNT, standard_name
from cohortcast.files.remedies import adding, alternatives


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
    fill_outer_stubs(grid, stubs)
    name_stubs(grid, stubs)

    sources: dict[str, dict[Labels, str]] = {}
    for stem, value_name in value_names(grid, columns_by_stem, standard_name).items():
        in_order = sorted(columns_by_stem[stem], key=lambda name: dated[name].year)
        sources[value_name] = {(str(dated[name].year),): name for name in in_order}
    wide_rows = grid.row_count
    stack(grid, (YEAR,), sources, limits)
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
    """Refuse several columns for one year. Each remedy keeps one for every year, the most usual kind first."""
    by_year: dict[int, list[str]] = {}
    for name in columns:
        by_year.setdefault(dated[name].year, []).append(name)
    repeated = {year: names for year, names in by_year.items() if len(names) > 1}
    if not repeated:
        return

    kind = {name: (dated[name].stem, dated[name].time.days) for name in columns}
    times = Counter(kind.values())
    rivals = [sorted(names, key=lambda name: -times[kind[name]]) for names in repeated.values()]
    remedies = []
    for kept in range(min(map(len, rivals))):
        remedies.append(adding(drop=[name for names in rivals for name in names if name != names[kept]]))
    year, names = next(iter(repeated.items()))
    message = f"{counted(len(names), 'column')} give {year}. Keep one: add {alternatives(remedies)}"
    raise Invalid("ambiguous_year", message, remedies=remedies)


def _drop_undated_figures(grid: Grid, among_years: Sequence[str]) -> None:
    """Drop what is no key among the years: a sum or a change, or a column with no header, which holds flags."""
    for name in among_years:
        is_figure = name not in ("place", "age") and holds_numbers(grid.columns[name])
        if is_figure or name.startswith(UNNAMED_PREFIX):
            grid.drop(name)
            message = f"{name} stands among the years and names none, so it was left out."
            grid.decide("column_left_out", message, warn=True)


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
