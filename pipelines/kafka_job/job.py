"""The pipeline: read, smooth, write."""

import argparse
import datetime as dt
import shutil
import sys
import tempfile
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import apache_beam as beam
import pyarrow as pa
import pyarrow.compute as pc
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions
from confluent_kafka import KafkaException

import spfilter_beam
from spfilter import KeyedLowPass, SpfilterError

from .flags import FILTER_OPTIONS, parse
from .messages import MICROSECOND, OFFSET, Incoming, Layout, microseconds
from .reader import Share
from .sink import WriteMessages
from .source import ReadReadings
from .topics import Topic
from .triage import Triage


class Job:
    """Checks the filter and the topics when it is made, so that mistakes show before submission."""

    def __init__(self, flags: argparse.Namespace) -> None:
        self.flags = flags
        self.smoother = _make_smoother(flags)
        self.layout = Layout.of(self.smoother)
        self._settings = {**dict(flags.kafka), "bootstrap.servers": flags.brokers}
        self.shares = self._plan_shares()

    @classmethod
    def main(cls, words: Sequence[str] | None = None) -> None:
        """Submit the job that a command line describes, and wait for it to end."""
        flags, beam_words = parse(words)
        options = PipelineOptions([f"--runner={flags.runner}", *beam_words], streaming=True)
        FileSystems.set_options(options)
        pipeline = beam.Pipeline(options=options)
        try:
            cls(flags).build(pipeline)
        except (SpfilterError, ValueError, OSError, KafkaException) as error:
            sys.exit(f"kafka_job: {error}")
        pipeline.run().wait_until_finish()

    def build(self, pipeline: Any) -> Any:
        """Add the steps, and give the smoothed rows. An upgrade needs the same labels."""
        flags = self.flags
        read = pipeline | "Read" >> ReadReadings(self.shares)
        result = read.rows | "Smooth" >> spfilter_beam.Smooth(
            self.smoother,
            max_delay=flags.max_delay,
            flush_every=flags.flush_every,
            shards=flags.shards,
            sequence=OFFSET,
        )
        smoothed = result.smoothed | "Format smoothed" >> beam.Map(self.layout.smoothed)
        late = result.late | "Format late" >> beam.Map(lambda row: Incoming.of(row).unchanged())
        rejected = result.rejected | "Format rejected" >> beam.Map(
            lambda refusal: Incoming.of(refusal["row"]).rejected(refusal["reason"])
        )
        self.write(smoothed, flags.smoothed, "smoothed")
        self.write((read.late, late) | "All late" >> beam.Flatten(), flags.late, "late")
        rejected = (read.rejected, rejected) | "All rejected" >> beam.Flatten()
        self.write(rejected, flags.rejected, "rejected")
        if flags.save_state:
            result.state | "Save state" >> spfilter_beam.WriteState(flags.save_state)
        return result.smoothed

    def write(self, messages: Any, topic: str, label: str) -> None:
        sink = WriteMessages(Topic(topic, self._settings), label)
        messages | f"Write {label}" >> beam.ParDo(sink)

    def _plan_shares(self) -> list[Share]:
        flags, topic = self.flags, Topic(self.flags.topic, self._settings)
        with closing(topic.consumer()) as client:
            readers = min(flags.readers, len(topic.partitions(client)))
            for name in (flags.smoothed, flags.late, flags.rejected):
                Topic(name, self._settings).partitions(client)
        lengths = flags.max_delay // MICROSECOND, flags.max_ahead // MICROSECOND
        triage = Triage(self.layout, *lengths, flags.since, flags.until)
        idle_after = flags.idle_after.total_seconds()
        return [Share(topic, triage, idle_after, index, readers) for index in range(readers)]


def _make_smoother(flags: argparse.Namespace) -> KeyedLowPass:
    if not flags.state:
        options = {name: getattr(flags, name) for name in FILTER_OPTIONS}
        return KeyedLowPass(flags.value, by=flags.by, time=flags.time, **options)
    smoother = _load(flags.state)
    newest = _newest_time(smoother)
    if newest is not None and (flags.since is None or flags.since <= microseconds(newest)):
        raise ValueError(
            f"{flags.state} has seen readings up to {newest.isoformat()}, which must not count "
            "twice; give the later time at which its input was cut as --since"
        )
    return smoother


def _newest_time(smoother: KeyedLowPass) -> dt.datetime | None:
    times = smoother.state().column(len(smoother.by))
    # `Smooth` refuses any other kind of time.
    if not pa.types.is_timestamp(times.type):
        return None
    newest: dt.datetime | None = pc.max(times).cast(pa.timestamp("us", "UTC"), safe=False).as_py()
    return newest


def _load(path: str) -> KeyedLowPass:
    if FileSystems.get_scheme(path) is None:
        return KeyedLowPass.load(path)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "state.parquet")
        with FileSystems.open(path) as remote, copy.open("wb") as local:
            shutil.copyfileobj(remote, local)
        return KeyedLowPass.load(copy)
