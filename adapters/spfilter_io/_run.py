"""The steps of a run from files to a file."""

import contextlib
import dataclasses
import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Unpack

from spfilter import FilterOptions, KeyedLowPass, OptionError
from spfilter.extend import RATE_NAMES, Location, SavedState, spec_of
from spfilter_io._formats import output_format as find_output_format
from spfilter_io._history import Verdict
from spfilter_io._monitor import Monitor
from spfilter_io._option_columns import names_value_columns, wanted_columns, with_found_names
from spfilter_io._outputs import Outputs
from spfilter_io._places import place_of
from spfilter_io._reading.names import ColumnSelection, Selectors
from spfilter_io._reading.options import ReadOptions
from spfilter_io._reading.reader import SourceReader
from spfilter_io._reading.report import ReadReport
from spfilter_io._reruns import check_partial_rerun, explain_rerun, refuse_retuned_rerun
from spfilter_io._resume import StateFile
from spfilter_io._retuning import find_differences, mismatch, warn_of_dropped
from spfilter_io._smoothing import Extras, Smoothing
from spfilter_io._sources import AnyInput, PathLike, find_sources
from spfilter_io._sources.files import File
from spfilter_io._targets import check_distinct


@dataclass(frozen=True, kw_only=True)
class RunReport:
    """What `smooth_files` did.

    Attributes:
        smoother: The filter after the last row.
        reading: What reading detected and left out.
        resumed: Whether the run went on from a state file.
        is_rerun: Whether the state had taken in all the input before, so nothing was written.
        rows: How many rows were smoothed.
        grid_rows: With `every`, how many rows were written in their place.
        missing: How many rows had no reading, for each value column.
        untimed: How many rows had no time.
        repeated: How many rows had the time of their key's previous row.
        resent: How many readings were used though they had a time that an earlier run had stored.
        new_keys: How many keys the run added.
        retuned: What `retune` changed, by keyword.
        span: The earliest and the latest time, if they are datetimes. Zoned ones are in UTC.
    """

    smoother: KeyedLowPass
    reading: ReadReport
    resumed: bool
    is_rerun: bool = False
    rows: int = 0
    grid_rows: int | None = None
    missing: dict[str, int] = field(default_factory=dict)
    untimed: int = 0
    repeated: int = 0
    resent: int = 0
    new_keys: int = 0
    retuned: dict[str, Any] = field(default_factory=dict)
    span: tuple[dt.datetime, dt.datetime] | None = None


