"""The kernel, built from `native/`."""

import datetime as dt
from collections.abc import Iterable, Sequence
from typing import Any, Literal, Self, final, overload

import numpy as np
from numpy.typing import NDArray

from spfilter._columns import Batch, Column
from spfilter._settings import Settings

@final
class ArrowArray:
    def __arrow_c_array__(self, requested_schema: object = None) -> tuple[object, object]: ...

@final
class Engine:
    """The state of one filter, behind a lock. A failed `advance` or `forget` changes nothing."""

    def __new__(cls, settings: Settings, key_columns: int, value_columns: int) -> Self: ...
    def advance(self, batch: Batch) -> list[NDArray[np.float64]]:
        """Smooth a batch, sorting it if need be. Missing outputs are NaN."""
    def advance_arrow(
        self, batch: Batch, order: Literal["sort", "arrival", "parts"]
    ) -> list[ArrowArray]:
        """Smooth a batch. Missing outputs are null.

        A row that is older than an earlier one of its key is sorted into place, or is late
        ("arrival"), or raises `UnsortedError` unless it was late at `begin_parts` ("parts").
        """
    def begin_parts(self) -> None: ...
    def configure(self, settings: Settings) -> bool:
        """Take other settings, unless there has been a row."""
    def reset(self) -> None: ...
    def copy(self) -> Engine: ...
    def export(self) -> list[ArrowArray]:
        """The columns of the state table."""
    def absorb(self, columns: Sequence[Column]) -> None:
        """Add the keys of a state table. After an error, the engine must be thrown away."""
    def forget(self, keys: Sequence[Column], before: Column | None) -> int: ...
    def first_level(self) -> float | None: ...
    @property
    def late_rows(self) -> int: ...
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
        """Smooth one reading, or an array of them, and move the level on.

        Gives a float for a number and a NumPy array for an array, with NaN for a missing
        output. `time` is the reading's time, or an array of times.
        """
    @overload
    def filter(self, x: Iterable[Any], time: Any = None) -> NDArray[np.float64]: ...

def lowpass(settings: Settings, batch: Batch) -> list[NDArray[np.float64]]: ...
def step_weight(z: float) -> float:
    """`-expm1(-z)`, with the same bits on every platform."""

def key_hashes(keys: Sequence[Column], rows: int) -> NDArray[np.uint64]:
    """A hash of each row's key by value, the same on every platform and in every release."""

def read_times(settings: Settings, time: Column) -> ArrowArray:
    """A time column, checked and typed as in the state table."""

def set_max_threads(count: int) -> None: ...
def max_threads() -> int: ...
def force_path(vector_bits: int, plan: tuple[int, bool, int] | None) -> None:
    """For tests: cap the vector width, and fix the threads, lanes and block size of one series."""
