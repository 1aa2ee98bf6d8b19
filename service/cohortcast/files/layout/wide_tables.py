"""Notice what runs across the columns of a table (years, sexes or ages), and bring it down into rows."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from cohortcast.core.age_labels import standard_age
from cohortcast.core.errors import listing
from cohortcast.core.spellings import sex_named, standard_labels
from cohortcast.core.tidy import YEAR
from cohortcast.core.words import folded
from cohortcast.files.columns import Column
from cohortcast.files.formats.header_tiers import TIER_SEPARATOR
from cohortcast.files.grid import Grid
from cohortcast.files.layout.people_across import TOTAL, Whose, read_headers
from cohortcast.files.layout.stacks import Labels, name_for_figures, stack, value_names
from cohortcast.files.layout.stubs import fill_outer_stubs, name_coded_places, name_stubs
from cohortcast.files.layout.years_across import bring_years_down
from cohortcast.files.limits import Limits
from cohortcast.files.meaning.numbers import holds_numbers
from cohortcast.files.meaning.time_labels import DatedHeader, parse_time, year_in_header
from cohortcast.files.meaning.vocabulary import PLACE_CODES, standard_name, value_named_in

FEWEST_LABELS_ACROSS = 2  # Chosen: a lone column named for a sex or an age may be meant as a value's name
LABELLED_FOR_EACH_OTHER = 5  # Chosen: among so many ages, a further column is a summary such as the median age


def split_joined_codes(grid: Grid) -> None:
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


def stack_years(grid: Grid, limits: Limits, with_role: Collection[str]) -> None:
    """Bring years down, if they run across. The columns in `with_role` stay as they are."""
    free = [name for name in grid.columns if name not in with_role and name not in grid.measures]
    dated = {name: header for name in free if (header := _dated_header(name))}
    if len(dated) > 1 and _year_column_lacks_years(grid):
        grid.rename({YEAR: "series"})  # "Year" stood in the corner, as the title of the header row
    if dated and YEAR not in grid.columns:
        bring_years_down(grid, dated, limits)


def _dated_header(name: str) -> DatedHeader | None:
    """Find the year in a header. In one of several parts, such as `2020; Male`, the other parts go into the stem."""
    parts = name.split(TIER_SEPARATOR)
    dated = {part: header for part in parts if (header := year_in_header(part))}
    if len(dated) != 1:
        return year_in_header(name)
    (header,) = dated.values()
    stems = [header.stem if part in dated else part for part in parts]
    return header._replace(stem=TIER_SEPARATOR.join(stem for stem in stems if stem))


def _year_column_lacks_years(grid: Grid) -> bool:
    return YEAR in grid.columns and not any(map(parse_time, grid.columns[YEAR].distinct))


def stack_sexes_and_ages(grid: Grid, limits: Limits, not_figures: Collection[str]) -> None:
    """Bring sexes, ages or both down, if they run across. The columns in `not_figures` stay as they are."""
    if YEAR in grid.reading.across:
        free = list(grid.measures)
    else:
        free = [name for name in grid.columns if name not in not_figures and name not in grid.measures]
    headers = [name for name in free if _holds_figures(grid, name)]

    for key in ("sex", "age"):
        if key in grid.columns:
            continue
        header_by_label = _sex_headers(grid, headers) if key == "sex" else _age_headers(headers)
        if _runs_across(header_by_label, headers):
            sources: dict[Labels, str] = {(label,): header for label, header in header_by_label.items()}
            stack(grid, (key,), {name_for_figures(grid): sources}, limits)
            grid.labels_across[key] = header_by_label
            return
    _stack_compound_headers(grid, [header for header in headers if folded(header) not in PLACE_CODES], limits)


def _holds_figures(grid: Grid, name: str) -> bool:
    """Tell whether a column holds numbers, and is not named as a key or a label."""
    if name not in grid.columns or name in (YEAR, "place", "name", "parent"):
        return False
    return standard_name(name) not in ("age", "sex") and holds_numbers(grid.columns[name])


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
    return len(set(header_by_label) - {TOTAL}) >= FEWEST_LABELS_ACROSS and not others


def _stack_compound_headers(grid: Grid, headers: Sequence[str], limits: Limits) -> None:
    """Stack the columns whose headers say several things at once, such as a sex and an age."""
    whose_by_header = read_headers(headers)
    keys = _keys_across(list(whose_by_header.values()))
    others = [header for header in headers if header not in whose_by_header]
    if not keys or set(keys) & set(grid.columns) or len(others) * LABELLED_FOR_EACH_OTHER > len(whose_by_header):
        return
    if len(set(whose_by_header.values())) < len(whose_by_header):
        return  # two headers say the same, so something else in them matters

    for name in others:
        grid.drop(name)
        message = f"{name} stands among the sexes or ages and names none, so it was left out."
        grid.decide("column_left_out", message, warn=True)
    stubs = [name for name in grid.columns if name not in whose_by_header]
    if YEAR not in grid.reading.across:
        fill_outer_stubs(grid, stubs)
        name_stubs(grid, stubs)
    name_coded_places(grid)

    stems = dict.fromkeys(whose.stem for whose in whose_by_header.values())
    names = value_names(grid, stems, lambda stem: standard_name(stem) or value_named_in(stem))
    sources: dict[str, dict[Labels, str]] = {}
    for header, whose in whose_by_header.items():
        labels = tuple(getattr(whose, key) for key in keys)
        sources.setdefault(names[whose.stem], {})[labels] = header
    stack(grid, keys, sources, limits)
    grid.keep(np.any([grid.columns[name].filled for name in grid.measures], axis=0), "no_value")


def _keys_across(headers: Sequence[Whose]) -> tuple[str, ...]:
    """Tell which of sex and age the headers name. They must differ in one of them."""
    sexes = {whose.sex for whose in headers}
    ages = {whose.age for whose in headers}
    if max(len(sexes - {TOTAL}), len(ages - {TOTAL})) < FEWEST_LABELS_ACROSS:
        return ()
    return tuple(key for key, labels in (("sex", sexes), ("age", ages)) if labels != {TOTAL})
