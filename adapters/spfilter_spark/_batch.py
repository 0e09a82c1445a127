"""Smooths a batch DataFrame: Spark shuffles it by key and sorts it by time, and Python runs once.

A partition is one shard, and the time that it has reached is its watermark. So a task holds few
rows, however many a key has.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql import DataFrame

from spfilter import KeyedLowPass
from spfilter.extend import Packer, Rows, Shard, ShardPlan
from spfilter_spark import _pack
from spfilter_spark._layout import Layout
from spfilter_spark._partitions import START, partitioned
from spfilter_spark._result import STATE_COLUMNS, SmoothResult, discard, state_batch

# How much input a task gathers between two flushes.
FLUSH_BYTES = 8 * 2**20


def smooth_batch(
    rows: DataFrame, smoother: KeyedLowPass, plan: ShardPlan, layout: Layout
) -> SmoothResult:
    one_shard = ShardPlan(smoother, shards=1, sequence=plan.sequence)
    ordered = partitioned(rows, smoother, one_shard, plan.shards)
    job = _Job(one_shard, layout, FLUSH_BYTES)
    smoothed = ordered.mapInArrow(job.rows, layout.carried)
    return SmoothResult(smoothed, layout, plan, partial(_final_states, ordered, job))


def _final_states(ordered: DataFrame, job: "_Job", unread: frozenset[str]) -> DataFrame:
    # Spark runs no task if there are neither rows nor keys.
    blank = ordered.sparkSession.createDataFrame(pa.table(state_batch(-1, Shard(job.plan))))
    return ordered.mapInArrow(partial(job.states, unread), STATE_COLUMNS).union(blank)


@dataclass(frozen=True)
class _Job:
    plan: ShardPlan
    layout: Layout
    flush_bytes: int

    def rows(self, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        return self.layout.batches(_Task(self).smooth(batches))

    def states(
        self, unread: frozenset[str], batches: Iterator[pa.RecordBatch]
    ) -> Iterator[pa.RecordBatch]:
        task = _Task(self)
        discard(task.smooth(batches), unread)
        context = TaskContext.get()
        assert context is not None, "this runs in a task"
        yield state_batch(context.partitionId(), task.shard)


class _Task:
    """Takes one partition of `partitioned`."""

    def __init__(self, job: _Job) -> None:
        self._job, self._start = job, b""

    @cached_property
    def shard(self) -> Shard:
        """Made only when a row has a time, since the starting state has come by then."""
        return Shard(self._job.plan, start=lambda: self._start, free_keys=False)

    def smooth(self, batches: Iterator[pa.RecordBatch]) -> Iterator[Rows]:
        packer, watermark = Packer(self._job.plan), None
        for table in _pack.gather(batches, self._job.flush_bytes):
            rows = self._take_start(table).rename_columns(self._job.layout.source.names)
            yield from packer.add(rows)
            if records := list(packer.take()):
                yield from self.shard.add(packed.record for packed in records)
                latest = max(packed.latest for packed in records)
                # A flush reads all waiting rows, and in a long run of one time would release none.
                if latest != watermark:
                    watermark = latest
                    yield from self.shard.advance(watermark)
        yield from self.shard.advance(Shard.END)

    def _take_start(self, table: pa.Table) -> pa.Table:
        """Keep the starting state if it is in the table, and give the input's rows."""
        if START not in table.column_names:
            return table
        starts, rows = table[START], table.drop_columns(START)
        if starts.null_count == len(starts):
            return rows
        (self._start,) = starts.drop_null().to_pylist()
        return rows.filter(starts.is_null())
