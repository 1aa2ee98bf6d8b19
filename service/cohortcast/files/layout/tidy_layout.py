"""Run the steps that give a grid standard names and one row for each key and year."""

from cohortcast.core.errors import Invalid
from cohortcast.core.tidy import YEAR, Table
from cohortcast.files import parameters
from cohortcast.files.grid import Grid
from cohortcast.files.layout.wide_tables import reshape
from cohortcast.files.limits import Limits
from cohortcast.files.meaning.column_names import drop_row_numbers, set_flags_aside, standardise_names
from cohortcast.files.meaning.key_labels import standardise_labels
from cohortcast_schemas.series import ReadingOptions


def tidy_layout(grid: Grid, options: ReadingOptions, limits: Limits, like: Table | None) -> None:
    """Rename, reshape and filter the grid. `like` is the series that its rows are added to, if there is one."""
    remaining_renames = parameters.rename_file_columns(grid, options)
    remaining_drops = parameters.drop_file_columns(grid, options)
    parameters.add_constant_columns(grid, options.set)
    drop_row_numbers(grid)

    # The names that the series has, or that the user gave, are final.
    series_columns = set() if like is None else set(like.columns)
    standardise_names(grid, final=series_columns.union(grid.reading.renamed.values()))

    stated_roles = parameters.listed_columns(grid, [*options.keys, *options.labels, *options.values])
    with_role = series_columns.union(stated_roles)
    reshape(grid, limits, with_role)

    parameters.rename_remaining_columns(grid, remaining_renames)
    parameters.name_figures_across(grid, options.values)
    set_flags_aside(grid, with_role)
    standardise_labels(grid, like)
    parameters.keep_matching_rows(grid, options.where)
    parameters.drop_remaining_columns(grid, remaining_drops)

    if YEAR not in grid.columns:
        raise Invalid(
            "no_year_column",
            "No column holds years, and no header does. Name the column with time=COLUMN; they are: "
            f"{grid.list_columns()}. For a table of one year, add it, as in set=year:2020",
        )
