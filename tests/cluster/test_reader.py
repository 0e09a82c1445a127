"""The reader on a real broker, with no runner."""

import random
import time
from contextlib import ExitStack, closing

import apache_beam as beam
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from confluent_kafka import KafkaError, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    NewPartitions,
    NewTopic,
    ResourcePatternType,
    ResourceType,
)

from spfilter import KeyedLowPass, OptionError
from spfilter_beam import kafka
from spfilter_beam.kafka._messages import Incoming, Layout, Outgoing, microseconds
from spfilter_beam.kafka._progress import NEVER, Progress
from spfilter_beam.kafka._reader import Reader, Share
from spfilter_beam.kafka._sink import WriteMessages
from spfilter_beam.kafka._topics import Topic
from spfilter_beam.kafka._triage import Triage
from tests.cluster.readings import at, readings, ticks
from tests.cluster.servers import PATIENCE, wait_for

SMOOTHER = KeyedLowPass("temp", by="sensor", time="ts", tau="1m")
LAYOUT = Layout.of(SMOOTHER)
SECOND = 10**6


@pytest.fixture
def open_reader(topics):
    with ExitStack() as stack:

        def open_one(progress=None, *, index=0, readers=1, idle_after=3600, since=None):
            triage = Triage(LAYOUT, max_delay=30 * SECOND, max_ahead=60 * SECOND, since=since)
            share = Share(Topic(topics.name, topics.settings), triage, idle_after, index, readers)
            return stack.enter_context(closing(Reader(share, progress or Progress())))

        yield open_one


def read(reader, count):
    """The blocks that hold at least the next `count` messages."""
    blocks = []
    wait_for(lambda: blocks.append(reader.poll()) or sum(map(len, blocks)) >= count, "messages")
    return blocks


def origins(blocks):
    return [Incoming.of(row)[:2] for block in blocks for row in block.rows]


def read_to(reader, seconds):
    """Reads until the watermark is at this time, and fails if it goes further."""
    wanted = microseconds(at(seconds))
    wait_for(lambda: (reader.poll(), reader.progress.watermark >= wanted)[1], "the watermark")
    assert reader.progress.watermark == wanted


def test_a_new_reader_goes_on_exactly_from_a_checkpoint(topics, open_reader):
    topics.send_table(readings(100, 100))
    crashed = open_reader()
    before = origins(read(crashed, 3000))
    checkpoint = crashed.progress.encode()
    unsaved = origins(read(crashed, 3000))

    restored = open_reader(Progress.decode(checkpoint))
    after = origins(read(restored, 10_000 - len(before)))

    assert len(before + after) == len(set(before + after)) == 10_000
    assert set(unsaved) <= set(after)
    assert restored.progress.watermark > microseconds(at(950))


def test_the_watermark_waits_for_the_slowest_partition(topics, open_reader):
    for partition, seconds in enumerate([500, 100, 900]):
        topics.send(ticks(seconds), partition)
    reader = open_reader()
    read(reader, 24)
    assert reader.progress.watermark == NEVER
    topics.send(ticks(700), 3)
    read_to(reader, 100)


def test_idle_partitions_follow_the_others_even_in_another_reader(topics, open_reader):
    topics.send(ticks(100), 0)
    topics.send([b"noise"] * 20, 2)
    busy, idle = (open_reader(index=index, readers=2, idle_after=0.5) for index in (0, 1))
    read_to(busy, 100)
    read_to(idle, 100)
    topics.send(ticks(200), 3)
    read_to(busy, 200)


def test_a_partition_with_unread_messages_is_not_idle(topics, open_reader):
    topics.send(ticks(9000), 0)
    topics.send([b"noise"] * 10_000 + ticks(100), 1)
    reader, unread = open_reader(idle_after=0), 10_016
    while unread:
        assert reader.progress.watermark == NEVER
        reader.progress.surveyed_at = 0
        unread -= len(read(reader, 1)[-1])
    read_to(reader, 9000)


def test_transactions_leave_no_aborted_rows_and_no_stall(topics, open_reader):
    producer = Producer({**topics.settings, "transactional.id": topics.name})
    producer.init_transactions(PATIENCE)
    for partition, seconds, end in [(0, 100, "commit"), (1, 900, "abort")]:
        producer.begin_transaction()
        for value in ticks(seconds):
            producer.produce(topics.name, value, partition=partition)
        producer.flush(PATIENCE)
        getattr(producer, f"{end}_transaction")(PATIENCE)
    reader = open_reader(idle_after=0.5)
    assert {partition for partition, _ in origins(read(reader, 8))} == {0}
    read_to(reader, 100)


