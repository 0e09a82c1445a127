"""Keeps on disk what a run cannot hold in memory."""

import contextlib
import os
import tempfile
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from spfilter_io._storage import writing


class Extent(NamedTuple):
    offset: int
    size: int


class Scratch:
    """One file with no name, so that no reader finds it and the system frees it after a kill."""

    def __init__(self, folder: Path | None) -> None:
        self._name = f"a temporary file in {folder or tempfile.gettempdir()}"
        with writing(self._name):
            self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115

    def put(self, data: bytes | pa.Buffer) -> Extent:
        with writing(self._name):
            offset = self._file.seek(0, os.SEEK_END)
            self._file.write(data)
            self._file.flush()
        return Extent(offset, len(data))

    def get(self, extent: Extent) -> pa.Buffer:
        """In Arrow's memory, which is aligned and which any thread may free."""
        buffer = pa.allocate_buffer(extent.size)
        self._file.seek(extent.offset)
        self._file.readinto(memoryview(buffer))
        return buffer

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()
