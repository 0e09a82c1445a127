"""The one loop: rows from the reader, through the filter, to the sink."""

import contextlib
import datetime as dt
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spfilter import DataError, InputTypeError, LateDataError, OptionError, SpfilterError, resample
from spfilter.extend import Advanced, Horizon, advance, smooth_once, spec_of, with_columns
from spfilter_io._arrays import from_numpy, is_true, null_where, whole
from spfilter_io._errors import reworded
from spfilter_io._monitor import Monitor
from spfilter_io._parts import Part
from spfilter_io._schemas import MISFITS, concatenate
from spfilter_io._sinks.sink import Sink
from spfilter_io._smooth.late_keys import LateKeys
from spfilter_io._smooth.report import ServiceLog, Tally
from spfilter_io._smooth.spill import Spill, in_runs
from spfilter_io._state.checkpoints import Checkpoints
from spfilter_io._state.resume import Resumed, emitting

# Starts the name of a column that marks spikes, while it waits beside the outputs.
_SPIKES = "\0spikes "
_FURTHER_REMEDIES = {
    "time_needs_unit": 'for dates like 20240131 give `time_format="%Y%m%d"`, '
    'and for a spreadsheet\'s serial dates `time_format="excel"`',
    "time_needs_zone": "`timezone` does the first, with `retune=True` to change the state's flags",
}


@dataclass(frozen=True, kw_only=True)
class Extras:
    """What a run does besides adding the smoothed columns. See `smooth_files`."""

    residual: bool
    zero_phase: bool
    every: str | float | dt.timedelta | None
    horizon: Horizon
    max_keys: int
    plot_format: str | None
    tally_times: bool


