"""Times are written alike in a long part, which takes the tables of digits, and in a short one."""

import numpy as np
import pyarrow as pa
import pytest

from spfilter_io._formats import iso_times as _iso_times
from spfilter_io._formats.iso_times import iso_times


@pytest.mark.parametrize("zone", [None, "UTC"])
@pytest.mark.parametrize(("unit", "digits"), [("s", 0), ("ms", 3), ("us", 6), ("ns", 9)])
def test_the_tables_agree_with_the_format_string(unit, digits, zone, monkeypatch):
    random, rows = np.random.default_rng(0), _iso_times._MANY_ROWS
    first, last = -62_135_596_800 * 10**digits, 253_402_300_800 * 10**digits - 1
    first, last = max(first, 1 - 2**63), min(last, 2**63 - 1)
    steps = 10 ** random.integers(0, digits + 3, rows)
    scattered = random.integers(first + 10**12 * (digits == 9), last, rows) // steps * steps
    ticks = np.r_[7, first, last, -1, 0, 1, scattered, np.arange(999) * 10**digits * 600]
    times = pa.chunked_array([ticks], pa.int64()).cast(pa.timestamp(unit, zone))[1:]
    calls, from_tables = [], _iso_times._from_tables
    monkeypatch.setattr(
        _iso_times, "_from_tables", lambda *a, **k: calls.append(a) or from_tables(*a, **k)
    )
    expected = [*iso_times(times[: rows // 2]), *iso_times(times[rows // 2 :])]
    assert not calls
    assert iso_times(times).to_list() == expected
    assert calls
    assert expected[3] == "1970-01-01T00:00:00" + ("Z" if zone else "")


def test_years_of_five_digits_and_missing_times_are_written_too():
    ticks = [0] * _iso_times._MANY_ROWS
    for last, text in [(253_402_300_800, "+10000-01-01T00:00:00"), (None, None)]:
        written = iso_times(pa.chunked_array([[*ticks, last]], pa.timestamp("s")))
        assert written.to_list()[-2:] == ["1970-01-01T00:00:00", text]
