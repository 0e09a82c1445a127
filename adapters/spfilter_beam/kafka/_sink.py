"""Writes messages to a topic, at least once."""

from collections.abc import Mapping
from typing import Any

import apache_beam as beam
from confluent_kafka import KafkaError, Message

from spfilter_beam.kafka._messages import Outgoing
from spfilter_beam.kafka._topics import METRICS_NAMESPACE, Topic, TopicError


# Not a composite, whose inner step would have a label of its own: an upgrade matches labels.
class WriteToTopic(beam.ParDo):
    """Writes messages to a topic, at least once. A message that Kafka refuses fails its bundle.

    A message is a tuple `(key, value, headers)`: bytes or `None` for the first two, and a dict of
    text. The topic is not looked up until the job runs; see `check_topic`.

    Args:
        topic: The topic's name.
        brokers: `HOST:PORT`, or several separated by commas.
        config: Settings of librdkafka. They are stored in the job graph.
        counter: The name of the counter of written messages. The default is the topic's.
        metrics_namespace: That counter's namespace.
    """

    def __init__(
        self,
        topic: str,
        *,
        brokers: str,
        config: Mapping[str, Any] | None = None,
        counter: str | None = None,
        metrics_namespace: str = METRICS_NAMESPACE,
    ) -> None:
        target = Topic.at(brokers, topic, config)
        super().__init__(WriteMessages(target, counter or topic, metrics_namespace))
        # Beam would otherwise refuse plain tuples, for the annotation of `process`.
        self.with_input_types(Any)


class WriteMessages(beam.DoFn):
    """A bundle ends only once Kafka holds all its messages, so no checkpoint gets ahead of them."""

    def __init__(self, topic: Topic, counter: str, namespace: str) -> None:
        super().__init__()
        self._topic = topic
        self._written = beam.metrics.Metrics.counter(namespace, counter)

    def setup(self) -> None:
        self._producer = self._topic.producer()

    def start_bundle(self) -> None:
        self._errors: list[KafkaError] = []
        self._count = 0

    def process(self, message: Outgoing) -> None:
        key, value, headers = message
        self._count += 1
        while True:
            try:
                self._producer.produce(
                    self._topic.name, value, key, headers=[*headers.items()], on_delivery=self._note
                )
            except BufferError:
                # The queue drains in the end: `message.timeout.ms` fails what cannot be sent.
                self._producer.poll(0.1)
            else:
                return

    def finish_bundle(self) -> None:
        self._producer.flush()
        if self._errors:
            raise TopicError(
                f"Kafka did not take {len(self._errors)} of the messages for the topic "
                f"{self._topic.name!r} ({self._errors[0].str()}); check the topic, and that its "
                "max.message.bytes is above the largest message and the producer's batch.size"
            )
        self._written.inc(self._count)

    def _note(self, error: KafkaError | None, message: Message) -> None:
        if error is not None:
            self._errors.append(error)
