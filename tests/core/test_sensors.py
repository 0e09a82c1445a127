"""What the contract suite cannot say of the options for real sensors."""

import datetime as dt

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spfilter
from spfilter import Column, DataError, KeyedLowPass, OptionError
from tests import oracle
from tests.oracle import bits

OUTPUTS = ["smooth", "residual", "innovation", "std", "zscore"]


@pytest.fixture(scope="module")
def fleet():
    random, rows = np.random.default_rng(3), 20_000
    values = random.normal(size=rows)
    values[random.random(rows) < 0.001] = np.nan
    keys, times = random.integers(0, 5, rows), random.integers(0, 4, rows).cumsum()
    return pa.table({"x": values, "k": keys, "t": times})


@pytest.mark.parametrize(("centre", "tolerance"), [(0, 1e-9), (1e9, 1e-5)])
@pytest.mark.parametrize("alpha", [0.01, 0.3, 0.9])
def test_std_is_the_biased_one_of_pandas(fleet, alpha, centre, tolerance):
    values = pd.Series(fleet["x"].to_numpy() + centre)
    expected = values.ewm(alpha=alpha, adjust=False, ignore_na=True).std(bias=True)
    found = spfilter.lowpass(values, alpha=alpha, emit="std", missing="hold")
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("rate", [{"alpha": 0.2}, {"tau": 9.0}])
@pytest.mark.parametrize("by", [None, "k"])
@pytest.mark.parametrize("more", [{}, {"valid": (-3.5, None)}, {"min_periods": 3}])
def test_all_outputs_at_once_over_many_blocks_equal_the_loop(fleet, rate, by, more):
    found = KeyedLowPass("x", by=by, time="t", emit=OUTPUTS, **rate, **more).smooth(fleet)
    columns = [name and fleet[name].to_pylist() for name in ("x", by, "t")]
    for output in OUTPUTS:
        expected = oracle.smooth(*columns, emit=output, **rate, **more)
        assert bits(found[f"x_{output}"].to_pylist()) == bits(expected), output


def test_invalid_readings_are_counted_and_missing_ones_are_not():
    smoother = KeyedLowPass("x", alpha=0.5, valid=(0, 150))
    smoother.smooth(pa.table({"x": [0, None, 1048, 150, -1]}))
    assert smoother.invalid_rows == 2


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({"tau": 1, "interpolation": "previous", "emit": "std"}, "std.*interpolation"),
        ({"tau": 1, "interpolation": "linear", "emit": "zscore"}, "zscore.*interpolation"),
        ({"alpha": 0.5, "initial": "mean"}, "mean.*min_periods"),
        ({"span": 2.5, "initial": "mean"}, "mean.*span"),
        ({"alpha": 0.5, "valid": (9, 0)}, "valid.*lower"),
        ({"alpha": 0.5, "wrap": 0}, "wrap"),
        ({"alpha": 0.5, "emit": "zcore"}, "zscore"),
        ({"alpha": {"z": 0.5}}, "'z'.*no value column"),
        ({"alpha": {"x": 0.5}}, "'y'"),
        ({"alpha": 0.5, "tau": {"x": 1}}, "'x'.*(alpha.*tau|tau.*alpha)"),
        ({"span": Column("s")}, "span"),
    ],
)
def test_options_with_no_meaning_are_refused_by_name(options, names):
    with pytest.raises(spfilter.SpfilterError, match=names):
        KeyedLowPass(["x", "y"], time="t", **options)


@pytest.mark.parametrize("setting", [None, 0.0, 1.5, -1.0, float("nan")])
def test_an_impossible_setting_is_refused_only_beside_a_reading(setting):
    smoother = KeyedLowPass("x", alpha=Column("s"))
    smoother.smooth(pa.table({"x": [4.0, None], "s": [0.5, setting]}))
    with pytest.raises(DataError, match="'s'"):
        smoother.smooth(pa.table({"x": [8.0, 8.0], "s": [0.5, setting]}))
    assert smoother.state()["x_level"].to_pylist() == [4]


def test_the_level_at_a_time_moves_on_lapses_and_changes_nothing():
    rules = {"half_life": 10, "interpolation": "previous", "reset_after": 25}
    smoother = KeyedLowPass("x", by="k", time="t", **rules)
    smoother.smooth(pa.table({"k": [1, 1, 2, 3], "t": [10, 20, 0, 31], "x": [0, 8, 5, 7]}))
    before = smoother.state()
    assert smoother.level(at=30).to_pydict() == {"k": [1, 2, 3], "x_level": [4, None, None]}
    assert smoother.state() == before


