"""The waiting rows and the levels of all keys in one shard."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np
import pyarrow as pa

from spfilter import _native
from spfilter._errors import LateDataError, StateError
from spfilter._merging import merged_engine
from spfilter._sharded import blocks, type_votes
from spfilter._sharded.blocks import Rows
from spfilter._sharded.flush import Flush
from spfilter._sharded.gather import ShardState
from spfilter._sharded.plan import ShardPlan
from spfilter._sharded.records import header_of, table_of, to_record
from spfilter._sharded.schedule import END, after_hold, due, interval_end, next_step

_BEGINNING = -(2**63)
# The kernel takes no time outside these.
_YEAR_1678, _YEAR_2261 = (int(np.datetime64(year, "ns").view("i8")) for year in ("1678", "2261"))


class ShardStore(Protocol):
    """Where an engine keeps one shard's bytes.

    "ledger" and "levels" are single records, which are only read and written. "waiting" and
    "parked" are bags, which are only read, appended to and cleared, and may come in any order.
    """

    def read(self, name: str) -> list[bytes]:
        """The records under this name, or none."""

    def write(self, name: str, record: bytes) -> None:
        """Replace a single record."""

    def append(self, name: str, record: bytes) -> None:
        """Add to a bag, if possible without reading it."""

    def clear(self, name: str) -> None:
        """Empty a bag."""


class MemoryStore:
    """A `ShardStore` in memory. It may start with (name, record) pairs, as from a checkpoint."""

    def __init__(self, records: Iterable[tuple[str, bytes]] = ()) -> None:
        self._records: defaultdict[str, list[bytes]] = defaultdict(list)
        for name, record in records:
            self.append(name, record)

    def read(self, name: str) -> list[bytes]:
        return self._records[name]

    def write(self, name: str, record: bytes) -> None:
        self._records[name] = [record]

    def append(self, name: str, record: bytes) -> None:
        self._records[name].append(record)

    def clear(self, name: str) -> None:
        self._records[name] = []


@dataclass
class Ledger:
    """What a shard must know at each arrival. Its fields are stored, with times in nanoseconds."""

    shards: int
    state_columns: list[str]
    votes: type_votes.Votes
    # Rows before this time have gone out, so any more of them are late.
    frontier: int = _BEGINNING
    # The frontier when rows last came. Beyond it, the watermark may only mean that input has ended.
    live_frontier: int = _BEGINNING
    timer: int = END
    # See `Step.firm`.
    firm: bool = False
    # The earliest time in the parked bag.
    parked_from: int = END
    # By these two, `ShardState.merge` chooses among shards whose keys do not go together.
    starting_types: list[str] = field(default_factory=list)
    rows: int = 0


class Shard:
    """Holds a shard's rows until the watermark has passed them, and smooths them in time order.

    It is cheap to make, and reads from its store only what a call needs. If a call raises, the
    engine must drop what it wrote to the store, as engines do for a failed task.

    Args:
        plan: The job's plan.
        store: Where the shard continues from, and what `commit` writes to. By default, memory.
        start: Gives this shard's entry of `plan.starting_states`. It is called only if the store
            is empty.
        free_keys: Whether to forget keys that have been idle for longer than `reset_after`. A batch
            job that advances in steps turns it off, so that its final state has every key.

    Attributes:
        counts: Over this object's calls: "missing" readings, "invalid", "repeated" and "spike"
            rows, and "freed_keys".
    """

    END = END
    """The watermark that means that input has ended, in nanoseconds like every time here."""

    def __init__(
        self,
        plan: ShardPlan,
        store: ShardStore | None = None,
        start: Callable[[], bytes] = bytes,
        *,
        free_keys: bool = True,
    ) -> None:
        self._plan, self._spec, self._free_keys = plan, plan.spec, free_keys
        self._store = MemoryStore() if store is None else store
        self._stored_ledger = stored = b"".join(self._store.read("ledger"))
        self._ledger = self._open(stored) if stored else self._start(start())
        self._levels_changed = False
        self.counts: Counter[str] = Counter()

    @property
    def timer(self) -> int:
        """The watermark at which `advance` next has work."""
        return self._ledger.timer

    @property
    def has_ended(self) -> bool:
        """Whether it has advanced to `END`."""
        return self._ledger.frontier >= END

    def add(self, records: Iterable[bytes]) -> list[Rows]:
        """Take records from a `Packer`, and give back the rows that are late."""
        ledger, late = self._ledger, []
        # An engine may send an empty record, or one with no rows, to make a shard start.
        headers = [
            (header, record) for record in filter(None, records) if (header := header_of(record))
        ]
        if census := [header["census"] for header, _ in headers if "census" in header]:
            type_votes.add(ledger.votes, census, final=True)
        for header, record in headers:
            if "intervals" in header and not type_votes.is_closed(ledger.votes):
                self._store.append("waiting", record)
            if "earliest" not in header:
                continue
            ledger.live_frontier, earliest = ledger.frontier, header["earliest"]
            if earliest >= ledger.frontier:
                self._store.append("waiting", record)
            else:
                (behind,), on_time = blocks.split([table_of(record)], ledger.frontier)
                late.append(self._as_late(behind))
                earliest = self._hold("waiting", on_time)
            if not ledger.firm:
                ledger.timer = min(ledger.timer, due(self._plan, earliest))
        return late

    def advance(self, watermark: int, clock: int | None = None) -> list[Rows]:
        """Release the rows that are more than `max_delay` behind `watermark`, or at `END` all.

        Any other watermark is held to `clock`, which is `plan.horizon.clock()` in a stream.
        """
        ledger = self._ledger
        if self.has_ended:
            return []
        last_frontier, held = ledger.frontier, watermark if clock is None else min(watermark, clock)
        delayed = max(last_frontier, held - self._plan.max_delay_ns)
        ledger.frontier = END if watermark >= END else delayed

        records, census = self._take_census(self._release("waiting"))
        if ledger.parked_from < ledger.frontier:
            records += self._release("parked")
            ledger.parked_from = END
        ready, rest = blocks.split(blocks.merge(map(table_of, records)), ledger.frontier)
        if not self.has_ended:
            self._put_back(rest, last_frontier)
            if held < watermark:
                ledger.timer, ledger.firm = max(ledger.timer, after_hold(watermark, held)), False
        return self._vote_and_smooth(ready, census)

    def commit(self) -> None:
        """Write what has changed to the store. Call it before the engine takes a checkpoint."""
        if self._levels_changed:
            self._store.write("levels", to_record({}, self._spec._state_of(self._engine)))
            self._levels_changed = False
        if (ledger := to_record(vars(self._ledger))) != self._stored_ledger:
            self._store.write("ledger", ledger)
            self._stored_ledger = ledger

    def state(self) -> ShardState:
        """The state as of the last `advance`, without the rows that still wait."""
        table, starting = self._spec._state_of(self._engine), self._ledger.starting_types
        as_started = self._key_types(table) == starting and set(starting) != {"null"}
        return ShardState._new(self._spec, table, as_started, self._ledger.rows)

    @cached_property
    def _engine(self) -> _native.Engine:
        return merged_engine(self._spec, map(table_of, self._store.read("levels")))

    def _start(self, record: bytes) -> Ledger:
        blank = self._plan._blank_state
        self._store.write("levels", record or to_record({}, blank))
        votes = type_votes.of_state(self._spec, blank)
        return Ledger(
            self._plan.shards, blank.column_names, votes, starting_types=self._key_types(blank)
        )

    def _open(self, record: bytes) -> Ledger:
        ledger = Ledger(**header_of(record))
        ledger.state_columns = self._spec._upgraded_names(ledger.state_columns)
        for what, stored, given in (
            ("`shards`", ledger.shards, self._plan.shards),
            ("the state columns", ledger.state_columns, self._plan._blank_state.column_names),
        ):
            if stored != given:
                raise StateError(
                    f"the job was started with {what} {stored}, and cannot continue with {given}; "
                    "change that back, or drain the job and start a new one",
                    code="plan_changed",
                )
        return ledger

    def _key_types(self, state: pa.Table) -> list[str]:
        return list(map(str, state.schema.types[: len(self._spec.by)]))

    def _as_late(self, block: pa.Table) -> Rows:
        error = LateDataError(
            "the row is late: the watermark had passed its time by more than `max_delay`; "
            "raise that",
            column=self._spec.time,
        )
        return Rows("late", blocks.rows_of(block), error, times=blocks.times_of(block))

    def _release(self, name: str) -> list[bytes]:
        records = list(self._store.read(name))
        self._store.clear(name)
        return records

    def _take_census(self, waiting: list[bytes]) -> tuple[list[bytes], type_votes.Census]:
        """The records with rows, and the census up to the frontier. The rest of it waits on."""
        records, census = [], []
        for record in waiting:
            if intervals := header_of(record).get("intervals"):
                census += intervals
            else:
                records.append(record)
        limit = interval_end(self._plan, self._ledger.frontier - 1)
        later = [entry for entry in census if entry[0] > limit]
        if later and not type_votes.is_closed(self._ledger.votes):
            self._store.append("waiting", to_record({"intervals": later}))
        return records, [entry for entry in census if entry[0] <= limit]

    def _hold(self, name: str, rows: list[pa.Table]) -> int:
        """Store blocks, and give their earliest time."""
        for block in rows:
            for piece in blocks.pieces(block):
                self._store.append(name, to_record({}, piece))
        return blocks.earliest(rows) if rows else END

    def _put_back(self, rest: list[pa.Table], last_frontier: int) -> None:
        ledger, plan = self._ledger, self._plan
        if last_frontier == _BEGINNING:
            last_frontier = ledger.frontier - plan.flush_every_ns
        times = np.sort(np.concatenate([np.empty(0, np.int64), *map(blocks.times_of, rest)]))
        step = next_step(plan, times, ledger.frontier, last_frontier)
        near, far = blocks.split(rest, step.park_from)
        self._hold("waiting", near)
        ledger.parked_from = min(ledger.parked_from, self._hold("parked", far))
        ledger.timer = min(step.timer, due(plan, ledger.parked_from))
        ledger.firm = step.firm

    def _vote_and_smooth(self, ready: list[pa.Table], census: type_votes.Census) -> list[Rows]:
        votes, released, has_census = self._ledger.votes, list[Rows](), bool(census)
        while ready:
            own, end = type_votes.of_blocks(self._spec, ready), END
            if type_votes.is_contested(votes, [own, *(more for _, more in census)]):
                end = interval_end(self._plan, blocks.earliest(ready))
            ready, later = blocks.split(ready, end)
            type_votes.add_census(votes, [entry for entry in census if entry[0] <= end])
            census = [entry for entry in census if entry[0] > end]
            own = type_votes.of_blocks(self._spec, ready) if later else own
            if has_census and not type_votes.is_closed(votes):
                # It has counted these rows already.
                own = [{} if tally else new for tally, new in zip(votes, own, strict=True)]
            type_votes.add(votes, [own])
            first_rank = sum(len(rows.ranks) for rows in released)
            released += [
                replace(rows, ranks=rows.ranks + first_rank) for rows in self._smooth(ready)
            ]
            ready = later
        type_votes.add_census(votes, census)
        return released

    def _smooth(self, ready: list[pa.Table]) -> list[Rows]:
        spec, votes = self._spec, self._ledger.votes
        agreeing, outvoted = type_votes.sort_out(spec, votes, ready)
        if not agreeing:
            return outvoted
        stored = spec._state_of(self._engine, rows=False)
        if error := type_votes.objection(spec, votes, stored.columns):
            logging.getLogger(__name__).warning(
                "dropping keys of another type than most: %s", error
            )
            self._engine, self._ledger.rows = spec._new_engine(), 0
        before = self._skipped_rows()
        flush, self._levels_changed = Flush(spec, self._engine, agreeing), True
        self.counts += self._skipped_rows() - before
        self._ledger.rows += flush.smoothed
        self.counts["missing"] += flush.missing
        if self._free_keys:
            self._free_lapsed_keys(agreeing[0][blocks.TIME].type)
        return outvoted + flush.released

    def _skipped_rows(self) -> Counter[str]:
        engine = self._engine
        return Counter(
            invalid=engine.invalid_rows, repeated=engine.repeated_rows, spike=engine.spike_rows
        )

    def _free_lapsed_keys(self, time_type: pa.DataType) -> None:
        # A key is free once all of its columns have lapsed.
        columns, frontier = self._spec._config["columns"], self._ledger.live_frontier
        lengths = [column["reset_after_ns"] for column in columns]
        reset_after = max(END if length is None else length for length in lengths)
        if frontier - reset_after > _YEAR_1678:
            limit = "before", pa.array([min(frontier - reset_after, _YEAR_2261)], time_type)
            self.counts["freed_keys"] += self._engine.forget([], limit, _native.Undo())
