"""Smooths input that is out of time order, and too large to hold, by way of a temporary file.

Rows come in runs of bounded size. Each run's inputs are dealt out to windows of time, which hold
about as many rows. The windows are smoothed in turn, and each run then collects its outputs.
Equal times share a window and keep their order there, so the result is that of one batch.
"""

import dataclasses
import pickle
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from spfilter import SpfilterError
from spfilter.extend import FilterSpec, plain_table
from spfilter_io._arrays import from_numpy, is_present, to_numpy
from spfilter_io._errors import reworded
from spfilter_io._parts import Part
from spfilter_io._scratch import Extent, Scratch, to_stream
from spfilter_io._source import Source

RUN_BYTES = 48 << 20
_SAMPLES_IN_A_RUN = 128


def in_runs(parts: Iterable[Part]) -> Iterator[list[Part]]:
    """Each has a row, unless there is none at all."""
    run, size = list[Part](), 0
    for part in parts:
        if size >= RUN_BYTES and len(part):
            yield run
            run, size = [], 0
        run.append(part)
        size += part.table.nbytes + sum(map(len, part.json or ())) if len(part) else 0
    if run:
        yield run


@dataclass
class _Run:
    first_row: int  # among all the rows, from 1
    sources: list[Source]
    parts: Extent
    inputs: Extent
    order: Extent = Extent(0, 0)  # its rows, window by window  # noqa: RUF009
    outputs: list[Extent] = field(default_factory=list)  # likewise


class Spill:
    def __init__(self, spec: FilterSpec, join: Callable[[Sequence[pa.Table]], pa.Table]) -> None:
        self._spec, self._join, self._scratch = spec, join, Scratch(None)
        self._runs: list[_Run] = []
        self._samples: list[NDArray[np.float64]] = []
        self._random = np.random.default_rng(0)
        self.rows = 0

    def add(self, parts: Sequence[Part], inputs: pa.Table) -> None:
        """Take a run, with the filter's columns of it."""
        bare = [dataclasses.replace(part, source=Source()) for part in parts]
        stored = self._scratch.put(pickle.dumps(bare, 5)), self._put(plain_table(inputs))
        self._runs.append(_Run(self.rows + 1, [part.source for part in parts], *stored))
        self._samples.append(self._random.choice(self._times(inputs), _SAMPLES_IN_A_RUN))
        self.rows += len(inputs)

    def smooth(self, advance: Callable[[pa.Table], dict[str, pa.Array]]) -> None:
        """Give each window's inputs to the filter. Its errors get the numbers of the whole."""
        for pieces in self._windows():
            tables = [self._scratch.get_table(extent) for _, _, extent in pieces]
            ends = np.cumsum([0, *map(len, tables)]).tolist()
            try:
                outputs = pa.table(advance(self._join(tables)))
            except SpfilterError as error:
                if error.row is None:
                    raise
                at = int(np.searchsorted(ends, error.row - 1, "right")) - 1
                run, start, _ = pieces[at]
                row = run.first_row + int(self._order(run)[start + error.row - 1 - ends[at]])
                message = re.sub(rf"\brow {error.row}\b", f"row {row}", str(error), count=1)
                error.row = row
                raise reworded(error, message) from None
            for (run, _, _), start, end in zip(pieces, ends, ends[1:], strict=False):
                run.outputs.append(self._put(outputs.slice(start, end - start)))

    def runs(self) -> Iterator[tuple[list[Part], dict[str, pa.ChunkedArray]]]:
        """The parts of each run, and their outputs."""
        for run in self._runs:
            bare = pickle.loads(self._scratch.get(run.parts))
            parts = [
                dataclasses.replace(p, source=s) for p, s in zip(bare, run.sources, strict=True)
            ]
            places = np.empty_like(order := self._order(run))
            places[order] = np.arange(len(order))
            outputs = pa.concat_tables(map(self._scratch.get_table, run.outputs)).take(
                from_numpy(places)
            )
            yield parts, dict(zip(outputs.column_names, outputs.columns, strict=True))

    def close(self) -> None:
        self._scratch.close()

    def _windows(self) -> list[list[tuple[_Run, int, Extent]]]:
        """For each, its piece of each run: where that starts in the run's order, and its rows."""
        samples = np.sort(np.concatenate([np.empty(0), *self._samples]))
        starts = np.unique(samples[_SAMPLES_IN_A_RUN::_SAMPLES_IN_A_RUN])
        windows = defaultdict(list)
        for run in self._runs:
            inputs = self._scratch.get_table(run.inputs)
            # NumPy sorts small integers in linear time.
            own = np.searchsorted(starts, self._times(inputs), "right")
            order = np.argsort(own.astype(np.min_scalar_type(len(starts))), kind="stable")
            run.order = self._scratch.put(order.astype(np.int32).tobytes())
            inputs, start = inputs.take(from_numpy(order)), 0
            for window, rows in enumerate(np.bincount(own).tolist()):
                if rows:
                    windows[window].append((run, start, self._put(inputs.slice(start, rows))))
                    start += rows
        return [windows[window] for window in sorted(windows)]

    def _times(self, inputs: pa.Table) -> NDArray[np.float64]:
        """Rounding may make two times equal, but never turns them round."""
        try:
            times = self._spec.read_times(inputs[self._spec.time])
        except SpfilterError as error:
            # Only `add` can meet one, so the rows so far come before it.
            if error.row is not None:
                row, error.row = error.row, self.rows + 1 + error.row
                raise reworded(
                    error, str(error).replace(f"row {row}", f"row {error.row}", 1)
                ) from None
            raise
        if times.null_count == len(times):
            return np.full(len(times), np.inf)
        ticks = to_numpy(times, np.float64 if pa.types.is_floating(times.type) else np.int64)
        return np.where(is_present(times), ticks, np.inf)

    def _order(self, run: _Run) -> NDArray[np.int32]:
        return np.frombuffer(self._scratch.get(run.order), np.int32)

    def _put(self, table: pa.Table) -> Extent:
        return self._scratch.put(to_stream(table))
