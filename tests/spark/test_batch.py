import datetime as dt
from decimal import Decimal

import polars as pl
import pyarrow as pa
import pytest
from pyspark.errors import PySparkException
from pyspark.sql import functions

import spfilter
import spfilter_spark
from spfilter.extend import Packer, Shard, ShardPlan
from spfilter_spark import _batch
from tests.cluster.readings import at, readings
from tests.spark.harness import (
    assert_same_rows,
    assert_same_state,
    new_filter,
    rows_at,
    to_polars,
    to_spark,
)


@pytest.fixture
def small_steps(configure, monkeypatch):
    """Many Arrow batches, partitions and flushes, from few rows."""
    configure("spark.sql.shuffle.partitions", 5)
    configure("spark.sql.execution.arrow.maxRecordsPerBatch", 500)
    monkeypatch.setattr(_batch, "FLUSH_BYTES", 1)


@pytest.mark.parametrize(("sensors", "each"), [(5000, 4), (1, 20_000)])
def test_state_goes_in_and_out_with_many_keys_or_one_long_one(spark, small_steps, sensors, each):
    table = readings(sensors, each)
    history, rest = table.filter(pl.col("ts") < at(10)), table.filter(pl.col("ts") >= at(10))
    # Keys that lapse, or get no more rows, must stay in the state.
    start = new_filter(tau="2m", reset_after="12s")
    start.smooth(pl.concat([history, rows_at((-1, "idle", 0, 5.0))]))
    before, one_pass = start.to_bytes(), start.copy()
    rest = rest.filter((pl.col("id") % 5000 > 0) | (pl.col("ts") < at(20)) | (sensors == 1))

    result = spfilter_spark.smooth(to_spark(spark, rest).repartition(3), start, shards=5)

    assert_same_rows(to_polars(result.smoothed), one_pass.smooth(rest))
    assert_same_state(result.state(), one_pass)
    assert start.to_bytes() == before


def test_equal_times_are_ordered_as_in_every_sharded_engine(spark, small_steps):
    table = readings(3, 2000).drop_nulls().with_columns(pl.col("ts").dt.truncate("2h"))
    rows, smoother = to_spark(spark, table).repartition(3), new_filter(alpha=0.5)

    by_sequence = spfilter_spark.smooth(rows, smoother, sequence="id")
    assert_same_rows(to_polars(by_sequence.smoothed), smoother.copy().smooth(table.sort("id")))

    plan = ShardPlan(smoother, shards=1)
    packer, shard = Packer(plan), Shard(plan)
    packer.add(table.to_arrow())
    shard.add(packed.record for packed in packer.take())
    (by_hash,) = shard.advance(Shard.END)
    assert_same_rows(to_polars(spfilter_spark.smooth(rows, smoother).smoothed), by_hash.table)


NUMBERS = [*range(-4, 5), -(2**24 - 3), 2**40, 2**62]
DAYS = [dt.datetime(2024, 3, day) for day in range(5, 15)]


@pytest.mark.parametrize(
    ("saved", "given"),
    [
        (
            pa.array([*NUMBERS, None]),
            pa.array([*map(float, NUMBERS), -0.0, float("nan"), None], "f4"),
        ),
        (pa.array([*map(float, NUMBERS), 0.5]), pa.array(NUMBERS)),
        (
            pa.array(range(2**63 - 4, 2**63 + 4), pa.uint64()),
            pa.array(map(Decimal, range(2**63 - 4, 2**63 + 4)), pa.decimal128(38, 0)),
        ),
        (pa.array(DAYS, pa.timestamp("ns")), pa.array([day.date() for day in DAYS])),
        (pa.nulls(1), pa.array([None, "a"])),
    ],
    ids=["floats", "integers", "decimals", "dates", "null"],
)
def test_a_key_meets_its_state_whatever_their_types(spark, configure, saved, given):
    def table(keys, seconds):
        numbers = range(len(keys))
        times = [at(seconds + number) for number in numbers]
        temps = [float(seconds + number) for number in numbers]
        return pa.table({"id": numbers, "sensor": keys, "ts": times, "temp": temps})

    configure("spark.sql.shuffle.partitions", 5)
    smoother = new_filter()
    smoother.smooth(table(saved, 0))
    result = spfilter_spark.smooth(to_spark(spark, table(given, 60)), smoother)
    expected = smoother.smooth(table(given, 60)).drop_columns("sensor")
    assert_same_rows(to_polars(result.smoothed), expected)
    assert_same_state(result.state(), smoother)


def test_a_key_meets_its_state_whatever_its_collation(spark):
    table, smoother = (
        readings(20, 4).with_columns(pl.col("sensor").str.to_uppercase()),
        new_filter(),
    )
    smoother.smooth(table.filter(pl.col("ts") < at(10)))
    rest = table.filter(pl.col("ts") >= at(10))
    rows = to_spark(spark, rest).withColumn("sensor", functions.collate("sensor", "utf8_lcase"))
    result = spfilter_spark.smooth(rows, smoother)
    assert_same_rows(to_polars(result.smoothed), smoother.smooth(rest))


def test_no_rows_and_no_keys_give_an_empty_state(spark):
    result = spfilter_spark.smooth(to_spark(spark, readings(1, 1)).limit(0), new_filter())
    assert len(result.state()) == 0


