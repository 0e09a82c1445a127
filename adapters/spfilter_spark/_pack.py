"""The step before a stream's shuffle: rows become a few large records, each bound for one shard.

Spark then moves only bytes, so no value is changed by a conversion to Python or pandas.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema

from spfilter import KeyedLowPass
from spfilter.extend import Packer, ShardPlan
from spfilter_spark._layout import Layout, to_bytes

# What a record holds: a shard's starting state, rows for it, or rejected rows to pass on.
START, ROWS, REJECTED = 0, 1, 2
# `latest` is in nanoseconds since 1970, and only `ROWS` have it.
_SCHEMA = pa.schema(
    {"shard": pa.int32(), "kind": pa.int32(), "latest": pa.int64(), "record": pa.binary()}
)

# How much input a task gathers before it cuts it into records.
GATHER_BYTES = 8 * 2**20


def pack(rows: DataFrame, plan: ShardPlan, layout: Layout) -> DataFrame:
    # `mapInArrow` cannot take a name with a dot in it, so `_pack` puts the names back.
    numbered = rows.toDF(*(f"column{at}" for at in range(len(rows.columns))))
    return numbered.mapInArrow(
        partial(_pack, plan, layout, GATHER_BYTES), from_arrow_schema(_SCHEMA)
    )


def starts(spark: SparkSession, plan: ShardPlan, smoother: KeyedLowPass) -> DataFrame:
    """A record for every shard, so that those with no rows keep their keys too."""
    states = enumerate(plan.starting_states(smoother))
    records = [_record(shard, START, state) for shard, state in states]
    return spark.createDataFrame(pa.Table.from_pylist(records, _SCHEMA)).coalesce(1)


def _pack(
    plan: ShardPlan, layout: Layout, gather_bytes: int, batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    packer = Packer(plan, live=True)
    for rows in gather(batches, gather_bytes):
        rejected = layout.batches(packer.add(rows.rename_columns(layout.source.names)))
        records = [_record(0, REJECTED, to_bytes(batch)) for batch in rejected]
        records += [
            _record(packed.shard, ROWS, packed.record, packed.latest) for packed in packer.take()
        ]
        yield pa.RecordBatch.from_pylist(records, _SCHEMA)


def gather(batches: Iterator[pa.RecordBatch], at_least: int) -> Iterator[pa.Table]:
    gathered, size = [], 0
    for batch in filter(len, batches):
        gathered.append(batch)
        size += batch.nbytes
        if size >= at_least:
            yield pa.Table.from_batches(gathered)
            gathered, size = [], 0
    if gathered:
        yield pa.Table.from_batches(gathered)


def _record(shard: int, kind: int, record: bytes, latest: int | None = None) -> dict[str, Any]:
    return dict(zip(_SCHEMA.names, (shard, kind, latest, record), strict=True))
