"""Reads the time column, or the several columns that a time is spread over."""

import dataclasses
import datetime as dt
import re
from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spfilter_io._arrays import (
    Integers,
    from_numpy,
    is_present,
    is_true,
    null_where,
    text,
    to_numpy,
    whole,
)
from spfilter_io._cells.conventions import Conventions, Detected, Findings, Undecided
from spfilter_io._cells.dates import (
    DAY,
    NO_DAY,
    Dates,
    days_since_1970,
    read_dates,
    read_serials,
    read_with_format,
)
from spfilter_io._cells.durations import (
    ELAPSED_FIELD,
    INTERVAL,
    interval_ends,
    interval_hours,
    read_elapsed,
)
from spfilter_io._cells.numbers import exact_times, is_number, na_numbers, parse_numbers
from spfilter_io._cells.text import YEARS, first_cast, matches, text_cells, without_missing
from spfilter_io._cells.time_format import possible_times
from spfilter_io._cells.zones import LocalTimes, locate
from spfilter_io._schemas import is_numeric, value_type

_NAIVE, _ZONED = pa.timestamp("ns"), pa.timestamp("ns", "UTC")
_GIVE_ORDER = 'give `date_order="day"` or `date_order="month"`'
_HOUR = r"(?:[01]?\d|2[0-4])"
# In 2024-01-31 00:00-01:00, the end could also be an offset west of Greenwich.
_RANGE = r".*\d[ ,]+(?:{})\s*".format(
    "|".join(
        rf"{clock}(?:-|\x{{2013}}| [-\x{{2013}}] ){clock}"
        for clock in (_HOUR, rf"{_HOUR}[:.]\d\d", rf"{_HOUR}:\d\d:\d\d")
    )
)
_DAY_OR_MONTH = re.compile(r"(\d\d?)[-/.](?!\1\D)\d\d?[-/.]\d\d")
_DAY_NAME = re.compile(r"day|doy|jul|\b(?:j?d|dd+|dy|tag|dag|jour|d[ií]a|giorno)\b")
_MONTH_NAME = re.compile(r"month|\b(?:mm?|mon?|mn?th|monat|maand|mois|m[eê]s|mese)\b")
_STAMP_FORMATS = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def parse_times(
    columns: pa.Table, conventions: Conventions, found: Findings
) -> pa.Array | LocalTimes:
    """With a `timezone`, dates come as `LocalTimes`, since some need other rows to be placed."""
    conventions = _for_times(conventions)
    cells, pattern = time_cells(columns, conventions, found), conventions.time_format
    if pattern == "elapsed" or (not pattern and columns.field(0).metadata == ELAPSED_FIELD):
        cells = without_missing(_as_text(cells), conventions.na)
        unread = is_present(cells) & ~is_present(lengths := read_elapsed(cells))
        found.fault(cells, unread, "is not an elapsed time", "write it like 30:00:00")
        return lengths
    if cells.type != pa.string():
        return _from_typed(cells, cells, conventions, found)
    if not pattern:
        if matches(cells.drop_null().slice(0, 100), _RANGE).any():
            remedy = (
                "give a `time_format` like '%d.%m.%Y %H:%M-%H:%M' to read its start, "
                "or like '%Y-%m-%d %H:%M%z' if it ends in an offset from UTC"
            )
            ranges = matches(cells, _RANGE) & ~matches(cells, INTERVAL)
            found.fault(cells, ranges, "looks like a range", remedy, skippable=False)
        if (times := _from_iso(cells)) is not None:
            times = times if times.null_count < len(times) else pa.nulls(len(times))
            return _from_typed(cells, times, conventions, found)
        # Asking now saves reading the dates twice.
        if conventions.is_open("date_order") and _DAY_OR_MONTH.match(cells[0].as_py() or ""):
            raise Undecided("date_order")
    return _from_text(without_missing(cells, conventions.na), conventions, found)


def _for_times(conventions: Conventions) -> Conventions:
    # With --na 0, the time 0 is still a time.
    numbers = na_numbers(conventions.na)
    return dataclasses.replace(conventions, na=tuple(w for w in conventions.na if w not in numbers))


