"""Names the keys that a wrong time has blocked, and the command that frees them."""

import contextlib
import time
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from spfilter import KeyedLowPass, LateDataError
from spfilter.extend import Location
from spfilter_io._arrays import is_present, to_numpy
from spfilter_io._errors import reworded
from spfilter_io._formats.text import text_rows
from spfilter_io._monitor import Monitor
from spfilter_io._state.keys import for_shell, state_command, write_key

# No time zone is this far ahead, so a time with no zone can be judged too.
_DAY_NS = 86_400 * 10**9
_MOST_NAMED = 5


class LateKeys:
    def __init__(self, by: Sequence[str], state: Location | None, monitor: Monitor) -> None:
        self._by, self._state, self._monitor = list(by), state, monitor
        self._late_rows_checked = 0
        self._warnings: set[str] = set()

    @contextlib.contextmanager
    def offering_way_out(self, rows: pa.Table, first_row: int) -> Iterator[None]:
        """Respells the methods that a late row's error names."""
        try:
            yield
        except LateDataError as error:
            way_out = self._way_out(rows.slice((error.row or first_row) - first_row, 1))
            method = "`forget` that key" if self._by else "`reset` the filter"
            raise reworded(error, str(error).replace(method, way_out)) from None

    def warn_of_blocked(self, smoother: KeyedLowPass, *, is_last: bool) -> None:
        """A check takes time for every key, so until the end it waits for late rows to double."""
        if smoother.late_rows <= self._late_rows_checked * (1 if is_last else 2):
            return
        self._late_rows_checked, newest_time = smoother.late_rows, len(self._by)
        if not pa.types.is_timestamp(smoother.state_schema.types[newest_time]):
            return
        state = smoother.state()
        newest = state.column(newest_time)
        is_ahead = is_present(newest) & (to_numpy(newest, np.int64) > time.time_ns() + _DAY_NS)
        blocked = np.flatnonzero(is_ahead)
        for at in blocked[:_MOST_NAMED]:
            row = state.slice(at, 1)
            *key, reached = text_rows(row.select(range(newest_time + 1)))[0]
            named = ", ".join(f"{name}={cell!r}" for name, cell in zip(self._by, key, strict=True))
            self._warn_once(
                f"{f'the key {named}' if key else 'the filter'} has reached {reached}, which is in "
                f'the future, so `late="skip"` drops all its rows until then; {self._way_out(row)}'
            )
        if len(blocked) > _MOST_NAMED:
            self._warn_once(f"{len(blocked):,} keys in all have reached a time in the future")

    def _warn_once(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.add(message)
            self._monitor.on_warning(message)

    def _way_out(self, row: pa.Table) -> str:
        if self._state is None:
            return "start the command again"
        if not self._by:
            return f"run `{state_command('forget', self._state)} --all`"
        key = write_key(row.select(self._by))
        dashes = "-- " if key.startswith("-") else ""
        return f"run `{state_command('forget', self._state)} {dashes}{for_shell(key)}`"
