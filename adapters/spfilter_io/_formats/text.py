"""Tables as clean text: ISO times, and numbers that read back exactly."""

import itertools
import json
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import pyarrow as pa

from spfilter import DataError
from spfilter_io._formats.iso_times import iso_times
from spfilter_io._formats.unwritable import check_writable, decimals_as_text, encode, to_series
from spfilter_io._parts import with_fields

if TYPE_CHECKING:
    import polars as pl


def text_rows(table: pa.Table) -> list[list[str | None]]:
    """Each row's cells as text to show: ISO times, hex digits for bytes, JSON for nested values.

    Examples:
        >>> text_rows(pa.table({"id": [b"\\x01"], "level": [0.5], "tags": [None]}))
        [['01', '0.5', None]]
    """
    rows = encode(as_text_table, table, "text").rows()
    return [[None if cell is None else str(cell) for cell in row] for row in rows]


def text_cells_of(table: pa.Table, name: str) -> list[str | None]:
    """One column of `text_rows`."""
    if table[name].type == pa.string():
        return list(table[name].to_pylist())
    return [row[0] for row in text_rows(table.select([name]))]


def as_text_table(table: pa.Table) -> "pl.DataFrame":
    """The table with times, durations and nested values as the text that CSV shows."""
    import polars as pl

    frame = _to_polars(table, as_json=False)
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


def refuse_doubled_names(names: Sequence[str]) -> None:
    for name, number in Counter(names).items():
        if number > 1:
            raise DataError(f"{number} columns are named {name!r}; rename all but one")


def _to_polars(table: pa.Table, *, as_json: bool) -> "pl.DataFrame":
    """With ISO text for times and durations, and hex digits for bytes."""
    # Polars is slow to import.
    import polars as pl

    refuse_doubled_names(table.column_names)
    columns = []
    for name, data in zip(table.column_names, table.columns, strict=True):
        data = decimals_as_text(data)
        check_writable(data, as_json=as_json)
        column = iso_times(data) if pa.types.is_timestamp(data.type) else to_series(data)
        if column.dtype == pl.Duration:
            column = column.dt.to_string("iso")
        elif column.dtype == pl.Binary:
            column = column.bin.encode("hex")
        columns.append(column.alias(name))
    return pl.DataFrame(columns)


def json_lines(table: pa.Table) -> bytes:
    return _to_polars(table, as_json=True).write_ndjson().encode()


def extended_json_lines(lines: Sequence[bytes], added: pa.Table) -> bytes:
    """Adding to each line as it was written keeps its other fields exactly."""
    additions = json_lines(added).splitlines(keepends=True)
    return b"".join(itertools.starmap(with_fields, zip(lines, additions, strict=True)))
