"""Streams with scripted watermarks. In these tests, a number in a script is a watermark."""

import random
import time

import apache_beam as beam
import pyarrow as pa
import pytest

from spfilter._sharded import shard as _shard
from tests.beam.harness import exactly, new_filter, one_pass, reading, run, script, to_rows
from tests.strategies import START


def test_rows_come_out_in_time_order_while_the_stream_is_open():
    first, second, third = (reading("a", *pair) for pair in [(1, 0), (2.5, 8), (20, 8)])
    # Each probe is late only if the flush before it has already happened.
    on_time, too_late = reading("a", 2, 0), reading("a", 2.9, 99)
    stream = script([second, third], 6, [first], 7.9, [on_time], 8, [too_late])
    outcome = run(stream, new_filter(alpha=0.5), max_delay="5s", shards=1)
    assert outcome.smoothed == one_pass(new_filter(alpha=0.5), [first, on_time, second, third])
    assert outcome.stamps == [7, 8, 8, 26]
    assert outcome.late == [too_late]
    assert outcome.counters == {"smoothed": 4, "late": 1}


def disordered(seed, worst_delay):
    """The rows, and a script in which each comes up to `worst_delay` behind the watermark."""
    draw = random.Random(seed)
    rows = [
        reading(draw.choice("abcde"), tick / 100, draw.choice([None, *[draw.random()] * 9]), id=id_)
        for id_, tick in enumerate(draw.sample(range(6000), 300))
    ]
    steps = [[] for _ in range(20)]
    for row in rows:
        arrival = row["t"].timestamp() - START + draw.uniform(-5, worst_delay)
        steps[max(0, int(arrival // 10))].append(row)
    return rows, [event for at, step in enumerate(steps) if step for event in (10 * at, step)]


@pytest.mark.parametrize("seed", range(2))
def test_disorder_within_the_delay_makes_no_row_late(seed):
    rows, events = disordered(seed, 15)
    smoother = new_filter(tau="3s", reset_after="2s", missing="hold")
    outcome = run(script(*events), smoother, max_delay="15s", flush_every="10s", shards=2)
    assert exactly(outcome.smoothed) == exactly(one_pass(smoother, rows))
    assert not outcome.late
    # So no output is behind the watermark, where a window would drop it.
    arrivals = zip(events[::2], events[1::2], strict=True)
    watermarks = {row["id"]: watermark for watermark, step in arrivals for row in step}
    for row, stamp in zip(outcome.smoothed, outcome.stamps, strict=True):
        assert stamp > watermarks[row["id"]]


@pytest.mark.parametrize("seed", range(2))
def test_beyond_the_delay_the_rest_is_one_pass(seed):
    rows, events = disordered(seed, 40)
    outcome = run(script(*events), new_filter(), max_delay="10s", flush_every="10s", shards=2)
    kept = [row for row in rows if row not in outcome.late]
    assert 0 < len(outcome.late) == len(rows) - len(kept) == outcome.counters["late"]
    assert exactly(outcome.smoothed) == exactly(one_pass(new_filter(), kept))


def test_input_with_a_trigger_gives_its_rows_and_state():
    trigger = beam.WindowInto(
        beam.window.GlobalWindows(),
        trigger=beam.trigger.Repeatedly(beam.trigger.AfterCount(1)),
        accumulation_mode=beam.trigger.AccumulationMode.DISCARDING,
    )
    rows = [reading("a", 1, 0), reading("a", 0, 8)]
    outcome = run(script(rows), new_filter(alpha=0.5), before=trigger, state=True)
    assert [row["x_smooth"] for row in outcome.smoothed] == [8, 4]
    assert len(outcome.final) == 1


def test_ties_go_by_sequence_even_on_the_watermark():
    rows = [reading("a", 5, x, n=n) for n, x in enumerate([0, 8, 16])]
    stream = script([reading("b", 4, 0, n=0), rows[2]], 5, [rows[0]], 5.999, [rows[1]])
    outcome = run(stream, new_filter(alpha=0.5), sequence="n", shards=1)
    assert [row["x_smooth"] for row in outcome.smoothed] == [0, 0, 4, 10]


def test_times_finer_than_a_millisecond_keep_their_order_and_gaps():
    def batch(*nanoseconds):
        times = pa.array([START * 10**9 + count for count in nanoseconds], pa.timestamp("ns"))
        return pa.record_batch({"k": ["a"] * len(times), "t": times, "x": nanoseconds})

    smoother = new_filter(tau="300us")
    stream = script([batch(999_999, 3, 1_000_001)], 0.001, [batch(1_000_000, 999_998, 1_000_900)])
    outcome = run(stream, smoother, flush_every="100us", shards=1)
    on_time = batch(3, 999_999, 1_000_000, 1_000_001, 1_000_900)
    assert pa.Table.from_batches(outcome.smoothed) == smoother.smooth(on_time)
    assert outcome.late == [batch(999_998)]


def test_idle_keys_are_freed_and_no_result_changes():
    smoother = new_filter(alpha=0.5, reset_after="10s")
    steps = [
        [reading("gone", 0, 1), reading("back", 0, 100), reading("on the limit", 11, 0)],
        [reading("busy", 20, 1)],
        [reading("busy", 21, 1)],
        [reading("back", 22, 7)],
    ]
    # A key is kept for as long as a row that is not late could continue it.
    steps[2].append(reading("on the limit", 21, 8))
    stream = script(steps[0], 20, steps[1], 21, steps[2], 22, steps[3])
    outcome = run(stream, smoother, shards=1, state=True)
    rows = [row for step in steps for row in step]
    assert exactly(outcome.smoothed) == exactly(one_pass(smoother, rows))
    assert outcome.counters["freed_keys"] == 2
    assert set(outcome.final.state()["k"].to_pylist()) == {"on the limit", "busy", "back"}


def test_the_end_of_a_stream_frees_no_key_that_could_go_on():
    far = [reading("wrong clock", years * 3e7, 1) for years in (50, 60)]
    stream = script([reading("a", 0, 1), *far])
    outcome = run(
        stream, new_filter(tau="1s", reset_after="1h"), max_ahead=None, shards=1, state=True
    )
    assert outcome.final.state()["k"].to_pylist() == ["a", "wrong clock"]


def test_rows_from_a_wrong_clock_delay_no_others():
    far = pa.RecordBatch.from_pylist([reading("z", 2e9 + at / 1e4, 1) for at in range(5000)])
    rows = [reading("a", second, 1) for second in range(4)]
    outcome = run(script([far, *rows[:2]], 2, rows[2:], 4), new_filter(), max_ahead=None, shards=1)
    assert outcome.stamps == [1, 2, 3, 4, 2e9 + 1]
    assert outcome.counters == {"smoothed": 5004}


def test_a_row_beyond_max_ahead_is_rejected_and_never_reaches_the_state():
    now = time.time() - START
    rows = [reading("a", 0, 0), reading("a", now + 25 * 3600, 99), reading("a", now + 23 * 3600, 8)]
    outcome = run(script(rows), new_filter(alpha=0.5), shards=1, state=True)
    assert [row["x_smooth"] for row in outcome.smoothed] == [0, 4]
    ((row, reason),) = map(dict.values, outcome.rejected)
    assert row == rows[1]
    assert "`max_ahead`" in reason
    assert outcome.counters["rejected_ahead"] == 1
    assert outcome.final.state()["newest_time"].cast(pa.timestamp("us", "UTC")).to_pylist() == [
        rows[2]["t"]
    ]


def test_a_watermark_that_passes_the_clock_makes_no_current_row_late():
    now = int(time.time()) - START
    ahead, current = reading("fast clock", now + 3600, 1), reading("a", now, 1)
    stream = script([ahead], now + 7200, [current, reading("a", now - 7200, 1)])
    outcome = run(stream, new_filter(), max_delay="10m", shards=1)
    assert [row["k"] for row in outcome.smoothed] == ["a", "fast clock"]
    assert outcome.late == [reading("a", now - 7200, 1)]


def test_a_backlog_is_not_read_again_at_every_step(monkeypatch):
    read, table_of = [], _shard.table_of
    monkeypatch.setattr(
        _shard, "table_of", lambda record: read.append(table_of(record)) or read[-1]
    )
    rows = [reading("a", tick / 200, 1) for tick in range(20_000)]
    # Each step also brings a row that is due at once.
    steps = [event for at in range(1, 25) for event in (at, [reading("b", at, 1)])]
    outcome = run(script([pa.RecordBatch.from_pylist(rows)], *steps), new_filter(), shards=1)
    assert len(to_rows(outcome.smoothed)) == len(rows) + 24
    assert len(rows) < sum(map(len, read)) < 11 * len(rows)


@pytest.mark.parametrize("bundle", [1, 100])
def test_a_stray_key_is_rejected_whatever_its_bundle_and_shard(monkeypatch, bundle):
    monkeypatch.setattr("spfilter_beam._elements.MAX_ROWS", bundle)
    rows = [reading("a", second, second) for second in (1, 2, 3)]
    strays = [reading(key, 2 + key, 1) for key in (0, 1)]
    outcome = run(script([*strays, *rows]), new_filter(), shards=5, state=True)
    assert outcome.smoothed == one_pass(new_filter(), rows)
    assert exactly(rejection["row"] for rejection in outcome.rejected) == exactly(strays)


def test_a_stray_first_row_does_not_turn_the_others_away():
    stray, rows = reading(5, 0, 1), [reading("a", second, second) for second in (1, 2, 3)]
    stream = script([stray], 1, rows[:1], 2, [*rows[1:], reading(6, 2, 1)])
    outcome = run(stream, new_filter(), shards=1, state=True)
    assert outcome.smoothed == [stray | {"x_smooth": 1}, *one_pass(new_filter(), rows)]
    assert [rejection["row"]["k"] for rejection in outcome.rejected] == [6]
    assert outcome.final.state()["k"].to_pylist() == ["a"]
