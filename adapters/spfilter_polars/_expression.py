"""The expression plugin and its namespaces."""

import datetime as dt
import functools
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, Unpack

import polars as pl
from polars.plugins import register_plugin_function

from spfilter import Column, FilterOptions, InputTypeError, OptionError
from spfilter.extend import kernel_plugin, smooth_once

IntoColumn: TypeAlias = str | pl.Expr | pl.Series
_PLAIN = frozenset([str, int, float, bool, dt.timedelta, type(None)])


def lowpass(
    values: IntoColumn | Sequence[str],
    *,
    by: IntoColumn | Sequence[IntoColumn] | None = None,
    time: IntoColumn | None = None,
    zero_phase: bool = False,
    **options: Unpack[FilterOptions],
) -> pl.Expr:
    """An expression that smooths a column, and keeps nothing.

    It needs its whole column at once. For bounded memory, use `stream`.

    Args:
        values: A column name, a list of names, or an expression, which may select several columns.
        by: The key, as a name or an expression, or a list of them. This gives the result of
            `over`, several times faster.
        time: The time, as a name or an expression.
        zero_phase: Smooth forward and then backward, so that peaks are not delayed.
        **options: See `spfilter.FilterOptions`. `tau`, `half_life`, `alpha` and `weights` may also
            be expressions, which give each row its own.

    Returns:
        Float64 values named as the input, with null for a missing output.

    Examples:
        >>> df = pl.DataFrame({"sensor": ["a", "b", "a", "b"], "temp": [0, 100, 8, 20]})
        >>> df.select(lowpass("temp", by="sensor", alpha=0.5))["temp"].to_list()
        [0.0, 100.0, 4.0, 60.0]
    """
    columns = (values, by, time)
    if all(type(given) in _PLAIN for given in (*columns, zero_phase, *options.values())):
        return _remembered(*columns, zero_phase, **options)
    return _build(*columns, zero_phase, **options)


def _build(values: Any, by: Any, time: Any, zero_phase: bool, /, **options: Any) -> pl.Expr:
    if isinstance(values, list | tuple) and all(isinstance(name, str) for name in values):
        names, readings = list(values), pl.col(values)
    else:
        names, readings = None, _to_expression("the values", values)
    if any(isinstance(option, dict) for option in options.values()):
        names = names or _name_of(readings)
    path, plugin_arguments, settings = kernel_plugin(
        _with_columns(options), names, timed=time is not None, zero_phase=zero_phase
    )
    arguments = [readings, *(_to_expression("a `Column`", source) for source in settings)]
    if time is not None:
        arguments.append(_to_expression("`time`", time))
        if arguments[-1].meta.has_multiple_outputs():
            raise OptionError(f"`time` must be one column, but {time} may select several; name it")
    for spec in [] if by is None else by if isinstance(by, list | tuple) else [by]:
        # Only equality counts here, and Polars would hash every row of a categorical to export it.
        key = _to_expression("`by`", spec).to_physical()
        # Left alone, Polars would run the plugin once for each of several selected columns.
        arguments.append(pl.struct(key) if key.meta.has_multiple_outputs() else key)
    return register_plugin_function(
        plugin_path=path,
        function_name="lowpass",
        args=arguments,
        kwargs=plugin_arguments | {"threads": pl.thread_pool_size()},
        is_elementwise=False,
        pass_name_to_apply=True,
        # The path is otherwise taken relative to sys.prefix, which is not always where we are.
        use_abs_path=True,
    )


# Building the expression takes longer than smoothing a thousand rows, and it never changes.
_remembered = functools.lru_cache(maxsize=256, typed=True)(_build)


def _name_of(values: pl.Expr) -> list[str]:
    if values.meta.has_multiple_outputs():
        raise OptionError(
            f"options by column need the columns' names, and {values} may select any; list them"
        )
    return [values.meta.output_name()]


def _with_columns(options: Mapping[str, Any]) -> dict[str, Any]:
    """An expression or a Series as an option is a setting for each row."""

    def wrapped(option: Any) -> Any:
        if isinstance(option, dict):
            return {name: wrapped(value) for name, value in option.items()}
        return Column(option) if isinstance(option, pl.Expr | pl.Series) else option

    return {name: wrapped(option) for name, option in options.items()}


def _to_expression(role: str, column: object) -> pl.Expr:
    if isinstance(column, str):
        return pl.col(column)
    if isinstance(column, pl.Series):
        return pl.lit(column)
    if isinstance(column, pl.Expr):
        return column
    raise InputTypeError(
        f"{role} must be a column name, an expression or a Polars Series, but got {column!r:.60}"
    )


@pl.api.register_expr_namespace("spfilter")
class ExprNamespace:
    """`Expr.spfilter`."""

    def __init__(self, expression: pl.Expr) -> None:
        self._expression = expression

    def lowpass(
        self,
        *,
        by: IntoColumn | Sequence[IntoColumn] | None = None,
        time: IntoColumn | None = None,
        zero_phase: bool = False,
        **options: Unpack[FilterOptions],
    ) -> pl.Expr:
        """The same as `spfilter_polars.lowpass` of this expression."""
        return lowpass(self._expression, by=by, time=time, zero_phase=zero_phase, **options)


@pl.api.register_series_namespace("spfilter")
class SeriesNamespace:
    """`Series.spfilter`."""

    def __init__(self, series: pl.Series) -> None:
        self._series = series

    def lowpass(
        self,
        *,
        by: pl.Series | Sequence[pl.Series] | None = None,
        time: pl.Series | None = None,
        zero_phase: bool = False,
        **options: Unpack[FilterOptions],
    ) -> pl.Series:
        """Smooth the Series, and keep nothing. `by` and `time` are Series of the same length.

        Examples:
            >>> pl.Series([0, 8, None]).spfilter.lowpass(alpha=0.5).to_list()
            [0.0, 4.0, None]
        """
        keys = [] if by is None else by if isinstance(by, list | tuple) else [by]
        (out,) = smooth_once(
            [_to_column("values", self._series)],
            [_to_column("by", key) for key in keys],
            None if time is None else _to_column("time", time),
            _with_columns(options),
            setting=lambda source: _to_column("Column", source),
            zero_phase=zero_phase,
        )
        return pl.Series(out).alias(self._series.name)


def _to_column(role: str, series: object) -> tuple[str, Any]:
    if not isinstance(series, pl.Series):
        raise InputTypeError(f"on a Series, `{role}` must be a Series too, but got {series!r:.60}")
    return series.name or role, series
