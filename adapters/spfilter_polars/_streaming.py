"""Stateful smoothing of LazyFrames, in bounded memory."""

import atexit
import os
import time
from collections.abc import Callable, Iterator
from typing import Any
from weakref import WeakValueDictionary

import polars as pl
from polars.io.plugins import register_io_source

from spfilter import InputTypeError, KeyedLowPass, OptionError
from spfilter.extend import advance, spec_of
from spfilter_polars._stateful import with_outputs

# Large enough to hide the cost of a call, and small enough to stay in the cache.
_BATCH_ROWS = 1 << 17
# So that an input that never answers cannot keep the process alive.
_EXIT_WAIT_SECONDS = 10
# The generators that Polars holds. Unlike a WeakSet, this can be listed while threads change it.
_scans: WeakValueDictionary[int, Any] = WeakValueDictionary()


def stream(frame: pl.LazyFrame, smoother: KeyedLowPass) -> pl.LazyFrame:
    """Smooth a LazyFrame in bounded memory. To keep the state at its end, use `sink`.

    Rows are never sorted: one that is older than an earlier row of its key is late. Filters and
    limits on the result apply after smoothing, so they never change a value.

    Args:
        frame: The rows, with each key's in time order.
        smoother: Every run starts from the state that it has now. It is never changed.

    Examples:
        >>> rows = pl.LazyFrame({"temp": [0, 8]})
        >>> stream(rows, KeyedLowPass("temp", alpha=0.5)).collect()["temp_smooth"].to_list()
        [0.0, 4.0]
    """
    return _scan(frame, smoother, lambda _: None)


def sink(
    frame: pl.LazyFrame,
    smoother: KeyedLowPass,
    write: Callable[[pl.LazyFrame], object],
    *,
    save_state: str | os.PathLike[str] | None = None,
) -> KeyedLowPass:
    """Write out what `stream` gives, and only then give or save the state that follows those rows.

    Args:
        frame: The rows, with each key's in time order.
        smoother: The filter to start from. It is never changed.
        write: Takes the smoothed LazyFrame, and runs a query that stores it.
        save_state: Where to save the state, once `write` has returned.

    Returns:
        A new filter with the state after the last row.

    Raises:
        OptionError: `write` did not take the smoothed values of all rows.

    Examples:
        >>> rows, smoother = pl.LazyFrame({"temp": [0, 8]}), KeyedLowPass("temp", alpha=0.5)
        >>> sink(rows, smoother, lambda out: out.sink_csv(os.devnull)).level().to_pylist()
        [{'temp_level': 4.0}]
    """
    if not callable(write):
        raise InputTypeError(
            f"`write` must be a function like lambda rows: rows.sink_parquet(path), "
            f"but got {write!r:.60}"
        )
    if not isinstance(save_state, str | os.PathLike | None):
        raise InputTypeError(f"a state file is given by its path, but got {save_state!r:.60}")
    ended: list[KeyedLowPass] = []
    write(_scan(frame, smoother, ended.append))
    if not ended:
        raise OptionError(
            "`write` did not take the smoothed values of all rows, so no state is kept; have it "
            "run a query that has an output column and no limit, like rows.sink_parquet(path)",
            code="not_written",
        )
    if save_state is not None:
        ended[0].save(save_state)
    return ended[0]


def _scan(
    frame: pl.LazyFrame, smoother: KeyedLowPass, on_end: Callable[[KeyedLowPass], None]
) -> pl.LazyFrame:
    """`on_end` gets the filter of each run that has given Polars some output for all the rows."""
    if not isinstance(frame, pl.LazyFrame | pl.DataFrame):
        raise InputTypeError(f"expected a Polars LazyFrame, but got {type(frame).__name__}")
    spec, start = spec_of(smoother), smoother.copy()
    rows = frame.lazy()
    schema = rows.collect_schema()
    spec.check_columns(schema.names())

    def run(
        columns: list[str] | None, predicate: pl.Expr | None, limit: int | None
    ) -> Iterator[pl.DataFrame]:
        running, wanted, done, resent = start.copy(), rows, 0, 0
        needed = {*(spec.outputs if columns is None else columns), *spec.inputs}
        needed.update([] if predicate is None else predicate.meta.root_names())
        if columns is not None:
            wanted = rows.select(pl.nth(at) for at, name in enumerate(schema) if name in needed)
        if limit is not None:
            wanted = wanted.head(limit)
        for batch in wanted.collect_batches(chunk_size=_BATCH_ROWS):
            advanced = advance(
                running,
                batch.get_column,
                lambda advanced: advanced,
                sort=False,
                part="next" if done else "first",
                first_row=done,
                warn=not resent,
            )
            smoothed, resent = with_outputs(batch, advanced), resent + advanced.resent
            done += len(batch)
            if predicate is not None:
                smoothed = smoothed.filter(predicate)
            yield smoothed if columns is None else smoothed[columns]
        if needed.intersection(spec.outputs) and (limit is None or done < limit):
            on_end(running)

    def source(
        columns: list[str] | None, predicate: pl.Expr | None, limit: int | None, _hint: int | None
    ) -> Iterator[pl.DataFrame]:
        scan = run(columns, predicate, limit)
        _scans[id(scan)] = scan
        return scan

    return register_io_source(source, schema={**schema, **dict.fromkeys(spec.outputs, pl.Float64)})


@atexit.register
def _close_scans() -> None:
    """A query can fail or reach its limit while a thread of Polars is still in its scan.

    Python ends such a thread as it shuts down, and that aborts the process.
    """
    deadline = time.monotonic() + _EXIT_WAIT_SECONDS
    for reference in _scans.valuerefs():
        while (scan := reference()) and scan.gi_frame and time.monotonic() < deadline:
            try:
                scan.close()
            except ValueError:  # It is running.
                time.sleep(0.01)
