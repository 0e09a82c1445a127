"""Steps that every kind of text column takes."""

from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from spfilter_io._arrays import Mask, is_true, null_where, texts, whole
from spfilter_io._cells.words import MISSING
from spfilter_io._schemas import is_text, value_type

# The whole years that nanoseconds can count.
YEARS = range(1678, 2262)
# From here on, a float no longer holds every integer.
LARGE = 2**53
# How a large float is printed. Its digits stand for that float, and claim no more.
PRINTED_FLOAT = r"[-+]?\d(?:\.\d{1,16})?[eE]\+?\d+"
# A cast that fails names no row. Runs this short keep a few bad cells from costing a call a cell.
_RUN_CELLS = 256


def text_cells(column: pa.ChunkedArray) -> pa.Array | None:
    """The column as plain text, or None if it has another type."""
    kind = value_type(column.type)
    return whole(column.cast(kind).cast(pa.string())) if is_text(kind) else None


def first_cast(cells: pa.Array, *kinds: pa.DataType) -> pa.Array | None:
    """The cells as the first of these types that takes them all."""
    for kind in kinds:
        try:
            # A failing cast reads to the end, so try a few cells first.
            cells.slice(0, 16).cast(kind)
            return cells.cast(kind)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            continue
    return None


def matches(cells: pa.Array, pattern: str) -> Mask:
    return is_true(pc.match_substring_regex(cells, f"^(?:{pattern})$"))


def without_missing(cells: pa.Array, na: Iterable[str]) -> pa.Array:
    """The cells without spaces around them, and null for each that stands for nothing."""
    words = texts([*MISSING, *(word.strip().lower() for word in na)])
    cells = pc.utf8_trim_whitespace(cells)
    return null_where(cells, is_true(pc.is_in(pc.utf8_lower(cells), words)))


def cast_cells(cells: pa.Array | pa.ChunkedArray, kind: pa.DataType) -> pa.Array:
    """Text as Arrow casts it to this type, but with null for each cell that Arrow refuses.

    Examples:
        >>> cast_cells(pa.array(["1", "one", None]), pa.int64()).to_pylist()
        [1, None, None]
    """
    cells = whole(cells)
    if (parsed := first_cast(cells, kind)) is not None:
        return parsed
    coded = pc.dictionary_encode(cells)
    distinct, pieces = coded.dictionary, [pa.nulls(0, kind)]
    for start in range(0, len(distinct), _RUN_CELLS):
        run = distinct.slice(start, _RUN_CELLS)
        if (parsed := first_cast(run, kind)) is not None:
            pieces.append(parsed)
            continue
        singles = (first_cast(run.slice(at, 1), kind) for at in range(len(run)))
        pieces += [pa.nulls(1, kind) if single is None else single for single in singles]
    return pa.concat_arrays(pieces).take(coded.indices)
