"""Rates, weights and spikes against their peers, and through the rest of the core."""

import datetime as dt
import math
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import spfilter
import spfilter_pandas  # noqa: F401
import spfilter_polars as sp
from spfilter import Column, KeyedLowPass, LowPass, OptionError, _native, extend, lowpass
from tests import oracle
from tests.oracle import bits

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(20, 5, 500)
GAPPY = np.where(RANDOM.random(500) < 0.1, np.nan, X)
SECONDS = RANDOM.integers(0, 30, 500).cumsum()
TIMES = pd.to_datetime(SECONDS, unit="s")
WEIGHTS = RANDOM.integers(0, 4, 500)
MIXES = [
    {"rate": "counter", "per": 60},
    {"rate": "change", "spike": 2, "emit": "residual"},
    {"rate": "events"},
    {"adjust": True, "spike": 8},
    {"weights": "w", "emit": "std"},
    {"spike": 4, "reset_after": 300},
]


def assert_close(ours, theirs):
    np.testing.assert_allclose(ours, np.asarray(theirs, float), rtol=1e-12)


def fleet(rows=3000):
    random = np.random.default_rng(1)
    columns = {
        "k": random.integers(0, 20, rows),
        "t": random.integers(0, 3, rows).cumsum(),
        "x": pa.array(random.integers(0, 30, rows), mask=random.random(rows) < 0.05),
        "w": random.integers(0, 4, rows).astype(float),
    }
    return pa.table(columns)


def by_the_loop(table, **options):
    columns = table.to_pydict()
    options |= {"weights": columns["w"]} if "weights" in options else {}
    return oracle.smooth(columns["x"], columns["k"], columns["t"], **options)


def test_adjust_is_the_default_of_pandas_and_polars():
    ours = lowpass(GAPPY, span=30, adjust=True, missing="hold")
    assert_close(ours, pd.Series(GAPPY).ewm(span=30, ignore_na=True).mean())
    nulls = pl.Series(GAPPY, nan_to_null=True)
    assert_close(lowpass(GAPPY, span=30, adjust=True), nulls.ewm_mean(span=30, ignore_nulls=True))
    spread = lowpass(X, span=30, adjust=True, emit="std")
    assert_close(spread, pd.Series(X).ewm(span=30).std(bias=True))


def test_adjust_with_times_is_that_of_pandas():
    def theirs(readings, **more):
        return pd.Series(readings).ewm(halflife="2min", times=TIMES, **more).mean()

    options = {"time": TIMES, "half_life": "2m", "adjust": True, "missing": "hold"}
    assert_close(lowpass(X, **options), theirs(X, ignore_na=True))
    # With `ignore_na`, pandas would also skip the time that leads up to each missing reading.
    assert_close(lowpass(GAPPY, **options), theirs(GAPPY))


def test_events_and_weights_are_direct_sums_of_decayed_terms():
    decay = np.tril(np.exp(np.minimum(SECONDS - SECONDS[:, None], 0) / 300))
    assert_close(lowpass(X, time=TIMES, tau="5m", rate="events", per="1h"), decay @ X * 12)
    weights = np.r_[1, WEIGHTS[1:]]
    mean = decay @ (weights * X) / (decay @ weights)
    assert_close(lowpass(X, time=TIMES, tau="5m", weights=weights), mean)


def test_a_rate_with_a_fixed_step_counts_samples_or_seconds():
    assert lowpass([0, 3], alpha=1, rate="change", per=10)[1] == 30
    assert lowpass([0, 3], alpha=1, rate="change", sample_rate=50, per="1m")[1] == 9000
    assert_close(
        lowpass([8, 0], tau=4, rate="events", initial=1), [2 + (d := math.exp(-0.25)), (2 + d) * d]
    )
    assert lowpass([8], tau="2s", sample_rate=50, rate="events", per="1m")[0] == 240


def test_python_integers_keep_their_steps():
    assert lowpass([2**64, None, 2**64 + 3], alpha=1, rate="change")[2] == 3
    stream = LowPass(alpha=1, rate="counter")
    assert [stream.filter(2**60 + step) for step in (0, 1, 5)][1:] == [1, 4]


