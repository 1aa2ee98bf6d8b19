"""Reduce the columns of an SDMX-CSV message, version 1 or 2, to those of a plain table.

SDMX calls its columns components. Each has codes, and a message may give their names too, in one of two ways.
"""

import re

from cohortcast.core.age_labels import standard_age
from cohortcast.core.errors import Invalid
from cohortcast.core.spellings import sex_named
from cohortcast.core.words import folded
from cohortcast.files.columns import Column
from cohortcast.files.grid import Grid
from cohortcast.files.meaning.vocabulary import PLACE_CODES, standard_name

FIRST_HEADER_OF_VERSION_1 = "DATAFLOW"
FIRST_HEADER_OF_VERSION_2 = re.compile(r"STRUCTURE(?:\[.\])?")
CODE_AND_NAME = re.compile(r"(?P<code>[\w@$-]+): ?.*", re.DOTALL)
IDENTIFIER = re.compile(r"[A-Z0-9]+(?:_[A-Z0-9]+)+|UPDATED")
# They say how a row was sent. As keys they would split one series into several.
ENVELOPE = ("ACTION", "SERIES_KEY", "OBS_KEY")


def is_sdmx(grid: Grid) -> bool:
    """Tell whether a grid has the first columns of an SDMX-CSV message."""
    first = next(iter(grid.columns))
    if first == FIRST_HEADER_OF_VERSION_1:
        return True
    return bool(FIRST_HEADER_OF_VERSION_2.fullmatch(first)) and "STRUCTURE_ID" in grid.columns


def reduce_to_plain_table(grid: Grid) -> None:
    """Keep one column of codes for each component, and use the names only for places, sexes and ages."""
    _refuse_deletions(grid)
    for name in ENVELOPE:
        if name in grid.columns:
            grid.drop(name)

    names_by_component = _take_names_beside(grid) if "STRUCTURE_NAME" in grid.columns else _take_names_within(grid)
    for component, names in names_by_component.items():
        if folded(component) in PLACE_CODES and "name" not in grid.columns and names.filled.any():
            grid.columns["name"] = names
        elif _are_sexes_or_ages(component, names):
            grid.columns[component] = names  # a code such as 1 or 5 does not say which sex or ages it stands for
    if grid.reading.separator == ",":
        grid.decimal = "."


def _are_sexes_or_ages(component: str, names: Column) -> bool:
    key = standard_name(component)
    if key == "sex":
        return names.all_pass(sex_named)
    return key == "age" and names.all_pass(standard_age)


def _refuse_deletions(grid: Grid) -> None:
    if "ACTION" not in grid.columns:
        return
    deleted = grid.columns["ACTION"].rows_where(lambda action: action.upper() in ("D", "DELETE"))
    if faults := grid.faults("ACTION", deleted, "deletes data"):
        raise Invalid(
            "invalid_cells",
            f"Row {faults[0].row} has the ACTION D: the file lists changes, and an upload cannot delete. Download "
            "the current data, without updatedAfter or includeHistory.",
            faults,
        )


def _take_names_beside(grid: Grid) -> dict[str, Column]:
    """Take the names out of a message with labels=name, in which a column of them follows each component's."""
    headers = list(grid.columns)
    in_pairs = headers[headers.index("STRUCTURE_NAME") + 1 :]
    names = {}
    for component, beside in zip(in_pairs[::2], in_pairs[1::2], strict=False):
        if IDENTIFIER.fullmatch(beside):
            break  # a publisher's own columns, which come last, have no names
        names[component] = grid.columns[beside]
        grid.drop(beside)
    return names


def _take_names_within(grid: Grid) -> dict[str, Column]:
    """Take the names out of a message with labels=both, whose headers and cells read `ID: name`."""
    components = {header: parts["code"] for header in grid.columns if (parts := CODE_AND_NAME.fullmatch(header))}
    grid.rename(components)
    grid.reading.renamed.clear()  # a name that is listed there counts as final

    names = {}
    for component in components.values():
        column = grid.columns[component]
        if column.all_pass(lambda text: not text or CODE_AND_NAME.fullmatch(text)):
            grid.columns[component] = column.mapped(_code_in)
            names[component] = column.mapped(_name_in)
    if components:
        grid.decide("code_and_name", "Headers and cells were split into SDMX's codes and their names.")
    return names


def _code_in(cell: str) -> str:
    code, _, _ = cell.partition(":")
    return code


def _name_in(cell: str) -> str:
    _, _, name = cell.partition(":")
    return name.strip()
