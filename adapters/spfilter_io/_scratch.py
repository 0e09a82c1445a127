"""Keeps on disk what a run cannot hold in memory."""

import contextlib
import itertools
import os
import tempfile
import threading
import weakref
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from spfilter_io._schemas import stack, widen
from spfilter_io._storage import writing


class Extent(NamedTuple):
    offset: int
    size: int


class Scratch:
    """One file with no name, so that no reader finds it and the system frees it after a kill."""

    def __init__(self, folder: Path | None) -> None:
        self._name = f"a temporary file in {folder or tempfile.gettempdir()}"
        self._lock = threading.Lock()
        with writing(self._name):
            self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115

    def put(self, data: bytes | pa.Buffer) -> Extent:
        with self._lock, writing(self._name):
            offset = self._file.seek(0, os.SEEK_END)
            self._file.write(data)
            self._file.flush()
        return Extent(offset, len(data))

    def get(self, extent: Extent) -> pa.Buffer:
        """In Arrow's memory, which is aligned and which any thread may free."""
        buffer = pa.allocate_buffer(extent.size)
        with self._lock:
            self._file.seek(extent.offset)
            self._file.readinto(memoryview(buffer))
        return buffer

    def get_table(self, extent: Extent) -> pa.Table:
        return pa.ipc.open_stream(self.get(extent)).read_all()

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()


class Spool:
    """Tables that wait on disk, so that a transaction or a commit need not wait for them.

    Attributes:
        schema: One that holds them all.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self._scratch, self._extents = Scratch(folder), list[Extent]()
        self.schema, self._schemas = pa.schema([]), set[pa.Schema]()

    def add(self, table: pa.Table) -> None:
        """Raises one of `MISFITS` if its columns do not go with those of the others."""
        if table.schema not in self._schemas:
            self.schema = widen([self.schema, table.schema])
            self._schemas.add(table.schema)
        if len(table):
            self._extents.append(self._scratch.put(to_stream(table)))

    def get(self, at: int, schema: pa.Schema) -> pa.Table:
        """With just these columns. Another thread may be adding."""
        table, wanted = self._scratch.get_table(self._extents[at]), set(schema.names)
        return stack([table.select([n for n in table.column_names if n in wanted])], schema)

    def __len__(self) -> int:
        """How many tables with rows it has."""
        return len(self._extents)

    def __iter__(self) -> Iterator[pa.Table]:
        return (self.get(at, self.schema) for at in range(len(self)))

    def close(self) -> None:
        self._scratch.close()


class Recording:
    """Tables that can be had only once. Each pass gives them all, and they are taken as needed."""

    def __init__(self, tables: Generator[pa.Table, None, None]) -> None:
        self._tables, self._scratch, self._extents = tables, Scratch(None), list[Extent]()
        self._failure: BaseException | None = None
        weakref.finalize(self, self._scratch.close)

    def __iter__(self) -> Iterator[pa.Table]:
        for at in itertools.count():
            if at < len(self._extents):
                yield self._scratch.get_table(self._extents[at])
            elif (table := self._take()) is None:
                return
            else:
                yield table

    def take_all(self) -> None:
        while self._take() is not None:
            pass

    def close(self) -> None:
        self._tables.close()
        self._scratch.close()

    def _take(self) -> pa.Table | None:
        # After an error the generator would seem to have ended well.
        if self._failure:
            raise self._failure
        try:
            if (table := next(self._tables, None)) is not None:
                self._extents.append(self._scratch.put(to_stream(table)))
        except BaseException as error:
            self._failure = error
            raise
        return table


def to_stream(table: pa.Table) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue()
