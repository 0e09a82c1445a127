"""Everything about a stateful filter that never changes: its columns and its options."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from spfilter import _native
from spfilter._columns import Batch, NamedColumn, Side
from spfilter._config import ColumnConfig, KernelConfig, is_elapsed
from spfilter._errors import DataError, InputTypeError, OptionError, no_such_column
from spfilter._option_set import OptionSet

# What z-scores are measured in. States from before format version 3 lack these fields.
_SCALE_FIELDS = ("mean_square", "innovations")


@dataclass(frozen=True)
class FilterSpec:
    """A filter's columns and resolved options, without its state. `spec_of` gives one.

    Attributes:
        values: The names of the value columns.
        by: The names of the key columns.
        time: The name of the time column.
        suffix: What is added to a value column's name to name its output.
    """

    values: tuple[str, ...]
    by: tuple[str, ...]
    time: str | None
    suffix: str
    _options: OptionSet
    _config: KernelConfig

    def __post_init__(self) -> None:
        if not self.values:
            raise OptionError("there is no value column; name at least one column to smooth")
        if self.time is not None and not isinstance(self.time, str):
            raise InputTypeError(f"`time` must be one column name, but got {self.time!r:.60}")
        if not isinstance(self.suffix, str) or not self.suffix:
            raise OptionError(f'`suffix` must be text like "_smooth", but got {self.suffix!r}')
        for role, names in (("value", self.values), ("key", self.by)):
            for name, count in Counter(names).items():
                if count > 1:
                    raise OptionError(f"the {role} column {name!r} is named twice; name it once")
        for _, _, source in self._sides:
            if not isinstance(source, str):
                raise InputTypeError(
                    f"this call finds its columns by name, but an option holds {source!r:.60}; "
                    "add it to the table as a column, and give `Column` its name"
                )
        for name, count in Counter(self.outputs).items():
            if count > 1:
                raise OptionError(f"two outputs would be named {name!r}; choose another `suffix`")

    @property
    def options(self) -> dict[str, Any]:
        """The options that differ from their defaults, with durations as text."""
        return self._options.as_keywords()

    @property
    def inputs(self) -> list[str]:
        """Each column that the filter reads."""
        time = [] if self.time is None else [self.time]
        return list(dict.fromkeys([*self.values, *self.by, *time, *self.option_columns]))

    @property
    def outputs(self) -> list[str]:
        """Each column that the filter adds. All are float64."""
        return [name for of_value in self._outputs.values() for name in of_value.values()]

    @cached_property
    def _outputs(self) -> dict[str, dict[str, str]]:
        return {
            value: {
                kind: value + (self.suffix if kind == "smooth" else f"_{kind}")
                for kind in self._options.of(index).emit
            }
            for index, value in enumerate(self.values)
        }

    @cached_property
    def setting_columns(self) -> Mapping[str, str]:
        """For each value column whose setting comes with each row, the column that holds it."""
        return {self.values[at]: name for at, side, name in self._sides if side == "setting"}

    @property
    def option_columns(self) -> tuple[str, ...]:
        """Each column that an option comes from: settings and weights."""
        return tuple(dict.fromkeys(name for _, _, name in self._sides))

    @property
    def differenced(self) -> tuple[str, ...]:
        """The value columns whose changes are smoothed. Do not round their integers to floats."""
        return tuple(
            name for at, name in enumerate(self.values) if self._options.of(at).takes_slopes
        )

    @cached_property
    def _sides(self) -> list[tuple[int, str, str]]:
        return self._options.sides(len(self.values))

    @cached_property
    def _row_names(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The names in the dicts that `update` takes and gives."""
        return (*self.values, *(name for _, _, name in self._sides)), tuple(self.outputs)

    def outputs_of(self, value: str) -> dict[str, str]:
        """The name of each column that a value column gives, by its name in `emit`."""
        return dict(self._outputs[value])

    @property
    def measures_gaps(self) -> bool:
        """Whether the time between rows changes the result. If not, times only order the rows."""
        return any(
            is_elapsed(column, timed=self.time is not None)
            or column.reset_after is not None
            or (column.takes_slopes and self.time is not None)
            for column in self._options.columns
        )

    @property
    def ignores_ties(self) -> bool:
        """Whether a reading at its key's last time has no weight, and would with `adjust`."""
        return self._options.shared.repeats in (None, "keep") and any(
            is_elapsed(column, timed=self.time is not None)
            and not (column.adjust or column.weights or column.rate)
            and (column.interpolation, column.initial) == ("next", None)
            for column in self._options.columns
        )

    def check_columns(self, names: Collection[Any]) -> None:
        """Refuse a table that lacks an input, has one twice, or already has an output."""
        counts = Counter(iter(names))
        for name in self.inputs:
            if not counts[name]:
                raise no_such_column(name, names)
            if counts[name] > 1:
                raise DataError(
                    f"{counts[name]} columns are named {name!r}; rename all but one",
                    code="duplicate_column",
                    column=name,
                )
        for outputs in self._outputs.values():
            for kind, name in outputs.items():
                if counts[name]:
                    remedy = f'do not ask for the output "{kind}"'
                    if kind == "smooth":
                        remedy = "choose another `suffix`"
                    raise OptionError(
                        f"the table already has a column {name!r}; rename or drop it, or {remedy}",
                        code="output_exists",
                        column=name,
                    )

    def read_times(self, column: Any) -> pa.Array:
        """A time column as the filter reads it, in the type that the state table would have."""
        times, errors = _native.read_times(self._config, (self.time or "time", column))
        if errors:
            raise errors[0]
        return pa.array(times)

    def time_range(self, column: Any) -> tuple[int, tuple[int, int, bool] | None]:
        """How many rows have no time, and for datetimes `(earliest, latest, is_zoned)`.

        Those are nanoseconds since 1970. This is quicker than `read_times`.

        Examples:
            >>> from spfilter import KeyedLowPass
            >>> from spfilter.extend import spec_of
            >>> spec = spec_of(KeyedLowPass("x", time="t", alpha=0.5))
            >>> spec.time_range(pa.array([3, None, -2], pa.timestamp("us", "UTC")))
            (1, (-2000, 3000, True))
            >>> spec.time_range(pa.array([3.5, float("nan")]))
            (1, None)
        """
        return _native.time_range(self._config["unit_ns"], (self.time or "time", column))

    def read_values(self, value: str, column: Any) -> NDArray[np.float64]:
        """A value column as the filter reads it. Missing and invalid readings are not finite."""
        extras = self._column_config(self.values.index(value))["extras"]
        return _native.read_values((value, column), extras["valid"] if extras else None)

    def _column_config(self, index: int) -> ColumnConfig:
        return self._config["columns"][index if self._options.names else 0]

    def _batch(self, column: Callable[[str], Any], first_row: int = 0) -> Batch:
        """The kernel's input, given a way to get each column's data by name."""
        values, sides = self._readings(column)
        keys = [(name, column(name)) for name in self.by]
        time = None if self.time is None else (self.time, column(self.time))
        return values, keys, time, first_row, sides

    def _readings(self, column: Callable[[str], Any]) -> tuple[list[NamedColumn], list[Side]]:
        """A batch's value columns and sides."""
        return (
            [(name, column(name)) for name in self.values],
            [(index, side, (name, column(name))) for index, side, name in self._sides],
        )

    def _new_engine(self) -> _native.Engine:
        return _native.Engine(self._config, len(self.by), len(self.values))

    def _state_fields(self) -> dict[str, tuple[str | None, str]]:
        """The state table's columns after the keys: the value column and the field of each."""
        fields: dict[str, tuple[str | None, str]] = {}
        for index, field in _native.state_fields(self._config, len(self.values)):
            value = None if index is None else self.values[index]
            name = field if value is None else f"{value}_{field}"
            while name in fields or name in self.by:
                name += "_"
            fields[name] = value, field
        return fields

    def _state_of(self, engine: _native.Engine, *, rows: bool = True) -> pa.Table:
        columns = [pa.array(array) for array in engine.export(rows=rows)]
        return pa.table(columns, [*self.by, *self._state_fields()])

    def _upgraded_names(self, stored: list[str]) -> list[str]:
        """The column names that a stored state table has once `_absorb` has upgraded it."""
        fields = self._state_fields()
        earlier = [name for name, (_, field) in fields.items() if field not in _SCALE_FIELDS]
        return [*self.by, *fields] if stored == [*self.by, *earlier] else stored

    def _absorb(self, engine: _native.Engine, state: pa.Table) -> None:
        """Add the keys of a state table that any release stored.

        A missing scale starts afresh. The variance is no stand-in: it may rest on one reading.
        """
        names = state.column_names
        columns: list[NamedColumn] = list(zip(names, state.columns, strict=True))
        if (upgraded := self._upgraded_names(names)) != names:
            stored = dict(columns)
            columns = [(name, stored.get(name, pa.nulls(len(state)))) for name in upgraded]
        engine.absorb(columns)


def column_names(role: str, names: str | Sequence[str] | None) -> tuple[str, ...]:
    if names is None:
        return ()
    listed = list(names) if isinstance(names, list | tuple) else [names]
    if not all(isinstance(name, str) for name in listed):
        raise InputTypeError(
            f"{role} must be a column name or a list of them, but got {names!r:.60}"
        )
    return tuple(map(str, listed))
