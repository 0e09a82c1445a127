"""Event timestamps, schema rows and (key, value) pairs."""

import dataclasses
import datetime as dt
import subprocess
import sys
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Optional

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing import test_stream
from apache_beam.testing.util import assert_that, equal_to
from apache_beam.transforms.window import FixedWindows, TimestampedValue
from apache_beam.typehints.schemas import named_fields_from_element_type
from apache_beam.utils.timestamp import Timestamp

import spfilter
from spfilter_beam import Smooth, SmoothPerKey
from tests.beam.harness import exactly, new_filter, one_pass, reading, run, script
from tests.strategies import START


def bounded():
    return beam.Pipeline("FnApiRunner", PipelineOptions([]))


def streaming():
    return beam.Pipeline("BundleBasedDirectRunner", PipelineOptions(["--streaming"]))


def seconds(element, timestamp=beam.DoFn.TimestampParam):
    return element, float(timestamp - START)


def test_event_timestamps_are_each_rows_own_time_for_dicts_and_batches():
    rows = [reading("ab"[at % 2], at * 1.5, float(at)) for at in range(20)]
    elements = [*rows[:10], pa.Table.from_pylist(rows[10:]), reading("a", 1, "warm")]
    outcome = run(elements, new_filter(), timestamps="event", state=True)
    expected = one_pass(new_filter(), rows[:10] + elements[10].to_pylist())
    assert exactly(outcome.smoothed) == exactly(expected)
    assert outcome.stamps == [row["t"].timestamp() - START for row in outcome.smoothed]
    assert (len(outcome.rejected), len(outcome.final)) == (1, 2)


def test_windows_follow_event_timestamps_for_smoothed_and_late_rows():
    smoother = new_filter()
    smoother.smooth(pa.Table.from_pylist([reading("a", 5, 1)]))
    with bounded() as pipeline:
        rows = pipeline | beam.Create([reading("a", second, 1) for second in range(2, 25)])
        result = rows | Smooth(smoother, timestamps="event", shards=2)
        counts = (
            result.smoothed
            | beam.WindowInto(FixedWindows(10))
            | beam.CombineGlobally(beam.combiners.CountCombineFn()).without_defaults()
        )
        assert_that(counts, equal_to([5, 10, 5]))
        late = result.late | beam.Map(seconds) | beam.Values()
        assert_that(late, equal_to([2, 3, 4]), label="Late")


def test_event_timestamps_are_refused_for_a_stream_with_the_way_that_works():
    with pytest.raises(spfilter.OptionError, match=r"needs bounded input.*time in the key"):
        _ = streaming() | script([]) | Smooth(new_filter(), timestamps="event")


class Place(NamedTuple):
    room: str


class Reading(NamedTuple):
    k: str
    t: Optional[Timestamp]  # noqa: UP045
    x: Optional[float]  # noqa: UP045
    place: Optional[Place]  # noqa: UP045
    before: Sequence[Place]
    near: Mapping[str, Place]


def test_schema_rows_come_out_whole_and_pass_through_a_coder():
    def row(second, x):
        time = None if second is None else Timestamp(START + second)
        return Reading("a", time, x, x and Place("attic"), [Place("shed")], {"up": Place("roof")})

    smoother = new_filter(alpha=0.5, emit=["smooth", "residual"])
    smoother.smooth(pa.Table.from_pylist([reading("a", 0, 0)]))
    with bounded() as pipeline:
        rows = pipeline | beam.Create([row(2, None), row(1, 8.0), row(-1, 1.0), row(None, 2.0)])
        result = rows | Smooth(smoother, output="rows", shards=1)
        names = [name for name, _ in named_fields_from_element_type(result.smoothed.element_type)]
        assert names == [*Reading._fields, "x_smooth", "x_residual"]
        smoothed, late, rejected = (
            output | f"Encode {at}" >> beam.Reshuffle() for at, output in enumerate(result[:3])
        )
        selected = smoothed | beam.Select(
            "x_smooth", rooms=lambda row: (row.before[0].room, row.near["up"].room)
        )
        expected = [(4.0, ("shed", "roof")), (None, ("shed", "roof"))]
        assert_that(selected | beam.Map(tuple), equal_to(expected))
        late = late | beam.Map(lambda row: (row.t, row.place.room))
        assert_that(late, equal_to([(Timestamp(START - 1), "attic")]), label="Late")
        rejected = rejected | beam.Map(lambda bad: (bad.row.x, "no time" in bad.reason))
        assert_that(rejected, equal_to([(2.0, True)]), label="Rejected")


def test_a_schema_sink_follows_selected_rows(tmp_path):
    with bounded() as pipeline:
        rows = (
            pipeline
            | beam.Create([1, 0])
            | beam.Select(k=lambda _: "a", t=lambda at: int(at), x=lambda at: float(8 * at))
        )
        smooth = Smooth(new_filter(alpha=0.5, time_unit="s"), output="rows", timestamps="event")
        _ = (rows | smooth).smoothed | beam.io.WriteToAvro(str(tmp_path / "out"))
    with bounded() as pipeline:
        written = pipeline | beam.io.ReadFromAvro(str(tmp_path / "out*"))
        expected = [{"k": "a", "t": at, "x": 8 * at, "x_smooth": 4 * at} for at in (0, 1)]
        assert_that(written, equal_to(expected))


