"""Turns the filter's columns into readings, times and keys, and deals with the cells that fail."""

import dataclasses
from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa

from spfilter import DataError
from spfilter._recipe import Recipe
from spfilter_cli._arrays import whole
from spfilter_cli._cells.faults import Fault
from spfilter_cli._cells.keys import read_keys
from spfilter_cli._cells.numbers import Readings
from spfilter_cli._cells.times import Times
from spfilter_cli._parts import Part
from spfilter_cli._reading.reader import Reader


class Converter:
    """Remembers what it has learnt of each file, so one serves every attempt at the input."""

    def __init__(
        self, recipe: Recipe, reader: Reader, key_types: Mapping[str, pa.DataType]
    ) -> None:
        self._reader = reader
        self._parsers: dict[str, Readings | Times] = {
            name: Readings(name, reader) for name in recipe.values
        }
        if recipe.time is not None:
            self._parsers[recipe.time] = Times(recipe.time, reader)
        self._key_types = {n: kind for n, kind in key_types.items() if n not in self._parsers}

    def convert(self, part: Part) -> Iterator[Part]:
        """The rows before a fault still come out, so a pipe answers alike however it is batched."""
        results = {name: parser.read(part) for name, parser in self._parsers.items()}
        if part.source.format in ("csv", "workbook"):
            for name, stored in self._key_types.items():
                results[name] = read_keys(name, whole(part.table[name]), stored)
        table, faults = part.table, []
        for name, (column, found) in results.items():
            index = table.schema.get_field_index(name)
            table = (
                table.append_column(name, column)
                if index < 0
                else table.set_column(index, name, column)
            )
            faults += [fault for fault in found if fault.rows.any()]
        part = dataclasses.replace(part, table=table)

        report = self._reader.report
        if fatal := [fault for fault in faults if not (fault.skippable and report.skips)]:
            row, fault = _first(fatal)
            if row:
                yield part.slice(0, row)
            if not fault.skippable:
                raise DataError(f"{part.place(row)}: {fault.describe(row)}; {fault.remedy}")
            report.reject(part.place(row), fault.describe(row), fault.remedy)
        if faults:
            row, fault = _first(faults)
            rows = np.logical_or.reduce([fault.rows for fault in faults])
            report.reject(part.place(row), fault.describe(row), fault.remedy, int(rows.sum()))
        yield part


def _first(faults: list[Fault]) -> tuple[int, Fault]:
    fault = min(faults, key=lambda fault: fault.rows.argmax())
    return int(fault.rows.argmax()), fault
