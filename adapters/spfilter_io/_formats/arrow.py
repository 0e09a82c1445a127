"""Arrow IPC."""

from collections.abc import Iterator
from functools import partial

import pyarrow as pa

from spfilter_io._arrays import empty_table
from spfilter_io._formats.format import BinaryOutput, Format, read_typed
from spfilter_io._parts import Part
from spfilter_io._reading.request import Request


def _read(request: Request, file: pa.NativeFile) -> Iterator[Part]:
    done = 0
    if file.read_at(6, 0) == b"ARROW1":
        reader = pa.ipc.open_file(file)
        batches = map(reader.get_batch, range(reader.num_record_batches))
    else:
        batches = reader = pa.ipc.open_stream(file.get_stream(0, file.size()))
    for batch in batches:
        table = pa.Table.from_batches([batch])
        yield Part(request.source, table, done + 1, progress=batch.get_total_buffer_size())
        done += len(batch)
    if not done:
        yield Part(request.source, empty_table(reader.schema), 1)


def _tables(file: pa.NativeFile) -> Iterator[pa.Table]:
    reader = pa.ipc.open_file(file)
    for batch in map(reader.get_batch, range(reader.num_record_batches)):
        yield pa.Table.from_batches([batch])


ARROW = Format(
    name="arrow",
    extensions=(".arrow", ".arrows", ".ipc", ".feather"),
    read=partial(read_typed, parse=_read),
    write=BinaryOutput(
        open=lambda file, first: pa.ipc.new_file(file, first.schema),
        tables=_tables,
        # An IPC file has one dictionary for all its batches.
        keeps_dictionaries=False,
    ),
)
