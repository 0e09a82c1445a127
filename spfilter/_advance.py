"""Takes a batch through a filter's engine, whole or not at all."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from spfilter import _native
from spfilter._columns import Batch, take
from spfilter._errors import RepeatedTimeWarning, SpfilterError, warn
from spfilter._keys import unify_keys
from spfilter._spec import FilterSpec

Result = TypeVar("Result")
Part = Literal["first", "next"] | None


@dataclass(frozen=True)
class Advanced:
    """What `advance` made of a batch.

    Attributes:
        outputs: A column for each of the spec's `outputs`, by name, in the order of the input.
        errors: With `mark=True`, why each unusable row was left out, by its index in the batch.
        resent: With no `mark`, how many readings were used though they repeat the newest time
            that their key had before the batch.
        ties: With `count_ties=True`, how many rows have the time of their key's previous row.
        spikes: For each value column, the rows whose reading `spike` dropped.
    """

    outputs: dict[str, Any]
    errors: dict[int, SpfilterError]
    resent: int
    ties: int
    spikes: dict[str, list[int]]
    _late: NDArray[Any]

    @property
    def late(self) -> NDArray[np.bool_]:
        """A mask of the rows that were left out as late."""
        return self._mask(self._late)

    @property
    def unusable(self) -> NDArray[np.bool_]:
        """A mask of the rows in `errors`."""
        return self._mask(list(self.errors))

    def _mask(self, rows: Any) -> NDArray[np.bool_]:
        mask = np.zeros(len(next(iter(self.outputs.values()))), bool)
        mask[rows] = True
        return mask


def atomically(change: Callable[[_native.Undo], Result]) -> Result:
    """Run `change`, and take back what it did to an engine if anything is raised, Ctrl-C too.

    Python looks for signals after a call into C, but not as a Python function returns. So callers
    must return the result at once, and this must not become a `with` block.
    """
    undo = _native.Undo()
    try:
        return change(undo)
    except BaseException:
        undo.apply()
        raise


def advance_engine(
    spec: FilterSpec,
    engine: _native.Engine,
    batch: Batch,
    undo: _native.Undo,
    *,
    sort: bool = True,
    part: Part = None,
    mark: bool = False,
    arrow: bool = True,
    warns: bool = True,
    count_ties: bool = False,
) -> Advanced:
    """Outputs are pyarrow arrays, or else NumPy arrays."""
    call = (sort, part, mark, count_ties)
    try:
        outputs, late, refused, resent, ties, spikes = engine.advance(batch, undo, call, arrow)
    except SpfilterError as error:
        if not mark or error.row is None or not (errors := _screen(spec, engine, batch)):
            raise
    else:
        errors = {(error.row or 0) - batch[3]: error for error in refused}
    if errors:
        again = partial(
            advance_engine, spec, engine, undo=undo, sort=sort, part=part, count_ties=count_ties
        )
        return _advance_others(batch, errors, again, arrow=arrow)

    count, first = resent or (0, "")
    if count and warns:
        rows = "1 reading repeats" if count == 1 else f"{count:,} readings repeat"
        warn(RepeatedTimeWarning(f"{rows} a time from an earlier batch, and got smoothed: {first}"))
    columns = map(pa.array, outputs) if arrow else outputs
    by_value = dict(zip(spec.values, spikes, strict=True))
    return Advanced(dict(zip(spec.outputs, columns, strict=True)), {}, count, ties, by_value, late)


def _advance_others(
    batch: Batch, errors: dict[int, SpfilterError], advance: Callable[..., Advanced], *, arrow: bool
) -> Advanced:
    """Smooths the rows that have no error. Few batches have any, so this need not be quick."""
    rows = len(take(batch[0][0], None)[1])
    kept = np.delete(np.arange(rows), list(errors))
    done = advance(_take(batch, kept), mark=True, arrow=False)
    outputs = {}
    for name, output in done.outputs.items():
        spread = np.full(rows, np.nan)
        spread[kept] = output
        outputs[name] = pa.array(spread, from_pandas=True) if arrow else spread
    errors = errors | {int(kept[row]): error for row, error in done.errors.items()}
    for row, error in errors.items():
        error.row = batch[3] + row
    spikes = {name: kept[rows].tolist() for name, rows in done.spikes.items()}
    return Advanced(outputs, dict(sorted(errors.items())), 0, done.ties, spikes, kept[done.late])


def _screen(spec: FilterSpec, engine: _native.Engine, batch: Batch) -> dict[int, SpfilterError]:
    """The error of each row whose key or time cannot be used."""
    _, keys, time, *_ = batch
    errors = [] if time is None else _native.read_times(spec._config, time)[1]
    for (name, key), stored in zip(keys, engine.export(), strict=False):
        errors += unify_keys(name, [key], fixed=[stored])[1]
    return {error.row: error for error in reversed(errors) if error.row is not None}


def _take(batch: Batch, rows: NDArray[np.intp]) -> Batch:
    values, keys, time, first_row, sides = batch
    return (
        [take(column, rows) for column in values],
        [take(column, rows) for column in keys],
        time and take(time, rows),
        first_row,
        [(index, side, take(column, rows)) for index, side, column in sides],
    )
