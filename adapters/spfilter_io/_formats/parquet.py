"""Parquet."""

from collections.abc import Iterator
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from spfilter_io._arrays import empty_table
from spfilter_io._formats.format import BinaryOutput, Format, TableWriter
from spfilter_io._formats.unwritable import encode
from spfilter_io._reading.columnar import read_columnar

_SAMPLE_ROWS = 1 << 15


def _open(file: BinaryIO, first: pa.Table) -> TableWriter:
    schema = first.schema
    encode(_try, empty_table(schema), "parquet")
    repetitive = [name for at, name in enumerate(schema.names) if _repeats(first[at])]
    writer: TableWriter = pq.ParquetWriter(file, schema, use_dictionary=repetitive)
    return writer


def _try(table: pa.Table) -> None:
    pq.ParquetWriter(pa.MockOutputStream(), table.schema).close()


def _repeats(column: pa.ChunkedArray) -> bool:
    """Readings with few decimals do. On other floats, trying a dictionary is slow."""
    kind, sample = column.type, column[:_SAMPLE_ROWS]
    if kind in (pa.float32(), pa.float64()):
        return bool(4 * len(sample.unique()) < len(sample) - sample.null_count)
    return not (pa.types.is_floating(kind) or pa.types.is_timestamp(kind))


def _tables(file: pa.NativeFile) -> Iterator[pa.Table]:
    return (pa.Table.from_batches([batch]) for batch in pq.ParquetFile(file).iter_batches())


PARQUET = Format(
    name="parquet",
    extensions=(".parquet", ".pq", ".parq"),
    read=read_columnar,
    write=BinaryOutput(open=_open, tables=_tables, keeps_dictionaries=True),
)
