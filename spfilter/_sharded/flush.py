"""Sorts the rows that the watermark has released, and smooths them."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from spfilter import _native
from spfilter._advance import advance_engine
from spfilter._columns import Batch
from spfilter._errors import LateDataError, SpfilterError
from spfilter._keys import unify_keys
from spfilter._sharded import blocks
from spfilter._sharded.blocks import Rows
from spfilter._spec import FilterSpec

Places: TypeAlias = NDArray[np.intp]


class Flush:
    """Smooths blocks in time order. A row's place is its number in all the blocks, end to end.

    Attributes:
        released: Every row of the blocks, once.
        smoothed: How many rows were smoothed.
        missing: How many of their readings were missing.
    """

    def __init__(self, spec: FilterSpec, engine: _native.Engine, ready: list[pa.Table]) -> None:
        self._spec, self._engine, self._blocks = spec, engine, ready
        self._starts = np.cumsum([0, *map(len, ready)])
        self._times = self._joined(blocks.TIME)
        self._values = [self._joined(blocks.value_name(at)) for at in range(len(spec.values))]
        self._sides = [
            (index, side, name, self._joined(blocks.side_name(index, side)))
            for index, side, name in blocks.sides_of(spec)
        ]
        errors: dict[int, SpfilterError] = {}
        self._keys = [self._joined_keys(at, errors) for at in range(len(spec.by))]

        places = self._time_order()
        if errors:
            places = places[~np.isin(places, list(errors))]
        batch = self._batch(places)
        advanced = advance_engine(spec, engine, batch, _native.Undo(), mark=True, arrow=False)
        errors |= {int(places[row]): error for row, error in advanced.errors.items()}
        late = advanced.late
        left_out = late | advanced.unusable
        done = ~left_out if left_out.any() else slice(None)

        self.smoothed = len(places[done])
        self.missing = sum(int(np.isnan(readings[done]).sum()) for _, readings in batch[0])
        outputs = {name: output[done] for name, output in advanced.outputs.items()}
        behind = LateDataError(
            "the row is late: its key has already reached a later time in the starting state; "
            "start from the state before such rows",
            column=spec.time,
        )
        self.released = [
            *(Rows("late", rows, behind, times=at) for _, rows, at in self._take(places[late])),
            *self._with_outputs(places[done], outputs),
            *(
                Rows("rejected", rows, error)
                for place, error in errors.items()
                for _, rows, _ in self._take(np.array([place]))
            ),
        ]

    def _joined(self, name: str) -> pa.ChunkedArray:
        """A column that has one type in all blocks, or else the null type."""
        columns = [block[name] for block in self._blocks]
        (kind,) = {column.type for column in columns} - {pa.null()} or {pa.null()}
        chunks = [chunk for column in columns for chunk in column.cast(kind).chunks]
        return pa.chunked_array(chunks, kind)

    def _joined_keys(self, index: int, errors: dict[int, SpfilterError]) -> Any:
        parts = [block[blocks.key_name(index)] for block in self._blocks]
        if len({part.type for part in parts} - {pa.null()}) <= 1:
            return self._joined(blocks.key_name(index))
        # Keys such as 1 and 1.0, or 1.5 and 2**53 + 1, which no one type holds.
        stored = self._engine.export()[index]
        keys, conflicts = unify_keys(self._spec.by[index], parts, fixed=[stored])
        errors |= {error.row or 0: error for error in conflicts}
        return keys

    def _time_order(self) -> Places:
        times = self._times.to_numpy().view(np.int64)
        by_time = np.argsort(times)
        if not _has_ties(times[by_time]):
            return by_time
        # Rows of different keys may share a time in any order.
        moments = self._joined(blocks.KEY_HASH).to_numpy() + times.view(np.uint64)
        if not _has_ties(np.sort(moments)):
            return by_time
        # With the time in the hash, no reading always goes first.
        readings = [("", column) for column in (self._times, *self._values)]
        readings += [
            ("", column.cast(pa.int64()) if pa.types.is_duration(column.type) else column)
            for *_, column in self._sides
        ]
        ranks = {
            "time": times,
            "sequence": self._joined(blocks.SEQUENCE).cast(pa.int64()),
        }
        # In any other order, a counter would seem to restart.
        for index, side, _, column in self._sides:
            if side == "remainder" and self._spec._options.of(index).rate == "counter":
                ranks |= {f"counter{index}": self._values[index], f"remainder{index}": column}
        ranks["hash"] = _native.key_hashes(readings, len(times))
        order = pc.sort_indices(pa.table(ranks), [(name, "ascending") for name in ranks])
        return np.asarray(order, np.intp)

    def _batch(self, places: Places) -> Batch:
        spec = self._spec
        values = [column.to_numpy()[places] for column in self._values]
        keys = [column.take(places) for column in self._keys]
        return (
            list(zip(spec.values, values, strict=True)),
            list(zip(spec.by, keys, strict=True)),
            (spec.time or blocks.TIME, self._times.take(places)),
            0,
            [(at, side, (name, column.take(places))) for at, side, name, column in self._sides],
        )

    def _take(self, places: Places) -> Iterator[tuple[Places, pa.Table, NDArray[np.int64]]]:
        """For each block, which of `places` are in it, and those rows and their times."""
        for block, start in zip(self._blocks, self._starts, strict=False):
            which = np.flatnonzero((places >= start) & (places < start + len(block)))
            if len(which):
                own = places[which] - start
                yield which, blocks.rows_of(block).take(own), blocks.times_of(block)[own]

    def _with_outputs(
        self, places: Places, outputs: Mapping[str, NDArray[np.float64]]
    ) -> Iterator[Rows]:
        for ranks, rows, times in self._take(places):
            for name, output in outputs.items():
                rows = rows.append_column(name, pa.array(output[ranks], from_pandas=True))
            yield Rows("smoothed", rows, ranks=ranks, times=times)


def _has_ties(ordered: NDArray[Any]) -> bool:
    return bool((ordered[1:] == ordered[:-1]).any())
