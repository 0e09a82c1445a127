"""What a run says about input that its state has already applied."""

from collections.abc import Sequence

from spfilter import DataError, KeyedLowPass
from spfilter.extend import Location
from spfilter_io._monitor import Monitor
from spfilter_io._sinks.sink import Sink
from spfilter_io._source import Source
from spfilter_io._state.history import Reruns
from spfilter_io._state.keys import state_command
from spfilter_io._wording import first_of


def explain_rerun(reruns: Reruns, state: Location, sink: Sink, *, timed: bool) -> str:
    """For a run with nothing new. Fails if the caller is left without the output of an old run."""
    message = f"{_names(reruns.applied)}: already applied to {state}; nothing was written"
    if not sink.holds_rows():
        message += (
            f". That run's rows are not in {sink.name}, and cannot be made again from a state that "
            "has moved on; to get them, redo the runs with a new state file"
        )
        if not reruns.is_last_run:
            raise DataError(message)
    if not timed:
        message += '. If these are new readings with the same bytes, give `repeated_files="apply"`'
    return message


def retuned_rerun(reruns: Reruns, state: Location) -> DataError:
    """If it were let through, the rerun of an old job would bring that job's options back."""
    return DataError(
        f"{_names(reruns.applied)}: already applied to {state}, so `retune` has no rows to act "
        f"on, and nothing was changed; give new input, or add the new flags to "
        f"`{state_command('retune', state)}`"
    )


def warn_of_reruns(reruns: Reruns, state: Location, monitor: Monitor) -> None:
    if reruns.applied and reruns.new:
        monitor.on_warning(f"{_names(reruns.applied)}: already applied to {state}, and left out")
    if reruns.lookalikes:
        monitor.on_warning(
            f"{_names(reruns.lookalikes)}: the same bytes were applied before under another "
            "name; with no `time`, they count as new readings"
        )
    if reruns.restarted:
        monitor.on_warning(
            f"{_names(reruns.restarted)}: it no longer starts with what was applied, as after "
            "rotation; with no `time`, all its rows count as new readings"
        )
    if reruns.unfinished:
        monitor.on_warning(
            f"{_names(reruns.unfinished)}: the last line is unfinished, and waits for a later run"
        )


def refuse_partial_output(reruns: Reruns, state: Location, sink: Sink) -> None:
    if reruns.applied and sink.holds_rows():
        raise DataError(
            f"{_names(reruns.applied)}: already applied to {state}, so {sink.name} would be "
            f"replaced by the rows of {_names(reruns.new)} alone; "
            "name another output, or only new files"
        )


def refuse_blank_output(before: KeyedLowPass, after: KeyedLowPass, sink: Sink) -> None:
    """Catches the rerun of a file that the state has no note of, as after another engine's save."""
    if not (after.late_rows and sink.holds_rows()):
        return
    newest_time = len(after.by)  # the state's column after the keys
    if after.state().column(newest_time).equals(before.state().column(newest_time)):
        raise DataError(
            f"no row is newer than the state, as in a rerun, so {sink.name} would be replaced by "
            "late rows with no output; if that is meant, delete it or name another output"
        )


def _names(sources: Sequence[Source]) -> str:
    return first_of([source.name for source in sources])
