"""What is learnt of a workbook before it is loaded, and whether it would fit in memory."""

import contextlib
import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import IO
from xml.etree import ElementTree

import numpy as np

from spfilter import DataError
from spfilter_io._arrays import Integers
from spfilter_io._formats import limits

_CELL_ADDRESS = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{1,7})(\d{1,12})["']""")
_SHARED_STRING = re.compile(rb"<(?:\w{1,20}:)?si[\s>/]")
_USE_OF_STRING = re.compile(
    rb"""t\s*=\s*["']s["'][^<>]{0,200}>\s*<(?:\w+:)?v[^<>]{0,40}>\s*(\d{1,9})"""
)
_MERGED = re.compile(rb"""mergeCell\s+ref\s*=\s*["'][A-Z]+(\d{1,7}):[A-Z]+(\d{1,7})""")
_MARKUP_BYTES = len("<si><t></t></si>")


@dataclass
class Survey:
    """What fastexcel does not tell.

    Attributes:
        from_1904: Whether serial dates count from then.
        merged: For each sheet, the first row of each merged cell and the row below its last.
    """

    from_1904: bool = False
    merged: dict[str, list[tuple[int, int]]] = field(default_factory=dict)


def survey(name: str, data: bytes) -> Survey:
    """A sheet is held whole, with room for every cell up to its farthest one."""
    if not data.startswith(b"PK"):
        return _survey_xls(name, data)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise too_large(name)
        lengths, merged, found = np.zeros(0, np.int64), {}, Survey()
        for member in archive.namelist():
            if member.lower().endswith("sharedstrings.xml"):
                with archive.open(member) as strings:
                    lengths = _string_lengths(strings)
        for member in archive.namelist():
            if "worksheets/" in member:
                with archive.open(member) as sheet:
                    merged[PurePosixPath(member).name] = _scan_sheet(name, sheet, lengths)
        # If these are damaged, loading says so.
        with contextlib.suppress(LookupError, ValueError, ElementTree.ParseError):
            book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
            links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
            files = {link.get("Id"): PurePosixPath(link.get("Target", "")).name for link in links}
            found.from_1904 = any(tag.get("date1904") in ("1", "true") for tag in book)
            for tag in book.iterfind("{*}sheets/*"):
                (link,) = (value for key, value in tag.items() if key.endswith("}id"))
                found.merged[tag.attrib["name"]] = merged.get(files[link], [])
    return found


def _survey_xls(name: str, data: bytes) -> Survey:
    """All its sheets are loaded at once. xlrd is slower, but makes no room for empty cells."""
    import xlrd

    cells = text_bytes = 0
    options = {"on_demand": True, "ragged_rows": True, "formatting_info": True}
    try:
        book = xlrd.open_workbook(
            file_contents=data, logfile=io.StringIO(), ignore_workbook_corruption=True, **options
        )
        found = Survey(from_1904=bool(book.datemode))
        for sheet in book:
            found.merged[sheet.name] = [(top, end) for top, end, _, _ in sheet.merged_cells]
            rows = [sheet.row_values(row) for row in range(sheet.nrows)]
            text_bytes += sum(len(cell) for row in rows for cell in row if isinstance(cell, str))
            cells += sheet.nrows * sheet.ncols
            _check_size(name, cells, text_bytes)
            book.unload_sheet(sheet.name)
    except DataError:
        raise
    # Damage shows as a dozen kinds of error.
    except Exception as error:
        raise RuntimeError(error) from None
    return found


def too_large(name: str) -> DataError:
    return DataError(
        f"{name} unpacks to more than the limit of {limits.WORKBOOK_BYTES >> 30} GiB; "
        "save the sheet as CSV"
    )


def _scan_sheet(name: str, sheet: IO[bytes], lengths: Integers) -> list[tuple[int, int]]:
    """Checks its size, and gives the rows of its merged cells."""
    rows = columns = text_bytes = 0
    merged = []
    for block in _blocks(sheet, b"</"):
        # A string is stored once, but each cell that uses it gets a copy.
        used = np.fromiter(map(int, _USE_OF_STRING.findall(block)), np.int64)
        text_bytes += int(lengths[used[used < len(lengths)]].sum())
        addresses = _CELL_ADDRESS.findall(block)
        rows = max([rows, *map(int, {row for _, row in addresses})])
        columns = max([columns, *map(_column_number, {letters for letters, _ in addresses})])
        _check_size(name, rows * columns, text_bytes)
        if columns > limits.COLUMNS:
            raise limits.too_wide(name)
        merged += [(int(top) - 1, int(last)) for top, last in _MERGED.findall(block)]
    return merged


def _check_size(name: str, cells: int, text_bytes: int) -> None:
    if text_bytes > limits.SHARED_TEXT_BYTES:
        raise DataError(
            f"{name} has a sheet with more text than the limit of "
            f"{limits.SHARED_TEXT_BYTES >> 20} MiB; delete its long texts, or save it as CSV"
        )
    if cells > limits.SHEET_CELLS:
        raise DataError(
            f"{name} has a sheet that spans more than the limit of {limits.SHEET_CELLS:,} "
            "cells; delete its far rows and columns, or save it as CSV"
        )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters.upper()[::-1]))


def _string_lengths(strings: IO[bytes]) -> Integers:
    """In bytes, with any markup inside them."""
    starts, offset = [], 0
    for block in _blocks(strings, b"<"):
        found = (match.start() for match in _SHARED_STRING.finditer(block))
        starts.append(offset + np.fromiter(found, np.int64))
        offset += len(block)
    lengths: Integers = np.diff(np.concatenate([*starts, [offset]])) - _MARKUP_BYTES
    return lengths.clip(0)


def _blocks(file: IO[bytes], mark: bytes) -> Iterator[bytes]:
    """They are cut before the mark, where it occurs."""
    rest = b""
    while more := file.read(1 << 20):
        head, found, tail = more.rpartition(mark if mark in more else b"<")
        yield rest + head
        rest = found + tail
    yield rest
