"""Grids from Parquet, with what pandas keeps in its metadata."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cohortcast.core.errors import Invalid, listing
from cohortcast.files.grid import Column, Grid, build_grid, cleaned
from cohortcast.files.limits import Limits
from cohortcast.files.meaning.vocabulary import standard_name, year_in_header
from cohortcast_schemas import Reading

SIGNATURE = b"PAR1"
UNNAMED_INDEX = "__index_level_"


def parquet_grid(content: bytes, limits: Limits) -> Grid:
    try:
        about = pq.read_metadata(pa.BufferReader(content))
        groups = [about.row_group(group) for group in range(about.num_row_groups)]
        limits.check(rows=sum(group.num_rows for group in groups), columns=about.num_columns)
        limits.check_unpacked(sum(group.total_byte_size for group in groups))
        schema = about.schema.to_arrow_schema()
        if nested := [column.name for column in schema if pa.types.is_nested(_stored(column.type))]:
            raise Invalid("invalid_cells", f"These columns hold lists or records: {listing(nested)}. Flatten them.")
        # As dictionaries, a long text that many rows repeat is held once.
        table = pq.ParquetFile(pa.BufferReader(content), read_dictionary=schema.names).read(use_threads=False)
        pandas = table.schema.pandas_metadata or {}
        kinds = {column.get("field_name"): str(column.get("numpy_type")) for column in pandas.get("columns", ())}
        columns = _range_index(pandas, len(table)) + [
            (name, _column(column, kinds.get(name, "")))
            for name, column in zip(table.column_names, table.unify_dictionaries().columns, strict=True)
        ]
    except (pa.ArrowException, OSError, ValueError, TypeError, KeyError, AttributeError, OverflowError):
        raise Invalid("damaged_file", "The Parquet file is damaged or cut short. Write it again.") from None

    reading, has_years = Reading(format="parquet"), any(standard_name(name) == "year" for name, _ in columns)
    index = [(name, column) for name, column in columns if name.startswith(UNNAMED_INDEX)]
    kept = []
    for name, column in index:
        are_years = not has_years and all(map(year_in_header, column.distinct))
        if are_years or not all(text == "0" or (text.isdigit() and text[0] != "0") for text in column.distinct):
            kept.append(("", column))
        elif name in table.column_names:
            reading.columns_left_out.append(name)
    kept += [(name, column) for name, column in columns if not name.startswith(UNNAMED_INDEX)]
    return build_grid([name for name, _ in kept], [column for _, column in kept], np.arange(1, len(table) + 1), reading)


def _stored(kind: Any) -> Any:
    return getattr(kind, "storage_type", kind)


def _range_index(pandas: dict[str, Any], rows: int) -> list[tuple[str, Column]]:
    """An index of even steps, such as years or ages, is stored as its ends alone."""
    for index in pandas.get("index_columns", ()):
        if isinstance(index, dict) and (index["name"] or index["start"]):
            numbers = range(index["start"], index["stop"], index["step"])
            if len(numbers) == rows:
                return [(str(index["name"] or UNNAMED_INDEX), Column.of(map(str, numbers), np.arange(rows)))]
    return []


def _column(column: Any, pandas_kind: str) -> Column:
    array = column.combine_chunks()
    encoded = pc.dictionary_encode(getattr(array, "storage", array))
    if pandas_kind.startswith("period["):
        # A period is stored as its distance from 1970.
        periods = pd.PeriodIndex.from_ordinals(encoded.dictionary.to_numpy(), freq=pandas_kind[7:-1])
        distinct = list(map(str, periods))
    elif pa.types.is_decimal(encoded.dictionary.type):
        plain = (f"{number:f}" for number in encoded.dictionary.to_pylist())
        distinct = [text.rstrip("0").removesuffix(".") if "." in text else text for text in plain]
    else:
        distinct = [cleaned(text or "") for text in pc.cast(encoded.dictionary, pa.large_string()).to_pylist()]
    return Column.of([*distinct, ""], encoded.indices.cast(pa.int64()).fill_null(len(distinct)).to_numpy())
