"""Reads Parquet and Arrow IPC as parts of bounded size."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from spfilter import DataError
from spfilter.extend import plain_table
from spfilter_io._arrays import empty_table
from spfilter_io._parts import Part
from spfilter_io._reading.nesting import with_nested
from spfilter_io._reading.request import Request
from spfilter_io._reading.unpacking import open_for_arrow
from spfilter_io._wording import count

PART_ROWS = 1 << 17
_TEXT_TYPES = (pa.string(), pa.large_string())
# Each part gets its own copy of the row group's dictionary.
_MOST_DICTIONARY_BYTES = 4 << 20
# An array of `pa.string()` holds under 2 GB.
_MOST_TEXT_BYTES = 1 << 30
_MISCOUNTED = "its footer miscounts the rows of a row group"


def read_columnar(request: Request) -> Iterator[Part]:
    source = request.source
    try:
        for part in _read_parquet(request) if source.format == "parquet" else _read_ipc(request):
            table = plain_table(part.table, dictionaries=True)
            yield replace(part, table=with_nested(table, request.wanted.all))
    except (pa.ArrowException, OSError) as error:
        # A damaged size in the file also ends in a failed allocation.
        other = (
            "there is enough memory" if isinstance(error, MemoryError) else "its extension is right"
        )
        raise DataError(
            f"{source.name} cannot be read as {source.format} ({str(error).strip()}); "
            f"check that it is whole, and that {other}"
        ) from None


def _read_parquet(request: Request) -> Iterator[Part]:
    source = request.source
    data = open_for_arrow(request)
    file = pq.ParquetFile(data)
    schema = file.schema_arrow
    # With these settings, memory does not grow with the size of a row group or of the file.
    file = pq.ParquetFile(
        data,
        metadata=file.metadata,
        read_dictionary=list(_repetitive_text(file)),
        buffer_size=1 << 20,
        pre_buffer=False,
    )
    counts = [_rows_in_group(file, group) for group in range(file.num_row_groups)]
    rows, done = sum(counts), 0
    if rows != (total := file.metadata.num_rows):
        request.note(f"its row groups hold {count(rows, 'row')}, though its footer says {total:,}")
    if not rows:
        yield Part(source, empty_table(schema), 1)
    for group, end in enumerate(itertools.accumulate(counts)):
        for batch in file.iter_batches(PART_ROWS, row_groups=[group]):
            progress = source.size * len(batch) // rows
            yield Part(source, _decoded(batch, schema), done + 1, progress=progress)
            done += len(batch)
        if done != end:
            raise pa.ArrowInvalid(_MISCOUNTED)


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
        column if column.type == field.type else _as_text(column, field.type)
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


def _read_ipc(request: Request) -> Iterator[Part]:
    source = request.source
    file = open_for_arrow(request)
    is_file_format = file.read_at(6, 0) == b"ARROW1"
    batches = reader = (
        pa.ipc.open_file(file)
        if is_file_format
        else pa.ipc.open_stream(file.get_stream(0, file.size()))
    )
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
