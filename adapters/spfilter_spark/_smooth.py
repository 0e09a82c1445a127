"""The entry point, which refuses on the driver all that can be known there."""

import datetime as dt
from contextlib import suppress
from typing import Literal, TypeAlias

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql.pandas.types import to_arrow_schema

from spfilter import InputTypeError, KeyedLowPass
from spfilter.extend import Packer, Shard, ShardPlan
from spfilter_spark._batch import smooth_batch
from spfilter_spark._layout import Layout
from spfilter_spark._result import SmoothResult
from spfilter_spark._stream import smooth_stream
from spfilter_spark._types import cast, for_arrow

_Duration: TypeAlias = float | str | dt.timedelta | np.timedelta64


def smooth(
    rows: DataFrame,
    smoother: KeyedLowPass,
    *,
    max_delay: _Duration = "0s",
    max_ahead: _Duration | None = "1d",
    flush_every: _Duration | None = None,
    shards: int = 16,
    sequence: str | None = None,
    on_error: Literal["raise", "skip"] = "raise",
    status_column: str = "status",
    reason_column: str = "reason",
) -> SmoothResult:
    """Smooth unordered rows as if they were sorted, in a batch or a stream.

    Args:
        rows: A batch or streaming DataFrame, of a classic or a Spark Connect session.
        smoother: A filter with `time`. The job starts from its state, and never changes it.
        max_delay: How far behind a stream's newest time a row may come. Each row waits that long.
            Leave it out if the stream already has a watermark. A batch ignores it.
        max_ahead: How far past the clock a row of a stream may be dated. One beyond that is
            rejected, and the watermark never passes the clock. None turns both off, for forecasts.
            A batch ignores it.
        flush_every: The step by which the watermark moves. The default is an eighth of `max_delay`
            in whole seconds, and at least one second.
        shards: How many groups the keys are spread over, which limits parallelism. It cannot
            change when a query restarts.
        sequence: An integer column that orders a key's rows with equal times. Without it, they
            are ordered by a hash of their time and readings.
        on_error: "skip" lets `smoothed` and `state` leave out rejected rows that nothing reads. For
            late rows, give the filter `late="skip"`.
        status_column: The name of the column that says what became of a row.
        reason_column: The name of the column that says why a row was rejected.
    """
    if not isinstance(rows, DataFrame):
        raise InputTypeError(
            f"expected a Spark DataFrame, but got {type(rows).__module__}.{type(rows).__name__}; "
            "make one with spark.createDataFrame, or with to_spark() from pandas-on-Spark"
        )
    plan = ShardPlan(
        smoother,
        shards=shards,
        max_delay=max_delay,
        max_ahead=max_ahead,
        flush_every=flush_every,
        sequence=sequence,
        on_error=on_error,
    )
    plan.check_columns(rows.columns)
    layout = Layout(rows.schema, plan.spec.outputs, status_column, reason_column)
    layout.check_names(plan.spec.suffix)
    rows = cast(rows, for_arrow(rows.schema))
    _check_types(plan, to_arrow_schema(rows.schema, timezone="UTC"))
    return (smooth_stream if rows.isStreaming else smooth_batch)(rows, smoother, plan, layout)


def _check_types(plan: ShardPlan, schema: pa.Schema) -> None:
    """Try one made-up row, since a type that the core refuses would have every row rejected."""
    packer, shard = Packer(plan), Shard(plan)
    outcome = packer.add(pa.table({name: _one(schema.field(name).type) for name in plan.inputs}))
    outcome += shard.add(packed.record for packed in packer.take())
    for rows in outcome + shard.advance(Shard.END):
        if isinstance(rows.error, InputTypeError):
            raise rows.error


def _one(kind: pa.DataType) -> pa.Array:
    """A value of this type. The core does not look at the type of a null."""
    # Bytes can be a key only as a UUID.
    values: list[object] = [bytes(16)] if pa.types.is_binary(kind) else [1, 0, True, "", []]
    for value in values:
        with suppress(pa.ArrowException, TypeError):
            return pa.array([value], kind)
    return pa.nulls(1, kind)
