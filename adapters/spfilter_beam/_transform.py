"""The transform: packs elements into records, sends each to its shard, and smooths it there."""

import datetime as dt
import os
import secrets
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

import apache_beam as beam
import numpy as np
from apache_beam.io.filesystem import CompressionTypes
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import GoogleCloudOptions, StandardOptions
from apache_beam.transforms.window import GlobalWindows, TimestampCombiner
from apache_beam.typehints.decorators import IOTypeHints

from spfilter import KeyedLowPass, OptionError, StateError
from spfilter.extend import SavedState, ShardPlan
from spfilter_beam._outputs import LATE, REJECTED, STATE
from spfilter_beam._pack import Pack, PackStream
from spfilter_beam._routing import Unread
from spfilter_beam._schema import RowSchemas
from spfilter_beam._seed import stage
from spfilter_beam._shard import BoundedShard, EventTimeShard, StreamShard

Duration: TypeAlias = float | str | dt.timedelta | np.timedelta64
_RECORDS = tuple[int, bytes]


class SmoothResult(NamedTuple):
    """The outputs of `Smooth`. Each input row is in exactly one of the first three."""

    smoothed: Any
    """The rows with their smoothed columns added: dicts, batches or schema rows."""
    late: Any
    """The rows that came after their time had been passed, unchanged."""
    rejected: Any
    """Each `row` (or batch) that cannot be smoothed with its `reason`, as a dict or schema row."""
    state: Any
    """When input ends, an Arrow table with the state of each shard. See `WriteState`."""


