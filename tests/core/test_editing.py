"""State as a value: split, merged, put under other options, and built from a table."""

import datetime as dt
import io

import fsspec
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.fs
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spfilter
from spfilter import KeyedLowPass, extend
from tests.contract.engines import roles
from tests.oracle import bits
from tests.strategies import scenarios

NOON = dt.datetime(2024, 6, 1, 12, tzinfo=dt.UTC)


def minutes(*counts):
    return [count if count is None else NOON + dt.timedelta(minutes=count) for count in counts]


def outputs(smoother, output="x_smooth", **columns):
    return smoother.smooth(pa.table(columns))[output].to_pylist()


@pytest.fixture
def smoother():
    smoother = KeyedLowPass("x", by="k", time="t", half_life="10m")
    outputs(smoother, k=["a", "b", "a"], t=minutes(0, 0, 5), x=[0.0, 100.0, None])
    return smoother


def rebuilt_by_splitting(smoother, table, options, data):
    parts = smoother.split(data.draw(st.integers(1, 5)))
    return KeyedLowPass.merge(KeyedLowPass.from_bytes(part.to_bytes()) for part in parts)


def rebuilt_from_a_table(smoother, table, options, data):
    state = pl.DataFrame(smoother.state()).reverse()
    return KeyedLowPass.from_state(state, "x", **roles(table), **options)


def rebuilt_by_copying(smoother, table, options, data):
    return smoother.copy(values=["other", "x"], suffix="_s").copy(values="x", suffix="_smooth")


@pytest.mark.parametrize(
    "rebuild", [rebuilt_by_splitting, rebuilt_from_a_table, rebuilt_by_copying]
)
@given(scenario=scenarios(ordered=True), data=st.data())
def test_a_rebuilt_filter_goes_on_as_the_original_does(rebuild, scenario, data):
    table = scenario.table()
    cut = data.draw(st.integers(0, len(table)))
    smoother = KeyedLowPass("x", **roles(table), **scenario.options)
    smoother.smooth(table[:cut])
    rebuilt = rebuild(smoother, table, scenario.options, data)
    assert len(rebuilt) == len(smoother)
    ours, theirs = (one.smooth(table[cut:])["x_smooth"].to_pylist() for one in (rebuilt, smoother))
    assert bits(ours) == bits(theirs)


@pytest.mark.parametrize("parts", [3, np.uint64(3)], ids=repr)
def test_a_split_follows_the_stable_hash_and_leaves_the_original(parts):
    keys = pa.table({"k": ["a", "b", "c", "d", "a long name of a sensor", None], "x": range(6)})
    smoother = KeyedLowPass("x", by="k", alpha=0.5)
    smoother.smooth(keys)
    shards = extend.shard_of(keys, ["k"], parts).tolist()
    expected = [
        [k for k, at in zip(keys["k"].to_pylist(), shards, strict=True) if at == n]
        for n in range(3)
    ]
    assert [part.state()["k"].to_pylist() for part in smoother.split(parts)] == expected
    assert len(smoother) == 6


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (lambda one: one.copy(), "the key k='a' has more than one row.*forget"),
        (lambda one: one.copy(half_life="1h"), "`half_life` '10m' and another '1h'"),
        (lambda one: one.copy(values="y"), r"`values` \['x'\] and another \['y'\]"),
    ],
)
def test_a_merge_names_what_is_in_its_way(smoother, other, words):
    with pytest.raises(spfilter.StateError, match=words):
        KeyedLowPass.merge([smoother, other(smoother)])


def test_keys_of_another_type_are_not_merged(smoother):
    numbers = smoother.copy()
    numbers.reset()
    outputs(numbers, k=[1], t=minutes(0), x=[1])
    with pytest.raises(spfilter.StateError, match=r"numbers.*keys are text"):
        KeyedLowPass.merge([smoother, numbers])


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"half_life": "20m"}, 4),
        ({"alpha": 0.25}, 2),
        ({"reset_after": "19m"}, 8),
        # The last reading was not stored, so the level stands in for it.
        ({"interpolation": "previous"}, 0),
        ({"tau": None, "late": None, "values": None}, 6),
    ],
)
def test_a_copy_keeps_levels_and_times_under_new_options(smoother, changes, expected):
    assert outputs(smoother.copy(**changes), k=["a"], t=minutes(20), x=[8]) == pytest.approx(
        [expected]
    )
    assert smoother.options == {"half_life": "10m"}


def test_a_fixed_step_becomes_elapsed_time_from_the_newest_row():
    smoother = KeyedLowPass("x", time="t", alpha=0.5, missing="hold")
    outputs(smoother, t=minutes(0), x=[0])
    changed = smoother.copy(half_life="10m", missing=None, time="when")
    assert changed.options == {"half_life": "10m"}
    assert outputs(changed, when=minutes(20), x=[8]) == pytest.approx([6])


def test_a_new_column_starts_empty_and_late_rows_are_still_late(smoother):
    both = smoother.copy(values=["y", "x"], late="skip")
    rows = both.smooth(pa.table({"k": ["a", "a"], "t": minutes(4, 10), "x": [9, 8], "y": [9, 8]}))
    assert rows["x_smooth"].to_pylist() == pytest.approx([None, 4])
    assert rows["y_smooth"].to_pylist() == [None, 8]
    assert both.copy(values="y").state().column_names == [
        "k",
        "newest_time",
        "y_level",
        "y_last_time",
    ]


def test_columns_in_another_order_keep_their_own_levels():
    smoother = KeyedLowPass(["x", "y"], alpha=0.5)
    outputs(smoother, x=[0], y=[100])
    assert outputs(smoother.copy(values=["y", "x"]), x=[8], y=[0]) == [4]


