"""Kafka topics, and clients for them."""

import logging
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Self

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, ConfigResource  # type: ignore[attr-defined]

from spfilter import InputTypeError

TIMEOUT = 30.0  # Seconds to wait for a broker's answer.
_LIMIT_TIMEOUT = 5.0  # Less, since a writer can do without its topic's limit.
METRICS_NAMESPACE = "spfilter.kafka"
# The defaults of librdkafka and of Java's client, in bytes.
_LARGE_BATCH, _SMALL_BATCH = 1_000_000, 16_384


class TopicError(OSError):
    """A topic cannot be reached, or used."""


@dataclass(frozen=True)
class Topic:
    """A topic's name, and librdkafka's settings for reaching it, such as `bootstrap.servers`."""

    name: str
    settings: dict[str, Any]

    @classmethod
    def at(cls, brokers: str, name: str, config: Mapping[str, Any] | None) -> Self:
        if not isinstance(brokers, str):
            raise InputTypeError(f'`brokers` must be text like "host:9092", but got {brokers!r}')
        return cls(name, {**(config or {}), "bootstrap.servers": brokers})

    def place(self, partition: int, offset: int = OFFSET_BEGINNING) -> TopicPartition:
        return TopicPartition(self.name, partition, offset)

    def consumer(self, *, uncommitted: bool = False) -> Consumer:
        """With `uncommitted`, it also sees the messages of open transactions."""
        # Offsets are in the runner's checkpoints, beside the state that they belong with.
        # The client demands a group, but never joins it.
        defaults = {"group.id": "spfilter", "fetch.wait.max.ms": 100, "fetch.queue.backoff.ms": 50}
        required: dict[str, Any] = {
            "enable.auto.commit": False,
            "enable.partition.eof": True,
            # If retention overtakes the job, fail rather than skip readings.
            "auto.offset.reset": "error",
        }
        if uncommitted:
            required["isolation.level"] = "read_uncommitted"
        return Consumer({**defaults, **self.settings, **required})

    def producer(self) -> Producer:
        defaults = {
            "compression.type": "lz4",
            "linger.ms": 20,
            # A key goes to the partition that Java's client would choose.
            "partitioner": "murmur2_random",
            # The topic's own limit decides what is too large.
            "message.max.bytes": 10**8,
        }
        required = {"enable.idempotence": True, "batch.size": self._batch_size()}
        return Producer({**defaults, **self.settings, **required})

    def _batch_size(self) -> int:
        """A topic's limit is for a whole batch, and librdkafka splits none that is refused."""
        wanted = self.settings.get("batch.size")
        admin, topic = AdminClient(self.settings), ConfigResource("topic", self.name)
        try:
            (answer,) = admin.describe_configs([topic], request_timeout=_LIMIT_TIMEOUT).values()
            limit = int(answer.result()["max.message.bytes"].value)
        except (KafkaException, KeyError, TypeError) as error:
            logging.info("Cannot read max.message.bytes of the topic %r: %s", self.name, error)
            return int(wanted or _SMALL_BATCH)
        # Half leaves room for framing, and for data that compression makes larger.
        return max(1, min(int(wanted or _LARGE_BATCH), limit // 2))

    def partitions(self, client: Consumer) -> set[int]:
        """The numbers of the topic's partitions."""
        brokers = self.settings.get("bootstrap.servers")
        try:
            found = client.list_topics(self.name, timeout=TIMEOUT).topics[self.name]
        except KafkaException as error:
            raise TopicError(
                f"no answer from Kafka at {brokers} ({error}); check `brokers` and `config`"
            ) from None
        if found.error is not None:
            raise TopicError(
                f"cannot use the topic {self.name!r} at {brokers} ({found.error.str()}); "
                "create it, and let this client use it"
            )
        return set(found.partitions)


def check_topic(topic: str, *, brokers: str, config: Mapping[str, Any] | None = None) -> None:
    """Look a topic up, so that a wrong name shows before a job that writes to it is submitted.

    Raises:
        OSError: The brokers do not answer, or the topic cannot be used.
    """
    wanted = Topic.at(brokers, topic, config)
    with closing(wanted.consumer()) as client:
        wanted.partitions(client)
