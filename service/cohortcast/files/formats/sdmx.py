"""Reduce the columns of an SDMX-CSV message, version 1 or 2, to those of a plain table."""

import re

from cohortcast.core.age_labels import standard_age
from cohortcast.core.errors import Invalid
from cohortcast.core.spellings import sex_named
from cohortcast.core.words import folded
from cohortcast.files.grid import Column, Grid
from cohortcast.files.meaning.vocabulary import PLACE_CODES, standard_name

FIRST_HEADER = re.compile(r"DATAFLOW|STRUCTURE(?:\[.\])?")
CODE_AND_NAME = re.compile(r"([\w@$-]+): ?(.*)", re.DOTALL)
IDENTIFIER = re.compile(r"[A-Z0-9]+(?:_[A-Z0-9]+)+|UPDATED")
# They say how a row was sent. As keys they would split one series into several.
ENVELOPE = ("ACTION", "SERIES_KEY", "OBS_KEY")


def unpack_columns(grid: Grid) -> None:
    """Any other grid stays as it is."""
    first = next(iter(grid.columns), "")
    if not FIRST_HEADER.fullmatch(first) or (first != "DATAFLOW" and "STRUCTURE_ID" not in grid.columns):
        return
    _refuse_deletions(grid)
    for name in [name for name in ENVELOPE if name in grid.columns]:
        grid.drop(name)
    names = _names_beside(grid) if "STRUCTURE_NAME" in grid.columns else _names_within(grid)
    for component, column in names.items():
        reader = {"sex": sex_named, "age": standard_age}.get(standard_name(component) or "")
        if folded(component) in PLACE_CODES and "name" not in grid.columns and column.filled.any():
            grid.columns["name"] = column
        elif reader and all(map(reader, column.distinct)):
            grid.columns[component] = column  # a code such as 1 or 5 does not say which sex or ages it stands for
    grid.decimal = "." if grid.reading.separator == "," else None


def _refuse_deletions(grid: Grid) -> None:
    if (actions := grid.columns.get("ACTION")) is None:
        return
    deleted = actions.rows_with([text.upper() in ("D", "DELETE") for text in actions.distinct])
    if faults := grid.faults("ACTION", deleted, "deletes data"):
        raise Invalid(
            "invalid_cells",
            f"Row {faults[0].row} has the ACTION D: the file lists changes, and an upload cannot delete. Download "
            "the current data, without updatedAfter or includeHistory.",
            faults,
        )


def _names_beside(grid: Grid) -> dict[str, Column]:
    """With labels=name, a column of names follows each component's. A publisher's own columns have none."""
    headers, names = list(grid.columns), {}
    rest = headers[headers.index("STRUCTURE_NAME") + 1 :]
    for component, beside in zip(rest[::2], rest[1::2], strict=False):
        if IDENTIFIER.fullmatch(beside):
            break
        names[component] = grid.columns[beside]
        grid.drop(beside)
    return names


def _names_within(grid: Grid) -> dict[str, Column]:
    """With labels=both, headers and cells read `ID: name`."""
    components = {name: found[1] for name in grid.columns if (found := CODE_AND_NAME.fullmatch(name))}
    grid.rename(components)
    grid.reading.renamed.clear()  # a name that is listed there counts as final
    names = {}
    for component in components.values():
        column = grid.columns[component]
        if all(CODE_AND_NAME.fullmatch(text) for text in column.distinct if text):
            grid.columns[component] = column.mapped(lambda text: text.partition(":")[0])
            names[component] = column.mapped(lambda text: text.partition(":")[2].strip())
    if components:
        grid.decide("code_and_name", "Headers and cells were split into SDMX's codes and their names.")
    return names
