"""The stateful filter for tables."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Self, Unpack

import numpy as np
import pyarrow as pa

from spfilter import _native
from spfilter._advance import advance_engine, atomically
from spfilter._columns import NamedColumn, is_scalar, named_column, one_row, to_table
from spfilter._config import resolve
from spfilter._errors import DataError, InputTypeError, OptionError, no_such_column
from spfilter._keys import check_shards, group_by_shard, shard_of
from spfilter._layouts import with_columns
from spfilter._merging import common_spec, merged_engine
from spfilter._one_row import advance_as_batch
from spfilter._option_set import OptionSet
from spfilter._options import FilterOptions
from spfilter._saving import Origin, Source, read_state, write_state
from spfilter._spec import FilterSpec, column_names
from spfilter._state_file import Saved, decode, encode


class FilterChanges(FilterOptions, total=False):
    values: str | Sequence[str] | None
    by: str | Sequence[str] | None
    time: str | None
    suffix: str | None


class KeyedLowPass:
    """Smooths tables batch after batch, and keeps each key's smoothed values between them.

    Any split into batches gives the same bits as one pass. A call that raises leaves the state
    as it was. The filter can be pickled, and shared between threads.

    Args:
        values: The name of the column to smooth, or a list of names.
        by: The name of the key column, or a list of names. Without it, all rows are one series.
        time: The name of the time column. Without it, rows count in the order given.
        suffix: Added to each value column's name to name its output.
        **options: See `FilterOptions`.

    Examples:
        >>> import pyarrow as pa
        >>> smoother = KeyedLowPass("temp", by="sensor", alpha=0.5)
        >>> _ = smoother.smooth(pa.table({"sensor": ["a", "b"], "temp": [0, 100]}))
        >>> smoother.smooth(pa.table({"sensor": ["b"], "temp": [20]})).to_pylist()
        [{'sensor': 'b', 'temp': 20, 'temp_smooth': 60.0}]
    """

    # So that setting an option as an attribute fails, where it would do nothing.
    __slots__ = ("__weakref__", "_engine", "_origin", "_spec")

    def __init__(
        self,
        values: str | Sequence[str],
        *,
        by: str | Sequence[str] | None = None,
        time: str | None = None,
        suffix: str = "_smooth",
        **options: Unpack[FilterOptions],
    ) -> None:
        names = column_names("the values", values), column_names("`by`", by)
        parsed = OptionSet.parse(options, names[0])
        config = resolve(parsed, timed=time is not None)
        self._spec = FilterSpec(*names, time, suffix, parsed, config)
        self._engine, self._origin = self._spec._new_engine(), Origin()

    @classmethod
    def _from_parts(
        cls, spec: FilterSpec, engine: _native.Engine, origin: Origin | None = None
    ) -> Self:
        smoother = cls.__new__(cls)
        smoother._spec, smoother._engine, smoother._origin = spec, engine, origin or Origin()
        return smoother

    @classmethod
    def _from_saved(cls, saved: Saved, origin: Origin | None = None) -> Self:
        return cls._from_parts(saved.spec, saved.load_into(saved.spec._new_engine()), origin)

    @property
    def values(self) -> tuple[str, ...]:
        """The names of the value columns."""
        return self._spec.values

    @property
    def by(self) -> tuple[str, ...]:
        """The names of the key columns."""
        return self._spec.by

    @property
    def time(self) -> str | None:
        """The name of the time column."""
        return self._spec.time

    @property
    def suffix(self) -> str:
        """What is added to a value column's name to name its output."""
        return self._spec.suffix

    @property
    def options(self) -> dict[str, Any]:
        """The options that differ from their defaults, with durations as text."""
        return self._spec.options

    @property
    def late_rows(self) -> int:
        """How many rows `late="skip"` has left out since the filter was made, loaded or reset."""
        return self._engine.late_rows

    @property
    def repeated_rows(self) -> int:
        """In how many rows `repeats="skip"` has left out a reading, over the same period."""
        return self._engine.repeated_rows

    @property
    def invalid_rows(self) -> int:
        """How many rows have had a reading outside `valid`, over the same period."""
        return self._engine.invalid_rows

    @property
    def spike_rows(self) -> int:
        """In how many rows `spike` has dropped a reading, over the same period."""
        return self._engine.spike_rows

    def smooth(self, table: Any) -> pa.Table:
        """Smooth one batch, and update the state.

        Args:
            table: Anything with the Arrow stream interface, such as a pyarrow Table or a
                pandas or Polars DataFrame. Its rows may be in any order.

        Returns:
            The table with a float64 column added for each output, null where missing.

        Raises:
            LateDataError: A row is older than one that its key had in an earlier batch.
            DataError: A reading that would count again has the time on which a loaded state ends
                for its key, and `repeats` was not given.

        Warns:
            RepeatedTimeWarning: A reading repeats a time from an earlier batch, and is used.
        """
        rows, spec = to_table(table), self._spec
        spec.check_columns(rows.schema.names)

        def smooth_rows(undo: _native.Undo) -> pa.Table:
            advanced = advance_engine(spec, self._engine, spec._batch(rows.column), undo)
            return with_columns(rows, advanced.outputs)

        return atomically(smooth_rows)

    def update(self, value: Any, *, key: Any = ..., time: Any = ...) -> Any:
        """Smooth one reading, and update the state. It gives the bits of `smooth`.

        Args:
            value: The reading, or None for a missing one. With several value columns, or an option
                that comes from a column, a dict by column name. Other entries are ignored.
            key: Its key, as a tuple if there are several key columns.
            time: Its time, such as a `datetime` or a number.

        Returns:
            The smoothed value, or None. With several outputs, a dict of them by column name.

        Raises:
            LateDataError: The key has already had a later time.

        Examples:
            >>> smoother = KeyedLowPass("temp", by="sensor", time="ts", half_life=60)
            >>> smoother.update(20, key="attic", time=0), smoother.update(24, key="attic", time=60)
            (20.0, 22.0)
        """
        smoothed = self._engine.advance_row(value, key, time, self._spec._row_names)
        if smoothed is not NotImplemented:
            return smoothed
        # A lambda would make a cell for each argument, in every call.
        return atomically(partial(advance_as_batch, self._spec, self._engine, value, key, time))

    def level(self, at: Any = None) -> pa.Table:
        """Each key's smoothed values at a time, as `<value>_level`. The state is unchanged.

        With `interpolation="previous"` a value keeps moving toward the last reading, as if that
        came again at `at`. With `rate="events"` it decays. It is null during `min_periods`, once
        `reset_after` has passed, and for a key whose last reading is after `at`.

        Args:
            at: A time of the time column's kind. Without it, each key's own last reading counts.

        Examples:
            >>> smoother = KeyedLowPass("x", time="t", half_life=10, interpolation="previous")
            >>> _ = smoother.smooth(pa.table({"t": [0, 5], "x": [0, 8]}))
            >>> smoother.level(at=15).to_pylist()
            [{'x_level': 4.0}]
        """
        if at is not None and self.time is None:
            raise OptionError("`at` needs a filter with `time`; leave it out")
        columns = self._engine.levels(None if at is None else named_column("at", one_row(at)))
        fields = self._spec._state_fields()
        names = [name for name, (_, field) in fields.items() if field == "level"]
        return pa.table(list(map(pa.array, columns)), [*self.by, *names])

    def state(self) -> pa.Table:
        """One row for each key, in order of first appearance: its smoothed values and times."""
        return self._spec._state_of(self._engine)

    @property
    def state_schema(self) -> pa.Schema:
        """The columns and types of `state()`. It takes no time, however many keys there are."""
        return self._spec._state_of(self._engine, rows=False).schema

    def save(
        self, path: Source, *, filesystem: Any = None, overwrite: bool = False, wait: float = 10
    ) -> None:
        """Write the columns, options and state as a Parquet file.

        What the command noted in the file, such as the files that it has applied, is kept.

        Args:
            path: A path or a URI such as `s3://bucket/state.parquet`, which is replaced
                atomically, or a binary file object, which is written to and left open.
            filesystem: A pyarrow or fsspec file system that `path` is in.
            overwrite: Replace the file even if another writer has changed it.
            wait: How many seconds to wait for a run of the command on that file.

        Raises:
            StateError: The file has changed since this filter was loaded from it or saved to it.
        """
        self._origin = write_state(
            path, filesystem, self._spec, self.state(), self._origin, overwrite=overwrite, wait=wait
        )

    @classmethod
    def load(cls, path: Source, *, filesystem: Any = None) -> Self:
        """The filter that any engine saved there. The arguments are as for `save`.

        Raises:
            StateError: The file is missing, damaged, too new, or not a state file.
        """
        return cls._from_saved(*read_state(path, filesystem))

    @classmethod
    def from_state(
        cls,
        table: Any,
        values: str | Sequence[str],
        *,
        by: str | Sequence[str] | None = None,
        time: str | None = None,
        suffix: str = "_smooth",
        **options: Unpack[FilterOptions],
    ) -> Self:
        """A filter that resumes from the smoothed values in a table, such as one from a database.

        The arguments after `table` are those of a new filter.

        Args:
            table: Anything with the Arrow stream interface and the columns of `state()`. It needs
                the keys and `<value>_level`, and for elapsed time `<value>_last_time`.

        Examples:
            >>> levels = pa.table({"sensor": ["a"], "temp_level": [20.0]})
            >>> smoother = KeyedLowPass.from_state(levels, "temp", by="sensor", alpha=0.5)
            >>> smoother.smooth(pa.table({"sensor": ["a"], "temp": [24]}))["temp_smooth"][0].as_py()
            22.0
        """
        # Only editing needs pyarrow's compute functions, which are slow to import.
        from spfilter._editing import engine_from_table

        spec = KeyedLowPass(values, by=by, time=time, suffix=suffix, **options)._spec
        return cls._from_parts(spec, engine_from_table(spec, to_table(table)))

    def to_bytes(self) -> bytes:
        """The contents of the file that `save` would write."""
        return encode(self._spec, self.state(), self._origin.notes)

    @classmethod
    def from_bytes(cls, data: Any) -> Self:
        """The filter that `to_bytes` gave, or that a state file holds, from any buffer."""
        saved = decode(data, "the given state")
        return cls._from_saved(saved, Origin(saved.notes))

    def copy(self, **changes: Unpack[FilterChanges]) -> Self:
        """An independent filter with the same state, and perhaps other options.

        Args:
            **changes: Any argument of a new filter. One of the eight settings replaces the old
                one, and None puts an option back to its default. A new value column starts
                empty, and one that is left out is dropped.

        Raises:
            OptionError: The state cannot serve the change, as with other keys or kinds of time.

        Examples:
            >>> KeyedLowPass("temp", time="ts", half_life="10m").copy(tau="2h").options
            {'tau': '2h'}
        """
        if not changes:
            return self._from_parts(self._spec, self._engine.copy(self._spec._config), self._origin)
        from spfilter._editing import changed_engine, changed_spec

        spec = changed_spec(self._spec, changes)
        return self._from_parts(spec, changed_engine(self._spec, self._engine, spec), self._origin)

    def split(self, parts: int) -> list[Self]:
        """This many filters, which share out the keys by their stable hash. This one is unchanged.

        Examples:
            >>> smoother = KeyedLowPass("temp", by="sensor", alpha=0.5)
            >>> _ = smoother.smooth(pa.table({"sensor": list("abcde"), "temp": range(5)}))
            >>> sum(map(len, smoother.split(3))), len(KeyedLowPass.merge(smoother.split(3)))
            (5, 5)
        """
        check_shards("the number of parts", parts)
        spec, state = self._spec, self.state()
        shards, loaded = shard_of(state, self.by, parts), self._engine.loaded_keys()
        engines = [spec._new_engine() for _ in range(parts)]
        for part, share in group_by_shard(state, shards):
            engines[part] = merged_engine(spec, [share])
            engines[part].keep_loaded(loaded[shards == part])
        return [self._from_parts(spec, engine) for engine in engines]

    @classmethod
    def merge(cls, parts: Iterable["KeyedLowPass"]) -> Self:
        """One filter with the keys of all these, in their order. They are unchanged.

        Raises:
            StateError: Their columns or options differ, or a key is in two of them.
        """
        if isinstance(parts, KeyedLowPass) or not (listed := list(parts)):
            raise InputTypeError("merge takes a list of one filter or more, like merge([a, b])")
        spec = common_spec([spec_of(part) for part in listed])
        engine = merged_engine(spec, (part.state() for part in listed))
        engine.keep_loaded(np.concatenate([part._engine.loaded_keys() for part in listed]))
        return cls._from_parts(spec, engine)

    def reset(self) -> None:
        """Forget every key."""
        return atomically(self._engine.reset)

    def forget(self, keys: Iterable[Any] | None = None, *, before: Any = None) -> int:
        """Forget some keys, so that their next rows start afresh. Takes time for every stored key.

        Args:
            keys: The keys to forget, as tuples if there are several key columns, or a table
                with the key columns. Those that the filter does not have are ignored.
            before: Forget the keys whose newest row is older than this time.

        Returns:
            How many keys were forgotten.
        """
        if (keys is None) == (before is None):
            raise OptionError("give either a list of keys or `before`; to forget all, call reset()")
        if keys is not None:
            columns = self._key_columns(keys)
            return atomically(lambda undo: self._engine.forget(columns, None, undo))
        if self.time is None:
            raise OptionError("`before` needs a filter with `time`; list the keys instead")
        limit = named_column("before", one_row(before))
        return atomically(lambda undo: self._engine.forget([], limit, undo))

    def _key_columns(self, keys: Any) -> list[NamedColumn]:
        if not self.by:
            raise OptionError("this filter has no `by`, so it has no keys; call reset() instead")
        if isinstance(keys, pa.Array | pa.ChunkedArray) and len(self.by) == 1:
            return [(self.by[0], keys)]
        if hasattr(keys, "columns") or isinstance(keys, Mapping):
            table = to_table(keys)
            for name in set(self.by) - set(table.column_names):
                raise no_such_column(name, table.column_names)
            return [(name, table[name]) for name in self.by]
        rows = [
            key if isinstance(key, tuple) else (key,)
            for key in ([keys] if is_scalar(keys) else keys)
        ]
        for row in rows:
            if len(row) != len(self.by):
                raise DataError(f"the key {row!r} must be a tuple of values for {self.by}")
        return [named_column(name, [row[at] for row in rows]) for at, name in enumerate(self.by)]

    def __len__(self) -> int:
        """The number of keys."""
        return len(self._engine)

    def __copy__(self) -> Self:
        return self.copy()

    def __deepcopy__(self, memo: object) -> Self:
        return self.copy()

    # A pickle holds a state file, so that it too opens in later releases.
    def __getstate__(self) -> bytes:
        return self.to_bytes()

    def __setstate__(self, pickled: bytes) -> None:
        saved = decode(pickled, "the pickle")
        self._spec, self._engine = saved.spec, self._from_saved(saved)._engine
        self._origin = Origin(saved.notes)

    def __repr__(self) -> str:
        by = f", by={list(self.by)}" if self.by else ""
        time = "" if self.time is None else f", time={self.time!r}"
        arguments = f"{list(self.values)}{by}{time}, {self._spec._options}"
        return f"<KeyedLowPass({arguments}), keys: {len(self)}>"


def spec_of(smoother: KeyedLowPass) -> FilterSpec:
    """A filter's columns and resolved options. Anything but a `KeyedLowPass` is refused."""
    if not isinstance(smoother, KeyedLowPass):
        raise InputTypeError(
            f"expected a spfilter.KeyedLowPass, but got {type(smoother).__name__}; "
            "make one with KeyedLowPass(...) or KeyedLowPass.load(path)"
        )
    return smoother._spec
