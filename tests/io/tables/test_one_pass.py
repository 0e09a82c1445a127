"""Whatever happens to the source or to a run, DEST equals one pass, bit for bit."""

import itertools
import os
import random
import signal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import spfilter_io
from spfilter import DataError, KeyedLowPass, StateError
from tests.io.tables.stores import SCHEMA, Database, Folder, days, one_pass, outputs, row, update

forks = pytest.mark.skipif(not hasattr(os, "fork"), reason="it needs fork and SIGKILL")
FLAGS = ["--value", "x", "--by", "k", "--time", "t", "--tau", "1d", "-q"]


def flags(*keywords):
    pairs = (pair for some in keywords for pair in some.items())
    return [*FLAGS, *(f"--{name.replace('_', '-')}={value}" for name, value in pairs)]


def update_line(source, dest):
    return ["update", source.source, dest.dest, *flags(source.reading, dest.writing)]


class History:
    """Random inserts, corrections and deletes, made in a store and in a list alike."""

    def __init__(self, source, seed):
        self.source, self._random, self._ids = source, random.Random(seed), itertools.count()
        self.rows = self._new(30)
        source.create(self.rows)

    def _new(self, number):
        rng, rows = self._random, []
        for id in itertools.islice(self._ids, number):
            # Only in a database does the id settle ties.
            hours = 6 * rng.randrange(56) + (0 if isinstance(self.source, Database) else id / 1000)
            reading = rng.choice([None, 0.0, *(rng.gauss(0, 9) for _ in range(6))])
            key = rng.choice(["a", "b", None])
            rows.append(row(id, hours if rng.random() > 0.05 else None, key, reading))
        return rows

    def change(self):
        rng = self._random
        gone, new = rng.sample(self.rows, rng.randrange(4)), self._new(rng.randrange(1, 5))
        new += [old | {"x": None if old["x"] == 0 else 0.0} for old in gone[:1]]
        new = new[-1:] if rng.random() < 0.3 else new
        if gone:
            self.source.delete([old["id"] for old in gone])
        self.source.insert(new)
        self.rows = [old for old in self.rows if old not in gone] + new


@pytest.mark.parametrize(
    ("seed", "options", "partition"),
    [(1, {"tau": "1d"}, "1d"), (2, {"tau": None, "alpha": 0.3}, "7d")],
)
def test_after_any_inserts_corrections_and_deletes(pair, seed, options, partition):
    source, dest = pair
    history = History(source, seed)
    for _ in range(5):
        update(source, dest, removed="drop", partition=partition, **options)
        assert outputs(dest.output()) == one_pass(history.rows, **options)
        history.change()


@forks
@pytest.mark.parametrize("is_first", [True, False], ids=["first", "later"])
def test_after_a_kill_at_each_step(store, runner, is_first):
    store.create(rows := days(range(2)))
    if not is_first:
        update(store, store)
    for step in itertools.count(1):
        before = outputs(store.output())
        store.insert([late := row(100 + step, 30 + step / 100, "a", step / 7)])
        rows.append(late)
        (status,) = runner(update_line(store, store), kill_at=step)
        if status == 0:
            break
        assert status == -signal.SIGKILL
        # A first run is tried again and again on what the last kill has left.
        if not is_first or store.output() is not None:
            assert outputs(store.output()) in (before, one_pass(rows))
            update(store, store)
            assert outputs(store.output()) == one_pass(rows)
            if is_first:
                break
    assert step > 4
    assert outputs(store.output()) == one_pass(rows)


@forks
def test_smooth_with_a_state_adds_each_row_once_after_a_kill_at_each_step(store, runner, command):
    for step in itertools.count(0):
        pq.write_table(pa.Table.from_pylist(days([step]), SCHEMA), name := f"{step}.parquet")
        line = ["smooth", name, "-o", store.dest, "--state", "S", *flags(store.writing)]
        (status,) = runner(line, kill_at=step)
        assert outputs(store.output()) in [one_pass(days(range(step + n))) for n in (0, 1)]
        command(line)
        assert outputs(store.output()) == one_pass(days(range(step + 1)))
        if step and status == 0:
            break
    assert step > 8
    assert KeyedLowPass.load("S").state().column(1)[0].as_py() == days([step])[-1]["t"]
    if isinstance(store, Database):
        assert store.tables() == ["smoothed"]
    else:
        assert not list(Path(store.dest, "_spfilter").iterdir())


@forks
def test_with_runs_at_once(store, runner):
    history = History(store, seed=3)
    for _ in range(2):
        line = [*update_line(store, store), "--removed=drop", "--wait=60"]
        assert runner(line, line, line) == [0, 0, 0]
        assert outputs(store.output()) == one_pass(history.rows)
        history.change()


