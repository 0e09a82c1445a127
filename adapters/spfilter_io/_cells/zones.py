"""Turns local times into instants, across both changes of the clocks."""

import re
import zoneinfo
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from spfilter import OptionError
from spfilter.extend import key_hashes, suggest
from spfilter_io._arrays import Integers, Mask, from_numpy
from spfilter_io._cells.dates import DAY
from spfilter_io._parts import Part
from spfilter_io._reading.inputs import Inputs
from spfilter_io._source import Source

_OFFSET = re.compile(r"(?:UTC|GMT|Z)?(?:([-+])([01]?\d)(?::?([0-5]\d))?)?", re.IGNORECASE)
FIRST, SECOND, UNKNOWN = 0, 1, -1
_Passes: TypeAlias = dict[tuple[Source, int], int]


@dataclass(frozen=True)
class Local:
    """Local times, and the instants that each can stand for."""

    ticks: Integers
    earliest: Integers
    latest: Integers
    is_local: Mask  # as against missing, or written with an offset
    exists: Mask

    @property
    def is_repeated(self) -> Mask:
        repeated: Mask = self.is_local & self.exists & (self.earliest != self.latest)
        return repeated


class Zone:
    def __init__(self, name: str) -> None:
        self.name, self._offset = name, None
        if name and (fixed := _OFFSET.fullmatch(name)):
            minutes = 60 * int(fixed[2] or 0) + int(fixed[3] or 0)
            self._offset = (-1 if fixed[1] == "-" else 1) * minutes * DAY // (24 * 60)
            return
        import polars as pl

        try:
            if "/" not in name and name not in zoneinfo.available_timezones():
                raise pl.exceptions.ComputeError
            self.locate(np.zeros(1, np.int64), np.ones(1, bool))
        except pl.exceptions.PolarsError:
            known = sorted(zoneinfo.available_timezones())
            cities = [zone for zone in known if zone.lower().endswith(f"/{name.lower()}")]
            nearest = suggest(cities[0] if cities else name, known, what="zones")
            hint = nearest if nearest.endswith("?") else "give one like Europe/Paris or UTC-08:00"
            raise OptionError(f"`timezone` {name!r} is no time zone; {hint}") from None

    def offset_before(self, ticks: int) -> str:
        """The offset a day before this local time, as --timezone takes it."""
        before = self.locate(np.array([ticks - DAY]), np.ones(1, bool))
        minutes = int(before.ticks[0] - before.earliest[0]) * 24 * 60 // DAY
        return f"UTC{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"

    def locate(self, ticks: Integers, is_local: Mask) -> Local:
        if self._offset is not None:
            instants = ticks - self._offset
            return Local(ticks, instants, instants, is_local, np.ones(len(ticks), bool))
        # Polars carries its own table of zones, so the result is the same on every system.
        import polars as pl

        times = pl.Series(from_numpy(ticks, is_local).view(pa.timestamp("ns")))
        earliest, latest = (
            times.dt.replace_time_zone(
                self.name, ambiguous=which, non_existent="null"
            ).to_physical()
            for which in ("earliest", "latest")
        )
        exists = earliest.is_not_null().to_numpy()
        return Local(
            ticks,
            earliest.fill_null(0).to_numpy(),
            latest.fill_null(0).to_numpy(),
            is_local,
            exists,
        )


