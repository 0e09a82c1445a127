"""pipelines/spark_stream.py on a real broker, through the death of an executor and the driver."""

import datetime as dt
import os
import signal

import polars as pl

import spfilter_spark
from tests.cluster.readings import at, encode, readings
from tests.cluster.servers import ROOT, wait_for
from tests.spark.harness import assert_same_rows, assert_same_state, new_filter, to_polars


def test_every_row_arrives_once_after_kills(spark, cluster, topics, tmp_path):
    table = readings(sensors=1000, each=60)
    history, live = table.filter(pl.col("ts") < at(100)), table.filter(pl.col("ts") >= at(100))
    # With a fixed step, a reading that counted twice would change every later value.
    one_pass, parts = new_filter(decay=0.9), live.iter_slices(10_000)
    one_pass.smooth(history)
    one_pass.save(tmp_path / "state.parquet")
    output, checkpoint = tmp_path / "output", tmp_path / "checkpoint"
    job = [
        ROOT / "pipelines" / "spark_stream.py",
        *topics.flags,
        f"--state={tmp_path / 'state.parquet'}",
        f"--output={output}",
        f"--checkpoint={checkpoint}",
        # A batch can catch one partition a whole part ahead of another.
        "--max-delay=150s",
    ]
    good = {"sensor": "s0", "ts": at(300), "temp": 1.0}
    in_future = good | {"ts": dt.datetime(2200, 1, 1, tzinfo=dt.UTC)}
    bad = [encode(good)[:-5], encode(good | {"temp": "warm"})]

    def newest(log):
        return max((int(path.name) for path in (checkpoint / log).glob("[0-9]*")), default=-1)

    topics.send_table(next(parts))
    topics.send_table(next(parts))
    topics.send([*bad, encode(in_future)], partition=0)
    with cluster.submit(tmp_path / "first.log", *job) as driver:
        wait_for(lambda: newest("commits") >= 1, "the first smoothed rows", watching=[driver])
        assert list(output.glob("status=smoothed/*.parquet"))

        # The query is idle. With a frozen executor, its next batch cannot end before the kill.
        executor = cluster.executor_of(driver)
        os.kill(executor, signal.SIGSTOP)
        topics.send_table(next(parts))
        wait_for(lambda: newest("offsets") >= 2, "a batch to begin", watching=[driver])
        os.kill(executor, signal.SIGKILL)
        wait_for(lambda: newest("commits") >= 2, "the batch to recover", watching=[driver])
        wait_for(lambda: b"Lost executor" in driver.log.read_bytes(), "the loss", watching=[driver])

        # A new file is most likely not yet committed, so that the next run writes its rows again.
        files = set(output.glob("*/*.parquet"))
        topics.send_table(next(parts))
        wait_for(lambda: set(output.glob("*/*.parquet")) - files, "a file", watching=[driver])
        os.killpg(driver.pid, signal.SIGKILL)

    topics.send_table(pl.concat(parts))
    topics.send(
        [encode(good | {"ts": at(50)}), encode(good | {"sensor": "tick", "ts": at(1000)})], 0
    )
    with cluster.submit(tmp_path / "second.log", *job, "--available-now") as driver:
        wait_for(lambda: driver.status is not None, "the job to end", watching=[driver])
        assert driver.status == 0, driver.log_tail()

    rows = to_polars(spark.read.parquet(str(output)))
    expected = one_pass.smooth(live.drop("id"))
    assert_same_rows(rows.filter(status="smoothed"), expected, by=["sensor", "ts"])
    assert rows.filter(status="late")["ts"].to_list() == [at(50)]
    rejected = rows.filter(status="rejected")
    assert sorted(rejected["message"].drop_nulls()) == sorted(bad)
    assert rejected["ts"].drop_nulls().to_list() == [in_future["ts"]]
    assert_same_state(spfilter_spark.read_state(spark, checkpoint), one_pass)
