"""Turns array-likes into columns that the kernel reads, without copying where it can."""

import datetime as dt
import numbers
from collections.abc import Iterable, Mapping, Sequence, Set
from decimal import Decimal
from typing import Any, TypeAlias
from uuid import UUID

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from spfilter._errors import DataError, InputTypeError, SpfilterError
from spfilter._layouts import plain_table
from spfilter._lengths import NANOSECONDS, timedelta_nanoseconds

# A name for errors, and a contiguous float64 NumPy array or an Arrow array or stream.
NamedColumn: TypeAlias = tuple[str, Any]
# A column that comes with the readings: the index of their value column, and what it is to them.
Side: TypeAlias = tuple[int, str, NamedColumn]
# Value columns, key columns, the time column, the number that errors give the first row, and sides.
Batch: TypeAlias = tuple[
    Sequence[NamedColumn], Sequence[NamedColumn], NamedColumn | None, int, Sequence[Side]
]

_FLOAT64 = np.dtype(np.float64)
# In order of precedence: a bool is an int, a datetime is a date, a timedelta64 is an integer.
_FAMILIES: dict[str, tuple[type, ...]] = {
    "text": (str, UUID),
    "booleans": (bool, np.bool_),
    "datetimes": (dt.date, np.datetime64),
    "durations": (dt.timedelta, np.timedelta64),
    "numbers": (numbers.Real, Decimal),
}


def to_column(name: str, data: Any, *, readings: bool = False) -> Any:
    """Any one-dimensional array-like in a form that the filter reads, with no copy if possible.

    Arrow data needs no conversion. Unlike pyarrow's own, this one refuses to coerce a mixture.

    Args:
        name: For errors.
        data: A list, or a NumPy, pandas, Polars or Arrow column.
        readings: Whether it is a value column. Only these may be rounded to float64.
    """
    try:
        return _convert(name, data, readings)
    except SpfilterError as error:
        error.column = name
        raise


def named_column(name: str, data: Any, *, readings: bool = False) -> NamedColumn:
    return name, to_column(name, data, readings=readings)


def _convert(name: str, data: Any, readings: bool) -> Any:
    if type(data) is np.ndarray:
        return _from_numpy(name, data, readings)
    if len(getattr(data, "shape", ())) > 1:
        raise _not_a_column(name, data)
    dtype = getattr(data, "dtype", None)
    if isinstance(dtype, np.dtype) or type(dtype).__name__ == "SparseDtype":
        return _from_numpy(name, np.asanyarray(data), readings)
    if is_arrow(data):
        return data
    if dtype is not None:
        return _to_arrow(name, data)
    if hasattr(data, "__array__") or isinstance(data, memoryview):
        return _from_numpy(name, np.asarray(data), readings)
    if isinstance(data, str | bytes | Mapping | Set) or not isinstance(data, Iterable):
        raise _not_a_column(name, data)
    return _from_objects(name, data if isinstance(data, list) else list(data), readings)


def take(column: NamedColumn, rows: NDArray[np.intp] | None) -> NamedColumn:
    """These rows of a converted column, or all of them, as a pyarrow column."""
    name, data = column
    chunks = pa.chunked_array(data if hasattr(data, "__arrow_c_stream__") else [pa.array(data)])
    # pyarrow cannot take rows from some empty slices.
    chunks = pa.chunked_array([chunk for chunk in chunks.chunks if len(chunk)], chunks.type)
    plain = plain_table(pa.table([chunks], [name])).column(0)
    return name, plain if rows is None else plain.take(rows)


def to_table(data: Any) -> pa.Table:
    if isinstance(data, pa.Table):
        return data
    if not hasattr(data, "__arrow_c_stream__"):
        raise InputTypeError(
            f"a {type(data).__name__} is no table; give one with the Arrow stream "
            "interface, such as a pyarrow Table or a pandas or Polars DataFrame"
        )
    try:
        return pa.RecordBatchReader.from_stream(data).read_all()
    except MemoryError:
        raise
    except (pa.ArrowException, OverflowError, TypeError, ValueError) as error:
        raise InputTypeError(
            f"the {type(data).__name__} cannot be read as an Arrow table ({error}); "
            "give a table whose columns each hold one plain type"
        ) from None


