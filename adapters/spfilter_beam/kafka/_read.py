"""The read transform: checks its options, and divides a topic among readers."""

import datetime as dt
from collections.abc import Mapping
from contextlib import closing
from typing import Any, Literal

import apache_beam as beam
import pyarrow as pa
import pyarrow.compute as pc
from apache_beam.utils.timestamp import Timestamp

from spfilter import InputTypeError, KeyedLowPass, OptionError
from spfilter.extend import ShardPlan, parse_duration
from spfilter_beam._transform import Duration
from spfilter_beam.kafka._messages import Layout, microseconds
from spfilter_beam.kafka._offsets import first_offset
from spfilter_beam.kafka._reader import Share
from spfilter_beam.kafka._source import check_beam, read_shares
from spfilter_beam.kafka._topics import METRICS_NAMESPACE, Topic
from spfilter_beam.kafka._triage import Triage


class ReadFromTopic(beam.PTransform):
    """Reads a JSON object from each message of a topic, with a watermark that follows their times.

    The result has three collections. `rows` holds dicts for `Smooth`: the filter's fields, and the
    message in fields whose names start with `kafka_`. `late` and `rejected` hold messages for
    `WriteToTopic`, and as with `Smooth`, one that no step reads fails the job. The topic is looked
    up when the transform is made.

    Args:
        topic: The topic's name.
        smoother: The filter that `Smooth` will be given, which names the fields to read.
        brokers: `HOST:PORT`, or several separated by commas.
        config: Settings of librdkafka. They are stored in the job graph.
        max_delay: A duration like "30s". A reading further than this behind its partition's
            watermark is late. Give `Smooth` the same.
        max_ahead: As for `Smooth`, which should get the same. The clock is the time at which the
            message was sent, so that a replay rejects the same readings.
        idle_after: How long a partition whose watermark stands still holds the others back.
        since: Skip the readings before this time, which must be after all that the filter has
            seen. A datetime with no zone counts as UTC.
        until: Skip the readings from this time on, and end once the others have been read.
        allow_gap: Start even if Kafka has deleted messages that may hold readings from `since` on.
        readers: How many read in parallel. At most one is used for each partition.
        on_error: As for `Smooth`.
        metrics_namespace: The namespace of the counters `skipped` and `rejected_<cause>`.

    Raises:
        OptionError: An option is out of range, or readings would count twice. When it is applied,
            also if readings would be lost.
        OSError: The brokers do not answer, or the topic cannot be used.
    """

    def __init__(
        self,
        topic: str,
        smoother: KeyedLowPass,
        *,
        brokers: str,
        config: Mapping[str, Any] | None = None,
        max_delay: Duration,
        max_ahead: Duration | None = "1d",
        idle_after: Duration = "1m",
        since: dt.datetime | Timestamp | None = None,
        until: dt.datetime | Timestamp | None = None,
        allow_gap: bool = False,
        readers: int = 2,
        on_error: Literal["raise", "skip"] = "raise",
        metrics_namespace: str = METRICS_NAMESPACE,
    ) -> None:
        check_beam()
        super().__init__()
        if type(readers) is not int or readers < 1:
            raise OptionError(f"`readers` must be a whole number from 1 up, but got {readers!r}")
        idle_seconds = _duration("idle_after", idle_after) / 1e6
        triage = Triage(
            Layout.of(smoother),
            max_delay=_duration("max_delay", max_delay),
            max_ahead=None if max_ahead is None else _duration("max_ahead", max_ahead),
            since=_time("since", since),
            until=_time("until", until),
        )
        _check_range(smoother, triage.since, triage.until)
        self._must_route = ShardPlan(smoother, on_error=on_error).must_route
        self._namespace = metrics_namespace

        source = Topic.at(brokers, topic, config)
        with closing(source.consumer()) as client:
            readers = min(readers, len(source.partitions(client)))
        self._shares = [
            Share(source, triage, idle_seconds, index, readers, allow_gap)
            for index in range(readers)
        ]

    def expand(self, begin: Any) -> Any:
        share = self._shares[0]
        # The readers check this again, but a gap should show before the job is submitted.
        if share.triage.since is not None and not _resumes(begin.pipeline):
            with closing(share.topic.consumer()) as client:
                for number in sorted(share.topic.partitions(client)):
                    first_offset(client, share.topic, number, share.triage, share.allow_gap)
        return read_shares(begin, self._shares, self._namespace, self._must_route)


def _resumes(pipeline: Any) -> bool:
    """Whether the readers get stored offsets, so that `since` may be long past the retention."""
    # Only Flink's job server knows `savepoint_path`.
    options = pipeline.options.get_all_options(retain_unknown_options=True)
    return bool(options.get("update") or options.get("savepoint_path"))


def _duration(name: str, value: Duration) -> int:
    """In microseconds."""
    return parse_duration(name, value, allow_zero=True) // 1000


def _time(name: str, value: object) -> int | None:
    """In microseconds since 1970."""
    if value is None:
        return None
    if isinstance(value, Timestamp):
        return int(value.micros)
    if isinstance(value, dt.datetime):
        return microseconds(value)
    raise InputTypeError(f"`{name}` must be a datetime or a Beam Timestamp, but got {value!r}")


def _check_range(smoother: KeyedLowPass, since: int | None, until: int | None) -> None:
    if since is not None and until is not None and since >= until:
        raise OptionError("`since` must be before `until`")
    newest = _newest_time(smoother)
    if newest is not None and (since is None or since <= microseconds(newest)):
        raise OptionError(
            f"the filter has seen readings up to {newest.isoformat()}, which must not count "
            "twice; give the later time at which its input was cut as `since`"
        )


def _newest_time(smoother: KeyedLowPass) -> dt.datetime | None:
    times = smoother.state().column(len(smoother.by))
    # `Smooth` refuses any other kind of time.
    if not pa.types.is_timestamp(times.type):
        return None
    newest: dt.datetime | None = pc.max(times).cast(pa.timestamp("us", "UTC"), safe=False).as_py()
    return newest
