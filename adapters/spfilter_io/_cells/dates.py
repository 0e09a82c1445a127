"""Reads dates and times that are written for people.

The clock is cut out of all cells at once. What remains repeats from row to row, so each different
remainder is read only once, in Python.
"""

import datetime as dt
import functools
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from spfilter_io._arrays import Integers, Mask, is_present, text, to_numpy
from spfilter_io._cells.text import YEARS
from spfilter_io._cells.time_format import possible_times
from spfilter_io._cells.words import FILLERS, MONTHS, WEEKDAYS, ZONES

_SECOND = 10**9
DAY = 86_400 * _SECOND
NO_DAY = -(10**9)
_EPOCH = dt.date(1970, 1, 1).toordinal()

_AROUND_CLOCK = (
    r"(?s)^(?P<before>.*?)(?:(?:^|[ T_:,@\x{a0}-])(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9})\d*)?)?(?P<after>\D.*|))?$"
)
_CUT = "\x1f"
_SUFFIX = re.compile(
    rf"\s*(?:(?P<half>[ap])(?:\.? ?m\b\.?|$))?\s*(?:(?P<zone>{'|'.join(ZONES)})(?![a-z]))?\s*"
    r"(?:(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?(?::00)?(?![\d/.-])"
    r"(?: ?[(\[][a-z][^)\]]*[)\]]| [a-z]{3,5}$)?)?"
)
# Clocks with no colon in them: 10.15.00, 101500, 10 AM, and the end of 20240131:1015.
_OTHER_CLOCK = re.compile(
    r"(.*\d)(?:[ t_,]+|:(?=\d{4}))"
    r"(?:(\d\d?)(?:[.h-](\d\d)(?:[.-](\d\d))?)?|(\d\d)(\d\d)(\d\d)?)(\D.*|)"
)


class _Date(NamedTuple):
    """Days since 1970 in each order of reading, and what else stood beside the clock."""

    day_first: int = NO_DAY
    month_first: int = NO_DAY
    year_first: int = NO_DAY  # only where the year has two digits
    seconds: int = 0
    half_day: int = 0  # 1 for AM and 2 for PM
    is_zoned: int = 0
    offset: int = 0  # in seconds


@dataclass(frozen=True)
class Dates:
    """A column of times whose day and month may still be either way round."""

    day_first: Integers
    month_first: Integers
    year_first: Integers
    clock: Integers  # nanoseconds to add to the day, less any offset
    is_zoned: Mask

    def in_order(self, order: str) -> Integers:
        return self.day_first if order == "day" else self.month_first


def read_dates(cells: pa.Array) -> Dates:
    """A null, or a cell that is no time, has `NO_DAY` in every order."""
    distinct, rows = _distinct(cells)
    pieces = pc.extract_regex(distinct, _AROUND_CLOCK)

    def digits(name: str) -> Integers:
        padded = pc.utf8_rpad(pieces.field(name), 9 if name == "fraction" else 1, "0")
        return to_numpy(padded.cast(pa.int64()), np.int64)

    around = pc.binary_join_element_wise(pieces.field("before"), pieces.field("after"), text(_CUT))
    remainders, which = _distinct(around)
    dates = np.array([_read(rest) for rest in remainders.to_pylist()], np.int64)
    dates = dates.reshape(-1, len(_Date._fields))[which]
    *days, seconds, half_day, is_zoned, offset = dates.T

    hour, minute, second = digits("hour"), digits("minute"), digits("second")
    valid = (minute < 60) & (second <= 60) & ((seconds == 0) | (hour == 0))
    hour = hour + seconds // 3600
    valid &= (half_day == 0) | (hour <= 12)
    hour = np.where(half_day == 0, hour, hour % 12 + 12 * (half_day == 2))
    of_day = 3600 * hour + 60 * minute + second + seconds % 3600
    valid &= of_day <= 86_400
    day_first, month_first, year_first = (np.where(valid, order, NO_DAY)[rows] for order in days)
    clock = (of_day - offset) * _SECOND + digits("fraction")
    return Dates(day_first, month_first, year_first, clock[rows], is_zoned[rows] == 1)


def _distinct(cells: pa.Array) -> tuple[pa.Array, NDArray[np.int32]]:
    """The different cells, with null as empty, and the index of each row among them."""
    coded = pc.coalesce(cells, text("")).dictionary_encode()
    return coded.dictionary, to_numpy(coded.indices, np.int32)


