"""The `.spfilter` accessors."""

import datetime as dt
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any, Unpack, overload

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from spfilter import Column as SettingColumn
from spfilter import FilterOptions, KeyedLowPass, OptionError
from spfilter.extend import Advanced, advance, smooth_once, spec_of
from spfilter_pandas._columns import Column, by_label, find, find_keys, labels, to_core_column
from spfilter_pandas._grid import resample_frame


@pd.api.extensions.register_series_accessor("spfilter")
class SeriesAccessor:
    """`Series.spfilter`."""

    def __init__(self, series: pd.Series) -> None:
        self._series = series

    def lowpass(
        self,
        *,
        by: Any = None,
        time: Any = None,
        zero_phase: bool = False,
        **options: Unpack[FilterOptions],
    ) -> pd.Series:
        """Smooth the Series, and keep nothing. The arguments are as for a DataFrame.

        Examples:
            >>> times = pd.to_datetime(["2024-01-01 00:00", "2024-01-01 00:10"])
            >>> pd.Series([0, 8], index=times).spfilter.lowpass(half_life="10m").tolist()
            [0.0, 4.0]
        """
        series = self._series
        name = "values" if series.name is None else str(series.name)
        values = [to_core_column(name, series, readings=True)]
        (out,) = _lowpass(series, values, by, time, zero_phase, options)
        return _like(series, out, series.name)


@pd.api.extensions.register_dataframe_accessor("spfilter")
class DataFrameAccessor:
    """`DataFrame.spfilter`."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame

    @overload
    def lowpass(
        self,
        values: list[Any] | pd.Index,
        *,
        by: Any = None,
        time: Any = None,
        zero_phase: bool = False,
        **options: Unpack[FilterOptions],
    ) -> pd.DataFrame: ...

    @overload
    def lowpass(
        self,
        values: str | int | tuple[Hashable, ...],
        *,
        by: Any = None,
        time: Any = None,
        zero_phase: bool = False,
        **options: Unpack[FilterOptions],
    ) -> pd.Series: ...

    def lowpass(
        self,
        values: Any,
        *,
        by: Any = None,
        time: Any = None,
        zero_phase: bool = False,
        **options: Unpack[FilterOptions],
    ) -> pd.Series | pd.DataFrame:
        """Smooth columns, and keep nothing.

        Args:
            values: A column name, which gives a Series, or a list of them, which gives a DataFrame.
            by: The key: a column or index level name, an array, or a Series with an equal
                index. A list of those gives a key of several columns.
            time: The time, in any of the same forms. If it is left out, a duration option
                without `sample_rate` uses the index.
            zero_phase: Smooth forward and then backward, so that peaks are not delayed.
            **options: See `spfilter.FilterOptions`.

        Returns:
            float64 values with the frame's index, and NaN for a missing output.

        Examples:
            >>> df = pd.DataFrame({"sensor": ["a", "b", "a", "b"], "temp": [0, 100, 8, 20]})
            >>> df.spfilter.lowpass("temp", by="sensor", alpha=0.5).tolist()
            [0.0, 100.0, 4.0, 60.0]
        """
        frame, several = self._frame, isinstance(values, list | pd.Index)
        names = list(values) if several else [values]
        if not names:
            raise OptionError("the list of value columns is empty; name at least one")
        columns = [
            to_core_column(str(name), by_label(frame, name), readings=True) for name in names
        ]
        outs = _lowpass(frame, columns, by, time, zero_phase, options)
        if not several:
            return _like(frame, outs[0], values)
        smoothed = pd.DataFrame(dict(enumerate(outs)), index=frame.index, copy=False)
        smoothed.columns = _column_index(frame, names)
        return frame._constructor(smoothed, copy=False).__finalize__(frame)

    def resample(
        self,
        values: str | Sequence[str],
        *,
        every: float | str | dt.timedelta | np.timedelta64,
        by: str | Sequence[str] | None = None,
        time: str | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Each key's smoothed value on a regular grid, as from `spfilter.resample`.

        The key and time columns may be index levels. Without `time`, the index is the time.

        Returns:
            A frame of the keys, the time and the outputs, with a new index.
        """
        return resample_frame(self._frame, values, every=every, by=by, time=time, **options)

    def smooth(self, smoother: KeyedLowPass) -> pd.DataFrame:
        """Smooth the frame as the next batch of `smoother`, and update its state.

        The filter's key and time columns may be index levels.

        Returns:
            A new frame with the same index and a smoothed column added for each value column.
        """
        frame, spec = self._frame, spec_of(smoother)
        spec.check_columns(labels(frame))

        def column(name: str) -> Any:
            return to_core_column(name, by_label(frame, name), readings=name in spec.values)[1]

        def with_outputs(advanced: Advanced) -> pd.DataFrame:
            result = frame.copy(deep=False)
            for name, output in advanced.outputs.items():
                result[name] = pd.Series(output, index=result.index, copy=False)
            return result

        return advance(smoother, column, with_outputs, arrow=False)


def _lowpass(
    owner: pd.Series | pd.DataFrame,
    values: Sequence[Column],
    by: Any,
    time: Any,
    zero_phase: bool,
    options: FilterOptions,
) -> list[NDArray[np.float64]]:
    if time is None and _should_use_index(owner, options):
        time = owner.index
    times = None if time is None else find(owner, "time", time)
    keys = find_keys(owner, by)
    setting = partial(find, owner, "Column")
    return smooth_once(
        values, keys, times, options, setting=setting, zero_phase=zero_phase, arrow=False
    )


def _like(owner: pd.Series | pd.DataFrame, output: NDArray[np.float64], name: Any) -> pd.Series:
    """With the subclass and `attrs` that pandas' own methods would keep."""
    kind = owner._constructor if isinstance(owner, pd.Series) else owner._constructor_sliced
    series = kind(output, index=owner.index, name=name, copy=False).__finalize__(owner)
    series.name = name
    return series


def _column_index(frame: pd.DataFrame, names: list[Any]) -> pd.Index:
    """Of the frame's own kind, and with its names, unless some are index levels."""
    if all(name in frame.columns for name in names):
        return frame.columns.take(frame.columns.get_indexer_for(names))
    return pd.Index(names, name=frame.columns.name, tupleize_cols=False)


def _should_use_index(owner: pd.Series | pd.DataFrame, options: FilterOptions) -> bool:
    index = owner.index
    holds_times = index.dtype.kind in "mM" or isinstance(index, pd.PeriodIndex)
    if not holds_times or options.get("sample_rate") is not None:
        return False
    for name in ("cutoff", "cutoff_3db"):
        if options.get(name) is not None:
            remedy = "`time=df.index` or `sample_rate`" if name == "cutoff" else "`sample_rate`"
            raise OptionError(
                f"on an index of times, `{name}` could be in Hz or in cycles a sample; "
                f"give {remedy} for Hz, or `sample_rate=1` for cycles a sample"
            )
    given = [options.get(name) for name in ("tau", "half_life", "reset_after", "per")]
    lengths = [
        one for each in given for one in (each.values() if isinstance(each, Mapping) else [each])
    ]
    return any(_is_duration(owner, length) for length in lengths)


def _is_duration(owner: pd.Series | pd.DataFrame, length: object) -> bool:
    if isinstance(length, SettingColumn):
        data = find(owner, "Column", length.source)[1]
        return isinstance(data, pa.Array | pa.ChunkedArray) and pa.types.is_duration(data.type)
    return isinstance(length, str | dt.timedelta | np.timedelta64)
