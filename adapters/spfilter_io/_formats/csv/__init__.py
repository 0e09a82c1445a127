"""Delimited text."""

import csv
import io
from functools import partial
from typing import BinaryIO

from spfilter_io._formats.csv.rows import read_delimited
from spfilter_io._formats.csv.writing import csv_lines
from spfilter_io._formats.decoding import read_text
from spfilter_io._formats.format import Format, TextOutput


def _columns(file: BinaryIO) -> list[str]:
    try:
        return next(csv.reader(io.TextIOWrapper(file, "utf-8", newline="")), [])
    except csv.Error as error:
        raise ValueError(error) from None


CSV = Format(
    name="csv",
    extensions=(".csv",),
    read=partial(read_text, parse=read_delimited),
    write=TextOutput(lines=csv_lines, columns=_columns, has_header=True),
)
