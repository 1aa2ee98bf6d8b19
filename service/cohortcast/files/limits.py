"""How much an upload may hold. Each limit is checked before the memory is spent."""

from dataclasses import dataclass

from cohortcast.core.errors import Invalid, TooLarge


@dataclass(frozen=True)
class Limits:
    """The most that one file may hold. The server's settings can change each."""

    unpacked_bytes: int = 2**30
    rows: int = 10_000_000
    columns: int = 20_000
    cells: int = 100_000_000
    nesting: int = 16

    def check(self, *, rows: int = 0, columns: int = 0, nesting: int = 0) -> None:
        for name, found in (("rows", rows), ("columns", columns), ("cells", rows * columns), ("nesting", nesting)):
            if found > getattr(self, name):
                what = "levels of nesting" if name == "nesting" else name
                raise Invalid(
                    "nested_too_deep" if name == "nesting" else f"too_many_{name}",
                    f"The upload has over {getattr(self, name):,} {what}. Send less, or ask for a higher "
                    f"COHORTCAST_MAX_{name.upper()}.",
                )

    def check_unpacked(self, size: int) -> None:
        if size > self.unpacked_bytes:
            raise self.too_large_unpacked()

    def too_large_unpacked(self) -> TooLarge:
        return TooLarge(
            "unpacked_too_large",
            f"The upload unpacks to over {self.unpacked_bytes:,} bytes. Send less, or ask for a higher "
            "COHORTCAST_MAX_UNPACKED_BYTES.",
        )
