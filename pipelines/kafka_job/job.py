"""The pipeline: read, smooth, write."""

import argparse
import sys
from collections import Counter
from collections.abc import Sequence
from typing import Any

import apache_beam as beam
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.utils.timestamp import Timestamp
from confluent_kafka import KafkaException

from spfilter import KeyedLowPass, SpfilterError
from spfilter_beam import Smooth, WriteState, kafka, run_to_end
from spfilter_cli import options_of

from .flags import in_terms_of_flags, parse

METRICS_NAMESPACE = "kafka_job"


class KafkaSmoothingJob:
    """Checks the filter and the topics when it is made, so that mistakes show before submission."""

    def __init__(self, flags: argparse.Namespace) -> None:
        self.flags = flags
        self.smoother = _make_smoother(flags)
        self.message_format = kafka.MessageFormat(self.smoother)
        self._cluster = {"brokers": flags.brokers, "config": dict(flags.kafka)}
        self.source: beam.PTransform = kafka.ReadFromTopic(
            flags.topic,
            self.smoother,
            **self._cluster,
            max_delay=flags.max_delay,
            max_ahead=flags.max_ahead,
            idle_after=flags.idle_after,
            since=None if flags.since is None else Timestamp(micros=flags.since),
            until=None if flags.until is None else Timestamp(micros=flags.until),
            allow_gap=flags.allow_gap,
            readers=flags.readers,
            metrics_namespace=METRICS_NAMESPACE,
        )
        for topic in (flags.smoothed, flags.late, flags.rejected):
            kafka.check_topic(topic, **self._cluster)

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
            sys.exit(f"kafka_job: {in_terms_of_flags(str(error))}")
        try:
            result = run_to_end(pipeline)
        except ConnectionError as error:
            sys.exit(f"kafka_job: {error}")
        if flags.until is not None and (cause := _why_nothing_was_smoothed(result)):
            sys.exit(f"kafka_job: no reading was smoothed; {cause}")

    def build(self, pipeline: Any) -> Any:
        """Add the steps, and give the smoothed rows. An upgrade needs the same labels."""
        flags = self.flags
        read = pipeline | "Read" >> self.source
        result = read.rows | "Smooth" >> Smooth(
            self.smoother,
            max_delay=flags.max_delay,
            max_ahead=flags.max_ahead,
            flush_every=flags.flush_every,
            shards=flags.shards,
            sequence=kafka.OFFSET,
        )
        smoothed = result.smoothed | "Format smoothed" >> beam.Map(self.message_format.smoothed)
        late = result.late | "Format late" >> beam.Map(self.message_format.late)
        rejected = result.rejected | "Format rejected" >> beam.Map(self.message_format.rejected)
        self.write(smoothed, flags.smoothed, "smoothed")
        self.write((read.late, late) | "All late" >> beam.Flatten(), flags.late, "late")
        rejected = (read.rejected, rejected) | "All rejected" >> beam.Flatten()
        self.write(rejected, flags.rejected, "rejected")
        if flags.save_state:
            result.state | "Save state" >> WriteState(flags.save_state)
        return result.smoothed

    def write(self, messages: Any, topic: str, label: str) -> None:
        messages | f"Write {label}" >> kafka.WriteToTopic(
            topic, **self._cluster, counter=label, metrics_namespace=METRICS_NAMESPACE
        )


def _why_nothing_was_smoothed(result: Any) -> str | None:
    counts = Counter[str]()
    for counter in result.metrics().query()["counters"]:
        if counter.key.metric.namespace in (METRICS_NAMESPACE, "spfilter"):
            # Beam gives None for a count of 0 unless the runner also reports failed attempts.
            counts[counter.key.metric.name] += counter.result or 0
    # A run that ends has at least skipped some, so no counts mean a runner that reports none.
    if counts["smoothed"] or not counts.total():
        return None
    causes = [f"{name} {count}" for name, count in (+counts).most_common() if "rejected_" in name]
    if causes:
        return f"{', '.join(causes)}; see the header `reason` in the topic of rejected messages"
    return "all were late" if counts["late"] else "none is dated between --since and --until"


def _make_smoother(flags: argparse.Namespace) -> KeyedLowPass:
    if not flags.state:
        return KeyedLowPass(flags.value, by=flags.by, time=flags.time, **options_of(flags))
    if FileSystems.get_scheme(flags.state) in (None, "file"):
        return KeyedLowPass.load(flags.state.removeprefix("file://"))
    with FileSystems.open(flags.state) as file:
        return KeyedLowPass.from_bytes(file.read())
