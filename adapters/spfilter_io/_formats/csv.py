"""Delimited text."""

import csv
import io
from collections.abc import Iterator, Sequence
from functools import partial
from typing import BinaryIO

from spfilter_io._formats.format import Escapes, Format, TextOutput
from spfilter_io._formats.text import csv_lines
from spfilter_io._formats.unwritable import encode
from spfilter_io._parts import Part
from spfilter_io._reading.decoding import whole_lines
from spfilter_io._reading.delimited import read_delimited
from spfilter_io._reading.request import Request
from spfilter_io._reading.text_source import read_text


def _read(request: Request) -> Iterator[Part]:
    delimiter = request.options.delimiter
    return read_text(
        request, lambda blocks: read_delimited(request, whole_lines(request, blocks), delimiter)
    )


def _lines(part: Part, added: Sequence[str], escapes: Escapes, header: bool) -> bytes:
    return encode(partial(csv_lines, escapes=escapes, header=header), part.table, "csv")


def _columns(file: BinaryIO) -> list[str]:
    try:
        return next(csv.reader(io.TextIOWrapper(file, "utf-8", newline="")), [])
    except csv.Error as error:
        raise ValueError(error) from None


CSV = Format(
    name="csv",
    extensions=(".csv",),
    read=_read,
    write=TextOutput(lines=_lines, columns=_columns, has_header=True),
)
