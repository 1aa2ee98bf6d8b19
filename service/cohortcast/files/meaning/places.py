"""Work out which columns give a place's code, name and parent."""

import re
from collections.abc import Sequence
from itertools import combinations as subsets

import numpy as np

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.tidy import STANDARD_KEYS, YEAR
from cohortcast.core.words import folded
from cohortcast.files.formats.table_finder import SECTION
from cohortcast.files.grid import Column, Grid, combinations, joined
from cohortcast.files.meaning.column_names import named
from cohortcast.files.meaning.numbers import holds_numbers
from cohortcast.files.meaning.vocabulary import PARENTS, PLACE_CODES, PLACE_NAMES, is_total

CODE_AND_NAME = re.compile(r"([0-9]{2,12}) (?:- )?(\D.*)")
MOST_CODE_COLUMNS = 10


def identify_rows(grid: Grid, keys: Sequence[str]) -> bool:
    return bool(
        combinations((grid.columns[name] for name in (*keys, YEAR)), len(grid.lines)).max() + 1 == len(grid.lines)
    )


def join_key(grid: Grid, stated: str) -> str:
    """`A+B` makes one key of two columns: the place. An unescaped + arrives as a space."""
    parts = [named(grid, part) for part in re.split(r"\+" if "+" in stated else " ", stated)]
    if stated in grid.columns or len(parts) < 2 or not set(parts) <= set(grid.columns):
        return stated
    _make_place(grid, parts)
    return "place"


def find_place(grid: Grid, stated: Sequence[str], *, keys_stated: bool) -> None:
    """Columns that the user gave a role, in `stated`, keep their names."""

    def spelt(spellings: Sequence[str]) -> list[str]:
        free = {name: folded(name) for name in grid.columns if name not in (*stated, *grid.measures)}
        return [name for spelling in spellings for name in free if free[name] == spelling]

    if not keys_stated and "from_place" not in grid.columns:
        _choose_place(grid, [*spelt(PLACE_CODES), *spelt(PLACE_NAMES)])
        _join_codes(grid, stated)
    if "place" not in grid.columns:
        return
    _split_code_from_name(grid)
    places = grid.columns["place"]
    count = len(places.distinct)
    if "name" not in grid.columns:
        # A county's name beside a town's code is no name of the town.
        names = [name for name in spelt(PLACE_NAMES) if 2 * len(grid.columns[name].distinct) > count]
        names = [
            name
            for name in names
            if not holds_numbers(grid.columns[name])
            and (folded(name) not in PARENTS or len(grid.columns[name].distinct) == count > 1)
        ]
        grid.rename(dict.fromkeys(names[:1], "name"))
    if "parent" not in grid.columns:
        parents = [
            name
            for name in spelt((SECTION, *PARENTS))
            if name == SECTION or combinations([places, grid.columns[name]], len(grid.lines)).max() < 1.5 * count
        ]
        grid.rename(dict.fromkeys(parents[:1], "parent"))
    _qualify_shared_names(grid)


def _choose_place(grid: Grid, candidates: list[str]) -> None:
    if "place" in grid.columns or not candidates:
        return
    finest = max(len(grid.columns[name].distinct) for name in candidates)
    chosen = next(name for name in candidates if len(grid.columns[name].distinct) == finest)
    if chosen != "name":
        grid.rename({chosen: "place"})
    elif not identify_rows(grid, [key for key in STANDARD_KEYS if key in grid.columns]):
        grid.columns["place"] = grid.columns["name"]
        grid.decide("role", "The names serve as the places' codes.")


def _join_codes(grid: Grid, stated: Sequence[str]) -> None:
    """Where the place does not tell rows apart, and a few columns of codes do."""
    others = [key for key in STANDARD_KEYS if key != "place" and key in grid.columns]
    if "place" not in grid.columns or not grid.measures or identify_rows(grid, ["place", *others]):
        return
    codes = [
        name
        for name, column in grid.columns.items()
        if name not in (YEAR, *others, *grid.measures, *stated)
        and len(column.distinct) > 1
        and all(map(str.isdigit, column.distinct))
    ]
    geographic = [
        name
        for name in codes
        if name == "place"
        or folded(name) in PARENTS
        or any(text.startswith("0") and len(text) > 1 for text in grid.columns[name].distinct)
    ]
    for size in (1, 2, 3):
        for parts in subsets(geographic[:MOST_CODE_COLUMNS], size):
            if (
                identify_rows(grid, [*parts, *others])
                and len(joined([grid.columns[p] for p in parts], "").distinct) >= len(grid.columns["place"].distinct)
                and (size == 1 or "name" in grid.columns or "place" in parts)
            ):
                _make_place(grid, parts)
                return


