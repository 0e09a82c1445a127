"""A filter's state: failures, types, copies and forgetting."""

import copy
import datetime as dt
import pickle
from unittest import mock

import pyarrow as pa
import pytest

import spfilter
from spfilter import KeyedLowPass, extend
from spfilter._errors import OutOfMemoryError


def outputs(smoother, **columns):
    return smoother.smooth(pa.table(columns))["x_smooth"].to_pylist()


@pytest.mark.parametrize("stored_keys", [2, 5000], ids=["few keys", "more keys than rows"])
@pytest.mark.parametrize(
    ("last", "error"),
    [
        ({"t": 9.0}, spfilter.LateDataError),
        ({"t": float("inf")}, spfilter.DataError),
        ({"k": 0.5}, spfilter.InputTypeError),
    ],
)
def test_a_batch_that_fails_in_its_last_row_leaves_no_trace(stored_keys, last, error):
    smoother = KeyedLowPass("x", by="k", time="t", tau=5, interpolation="linear")
    keys = [2**62 + 1, *range(1, stored_keys)]
    outputs(smoother, x=range(stored_keys), k=keys, t=[10] * stored_keys)
    untouched = smoother.copy()
    good = [{"x": row, "k": float(row % 7 * 1111 + 1), "t": 11.0 + row} for row in range(1500)]
    with pytest.raises(error):
        smoother.smooth(pa.Table.from_pylist([*good, {"x": 0, "k": 1.0, "t": 9999.0} | last]))
    assert smoother.state() == untouched.state()
    retry = pa.Table.from_pylist(good)
    assert smoother.smooth(retry) == untouched.smooth(retry)


def test_a_lack_of_memory_is_an_error_and_no_abort():
    smoother, endless = (
        KeyedLowPass("x", alpha=0.5),
        pa.Array.from_buffers(pa.null(), 2**57, [None]),
    )
    with pytest.raises(MemoryError, match="smaller batches"):
        smoother.smooth(pa.table({"x": endless}))
    assert outputs(smoother, x=[0, 8]) == [0, 4]


def reload(smoother):
    KeyedLowPass.from_bytes(smoother.to_bytes())


def pack(smoother):
    extend.Packer(extend.ShardPlan(smoother)).add(pa.table({"x": [1], "t": [1]}))


def smooth_batch(smoother):
    smoother.smooth(pa.record_batch({"x": [1], "t": [1]}))


@pytest.mark.parametrize(
    ("starved", "error", "call"),
    [
        ("pyarrow.allocate_buffer", pa.ArrowMemoryError, reload),
        ("pyarrow.parquet.ParquetFile.read", pa.ArrowMemoryError, reload),
        ("spfilter._spec.FilterSpec._absorb", OutOfMemoryError, reload),
        ("spfilter._sharded.packer.plain_table", pa.ArrowMemoryError, pack),
        ("pyarrow.array", pa.ArrowMemoryError, lambda _: extend.to_column("k", ["a"])),
        ("pyarrow.RecordBatchReader", pa.ArrowMemoryError, smooth_batch),
    ],
)
def test_a_lack_of_memory_is_not_blamed_on_the_data(starved, error, call):
    """Or a good state file would be thrown away, and good rows rejected."""
    smoother = KeyedLowPass("x", time="t", time_unit="s", alpha=0.5)
    refuse = mock.Mock(side_effect=error, **{"from_stream.side_effect": error})
    with mock.patch(starved, refuse), pytest.raises(error):
        call(smoother)


def test_late_rows_can_be_skipped_and_counted():
    strict = KeyedLowPass("x", time="t", alpha=0.5, missing="hold")
    outputs(strict, x=[0], t=[10])
    smoother = strict.copy(late="skip")
    assert outputs(smoother, x=[8, 99, 4], t=[11, 9, 10]) == [5, None, 2]
    assert smoother.late_rows == 1


