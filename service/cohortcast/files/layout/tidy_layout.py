"""Run the steps that give a grid standard names and one row for each key and year."""

from collections.abc import Collection, Sequence

from cohortcast.core.errors import listing
from cohortcast.core.tidy import STANDARD_LABELS, Table
from cohortcast.files import parameters
from cohortcast.files.grid import Grid
from cohortcast.files.layout import wide_tables
from cohortcast.files.limits import Limits
from cohortcast.files.meaning.column_names import (
    drop_row_numbers,
    name_people_by_title,
    set_flags_aside,
    standardise_names,
)
from cohortcast.files.meaning.key_labels import standardise_labels, warn_of_unreadable_ages
from cohortcast.files.meaning.non_values import find_non_values
from cohortcast.files.meaning.places import find_place
from cohortcast.files.meaning.twins import prefer_readable_twins
from cohortcast.files.meaning.year_choice import choose_year_column, require_year
from cohortcast.files.row_parameters import RowParameters
from cohortcast_schemas.series import ReadingOptions

# Reading gives these names last, once it has seen which rows are kept.
PLACE_COLUMNS = frozenset({"place", *STANDARD_LABELS})


def tidy_layout(grid: Grid, options: ReadingOptions, limits: Limits, like: Table | None) -> None:
    """Rename, reshape and filter the grid. `like` is the series that its rows are added to, if there is one."""
    remaining_renames = parameters.rename_file_columns(grid, options)
    remaining_drops = parameters.drop_file_columns(grid, options)
    parameters.refuse_repeated_headers(grid, options)
    parameters.add_constant_columns(grid, options.set)
    drop_row_numbers(grid)

    # The names that the series has, or that the user gave, are final.
    series_columns = set() if like is None else set(like.columns)
    final = series_columns.union(grid.reading.renamed.values())
    standardise_names(grid, final)
    name_people_by_title(grid, final)
    with_role = series_columns.union(parameters.columns_with_roles(grid, options))
    row_parameters = RowParameters(options)
    wide_tables.split_joined_codes(grid)
    prefer_readable_twins(grid, final | with_role)
    row_parameters.apply_recodes_before_reshaping(grid)
    idle = _reshape(grid, limits, with_role, has_stated_year=bool(parameters.time_headers(options)))

    parameters.rename_remaining_columns(grid, remaining_renames)
    parameters.name_figures_across(grid, options.values)
    set_flags_aside(grid, with_role)
    row_parameters.apply_recodes(grid)
    standardise_labels(grid, like)
    row_parameters.apply_filters(grid)

    # A parameter may say `place` for a column that is yet to get that name.
    named = {*row_parameters.columns(grid), *parameters.columns_with_roles(grid, options), *remaining_drops}
    if (named & PLACE_COLUMNS) - set(grid.columns):
        find_place(grid, with_role - PLACE_COLUMNS, keys_stated=False)
        row_parameters.apply_recodes(grid)
        row_parameters.apply_filters(grid)
    row_parameters.refuse_the_rest(grid)

    parameters.drop_remaining_columns(grid, remaining_drops)
    _drop_idle_columns(grid, idle)
    warn_of_unreadable_ages(grid)
    require_year(grid)


def _reshape(grid: Grid, limits: Limits, with_role: Collection[str], *, has_stated_year: bool) -> list[str]:
    """Bring down whatever runs across, and list the columns that say nothing, which a filter may still name."""
    wide_tables.stack_years(grid, limits, with_role)
    if not has_stated_year:
        choose_year_column(grid, with_role)

    non_values = find_non_values(grid, with_role)
    grid.not_values += non_values.codes
    wide_tables.stack_sexes_and_ages(grid, limits, {*with_role, *grid.not_values, *non_values.idle})
    return non_values.idle


def _drop_idle_columns(grid: Grid, idle: Sequence[str]) -> None:
    remaining = [name for name in idle if name in grid.columns]
    for name in remaining:
        grid.drop(name)
    if remaining:
        grid.decide("column_left_out", f"These have no figures, or repeat the year: {listing(remaining)}.")
