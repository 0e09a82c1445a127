"""Rates, weights and spikes, in every engine."""

import math

import pyarrow as pa
import pytest

from spfilter import KeyedLowPass
from tests.contract.engines import ERRORS, Can, for_examples, needs, stamps
from tests.oracle import bits
from tests.strategies import rate_scenarios

CHANGE, COUNTER = ({"rate": rate, "half_life": "1s"} for rate in ("change", "counter"))
# Seconds, readings, options and outputs.
WORKED = {
    "change": ([0, 1, 2, 3], [0, 8, 8, 24], CHANGE, [None, 8, 4, 10]),
    "counter": ([0, 1, 2, 3], [100, 108, 4, 14], COUNTER, [None, 8, 6, 8]),
    "a tie carries over": ([0, 1, 1, 2], [100, 108, 4, 14], COUNTER, [None, 8, 8, 11]),
    "per hour": ([0, 1800], [0, 2], CHANGE | {"per": "1h"}, [None, 4]),
    "a turn rate": ([0, 1, 2], [10, 350, 330], CHANGE | {"wrap": 360}, [None, -20, -20]),
    "events": ([0, 0, 1], [2, 2, 0], {"rate": "events", "tau": "1s"}, [2, 4, 4 / math.e]),
    "adjust": (None, [0, 6, 6], {"alpha": 0.5, "adjust": True}, [0, 4, 36 / 7]),
    "ties count equally": ([0, 0, 0], [0, 6, 6], {"tau": "1s", "adjust": True}, [0, 3, 4]),
    "spike": (
        None,
        [0, 100, 0, 100, 100, 100, 100],
        {"alpha": 0.5, "spike": 10},
        [0, None, 0, None, None, 50, 75],
    ),
    "a spike takes no time": ([0, 1, 2], [0, 99, 8], {"half_life": "1s", "spike": 9}, [0, None, 6]),
    "a glitch is two wild slopes": (
        [0, 1, 2, 3, 4],
        [0, 1, 99, 3, 4],
        CHANGE | {"spike": 5},
        [None, 1, None, None, 1],
    ),
}


@pytest.mark.parametrize("name", WORKED)
def test_worked_rates_weights_and_spikes(engine, name):
    seconds, readings, options, expected = WORKED[name]
    table = {"x": readings} | ({"t": stamps(seconds)} if seconds else {})
    assert engine(table, **options) == pytest.approx(expected, abs=1e-14)


def test_any_mix_with_rates_equals_the_plain_loop_bit_for_bit(engine):
    def check(scenario):
        assert bits(engine(scenario.table(), **scenario.options)) == bits(scenario.expected())

    # The times that give such an engine the order of its rows would set the slopes too.
    timed = True if Can.KEEP_ROW_ORDER in engine.lacks else None
    for_examples(
        engine, rate_scenarios(timed=timed), check, share=1 if engine.name == "core" else 0.4
    )


def test_a_weight_of_zero_changes_nothing_and_a_missing_reading_needs_none(engine):
    table = {"x": [5, 10, 99, None, 20], "w": [0, 2, 0, None, 3]}
    assert engine(table, alpha=0.5, weights="w") == [None, 10, 10, None, 17.5]


@pytest.mark.parametrize(("weight", "words"), [(None, "null"), (-1.0, "out of range")])
def test_a_reading_with_no_usable_weight_is_refused(engine, weight, words):
    with pytest.raises(ERRORS, match=rf"its \W+weights.* is {words}"):
        engine({"x": [1.0, 2.0], "w": [1.0, weight]}, alpha=0.5, weights="w")


@pytest.mark.parametrize(("start", "kind"), [(2**53 - 2, pa.int64()), (2**64 - 9, pa.uint64())])
def test_a_counter_beyond_what_floats_hold_keeps_its_steps(engine, start, kind):
    counts = pa.array([start, start + 1, start + 4, None, start + 5, 7], kind)
    table = {"x": counts, "t": stamps([0, 1, 2, 2, 3, 4])}
    assert engine(table, alpha=1, rate="counter") == [None, 1, 3, None, 1, 7]


@needs(Can.KEEP_STATE)
def test_a_large_counter_stays_exact_through_a_state_file(engine, tmp_path):
    smoother = KeyedLowPass("x", time="t", alpha=1, rate="counter")
    smoother.smooth(pa.table({"x": [2**62 + 1], "t": stamps([0])}))
    smoother.save(tmp_path / "state")
    assert engine.resume(pa.table({"x": [2**62 + 4], "t": stamps([1])}), tmp_path / "state") == [3]


@needs(Can.KEEP_STATE)
@pytest.mark.parametrize("options", [{"rate": "events"}, {"adjust": True}], ids=str)
def test_a_replay_that_would_count_twice_is_refused(engine, options, tmp_path):
    smoother, table = KeyedLowPass("x", time="t", tau="1s", **options), {"x": [1], "t": stamps([0])}
    smoother.smooth(pa.table(table))
    smoother.save(tmp_path / "state")
    with pytest.raises(ERRORS, match="may count twice"):
        engine.resume(pa.table(table), tmp_path / "state")
