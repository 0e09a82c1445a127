"""Takes the rows from the sources, through the filter, to the output."""

import contextlib
import datetime as dt
import itertools
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.compute as pc

from spfilter import ColumnError, DataError, InputTypeError, KeyedLowPass, OptionError, resample
from spfilter.extend import Advanced, advance, require, smooth_once, spec_of
from spfilter_io._arrays import is_true
from spfilter_io._background import Background, Job
from spfilter_io._earlier_output import EarlierOutput
from spfilter_io._errors import reworded
from spfilter_io._formats.format import Escapes
from spfilter_io._joining import joined
from spfilter_io._late_keys import LateKeys
from spfilter_io._monitor import Monitor
from spfilter_io._parts import Part
from spfilter_io._places import Place, image_format
from spfilter_io._reading.reader import SourceReader
from spfilter_io._residuals import with_residuals, without_residuals
from spfilter_io._schemas import MISFITS, concatenate
from spfilter_io._source import Source
from spfilter_io._targets import Target, WriteError
from spfilter_io._time_tally import TimeTally
from spfilter_io._writing import WiderSchemaNeeded, Writer

if TYPE_CHECKING:
    from spfilter_io._plot import Plot


_NUMERIC_DATES = (
    'for dates like 20240131 give `time_format="%Y%m%d"`, '
    'and for a spreadsheet\'s serial dates `time_format="excel"`'
)


@dataclass(frozen=True, kw_only=True)
class Extras:
    """What a run does besides adding the smoothed columns. See `smooth_files`."""

    residual: bool
    zero_phase: bool
    every: str | float | dt.timedelta | None
    escape_formulas: bool
    plot: Place | None
    tally_times: bool
    state: Place | None


@dataclass
class Totals:
    """What one attempt at the input has come to."""

    smoother: KeyedLowPass
    plot: "Plot | None"
    times: TimeTally
    rows: int = 0
    grid_rows: int | None = None
    resent: int = 0  # readings at a time that the starting state had stored
    has_reading: bool = False  # in a row that has a time, if times are used
    missing: Counter[str] = field(default_factory=Counter)
    sources: set[Source] = field(default_factory=set)  # those with rows


@dataclass
class Written:
    """How far a pipe's output has got. The filter in `Totals` is ahead if a write has failed."""

    smoother: KeyedLowPass | None  # None if there is no state to save
    rows: int = 0
    is_published: bool = False


