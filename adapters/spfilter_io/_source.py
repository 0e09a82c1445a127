"""What the reader asks of a source. The sources themselves are in `spfilter_io._sources`."""

from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO, TextIO

import pyarrow as pa

from spfilter.extend import Location
from spfilter_io._archives import Member

BLOCK_BYTES = 4 << 20


class Stopped(Exception):
    """A live source was told to stop, so what is left of a line is no row."""


class Source:
    """One named run of rows, such as a file or a pipe.

    Attributes:
        name: For messages, so with no secret in it.
        size: In bytes, for showing progress, or 0 if it is not known.
        is_stream: Whether it is live: read once, never sorted, and answered as its rows come.
        place: The file, if it is one, so that no output replaces it.
    """

    name: str
    size = 0
    is_stream = False
    place: Location | TextIO | None = None

    def read(self, request: Any) -> Iterator[Any]:
        """A `Part` for each batch of rows. But for a stream, each call gives them all again."""
        raise NotImplementedError

    def folder_columns(self, wanted: Iterable[str]) -> dict[str, str | None]:
        """Columns that all its rows share, and that are not among their cells."""
        return {}

    # What a format asks of a source of bytes.

    format = ""
    member: Member | None = None  # the table in a zip archive

    def open(self) -> BinaryIO:
        """The bytes, as a file that can seek and has a position of its own."""
        raise NotImplementedError

    def open_for_arrow(self) -> pa.NativeFile:
        """The same for reads at a given position. It may be shared, so leave it open."""
        return pa.PythonFile(self.open(), "r")

    def blocks(self) -> Iterator[bytes]:
        """The bytes, in large blocks from a file and as they come from a pipe."""
        with self.open() as file:
            while block := file.read(BLOCK_BYTES):
                yield block