class Smooth(beam.PTransform):
    """Smooths unordered rows as if they were sorted, and gives a `SmoothResult`.

    The input holds dicts, NamedTuples, dataclasses, `beam.Row`s or Arrow batches, in the global
    window. A stream's watermark must follow the filter's time column.

    A late or rejected row fails the job, unless a step reads that output or it is to be skipped.

    Args:
        smoother: A `KeyedLowPass` with `time`, or the path of a state file in any of Beam's file
            systems. The job starts from its state, and never changes it. A large state goes to
            the workers through the pipeline's `--temp_location`.
        max_delay: How far behind the watermark a row may come. Each row of a stream waits until
            the watermark has passed its time by this much. Bounded input waits for its end.
        max_ahead: How far past the worker's clock a row of a stream may be dated. One beyond that
            is rejected, and no row is released before the clock has reached it. None turns both
            off, for forecasts. Bounded input ignores it.
        flush_every: The least event time between two flushes of a shard. The default is an
            eighth of `max_delay` in whole seconds, and at least one second.
        shards: How many groups the keys are spread over, which limits parallelism. It cannot
            change when a running job is upgraded.
        sequence: An integer column that orders a key's rows with equal times. Without it, they
            are ordered by a hash of their readings.
        key_types: A Python or Arrow type for key columns, like `{"sensor": str}`. A row whose key
            it cannot hold is rejected. Without it, the starting state or most rows decide.
        on_error: "skip" goes on past rejected rows that no step reads. For late rows, give the
            filter `late="skip"`.
        output: "dicts", or "rows" for Beam schema rows, which needs input with a schema.
        timestamps: "flush" stamps outputs with the time of the flush that released them, which
            for bounded input is the end of the global window. "event" stamps smoothed and late
            rows with their own time. It needs bounded input, and gives batches as dicts.
    """

    def __init__(
        self,
        smoother: KeyedLowPass | str | os.PathLike[str],
        *,
        max_delay: Duration = "0s",
        max_ahead: Duration | None = "1d",
        flush_every: Duration | None = None,
        shards: int = 16,
        sequence: str | None = None,
        key_types: Mapping[str, Any] | None = None,
        on_error: Literal["raise", "skip"] = "raise",
        output: Literal["dicts", "rows"] = "dicts",
        timestamps: Literal["flush", "event"] = "flush",
    ) -> None:
        super().__init__()
        self._gives_rows = _choice("output", output, "dicts", "rows") == "rows"
        self._in_event_time = _choice("timestamps", timestamps, "flush", "event") == "event"
        if isinstance(smoother, str | os.PathLike):
            smoother = load(smoother)
        self._plan = ShardPlan(
            smoother,
            shards=shards,
            max_delay=max_delay,
            max_ahead=max_ahead,
            flush_every=flush_every,
            sequence=sequence,
            key_types=key_types,
            on_error=on_error,
        )
        self._starting_states = self._plan.starting_states(smoother)

    def expand(self, rows: Any) -> SmoothResult:
        if not isinstance(rows.windowing.windowfn, GlobalWindows):
            raise OptionError(
                f"the input is in {type(rows.windowing.windowfn).__name__}, and the filter would "
                "start again in each window; smooth first and window afterwards"
            )
        plan, options, streaming = self._plan, rows.pipeline.options, is_stream(rows)
        if streaming and self._in_event_time:
            raise OptionError(
                '`timestamps="event"` needs bounded input and no --streaming: in a stream, Beam '
                "for Python cannot hold the watermark at a waiting row's time, so later windows "
                "would drop the rows; keep the default, window the outputs as they are, and put "
                "the row's own time in the key that you group by"
            )
        schemas = RowSchemas(rows.element_type, plan) if self._gives_rows else None
        seed = stage(self._starting_states, options.view_as(GoogleCloudOptions).temp_location)

        # Runners find a job's state by these labels, and Flink its timers by the number of steps
        # before them. So for a stream with the default options, neither may ever change.
        pack = beam.ParDo((PackStream if streaming else Pack)(plan)).with_output_types(_RECORDS)
        packed = rows | "Pack" >> pack.with_outputs(REJECTED, main="blocks")
        starts = (
            rows.pipeline
            | "Begin" >> beam.Impulse()
            | "EachShard" >> beam.FlatMap(_starts, plan.shards).with_output_types(_RECORDS)
        )
        if not rows.windowing.is_default():
            # Runners flatten only collections with the same triggers.
            starts |= "Rewindow" >> beam.WindowInto(rows.windowing)
        records = (packed.blocks, starts) | "Records" >> beam.Flatten()
        shard_type: Any = StreamShard if streaming else BoundedShard
        if self._in_event_time:
            records, shard_type = _grouped_holding_watermark(records), EventTimeShard
        shard = shard_type(plan, seed, source=secrets.randbelow(2**30) + 1)
        smooth = beam.ParDo(shard).with_output_types(Any)
        outputs = records | "Shards" >> smooth.with_outputs(LATE, REJECTED, STATE, main="smoothed")
        rejected = (packed[REJECTED], outputs[REJECTED]) | "Rejected" >> beam.Flatten()
        smoothed, late = outputs.smoothed, outputs[LATE]
        if schemas is not None:
            smoothed, late, rejected = schemas.apply(smoothed, late, rejected)
        unread = Unread(plan.must_route, late=late, rejected=rejected)
        pack.fn.outputs.unread = smooth.fn.outputs.unread = unread
        return SmoothResult(smoothed, late, rejected, outputs[STATE])

    def default_type_hints(self) -> Any:
        # Beam would read the annotations of `expand`, and warn that it cannot use them.
        return IOTypeHints.empty()


def is_stream(rows: Any) -> bool:
    return not rows.is_bounded or bool(rows.pipeline.options.view_as(StandardOptions).streaming)


def _choice(name: str, value: str, *choices: str) -> str:
    if value not in choices:
        listed = " or ".join(f'"{choice}"' for choice in choices)
        raise OptionError(f"`{name}` must be {listed}, but got {value!r:.60}")
    return value


def _grouped_holding_watermark(records: Any) -> Any:
    """A timer holds the watermark only at its own time, and a group at its earliest element.

    That is the shard's start record, so no output is behind the watermark, whatever its time.
    """
    earliest = TimestampCombiner.OUTPUT_AT_EARLIEST
    return (
        records
        | "Hold" >> beam.WindowInto(GlobalWindows(), timestamp_combiner=earliest)
        | "Group" >> beam.GroupByKey()
        | "Release" >> beam.WindowInto(records.windowing)
    )


def load(state: str | os.PathLike[str]) -> KeyedLowPass:
    path = os.fspath(state).removeprefix("file://")
    try:
        with FileSystems.open(path, compression_type=CompressionTypes.UNCOMPRESSED) as file:
            data = file.read()
    except OSError as error:
        raise StateError(f"cannot read the state file {path}: {error}; check the path") from error
    return SavedState.from_bytes(data, path).smoother


def _starts(_: bytes, shards: int) -> list[tuple[int, bytes]]:
    """So that shards with no rows give their state too."""
    return [(shard, b"") for shard in range(shards)]