def time_cells(columns: pa.Table, conventions: Conventions, found: Findings) -> pa.Array:
    """The time columns as one, which is text if it has to be parsed."""
    if columns.num_columns == 1:
        column = columns[0].cast(value_type(columns[0].type))
        if is_numeric(column.type) and conventions.time_format:
            return _as_text(whole(column))
        return whole(column) if (cells := text_cells(column)) is None else cells
    na = _for_times(conventions).na
    pieces = [without_missing(_as_text(whole(column)), na) for column in columns.columns]
    # Where dates have a type, they come with a midnight.
    pieces[0] = pc.replace_substring_regex(pieces[0], r"[ T]00:00:00(\.0+)?$", "")
    if conventions.time_format or not 3 <= len(pieces) <= 6:
        return _joined(pieces)
    return _from_calendar(pieces, columns.column_names[1], found)


def _joined(pieces: Sequence[pa.Array]) -> pa.Array:
    return pc.binary_join_element_wise(*pieces, text(" "))


def _from_calendar(pieces: list[pa.Array], second: str, found: Findings) -> pa.Array:
    """Columns that may be the year, the month, the day and so on, as one in ISO form.

    Many loggers write the year, the day of the year, the hour and the minute, which look the same.
    """
    # A column with a gap is often saved as floats.
    time, *others = (pc.replace_substring_regex(piece, r"\.0+$", "") for piece in pieces)
    cells, size, name = _joined([time, *others]), len(pieces), second.lower().replace("_", " ")
    rows = matches(cells, r"\d{4} \d{1,3}(?: \d{1,4}){1,4}(?:\.\d+)?")
    # Three numbers are a date, as they are in one cell.
    if _DAY_NAME.search(name) or not (size == 3 or _MONTH_NAME.search(name)):
        by_day, by_month = (f[: 3 * size - 1] for f in ("%Y %j %H %M %S %f", "%Y %m %d %H %M %S"))
        remedy = (
            f"give a `time_format` like {by_day!r} if that is the day of the year, "
            f"or like {by_month!r} if it is the month"
        )
        found.fault(cells, rows, f"may not have the month in {second!r}", remedy, skippable=False)
    elif rows.any():
        fields = ("year", "month", "day", "hour", "minute", "second")
        found.notes.append(f"times from {', '.join(fields[:size])}")
    for mark, column in zip("-- ::", [*others, *[text("00")] * (size == 4)], strict=False):
        padded = pc.replace_substring_regex(column, r"^(\d(?:\.\d+)?)$", r"0\1")
        time = pc.binary_join_element_wise(time, padded, text(mark))
    rows = matches(cells, r"\d{4}(?: \d\d?){3}(?: \d\d?(?: \d\d?(?:\.\d+)?)?)?")
    return pc.if_else(from_numpy(rows), time, _joined(pieces))


def _as_text(column: pa.Array) -> pa.Array:
    """Whole numbers come with no point and no exponent, which Arrow gives to 202401311305.0."""
    if pa.types.is_floating(column.type):
        column = null_where(column, is_true(pc.is_nan(column)))
    integers = first_cast(column, pa.int64()) if is_numeric(column.type) else None
    return (column if integers is None else integers).cast(pa.string())


def _from_iso(cells: pa.Array) -> pa.Array | None:
    """The cells as integers or as ISO times, if all are of one such kind."""
    times = first_cast(cells, pa.int64(), _NAIVE, _ZONED)
    if times is None or pa.types.is_integer(times.type):
        return times
    # Older versions of Arrow wrap the years that nanoseconds cannot hold.
    ends = pc.min_max(cells).as_py()
    return times if ends["min"] >= str(YEARS.start) and ends["max"] < str(YEARS.stop) else None


