"""A key as one word of a command: the cell itself, or a line of CSV for several columns."""

import csv
import io
import itertools
import os
import shlex
from collections.abc import Iterator

import pyarrow as pa

from spfilter import OptionError
from spfilter.extend import Location
from spfilter_io._arrays import texts
from spfilter_io._cells.conventions import Findings
from spfilter_io._cells.keys import read_keys
from spfilter_io._formats.text import text_rows
from spfilter_io._schemas import is_text


def write_key(row: pa.Table) -> str:
    (cells,) = text_rows(row)
    if len(cells) == 1:
        return cells[0] or ""
    line = io.StringIO()
    csv.writer(line).writerow(cells)
    return line.getvalue().removesuffix("\r\n")


def read_key(word: str, columns: pa.Schema) -> Iterator[pa.Table]:
    """Each key that the word can stand for, as one row. A cell of the wrong type leaves none."""
    try:
        cells = [word] if len(columns) == 1 else next(csv.reader([word]))
    except csv.Error:
        cells = []
    if len(cells) != len(columns):
        raise OptionError(
            f"{word!r} is no key of {len(columns)} columns; "
            f"give their cells as in CSV, in the order {','.join(columns.names)}"
        )
    for key in itertools.product(*map(_meanings, cells, columns.types)):
        yield pa.table(list(key), columns.names)


def _meanings(cell: str, stored: pa.DataType) -> list[pa.Array]:
    if not cell:
        return [pa.nulls(1, stored), *([texts([""])] if is_text(stored) else [])]
    key = read_keys(texts([cell]), stored, found := Findings())
    return [] if found.faults else [key]


def state_command(action: str, state: Location) -> str:
    file = state.name if state.local else state.uri
    return f"spfilter state {action} {for_shell(f'./{file}' if file[0] == '-' else file)}"


def for_shell(word: str) -> str:
    if word.isprintable():
        return shlex.quote(word)
    # A message spells out control characters, and only this quoting reads them back.
    return "$'" + "".join(f"\\x{byte:02x}" for byte in os.fsencode(word)) + "'"
