"""`read` and `scan`: all the input as one table, or as batches with one schema."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import Any, Literal, TypeVar

import pyarrow as pa

from spfilter import DataError, InputTypeError, KeyedLowPass, OptionError, SpfilterError
from spfilter.extend import FilterSpec, spec_of, suggest
from spfilter_io._cells.converter import Converter
from spfilter_io._cells.numbers import is_numeric
from spfilter_io._cells.times import check_time_flags
from spfilter_io._errors import ReadAgain, once_settled
from spfilter_io._parts import Part
from spfilter_io._reading.inputs import Inputs
from spfilter_io._reading.names import ColumnSelection, Selectors
from spfilter_io._reading.options import ReadOptions
from spfilter_io._schemas import MISFITS, first_misfit, stack, widen
from spfilter_io._sources import AnyInput, find_sources

Kept = TypeVar("Kept")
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
        format: One of `FORMATS`, for standard input and unknown extensions.
        **reading: The fields of `ReadOptions`. `day_first`, `month_first` and `no_header` may be
            True, as the flags of those names can be given.
    """
    files = _Files(inputs, ColumnSelection.given(values, by, time), time_unit, format, reading)
    tables, schema = files.gather(lambda part: part.table)
    with _fitting("the inputs"):
        return stack(tables, schema)


def scan(
    inputs: AnyInput,
    *,
    values: Selectors = None,
    by: Selectors = None,
    time: Selectors = None,
    time_unit: Literal["s", "ms", "us", "ns"] | None = None,
    format: str | None = None,
    **reading: Any,
) -> pa.RecordBatchReader:
    """Like `read`, but gives the rows in batches, in memory that does not grow with them.

    The call itself goes through the files once, to settle the schema and every guess, and raises
    what `read` would. A pipe cannot be read twice, so its first rows fix the schema.
    """
    files = _Files(inputs, ColumnSelection.given(values, by, time), time_unit, format, reading)
    parts: Iterator[Part] = filter(len, files.parts())
    if files.is_stream:
        first = list(itertools.islice(parts, 1))
        schema = first[0].table.schema if first else files.bare_schema()
        parts = itertools.chain(first, parts)
    else:
        _, schema = files.gather(lambda part: None)

    def batches() -> Iterator[pa.RecordBatch]:
        try:
            for part in parts:
                with _fitting(part.place()):
                    if extra := set(part.table.column_names) - set(schema.names):
                        raise pa.ArrowInvalid(f"{min(extra)!r} is new")
                    yield from stack([part.table], schema).to_batches()
        except ReadAgain:
            raise DataError("a file changed while it was being read; scan it again") from None

    return pa.RecordBatchReader.from_batches(schema, batches())


class _Files:
    def __init__(
        self,
        inputs: AnyInput,
        asked: ColumnSelection,
        time_unit: Any,
        format_name: str | None,
        keywords: dict[str, Any],
    ) -> None:
        options = _read_options(keywords)
        check_time_flags(options, has_time=bool(asked.times), has_unit=bool(time_unit))
        if time_unit and not asked.times:
            raise OptionError("`time_unit` says how times are written, so it needs `time`")
        sources = find_sources(inputs, format_name)
        self.is_stream = sources[0].is_stream
        self._inputs = Inputs(sources, asked, options)
        with self._inputs.showing_guesses():
            self._inputs.open()
        self._columns = self._inputs.columns
        self._timing = needs_unit = None
        if (time := self._columns.time) is not None:
            # A filter is the judge of times. One with a duration refuses a date such as 20240131.
            self._timing = _spec(time, time_unit=time_unit, alpha=1)
            needs_unit = _spec(time, time_unit=time_unit, tau="1s")
        self._converter = Converter(self._inputs, timing=needs_unit)

    def parts(self) -> Iterator[Part]:
        with self._inputs.showing_guesses():
            yield from map(self._typed, self._converter.convert(self._inputs.parts()))

    def gather(self, keep: Callable[[Part], Kept]) -> tuple[list[Kept], pa.Schema]:
        """What is kept of each part with rows, once all guesses hold, and a schema for them all."""

        def attempt() -> tuple[list[Kept], pa.Schema]:
            kept, places, header = [], dict[pa.Schema, str](), None
            for part in self.parts():
                if len(part):
                    kept.append(keep(part))
                    places.setdefault(part.table.schema, part.place())
                elif header is None:
                    header = part.table.schema
            if places:
                return kept, _common_schema(places)
            return kept, self.bare_schema() if header is None else header

        return once_settled(attempt)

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
        if time is not None and self._timing and table[time].null_count < len(table):
            try:
                converted[time] = self._timing.read_times(table[time])
            except SpfilterError as error:
                raise part.placed(error) from None
        elif time is not None:
            converted[time] = pa.nulls(len(table))
        for name, column in converted.items():
            table = table.set_column(table.schema.get_field_index(name), name, column)
        # pandas' metadata would describe the types that the columns had.
        return dataclasses.replace(part, table=table.replace_schema_metadata())


def _spec(time: str, **options: Any) -> FilterSpec:
    return spec_of(KeyedLowPass(f"{time} value", time=time, **options))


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
