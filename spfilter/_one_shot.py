"""Smoothing that keeps no state."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from spfilter import _native
from spfilter._columns import NamedColumn, Side, is_scalar, named_column, take
from spfilter._config import KernelConfig, resolve
from spfilter._errors import DataError, InputTypeError, OptionError
from spfilter._option_set import OptionSet
from spfilter._options import FilterOptions

_NESTED = (list, tuple, np.ndarray)


def lowpass(
    values: Any,
    *,
    time: Any = None,
    by: Any = None,
    axis: int | None = None,
    zero_phase: bool = False,
    **options: Unpack[FilterOptions],
) -> NDArray[np.float64]:
    """Smooth an array, and keep nothing.

    Args:
        values: The readings: a list, or a NumPy, pandas, Polars or Arrow column.
        time: Each reading's time, as datetimes, dates, durations or numbers.
        by: Each reading's key, or a list of such columns.
        axis: Smooth each line of an N-dimensional array along this axis. All lines share `time`
            and `by`.
        zero_phase: Smooth forward and then backward, so that peaks are not delayed.
        **options: See `FilterOptions`. A setting for each row is given as `Column(array)`.

    Returns:
        float64 values in the shape and order of the input, with NaN for a missing output.

    Examples:
        >>> lowpass([0, 100, 8, 20], by=["a", "b", "a", "b"], alpha=0.5).tolist()
        [0.0, 100.0, 4.0, 60.0]
        >>> lowpass([[0, 100], [8, 20]], axis=0, alpha=0.5).tolist()
        [[0.0, 100.0], [4.0, 60.0]]
    """
    config, sources = prepare(options, None, timed=time is not None, zero_phase=zero_phase)
    keys = [] if by is None else _key_columns(by)
    times = None if time is None else named_column("time", time)
    sides = [(index, side, _as_data(source)) for index, side, source in sources]
    if axis is not None:
        return _along(axis, values, config, keys, times, sides)
    if isinstance(values, list | tuple) and values and isinstance(values[0], _NESTED):
        raise InputTypeError(
            "'values' is a nested list; give one column of data, or an `axis`", column="values"
        )
    readings = [named_column("values", values, readings=True)]
    smoothed: NDArray[np.float64] = _native.lowpass(config, (readings, keys, times, 0, sides))[0]
    return smoothed


def _key_columns(by: Any) -> list[NamedColumn]:
    # Tuples inside a list could be rows as well as columns, so `to_column` gets to refuse them.
    if isinstance(by, list | tuple) and by and not (is_scalar(by[0]) or isinstance(by[0], tuple)):
        return [named_column(f"by[{place}]", column) for place, column in enumerate(by)]
    return [named_column("by", by)]


def _as_data(source: Any) -> NamedColumn:
    if isinstance(source, str):
        raise InputTypeError(
            f"there is no table here to find the column {source!r} in; give its data, like "
            "Column(array) or weights=array"
        )
    return named_column("setting", source, readings=True)


def _along(
    axis: int,
    values: Any,
    config: KernelConfig,
    keys: list[NamedColumn],
    times: NamedColumn | None,
    sides: list[Side],
) -> NDArray[np.float64]:
    """The lines go end to end, each with its number as one more key."""
    try:
        array = np.asanyarray(values)
    except ValueError as error:
        raise InputTypeError(f"'values' is no array ({error}); give lines of one length") from None
    if isinstance(axis, bool) or axis not in range(-array.ndim, array.ndim):
        raise OptionError(f"`axis` is {axis!r}, but the array has {array.ndim} dimensions")
    moved = np.moveaxis(array, int(axis), -1)
    lines, length = math.prod(moved.shape[:-1]), moved.shape[-1]
    places = np.tile(np.arange(length), lines)

    def repeated(column: NamedColumn) -> NamedColumn:
        name, data = column[0], take(column, None)[1]
        if len(data) != length:
            raise DataError(
                f"'{name}' has {len(data)} rows but the axis has {length}; give one for each",
                code="unequal_lengths",
                column=name,
            )
        return take((name, data), places)

    line_numbers = named_column("line", np.repeat(np.arange(lines), length))
    batch = (
        [named_column("values", moved.reshape(-1), readings=True)],
        [line_numbers, *map(repeated, keys)],
        times and repeated(times),
        0,
        [(index, side, repeated(column)) for index, side, column in sides],
    )
    smoothed: NDArray[np.float64] = _native.lowpass(config, batch)[0].reshape(moved.shape)
    return np.moveaxis(smoothed, -1, int(axis))


def smooth_once(
    values: Sequence[tuple[str, Any]],
    by: Sequence[tuple[str, Any]],
    time: tuple[str, Any] | None,
    options: Mapping[str, Any],
    *,
    setting: Callable[[Any], tuple[str, Any]] = _as_data,
    zero_phase: bool = False,
    several_outputs: bool = False,
    arrow: bool = True,
) -> list[Any]:
    """Smooth columns, and keep nothing. The outputs are as from `advance`, in a list.

    Args:
        values: Each is a name and data, since an engine's columns may share a name or have none.
        by: Likewise.
        time: Likewise.
        options: See `FilterOptions`.
        setting: Gives the name and data for what a `Column` among the options holds.
        zero_phase: Smooth forward and then backward.
        several_outputs: Whether `emit` may name more than one.
        arrow: As for `advance`.
    """
    config, sources = prepare(
        options,
        [name for name, _ in values],
        timed=time is not None,
        zero_phase=zero_phase,
        several_outputs=several_outputs,
    )
    sides = [(index, side, setting(source)) for index, side, source in sources]
    outputs = _native.lowpass(config, (values, by, time, 0, sides), arrow)
    return list(map(pa.array, outputs)) if arrow else outputs


def kernel_plugin(
    options: Mapping[str, Any], names: Sequence[str] | None, *, timed: bool, zero_phase: bool
) -> tuple[str, dict[str, Any], list[Any]]:
    """For an engine that calls the kernel's own entry, once for each value column.

    Args:
        options: See `FilterOptions`.
        names: The value columns, if they are known before the query runs.
        timed: Whether there is a time column.
        zero_phase: Smooth forward and then backward.

    Returns:
        The library's path, the arguments to hand it, and what each `Column` among the options
        holds. The entry's inputs are the values, those columns, the time and the keys.
    """
    config, sources = prepare(options, names, timed=timed, zero_phase=zero_phase)
    sources = [source for source in sources if source[0] < len(config["columns"])]
    arguments = {
        "config": config,
        "names": list(names or ()) if len(config["columns"]) > 1 else [],
        "sides": [(index, side) for index, side, _ in sources],
    }
    return _native.__file__, arguments, [source for _, _, source in sources]


def prepare(
    options: Mapping[str, Any],
    names: Sequence[str] | None,
    *,
    timed: bool,
    zero_phase: bool,
    several_outputs: bool = False,
) -> tuple[KernelConfig, list[tuple[int, str, Any]]]:
    """A configuration that must not be changed, and what `OptionSet.sides` gives."""
    try:
        # A cache must not keep the data of a column alive.
        if options.get("weights") is None:
            return _cached(timed, zero_phase, several_outputs, **options), []
    except (TypeError, ValueError):
        # Dicts, lists and `Column`s cannot be hashed. Any real fault shows again below.
        pass
    parsed = OptionSet.parse(options, None if names is None else tuple(names))
    return _resolve(parsed, timed, zero_phase, several_outputs), parsed.sides(len(names or [None]))


# Parsing takes longer than smoothing a thousand rows.
@functools.lru_cache(maxsize=256, typed=True)
def _cached(timed: bool, zero_phase: bool, several: bool, /, **options: object) -> KernelConfig:
    return _resolve(OptionSet.parse(options, None), timed, zero_phase, several)


def _resolve(options: OptionSet, timed: bool, zero_phase: bool, several: bool) -> KernelConfig:
    if zero_phase not in (True, False):
        raise InputTypeError(f"`zero_phase` must be True or False, but got {zero_phase!r}")
    if not several:
        check_one_output(options)
    return resolve(options, timed=timed, zero_phase=bool(zero_phase))


def check_one_output(options: OptionSet) -> None:
    if any(len(column.emit) > 1 for column in options.columns):
        raise OptionError(
            "this call gives one output for each column, so `emit` takes one name; call it once "
            "for each, or use a KeyedLowPass"
        )
