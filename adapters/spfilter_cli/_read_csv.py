"""Reads CSV a block at a time, with every cell as text."""

import re
from collections.abc import Iterable, Iterator, Sequence

import pyarrow as pa
import pyarrow.csv

from spfilter import DataError
from spfilter_cli._parts import Part
from spfilter_cli._sources import Source

# A quote opens a quoted cell only at the start of that cell.
_CELL = rb'(?:"[^"]*+(?:""[^"]*+)*+"[^,\n]*+|(?!")[^,\n]*+)'
_RECORD = re.compile(rb"%b(?:,%b)*+\n" % (_CELL, _CELL))
_RECORDS = re.compile(rb"(?:%b)*+" % _RECORD.pattern)


def read_csv(source: Source, blocks: Iterable[bytes]) -> Iterator[Part]:
    names, row, line = None, 1, 1
    for text in _whole_records(source, blocks):
        try:
            if names is None:
                header = next(_RECORD.finditer(text))[0]
                names = pyarrow.csv.read_csv(pa.BufferReader(header)).column_names
                line, text = line + header.count(b"\n"), text[len(header) :]
            table, ragged = _parse(text, names)
        except (pa.ArrowInvalid, UnicodeError) as error:
            raise DataError(f"{source.name} is not clean UTF-8 CSV ({error})") from None
        line_count = text.count(b"\n")
        lines: Sequence[int] = range(line, line + line_count)
        if len(table) != line_count:
            lines = list(_record_lines(text, line))
        part = Part(source, table, row, lines, progress=len(text))
        if ragged:
            yield part.slice(0, ragged.number - 1)
            raise DataError(
                f"{source.name}, line {lines[ragged.number - 1]}: {ragged.actual_columns} cells "
                f"where the header has {len(names)}; correct the line"
            )
        yield part
        row, line = row + len(table), line + line_count
    if names is None and not source.is_stream:
        raise DataError(f"{source.name} is empty; it needs at least a line of column names")


def _whole_records(source: Source, blocks: Iterable[bytes]) -> Iterator[bytes]:
    rest = b""
    for block in blocks:
        text = rest + block
        end = text.rfind(b"\n") + 1
        if text.count(b'"', 0, end) % 2 and (records := _RECORDS.match(text)):
            end = records.end()
        rest = text[end:]
        if end:
            yield text[:end]
    if rest:
        if not _RECORDS.fullmatch(rest + b"\n"):
            raise DataError(f"{source.name} ends inside a quoted cell; close the quote")
        yield rest + b"\n"


def _record_lines(text: bytes, line: int) -> Iterator[int]:
    for record in _RECORD.findall(text):
        if record.strip(b"\r\n"):
            yield line
        line += record.count(b"\n")


def _parse(text: bytes, names: list[str]) -> tuple[pa.Table, pyarrow.csv.InvalidRow | None]:
    """The rows, and the first that has the wrong number of cells."""
    schema = pa.schema([(name, pa.string()) for name in names])
    if not text.strip(b"\r\n"):
        return schema.empty_table(), None
    ragged = []

    def note(row: pyarrow.csv.InvalidRow) -> str:
        ragged.append(row)
        return "skip"

    table = pyarrow.csv.read_csv(
        pa.BufferReader(text),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(text) + 1),
        pyarrow.csv.ParseOptions(newlines_in_values=True, invalid_row_handler=note),
        pyarrow.csv.ConvertOptions(
            column_types=schema,
            null_values=[""],
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
        ),
    )
    return table, next(iter(ragged), None)
