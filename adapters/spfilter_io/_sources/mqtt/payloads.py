"""Messages as rows. What a row holds never depends on the messages that came with it."""

import array
import itertools
import json
import time
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa

from spfilter import DataError
from spfilter_io._arrays import texts
from spfilter_io._parts import Part, with_fields
from spfilter_io._reading.names import ColumnSelection
from spfilter_io._reading.nesting import ABSENT, dig
from spfilter_io._source import Source
from spfilter_io._wording import quoted

MOST_PAYLOAD_BYTES = 1 << 20
MOST_KEY_CHARACTERS, MOST_LEVELS = 1_000, 64
_RECEIVED = pa.timestamp("us", "UTC")
_TYPES = {int: pa.int64(), float: pa.float64(), str: pa.string()}


class Payloads:
    """The columns are `topic`, `received`, those of the filter and, for a table, `payload`."""

    def __init__(self, source: Source, wanted: ColumnSelection) -> None:
        self._source, self._wanted = source, wanted
        self._fields = [name for name in wanted.all if name not in ("topic", "received")]
        self._is_echoed = source.run.output_format == source.format
        self._rows: list[tuple[Any, ...]] = []
        self._first_row, self._received = 1, 0

    def header(self) -> Part:
        names = ["topic", "received", *self._fields, *["payload"] * (not self._is_echoed)]
        return Part(self._source, pa.table({name: pa.nulls(0) for name in names}), 1)

    def add(self, message: Any) -> bool:
        """Whether it made a row. If not, it has been counted."""
        topic, payload = message.topic, message.payload
        try:
            text, cells = self._parse(topic, payload)
        except (ValueError, DataError) as error:
            shown = quoted(payload[:100].decode(errors="replace"))
            self._source.run.reject(f"{shown} on {quoted(topic)}: {error}")
            return False
        # It must not go back with the clock, and two messages that tie would count as one.
        self._received = max(self._received + 1, time.time_ns() // 1000)
        self._rows.append((topic, self._received, text, *cells))
        return True

    def parts(self) -> Iterator[Part]:
        """The rows so far, cut wherever a cell changes its type."""
        rows, self._rows = self._rows, []
        for _, alike in itertools.groupby(rows, lambda row: [*map(type, row[3:])]):
            topics, received, payloads, *fields = zip(*alike, strict=True)
            columns = {"topic": texts(topics), "received": _numbers(received, _RECEIVED)}
            columns |= zip(self._fields, map(_column, fields), strict=True)
            lines = None
            if not self._is_echoed:
                columns["payload"] = texts(payloads)
                lines = list(map(_json_line, topics, received, payloads))
            table = pa.Table.from_arrays(list(columns.values()), list(columns))
            written = list(zip(topics, payloads, strict=True))
            has_keys = self._wanted.by != ("topic",)
            yield Part(
                self._source,
                table,
                self._first_row,
                topics=topics,
                json=lines,
                written=written,
                is_text=has_keys,
            )
            self._first_row += len(table)

    def _parse(self, topic: str, payload: bytes) -> tuple[str, list[Any]]:
        if len(payload) > MOST_PAYLOAD_BYTES:
            raise ValueError(f"it is larger than {MOST_PAYLOAD_BYTES >> 20} MiB")
        # Mosquitto drops a client that publishes to more than 200 levels, as an output might.
        if topic.count("/") >= MOST_LEVELS:
            raise ValueError(f"its topic has over {MOST_LEVELS} levels")
        try:
            # Firmware in C often sends the zero that ends its string.
            record = json.loads(text := payload.decode().strip("\ufeff\0 \t\r\n"))
        except (ValueError, RecursionError):
            raise ValueError("it is not JSON") from None
        if type(record) in (int, float):
            record = {"value": record}
        elif type(record) is not dict:
            raise ValueError("it is neither a JSON object nor a number")
        wanted = self._wanted
        cells = {
            name: record[name] if name in record else dig(record, name) for name in self._fields
        }
        if all(cells.get(name, ABSENT) is ABSENT for name in wanted.values):
            has = ", ".join(map(quoted, itertools.islice(record, 8))) or "{}"
            raise ValueError(f"it has no field {wanted.values[0]!r}, only {has}")
        for name, cell in cells.items():
            if cell is None or cell is ABSENT:
                if name in wanted.by or name in wanted.times:
                    raise ValueError(f"it has no field {name!r}")
                cells[name] = float("nan")
            elif type(cell) in (list, dict):
                raise ValueError(f"its field {name!r} is not a single value")
            elif name in wanted.by:
                cells[name] = cell if type(cell) is str else json.dumps(cell)
            elif type(cell) is not str and name not in wanted.times:
                largest = 2**53 if type(cell) is int else 1e308
                cells[name] = float(cell) if abs(cell) < largest else str(cell)
            elif type(cell) is bool or (type(cell) is int and abs(cell) >= 2**63):
                cells[name] = str(cell)
        if any(len(cells.get(key, topic)) > MOST_KEY_CHARACTERS for key in ("topic", *wanted.by)):
            raise ValueError(f"its topic or key has over {MOST_KEY_CHARACTERS:,} characters")
        return text, list(cells.values())


def _column(cells: Sequence[Any]) -> pa.Array:
    return texts(cells) if type(cells[0]) is str else _numbers(cells, _TYPES[type(cells[0])])


def _numbers(cells: Sequence[Any], kind: pa.DataType) -> pa.Array:
    data = array.array("d" if type(cells[0]) is float else "q", cells)
    return pa.Array.from_buffers(kind, len(cells), [None, pa.py_buffer(data)])


def _json_line(topic: str, received: int, payload: str) -> bytes:
    seconds, micros = divmod(received, 10**6)
    stamp = time.strftime(f"%Y-%m-%dT%H:%M:%S.{micros:06}Z", time.gmtime(seconds))
    own = json.dumps({"topic": topic, "received": stamp}, separators=(",", ":"))
    line = payload if payload.startswith("{") else f'{{"value":{payload}}}'
    return with_fields(line.replace("\r", "").replace("\n", "").encode(), own.encode())
