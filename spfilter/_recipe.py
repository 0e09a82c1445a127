"""Everything about a stateful filter that never changes: its columns and its options."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import pyarrow as pa

from spfilter import _native
from spfilter._columns import Batch, Column
from spfilter._errors import DataError, InputTypeError, OptionError, no_such_column
from spfilter._options import Options
from spfilter._settings import Settings


@dataclass(frozen=True)
class Recipe:
    values: tuple[str, ...]
    by: tuple[str, ...]
    time: str | None
    suffix: str
    options: Options
    settings: Settings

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

    @property
    def inputs(self) -> list[str]:
        """Each column that the filter reads."""
        time = [] if self.time is None else [self.time]
        return list(dict.fromkeys([*self.values, *self.by, *time]))

    @property
    def outputs(self) -> list[str]:
        return [name + self.suffix for name in self.values]

    def check_columns(self, names: Collection[Any]) -> None:
        """Refuse a table that lacks an input, has one twice, or already has an output."""
        counts = Counter(names)
        for name in self.inputs:
            if not counts[name]:
                raise no_such_column(name, names)
            if counts[name] > 1:
                raise DataError(f"{counts[name]} columns are named {name!r}; rename all but one")
        for name in self.outputs:
            if counts[name]:
                raise OptionError(
                    f"the table already has a column {name!r}; drop it, or choose another `suffix`"
                )

    def batch(self, column: Callable[[str], Any], first_row: int = 0) -> Batch:
        """The kernel's input, given a way to get each column's data by name."""
        return (
            [(name, column(name)) for name in self.values],
            [(name, column(name)) for name in self.by],
            None if self.time is None else (self.time, column(self.time)),
            first_row,
        )

    def with_late(self, late: str) -> Self:
        """The one option that can change, since no level depends on it."""
        options, settings = (
            Options.parse(self.options.as_keywords() | {"late": late}),
            self.settings.copy(),
        )
        settings["skip_late"] = options.late == "skip"
        return replace(self, options=options, settings=settings)

    def new_engine(self) -> _native.Engine:
        return _native.Engine(self.settings, len(self.by), len(self.values))

    def state_names(self) -> list[str]:
        """The columns of the state table, in the order of the kernel's cells."""
        fields = ["level"]
        if self.settings["alpha"] is None or self.options.reset_after is not None:
            fields.append("last_time")
        if self.options.interpolation != "next":
            fields.append("last_value")
        wanted = [] if self.time is None else ["newest_time"]
        wanted += [f"{value}_{field}" for value in self.values for field in fields]
        names = list(self.by)
        for name in wanted:
            while name in names:
                name += "_"
            names.append(name)
        return names

    def state_of(self, engine: _native.Engine) -> pa.Table:
        return pa.table([pa.array(array) for array in engine.export()], self.state_names())


def state_columns(state: pa.Table) -> list[Column]:
    """A state table as `Engine.absorb` takes it."""
    return list(zip(state.column_names, state.columns, strict=True))


def column_names(role: str, names: str | Sequence[str] | None) -> tuple[str, ...]:
    if names is None:
        return ()
    listed = list(names) if isinstance(names, list | tuple) else [names]
    if not all(isinstance(name, str) for name in listed):
        raise InputTypeError(
            f"{role} must be a column name or a list of them, but got {names!r:.60}"
        )
    return tuple(map(str, listed))
