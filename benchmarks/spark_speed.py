"""Spark with the filter, without it, and with pandas' `ewm`, on a master and two workers.

make bench-spark
"""

import pickle
import statistics
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame, Row, SparkSession
from pyspark.sql.streaming import StatefulProcessor

import spfilter_spark
from benchmarks.report import best_times, hardware, publish, table, times_in_turns
from spfilter import KeyedLowPass
from tests.spark.cluster import Cluster

ROWS = 2_000_000
KEYS = (1_000, 100_000)
FILES = 10
ROUNDS = 3
HALF_LIFE = "10min"
SCHEMA = "sensor string, ts timestamp, temp double"

Query = Callable[[DataFrame], DataFrame]


def write_readings(folder: Path, keys: int) -> None:
    """A reading every millisecond, in files that follow each other, each of them shuffled."""
    random, size = np.random.default_rng(0), ROWS // FILES
    names = pa.array([f"sensor-{number}" for number in range(keys)])
    folder.mkdir()
    for number in range(FILES):
        milliseconds = 1_700_000_000_000 + number * size + random.permutation(size)
        columns = {
            "sensor": names.take(random.integers(keys, size=size)),
            "ts": pa.array(milliseconds * 1000, pa.timestamp("us", "UTC")),
            "temp": random.normal(size=size),
        }
        pq.write_table(pa.table(columns), folder / f"{number}.parquet")


def with_spfilter(rows: DataFrame) -> DataFrame:
    smoother = KeyedLowPass("temp", by="sensor", time="ts", half_life=HALF_LIFE)
    return spfilter_spark.smooth(rows, smoother, max_delay="10s").rows


def with_pandas(rows: DataFrame) -> DataFrame:
    def smooth(group: pd.DataFrame) -> pd.DataFrame:
        group = group.sort_values("ts")
        means = group["temp"].ewm(halflife=HALF_LIFE, times=group["ts"], adjust=False).mean()
        return group.assign(temp_smooth=means)

    return rows.groupBy("sensor").applyInPandas(smooth, f"{SCHEMA}, temp_smooth double")


def sorted_in_jvm(rows: DataFrame) -> DataFrame:
    return rows.repartition("sensor").sortWithinPartitions("ts")


def through_python(rows: DataFrame) -> DataFrame:
    def unchanged(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        return batches

    return rows.mapInArrow(unchanged, SCHEMA)


def through_empty_operator(rows: DataFrame) -> DataFrame:
    """Packed as for the filter, through a stateful operator that stores nothing."""

    class Empty(StatefulProcessor):  # type: ignore[misc]
        def init(self, handle: object) -> None:
            pass

        def handleInputRows(self, key: object, rows: Iterator[Row], *_: Any, **__: Any) -> Any:
            return (Row(data=row.data) for row in rows)

    def pack(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for at, batch in enumerate(batches):
            yield pa.record_batch({"shard": [at % 16], "data": [pickle.dumps(batch)]})

    def unpack(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        return (pickle.loads(data.as_py()) for batch in batches for data in batch["data"])

    shards = rows.mapInArrow(pack, "shard long, data binary").groupBy("shard")
    passed = shards.transformWithState(Empty(), "data binary", outputMode="Append", timeMode="None")
    return passed.mapInArrow(unpack, SCHEMA)


def run_batch(spark: SparkSession, source: Path, query: Query) -> None:
    rows = spark.read.schema(SCHEMA).parquet(str(source))
    query(rows).write.format("noop").mode("overwrite").save()


def run_stream(spark: SparkSession, source: Path, query: Query) -> None:
    rows = spark.readStream.schema(SCHEMA).option("maxFilesPerTrigger", 1).parquet(str(source))
    with tempfile.TemporaryDirectory() as folder:
        writer = query(rows).writeStream.option("checkpointLocation", f"{folder}/checkpoint")
        writer.trigger(availableNow=True).start(f"{folder}/output").awaitTermination()


def measure_batch(spark: SparkSession, source: Path, keys: int) -> list[str]:
    queries = [with_spfilter, lambda rows: through_python(sorted_in_jvm(rows)), sorted_in_jvm]
    works = [partial(run_batch, spark, source, query) for query in queries]
    ours, unfiltered, jvm = best_times(works, ROUNDS + 1)
    # It takes minutes, beside which a slow spell is nothing.
    (theirs,) = best_times([partial(run_batch, spark, source, with_pandas)], 1)
    seconds = [f"{taken:.1f}" for taken in (ours, theirs, unfiltered, jvm)]
    return [f"{keys:,}", *seconds, f"{theirs / ours:.1f}", f"{ours / unfiltered:.2f}"]


def measure_stream(spark: SparkSession, source: Path, keys: int) -> list[str]:
    queries: list[Query] = [with_spfilter, lambda rows: rows, through_empty_operator]
    works = [partial(run_stream, spark, source, query) for query in queries]
    ours, plain, empty = map(statistics.median, times_in_turns(works, ROUNDS))
    speeds = [f"{round(ROWS / taken, -3):,.0f}" for taken in (ours, plain)]
    return [f"{keys:,}", *speeds, f"{plain / ours:.2f}", f"{plain / empty:.2f}"]


def main() -> None:
    batch, stream = [], []
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder)) as cluster:
        spark = cluster.session({})
        for keys in KEYS:
            source = Path(folder, f"{keys}-keys")
            write_readings(source, keys)
            batch.append(measure_batch(spark, source, keys))
            stream.append(measure_stream(spark, source, keys))
            print(batch[-1], stream[-1], flush=True)
    times = ["spfilter, s", "pandas, s", "No filter, s", "No Python, s"]
    ratios = ["Times as fast as pandas", "Time over no filter"]
    speeds = ["Stream, rows/s", "Pass-through, rows/s"]
    tables = [
        table(["Keys", *times, *ratios], batch),
        table(["Keys", *speeds, "Ratio", "Ratio of the empty operator"], stream),
        hardware(["pyspark", "pandas", "pyarrow"]),
    ]
    publish("spark-speed", "\n\n".join(tables), "docs/spark.md")


if __name__ == "__main__":
    main()
