"""Beam's elements as Arrow tables, and back. A table's metadata says what its rows came as."""

import contextlib
import datetime as dt
import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from itertools import chain, repeat
from operator import attrgetter, itemgetter, setitem
from typing import Any

import pyarrow as pa
from apache_beam.utils.timestamp import Timestamp

from spfilter import InputTypeError, SpfilterError
from spfilter.extend import Packer, Rows, ShardPlan, to_column
from spfilter_beam._value_codec import PLAIN, digits_of, fields_of, from_cells, kinds_of, to_cells

# The most rows that a bundle gathers before it sends them on.
MAX_ROWS = 65_536
# Runners store these with the rows that wait.
_FORM, _CODE = b"form", b"spfilter.code"
_DICTS, _BATCH, _TABLE = b"dicts", b"batch", b"table"
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)

Row = dict[str, Any]


class _FieldError(Exception):
    """The values of this field cannot all go into one column."""


class ElementPacker:
    """Gives elements to the core's `Packer`, and gathers (element, reason) in `rejections`."""

    def __init__(self, plan: ShardPlan, packer: Packer) -> None:
        self._plan, self._packer = plan, packer
        self.rejections: list[tuple[Any, BaseException | None]] = []

    def add_batch(self, batch: pa.RecordBatch | pa.Table) -> None:
        # `pa.table` would export the batch, which crashes pyarrow 18 on some view columns.
        is_table = isinstance(batch, pa.Table)
        table = batch if is_table else pa.Table.from_batches([batch])
        if len(table):
            self._add(
                [batch], table.replace_schema_metadata({_FORM: _TABLE if is_table else _BATCH})
            )

    def add_rows(self, rows: list[Any]) -> None:
        if set(map(type, rows)) - {dict}:
            rows = list(self._as_dicts(rows))
        if len(set(map(len, rows))) == 1:
            with contextlib.suppress(_FieldError):
                self._add(rows, *self._to_table(rows))
                return
        for same_names in _grouped(rows, tuple):
            for alike in _grouped(same_names, self._input_types):
                self._add_alike(alike)

    def _add(self, elements: list[Any], table: pa.Table, inputs: Row | None = None) -> None:
        try:
            rejected = self._packer.add(table, inputs)
        except MemoryError:
            raise
        except SpfilterError as error:
            self.rejections += zip(elements, repeat(error))
        else:
            for rows in rejected:
                self.rejections += zip(to_elements(rows), repeat(rows.error))

    def _add_alike(self, rows: list[Row]) -> None:
        try:
            self._add(rows, *self._to_table(rows))
        except _FieldError as failure:
            (name,) = failure.args
            causes = [self._try_field(name, row) for row in rows]
            self.rejections += [pair for pair in zip(rows, causes, strict=True) if pair[1]]
            rest = [row for row, cause in zip(rows, causes, strict=True) if not cause]
            # If no value fails alone, they fail together, as -1 and 2**63 do.
            for group in [rest] if len(rest) < len(rows) else [[row] for row in rest]:
                if group:
                    self._add_alike(group)

    def _try_field(self, name: str, row: Row) -> BaseException | None:
        try:
            self._to_column(name, [row])
        except _FieldError as failure:
            return failure.__cause__
        return None

    def _as_dicts(self, rows: list[Any]) -> Iterator[Row]:
        for row in rows:
            if isinstance(row, Mapping):
                yield dict(row)
            elif (fields := fields_of(row)) is not None:
                yield fields
            else:
                remedy = "give dicts, NamedTuples, dataclasses, beam.Rows or Arrow batches"
                if isinstance(row, tuple) and len(row) == 2:
                    remedy += ", or use SmoothPerKey for (key, value) pairs"
                reason = f"an element has the type {type(row).__name__}; {remedy}"
                self.rejections.append((row, InputTypeError(reason, code="element_type")))

    def _input_types(self, row: Row) -> tuple[Any, ...]:
        return tuple(_sort_of(row.get(name)) for name in self._plan.inputs)

    def _to_table(self, rows: list[Row]) -> tuple[pa.Table, Row]:
        """The rows unchanged, and the filter's columns. They must have as many fields each."""
        fields, columns, inputs = [], [], {}
        for name in rows[0]:
            code, cells, inputs[name] = self._to_column(name, rows)
            fields.append(pa.field(name, cells.type, metadata={_CODE: code}))
            columns.append(cells)
        return pa.Table.from_arrays(columns, schema=pa.schema(fields, {_FORM: _DICTS})), inputs

    def _to_column(self, name: str, rows: list[Row]) -> tuple[str, pa.Array, Any]:
        try:
            if not isinstance(name, str):
                raise InputTypeError(f"a field is named {name!r}; name every field with text")
            name.encode()
            items = list(map(itemgetter(name), rows))
            kinds = kinds_of(items)
            code, cells = to_cells(name, items, kinds)
            is_ready = code == PLAIN or name not in self._plan.inputs
            return code, cells, cells if is_ready else self._to_input(name, items, kinds)
        except MemoryError:
            raise
        except Exception as error:  # A row can hold any object, and so raise anything.
            raise _FieldError(name) from error

    def _to_input(self, name: str, items: list[Any], kinds: set[type]) -> Any:
        spec = self._plan.spec
        readings = name not in (*spec.by, spec.time, self._plan.sequence)
        # One float would make floats of all the times, sequence numbers or counts beside it.
        may_round = readings and name not in spec.differenced
        if len(kinds) > 1 and not (may_round and kinds == {int, float}):
            # No user sees this: `add_rows` then takes the types one by one.
            raise InputTypeError(f"'{name}' mixes types")
        if kinds == {Timestamp}:
            if any(digits_of(at) > 6 for at in filter(None, items)):
                return pa.array([at and at.nanos for at in items], pa.timestamp("ns", "UTC"))
            items = [at and _EPOCH + dt.timedelta(microseconds=at.micros) for at in items]
        elif kinds == {dt.datetime}:
            # The core would take ten times as long.
            zones = list(map(attrgetter("tzinfo"), filter(None, items)))
            if all(zones) or not any(zones):
                return pa.array(items, pa.timestamp("us", "UTC" if zones[0] else None))
        return to_column(name, items, readings=readings)


