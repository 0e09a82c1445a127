"""Keys by value: their stable hash, their shard, and the one type that holds them."""

import datetime as dt
from collections.abc import Iterator, Sequence
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from spfilter import _native
from spfilter._errors import InputTypeError, OptionError, SpfilterError

_PYTHON_TYPES = {
    str: "text",
    UUID: "text",
    bool: "bool",
    int: "int64",
    float: "float64",
    dt.date: "date",
}


def key_hashes(table: pa.Table, by: Sequence[str]) -> NDArray[np.uint64]:
    """A hash of each row's key by value. It is the same on every platform and in every release.

    Examples:
        >>> as_integer, as_float = (key_hashes(pa.table({"k": [k]}), ["k"]) for k in (7, 7.0))
        >>> bool(as_integer == as_float)
        True
    """
    return _native.key_hashes([(name, table[name]) for name in by], len(table))


def shard_of(table: pa.Table, by: Sequence[str], shards: int) -> NDArray[np.integer[Any]]:
    """Each row's shard, from 0: the one that `KeyedLowPass.split` would put its key in."""
    check_shards("`shards`", shards)
    return shards_from_hashes(key_hashes(table, by), shards)


def shards_from_hashes(hashes: NDArray[np.uint64], shards: int) -> NDArray[np.integer[Any]]:
    # NumPy sorts small integers in linear time.
    return (hashes % np.uint64(shards)).astype(np.min_scalar_type(-int(shards)))


def check_shards(name: str, shards: object) -> None:
    if isinstance(shards, bool) or not isinstance(shards, int | np.integer) or shards < 1:
        raise OptionError(f"{name} must be a whole number from 1 up, but got {shards!r}")


def group_by_shard(table: pa.Table, shards: NDArray[Any]) -> Iterator[tuple[int, pa.Table]]:
    """Each shard that has rows, and those rows in their order."""
    grouped, start = table.take(np.argsort(shards, kind="stable")), 0
    for shard, rows in enumerate(np.bincount(shards).tolist()):
        if rows:
            yield shard, grouped.slice(start, rows)
            start += rows


def key_type_name(kind: object) -> str | None:
    """The kernel's name for a key type that holds every value of a Python or Arrow type."""
    if not isinstance(kind, pa.DataType):
        return _PYTHON_TYPES.get(kind) if isinstance(kind, type) else None
    if pa.types.is_timestamp(kind):
        return f"{'zoned' if kind.tz else 'naive'} {'ns' if kind.unit == 'ns' else 'us'}"
    if pa.types.is_integer(kind):
        return "uint64" if kind == pa.uint64() else "int64"
    if pa.types.is_floating(kind):
        return "float64"
    if kind in (pa.string(), pa.large_string(), pa.string_view(), pa.uuid()):
        return "text"
    return {pa.bool_(): "bool", pa.date32(): "date"}.get(kind)


def parse_key_type(name: str, kind: object) -> str:
    if (known := key_type_name(kind)) is None:
        raise InputTypeError(
            f"`key_types` gives {name!r} the type {kind!r:.60}; give str, int, float, bool, "
            "datetime.date, or an Arrow type of text, integers, floats, dates or timestamps"
        )
    return known


def unify_keys(
    name: str,
    parts: Sequence[Any],
    *,
    weights: Sequence[float] | None = None,
    fixed: Sequence[Any] = (),
    declared: str | None = None,
) -> tuple[pa.Array, list[SpfilterError]]:
    """Key columns end to end in one type, and an error for each key that it cannot hold.

    The type is the `declared` one, or else holds all of `fixed` and as much weight as it can. This
    takes ten times as long as reading keys does, so it is for when types are known to differ.
    """
    weighted = zip(parts, weights or [1.0] * len(parts), strict=True)
    keys, errors = _native.unify_keys(
        declared,
        [(name, column) for column in fixed],
        [((name, column), weight) for column, weight in weighted],
    )
    return pa.array(keys), errors