def test_each_row_is_smoothed_late_or_rejected(spark):
    smoother = new_filter(half_life="10s")
    smoother.smooth(rows_at((0, "a", 10, 0.0)))
    table = rows_at((1, "a", 20, 8.0), (2, "a", 5, 1.0), (3, "a", None, 2.0), (4, "a", 1e10, 3.0))
    result = spfilter_spark.smooth(to_spark(spark, table), smoother)

    late, rejected, smoothed = map(to_polars, (result.late, result.rejected, result.smoothed))
    assert smoothed.rows() == [(*table.row(0), pytest.approx(4))]
    assert late.rows() == [table.row(1)]
    assert rejected.sort("id").drop("reason").rows() == table[2:].rows()
    no_time, too_far = rejected.sort("id")["reason"]
    assert "has no time" in no_time
    assert "1678 to 2261" in too_far
    assert result.rows.columns == [*table.columns, "temp_smooth", "status", "reason"]
    assert result.rows.filter("reason is not null").count() == 2


@pytest.mark.parametrize(
    ("seconds", "words"), [(5, r"row is late.*result\.late"), (None, r"no time.*result\.rejected")]
)
def test_a_bad_row_that_nothing_reads_fails_the_job_unless_it_is_skipped(spark, seconds, words):
    smoother = new_filter(alpha=0.5)
    smoother.smooth(rows_at((0, "a", 10, 0.0)))
    rows = to_spark(spark, rows_at((1, "a", 20, 8.0), (2, "a", seconds, 1.0)))

    result = spfilter_spark.smooth(rows, smoother)
    _ = result.rejected if seconds else result.late
    with pytest.raises(PySparkException, match=words) as failure:
        result.smoothed.count()
    assert '"sensor":"a"' in str(failure.value)
    with pytest.raises(PySparkException, match=words):
        result.state()

    skipping = spfilter_spark.smooth(rows, smoother.copy(late="skip"), on_error="skip")
    assert to_polars(skipping.smoothed)["temp_smooth"].to_list() == [4]
    assert skipping.state().state()["temp_level"].to_pylist() == [4]


def test_no_rows_leave_the_state_as_it_was(spark):
    smoother = new_filter()
    smoother.smooth(readings(5, 2))
    result = spfilter_spark.smooth(to_spark(spark, readings(1, 1)).limit(0), smoother)
    assert result.rows.count() == 0
    assert_same_state(result.state(), smoother)


def test_names_may_hold_any_character_and_the_marks_may_be_renamed(spark):
    names = {"id": "status", "sensor": "a.b", "ts": "time `of` day", "temp": "\N{DEGREE SIGN}C"}
    table = readings(2, 3).rename(names)
    smoother = spfilter.KeyedLowPass(names["temp"], by="a.b", time=names["ts"], tau="1m")
    result = spfilter_spark.smooth(to_spark(spark, table), smoother, status_column="the.end")
    assert_same_rows(to_polars(result.smoothed), smoother.smooth(table), by="status")


@pytest.mark.parametrize(
    ("columns", "arguments", "words"),
    [
        ({"Status": "1"}, {}, "column 'status'.*`status_column`"),
        ({"reason": "1"}, {}, "column 'reason'.*`reason_column`"),
        ({"TEMP_SMOOTH": "1"}, {}, "column 'temp_smooth'.*`suffix`"),
        ({}, {"status_column": None}, "`status_column` must be a column name"),
        ({}, {"sequence": "Id"}, "no column 'Id'; did you mean 'id'"),
        ({}, {"sequence": "temp"}, "sequence column 'temp'.*integers"),
        ({}, {"shards": 0}, "`shards`"),
        ({"sensor": "7"}, {}, "'sensor' holds numbers.*text.*saved state"),
        ({"sensor": "array(7)"}, {}, "key column 'sensor'"),
        ({"ts": "cast(ts as timestamp_ntz)"}, {}, "'ts' holds naive.*zoned"),
        ({"temp": "'warm'"}, {}, "value column 'temp' holds text"),
    ],
)
def test_a_mistake_is_refused_before_any_job_runs(spark, columns, arguments, words):
    table, smoother = readings(1, 1), new_filter()
    smoother.smooth(table)
    changed = {name: functions.expr(text) for name, text in columns.items()}
    with pytest.raises(spfilter.SpfilterError, match=words):
        spfilter_spark.smooth(to_spark(spark, table).withColumns(changed), smoother, **arguments)


def test_a_clash_with_another_output_is_not_blamed_on_the_suffix(spark):
    rows = to_spark(spark, readings(1, 1)).withColumn("TEMP_STD", functions.lit(1))
    with pytest.raises(spfilter.OptionError, match=r"column 'temp_std'.*`emit`"):
        spfilter_spark.smooth(rows, new_filter().copy(emit="std"))


def test_only_a_spark_frame_and_a_filter_with_time_are_taken(spark):
    with pytest.raises(spfilter.InputTypeError, match=r"Spark DataFrame.*pyarrow"):
        spfilter_spark.smooth(pa.table({}), new_filter())
    with pytest.raises(spfilter.OptionError, match="needs a time column"):
        spfilter_spark.smooth(spark.range(1), spfilter.KeyedLowPass("id", alpha=0.5))
