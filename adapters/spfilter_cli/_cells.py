"""Turns cells of text into readings, times and keys.

An error quotes the first cell of its column. The caller narrows a failing part down to one row.
"""

from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc

from spfilter import DataError
from spfilter._recipe import Recipe
from spfilter_cli._schemas import is_text

_MISSING = ["", "NA"]
_TIME_TYPES = (pa.int64(), pa.float64(), pa.timestamp("ns"), pa.timestamp("ns", "UTC"))


def convert(table: pa.Table, recipe: Recipe, key_types: Mapping[str, pa.DataType]) -> pa.Table:
    """The table with the filter's columns parsed, where they are text."""
    for name in recipe.inputs:
        cells = table[name]
        if pa.types.is_dictionary(cells.type) and name not in recipe.by:
            cells = cells.cast(cells.type.value_type)
        if is_text(cells.type):
            if name == recipe.time:
                cells = _times(name, cells)
            elif name in recipe.values:
                cells = _readings(name, cells)
            elif name in key_types:
                cells = _keys(name, cells, key_types[name])
        table = table.set_column(table.schema.get_field_index(name), name, cells)
    return table


def _present(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    cells = pc.utf8_trim_whitespace(cells.cast(pa.string()))
    return pc.if_else(pc.is_in(cells, pa.array(_MISSING)), None, cells)


def _cast(cells: pa.ChunkedArray, *kinds: pa.DataType) -> pa.ChunkedArray | None:
    for kind in kinds:
        try:
            # A failing cast reads to the end, so try a few cells first.
            cells.slice(0, 16).cast(kind)
            return cells.cast(kind)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            continue
    return None


def _readings(name: str, cells: pa.ChunkedArray) -> pa.ChunkedArray:
    readings = _cast(cells, pa.float64())
    if readings is None:
        readings = _cast(_present(cells), pa.float64())
    if readings is None:
        raise DataError(
            f"{cells[0].as_py()!r:.80} in the value column {name!r} is not a number; "
            "correct it, or leave it empty"
        )
    return readings


def _times(name: str, cells: pa.ChunkedArray) -> pa.ChunkedArray:
    cells = _present(cells)
    if cells.null_count == len(cells):
        return pa.chunked_array([pa.nulls(len(cells))])
    # Years that nanoseconds cannot hold still parse, for the core to refuse by name.
    times = _cast(cells, *_TIME_TYPES, pa.timestamp("us"), pa.timestamp("us", "UTC"))
    if times is None:
        raise DataError(
            f"{cells[0].as_py()!r:.80} in the time column {name!r} is not a time; "
            "write it like 2024-01-31T12:00:00Z, or as a number"
        )
    return times


def _keys(name: str, cells: pa.ChunkedArray, stored: pa.DataType) -> pa.ChunkedArray:
    """Keys as the stored type, if each reads back the same: 007 must not become the key 7."""
    if is_text(stored) or pa.types.is_null(stored):
        return cells
    cells = pc.if_else(pc.equal(cells, ""), None, cells)
    numeric = pa.types.is_integer(stored) or pa.types.is_floating(stored)
    keys = _cast(cells, *((pa.int64(), pa.uint64(), pa.float64()) if numeric else (stored,)))
    if keys is not None and not pa.types.is_timestamp(stored):
        pairs = pa.table([cells, keys], ["text", "key"]).group_by(["text", "key"]).aggregate([])
        if not all(_reads_back(**pair) for pair in pairs.to_pylist()):
            keys = None
    if keys is None:
        raise DataError(
            f"the state's keys in {name!r} are {stored}, and {cells[0].as_py()!r:.80} would not "
            "read back the same as one; correct it, or start a new state file with text keys"
        )
    return keys


def _reads_back(text: str | None, key: object) -> bool:
    if isinstance(key, float) and key.is_integer() and text == str(int(key)):
        return True
    return text is None or text.lower() == str(key).lower()
