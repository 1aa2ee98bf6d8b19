"""Work out which columns give a place's code, its name and its parent."""

import re
from collections.abc import Collection, Sequence
from itertools import combinations

import numpy as np

from cohortcast.core.errors import listing
from cohortcast.core.tidy import STANDARD_KEYS, YEAR
from cohortcast.core.words import folded
from cohortcast.files.columns import Column, first_rows, joined
from cohortcast.files.grid import SECTION, Grid
from cohortcast.files.meaning.numbers import holds_numbers
from cohortcast.files.meaning.twins import are_twins, count_combinations, settles
from cohortcast.files.meaning.vocabulary import (
    PARENTS,
    PLACE_CODES,
    PLACE_NAMES,
    columns_spelt,
    is_total,
    is_total_of_places,
    names_kind_of_area,
)

CODE_AND_NAME = re.compile(r"(?P<code>[0-9]{2,12}) (?:- )?(?P<name>\D.*)")
INDENTATION = re.compile(r"^\.+ ?(?=[^\W\d_])")
STATES = ("state", "province", "uf", "stname")
MOST_CODE_COLUMNS = 10  # Chosen: bounds the number of combinations that are tried
MOST_PARTS_OF_A_CODE = 3  # Chosen: as in a state's, a county's and a town's
MOST_PARENTS_PER_PLACE = 1.5  # Chosen: on average, since some places change their parent or lie in two


def tell_rows_apart(grid: Grid, keys: Sequence[str]) -> bool:
    """Tell whether no two rows agree in these columns and the year."""
    return _count_combinations(grid, [*keys, YEAR]) == grid.row_count


def _count_combinations(grid: Grid, names: Sequence[str]) -> int:
    return count_combinations([grid.columns[name] for name in names], grid.row_count)


def join_key(grid: Grid, stated: str) -> str:
    """Give the column for one item of `keys`. `A+B` joins two columns into the place."""
    separator = "+" if "+" in stated else " "  # in a query, an unescaped + arrives as a space
    parts = [grid.current_name(part) for part in stated.split(separator)]
    if stated in grid.columns or len(parts) == 1 or not set(parts) <= set(grid.columns):
        return stated
    _join_into_place(grid, parts)
    return "place"


def find_place(grid: Grid, with_role: Collection[str], *, keys_stated: bool) -> None:
    """Make or rename the columns `place`, `name` and `parent`. Those in `with_role` keep their names."""
    if not keys_stated and "from_place" not in grid.columns:
        _choose_place(grid, with_role)
        _choose_numbered_place(grid, with_role)
        _join_codes(grid, with_role)
    if "place" not in grid.columns:
        return
    if "name" not in grid.columns:
        _split_code_from_name(grid)
    if "name" not in grid.columns:
        _choose_name(grid, with_role)
    if "parent" not in grid.columns:
        _choose_parent(grid, with_role)
    if "parent" in grid.columns and _tells_names_apart(grid, "parent"):
        _qualify_shared_names(grid)


def strip_indentation(grid: Grid) -> None:
    """Strip the dots that set some places in from the others, unless two places would then have one name."""
    for name in ("place", "name"):
        if name not in grid.columns:
            continue
        column = grid.columns[name]
        stripped = column.mapped(lambda text: INDENTATION.sub("", text))
        if len(stripped.distinct) == len(column.distinct) and (stripped.distinct != column.distinct).any():
            grid.columns[name] = stripped
            grid.decide("code_and_name", f"The dots that indent some rows' {name} were stripped.")


def _free_columns_spelt(grid: Grid, spellings: Sequence[str], with_role: Collection[str]) -> list[str]:
    free = {name: folded(name) for name in grid.columns if name not in with_role and name not in grid.measures}
    return columns_spelt(spellings, free)


def _other_keys(grid: Grid) -> list[str]:
    """List the grid's standard keys besides the place."""
    return [key for key in STANDARD_KEYS if key != "place" and key in grid.columns]


def _choose_place(grid: Grid, with_role: Collection[str]) -> None:
    """Take the finest column of places as the place. Among equals, codes win over names."""
    candidates = _free_columns_spelt(grid, (*PLACE_CODES, *PLACE_NAMES), with_role)
    if "place" in grid.columns or not candidates:
        return
    finest = max(candidates, key=lambda name: len(grid.columns[name].distinct))
    if complete := _complete_twin(grid, finest, with_role):
        grid.decide("role", f"{complete} was taken as the place, since {finest} is empty for some.")
        finest = complete
    if finest != "name":
        grid.rename({finest: "place"})
    elif not tell_rows_apart(grid, _other_keys(grid)):
        grid.columns["place"] = grid.columns["name"]
        grid.decide("role", "The names serve as the places' codes.")


