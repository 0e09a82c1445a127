"""Smooths JSON readings from Kafka into Parquet, exactly once. docs/spark.md says how to submit it.

A message is like {"sensor": "attic", "ts": "2024-06-01T12:00:00Z", "temp": 20.5}. Each ends up
under OUTPUT/status=smoothed, status=late or status=rejected.
"""

import argparse

from pyspark.sql import DataFrame, SparkSession, functions

import spfilter_spark
from spfilter import KeyedLowPass

ROCKSDB = "org.apache.spark.sql.execution.streaming.state.RocksDBStateStoreProvider"


def parse(messages: DataFrame) -> DataFrame:
    """A malformed message gets no time, so that it is rejected, and keeps its bytes."""
    fields = functions.from_json(
        messages["value"].cast("string"),
        "sensor string, ts timestamp, temp double, malformed string",
        {"columnNameOfCorruptRecord": "malformed"},
    )
    return messages.withColumn("json", fields).selectExpr(
        "json.sensor",
        "if(json.malformed is null, json.ts, null) as ts",
        "json.temp",
        "if(json.malformed is null and json.ts is not null, null, value) as message",
        "partition",
        "offset",
    )


def write(rows: DataFrame, output: str, checkpoint: str, *, available_now: bool) -> None:
    """Exits with an error if the run ends with nothing smoothed, unless it had nothing new."""
    counted = rows.observe(
        "readings",
        functions.expr("count_if(status = 'smoothed' and temp is not null) as smoothed"),
        functions.expr("max(reason) as reason"),
    )
    writer = counted.writeStream.option("checkpointLocation", checkpoint)
    if available_now:
        writer = writer.trigger(availableNow=True)
    query = writer.start(output, format="parquet", partitionBy="status")
    query.awaitTermination()

    batches = query.recentProgress
    counts = [count for batch in batches for count in batch.observedMetrics.values()]
    is_idle_rerun = all(batch.batchId > 0 and not batch.numInputRows for batch in batches)
    if not is_idle_rerun and not any(count.smoothed for count in counts):
        rejections = (f"one was rejected: {count.reason}" for count in counts if count.reason)
        others = "the topic has none, or each lacks a temp, is late or still waits for --max-delay"
        raise SystemExit(f"no reading was smoothed; {next(rejections, others)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("--brokers", "--topic", "--output", "--checkpoint"):
        parser.add_argument(name, required=True)
    start = parser.add_mutually_exclusive_group(required=True)
    start.add_argument("--tau", help="the time constant of a new filter, like 10m")
    start.add_argument("--state", help="a state file to resume from, with its options")
    parser.add_argument("--max-delay", default="30s", help="how late a reading may come")
    parser.add_argument("--available-now", action="store_true", help="stop at the topic's end")
    flags = parser.parse_args()

    if flags.state:
        smoother = KeyedLowPass.load(flags.state)
    else:
        smoother = KeyedLowPass("temp", by="sensor", time="ts", tau=flags.tau)
    builder = SparkSession.builder.config("spark.sql.streaming.stateStore.providerClass", ROCKSDB)
    messages = (
        builder.getOrCreate()
        .readStream.format("kafka")
        .option("kafka.bootstrap.servers", flags.brokers)
        .option("kafka.isolation.level", "read_committed")
        .option("subscribe", flags.topic)
        .option("startingOffsets", "earliest")
        .load()
    )
    result = spfilter_spark.smooth(parse(messages), smoother, max_delay=flags.max_delay)
    write(result.rows, flags.output, flags.checkpoint, available_now=flags.available_now)


if __name__ == "__main__":
    main()