def _from_typed(
    cells: pa.Array, times: pa.Array, conventions: Conventions, found: Findings
) -> pa.Array | LocalTimes:
    kind, zone = times.type, conventions.timezone
    if is_numeric(kind):
        return exact_times(times, None, conventions, found)
    is_local = pa.types.is_date(kind) or (pa.types.is_timestamp(kind) and kind.tz is None)
    # Times that nanoseconds cannot hold go on as they are, for the core to refuse by name.
    if not (zone and is_local) or (local := first_cast(times, _NAIVE)) is None:
        return times
    return locate(zone, cells, to_numpy(local, np.int64), is_present(local), is_present(local))


def _from_text(cells: pa.Array, conventions: Conventions, found: Findings) -> pa.Array | LocalTimes:
    pattern, zone = conventions.time_format, conventions.timezone
    hours: Integers | int = 0
    if cells.null_count == len(cells):
        return pa.nulls(len(cells))
    if pattern == "excel":
        serials, _ = parse_numbers(cells, conventions, found, pa.float64())
        dates = read_serials(serials, from_1904=conventions.from_1904)
    elif pattern:
        dates, in_doubt = read_with_format(cells, pattern)
        problem = f"fits `time_format` {pattern!r} in more than one way"
        remedy = "write each of its numbers with leading zeros"
        found.fault(cells, in_doubt, problem, remedy, skippable=False)
        cells = null_where(cells, in_doubt)
        if not set(re.findall(r"%(.)", pattern)) & set("YyGcx"):
            found.notes.append("times with no year, which are put in 1900")
    elif is_number(cells.drop_null().slice(0, 1000)).mean() >= 0.5:
        numbers, digits = parse_numbers(cells, conventions, found, pa.int64(), pa.float64())
        return exact_times(numbers, digits, conventions, found)
    else:
        if (ends := interval_ends(cells, add_hours=not zone)) is not None:
            found.notes.append("intervals, each taken at its end")
            cells, hours = ends, interval_hours(cells) if zone else 0
        if not np.any(hours) and (times := _from_iso(cells)) is not None:
            return _from_typed(cells, times, conventions, found)
        dates = read_dates(cells)
    _explain_unread(cells, dates, pattern, found)
    present = (days := _days(cells, dates, conventions, found)) != NO_DAY
    ticks = np.where(present, days, 0) * DAY + dates.clock
    if zone:
        return locate(zone, cells, ticks, present, present & ~dates.is_zoned, hours)
    is_zoned = bool(dates.is_zoned[present.argmax()])
    problem = f"has {'no' if is_zoned else 'a'} time zone, unlike the times before it"
    remedy = "give `timezone` for those that have none"
    found.fault(cells, present & (dates.is_zoned != is_zoned), problem, remedy, skippable=False)
    return from_numpy(ticks, present).view(_ZONED if is_zoned else _NAIVE)


def _explain_unread(cells: pa.Array, dates: Dates, pattern: str | None, found: Findings) -> None:
    unread = is_present(cells) & (dates.day_first == NO_DAY) & (dates.month_first == NO_DAY)
    if not unread.any():
        return
    years = re.findall(r"(?<![\d.,+])\d{4}(?!\d)", cells[int(unread.argmax())].as_py())
    span = " in the years 1678 to 2261" if years and int(years[0]) not in YEARS else ""
    if pattern:
        problem = f"does not fit `time_format` {pattern!r}{span}"
        found.fault(cells, unread, problem, "correct one of the two")
        return
    undated = unread & matches(cells, r"(?i)\d+:\d\d[\d:.,]*\s*(?:[ap]m)?")
    remedy = (
        "name the column of dates with another `time` before this one, "
        'or for hours since a start give `time_format="elapsed"`'
    )
    found.fault(cells, undated, "has no date", remedy)
    unclear = unread & matches(cells, r"(?i).*\b(?:CST|BST|IST)\b.*")
    remedy = "give `timezone`, and the name in `time_format`, like '%Y-%m-%d %H:%M CST'"
    found.fault(cells, unclear, "has a name that several time zones share", remedy, skippable=False)
    remedy = "correct it, give `time_format`"
    if matches(cells, r"\d\d?(?: \d\d?){4}")[unread].any():
        remedy = "if the year is first, give a `time_format` like '%y %m %d %H %M'"
    found.fault(cells, unread & ~undated, f"is not a time{span}", remedy)


