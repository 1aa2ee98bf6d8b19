"""Notice the columns that say the same twice, as a column of codes and that of their labels do."""

from collections.abc import Collection, Iterable
from itertools import permutations

import numpy as np

from cohortcast.core.age_labels import parse_age, standard_age
from cohortcast.core.spellings import sex_named
from cohortcast.files.columns import Column, combination_numbers
from cohortcast.files.grid import Grid
from cohortcast.files.meaning.vocabulary import header_words, standard_name


def count_combinations(columns: Iterable[Column], rows: int) -> int:
    """Count the different rows that these columns have."""
    return int(combination_numbers(columns, rows).max()) + 1


def settles(column: Column, other: Column) -> bool:
    """Tell whether rows that agree in one column always agree in the other."""
    if len(other.distinct) > len(column.distinct):
        return False
    other_by_text = np.zeros(len(column.distinct), dtype=other.codes.dtype)
    other_by_text[column.codes] = other.codes
    return bool((other_by_text[column.codes] == other.codes).all())


def are_twins(first: Column, second: Column) -> bool:
    """Tell whether two columns divide the rows in the same way."""
    return len(first.distinct) == len(second.distinct) and settles(first, second)


def prefer_readable_twins(grid: Grid, final: Collection[str]) -> None:
    """Of a column of codes for sexes or ages and the column of their labels, make the readable one the key.

    The codes stay, as a label. The columns in `final` keep their names.
    """
    for key in ("sex", "age"):
        about_key = [name for name in grid.columns if key in map(standard_name, header_words(name))]
        for labels, codes in permutations(about_key, 2):
            if labels == key or labels in final or not are_twins(grid.columns[codes], grid.columns[labels]):
                continue
            meanings = _meanings_by_code(key, grid.columns[labels], grid.columns[codes])
            codes_mislead = any(_read(key, code) != meaning for code, meaning in meanings.items())
            if meanings and (key not in grid.columns or (codes == key and codes_mislead)):
                _make_key(grid, key, labels, codes)
                break


def _meanings_by_code(key: str, labels: Column, codes: Column) -> dict[str, str]:
    """Give the sex or the age that each code's label reads as, or nothing if most read as none or are mere numbers."""
    label_by_code = np.empty(len(codes.distinct), dtype=object)
    label_by_code[codes.codes] = labels.distinct[labels.codes]
    pairs = zip(codes.distinct, label_by_code, strict=True)
    meanings = {code: meaning for code, label in pairs if (meaning := _read(key, label))}
    if 2 * len(meanings) <= len(codes.distinct) or labels.all_pass(str.isdigit):
        return {}
    return meanings


def _read(key: str, label: str) -> str | None:
    """Read a sex, or the age that a group begins at, since a plain number may stand for the group that it begins."""
    if key == "sex":
        return sex_named(label)
    span = parse_age(label)
    return standard_age(label) if span is None else str(span.first)


def _make_key(grid: Grid, key: str, labels: str, codes: str) -> None:
    in_file = grid.name_for_parameters(codes)
    as_label = f"{key}_code" if in_file == key else in_file
    grid.rename({codes: as_label})
    grid.rename({labels: key})
    grid.not_values.append(as_label)
    grid.decide("code_and_name", f"{key} was read from {labels}, since {in_file} holds codes.")