@pytest.mark.parametrize(
    ("element", "words"),
    [(reading("a", 0, 1), "needs input with a schema"), (beam.Row(k="a", t=1, X=1.0), "mean 'X'")],
)
def test_schema_rows_need_a_schema_with_the_filters_columns(element, words):
    with pytest.raises(spfilter.SpfilterError, match=words):
        _ = bounded() | beam.Create([element]) | Smooth(new_filter(), output="rows")


@dataclasses.dataclass
class Measurement:
    k: str
    t: dt.datetime
    x: float


def test_a_dataclass_is_a_row():
    row = reading("a", 0, 1.0)
    assert run([Measurement(**row)], new_filter()).smoothed == [row | {"x_smooth": 1.0}]


def pairs(*readings):
    return [TimestampedValue((key, x), START + second) for key, second, x in readings]


def create(pipeline, stamped):
    return (
        pipeline
        | beam.Create([(one.value, one.timestamp) for one in stamped])
        | beam.MapTuple(TimestampedValue)
    )


def test_pairs_are_smoothed_by_their_timestamps_and_keep_them_and_keys_of_any_type():
    keys = ["1", 1, ("site", 7), b"\xff", None, Place("attic")]
    steps = [(20, 16.0), (0, 0.0), (15, None), (10.000001, 8)]
    times = pa.array([0, 10_000_001, 15_000_000, 20_000_000], pa.timestamp("us"))
    table = pa.table({"k": ["a"] * 4, "t": times, "x": [0, 8, None, 16]})
    outputs = new_filter(tau="10s").smooth(table)["x_smooth"].to_pylist()
    expected = list(zip(outputs, [0, 10.000001, 15, 20], strict=True))
    with bounded() as pipeline:
        stamped = create(pipeline, pairs(*((key, *step) for key in keys for step in steps)))
        smoothed = stamped | SmoothPerKey(tau="10s", shards=2) | beam.Map(seconds)
        assert_that(smoothed, equal_to([((key, y), at) for key in keys for y, at in expected]))


SCRIPT = """
import dataclasses, typing
import apache_beam as beam
from spfilter_beam import SmoothPerKey

class Place(typing.NamedTuple):
    room: str

@dataclasses.dataclass(frozen=True)
class Site:
    number: int

with beam.Pipeline("FnApiRunner") as pipeline:
    (
        pipeline
        | beam.Create([(key, at) for key in (Place("attic"), Site(7)) for at in (0, 8)])
        | beam.Map(lambda pair: beam.window.TimestampedValue(pair, pair[1]))
        | SmoothPerKey(alpha=0.5, shards=1)
        | beam.Reshuffle()
        | beam.Map(print)
    )
"""


def test_keys_may_be_of_classes_that_the_main_script_defines():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    keys = ["Place(room='attic')", "Site(number=7)"]
    expected = [f"({key}, {smoothed})" for key in keys for smoothed in (0.0, 4.0)]
    assert sorted(done.stdout.splitlines()) == expected, done.stderr


def test_a_pair_from_a_global_grouping_is_told_to_get_a_timestamp():
    smooth = SmoothPerKey(alpha=0.5, shards=1).with_outputs()
    with bounded() as pipeline:
        result = pipeline | beam.Create([("a", 1.0)]) | beam.CombinePerKey(sum) | smooth
        reasons = result.rejected | beam.Map(lambda bad: bad["reason"].partition(";")[0])
        assert_that(reasons, equal_to(["the pair has no timestamp"]))


def pair_stream():
    stream = test_stream.TestStream().add_elements(pairs(("a", 2, 8), ("a", 1, 0)))
    stream.advance_watermark_to(START + 60).add_elements(pairs(("a", 0, 99), ("a", 59, 8)))
    # This runner would close the window of `assert_that` before the last flush.
    return stream.advance_watermark_to(START + 200).advance_watermark_to_infinity()


def test_late_and_rejected_pairs_can_be_kept():
    smooth = SmoothPerKey(alpha=0.5, max_delay="30s", shards=1).with_outputs()
    with streaming() as pipeline:
        assert_that((pipeline | pair_stream() | smooth).late, equal_to([("a", 99)]))
    with bounded() as pipeline:
        result = create(pipeline, pairs(("a", 0, "warm"), ("a", 1, 1))) | smooth
        assert_that(result.rejected | beam.Map(lambda bad: bad["row"]), equal_to([("a", "warm")]))


@pytest.mark.parametrize(
    ("element", "words"),
    [(("a", 1.0), "has no timestamp"), ({"a": 1, "b": 2}, "takes .key, number")],
)
def test_an_element_that_cannot_be_smoothed_fails_the_job(element, words):
    with pytest.raises(Exception, match=words), bounded() as pipeline:
        _ = pipeline | beam.Create([element]) | SmoothPerKey(tau="1s", shards=1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tau": "1s", "emit": ["smooth", "std"]}, "one name"),
        ({"tau": spfilter.Column("tau")}, "use Smooth"),
        ({"tau": "1s", "time_unit": "s"}, "leave `time_unit` out"),
        ({"tua": "1s"}, "did you mean 'tau'"),
    ],
)
def test_options_that_pairs_cannot_serve_are_refused(options, words):
    with pytest.raises(spfilter.SpfilterError, match=words):
        SmoothPerKey(**options)
