"""What every worker is told: the filter without its keys, and how rows are sharded and held."""

from collections.abc import Mapping
from typing import Any, Literal

import pyarrow as pa

from spfilter._errors import InputTypeError, OptionError, no_such_column, suggest
from spfilter._horizon import Horizon
from spfilter._keyed import KeyedLowPass, spec_of
from spfilter._keys import check_shards, group_by_shard, parse_key_type, shard_of, unify_keys
from spfilter._lengths import LengthLike, parse_duration
from spfilter._sharded.records import to_record

_SECOND = 10**9


class ShardPlan:
    """How a job's rows are spread over shards and held back. It is small, and can be pickled.

    Args:
        smoother: A filter with `time`. The plan takes its columns, options and types, not its keys.
        shards: How many groups the keys are hashed into.
        max_delay: How far behind the watermark a row may come.
        max_ahead: How far past the clock a row of a stream may be dated, or None for no limit.
        flush_every: The least event time between two flushes of a shard. The default is an
            eighth of `max_delay` in whole seconds, and at least one second.
        sequence: An integer column that orders a key's rows with equal times. Without it, they
            are ordered by a hash of their time and readings.
        key_types: A Python or Arrow type for some or all key columns. A row whose key it cannot
            hold is rejected. Where no type is given, the starting state or most rows decide.
        on_error: "skip" lets a job drop rejected rows. For late ones, the filter has `late`.

    Attributes:
        spec: The filter's `FilterSpec`.
        max_delay_ns: `max_delay` in nanoseconds.
        flush_every_ns: `flush_every` or its default, in nanoseconds.
        horizon: `max_ahead` as a `Horizon`.
        must_route: The statuses, of "late" and "rejected", that the user has not asked to skip.
            A row that has one must reach the user, or else fail the job.
    """

    def __init__(
        self,
        smoother: KeyedLowPass,
        *,
        shards: int = 16,
        max_delay: LengthLike = 0,
        max_ahead: LengthLike | None = "1d",
        flush_every: LengthLike | None = None,
        sequence: str | None = None,
        key_types: Mapping[str, Any] | None = None,
        on_error: Literal["raise", "skip"] = "raise",
    ) -> None:
        self.spec = spec_of(smoother)
        self._blank_state = smoother.state_schema.empty_table()
        self._check_time()
        check_shards("`shards`", shards)
        if sequence is not None and not isinstance(sequence, str):
            raise InputTypeError(f"`sequence` must be one column name, but got {sequence!r:.60}")
        self.shards, self.sequence = int(shards), sequence
        self.max_delay_ns = parse_duration("max_delay", max_delay, allow_zero=True)
        if flush_every is None:
            # Each flush reads all waiting rows, so this has each row read about eight times.
            self.flush_every_ns = max(1, self.max_delay_ns // (8 * _SECOND)) * _SECOND
        else:
            self.flush_every_ns = parse_duration("flush_every", flush_every)
        self.horizon = Horizon.parse(max_ahead)
        if on_error not in ("raise", "skip"):
            raise OptionError(f'`on_error` must be "raise" or "skip", but got {on_error!r:.60}')
        choices = {"late": smoother.options.get("late"), "rejected": on_error}
        self.must_route = frozenset(status for status in choices if choices[status] != "skip")
        self._key_types = self._parse_key_types({} if key_types is None else key_types, smoother)

    @property
    def inputs(self) -> list[str]:
        """Each column that a shard reads."""
        sequence = [] if self.sequence is None else [self.sequence]
        return list(dict.fromkeys([*self.spec.inputs, *sequence]))

    def check_columns(self, names: list[str]) -> None:
        """As the spec's `check_columns`, and for `sequence` too."""
        self.spec.check_columns(names)
        if self.sequence is not None and self.sequence not in names:
            raise no_such_column(self.sequence, names)

    def starting_states(self, smoother: KeyedLowPass) -> list[bytes]:
        """For each shard, its share of the filter's keys, or no bytes if it has none."""
        state, records = smoother.state(), [b""] * self.shards
        for shard, part in group_by_shard(state, shard_of(state, self.spec.by, self.shards)):
            records[shard] = to_record({}, part)
        return records

    def _check_time(self) -> None:
        if self.spec.time is None:
            raise OptionError(
                "this engine keeps no row order, so the filter needs a time column; "
                "make it with `time`"
            )
        if problem := self.spec._config["unfit_for_datetimes"]:
            raise OptionError(f"in this engine the time column counts as datetimes, but {problem}")
        clock = self._blank_state.schema.types[len(self.spec.by)]
        if not pa.types.is_timestamp(clock) and not pa.types.is_null(clock):
            raise OptionError(
                f"the filter's earlier times were {clock}, which a watermark cannot follow; "
                "build its state from datetimes, or from numbers since 1970 with `time_unit`"
            )

    def _parse_key_types(self, given: Mapping[str, Any], smoother: KeyedLowPass) -> dict[str, str]:
        if not isinstance(given, Mapping):
            raise InputTypeError(
                f'`key_types` must be a dict like {{"sensor": str}}, but got {given!r:.60}'
            )
        for name in given.keys() - set(self.spec.by):
            nearest = suggest(name, self.spec.by, what="key columns")
            raise OptionError(f"`key_types` names {name!r}, which is no key column; {nearest}")
        types = {name: parse_key_type(name, kind) for name, kind in given.items()}
        for name, declared in types.items():
            for error in unify_keys(name, [smoother.state()[name]], declared=declared)[1]:
                raise OptionError(f"`key_types` does not fit the starting state: {error}")
        return types
