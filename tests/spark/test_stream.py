import datetime as dt
import time

import polars as pl
import pytest
from pyspark.errors import StreamingQueryException
from pyspark.sql import functions

import spfilter
import spfilter_polars
import spfilter_spark
from spfilter_spark import _pack
from tests.cluster.readings import at, readings
from tests.spark.harness import (
    Stream,
    assert_same_rows,
    assert_same_state,
    new_filter,
    rows_at,
    to_polars,
)


@pytest.fixture
def stream(spark, tmp_path):
    return Stream(spark, tmp_path)


def statuses(rows):
    return dict(rows.select("id", "status").rows())


def test_rows_wait_for_the_watermark_and_none_is_dropped(spark, stream, configure, monkeypatch):
    # So that a shard's starting state and its rows reach the operator in several calls.
    configure("spark.sql.execution.arrow.maxRecordsPerBatch", 1)
    monkeypatch.setattr(_pack, "GATHER_BYTES", 1)
    start = new_filter()
    start.smooth(rows_at((-1, "a", 50, 3.0), (-2, "idle", 0, 1.0)))
    first = rows_at((1, "a", 100, 1.0), (2, "a", 60, 2.0), (3, "a", 40, 3.0), (4, "a", None, 4.0))
    # These are at `max_delay`, just beyond it, far beyond it, and out of range.
    second = rows_at(
        (5, "a", 70, 5.0), (6, "b", 69.999999, 6.0), (7, "c", -1e9, 7.0), (8, "a", 1e10, 8.0)
    )
    third = rows_at((9, "b", 131, 9.0))

    result = spfilter_spark.smooth(stream.rows, start, max_delay="30s", flush_every="1s", shards=3)
    with stream.running(result.rows):
        outputs = [stream.send(table) for table in (first, second, third)]
        while_running = spfilter_spark.read_state(spark, stream.checkpoint)

    assert list(map(statuses, outputs)) == [
        {2: "smoothed", 3: "late", 4: "rejected"},
        {6: "late", 7: "late", 8: "rejected"},
        {5: "smoothed", 1: "smoothed"},
    ]
    sent, rows = pl.concat([first, second, third]), pl.concat(outputs)
    assert_same_rows(rows, sent[:-1])
    expected = start.smooth(sent.filter(pl.col("id").is_in([1, 2, 5])))
    assert_same_rows(rows.filter(status="smoothed"), expected)
    assert_same_state(while_running, start)
    with pytest.raises(spfilter.StateError, match="read_state"):
        result.state()


def test_rows_from_the_future_make_no_others_late(stream):
    now = int(time.time() - at(0).timestamp())
    result = spfilter_spark.smooth(stream.rows, new_filter(), max_delay="1h", shards=1)
    first = rows_at((1, "a", now - 7200, 1.0), (2, "b", 2.4e9, 2.0), (3, "c", now + 36_000, 3.0))
    with stream.running(result.rows):
        ahead = stream.send(first)
        current = stream.send(rows_at((4, "a", now - 60, 4.0), (5, "a", now - 7000, 5.0)))
    assert statuses(ahead) == {1: "smoothed", 2: "rejected"}
    assert "`max_ahead`" in ahead.filter(id=2)["reason"].item()
    assert statuses(current) == {5: "late"}


def test_forecasts_move_the_watermark_if_there_is_no_limit(stream):
    result = spfilter_spark.smooth(stream.rows, new_filter(), max_ahead=None, shards=1)
    with stream.running(result.rows):
        outputs = stream.send(rows_at((1, "a", 2.4e9, 1.0), (2, "a", 2.5e9, 2.0)))
    assert statuses(outputs) == {1: "smoothed"}


def test_a_late_row_stops_a_query_that_would_drop_it_until_it_is_to_be_skipped(stream):
    def smoothed(**options):
        return spfilter_spark.smooth(stream.rows, new_filter(span=3, **options), shards=1).smoothed

    with stream.running(smoothed()):
        stream.send(rows_at((1, "a", 100, 1.0)))
        with pytest.raises(StreamingQueryException, match=r"row is late.*`max_delay`"):
            stream.send(rows_at((2, "a", 50, 2.0)))
    with stream.running(smoothed(late="skip")):
        stream.send(rows_at((3, "a", 200, 3.0)))
        assert stream.send(rows_at((4, "a", 300, 4.0)))["id"].to_list() == [3]


def test_windows_downstream_count_every_smoothed_row(spark, stream):
    # One sensor falls silent, so its shard must release rows with no input to prompt it.
    table = readings(3, 30).filter((pl.col("sensor") != "s0") | (pl.col("ts") < at(55)))
    smoothed = spfilter_spark.smooth(stream.rows, new_filter(), max_delay="30s").smoothed
    windows = smoothed.groupBy(functions.window("ts", "10 seconds")).agg(
        functions.count("*").alias("rows"), functions.max("temp_smooth").alias("highest")
    )
    with stream.running(windows.select("window.start", "rows", "highest")):
        parts = [*table.iter_slices(25), rows_at((-1, "tick", 1000, 0.0))]
        outputs = [stream.send(part) for part in parts]

    assert all(map(len, outputs))
    one_pass = new_filter()
    expected = (
        spfilter_polars.smooth(table, one_pass)
        .group_by(start=pl.col("ts").dt.truncate("10s"))
        .agg(rows=pl.len().cast(pl.Int64), highest=pl.col("temp_smooth").max())
    )
    assert_same_rows(pl.concat(outputs), expected, by="start")
    assert_same_state(spfilter_spark.read_state(spark, stream.checkpoint), one_pass)


