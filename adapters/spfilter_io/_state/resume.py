"""The filter that a run starts with, and the state that it leaves."""

from collections.abc import Mapping, Sequence
from typing import Any

from spfilter import KeyedLowPass, OptionError, StateError
from spfilter.extend import Location, SavedState, spec_of
from spfilter_io._reading.options import ReadOptions
from spfilter_io._reading.reader import SourceReader
from spfilter_io._sinks.sink import Sink
from spfilter_io._source import Source
from spfilter_io._sources.files import File
from spfilter_io._state import settings
from spfilter_io._state.file import StateFile
from spfilter_io._state.history import History, Reruns
from spfilter_io._state.settings import FilterCall


class Resumed:
    """A call on top of its state file, if it has one. Making it reads as far as the first header.

    Attributes:
        reader: For the sources that have new rows.
        reruns: What the state has already applied.
        smoother: The filter before the first row, with the options that hold for this run alone.
        retuned: What `retune` changed, by keyword.
    """

    def __init__(
        self,
        state: StateFile | None,
        sources: Sequence[Source],
        sink: Sink,
        call: FilterCall,
        flags: Mapping[str, Any],
        *,
        retune: bool,
        repeated_files: str | None,
    ) -> None:
        self.saved = state.saved if state else None
        if self.saved is None:
            call = call.with_defaults(sources[0].defaults(call.columns.times))
        elif sources[0].is_service and not len(self.saved.smoother):
            # A first try with a wrong flag smooths nothing, and must not stand in the next's way.
            retune = True
        self.state, self._call, self._retune = state, call, retune
        self._stored = self.saved.smoother if self.saved else None
        self._notes = notes = self.saved.notes if self.saved else {}
        self._columns = call.wanted(self._stored)
        if not self._columns.values:
            absent = f"{state.where} does not exist yet, so " if state else ""
            raise OptionError(f"{absent}name a column to smooth with `values`")
        if self._stored is None:
            # A wrong call must not have to wait for a pipe's first line.
            call.check_early()
        self._other_flags = settings.flag_differences(notes, flags)
        if self._other_flags.given and not retune:
            raise self._mismatch(self._other_flags, is_servable=True)
        self._reading = settings.as_reading(
            settings.noted_flags(notes) | dict(flags), state and state.where
        )
        place, self._accumulates = sink.place, sink.accumulates
        self._output = (
            state.relative(place.uri) if state and isinstance(place, Location) else sink.name
        )
        self._is_followed = notes.get("adds_to") == self._output
        self.reruns, self._history = Reruns(new=list(sources)), None
        if state:
            self._history = History(
                notes, sources, state.relative, self._reading.sheet, self._columns.all
            )
            timed = self._stored is not None and self._stored.time is not None
            self.reruns = self._history.compare(
                timed=timed,
                rule=repeated_files,
                is_followed=self._is_followed,
                count_rows=self._count_rows,
            )
        self.reader = self._reader(self.reruns.new or sources, self._reading)
        self.retuned = dict(self._other_flags.given)

    def open(self) -> None:
        self.reader.open()
        call = self._call.found(self.reader.columns, self.reader.name_of)
        self._kept = self.smoother = (
            call.new_filter() if self._stored is None else self._resume(call, self._stored)
        )
        if (late := call.options.get("late")) and self._stored is not None and not self._retune:
            self.smoother = self._kept.copy(late=late)

    @property
    def adds_to_sink(self) -> bool:
        """Whether the rows that the sink holds came before this run's, and so must stay."""
        continues = self._continues or self._is_followed or self._accumulates
        return self.saved is not None and continues

    @property
    def _continues(self) -> bool:
        return bool(self.reruns.grown) or self.reader.sources[0].is_stream

    def state_after(self, running: KeyedLowPass, rows: Mapping[Source, int]) -> SavedState:
        """What to store, from the running filter and the number of rows in each source."""
        assert self.state is not None
        assert self._history is not None
        for file in self._history.changed(self.reader.sources):
            raise StateError(
                f"{file.name} changed while it was being read, so {self.state.where} is unchanged; "
                "run this again"
            )
        notes = self._notes | settings.flag_notes(self._reading)
        if self.reader.units:
            notes["units"] = dict(self.reader.units)
        if any(isinstance(source, File) for source in self.reader.sources):
            notes |= self._history.notes(self.reader.sources, rows, timed=running.time is not None)
        if self._continues:
            # Neither a log that is rotated nor a file that fills a gap may replace that output.
            notes["adds_to"] = self._output
        # `late` and the outputs of `residual` hold for one run only.
        kept, now = self._kept.options, running.options
        if kept.get("emit") != now.get("emit"):
            running = running.copy(emit=emitting(self._kept))
        if kept.get("late") != now.get("late"):
            running = running.copy(late=kept.get("late", "raise"))
        return SavedState(running, notes)

    def _reader(self, sources: Sequence[Source], reading: ReadOptions) -> SourceReader:
        reader = SourceReader(
            sources,
            self._columns,
            reading,
            stored=settings.columns_of(self._stored),
            has_time_unit=bool(self._call.options.get("time_unit")),
        )
        reader.units |= self._notes.get("units", {})
        return reader

    def _count_rows(self, file: File) -> int:
        assert self._stored is not None
        reader = self._reader([file], self._reading)
        reader.open()
        return reader.read_all(self._stored, lambda parts: sum(map(len, parts)))

    def _resume(self, call: FilterCall, stored: KeyedLowPass) -> KeyedLowPass:
        options = dict(call.options)
        if not self._retune:
            options.pop("late", None)
            # A state with no rule for repeats takes one, as the error for a replayed reading asks.
            if options.get("repeats") and "repeats" not in stored.options:
                stored = stored.copy(repeats=options["repeats"])
        differences = FilterCall(call.columns, options).against(stored)
        if not differences.given:
            return stored
        if not self._retune:
            raise self._mismatch(differences, is_servable=_can_serve(stored, differences.given))
        self.retuned |= differences.given
        if not len(stored) and differences.given.keys() & {"values", "by", "time"}:
            return call.new_filter()
        # With all the options, so that two settings are refused even if one is the stored one.
        return stored.copy(**options | differences.given)

    def _mismatch(self, differences: settings.Differences, *, is_servable: bool) -> OptionError:
        offer = "give `retune=True` to keep the smoothed values and change it from here on, "
        remedy = f"{offer * is_servable}or start a new state file"
        return differences.error(f"{self.state and self.state.where} was made with", remedy)


def emitting(smoother: KeyedLowPass, *more: str) -> Any:
    """The filter's `emit`, with more outputs for each column."""
    spec = spec_of(smoother)
    outputs = {name: list(dict.fromkeys([*spec.outputs_of(name), *more])) for name in spec.values}
    return outputs if isinstance(spec.options.get("emit"), dict) else outputs[spec.values[0]]


def _can_serve(stored: KeyedLowPass, changes: Mapping[str, Any]) -> bool:
    try:
        stored.copy(**changes)
    except OptionError:
        return False
    return True
