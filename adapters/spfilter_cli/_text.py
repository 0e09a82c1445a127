"""Tables as clean text: ISO times, and numbers that read back exactly."""

import json
from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pyarrow as pa

from spfilter import DataError
from spfilter_cli._parts import Part

if TYPE_CHECKING:
    import polars as pl


# A number that stayed text, like -3.5, is no formula.
_FORMULA = r"^(?:[\t\r]|\s*[-=+@])"
_HARMLESS = r"^\s*[-+]?[\d.,]*(?:[eE][-+]?\d+)?\s*$"


@dataclass(frozen=True)
class Escapes:
    """What text output must be kept from doing."""

    formulas: bool  # in a spreadsheet
    controls: bool  # on a terminal


def csv_lines(table: pa.Table, escapes: Escapes, *, header: bool) -> bytes:
    import polars as pl

    frame = as_text_table(table)
    if escapes.formulas:
        kinds = (pl.String, pl.Categorical, pl.Enum)
        frame = frame.with_columns(_as_plain_text(c) for c in frame if isinstance(c.dtype, kinds))
        frame.columns = _as_plain_text(pl.Series(frame.columns)).to_list()
    return frame.write_csv(include_header=header).encode()


def _as_plain_text(column: "pl.Series") -> "pl.Series":
    cells = column.cast(str)
    runs = cells.str.contains(_FORMULA) & ~cells.str.contains(_HARMLESS)
    return cells.str.replace("^", "'").zip_with(runs, cells)


def as_text_table(table: pa.Table) -> "pl.DataFrame":
    """The table with times, durations and nested values as the text that CSV shows."""
    import polars as pl

    frame = _to_polars(table)
    columns = []
    for column in frame:
        if column.dtype.is_nested():
            cells = column.to_list()
            column = pl.Series(
                column.name,
                [cell if cell is None else json.dumps(cell, default=str) for cell in cells],
                pl.String,
            )
        columns.append(column)
    return pl.DataFrame(columns)


def _to_polars(table: pa.Table) -> "pl.DataFrame":
    """With ISO text for times and durations, and hex digits for bytes."""
    # Polars is slow to import, and only text output needs it.
    import polars as pl

    for name, number in Counter(table.column_names).items():
        if number > 1:
            raise DataError(f"{number} columns are named {name!r}; rename all but one")
    columns = []
    for name, data in zip(table.column_names, table.columns, strict=True):
        # In Polars 1.34, `pl.Series` misreads lists of text.
        column = pl.DataFrame(pa.table({"data": data})).to_series().alias(name)
        if isinstance(column.dtype, pl.Datetime):
            zone = {None: "", "UTC": "Z"}.get(column.dtype.time_zone, "%:z")
            column = column.dt.to_string(f"%Y-%m-%dT%H:%M:%S%.f{zone}")
        elif column.dtype == pl.Duration:
            column = column.dt.to_string("iso")
        elif column.dtype == pl.Binary:
            column = column.bin.encode("hex")
        columns.append(column)
    return pl.DataFrame(columns)


def json_lines(part: Part, added: list[str]) -> bytes:
    if not part.json:
        return _to_polars(part.table).write_ndjson().encode()
    # Adding to each line as it was written keeps its other fields exactly.
    additions = (
        _to_polars(part.table.select(added)).write_ndjson().encode().splitlines(keepends=True)
    )
    bodies = (line[:-1].rstrip() for line in part.json)
    return b"".join(
        body + (b"" if body == b"{" else b",") + addition[1:]
        for body, addition in zip(bodies, additions, strict=True)
    )
