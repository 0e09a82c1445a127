"""`Shard`, with no engine: any disorder and any watermarks give one pass over what was not late."""

import random
from collections import defaultdict
from unittest import mock

import pyarrow as pa
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import spfilter
from spfilter import KeyedLowPass
from spfilter.extend import MemoryStore, Packer, Shard, ShardPlan, ShardState
from tests.contract.engines import roles, stamps
from tests.oracle import bits
from tests.strategies import SECOND, START, scenarios


class Store:
    """Gives bags back in reverse, as an engine may, and notes what is read."""

    def __init__(self):
        self.records, self.reads = defaultdict(list), []

    def read(self, name):
        self.reads.append(name)
        return self.records[name][::-1]

    def write(self, name, record):
        self.records[name] = [record]

    def append(self, name, record):
        self.records[name].append(record)

    def clear(self, name):
        self.records[name] = []


class Job:
    """Makes each shard anew from its store for every call, as after a crash."""

    def __init__(self, smoother, **options):
        self.plan, self.stores = ShardPlan(smoother, **options), defaultdict(Store)
        self.starts, self.rows = self.plan.starting_states(smoother), defaultdict(list)

    def call(self, number, method, argument):
        shard = Shard(self.plan, self.stores[number], lambda: self.starts[number])
        self.keep(getattr(shard, method)(argument))
        shard.commit()
        return shard

    def keep(self, released):
        for rows in released:
            self.rows[rows.status] += rows.table.to_pylist()

    def add(self, table, packer=None):
        packer = packer or Packer(self.plan)
        self.keep(packer.add(table))
        for packed in packer.take():
            self.call(packed.shard, "add", [packed.record])

    def advance(self, watermark):
        return [self.call(number, "advance", watermark) for number in range(self.plan.shards)]


@given(scenario=scenarios(timed=True), data=st.data())
def test_every_row_comes_out_once_and_as_in_one_pass(scenario, data):
    table = scenario.table()
    smoother = KeyedLowPass("x", **roles(table), **scenario.options)
    table = table.append_column("row", pa.array(range(len(table)), pa.int64()))
    delay = data.draw(st.integers(0, 60))
    job = Job(smoother, shards=data.draw(st.integers(1, 3)), max_delay=f"{delay}s", sequence="row")
    cuts = sorted(data.draw(st.lists(st.integers(0, len(table)), max_size=4)))
    watermark, within_delay = START, set()
    for part in map(table.__getitem__, map(slice, [0, *cuts], [*cuts, None])):
        job.add(part)
        for row in part["row"].to_pylist():
            if (scenario.seconds[row] or 0) >= watermark - delay:
                within_delay.add(row)
        watermark += data.draw(st.integers(0, 60))
        job.advance(watermark * SECOND)
    job.advance(Shard.END)

    smoothed, late, rejected = (
        sorted(job.rows[status], key=lambda row: row["row"])
        for status in ("smoothed", "late", "rejected")
    )
    assert sorted(row["row"] for row in smoothed + late + rejected) == [*range(len(table))]
    assert all(row["t"] is None for row in rejected)
    assert not within_delay & {row["row"] for row in late}
    kept = table.take(pa.array([row["row"] for row in smoothed], pa.int64()))
    assert bits(row["x_smooth"] for row in smoothed) == bits(
        smoother.smooth(kept)["x_smooth"].to_pylist()
    )


def new_filter(**options):
    return KeyedLowPass("x", by="k", time="t", **options or {"alpha": 0.5})


def readings(*seconds, **more):
    return pa.table(
        {"k": ["a"] * len(seconds), "t": stamps(seconds), "x": [8.0] * len(seconds)} | more
    )