def _complete_twin(grid: Grid, codes: str, with_role: Collection[str]) -> str | None:
    """Where some places have no code, find a column that names all of them, and the others just as the codes do."""
    has_code = grid.columns[codes].filled
    if has_code.all() or not has_code.any():
        return None
    coded = grid.columns[codes].take(has_code)
    for name, column in grid.columns.items():
        if name in (YEAR, *STANDARD_KEYS, *with_role, *grid.measures) or not _holds_names(column):
            continue
        names_of_coded = column.take(has_code)
        names_of_others = set(column.take(~has_code).distinct)
        if are_twins(coded, names_of_coded) and names_of_others.isdisjoint(names_of_coded.distinct):
            # The rows of totals need no code.
            return None if all(map(is_total, names_of_others)) else name
    return None


def _holds_names(column: Column) -> bool:
    return column.all_pass(lambda text: any(map(str.isalpha, text))) and not holds_numbers(column)


def _choose_numbered_place(grid: Grid, with_role: Collection[str]) -> None:
    """Failing a usual header, take the finest numeric code whose header speaks of areas, and its twin as the name."""
    if "place" in grid.columns:
        return
    free = [name for name in grid.columns if name not in (YEAR, *STANDARD_KEYS, *with_role)]
    candidates = [name for name in free if name in grid.not_values and names_kind_of_area(name)]
    if not candidates:
        return
    finest = max(candidates, key=lambda name: len(grid.columns[name].distinct))
    codes = grid.columns[finest]
    grid.rename({finest: "place"})

    twins = [name for name in free if name != finest and are_twins(codes, grid.columns[name])]
    names = [name for name in twins if not holds_numbers(grid.columns[name])]
    if len(codes.distinct) == 1:
        names = list(filter(names_kind_of_area, names))  # any constant column is a lone code's twin
    if names and "name" not in grid.columns:
        grid.rename({names[0]: "name"})


def _join_codes(grid: Grid, with_role: Collection[str]) -> None:
    """Where the place does not tell rows apart, make it of the fewest columns of codes that do."""
    if "place" not in grid.columns or not grid.measures or tell_rows_apart(grid, ["place", *_other_keys(grid)]):
        return
    not_codes = {YEAR, *_other_keys(grid), *grid.measures, *with_role}
    candidates = [name for name in grid.columns if name not in not_codes and _holds_area_codes(grid, name)]
    for size in range(1, MOST_PARTS_OF_A_CODE + 1):
        for parts in combinations(candidates[:MOST_CODE_COLUMNS], size):
            if _would_serve_as_place(grid, parts):
                _join_into_place(grid, parts)
                return


def join_as_stored(grid: Grid, stored_places: set[str]) -> bool:
    """In added rows, make the place of the columns whose codes join into those of the series. Tell whether any do."""
    if "place" in grid.columns:
        return False
    free = [name for name in grid.columns if name != YEAR and name not in grid.measures]
    candidates = [name for name in free if grid.columns[name].all_pass(str.isdigit)][:MOST_CODE_COLUMNS]
    if any(stored_places.issuperset(grid.columns[name].distinct) for name in free):
        return False
    for size in range(2, MOST_PARTS_OF_A_CODE + 1):
        for parts in combinations(candidates, size):
            if "".join(grid.columns[name][0] for name in parts) in stored_places:
                _join_into_place(grid, parts)
                return True
    return False


def _holds_area_codes(grid: Grid, name: str) -> bool:
    """Tell whether a column has several numeric codes, and its header or a leading zero shows them to be of areas."""
    column = grid.columns[name]
    if len(column.distinct) == 1 or not column.all_pass(str.isdigit):
        return False
    if name == "place" or folded(name) in PARENTS:
        return True
    return any(code.startswith("0") and code != "0" for code in column.distinct)


def _would_serve_as_place(grid: Grid, parts: Sequence[str]) -> bool:
    """Tell whether these columns together tell rows apart, and are at least as fine as the present place."""
    if len(parts) > 1 and "name" not in grid.columns and "place" not in parts:
        return False
    if not tell_rows_apart(grid, [*parts, *_other_keys(grid)]):
        return False
    codes = joined([grid.columns[name] for name in parts], "")
    return len(codes.distinct) >= len(grid.columns["place"].distinct)


def _join_into_place(grid: Grid, parts: Sequence[str]) -> None:
    """Make the place of these columns' codes. A column that was the place gets its name from the file back."""
    columns = [grid.columns[name] for name in parts]
    have_fixed_widths = all(len(set(map(len, column.distinct))) == 1 for column in columns)
    names_in_file = grid.names_in_file()
    former_place = names_in_file.get("place", "place_in_file")
    if "place" in grid.columns:
        grid.rename({"place": former_place})
    grid.columns["place"] = joined(columns, "" if have_fixed_widths else "-")
    grid.place_parts = [former_place if name == "place" else name for name in parts]
    grid.not_values += grid.place_parts
    grid.decide("place_joined", f"place is made of {'+'.join(names_in_file.get(name, name) for name in parts)}.")


