"""State that stops in one engine and goes on in another."""

import tempfile
from pathlib import Path

import pyarrow as pa
import pytest
from hypothesis import strategies as st

from spfilter import KeyedLowPass
from tests.contract.engines import ENGINES, ERRORS, Can, for_examples, needs, roles, stamps
from tests.oracle import bits
from tests.strategies import rate_scenarios, scenarios, sensor_scenarios

KEY_TYPES = [pa.int8(), pa.int64(), pa.uint32(), pa.float32(), pa.float64()]
QUICK = [engine for engine in ENGINES if engine.resume and engine.share == 1 and not engine.lacks]


def keys_with_rows(smoother):
    """An engine that rejects rows with no time has no key for them, and keeps keys in any order."""
    rows = smoother.state().to_pylist()
    used = [row for row in rows if row.get("newest_time", True) is not None]
    return sorted(map(repr, used))


@needs(Can.KEEP_STATE)
@pytest.mark.parametrize(
    "strategy", [scenarios, sensor_scenarios, rate_scenarios], ids=["plain", "sensors", "rates"]
)
def test_any_split_across_any_engines_equals_one_pass(engine, strategy):
    def check(drawn):
        scenario, data = drawn
        table = scenario.table()
        whole = KeyedLowPass("x", **roles(table), **scenario.options)
        cuts = sorted(data.draw(st.lists(st.integers(0, len(table)), min_size=1, max_size=3)))
        own_turn = data.draw(st.integers(0, len(cuts)))
        with tempfile.TemporaryDirectory() as folder:
            path, smoothed = Path(folder, "state.parquet"), []
            whole.save(path)
            for turn, rows in enumerate(map(slice, [0, *cuts], [*cuts, None])):
                unit = data.draw(st.sampled_from(["s", "ms", "us", "ns"]))
                part = scenario.table(rows, unit, data.draw(st.sampled_from(KEY_TYPES)))
                other = data.draw(st.sampled_from(QUICK))
                smoothed += (engine if turn == own_turn else other).resume(part, path)
            assert bits(smoothed) == bits(whole.smooth(table)[scenario.output].to_pylist())
            final = KeyedLowPass.load(path)
        if Can.KEEP_ROW_ORDER in engine.lacks:
            assert keys_with_rows(final) == keys_with_rows(whole)
        else:
            assert final.state() == whole.state()

    timed = True if Can.KEEP_ROW_ORDER in engine.lacks else None
    share = 0.25 if strategy is rate_scenarios else 1
    for_examples(engine, st.tuples(strategy(ordered=True, timed=timed), st.data()), check, share)


@pytest.fixture
def saved(tmp_path):
    def save(**options):
        smoother = KeyedLowPass("x", by="k", time="t", half_life="1s", **options)
        smoother.smooth(pa.table({"x": [0.0, None], "k": ["a", "b"], "t": stamps([10, 20])}))
        smoother.save(tmp_path / "state.parquet")
        return tmp_path / "state.parquet"

    return save


WITH_A_LATE_ROW = pa.table({"x": [8, 3, 4], "k": ["a", "c", "b"], "t": stamps([11, 12, 19])})


@needs(Can.KEEP_STATE)
def test_a_skipped_late_row_has_no_output_and_leaves_its_key_alone(engine, saved):
    path = saved(late="skip")
    assert engine.resume(WITH_A_LATE_ROW, path) == pytest.approx([4, 3, None])
    levels = KeyedLowPass.load(path).state().sort_by("k")["x_level"].to_pylist()
    assert levels == pytest.approx([4, None, 3])


@needs(Can.KEEP_STATE, Can.STOP_AT_A_LATE_ROW)
def test_a_late_row_is_named_and_changes_nothing(engine, saved):
    path = saved()
    before = path.read_bytes()
    with pytest.raises(
        ERRORS, match=r"row \d is late: its time is .*:19Z.*k='b'.*:20Z.*late.+skip"
    ):
        engine.resume(WITH_A_LATE_ROW, path)
    assert path.read_bytes() == before


RESENT = pa.table({"x": [8.0, 6.0, 8.0], "k": ["a", "b", "a"], "t": stamps([10, 20, 11])})


@needs(Can.KEEP_STATE)
def test_a_repeat_of_a_stored_reading_can_be_skipped(engine, saved):
    # The row of "b" at that time had no reading, so this one is no repeat.
    assert engine.resume(RESENT, saved(repeats="skip")) == pytest.approx([None, 6, 4])


@needs(Can.KEEP_STATE)
def test_a_repeat_of_a_stored_reading_can_be_refused(engine, saved):
    with pytest.raises(ERRORS, match=r"repeats a time: the key k='a'.*:10Z.*repeats.+skip"):
        engine.resume(RESENT, saved(repeats="raise"))


def saved_after_0_and_8(path, **options):
    smoother = KeyedLowPass("x", time="t", **options)
    smoother.smooth(pa.table({"x": [0.0, 8.0], "t": stamps([0, 1])}))
    smoother.save(path / "state.parquet")
    return path / "state.parquet"


REPLAYED = pa.table({"x": [8.0], "t": stamps([1])})


@needs(Can.KEEP_STATE)
def test_a_replayed_reading_with_a_fixed_step_is_refused(engine, tmp_path):
    path = saved_after_0_and_8(tmp_path, alpha=0.5)
    with pytest.raises(ERRORS, match=r"may count twice.*repeats.+skip.*repeats.+keep"):
        engine.resume(REPLAYED, path)
    assert KeyedLowPass.load(path).state()["x_level"].to_pylist() == [4]


@needs(Can.KEEP_STATE)
@pytest.mark.parametrize(
    ("options", "output"),
    [
        ({"alpha": 0.5, "repeats": "keep"}, 6),
        ({"alpha": 0.5, "repeats": "skip"}, None),
        ({"half_life": "1s"}, 4),
    ],
)
def test_a_replayed_reading_follows_a_given_rule_or_has_no_weight(
    engine, tmp_path, options, output
):
    assert engine.resume(REPLAYED, saved_after_0_and_8(tmp_path, **options)) == [output]
