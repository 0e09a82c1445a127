"""What a run does about input that its state has already taken in."""

from collections.abc import Sequence
from typing import NoReturn

from spfilter import DataError, KeyedLowPass
from spfilter_io._history import Verdict
from spfilter_io._late_keys import state_command
from spfilter_io._monitor import Monitor
from spfilter_io._places import Place
from spfilter_io._source import Source
from spfilter_io._targets import holds_data
from spfilter_io._wording import first_of


def explain_rerun(verdict: Verdict, state: Place, output: Place | None, *, timed: bool) -> str:
    """For a run with nothing new. Fails if the caller is left without the output of an old run."""
    message = f"{_names(verdict.applied)}: already applied to {state}; nothing was written"
    if not holds_data(output):
        absent = f"{output} does not hold that run's rows, and they" if output else "Its rows"
        message += (
            f". {absent} cannot be made again from a state that has moved on; "
            "to get them, redo the runs with a new state file"
        )
        if not verdict.is_last_run:
            raise DataError(message)
    if not timed:
        message += '. If these are new readings with the same bytes, give `repeated_files="apply"`'
    return message


def refuse_retuned_rerun(verdict: Verdict, state: Place) -> NoReturn:
    """If it were let through, the rerun of an old job would bring that job's options back."""
    raise DataError(
        f"{_names(verdict.applied)}: already applied to {state}, so `retune` has no rows to act "
        f"on, and nothing was changed; give new input, or add the new flags to "
        f"`{state_command('retune', state)}`"
    )


def check_partial_rerun(
    verdict: Verdict, state: Place, output: Place | None, monitor: Monitor
) -> None:
    """For a run with new files. Those already applied are left out."""
    if verdict.applied and holds_data(output):
        raise DataError(
            f"{_names(verdict.applied)}: already applied to {state}, so {output} would be replaced "
            f"by the rows of {_names(verdict.new)} alone; name another output, or only new files"
        )
    if verdict.applied:
        monitor.on_warning(
            f"{_names(verdict.applied)}: already applied to {state}, and left out of the output"
        )
    if verdict.lookalikes:
        monitor.on_warning(
            f"{_names(verdict.lookalikes)}: the same bytes were applied before under another "
            "name; with no `time`, they count as new readings"
        )


def refuse_blank_output(before: KeyedLowPass, after: KeyedLowPass, output: Place | None) -> None:
    """Catches the rerun of a file that the state has no note of, as after another engine's save."""
    if not (after.late_rows and holds_data(output)):
        return
    newest_time = len(after.by)  # the state's column after the keys
    if after.state().column(newest_time).equals(before.state().column(newest_time)):
        raise DataError(
            f"no row is newer than the state, as in a rerun, so {output} would be replaced by "
            "late rows with no output; if that is meant, delete it or name another output"
        )


def _names(sources: Sequence[Source]) -> str:
    return first_of([source.name for source in sources])