class Loop:
    """Tries the input in batches first, and sorts it only if it is out of order.

    Attributes:
        added: The names of the columns that it adds.
        tally: The filter and the counts, after the rows that the sink has taken.
        taken: How many of a live source's rows are done with.
        has_begun: Whether a live run has shown a row, and so must keep its rows if it fails.
    """

    def __init__(
        self, resumed: Resumed, sink: Sink, extras: Extras, monitor: Monitor, log: ServiceLog
    ) -> None:
        self._resumed, self._sink, self._extras, self._monitor = resumed, sink, extras, monitor
        self._reader, start = resumed.reader, resumed.smoother
        self._source, self._log = self._reader.sources[0], log
        self._spec, self._live = spec_of(start), self._source.is_stream
        if self._source.is_service and len(start) > extras.max_keys:
            raise OptionError(f"the state has {len(start):,} keys; raise `max_keys` above that")
        if extras.every is not None and start.time is None:
            raise OptionError("`every` needs the time of each reading; name its column with `time`")
        self._start = start.copy(emit=emitting(start, "residual")) if extras.residual else start
        # The columns of --residual come after all others.
        self.added = list(dict.fromkeys([*self._spec.outputs, *spec_of(self._start).outputs]))
        self._late_keys = LateKeys(
            start.by, resumed.state.where if resumed.state else None, monitor
        )
        self._checkpoints = None
        if resumed.state and self._live:
            self._checkpoints = Checkpoints(
                resumed.state, self._source, sink, lambda now: resumed.state_after(now, {})
            )
        self._passes, self._holds_all = 0, extras.zero_phase or extras.every is not None
        self.taken, self.has_begun, self._checked = 0, False, list[str]()

    @property
    def kept_inputs(self) -> list[str]:
        spec, on_grid = self._spec, self._extras.every is not None
        return [name for name in spec.inputs if not on_grid or name in (*spec.by, spec.time)]

    @property
    def failure(self) -> Exception | None:
        """What has stopped the checkpoints. The source should then stop too."""
        return self._checkpoints.failure if self._checkpoints else None

    def run(self) -> None:
        try:
            if self._source.is_service:
                # Not yet converted, since a fault in that must not end the reading.
                self._pass(self._reader.cells())
            else:
                smoother, progress = self._resumed.smoother, self._monitor.progress
                while not self._reader.read_all(smoother, self._pass, progress):
                    pass
        except SpfilterError as error:
            if remedy := _FURTHER_REMEDIES.get(error.code):
                raise reworded(error, f"{error}; {remedy}") from None
            raise
        finally:
            if self._checkpoints:
                self._checkpoints.stop()
        if self.failure:
            raise self.failure
        if self._has_skipped_all() and not self._source.is_service:
            raise DataError(
                '`on_error="skip"` left no reading to smooth; the first cause is '
                f"{self._reader.report.first_skipped}; run without it to see the remedy"
            )

    def _pass(self, parts: Iterator[Part]) -> bool:
        """Whether it was the last. The order of the rows, or the sink, may call for another."""
        if self._passes:
            self._sink.restart()
        self._passes += 1
        self.tally = Tally(self._start.copy(), self._extras.tally_times, self._extras.plot_format)
        try:
            if self._holds_all:
                self._smooth_unsorted(self._new_rows(parts))
            elif self._source.is_service:
                for part in self._new_rows(parts):
                    self._serve(part)
            else:
                for part in self._new_rows(parts):
                    self._smooth_up_to_failure(part)
        except DataError as error:
            if error.code != "unsorted":
                raise
            self._holds_all = True
            return False
        self._late_keys.warn_of_blocked(self.tally.smoother, is_last=True)
        return self._sink.flush()

    def _new_rows(self, parts: Iterator[Part]) -> Iterator[Part]:
        for part in parts:
            if not self._source.is_service:
                self._check_columns(part)
            before = part.first_row - 1
            self.tally.rows_in[part.source] = before + len(part)
            applied = self._resumed.reruns.grown.get(part.source, 0) - before
            yield part.slice(min(applied, len(part)), len(part)) if applied > 0 else part

    def _check_columns(self, part: Part) -> None:
        names = part.table.column_names
        try:
            self._spec.check_columns(names)
        except SpfilterError as error:
            raise reworded(error, f"{part.source.name}: {error}") from None
        for name in set(self.added).intersection(names):
            raise OptionError(f"`residual` would add a second column {name!r}; rename the other")

    def _serve(self, part: Part) -> None:
        """Halves a part that fails, until the rows that cannot be smoothed stand alone."""
        self._is_writing = False
        try:
            if len(part):
                self._smooth(self._reader.converted(part, self._resumed.smoother))
            else:
                self._pass_on(part)
        except (DataError, InputTypeError, OptionError) as error:
            if self._is_writing:
                raise
            if half := len(part) // 2:
                self._serve(part.slice(0, half))
                self._serve(part.slice(half, len(part)))
                return
            # The remedies for a file are not those for one message.
            problem = str(error).removesuffix(', or give `on_error="skip"`')
            if is_late := isinstance(error, LateDataError):
                problem = problem.partition("; ")[0]
            named = problem.startswith(part.source.name)
            self._log.reject(problem if named else f"{part.place()}: {problem}", is_late=is_late)
            self._pass_on(part)
        if len(self.tally.smoother) > self._extras.max_keys:
            self._forget_idle_keys()

    def _pass_on(self, part: Part) -> None:
        self._is_writing = True
        with self._lock():
            self._sink.pass_on(part)
            self._note(part, None)

    def _forget_idle_keys(self) -> None:
        """A tenth at a time, since it takes time for every key."""
        smoother, most = self.tally.smoother, self._extras.max_keys
        state, keys = smoother.state(), len(smoother.by)
        if smoother.time is not None:
            # The newest time follows the keys.
            state = state.take(pc.array_sort_indices(whole(state.column(keys))))
        with self._lock():
            idle = state.select(range(keys)).slice(0, len(state) - (most - most // 10))
            self._log.forgotten += smoother.forget(idle)
            if self._checkpoints:
                self._checkpoints.note_forgetting()
        self._log.warn(f"forgot the {len(idle):,} longest idle keys, as `max_keys` is {most:,}")

    def _lock(self) -> contextlib.AbstractContextManager[Any]:
        return self._checkpoints.lock if self._checkpoints else contextlib.nullcontext()

    def _note(self, part: Part, inputs: pa.Table | None) -> None:
        self.taken = part.first_row - 1 + len(part)
        if self._checkpoints:
            self._checkpoints.note(inputs, self.taken)
        if not self._checkpoints or not self.tally.rows:
            part.source.acknowledge(self.taken)

    def _smooth_up_to_failure(self, part: Part) -> None:
        """The rows before a bad one come out, so a pipe answers alike however it is batched."""
        try:
            self._smooth(part)
        except (DataError, InputTypeError) as error:
            if error.code == "unsorted" or self._is_writing:
                raise
            row = 0 if error.row is None else error.row - part.first_row
            if row:
                self._smooth_up_to_failure(part.slice(0, row))
            raise reworded(error, f"{part.place(row)}: {error}") from None

    def _smooth(self, part: Part) -> None:
        tally, self._is_writing = self.tally, False
        if self._source.is_service and part.table.column_names != self._checked:
            self._check_columns(part)
            self._checked = part.table.column_names
        inputs = self._inputs(part)

        def write(done: Advanced) -> None:
            self._is_writing = True
            smoothed = part.with_columns({n: done.outputs[n] for n in self.added}, self._spec)
            self._sink.write(smoothed)
            tally.add(inputs, done)
            tally.draw([smoothed], done.spikes)

        with self._lock():
            # If the write fails, the filter takes the batch back. So it is never ahead of the sink.
            which = "next" if tally.rows else "first"
            self._advance(inputs, write, sort=not self._live, part=which, first_row=part.first_row)
            self._note(part, inputs)
        # Until a row is worth keeping, a failure leaves the output as it was.
        is_worth_keeping = tally.rows and (self._source.is_service or not self._has_skipped_all())
        if self._live and not self.has_begun and is_worth_keeping:
            self._begin()
        self._late_keys.warn_of_blocked(tally.smoother, is_last=False)

    def _begin(self) -> None:
        if self._checkpoints:
            resumed = self._resumed
            before = resumed.saved or resumed.state_after(self._start, {})
            self._checkpoints.start(before, self.tally.smoother)
        else:
            self._sink.begin()
        self.has_begun = True

    def _smooth_unsorted(self, parts: Iterator[Part]) -> None:
        """In memory if it is small, or if all of it is needed at once."""
        needs_all = self._extras.zero_phase or self._extras.every is not None
        runs = iter([list(parts)]) if needs_all else in_runs(parts)
        held = list(itertools.islice(runs, 2))
        if len(held) < 2:
            self._smooth_all(held[0] if held else [])
            return
        spec, tally = self._spec, self.tally

        def smooth_window(inputs: pa.Table) -> dict[str, pa.Array]:
            done: Advanced = self._advance(inputs, lambda done: done, first_row=1)
            tally.add(inputs, done)
            rows = np.arange(len(inputs))
            marks = {_SPIKES + n: from_numpy(np.isin(rows, at)) for n, at in done.spikes.items()}
            return done.outputs | marks

        with contextlib.closing(Spill(spec, self._joined)) as spill:
            while run := (held.pop(0) if held else next(runs, None)):
                inputs = self._inputs_of(run)
                # So that the state has its keys in the order in which they came.
                blank = {name: pa.nulls(len(inputs)) for name in spec.inputs if name not in spec.by}
                if spec.by and {spec.time, *spec.values}.isdisjoint(spec.by):
                    self._advance(with_columns(inputs, blank), id, first_row=spill.rows + 1)
                spill.add(run, inputs)
            spill.smooth(smooth_window)
            for run, outputs in spill.runs():
                smoothed = self._with_outputs(run, outputs)
                spikes = {
                    name.removeprefix(_SPIKES): np.flatnonzero(is_true(marks)).tolist()
                    for name, marks in outputs.items()
                    if name.startswith(_SPIKES)
                }
                tally.draw(smoothed, spikes)
                for part in smoothed:
                    self._sink.write(part)

    def _inputs_of(self, parts: list[Part]) -> pa.Table:
        tables = []
        for part in parts:
            try:
                tables.append(self._inputs(part))
            except DataError as error:
                place = part.place((error.row or part.first_row) - part.first_row)
                raise reworded(error, f"{place}: {error}") from None
        return self._joined(tables)

    def _joined(self, tables: Sequence[pa.Table]) -> pa.Table:
        try:
            return concatenate(tables, is_exact=bool(self._spec.differenced))
        except MISFITS as error:
            raise DataError(f"the inputs differ in type ({error}); convert them to one") from None

    def _with_outputs(self, parts: list[Part], outputs: Mapping[str, Any]) -> list[Part]:
        starts = np.cumsum([0, *map(len, parts)]).tolist()
        return [
            part.with_columns({n: outputs[n].slice(at, len(part)) for n in self.added}, self._spec)
            for part, at in zip(parts, starts, strict=False)
        ]

    def _smooth_all(self, parts: list[Part]) -> None:
        if not parts:
            return
        inputs = self._inputs_of(parts)
        # With --zero-phase or --every this checks the rows, and gives the summary its counts.
        done = self._advance(inputs, lambda done: done, first_row=1)
        outputs = self._zero_phase(inputs) if self._extras.zero_phase else done.outputs
        smoothed = self._with_outputs(parts, outputs)
        self.tally.add(inputs, done)
        self.tally.draw(smoothed, done.spikes)
        if (every := self._extras.every) is not None:
            spec = self._spec
            columns: dict[str, Any] = {"by": spec.by, "time": spec.time, "suffix": spec.suffix}
            grid = resample(inputs, spec.values, every=every, **columns, **spec.options)
            self.tally.grid_rows, smoothed = len(grid), [Part(parts[0].source, grid, 1, spec=spec)]
        for part in smoothed:
            self._sink.write(part)

    def _advance(self, inputs: pa.Table, finish: Callable[[Advanced], Any], **call: Any) -> Any:
        with self._late_keys.offering_way_out(inputs, call["first_row"]):
            ties = self._extras.tally_times
            return advance(
                self.tally.smoother, inputs.column, finish, warn=False, count_ties=ties, **call
            )

    def _inputs(self, part: Part) -> pa.Table:
        """The filter's columns. A row from the future is refused, or else loses its time."""
        inputs, time = part.table.select(self._spec.inputs), self._spec.time
        horizon = self._extras.horizon
        if time is None or horizon.max_ahead_ns is None:
            return inputs
        try:
            _, datetimes = self._spec.time_range(inputs[time])
            if not datetimes or datetimes[1] <= horizon.latest():
                return inputs
            times = self._spec.read_times(inputs[time])
        except SpfilterError:
            return inputs  # The filter refuses it too, and numbers the row.
        if not len(ahead := horizon.rows_beyond(times)):
            return inputs
        error = horizon.error(times, first := int(ahead[0]), time)
        if self._source.is_service or not self._reader.report.skips:
            error.row = part.first_row + first
            raise error
        problem, _, remedy = str(error).partition("; ")
        self._reader.report.reject(part.place(first), problem, remedy, len(ahead))
        untimed = null_where(whole(inputs[time]), np.isin(np.arange(len(inputs)), ahead))
        return inputs.set_column(inputs.schema.get_field_index(time), time, untimed)

    def _zero_phase(self, inputs: pa.Table) -> dict[str, pa.Array]:
        spec = spec_of(self._start)
        values, keys = ([(name, inputs[name]) for name in role] for role in (spec.values, spec.by))
        smoothed = smooth_once(
            values,
            keys,
            None if spec.time is None else (spec.time, inputs[spec.time]),
            spec.options,
            setting=lambda name: (name, inputs[name]),
            zero_phase=True,
            several_outputs=True,
        )
        return dict(zip(spec.outputs, smoothed, strict=True))

    def _has_skipped_all(self) -> bool:
        return self._reader.report.skipped > 0 and not self.tally.has_reading