@pytest.mark.parametrize("end", ["commit", "abort"])
def test_an_open_transaction_does_not_make_its_partition_idle(topics, open_reader, end):
    topics.set_clocks(100)
    producer = Producer({**topics.settings, "transactional.id": topics.name})
    producer.init_transactions(PATIENCE)
    producer.begin_transaction()
    for value in ticks(200):
        producer.produce(topics.name, value, partition=1)
    producer.flush(PATIENCE)
    topics.send(ticks(900), 0)
    reader = open_reader(idle_after=0)
    read(reader, 40)
    for _ in range(4):
        reader.progress.surveyed_at = 0
        reader.poll()
    # The two that are truly idle have followed partition 0.
    assert reader.progress.partitions[2].excused_to == microseconds(at(900))
    assert reader.progress.watermark == microseconds(at(100))

    getattr(producer, f"{end}_transaction")(PATIENCE)
    if end == "commit":
        assert origins(read(reader, 8)) == [(1, offset) for offset in range(8, 16)]
    read_to(reader, 900)


def delete_before(topics, partition, offset):
    place = TopicPartition(topics.name, partition, offset)
    topics.admin.delete_records([place])[place].result(PATIENCE)


def test_since_is_refused_where_retention_may_have_taken_readings(topics, open_reader):
    def read_from(seconds, **options):
        cluster = {"brokers": topics.settings["bootstrap.servers"], "max_delay": "30s"}
        source = kafka.ReadFromTopic(topics.name, SMOOTHER, since=at(seconds), **cluster, **options)
        beam.Pipeline("FnApiRunner", PipelineOptions([])) | source
        return source

    topics.send(ticks(100) + ticks(200) + ticks(300), 2)
    delete_before(topics, 2, 8)
    with pytest.raises(OptionError, match=r"partition 2 .* around 2024-06-01T00:03:20.*allow_gap"):
        read_from(100)
    # Retention may strike between the job's submission and its start.
    with pytest.raises(OptionError, match="may be lost"):
        open_reader(since=microseconds(at(100)))
    (share,) = read_from(100, allow_gap=True, readers=1)._shares
    with closing(Reader(share, Progress())) as reader:
        assert len(origins(read(reader, 16))) == 16

    read_from(301)
    delete_before(topics, 2, 24)
    with pytest.raises(OptionError, match="no reading is left"):
        read_from(301)


def test_a_block_of_large_messages_is_cut_by_size(topics, open_reader, monkeypatch):
    monkeypatch.setattr("spfilter_beam.kafka._reader._BLOCK_BYTES", 1000)
    topics.send([tick + b" " * 400 for tick in ticks(100)] + [ticks(100)[0] + b" " * 2000], 0)
    reader = open_reader()
    blocks = read(reader, 1)
    assert reader.progress.partitions[0].offset == len(origins(blocks))
    blocks += read(reader, 9 - len(origins(blocks)))
    assert origins(blocks) == [(0, offset) for offset in range(9)]
    assert max(map(len, blocks)) <= 2


def allow_only(topics, kind, name, *operations, user="ANONYMOUS"):
    """The broker lets everyone use a resource until it has an ACL."""
    literal, allow = ResourcePatternType.LITERAL, AclPermissionType.ALLOW
    acls = [AclBinding(kind, name, literal, f"User:{user}", "*", one, allow) for one in operations]
    for future in topics.admin.create_acls(acls).values():
        future.result(PATIENCE)


def test_reading_needs_no_right_to_a_consumer_group(topics, open_reader):
    topics.set_clocks(100)
    topics.settings["group.id"] = topics.name
    allow_only(topics, ResourceType.TOPIC, topics.name, AclOperation.READ)
    allow_only(topics, ResourceType.GROUP, topics.name, AclOperation.ALL, user="other")
    wait_for(lambda: is_denied_its_group(topics), "the ACL")
    reader = open_reader(idle_after=0, since=microseconds(at(0)))
    assert len(origins(read(reader, 32))) == 32
    for _ in range(5):
        reader.poll()
    read_to(reader, 100)


def is_denied_its_group(topics):
    with closing(Topic(topics.name, topics.settings).consumer()) as client:
        message = client.poll(1)
    return message and message.error().code() == KafkaError.GROUP_AUTHORIZATION_FAILED


