"""What a format provides."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, BinaryIO, Protocol, TypeAlias

import pyarrow as pa

from spfilter import DataError
from spfilter.extend import plain_table
from spfilter_io._formats.unpacking import open_for_arrow
from spfilter_io._parts import Part
from spfilter_io._reading.nesting import with_nested
from spfilter_io._reading.request import Request

Text: TypeAlias = bytes | memoryview


@dataclass(frozen=True)
class Escapes:
    """What text output must be kept from doing."""

    formulas: bool = False  # in a spreadsheet
    controls: bool = False  # on a terminal


class TableWriter(Protocol):
    def write_table(self, table: pa.Table) -> Any: ...
    def close(self) -> None: ...


@dataclass(frozen=True, kw_only=True)
class TextOutput:
    """Lines, each of which is whole as soon as it is written, so a file can be added to.

    Attributes:
        lines: Given a part, the names of the columns that were added to it, the escapes and
            whether a header is due. It may run on any thread.
        columns: The names in an existing file, or None if its rows may have any. Raises
            `ValueError` if the file is of another kind.
        has_header: Whether the first rows fix the names of the columns.
    """

    lines: Callable[[Part, Sequence[str], Escapes, bool], Text]
    columns: Callable[[BinaryIO], list[str] | None]
    has_header: bool


@dataclass(frozen=True, kw_only=True)
class BinaryOutput:
    """Tables of one schema, in a file that is whole only once it is closed.

    Attributes:
        open: Given the file and the first table.
        tables: The rows of an existing file.
        keeps_dictionaries: Whether each table may bring its own.
    """

    open: Callable[[BinaryIO, pa.Table], TableWriter]
    tables: Callable[[pa.NativeFile], Iterator[pa.Table]]
    keeps_dictionaries: bool


@dataclass(frozen=True, kw_only=True)
class Format:
    """A way to keep rows as bytes. `write` is None for one that can only be read.

    `defaults` and, for a pipe, `is_service` become those of the `Source`.
    """

    name: str
    extensions: tuple[str, ...]
    read: Callable[[Request], Iterator[Part]]
    write: TextOutput | BinaryOutput | None = None
    defaults: Callable[[Sequence[str]], dict[str, Any]] = lambda times: {}
    is_service: bool = False

    @property
    def is_text(self) -> bool:
        return isinstance(self.write, TextOutput)


def read_typed(
    request: Request, parse: Callable[[Request, pa.NativeFile], Iterator[Part]]
) -> Iterator[Part]:
    """What the formats that Arrow reads share."""
    try:
        with open_for_arrow(request) as file:
            for part in parse(request, file):
                table = plain_table(part.table, dictionaries=True)
                yield replace(part, table=with_nested(table, request.wanted.all))
    except (pa.ArrowException, OSError) as error:
        # A damaged size in the file also ends in a failed allocation.
        is_memory = isinstance(error, MemoryError)
        other = "there is enough memory" if is_memory else "its extension is right"
        raise DataError(
            f"{request.source.name} cannot be read as {request.source.format} "
            f"({str(error).strip()}); check that it is whole, and that {other}"
        ) from None
