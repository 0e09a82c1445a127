"""Reads JSON Lines a block at a time.

Python's parser is used because the faster ones settle on one type for a field and convert the
rest, which would merge the keys 7 and "7" and round large integers.
"""

import codecs
import json
from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa

from spfilter import DataError, InputTypeError
from spfilter._errors import no_such_column
from spfilter._recipe import Recipe
from spfilter_cli._parts import Part
from spfilter_cli._sources import Source


def read_jsonl(source: Source, blocks: Iterable[bytes], recipe: Recipe) -> Iterator[Part]:
    row, line = 1, 0
    # A row may lack a field, but one that no row has is misspelt. A pipe must show it at once.
    fields: dict[str, None] = {}
    for block in _whole_lines(blocks):
        records, texts, lines, failure = [], [], [], None
        for text in block.removeprefix(codecs.BOM_UTF8).split(b"\n"):
            line += 1
            if text := text.strip():
                try:
                    records.append(_parse(text))
                except (ValueError, RecursionError) as error:
                    failure = DataError(f"{source.name}, line {line}: not a JSON object ({error})")
                    break
                texts.append(text)
                lines.append(line)
        for start, stop, table in _tables(records, recipe, fields):
            progress = len(block) * len(table) // len(records)
            yield Part(source, table, row + start, lines[start:stop], texts[start:stop], progress)
        if failure:
            raise failure
        row += len(records)
    for name in recipe.inputs:
        if fields and name not in fields:
            raise no_such_column(name, fields)


def _whole_lines(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """Runs of lines, without the last line end."""
    rest = b""
    for block in blocks:
        lines, end, rest = (rest + block).rpartition(b"\n")
        if end:
            yield lines
    if rest:
        yield rest


def _parse(text: bytes) -> dict[str, Any]:
    record = json.loads(text.decode())
    if not isinstance(record, dict):
        raise ValueError(f"it is a {type(record).__name__}")
    return record


def _tables(
    records: list[dict[str, Any]], recipe: Recipe, fields: dict[str, None]
) -> Iterator[tuple[int, int, pa.Table]]:
    """The records as tables, cut wherever a key field changes its type."""
    for record in records:
        if not record.keys() <= fields.keys():
            fields.update(dict.fromkeys(record))
    pending = [(0, len(records))] if records else []
    while pending:
        start, stop = pending.pop()
        rows = records[start:stop]
        try:
            columns = {
                name: _array(
                    [row.get(name) for row in rows], as_text=name not in recipe.by or len(rows) == 1
                )
                for name in dict.fromkeys([*fields, *recipe.inputs])
            }
        except InputTypeError:
            middle = (start + stop) // 2
            pending += [(middle, stop), (start, middle)]
        else:
            yield start, stop, pa.table(columns)


def _array(cells: list[Any], *, as_text: bool) -> pa.Array:
    """Cells of mixed types become text, if they may."""
    kinds = set(map(type, cells)) - {type(None)}
    if len(kinds) <= 1 or kinds == {int, float}:
        for kind in (None, pa.uint64())[: 1 + (kinds == {int})]:
            try:
                return pa.array(cells, kind)
            except (pa.ArrowException, OverflowError, UnicodeError):
                continue
    if not as_text:
        raise InputTypeError
    texts = (cell if cell is None or isinstance(cell, str) else json.dumps(cell) for cell in cells)
    return pa.array(
        [text and text.encode(errors="backslashreplace") for text in texts], pa.string()
    )