def _sort_of(item: Any) -> Any:
    if isinstance(item, dt.datetime):
        return type(item), item.tzinfo is None
    return "NaN" if isinstance(item, float) and math.isnan(item) else type(item)


def _grouped(rows: list[Row], key: Callable[[Row], tuple[Any, ...]]) -> list[list[Row]]:
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return list(groups.values())


def holds_dicts(rows: Rows) -> bool:
    return bool(rows.table.schema.metadata[_FORM] == _DICTS)


def to_elements(rows: Rows) -> Iterator[Any]:
    """Rows from the core, perhaps with more columns, in the form in which they came."""
    return chain.from_iterable(map(_piece_to_elements, rows.pieces()))


def to_dicts(rows: Rows) -> Iterator[Row]:
    """An element for each row, also if they came as batches."""
    if holds_dicts(rows):
        return to_elements(rows)
    return chain.from_iterable(piece.to_pylist() for piece in rows.pieces())


def _piece_to_elements(rows: pa.Table) -> list[Any]:
    form = rows.schema.metadata[_FORM]
    if form != _DICTS:
        table = rows.replace_schema_metadata().combine_chunks()
        return [table] if form == _TABLE else list(table.to_batches())
    # Column by column, since these loops then run in C.
    dicts = list(map(dict.copy, repeat(dict.fromkeys(rows.column_names), len(rows))))
    for field, column in zip(rows.schema, rows.columns, strict=True):
        code = field.metadata[_CODE].decode() if field.metadata else PLAIN
        deque(map(setitem, dicts, repeat(field.name), from_cells(code, column)), maxlen=0)
    return dicts