def _split_code_from_name(grid: Grid) -> None:
    """Split places such as `0114 Alder` into a code and a name, if all but the totals are written so."""
    column = grid.columns["place"]
    if not any(map(CODE_AND_NAME.fullmatch, column.distinct)):
        return
    codes = []
    names = []
    for text in column.distinct:
        if parts := CODE_AND_NAME.fullmatch(text):
            codes.append(parts["code"])
            names.append(parts["name"])
        elif is_total_of_places(text):
            codes.append(text)
            names.append(text)
        else:
            return
    grid.columns["place"] = Column.of(codes, column.codes)
    grid.columns["name"] = Column.of(names, column.codes)
    grid.decide("code_and_name", "The places' cells were split into a code and a name.")


def _choose_name(grid: Grid, with_role: Collection[str]) -> None:
    """Rename the first column that holds the places' own names."""
    place_count = len(grid.columns["place"].distinct)
    candidates = _free_columns_spelt(grid, PLACE_NAMES, with_role)
    if grid.place_parts and folded(grid.place_parts[-1]) in PARENTS:
        # Where counties are the places, their names have a header of another spelling.
        candidates += [name for name in grid.columns if folded(name).endswith("name") and name not in with_role]
    for name in candidates:
        column = grid.columns[name]
        if folded(name) in PARENTS:
            # A county's name beside a town's code is no name of the town.
            is_fine_enough = place_count > 1 and are_twins(column, grid.columns["place"])
        else:
            is_fine_enough = len(column.distinct) > place_count / 2
        if is_fine_enough and not holds_numbers(column):
            grid.rename({name: "name"})
            return


def _choose_parent(grid: Grid, with_role: Collection[str]) -> None:
    """Rename the headings over groups of places, or else the first column of larger areas that most lie in one of."""
    for name in _free_columns_spelt(grid, (SECTION, *PARENTS), with_role):
        if grid.place_parts[-1:] == [name]:
            # The last part of a joined code numbers the places within the part before it.
            name = grid.place_parts[-2] if len(grid.place_parts) > 1 else ""
        if name in grid.columns and (name == SECTION or _holds_places(grid, name)):
            _make_parent(grid, name)
            return


def _holds_places(grid: Grid, name: str) -> bool:
    """Tell whether most places lie in one of a column's areas, or else have a name that recurs among them."""
    most_pairs = MOST_PARENTS_PER_PLACE * len(grid.columns["place"].distinct)
    return _count_combinations(grid, ["place", name]) < most_pairs + 1 or _tells_names_apart(grid, name)


def _make_parent(grid: Grid, name: str) -> None:
    """Make a column the parent. Where its codes or names recur between states, each gets its state's as well."""
    counties = grid.columns[name]
    for state in columns_spelt(STATES, {other: folded(other) for other in grid.columns if other != name}):
        states = grid.columns[state]
        is_county = folded(name) not in (*STATES, "region", SECTION)
        if is_county and settles(grid.columns["place"], states) and not settles(counties, states):
            grid.columns["parent"] = joined([states, counties], "" if _are_fixed_codes([states, counties]) else ": ")
            grid.decide("place_joined", f"parent is made of {state}+{name}, since {name} recurs.")
            return
    grid.rename({name: "parent"})


def _are_fixed_codes(columns: Sequence[Column]) -> bool:
    return all(len(set(map(len, column.distinct))) == 1 and column.all_pass(str.isdigit) for column in columns)


def _tells_names_apart(grid: Grid, parent: str) -> bool:
    """Tell whether names serve as codes, and only this column of larger areas tells some of the places apart."""
    place = grid.columns["place"]
    has_separate_names = not are_twins(place, grid.columns.get("name", place))
    if has_separate_names or any(map(str.isdigit, place.distinct)):
        return False
    keys = ["place", *_other_keys(grid)]
    return not tell_rows_apart(grid, keys) and tell_rows_apart(grid, [*keys, parent])


def _qualify_shared_names(grid: Grid) -> None:
    """Give a name that recurs under several parents a code for each, as in `North: Alder`."""
    names = grid.columns["place"]
    qualified = joined([grid.columns["parent"], names], ": ")
    rows = first_rows(qualified.codes)  # one for each pair of a parent and a name
    is_shared = np.bincount(names.codes[rows], minlength=len(names.distinct)) > 1  # by distinct name
    is_shared &= names.distinct != ""
    if not is_shared.any():
        return

    codes = np.where(is_shared[names.codes[rows]], qualified.distinct, names.distinct[names.codes[rows]])
    grid.columns["place"] = Column.of(codes, qualified.codes)
    grid.columns["name"] = names
    shared = listing(names.distinct[is_shared])
    message = f"Names that recur under several parents get the parent's in their codes: {shared}."
    grid.decide("shared_names", message, warn=True)
