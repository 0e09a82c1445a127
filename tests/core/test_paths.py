"""The tuned paths, forced onto small inputs, give the bits of the plain loop."""

import itertools
import math
import multiprocessing
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal, localcontext

import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spfilter
import spfilter_polars as sp
from spfilter import _native
from tests import oracle
from tests.contract.engines import roles
from tests.oracle import bits
from tests.strategies import scenarios

WIDTHS = [128, 256, 512]
# Threads, lanes and rows in a block. No threads means the general pass.
PLANS = [(0, False, 1), *itertools.product([1, 2, 5], [False, True], [1, 3, 8])]


@pytest.fixture(autouse=True)
def restore_choices():
    yield
    _native.end_trial()
    spfilter.set_max_threads(None)


@pytest.mark.parametrize("keyed", [False, True])
@pytest.mark.parametrize("ordered", [False, True])
@given(data=st.data())
def test_every_path_gives_the_same_output_and_state(keyed, ordered, data):
    scenario = data.draw(scenarios(keyed=keyed, ordered=ordered, linear=False, max_rows=120))
    table, states = scenario.table(), []
    cut = data.draw(st.integers(0, len(table))) if ordered else 0
    for width, plan in itertools.product(WIDTHS, PLANS):
        _native.begin_trial(width, plan)
        smoother = spfilter.KeyedLowPass("x", **roles(table), **scenario.options)
        parts = [
            smoother.smooth(part)["x_smooth"].to_pylist() for part in (table[:cut], table[cut:])
        ]
        assert bits(parts[0] + parts[1]) == bits(scenario.expected()), (width, plan)
        states.append(smoother.state())
        assert states[-1] == states[0], (width, plan)


def paths_taken(plan, table, width=512, **options):
    _native.begin_trial(width, plan)
    spfilter.KeyedLowPass("x", **roles(pa.table(table)), **options).smooth(pa.table(table))
    return set(_native.end_trial())


