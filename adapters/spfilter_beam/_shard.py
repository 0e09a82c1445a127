"""The stateful DoFn. It keeps the waiting rows and the levels of all keys in one shard."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.transforms import userstate
from apache_beam.utils.timestamp import Timestamp

from spfilter import _native
from spfilter._errors import StateError
from spfilter_beam import _blocks as blocks
from spfilter_beam import _families as families
from spfilter_beam._job import Job
from spfilter_beam._outputs import STATE, count, late_block, rejected_block
from spfilter_beam._schedule import END, due, next_step
from spfilter_beam._seed import Seed
from spfilter_beam._smoothing import Flush
from spfilter_beam._stored import header_of, table_of, to_record
from spfilter_beam._write_state import state_part

_BEGINNING = -(2**63)
# The core takes no time outside these.
_YEAR_1678, _YEAR_2261 = (int(np.datetime64(year, "ns").view("i8")) for year in ("1678", "2261"))

# Runners find a job's state by these names, so they must never change.
_BYTES = beam.coders.BytesCoder()
_LEDGER = beam.DoFn.StateParam(userstate.ReadModifyWriteStateSpec("ledger", _BYTES))
_LEVELS = beam.DoFn.StateParam(userstate.ReadModifyWriteStateSpec("levels", _BYTES))
_WAITING = beam.DoFn.StateParam(userstate.BagStateSpec("waiting", _BYTES))
_PARKED = beam.DoFn.StateParam(userstate.BagStateSpec("parked", _BYTES))
_TIMER = beam.DoFn.TimerParam(userstate.TimerSpec("flush", beam.TimeDomain.WATERMARK))


@dataclass
class Ledger:
    """What a shard must know at each arrival. Its fields are stored, with times in nanoseconds."""

    shards: int
    state_columns: list[str]
    votes: families.Votes
    # Rows before this time have gone out, so any more of them are late.
    frontier: int = _BEGINNING
    # The frontier when rows last came. Beyond it, the watermark may only mean that input has ended.
    live_frontier: int = _BEGINNING
    timer: int = END
    firm: bool = False
    parked_from: int = END


class SmoothShard(beam.DoFn):
    """Takes (shard, record). A record without rows only makes sure that the shard starts."""

    def __init__(self, job: Job, seed: Seed, *, streaming: bool) -> None:
        self._job, self._recipe, self._seed, self._streaming = job, job.recipe, seed, streaming

    def process(
        self,
        element: tuple[int, bytes],
        ledger_cell: Any = _LEDGER,
        levels: Any = _LEVELS,
        waiting: Any = _WAITING,
        timer: Any = _TIMER,
    ) -> Iterator[Any]:
        shard, record = element
        if stored := ledger_cell.read():
            ledger = self._open(stored)
        else:
            ledger = self._start(shard, levels)
            _set(timer, END)
        if header := header_of(record):
            families.add_votes(ledger.votes, header["votes"])
            ledger.live_frontier = ledger.frontier
            earliest = header["earliest"]
            if earliest >= ledger.frontier:
                waiting.add(record)
            else:
                late, on_time = blocks.split([table_of(record)], ledger.frontier)
                yield from late_block(*late)
                earliest = _store(waiting, on_time)
            if self._streaming and not ledger.firm and due(self._job, earliest) < ledger.timer:
                ledger.timer = due(self._job, earliest)
                _set(timer, ledger.timer)
        if (updated := to_record(vars(ledger))) != stored:
            ledger_cell.write(updated)

    @userstate.on_timer(_TIMER.timer_spec)
    def flush(
        self,
        shard: int = beam.DoFn.KeyParam,
        fired: Any = beam.DoFn.TimestampParam,
        ledger_cell: Any = _LEDGER,
        levels: Any = _LEVELS,
        waiting: Any = _WAITING,
        parked: Any = _PARKED,
        timer: Any = _TIMER,
    ) -> Iterable[Any]:
        ledger, now = self._open(ledger_cell.read()), fired.micros * 1000
        # Some runners fire a timer that has since been moved.
        if ledger.frontier == END:
            return []
        last_frontier = ledger.frontier
        ledger.frontier = END if now >= END else max(last_frontier, now - self._job.max_delay_ns)

        records = _empty(waiting)
        if ledger.parked_from < ledger.frontier:
            records += _empty(parked)
            ledger.parked_from = END
        ready, rest = blocks.split(blocks.merge(map(table_of, records)), ledger.frontier)
        outputs = self._smooth(ledger, levels, ready)
        if now >= END:
            part = state_part(self._job, shard, table_of(levels.read()))
            outputs.append([beam.pvalue.TaggedOutput(STATE, part)])
        else:
            self._put_back(ledger, rest, last_frontier, waiting, parked)
            _set(timer, ledger.timer)
        ledger_cell.write(to_record(vars(ledger)))
        return chain.from_iterable(outputs)

    def _start(self, shard: int, levels: Any) -> Ledger:
        state = self._seed.part(shard)
        levels.write(to_record({}, state))
        votes = families.votes_of_state(self._recipe, state)
        return Ledger(self._job.shards, state.column_names, votes)

    def _open(self, record: bytes) -> Ledger:
        ledger = Ledger(**header_of(record))
        for what, stored, given in (
            ("`shards`", ledger.shards, self._job.shards),
            ("the state columns", ledger.state_columns, self._recipe.state_names()),
        ):
            if stored != given:
                raise StateError(
                    f"the job was started with {what} {stored}, and cannot go on with {given}; "
                    "change that back, or drain the job and start a new one"
                )
        return ledger

    def _smooth(self, ledger: Ledger, levels: Any, ready: list[pa.Table]) -> list[Iterable[Any]]:
        recipe, agreeing = self._recipe, []
        outputs: list[Iterable[Any]] = []
        for block in ready:
            columns = families.voting_columns(recipe, block)
            if reason := families.objection(recipe, ledger.votes, columns):
                outputs.append(rejected_block(block, reason))
            else:
                agreeing.append(block)
        if agreeing:
            state = table_of(levels.read())
            if len(state) and (reason := families.objection(recipe, ledger.votes, state.columns)):
                logging.getLogger(__name__).warning("dropping levels of stray rows: %s", reason)
                state = state.slice(0, 0)
            flush = Flush(recipe, state, agreeing)
            self._free_idle_keys(flush.engine, ledger, agreeing[0][blocks.TIME].type)
            levels.write(to_record({}, recipe.state_of(flush.engine)))
            outputs.append(flush.outputs())
        return outputs

    def _free_idle_keys(self, engine: _native.Engine, ledger: Ledger, clock: pa.DataType) -> None:
        reset_after = self._recipe.settings["reset_after_ns"]
        if reset_after is not None and (limit := ledger.live_frontier - reset_after) > _YEAR_1678:
            before = pa.array([min(limit, _YEAR_2261)], clock)
            count("freed_keys", engine.forget([], ("before", before)))

    def _put_back(
        self, ledger: Ledger, rest: list[pa.Table], last_frontier: int, waiting: Any, parked: Any
    ) -> None:
        if last_frontier == _BEGINNING:
            last_frontier = ledger.frontier - self._job.flush_every_ns
        times = np.sort(np.concatenate([np.empty(0, np.int64), *map(blocks.times_of, rest)]))
        step = next_step(self._job, times, ledger.frontier, last_frontier)
        near, far = blocks.split(rest, step.park_from)
        _store(waiting, near)
        ledger.parked_from = min(ledger.parked_from, _store(parked, far))
        ledger.timer = min(step.timer, due(self._job, ledger.parked_from))
        ledger.firm = step.firm


def _set(timer: Any, time: int) -> None:
    timer.set(Timestamp(micros=time // 1000))


def _empty(bag: Any) -> list[bytes]:
    records = list(bag.read())
    bag.clear()
    return records


def _store(bag: Any, rows: list[pa.Table]) -> int:
    """Add blocks to a bag. Gives their earliest time."""
    for block in rows:
        for piece in blocks.pieces(block):
            bag.add(to_record({}, piece))
    return min((int(blocks.times_of(block).min()) for block in rows), default=END)
