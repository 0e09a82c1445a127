"""Reads keys of text as the type that a state file holds."""

import itertools
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spfilter_io._arrays import is_present, is_true, null_where, text, to_numpy
from spfilter_io._cells.conventions import Findings
from spfilter_io._cells.text import cast_cells, first_cast
from spfilter_io._schemas import is_text


def read_keys(cells: pa.Array, stored: pa.DataType, found: Findings) -> pa.Array:
    """Each key must read back the same: 007 must not become the key 7."""
    if is_text(stored) or pa.types.is_null(stored):
        return cells
    cells = null_where(cells, is_true(pc.equal(cells, text(""))))
    coded = cells.dictionary_encode()
    keys, fitting = max(_readings(coded.dictionary, stored), key=lambda reading: reading[1])
    # The rows before the first key that fails still count.
    rows = np.logical_or.accumulate(
        is_present(cells) & (to_numpy(coded.indices, np.int32) >= fitting)
    )
    problem = f"would not read back the same as one of the state's keys, which are {stored}"
    remedy = "correct it, or start a new state file with text keys"
    found.fault(cells, rows, problem, remedy, skippable=False)
    return keys.take(null_where(coded.indices, rows))


def _readings(distinct: pa.Array, stored: pa.DataType) -> Iterator[tuple[pa.Array, int]]:
    """The keys in each type that may serve, and how many read back before one fails."""
    ways = [(distinct, stored)]
    if pa.types.is_integer(stored) or pa.types.is_floating(stored):
        # One key written as 7.0 makes floats of all, and those round the large ones.
        spellings = distinct, pc.replace_substring_regex(distinct, r"^(-?\d+)\.0$", r"\1")
        ways = list(itertools.product(spellings, (pa.int64(), pa.uint64(), pa.float64())))
    # A cast that fails is slow, and serves only to find the key to blame.
    for written, kind in sorted(ways, key=lambda way: first_cast(*way) is None):
        fits = is_present(keys := cast_cells(written, kind))
        if not pa.types.is_timestamp(stored):
            fits = fits & np.fromiter(map(_reads_back, written.to_pylist(), keys.to_pylist()), bool)
        yield keys, len(keys) if fits.all() else int(fits.argmin())
        if fits.all():
            return


def _reads_back(written: str, key: object) -> bool:
    if isinstance(key, float) and key.is_integer() and written == str(int(key)):
        return True
    return written.lower() == str(key).lower()
