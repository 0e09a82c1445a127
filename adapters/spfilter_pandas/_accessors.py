"""The `.spfilter` accessors."""

import datetime as dt
from collections.abc import Hashable, Sequence
from typing import Any, Unpack, overload

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spfilter import FilterOptions, KeyedLowPass, OptionError, _native
from spfilter._columns import Column
from spfilter._keyed import check_smoother
from spfilter._rate import LENGTH_NAMES
from spfilter._settings import one_shot_settings
from spfilter_pandas._columns import by_label, find, find_keys, hand_over, labels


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
        values = [hand_over(name, series, readings=True)]
        (out,) = _lowpass(series, values, by, time, zero_phase, options)
        return pd.Series(out, index=series.index, name=series.name, copy=False)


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
        columns = [hand_over(str(name), by_label(frame, name), readings=True) for name in names]
        outs = _lowpass(frame, columns, by, time, zero_phase, options)
        if not several:
            return pd.Series(outs[0], index=frame.index, name=values, copy=False)
        smoothed = pd.DataFrame(dict(enumerate(outs)), index=frame.index, copy=False)
        smoothed.columns = pd.Index(names)
        return smoothed

    def smooth(self, smoother: KeyedLowPass) -> pd.DataFrame:
        """Smooth the frame as the next batch of `smoother`, and move its state on.

        The filter's key and time columns may be index levels.

        Returns:
            A new frame with the same index and a smoothed column added for each value column.
        """
        check_smoother(smoother)
        frame, recipe = self._frame, smoother._recipe
        recipe.check_columns(labels(frame))

        def data(name: str) -> Any:
            return hand_over(name, by_label(frame, name), readings=name in recipe.values)[1]

        result = frame.copy(deep=False)
        # Adding a column can warn, and so raise, which must not come after the state has moved.
        for name in recipe.outputs:
            result[name] = False
        outs = smoother._engine.advance(recipe.batch(data))
        for name, out in zip(recipe.outputs, outs, strict=True):
            result[name] = pd.Series(out, index=result.index, copy=False)
        return result


def _lowpass(
    owner: pd.Series | pd.DataFrame,
    values: Sequence[Column],
    by: Any,
    time: Any,
    zero_phase: bool,
    options: FilterOptions,
) -> list[NDArray[np.float64]]:
    if time is None and _should_use_index(owner.index, options):
        time = owner.index
    settings = one_shot_settings(options, timed=time is not None, zero_phase=zero_phase)
    times = None if time is None else find(owner, "time", time)
    return _native.lowpass(settings, (values, find_keys(owner, by), times, 0))


def _should_use_index(index: pd.Index, options: FilterOptions) -> bool:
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
    lengths = (options.get(name) for name in (*LENGTH_NAMES, "reset_after"))
    return any(isinstance(length, str | dt.timedelta | np.timedelta64) for length in lengths)
