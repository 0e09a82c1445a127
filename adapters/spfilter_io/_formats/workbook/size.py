"""Refuses an xlsx workbook that would not fit in memory, before it is loaded."""

import re
import zipfile
from collections.abc import Iterator
from typing import IO

import numpy as np

from spfilter import DataError
from spfilter_io._arrays import Integers
from spfilter_io._formats import limits

_CELL_ADDRESS = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{1,7})(\d{1,12})["']""")
_SHARED_STRING = re.compile(rb"<(?:\w{1,20}:)?si[\s>/]")
_USE_OF_STRING = re.compile(
    rb"""t\s*=\s*["']s["'][^<>]{0,200}>\s*<(?:\w+:)?v[^<>]{0,40}>\s*(\d{1,9})"""
)
_MARKUP_BYTES = len("<si><t></t></si>")


def check_size(name: str, file: IO[bytes]) -> None:
    """A sheet is held whole, with room for every cell up to its farthest one."""
    if not zipfile.is_zipfile(file):
        return
    with zipfile.ZipFile(file) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise too_large(name)
        lengths = np.zeros(0, np.int64)
        for member in archive.namelist():
            if member.lower().endswith("sharedstrings.xml"):
                with archive.open(member) as strings:
                    lengths = _string_lengths(strings)
        for member in archive.namelist():
            if "worksheets/" in member:
                with archive.open(member) as sheet:
                    _check_sheet(name, sheet, lengths)


def too_large(name: str) -> DataError:
    return DataError(
        f"{name} unpacks to more than the limit of {limits.WORKBOOK_BYTES >> 30} GiB; "
        "save the sheet as CSV"
    )


def _check_sheet(name: str, sheet: IO[bytes], lengths: Integers) -> None:
    rows = columns = text_bytes = 0
    for block in _blocks(sheet, b"</"):
        # A string is stored once, but each cell that uses it gets a copy.
        used = np.fromiter(map(int, _USE_OF_STRING.findall(block)), np.int64)
        text_bytes += int(lengths[used[used < len(lengths)]].sum())
        if text_bytes > limits.SHARED_TEXT_BYTES:
            raise DataError(
                f"{name} has a sheet with more text than the limit of "
                f"{limits.SHARED_TEXT_BYTES >> 20} MiB; delete its long texts, or save it as CSV"
            )
        addresses = _CELL_ADDRESS.findall(block)
        rows = max([rows, *map(int, {row for _, row in addresses})])
        columns = max([columns, *map(_column_number, {letters for letters, _ in addresses})])
        if rows * columns > limits.SHEET_CELLS:
            raise DataError(
                f"{name} has a sheet that spans more than the limit of {limits.SHEET_CELLS:,} "
                "cells; delete its far rows and columns, or save it as CSV"
            )
        if columns > limits.COLUMNS:
            raise limits.too_wide(name)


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
        head, found, tail = more.rpartition(mark)
        yield rest + head
        rest = found + tail
    yield rest
