"""Give access to a file's bytes without holding them, since a small upload may unpack to a great many."""

import gzip
import io
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO, Self, cast

from cohortcast.core.errors import Invalid
from cohortcast.files.limits import Limits

GZIP_SIGNATURE = b"\x1f\x8b"
PIECE = 2**20  # Chosen: how much is handled at a time, which bounds the memory


@dataclass(frozen=True)
class Source:
    """Bytes that can be read from their start any number of times. Packed ones are unpacked anew each time."""

    open: Callable[[], IO[bytes]]
    start: bytes  # the first piece
    size: int

    @classmethod
    def of(cls, content: bytes) -> Self:
        """Offer bytes that are held already."""
        return cls(open=lambda: io.BytesIO(content), start=content[:PIECE], size=len(content))

    @classmethod
    def measured(cls, open_packed: Callable[[], IO[bytes]], limits: Limits) -> Self:
        """Unpack a stream once, to see that it is whole, and refuse it as soon as it swells past the limit."""
        with open_packed() as stream:
            start = stream.read(PIECE)
            size = len(start)
            limits.check_unpacked(size)
            while piece := stream.read(PIECE):
                size += len(piece)
                limits.check_unpacked(size)
        if size == len(start):
            return cls.of(start)
        return cls(open=open_packed, start=start, size=size)

    def pieces(self) -> Iterator[bytes]:
        """Read the bytes a piece at a time."""
        with self.open() as stream:
            while piece := stream.read(PIECE):
                yield piece

    def whole(self) -> bytes:
        """Read all the bytes, for a format that cannot be read in order."""
        with self.open() as stream:
            return stream.read()


def without_gzip(source: Source, limits: Limits) -> Source:
    """Undo one layer of gzip."""
    try:
        return Source.measured(lambda: cast(IO[bytes], gzip.GzipFile(fileobj=source.open(), mode="rb")), limits)
    except (OSError, EOFError, zlib.error):
        raise Invalid("damaged_file", "The gzip file is damaged or cut short. Send it again.") from None