def _days(cells: pa.Array, dates: Dates, conventions: Conventions, found: Findings) -> Integers:
    """The days since 1970, in the order of day and month that holds."""
    if not (in_doubt := dates.day_first != dates.month_first).any():
        return dates.day_first
    if conventions.is_open("date_order"):
        raise Undecided("date_order")
    if not (order := conventions.date_order):
        problem = "could have the day or the month first"
        found.fault(cells, in_doubt, problem, _GIVE_ORDER, skippable=False)
        return np.where(in_doubt, NO_DAY, dates.day_first)
    found.notes.append(f"{order}-first dates")
    days, problem = dates.in_order(order), f"is not a {order}-first date"
    misfits = in_doubt & (days == NO_DAY)
    if not (shown_by := conventions.shown_by.get("date_order")):
        found.fault(cells, misfits, problem, "correct it")
        return days
    remedy = f"correct one of them, or {_GIVE_ORDER}"
    found.fault(cells, misfits, f"{problem}, unlike {shown_by}", remedy, skippable=False)
    if (dates.year_first != NO_DAY).any():
        if conventions.is_open("short_year"):
            raise Undecided("short_year")
        if conventions.short_year == "first" or not (
            conventions.short_year or _is_ahead(dates, days)
        ):
            remedy = f'give `time_format` with %y first, or else `date_order="{order}"`'
            found.fault(cells, in_doubt, "could have the year first", remedy, skippable=False)
    return days


def _is_ahead(dates: Dates, days: Integers) -> bool:
    """Whether a day that stands alone lies in the future only with the year first."""
    tomorrow = days_since_1970(dt.datetime.now(dt.UTC)) + 1
    return bool(days.max() <= tomorrow < dates.year_first.max())


def detect_date_order(cells: pa.Array, conventions: Conventions) -> Detected | None:
    if _from_iso(cells) is not None:
        return None
    dates = read_dates(cells)
    is_day_first = dates.day_first != NO_DAY
    if not (telling := is_day_first != (dates.month_first != NO_DAY)).any():
        return None
    return Detected("day" if is_day_first[row := int(telling.argmax())] else "month", row)


def detect_short_year(runs: Iterable[pa.Array], order: str) -> str | None:
    """24/01/30 and 24/01/31 are more likely a day apart than a year."""
    ends = np.empty((0, 2), np.int64)
    for dates in map(read_dates, runs):
        both = np.column_stack([dates.in_order(order), dates.year_first])
        if not len(both := np.concatenate([ends, both[both[:, 0] != NO_DAY]])):
            continue
        ends = np.array([both.min(axis=0), both.max(axis=0)])
        year_last, year_first = np.ptp(ends, axis=0)
        if ends[0, 1] == NO_DAY or year_last != year_first:
            return "first" if ends[0, 1] != NO_DAY and year_first < year_last else "last"
    return None


def stamp_format(numbers: pa.Array) -> tuple[str, str] | None:
    """The --time-format that most of the first numbers fit, like 20240131, and one of those."""
    sample = numbers.drop_null().slice(0, 100).to_pylist()
    cells = [str(int(number)) for number in sample if 10**7 < number < 10**14 and not number % 1]
    for width, pattern in _STAMP_FORMATS.items():
        stamps = [
            cell
            for cell in cells
            if len(cell) == width and re.match("19|20", cell) and possible_times(cell, pattern)
        ]
        if 2 * len(stamps) > len(sample):
            return pattern, stamps[0]
    return None


def likely_unit(numbers: pa.Array) -> tuple[str, str] | None:
    """The unit in which the first of these counts lies between 1980 and 2100, and its date."""
    for count in numbers.drop_null().slice(0, 1).to_pylist():
        for power, unit in enumerate(("s", "ms", "us", "ns")):
            if 315_532_800 <= (seconds := float(count) / 1000**power) < 4_102_444_800:
                return unit, f"{dt.datetime.fromtimestamp(seconds, dt.UTC):%Y-%m-%d}"
    return None
