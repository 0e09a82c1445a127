"""What a run counts as it goes, and what it reports."""

import datetime as dt
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spfilter import KeyedLowPass
from spfilter.extend import Advanced, require, spec_of
from spfilter_io._arrays import Mask, is_present, is_true, to_numpy
from spfilter_io._monitor import Monitor
from spfilter_io._parts import Part
from spfilter_io._reading.report import ReadReport
from spfilter_io._source import Source

if TYPE_CHECKING:
    from spfilter_io._smooth.plot import Plot

_WARNINGS_AT_ONCE, _SECONDS_A_WARNING = 10, 10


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
        bad: How many messages a service could not use, other than late ones.
        late: How many it left out as late.
        forgotten: How many keys it forgot, to stay within `max_keys`.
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
    bad: int = 0
    late: int = 0
    forgotten: int = 0
    new_keys: int = 0
    retuned: dict[str, Any] = field(default_factory=dict)
    span: tuple[dt.datetime, dt.datetime] | None = None


class ServiceLog:
    """Counts what a service leaves out, and warns of it at a limited rate."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self.bad = self.late = self.forgotten = 0
        self._allowance, self._counted_at = float(_WARNINGS_AT_ONCE), time.monotonic()

    def reject(self, problem: str, *, is_late: bool = False) -> None:
        self.bad, self.late = self.bad + (not is_late), self.late + is_late
        self.warn(f"not smoothed ({self.bad:,} bad and {self.late:,} late so far): {problem}")

    def warn(self, message: str) -> None:
        before, self._counted_at = self._counted_at, time.monotonic()
        earned = (self._counted_at - before) / _SECONDS_A_WARNING
        self._allowance = min(self._allowance + earned, _WARNINGS_AT_ONCE)
        if self._allowance >= 1:
            self._allowance -= 1
            self._monitor.on_warning(message)


class Tally:
    """What one pass over the input has come to. See `RunReport`.

    Attributes:
        rows_in: How many rows each source has had, with those that an earlier run applied.
        has_reading: Whether there has been one, in a row that has a time if times are used.
    """

    def __init__(
        self, smoother: KeyedLowPass, tallies_times: bool, plot_format: str | None
    ) -> None:
        self.smoother, self._spec, self._tallies_times = smoother, spec_of(smoother), tallies_times
        self.rows = self.resent = self.repeated = self.untimed = 0
        self.grid_rows: int | None = None
        self.rows_in: dict[Source, int] = {}
        self.missing = Counter[str]()
        self.has_reading = False
        self._span: list[int] = []  # of datetimes, in nanoseconds
        self._zone: dt.tzinfo | None = None
        self.plot: Plot | None = None
        if plot_format:
            require("matplotlib", extra="plot")
            from spfilter_io._smooth import plot

            self.plot = plot.Plot(self._spec, plot_format)

    def add(self, inputs: pa.Table, done: Advanced) -> None:
        time = self._spec.time
        self.rows, self.resent = self.rows + len(inputs), self.resent + done.resent
        for name in self._spec.values:
            finite = _is_finite(inputs[name])
            self.missing[name] += len(finite) - int(np.count_nonzero(finite))
            if not self.has_reading:
                untimed = time is not None and is_true(pc.is_null(inputs[time], nan_is_null=True))
                self.has_reading = bool((finite > untimed).any())
        if time is not None and self._tallies_times:
            self._add_times(inputs[time], done.ties)

    def draw(self, smoothed: Sequence[Part], spikes: Mapping[str, list[int]]) -> None:
        if self.plot:
            first_row = 0
            for part in smoothed:
                self.plot.add(part.table, spikes, first_row)
                first_row += len(part)

    def span(self) -> tuple[dt.datetime, dt.datetime] | None:
        if not self._span:
            return None
        epoch = dt.datetime(1970, 1, 1, tzinfo=self._zone)
        first, last = (epoch + dt.timedelta(microseconds=ticks // 1000) for ticks in self._span)
        return first, last

    def _add_times(self, times: pa.ChunkedArray, ties: int) -> None:
        untimed, datetimes = self._spec.time_range(times)
        self.repeated, self.untimed = self.repeated + ties, self.untimed + untimed
        if datetimes:
            ends = [*self._span, *datetimes[:2]]
            self._span, self._zone = [min(ends), max(ends)], dt.UTC if datetimes[2] else None


def _is_finite(readings: pa.ChunkedArray) -> Mask:
    """By NumPy, since each of Arrow's functions takes as long as a lone message's smoothing."""
    floats = readings if readings.type == pa.float64() else readings.cast(pa.float64(), safe=False)
    finite: Mask = np.isfinite(to_numpy(floats, np.float64))
    return finite & is_present(floats) if floats.null_count else finite
