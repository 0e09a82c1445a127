"""The options for real sensors, in every engine."""

import datetime as dt

import pyarrow as pa
import pytest

from spfilter import Column, KeyedLowPass
from tests import oracle
from tests.contract.engines import ERRORS, Can, for_examples, needs, stamps
from tests.oracle import bits
from tests.strategies import SECOND, sensor_scenarios

READINGS = [350.0, 10.0, None, 1048.0, 20.0, 355.0, 5.0, 40.0]


def test_any_mix_of_options_equals_the_plain_loop_bit_for_bit(engine):
    def check(scenario):
        assert bits(engine(scenario.table(), **scenario.options)) == bits(scenario.expected())

    for_examples(engine, sensor_scenarios(), check)


@pytest.mark.parametrize(
    "options",
    [
        {"valid": (0, 360), "emit": "residual"},
        {"wrap": (-180, 180), "emit": "innovation"},
        {"min_periods": 3, "initial": "mean", "emit": "std"},
    ],
    ids=lambda options: options["emit"],
)
def test_each_output_with_a_time_constant_from_a_column(engine, options):
    seconds, taus = [0, 1, 3, 4, 8, 9, 9, 15], [2 * SECOND, 7 * SECOND] * 4
    table = {"x": READINGS, "t": stamps(seconds), "s": pa.array(taus, pa.duration("ns"))}
    times = [second * SECOND for second in seconds]
    expected = oracle.smooth(READINGS, None, times, tau=taus, **options)
    assert bits(engine(table, tau=Column("s"), **options)) == bits(expected)


@pytest.mark.parametrize(
    "options", [{}, {"valid": (0, 9), "wrap": (0, 12), "min_periods": 25, "initial": "mean"}]
)
def test_scores_through_a_tie_and_a_long_gap(engine, options):
    readings = [float(n * n % 11) for n in range(60)]
    seconds = [*range(30), *range(9000, 9030)]
    readings[41], seconds[41] = readings[40], seconds[40]
    table, times = {"x": readings, "t": stamps(seconds)}, [second * SECOND for second in seconds]
    expected = oracle.smooth(readings, None, times, tau=30 * SECOND, emit="zscore", **options)
    assert bits(engine(table, tau="30s", emit="zscore", **options)) == bits(expected)


def test_a_score_is_in_units_of_the_twenty_innovations_before_it(engine):
    scores = engine({"x": [0, 2] * 10 + [0, 10]}, alpha=1, emit="zscore")
    assert scores == [None] * 21 + [5]


def test_a_float32_reading_at_a_bound_is_valid(engine):
    narrow = pa.array([99.9, 0.7, 99.90001], pa.float32())
    assert engine({"x": narrow}, alpha=1, valid=(0.7, 99.9)) == [*narrow.to_pylist()[:2], None]
    assert engine({"x": [99.900001, 0.0]}, alpha=1, valid=(1e-300, 99.9)) == [None, None]


def test_angles_go_the_short_way(engine):
    assert engine({"x": [350, 10, 350, 10]}, alpha=0.5, wrap=360) == [350, 0, 355, 2.5]


def test_a_start_at_the_mean_waits_for_a_whole_span(engine):
    assert engine({"x": [2, 4, 6, 8, 10]}, span=3, initial="mean") == [None, None, 4, 6, 8]


def test_a_reading_with_no_setting_is_refused(engine):
    table = {"x": [1.0, 2.0], "t": stamps([0, 1]), "s": [dt.timedelta(seconds=1), None]}
    with pytest.raises(ERRORS, match=r"its \W+tau.* is null"):
        engine(table, tau=Column("s"))


@needs(Can.KEEP_STATE)
def test_each_column_follows_its_own_options(engine, tmp_path):
    options = {"alpha": {"x": 0.5}, "tau": {"y": "3s"}, "wrap": {"x": 360}, "valid": {"y": (0, 9)}}
    KeyedLowPass(["y", "x"], time="t", **options).save(tmp_path / "state")
    table = pa.table({"x": [350, 10, 350, 10], "y": [1, 5, 99, 2], "t": stamps([0, 1, 2, 3])})
    assert engine.resume(table, tmp_path / "state") == [350, 0, 355, 2.5]
    level = oracle.smooth([1, 5, None, 2], None, [0, 1e9, 2e9, 3e9], tau=3e9)[-1]
    assert KeyedLowPass.load(tmp_path / "state").state()["y_level"].to_pylist() == [level]
