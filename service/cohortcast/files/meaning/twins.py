"""Notice the columns that say the same twice, as a column of codes and that of their labels do."""

from collections.abc import Collection, Iterable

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
    """Where the sexes or ages are codes, and another column spells them out, make that column the key.

    The codes stay, as a label. The columns in `final` keep their names.
    """
    for key in ("sex", "age"):
        # In rows that are added to a series, the codes already have their final name.
        coded = (
            key if key in grid.columns else next((name for name in grid.columns if standard_name(name) == key), None)
        )
        if coded is None or (coded != key and key not in final):
            continue
        for name, labels in grid.columns.items():
            is_about_key = key in map(standard_name, header_words(name))
            if name == coded or name in final or not is_about_key:
                continue
            if are_twins(grid.columns[coded], labels) and _says_more(key, labels, grid.columns[coded]):
                _exchange(grid, key, coded, name)
                break


def _says_more(key: str, labels: Column, codes: Column) -> bool:
    """Tell whether most labels read as sexes or ages, and the codes do not read as the same ones."""
    read = sex_named if key == "sex" else _first_age
    label_by_code = np.empty(len(codes.distinct), dtype=object)
    label_by_code[codes.codes] = labels.distinct[labels.codes]
    readable = {
        code: meaning for code, label in zip(codes.distinct, label_by_code, strict=True) if (meaning := read(label))
    }
    if len(readable) * 2 <= len(codes.distinct):
        return False
    return any(read(code) != meaning for code, meaning in readable.items())


def _first_age(label: str) -> str | None:
    """Give the age that a group begins at, since a plain number may stand for the group that it begins."""
    span = parse_age(label)
    return standard_age(label) if span is None else str(span.first)


def _exchange(grid: Grid, key: str, coded: str, twin: str) -> None:
    in_file = grid.name_for_parameters(coded)
    label = f"{key}_code" if in_file == key else in_file
    grid.rename({coded: label})
    grid.rename({twin: key})
    grid.not_values.append(label)
    grid.decide("code_and_name", f"{key} was read from {twin}, since {in_file} holds codes.")
