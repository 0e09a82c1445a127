"""Reads Parquet and Arrow IPC as parts of bounded size."""

from collections.abc import Iterator
from dataclasses import replace

import pyarrow as pa
import pyarrow.parquet as pq

from spfilter import DataError
from spfilter._layouts import recast, without_views
from spfilter_cli._arrays import empty_table
from spfilter_cli._parts import Part
from spfilter_cli._sources import Source

PART_ROWS = 1 << 17


def read_columnar(source: Source) -> Iterator[Part]:
    try:
        for part in _read_parquet(source) if source.format == "parquet" else _read_ipc(source):
            yield replace(part, table=recast(part.table, without_views))
    except (pa.ArrowException, OSError) as error:
        raise DataError(
            f"{source.name} cannot be read as {source.format} ({str(error).strip()}); "
            "check that it is whole, and that its extension is right"
        ) from None


def _read_parquet(source: Source) -> Iterator[Part]:
    # With these settings, memory does not grow with the size of a row group or of the file.
    with pq.ParquetFile(source.path, buffer_size=1 << 20, pre_buffer=False) as file:
        rows, done = file.metadata.num_rows, 0
        if not rows:
            yield Part(source, empty_table(file.schema_arrow), 1)
        for group in range(file.num_row_groups):
            for batch in file.iter_batches(PART_ROWS, row_groups=[group]):
                progress = source.size * len(batch) // rows
                yield Part(source, pa.Table.from_batches([batch]), done + 1, progress=progress)
                done += len(batch)


def _read_ipc(source: Source) -> Iterator[Part]:
    with pa.OSFile(source.name) as file:
        is_file_format = file.read(6) == b"ARROW1"
        file.seek(0)
        batches = reader = pa.ipc.open_file(file) if is_file_format else pa.ipc.open_stream(file)
        if is_file_format:
            batches = map(reader.get_batch, range(reader.num_record_batches))
        done = 0
        for batch in batches:
            yield Part(
                source,
                pa.Table.from_batches([batch]),
                done + 1,
                progress=batch.get_total_buffer_size(),
            )
            done += len(batch)
        if not done:
            yield Part(source, empty_table(reader.schema), 1)
