"""Read Parquet, with the index and the periods that pandas describes in its metadata."""

import re
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.tidy import YEAR
from cohortcast.files.columns import Column, cleaned
from cohortcast.files.formats.row_names import are_row_numbers
from cohortcast.files.grid import Grid, build_grid
from cohortcast.files.limits import Limits
from cohortcast.files.meaning.time_labels import year_in_header
from cohortcast.files.meaning.vocabulary import standard_name
from cohortcast_schemas import Reading

SIGNATURE = b"PAR1"
UNNAMED_INDEX = "__index_level_"  # pandas stores an index that has no name under this, and a number
PERIOD_TYPE = re.compile(r"period\[(?P<frequency>.*)\]")


class _FileColumn(NamedTuple):
    name: str
    column: Column
    is_stored: bool = True  # false for an index that only the metadata describes


def parquet_grid(content: bytes, limits: Limits) -> Grid:
    """Make a grid of a Parquet file's columns. An unnamed index comes first, unless it only numbers the rows."""
    try:
        table = _read_table(content, limits)
        columns = _columns_as_text(table)
    except (pa.ArrowException, OSError, ValueError, TypeError, KeyError, AttributeError, OverflowError):
        raise Invalid("damaged_file", "The Parquet file is damaged or cut short. Write it again.") from None

    reading = Reading(format="parquet")
    has_year_column = any(standard_name(column.name) == YEAR for column in columns)
    index = []
    named = []
    for name, column, is_stored in columns:
        if not name.startswith(UNNAMED_INDEX):
            named.append(_FileColumn(name=name, column=column))
        elif _index_has_meaning(column, has_year_column=has_year_column):
            index.append(_FileColumn(name="", column=column))
        elif is_stored:
            reading.columns_left_out.append(name)

    kept = index + named
    lines = np.arange(1, len(table) + 1)
    return build_grid([each.name for each in kept], [each.column for each in kept], lines, reading)


def _index_has_meaning(index: Column, *, has_year_column: bool) -> bool:
    holds_the_years = not has_year_column and index.all_pass(year_in_header)
    return holds_the_years or not are_row_numbers(index)


def _read_table(content: bytes, limits: Limits) -> Any:
    """Read the file as an Arrow table, once its metadata shows that it is flat and within the limits."""
    metadata = pq.read_metadata(pa.BufferReader(content))
    groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
    limits.check(rows=sum(group.num_rows for group in groups), columns=metadata.num_columns)
    limits.check_unpacked(sum(group.total_byte_size for group in groups))

    schema = metadata.schema.to_arrow_schema()
    nested = [field.name for field in schema if pa.types.is_nested(_storage_type(field.type))]
    if nested:
        raise Invalid("invalid_cells", f"These columns hold lists or records: {listing(nested)}. Flatten them.")
    # As dictionaries, a long text that many rows repeat is held once.
    return pq.ParquetFile(pa.BufferReader(content), read_dictionary=schema.names).read(use_threads=False)


def _storage_type(arrow_type: Any) -> Any:
    """Give the plain type under an extension type, such as pandas' periods."""
    return getattr(arrow_type, "storage_type", arrow_type)


def _columns_as_text(table: Any) -> list[_FileColumn]:
    pandas_metadata = table.schema.pandas_metadata or {}
    pandas_types = {
        about.get("field_name"): str(about.get("numpy_type")) for about in pandas_metadata.get("columns", ())
    }
    columns = []
    if index := _range_index(pandas_metadata, len(table)):
        columns.append(index)
    for name, chunks in zip(table.column_names, table.unify_dictionaries().columns, strict=True):
        columns.append(_FileColumn(name=name, column=_as_text(chunks, pandas_types.get(name, ""))))
    return columns


def _range_index(pandas_metadata: dict[str, Any], row_count: int) -> _FileColumn | None:
    """Rebuild an index of even steps, such as years or ages, which pandas stores as its ends alone."""
    for index in pandas_metadata.get("index_columns", ()):
        if not isinstance(index, dict):
            continue  # it names a stored column
        if not index["name"] and not index["start"]:
            continue  # it is the default, which numbers the rows from 0
        numbers = range(index["start"], index["stop"], index["step"])
        if len(numbers) == row_count:
            column = Column.of(map(str, numbers), np.arange(row_count))
            return _FileColumn(name=str(index["name"] or UNNAMED_INDEX), column=column, is_stored=False)
    return None


def _as_text(chunks: Any, pandas_type: str) -> Column:
    """Turn an Arrow column into one of text, in which a null is an empty cell."""
    array = chunks.combine_chunks()
    encoded = pc.dictionary_encode(getattr(array, "storage", array))
    distinct = _distinct_texts(encoded.dictionary, pandas_type)
    codes = encoded.indices.cast(pa.int64()).fill_null(len(distinct)).to_numpy()
    return Column.of([*distinct, ""], codes)


def _distinct_texts(values: Any, pandas_type: str) -> list[str]:
    if period := PERIOD_TYPE.fullmatch(pandas_type):
        # A period is stored as its distance from 1970.
        periods = pd.PeriodIndex.from_ordinals(values.to_numpy(), freq=period["frequency"])
        return list(map(str, periods))
    if pa.types.is_decimal(values.type):
        return [_without_trailing_zeros(number) for number in values.to_pylist()]
    return [cleaned(text or "") for text in pc.cast(values, pa.large_string()).to_pylist()]


def _without_trailing_zeros(number: Decimal) -> str:
    text = f"{number:f}"
    if "." not in text:
        return text
    return text.rstrip("0").removesuffix(".")
