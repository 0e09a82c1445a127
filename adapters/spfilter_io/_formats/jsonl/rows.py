"""Reads JSON Lines, and the rows of a JSON document, a block at a time.

Python's parser is used because the faster ones settle on one type for a field and convert the
rest, which would merge the keys 7 and "7" and round large integers.
"""

import itertools
import json
import math
import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from spfilter import ColumnError, DataError
from spfilter_io._arrays import texts
from spfilter_io._cells.text import LARGE, PRINTED_FLOAT
from spfilter_io._errors import reworded
from spfilter_io._formats import limits
from spfilter_io._formats.decoding import whole_lines
from spfilter_io._formats.jsonl.documents import Rows, document_rows, is_document
from spfilter_io._formats.jsonl.types import JsonTypes, common_type, to_array
from spfilter_io._parts import Part
from spfilter_io._reading.names import Names, find, fold, position
from spfilter_io._reading.nesting import ABSENT, dig, select_column
from spfilter_io._reading.request import Request
from spfilter_io._wording import quoted

# Comments, the fence of a block of Markdown, and the brackets of an array with an object a line.
_NOT_A_ROW = re.compile(rb"(?://|#|```).*|[\[\]]")
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?')
# Rows that each have fields of their own would otherwise make a huge, nearly empty table.
_PART_CELLS = 1 << 22
# The objects of a whole block would outgrow the processor's cache, and slow garbage collection.
# It is above the limit on columns, so rows that each bring a new one are refused before any work.
_BATCH_ROWS = 25_000


def read_json(request: Request, blocks: Iterator[bytes]) -> Iterator[Part]:
    types = request.learnt.types = request.learnt.types or JsonTypes(request.learnt)
    in_document, blocks = is_document(request, blocks)
    row, widest = 1, 0
    fields: dict[str, None] = {}
    apart: set[str] = set()
    dotted = [name for name in request.wanted.all if "." in name]
    for rows in _in_batches((document_rows if in_document else _lines)(request, blocks)):
        records, written, lines, failure = list[dict[str, Any]](), [], [], None
        for line, text in rows:
            if not (text := text.strip().removesuffix(b",").rstrip()):
                continue
            try:
                record = _parse(request, text, line)
                if record is None:
                    continue
                if row == 1 and not records:
                    _refuse_prometheus(request, record)
                if dotted:
                    _add_nested(record, dotted, request, line)
                if not record.keys() <= fields.keys():
                    fields.update(dict.fromkeys(record))
                    widest = max(widest, len(record))
                    limits.check_fields(request.place(line), len(fields), widest)
            except DataError as error:
                failure = error
                break
            records.append(record)
            written.append(text)
            lines.append(line)
        if not (failure and len(fields) > limits.SPARSE_FIELDS):
            _restore_digits(request, records, written, list(fields))
            # Where rows share a line, their numbers say more.
            has_lines = not lines or lines[-1] - lines[0] >= len(lines) - 1
            for start, table in _tables(request, records, lines, list(fields), apart, types):
                own = slice(start, start + len(table))
                places = lines[own] if has_lines else None
                yield Part(request.source, table, row + start, places, written[own])
        if failure:
            raise failure
        row += len(records)
    # A row may lack a field, but one that no row has is misspelt.
    schema = pa.schema(
        zip(texts(list(fields)).to_pylist(), map(types.type_of, fields), strict=True)
    )
    names = Names(schema.names)
    try:
        for name in request.wanted.among(list(fields)).all if fields else ():
            select_column(name, schema, names)
    except (ColumnError, DataError) as error:
        raise reworded(error, f"{request.source.name}: {error}") from None


def _in_batches(blocks: Iterable[Iterable[tuple[int, bytes]]]) -> Iterator[Rows]:
    for rows in map(iter, blocks):
        while batch := list(itertools.islice(rows, _BATCH_ROWS)):
            yield batch


def _lines(request: Request, blocks: Iterable[bytes]) -> Iterator[Iterable[tuple[int, bytes]]]:
    line = 1
    for block in whole_lines(request, blocks):
        lines = block.removesuffix(b"\n").split(b"\n")
        yield enumerate(lines, line)
        line += len(lines)


def _refuse_prometheus(request: Request, record: dict[str, Any]) -> None:
    if isinstance(data := record.get("data"), dict) and {"resultType", "result"} <= data.keys():
        raise DataError(
            f"{request.source.name} is the answer to a Prometheus query; give each sample a row "
            "with jq -c '.data.result[] | .metric + ((.values // [.value])[] | "
            "{time: .[0], value: .[1]})', and read that with "
            '`time="time"` `time_unit="s"`, value as `values`, and its labels as `by`'
        )


def _add_nested(record: dict[str, Any], dotted: list[str], request: Request, line: int) -> None:
    try:
        for name in dotted:
            if name not in record and (cell := dig(record, name)) is not ABSENT:
                record[name] = cell
    except DataError as error:
        raise reworded(error, f"{request.place(line)}: {error}") from None


