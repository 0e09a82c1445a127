"""JSON Lines, and on the way in other JSON too."""

from collections.abc import Iterator, Sequence
from typing import BinaryIO

from spfilter_io._formats.decoding import read_text
from spfilter_io._formats.format import Escapes, Format, TextOutput
from spfilter_io._formats.text import extended_json_lines, json_lines
from spfilter_io._formats.unwritable import encode
from spfilter_io._parts import Part
from spfilter_io._reading.request import Request


def _read(request: Request) -> Iterator[Part]:
    # Imported late, so that the command starts sooner.
    from spfilter_io._formats.jsonl.rows import read_json

    return read_text(request, read_json)


def _lines(part: Part, added: Sequence[str], escapes: Escapes, header: bool) -> bytes:
    if part.json:
        return extended_json_lines(part.json, part.table.select(added))
    return encode(json_lines, part.table, "jsonl")


def _columns(file: BinaryIO) -> None:
    if file.read(1) != b"{":
        raise ValueError("it is not JSON Lines")


JSONL = Format(
    name="jsonl",
    extensions=(".jsonl", ".ndjson"),
    read=_read,
    write=TextOutput(lines=_lines, columns=_columns, has_header=False),
)
