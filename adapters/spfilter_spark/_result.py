"""What `smooth` and `drain` give."""

from collections.abc import Callable, Collection, Iterable

import pyarrow as pa
from pyspark.sql import DataFrame, functions

from spfilter import KeyedLowPass, StateError
from spfilter.extend import Rows, Shard, ShardPlan, ShardState
from spfilter_spark._layout import Layout
from spfilter_spark._types import cast, column

STATE_COLUMNS = "shard int, state binary"
_SKIP = {"late": 'give the filter `late="skip"`', "rejected": 'give `on_error="skip"`'}


class SmoothResult:
    """The outputs of `smooth`. Each input row is in exactly one of `smoothed`, `late`, `rejected`.

    Like any DataFrames they are lazy, and each action on one runs the job. To need only one run,
    or one query and checkpoint, write or persist `rows`.

    No row is lost unseen. `smoothed` and `state` fail on a late or rejected row, unless it is to be
    skipped, or that output or `rows` was taken from this object before them.
    """

    def __init__(
        self,
        rows: DataFrame,
        layout: Layout,
        plan: ShardPlan,
        states: Callable[[frozenset[str]], DataFrame] | None = None,
    ) -> None:
        self._rows, self._layout, self._states = cast(rows, layout.schema), layout, states
        self._spec, self._unread = plan.spec, plan.must_route

    @property
    def rows(self) -> DataFrame:
        """Every row, with the outputs, a status ("smoothed", "late" or "rejected") and a reason."""
        self._unread = frozenset()
        status, reason = column(self._layout.status), self._layout.reason
        return self._rows.withColumns(
            {reason: functions.when(status == "rejected", column(reason))}
        )

    @property
    def smoothed(self) -> DataFrame:
        """The rows with their outputs added."""
        return self._having("smoothed", self._layout.outputs, self._unread)

    @property
    def late(self) -> DataFrame:
        """The rows that came after their time had been passed, unchanged."""
        self._unread -= {"late"}
        return self._having("late", [])

    @property
    def rejected(self) -> DataFrame:
        """The rows that cannot be smoothed, with the reason added."""
        self._unread -= {"rejected"}
        return self._having("rejected", [self._layout.reason])

    def state(self) -> KeyedLowPass:
        """The filter after all rows of a batch, with idle keys too. It runs a job of its own.

        Raises:
            StateError: The input is a stream, whose state `read_state` gives.
        """
        if self._states is None:
            raise StateError(
                "a stream has no final state; read it from the query's checkpoint with "
                "spfilter_spark.read_state(spark, checkpoint)"
            )
        return to_filter(self._states(self._unread))

    def _having(self, wanted: str, added: list[str], unread: Collection[str] = ()) -> DataFrame:
        status = column(self._layout.status)
        keep = status == wanted
        for refused in sorted(unread):
            place = dict.fromkeys([*self._spec.by, str(self._spec.time)])
            message = functions.concat(
                column(self._layout.reason),
                functions.lit(". The row has "),
                functions.to_json(functions.struct(*map(column, place))),
                functions.lit(f". {_remedy(refused)}"),
            )
            keep = functions.when(status == refused, functions.raise_error(message)).otherwise(keep)
        return self._rows.filter(keep).select(*map(column, [*self._layout.source.names, *added]))


def _remedy(status: str) -> str:
    return (
        f"To go on past such rows, use `result.rows`, or take `result.{status}` first, "
        f"or {_SKIP[status]}"
    )


def discard(released: Iterable[Rows], unread: Collection[str]) -> None:
    """For a job that keeps only the state. It fails on rows of a status that nothing reads."""
    for rows in released:
        if rows.status in unread and (error := rows.error) is not None:
            message = f"{error}. {_remedy(rows.status)}"
            raise type(error)(message, code=error.code, column=error.column)


def state_batch(number: int, shard: Shard) -> pa.RecordBatch:
    """A row with the `STATE_COLUMNS`."""
    state = pa.array([shard.state().to_bytes()], pa.binary())
    return pa.record_batch({"shard": pa.array([number], pa.int32()), "state": state})


def to_filter(states: DataFrame) -> KeyedLowPass:
    """The filter that rows with the `STATE_COLUMNS` make up."""
    parts = states.toArrow().sort_by("shard")["state"]
    filters = ShardState.merge([ShardState.from_bytes(part.as_py()) for part in parts])
    # There are several only if their keys fit no one type, which `merge` then explains.
    return KeyedLowPass.merge(filters)