def test_each_value_column_keeps_its_own_last_time():
    smoother = KeyedLowPass(["x", "y"], time="t", half_life=1)
    smoother.smooth(pa.table({"x": [0, 0], "y": [0, None], "t": [0, 1]}))
    row = smoother.smooth(pa.table({"x": [8], "y": [8], "t": [2]})).to_pylist()[0]
    assert (row["x_smooth"], row["y_smooth"]) == pytest.approx((4, 6))


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ({"k": ["1"]}, {"k": [1]}, "numbers.*keys are text"),
        ({"k": [1]}, {"k": [True]}, "booleans.*keys are numbers"),
        ({}, {"t": [dt.datetime(2025, 1, 1, tzinfo=dt.UTC)]}, "zoned.*naive"),
        ({}, {"t": [dt.timedelta(1)]}, "durations.*naive"),
    ],
)
def test_kinds_of_key_and_time_do_not_mix_even_after_a_load(first, second, words):
    row = {"x": [1], "k": [1], "t": [dt.datetime(2024, 1, 1)]}
    smoother = KeyedLowPass("x", by="k", time="t", tau="1m")
    outputs(smoother, **row | first)
    with pytest.raises(spfilter.SpfilterError, match=words):
        outputs(pickle.loads(pickle.dumps(smoother)), **row | second)


def test_a_categorical_is_its_text_and_nan_is_null():
    text = KeyedLowPass("x", by="k", alpha=0.5)
    outputs(text, x=[0, 100], k=["a", "b"])
    assert outputs(text, x=[20, 8], k=pa.array(["b", "a"]).dictionary_encode()) == [60, 4]
    numbers = KeyedLowPass("x", by="k", alpha=0.5)
    assert outputs(numbers, x=[0, 8, 100, 20], k=[None, float("nan"), 0.0, -0.0]) == [0, 4, 100, 60]


@pytest.fixture
def smoother():
    smoother = KeyedLowPass("x", by=["site", "k"], time="t", alpha=0.5)
    outputs(smoother, x=[0, 10, 20], site=["p", "p", None], k=[1, 2, 1], t=[5, 6, 7])
    return smoother


def test_the_state_has_a_row_for_each_key(smoother):
    assert len(smoother) == 3
    assert smoother.state().to_pydict() == {
        "site": ["p", "p", None],
        "k": [1, 2, 1],
        "newest_time": [5, 6, 7],
        "x_level": [0, 10, 20],
    }


@pytest.mark.parametrize(
    "duplicate",
    [KeyedLowPass.copy, copy.copy, copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))],
)
def test_a_copy_goes_on_alone(smoother, duplicate):
    other = duplicate(smoother)
    assert outputs(other, x=[8], site=["p"], k=[1], t=[9]) == [4]
    assert outputs(smoother, x=[2], site=["p"], k=[1], t=[8]) == [1]


@pytest.mark.parametrize(
    ("forget", "expected"),
    [
        (lambda smoother: smoother.forget([("p", 2.0), ("q", 9)]), [4, 8, 14]),
        (lambda smoother: smoother.forget([(None, 1)]), [4, 9, 8]),
        (lambda smoother: smoother.forget(smoother.state().to_pandas()[1:2]), [4, 8, 14]),
        (lambda smoother: smoother.forget(before=6), [8, 9, 14]),
    ],
)
def test_a_forgotten_key_starts_afresh(smoother, forget, expected):
    assert (forget(smoother), len(smoother)) == (1, 2)
    assert outputs(smoother, x=[8] * 3, site=["p", "p", None], k=[1, 2, 1], t=[9] * 3) == expected


def test_reset_forgets_times_and_types_too(smoother):
    smoother.reset()
    assert outputs(smoother, x=[8], site=[3], k=["a"], t=[0]) == [8]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "either a list of keys or `before`"),
        ({"keys": {"site": ["p"]}}, "a dict is no table"),
        ({"keys": pa.table({"site": ["p"]})}, "no column 'k'"),
        ({"keys": ["p"]}, "must be a tuple"),
        ({"keys": [(1, 1)]}, "keys are text"),
        ({"before": dt.datetime(2024, 1, 1)}, "filter's times are numbers"),
    ],
)
def test_a_wrong_call_forgets_nothing(smoother, arguments, words):
    with pytest.raises(spfilter.SpfilterError, match=words):
        smoother.forget(**arguments)
    assert len(smoother) == 3


@pytest.mark.parametrize(
    ("table", "error", "words"),
    [
        (pa.table({"X ": [1]}), KeyError, "no column 'x'; did you mean 'X '"),
        (pa.table({"x": [1], "x_smooth": [1]}), ValueError, "already has a column 'x_smooth'"),
        (pa.table([[1], [2]], ["x", "x"]), ValueError, "2 columns are named 'x'"),
        ({"x": [1]}, TypeError, "a dict is no table"),
    ],
)
def test_a_wrong_table_is_refused(table, error, words):
    with pytest.raises(error, match=words) as raised:
        KeyedLowPass("x", alpha=0.5).smooth(table)
    assert isinstance(raised.value, spfilter.SpfilterError)
