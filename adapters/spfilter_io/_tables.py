"""Reading without smoothing: `read`, `scan` and `Reader`."""

import contextlib
import dataclasses
import itertools
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal, TypeVar

import pyarrow as pa

from spfilter import DataError, InputTypeError, KeyedLowPass, OptionError, SpfilterError
from spfilter.extend import spec_of, suggest, with_columns
from spfilter_io._parts import Part
from spfilter_io._reading.conversion import Purpose
from spfilter_io._reading.names import ColumnSelection, Selectors
from spfilter_io._reading.options import ReadOptions
from spfilter_io._reading.reader import SourceReader
from spfilter_io._reading.report import ReadReport
from spfilter_io._schemas import MISFITS, first_misfit, is_numeric, stack, widen
from spfilter_io._sources import AnyInput, Opener, Selection, find_sources

T = TypeVar("T")
# The flags that set an option of another name.
_SWITCHES = {
    "day_first": ("date_order", "day"),
    "month_first": ("date_order", "month"),
    "no_header": ("header", 0),
}


def read(
    inputs: AnyInput,
    *,
    values: Selectors = None,
    by: Selectors = None,
    time: Selectors = None,
    time_unit: Literal["s", "ms", "us", "ns"] | None = None,
    table: str | None = None,
    query: str | None = None,
    sequence: str | None = None,
    format: str | None = None,
    **reading: Any,
) -> pa.Table:
    """Read files as the command does, into one table.

    The value columns come as float64 and the time as a timestamp, a duration or, if it is a number
    with no `time_unit`, a number. All other columns stay as they are, which in CSV is text.

    Args:
        inputs: Files, folders, URIs or globs, or "-" for standard input.
        values: The columns of readings: by name, by dotted name, or by position from 1 as text.
        by: The key columns.
        time: The time column, or the several that a time is spread over.
        time_unit: What a numeric time counts since 1970.
        table: The table to read, if an input is a database.
        query: In its place, the SQL that gives the rows.
        sequence: The column that orders a table's rows with equal times.
        format: One of `FORMATS`, for standard input and unknown extensions.
        **reading: The fields of `ReadOptions`. `day_first`, `month_first` and `no_header` may be
            True, as the flags of those names can be given.
    """
    columns, selection = ColumnSelection.given(values, by, time), Selection(table, query, sequence)
    files = _Files(inputs, columns, selection, time_unit, format, reading)
    tables, schema = files.gather(keep=True)
    with _fitting("the inputs"):
        return stack(tables, schema)


def scan(
    inputs: AnyInput,
    *,
    values: Selectors = None,
    by: Selectors = None,
    time: Selectors = None,
    time_unit: Literal["s", "ms", "us", "ns"] | None = None,
    table: str | None = None,
    query: str | None = None,
    sequence: str | None = None,
    format: str | None = None,
    **reading: Any,
) -> pa.RecordBatchReader:
    """Like `read`, but gives the rows in batches, in memory that does not grow with them.

    The call itself goes through the files once, to settle the schema and every guess, and raises
    what `read` would. A pipe cannot be read twice, so its first rows fix the schema.
    """
    columns, selection = ColumnSelection.given(values, by, time), Selection(table, query, sequence)
    files = _Files(inputs, columns, selection, time_unit, format, reading)
    parts = files.parts()
    if files.is_stream:
        first = list(itertools.islice(parts, 1))
        schema = first[0].table.schema if first else files.bare_schema()
        parts = itertools.chain(first, parts)
    else:
        _, schema = files.gather(keep=False)

    def batches() -> Iterator[pa.RecordBatch]:
        for part in parts:
            with _fitting(part.place()):
                if extra := set(part.table.column_names) - set(schema.names):
                    raise pa.ArrowInvalid(f"{min(extra)!r} is new")
                yield from stack([part.table], schema).to_batches()

    return pa.RecordBatchReader.from_batches(schema, batches())


class Reader:
    """Reads files as the command does, in tables of bounded size.

    A file with columns but no rows gives one empty table. The tables may differ in their columns
    and types where the files, or the parts of one, do.

    Args:
        inputs: Files, folders, URIs or globs, or "-" for standard input.
        values: The columns of readings, by name or by position from 1, as text.
        by: The key columns.
        time: The time column, or the several that a time is spread over.
        table: The table to read, if an input is a database.
        query: In its place, the SQL that gives the rows.
        sequence: The column that orders a table's rows with equal times.
        format: One of `FORMATS`, for standard input and unknown extensions.
        reading: How the input is written.
        opener: Opens an input by its name, as a binary file that can seek. Give it for files that
            are not local. Globs are then not expanded, and workbooks not read.
    """

    def __init__(
        self,
        inputs: AnyInput,
        *,
        values: Selectors = None,
        by: Selectors = None,
        time: Selectors = None,
        table: str | None = None,
        query: str | None = None,
        sequence: str | None = None,
        format: str | None = None,
        reading: ReadOptions | None = None,
        opener: Opener | None = None,
    ) -> None:
        sources = find_sources(inputs, format, opener, selection=Selection(table, query, sequence))
        columns = ColumnSelection.given(values, by, time)
        self._new_reader = partial(SourceReader, sources, columns, reading or ReadOptions())
        self._reader = self._new_reader()

    @property
    def report(self) -> ReadReport:
        """What the latest pass has found so far."""
        return self._reader.report.result()

    @property
    def columns(self) -> ColumnSelection:
        """The `values`, `by` and `time`, by the names that they have in the latest pass."""
        return self._reader.columns

    def cells(self, on_bad_line: Callable[[str, str], object] | None = None) -> Iterator[pa.Table]:
        """The rows, with no column converted. In CSV each cell is text, or null if it is empty.

        Args:
            on_bad_line: Gets the text of each line that `on_error="skip"` leaves out, and why.
        """
        reader = self._reader = self._new_reader(on_bad_line=on_bad_line)
        reader.open()
        yield from (part.table for part in reader.cells())

    def tables(self) -> Iterator[pa.Table]:
        """The rows, with the values as numbers and the time as a time or a number.

        Files are read twice, since a late cell can change what an early one means.
        """
        reader = self._reader = self._new_reader()
        reader.open()
        purpose = Purpose(reader.columns)
        if not reader.sources[0].is_stream:
            reader.read_all(purpose, lambda parts: deque(parts, maxlen=0))
        yield from (part.table for part in reader.last_pass(purpose))

    def feed(
        self,
        consume: Callable[[Iterator[pa.Table]], T],
        *,
        time_unit: Literal["s", "ms", "us", "ns"] | None = None,
    ) -> T:
        """Give `consume` the rows that `smooth_files` gives its filter, and return its result.

        If a late cell changes what an early one means, `consume` is called again, and must start
        afresh.
        """
        reader = self._reader = self._new_reader(has_time_unit=bool(time_unit))
        with reader.showing_guesses():
            reader.open()
            found = reader.columns
            # A cutoff suits every kind of time.
            smoother = KeyedLowPass(
                found.values, by=found.by, time=found.time, time_unit=time_unit, cutoff=1
            )
            return reader.read_all(smoother, lambda parts: consume(part.table for part in parts))


