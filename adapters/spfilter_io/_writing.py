"""Writes parts in each format."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from spfilter import DataError
from spfilter.extend import plain_table
from spfilter_io._arrays import empty_table
from spfilter_io._background import Background, Job
from spfilter_io._earlier_output import EarlierOutput
from spfilter_io._formats.format import Escapes
from spfilter_io._formats.text import csv_lines, extended_json_lines, json_lines
from spfilter_io._formats.unwritable import encode, refuse_periods
from spfilter_io._parts import Part
from spfilter_io._places import TEXT_FORMATS
from spfilter_io._schemas import MISFITS, conform, widen
from spfilter_io._wording import without_controls

Encoder = Callable[[], bytes]
_SAMPLE_ROWS = 1 << 15


class WiderSchemaNeeded(DataError):
    """A part has columns or types that the output has no room for."""

    def __init__(self, place: str, schema: pa.Schema) -> None:
        super().__init__(
            f"{place}: the columns or their types change here, after the output's were fixed; "
            'give the input as a file, or use `output_format="jsonl"`'
        )
        self.schema = schema


class Writer:
    """The first part fixes the columns, unless `schema` or the `earlier` output does."""

    def __init__(
        self,
        file: BinaryIO,
        format_name: str,
        schema: pa.Schema | None,
        *,
        escapes: Escapes,
        earlier: EarlierOutput | None = None,
    ) -> None:
        self._escapes, self._earlier = escapes, earlier
        self._file, self._format, self._schema = file, format_name, schema
        self._started = False
        self._arrow: Any = None
        self._no_rows: pa.Schema | None = None

    def write(self, part: Part, added: list[str]) -> None:
        """`added` names the columns that the input did not have."""
        self._prepare(part, added, lambda encoder: encoder)()

    def prepare(
        self, part: Part, added: list[str], rest: Iterable[Part], background: Background
    ) -> Job:
        """Starts to encode the part, and gives the job that writes it. Jobs must run in order.

        If the part needs a wider schema, the `rest` are gone through too, so one restart will do.
        """
        try:
            return self._prepare(part, added, background.early)
        except WiderSchemaNeeded as needed:
            for later in rest:
                self._schema = needed.schema
                try:
                    self._conform(later, added)
                except WiderSchemaNeeded as wider:
                    needed.schema = wider.schema
            raise

    def _prepare(self, part: Part, added: list[str], begin: Callable[[Encoder], Encoder]) -> Job:
        if self._earlier and not self._started:
            if not len(part):
                return lambda: None
            own = self._stored_as(part.table)
            self._schema = self._earlier.schema_with(own)
        if self._format in TEXT_FORMATS:
            job = partial(self._write_text, begin(self._encoder(part, added)))
        elif not len(part) and not self._started:
            # A header alone does not show the types, so wait for a row.
            self._no_rows = self._stored_as(part.table)
            return lambda: None
        else:
            job = partial(self._write_table, self._conform(part, added))
        self._started = True
        return job

    def _encoder(self, part: Part, added: list[str]) -> Encoder:
        refuse_periods(part.table.schema, self._format)
        if self._format == "csv":
            header = not (self._started or self._earlier)
            encoder = partial(csv_lines, escapes=self._escapes, header=header)
            return partial(encode, encoder, self._conform(part, added), self._format)
        if part.json:
            return partial(extended_json_lines, part.json, part.table.select(added))
        return partial(encode, json_lines, part.table, self._format)

    def _write_text(self, encoder: Encoder) -> None:
        lines = encoder()
        self._file.write(without_controls(lines) if self._escapes.controls else lines)

    def _write_table(self, table: pa.Table) -> None:
        if not self._arrow:
            self._start(table)
        self._arrow.write_table(table)

    def _start(self, first: pa.Table) -> None:
        self._arrow, schema = self._open(first), first.schema
        for table in self._earlier.tables() if self._earlier else ():
            self._arrow.write_table(conform(table, schema).cast(schema))

    def _open(self, first: pa.Table) -> Any:
        schema = first.schema
        if self._format == "arrow":
            return pa.ipc.new_file(self._file, schema)
        encode(_try_parquet, empty_table(schema), self._format)
        repetitive = [name for at, name in enumerate(schema.names) if _repeats(first[at])]
        return pq.ParquetWriter(self._file, schema, use_dictionary=repetitive)

    def finish(self, inputs: list[str], added: list[str]) -> None:
        """Input with no rows, or even no columns, must still give a file that opens."""
        if not self._started and self._format not in TEXT_FORMATS:
            fields = [(name, pa.null()) for name in inputs] + [(n, pa.float64()) for n in added]
            schema = self._no_rows or pa.schema(fields)
            if self._earlier:
                schema = next((table.schema for table in self._earlier.tables()), schema)
            self._start(empty_table(schema))
        self.close()

    def close(self) -> None:
        if self._arrow:
            self._arrow.close()

    def _conform(self, part: Part, added: list[str]) -> pa.Table:
        table = part.table
        own = pa.schema(self._stored_as(table), table.schema.metadata)
        schema = self._schema = self._schema or own
        try:
            if not own.equals(schema) and not (wider := widen([schema, own])).equals(schema):
                fields = sorted(wider, key=lambda field: field.name in added)
                raise WiderSchemaNeeded(part.place(), pa.schema(fields))
            table = conform(table, schema)
            return table if self._format == "csv" else table.cast(schema)
        except MISFITS as error:
            raise DataError(
                f"{part.place()}: the columns do not fit those of earlier rows ({error}); "
                "give them one type, or write CSV or JSON Lines"
            ) from None

    def _stored_as(self, table: pa.Table) -> pa.Schema:
        if self._format == "csv":
            # CSV has no types to keep to, so only names count.
            return pa.schema((name, pa.null()) for name in table.column_names)
        if self._format == "arrow":
            # An IPC file has one dictionary for all its batches, and ours each bring their own.
            table = plain_table(table.slice(0, 0))
        return pa.schema(field.with_nullable(True) for field in table.schema)


def _try_parquet(table: pa.Table) -> None:
    pq.ParquetWriter(pa.MockOutputStream(), table.schema).close()


def _repeats(column: pa.ChunkedArray) -> bool:
    """Readings with few decimals do. On other floats, trying a dictionary is slow."""
    kind, sample = column.type, column[:_SAMPLE_ROWS]
    if kind in (pa.float32(), pa.float64()):
        return bool(4 * len(sample.unique()) < len(sample) - sample.null_count)
    return not (pa.types.is_floating(kind) or pa.types.is_timestamp(kind))
