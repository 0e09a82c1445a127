"""Runs the core over the rows of one flush."""

import logging
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from spfilter import _native
from spfilter._columns import Column, to_column
from spfilter._errors import SpfilterError
from spfilter._options import Options
from spfilter._recipe import Recipe, state_columns
from spfilter._settings import resolve
from spfilter_beam import _blocks as blocks
from spfilter_beam import _families as families
from spfilter_beam._outputs import count, late_block, rejected_block

Places = NDArray[np.intp]

# A filter that passes every reading on, so that only a late row has no output.
_LATENESS = resolve(Options.parse({"alpha": 1, "late": "skip"}), timed=True)
# The core takes no time outside these.
_YEAR_1678, _YEAR_2261 = (int(np.datetime64(year, "ns").view("i8")) for year in ("1678", "2261"))


def smooth(
    recipe: Recipe,
    state: pa.Table,
    ready: list[pa.Table],
    votes: families.Votes,
    frontier: int | None = None,
) -> tuple[Iterator[Any], pa.Table]:
    """The outputs, and the new state without keys that will have lapsed by `frontier`."""
    agreeing = []
    strays: list[Any] = []
    for block in ready:
        if reason := families.objection(recipe, votes, families.voting_columns(recipe, block)):
            strays += rejected_block(block, reason)
        else:
            agreeing.append(block)
    if not agreeing:
        return iter(strays), state
    if len(state) and (reason := families.objection(recipe, votes, state.columns)):
        logging.getLogger(__name__).warning("dropping the levels of stray rows: %s", reason)
        state = state.slice(0, 0)
    flush = _Flush(recipe, state, agreeing)
    reset_after = recipe.settings["reset_after_ns"]
    if frontier is not None and reset_after is not None and frontier - reset_after > _YEAR_1678:
        limit = pa.array([min(frontier - reset_after, _YEAR_2261)], agreeing[0][blocks.TIME].type)
        count("freed_keys", flush.engine.forget([], ("before", limit)))
    return chain(strays, *flush.outputs), recipe.state_of(flush.engine)


def _repeats(ordered: NDArray[Any]) -> bool:
    return bool((ordered[1:] == ordered[:-1]).any())


class _Flush:
    """Smooths blocks in time order. A row's place is its number in all the blocks, end to end."""

    def __init__(self, recipe: Recipe, state: pa.Table, ready: list[pa.Table]) -> None:
        self._recipe, self._state, self._blocks = recipe, state, ready
        self._starts = np.cumsum([0, *map(len, ready)])
        self._times = self._joined(blocks.TIME)
        self._keys = [self._joined(blocks.key_name(at)) for at in range(len(recipe.by))]
        self._values = [self._joined(blocks.value_name(at)) for at in range(len(recipe.values))]
        settings = recipe.settings.copy()
        settings["skip_late"] = True
        self.engine = _native.Engine(settings, len(recipe.by), len(recipe.values))
        if len(state):
            self.engine.absorb(state_columns(state))
        self.outputs: list[Iterable[Any]] = []
        self._advance(self._time_order())

    def _joined(self, name: str) -> Any:
        columns = [block[name] for block in self._blocks]
        types = {column.type for column in columns} - {pa.null()}
        if len(types) > 1:
            # Keys such as 1 and 1.0. The core knows how to compare them.
            return np.array([item for column in columns for item in column.to_pylist()], object)
        kind = types.pop() if types else pa.null()
        return pa.chunked_array([chunk for part in columns for chunk in part.cast(kind).chunks])

    def _time_order(self) -> Places:
        times = self._times.to_numpy().view(np.int64)
        by_time = np.argsort(times)
        if not _repeats(times[by_time]):
            return by_time
        # Rows of different keys may share a time in any order.
        moments = self._joined(blocks.KEY_HASH).to_numpy() + times.view(np.uint64)
        if not _repeats(np.sort(moments)):
            return by_time
        # With the time in the hash, no reading always goes first.
        readings = [("", column) for column in (self._times, *self._values)]
        ranks = {
            "time": times,
            "sequence": self._joined(blocks.SEQUENCE).cast(pa.int64()),
            "hash": _native.key_hashes(readings, len(times)),
        }
        order = pc.sort_indices(pa.table(ranks), [(name, "ascending") for name in ranks])
        return np.asarray(order, np.intp)

    def _advance(self, places: Places) -> None:
        recipe, late_before = self._recipe, self.engine.late_rows
        values = [
            (name, column.to_numpy()[places])
            for name, column in zip(recipe.values, self._values, strict=True)
        ]
        time = (blocks.TIME, self._times.take(places))
        try:
            named = zip(recipe.by, self._keys, strict=True)
            keys = [to_column(name, column.take(places)) for name, column in named]
            smoothed = self.engine.advance((values, keys, time, 0))
        except SpfilterError as error:
            # The engine is as it was. Only a key that no type holds with the others gets here.
            if len(places) == 1:
                self.outputs += [rejected_block(block, error) for block in self._take(places)]
            else:
                for half in np.array_split(places, 2):
                    self._advance(half)
            return
        missing = np.sum([np.isnan(readings) for _, readings in values], axis=0)
        if self.engine.late_rows > late_before:
            late = self._older_than_state(keys, time, len(places))
            self.outputs += map(late_block, self._take(places[late]))
            places, missing = places[~late], missing[~late]
            smoothed = [column[~late] for column in smoothed]
        count("smoothed", len(places))
        count("missing", missing.sum())
        parts = (slice(at, at + blocks.MAX_ROWS) for at in range(0, len(places), blocks.MAX_ROWS))
        elements = (self._elements(places[part], [out[part] for out in smoothed]) for part in parts)
        self.outputs.append(chain.from_iterable(elements))

    def _older_than_state(self, keys: list[Column], time: Column, rows: int) -> NDArray[np.bool_]:
        probe = _native.Engine(_LATENESS, len(keys), 1)
        newest_times = state_columns(self._state)[: len(keys) + 1]
        probe.absorb([*newest_times, ("level", pa.nulls(len(self._state)))])
        return np.isnan(probe.advance(([("", np.zeros(rows))], keys, time, 0))[0])

    def _by_block(self, places: Places) -> Iterator[tuple[pa.Table, Places, Places]]:
        """Each block, which of `places` are in it, and their rows there."""
        for block, start in zip(self._blocks, self._starts, strict=False):
            which = np.flatnonzero((places >= start) & (places < start + len(block)))
            if len(which):
                yield block, which, places[which] - start

    def _take(self, places: Places) -> list[pa.Table]:
        return [block.take(rows) for block, _, rows in self._by_block(places)]

    def _elements(self, places: Places, smoothed: list[NDArray[np.float64]]) -> Iterable[Any]:
        dicts = np.full(len(places), None)
        batches: list[Any] = []
        for block, which, rows in self._by_block(places):
            table = blocks.rows_of(block).take(rows)
            for name, column in zip(self._recipe.outputs, smoothed, strict=True):
                table = table.append_column(name, pa.array(column[which], from_pandas=True))
            elements = blocks.to_elements(table)
            if len(which) == len(places):
                return elements
            if blocks.holds_dicts(block):
                dicts[which] = elements
            else:
                batches += elements
        return [*filter(None, dicts), *batches]
