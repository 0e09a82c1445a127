"""Detects the conventions that a parser asks for, and keeps them for each file and column."""

import dataclasses
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar

import pyarrow as pa

from spfilter_io._arrays import is_present
from spfilter_io._cells.conventions import Conventions, Findings, Undecided
from spfilter_io._cells.numbers import (
    detect_decimal,
    is_number,
    needs_decimal,
)
from spfilter_io._cells.text import text_cells, without_missing
from spfilter_io._cells.times import (
    detect_date_order,
    detect_short_year,
    time_cells,
)
from spfilter_io._cells.units import detect_unit, split_units
from spfilter_io._parts import Part
from spfilter_io._reading.lookahead import Example, Lookahead
from spfilter_io._reading.names import ColumnSelection
from spfilter_io._reading.options import ReadOptions
from spfilter_io._schemas import is_numeric
from spfilter_io._source import Source
from spfilter_io._wording import quoted

T = TypeVar("T")
_DETECTORS = {"decimal": detect_decimal, "date_order": detect_date_order, "unit": detect_unit}
_FIRST_ROWS = 100


class ReadAgain(Exception):
    """What earlier rows were taken to mean has turned out to be wrong."""


class Detector:
    """`units` has the unit of each value column that is known, and gains the others."""

    def __init__(
        self,
        columns: ColumnSelection,
        time: str | None,
        options: ReadOptions,
        lookahead: Lookahead,
        units: dict[str, str],
    ) -> None:
        self._columns, self._time, self._options = columns, time, options
        self._lookahead, self._units = lookahead, units
        self._settled: dict[tuple[Source, str], Conventions] = {}
        self._assumed_point: set[tuple[Source, str]] = set()
        self._integer_times = self._gave_float_times = False

    def _select(self, part: Part, name: str) -> pa.Table:
        if name != self._time:
            return part.table.select([name])
        return part.table.select(list(self._columns.among(part.table.column_names).times))

    def _conventions(self, part: Part, name: str) -> Conventions:
        options = self._options
        conventions = self._settled.get((part.source, name)) or Conventions(
            delimiter=part.delimiter,
            na=tuple(options.na),
            decimal=options.decimal,
            date_order=options.date_order,
            time_format=options.time_format,
            timezone=options.timezone,
            from_1904=part.from_1904,
        )
        return dataclasses.replace(conventions, integer_times=self._integer_times)

    def parse(
        self, part: Part, name: str, parser: Callable[[pa.Table, Conventions, Findings], T]
    ) -> tuple[T, Findings]:
        undetected: tuple[str, ...] = ()
        while True:
            conventions = dataclasses.replace(self._conventions(part, name), undetected=undetected)
            try:
                values = parser(self._select(part, name), conventions, found := Findings())
            except Undecided as question:
                undetected += question.args
                self._settle(part, name, *question.args)
                continue
            if found.assumes_point:
                self._assumed_point.add((part.source, name))
            if name == self._time and isinstance(values, pa.Array):
                kind = values.type
                self._gave_float_times |= is_numeric(kind) and not pa.types.is_integer(kind)
            return values, found

    def _settle(self, part: Part, name: str, convention: str) -> None:
        is_stream = part.source.is_stream
        if convention == "integer_times":
            self._integer_times = True
            if self._gave_float_times and not is_stream:
                raise ReadAgain
            return
        if not (example := self._detect(part, name, convention)):
            return
        overturns = example.value == "," and (part.source, name) in self._assumed_point
        if overturns and is_stream:
            example = Example(".", "earlier rows")
        before = self._conventions(part, name)
        changes: dict[str, Any] = {convention: example.value}
        shown_by = {**before.shown_by, convention: example.shown_by}
        self._settled[part.source, name] = dataclasses.replace(before, shown_by=shown_by, **changes)
        if overturns and not is_stream:
            raise ReadAgain

    def _detect(self, part: Part, name: str, convention: str) -> Example | None:
        lookahead = self._lookahead
        if convention == "short_year":
            order = self._conventions(part, name).date_order or ""

            def in_parts(parts: Iterable[Part]) -> str | None:
                runs = (self._text(other, name) for other in parts)
                return detect_short_year((cells for cells in runs if cells is not None), order)

            value = lookahead.across(part, (convention, order), in_parts)
            return Example(value, "the span of the dates") if value else None
        topic, detect = (name, convention), partial(self._example, name, convention)
        example = lookahead.own(part, topic, detect)
        if convention == "unit":
            if not (example and example.value):
                return example
            example = lookahead.first(part, topic, detect) or example
            unit = self._units.setdefault(name, example.value)
            return example if unit == example.value else Example(unit, f"earlier runs, {unit}")
        if not example and convention == "decimal":
            if not needs_decimal(self._numbers(part, name), self._conventions(part, name)).any():
                return None
            example = lookahead.own(part, "other columns", self._decimal_of_other_columns)
        return example or lookahead.borrowed(part, topic, detect)

    def _text(self, part: Part, name: str) -> pa.Array | None:
        """A column's cells, with null for those that are missing. None if they are no text."""
        conventions = self._conventions(part, name)
        if name == self._time:
            cells = text_cells(time_cells(self._select(part, name), conventions, Findings()))
        else:
            cells = text_cells(part.table[name]) if part.has(name) else None
        return None if cells is None else without_missing(cells, conventions.na)

    def _numbers(self, part: Part, name: str) -> pa.Array | None:
        cells = self._text(part, name)
        return split_units(cells)[0] if cells is not None and name in self._units else cells

    def _example(self, name: str, convention: str, part: Part) -> Example | None:
        # The first rows mostly tell, which spares searching the rest.
        if len(part) > 10 * _FIRST_ROWS and (
            early := self._example(name, convention, part.slice(0, _FIRST_ROWS))
        ):
            return early
        cells = (self._numbers if convention == "decimal" else self._text)(part, name)
        if cells is None and convention == "unit":
            has_numbers = part.has(name) and is_numeric(part.table[name].type)
            return Example("", "") if has_numbers else None
        if cells is None or not (
            seen := _DETECTORS[convention](cells, self._conventions(part, name))
        ):
            return None
        cell = cells[seen.row].as_py()
        shown_by = f"{quoted(cell)} at {part.place(seen.row)}"
        return Example(seen.value, shown_by, cell, part.delimiter)

    def _decimal_of_other_columns(self, part: Part) -> Example | None:
        """From the decimals in the columns of numbers, if they all agree on a likely mark.

        10.15 may be a clock and "1,2" a list, so they count for nothing against the delimiter.
        """
        examples = []
        for name in part.table.column_names:
            cells = None if name in self._columns.by else self._text(part, name)
            if cells is not None and (is_number(cells) == is_present(cells)).all():
                example = self._example(name, "decimal", part)
                if example and example.value in example.cell:
                    examples.append(example)
        likely = "." if part.delimiter == "," else ","
        return examples[0] if {example.value for example in examples} == {likely} else None
