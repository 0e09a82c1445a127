"""Steps that every kind of text column takes."""

from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from spfilter_io._arrays import Mask, is_true, null_where, texts, whole
from spfilter_io._notation.words import MISSING
from spfilter_io._schemas import is_text, value_type

# The whole years that nanoseconds can count.
YEARS = range(1678, 2262)
# From here on, a float no longer holds every integer.
LARGE = 2**53
# How a large float is printed. Its digits stand for that float, and claim no more.
PRINTED_FLOAT = r"[-+]?\d(?:\.\d{1,16})?[eE]\+?\d+"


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
