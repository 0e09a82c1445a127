"""Spark reads the Delta tables that `update` writes, and `read` those that Spark writes."""

import subprocess
import sys

import pyarrow.parquet as pq

import spfilter_io
from tests.io.tables.stores import Delta, days, one_pass, outputs, row, update
from tests.spark.cluster import CONNECTOR, QUICK_START

JOB = """
from pyspark.sql import SparkSession
import pyarrow.parquet as pq, os

spark = SparkSession.builder.config(map={settings!r}).getOrCreate()
rows = spark.read.format("delta").load(os.path.abspath("smooth delta"))
pq.write_table(rows.toArrow(), "seen.parquet")
copy = os.path.abspath("copy")
features = {{"delta.enableDeletionVectors": "true", "delta.columnMapping.mode": "name"}}
rows.coalesce(1).write.format("delta").options(**features).partitionBy("k").save(copy)
spark.sql(f"DELETE FROM delta.`{{copy}}` WHERE id = 2")
"""
SETTINGS = QUICK_START | {
    "spark.master": "local[1]",
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.driver.extraClassPath": f"{CONNECTOR.with_name('delta')}/*",
    "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
    "spark.sql.shuffle.partitions": "1",
    "spark.databricks.delta.snapshotPartitions": "1",
}


def test_each_reads_what_the_other_writes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
    (store := Delta()).create(rows := days(range(3)))
    update(store, store)
    store.insert(late := [row(100, 30, "a", 0.3)])
    update(store, store)
    subprocess.run([sys.executable, "-c", JOB.format(settings=SETTINGS)], check=True)
    assert outputs(pq.read_table("seen.parquet")) == (expected := one_pass(rows + late))
    assert list((tmp_path / "copy").glob("deletion_vector_*"))
    assert outputs(spfilter_io.read("copy")) == expected[:2] + expected[3:]