def is_arrow(data: object) -> bool:
    return hasattr(data, "__arrow_c_array__") or hasattr(data, "__arrow_c_stream__")


def is_scalar(data: object) -> bool:
    if isinstance(data, str | bytes):
        return True
    return getattr(data, "ndim", None) == 0 or not (isinstance(data, Iterable) or is_arrow(data))


def one_row(scalar: object) -> list[object]:
    return [scalar[()] if isinstance(scalar, np.ndarray) else scalar]


def _not_a_column(name: str, data: object) -> InputTypeError:
    shape = getattr(data, "shape", None)
    got = f"{data!r:.60}" if shape is None else f"the shape {tuple(shape)}"
    remedy = "give one column of data" + ", or an `axis`" * (name == "values" and shape is not None)
    return InputTypeError(
        f"'{name}' must be a one-dimensional array or list, but got {got}; {remedy}"
    )


def _from_numpy(name: str, array: NDArray[Any], readings: bool) -> Any:
    if array.ndim != 1:
        raise _not_a_column(name, array)
    if type(array) is not np.ndarray and isinstance(array, np.ma.MaskedArray):
        if array.dtype.kind in "OU":
            return _from_objects(name, array.tolist(), readings)
        return _to_arrow(name, _native_order(name, array.data), mask=np.ma.getmaskarray(array))
    flags = array.flags
    if array.dtype == _FLOAT64 and flags.c_contiguous and flags.aligned:
        return array
    if array.dtype.kind in "OT":
        return _from_objects(name, array.astype(object, copy=False), readings)
    array = _native_order(name, array)
    if array.dtype.kind == "U" and _has_inner_nul(array):
        return _from_objects(name, array.tolist(), readings)
    if array.dtype.kind not in "iufmM":
        return _to_arrow(name, array)
    # NaN and NaT need no validity mask, so the buffer is all there is to hand over.
    buffer = pa.py_buffer(array.view(np.uint8))
    return pa.Array.from_buffers(pa.from_numpy_dtype(array.dtype), len(array), [None, buffer])


def _has_inner_nul(texts: NDArray[np.str_]) -> bool:
    """pyarrow would cut such a text short."""
    return bool(np.count_nonzero(texts.view(np.uint32)) < np.char.str_len(texts).sum())


def _native_order(name: str, array: NDArray[Any]) -> NDArray[Any]:
    """The array as contiguous data of a type that Arrow has."""
    dtype, kind = array.dtype.newbyteorder("="), array.dtype.kind
    if kind == "f" and dtype.itemsize > _FLOAT64.itemsize:
        dtype = _FLOAT64
    elif kind == "S":
        return np.char.decode(array, "utf-8", "backslashreplace")
    elif kind in "mM":
        unit, _ = np.datetime_data(dtype)
        if kind == "m" and unit in ("Y", "M"):
            raise DataError(f"'{name}' counts months or years, which vary in length; use days")
        unit = {"ms": "ms", "us": "us"}.get(unit, "ns" if unit[1:] == "s" else "s")
        dtype = np.dtype(f"{kind}8[{unit}]")
        # NumPy wraps around where the finer unit overflows.
        if dtype != array.dtype and unit != "ns":
            back = array.astype(dtype).astype(array.dtype)
            if back.tobytes() != array.tobytes():
                raise DataError(
                    f"'{name}' holds a time far outside the years 1678 to 2261; drop it"
                )
    return np.require(array, dtype, ["C_CONTIGUOUS", "ALIGNED"])


def _to_arrow(name: str, data: Any, **arguments: Any) -> Any:
    try:
        return pa.array(data, from_pandas=True, **arguments)
    except MemoryError:
        raise
    except (pa.ArrowException, OverflowError, TypeError, ValueError) as error:
        raise InputTypeError(
            f"'{name}' cannot be read as a column ({error}); "
            "convert it to numbers, text or datetimes of one type"
        ) from None


def _is_null(item: Any) -> bool:
    # pandas' NA and NaT are told by name, since the core does not import pandas.
    return item is None or type(item).__name__ in ("NAType", "NaTType") or bool(item != item)


