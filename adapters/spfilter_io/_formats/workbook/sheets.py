"""Reads a sheet of a workbook. It is written out as CSV, so titles and footers are found alike."""

import dataclasses
import functools
import logging
import zipfile
import zlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pyarrow.compute as pc

from spfilter import ColumnError, DataError, OptionError
from spfilter.extend import suggest
from spfilter_io._arrays import texts, whole
from spfilter_io._cells.durations import ELAPSED_FIELD, write_elapsed
from spfilter_io._formats import limits
from spfilter_io._formats.csv.line_kinds import Roles
from spfilter_io._formats.csv.rows import read_delimited
from spfilter_io._formats.unpacking import raw_blocks
from spfilter_io._formats.workbook.survey import survey, too_large
from spfilter_io._parts import Part
from spfilter_io._reading.names import find, fold, position
from spfilter_io._reading.request import Request

if TYPE_CHECKING:
    import fastexcel
    import polars as pl

_BLOCK_BYTES = 4 << 20
_DAY_MS = 86_400_000
_MONTH_MS = 31 * _DAY_MS
_CLOCK_OR_EARLY_DATE = r"^(?:\d\d:|(?:18\d|19[0-6])\d-)"
_AS_TEXT_AND_NUMBERS: tuple["fastexcel.DType", ...] = ("string", "float")