@given(keys=st.lists(st.sampled_from(["a", "b", 1, None]), max_size=12), seed=st.integers(0, 99))
@example(keys=[1, 1, "a", "b", "a", "b", 1, "a", 1, 1, 1, 1], seed=0)
@pytest.mark.parametrize(("census", "enough"), [(False, 1000), (True, 1000), (True, 5)])
def test_a_streams_key_type_depends_on_neither_bundles_nor_flushes(census, enough, keys, seed):
    rows = [readings(at / 2, k=[key], row=[at]) for at, key in enumerate(keys)]
    draw = random.Random(seed)

    def outcome(watermarks, shards, workers):
        job = Job(new_filter(), shards=shards)
        packers = [Packer(job.plan, live=True, census=census) for _ in range(workers)]
        waiting = draw.sample(range(len(rows)), len(rows))
        for watermark in watermarks:
            for at in [at for at in waiting if at / 2 < watermark or draw.random() < 0.2]:
                job.add(rows[at], draw.choice(packers))
                waiting.remove(at)
            job.advance((START + watermark) * SECOND)
        return {
            row["row"]: row.get("x_smooth", "rejected")
            for status in ("smoothed", "rejected")
            for row in job.rows[status]
        }

    with mock.patch("spfilter._sharded.type_votes._ENOUGH", enough):
        first, second = outcome([7], 1, 1), outcome(range(1, 8), 3 if census else 1, 2)
    assert len(first) == len(rows)
    assert first == second


def test_a_streams_census_ends_once_it_has_enough_rows():
    packer = Packer(ShardPlan(new_filter(), shards=4), live=True, census=True)

    def records(*seconds):
        packer.add(readings(*seconds))
        return len(list(packer.take()))

    assert [records(*range(1200)), records(1000), records(999)] == [5, 1, 5]


def test_a_watermark_is_held_to_the_clock_and_looked_at_again_when_that_has_caught_up():
    plan = ShardPlan(new_filter(), shards=1)
    packer, shard = Packer(plan), Shard(plan)
    packer.add(readings(1, 50))
    shard.add(packed.record for packed in packer.take())
    (rows,) = shard.advance((START + 60) * SECOND, clock=(START + 10) * SECOND)
    assert (len(rows.table), shard.timer) == (1, (START + 110) * SECOND)
    (rows,) = shard.advance(shard.timer, clock=(START + 60) * SECOND)
    assert rows.times.tolist() == [(START + 50) * SECOND]


def test_the_timer_is_when_the_first_row_is_due():
    job = Job(new_filter(), shards=1, max_delay="5s")
    job.add(readings(20, 2.5))
    (shard,) = job.advance((START + 7) * SECOND)
    assert (shard.timer, job.rows) == ((START + 8) * SECOND, {})
    (shard,) = job.advance(shard.timer)
    assert (shard.timer, len(job.rows["smoothed"])) == ((START + 26) * SECOND, 1)


def test_an_arrival_reads_neither_the_levels_nor_the_waiting_rows():
    job = Job(new_filter(), shards=1)
    job.add(readings(1))
    job.add(readings(2))
    assert set(job.stores[0].reads) == {"ledger"}


def test_shards_start_from_a_filter_and_give_one_back():
    smoother = new_filter()
    smoother.smooth(readings(1, 1, 1, k=["a", "b", "idle"], x=[0, 0, 5]))
    job = Job(smoother, shards=4)
    job.add(readings(2, 0, k=["a", "b"]))
    parts = [ShardState.from_bytes(shard.state().to_bytes()) for shard in job.advance(Shard.END)]
    (final,) = ShardState.merge(parts)
    assert final.state().sort_by("k")["x_level"].to_pylist() == [4, 0, 5]
    assert [row["k"] for row in job.rows["late"]] == ["b"]


def test_a_sequence_number_out_of_range_is_rejected_alone():
    packer = Packer(ShardPlan(new_filter(), sequence="n"))
    (rows,) = packer.add(readings(1, 2, n=pa.array([1, 2**63], pa.uint64())))
    assert (rows.error.code, rows.table["n"].to_pylist()) == ("sequence_range", [2**63])
    assert len(list(packer.take())) == 1