class _Files:
    def __init__(
        self,
        inputs: AnyInput,
        asked: ColumnSelection,
        selection: Selection,
        time_unit: Any,
        format_name: str | None,
        keywords: dict[str, Any],
    ) -> None:
        options = _read_options(keywords)
        if time_unit and not asked.times:
            raise OptionError("`time_unit` says how times are written, so it needs `time`")
        sources = find_sources(inputs, format_name, selection=selection)
        self.is_stream = sources[0].is_stream
        self._reader = SourceReader(sources, asked, options, has_time_unit=bool(time_unit))
        with self._reader.showing_guesses():
            self._reader.open()
        self._columns = self._reader.columns
        self._purpose = Purpose(
            self._columns, stamps="noted" if time_unit else "refused", time_unit=time_unit
        )
        if time := self._columns.time:
            # The core types times only for a filter.
            self._timing = spec_of(
                KeyedLowPass(f"{time} x", time=time, time_unit=time_unit, alpha=1)
            )

    def parts(self) -> Iterator[Part]:
        with self._reader.showing_guesses():
            yield from filter(len, map(self._typed, self._reader.last_pass(self._purpose)))

    def gather(self, *, keep: bool) -> tuple[list[pa.Table], pa.Schema]:
        """The tables that have rows, once all guesses hold, and a schema for them all."""

        def consume(parts: Iterator[Part]) -> tuple[list[pa.Table], pa.Schema]:
            kept, places, header = [], dict[pa.Schema, str](), None
            for part in map(self._typed, parts):
                if len(part):
                    kept += [part.table] * keep
                    places.setdefault(part.table.schema, part.place())
                elif header is None:
                    header = part.table.schema
            if places:
                return kept, _common_schema(places)
            return kept, self.bare_schema() if header is None else header

        with self._reader.showing_guesses():
            return self._reader.read_all(self._purpose, consume)

    def bare_schema(self) -> pa.Schema:
        """For input with not even a header."""
        columns = self._columns
        others = dict.fromkeys(filter(None, [*columns.by, columns.time]), pa.null())
        return pa.schema(others | dict.fromkeys(columns.values, pa.float64()))

    def _typed(self, part: Part) -> Part:
        table, time = part.table, self._columns.time
        converted = {}
        for name in self._columns.values:
            kind = table[name].type
            if not (is_numeric(kind) or kind in (pa.null(), pa.bool_())):
                raise InputTypeError(
                    f"{part.source.name}: the value column {name!r} holds {kind}, not numbers; "
                    "convert it, or name another"
                )
            converted[name] = table[name].cast(pa.float64(), safe=False)
        if time is not None and table[time].null_count < len(table):
            try:
                converted[time] = self._timing.read_times(table[time])
            except SpfilterError as error:
                raise part.placed(error) from None
        elif time is not None:
            converted[time] = pa.nulls(len(table))
        table = with_columns(table, converted)
        # pandas' metadata would describe the types that the columns had.
        return dataclasses.replace(part, table=table.replace_schema_metadata())


def _read_options(keywords: dict[str, Any]) -> ReadOptions:
    known = [field.name for field in dataclasses.fields(ReadOptions)]
    options = {name: value for name, value in keywords.items() if name not in _SWITCHES}
    for name in options.keys() - set(known):
        nearest = suggest(name, [*known, *_SWITCHES, "values", "by", "time"], what="options")
        raise OptionError(f"there is no option {name!r}; {nearest}")
    for switch, (name, value) in _SWITCHES.items():
        if keywords.get(switch) and options.setdefault(name, value) != value:
            raise OptionError(f"`{switch}` does not go with `{name}={options[name]!r}`; give one")
    return ReadOptions(**options)


def _common_schema(places: dict[pa.Schema, str]) -> pa.Schema:
    schemas = list(places)
    with _fitting(lambda: places[schemas[first_misfit(schemas)]]):
        return widen(schemas)


@contextlib.contextmanager
def _fitting(place: str | Callable[[], str]) -> Iterator[None]:
    try:
        yield
    except MISFITS as error:
        raise DataError(
            f"{place if isinstance(place, str) else place()}: the columns do not fit those of "
            f"other rows ({error}); give them one type, or read the files one by one"
        ) from None