@dataclass(frozen=True)
class _Row:
    """A row whose local time comes twice."""

    place: tuple[Source, int]
    key: int
    ticks: int

    @property
    def night(self) -> int:
        return (self.ticks + DAY // 2) // DAY


class RepeatedHours:
    """Tells the passes of a repeated hour apart: the second starts where time steps back."""

    def __init__(self, inputs: Inputs, locate: Callable[[Part], Local | None]) -> None:
        self._inputs, self._locate = inputs, locate
        self._passes: _Passes | None = None
        # For a pipe: each key's last row in a repeated hour, and the pass that the next must be in.
        self._latest: dict[int, tuple[_Row, int]] = {}

    def passes(self, part: Part, local: Local) -> list[int]:
        """`FIRST`, `SECOND` or `UNKNOWN` for each of the part's repeated times."""
        rows = _repeated_rows(part, local, self._keys(part))
        if part.source.is_stream:
            return [self._on_arrival(row) for row in rows]
        if self._passes is None:
            self._passes = self._survey()
        return [self._passes.get(row.place, UNKNOWN) for row in rows]

    def _keys(self, part: Part) -> NDArray[np.uint64]:
        return key_hashes(part.table, self._inputs.columns.by)

    def _on_arrival(self, row: _Row) -> int:
        last, which = self._latest.get(row.key, (None, FIRST))
        if last is None or last.night != row.night:
            which = FIRST
        elif which == FIRST and row.ticks == last.ticks:
            # That is the second pass of hourly rows. If another row follows, it was no such thing.
            self._latest[row.key] = row, UNKNOWN
            return SECOND
        elif row.ticks < last.ticks:
            which = SECOND if which == FIRST else UNKNOWN
        self._latest[row.key] = row, which
        return which

    def _survey(self) -> _Passes:
        sources = self._inputs.witnesses(in_doubt=True)
        files = sorted(filter(None, map(self._in_order, sources)), key=lambda file: file[0])
        by_key, by_night = defaultdict(list), defaultdict(list)
        for _, rows in files:
            for row in rows:
                by_key[row.night, row.key].append(row)
                by_night[row.night].append(row)
        # A key with rows in only one pass can be placed by the other keys' rows around it.
        passes: _Passes = {}
        for rows in by_night.values():
            passes.update(_by_step_back(rows))
        for rows in by_key.values():
            passes.update(_by_step_back(rows) or _by_pairs(rows))
        return passes

    def _in_order(self, source: Source) -> tuple[int, list[_Row]] | None:
        """A file's earliest time and its repeated rows, oldest first, if it has an order."""
        rows: list[_Row] = []
        forward, backward, earliest = 0, 0, np.iinfo(np.int64).max
        for part in self._inputs.survey(source):
            if (local := self._locate(part)) is None or not local.is_local.any():
                continue
            keys = self._keys(part)
            rows += _repeated_rows(part, local, keys)
            earliest = min(earliest, int(local.ticks[local.is_local].min()))
            order = np.flatnonzero(local.is_local)
            order = order[np.argsort(keys[order], kind="stable")]
            before, after = order[:-1], order[1:]
            counts = (keys[before] == keys[after]) & ~(
                local.is_repeated[before] & local.is_repeated[after]
            )
            forward += int((counts & (local.ticks[after] > local.ticks[before])).sum())
            backward += int((counts & (local.ticks[after] < local.ticks[before])).sum())
        if not rows or min(forward, backward) > max(forward, backward) / 10:
            return None
        return earliest, rows[::-1] if backward > forward else rows


def _repeated_rows(part: Part, local: Local, keys: NDArray[np.uint64]) -> list[_Row]:
    return [
        _Row((part.source, part.first_row + int(at)), int(keys[at]), int(local.ticks[at]))
        for at in np.flatnonzero(local.is_repeated)
    ]


def _by_step_back(rows: Sequence[_Row]) -> _Passes:
    """Each row's pass, if the rows of one night step back exactly once."""
    steps = [at for at in range(1, len(rows)) if rows[at].ticks < rows[at - 1].ticks]
    if len(steps) != 1:
        return {}
    return {row.place: FIRST if at < steps[0] else SECOND for at, row in enumerate(rows)}


def _by_pairs(rows: Sequence[_Row]) -> _Passes:
    """Each row's pass, if each time stands twice in a row: hourly, or sorted by local time."""
    times = [row.ticks for row in rows]
    if not times[::2] == times[1::2] == sorted(set(times)):
        return {}
    return {row.place: SECOND if at % 2 else FIRST for at, row in enumerate(rows)}
