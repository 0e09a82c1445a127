"""The kernel, built from `native/`."""

import datetime as dt
from collections.abc import Iterable, Sequence
from typing import Any, Literal, Self, final, overload

import numpy as np
from numpy.typing import NDArray

from spfilter._columns import Batch, NamedColumn
from spfilter._config import ColumnConfig, KernelConfig
from spfilter._errors import SpfilterError

@final
class ArrowArray:
    def __arrow_c_array__(self, requested_schema: object = None) -> tuple[object, object]: ...

@final
class Undo:
    def apply(self) -> None:
        """Take back the change that this was given to, unless another has followed it."""

@final
class Engine:
    """The state of one filter, behind a lock. A failed `advance` or `forget` changes nothing."""

    def __new__(cls, config: KernelConfig, key_columns: int, value_columns: int) -> Self: ...
    def advance(
        self,
        batch: Batch,
        undo: Undo,
        call: tuple[bool, Literal["first", "next"] | None, bool, bool] = ...,
        arrow: bool = False,
    ) -> tuple[
        list[Any],
        NDArray[np.uintp],
        list[SpfilterError],
        tuple[int, str] | None,
        int,
        list[list[int]],
    ]:
        """The fields of the kernel's `Advanced`. `call` holds those of its `Call`."""
    def advance_row(
        self, value: Any, key: Any, time: Any, names: tuple[tuple[str, ...], tuple[str, ...]]
    ) -> Any:
        """What `KeyedLowPass.update` returns, or NotImplemented for a row that needs `advance`."""
    def reset(self, undo: Undo) -> None: ...
    def forget(
        self, keys: Sequence[NamedColumn], before: NamedColumn | None, undo: Undo
    ) -> int: ...
    def reconfigure(self, config: KernelConfig) -> bool:
        """Take another configuration, unless there has been a row."""
    def copy(self, config: KernelConfig) -> Engine:
        """The same state under a configuration that has the same `state_fields`."""
    def inherit_counts(self, other: Engine) -> None: ...
    def export(self, *, rows: bool = True) -> list[ArrowArray]:
        """The columns of the state table."""
    def absorb(self, columns: Sequence[NamedColumn]) -> None:
        """Add a state table's keys, as loaded. After an error, the engine must be thrown away."""
    def loaded_keys(self) -> NDArray[np.bool_]:
        """For each key, whether it still ends where it did when it was loaded."""
    def keep_loaded(self, marks: NDArray[np.bool_]) -> None:
        """Count only the marked keys as loaded."""
    def levels(self, at: NamedColumn | None) -> list[ArrowArray]:
        """The keys, and each value column's level."""
    def first_level(self) -> float | None: ...
    @property
    def late_rows(self) -> int: ...
    @property
    def repeated_rows(self) -> int: ...
    @property
    def invalid_rows(self) -> int: ...
    @property
    def spike_rows(self) -> int: ...
    def __len__(self) -> int: ...

class Stream:
    @property
    def _engine(self) -> Engine: ...
    @overload
    def filter(
        self,
        x: float | np.floating[Any] | np.integer[Any] | None,
        time: float | dt.date | dt.timedelta | np.generic | None = None,
    ) -> float:
        """Smooth one reading, or an array of them, and update the smoothed value.

        Gives a float for a number and a NumPy array for an array, with NaN for a missing
        output. `time` is the reading's time, or an array of times.
        """
    @overload
    def filter(self, x: Iterable[Any], time: Any = None) -> NDArray[np.float64]: ...

def lowpass(config: KernelConfig, batch: Batch, arrow: bool = False) -> list[Any]:
    """Arrow arrays with null for a missing output, or else NumPy arrays with NaN."""

def state_fields(config: KernelConfig, value_columns: int) -> list[tuple[int | None, str]]:
    """The value column, if any, and the name of each cell of a key's state."""

def step_weight(z: float) -> float:
    """`-expm1(-z)`, with the same bits on every platform."""

def key_hashes(keys: Sequence[NamedColumn], rows: int) -> NDArray[np.uint64]: ...
def unify_keys(
    declared: str | None, fixed: Sequence[NamedColumn], parts: Sequence[tuple[NamedColumn, float]]
) -> tuple[ArrowArray, list[SpfilterError]]: ...
def write_csv(columns: Sequence[NamedColumn]) -> NDArray[np.uint8]:
    """Lines of CSV from Arrow arrays of numbers, text or datetimes, which it gives in UTC."""

def time_range(unit_ns: int | None, time: NamedColumn) -> tuple[int, tuple[int, int, bool] | None]:
    """How many rows have no time. For datetimes, also the first, the last and if they are zoned."""

def read_times(config: KernelConfig, time: NamedColumn) -> tuple[ArrowArray, list[SpfilterError]]:
    """A time column typed as in the state table. A time out of range is null, and has an error."""

def read_values(
    values: NamedColumn, bounds: tuple[float, float, float, float] | None = None
) -> NDArray[np.float64]: ...
def read_side(config: ColumnConfig, side: str, column: NamedColumn) -> NDArray[np.float64]:
    """A side's numbers, unchecked. For "remainder", give the value column.

    A setting is read for datetime times: in nanoseconds for elapsed time, and else as it is given.
    """

def key_ids(keys: Sequence[NamedColumn], rows: int) -> NDArray[np.uint32]:
    """Numbers the keys in order of first appearance."""

def scan_line_protocol(text: bytes, is_last: bool) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Six numbers for each whole line, and four for each field.

    A line has its end, the start and end of its series, the end of its fields, its time, and
    whether it has one. All but the first are 0 if it is no point. A field has its line's index,
    the start of its key, and the start and end of its value.
    """

def set_max_threads(count: int) -> None: ...
def max_threads() -> int: ...
def begin_trial(vector_bits: int, plan: tuple[int, bool, int] | None) -> None:
    """For tests: cap the vector width, fix the threads, lanes and block size, and record paths."""

def shared_seconds() -> float:
    """For benchmarks: the time so far on several threads, less the steps that they cannot share."""

def end_trial() -> list[str]:
    """The tuned paths that were taken since `begin_trial`."""