def smooth_files(
    inputs: AnyInput,
    output: PathLike,
    *,
    values: Selectors = None,
    by: Selectors = None,
    time: Selectors = None,
    suffix: str | None = None,
    residual: bool = False,
    zero_phase: bool = False,
    every: str | float | dt.timedelta | None = None,
    state: PathLike | None = None,
    retune: bool = False,
    wait: float = 10,
    repeated_files: Literal["skip", "apply"] | None = None,
    format: str | None = None,
    reading: ReadOptions | None = None,
    output_format: str | None = None,
    escape_formulas: bool = False,
    plot: PathLike | None = None,
    tally_times: bool = True,
    monitor: Monitor | None = None,
    **options: Unpack[FilterOptions],
) -> RunReport:
    """Do what `spfilter smooth` does. A run on files that fails replaces nothing.

    Args:
        inputs: Files, folders, URIs or globs, or "-" for standard input.
        output: A path, a URI, or "-" for standard output.
        values: The columns to smooth, by name or by position from 1, as text.
        by: The key columns.
        time: The time column, or the several that a time is spread over.
        suffix: Added to a value column's name to name its output. The default is "_smooth".
        residual: Also add `<value>_residual`, the reading less the output.
        zero_phase: Smooth forward and backward, with no delay.
        every: Write smoothed values on a grid with this step, as from `spfilter.resample`.
        state: A state file to resume from, or to create. It supplies the columns and options.
        retune: Apply the columns and options that differ from the state's, as `KeyedLowPass.copy`
            does. An option given as None then goes back to its default.
        wait: How many seconds to wait for another run on the same state file.
        repeated_files: What to do with a file that has the bytes of one that the state has
            taken in. By default a rerun is detected.
        format: One of `FORMATS`, for standard input and output, and unknown extensions.
        reading: How the input is written.
        output_format: One of `FORMATS`, whatever the output's extension.
        escape_formulas: In CSV, put ' before text that a spreadsheet would run as a formula.
        plot: Where to draw the raw and smoothed values (.png, .svg or .pdf).
        tally_times: Whether to work out the report's `untimed`, `repeated` and `span`.
        monitor: Gets progress and messages, and can stop a pipe.
        **options: See `FilterOptions`.

    Raises:
        StateMismatchError: A column, or an option other than `late`, differs from the state's,
            and `retune` is not set.
    """
    monitor, reading = monitor or Monitor(), reading or ReadOptions()
    given: dict[str, Any] = {
        name: value
        for name, value in options.items()
        if value is not None or (retune and name not in ("late", *RATE_NAMES))
    }
    if retune and state is None:
        raise OptionError("`retune` changes the options in a state file; name one with `state`")
    sources = find_sources(inputs, format, should_stop=monitor.should_stop)
    table_path = None if Path(output) == Path("-") else place_of(output)
    state_path, plot_path = (None if path is None else place_of(path) for path in (state, plot))
    check_distinct(
        {"output": table_path, "state": state_path, "plot": plot_path},
        [
            s.location.local or s.name if isinstance(s, File) else getattr(s, "path", s.name)
            for s in sources
        ],
    )
    format_name = find_output_format(
        Location(output) if table_path else None, format, output_format
    ).name
    extras = Extras(
        residual=residual,
        zero_phase=zero_phase,
        every=every,
        escape_formulas=escape_formulas,
        plot=plot_path,
        tally_times=tally_times,
        state=state_path,
    )
    _check_call(extras, format_name, repeated_files, live=sources[0].is_stream)
    monitor.on_start(live=sources[0].is_stream)

    with contextlib.ExitStack() as stack:
        state_file, verdict = None, Verdict()
        if state_path:
            state_file = stack.enter_context(StateFile(state_path, wait, monitor))
        wanted = _WantedFilter(
            ColumnSelection.given(values, by, time), suffix, given, state_file, retune=retune
        )
        if state_file:
            # A forgotten -9999 would spoil the stored levels without a word.
            reading = dataclasses.replace(
                reading, na=reading.na or state_file.notes.get("na") or ()
            )
            verdict = state_file.begin(
                sources, list(reading.na), reading.sheet, wanted.columns.all, repeated_files
            )
        if verdict.applied and verdict.new:
            sources = list(verdict.new)
        source_rows = SourceReader(
            sources,
            wanted.columns,
            reading,
            stored=wanted.stored,
            has_time_unit=bool(given.get("time_unit")),
        )
        stack.enter_context(source_rows.showing_guesses(monitor.on_notice))
        source_rows.open()
        before = state_file.saved if state_file else None
        smoother = wanted.make(source_rows.columns, source_rows.name_of)
        if state_path and verdict.applied and not verdict.new:
            if wanted.retuned:
                refuse_retuned_rerun(verdict, state_path)
            timed = smoother.time is not None
            monitor.on_notice(explain_rerun(verdict, state_path, table_path, timed=timed))
            return RunReport(smoother=smoother, reading=ReadReport(), resumed=True, is_rerun=True)
        if state_path:
            check_partial_rerun(verdict, state_path, table_path, monitor)
        outputs = Outputs(sources, table_path, format_name, plot_path, state_file)
        totals = outputs.write(Smoothing(smoother, source_rows, extras, monitor, outputs.earlier))
    if before:
        warn_of_dropped(before.smoother, smoother, monitor)
    return RunReport(
        smoother=totals.smoother,
        reading=source_rows.report.result(),
        resumed=wanted.stored is not None,
        rows=totals.rows,
        grid_rows=totals.grid_rows,
        missing=dict(totals.missing),
        untimed=totals.times.untimed,
        repeated=totals.times.repeats,
        resent=totals.resent,
        new_keys=len(totals.smoother) - len(smoother),
        retuned=wanted.retuned,
        span=totals.times.span(),
    )


