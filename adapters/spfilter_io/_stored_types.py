"""Columns in the types that a database or a Delta table has, and back again, with nothing lost."""

import json
from collections.abc import Callable
from typing import Any
from uuid import UUID

import pyarrow as pa
import pyarrow.compute as pc

from spfilter import DataError
from spfilter.extend import plain_table
from spfilter_io._schemas import MISFITS, is_text

_WIDER = {
    pa.null(): pa.string(),
    pa.large_string(): pa.string(),
    pa.float16(): pa.float32(),
    pa.uint8(): pa.int16(),
    pa.uint16(): pa.int32(),
    pa.uint32(): pa.int64(),
    pa.uint64(): pa.decimal128(20, 0),
    pa.date64(): pa.date32(),
}


def storable(
    table: pa.Table, as_text: Callable[[pa.DataType], bool] = lambda kind: False
) -> pa.Table:
    """The drivers would cut nanoseconds, and take an unsigned number for a signed one."""
    columns = []
    for name, column in zip(table.column_names, plain_table(table).columns, strict=True):
        kind = _WIDER.get(column.type, column.type)
        if pa.types.is_timestamp(kind):
            kind = pa.timestamp("us", kind.tz and "UTC")
        elif pa.types.is_duration(kind) or pa.types.is_time(kind):
            kind = pa.time64("us") if pa.types.is_time(kind) else pa.duration("us")
        try:
            column = column if column.type == kind else column.cast(kind)
            columns.append(to_text(column) if as_text(kind) else column)
        except MISFITS as error:
            raise DataError(
                f"the output cannot hold the column {name!r} ({error}); it has times to the "
                "microsecond, so round them, or else write Parquet"
            ) from None
    return pa.table(columns, table.column_names)


def to_text(column: Any) -> Any:
    kind = column.type
    if kind == pa.uuid():
        return _each(column, str, pa.string())
    if pa.types.is_nested(kind):
        return _each(column, lambda cell: json.dumps(cell, default=str), pa.string())
    if not pa.types.is_timestamp(kind):
        return column.cast(pa.string())
    # As SQLite and Python's module for it write them.
    texts = pc.replace_substring(column.cast(pa.timestamp("us")).cast(pa.string()), ".000000", "")
    return pc.binary_join_element_wise(texts, "+00:00", "") if kind.tz else texts


def restored(column: Any, kind: pa.DataType) -> Any:
    """A stored column, in the type that it had."""
    if column.type == kind:
        return column
    if column.null_count == len(column):
        return pa.nulls(len(column), kind)
    if kind == pa.uuid():
        raw = (
            _each(column, lambda c: UUID(c).bytes, pa.binary()) if is_text(column.type) else column
        )
        return raw.cast(pa.binary(16)).cast(kind)
    if is_text(column.type) and pa.types.is_nested(kind):
        return _each(column, json.loads, kind)
    return column.cast(kind)


def _each(column: Any, change: Callable[[Any], Any], kind: pa.DataType) -> pa.Array:
    return pa.array([None if cell is None else change(cell) for cell in column.to_pylist()], kind)