@functools.lru_cache(maxsize=1 << 12)
def _read(around_clock: str) -> _Date:
    if len(around_clock) > 100:
        return _Date()
    before, _, after = around_clock.lower().partition(_CUT)
    date = _with_suffix(before, after)
    if date == _Date() and not after and (found := _OTHER_CLOCK.fullmatch(before)):
        day, *clock, after = found.groups("")
        hour, minute, second = (int(a or b or 0) for a, b in zip(clock[:3], clock[3:], strict=True))
        if minute < 60 and second < 60 and (date := _with_suffix(day, after)) != _Date():
            return date._replace(seconds=3600 * hour + 60 * minute + second)
    return date


def _with_suffix(before: str, after: str) -> _Date:
    suffix = _SUFFIX.match(after)
    assert suffix is not None, "every part of the pattern is optional"
    date = _days(f"{before} {after[suffix.end() :]}")
    offset = 3600 * ZONES.get(suffix["zone"], 0)
    if suffix["sign"]:
        hours, minutes = int(suffix["hours"]), int(suffix["minutes"] or 0)
        if offset or hours > 18:
            return _Date()
        offset = (3600 * hours + 60 * minutes) * (-1 if suffix["sign"] == "-" else 1)
    if date == _Date():
        return date
    return date._replace(
        half_day={"a": 1, "p": 2}.get(suffix["half"], 0),
        is_zoned=bool(suffix["zone"] or suffix["sign"]),
        offset=offset,
    )


def _days(written: str) -> _Date:
    if re.search(r"[^\w\s,./-]", written):
        return _Date()
    numbers = re.findall(r"[0-9]+", written)
    words = [w for w in re.findall(r"[^\W0-9_]+", written) if w not in WEEKDAYS | FILLERS]
    if len(words) > 1 or (words and words[0] not in MONTHS):
        return _Date()
    if not words and len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(numbers) + len(words) == 2 and numbers and len(numbers[0]) == 4:
        # A month alone stands for its first day, but 2024.5 is a number.
        if not words and not re.fullmatch(r"\d{4}[-/]\d\d\s*", written):
            return _Date()
        numbers = [*numbers, "1"]
    if len(numbers) + len(words) != 3:
        return _Date()
    if words:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        only = _day(year, str(MONTHS[words[0]]), day)
        return _Date(only, only)
    first, second, third = numbers
    if len(first) == 4:
        only = _day(first, second, third)
        return _Date(only, only)
    return _Date(_day(third, second, first), _day(third, first, second), _day(first, second, third))


def _day(year: str, month: str, day: str) -> int:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return NO_DAY
    # As in POSIX, two digits stand for 1969 to 2068.
    number = int(year) if len(year) == 4 else int(year) + (1900 if int(year) >= 69 else 2000)
    try:
        return days_since_1970(dt.date(number, int(month), int(day)))
    except ValueError:
        return NO_DAY


def days_since_1970(date: dt.date) -> int:
    return date.toordinal() - _EPOCH if date.year in YEARS else NO_DAY


def read_with_format(cells: pa.Array, pattern: str) -> tuple[Dates, Mask]:
    """Also gives the cells that fit in more than one way, which are not read."""
    distinct, which = _distinct(cells)
    rows = np.zeros((len(distinct), 4), np.int64)
    for at, cell in enumerate(distinct.to_pylist()):
        times = possible_times(cell, pattern)
        if len(times) != 1:
            rows[at] = NO_DAY, 0, False, len(times)
            continue
        time = times[0]
        offset = time.utcoffset()
        seconds = 3600 * time.hour + 60 * time.minute + time.second
        seconds -= int(offset.total_seconds()) if offset else 0
        clock = seconds * _SECOND + time.microsecond * 1000
        rows[at] = days_since_1970(time), clock, offset is not None, 1
    days, clock, is_zoned, ways = rows[which].T
    return Dates(days, days, np.full(len(days), NO_DAY), clock, is_zoned == 1), ways > 1


def read_serials(numbers: pa.Array, *, from_1904: bool) -> Dates:
    """Days as spreadsheets count them, from the end of 1899 or from 1904, to the millisecond."""
    serials = np.where(is_present(numbers), to_numpy(numbers, np.float64) + 1462 * from_1904, 0)
    # Before March 1900, spreadsheets disagree with each other and with the calendar.
    valid = (serials >= 61) & (serials < 132_220)
    days, fraction = np.divmod(np.where(valid, serials, 0), 1)
    since_1970 = np.where(valid, days.astype(np.int64) - 25_569, NO_DAY)
    clock = np.rint(fraction * 86_400_000).astype(np.int64) * 10**6
    none = np.full(len(days), NO_DAY)
    return Dates(since_1970, since_1970, none, clock, np.zeros(len(days), bool))
