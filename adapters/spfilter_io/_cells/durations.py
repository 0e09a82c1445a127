"""Elapsed times such as 30:00:00, and ISO 8601 intervals, which stand for their end."""

import contextlib
import datetime as dt
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spfilter_io._arrays import Integers, from_numpy, is_present, texts, to_numpy
from spfilter_io._cells.text import YEARS, matches

ELAPSED = r"(?P<sign>-?)(?P<h>\d{1,6}):(?P<m>[0-5]\d):(?P<s>[0-5]\d)(?:\.(?P<ms>\d{1,3}))?"
# The metadata of a time column that holds them. Text alone could be a time of day.
ELAPSED_FIELD = {b"spfilter": b"elapsed"}
_ZONE = r"Z|[-+]\d\d(?::?\d\d)?"
_TIME = r"\d{4}-?\d\d-?\d\d(?:[T ]\d[\d:.]*)?"
_DURATION = r"P[\dT][\dYMWDTHS.]*"
_END = rf"(?:{_TIME}(?:{_ZONE})?|{_DURATION})"
INTERVAL = rf"{_END}(?:/|--){_END}"
# Months and years have no fixed length.
_FIXED = re.compile(
    r"P(?:(?P<weeks>\d+)W)?(?:(?P<days>\d+)D)?"
    r"(?:T(?:(?P<hours>\d+)H)?(?:(?P<minutes>\d+)M)?(?:(?P<seconds>\d+(?:\.\d{1,6})?)S)?)?"
)


def write_elapsed(milliseconds: int) -> str:
    seconds, fraction = divmod(abs(milliseconds), 1000)
    clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return ("-" if milliseconds < 0 else "") + clock + (f".{fraction:03}" if fraction else "")


def read_elapsed(cells: pa.Array) -> pa.Array:
    """Durations, with null for each cell that is none."""
    pieces = pc.extract_regex(cells, f"^{ELAPSED}$")
    total = np.zeros(len(cells), np.int64)
    for name, width, unit in (("h", 1, 3_600_000), ("m", 1, 60_000), ("s", 1, 1000), ("ms", 3, 1)):
        digits = pc.utf8_rpad(pieces.field(name), width, "0")
        total += unit * to_numpy(digits.cast(pa.int64()), np.int64)
    signed = np.where(matches(cells, "-.*"), -total, total)
    return from_numpy(signed, is_present(pieces)).view(pa.duration("ms"))


def interval_ends(cells: pa.Array, *, add_hours: bool = True) -> pa.Array | None:
    """The cells with its end in place of each interval, or None if there is no interval.

    Local times must not `add_hours`, as the offset may change on the way. See `interval_hours`.
    """
    if not matches(cells, INTERVAL).any():
        return None
    # An end with no zone has that of the start.
    cells = pc.replace_substring_regex(cells, rf"^{_TIME}({_ZONE})(?:/|--)({_TIME})$", r"\2\1")
    cells = pc.replace_substring_regex(cells, rf"^{_END}(?:/|--)({_TIME}(?:{_ZONE})?)$", r"\1")
    if not matches(cells, INTERVAL).any():
        return cells
    coded = cells.dictionary_encode()
    ends = []
    for cell in coded.dictionary.to_pylist():
        day, hours = _split(cell)
        ends.append(cell if day is None else (day + hours * add_hours).isoformat())
    return texts(ends).take(coded.indices)


def interval_hours(cells: pa.Array) -> Integers:
    """In nanoseconds, what `interval_ends` leaves out if it does not `add_hours`."""
    ticks = np.zeros(len(cells), np.int64)
    rows = np.flatnonzero(matches(cells, rf"{_TIME}(?:{_ZONE})?(?:/|--){_DURATION}"))
    coded = cells.take(from_numpy(rows)).dictionary_encode()
    hours = np.array([_split(cell)[1] for cell in coded.dictionary.to_pylist()], "m8[us]")
    ticks[rows] = 1000 * hours.view(np.int64)[to_numpy(coded.indices, np.int32)]
    return ticks


def _split(cell: str) -> tuple[dt.datetime | None, dt.timedelta]:
    """For an interval like 2024-03-05T00:00Z/P1DT2H, the time after its days, and the rest."""
    start, _, duration = cell.replace("--", "/").partition("/")
    if not (found := _FIXED.fullmatch(duration)) or not found.lastgroup:
        return None, dt.timedelta()
    with contextlib.suppress(ValueError, OverflowError):
        units = {unit: float(n) for unit, n in found.groupdict("0").items()}
        days = dt.timedelta(weeks=units.pop("weeks"), days=units.pop("days"))
        day, hours = dt.datetime.fromisoformat(start) + days, dt.timedelta(**units)
        if (day + hours).year < YEARS.stop:
            return day, hours
    return None, dt.timedelta()
