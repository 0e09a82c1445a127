"""A block is an Arrow table of rows on their way through a shard. Its layout is stored.

It has the columns that the filter reads, checked and in one type each, and then the rows as they
came, with a dot before each name. Its metadata says whether they were dicts, batches or tables.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat
from operator import setitem
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from spfilter_beam._cells import PLAIN, from_cells

TIME, KEY_HASH, SEQUENCE = "time", "key_hash", "sequence"
DICTS, BATCH, TABLE = b"dicts", b"batch", b"table"
# The most rows in one record or one output batch.
MAX_ROWS = 65_536

_FORM, _CODE = b"form", b"spfilter.code"


def key_name(index: int) -> str:
    return f"key{index}"


def value_name(index: int) -> str:
    return f"value{index}"


def coded_field(name: str, code: str, cells: pa.Array) -> pa.Field:
    """The field for one entry of dicts."""
    return pa.field(name, cells.type, metadata={_CODE: code})


def new_block(inputs: dict[str, Any], rows: pa.Table, form: bytes) -> pa.Table:
    fields = [pa.field(name, column.type) for name, column in inputs.items()]
    fields += [field.with_name(f".{field.name}") for field in rows.schema]
    schema = pa.schema(fields, {_FORM: form})
    return pa.Table.from_arrays([*inputs.values(), *rows.columns], schema=schema)


def merge(blocks: Iterable[pa.Table]) -> list[pa.Table]:
    """One block for each layout."""
    alike: dict[bytes, list[pa.Table]] = {}
    for block in blocks:
        if len(block):
            alike.setdefault(block.schema.serialize().to_pybytes(), []).append(block)
    return [pa.concat_tables(group).combine_chunks() for group in alike.values()]


def times_of(block: pa.Table) -> NDArray[np.int64]:
    """In nanoseconds since 1970."""
    times: NDArray[np.int64] = block[TIME].to_numpy().view(np.int64)
    return times


def earliest(blocks: Iterable[pa.Table]) -> int:
    return min(int(times_of(block).min()) for block in blocks)


def split(blocks: Iterable[pa.Table], time: int) -> tuple[list[pa.Table], list[pa.Table]]:
    """The rows before `time`, and the others."""
    before, others = [], []
    for block in blocks:
        early = times_of(block) < min(max(time, -(2**63)), 2**63 - 1)
        if early.all():
            before.append(block)
        elif not early.any():
            others.append(block)
        else:
            before.append(block.filter(early))
            others.append(block.filter(~early))
    return before, others


def by_shard(
    table: pa.Table, key_hashes: NDArray[np.uint64], shards: int
) -> Iterator[tuple[int, pa.Table]]:
    # NumPy sorts small integers in linear time.
    owners = (key_hashes % np.uint64(shards)).astype(np.min_scalar_type(shards))
    grouped, start = table.take(np.argsort(owners, kind="stable")), 0
    for shard, rows in enumerate(np.bincount(owners).tolist()):
        if rows:
            yield shard, grouped.slice(start, rows)
            start += rows


def pieces(block: pa.Table) -> list[pa.Table]:
    return [block.slice(start, MAX_ROWS) for start in range(0, len(block), MAX_ROWS)]


def holds_dicts(block: pa.Table) -> bool:
    return bool(block.schema.metadata[_FORM] == DICTS)


def rows_of(block: pa.Table) -> pa.Table:
    """The rows without the filter's own columns, and with the block's metadata."""
    places = [at for at, name in enumerate(block.column_names) if name.startswith(".")]
    fields = [block.field(at).with_name(block.field(at).name[1:]) for at in places]
    schema = pa.schema(fields, block.schema.metadata)
    return pa.Table.from_arrays(block.select(places).columns, schema=schema)


def to_elements(rows: pa.Table) -> Sequence[Any]:
    """What `rows_of` gave, perhaps with more columns, in the form in which it came."""
    form = rows.schema.metadata[_FORM]
    if form != DICTS:
        table = rows.replace_schema_metadata().combine_chunks()
        return [table] if form == TABLE else list(table.to_batches())
    # Column by column, since these loops then run in C.
    dicts = list(map(dict.copy, repeat(dict.fromkeys(rows.column_names), len(rows))))
    for field, column in zip(rows.schema, rows.columns, strict=True):
        code = field.metadata[_CODE].decode() if field.metadata else PLAIN
        deque(map(setitem, dicts, repeat(field.name), from_cells(code, column)), maxlen=0)
    return dicts