def read_workbook(request: Request) -> Iterator[Part]:
    # Only workbooks need these, and they are slow to import.
    import fastexcel

    logging.getLogger("fastexcel").setLevel(logging.ERROR)
    name = request.source.name
    if (member := request.source.member) and member.size > limits.WORKBOOK_BYTES:
        raise too_large(name)
    try:
        data = b"".join(raw_blocks(request))
        surveyed = survey(name, data)
        book = fastexcel.read_excel(data)
        sheet = _choose_sheet(request, book)
        cells, elapsed = _with_elapsed_times(book, sheet, _cells(book, sheet))
    except BaseException as error:
        # Rust's panic, as at a string that is not there, is no Exception and cannot be imported.
        damage = (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, RuntimeError)
        if not isinstance(error, damage) and type(error).__name__ != "PanicException":
            raise
        cause = str(error).strip().partition("\n")[0]
        raise DataError(
            f"{name} cannot be read as a workbook ({cause}); "
            "check that it is whole and has no password, or save the sheet as CSV"
        ) from None
    request.note(f"sheet {sheet!r}")
    size = int(cells.estimated_size()) + cells.height * cells.width
    slices = cells.iter_slices(max(1, _BLOCK_BYTES * cells.height // max(1, size)))
    blocks = (rows.write_csv(include_header=False).encode() for rows in slices)
    merged = [(top, end) for top, end in surveyed.merged.get(sheet, ()) if end > top + 1]
    fills = functools.cache(functools.partial(_merged_cells, cells, merged))
    for part in read_delimited(dataclasses.replace(request, is_sheet=True), blocks):
        table, roles = part.table, Roles.of(request.wanted, part.table.column_names)
        # A date is merged over its clock times, as a key is over its rows.
        for at in (*roles.keys, *roles.times[:-1]) if merged else ():
            above = texts([fills(at).get(line) for line in part.lines or ()])
            table = table.set_column(at, table.field(at), pc.coalesce(whole(table[at]), above))
        for at in elapsed.intersection(roles.times):
            table = table.set_column(at, table.field(at).with_metadata(ELAPSED_FIELD), table[at])
        yield dataclasses.replace(part, table=table, delimiter=None, from_1904=surveyed.from_1904)


def _merged_cells(cells: "pl.DataFrame", merged: list[tuple[int, int]], at: int) -> dict[int, str]:
    """By line of the CSV, the text that a merged cell shows there. Only its first row holds it."""
    import polars as pl

    breaks = cells.select(pl.sum_horizontal(pl.all().str.count_matches("\n", literal=True)))
    lines = [1, *((breaks.to_series() + 1).cum_sum() + 1).to_list()]
    column = cells.to_series(at).to_list()
    return {
        line: column[top]
        for top, end in merged
        if top < len(column) and not any(column[top + 1 : end])
        for line in lines[top + 1 : end]
    }


def _choose_sheet(request: Request, book: "fastexcel.ExcelReader") -> str:
    """The sheet that was asked for, or else the only one that has the wanted columns."""
    name, asked, sheets = request.source.name, request.options.sheet, book.sheet_names
    if asked is not None:
        if (index := find(asked, sheets)) is None:
            nearest = suggest(asked, sheets, what="sheets")
            raise OptionError(f"{name} has no sheet {asked!r}; {nearest}")
        return sheets[index]
    if len(sheets) == 1:
        return sheets[0]
    names = {fold(column) for column in request.wanted.all if position(column) is None}
    filled, fitting = [], []
    for sheet in sheets:
        head = _cells(book, sheet, limits.HEAD_LINES)
        if not head.is_empty():
            filled.append(sheet)
            if any(names <= {fold(cell or "") for cell in row} for row in head.iter_rows()):
                fitting.append(sheet)
    if len(candidates := fitting or filled or sheets) != 1:
        listed = ", ".join(map(repr, candidates[:20]))
        if fitting:
            raise DataError(f"{name} has several sheets that fit ({listed}); choose with `sheet`")
        raise ColumnError(f"no sheet of {name} has these columns; give `sheet`, one of {listed}")
    return candidates[0]


def _cells(book: "fastexcel.ExcelReader", sheet: str, rows: int | None = None) -> "pl.DataFrame":
    """Every cell as text."""
    import polars as pl

    shown, numbers = (
        book.load_sheet(sheet, header_row=None, skip_rows=0, n_rows=rows, dtypes=dtype).to_polars()
        for dtype in _AS_TEXT_AND_NUMBERS
    )
    columns = []
    for text, number in zip(shown, numbers, strict=True):
        # As text, a number comes rounded. A time of day comes with the day that counts as zero.
        is_rounded = text.cast(pl.Float64, strict=False) != number
        exact = pl.when(is_rounded).then(number.cast(pl.String)).otherwise(text)
        columns.append(exact.str.replace(r"^1899-12-3[01] (\d\d:)", "$1").alias(text.name))
    return pl.select(columns)


def _with_elapsed_times(
    book: "fastexcel.ExcelReader", sheet: str, cells: "pl.DataFrame"
) -> tuple["pl.DataFrame", set[int]]:
    """The cells with 30:00:00 where it came as a date in 1900, and the columns that have such."""
    import polars as pl

    def load(**options: Any) -> pl.DataFrame:
        frame: pl.DataFrame = book.load_sheet(sheet, header_row=None, **options).to_polars()
        return frame

    @functools.cache
    def types_in_row(row: int) -> list[pl.DataType]:
        # A cell's format shows only in the type that is inferred from it, at the cost of a load.
        return load(skip_rows=row, n_rows=1).dtypes

    early = [text.str.contains(_CLOCK_OR_EARLY_DATE).fill_null(False) for text in cells]
    if not any(rows.any() for rows in early):
        return cells, set()
    columns, elapsed = cells.get_columns(), set()
    for at, serials in enumerate(load(skip_rows=0, dtypes="duration")):
        rows = (early[at] & serials.is_not_null()).arg_true()
        if rows.is_empty():
            continue
        lengths = serials.gather(rows).dt.total_milliseconds().to_list()
        # No date lies in the day that counts as zero, though an empty formula gives its start.
        is_clock = any(0 < length < _DAY_MS for length in lengths) or (
            min(lengths) <= 0 and max(lengths) < _MONTH_MS
        )
        if (is_clock and max(lengths) >= _DAY_MS) or types_in_row(rows[0])[at] == pl.Duration:
            elapsed.add(at)
        if is_clock or at in elapsed:
            columns[at] = columns[at].scatter(rows, list(map(write_elapsed, lengths)))
    return pl.DataFrame(columns), elapsed