def test_weights_come_as_each_library_gives_columns():
    frame = pd.DataFrame({"x": [10, 20], "y": [10, 20], "v": [2, 3]})
    assert frame["x"].spfilter.lowpass(alpha=0.5, weights=frame["v"]).tolist() == [10, 17.5]
    query = sp.lowpass(
        ["x", "y"], alpha={"x": pl.col("v") / 6, "y": 0.5}, weights={"y": pl.col("v")}
    )
    assert pl.DataFrame(frame).select(query).row(1) == (15, 17.5)
    assert lowpass([[10, 20]] * 2, axis=1, alpha=0.5, weights=[2, 3]).tolist() == [[10, 17.5]] * 2


@pytest.mark.parametrize("options", MIXES, ids=str)
def test_every_pass_on_any_number_of_threads_is_the_plain_loop(options):
    in_order, spikes = fleet(), set()
    for table in (in_order, in_order.take(np.random.default_rng(2).permutation(len(in_order)))):
        expected = by_the_loop(table, tau=50, **options)
        for threads in (1, 2, 8):
            smoother = KeyedLowPass("x", by="k", time="t", tau=50, **options)
            _native.begin_trial(512, (threads, True, 64))
            try:
                smoothed = smoother.smooth(table).columns[-1]
            finally:
                _native.end_trial()
            assert bits(smoothed.to_pylist()) == bits(expected)
            spikes.add((table is in_order, smoother.spike_rows))
    assert len(spikes) == 2


@pytest.mark.parametrize("options", [*MIXES, {"rate": "change", "adjust": True}], ids=str)
def test_a_state_survives_a_table_and_a_change_of_options(options):
    table, columns = fleet(400), {"by": "k", "time": "t", "tau": 50, "repeats": "keep", **options}
    expected = by_the_loop(table, tau=50, **options)
    # At the first cut, most keys have a reading and no slope yet.
    for cut in (12, 200):
        smoother = KeyedLowPass("x", **columns)
        smoother.smooth(table[:cut])
        rebuilt = KeyedLowPass.from_state(smoother.state(), "x", **columns)
        for later in (rebuilt, smoother.copy(min_periods=1)):
            assert bits(later.smooth(table[cut:]).columns[-1].to_pylist()) == bits(expected[cut:])


def test_options_that_are_added_to_a_state_go_on_from_its_level():
    smoother = KeyedLowPass("x", time="t", half_life=1)
    smoother.update(0, time=0)
    changed = smoother.copy(adjust=True, spike=20)
    assert [changed.update(x, time=t) for t, x in ((1, 99), (2, 8))] == [None, 6]


@pytest.mark.parametrize("change", [{"rate": None}, {"rate": "events"}, {"per": "1h"}], ids=str)
def test_a_state_is_not_taken_for_one_in_another_unit(change):
    smoother = KeyedLowPass("x", time="t", tau="1m", rate="change")
    smoother.update(1, time=dt.datetime(2024, 1, 1))
    assert len(smoother.copy(rate="counter", per="1s", tau="2m")) == 1
    with pytest.raises(OptionError, match="unit of its values for 'x'"):
        smoother.copy(**change)


@pytest.mark.parametrize("half_life", [1, Column("s")], ids=["fixed", "by row"])
def test_events_decay_until_the_time_that_is_asked_for(half_life):
    rows = pa.table({"t": [0, 3], "x": [8, 0], "s": [1, 1]})
    options = {"time": "t", "half_life": half_life, "rate": "events", "per": 1 / math.log(2)}
    assert_close(spfilter.resample(rows, "x", every=1, **options)["x_smooth"], [8, 4, 2, 1])
    smoother = KeyedLowPass("x", **options)
    smoother.smooth(rows)
    assert_close(smoother.level(at=5)["x_level"], [0.25])


@pytest.mark.parametrize("options", [{"rate": "counter"}, {"weights": "w"}, {"spike": 4}], ids=str)
def test_a_grid_has_the_level_at_each_of_its_times(options):
    table, columns = fleet(150), {"time": "t", "tau": 9, **options}
    for row in spfilter.resample(table, "x", every=7, **columns).to_pylist():
        smoother = KeyedLowPass("x", **columns)
        smoother.smooth(table.filter(table["t"].to_numpy() <= row["t"]))
        assert smoother.level(at=row["t"])["x_level"].to_pylist() == [row["x_smooth"]]


