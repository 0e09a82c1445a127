"""The smoothed value on a regular grid of times."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, Unpack

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from spfilter import _native
from spfilter._columns import to_table
from spfilter._config import KernelConfig
from spfilter._errors import DataError, OptionError
from spfilter._keyed import KeyedLowPass, spec_of
from spfilter._layouts import plain_table
from spfilter._lengths import (
    NANOSECONDS,
    Duration,
    Length,
    LengthLike,
    parse_length,
    parse_number,
    spell,
)
from spfilter._options import FilterOptions
from spfilter._spec import FilterSpec


def resample(
    table: Any,
    values: str | Sequence[str],
    *,
    every: LengthLike,
    time: str,
    by: str | Sequence[str] | None = None,
    suffix: str = "_smooth",
    max_rows: int = 50_000_000,
    **options: Unpack[FilterOptions],
) -> pa.Table:
    """Each key's smoothed value at each multiple of `every`, from its first reading to its last.

    Each value comes from the readings at or before its time, as in `KeyedLowPass.level`.
    No state is kept.

    Args:
        table: Anything with the Arrow stream interface. Its rows may be in any order.
        values: The name of the column to smooth, or a list of names.
        every: The grid's step, counted from the Unix epoch: a duration, or for numeric times a
            number.
        time: The name of the time column.
        by: The name of the key column, or a list of names.
        suffix: Added to each value column's name to name its output.
        max_rows: A larger grid is refused before it is built.
        **options: See `FilterOptions`. `emit` may name "smooth" and "std".

    Returns:
        The keys, the time and the outputs, by key in order of first appearance, and then by time.

    Examples:
        >>> rows = pa.table({"t": [1, 2, 5], "x": [0, 8, 8]})
        >>> resample(rows, "x", every=2, time="t", alpha=0.5).to_pydict()
        {'t': [2, 4], 'x_smooth': [4.0, 4.0]}
    """
    if time is None:
        raise OptionError("a grid needs a time column; give `time`")
    parse_number("max_rows", max_rows)
    spec = spec_of(KeyedLowPass(values, by=by, time=time, suffix=suffix, **options))
    step, config = parse_length("every", every), _probing_config(spec)
    rows = to_table(table)
    spec.check_columns([name for name in rows.column_names if name not in spec.outputs])
    if time in spec.by or {*spec.outputs} & {*spec.by, time}:
        raise OptionError("the grid's keys, time and outputs must all differ in name; rename one")
    rows = plain_table(rows.select(spec.inputs))

    times = spec.read_times(rows[time])
    _, keys, _, _, _ = spec._batch(rows.column)
    key_ids = _native.key_ids(keys, len(rows))
    times, owners, grid = _grid(times, key_ids, _has_reading(spec, rows), step, max_rows)
    first_rows = np.unique(key_ids, return_index=True)[1]
    grid_keys = {name: rows[name].take(first_rows[owners]) for name in spec.by}

    def with_grid(name: str, more: Any = None) -> pa.ChunkedArray:
        more = pa.nulls(len(grid), rows[name].type) if more is None else more.combine_chunks()
        return pa.chunked_array([*rows[name].chunks, more])

    # Grid rows have no readings, and follow the real rows at their time, as the sort is stable.
    readings, _, _, _, sides = spec._batch(with_grid)
    keys = [(name, with_grid(name, column)) for name, column in grid_keys.items()]
    batch = readings, keys, (time, pa.chunked_array([times, grid])), 0, sides
    outputs = [
        pa.array(out[len(rows) :].copy(), from_pandas=True)
        for out in _native.lowpass(config, batch)
    ]
    columns = [*grid_keys.values(), _like(grid, rows[time].type, step), *outputs]
    return pa.table(columns, [*spec.by, time, *spec.outputs])


def _probing_config(spec: FilterSpec) -> KernelConfig:
    """Under it, a row with no reading gives the level at its time."""
    if "missing" in spec.options:
        raise OptionError("a grid has no missing readings, so `missing` has no meaning; drop it")
    for column in spec._options.columns:
        for output in set(column.emit) - {"smooth", "std"}:
            raise OptionError(
                f"{spell('emit', output)} belongs to a reading, and a grid has none; "
                'emit "smooth" or "std"'
            )
    columns = [column | {"hold": True} for column in spec._config["columns"]]
    return spec._config | {"projects": True, "columns": columns}


def _has_reading(spec: FilterSpec, rows: pa.Table) -> NDArray[np.bool_]:
    found = np.zeros(len(rows), bool)
    for name in spec.values:
        found |= np.isfinite(spec.read_values(name, rows[name]))
    return found


def _grid(
    times: pa.Array,
    key_ids: NDArray[np.uint32],
    has_reading: NDArray[np.bool_],
    step: Length,
    max_rows: int,
) -> tuple[pa.Array, NDArray[np.intp], pa.Array]:
    """The rows' times in the grid's type, and the key and the time of each row of the grid."""
    if pa.types.is_null(times.type):
        return times, np.empty(0, np.intp), pa.nulls(0)
    size = _step_in_ticks(step, times.type)
    if isinstance(size, float):
        times = times.cast(pa.float64(), safe=False)
    plain = pa.float64() if isinstance(size, float) else pa.int64()
    used = has_reading & np.asarray(times.is_valid())
    ticks, ids = np.asarray(times.view(plain).fill_null(0))[used], key_ids[used]

    keys, which = np.unique(ids, return_inverse=True)
    earliest, latest = np.empty((2, len(keys)), ticks.dtype)
    earliest[which] = latest[which] = ticks
    np.minimum.at(earliest, which, ticks)
    np.maximum.at(latest, which, ticks)
    first, last = -(-earliest // size), latest // size
    if isinstance(size, float):
        # A multiple is rounded, so it may lie on the other side of a reading's time.
        first += _multiples(first, size) < earliest
        first -= _multiples(first - 1, size) >= earliest
        last -= _multiples(last, size) > latest
        last += _multiples(last + 1, size) <= latest
    # Python's integers neither round nor overflow.
    if not (total := sum(last.tolist()) - sum(first.tolist()) + len(keys)) <= max_rows:
        raise DataError(
            f"{spell('every', step)} would make a grid of {total:,.0f} rows, and the limit is "
            f"{max_rows:,}; give a longer step, or check for a reading with a wrong time",
            code="grid_too_large",
        )
    counts = (last - first + 1).astype(np.intp)
    within_key = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    grid = _multiples(np.repeat(first, counts) + within_key, size)
    return times, np.repeat(keys, counts).astype(np.intp), pa.array(grid, plain).view(times.type)


def _multiples(numbers: NDArray[Any], size: int | float) -> NDArray[Any]:
    """Of the step as it is written, so that three steps of 0.3 are 0.9."""
    step = Fraction(repr(size))
    if isinstance(size, float) and max(step.numerator, step.denominator) < 2**32:
        return np.asarray(numbers * step.numerator / step.denominator + 0)
    return np.asarray(numbers * size + 0)


def _step_in_ticks(step: Length, kind: pa.DataType) -> int | float:
    if isinstance(step, Duration) != pa.types.is_temporal(kind):
        times, remedy = ("datetimes", 'a duration, like `every="1m"`')
        if isinstance(step, Duration):
            times, remedy = "numbers", "a number in their unit, or give `time_unit`"
        raise OptionError(f"the times are {times}, so {spell('every', step)} must be {remedy}")
    if not isinstance(step, Duration):
        is_whole = kind == pa.int64() and step.is_integer() and step < 2**63
        return int(step) if is_whole else step
    if step.ns != int(step.ns) or step.ns >= 2**63:
        raise OptionError(f"{spell('every', step)} must be whole nanoseconds, and under 292 years")
    return int(step.ns)


def _like(grid: pa.Array, given: pa.DataType, step: Length) -> pa.Array:
    """The grid in the type of the time column, or in a finer unit if the step needs one."""
    if pa.types.is_null(grid.type):
        return pa.nulls(0, given)
    if not isinstance(step, Duration):
        return grid
    if pa.types.is_date(given) and step.ns % NANOSECONDS["d"] == 0:
        return grid.cast(given)
    own = getattr(given, "unit", "us")
    unit = own if step.ns % NANOSECONDS[own] == 0 else "ns"
    if pa.types.is_duration(grid.type):
        return grid.cast(pa.duration(unit))
    return grid.cast(pa.timestamp(unit, getattr(given, "tz", grid.type.tz)))
