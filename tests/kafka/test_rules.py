"""What the connector makes of each message. tests/cluster runs it on a broker."""

import json
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spfilter import KeyedLowPass
from spfilter_beam.kafka._messages import Incoming, Layout
from spfilter_beam.kafka._progress import NEVER, Partition, Progress
from spfilter_beam.kafka._triage import Block, Triage

SECOND = 10**6
NOW = 1_800_000_000 * SECOND
ISO = Layout.of(KeyedLowPass("x", by="k", time="t", tau="1m"))
SECONDS = Layout.of(KeyedLowPass("x", by="k", time="t", time_unit="s", tau="1m"))


def judge(values, layout=SECONDS, sent=NOW, **limits):
    """Puts one partition's messages in a block. A number stands for a reading of that time."""
    triage = Triage(layout, 30 * SECOND, **{"max_ahead": 60 * SECOND} | limits)
    block, place = Block(), Partition(0, moved_at=0)
    for offset, value in enumerate(values):
        if isinstance(value, int):
            value = json.dumps({"k": "a", "t": value, "x": 1}).encode()
        triage.add(block, Incoming(3, offset, b"key", value, sent), place, now=0)
    return block, place


def offsets(messages):
    return [int(message.headers["origin"].removeprefix("3:")) for message in messages]


@given(st.none() | st.floats(allow_nan=False, allow_infinity=False))
def test_a_smoothed_message_keeps_its_bytes_and_reads_back_exactly(level):
    value = '{"k": "é", "t":5, "x":1.10, "more":[1e2, {"a":"}"}] '.encode()
    (row,) = judge([value + b"}\n"])[0].rows
    message = SECONDS.smoothed(row | {"x_smooth": level})
    assert message.value.startswith(value)
    assert (message.key, message.headers) == (b"key", {"origin": "3:0"})
    read_back = json.loads(message.value)["x_smooth"]
    if level is None:
        assert read_back is None
    else:
        assert struct.pack("d", read_back) == struct.pack("d", level)


@pytest.mark.parametrize(
    ("text", "microseconds"),
    [
        ("1970-01-01T00:00:01Z", SECOND),
        ("1970-01-01T02:00:01.5+02:00", 1_500_000),
        ("1970-01-01 00:00:00.000001000", 1),
    ],
)
def test_iso_times_are_read_exactly(text, microseconds):
    assert ISO.parse(json.dumps({"t": text}).encode())[1] == microseconds


@pytest.mark.parametrize(
    ("layout", "value", "reason"),
    [
        (ISO, None, "not JSON"),
        (ISO, b"\xff", "not JSON in UTF-8"),
        pytest.param(ISO, b"[" * 100_000, "not JSON", id="deep"),
        (ISO, b"[{}]", "one reading a message"),
        (ISO, b'{"x": 1}', "'t' is None"),
        (ISO, b'{"t": 5}', "time_unit"),
        (ISO, b'{"t": "noon"}', "'noon'; send an ISO 8601 time like"),
        (ISO, b'{"t": "2024-06-01T00:00:00.000000001Z"}', "whole microseconds"),
        (ISO, b'{"t": "9999-12-31T23:59:59-12:00"}', "than `max_ahead` allows"),
        (SECONDS, b'{"t": true}', "a count of s"),
        (SECONDS, b'{"t": NaN}', "a count of s"),
        (SECONDS, b'{"t": 1717200000000}', "a count of s"),
        (SECONDS, b'{"t": 5, "x": [1]}', "'x' is a list"),
        (SECONDS, b'{"t": 5, "k": "\\ud800"}', "not valid Unicode"),
        (SECONDS, b'{"t": 5, "x_smooth": 1}', "already has"),
    ],
)
def test_a_bad_message_is_rejected_unchanged_and_alone(layout, value, reason):
    block, place = judge([value], layout)
    (message,) = block.rejected
    assert message.value == value
    assert reason in message.headers["reason"]
    assert len(block) == len(block.causes) == 1
    assert place.recent == []


def test_a_reading_is_late_only_beyond_max_delay():
    block, _ = judge([100] * 8 + [70, 69])
    assert offsets(block.late) == [9]
    assert len(block.rows) == 9


def test_a_few_wild_readings_do_not_move_the_clock():
    block, place = judge([100] * 8 + [10**8] * 7 + [100] * 8 + [5] * 15)
    assert place.clock == 100 * SECOND
    assert offsets(block.late) == list(range(23, 38))


def test_the_clock_never_passes_the_time_of_sending():
    block, place = judge([160] * 20 + [100], sent=100 * SECOND)
    assert place.clock == 100 * SECOND
    assert len(block.rows) == 21


def test_with_no_limit_forecasts_pass_and_move_the_clock():
    block, place = judge([10**6] * 8, sent=100 * SECOND, max_ahead=None)
    assert (len(block.rows), place.clock) == (8, 10**6 * SECOND)


@given(st.lists(st.integers(-45, 0), min_size=100, max_size=100), st.integers(0, 200))
def test_two_runs_that_meet_at_a_time_give_the_verdicts_of_one(delays, cut):
    times = [3 * step + delay for step, delay in enumerate(delays)]
    first = Triage(SECONDS, 30 * SECOND, 60 * SECOND, until=cut * SECOND)
    # The first run stops as early as it may.
    end = next(n for n in range(101) if first.is_finished(judge(times[:n])[1].clock))
    whole, _ = judge(times)
    before, _ = judge(times[:end], until=cut * SECOND)
    after, _ = judge(times, since=cut * SECOND)
    assert sorted(before.rows + after.rows, key=Incoming.of) == whole.rows
    assert sorted(offsets(before.late + after.late)) == offsets(whole.late)


def test_an_idle_partition_is_excused_only_when_read_to_its_end():
    idle = Partition(5, moved_at=0)
    progress = Progress({0: Partition(0, moved_at=50, clock=700), 1: idle})
    assert progress.idle(since=10) == {1}
    progress.excuse({1: 5})
    progress.advance()
    assert progress.watermark == NEVER

    progress.excuse({1: 9})
    progress = Progress.decode(progress.encode())
    progress.advance()
    assert progress.watermark == NEVER

    progress.partitions[1].offset = 9
    progress.advance()
    assert progress.watermark == 700


def test_a_partition_that_wakes_up_behind_the_others_is_waited_for():
    waking = Partition(0, moved_at=0)
    progress = Progress({0: Partition(0, moved_at=50, clock=700), 1: waking}, fastest=700)
    progress.excuse({1: 8})
    for _ in range(8):
        waking.saw(100, now=60)
    waking.offset = 8
    progress.advance()
    assert progress.watermark == 100


def test_a_checkpoint_of_the_first_version_opens():
    stored = (
        b'{"version": 1, "partitions": {"2": {"offset": 9, "moved_at": 1.5, "clock": 7, '
        b'"recent": [7, 8], "excused_to": 6, "excuse": [10, 11]}}, "watermark": 5, '
        b'"surveyed_at": 2.5, "fastest": 12}'
    )
    place = Partition(9, 1.5, 7, [7, 8], 6, [10, 11])
    assert Progress.decode(stored) == Progress({2: place}, 5, 2.5, 12)
    with pytest.raises(ValueError, match="newer release"):
        Progress.decode(stored.replace(b'"version": 1', b'"version": 2'))