@pytest.mark.parametrize(("limit", "may_look_it_up"), [(5000, True), (20_000, False)])
def test_batches_stay_within_the_topics_message_limit(topics, limit, may_look_it_up):
    name = f"{topics.name}.small"
    small = NewTopic(name, 1, config={"max.message.bytes": limit})
    topics.admin.create_topics([small])[name].result(PATIENCE)
    wait_for(lambda: topics._is_served(TopicPartition(name, 0)), "the topic")
    if not may_look_it_up:
        allow_only(topics, ResourceType.TOPIC, name, AclOperation.WRITE)
    sink, draw = WriteMessages(Topic(name, topics.settings), "small", "tests"), random.Random(0)
    sink.setup()
    sink.start_bundle()
    for _ in range(500):
        sink.process(Outgoing(None, draw.randbytes(500), {"origin": "0:0"}))
    sink.finish_bundle()
    assert topics.count("small") == 500


def test_a_new_partition_is_read_from_its_start(topics, open_reader):
    reader = open_reader(idle_after=0.5)
    topics.admin.create_partitions([NewPartitions(topics.name, 5)])[topics.name].result(PATIENCE)
    producer = Producer(topics.settings)
    wait_for(lambda: 4 in producer.list_topics().topics[topics.name].partitions, "a partition")
    producer.produce(topics.name, ticks(100)[0], partition=4)
    producer.flush(PATIENCE)
    assert origins(read(reader, 1)) == [(4, 0)]


def test_since_leaves_older_messages_unread(topics, open_reader):
    for sent, dated in [(100, 100), (930, 930), (950, 1000), (1010, 990), (1100, 1100)]:
        topics.send(ticks(dated)[:1], 0, timestamp=microseconds(at(sent)) // 1000)
    topics.send(ticks(100)[:1], 1, timestamp=microseconds(at(100)) // 1000)
    blocks = read(open_reader(since=microseconds(at(1000))), 3)
    assert origins(blocks) == [(0, 2), (0, 4)]
    assert sum(block.skipped for block in blocks) == 1


def test_since_passes_over_no_message_that_lacks_a_timestamp(topics, open_reader):
    for partition in (0, 1):
        topics.send(ticks(100)[:1] + ticks(1000)[:1], partition, timestamp=-1)
    topics.send(ticks(1100)[:1], 1, timestamp=microseconds(at(1100)) // 1000)
    reader = open_reader(since=microseconds(at(1000)))
    assert [reader.progress.partitions[number].offset for number in (0, 1)] == [0, 0]
    assert sorted(origins(read(reader, 5))) == [(0, 1), (1, 1), (1, 2)]


def test_a_message_stamped_by_the_same_wrong_clock_is_rejected(topics, open_reader):
    ahead = time.time() + 1800
    topics.send(ticks(ahead - at(0).timestamp()), 0, timestamp=int(ahead * 1000))
    assert sum(len(block.rejected) for block in read(open_reader(), 8)) == 8


def test_the_reader_fails_if_retention_has_overtaken_it(topics, open_reader):
    topics.send(ticks(100), 0)
    reader = open_reader()
    read(reader, 8)
    topics.send(ticks(200), 0)
    delete_before(topics, 0, 12)
    with pytest.raises(KafkaException, match="out of range"):
        read(open_reader(reader.progress), 1)


def test_a_bundle_fails_if_kafka_refuses_one_of_its_messages(topics):
    settings = {**topics.settings, "compression.type": "none"}
    sink = WriteMessages(Topic(f"{topics.name}.smoothed", settings), "smoothed", "tests")
    sink.setup()
    sink.start_bundle()
    sink.process(Outgoing(None, bytes(2_000_000), {}))
    with pytest.raises(OSError, match=r"did not take 1 of the messages.*too large"):
        sink.finish_bundle()


def test_the_reader_outlasts_a_killed_broker(broker, topics, open_reader, monkeypatch, caplog):
    topics.set_clocks(100)
    reader = open_reader(idle_after=0)
    before = origins(read(reader, 32))
    broker.close()
    with monkeypatch.context() as patch:
        patch.setattr("spfilter_beam.kafka._topics.TIMEOUT", 0.5)
        wait_for(lambda: reader.poll() or "no answer from Kafka" in caplog.text, "a warning")
    broker.start()
    topics.set_clocks(200)
    after = origins(read(reader, 32))
    assert sorted(before + after) == [(part, offset) for part in range(4) for offset in range(16)]
    read_to(reader, 200)
