"""Reads keys of text as the type that a state file holds."""

import itertools

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spfilter_io._arrays import is_present, is_true, null_where, text
from spfilter_io._cells.conventions import Findings
from spfilter_io._notation.casts import cast_cells
from spfilter_io._notation.text import first_cast
from spfilter_io._schemas import is_text


def read_keys(cells: pa.Array, stored: pa.DataType, found: Findings) -> pa.Array:
    """Each key must read back the same: 007 must not become the key 7."""
    if is_text(stored) or pa.types.is_null(stored):
        return cells
    cells = null_where(cells, is_true(pc.equal(cells, text(""))))
    if (keys := _as_stored(cells, stored)) is not None:
        return keys
    # The rows before the first key that fails still count.
    rows = np.arange(len(cells)) >= _first_misfit(cells, stored)
    problem = f"would not read back the same as one of the state's keys, which are {stored}"
    remedy = "correct it, or start a new state file with text keys"
    found.fault(cells, rows, problem, remedy, skippable=False)
    return _as_stored(null_where(cells, rows), stored)


def _first_misfit(cells: pa.Array, stored: pa.DataType) -> int:
    """The row that ends the longest run, from the start, that reads back in one type."""
    distinct = cells.drop_null().unique()
    spellings = [distinct, _without_point(distinct)] if _is_int_or_float(stored) else [distinct]
    fitting = 0
    for written, kind in itertools.product(spellings, _types_for(stored)):
        keys = cast_cells(written, kind)
        fits = is_present(keys)
        if not pa.types.is_timestamp(stored):
            pairs = zip(written.to_pylist(), keys.to_pylist(), strict=True)
            fits = fits & [_reads_back(cell, key) for cell, key in pairs]
        fitting = max(fitting, int(fits.argmin()))
    return int(is_true(pc.equal(cells, distinct[fitting])).argmax())


def _is_int_or_float(stored: pa.DataType) -> bool:
    return bool(pa.types.is_integer(stored) or pa.types.is_floating(stored))


def _types_for(stored: pa.DataType) -> list[pa.DataType]:
    return [pa.int64(), pa.uint64(), pa.float64()] if _is_int_or_float(stored) else [stored]


def _without_point(cells: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(cells, r"^(-?\d+)\.0$", r"\1")


def _as_stored(cells: pa.Array, stored: pa.DataType) -> pa.Array | None:
    coded = cells.dictionary_encode()
    keys = first_cast(coded.dictionary, *_types_for(stored))
    if keys is None:
        return None
    if not pa.types.is_timestamp(stored):
        pairs = zip(coded.dictionary.to_pylist(), keys.to_pylist(), strict=True)
        if not all(_reads_back(written, key) for written, key in pairs):
            # One key written as 7.0 makes floats of all, and those round the large ones.
            integers = _without_point(cells)
            return (
                _as_stored(integers, stored)
                if _is_int_or_float(stored) and integers != cells
                else None
            )
    return keys.take(coded.indices)


def _reads_back(written: str, key: object) -> bool:
    if isinstance(key, float) and key.is_integer() and written == str(int(key)):
        return True
    return written.lower() == str(key).lower()
