"""Reads a query's checkpoint back, through Spark's own state reader. Nothing here changes it."""

import json
import os
from collections.abc import Iterator
from functools import partial, reduce
from itertools import groupby
from operator import itemgetter

import pyarrow as pa
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, Row, SparkSession, functions

from spfilter import KeyedLowPass, StateError
from spfilter.extend import MemoryStore, Shard
from spfilter_spark._job import StreamJob
from spfilter_spark._result import STATE_COLUMNS, SmoothResult, discard, state_batch, to_filter
from spfilter_spark._store import BAGS, VALUES


def read_state(
    spark: SparkSession, checkpoint: str | os.PathLike[str], *, operator: int | None = None
) -> KeyedLowPass:
    """The filter as of a query's last committed batch. It lacks the rows that still wait.

    Args:
        spark: A session that can read the checkpoint.
        checkpoint: The query's `checkpointLocation`. The query may be running.
        operator: Which operator's state to read, if the query calls `smooth` more than once.

    Raises:
        StateError: There is no such checkpoint, or it holds no state of `smooth`.
    """
    stored = _Checkpoint(spark, checkpoint, operator)
    records = stored.records("ledger", "levels")
    return to_filter(records.mapInArrow(partial(_states, stored.job), STATE_COLUMNS))


def drain(
    spark: SparkSession, checkpoint: str | os.PathLike[str], *, operator: int | None = None
) -> SmoothResult:
    """Smooth the rows that wait in a stopped query's checkpoint, as if its input had ended.

    The result is a batch, and its `state()` is the filter after every row that the query has read.
    The checkpoint is unchanged, so a query that resumed from it would give these rows again.
    The arguments and errors are those of `read_state`.
    """
    stored = _Checkpoint(spark, checkpoint, operator)
    job, records = stored.job, stored.records("ledger", "levels", *BAGS)
    return SmoothResult(
        records.mapInArrow(partial(_final_rows, job), job.layout.carried),
        job.layout,
        job.plan,
        lambda unread: records.mapInArrow(partial(_final_states, job, unread), STATE_COLUMNS),
    )


class _Checkpoint:
    """One operator's state at one batch, which stays the same while the query goes on."""

    def __init__(
        self, spark: SparkSession, path: str | os.PathLike[str], operator: int | None
    ) -> None:
        self._spark, self._path = spark, os.fspath(path)
        try:
            self._operator = self._find_operator(operator)
            (first,) = self._variable("job").coalesce(1).take(1)
        except PySparkException as error:
            raise StateError(
                f"cannot read the checkpoint {self._path}: {str(error).splitlines()[0]}; give the "
                "checkpointLocation of a query that has finished a batch"
            ) from error
        self.job = StreamJob.from_bytes(bytes(first.record))

    def records(self, *names: str) -> DataFrame:
        """The records under these names, with those of each shard together."""
        records = reduce(lambda first, second: first.union(second), map(self._variable, names))
        return records.repartition("shard").sortWithinPartitions("shard")

    def _find_operator(self, wanted: int | None) -> Row:
        listed = self._spark.read.format("state-metadata").load(self._path).collect()
        ours = {operator.operatorId: operator for operator in listed if _is_ours(operator)}
        if not ours:
            raise StateError(
                f"{self._path} holds no state of spfilter's; give the checkpointLocation of a "
                "query that calls smooth and has finished a batch"
            )
        if wanted is None and len(ours) == 1:
            (wanted,) = ours
        if wanted not in ours:
            raise StateError(
                f"in {self._path}, spfilter's operators are {sorted(ours)}; give one as `operator`"
            )
        return ours[wanted]

    def _variable(self, name: str) -> DataFrame:
        stored = self._spark.read.format("statestore").load(
            self._path,
            operatorId=self._operator.operatorId,
            batchId=self._operator.maxBatchId,
            stateVarName=name,
        )
        record = "list_element.record" if name in BAGS else "value.record"
        return stored.select("key.shard", functions.lit(name).alias("name"), record)


def _is_ours(operator: Row) -> bool:
    variables = json.loads(operator.operatorProperties or "{}").get("stateVariables", [])
    return {variable["stateName"] for variable in variables} >= {*VALUES, *BAGS}


def _shards(job: StreamJob, batches: Iterator[pa.RecordBatch]) -> Iterator[tuple[int, Shard]]:
    records = (record for batch in batches for record in batch.to_pylist())
    for number, of_shard in groupby(records, itemgetter("shard")):
        yield number, Shard(job.plan, MemoryStore(map(itemgetter("name", "record"), of_shard)))


def _states(job: StreamJob, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for number, shard in _shards(job, batches):
        yield state_batch(number, shard)


def _final_rows(job: StreamJob, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for _, shard in _shards(job, batches):
        yield from job.layout.batches(shard.advance(Shard.END))


def _final_states(
    job: StreamJob, unread: frozenset[str], batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for number, shard in _shards(job, batches):
        discard(shard.advance(Shard.END), unread)
        yield state_batch(number, shard)
