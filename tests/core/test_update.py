"""`KeyedLowPass.update`. The contract suite runs it as an engine too."""

import datetime as dt
import threading
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from spfilter import ColumnError, DataError, InputTypeError, KeyedLowPass, LateDataError
from tests.oracle import bits

NAIVE = dt.datetime(1969, 12, 31, 23, 59, 58, 999_999)
# The clocks go back in the middle of these.
PARIS = [
    (dt.datetime(2024, 10, 27, tzinfo=dt.UTC) + dt.timedelta(minutes=25 * n)).astimezone(
        ZoneInfo("Europe/Paris")
    )
    for n in range(6)
]
READINGS = [1.5, 7, None, np.float32(0.1), 3.0, True]


@pytest.mark.parametrize(
    ("times", "options"),
    [
        ([NAIVE + dt.timedelta(seconds=0.7 * n) for n in range(6)], {"tau": "1s"}),
        (PARIS, {"tau": "1h"}),
        ([pd.Timestamp(n * 7) for n in range(6)], {"tau": "10ns"}),
        ([dt.date(2024, 1, n + 1) for n in range(6)], {"tau": "2d"}),
        ([dt.timedelta(seconds=n) for n in range(6)], {"tau": "2s"}),
        ([1, 2, 2, 3.5, 4, 6.25], {"tau": 2}),
        (
            [1_700_000_000 + n for n in (0, 1, 1.25, 2, 2.0000004, 9)],
            {"tau": "2s", "time_unit": "s"},
        ),
    ],
    ids=["naive", "zoned", "nanoseconds", "dates", "durations", "numbers", "epoch"],
)
def test_each_kind_of_time_gives_the_bits_of_a_batch(times, options):
    single, whole = (KeyedLowPass("x", time="t", **options) for _ in range(2))
    outputs = [single.update(x, time=time) for x, time in zip(READINGS, times, strict=True)]
    column = pd.Series(times) if isinstance(times[0], pd.Timestamp) else times
    table = pa.table({"x": [x and float(x) for x in READINGS], "t": column})
    assert bits(outputs) == bits(whole.smooth(table)["x_smooth"].to_pylist())
    assert single.state() == whole.state()


def test_it_shares_keys_and_state_with_smooth():
    smoother = KeyedLowPass("x", by=["site", "n"], alpha=0.5)
    smoother.smooth(pa.table({"site": ["a long name for a site", None], "n": [1, 2], "x": [0, 0]}))
    assert smoother.update(8, key=("a long name for a site", 1)) == 4
    assert smoother.update(8, key=(None, 2.0)) == 4
    assert smoother.update(2, key=("é", 1)) == 2
    after = smoother.smooth(pa.table({"site": ["é"], "n": [1], "x": [4]}))
    assert (after["x_smooth"].to_pylist(), len(smoother)) == ([3], 3)


def test_several_columns_come_and_go_as_dicts():
    smoother = KeyedLowPass(
        ["a", "b"], alpha=0.5, valid={"b": (0, 9)}, emit={"a": ["smooth", "std"]}
    )
    smoother.update({"a": 0, "b": 1, "other": "text"})
    assert smoother.update({"a": 4, "b": 10}) == {"a_smooth": 2, "a_std": 2, "b_smooth": None}
    assert smoother.invalid_rows == 1
    with pytest.raises(ColumnError, match="no column 'b'"):
        smoother.update({"a": 1})
    with pytest.raises(InputTypeError, match="a dict"):
        smoother.update(1)


@pytest.mark.parametrize(
    ("value", "place", "error", "words"),
    [
        (1, {"key": ("a", 1), "time": 4}, LateDataError, "already reached 5"),
        (1, {"key": ("b", "one"), "time": 6}, InputTypeError, "keys are numbers"),
        (1, {"key": ("b", 1), "time": NAIVE}, ValueError, "datetimes"),
        (1, {"key": ("b", 1), "time": float("inf")}, DataError, "finite"),
        (1, {"key": "b", "time": 6}, InputTypeError, "a tuple"),
        (1, {"time": 6}, InputTypeError, "`key` must be .* got none"),
        (1, {"key": ("b", 1)}, InputTypeError, "`time` must be .* got none"),
        ("1", {"key": ("b", 1), "time": 6}, InputTypeError, "holds text"),
        ([1, 2], {"key": ("b", 1), "time": 6}, InputTypeError, "one value"),
    ],
)
def test_a_refused_reading_leaves_the_state_as_it_was(value, place, error, words):
    smoother = KeyedLowPass("x", by=["k", "n"], time="t", tau=1)
    smoother.update(0, key=("a", 1), time=5)
    before = smoother.to_bytes()
    with pytest.raises(error, match=words):
        smoother.update(value, **place)
    assert smoother.to_bytes() == before


def test_a_key_or_a_time_that_the_filter_has_no_column_for_is_refused():
    for place in ({"key": "a"}, {"time": 1}):
        with pytest.raises(InputTypeError, match="made without"):
            KeyedLowPass("x", alpha=0.5).update(1, **place)


def test_threads_lose_no_reading():
    smoother = KeyedLowPass("x", alpha=0.5, min_periods=1)
    batch = pa.table({"x": np.ones(5000)})
    works = [
        lambda: [smoother.update(1.0) for _ in range(2000)],
        lambda: [smoother.smooth(batch) for _ in range(20)],
    ]
    threads = [threading.Thread(target=work) for work in works]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert smoother.state()["x_readings"].to_pylist() == [102_000]
