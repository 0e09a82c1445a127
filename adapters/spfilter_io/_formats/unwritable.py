"""Names the column that an output format cannot hold, which pyarrow and Polars do not.

What would make Polars panic is refused first, since a panic prints before it can be caught.
"""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, TypeVar

import pyarrow as pa
import pyarrow.compute as pc

from spfilter import DataError
from spfilter_io._arrays import texts, whole
from spfilter_io._schemas import is_period, value_type

if TYPE_CHECKING:
    import polars as pl

Encoded = TypeVar("Encoded")
_TICKS_A_DAY = {"s": 86_400, "ms": 86_400 * 10**3, "us": 86_400 * 10**6, "ns": 86_400 * 10**9}
# In days since 1970: the years that Polars can write, and those that Python can hold.
POLARS_DAYS = range(-96_000_000, 95_000_000)
_PYTHON_DAYS = range(-719_162, 2_932_897)
_LISTS = (pa.ListArray, pa.LargeListArray, pa.FixedSizeListArray)


def encode(encoder: Callable[[pa.Table], Encoded], table: pa.Table, format_name: str) -> Encoded:
    """What `encoder` gives. If it refuses, it is tried on each column alone."""
    try:
        return encoder(table)
    except _refusals():
        for index, field in enumerate(table.schema):
            try:
                encoder(table.select([index]))
            except _refusals():
                raise _unwritable(field.name, str(field.type), format_name) from None
        raise


def refuse_periods(schema: pa.Schema, format_name: str) -> None:
    """As text, a pandas period would come out as a bare count since 1970."""
    for field in schema:
        if is_period(field):
            raise _unwritable(field.name, "pandas periods", format_name)


def _unwritable(column: str, contents: str, format_name: str) -> DataError:
    return DataError(
        f"the column {column!r} holds {contents}, which cannot be written as {format_name}; "
        'write Arrow, as with `output="out.arrow"`, or convert or drop that column'
    )


def _refusals() -> tuple[type[BaseException], ...]:
    # Polars is slow to import, and an `except` clause calls this only after a failure.
    from polars.exceptions import PanicException, PolarsError

    return pa.ArrowNotImplementedError, PolarsError, PanicException


def check_writable(column: pa.ChunkedArray, *, as_json: bool) -> None:
    """Raises ArrowNotImplementedError, or one of Polars' own errors."""
    import polars as pl

    is_nested = pa.types.is_nested(column.type)
    # CSV takes nested values through Python.
    days = _PYTHON_DAYS if is_nested and not as_json else POLARS_DAYS
    for leaf in (leaf for chunk in column.chunks for leaf in _leaves(chunk)):
        kind = leaf.type
        if pa.types.is_decimal256(kind) or not is_within(leaf, days):
            raise pa.ArrowNotImplementedError(f"Polars cannot write this {kind}")
        if is_nested:
            # A type that Polars lacks is a plain error on its own, and a panic inside another.
            dtype = pl.DataFrame(pa.table({"leaf": leaf.slice(0, 1)})).dtypes[0]
            is_bytes = dtype == pl.Binary or _is_extension_of_bytes(kind)
            is_widened = pa.types.is_float16(kind) and dtype == pl.Float32
            if is_widened or (is_bytes and as_json):
                raise pa.ArrowNotImplementedError(f"Polars cannot write a nested {kind}")


def decimals_as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Polars has no decimal256, and writes its other decimals as text too."""
    kind = value_type(column.type)
    if not pa.types.is_decimal256(kind):
        return column
    numbers = whole(column.cast(kind)).to_pylist()
    cells = [None if number is None else f"{number:f}" for number in numbers]
    return pa.chunked_array([texts(cells)])


def to_series(data: pa.Array | pa.ChunkedArray) -> "pl.Series":
    import polars as pl

    # In Polars 1.34, `pl.Series` misreads lists of text.
    return pl.DataFrame(pa.table({"data": data})).to_series()


def _leaves(array: pa.Array) -> Iterator[pa.Array]:
    if isinstance(array, pa.StructArray):
        children = array.flatten()
    elif isinstance(array, pa.MapArray):
        children = [array.keys, array.items]
    elif isinstance(array, _LISTS):
        children = [array.flatten()]
    elif isinstance(array, pa.DictionaryArray):
        children = [array.dictionary]
    else:
        yield array
        return
    for child in children:
        yield from _leaves(child)


def _is_extension_of_bytes(kind: pa.DataType) -> bool:
    stored = getattr(kind, "storage_type", pa.null())
    return stored in (pa.binary(), pa.large_binary()) or pa.types.is_fixed_size_binary(stored)


def is_within(leaf: pa.Array, days: range) -> bool:
    """Whether every date or time in it lies in these days."""
    if pa.types.is_date32(leaf.type):
        ticks, ticks_a_day = leaf.view(pa.int32()), 1
    elif pa.types.is_timestamp(leaf.type) or pa.types.is_date64(leaf.type):
        ticks, ticks_a_day = leaf.view(pa.int64()), _TICKS_A_DAY[getattr(leaf.type, "unit", "ms")]
    else:
        return True
    return all((end or 0) // ticks_a_day in days for end in pc.min_max(ticks).as_py().values())
