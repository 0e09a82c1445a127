"""Runs the core over the rows of one flush."""

import contextlib
import logging
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from spfilter import _native
from spfilter._columns import Column, to_column
from spfilter._errors import DataError, SpfilterError
from spfilter._options import Options
from spfilter._recipe import Recipe, state_columns
from spfilter._settings import resolve
from spfilter_beam import _blocks as blocks
from spfilter_beam import _families as families
from spfilter_beam._misfits import Places, Taker, least_loss, offer, without
from spfilter_beam._outputs import count, late_block, rejected_block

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
    rows: int = 0,
) -> tuple[Iterator[Any], pa.Table, int]:
    """The outputs, the new state, and how many rows have gone into it, with `rows` before these.

    The state lacks keys that will have lapsed by `frontier`.
    """
    agreeing = []
    strays: list[Any] = []
    for block in ready:
        if reason := families.objection(recipe, votes, families.voting_columns(recipe, block)):
            strays += rejected_block(block, reason)
        else:
            agreeing.append(block)
    if not agreeing:
        return iter(strays), state, rows
    if len(state) and (reason := families.objection(recipe, votes, state.columns)):
        logging.getLogger(__name__).warning("dropping the levels of stray rows: %s", reason)
        state, rows = state.slice(0, 0), 0
    flush = _Flush(recipe, state, agreeing)
    reset_after = recipe.settings["reset_after_ns"]
    if frontier is not None and reset_after is not None and frontier - reset_after > _YEAR_1678:
        limit = pa.array([min(frontier - reset_after, _YEAR_2261)], agreeing[0][blocks.TIME].type)
        count("freed_keys", flush.engine.forget([], ("before", limit)))
    return chain(strays, *flush.outputs), recipe.state_of(flush.engine), rows + flush.smoothed


def _repeats(ordered: NDArray[Any]) -> bool:
    return bool((ordered[1:] == ordered[:-1]).any())


def _end_to_end(columns: list[pa.ChunkedArray], kind: pa.DataType) -> pa.ChunkedArray:
    return pa.chunked_array([chunk for part in columns for chunk in part.cast(kind).chunks])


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
        self.smoothed = 0
        order = self._time_order()
        try:
            self._advance(order)
        except SpfilterError:
            # The engine is as it was. Only a key that no type holds with the others gets here.
            refused = least_loss(self._new_taker, order, len)
            refused |= offer(self._advance, without(order, refused))
            for place, error in refused.items():
                self.outputs.append(rejected_block(self._take(np.array([place]))[0], error))

    def _joined(self, name: str) -> Any:
        columns = [block[name] for block in self._blocks]
        types = {column.type for column in columns} - {pa.null()}
        if len(types) > 1 and any(map(pa.types.is_temporal, types)):
            zone = "UTC" if any(getattr(kind, "tz", None) for kind in types) else None
            for kind in (pa.timestamp("ns", zone), pa.timestamp("us", zone)):
                with contextlib.suppress(pa.ArrowInvalid):
                    return _end_to_end(columns, kind)
            return None
        if len(types) > 1:
            # Keys such as 1 and 1.0. The core knows how to compare them.
            return np.array([item for column in columns for item in column.to_pylist()], object)
        return _end_to_end(columns, types.pop() if types else pa.null())

    def _keys_at(self, places: Places) -> list[Column]:
        keys = []
        for at, (name, joined) in enumerate(zip(self._recipe.by, self._keys, strict=True)):
            if joined is not None:
                keys.append(to_column(name, joined.take(places)))
                continue
            block, *others = self._take(places)
            if others:
                # No user sees this: `offer` then takes fewer rows at a time.
                raise DataError(f"'{name}' mixes types")
            keys.append((name, block[blocks.key_name(at)]))
        return keys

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
        keys, time = self._keys_at(places), (blocks.TIME, self._times.take(places))
        smoothed = self.engine.advance((values, keys, time, 0))
        missing = np.sum([np.isnan(readings) for _, readings in values], axis=0)
        if self.engine.late_rows > late_before:
            late = self._older(self._new_probe(), places)
            self.outputs += map(late_block, self._take(places[late]))
            places, missing = places[~late], missing[~late]
            smoothed = [column[~late] for column in smoothed]
        self.smoothed += len(places)
        count("smoothed", len(places))
        count("missing", missing.sum())
        parts = (slice(at, at + blocks.MAX_ROWS) for at in range(0, len(places), blocks.MAX_ROWS))
        elements = (self._elements(places[part], [out[part] for out in smoothed]) for part in parts)
        self.outputs.append(chain.from_iterable(elements))

    def _new_probe(self) -> _native.Engine:
        """An engine with the keys and times of the state, to try rows on."""
        probe = _native.Engine(_LATENESS, len(self._keys), 1)
        if len(self._state):
            newest_times = state_columns(self._state)[: len(self._keys) + 1]
            probe.absorb([*newest_times, ("level", pa.nulls(len(self._state)))])
        return probe

    def _older(self, probe: _native.Engine, places: Places) -> NDArray[np.bool_]:
        keys, time = self._keys_at(places), (blocks.TIME, self._times.take(places))
        return np.isnan(probe.advance(([("", np.zeros(len(places)))], keys, time, 0))[0])

    def _new_taker(self) -> Taker:
        return partial(self._older, self._new_probe())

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