def _parse(request: Request, text: bytes, line: int) -> dict[str, Any] | None:
    """None for a line that is no row, or is skipped."""
    if len(text) > 2 * limits.JSON_DEPTH and _is_too_deep(text):
        raise limits.too_deep(request.place(line))
    try:
        record = json.loads(text.decode())
    except ValueError as error:
        if _NOT_A_ROW.fullmatch(text):
            request.skip("comment line", text not in b"[]")
            return None
        cause = getattr(error, "msg", str(error))
    else:
        if isinstance(record, dict):
            return record
        cause = "it is a list" if isinstance(record, list) else "it is a single value"
    remedy = "correct it"
    if text.startswith(b"[") or text == b"{":
        remedy = (
            "put one object on each line: if each list is a row, join them with jq -s ., "
            "and if it is a series, split it with jq -c '{value: .[]}'"
        )
    problem = f"{quoted(text[:300].decode(errors='replace'))} is not a JSON object ({cause:.80})"
    request.report.reject_line(text.decode(errors="replace"), request.place(line), problem, remedy)
    return None


def _is_too_deep(text: bytes) -> bool:
    if text.count(b"[") + text.count(b"{") <= limits.JSON_DEPTH:
        return False
    brackets = re.sub(rb"[^\[\]{}]+", b"", _STRING.sub(b"", text))
    depths = itertools.accumulate(1 if bracket in b"[{" else -1 for bracket in brackets)
    return any(depth > limits.JSON_DEPTH for depth in depths)


def _restore_digits(
    request: Request, records: list[dict[str, Any]], written: list[bytes], fields: list[str]
) -> None:
    """Parses again each large time or key that has a point or an exponent, and so was rounded."""
    wanted = request.wanted.among(fields)
    for selectors, parse_float in ((wanted.times, str), (wanted.by, _exact_key)):
        named = {fold(fields[at]) for name in selectors if (at := find(name, fields)) is not None}
        for field in (field for field in fields if fold(field) in named):
            for record, line in zip(records, written, strict=True):
                if type(cell := record.get(field)) is float and LARGE <= abs(cell) < math.inf:
                    exact = json.loads(line.decode(), parse_float=parse_float)
                    record[field] = exact[field] if field in exact else dig(exact, field)


def _exact_key(written: str) -> int | float:
    rounded = float(written)
    if re.fullmatch(PRINTED_FLOAT, written) or not LARGE <= abs(rounded) < 2**64:
        return rounded
    return int(exact) if (exact := Decimal(written)) % 1 == 0 else rounded


def _tables(
    request: Request,
    records: list[dict[str, Any]],
    lines: list[int],
    fields: list[str],
    apart: set[str],
    types: JsonTypes,
) -> Iterator[tuple[int, pa.Table]]:
    """The records as tables, each with its first row, cut wherever a key changes its type."""
    wanted = request.wanted.among(fields)
    # A pipe must answer before a field has shown up.
    known = Names(fields)
    fields += [name for name in wanted.all if find(name, known) is None and position(name) is None]
    known = Names(fields)
    named = {name: fields[at] for name in wanted.all if (at := find(name, known)) is not None}
    keys = [named[name] for name in wanted.by if name in named]
    for name in named.values():
        for other in fields:
            if fold(other) == fold(name) and other not in apart and other not in named.values():
                _merge_spelling(request, records, name, other, apart)
    cuts = {*range(0, len(records), _PART_CELLS // max(1, len(fields))), len(records)}
    for key in keys:
        cuts.update(_type_changes([record.get(key) for record in records]))
    for start, stop in itertools.pairwise(sorted(cuts)):
        rows = records[start:stop]
        columns = {name: [row.get(name) for row in rows] for name in fields}
        # The filter's columns are converted, so each block may have its own types for them.
        own_types = {name: _own_column_type(columns[name]) for name in named.values()}
        for asked in wanted.values:
            if asked in named and (name := named[asked]) not in keys:
                own_types[name] = types.reading_type(
                    request.source, asked, own_types[name], lines[start]
                )
        for name in fields:
            if name not in own_types:
                types.learn(name, columns[name])
        step = _PART_CELLS // max(1, len(fields) + types.nested_fields)
        for first in range(0, len(rows), step):
            arrays = [
                to_array(cells[first : first + step], own_types[name])
                if name in own_types
                else types.array(name, cells[first : first + step])
                for name, cells in columns.items()
            ]
            yield start + first, pa.table(arrays, texts(fields).to_pylist())


def _own_column_type(cells: list[Any]) -> pa.DataType:
    kind = common_type(cells)
    return pa.string() if kind is None else kind


def _type_changes(cells: list[Any]) -> Iterator[int]:
    """Where keys that no one type holds must be cut, as text would merge 7 with "7"."""
    if common_type(cells) is not None:
        return
    typed = [(row, _own_type(cell)) for row, cell in enumerate(cells) if cell is not None]
    for (_, before), (row, kind) in itertools.pairwise(typed):
        if kind is not before:
            yield row


def _own_type(cell: object) -> type:
    if type(cell) is int and -(2**63) <= cell < 2**64:
        return np.int64 if cell < 2**63 else np.uint64
    return type(cell)


def _merge_spelling(
    request: Request, records: list[dict[str, Any]], name: str, other: str, apart: set[str]
) -> None:
    """Takes "Temp" for "temp", until a row that has both shows that they are fields `apart`."""
    if any(name in record and other in record for record in records):
        apart.add(other)
        return
    for record in records:
        if other in record:
            record[name] = record.pop(other)
            request.note(f"{other!r} taken for {name!r}")