def test_a_row_counts_once_however_many_of_its_readings_are_spikes():
    rows = pa.table({"a": [0, 50, 0, 50], "b": [0, 50, 50, 0]})
    whole, single = (KeyedLowPass(["a", "b"], alpha=0.5, spike=9) for _ in range(2))
    assert extend.advance(whole, rows.column, lambda done: done.spikes) == {
        "a": [1, 3],
        "b": [1, 2],
    }
    for row in rows.to_pylist():
        single.update(row)
    assert whole.spike_rows == single.spike_rows == 3


def test_a_spike_that_is_sent_again_is_no_step():
    smoothed = lowpass([0, 50, 50, 50, 0], time=[0, 1, 1, 1, 2], tau=1, spike=9, repeats="skip")
    assert bits(smoothed) == bits([0, None, None, None, 0])


def test_shards_order_a_counters_ties_by_value_and_count_spikes():
    smoother = KeyedLowPass("x", time="t", time_unit="s", alpha=1, rate="counter", spike=50)
    plan = extend.ShardPlan(smoother, shards=1)
    packer, shard = extend.Packer(plan), extend.Shard(plan)
    counts = [2**60 + step for step in (0, 5, 2, 4, 1, 3, 6, 999)]
    packer.add(pa.table({"t": [0, 1, 1, 1, 1, 1, 2, 3], "x": counts}))
    shard.add(packed.record for packed in packer.take())
    (rows,) = shard.advance(shard.END)
    assert rows.table["x_smooth"].to_pylist() == [None, 1, 1, 1, 1, 1, 5, None]
    assert shard.counts["spike"] == 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"per": 2}, "give `rate` too"),
        ({"rate": "slope"}, "must be one of"),
        ({"rate": "change", "per": "1h"}, "is a duration"),
        ({"rate": "change", "interpolation": "linear"}, "no clear meaning"),
        ({"rate": "counter", "wrap": 360}, "no clear meaning"),
        ({"rate": "events", "tau": None, "alpha": 0.5}, "needs a time constant"),
        ({"rate": "events", "spike": 1}, "no clear meaning with `spike=1`"),
        ({"rate": "events", "adjust": True}, "no clear meaning"),
        ({"rate": "events", "emit": "std"}, 'no clear meaning with `emit="std"`'),
        ({"adjust": True, "initial": 0}, "no clear meaning"),
        ({"adjust": False, "weights": [1, 1]}, "implies"),
        ({"spike": 0}, "more than 0"),
        ({"spike": 1, "zero_phase": True}, "earlier readings"),
    ],
    ids=str,
)
def test_options_with_no_clear_meaning_are_refused(options, words):
    with pytest.raises(OptionError, match=words):
        lowpass([1, 2], time=[0, 1], **{"tau": 1} | options)


def test_a_version_4_file_goes_on_with_the_same_bits():
    """It was saved after the first four of these rows."""
    smoother = KeyedLowPass.load(Path(__file__).parents[1] / "stored" / "state_v4.parquet")
    times, counts = [0, 2, 3, 3, 5, 6, 8], [2**60 + step for step in (1, 4, 6, 9, 15, 16, 21)]
    readings, weights = [1.0, 2.0, 1.5, 50.0, 60.0, 55.0, 58.0], [1, 2, 3, 1, 2, 0.5, 4]
    rows = pa.table(
        {"k": ["a"] * 7, "t": times, "c": counts, "x": readings, "e": readings, "w": weights}
    )
    smoothed = smoother.smooth(rows[4:])
    for name, options in {
        "c": {"rate": "counter", "per": 60},
        "x": {"weights": weights, "spike": 9},
        "e": {"rate": "events"},
    }.items():
        expected = oracle.smooth(rows[name].to_pylist(), None, times, tau=4, **options)
        assert smoothed[f"{name}_smooth"].to_pylist() == expected[4:]
