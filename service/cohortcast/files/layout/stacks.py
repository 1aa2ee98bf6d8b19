"""Stack columns that stand side by side into one, with a new key that says which each row came from."""

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.tidy import YEAR
from cohortcast.files.columns import Column
from cohortcast.files.grid import Grid
from cohortcast.files.limits import Limits
from cohortcast.files.meaning.vocabulary import value_named_in
from cohortcast.files.remedies import adding, as_query

# One label for each new key, such as ("female", "0-4").
Labels = tuple[str, ...]
# For each new value column, the file's column under each of the labels: {"births": {("2020",): "BIRTHS2020"}}.
Sources = Mapping[str, Mapping[Labels, str]]


def stack(grid: Grid, keys: Sequence[str], sources: Sources, limits: Limits) -> None:
    """Turn each row into one row for each of the new keys' labels. The new value columns become the measures."""
    labels = _labels_of(keys, sources)
    stacked = {header for headers in sources.values() for header in headers.values()}
    unstacked = {name: column for name, column in grid.columns.items() if name not in stacked}
    limits.check(rows=grid.row_count * len(labels), columns=len(unstacked) + len(sources) + len(keys))
    if taken := set(unstacked) & set(sources):
        remedy = adding(rename=[f"{name}:{name} in file" for name in sorted(taken)])
        message = f"The file has {listing(taken)} both as a column and across. Add {as_query(remedy)}"
        raise Invalid("duplicate_column", message, remedies=[remedy])

    # Each new row has the number of its old row, and that of its label.
    old_rows = np.arange(grid.row_count).repeat(len(labels))
    label_numbers = np.tile(np.arange(len(labels)), grid.row_count)

    new_columns = {}
    for key, own_labels in zip(keys, zip(*labels, strict=True), strict=True):
        new_columns[key] = Column.of(own_labels, label_numbers)
    cell_headers = {}
    blank = Column.constant("", grid.row_count)
    for name, header_by_label in sources.items():
        headers = [header_by_label.get(label, "") for label in labels]
        new_columns[name] = _interleaved([grid.columns.get(header, blank) for header in headers])
        cell_headers[name] = Column.of(headers, label_numbers)

    grid.columns = unstacked
    grid.cell_headers = {}
    grid.take(old_rows)
    grid.columns |= new_columns
    grid.cell_headers = cell_headers
    grid.measures = list(sources)
    grid.reading.across.extend(keys)


def _labels_of(keys: Sequence[str], sources: Sources) -> list[Labels]:
    """List the new keys' labels: years in order, and others as the file has them."""
    labels = list(dict.fromkeys(label for headers in sources.values() for label in headers))
    return sorted(labels) if YEAR in keys else labels


def _interleaved(columns: Sequence[Column]) -> Column:
    """Make one column of the first cell of each column, then the second of each, and so on."""
    codes = []
    offset = 0
    for column in columns:
        codes.append(column.codes.astype(np.int64) + offset)
        offset += len(column.distinct)
    labels = np.concatenate([column.distinct for column in columns])
    return Column.of(labels, np.column_stack(codes).ravel())


def value_names(grid: Grid, stems: Collection[str], standard: Callable[[str], str | None]) -> dict[str, str]:
    """Name each stem's value column: by its `standard` name, unless two stems would then share one."""
    names = {}
    for stem in stems:
        if stem:
            names[stem] = standard(stem) or stem
        else:
            names[stem] = name_for_figures(grid)
    if len(set(names.values())) < len(names):
        names = {stem: stem or "value" for stem in stems}
    grid.reading.renamed |= {stem: name for stem, name in names.items() if stem and stem != name}
    return names


def name_for_figures(grid: Grid) -> str:
    """Name figures whose headers say only whose they are: as the title does, or else `value`."""
    named_in_titles = [name for title in grid.reading.titles if (name := value_named_in(title))]
    if named_in_titles and named_in_titles[0] not in grid.columns:
        name = named_in_titles[0]
        reason = "as the title says"
    else:
        name = "value"
        reason = "since the file does not name them"
    grid.decide("value_name", f"The figures are called {name}, {reason}. To change that, add rename={name}:NAME")
    return name
