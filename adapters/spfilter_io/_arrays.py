"""Moves data into and out of Arrow by its buffers.

pyarrow's own conversions import pandas, which takes longer than smoothing a small file. So does
giving a compute function a Python value where it takes a scalar.
"""

import itertools
from array import array
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Mask: TypeAlias = NDArray[np.bool_]
Integers: TypeAlias = NDArray[np.int64]


def _bits(mask: Mask) -> pa.Buffer:
    return pa.py_buffer(np.packbits(mask, bitorder="little"))


def from_numpy(values: NDArray[Any], present: Mask | None = None) -> pa.Array:
    data = _bits(values) if values.dtype == bool else pa.py_buffer(np.ascontiguousarray(values))
    validity = None if present is None else _bits(present)
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [validity, data])


def whole(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    if isinstance(column, pa.Array):
        return column
    if column.num_chunks == 1:
        return column.chunk(0)
    return pa.concat_arrays([*column.chunks, pa.nulls(0, column.type)])


def to_numpy(column: pa.Array | pa.ChunkedArray, dtype: Any) -> NDArray[Any]:
    """A view of the values as `dtype`, which must be as wide. Under a null may lie anything."""
    cells = whole(column)
    if not len(cells):
        return np.empty(0, dtype)
    return np.frombuffer(cells.buffers()[1], dtype, cells.offset + len(cells))[cells.offset :]


def is_true(column: pa.Array | pa.ChunkedArray) -> Mask:
    """Null counts as false."""
    return to_numpy(pc.and_kleene(column, pc.is_valid(column)).cast(pa.uint8()), np.bool_)


def is_present(column: pa.Array | pa.ChunkedArray) -> Mask:
    if column.null_count in (0, len(column)):
        return np.full(len(column), not column.null_count)
    return is_true(pc.is_valid(column))


def null_where(column: pa.Array, mask: Mask) -> pa.Array:
    if not mask.any():
        return column
    # In pyarrow 18, `if_else` misreads text that is a slice.
    return pc.if_else(
        from_numpy(mask), pa.NULL, pa.concat_arrays([column]) if column.offset else column
    )


def texts(cells: Sequence[str | None]) -> pa.Array:
    encoded = [(cell or "").encode(errors="backslashreplace") for cell in cells]
    offsets = array("i", itertools.accumulate(map(len, encoded), initial=0))
    validity = _bits(np.array([c is not None for c in cells], bool)) if None in cells else None
    buffers = [validity, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(cells), buffers)


def text(cell: str) -> pa.Scalar:
    return texts([cell])[0]


def empty_table(schema: pa.Schema) -> pa.Table:
    return pa.table([pa.nulls(0, field.type) for field in schema], schema=schema)
