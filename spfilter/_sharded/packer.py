"""Checks rows and gathers them into one record for each shard. A bad row is rejected alone."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spfilter import _native
from spfilter._columns import NamedColumn
from spfilter._config import ColumnConfig
from spfilter._errors import DataError, InputTypeError, SpfilterError
from spfilter._keys import group_by_shard, key_type_name, shards_from_hashes, unify_keys
from spfilter._layouts import change_leaves, plain_table
from spfilter._sharded import blocks, type_votes
from spfilter._sharded.blocks import Rows
from spfilter._sharded.plan import ShardPlan
from spfilter._sharded.records import to_record
from spfilter._sharded.schedule import END, interval_end


class Packed(NamedTuple):
    """A record to send to a shard, and its earliest and latest time, in nanoseconds since 1970."""

    shard: int
    record: bytes
    earliest: int
    latest: int


class Packer:
    """Gathers rows before the shuffle, since an engine's cost is for each element that it moves.

    Args:
        plan: The job's plan.
        live: Whether the rows are a stream's, so that those beyond `max_ahead` are rejected.
        census: Whether to tell every shard the types of all keys and times, so that they agree on
            the type of most rows. A shard must then get all records of bounded input in one call.
            In a stream, keep one packer for long: it stops once it has told of enough rows.
    """

    def __init__(self, plan: ShardPlan, *, live: bool = False, census: bool = False) -> None:
        self._told = type_votes.of_state(plan.spec, plan._blank_state)
        # No row from this time on can matter to a stream's census.
        self._told_until = -END if type_votes.is_closed(self._told) else END
        self._latest_told, self._census = -END, census
        self._plan, self._spec, self._live = plan, plan.spec, live
        self._blocks: list[pa.Table] = []

    def add(self, rows: pa.Table, inputs: Mapping[str, Any] | None = None) -> list[Rows]:
        """Take rows, and give back those that cannot be smoothed.

        Args:
            rows: They come out of their shard with their schema's metadata, and as `plain_table`
                makes them.
            inputs: Arrow columns for the filter to read in place of those of `rows`, by name.

        Raises:
            SpfilterError: No row can be used, since a column is missing or of a wrong type.
        """
        self._plan.check_columns(rows.column_names)
        rows = _portable(rows)
        columns = {name: rows[name] for name in self._plan.inputs} | dict(inputs or {})
        block, errors = self._to_block(rows, columns)
        rejected = [Rows("rejected", rows.slice(row, 1), error) for row, error in errors.items()]
        if errors:
            block = block.take(np.delete(np.arange(len(block)), list(errors)))
        if block[blocks.TIME].null_count:
            timeless = blocks.rows_of(block.filter(block[blocks.TIME].is_null()))
            error = DataError(
                f"the row has no time in '{self._spec.time}'; give it one, or filter such rows out",
                code="no_time",
                column=self._spec.time,
            )
            rejected.insert(0, Rows("rejected", timeless, error))
            block = block.filter(block[blocks.TIME].is_valid())
        self._blocks.append(block)
        return rejected

    def take(self) -> Iterator[Packed]:
        """The rows that were added since the last call."""
        merged, self._blocks = blocks.merge(self._blocks), []
        if self._census and merged and (header := self._count(merged)):
            record = to_record(header)
            earliest = blocks.earliest(merged)
            yield from (Packed(to, record, earliest, earliest) for to in range(self._plan.shards))
        for block in merged:
            shards = shards_from_hashes(block[blocks.KEY_HASH].to_numpy(), self._plan.shards)
            for shard, rows in group_by_shard(block, shards):
                for piece in blocks.pieces(rows):
                    times = blocks.times_of(piece)
                    earliest, latest = int(times.min()), int(times.max())
                    yield Packed(shard, to_record({"earliest": earliest}, piece), earliest, latest)

    def _count(self, rows: list[pa.Table]) -> dict[str, Any]:
        if not self._live:
            return {"census": type_votes.of_blocks(self._spec, rows)}
        census: type_votes.Census = []
        rows, _ = blocks.split(rows, self._told_until)
        ordered = [block.take(np.argsort(blocks.times_of(block))) for block in rows]
        while ordered and (first := blocks.earliest(ordered)) < self._told_until:
            end = interval_end(self._plan, first)
            cuts = [int(np.searchsorted(blocks.times_of(block), end)) for block in ordered]
            pairs = list(zip(ordered, cuts, strict=True))
            votes = type_votes.of_blocks(self._spec, [block[:cut] for block, cut in pairs if cut])
            ordered = [block[cut:] for block, cut in pairs if cut < len(block)]
            census.append((end, votes))
            if not type_votes.is_closed(self._told):
                type_votes.add(self._told, [votes])
                self._latest_told = max(self._latest_told, end)
                if type_votes.is_closed(self._told):
                    self._told_until = self._latest_told
        return {"intervals": census} if census else {}

    def _to_block(
        self, rows: pa.Table, inputs: Mapping[str, Any]
    ) -> tuple[pa.Table, dict[int, SpfilterError]]:
        values, keys, time, _, _ = self._spec._batch(inputs.__getitem__)
        assert time is not None, "the plan has checked that"
        errors: list[SpfilterError] = []
        times = self._read_times(*time, errors)
        keys, hashes = self._read_keys(keys, len(rows), errors)
        columns = {
            blocks.TIME: times,
            blocks.KEY_HASH: hashes,
            blocks.SEQUENCE: self._read_sequence(inputs, len(rows), errors),
        }
        for index, (_, key) in enumerate(keys):
            columns[blocks.key_name(index)] = _untyped_if_null(key)
        for index, column in enumerate(values):
            readings = _native.read_values(column)
            # Ties are ordered by a hash of these, so every missing reading must look alike.
            readings[np.isinf(readings)] = np.nan
            columns[blocks.value_name(index)] = pa.array(readings)
        for index, side, name in blocks.sides_of(self._spec):
            config = self._spec._column_config(index)
            columns[blocks.side_name(index, side)] = _read_side(config, side, (name, inputs[name]))
        first_errors = {error.row or 0: error for error in reversed(errors)}
        return blocks.new_block(columns, rows), dict(sorted(first_errors.items()))

    def _read_times(self, name: str, data: Any, errors: list[SpfilterError]) -> pa.Array:
        ticks, out_of_range = _native.read_times(self._spec._config, (name, data))
        times = pa.array(ticks)
        if not pa.types.is_timestamp(times.type) and not pa.types.is_null(times.type):
            raise InputTypeError(
                f"the time column '{name}' holds {times.type}, which a watermark cannot follow; "
                "give datetimes, or numbers since 1970 with `time_unit`",
                code="time_type",
                column=name,
            )
        errors += out_of_range
        if self._live:
            horizon = self._plan.horizon
            errors += (
                horizon.error(times, row, name) for row in horizon.rows_beyond(times).tolist()
            )
        return times

    def _read_keys(
        self, keys: Sequence[NamedColumn], rows: int, errors: list[SpfilterError]
    ) -> tuple[list[NamedColumn], pa.Array]:
        checked = []
        for name, key in keys:
            declared = self._plan._key_types.get(name)
            if not _surely_fits(key, declared):
                key, misfits = unify_keys(name, [key], declared=declared)
                errors += misfits
            checked.append((name, key))
        return checked, pa.array(_native.key_hashes(checked, rows))

    def _read_sequence(
        self, inputs: Mapping[str, Any], rows: int, errors: list[SpfilterError]
    ) -> Any:
        if (name := self._plan.sequence) is None:
            return pa.nulls(rows)
        numbers = inputs[name]
        if numbers.null_count == rows:
            return pa.nulls(rows, pa.int64())
        if not pa.types.is_integer(numbers.type):
            raise InputTypeError(
                f"the sequence column '{name}' holds {numbers.type}; convert it to integers",
                code="sequence_type",
                column=name,
            )
        signed = numbers.cast(pa.int64(), safe=False)
        if numbers.type == pa.uint64():
            message = f"'{name}' does not fit a signed 64-bit integer; reduce it"
            wrapped = np.flatnonzero(pc.less(signed, 0).fill_null(False)).tolist()
            errors += (
                DataError(message, code="sequence_range", row=at, column=name) for at in wrapped
            )
        return signed


def _read_side(config: ColumnConfig, side: str, column: NamedColumn) -> pa.Array:
    amounts = pa.array(_native.read_side(config, side, column), from_pandas=True)
    if not (side == "setting" and config["per_row"] and config["per_row"]["elapsed"]):
        return amounts
    return amounts.cast(pa.int64(), safe=False).cast(pa.duration("ns"))


def _surely_fits(key: Any, declared: str | None) -> bool:
    """Whether one key type, the declared one if there is one, holds every key of the column."""
    own = key_type_name(key.type)
    if own is None or declared not in (None, own):
        return False
    try:
        key.validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _untyped_if_null(key: Any) -> Any:
    """A column of the null key has no type, so that it goes with keys of any."""
    return pa.nulls(len(key)) if pc.all(key.is_null(nan_is_null=True)).as_py() else key


def _portable(rows: pa.Table) -> pa.Table:
    """A type that Arrow cannot move must fail now, and not when the rows go to their shards."""
    try:
        rows = plain_table(rows)
        rows.slice(0, 1).take(np.arange(min(1, len(rows))))
    except MemoryError:
        raise
    except pa.ArrowException as error:
        raise InputTypeError(
            f"the rows cannot be sent to a shard ({error}); convert their columns to plain types",
            code="column_type",
        ) from None
    for field in rows.schema:
        change_leaves(field, _refuse_dictionary)
    return rows


def _refuse_dictionary(field: pa.Field) -> pa.Field:
    kind = field.type
    if "dictionary<" in str(getattr(kind, "storage_type", kind)):
        raise InputTypeError(
            f"'{field.name}' holds a dictionary inside {kind}; decode it first",
            code="column_type",
            column=field.name,
        )
    return field
