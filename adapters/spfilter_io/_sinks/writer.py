"""Writes parts in any format, under one set of columns."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from typing import BinaryIO

import pyarrow as pa

from spfilter import DataError
from spfilter.extend import plain_table
from spfilter_io._arrays import empty_table
from spfilter_io._formats.format import BinaryOutput, Escapes, Format, TableWriter, Text, TextOutput
from spfilter_io._formats.unwritable import refuse_periods
from spfilter_io._parts import Part
from spfilter_io._schemas import MISFITS, conform, widen
from spfilter_io._sinks.background import Job
from spfilter_io._sinks.earlier import EarlierOutput
from spfilter_io._stored_types import to_text
from spfilter_io._wording import without_controls

Encoder = Callable[[], Text]


class Writer:
    """The first part fixes the columns, unless `schema` or the `earlier` output does.

    Attributes:
        schema: The columns that the parts so far need.
        is_outgrown: Whether a part has needed more than the file has room for. From then on,
            parts only widen `schema`, so that one new start will do.
    """

    def __init__(
        self,
        file: BinaryIO,
        format: Format,
        added: Sequence[str],
        *,
        escapes: Escapes | None = None,
        schema: pa.Schema | None = None,
        earlier: EarlierOutput | None = None,
        copies_earlier: bool = True,
    ) -> None:
        assert format.write is not None
        self._file, self._name, self._encoding = file, format.name, format.write
        self._added, self._escapes = added, escapes or Escapes()
        self._earlier, self._to_copy = earlier, earlier if copies_earlier else None
        self.schema, self.is_outgrown = schema, False
        self._started = False
        self._tables: TableWriter | None = None
        self._no_rows: pa.Schema | None = None
        if self._to_copy and format.is_text:
            self._to_copy.copy_lines(file)

    def prepare(self, part: Part, begin: Callable[[Encoder], Encoder] = lambda later: later) -> Job:
        """The job that writes the part. Jobs run in order. `begin` may start encoding early."""
        encoding = self._encoding
        if not (len(part) or self._started) and (self._earlier or self._is_binary):
            # A header alone does not show the types, so wait for a row.
            self._no_rows = self._stored_as(part.table)
            return lambda: None
        if self._earlier and not self._started:
            self.schema = self._earlier.schema_with(self.schema or self._stored_as(part.table))
        is_first, self._started = not self._started, True
        table = part.table
        if isinstance(encoding, BinaryOutput) or encoding.has_header:
            table = self._conform(part)
        if self.is_outgrown:
            return lambda: None
        if isinstance(encoding, BinaryOutput):
            return partial(self._write_table, encoding, table)
        refuse_periods(table.schema, self._name)
        for at, field in enumerate(table.schema):
            if field.type == pa.uuid():
                table = table.set_column(at, field.name, to_text(table[at]))
        header, part = is_first and not self._earlier, dataclasses.replace(part, table=table)
        lines = begin(partial(encoding.lines, part, self._added, self._escapes, header))
        return partial(self._write_text, lines)

    def finish(self, inputs: Sequence[str]) -> None:
        """Input with no rows, or even no columns, must still give a file that opens."""
        if isinstance(self._encoding, BinaryOutput) and not self._tables:
            fields = [(name, pa.null()) for name in inputs]
            schema = self._no_rows or pa.schema(fields + [(n, pa.float64()) for n in self._added])
            if self._earlier:
                schema = next((table.schema for table in self._earlier.tables()), schema)
            self._start(self._encoding, empty_table(schema))
        self.close()

    def close(self) -> None:
        tables, self._tables = self._tables, None
        if tables:
            tables.close()

    @property
    def _is_binary(self) -> bool:
        return isinstance(self._encoding, BinaryOutput)

    def _write_text(self, encoder: Encoder) -> None:
        lines = encoder()
        self._file.write(without_controls(bytes(lines)) if self._escapes.controls else lines)

    def _write_table(self, encoding: BinaryOutput, table: pa.Table) -> None:
        (self._tables or self._start(encoding, table)).write_table(table)

    def _start(self, encoding: BinaryOutput, first: pa.Table) -> TableWriter:
        self._tables = encoding.open(self._file, first)
        for table in self._to_copy.tables_as(first.schema) if self._to_copy else ():
            self._tables.write_table(table)
        return self._tables

    def _conform(self, part: Part) -> pa.Table:
        table = part.table
        own = pa.schema(self._stored_as(table), table.schema.metadata)
        schema = self.schema = self.schema or own
        try:
            if not own.equals(schema) and not (wider := widen([schema, own])).equals(schema):
                self.schema = pa.schema(sorted(wider, key=lambda field: field.name in self._added))
                self.is_outgrown = True
                return table
            table = conform(table, schema)
            return table.cast(schema) if self._is_binary else table
        except MISFITS as error:
            raise DataError(
                f"{part.place()}: the columns do not fit those of earlier rows ({error}); "
                "give them one type, or write CSV or JSON Lines"
            ) from None

    def _stored_as(self, table: pa.Table) -> pa.Schema:
        if isinstance(self._encoding, TextOutput):
            # Text has no types to keep to, so only names count.
            return pa.schema((name, pa.null()) for name in table.column_names)
        if not self._encoding.keeps_dictionaries:
            table = plain_table(table.slice(0, 0))
        return pa.schema(field.with_nullable(True) for field in table.schema)
