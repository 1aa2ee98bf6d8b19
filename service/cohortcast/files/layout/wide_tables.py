"""Notice what runs across the columns of a table (years, sexes or ages), and bring it down into rows."""

from collections.abc import Collection, Mapping, Sequence

from cohortcast.core.age_labels import standard_age
from cohortcast.core.errors import listing
from cohortcast.core.spellings import sex_named, standard_labels
from cohortcast.core.tidy import YEAR
from cohortcast.core.words import folded
from cohortcast.files.columns import Column
from cohortcast.files.grid import Grid
from cohortcast.files.layout.stacks import name_for_figures, stack
from cohortcast.files.layout.years_across import bring_years_down
from cohortcast.files.limits import Limits
from cohortcast.files.meaning.numbers import holds_numbers
from cohortcast.files.meaning.time_labels import parse_time, year_in_header
from cohortcast.files.meaning.vocabulary import PLACE_CODES, standard_name

FEWEST_LABELS_ACROSS = 2  # Chosen: a lone column named for a sex or an age may be meant as a value's name


def reshape(grid: Grid, limits: Limits, with_role: Collection[str]) -> None:
    """Bring years down, and then sexes or ages. The columns in `with_role` stay as they are."""
    _split_joined_codes(grid)
    free = [name for name in grid.columns if name not in with_role and name not in grid.measures]
    dated = {name: header for name in free if (header := year_in_header(name))}

    if len(dated) > 1 and _year_column_lacks_years(grid):
        grid.rename({YEAR: "series"})  # "Year" stood in the corner, as the title of the header row
    if dated and YEAR not in grid.columns:
        bring_years_down(grid, dated, limits)
        free = list(grid.measures)
    _bring_sexes_or_ages_down(grid, [name for name in free if _holds_figures(grid, name)], limits)


def _split_joined_codes(grid: Grid) -> None:
    r"""Split a first column such as Eurostat's `unit,geo\time`, whose cells join their codes in the same way."""
    header = next(iter(grid.columns), "")
    joined_names, backslash, _ = header.partition("\\")
    if not backslash:
        return
    names = joined_names.split(",")
    column = grid.columns[header]
    split_cells = [text.split(",") for text in column.distinct]
    if any(len(parts) != len(names) for parts in split_cells) or set(names) & set(grid.columns):
        return

    split_columns = {}
    for position, name in enumerate(names):
        split_columns[name] = Column.of((parts[position].strip() for parts in split_cells), column.codes)
    del grid.columns[header]
    grid.columns = split_columns | grid.columns
    grid.decide("codes_split", f"{header} was split into {listing(names)}.")


def _year_column_lacks_years(grid: Grid) -> bool:
    return YEAR in grid.columns and not any(map(parse_time, grid.columns[YEAR].distinct))


def _holds_figures(grid: Grid, name: str) -> bool:
    """Tell whether a column holds numbers, and is not named as a key or a label."""
    if name not in grid.columns or name in (YEAR, "place", "name", "parent"):
        return False
    return standard_name(name) not in ("age", "sex") and holds_numbers(grid.columns[name])


def _bring_sexes_or_ages_down(grid: Grid, headers: Sequence[str], limits: Limits) -> None:
    """Stack the columns of figures with these headers, if they all name sexes or all name ages."""
    for key in ("sex", "age"):
        if key in grid.columns:
            continue
        header_by_label = _sex_headers(grid, headers) if key == "sex" else _age_headers(headers)
        if _runs_across(header_by_label, headers):
            stack(grid, key, {name_for_figures(grid): header_by_label}, limits)
            grid.labels_across[key] = header_by_label
            return


def _sex_headers(grid: Grid, headers: Sequence[str]) -> dict[str, str]:
    """Map each sex to the header that names it. The headers are read together, since M depends on the others."""
    naming_a_sex = [header for header in headers if sex_named(header)]
    sexes = standard_labels("sex", naming_a_sex, grid.reading.spellings)
    return dict(zip(sexes, naming_a_sex, strict=True))


def _age_headers(headers: Sequence[str]) -> dict[str, str]:
    """Map each age to the header that names it."""
    return {age: header for header in headers if (age := standard_age(header))}


def _runs_across(header_by_label: Mapping[str, str], headers: Sequence[str]) -> bool:
    """Tell whether there are several labels besides a total, and no other column of numbers but places' codes."""
    labelled = set(header_by_label.values())
    others = [header for header in headers if header not in labelled and folded(header) not in PLACE_CODES]
    return len(set(header_by_label) - {"total"}) >= FEWEST_LABELS_ACROSS and not others