@pytest.mark.parametrize("changes", [{}, {"late": "raise"}, {"values": ["x", "y"]}])
def test_a_copy_keeps_the_count_of_late_rows(smoother, changes):
    skipping = smoother.copy(late="skip")
    outputs(skipping, k=["a"], t=minutes(1), x=[1])
    assert skipping.copy(**changes).late_rows == 1


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"by": "site"}, r"keys are of \['k'\], and not of \['site'\]"),
        ({"by": None}, "keys are of"),
        ({"time": None, "alpha": 0.5}, "made with `time`"),
        ({"tau": 600}, "times are datetimes.*plain number"),
        ({"tau": "1h", "alpha": 0.5}, "exactly one"),
        ({"zero_phase": True}, "only earlier readings"),
    ],
)
def test_a_change_that_the_state_cannot_serve_says_why(smoother, changes, words):
    with pytest.raises(spfilter.OptionError, match=words):
        smoother.copy(**changes)


@pytest.mark.parametrize("changes", [{"tau": "1h"}, {"alpha": 0.5, "time_unit": "s"}])
def test_plain_numbers_do_not_become_datetimes(changes):
    smoother = KeyedLowPass("x", time="t", tau=5)
    assert smoother.copy(**changes, by="k").by == ("k",)
    outputs(smoother, t=[1], x=[1])
    with pytest.raises(spfilter.OptionError, match="times are plain numbers"):
        smoother.copy(**changes)


def from_state(columns, **options):
    return KeyedLowPass.from_state(
        pa.table(columns), "x", by="k", time="t", half_life="10m", **options
    )


def test_levels_from_a_database_need_only_their_times():
    seconds = int(NOON.timestamp())
    table = {"note": ["", ""], "k": [7, 8], "x_level": [0, None], "x_last_time": [seconds, seconds]}
    smoother = from_state(table, time_unit="s", late="skip")
    rows = {"k": [7, 7, 8], "t": [seconds - 1, seconds + 600, seconds], "x": [9, 8, 3]}
    assert outputs(smoother, **rows) == pytest.approx([None, 4, 3])


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        ({"k": None}, "no column 'k'"),
        ({"x_level": None}, "no column 'x_level'"),
        ({"x_last_time": None}, "no column 'x_last_time'"),
        ({"k": ["a", "a"]}, "the key k='a' has more than one row in the table"),
        ({"k": [[1], [2]]}, "key column 'k' has the type"),
        ({"x_level": ["1", "2"]}, "'x_level' holds text"),
        ({"x_level": [1, float("inf")]}, "row 1 of 'x_level' is infinite"),
        (
            {"x_last_time": minutes(0, None)},
            "row 1 of 'x_last_time' is null for a key with a smoothed value",
        ),
        ({"x_last_time": [1, 2]}, "'x_last_time' holds numbers.*time_unit"),
        ({"newest_time": minutes(0, -1)}, "row 1 of 'x_last_time' is later than"),
        ({"newest_time": [dt.datetime(2025, 1, 1)] * 2}, "convert them to one"),
    ],
)
def test_a_table_that_is_no_state_is_refused(changed, words):
    table = {"k": ["a", "b"], "x_level": [1, 2], "x_last_time": minutes(0, 0)} | changed
    with pytest.raises(spfilter.SpfilterError, match=words):
        from_state({name: column for name, column in table.items() if column})


def test_state_goes_through_files_uris_and_file_systems(smoother, tmp_path):
    file, folder = (
        io.BytesIO(),
        pyarrow.fs.SubTreeFileSystem(str(tmp_path), pyarrow.fs.LocalFileSystem()),
    )
    smoother.save(file)
    assert file.getvalue() == smoother.to_bytes()
    smoother.save((tmp_path / "by uri.gz").as_uri())
    smoother.save("in a tree.gz", filesystem=folder)
    assert {path.name: path.read_bytes() for path in tmp_path.glob("[!.]*")} == dict.fromkeys(
        ["by uri.gz", "in a tree.gz"], file.getvalue()
    )
    for loaded in (
        KeyedLowPass.load(io.BytesIO(file.getvalue())),
        KeyedLowPass.load((tmp_path / "by uri.gz").as_uri()),
        KeyedLowPass.load("in a tree.gz", filesystem=folder),
    ):
        assert loaded.state() == smoother.state()
    with pytest.raises(FileNotFoundError, match=r"cannot read the state file .*absent"):
        KeyedLowPass.load("absent", filesystem=folder)


def test_state_goes_through_fsspec(smoother):
    memory = fsspec.filesystem("memory")
    for _ in range(2):
        smoother.save("/bucket/state.parquet", filesystem=memory)
    assert memory.ls("/bucket", detail=False) == ["/bucket/state.parquet"]
    assert KeyedLowPass.load("/bucket/state.parquet", filesystem=memory).state() == smoother.state()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda one: one.save(io.StringIO()), "a binary file"),
        (lambda one: one.load(b"PAR1"), "its path, its URI or a binary file"),
        (lambda one: one.save("s", filesystem="s3"), "pyarrow or fsspec"),
        (
            lambda one: one.load("none://me:secret@host/s?token=secret"),
            r"^none://host/s cannot be used(?!.*secret)",
        ),
        (lambda one: one.from_bytes("state.parquet"), "for a path, use load"),
        (lambda one: one.split(0), "from 1 up"),
        (lambda one: one.merge([]), "one filter or more"),
    ],
)
def test_a_wrong_call_is_named(smoother, call, words):
    with pytest.raises(spfilter.SpfilterError, match=words):
        call(smoother)
