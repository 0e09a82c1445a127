"""Writes messages to a topic, at least once."""

import apache_beam as beam
from confluent_kafka import KafkaError, Message

from .messages import Outgoing
from .topics import Topic, TopicError


class WriteMessages(beam.DoFn):  # type: ignore[misc]
    """A bundle ends only once Kafka holds all its messages, so no checkpoint gets ahead of them."""

    def __init__(self, topic: Topic, counter: str) -> None:
        super().__init__()
        self._topic = topic
        self._written = beam.metrics.Metrics.counter("kafka_job", counter)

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
                f"{self._topic.name!r} ({self._errors[0].str()}); check the topic and its limits"
            )
        self._written.inc(self._count)

    def _note(self, error: KafkaError | None, message: Message) -> None:
        if error is not None:
            self._errors.append(error)
