"""Made-up readings, and a set of topics to send them through."""

import datetime as dt
import json
import uuid
from contextlib import ExitStack, closing, suppress
from functools import partial

import numpy as np
import polars as pl
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from tests.cluster.servers import PATIENCE, wait_for

START = dt.datetime(2024, 6, 1, tzinfo=dt.UTC)
PERIOD = 10  # Seconds between a sensor's readings, on average.
DISORDER = 25  # Seconds that a reading may take to arrive.


def at(seconds):
    return START + dt.timedelta(seconds=seconds)


def readings(sensors, each, seed=0):
    """Irregular readings, a few of them missing, in the order in which they arrive."""
    random, rows = np.random.default_rng(seed), sensors * each
    number = np.tile(np.arange(sensors), each)
    seconds = PERIOD * (np.repeat(np.arange(each), sensors) + random.random(rows))
    temp = random.normal(20 + number % 7, 3)
    temp[random.random(rows) < 0.01] = np.nan
    columns = {"id": np.arange(rows), "number": number, "ts": (seconds * 1e6).astype(int)}
    table = pl.DataFrame({**columns, "temp": temp}).select(
        "id",
        sensor=pl.format("s{}", "number"),
        ts=START + pl.duration(microseconds="ts"),
        temp=pl.col("temp").fill_nan(None),
    )
    return table[np.argsort(seconds + DISORDER * random.random(rows))]


def encode(reading):
    return json.dumps(reading, default=dt.datetime.isoformat).encode()


def ticks(seconds):
    """Enough readings to set the clock of a partition to this time."""
    return [encode({"id": -1, "sensor": "tick", "ts": at(seconds), "temp": 0})] * 8


class Topics(ExitStack):
    """A new input topic, and its outputs, each of which has one partition."""

    def __init__(self, address, partitions):
        super().__init__()
        self.name, self.partitions = f"readings-{uuid.uuid4().hex[:8]}", partitions
        self.settings = {"bootstrap.servers": address, "log_level": 2}
        self.flags = [f"--brokers={address}", f"--topic={self.name}"]
        outputs = ["smoothed", "late", "rejected", "counts"]
        wanted = [NewTopic(f"{self.name}.{output}", 1) for output in outputs]
        self.admin = AdminClient(self.settings)
        created = self.admin.create_topics([NewTopic(self.name, partitions), *wanted])
        for future in created.values():
            future.result(PATIENCE)
        self._producer = Producer({**self.settings, "enable.idempotence": True})
        self._consumer = self.enter_context(
            closing(Consumer({**self.settings, "group.id": "tests", "enable.auto.commit": False}))
        )
        places = [(self.name, number) for number in range(partitions)]
        for place in places + [(topic.topic, 0) for topic in wanted]:
            wait_for(partial(self._is_served, TopicPartition(*place)), "a new partition")

    def send(self, values, partition, **fields):
        for value in values:
            self._produce(value, partition=partition, **fields)
        self._flush()

    def send_table(self, table, partitions=None):
        """Sends readings keyed by sensor, to the first few partitions or else to all."""
        lines = table.write_ndjson().splitlines()
        for sensor, line in zip(table["sensor"], lines, strict=True):
            partition = int(sensor[1:]) % (partitions or self.partitions)
            self._produce(line, key=sensor, partition=partition)
        self._flush()

    def set_clocks(self, seconds):
        for partition in range(self.partitions):
            self.send(ticks(seconds), partition)

    def count(self, output):
        place = TopicPartition(f"{self.name}.{output}", 0)
        return self._consumer.get_watermark_offsets(place, timeout=PATIENCE)[1]

    def messages(self, output):
        """All that an output topic holds."""
        count, found = self.count(output), []
        self._consumer.assign([TopicPartition(f"{self.name}.{output}", 0, OFFSET_BEGINNING)])
        while len(found) < count:
            more = self._consumer.consume(min(count - len(found), 10_000), PATIENCE)
            assert more
            assert not any(message.error() for message in more)
            found += more
        self._consumer.unassign()
        return found

    def _is_served(self, place):
        with suppress(KafkaException):
            return self._consumer.get_watermark_offsets(place, timeout=PATIENCE)

    def _produce(self, value, **fields):
        if len(self._producer) > 50_000:
            self._flush()
        self._producer.produce(self.name, value, on_delivery=_check_delivery, **fields)

    def _flush(self):
        assert self._producer.flush(PATIENCE) == 0


def _check_delivery(error, message):
    assert error is None, error
