"""The steps of a run from sources to a sink."""

import contextlib
import datetime as dt
from typing import Any, Literal, Unpack

from spfilter import FilterOptions, OptionError, SpfilterError, StateError
from spfilter.extend import RATE_NAMES, Horizon, Location
from spfilter_io._monitor import Monitor
from spfilter_io._reading.names import ColumnSelection, Selectors
from spfilter_io._reading.options import ReadOptions
from spfilter_io._reading.report import ReadReport
from spfilter_io._sinks import find_sink
from spfilter_io._sinks.paths import check_distinct, image_format
from spfilter_io._sinks.sink import Opening, Output, OutputOptions, Sink
from spfilter_io._sinks.targets import open_target
from spfilter_io._smooth.loop import Extras, Loop
from spfilter_io._smooth.report import RunReport, ServiceLog
from spfilter_io._source import Run
from spfilter_io._sources import AnyInput, PathLike, Selection, find_sources
from spfilter_io._state import reruns
from spfilter_io._state.file import StateFile
from spfilter_io._state.resume import Resumed
from spfilter_io._state.settings import READING_NAMES, FilterCall, given_flags, warn_of_dropped
from spfilter_io._wording import count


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
    max_ahead: str | dt.timedelta | None = "1d",
    max_keys: int = 1_000_000,
    repeated_files: Literal["skip", "apply"] | None = None,
    table: str | None = None,
    query: str | None = None,
    sequence: str | None = None,
    into: str | None = None,
    replace: bool = False,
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
        inputs: Files, folders, URIs or globs, "-" for standard input, or any object with the
            Arrow stream interface.
        output: A path, a URI, or "-" for standard output.
        values: The columns to smooth, by name or by position from 1, as text.
        by: The key columns.
        time: The time column, or the several that a time is spread over.
        suffix: Added to a value column's name to name its output. The default is "_smooth".
        residual: Also add `<value>_residual`, the reading less the output.
        zero_phase: Smooth forward and backward, with no delay.
        every: Write smoothed values on a grid with this step, as from `spfilter.resample`.
        state: A state file to resume from, or to create. It supplies the columns, the options and
            the reading flags.
        retune: Apply the columns and options that differ from the state's, as `KeyedLowPass.copy`
            does. An option given as None then goes back to its default.
        wait: How many seconds to wait for another run on the same state file.
        max_ahead: With `state` or in a service, how far past this machine's clock a datetime may
            lie. A row beyond that is bad data. None allows forecasts.
        max_keys: How many keys a service keeps. Beyond that it forgets the longest idle.
        repeated_files: What to do with a file that has the bytes of one that the state has
            taken in. By default a rerun is detected.
        table: The table to read, if an input is a database.
        query: In its place, the SQL that gives the rows.
        sequence: The column that orders a table's rows with equal times.
        into: The table to create, if `output` is a database.
        replace: Whether a table or a Delta table that exists may be replaced.
        format: One of `FORMATS`, for standard input and output, and unknown extensions.
        reading: How the input is written.
        output_format: One of `FORMATS` or "delta", whatever the output's extension.
        escape_formulas: In CSV, put ' before text that a spreadsheet would run as a formula.
        plot: Where to draw the raw and smoothed values (.png, .svg or .pdf).
        tally_times: Whether to work out the report's `untimed`, `repeated` and `span`.
        monitor: Gets progress and messages, and can stop a pipe.
        **options: See `FilterOptions`.

    Raises:
        StateMismatchError: A column, a reading flag or an option other than `late` differs from
            the state's, and `retune` is not set.
    """
    monitor, loops = monitor or Monitor(), list[Loop]()
    if retune and state is None:
        raise OptionError("`retune` changes the options in a state file; name one with `state`")
    if repeated_files not in (None, "skip", "apply"):
        raise OptionError(f'`repeated_files` must be "skip" or "apply", but got {repeated_files!r}')
    if not (isinstance(max_keys, int) and max_keys > 0):
        raise OptionError(f"`max_keys` must be a whole number from 1, but got {max_keys!r}")
    call, flags = _split_call(
        ColumnSelection.given(values, by, time), suffix, options, retune=retune
    )
    flags = given_flags(reading or ReadOptions()) | flags

    def should_stop() -> bool:
        return monitor.should_stop() or any(loop.failure for loop in loops)

    sources = find_sources(inputs, format, None, should_stop, Selection(table, query, sequence))
    live, log = sources[0].is_stream, ServiceLog(monitor)
    state_at, plot_at = (None if where is None else Location(where) for where in (state, plot))
    sink = find_sink(
        output,
        OutputOptions(
            live=live,
            has_state=state is not None,
            format=format,
            output_format=output_format,
            escape_formulas=escape_formulas,
            into=into,
            replace=replace,
            should_stop=should_stop,
            warn=log.warn,
        ),
    )
    written = {"output": sink.place, "state": state_at, "plot": plot_at}
    check_distinct(written, [source.place for source in sources])
    horizon = Horizon.parse(max_ahead)
    extras = Extras(
        residual=residual,
        zero_phase=zero_phase,
        every=every,
        horizon=horizon if state_at or sources[0].is_service else Horizon(None),
        max_keys=max_keys,
        plot_format=image_format(plot_at) if plot_at else None,
        tally_times=tally_times,
    )
    _check_extras(extras, live=live, has_state=state is not None)
    monitor.on_start(live=live)

    with contextlib.ExitStack() as stack:
        file = stack.enter_context(StateFile(state_at, wait, monitor, sink)) if state_at else None
        run = Run(
            output=output,
            output_format=sink.format if every is None else None,
            state=file.where.uri if file else None,
            notes=file.notes if file else {},
            tell=monitor.on_notice,
            warn=log.warn,
            reject=log.reject,
        )
        for source in sources:
            source.run = run
            stack.callback(source.close)
        resumed = Resumed(
            file, sources, sink, call, flags, retune=retune, repeated_files=repeated_files
        )
        stack.enter_context(resumed.reader.showing_guesses(monitor.on_notice))
        resumed.open()
        if file:
            reruns.warn_of_reruns(resumed.reruns, file.where, monitor)
        if file and resumed.reruns.applied and not resumed.reruns.new:
            return _rerun(resumed, file, sink, monitor)
        if file and not resumed.adds_to_sink:
            reruns.refuse_partial_output(resumed.reruns, file.where, sink)
        loops.append(loop := Loop(resumed, sink, extras, monitor, log))
        _write(resumed, loop, sink, plot_at)
    if resumed.saved:
        warn_of_dropped(resumed.saved.smoother, resumed.smoother, monitor)
    tally = loop.tally
    return RunReport(
        smoother=tally.smoother,
        reading=resumed.reader.report.result(),
        resumed=resumed.saved is not None,
        rows=tally.rows,
        grid_rows=tally.grid_rows,
        missing=dict(tally.missing),
        untimed=tally.untimed,
        repeated=tally.repeated,
        resent=tally.resent,
        bad=log.bad,
        late=log.late,
        forgotten=log.forgotten,
        new_keys=len(tally.smoother) + log.forgotten - len(resumed.smoother),
        retuned=resumed.retuned,
        span=tally.span(),
    )


def _split_call(
    columns: ColumnSelection, suffix: str | None, options: Any, *, retune: bool
) -> tuple[FilterCall, dict[str, Any]]:
    """Also the reading flags that None puts back to their defaults."""
    unset = {name for name, value in options.items() if value is None and retune}
    given = {
        name: value for name, value in {**options, "suffix": suffix}.items() if value is not None
    }
    defaults = dict.fromkeys(sorted(unset - {"late", *RATE_NAMES, *READING_NAMES}))
    return FilterCall(columns, given | defaults), dict.fromkeys(sorted(unset & set(READING_NAMES)))


def _check_extras(extras: Extras, *, live: bool, has_state: bool) -> None:
    if extras.zero_phase and (has_state or live):
        raise OptionError(
            "`zero_phase` runs backward from the end of the data, so it cannot be used with "
            "`state` or a pipe; give all the data as files, in one run"
        )
    conflicts = {
        "`state`": has_state,
        "a pipe": live,
        "`plot`": extras.plot_format,
        "`residual`": extras.residual,
        "`zero_phase`": extras.zero_phase,
    }
    for name, is_given in conflicts.items():
        if is_given and extras.every is not None:
            raise OptionError(
                "`every` takes whole files, and gives a time grid in place of their rows, "
                f"so it cannot be used with {name}; leave one of them out"
            )


def _rerun(resumed: Resumed, file: StateFile, sink: Sink, monitor: Monitor) -> RunReport:
    if resumed.retuned:
        raise reruns.retuned_rerun(resumed.reruns, file.where)
    timed = resumed.smoother.time is not None
    monitor.on_notice(reruns.explain_rerun(resumed.reruns, file.where, sink, timed=timed))
    return RunReport(smoother=resumed.smoother, reading=ReadReport(), resumed=True, is_rerun=True)


def _write(resumed: Resumed, loop: Loop, sink: Sink, plot_at: Location | None) -> None:
    """An error that passes through gets a note that says what became of the rows and the state."""
    file, live = resumed.state, resumed.reader.sources[0].is_stream
    opening = Opening(
        inputs=loop.kept_inputs,
        added=loop.added,
        live=live,
        append=resumed.adds_to_sink,
        tag=file.tag if file else None,
        has_state=file is not None,
    )
    with contextlib.ExitStack() as stack:
        outputs: list[Output] = [stack.enter_context(contextlib.closing(sink))]
        try:
            sink.open(opening)
            plot = None
            if plot_at:
                once = Opening(tag=opening.tag, has_state=opening.has_state)
                plot = open_target(plot_at, once, binary=image_format(plot_at) != "svg")
                outputs.append(stack.enter_context(contextlib.closing(plot)))
            loop.run()
            if resumed.saved and not (live or opening.append):
                reruns.refuse_blank_output(resumed.saved.smoother, loop.tally.smoother, sink)
            if plot and loop.tally.plot:
                with plot.writing() as image:
                    loop.tally.plot.draw(image)
        except Exception as error:
            if not (loop.has_begun and sink.is_intact):
                raise _with_note(error, file, loop) from error.__cause__
            # A pipe cannot be read again, so its finished rows stay, with the state after them.
            try:
                _commit(resumed, loop, [sink])
            except (SpfilterError, BrokenPipeError) as second:
                if str(second) != str(error):
                    error.add_note(f"Also, {second}.")
                raise _with_note(error, file, loop) from error.__cause__
            raise _with_note(error, file, loop, kept_in=sink) from error.__cause__
        try:
            _commit(resumed, loop, outputs)
        except Exception as error:
            raise _with_note(error, file, loop) from error.__cause__


def _commit(resumed: Resumed, loop: Loop, outputs: list[Any]) -> None:
    if resumed.state:
        state = resumed.state_after(loop.tally.smoother, loop.tally.rows_in)
        source = resumed.reader.sources[0]
        state.notes.update(source.position(loop.taken))
        resumed.state.commit(state, outputs)
        source.acknowledge(loop.taken)
        return
    for output in outputs:
        output.prepare()
    for output in outputs:
        output.publish()


def _with_note(
    error: Exception, file: StateFile | None, loop: Loop, kept_in: Sink | None = None
) -> Exception:
    if file and isinstance(error, BrokenPipeError):
        error = StateError("the output was closed before the end")
        if not loop.has_begun:
            return StateError(f"{error}, so {file.where} is unchanged; run this again")
    code = error.code if isinstance(error, SpfilterError) else None
    if kept_in:
        state = f", and {file.where} continues from there" if file else ""
        error.add_note(f"{kept_in.name} keeps {count(loop.tally.rows, 'row')} of this run{state}.")
    elif file and loop.has_begun and code != "state_changed":
        error.add_note(f"The next run on {file.where} continues from the last checkpoint.")
    elif file and code == "write":
        error.add_note("The state is unchanged, so this can be run again.")
    return error
