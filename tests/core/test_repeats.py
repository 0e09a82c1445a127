"""Readings that are sent twice, and the row from a wrong clock."""

import datetime as dt
import pickle
import warnings

import polars as pl
import pyarrow as pa
import pytest

import spfilter
import spfilter_pandas  # noqa: F401
import spfilter_polars as sp
from spfilter import KeyedLowPass, LowPass, RepeatedTimeWarning, _native
from spfilter.extend import MemoryStore, Packer, Shard, ShardPlan


def started(keys=1, **options):
    smoother = KeyedLowPass("x", by="k" if keys else None, time="t", alpha=0.5, **options)
    smoother.smooth(
        pa.table({"k": range(keys or 1), "t": [5] * (keys or 1), "x": [0] * (keys or 1)})
    )
    return smoother


def rows(times, **more):
    return pa.table({"k": [0] * len(times), "t": times, "x": [8.0] * len(times)} | more)


def warnings_of(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [one for one in caught if one.category is RepeatedTimeWarning]


@pytest.mark.parametrize("keys", [0, 1, 500], ids=["one series", "few keys", "more keys than rows"])
@pytest.mark.parametrize(
    ("batch", "repeats"),
    [
        (rows([5, 5, *range(6, 100)]), "2 readings repeat"),
        (rows([7, 5, 6]), "1 reading repeats"),
        (rows([6, 6, 7, 7, *[8] * 90]), None),
        (rows([7, 6, 6]), None),
        (rows([5, 6], x=[None, 1.0]), None),
    ],
)
def test_only_a_reading_at_a_stored_time_gives_the_warning_and_only_once(keys, batch, repeats):
    smoother = started(keys)
    # Small blocks, so that ties fall on both sides of a block's end.
    _native.begin_trial(512, (1, False, 3))
    try:
        caught = warnings_of(lambda: smoother.smooth(batch))
    finally:
        _native.end_trial()
    assert [str(one.message).partition(" a time")[0] for one in caught] == [repeats] * bool(repeats)


@pytest.mark.parametrize(
    "smooth",
    [
        lambda smoother, table: smoother.smooth(table),
        lambda smoother, table: table.to_pandas().spfilter.smooth(smoother),
        lambda smoother, table: sp.smooth(pl.DataFrame(table), smoother),
    ],
)
def test_the_warning_names_the_row_and_blames_the_caller(smooth):
    (caught,) = warnings_of(lambda: smooth(started(), rows([5])))
    assert "row 0 repeats a time: the key k=0 already has a reading at 5" in str(caught.message)
    assert caught.filename == __file__


@pytest.mark.filterwarnings("error")
def test_the_warning_as_an_error_leaves_the_state_alone():
    smoother = started()
    with pytest.raises(RepeatedTimeWarning):
        smoother.smooth(rows([5]))
    assert smoother.state() == started().state()


def test_a_streams_own_batches_are_one_call(monkeypatch):
    monkeypatch.setattr("spfilter_polars._streaming._BATCH_ROWS", 1)
    assert not warnings_of(sp.stream(pl.LazyFrame(rows([6, 6, 6])), started()).collect)


def test_skipped_repeats_are_counted_by_row_and_can_hold_the_level():
    smoother = KeyedLowPass(["x", "y"], time="t", alpha=0.5, repeats="skip", missing="hold")
    table = smoother.smooth(pa.table({"t": [1, 1, 2, 2], "x": [0, 9, 8, 9], "y": [0, 9, None, 8]}))
    assert (table["x_smooth"].to_pylist(), table["y_smooth"].to_pylist()) == (
        [0, 0, 4, 4],
        [0, 0, 0, 4],
    )
    assert (smoother.repeated_rows, smoother.copy(tau=1).repeated_rows) == (2, 2)


def test_a_single_stream_skips_repeats_too():
    smoother = LowPass(alpha=0.5, repeats="skip")
    assert [smoother.filter(x, time=at) for x, at in [(0, 1), (9, 1), (8, 2)]][::2] == [0, 4]
    assert smoother.repeated_rows == 1


def test_a_refused_repeat_names_its_row_and_changes_nothing():
    smoother = started(repeats="raise")
    with pytest.raises(spfilter.DataError, match=r"row 2 repeats.*k=0.* at 7") as raised:
        smoother.smooth(rows([7, 6, 7]))
    assert (raised.value.code, raised.value.row) == ("repeated", 2)
    assert smoother.state() == started(repeats="raise").state()


def loaded(keys=1, **options):
    return KeyedLowPass.from_bytes(started(keys, **options).to_bytes())


def check_refuses(smoother, batch, row=0):
    before = smoother.state()
    with pytest.raises(spfilter.DataError, match="may count twice") as raised:
        smoother.smooth(batch)
    assert (raised.value.code, raised.value.row) == ("replayed", row)
    assert smoother.state() == before


@pytest.mark.parametrize("keys", [0, 1, 500])
@pytest.mark.parametrize(("times", "row"), [(range(5, 5000), 0), ([7, 5, 6], 1), ([5.0], 0)])
def test_a_replay_is_found_in_any_batch(keys, times, row):
    check_refuses(loaded(keys), rows(times), row)


@pytest.mark.parametrize(
    "load",
    [
        lambda smoother: pickle.loads(pickle.dumps(smoother)),
        lambda smoother: KeyedLowPass.from_state(smoother.state(), "x", by="k", time="t", span=3),
    ],
    ids=["pickle", "from_state"],
)
def test_state_from_outside_the_process_counts_as_loaded(load):
    check_refuses(load(started()), rows([5]))


def test_a_pickled_single_stream_refuses_a_replay():
    smoother = LowPass(alpha=0.5)
    smoother.filter([0, 8], time=[0, 1])
    with pytest.raises(spfilter.DataError, match="may count twice"):
        pickle.loads(pickle.dumps(smoother)).filter(8, time=1)


@pytest.mark.parametrize(
    "edit",
    [
        lambda smoother: smoother,
        lambda smoother: smoother.copy(),
        lambda smoother: smoother.copy(min_periods=1),
        lambda smoother: KeyedLowPass.merge(smoother.split(3)[::-1]),
        lambda smoother: smoother.forget([0]) and smoother,
    ],
    ids=["as it is", "copy", "copy with changes", "split and merge", "forget"],
)
def test_a_key_is_loaded_until_it_moves_on_whatever_else_is_done(edit):
    smoother = loaded(9)
    smoother.smooth(rows([6, 6], k=[1, 99]))
    smoother = edit(smoother)
    check_refuses(smoother, rows([5], k=[2]))
    assert smoother.smooth(rows([6, 6], k=[1, 99]))["x_smooth"].to_pylist() == [6, 8]


def test_only_a_reading_with_a_fixed_step_is_a_replay():
    smoother = KeyedLowPass(["x", "y"], time="t", alpha={"x": 0.5}, tau={"y": 1})
    smoother.smooth(pa.table({"t": [5], "x": [0], "y": [0]}))
    smoother = KeyedLowPass.from_bytes(smoother.to_bytes())
    assert smoother.smooth(rows([5], x=[None], y=[8]))["y_smooth"].to_pylist() == [0]
    check_refuses(smoother, rows([5], y=[8]))


@pytest.mark.parametrize(("repeats", "output"), [("keep", 4), ("skip", None)])
def test_both_remedies_for_a_replay_work(repeats, output):
    assert loaded().copy(repeats=repeats).smooth(rows([5]))["x_smooth"].to_pylist() == [output]


@pytest.mark.parametrize("reloads", [False, True])
def test_a_shard_rejects_only_a_replay_of_its_starting_state(reloads):
    smoother, store, released = started(2, time_unit="s"), MemoryStore(), []
    plan = ShardPlan(smoother, shards=1)
    packer, shard = Packer(plan), Shard(plan, store, lambda: plan.starting_states(smoother)[0])
    packer.add(rows([1, 1, 5, 6, 6, 7], k=[9, 9, 0, 0, 0, 0]))
    shard.add([packed.record for packed in packer.take()])
    for second in range(9):
        released += shard.advance(second * 10**9)
        shard.commit()
        shard = Shard(plan, store) if reloads else shard
    outcomes = [(p.status, row.get("x_smooth")) for p in released for row in p.table.to_pylist()]
    smoothed = [("smoothed", level) for level in (8, 8, 4, 6, 7)]
    assert outcomes == [*smoothed[:2], ("rejected", None), *smoothed[2:]]


def test_repeats_need_times():
    assert spfilter.lowpass([0, 8], alpha=0.5, repeats="keep").tolist() == [0, 4]
    with pytest.raises(spfilter.OptionError, match='`repeats="skip"` needs a time column'):
        KeyedLowPass("x", alpha=0.5, repeats="skip")


def test_a_time_in_the_future_is_blamed_and_the_way_out_works():
    smoother, today = KeyedLowPass("x", by="k", time="t", tau="1h"), rows([dt.datetime(2024, 6, 1)])
    smoother.smooth(rows([dt.datetime(2099, 1, 1)]))
    with pytest.raises(
        spfilter.LateDataError, match=r"2099-01-01T00:00:00, which is in the future.*`forget`"
    ):
        smoother.smooth(today)
    smoother.forget([0])
    assert smoother.smooth(today)["x_smooth"].to_pylist() == [8]
