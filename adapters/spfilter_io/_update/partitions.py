"""Which partition a time falls in, and what the partitions are called."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa

from spfilter import OptionError
from spfilter.extend import parse_duration
from spfilter_io._arrays import Integers, is_present, to_numpy
from spfilter_io._reading.names import fold

# Labels sort by time, with this one last. pandas cannot read Hive's own name for null.
UNTIMED = "none"
_DAY = 86_400
_LONGEST = 36_500 * _DAY
_EPOCH = dt.datetime(1970, 1, 1)
_FIRST_MONDAY = 4 * _DAY
_NO_START = np.iinfo(np.int64).max
# Each unit's seconds, its letter, and a label that needs no escaping in a path or a URI.
_UNITS = (
    (_DAY, "d", "%Y-%m-%d"),
    (3600, "h", "%Y-%m-%dT%H"),
    (60, "m", "%Y-%m-%dT%H%M"),
    (1, "s", "%Y-%m-%dT%H%M%S"),
)


@dataclass(frozen=True)
class Partitioning:
    """Equal spans of time, counted from 1970. Whole weeks start on a Monday."""

    seconds: int

    @classmethod
    def parse(cls, length: str | dt.timedelta) -> Self:
        seconds, rest = divmod(parse_duration("partition", length), 10**9)
        if rest or seconds > _LONGEST:
            raise OptionError(
                f"`partition` must be whole seconds and at most a century, but got {length!r}; "
                'give one like "1h", "1d" or "7d"'
            )
        return cls(seconds)

    @property
    def origin(self) -> int:
        """Seconds from 1970 to the start of a partition."""
        return 0 if self.seconds % (7 * _DAY) else _FIRST_MONDAY

    def __str__(self) -> str:
        size, letter, _ = self._unit()
        return f"{self.seconds // size}{letter}"

    def split(self, times: pa.Array) -> Iterator[tuple[str, Integers]]:
        """Each partition's label and rows, in their order. The times are in nanoseconds."""
        starts = np.full(len(times), _NO_START)
        if times.null_count < len(times):
            seconds = to_numpy(times, np.int64) // 10**9 - self.origin
            floored = seconds // self.seconds * self.seconds + self.origin
            starts = np.where(is_present(times), floored, starts)
        order = np.argsort(starts, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(starts[order])) + 1):
            if len(rows):
                yield self._label(int(starts[rows[0]])), rows

    def _unit(self) -> tuple[int, str, str]:
        return next(unit for unit in _UNITS if self.seconds % unit[0] == 0)

    def _label(self, start: int) -> str:
        if start == _NO_START:
            return UNTIMED
        return (_EPOCH + dt.timedelta(seconds=start)).strftime(self._unit()[2])


def partition_column(schema: pa.Schema, name: str = "period") -> str:
    """A name that no column has. DuckDB ignores their case."""
    taken = set(map(fold, schema.names))
    while name in taken:
        name += "_"
    return name
