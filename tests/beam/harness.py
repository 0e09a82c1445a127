"""Runs `Smooth` on Beam's two Python runners, and gathers what comes out."""

import datetime as dt
import pickle
import tempfile
import time
import uuid
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import apache_beam as beam
import pyarrow as pa
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing import test_stream
from apache_beam.transforms.window import TimestampedValue

from spfilter import KeyedLowPass
from spfilter_beam import Smooth, WriteState
from tests.strategies import START

EPOCH = dt.datetime.fromtimestamp(START, dt.UTC)


def reading(key, second, x, **more):
    return {"k": key, "t": EPOCH + dt.timedelta(seconds=second), "x": x, **more}


def new_filter(**options):
    return KeyedLowPass("x", by="k", time="t", **options or {"tau": "10s"})


def to_rows(elements):
    return [
        row
        for element in elements
        for row in ([element] if isinstance(element, dict) else element.to_pylist())
    ]


def exactly(rows):
    """Rows in a form that is equal only for the same types and bits, in any order."""
    return Counter(repr(sorted(row.items())) for row in rows)


def one_pass(smoother, rows):
    """What the core makes of dicts."""
    table = pa.Table.from_pylist([{name: row[name] for name in "ktx"} for row in rows])
    outputs = smoother.copy().smooth(table)["x_smooth"].to_pylist()
    return [row | {"x_smooth": output} for row, output in zip(rows, outputs, strict=True)]


@dataclass
class Outcome:
    smoothed: list
    late: list
    rejected: list
    # Of each smoothed element, in seconds after EPOCH.
    stamps: list
    counters: Counter
    final: KeyedLowPass | None


class _Save(beam.DoFn):
    """Through files, which also works from other processes."""

    def __init__(self, folder, name):
        self._folder, self._name = folder, name

    def start_bundle(self):
        self._seen = []

    def process(self, element, timestamp=beam.DoFn.TimestampParam):
        self._seen.append((self._name, timestamp.micros / 1e6 - START, element))

    def finish_bundle(self):
        if self._seen:
            name = f"{time.perf_counter_ns():020}-{uuid.uuid4()}.pickle"
            Path(self._folder, name).write_bytes(pickle.dumps(self._seen))


def run(source, smoother, *, flags=(), before=None, state=False, **options):
    """Smooth a list of elements, or a stream from `script`."""
    streaming = isinstance(source, test_stream.TestStream)
    runner = "BundleBasedDirectRunner" if streaming else "FnApiRunner"
    pipeline = beam.Pipeline(runner, PipelineOptions([*flags, *["--streaming"] * streaming]))
    with tempfile.TemporaryDirectory() as folder:
        if not streaming:
            Path(folder, "input").write_bytes(pickle.dumps(source))
            source = beam.Impulse() | beam.FlatMap(_load, Path(folder, "input"))
        rows = pipeline | "Read" >> (source if before is None else source | before)
        result = rows | Smooth(smoother, **{"shards": 3} | options)
        for name in ("smoothed", "late", "rejected"):
            _ = getattr(result, name) | name >> beam.ParDo(_Save(folder, name))
        path = Path(folder, "state.parquet")
        if state:
            _ = result.state | WriteState(path)
        counters = _run_stream(pipeline) if streaming else _run_bounded(pipeline)

        seen, stamps = defaultdict(list), defaultdict(list)
        for file in sorted(Path(folder).glob("*.pickle")):
            for name, stamp, element in pickle.loads(file.read_bytes()):
                seen[name].append(element)
                stamps[name].append(stamp)
        final = KeyedLowPass.load(path) if state else None
    return Outcome(
        seen["smoothed"], seen["late"], seen["rejected"], stamps["smoothed"], counters, final
    )


def _run_bounded(pipeline):
    finished, counters = pipeline.run(), Counter()
    finished.wait_until_finish()
    for counter in finished.metrics().query()["counters"]:
        if counter.key.metric.namespace == "spfilter":
            counters[counter.key.metric.name] += counter.committed
    return counters


def _run_stream(pipeline):
    """This runner loses what a step counts after its first bundle, so listen in."""
    counters = Counter()

    def counter(_, name):
        return SimpleNamespace(inc=lambda amount: counters.update({name: amount}))

    with mock.patch("spfilter_beam._outputs.Metrics", SimpleNamespace(counter=counter)):
        pipeline.run().wait_until_finish()
    return counters


def _load(_, path):
    return pickle.loads(path.read_bytes())


def script(*events):
    """A stream. A list of elements arrives, and a number moves the watermark to that second."""
    stream, watermark = test_stream.TestStream(), START
    for event in events:
        if isinstance(event, list):
            stream.add_elements([TimestampedValue(element, watermark) for element in event])
        else:
            watermark = START + event
            stream.advance_watermark_to(watermark)
    return stream.advance_watermark_to_infinity()
