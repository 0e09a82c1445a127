"""Arrow IPC."""

from collections.abc import Iterator

import pyarrow as pa

from spfilter_io._formats.format import BinaryOutput, Format
from spfilter_io._reading.columnar import read_columnar


def _tables(file: pa.NativeFile) -> Iterator[pa.Table]:
    reader = pa.ipc.open_file(file)
    for batch in map(reader.get_batch, range(reader.num_record_batches)):
        yield pa.Table.from_batches([batch])


ARROW = Format(
    name="arrow",
    extensions=(".arrow", ".arrows", ".ipc", ".feather"),
    read=read_columnar,
    write=BinaryOutput(
        open=lambda file, first: pa.ipc.new_file(file, first.schema),
        tables=_tables,
        # An IPC file has one dictionary for all its batches.
        keeps_dictionaries=False,
    ),
)
