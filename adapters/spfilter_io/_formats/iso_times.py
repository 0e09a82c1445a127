"""Datetimes as ISO 8601 text, with 0, 3, 6 or 9 decimals: the fewest that are exact."""

import datetime as dt
import functools
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from spfilter_io._arrays import from_numpy, to_numpy, whole
from spfilter_io._formats.unwritable import PYTHON_DAYS, is_within, to_series

if TYPE_CHECKING:
    import polars as pl

# Fewer rows than this do not pay for the tables of digits.
_MANY_ROWS = 10_000
_THOUSANDS = {"s": 0, "ms": 1, "us": 2, "ns": 3}
# Each field is a whole machine word, and the next one overwrites what it has too much.
_LAYOUT = np.dtype(
    {
        "names": ["date", "time", "ms", "us", "ns"],
        "formats": ["V16", "V8", "V4", "V4", "V4"],
        "offsets": [0, 11, 19, 23, 26],
        "itemsize": 32,
    }
)


def iso_times(data: pa.ChunkedArray) -> "pl.Series":
    zone, naive = data.type.tz or "", data.cast(pa.timestamp(data.type.unit))
    is_simple = zone in ("", "UTC") and len(data) >= _MANY_ROWS and not data.null_count
    if is_simple and is_within(times := whole(naive), PYTHON_DAYS):
        return _from_tables(times, is_utc=bool(zone))
    if zone.startswith(("+", "-")):
        # Polars knows named zones only, so a fixed offset is added by hand.
        offset = dt.datetime.strptime(zone, "%z").utcoffset() or dt.timedelta()
        local = to_series(naive).dt.offset_by(f"{offset.total_seconds():.0f}s")
        suffix = zone if offset else "Z"
    else:
        local, suffix = to_series(data), {"": "", "UTC": "Z"}.get(zone, "%:z")
    return local.dt.to_string(f"%Y-%m-%dT%H:%M:%S%.f{suffix}")


def _from_tables(times: pa.Array, *, is_utc: bool) -> "pl.Series":
    """With Polars' format string, smoothing Parquet to CSV takes about a third longer."""
    count, groups = to_numpy(times, np.int64), list[NDArray[np.int64]]()
    for _ in range(_THOUSANDS[times.type.unit]):
        count, group = _divide(count, 1000)
        groups.insert(0, group)
    days, seconds = _divide(count, 86_400)
    cells = np.zeros(len(times), _LAYOUT)
    cells["date"], cells["time"] = _dates(days), _times_of_day().take(seconds)
    starts = np.arange(0, cells.nbytes, _LAYOUT.itemsize)
    lengths = np.full(len(times), len("2024-01-31T12:00:00"), np.uint8)
    for name, group, length in zip(("ms", "us", "ns"), groups, (23, 26, 29), strict=False):
        cells[name] = _thousands("." if name == "ms" else "").take(group)
        lengths[group != 0] = length
    ends = starts + lengths
    if is_utc:
        cells.view(np.uint8)[ends] = ord("Z")
    # Every second cell is what a time leaves unused, so that no byte has to move.
    offsets = from_numpy(np.column_stack([starts, ends + is_utc]).ravel()).buffers()[1]
    buffers = [None, offsets, pa.py_buffer(cells.view(np.uint8))]
    return to_series(
        pa.Array.from_buffers(pa.large_string(), 2 * len(times) - 1, buffers)
    ).gather_every(2)


def _divide(counts: NDArray[np.int64], by: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    # NumPy vectorises `//`, but not `divmod`.
    wholes = counts // by
    return wholes, counts - wholes * by


def _dates(days: NDArray[np.int64]) -> NDArray[np.void]:
    """Each is worked out once for a run of rows, and has the T that follows it."""
    starts = np.flatnonzero(np.r_[True, days[1:] != days[:-1]])
    dates = days[starts].astype("datetime64[D]").astype("S16")
    dates.view(np.uint8)[len("2024-01-31") :: 16] = ord("T")
    return dates.view("V16").repeat(np.diff(starts, append=len(days)))


@functools.cache
def _times_of_day() -> NDArray[np.void]:
    pairs = np.array([b"%02d" % number for number in range(60)])
    cells = np.full((24, 60, 60, 8), ord(":"), np.uint8)
    digits = pairs.view(np.uint8).reshape(60, 2)
    cells[..., 0:2], cells[..., 3:5], cells[..., 6:8] = (
        digits[:24, None, None],
        digits[:, None],
        digits,
    )
    return cells.ravel().view("V8")


@functools.cache
def _thousands(prefix: str) -> NDArray[np.void]:
    return np.array([f"{prefix}{number:03}" for number in range(1000)], "S4").view("V4")
