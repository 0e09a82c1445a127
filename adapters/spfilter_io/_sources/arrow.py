"""Any object with the Arrow stream interface."""

import tempfile
import weakref
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from spfilter_io._formats import FORMAT_TABLE
from spfilter_io._parts import Part
from spfilter_io._reading.request import Request
from spfilter_io._source import Source
from spfilter_io._sources.search import Search

_BATCH_ROWS = 1 << 17


def find(given: Any, search: Search) -> list[Source] | None:
    return [ArrowStream(given)] if hasattr(given, "__arrow_c_stream__") else None


class ArrowStream(Source):
    """A stream may be readable only once, so it is copied to a temporary file first."""

    format = "arrow"

    def __init__(self, stream: Any) -> None:
        self.name = f"the {type(stream).__name__}"
        # pyarrow 18 crashes as it exports some view columns.
        is_table = isinstance(stream, pa.Table)
        batches = stream.to_reader() if is_table else pa.RecordBatchReader.from_stream(stream)
        self._copy = pa.PythonFile(file := tempfile.TemporaryFile(), "r")  # noqa: SIM115
        weakref.finalize(self, file.close)
        with pa.ipc.new_stream(file, batches.schema) as writer:
            for batch in batches:
                writer.write_table(pa.Table.from_batches([batch]), _BATCH_ROWS)
        self.size = file.tell()

    def read(self, request: Request) -> Iterator[Part]:
        return FORMAT_TABLE[self.format].read(request)

    def open_for_arrow(self) -> pa.NativeFile:
        return self._copy