class Smoothing:
    """Tries the input in batches first, and holds it whole only if it is out of order."""

    def __init__(
        self,
        smoother: KeyedLowPass,
        inputs: SourceReader,
        extras: Extras,
        monitor: Monitor,
        earlier: EarlierOutput | None,
    ) -> None:
        self._start, self._spec = smoother, spec_of(smoother)
        self._inputs, self._extras, self._monitor = inputs, extras, monitor
        self._live = inputs.sources[0].is_stream
        self._earlier = earlier
        self.written = Written(smoother.copy() if self._live and extras.state else None)
        self._late_keys = LateKeys(smoother.by, extras.state, monitor)
        self._running = with_residuals(smoother) if extras.residual else smoother
        # The columns of --residual come after all others.
        self._added = list(dict.fromkeys([*self._spec.outputs, *spec_of(self._running).outputs]))
        if extras.every is not None and smoother.time is None:
            raise OptionError("`every` needs the time of each reading; name its column with `time`")

    def to_store(self, totals: Totals) -> KeyedLowPass:
        if self._extras.residual and self._extras.state:
            return without_residuals(totals.smoother, self._start)
        return totals.smoother

    def run(self, target: Target, format_name: str) -> Totals:
        whole, schema = self._extras.zero_phase, None
        attempts = itertools.count()

        def attempt(parts: Iterator[Part]) -> Totals:
            if next(attempts):
                target.start_again()
            self._converted = parts
            return self._attempt(target, format_name, schema, whole=whole)

        while True:
            try:
                return self._inputs.read_all(self._start, attempt, self._monitor.progress)
            except OptionError as error:
                if error.code != "time_needs_unit":
                    raise
                raise reworded(error, f"{error}; {_NUMERIC_DATES}") from None
            except WiderSchemaNeeded as needed:
                if self._live:
                    raise
                schema = needed.schema
            except DataError as error:
                if error.code == "time_needs_zone":
                    raise reworded(error, f"{error}; `timezone` does the first") from None
                if error.code != "unsorted":
                    raise
                whole = True

    def _attempt(
        self, target: Target, format_name: str, schema: pa.Schema | None, *, whole: bool
    ) -> Totals:
        totals = Totals(self._running.copy(), self._new_plot(), TimeTally(self._spec))
        added = self._added
        with target.writing() as file:
            writer = Writer(
                file, format_name, schema, escapes=self._escapes(target), earlier=self._earlier
            )
        parts = self._output_parts(totals, whole=whole)
        if not self._live and format_name != "jsonl":
            parts = joined(parts, added)

        def write(job: Job) -> None:
            with target.writing():
                job()

        try:
            with Background() as background:
                for part in parts:
                    if not self._live:
                        job = writer.prepare(part, added, parts, background)
                        background.start(partial(write, job))
                    else:
                        write(partial(writer.write, part, added))
                        if target.can_keep_rows:
                            self._note_written(part, totals, target)
                    self._late_keys.warn_of_blocked(totals.smoother, is_last=False)
            self._late_keys.warn_of_blocked(totals.smoother, is_last=True)
            if self._has_skipped_all(totals):
                raise DataError(
                    '`on_error="skip"` left no reading to smooth; the first cause is '
                    f"{self._inputs.report.first_skipped}; run without it to see the remedy"
                )
        except BaseException:
            with contextlib.suppress(OSError, WriteError, pa.ArrowException), target.writing():
                writer.close()
            raise
        with target.writing():
            writer.finish(self._kept_inputs(), added)
        return totals

    def _kept_inputs(self) -> list[str]:
        spec = self._spec
        on_grid = self._extras.every is not None
        return [name for name in spec.inputs if not on_grid or name in (*spec.by, spec.time)]

    def _output_parts(self, totals: Totals, *, whole: bool) -> Iterator[Part]:
        if self._extras.every is not None:
            yield from self._on_grid(self._extras.every, totals)
            return
        for part in (self._whole if whole else self._in_batches)(totals):
            self._count(part, totals)
            yield part

    def _on_grid(self, every: str | float | dt.timedelta, totals: Totals) -> Iterator[Part]:
        # Smoothing the rows first checks them, and gives the summary its counts.
        parts, spec = list(self._whole(totals)), self._spec
        for part in parts:
            self._count(part, totals)
        if not parts or spec.time is None:
            return
        rows = concatenate([part.table.select(spec.inputs) for part in parts])
        grid = resample(
            rows,
            spec.values,
            every=every,
            by=spec.by,
            time=spec.time,
            suffix=spec.suffix,
            **spec.options,
        )
        totals.grid_rows = len(grid)
        yield Part(parts[0].source, grid, first_row=1)

    def _has_skipped_all(self, totals: Totals) -> bool:
        return self._inputs.report.skipped > 0 and not totals.has_reading

    def _note_written(self, part: Part, totals: Totals, target: Target) -> None:
        written = self.written
        written.rows += len(part)
        if written.smoother is not None:
            advance(written.smoother, part.table.column, lambda _: None, sort=False, warn=False)
        # Until a row is worth keeping, a failure leaves the file as it was.
        if written.rows and not written.is_published and not self._has_skipped_all(totals):
            target.publish()
            written.is_published = True

    def _escapes(self, target: Target) -> Escapes:
        return Escapes(formulas=self._extras.escape_formulas, controls=target.is_terminal)

    def _new_plot(self) -> "Plot | None":
        if self._extras.plot is None:
            return None
        require("matplotlib", extra="plot")
        from spfilter_io._plot import Plot

        return Plot(self._spec, image_format(self._extras.plot))

    def _parts(self) -> Iterator[Part]:
        for part in self._converted:
            self._check_columns(part)
            yield part

    def _check_columns(self, part: Part) -> None:
        names = part.table.column_names
        try:
            self._spec.check_columns(names)
        except (ColumnError, DataError, OptionError) as error:
            raise reworded(error, f"{part.source.name}: {error}") from None
        for name in set(self._added).intersection(names):
            raise OptionError(f"`residual` would add a second column {name!r}; rename the other")

    def _in_batches(self, totals: Totals) -> Iterator[Part]:
        def smooth(part: Part) -> Part:
            with self._late_keys.offering_way_out(part.table, part.first_row):
                done = advance(
                    totals.smoother,
                    part.table.column,
                    lambda done: done,
                    sort=not self._live,
                    part="next" if totals.rows else "first",
                    first_row=part.first_row,
                    warn=False,
                    count_ties=self._extras.tally_times,
                )
            self._tally(part.table, done, totals)
            return part.with_columns({name: done.outputs[name] for name in self._added})

        for part in self._parts():
            yield from _up_to_failure(smooth, part)

    def _whole(self, totals: Totals) -> Iterator[Part]:
        parts = list(self._parts())
        if not parts:
            return
        try:
            inputs = concatenate([part.table.select(self._spec.inputs) for part in parts])
        except MISFITS as error:
            raise DataError(f"the inputs differ in type ({error}); convert them to one") from None
        outputs, start = self._smooth_whole(inputs, totals), 0
        for part in parts:
            yield part.with_columns(
                {name: outputs[name].slice(start, len(part)) for name in self._added}
            )
            start += len(part)

    def _smooth_whole(self, inputs: pa.Table, totals: Totals) -> dict[str, pa.Array]:
        # With --zero-phase this checks the rows, and learns their keys for the summary.
        with self._late_keys.offering_way_out(inputs, 1):
            done = advance(
                totals.smoother,
                inputs.column,
                lambda done: done,
                first_row=1,
                warn=False,
                count_ties=self._extras.tally_times,
            )
        self._tally(inputs, done, totals)
        outputs = done.outputs
        if not self._extras.zero_phase:
            return outputs
        spec = spec_of(self._running)
        values, keys = ([(name, inputs[name]) for name in role] for role in (spec.values, spec.by))
        time = None if spec.time is None else (spec.time, inputs[spec.time])
        smoothed = smooth_once(
            values,
            keys,
            time,
            spec.options,
            setting=lambda name: (name, inputs[name]),
            zero_phase=True,
            several_outputs=True,
        )
        return dict(zip(outputs, smoothed, strict=True))

    def _tally(self, table: pa.Table, done: Advanced, totals: Totals) -> None:
        totals.resent += done.resent
        if self._extras.tally_times:
            totals.times.add(table, done.ties)

    def _has_reading(self, table: pa.Table, readings: pa.ChunkedArray) -> bool:
        usable = is_true(pc.is_finite(readings))
        if self._spec.time is not None:
            usable = usable & ~is_true(pc.is_null(table[self._spec.time], nan_is_null=True))
        return bool(usable.any())

    def _count(self, part: Part, totals: Totals) -> None:
        table = part.table
        totals.rows += len(table)
        readings = {name: table[name].cast(pa.float64(), safe=False) for name in self._spec.values}
        if len(table):
            totals.sources.add(part.source)
        for name, column in readings.items():
            totals.missing[name] += len(table) - (pc.sum(pc.is_finite(column)).as_py() or 0)
            totals.has_reading = totals.has_reading or self._has_reading(table, column)
        if totals.plot:
            totals.plot.add(table)


def _up_to_failure(smooth: Callable[[Part], Part], part: Part) -> Iterator[Part]:
    """The rows before a bad one still come out, so a pipe answers alike however it is batched."""
    try:
        done = smooth(part)
    except (DataError, InputTypeError) as error:
        if error.code == "unsorted":
            raise
        row = 0 if error.row is None else error.row - part.first_row
        if row:
            yield from _up_to_failure(smooth, part.slice(0, row))
        raise reworded(error, f"{part.place(row)}: {error}") from None
    yield done