def _make_place(grid: Grid, parts: Sequence[str]) -> None:
    columns = [grid.columns[name] for name in parts]
    fixed_widths = all(len(set(map(len, column.distinct))) == 1 for column in columns)
    originals = {new: old for old, new in grid.reading.renamed.items()}
    if "place" in grid.columns:
        grid.rename({"place": originals.get("place", "place_in_file")})
    grid.columns["place"] = joined(columns, "" if fixed_widths else "-")
    grid.codes += [originals.get("place", "place_in_file") if name == "place" else name for name in parts]
    grid.decide("place_joined", f"place is made of {'+'.join(originals.get(name, name) for name in parts)}.")


def _split_code_from_name(grid: Grid) -> None:
    column = grid.columns["place"]
    found = [CODE_AND_NAME.fullmatch(text) for text in column.distinct]
    pairs = list(zip(found, column.distinct, strict=True))
    if (
        "name" not in grid.columns
        and any(found)
        and all(parts or is_total(text, of_places=True) for parts, text in pairs)
    ):
        for name, group in (("place", 1), ("name", 2)):
            grid.columns[name] = Column.of((parts[group] if parts else text for parts, text in pairs), column.codes)
        grid.decide("code_and_name", "The places' cells were split into a code and a name.")


def _qualify_shared_names(grid: Grid) -> None:
    """Where names serve as codes, one that recurs under several parents stands for several places."""
    place, parent = grid.columns["place"], grid.columns.get("parent")
    others = [key for key in STANDARD_KEYS if key != "place" and key in grid.columns]
    if parent is None or grid.columns.get("name", place) is not place or any(map(str.isdigit, place.distinct)):
        return
    if identify_rows(grid, ["place", *others]) or not identify_rows(grid, ["place", "parent", *others]):
        return
    qualified = joined([parent, place], ": ")
    firsts = np.unique(qualified.codes, return_index=True)[1]
    shared = np.bincount(place.codes[firsts], minlength=len(place.distinct)) > 1
    labels = (qualified[row] if shared[place.codes[row]] else place[row] for row in firsts)
    grid.columns |= {"place": Column.of(labels, qualified.codes), "name": place}
    message = (
        f"Names that recur under several parents get the parent's in their codes: {listing(place.distinct[shared])}."
    )
    grid.decide("shared_names", message, warn=True)


def refuse_mixed_levels(grid: Grid, values: np.ndarray, descriptors: Sequence[str]) -> None:
    """Two groups of rows that add up to the same in every year are the same people, at two levels."""
    years = grid.columns[YEAR]
    for name in descriptors:
        levels = grid.columns[name]
        if not 1 < len(levels.distinct) <= 20 or len(years.distinct) < 2:
            continue
        cells, shape = levels.codes * len(years.distinct) + years.codes, (len(levels.distinct), len(years.distinct))
        sums = np.bincount(cells, np.nan_to_num(values), shape[0] * shape[1]).reshape(shape)
        rows = np.bincount(levels.codes)
        for fine in np.argsort(-rows):
            same = np.isclose(sums, sums[fine], rtol=1e-6, atol=0).all(axis=1) & (rows < rows[fine])
            if (
                same.any()
                and np.ptp(sums[fine]) > 0
                and not all(is_total(text, of_places=True) for text in levels.distinct[same])
            ):
                raise Invalid(
                    "mixed_levels",
                    f"The file mixes geographic levels, so it counts people more than once: the rows with {name} "
                    f"{levels.distinct[fine]} add up to those with {listing(levels.distinct[same])}. Its levels are "
                    f"{listing(levels.distinct, 20)}. Choose one, such as the finest that covers everyone: "
                    f"where={name}:{levels.distinct[fine]}",
                )
