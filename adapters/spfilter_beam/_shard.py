"""The DoFns that run a `Shard`.

They take (shard, record). Each shard of a new job gets one empty record, which starts it.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from typing import Any

import apache_beam as beam
from apache_beam.transforms import userstate
from apache_beam.transforms.window import TimestampedValue

from spfilter import StateError
from spfilter.extend import Shard, ShardPlan
from spfilter_beam._outputs import STATE, EventTimeOutputs, Outputs, count, to_timestamp
from spfilter_beam._seed import Seed
from spfilter_beam._write_state import state_element

# Runners find a job's state by these names, so they must never change.
_BYTES = beam.coders.BytesCoder()
_LEDGER = beam.DoFn.StateParam(userstate.ReadModifyWriteStateSpec("ledger", _BYTES))
_LEVELS = beam.DoFn.StateParam(userstate.ReadModifyWriteStateSpec("levels", _BYTES))
_WAITING = beam.DoFn.StateParam(userstate.BagStateSpec("waiting", _BYTES))
_PARKED = beam.DoFn.StateParam(userstate.BagStateSpec("parked", _BYTES))
_END_TIMER = beam.DoFn.TimerParam(userstate.TimerSpec("end", beam.TimeDomain.WATERMARK))
_TIMER = beam.DoFn.TimerParam(userstate.TimerSpec("flush", beam.TimeDomain.WATERMARK))

# Half of the largest value that Dataflow stores.
LARGE_STATE_BYTES = 40 * 10**6


class _Store:
    """Beam's state as a `ShardStore`."""

    def __init__(self, ledger: Any, levels: Any, waiting: Any, parked: Any = None) -> None:
        self._values = {"ledger": ledger, "levels": levels}
        self._bags = {"waiting": waiting, "parked": parked}
        self.largest_value = 0

    def read(self, name: str) -> list[bytes]:
        if name in self._bags:
            return list(self._bags[name].read())
        return [record] if (record := self._values[name].read()) else []

    def write(self, name: str, record: bytes) -> None:
        self._values[name].write(record)
        self.largest_value = max(self.largest_value, len(record))

    def append(self, name: str, record: bytes) -> None:
        self._bags[name].add(record)

    def clear(self, name: str) -> None:
        self._bags[name].clear()


class _ShardFn(beam.DoFn):
    _outputs_type = Outputs

    def __init__(self, plan: ShardPlan, seed: Seed, source: int) -> None:
        self._plan, self._seed, self._source = plan, seed, source
        self.outputs = self._outputs_type()

    def _open(self, number: int, store: _Store | None = None) -> Shard:
        return Shard(self._plan, store, partial(self._seed.part, number))

    def _advance(self, number: int, shard: Shard, watermark: int) -> Iterable[Any]:
        outputs = self.outputs.of(shard.advance(watermark, self._plan.horizon.clock()))
        for name, amount in shard.counts.items():
            count(name, amount)
        if not shard.has_ended:
            return outputs
        state = state_element(shard.state(), self._source, number, self._plan.shards)
        self._check_size(state.nbytes)
        at_end = TimestampedValue(state, to_timestamp(Shard.END))
        return chain(outputs, [beam.pvalue.TaggedOutput(STATE, at_end)])

    def _check_size(self, state_bytes: int) -> None:
        if state_bytes > LARGE_STATE_BYTES:
            self.outputs.warn_once(
                "large_state",
                f"the keys of one shard take {state_bytes / 1e6:.0f} MB, and Dataflow stores no "
                "value above 80 MB; start the next job from this one's state with more `shards`",
            )


class BoundedShard(_ShardFn):
    """Flushes once, when input has ended, so no watermark can make a row late."""

    def process(
        self, element: tuple[int, bytes], waiting: Any = _WAITING, timer: Any = _END_TIMER
    ) -> None:
        waiting.add(element[1])
        timer.set(to_timestamp(Shard.END))

    @userstate.on_timer(_END_TIMER.timer_spec)
    def flush(self, number: int = beam.DoFn.KeyParam, waiting: Any = _WAITING) -> Iterable[Any]:
        shard = self._open(number)
        shard.add(waiting.read())
        waiting.clear()
        return self._advance(number, shard, Shard.END)


class EventTimeShard(_ShardFn):
    """Takes all the records of a shard, grouped, and stamps each output with its row's time."""

    _outputs_type = EventTimeOutputs

    def process(self, element: tuple[int, Iterable[bytes]]) -> Iterator[Any]:
        number, records = element
        shard = self._open(number)
        shard.add(records)
        yield from self._advance(number, shard, Shard.END)


class StreamShard(_ShardFn):
    """Flushes as the watermark moves. It has one timer, since several may fire out of order."""

    def process(
        self,
        element: tuple[int, bytes],
        ledger: Any = _LEDGER,
        levels: Any = _LEVELS,
        waiting: Any = _WAITING,
        timer: Any = _TIMER,
        timestamp: Any = beam.DoFn.TimestampParam,
    ) -> Iterable[Any]:
        number, record = element
        records, is_new = [record], not ledger.read()
        if is_new and record:
            # The start record is on its way, and holds the watermark until it is here. But a
            # shard that an upgrade added gets none, and this timer then finds it not started.
            waiting.add(record)
            timer.set(timestamp)
            return []
        if is_new:
            records = list(waiting.read())
            waiting.clear()
        shard = self._open(number, _Store(ledger, levels, waiting))
        before = shard.timer
        late = shard.add(records)
        if is_new or shard.timer != before:
            timer.set(to_timestamp(shard.timer))
        shard.commit()
        return self.outputs.of(late)

    @userstate.on_timer(_TIMER.timer_spec)
    def flush(
        self,
        number: int = beam.DoFn.KeyParam,
        fired: Any = beam.DoFn.TimestampParam,
        ledger: Any = _LEDGER,
        levels: Any = _LEVELS,
        waiting: Any = _WAITING,
        parked: Any = _PARKED,
        timer: Any = _TIMER,
    ) -> Iterable[Any]:
        if not ledger.read():
            raise StateError(
                f"the job was started with fewer `shards`, and cannot continue with "
                f"{self._plan.shards}; change that back, or start a new job from a state file",
                code="plan_changed",
            )
        store = _Store(ledger, levels, waiting, parked)
        shard = self._open(number, store)
        # Some runners fire a timer that has since been moved.
        if shard.has_ended:
            return []
        outputs = self._advance(number, shard, fired.micros * 1000)
        if not shard.has_ended:
            timer.set(to_timestamp(shard.timer))
        shard.commit()
        self._check_size(store.largest_value)
        return outputs
