"""Tables as CSV. The kernel writes numbers, text and most times. Polars makes text of the rest."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pyarrow as pa

from spfilter.extend import write_csv
from spfilter_io._arrays import texts
from spfilter_io._formats.format import Escapes, Text
from spfilter_io._formats.text import as_text_table, refuse_doubled_names
from spfilter_io._formats.unwritable import POLARS_DAYS, encode, is_within, to_series
from spfilter_io._parts import Part
from spfilter_io._schemas import is_text

if TYPE_CHECKING:
    import polars as pl

# A number that stayed text, like -3.5, is no formula.
_FORMULA = r"^(?:[\t\r]|\s*[-=+@])"
_HARMLESS = r"^\s*[-+]?[\d.,]*(?:[eE][-+]?\d+)?\s*$"


def csv_lines(part: Part, added: Sequence[str], escapes: Escapes, header: bool) -> Text:
    names, columns = part.table.column_names, part.table.columns
    refuse_doubled_names(names)
    if others := [at for at, cells in enumerate(columns) if not _is_ready(cells, escapes)]:
        made = encode(lambda table: _as_text(table, escapes), part.table.select(others), "csv")
        for at, column in zip(others, made, strict=True):
            columns[at] = column
    batches = pa.table(columns, names).combine_chunks().to_batches()
    pieces = [write_csv(list(zip(names, batch.columns, strict=True))).data for batch in batches]
    if header:
        shown = _without_formulas(to_series(texts(names))) if escapes.formulas else names
        pieces.insert(0, write_csv([(name, texts([name])) for name in shown]).data)
    return pieces[0] if len(pieces) == 1 else b"".join(pieces)


def _is_ready(cells: pa.ChunkedArray, escapes: Escapes) -> bool:
    kind = cells.type
    if pa.types.is_timestamp(kind):
        return kind.tz in (None, "UTC") and all(is_within(c, POLARS_DAYS) for c in cells.chunks)
    # Arrow cannot join all dictionaries.
    if pa.types.is_dictionary(kind) and kind.index_type == pa.int32() and cells.num_chunks == 1:
        return is_text(kind.value_type) and not escapes.formulas
    if is_text(kind):
        return not escapes.formulas
    return pa.types.is_integer(kind) or kind in (pa.float64(), pa.float32(), pa.null())


def _as_text(table: pa.Table, escapes: Escapes) -> list[pa.Array]:
    import polars as pl

    columns = []
    for cells in as_text_table(table):
        if cells.dtype == pl.Time:
            cells = cells.dt.to_string("%H:%M:%S%.9f")
        elif cells.dtype == pl.Datetime:
            cells = cells.dt.to_string("iso:strict")
        elif escapes.formulas and isinstance(cells.dtype, pl.String | pl.Categorical | pl.Enum):
            cells = _without_formulas(cells)
        columns.append(cells.cast(pl.String).to_arrow())
    return columns


def _without_formulas(column: "pl.Series") -> "pl.Series":
    cells = column.cast(str)
    runs = cells.str.contains(_FORMULA) & ~cells.str.contains(_HARMLESS)
    return cells.str.replace("^", "'").zip_with(runs, cells)
