"""A type for each column of JSON: the narrowest that holds its cells exactly, or else text."""

import itertools
import json
from collections import defaultdict
from typing import Any

import numpy as np
import pyarrow as pa

from spfilter import DataError
from spfilter_io._arrays import from_numpy, texts
from spfilter_io._cells.text import LARGE
from spfilter_io._formats import limits
from spfilter_io._reading.request import Learnt
from spfilter_io._source import Source

# A struct has room for each of its fields in each item of a list, however few the item has.
_MOST_LIST_CELLS = 1 << 24
_NUMPY_TYPES = {
    pa.bool_(): np.bool_,
    pa.int64(): np.int64,
    pa.uint64(): np.uint64,
    pa.float64(): np.float64,
}


class _NoType(Exception):
    pass


class _Shape:
    """What the cells at one place in the rows have been so far."""

    def __init__(self) -> None:
        self.kinds: set[type] = set()
        self.low = self.high = self.most_items = 0
        self.fields: defaultdict[str, _Shape] = defaultdict(_Shape)
        self.item: _Shape | None = None

    def add(self, cells: list[Any], *, is_nested: bool = False) -> None:
        kinds = set(map(type, cells)) - {type(None)}
        self.kinds |= kinds
        if int in kinds:
            integers = [cell for cell in cells if type(cell) is int]
            self.low, self.high = min(self.low, min(integers)), max(self.high, max(integers))
        if kinds == {str} and is_nested:
            _check_encodable(filter(None, cells))
        elif kinds == {list}:
            items = list(itertools.chain.from_iterable(filter(None, cells)))
            self.most_items, self.item = max(self.most_items, len(items)), self.item or _Shape()
            self.item.add(items, is_nested=True)
            if self.most_items * self.item.names() > _MOST_LIST_CELLS:
                raise _NoType
        elif kinds == {dict}:
            columns = defaultdict(list)
            for record in filter(None, cells):
                for name, cell in record.items():
                    columns[name].append(cell)
            if len(columns) > limits.NESTED_FIELDS:
                raise _NoType
            _check_encodable(columns)
            for name, column in columns.items():
                self.fields[name].add(column, is_nested=True)

    def names(self) -> int:
        """How many fields it has, at any depth."""
        below = [*self.fields.values(), *filter(None, [self.item])]
        return len(self.fields) + sum(shape.names() for shape in below)

    def arrow_type(self) -> pa.DataType:
        kinds, low, high = self.kinds, self.low, self.high
        if not kinds:
            return pa.null()
        if kinds == {dict}:
            return pa.struct([(name, shape.arrow_type()) for name, shape in self.fields.items()])
        if kinds == {list} and self.item:
            return pa.list_(self.item.arrow_type())
        if kinds in ({str}, {bool}):
            return pa.string() if str in kinds else pa.bool_()
        if kinds == {int} and low >= -(2**63) and high < 2**63:
            return pa.int64()
        if kinds == {int} and low >= 0 and high < 2**64:
            return pa.uint64()
        if kinds <= {int, float} and max(-low, high) <= LARGE:
            return pa.float64()
        raise _NoType


def _check_encodable(words: Any) -> None:
    """JSON can spell half of a surrogate pair, which Arrow refuses."""
    try:
        "".join(words).encode()
    except UnicodeError:
        raise _NoType from None


class JsonTypes:
    """The types of a run's columns, from all the rows so far, wherever their blocks end."""

    def __init__(self, learnt: Learnt) -> None:
        self._learnt, self.nested_fields = learnt, 0
        self._shapes: defaultdict[str, _Shape | None] = defaultdict(_Shape)  # None for text
        self._types: dict[str, pa.DataType] = {}
        self._are_booleans: dict[tuple[Source, str], bool] = {}

    def reading_type(self, source: Source, name: str, kind: pa.DataType, line: int) -> pa.DataType:
        """The type for a block's readings of this kind: text for booleans in a file that has more.

        Else a stray `false` that is alone in its block would pass for the reading 0.
        """
        if pa.types.is_null(kind):
            return kind
        column, is_boolean = (source, name), pa.types.is_boolean(kind)
        if self._are_booleans.setdefault(column, is_boolean) and not is_boolean:
            if source.is_stream:
                raise DataError(
                    f"{source.name}, line {line}: the value column {name!r} has had only true and "
                    "false, which were read as 1 and 0; write all its readings in one way"
                )
            self._are_booleans[column] = False
            self._learnt.has_changed = True
        return pa.string() if is_boolean and not self._are_booleans[column] else kind

    def learn(self, name: str, cells: list[Any]) -> None:
        if (shape := self._shapes[name]) is None:
            return
        self.nested_fields -= shape.names()
        try:
            shape.add(cells)
            if self.nested_fields + (names := shape.names()) > limits.NESTED_FIELDS:
                raise _NoType
            kind = shape.arrow_type()
            self.nested_fields += names
        except _NoType:
            self._shapes[name], kind = None, pa.string()
        before, self._types[name] = self._types.get(name, pa.null()), kind
        if before not in (kind, pa.null()) and (before, kind) != (pa.int64(), pa.float64()):
            self._learnt.has_changed = True

    def type_of(self, name: str) -> pa.DataType:
        return self._types.get(name, pa.null())

    def array(self, name: str, cells: list[Any]) -> pa.Array:
        """Of cells that have been learnt."""
        kind = self._types[name]
        # Whole numbers stay so in text output, and any other output casts them.
        if kind == pa.float64() and float not in set(map(type, cells)):
            kind = pa.int64()
        return to_array(cells, kind)


def common_type(cells: list[Any]) -> pa.DataType | None:
    """None if no type holds all the cells exactly."""
    shape = _Shape()
    try:
        shape.add(cells)
        return shape.arrow_type() if shape.names() <= limits.NESTED_FIELDS else None
    except _NoType:
        return None


def to_array(cells: list[Any], kind: pa.DataType) -> pa.Array:
    if kind == pa.null():
        return pa.nulls(len(cells))
    if kind == pa.string():
        return texts([c if c is None or type(c) is str else json.dumps(c) for c in cells])
    if pa.types.is_nested(kind):
        return pa.array(cells, kind)
    present = np.array([cell is not None for cell in cells], bool)
    filled = cells if present.all() else [0 if cell is None else cell for cell in cells]
    return from_numpy(np.array(filled, _NUMPY_TYPES[kind]), present)
