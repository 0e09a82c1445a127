"""Stateful smoothing of DataFrames."""

import polars as pl

from spfilter import InputTypeError, KeyedLowPass
from spfilter.extend import Advanced, advance, spec_of


def smooth(frame: pl.DataFrame, smoother: KeyedLowPass) -> pl.DataFrame:
    """Smooth `frame` as the next batch of `smoother`, and update its state.

    Returns:
        The frame with a Float64 column added for each value column, null where missing.

    Examples:
        >>> smoother = KeyedLowPass("temp", alpha=0.5)
        >>> [smooth(pl.DataFrame({"temp": [x]}), smoother)["temp_smooth"][0] for x in (0, 8)]
        [0.0, 4.0]
    """
    if not isinstance(frame, pl.DataFrame):
        raise InputTypeError(
            f"smooth takes a Polars DataFrame, but got {type(frame).__name__}; "
            "for a LazyFrame, use stream"
        )
    spec_of(smoother).check_columns(frame.columns)
    return advance(smoother, frame.get_column, lambda done: with_outputs(frame, done))


def with_outputs(frame: pl.DataFrame, done: Advanced) -> pl.DataFrame:
    return frame.hstack([pl.Series(name, output) for name, output in done.outputs.items()])
