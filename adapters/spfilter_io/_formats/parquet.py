"""Parquet."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from spfilter_io._arrays import empty_table
from spfilter_io._cells.text import first_cast
from spfilter_io._formats.format import BinaryOutput, Format, TableWriter, read_typed
from spfilter_io._formats.unwritable import encode
from spfilter_io._parts import Part
from spfilter_io._reading.request import Request
from spfilter_io._wording import count

PART_ROWS = 1 << 17
_TEXT_TYPES = (pa.string(), pa.large_string())
# Each part gets its own copy of the row group's dictionary.
_MOST_DICTIONARY_BYTES = 4 << 20
# An array of `pa.string()` holds under 2 GB.
_MOST_TEXT_BYTES = 1 << 30
_MISCOUNTED = "its footer miscounts the rows of a row group"
_SAMPLE_ROWS = _STEP_ROWS = 1 << 15
_NARROW_BYTES = 32


def _read(request: Request, data: pa.NativeFile) -> Iterator[Part]:
    source = request.source
    file = pq.ParquetFile(data)
    int96 = [c.path for c in file.schema if c.physical_type == "INT96" and c.name == c.path]
    unit = _int96_unit(data, file, int96)
    file = pq.ParquetFile(data, metadata=file.metadata, coerce_int96_timestamp_unit=unit)
    schema = file.schema_arrow
    # They are instants, as Spark has them, unless the user says where they are local times.
    in_utc = () if request.options.timezone else tuple(int96)
    for name in in_utc:
        at = schema.get_field_index(name)
        schema = schema.set(at, schema.field(at).with_type(pa.timestamp(unit, "UTC")))
    # With these settings, memory does not grow with the size of a row group or of the file.
    file = pq.ParquetFile(
        data,
        metadata=file.metadata,
        read_dictionary=list(_repetitive_text(file)),
        buffer_size=1 << 20,
        pre_buffer=False,
        coerce_int96_timestamp_unit=unit,
        page_checksum_verification=True,
    )
    counts = [_rows_in_group(file, group) for group in range(file.num_row_groups)]
    rows, done = sum(counts), 0
    if rows != (total := file.metadata.num_rows):
        request.note(f"its row groups hold {count(rows, 'row')}, though its footer says {total:,}")
    if not rows:
        yield Part(source, empty_table(schema), 1, in_utc=in_utc)
    for group, end in enumerate(itertools.accumulate(counts)):
        for batch in file.iter_batches(PART_ROWS, row_groups=[group]):
            progress = source.size * len(batch) // rows
            yield Part(source, _decoded(batch, schema), done + 1, progress=progress, in_utc=in_utc)
            done += len(batch)
        if done != end:
            raise pa.ArrowInvalid(_MISCOUNTED)


def _int96_unit(data: pa.NativeFile, file: pq.ParquetFile, names: list[str]) -> str:
    """Microseconds hold the year 9999, which nanoseconds would wrap. Spark writes nothing finer."""
    if not names or b"org.apache.spark.version" in (file.metadata.metadata or {}):
        return "us"
    coarse = pq.ParquetFile(data, metadata=file.metadata, coerce_int96_timestamp_unit="us")
    has_nanoseconds = False
    for fine, rough in zip(*(f.iter_batches(columns=names) for f in (file, coarse)), strict=True):
        for column, rounded in zip(fine.columns, rough.columns, strict=True):
            if (widened := first_cast(rounded, column.type)) is None:
                return "us"
            has_nanoseconds |= widened != column
    return "ns" if has_nanoseconds else "us"


def _repetitive_text(file: pq.ParquetFile) -> Iterator[int]:
    """The text columns that are stored as small dictionaries, which `take` decodes the fastest."""
    others = {field.name for field in file.schema_arrow if field.type not in _TEXT_TYPES}
    groups = [file.metadata.row_group(group) for group in range(file.num_row_groups)]
    rows = sum(group.num_rows for group in groups)
    for at, leaf in enumerate(file.schema):
        if leaf.name == leaf.path and leaf.name not in others:
            sizes = [group.column(at).total_uncompressed_size for group in groups]
            # Without a dictionary, each text's length alone takes four bytes.
            if sum(sizes) < 4 * rows and max(sizes) <= _MOST_DICTIONARY_BYTES:
                yield at


def _decoded(batch: pa.RecordBatch, schema: pa.Schema) -> pa.Table:
    columns = [
        _as_text(column, field.type)
        if column.type != field.type and field.type in _TEXT_TYPES
        else column
        for column, field in zip(batch.columns, schema, strict=True)
    ]
    return pa.Table.from_arrays(columns, schema=schema)


def _as_text(column: pa.DictionaryArray, kind: pa.DataType) -> pa.ChunkedArray:
    texts = column.dictionary.cast(kind)
    rows = _MOST_TEXT_BYTES // (pc.max(pc.binary_length(texts)).as_py() or 1)
    starts = range(0, len(column), rows)
    return pa.chunked_array([texts.take(column.indices[at : at + rows]) for at in starts], kind)


def _rows_in_group(file: pq.ParquetFile, group: int) -> int:
    """Arrow stops at this count, so one that is too low would lose rows without a word."""
    metadata = file.metadata.row_group(group)
    flat = (
        at for at in range(metadata.num_columns) if not file.schema.column(at).max_repetition_level
    )
    if any(metadata.column(at).num_values != metadata.num_rows for at in flat):
        raise pa.ArrowInvalid(_MISCOUNTED)
    return int(metadata.num_rows)


def _open(file: BinaryIO, first: pa.Table) -> TableWriter:
    schema = first.schema
    encode(_try, empty_table(schema), "parquet")
    repetitive = [name for at, name in enumerate(schema.names) if _repeats(first[at])]
    # Long steps are faster, but a page can end only between two of them.
    step = _STEP_ROWS if first.nbytes < _NARROW_BYTES * first.num_columns * len(first) else None
    writer: TableWriter = pq.ParquetWriter(
        file, schema, use_dictionary=repetitive, write_batch_size=step
    )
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
    batches = pq.ParquetFile(file, page_checksum_verification=True).iter_batches()
    return (pa.Table.from_batches([batch]) for batch in batches)


PARQUET = Format(
    name="parquet",
    extensions=(".parquet", ".pq", ".parq"),
    read=partial(read_typed, parse=_read),
    write=BinaryOutput(open=_open, tables=_tables, keeps_dictionaries=True),
)
