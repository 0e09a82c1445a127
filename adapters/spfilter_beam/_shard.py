"""The stateful DoFns, which keep the waiting rows and the levels of all keys in one shard.

They take (shard, record). A record without rows only makes sure that the shard starts.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.transforms import userstate

from spfilter._errors import StateError
from spfilter_beam import _blocks as blocks
from spfilter_beam import _families as families
from spfilter_beam._job import Job
from spfilter_beam._outputs import STATE, late_block
from spfilter_beam._schedule import END, due, next_step, to_timestamp
from spfilter_beam._seed import Seed
from spfilter_beam._smoothing import smooth
from spfilter_beam._stored import header_of, table_of, to_record
from spfilter_beam._write_state import state_part

_BEGINNING = -(2**63)

# Runners find a job's state by these names, so they must never change.
_BYTES = beam.coders.BytesCoder()
_LEDGER = beam.DoFn.StateParam(userstate.ReadModifyWriteStateSpec("ledger", _BYTES))
_LEVELS = beam.DoFn.StateParam(userstate.ReadModifyWriteStateSpec("levels", _BYTES))
_WAITING = beam.DoFn.StateParam(userstate.BagStateSpec("waiting", _BYTES))
_PARKED = beam.DoFn.StateParam(userstate.BagStateSpec("parked", _BYTES))
_END_TIMER = beam.DoFn.TimerParam(userstate.TimerSpec("end", beam.TimeDomain.WATERMARK))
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
    # See `Step.firm`.
    firm: bool = False
    # The earliest time in the parked bag.
    parked_from: int = END
    # By these two, `WriteState` chooses among shards whose keys do not go together.
    starting_types: list[str] = field(default_factory=list)
    rows: int = 0


class _Shard(beam.DoFn):
    def __init__(self, job: Job, seed: Seed) -> None:
        self._job, self._recipe, self._seed = job, job.recipe, seed

    def _final(self, shard: int, state: pa.Table, starting: list[str], rows: int) -> list[Any]:
        as_started = self._key_types(state) == starting and set(starting) != {"null"}
        part = state_part(self._job, shard, state, as_started, rows)
        return [beam.pvalue.TaggedOutput(STATE, part)]

    def _key_types(self, state: pa.Table) -> list[str]:
        return list(map(str, state.schema.types[: len(self._recipe.by)]))


class BoundedShard(_Shard):
    """Flushes once, when input has ended, so no watermark can make a row late."""

    def process(
        self, element: tuple[int, bytes], waiting: Any = _WAITING, timer: Any = _END_TIMER
    ) -> None:
        waiting.add(element[1])
        timer.set(to_timestamp(END))

    @userstate.on_timer(_END_TIMER.timer_spec)
    def flush(self, shard: int = beam.DoFn.KeyParam, waiting: Any = _WAITING) -> Iterable[Any]:
        state, records = self._seed.part(shard), list(filter(header_of, _empty(waiting)))
        votes = families.votes_of_state(self._recipe, state)
        families.add_votes(votes, [header_of(record)["votes"] for record in records])
        ready = blocks.merge(map(table_of, records))
        outputs, final, rows = smooth(self._recipe, state, ready, votes)
        return chain(outputs, self._final(shard, final, self._key_types(state), rows))


class StreamShard(_Shard):
    """Flushes as the watermark moves. It has one timer, since several may fire out of order."""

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
            timer.set(to_timestamp(END))
        if header := header_of(record):
            families.add_votes(ledger.votes, [header["votes"]])
            ledger.live_frontier = ledger.frontier
            earliest = header["earliest"]
            if earliest >= ledger.frontier:
                waiting.add(record)
            else:
                late, on_time = blocks.split([table_of(record)], ledger.frontier)
                yield from late_block(*late)
                earliest = _store(waiting, on_time)
            if not ledger.firm and due(self._job, earliest) < ledger.timer:
                ledger.timer = due(self._job, earliest)
                timer.set(to_timestamp(ledger.timer))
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
        state = table_of(levels.read())
        outputs, state, ledger.rows = smooth(
            self._recipe, state, ready, ledger.votes, ledger.live_frontier, ledger.rows
        )
        if ready:
            levels.write(to_record({}, state))
        if now >= END:
            outputs = chain(outputs, self._final(shard, state, ledger.starting_types, ledger.rows))
        else:
            self._put_back(ledger, rest, last_frontier, waiting, parked)
            timer.set(to_timestamp(ledger.timer))
        ledger_cell.write(to_record(vars(ledger)))
        return outputs

    def _start(self, shard: int, levels: Any) -> Ledger:
        state = self._seed.part(shard)
        levels.write(to_record({}, state))
        votes = families.votes_of_state(self._recipe, state)
        return Ledger(
            self._job.shards, state.column_names, votes, starting_types=self._key_types(state)
        )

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


def _empty(bag: Any) -> list[bytes]:
    records = list(bag.read())
    bag.clear()
    return records


def _store(bag: Any, rows: list[pa.Table]) -> int:
    """Add blocks to a bag. Gives their earliest time."""
    for block in rows:
        for piece in blocks.pieces(block):
            bag.add(to_record({}, piece))
    return blocks.earliest(rows) if rows else END