@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(-20, 20), st.floats(-9, 9)), min_size=1),
    st.integers(1, 9),
    st.sampled_from(["next", "previous", "linear"]),
    st.sampled_from([None, 6]),
)
def test_a_grid_has_the_level_from_the_readings_so_far(rows, every, interpolation, reset_after):
    options = {"by": "k", "time": "t", "tau": 4, "interpolation": interpolation}
    options["reset_after"] = reset_after
    table = pa.table(list(zip(*rows, strict=True)), ["k", "t", "x"])
    expected = []
    for key in dict.fromkeys(row[0] for row in rows):
        times = [time for owner, time, _ in rows if owner == key]
        for at in (time for time in range(min(times), max(times) + 1) if time % every == 0):
            smoother = KeyedLowPass("x", **options)
            smoother.smooth(table.filter([k == key and t <= at for k, t, _ in rows]))
            expected.append(
                {"k": key, "t": at, "x_smooth": smoother.level(at)["x_level"][0].as_py()}
            )
    assert spfilter.resample(table, "x", every=every, **options).to_pylist() == expected


def test_a_grid_too_large_is_refused_before_it_is_built():
    table = pa.table({"t": [dt.datetime(1970, 1, 1), dt.datetime(2099, 1, 1)], "x": [1, 2]})
    with pytest.raises(DataError, match=r"4,070,908,800,001 rows.*limit.*longer step"):
        spfilter.resample(table, "x", every="1ms", time="t", tau="1h")


def test_a_grid_has_no_outputs_that_belong_to_a_reading():
    table = pa.table({"t": [0], "x": [1]})
    with pytest.raises(OptionError, match="zscore"):
        spfilter.resample(table, "x", every=1, time="t", tau=1, emit="zscore")


def test_pandas_and_polars_give_the_same_grid(fleet):
    import polars as pl

    import spfilter_pandas  # noqa: F401
    import spfilter_polars as sp

    options = {"every": 50, "by": "k", "time": "t", "tau": 9, "interpolation": "previous"}
    expected = spfilter.resample(fleet, "x", **options).to_pydict()
    assert fleet.to_pandas().spfilter.resample("x", **options).to_dict("list") == expected
    assert sp.resample(pl.DataFrame(fleet), "x", **options).to_dict(as_series=False) == expected


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_each_line_along_an_axis_is_its_own_series(axis):
    cube = np.random.default_rng(0).normal(size=(4, 5, 6))
    options = {"time": np.arange(cube.shape[axis]) ** 2, "tau": 3}
    expected = np.apply_along_axis(spfilter.lowpass, axis, cube, **options)
    assert spfilter.lowpass(cube, axis=axis, **options).tobytes() == expected.tobytes()


@pytest.mark.parametrize("parts", [10, 10 / 3, 100])
def test_a_grid_of_a_decimal_step_falls_on_readings_at_that_step(parts):
    times = [round(n / parts, 9) for n in range(-50, 50)]
    table = pa.table({"t": times, "x": times})
    grid = spfilter.resample(table, "x", every=round(1 / parts, 9), time="t", alpha=1)
    assert grid.to_pydict() == {"t": times, "x_smooth": times}


def test_an_empty_grid_has_the_type_of_the_times():
    table = pa.table({"t": pa.array([], pa.timestamp("ms", "UTC")), "x": pa.array([], pa.int8())})
    grid = spfilter.resample(table, "x", every="1s", time="t", tau="1h")
    assert grid["t"].type == table["t"].type


def test_the_limit_of_a_grid_is_exact_at_large_times():
    table = pa.table({"t": [17 * 10**17 + 1, 17 * 10**17 + 3], "x": [1, 2]})
    assert len(spfilter.resample(table, "x", every=1, time="t", tau=1, max_rows=3)) == 3
    with pytest.raises(DataError, match="3 rows"):
        spfilter.resample(table, "x", every=1, time="t", tau=1, max_rows=2)


def test_a_spread_added_to_a_running_filter_warms_up():
    smoother = KeyedLowPass("x", alpha=0.5, min_periods=3)
    smoother.smooth(pa.table({"x": [4] * 9}))
    scoring = smoother.copy(emit=["smooth", "std"])
    rows = scoring.smooth(pa.table({"x": [8, 2, 8]}))
    assert rows["x_smooth"].to_pylist() == [None, None, 6]
    assert rows["x_std"].to_pylist() == [None, None, pytest.approx(7**0.5)]
