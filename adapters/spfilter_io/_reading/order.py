"""Notices a file that has its newest row first, when no time column will sort it."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from spfilter import DataError
from spfilter.extend import key_hashes
from spfilter_io._arrays import Integers, from_numpy, is_present, to_numpy
from spfilter_io._cells.conventions import Conventions, Findings
from spfilter_io._cells.times import parse_times
from spfilter_io._cells.zones import LocalTimes
from spfilter_io._parts import Part
from spfilter_io._schemas import is_text, value_type

_JUDGED_ROWS, _JUDGED_COLUMNS = 200, 5
_DATE = re.compile(r"\d[-/.]\w+[-/.]\d|\d{4}-\d\d|[^\W\d]{3}.*\d{4}")
_CLOCK = re.compile(r"\s*\d\d?:\d\d")


def refuse_newest_first(part: Part, by: Sequence[str]) -> None:
    """If the first key's dates only fall, in whichever order of day and month they can be read."""
    if len(part) < 3 or not (candidates := _dated_columns(part.table)):
        return
    keys = key_hashes(part.table, by)
    rows = np.flatnonzero(keys == keys[0])
    sample = from_numpy(rows[:: len(rows) // _JUDGED_ROWS + 1])
    falling = []
    for names in candidates:
        columns = part.table.select(names).take(sample)
        steps = [s for order in ("day", "month") if (s := _steps(columns, order)) is not None]
        if any(own.min(initial=0) >= 0 < own.sum() for own in steps):
            return
        if steps and all(own.max(initial=0) <= 0 and np.count_nonzero(own) > 1 for own in steps):
            falling.append(names)
    for names in falling:
        time = " and then ".join(f'`time="{name}"`' for name in names)
        raise DataError(
            f"{part.source.name}: the dates in {names[0]!r} fall, so the rows would be smoothed "
            f"backwards; give {time} to smooth them in order of time, or else `keep_order=True`"
        )


def _dated_columns(table: pa.Table) -> list[list[str]]:
    """By the first row. A column of clock times goes with the dates before it."""
    found: list[list[str]] = []
    names = table.column_names
    for at, name in enumerate(names):
        kind = value_type(table[at].type)
        cell = (table[at][0].as_py() or "")[:60] if is_text(kind) else ""
        if pa.types.is_timestamp(kind) or pa.types.is_date(kind) or _DATE.search(cell):
            found.append([name])
        elif _CLOCK.match(cell) and found[-1:] == [[names[at - 1]]]:
            found.append([names[at - 1], name])
    return sorted(found, key=len, reverse=True)[:_JUDGED_COLUMNS]


def _steps(columns: pa.Table, order: str) -> Integers | None:
    """The sign of each step in time. None unless nearly all the cells are dates."""
    conventions = Conventions(date_order=order, undetected=("decimal",), integer_times=True)
    times = parse_times(columns, conventions, found := Findings())
    if isinstance(times, LocalTimes) or not pa.types.is_temporal(times.type):
        return None
    if 10 * sum(fault.rows.sum() for fault in found.faults) > len(columns):
        return None
    ticks = to_numpy(times, np.int32 if times.type.bit_width == 32 else np.int64)
    signs: Integers = np.sign(np.diff(ticks[is_present(times)]))
    return signs
