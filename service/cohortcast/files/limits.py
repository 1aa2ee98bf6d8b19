"""Limit how much an upload may hold. Each limit is checked before the memory is spent."""

from dataclasses import dataclass

from cohortcast.core.errors import Invalid, TooLarge


@dataclass(frozen=True)
class Limits:
    """The most that one file may hold. The server's settings can change each."""

    unpacked_bytes: int = 2**30  # Chosen: bounds the memory of one reading
    rows: int = 10_000_000  # Chosen: room for a large country's places by age, sex and year
    columns: int = 20_000  # Chosen: more than a spreadsheet can have
    cells: int = 100_000_000  # Chosen: ten columns for the most rows
    nesting: int = 16  # Chosen: deeper than any table's JSON, or its layers of gzip

    def check(self, *, rows: int = 0, columns: int = 0, nesting: int = 0) -> None:
        """Refuse a table of this size, or a document of this depth, if it is over a limit."""
        if rows > self.rows:
            raise _over_limit("too_many_rows", f"{self.rows:,} rows", "COHORTCAST_MAX_ROWS")
        if columns > self.columns:
            raise _over_limit("too_many_columns", f"{self.columns:,} columns", "COHORTCAST_MAX_COLUMNS")
        self.check_cells(rows * columns)
        if nesting > self.nesting:
            raise _over_limit("nested_too_deep", f"{self.nesting:,} levels of nesting", "COHORTCAST_MAX_NESTING")

    def check_cells(self, cells: int) -> None:
        """Refuse a table with this many cells, if that is over the limit."""
        if cells > self.cells:
            raise _over_limit("too_many_cells", f"{self.cells:,} cells", "COHORTCAST_MAX_CELLS")

    def check_unpacked(self, size: int) -> None:
        """Refuse a file that unpacks to this many bytes, if that is over the limit."""
        if size > self.unpacked_bytes:
            raise self.too_large_unpacked()

    def too_large_unpacked(self) -> TooLarge:
        """Make the refusal of a file that unpacks to too many bytes."""
        return TooLarge(
            "unpacked_too_large",
            f"The upload unpacks to over {self.unpacked_bytes:,} bytes. Send less, or ask for a higher "
            "COHORTCAST_MAX_UNPACKED_BYTES.",
        )


def _over_limit(code: str, limit: str, setting: str) -> Invalid:
    return Invalid(code, f"The upload has over {limit}. Send less, or ask for a higher {setting}.")
