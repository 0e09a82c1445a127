"""Smooths a stream: records are watermarked, go through a stateful operator, and are unpacked.

Spark drops the rows behind its watermark before an operator sees them, but only if their
watermarked column is still there. So that column is dropped, and the shard marks them as late.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, Row, functions
from pyspark.sql.streaming import StatefulProcessor, StatefulProcessorHandle
from pyspark.sql.types import StructField, StructType, TimestampType

from spfilter import KeyedLowPass, OptionError
from spfilter.extend import Rows, Shard, ShardPlan
from spfilter_spark import _pack
from spfilter_spark._job import StreamJob
from spfilter_spark._layout import Layout, from_bytes, to_bytes
from spfilter_spark._result import SmoothResult
from spfilter_spark._store import SparkStore

_MILLISECOND = 10**6
# The metadata by which Spark knows a watermarked column.
_WATERMARK = "spark.watermarkDelayMs"
_PROVIDER = "spark.sql.streaming.stateStore.providerClass"
_ROCKSDB = "org.apache.spark.sql.execution.streaming.state.RocksDBStateStoreProvider"


def smooth_stream(
    rows: DataFrame, smoother: KeyedLowPass, plan: ShardPlan, layout: Layout
) -> SmoothResult:
    _check_state_store(rows)
    records = _pack.pack(rows, plan, layout)
    if not _has_watermark(rows, plan):
        records = _with_watermark(records, plan)
    released = (
        records.select("shard", "kind", "record")
        .groupBy("shard")
        .transformWithState(
            _Processor(StreamJob(plan, layout)),
            "stamp timestamp, batch binary",
            outputMode="Append",
            timeMode="EventTime",
            initialState=_pack.starts(rows.sparkSession, plan, smoother).groupBy("shard"),
            eventTimeColumnName="stamp",
        )
    )
    schema = _with_event_time(layout, plan, released.schema["stamp"].metadata).carried
    return SmoothResult(released.mapInArrow(_unpack, schema), layout, plan)


def _check_state_store(rows: DataFrame) -> None:
    if "HDFSBacked" in (rows.sparkSession.conf.get(_PROVIDER) or ""):
        raise OptionError(
            f"a stream needs Spark's RocksDB state store; set {_PROVIDER} to {_ROCKSDB}"
        )


def _has_watermark(rows: DataFrame, plan: ShardPlan) -> bool:
    """Spark allows a stream only one, so one that it already has must serve."""
    marked = [field.name for field in rows.schema if _WATERMARK in field.metadata]
    if marked and plan.spec.time not in marked:
        raise OptionError(
            f"the stream has a watermark on {marked[0]!r}, but the filter follows "
            f"{plan.spec.time!r}; put it on that column, or leave it out"
        )
    if marked and plan.max_delay_ns:
        raise OptionError(
            "the stream already has a watermark, whose delay applies; leave out `max_delay`, or "
            "else withWatermark"
        )
    return bool(marked)


def _with_watermark(records: DataFrame, plan: ShardPlan) -> DataFrame:
    # Each move of the watermark reads all waiting rows, so it moves in steps.
    step = plan.flush_every_ns
    latest = "latest"
    if plan.horizon.max_ahead_ns is not None:
        # This is the micro-batch's own time, which a retry repeats. `least` would skip a null.
        now = "unix_micros(current_timestamp()) * 1000"
        latest = f"if(latest > {now}, {now}, latest)"
    stepped = functions.expr(f"({latest} - pmod({latest}, {step})) div 1000")
    clock = functions.timestamp_micros(functions.coalesce(stepped, functions.lit(0)))
    # Spark counts a row at the watermark as behind it, hence one millisecond more.
    delay = -(plan.max_delay_ns // -_MILLISECOND) + 1
    return records.withColumn("clock", clock).withWatermark("clock", f"{delay} milliseconds")


def _with_event_time(layout: Layout, plan: ShardPlan, mark: dict[str, Any]) -> Layout:
    """Lets windows follow on the time column, since no row is smoothed behind the watermark."""

    def marked(field: StructField) -> StructField:
        if field.name != plan.spec.time or field.dataType != TimestampType():
            return field
        return StructField(field.name, field.dataType, field.nullable, field.metadata | mark)

    return replace(layout, source=StructType(list(map(marked, layout.source))))


def _unpack(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        yield from (from_bytes(data.as_py()) for data in batch["batch"])


class _Processor(StatefulProcessor):
    """Stores a `Shard`. In each micro-batch Spark first gives it rows, and then fires its timer.

    The timer is always one millisecond past the watermark that the shard last saw, so every shard
    follows every move. Windows downstream need that: they would drop a row that came out later.
    """

    def __init__(self, job: StreamJob) -> None:
        self._job = job
        self._checked: bytes | None = None

    def init(self, handle: StatefulProcessorHandle) -> None:
        self._handle, self._store = handle, SparkStore(handle)

    def handleInitialState(self, key: Any, initialState: Row, timerValues: Any) -> None:
        self._store.write("job", self._job.to_bytes())
        Shard(self._job.plan, self._store, lambda: bytes(initialState.record)).commit()
        self._handle.registerTimer(_frontier(timerValues))

    def handleInputRows(self, key: Any, rows: Iterator[Row], timerValues: Any) -> Iterator[Row]:
        shard, records = self._open(), list(rows)
        late = shard.add(row.record for row in records if row.kind == _pack.ROWS)
        shard.commit()
        rejected = [row.record for row in records if row.kind == _pack.REJECTED]
        return _stamped([*rejected, *self._encoded(late)], timerValues)

    def handleExpiredTimer(
        self, key: Any, timerValues: Any, expiredTimerInfo: Any
    ) -> Iterator[Row]:
        shard, frontier = self._open(), _frontier(timerValues)
        # Spark's watermark has `max_delay` taken off already.
        released = shard.advance(frontier * _MILLISECOND + self._job.plan.max_delay_ns)
        shard.commit()
        self._handle.registerTimer(frontier)
        return _stamped(self._encoded(released), timerValues)

    def _open(self) -> Shard:
        stored = next(iter(self._store.read("job")), None)
        # All shards of a query store the same record, and a check takes a millisecond.
        if stored is None or stored != self._checked:
            self._job.check_continues(stored)
            self._checked = stored
        return Shard(self._job.plan, self._store)

    def _encoded(self, released: list[Rows]) -> Iterator[bytes]:
        return map(to_bytes, self._job.layout.batches(released))


def _frontier(timer_values: Any) -> int:
    """The first millisecond that the watermark has not passed."""
    return int(timer_values.getCurrentWatermarkInMs()) + 1


def _stamped(batches: Iterable[bytes], timer_values: Any) -> Iterator[Row]:
    """Spark fails a query whose operator gives a time that the watermark has passed."""
    microseconds = _frontier(timer_values) * 1000
    return (Row(stamp=microseconds, batch=batch) for batch in batches)
