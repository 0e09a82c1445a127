"""Every test of tests/contract that takes an engine, on Spark's batch job."""

import importlib
import inspect
from pathlib import Path

import pyarrow as pa
import pytest
from pyspark.sql import SparkSession

import spfilter_spark
from tests import contract
from tests.contract.engines import engine_fixture, sharded
from tests.spark.harness import to_spark

pytestmark = pytest.mark.usefixtures("spark")


def _spark_type(kind):
    """Spark has no unsigned integers, UUIDs or dictionaries, and its times count microseconds."""
    if pa.types.is_dictionary(kind):
        return kind.value_type
    if kind == pa.uuid():
        return pa.binary()
    if pa.types.is_unsigned_integer(kind):
        return pa.decimal128(20, 0) if kind == pa.uint64() else pa.int64()
    if pa.types.is_timestamp(kind):
        return pa.timestamp("us", kind.tz)
    return pa.duration("us") if pa.types.is_duration(kind) else kind


def _job(table, smoother, state):
    schema = pa.schema(field.with_type(_spark_type(field.type)) for field in table.schema)
    rows = to_spark(SparkSession.active(), table.cast(schema))
    result = spfilter_spark.smooth(rows, smoother, sequence="row", shards=3)
    ends = result.rows.toArrow().to_pylist()
    smoothed = [row for row in ends if row["status"] == "smoothed"]
    reasons = [row["reason"] for row in ends if row["status"] == "rejected"]
    return smoothed, reasons, result.state() if state else None


def _suite():
    """The tests by name, and the fixtures of their modules."""
    found = {}
    for path in sorted(Path(contract.__file__).parent.glob("test_*.py")):
        for name, item in vars(importlib.import_module(f"{contract.__name__}.{path.stem}")).items():
            is_test = name.startswith("test_") and "engine" in inspect.signature(item).parameters
            if is_test or isinstance(item, type(engine)):
                assert found.setdefault(name, item) is item, f"two modules define {name}"
    assert found
    return found


engine = engine_fixture([sharded("spark", _job, share=0.1)])
globals().update(_suite())