def test_a_watermark_upstream_serves_the_filter_too(stream):
    table = readings(2, 10)
    unique = stream.rows.withWatermark("ts", "30 seconds").dropDuplicatesWithinWatermark(["id"])
    with stream.running(spfilter_spark.smooth(unique, new_filter(alpha=0.5), shards=2).smoothed):
        outputs = stream.send(pl.concat([table, table, rows_at((-1, "tick", 1000, 0.0))]))
    assert_same_rows(outputs, new_filter(alpha=0.5).smooth(table))

    with pytest.raises(spfilter.OptionError, match=r"already has a watermark.*`max_delay`"):
        spfilter_spark.smooth(unique, new_filter(), max_delay="1m")
    other = stream.rows.selectExpr("*", "ts as sent").withWatermark("sent", "1 minute")
    with pytest.raises(spfilter.OptionError, match=r"watermark on 'sent'.*follows 'ts'"):
        spfilter_spark.smooth(other, new_filter())


def test_a_restart_that_would_misread_the_state_is_refused_and_loses_nothing(spark, stream):
    table = readings(8, 20)

    def smoothed(rows=stream.rows, smoother=None, **changes):
        arguments = {"max_delay": "30s", "shards": 2} | changes
        smoother = new_filter() if smoother is None else smoother
        return spfilter_spark.smooth(rows, smoother, **arguments).smoothed

    with stream.running(smoothed()):
        first = stream.send(table[:80])
    changed = {
        "`tau` 2m, and cannot resume with 5m": smoothed(smoother=new_filter(tau="5m")),
        "started with (fewer )?`shards`.* cannot resume with 5": smoothed(shards=5),
        "`shards` 2, and cannot resume with 1": smoothed(shards=1),
        "`sequence` None, and cannot resume with id": smoothed(sequence="id"),
        "the columns struct<id:bigint,.*with struct<sensor": smoothed(stream.rows.drop("id")),
    }
    rest = table[80:]
    for words, rows in changed.items():
        with pytest.raises(StreamingQueryException, match=words), stream.running(rows):
            stream.send(rest)
        rest = rest.clear()

    # The delay may change, and a starting state counts only at the first start.
    other_levels = new_filter()
    other_levels.smooth(rows_at((-1, "s0", 0, 1e6)))
    with stream.running(smoothed(smoother=other_levels, max_delay="1m")):
        second = stream.send(rest)
    tail = to_polars(spfilter_spark.drain(spark, stream.checkpoint).smoothed)
    assert_same_rows(pl.concat([first, second, tail]), new_filter().smooth(table))


def test_history_in_polars_then_spark_then_the_command_equals_one_pass(spark, stream, command):
    table = readings(20, 240).with_columns(ts=at(0) + (pl.col("ts") - at(0)) * 180)
    day = (pl.col("ts") - at(0)).dt.total_days()
    history, live, last = (table.filter(day.is_in(days)) for days in ([0, 1], [2, 3], [4]))
    one_pass, smoother = new_filter(tau="6h"), new_filter(tau="6h")

    outputs = [spfilter_polars.smooth(history, smoother)]
    smoother.save("state.parquet")

    start = spfilter.KeyedLowPass.load("state.parquet")
    result = spfilter_spark.smooth(stream.rows, start, max_delay=dt.timedelta(hours=2), shards=4)
    with stream.running(result.smoothed):
        outputs += [stream.send(part) for part in live.iter_slices(1000)]
    drained = spfilter_spark.drain(spark, stream.checkpoint)
    outputs.append(to_polars(drained.smoothed))
    drained.state().save("state.parquet")

    last.write_parquet("last.parquet")
    command("smooth last.parquet --state state.parquet -o smoothed.parquet")
    outputs.append(pl.read_parquet("smoothed.parquet"))

    assert all(map(len, outputs))
    assert_same_rows(pl.concat(outputs), one_pass.smooth(table))
    assert_same_state(spfilter.KeyedLowPass.load("state.parquet"), one_pass)


def test_two_filters_in_a_row_are_told_apart_in_the_checkpoint(spark, stream):
    table = readings(2, 10)
    filters = [new_filter(), spfilter.KeyedLowPass("temp_smooth", by="sensor", time="ts", span=3)]
    once = spfilter_spark.smooth(stream.rows, filters[0], shards=1).smoothed
    with stream.running(spfilter_spark.smooth(once, filters[1], shards=1).smoothed):
        outputs = stream.send(pl.concat([table, rows_at((-1, "tick", 1000, 0.0))]))
    assert_same_rows(outputs, filters[1].smooth(filters[0].smooth(table)))

    with pytest.raises(spfilter.StateError, match=r"operators are \[0, 1\].*`operator`"):
        spfilter_spark.read_state(spark, stream.checkpoint)
    assert_same_state(spfilter_spark.read_state(spark, stream.checkpoint, operator=1), filters[0])


def test_a_folder_with_no_state_is_refused(spark, tmp_path):
    for path in (tmp_path, tmp_path / "absent"):
        with pytest.raises(spfilter.StateError, match="give the checkpointLocation"):
            spfilter_spark.read_state(spark, path)


def test_the_default_state_store_is_refused_with_the_remedy(stream, configure):
    default = "org.apache.spark.sql.execution.streaming.state.HDFSBackedStateStoreProvider"
    configure("spark.sql.streaming.stateStore.providerClass", default)
    with pytest.raises(spfilter.OptionError, match=r"providerClass to .*RocksDB"):
        spfilter_spark.smooth(stream.rows, new_filter())