def _check_call(
    extras: Extras, format_name: str, repeated_files: str | None, *, live: bool
) -> None:
    if repeated_files not in (None, "skip", "apply"):
        raise OptionError(f'`repeated_files` must be "skip" or "apply", but got {repeated_files!r}')
    if extras.escape_formulas and format_name != "csv":
        raise OptionError(f"`escape_formulas` is for CSV output, and this is {format_name}")
    if extras.zero_phase and (extras.state or live):
        raise OptionError(
            "`zero_phase` runs backward from the end of the data, so it cannot be used with "
            "`state` or a pipe; give all the data as files, in one run"
        )
    if extras.every is not None:
        _check_grid(extras, live=live)


def _check_grid(extras: Extras, *, live: bool) -> None:
    conflicts = {
        "`state`": extras.state,
        "a pipe": live,
        "`plot`": extras.plot,
        "`residual`": extras.residual,
        "`zero_phase`": extras.zero_phase,
    }
    for name, is_given in conflicts.items():
        if is_given:
            raise OptionError(
                "`every` takes whole files, and gives a time grid in place of their rows, "
                f"so it cannot be used with {name}; leave one of them out"
            )


class _WantedFilter:
    """The filter that the call and the state file ask for, before a header names its columns."""

    def __init__(
        self,
        asked: ColumnSelection,
        suffix: str | None,
        options: dict[str, Any],
        state: StateFile | None,
        *,
        retune: bool,
    ) -> None:
        self._retune = retune
        self.retuned: dict[str, Any] = {}
        self._suffix, self._options, self._state = suffix, options, state
        self.stored: ColumnSelection | None = None
        if state and state.saved:
            self.stored = ColumnSelection.of(spec_of(state.saved.smoother))
        self.columns = wanted_columns(asked, self.stored, options)
        if not self.columns.values:
            absent = f"{state.path} does not exist yet, so " if state else ""
            raise OptionError(f"{absent}name a column to smooth with `values`")
        if not self.stored and not names_value_columns(options):
            # A wrong call must not have to wait for a pipe's first line.
            self.make(asked, str)

    def make(self, found: ColumnSelection, name_of: Callable[[str], str]) -> KeyedLowPass:
        options = with_found_names(self._options, found.values, name_of)
        if self._state and self._state.saved:
            return self._resume(self._state, found, options)
        suffix = "_smooth" if self._suffix is None else self._suffix
        return KeyedLowPass(found.values, by=found.by, time=found.time, suffix=suffix, **options)

    def _resume(
        self, state: StateFile, found: ColumnSelection, options: dict[str, Any]
    ) -> KeyedLowPass:
        saved = state.existing().smoother
        # A state with no rule for repeats takes one, as the error for a replayed reading asks.
        if options.get("repeats") and "repeats" not in saved.options and not self._retune:
            saved = saved.copy(repeats=options["repeats"])
            state.saved = SavedState(saved, state.notes)
        # Unless it is retuned, `late` may differ, for this run alone.
        late = None if self._retune else options.pop("late", None)
        differences = find_differences(saved, found, self._suffix, options)
        if not differences.given:
            return saved.copy(late=late) if late else saved
        if not self._retune:
            raise mismatch(state.path, saved, differences)
        self.retuned = differences.given
        # With all the options, so that two settings are refused even if one is the stored one.
        state.saved = SavedState(saved.copy(**options | self.retuned), state.notes)
        return state.saved.smoother