ROWS = np.arange(2000)
SERIES = {"x": np.random.default_rng(0).normal(size=len(ROWS))}
KEYED, TIMED = SERIES | {"k": ROWS % 5}, SERIES | {"t": ROWS}
NAMED, GROUPED = (SERIES | {"k": keys.astype(str)} for keys in (ROWS % 5, ROWS // 99))
ONE_EARLY = np.where(ROWS == 10, 10**6, ROWS)


@pytest.mark.parametrize(
    ("plan", "table", "options", "taken", "avoided"),
    [
        ((0, False, 1), SERIES, {"alpha": 0.5}, {"in order", "bare steps of one key"}, {"series"}),
        ((1, False, 8), SERIES, {"alpha": 0.5}, {"series", "bare lane"}, {"in order"}),
        ((1, True, 8), SERIES, {"alpha": 0.5}, {"series in lanes", "guess met"}, {"shared jobs"}),
        ((3, True, 8), SERIES, {"alpha": 1e-6}, {"shared jobs", "guess missed"}, {"guess met"}),
        ((1, False, 8), {"x": np.ones(2000)}, {"alpha": 0.5}, {"settled lane"}, set()),
        ((1, False, 8), KEYED, {"alpha": 0.5}, {"dense ids", "bare steps"}, {"shared jobs"}),
        ((2, False, 8), KEYED, {"alpha": 0.5}, {"overlapped", "shared jobs"}, {"partitioned"}),
        ((4, False, 8), KEYED, {"alpha": 0.5}, {"partitioned", "shared jobs"}, {"overlapped"}),
        ((1, True, 8), NAMED, {"alpha": 0.5}, {"prefetched lookups"}, {"runs of one key"}),
        ((1, False, 8), GROUPED, {"alpha": 0.5}, {"runs of one key"}, {"prefetched lookups"}),
        ((2, False, 8), KEYED | {"t": ONE_EARLY}, {"tau": 1}, {"merged"}, {"sorted whole"}),
        ((1, False, 8), TIMED, {"tau": 100}, {"small gaps"}, {"any gaps"}),
        ((1, False, 8), TIMED, {"tau": 1}, {"any gaps"}, {"small gaps"}),
        ((2, False, 8), SERIES | {"t": -ROWS}, {"tau": 1}, {"sorted whole"}, {"series"}),
        (None, SERIES, {"alpha": 0.5}, {"bare lane"}, {"in order"}),
        (None, KEYED, {"alpha": 0.5}, {"dense ids", "bare steps"}, {"sorted"}),
    ],
)
def test_each_path_is_really_taken(plan, table, options, taken, avoided):
    paths = paths_taken(plan, table, **options)
    assert taken <= paths
    assert not avoided & paths


def test_narrower_vectors_are_really_used():
    widest, middle, narrowest = (
        {path for path in paths_taken(None, TIMED, width, tau=9) if "vectors" in path}
        for width in (512, 256, 128)
    )
    assert (middle, narrowest) == ({"256-bit vectors"} if widest else set(), set())


def signals(rows):
    random = np.random.default_rng(0)
    noise = random.normal(size=rows)
    return {
        "noise": noise,
        "walk": noise.cumsum(),
        "steps": np.repeat(noise[:10], rows // 10),
        "flat": np.r_[0.0, np.full(rows - 1, 21.5)],
        "decay": np.r_[1.0, np.zeros(rows - 1)],
        "gaps": np.where(random.random(rows) < 0.05, np.nan, noise),
        "long gap": np.r_[noise[:100], np.full(rows - 200, np.nan), noise[:100]],
        "huge": np.tanh(noise) * 1.7e308,
    }


@pytest.mark.parametrize("name", signals(1000))
@pytest.mark.parametrize("alpha", [0.9, 0.01, 1e-5])
def test_a_long_series_on_its_own_path_equals_the_plain_loop(name, alpha):
    values = signals(300_000)[name]
    expected = np.array(oracle.smooth(values.tolist(), alpha=alpha, missing="hold"))
    assert spfilter.lowpass(values, alpha=alpha, missing="hold").tobytes() == expected.tobytes()


def test_the_exponential_is_within_two_ulp():
    random = np.random.default_rng(0)
    edges = np.arange(1, 60) * math.log(2) / 2
    points = [*10 ** random.uniform(-300, -3, 300), *random.uniform(0, 1, 3000)]
    points += [*random.uniform(1, 45, 1000), *edges, *np.nextafter(edges, 0)]
    for z in map(float, points):
        with localcontext(prec=30 - min(0, Decimal(z).adjusted())):
            exact = 1 - Decimal(-z).exp()
            assert abs(Decimal(_native.step_weight(z)) - exact) <= 2 * math.ulp(float(exact)), z
    assert [_native.step_weight(z) for z in (0.0, 5e-324, 40.0, math.inf)] == [0, 5e-324, 1, 1]


def test_one_filter_can_be_shared_between_threads():
    single, keyed = (
        spfilter.LowPass(alpha=1e-4, initial=0),
        spfilter.KeyedLowPass("x", alpha=1e-4, initial=0),
    )

    def feed(_):
        for _ in range(100):
            single.filter(1.0)
            single.filter(np.ones(99))
            keyed.smooth(pa.table({"x": np.ones(100)}))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(feed, range(4)))
    expected = oracle.smooth([1] * 40_000, alpha=1e-4, initial=0)[-1]
    assert single.y == keyed.state()["x_level"][0].as_py() == expected


FORK = """
import os, numpy as np, spfilter
x = np.random.default_rng(0).normal(size=1_000_000)
spfilter.set_max_threads(4)
before = spfilter.lowpass(x, alpha=0.1)
if os.fork() == 0:
    os._exit(int((spfilter.lowpass(x, alpha=0.1) != before).any()))
raise SystemExit(os.waitstatus_to_exitcode(os.wait()[1]))
"""


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork here")
def test_threads_work_in_a_forked_child():
    assert subprocess.run([sys.executable, "-c", FORK], timeout=120).returncode == 0


@pytest.mark.parametrize(("setting", "printed"), [("3", "3"), ("none", "a whole number")])
def test_the_environment_limits_threads(monkeypatch, setting, printed):
    monkeypatch.setenv("SPFILTER_MAX_THREADS", setting)
    code = "import spfilter; print(spfilter._native.max_threads())"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert printed in (run.stdout or run.stderr).splitlines()[-1]


def views_into(text, starts, lengths, valid=None):
    """String views of one buffer, which may overlap."""
    pytest.importorskip("pyarrow", "19", reason="`from_buffers` takes no text for views")
    views = np.zeros((len(starts), 4), np.int32)
    views[:, 0], views[:, 3] = lengths, starts
    views[:, 1] = [int.from_bytes(text[start : start + 4], "little") for start in starts]
    mask = None if valid is None else pa.array(valid).buffers()[1]
    buffers = [mask, pa.py_buffer(views), pa.py_buffer(text)]
    return pa.Array.from_buffers(pa.string_view(), len(starts), buffers)


@pytest.mark.parametrize("plan", [None, (2, False, 64), (5, True, 500)])
@pytest.mark.parametrize("run", [1, 3, 900])
@pytest.mark.parametrize("nulls", [False, True])
def test_views_that_share_their_text_give_the_bits_of_plain_text(plan, run, nulls):
    random, rows = np.random.default_rng(0), 9000
    # Some views differ only in start or in length, and others hold equal text in two places.
    text = 2 * bytes(random.integers(97, 123, 40, np.uint8))
    starts, lengths = (
        random.choice(among, rows // run).repeat(run) for among in ([0, 1, 17, 40], [13, 14, 36])
    )
    keys = views_into(text, starts, lengths, random.random(rows) < 0.9 if nulls else None)
    table = {"x": random.normal(size=rows), "t": np.arange(rows) // 2}

    def smoothed(keys):
        smoother = spfilter.KeyedLowPass("x", by="k", time="t", tau=30)
        return smoother.smooth(pa.table(table | {"k": keys}))["x_smooth"], smoother.state()

    expected = smoothed(pa.array(keys.to_pylist()))
    _native.begin_trial(512, plan)
    assert smoothed(keys) == expected


@pytest.mark.parametrize(("run", "path"), [(1, "shared text"), (1000, "runs of one view")])
def test_shared_text_is_really_looked_up_by_its_place(run, path):
    keys = views_into(b"a" * 36 + b"b" * 36, ROWS // run % 2 * 36, 36)
    assert path in paths_taken(None, SERIES | {"k": keys}, alpha=0.5)


@pytest.mark.parametrize("keys", [0, 1000])
@pytest.mark.parametrize("zero_phase", [False, True])
def test_a_large_shuffled_batch_gives_the_bits_of_the_sorted_one(keys, zero_phase):
    random, rows = np.random.default_rng(0), 400_000
    # With ties, a burst, and a few times far from the rest.
    times = random.integers(0, random.choice([10**3, 10**9, 2**60], rows, p=[0.1, 0.899, 0.001]))
    table = pa.table({"x": random.normal(size=rows), "t": times})
    table = table.append_column("k", [random.integers(0, keys, rows)]) if keys else table
    order = np.argsort(times, kind="stable")

    def smoothed(table):
        options = roles(table) | {"tau": 1e7, "zero_phase": zero_phase}
        return pl.DataFrame(table).select(sp.lowpass("x", **options))["x"].to_arrow()

    assert smoothed(table).take(order).equals(smoothed(table.take(order)))


@pytest.mark.parametrize(
    "options",
    [{}, {"by": "k"}, {"by": "k", "time": "t"}, {"by": "k", "emit": ["zscore", "smooth"]}],
)
@pytest.mark.parametrize("threads", [1, 2, 5])
def test_a_freed_output_is_reused_with_no_trace_and_a_live_one_never(options, threads):
    random, rows = np.random.default_rng(0), 700_000
    x, t = (pa.array(random.normal(size=rows), mask=random.random(rows) < 0.1) for _ in "xt")
    table = pa.table({"x": x, "t": t, "k": random.integers(0, 9, rows)})
    spfilter.set_max_threads(threads)

    def smoothed(table, **options):
        return spfilter.KeyedLowPass("x", alpha=0.1, **options).smooth(table)

    first, sevens = smoothed(table, **options), pa.table({"x": np.full(rows, 7.0)})
    part = smoothed(sevens)["x_smooth"][5:9]
    smoothed(sevens)
    _native.begin_trial(512, None)
    assert smoothed(table, **options) == first
    assert "spare output" in _native.end_trial()
    assert part.to_pylist() == [7.0] * 4