def _family(name: str, kind: type) -> str:
    for family, kinds in _FAMILIES.items():
        if issubclass(kind, kinds):
            return family
    raise InputTypeError(
        f"'{name}' holds {kind.__name__} objects; give one number, text or datetime for each row"
    )


def _from_objects(name: str, items: Any, readings: bool) -> Any:
    """Python objects. Left to itself, pyarrow would quietly coerce several kinds of mixture."""
    if len(items) and isinstance(items[0], str):
        return _to_arrow(name, items, type=pa.large_string())
    kinds = set(map(type, items)) - {type(None)}
    if kinds <= {float}:
        return _to_arrow(name, items, type=pa.float64())
    if kinds == {bytes} and all(item is None or len(item) == 16 for item in items):
        # As pandas has the UUIDs of an Arrow table.
        return _to_arrow(name, items, type=pa.binary(16))
    for kind in kinds:
        if kind.__name__ not in ("NAType", "NaTType"):
            _family(name, kind)
    items = [None if _is_null(item) else item for item in items]
    kinds = set(map(type, items)) - {type(None)}
    families = {_family(name, kind) for kind in kinds}
    if readings and families <= {"numbers", "booleans"}:
        try:
            floats = np.array(items, _FLOAT64)
        except OverflowError:
            raise DataError(f"'{name}' holds a number too large for a float; rescale it") from None
        largest = np.fmax.reduce(np.abs(floats), initial=0)
        if not 2**53 <= largest < 1e37 or any(item and item % 1 for item in items):
            return floats
        # The steps of a large counter would be lost in floats.
        return pa.array([None if item is None else int(item) for item in items], pa.decimal128(38))
    if len(families) > 1:
        mixture = " and ".join(sorted(families))
        raise InputTypeError(f"'{name}' mixes {mixture}; convert them to one type")
    if families & {"datetimes", "durations"}:
        return _from_times(name, items, durations="durations" in families)
    if families == {"text"}:
        # A UUID is the same key as its text.
        items = [str(item) if isinstance(item, UUID) else item for item in items]
    if families == {"numbers"}:
        items = [item.item() if isinstance(item, np.generic) else item for item in items]
        if any(isinstance(item, int) and item >= 2**63 for item in items):
            return _to_arrow(name, items, type=pa.uint64() if kinds <= {int, np.uint64} else None)
    return _to_arrow(name, items)


def _from_times(name: str, items: list[Any], *, durations: bool) -> Any:
    zoned = {getattr(item, "tzinfo", None) is not None for item in items if item is not None}
    if len(zoned) > 1:
        raise DataError(f"'{name}' mixes naive and zoned datetimes; give them all a time zone")
    counts = [None if item is None else _nanoseconds(name, item) for item in items]
    unit = "ns"
    if any(count and abs(count) >= 2**63 for count in counts):
        if any(count and count % 1000 for count in counts):
            raise DataError(
                f"'{name}' holds a time too large for nanoseconds, beside others that need them; "
                "drop it, or round the others to microseconds",
                code="time_range",
            )
        # Such a date is a good key. As a time, the kernel refuses it by name.
        unit, counts = "us", [count and count // 1000 for count in counts]
    kind = pa.duration(unit) if durations else pa.timestamp(unit, "UTC" if True in zoned else None)
    return _to_arrow(name, counts, type=kind)


def _nanoseconds(name: str, time: Any) -> int:
    if isinstance(time, np.generic):
        array = _native_order(name, np.array([time]))
        return int(array.view(np.int64)[0]) * NANOSECONDS[np.datetime_data(array.dtype)[0]]
    if isinstance(time, dt.timedelta):
        return timedelta_nanoseconds(time)
    count: int = (time.toordinal() - dt.date(1970, 1, 1).toordinal()) * 86_400 * 10**9
    if isinstance(time, dt.datetime):
        count += ((time.hour * 60 + time.minute) * 60 + time.second) * 10**9
        count += time.microsecond * 1000 + getattr(time, "nanosecond", 0)
        count -= timedelta_nanoseconds(time.utcoffset() or dt.timedelta())
    return count
