"""Turns local times into instants, across both changes of the clocks."""

import bisect
import contextlib
import datetime as dt
import functools
import re
import zoneinfo
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from spfilter import OptionError
from spfilter.extend import suggest
from spfilter_io._arrays import Integers, Mask, from_numpy
from spfilter_io._cells.conventions import Findings
from spfilter_io._cells.dates import DAY

_OFFSET = re.compile(r"(?:UTC|GMT|Z)?(?:([-+])([01]?\d)(?::?([0-5]\d))?)?", re.IGNORECASE)
_MINUTE = 60 * 10**9
# The passes of an hour that the clocks repeat.
FIRST, SECOND, UNKNOWN = 0, 1, -1


@dataclass(frozen=True)
class LocalTimes:
    """Times as they were written, and the instants that each can stand for."""

    zone: str
    cells: pa.Array
    ticks: Integers
    earliest: Integers
    latest: Integers
    present: Mask
    is_local: Mask  # as against missing, or written with an offset
    is_skipped: Mask  # by the clocks, in spring

    @property
    def is_repeated(self) -> Mask:
        repeated: Mask = self.is_local & ~self.is_skipped & (self.earliest != self.latest)
        return repeated

    def instants(self, passes: Integers, found: Findings, *, has_keys: bool) -> pa.Array:
        if self.is_skipped.any():
            before = self.ticks[self.is_skipped][:1] - DAY
            minutes = int(_offsets(self.zone, before)[0][0]) // _MINUTE
            winter = (
                f"UTC{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"
            )
            problem = f"does not exist in {self.zone}, where the clocks went forward"
            remedy = f'for a clock that ignores summer time give `timezone="{winter}"`'
            found.fault(self.cells, self.is_skipped, problem, remedy)
        problem = f"comes twice in {self.zone}, and the order of the rows does not tell which it is"
        remedy = (
            "name the keys with `by`, " * (not has_keys) + 'give `repeated_hour="first"` or second'
        )
        found.fault(self.cells, passes == UNKNOWN, problem, remedy)
        ticks = np.where(passes == SECOND, self.latest, self.earliest)
        is_placed = self.present & ~self.is_skipped & (passes != UNKNOWN)
        return from_numpy(ticks, is_placed).view(pa.timestamp("ns", "UTC"))


def check_zone(name: str) -> None:
    if name and _OFFSET.fullmatch(name):
        return
    try:
        _rules(name)
    except (OSError, ValueError):
        known = sorted(zoneinfo.available_timezones())
        cities = [zone for zone in known if zone.lower().endswith(f"/{name.lower()}")]
        nearest = suggest(cities[0] if cities else name, known, what="zones")
        hint = nearest if nearest.endswith("?") else "give one like Europe/Paris or UTC-08:00"
        raise OptionError(f"`timezone` {name!r} is no time zone; {hint}") from None


def locate(
    zone: str,
    cells: pa.Array,
    ticks: Integers,
    present: Mask,
    is_local: Mask,
    later: Integers | int = 0,
) -> LocalTimes:
    """`later` is added to each instant: the hours of an interval that starts then."""
    before, after = (np.where(is_local, o, 0) for o in _offsets(zone, np.where(is_local, ticks, 0)))
    earliest, latest = ticks - before + later, ticks - after + later
    return LocalTimes(zone, cells, ticks, earliest, latest, present, is_local, before < after)


def _offsets(zone: str, ticks: Integers) -> tuple[Integers, Integers]:
    """Each local time's offset from UTC. The two differ in an hour that is skipped or repeated."""
    if fixed := _OFFSET.fullmatch(zone):
        minutes = (60 * int(fixed[2] or 0) + int(fixed[3] or 0)) * (-1 if fixed[1] == "-" else 1)
        offsets = np.full(len(ticks), minutes * _MINUTE)
        return offsets, offsets
    rules, seconds = _rules(zone), ticks // 10**9
    days = seconds // 86_400
    starts = np.unique(days[np.r_[True, days[1:] != days[:-1]][: len(days)]]) * 86_400
    before, after = (_steps(rules, fold, starts.tolist(), seconds) for fold in (0, 1))
    return before, after


def _steps(rules: zoneinfo.ZoneInfo, fold: int, days: list[int], seconds: Integers) -> Integers:
    """The offset is asked for at each day's ends, and if they differ, until the change is found."""

    def offset(second: int) -> int:
        time = (dt.datetime(1970, 1, 1) + dt.timedelta(seconds=second)).replace(fold=fold)
        return int((rules.utcoffset(time) or dt.timedelta()).total_seconds()) * 10**9

    edges = []
    for start in days:
        edges.append(start)
        if offset(start) != (last := offset(start + 86_399)):
            day = range(start, start + 86_400)
            edges.append(day[bisect.bisect_left(day, True, key=lambda at: offset(at) == last)])
    return np.array(list(map(offset, edges)), np.int64)[
        np.searchsorted(edges, seconds, "right") - 1
    ]


@functools.cache
def _table() -> Path:
    """The newest table of zones: the `tzdata` package's, or the system's."""
    import tzdata

    versions = {Path(tzdata.__file__).with_name("zoneinfo"): tzdata.IANA_VERSION}
    for folder in map(Path, zoneinfo.TZPATH):
        with contextlib.suppress(OSError), (folder / "tzdata.zi").open() as file:
            versions[folder] = "".join(re.findall(r"\d{4}[a-z]", file.readline()))
    return max(versions, key=versions.__getitem__)


@functools.cache
def _rules(zone: str) -> zoneinfo.ZoneInfo:
    with (_table() / zone).open("rb") as file:
        return zoneinfo.ZoneInfo.from_file(file, zone)
