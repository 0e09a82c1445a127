"""What is particular to Polars: contexts, dtypes, and `stream`."""

import subprocess
import sys

import numpy as np
import polars as pl
import polars.selectors as cs
import pytest
from polars.testing import assert_frame_equal

import spfilter
import spfilter_polars as sp
from spfilter_polars import _streaming

SMOOTHED = [0, 100, 4, 60]
ENGINES = ["in-memory", "streaming"]


@pytest.fixture
def frame():
    return pl.DataFrame({"k": list("abab"), "x": [0, 100, 8, 20], "t": [0, 0, 1, 1]})


@pytest.fixture(scope="module")
def long():
    random, rows = np.random.default_rng(0), 250_000
    return pl.DataFrame(
        {"x": random.normal(size=rows), "k": random.integers(0, 5, rows), "t": np.arange(rows)}
    )


@pytest.mark.parametrize("engine", ENGINES)
def test_under_agg(frame, engine):
    smoothed = sp.lowpass("x", time="t", alpha=0.5)
    query = frame.lazy().reverse().group_by("k").agg(smoothed, last=smoothed.first()).sort("k")
    assert query.collect(engine=engine).rows() == [("a", [4, 0], 4), ("b", [60, 100], 60)]


@pytest.mark.parametrize("values", [["x", "y"], pl.col("x", "y"), cs.numeric() - cs.by_name("t")])
def test_several_columns_at_once(frame, values):
    frame = frame.with_columns(y=-pl.col("x"))
    smoothed = frame.select(sp.lowpass(values, by="k", time="t", alpha=0.5))
    assert smoothed.to_dict(as_series=False) == {"x": SMOOTHED, "y": [-y for y in SMOOTHED]}


@pytest.mark.parametrize(
    "by",
    [
        pl.col("k").cast(pl.Categorical),
        pl.col("k").cast(pl.Enum(["b", "unused", "a"])),
        (pl.col("k") == "a").cast(pl.Int128),
        pl.Series([1, None, 1, None]),
        pl.struct("k", pl.lit(1)),
        pl.Series([None, {"a": None}] * 2, dtype=pl.Struct({"a": pl.Int8})),
        cs.string(),
        ["k", pl.lit(1), pl.lit(None)],
    ],
)
def test_keys_in_any_form(frame, by):
    assert frame.select(sp.lowpass("x", by=by, alpha=0.5))["x"].to_list() == SMOOTHED


def test_categorical_chunks_with_codes_of_their_own():
    parts = [("ab", [0, 100]), ("ba", [20, 8])]
    frames = [
        pl.DataFrame({"k": pl.Series(list(k), dtype=pl.Categorical), "x": x}) for k, x in parts
    ]
    frame = pl.concat(frames, rechunk=False)
    assert frame.select(sp.lowpass("x", by="k", alpha=0.5))["x"].to_list() == [0, 100, 60, 4]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (pl.Series([0, 8], dtype=pl.Int128), [0, 4]),
        (pl.Series([False, True]), [0, 0.5]),
        (pl.Series([None, None]), [None, None]),
        (pl.Series([], dtype=pl.Float32), []),
    ],
)
def test_unusual_readings(values, expected):
    for smoothed in (
        values.spfilter.lowpass(alpha=0.5),
        pl.select(sp.lowpass(values, alpha=0.5))[:, 0],
    ):
        assert (smoothed.dtype, smoothed.to_list()) == (pl.Float64, expected)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_optimiser_moves_nothing_past_the_plugin(long, engine):
    query = long.lazy().with_columns(y=sp.lowpass("x", by="k", alpha=0.01))
    assert query.collect_schema()["y"] == pl.Float64
    expected = long.with_columns(y=spfilter.lowpass(long["x"], by=long["k"], alpha=0.01))
    for narrow in (lambda rows: rows.filter(pl.col("x") > 0), lambda rows: rows.slice(200_000, 9)):
        assert_frame_equal(narrow(query).collect(engine=engine), narrow(expected), check_exact=True)


def test_it_is_a_plugin_and_no_python_callback(frame):
    plan = frame.lazy().select(sp.lowpass("x", alpha=0.5)).explain()
    assert "_native" in plan
    assert "python_udf" not in plan


@pytest.mark.parametrize(
    "column",
    [
        pl.Series([[1]]),
        pl.Series([b"a"]),
        pl.Series([[1]], dtype=pl.Array(pl.Int8, 1)),
    ],
)
@pytest.mark.parametrize("role", ["values", "by", "time"])
def test_unfit_types_are_errors_and_no_panics(column, role):
    frame = pl.DataFrame({"x": [1], "odd": column})
    with pytest.raises(pl.exceptions.ComputeError, match=r"'odd'.*convert"):
        frame.select(sp.lowpass(**{"values": "x", role: "odd"}, alpha=0.5))


def test_wrong_options_are_refused_before_the_query_runs():
    with pytest.raises(spfilter.OptionError, match="`alpha`"):
        sp.lowpass("x", alpha=2)
    with pytest.raises(spfilter.OptionError, match="one column"):
        sp.lowpass("x", time=cs.temporal(), tau="1s")


