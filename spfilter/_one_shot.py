"""Smoothing that keeps no state."""

from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from spfilter import _native
from spfilter._columns import Column, is_scalar, to_column
from spfilter._options import FilterOptions
from spfilter._settings import one_shot_settings


def lowpass(
    values: Any,
    *,
    time: Any = None,
    by: Any = None,
    zero_phase: bool = False,
    **options: Unpack[FilterOptions],
) -> NDArray[np.float64]:
    """Smooth an array, and keep nothing.

    Args:
        values: The readings: a list, or a NumPy, pandas, Polars or Arrow column.
        time: Each reading's time, as datetimes, dates, durations or numbers.
        by: Each reading's key, or a list of such columns.
        zero_phase: Smooth forward and then backward, so that peaks are not delayed.
        **options: See `FilterOptions`.

    Returns:
        float64 values in the order of the input, with NaN for a missing output.

    Examples:
        >>> lowpass([0, 100, 8, 20], by=["a", "b", "a", "b"], alpha=0.5).tolist()
        [0.0, 100.0, 4.0, 60.0]
    """
    settings = one_shot_settings(options, timed=time is not None, zero_phase=zero_phase)
    readings = [to_column("values", values, readings=True)]
    keys = [] if by is None else _key_columns(by)
    times = None if time is None else to_column("time", time)
    return _native.lowpass(settings, (readings, keys, times, 0))[0]


def _key_columns(by: Any) -> list[Column]:
    # Tuples inside a list could be rows as well as columns, so `to_column` gets to refuse them.
    if isinstance(by, list | tuple) and by and not (is_scalar(by[0]) or isinstance(by[0], tuple)):
        return [to_column(f"by[{place}]", column) for place, column in enumerate(by)]
    return [to_column("by", by)]
