"""A run's table, plot and state: the order in which they are written, and what a failure keeps."""

import contextlib
from collections.abc import Collection, Sequence

from spfilter import KeyedLowPass, OptionError, SpfilterError
from spfilter_io._earlier_output import EarlierOutput
from spfilter_io._places import TEXT_FORMATS, Place, RemotePath, is_binary_image
from spfilter_io._reruns import refuse_blank_output
from spfilter_io._resume import StateFile
from spfilter_io._smoothing import Smoothing, Totals, Written
from spfilter_io._source import Source
from spfilter_io._targets import Target, WriteError, holds_data, open_target
from spfilter_io._wording import count


class Outputs:
    """An error that passes through gets a note that says what became of the rows and the state."""

    def __init__(
        self,
        sources: Sequence[Source],
        path: Place | None,
        format_name: str,
        plot: Place | None,
        state: StateFile | None,
    ) -> None:
        self._sources, self._live = sources, sources[0].is_stream
        self._path, self._format, self._plot_path, self._state = path, format_name, plot, state
        self._plot: Target | None = None
        self._state_target: Target | None = None
        self.earlier: EarlierOutput | None = None
        if path and self._live and state and state.saved and holds_data(path):
            if isinstance(path, RemotePath):
                raise OptionError(
                    f"a pipe that resumes from a state adds to its output, and {path} cannot be "
                    "added to; name a new one"
                )
            self.earlier = EarlierOutput(path, format_name)

    def write(self, smoothing: Smoothing) -> Totals:
        with contextlib.ExitStack() as stack:
            try:
                self._open(stack)
                totals = self._fill(smoothing)
            except Exception as error:
                if smoothing.written.is_published and self._table.can_keep_rows:
                    self._keep_rows(smoothing.written, error)
                    raise
                raise self._with_note_on_state(error) from error.__cause__
            try:
                self._commit(smoothing.to_store(totals), totals.sources, self._plot)
            except Exception as error:
                raise self._with_note_on_state(error) from error.__cause__
        return totals

    def _open(self, stack: contextlib.ExitStack) -> None:
        tag = self._state.tag if self._state else None
        binary, append = self._format not in TEXT_FORMATS, self.earlier is not None
        self._table = stack.enter_context(
            open_target(self._path, tag, binary=binary, live=self._live, append=append)
        )
        if self._plot_path:
            binary = is_binary_image(self._plot_path)
            self._plot = stack.enter_context(open_target(self._plot_path, tag, binary=binary))
        if self._state:
            self._state_target = stack.enter_context(self._state.open_target())

    def _fill(self, smoothing: Smoothing) -> Totals:
        totals = smoothing.run(self._table, self._format)
        if self._state and self._state.saved and not self._live:
            refuse_blank_output(self._state.saved.smoother, totals.smoother, self._path)
        if totals.plot and self._plot:
            with self._plot.writing() as file:
                totals.plot.draw(file)
            self._plot.finish()
        return totals

    def _commit(
        self, smoother: KeyedLowPass | None, with_rows: Collection[Source], plot: Target | None
    ) -> None:
        if self._state and self._state_target and smoother is not None:
            self._state.write(self._state_target, smoother, self._sources, with_rows)
        # State goes last: a run that stops sooner can simply be repeated.
        targets = [target for target in (self._table, plot, self._state_target) if target]
        for target in targets:
            target.finish()
        for target in targets:
            target.commit()

    def _keep_rows(self, written: Written, error: Exception) -> None:
        """A pipe cannot be read again, so its finished rows stay, with the state after them."""
        try:
            self._commit(written.smoother, self._sources, plot=None)
        except SpfilterError as second:
            error.add_note(f"Also, {second}.")
            self._with_note_on_state(error)
            return
        state = f", and {self._state.path} continues from there" if self._state else ""
        error.add_note(f"{self._path} keeps {count(written.rows, 'row')} of this run{state}.")

    def _with_note_on_state(self, error: Exception) -> Exception:
        if self._state and isinstance(error, BrokenPipeError):
            return self._state.not_saved("the output was closed before the end")
        if isinstance(error, SpfilterError) and error.code == "state_changed":
            return error
        if self._state and self._live:
            error.add_note(f"{self._state.path} is unchanged: it has none of this run's rows.")
        elif self._state and isinstance(error, WriteError):
            error.add_note("The state is unchanged, so this can be run again.")
        return error
