"""The parts of pipelines/spark_stream.py that need no broker."""

import polars as pl
import pytest

from pipelines import spark_stream
from tests.cluster.readings import at, encode
from tests.spark.harness import to_polars, to_spark


def test_a_malformed_message_gets_no_time_and_keeps_its_bytes(spark):
    good = {"sensor": "a", "ts": at(10), "temp": 1.0}
    values = [encode(good), encode(good | {"temp": "warm"}), encode(good | {"ts": None})]
    messages = pl.DataFrame({"value": values, "partition": 0, "offset": range(3)})
    rows = to_polars(spark_stream.parse(to_spark(spark, messages))).sort("offset")
    assert rows["ts"].to_list() == [at(10), None, None]
    assert rows["message"].to_list() == [None, *values[1:]]


def test_a_bounded_run_fails_if_it_smooths_nothing_unless_it_had_nothing_new(spark, tmp_path):
    source, output, checkpoint = (tmp_path / name for name in ("in", "out", "checkpoint"))
    source.mkdir()
    # These stand in for the filter's outputs, which take seconds a batch.
    columns = {"temp": pl.Float64, "status": pl.String, "reason": pl.String}
    rows = spark.readStream.schema("temp double, status string, reason string").parquet(str(source))

    def deliver(name, *outputs):
        pl.DataFrame(outputs, columns, orient="row").write_parquet(source / f"{name}.parquet")

    def run():
        spark_stream.write(rows, str(output), str(checkpoint), available_now=True)

    deliver("empty")
    with pytest.raises(SystemExit, match="no reading was smoothed; the topic has none"):
        run()

    deliver("good", (1.0, "smoothed", None), (2.0, "rejected", "an old cause"))
    run()
    run()

    deliver("bad", (None, "smoothed", None), (3.0, "late", None), (4.0, "rejected", "a new cause"))
    with pytest.raises(SystemExit, match="no reading was smoothed; one was rejected: a new cause"):
        run()
    assert spark.read.parquet(str(output)).count() == 5