@pytest.fixture
def smoother(monkeypatch):
    monkeypatch.setattr(_streaming, "_BATCH_ROWS", 30_000)
    return spfilter.KeyedLowPass("x", by="k", time="t", tau=500)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "narrow",
    [
        lambda rows: rows,
        lambda rows: rows.select("x_smooth"),
        lambda rows: rows.select(pl.len()),
        lambda rows: rows.filter(pl.col("x") > 0).select("t", "x_smooth"),
        lambda rows: rows.filter(pl.col("x_smooth") > 0).head(40_000),
        lambda rows: rows.head(40_000).filter(pl.col("x") > 0),
        lambda rows: rows.head(99).filter(pl.col("x").map_elements((0.0).__lt__, pl.Boolean)),
        lambda rows: rows.slice(100_000, 5),
        lambda rows: rows.tail(5),
        lambda rows: rows.select("t", "x_smooth").join(rows, on="t").sort("t"),
    ],
)
def test_a_stream_narrows_after_smoothing(long, smoother, narrow, engine):
    streamed = narrow(sp.stream(long.lazy(), smoother)).collect(engine=engine)
    assert len(smoother) == 0
    assert_frame_equal(streamed, narrow(sp.smooth(long, smoother)), check_exact=True)


def test_a_sink_saves_the_state_after_its_rows(long, smoother, tmp_path):
    state, out = tmp_path / "state.parquet", tmp_path / "out.parquet"

    def write(rows):
        rows.sink_parquet(out)
        assert not state.exists()

    ended = sp.sink(long.lazy(), smoother, write, save_state=state)
    assert len(smoother) == 0
    assert_frame_equal(pl.read_parquet(out), sp.smooth(long, smoother), check_exact=True)
    assert spfilter.KeyedLowPass.load(state).state() == ended.state() == smoother.state()


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_sink_that_fails_saves_nothing(frame, smoother, tmp_path):
    with pytest.raises((OSError, pl.exceptions.PolarsError), match="No space left"):
        sp.sink(frame, smoother, lambda rows: rows.sink_csv("/dev/full"), save_state=tmp_path / "S")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "write",
    [
        lambda rows: rows.select(pl.len()).collect(),
        lambda rows: rows.select("t", "x").collect(),
        lambda rows: rows.head(10).collect(),
        lambda rows: rows.sink_csv("never.csv", lazy=True),
    ],
    ids=["count", "no output", "limit", "never run"],
)
def test_a_query_that_leaves_outputs_behind_saves_nothing(long, smoother, tmp_path, write):
    with pytest.raises(spfilter.OptionError, match="did not take the smoothed values of all rows"):
        sp.sink(long.lazy(), smoother, write, save_state=tmp_path / "S")
    assert not list(tmp_path.iterdir())


def test_a_stream_never_sorts_and_saves_nothing_after_a_late_row(long, smoother, tmp_path):
    rows = pl.concat([long, long.head(1)]).lazy()
    with pytest.raises(
        (pl.exceptions.PolarsError, spfilter.LateDataError), match="row 250000 is late"
    ):
        sp.sink(rows, smoother, pl.LazyFrame.collect, save_state=tmp_path / "state.parquet")
    assert not list(tmp_path.iterdir())


def test_an_input_that_fails_is_not_taken_for_a_short_one():
    rows = pl.LazyFrame({"x": ["1", "one"]}).cast(pl.Float64)
    with pytest.raises(pl.exceptions.PolarsError, match="conversion from `str`"):
        sp.stream(rows, spfilter.KeyedLowPass("x", alpha=0.5)).collect()


# The second batch is still in the scan when the query fails, and is done as Python shuts down.
FAILS_IN_A_LATER_STEP = """
import sys, threading, time
import polars as pl, spfilter, spfilter_polars as sp

hstack, batches, second = pl.DataFrame.hstack, [], threading.Event()

def slow_hstack(*arguments):
    batches.append(None)
    if len(batches) == 2:
        second.set()
        time.sleep(0.5)
    return hstack(*arguments)

def fail(column):
    assert second.wait(30)
    raise ValueError

class SlowExit:
    def __del__(self, sleep=time.sleep):
        sleep(1)

pl.DataFrame.hstack, sys.modules["slow_exit"] = slow_hstack, SlowExit()
rows = sp.stream(pl.LazyFrame({"x": range(500_000)}), spfilter.KeyedLowPass("x", alpha=0.5))
try:
    failing = pl.col("x").map_batches(fail, pl.Int64, is_elementwise=True)
    rows.with_columns(failing).collect(engine="streaming")
except (ValueError, pl.exceptions.PolarsError):
    print("failed")
"""


def test_python_exits_cleanly_after_a_query_that_failed_in_a_later_step():
    done = subprocess.run([sys.executable, "-c", FAILS_IN_A_LATER_STEP], capture_output=True)
    assert (done.returncode, done.stdout.strip()) == (0, b"failed"), done.stderr