def during(monkeypatch, method, action):
    """Acts once, just after a run has called this method of its intake."""
    from spfilter_io._update.intake import Intake

    original = getattr(Intake, method)

    def call(*arguments, **keywords):
        monkeypatch.setattr(Intake, method, original)
        result = original(*arguments, **keywords)
        action()
        return result

    monkeypatch.setattr(Intake, method, call)


def test_with_rows_inserted_during_the_run(store, monkeypatch):
    store.create(rows := days(range(4)))
    if store.name == "sqlite":
        store.sql("PRAGMA journal_mode = WAL")
    if store.name == "duckdb":
        # No other process can have the file open, so the writer is the caller.
        held = pytest.importorskip("duckdb").connect(store.source)
    update(store, store)
    store.insert(first := [row(100, 30, "a", 5.0)])
    # The run has its checksums, and has yet to fetch the last two days.
    late = [row(101, 60, "a", 7.0), row(102, 1, "b", 8.0)]
    during(monkeypatch, "_note", lambda: store.insert(late))
    update(store, store)
    assert outputs(store.output()) == one_pass(rows + first)
    update(store, store)
    assert outputs(store.output()) == one_pass(rows + first + late)
    if store.name == "duckdb":
        held.close()


def test_a_run_that_has_lost_its_lock_commits_nothing(store, monkeypatch):
    from spfilter_io._update import tables

    source = Folder()
    source.create(rows := days(range(2)))
    update(source, store)
    for kind in (tables.DatabaseDestination, tables.DeltaDestination):
        monkeypatch.setattr(kind, "_lock", lambda *arguments: None)
    source.insert(first := days([2]))

    def overtake():
        source.insert(days([3]))
        update(source, store)

    during(monkeypatch, "take_expired", overtake)
    with pytest.raises(StateError, match=r"another (run|writer)"):
        update(source, store)
    assert outputs(store.output()) == one_pass(rows + first + days([3]))
    assert update(source, store).partitions_written == 0


def test_only_a_new_day_is_read_and_dest_keeps_the_settings(pair):
    source, dest = pair
    source.create(days(range(20)))
    update(source, dest)
    source.insert(days([20]))
    into = {"into": "smoothed"} if isinstance(dest, Database) else {}
    report = spfilter_io.update(source.source, dest.dest, **into)
    assert (report.rows_read, report.rows_written, report.partitions) == (3, 3, 21)
    report = update(source, dest)
    assert (report.rows_read, report.rows_written) == (0, 0)
    assert outputs(dest.output()) == one_pass(days(range(21)))


def test_one_run_may_add_rewrite_and_remove_partitions(store):
    store.create(days([0, 2, 3]))
    update(store, store)
    store.delete([9, 10, 11])
    store.insert(days([1, 4]))
    update(store, store)
    assert outputs(store.output()) == one_pass(days([0, 1, 2, 4]))
    store.delete([12, 13, 14])
    assert update(store, store).rows_written == 0
    assert outputs(store.output()) == one_pass(days(range(3)))


def test_the_oldest_rows_may_expire_and_still_count(pair):
    source, dest = pair
    source.create(days([0]))
    for day in (1, 2, 3):
        source.insert(days([day]))
    update(source, dest)
    source.delete([0, 1, 2])
    with pytest.raises(DataError, match=r'1 (file|partition) with rows went .*removed="keep"'):
        update(source, dest)
    source.insert(late := [row(100, 50, "a", 9.0)])
    update(source, dest, removed="keep")
    assert outputs(dest.output()) == one_pass(days(range(4)) + late)
    update(source, dest, rebuild=True, tau="3h")
    assert outputs(dest.output()) == one_pass(days(range(4)) + late, tau="3h")
    update(source, dest, removed="drop", tau="3h")
    assert outputs(dest.output()) == one_pass(days(range(1, 4)) + late, tau="3h")


def test_a_table_tells_the_kept_rows_of_one_file_from_those_of_another(store):
    source, rows = Folder(), days(range(2))
    source.create(rows[::2])
    source.insert(rows[1::2])
    update(source, store)
    Path("raw/000.parquet").unlink()
    source.delete([1])
    update(source, store, removed="keep")
    assert outputs(store.output()) == one_pass(rows[:1] + rows[2:])


def test_a_rebuild_may_change_the_columns_and_the_partitions(store):
    store.create(rows := days(range(9)))
    update(store, store)
    update(store, store, rebuild=True, partition="7d", emit=["smooth", "residual"])
    table = store.output()
    assert {*table.column_names} == {
        *SCHEMA.names,
        "x_smooth",
        "x_residual",
        "period",
        "period_row",
    }
    assert set(table["period"].to_pylist()) == {"2024-05-27", "2024-06-03"}
    assert outputs(table) == one_pass(rows)
