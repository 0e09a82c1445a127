"""Datetimes as ISO 8601 text, with 0, 3, 6 or 9 decimals: the fewest that are exact."""

import datetime as dt
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from spfilter.extend import write_csv
from spfilter_io._arrays import whole
from spfilter_io._formats.unwritable import to_series

if TYPE_CHECKING:
    import polars as pl


def iso_times(data: pa.ChunkedArray) -> "pl.Series":
    """Check first that they can be written."""
    zone = data.type.tz or ""
    if zone in ("", "UTC") and len(data) and not data.null_count:
        # Several times as fast as a format string.
        return _cells(write_csv([("time", whole(data))]))
    if zone.startswith(("+", "-")):
        # Polars knows named zones only, so a fixed offset is added by hand.
        offset = dt.datetime.strptime(zone, "%z").utcoffset() or dt.timedelta()
        naive = data.cast(pa.timestamp(data.type.unit))
        local = to_series(naive).dt.offset_by(f"{offset.total_seconds():.0f}s")
        suffix = zone if offset else "Z"
    else:
        local, suffix = to_series(data), {"": "", "UTC": "Z"}.get(zone, "%:z")
    return local.dt.to_string(f"%Y-%m-%dT%H:%M:%S%.f{suffix}")


def _cells(lines: np.ndarray) -> "pl.Series":
    """Every second cell is a line end, so that no byte has to move."""
    ends = np.flatnonzero(lines == ord("\n"))
    offsets = np.r_[0, np.column_stack([ends, ends + 1]).ravel()].astype(np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(lines)]
    cells = pa.Array.from_buffers(pa.large_string(), 2 * len(ends), buffers)
    return to_series(cells).gather_every(2)
