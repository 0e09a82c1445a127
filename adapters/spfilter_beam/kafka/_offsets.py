"""Where a partition begins and ends, and where to start reading it."""

import datetime as dt
from contextlib import closing, suppress
from statistics import median_high

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, Message

from spfilter import OptionError
from spfilter_beam.kafka._messages import UnreadableError
from spfilter_beam.kafka._progress import RECENT
from spfilter_beam.kafka._topics import TIMEOUT, Topic
from spfilter_beam.kafka._triage import Triage

# More than a clock needs, since some offsets hold transactions' markers or rejected messages.
SAMPLE_MESSAGES = 4 * RECENT


def is_about_the_group(error: KafkaError) -> bool:
    """The client looks up its consumer group unasked. Nothing here needs the answer."""
    return bool(error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED)


def span(client: Consumer, topic: Topic, number: int) -> tuple[int, int]:
    """The offsets of a partition's first message, and of its next one."""
    found = client.get_watermark_offsets(topic.place(number), timeout=TIMEOUT)
    if found is None:
        raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
    return found


def first_offset(
    client: Consumer, topic: Topic, number: int, triage: Triage, allow_gap: bool
) -> int:
    """Where to start. Refuses a `since` from which on Kafka may have deleted readings."""
    if triage.since is None:
        return int(OFFSET_BEGINNING)
    start, end = span(client, topic, number)
    offset = start
    if triage.max_ahead is not None:
        # No reading that counts was sent before this, or it would have been dated too far ahead.
        sent = max(0, (triage.since - triage.max_ahead) // 1000)
        (found,) = client.offsets_for_times([topic.place(number, sent)], timeout=TIMEOUT)
        if found.error is not None:
            raise KafkaException(found.error)
        offset = int(found.offset) if found.offset >= 0 else end
    if offset > start and not _follows_a_timestamp(topic, number, start, offset):
        offset = start
    if start > 0 and offset <= start and not allow_gap:
        oldest = _time_from(topic, number, start, triage) if start < end else None
        if oldest is None or oldest >= triage.since - triage.max_delay:
            raise _gap(topic, number, oldest)
    return offset


def _follows_a_timestamp(topic: Topic, number: int, start: int, offset: int) -> bool:
    """Kafka's search passes over messages with no timestamp. Only a later one shows them as old."""
    sample = _sample(topic, number, max(start, offset - SAMPLE_MESSAGES))
    stamps = [message.timestamp()[1] for message in sample if (message.offset() or 0) < offset]
    return bool(stamps) and stamps[-1] > 0


def _time_from(topic: Topic, number: int, offset: int, triage: Triage) -> int | None:
    """The median time of the first readings from an offset on, which outliers cannot move."""
    times: list[int] = []
    for message in _sample(topic, number, offset):
        with suppress(UnreadableError):
            times.append(triage.layout.parse(message.value())[1])
    return median_high(times[:RECENT]) if times else None


def _sample(topic: Topic, number: int, offset: int) -> list[Message]:
    """The first few messages from an offset on."""
    messages: list[Message] = []
    with closing(topic.consumer()) as client:
        client.assign([topic.place(number, offset)])
        while len(messages) < SAMPLE_MESSAGES:
            if (message := client.poll(TIMEOUT)) is None:
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
            if (error := message.error()) is None:
                messages.append(message)
            elif error.code() == KafkaError._PARTITION_EOF:
                break
            elif not is_about_the_group(error):
                raise KafkaException(error)
    return messages


def _gap(topic: Topic, number: int, oldest: int | None) -> OptionError:
    left = "no reading is left at its start"
    if oldest is not None:
        with suppress(OverflowError):
            time = dt.datetime(1970, 1, 1, tzinfo=dt.UTC) + dt.timedelta(microseconds=oldest)
            left = f"its readings now begin around {time.isoformat()}"
    return OptionError(
        f"Kafka has deleted messages of partition {number} of {topic.name!r}, and {left}, so some "
        "from `since` on may be lost; backfill the state to a later time and give that as "
        "`since`, or accept the gap with `allow_gap`",
        code="gap",
    )
