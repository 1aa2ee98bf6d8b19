"""DataFrames to files that the reader takes, and tidy tables to DataFrames."""

import io

import pandas as pd
import pyarrow as pa

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.filters import RowFilter
from cohortcast.core.spellings import Spellings
from cohortcast.core.tidy import Table


def as_file(frame: pd.DataFrame) -> bytes:
    """Write a frame as Parquet, which keeps every digit, so that it is read by the rules of an upload."""
    if isinstance(frame.columns, pd.MultiIndex):
        raise Invalid("invalid_cells", "The frame's columns have several levels. Stack them into rows first.")
    # A named index holds years or keys. One that is also a column would be read twice.
    repeated_levels = [name for name in frame.index.names if name is not None and name in frame.columns]
    flat = frame.reset_index(repeated_levels, drop=True) if repeated_levels else frame
    flat = flat.rename(columns=str)
    if flat.columns.has_duplicates:
        names = listing(flat.columns[flat.columns.duplicated()])
        raise Invalid("duplicate_column", f"The frame has several columns named {names}. Rename or drop one.")

    flat.attrs = {}
    for name in flat.columns:
        if isinstance(flat[name].dtype, pd.SparseDtype):
            flat[name] = flat[name].to_numpy()
        # Parquet needs one type in a column, and ages often mix 84 with "85+".
        if pd.api.types.is_object_dtype(flat[name]) or isinstance(flat[name].dtype, pd.CategoricalDtype):
            flat[name] = flat[name].astype(object).astype("str")
    buffer = io.BytesIO()
    try:
        flat.to_parquet(buffer, compression=None)
    except pa.ArrowException as error:
        message = f"The frame holds something other than text and numbers ({error}). Convert that column."
        raise Invalid("invalid_cells", message) from None
    return buffer.getvalue()


def as_frame(table: Table) -> pd.DataFrame:
    """Give a table as a DataFrame of its own, so that changing it changes no run."""
    columns = {}
    for name, array in table.arrays.items():
        columns[name] = pd.Series(array, dtype="str" if array.dtype.kind == "O" else array.dtype, copy=True)
    return pd.DataFrame(columns)


def filtered(name: str, table: Table, rows: RowFilter, spellings: Spellings) -> Table:
    """Keep the rows that a reader asks for."""
    return table.matching(rows.for_table(name, table.kinds, spellings))
