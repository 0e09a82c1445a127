"""No row is lost unseen: a late or rejected one is read by a step, skipped, or fails the job."""

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.testing.util import assert_that, equal_to

from spfilter_beam import Smooth, SmoothPerKey
from tests.beam.harness import new_filter, reading, script
from tests.beam.test_conventions import bounded, create, pair_stream, pairs, streaming

GOOD = reading("a", 20, 8.0)
LATE, TIMELESS = reading("a", 5, 99.0), GOOD | {"t": None}


def started(**options):
    smoother = new_filter(alpha=0.5, **options)
    smoother.smooth(pa.Table.from_pylist([reading("a", 10, 0.0)]))
    return smoother


def assert_good_row_is_smoothed(result):
    assert_that(result.smoothed, equal_to([GOOD | {"x_smooth": 4.0}]))


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        (LATE, r"row is late.*starting state.*99\.0.*`late`.*late=\"skip\""),
        (pa.Table.from_pylist([LATE]), r"row is late.*99.*`late`"),
        (GOOD | {"t": "2024-01-01"}, r"convert it to datetimes.*`rejected`.*on_error=\"skip\""),
        ({"k": "a", "t": GOOD["t"], "X": 1.0}, "no column 'x'; did you mean 'X'"),
        (GOOD | {"k": 7}, "holds numbers here, but text"),
    ],
    ids=["late", "late batch", "text", "misspelt", "outvoted"],
)
@pytest.mark.parametrize("timestamps", ["flush", "event"])
def test_a_bad_row_that_nothing_reads_fails_the_job(bad, words, timestamps):
    with pytest.raises(Exception, match=words), bounded() as pipeline:  # noqa: PT012
        rows = pipeline | beam.Create([GOOD, bad], reshuffle=False)
        _ = (rows | Smooth(started(), shards=1, timestamps=timestamps)).smoothed | beam.Map(id)


@pytest.mark.parametrize(("read", "unread"), [("late", "rejected"), ("rejected", "late")])
def test_reading_one_output_does_not_excuse_the_other(read, unread):
    with pytest.raises(Exception, match=f"output `{unread}`"), bounded() as pipeline:  # noqa: PT012
        result = pipeline | beam.Create([LATE, TIMELESS]) | Smooth(started(), shards=1)
        _ = getattr(result, read) | beam.Map(id)


def test_schema_rows_are_not_read_by_being_made():
    row = beam.Row(k="a", t=10**15, x=1.0)
    smooth = Smooth(new_filter(alpha=0.5, time_unit="s"), shards=1, output="rows")
    with pytest.raises(Exception, match="1678 to 2261"), bounded() as pipeline:
        _ = pipeline | beam.Create([row]) | smooth


def test_a_composite_that_hands_an_output_on_does_not_read_it():
    hand_on = beam.ptransform_fn(lambda rows: rows)
    with pytest.raises(Exception, match="row is late"), bounded() as pipeline:
        _ = (pipeline | beam.Create([LATE]) | Smooth(started(), shards=1)).late | hand_on()


def test_an_output_may_be_read_by_a_flatten_or_as_a_side_input():
    with bounded() as pipeline:
        result = pipeline | beam.Create([GOOD, LATE, TIMELESS]) | Smooth(started(), shards=1)
        assert_good_row_is_smoothed(result)
        _ = [result.late] | beam.Flatten()
        _ = result.state | beam.Map(lambda _, bad: bad, beam.pvalue.AsList(result.rejected))


def test_bad_rows_may_be_skipped():
    with bounded() as pipeline:
        smooth = Smooth(started(late="skip"), shards=1, on_error="skip")
        assert_good_row_is_smoothed(pipeline | beam.Create([GOOD, LATE, TIMELESS]) | smooth)


def test_a_row_behind_the_watermark_fails_a_stream_that_does_not_read_it():
    stream = script([reading("a", 1, 1)], 60, [reading("b", 0, 1)])
    with pytest.raises(Exception, match=r"row is late.*`max_delay`"), streaming() as pipeline:
        _ = pipeline | stream | Smooth(new_filter(), shards=1)


@pytest.mark.parametrize("keeps_all", [False, True])
def test_a_late_pair_that_nothing_reads_fails_the_job(keeps_all):
    smooth = SmoothPerKey(alpha=0.5, max_delay="30s", shards=1)
    with pytest.raises(Exception, match=r"pair is late.*\('a', 99\)"), streaming() as pipeline:
        _ = pipeline | pair_stream() | (smooth.with_outputs() if keeps_all else smooth)


def test_a_rejected_pair_that_nothing_reads_fails_the_job():
    smooth = SmoothPerKey(alpha=0.5, shards=1).with_outputs()
    with pytest.raises(Exception, match=r"only numbers.*'warm'"), bounded() as pipeline:
        _ = create(pipeline, pairs(("a", 0, "warm"))) | smooth


def test_bad_pairs_may_be_skipped():
    smooth = SmoothPerKey(alpha=0.5, max_delay="30s", shards=1, late="skip", on_error="skip")
    with streaming() as pipeline:
        assert_that(pipeline | pair_stream() | smooth, equal_to([("a", 0), ("a", 4), ("a", 6)]))
    with bounded() as pipeline:
        smoothed = create(pipeline, pairs(("a", 0, "warm"), ("a", 1, 1))) | smooth
        assert_that(smoothed, equal_to([("a", 1)]))
