"""Keeps rows from the future out of stored state, where they would make all later rows late."""

import time
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from spfilter._errors import DataError
from spfilter._lengths import LengthLike, parse_duration

_LATEST = 2**63 - 1


@dataclass(frozen=True)
class Horizon:
    """How far past this machine's clock a datetime may lie: the option `max_ahead`.

    Examples:
        >>> times = pa.array([0, None, 2**62], pa.timestamp("ns"))
        >>> Horizon.parse("1d").rows_beyond(times).tolist()
        [2]
    """

    max_ahead_ns: int | None

    @classmethod
    def parse(cls, max_ahead: LengthLike | None) -> Self:
        """From a duration, or None for no limit."""
        if max_ahead is None:
            return cls(None)
        return cls(parse_duration("max_ahead", max_ahead, allow_zero=True))

    def latest(self) -> int:
        """The latest time that is allowed now, in nanoseconds since 1970."""
        if self.max_ahead_ns is None:
            return _LATEST
        return min(time.time_ns() + self.max_ahead_ns, _LATEST)

    def clock(self) -> int | None:
        """The time that a watermark must not pass now. With no limit, there is none."""
        return None if self.max_ahead_ns is None else time.time_ns()

    def rows_beyond(self, times: pa.Array) -> NDArray[np.intp]:
        """Takes what `FilterSpec.read_times` gives. Plain numbers and durations have no limit."""
        if self.max_ahead_ns is None or not pa.types.is_timestamp(times.type) or not len(times):
            return np.empty(0, np.intp)
        # Not `to_numpy`, which imports pandas.
        ticks = np.frombuffer(times.buffers()[1], np.int64, len(times), 8 * times.offset)
        rows = np.flatnonzero(ticks > self.latest())
        return rows[[times[row].is_valid for row in rows]] if times.null_count else rows

    def error(self, times: pa.Array, row: int, column: str) -> DataError:
        """The error for one of the `rows_beyond`."""
        shown = np.datetime_as_string(np.datetime64(times[row].value, "ns"), unit="s")
        reason = self.reason(f"{shown}{'Z' if times.type.tz else ''}", column)
        return DataError(reason, code="ahead", row=row, column=column)

    @staticmethod
    def reason(shown: str, column: str, now: str = "this machine's clock") -> str:
        """The message of `error`, for a time that is already text."""
        return (
            f"the time {shown} in '{column}' lies further past {now} than `max_ahead` allows, "
            "and would make later rows late; correct it, or for forecasts give `max_ahead=None`"
        )
