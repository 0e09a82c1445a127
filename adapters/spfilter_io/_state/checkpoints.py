"""Stores a live run's state as it goes, on a thread of its own so that the rows need not wait."""

import threading
import time
from collections.abc import Callable

import pyarrow as pa

from spfilter import KeyedLowPass
from spfilter.extend import SavedState
from spfilter_io._sinks.sink import Sink
from spfilter_io._source import Source
from spfilter_io._state.file import StateFile

INTERVAL_SECONDS = 0.5
# Writing all the keys may take this share of the time. Other checkpoints go to the journal.
_WHOLE_SHARE = 0.02


class Checkpoints:
    """Hold `lock` while the filter and the sink take a batch, and then `note` it.

    Args:
        to_store: Makes a copy of the running filter into what the file is to hold.

    Attributes:
        failure: What stopped the checkpoints, if anything has.
    """

    def __init__(
        self,
        state: StateFile,
        source: Source,
        sink: Sink,
        to_store: Callable[[KeyedLowPass], SavedState],
    ) -> None:
        self._state, self._source, self._sink, self._to_store = state, source, sink, to_store
        self.lock = threading.Lock()
        self.failure: Exception | None = None
        self._rows: list[pa.Table] = []
        self._taken = self._stored = 0
        self._next_whole, self._has_forgotten = 0.0, False
        self._is_ending, self._wake = False, source.run.commit_now
        self._thread: threading.Thread | None = None

    def note(self, inputs: pa.Table | None, taken: int) -> None:
        """What the filter has had, if anything, and how many of the source's rows are now done."""
        self._taken = taken
        if self._thread and inputs is not None:
            self._rows.append(inputs)

    def note_forgetting(self) -> None:
        """The journal holds only rows, so the next checkpoint must be a whole one."""
        self._has_forgotten = True

    def start(self, before: SavedState, running: KeyedLowPass) -> None:
        """Show the first rows. A state must say where the output ended before any of them does."""
        if mark := self._sink.mark():
            self._state.checkpoint(before, mark)
        self._sink.begin()
        self._store(running)
        self._thread = threading.Thread(target=self._repeat, args=(running,), daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._is_ending = True
        self._wake.set()
        if self._thread:
            self._thread.join()

    def _repeat(self, running: KeyedLowPass) -> None:
        due = time.monotonic() + INTERVAL_SECONDS
        while not self._is_ending:
            self._wake.wait(max(0, due - time.monotonic()))
            self._wake.clear()
            due = time.monotonic() + INTERVAL_SECONDS
            try:
                if (self._taken > self._stored or self._has_forgotten) and not self._is_ending:
                    self._store(running)
            except Exception as error:
                self.failure = error
                return

    def _store(self, running: KeyedLowPass) -> None:
        is_whole = not self._state.where.local or time.monotonic() >= self._next_whole
        spent = time.thread_time()
        with self.lock:
            mark, rows, self._rows = self._sink.mark(), self._rows, []
            copy = running.copy() if is_whole or self._has_forgotten else None
            taken, self._has_forgotten = self._taken, False
        self._sink.sync()
        position = self._source.position(taken)
        if copy is None:
            self._state.extend(rows, mark, position)
        else:
            smoother, notes = self._to_store(copy)
            self._state.checkpoint(SavedState(smoother, notes | position), mark)
            self._next_whole = time.monotonic() + (time.thread_time() - spent) / _WHOLE_SHARE
        self._stored = taken
        self._source.acknowledge(taken)
