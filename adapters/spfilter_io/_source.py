"""What the reader asks of a source. The sources themselves are in `spfilter_io._sources`."""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, BinaryIO, TextIO

import pyarrow as pa

from spfilter.extend import Location
from spfilter_io._archives import Member

BLOCK_BYTES = 4 << 20


class Stopped(Exception):
    """A live source was told to stop, so what is left of a line is no row."""


@dataclass(frozen=True, kw_only=True)
class Run:
    """What a source is told of the run that reads it."""

    output: object = None  # as the call gives it
    output_format: str | None = None  # if it is the source's own, the rows go out as `written`
    state: str | None = None  # its URI
    notes: Mapping[str, Any] = field(default_factory=dict)  # the state's, with the last `position`
    tell: Callable[[str], object] = str
    warn: Callable[[str], object] = str
    reject: Callable[[str], object] = str  # counts what a service can make no row of
    commit_now: threading.Event = field(default_factory=threading.Event)  # asks for a checkpoint


class Source:
    """One named run of rows, such as a file or a pipe.

    Attributes:
        name: For messages, so with no secret in it.
        size: In bytes, for showing progress, or 0 if it is not known.
        is_stream: Whether it is live: read once, never sorted, and answered as its rows come.
        is_service: Whether the run goes on after a row that is bad or late.
        place: The file, if it is one, so that no output replaces it.
    """

    name: str
    size = 0
    is_stream = is_service = False
    run = Run()
    place: Location | TextIO | None = None

    def read(self, request: Any) -> Iterator[Any]:
        """A `Part` for each batch of rows. But for a stream, each call gives them all again."""
        raise NotImplementedError

    def folder_columns(self, wanted: Iterable[str]) -> dict[str, str | None]:
        """Columns that all its rows share, and that are not among their cells."""
        return {}

    def defaults(self, times: Sequence[str]) -> dict[str, Any]:
        """The `by`, `time` and options of a new filter, where the call has none."""
        return {}

    # A source that can send its rows again is told how many of them are safe.

    def position(self, rows: int) -> dict[str, Any]:
        """Notes for a state that covers so many rows. Another thread may be reading."""
        return {}

    def acknowledge(self, rows: int) -> None:
        """So many rows will not be needed again. Another thread may be reading."""

    def close(self) -> None:
        pass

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
