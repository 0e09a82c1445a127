"""Reads a sheet of a workbook. It is written out as CSV, so titles and footers are found alike."""

import dataclasses
import logging
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, TYPE_CHECKING

from spfilter import ColumnError, DataError, OptionError
from spfilter._errors import suggest
from spfilter_cli._parts import Part
from spfilter_cli._reading import limits
from spfilter_cli._reading.delimited import read_delimited
from spfilter_cli._reading.names import find, fold, position
from spfilter_cli._reading.request import Request

if TYPE_CHECKING:
    import fastexcel
    import polars as pl

_BLOCK_ROWS = 1 << 15
_AS_TEXT_AND_NUMBERS: tuple["fastexcel.DType", ...] = ("string", "float")
_CELL_ADDRESS = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{1,7})(\d{1,12})["']""")


def read_workbook(request: Request) -> Iterator[Part]:
    # Only workbooks need these, and they are slow to import.
    import fastexcel

    logging.getLogger("fastexcel").setLevel(logging.ERROR)
    name = request.source.name
    try:
        _check_size(name)
        sheet, cells = _choose_sheet(request, fastexcel.read_excel(name))
    except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise DataError(
            f"{name} cannot be read as a workbook ({cause}); "
            "check that it is whole and has no password, or save the sheet as CSV"
        ) from None
    request.note(f"sheet {sheet!r}")
    blocks = (
        rows.write_csv(include_header=False).encode() for rows in cells.iter_slices(_BLOCK_ROWS)
    )
    for part in read_delimited(request, blocks, ","):
        yield dataclasses.replace(part, delimiter=None)


def _check_size(name: str) -> None:
    """A sheet is held whole, with room for every cell up to its farthest one."""
    if not zipfile.is_zipfile(name):
        return
    with zipfile.ZipFile(name) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise DataError(
                f"{name} unpacks to more than the limit of {limits.WORKBOOK_BYTES >> 30} GiB; "
                "save the sheet as CSV"
            )
        for member in archive.namelist():
            if "worksheets/" in member:
                with archive.open(member) as sheet:
                    _check_extent(name, sheet)


def _check_extent(name: str, sheet: IO[bytes]) -> None:
    rows, columns, overlap = 0, 0, b""
    while block := sheet.read(1 << 20):
        addresses = _CELL_ADDRESS.findall(overlap + block)
        overlap = block[-40:]
        rows = max([rows, *(int(row) for _, row in addresses[-1:] + addresses[:1])])
        columns = max([columns, *map(_column_number, {letters for letters, _ in addresses})])
        if rows * columns > limits.SHEET_CELLS:
            raise DataError(
                f"{name} has a sheet that spans more than the limit of {limits.SHEET_CELLS:,} "
                "cells; delete its far rows and columns, or save it as CSV"
            )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters.upper()[::-1]))


def _choose_sheet(request: Request, book: "fastexcel.ExcelReader") -> tuple[str, "pl.DataFrame"]:
    """The sheet that was asked for, or else the only one that has the wanted columns."""
    name, asked, sheets = request.source.name, request.options.sheet, book.sheet_names
    if asked is not None:
        if (index := find(asked, sheets)) is None:
            nearest = suggest(asked, sheets, what="sheets")
            raise OptionError(f"{name} has no sheet {asked!r}; {nearest}")
        return sheets[index], _cells(book, sheets[index])
    if len(sheets) == 1:
        return sheets[0], _cells(book, sheets[0])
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
            raise DataError(f"{name} has several sheets that fit ({listed}); choose with --sheet")
        raise ColumnError(f"no sheet of {name} has these columns; give --sheet, one of {listed}")
    return candidates[0], _cells(book, candidates[0])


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