def test_a_reason_does_not_depend_on_the_rows_around_it():
    def reason(*seconds):
        (rows,) = Packer(ShardPlan(new_filter())).add(readings(*seconds))
        return str(rows.error)

    assert reason(1e10) == reason(1, 2, 1e10)


def test_a_declared_type_must_fit_the_starting_state():
    smoother = new_filter()
    smoother.smooth(readings(1))
    with pytest.raises(spfilter.OptionError, match=r"does not fit the starting state.*'a'"):
        ShardPlan(smoother, key_types={"k": int})


def test_a_refused_repeat_moves_none_of_its_columns():
    job = Job(
        KeyedLowPass(["x", "y"], time="t", alpha=0.5, repeats="raise"), shards=1, sequence="n"
    )
    job.add(readings(1, 1, 2, n=[0, 1, 2], x=[0, 99, 8], y=[None, 99, 8]))
    job.advance(Shard.END)
    assert [(row["x_smooth"], row["y_smooth"]) for row in job.rows["smoothed"]] == [
        (0, None),
        (4, 8),
    ]
    assert [row["n"] for row in job.rows["rejected"]] == [1]


def test_no_stored_record_passes_16_mib_however_unevenly_wide_the_rows():
    notes = pa.array([b""] * 900 + [bytes(400_000)] * 100, pa.large_binary())
    job = Job(new_filter(), shards=1)
    job.add(readings(*range(1000), note=notes))
    sizes = list(map(len, job.stores[0].records["waiting"]))
    job.advance((START + 1) * SECOND)
    sizes += map(len, job.stores[0].records["waiting"] + job.stores[0].records["parked"])
    assert sum(sizes) > 80e6
    assert max(sizes) < 2**24 + 4096
    job.advance(Shard.END)
    assert [row["note"] for row in job.rows["smoothed"]] == notes.to_pylist()


def test_smoothed_and_late_rows_come_with_their_times():
    smoother = new_filter()
    smoother.smooth(readings(2))
    plan = ShardPlan(smoother, shards=1)
    packer, shard = Packer(plan), Shard(plan, start=lambda: plan.starting_states(smoother)[0])

    def add(*seconds):
        packer.add(readings(*seconds))
        return shard.add(packed.record for packed in packer.take())

    released = add(5, 1, 3) + shard.advance((START + 9) * SECOND) + add(10, 4)
    times = [(rows.status, (rows.times // SECOND - START).tolist()) for rows in released]
    assert times == [("late", [1]), ("smoothed", [3, 5]), ("late", [4])]


def test_a_record_knows_its_span_of_time():
    packer = Packer(ShardPlan(new_filter()))
    packer.add(readings(2, 9, 1, 5))
    (packed,) = packer.take()
    assert (packed.earliest, packed.latest) == ((START + 1) * SECOND, (START + 9) * SECOND)


@pytest.mark.parametrize(("free_keys", "kept"), [(True, ["a"]), (False, ["idle", "a"])])
def test_a_shard_may_keep_the_keys_that_have_lapsed(free_keys, kept):
    plan = ShardPlan(new_filter(alpha=0.5, reset_after="5s"), shards=1)
    packer, shard = Packer(plan), Shard(plan, free_keys=free_keys)
    for table, watermark in [(readings(0, k=["idle"]), 50), (readings(60), 61)]:
        packer.add(table)
        shard.add(packed.record for packed in packer.take())
        shard.advance((START + watermark) * SECOND)
    assert shard.state().table["k"].to_pylist() == kept


def test_a_shard_goes_on_in_memory_from_another_stores_records():
    job = Job(new_filter(), shards=1)
    job.add(readings(1, 3, x=[0, 8]))
    job.advance((START + 2) * SECOND)
    stored = job.stores[0].records.items()
    store = MemoryStore((name, record) for name, records in stored for record in records)
    (rows,) = Shard(job.plan, store).advance(Shard.END)
    assert rows.table["x_smooth"].to_pylist() == [4]
