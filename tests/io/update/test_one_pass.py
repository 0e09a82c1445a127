"""Whatever happens to the source, and wherever a run is killed, the output equals one pass."""

import copy
import json
import os
import random
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet as pq
import pytest
from hypothesis import settings

from tests.io.update.lake import day, exact, new_filter, readings
from tests.io.update.test_readers import READERS
from tests.manual import ROOT

OPTIONS = [
    {"tau": "20h"},
    {"alpha": 0.3},
    {"alpha": 0.3, "repeats": "skip", "missing": "hold"},
    {"half_life": "9h", "interpolation": "linear", "reset_after": "2d"},
    {"tau": "1d", "interpolation": "previous", "late": "skip", "initial": 5},
]
COLUMNS = {"values": "x", "by": "k", "time": "t"}
EXAMPLES = settings().max_examples


def random_file(draw):
    """Few different times, so that ties across files are common."""
    first, span = draw.randrange(0, 400, 6), draw.choice([12, 24, 24, 400])
    rows = [
        (
            None if draw.random() < 0.05 else first + draw.randrange(0, span, 6),
            draw.choice(["a", "a", "b", None]),
            None if draw.random() < 0.1 else draw.gauss(0, 1),
        )
        for _ in range(draw.randint(1, 10))
    ]
    table = readings(*rows)
    if draw.random() < 0.1:
        table = table.append_column("note", pa.array(["checked"] * len(table)))
    if draw.random() < 0.1:
        table = table.set_column(2, "x", table["x"].cast(pa.float32()))
    return table


def change_source(lake, draw):
    names = lake.sources()
    new = lake.raw / f"{draw.choice(['', 'site/'])}{draw.randrange(1000):03}.parquet"
    old = Path(draw.choice(names)) if names else None
    action = draw.choice(["add", "add", "rewrite", "correct", "delete", "rename", "touch"])
    if action == "add" or len(names) < 2:
        lake.write(new, random_file(draw))
    elif action == "rewrite":
        lake.write(old, random_file(draw))
    elif action == "correct":
        table = pq.ParquetFile(old).read()
        values = table["x"].to_pylist()
        values[draw.randrange(len(values))] = draw.gauss(0, 1)
        lake.write(old, table.set_column(2, "x", pa.array(values, table["x"].type)))
    elif action == "delete":
        old.unlink()
    elif action == "rename":
        new.parent.mkdir(exist_ok=True)
        old.replace(new)
    else:
        os.utime(old)


@pytest.mark.parametrize("seed", range(max(1, EXAMPLES // 6)))
def test_any_sequence_of_changes_equals_one_pass(lake, seed):
    draw = random.Random(seed)
    smoother, hours = new_filter(**OPTIONS[seed % len(OPTIONS)]), draw.choice([6, 24])
    if draw.random() < 0.5:
        newest = 90 if "late" in smoother.options else 0
        smoother.smooth(readings((newest, "a", 7.0), (-5, "c", 1.0)))
    for _ in range(12):
        for _ in range(draw.randint(1, 3)):
            change_source(lake, draw)
        lake.update(smoother, partition=f"{hours}h")
        lake.check(smoother, hours)
    assert lake.update().files_read == 0


@pytest.fixture(scope="module")
def killed_at():
    """Gives whether the run was killed, or had fewer steps and ended."""
    if sys.platform != "linux":
        pytest.skip("it forks")
    call = [sys.executable, "-m", "tests.io.update.killed_runs"]
    pipes = dict.fromkeys(["stdin", "stdout"], subprocess.PIPE)
    with subprocess.Popen(call, cwd=ROOT, text=True, **pipes) as runs:

        def run(lake, step, **arguments):
            paths = {"source": str(lake.raw), "dest": str(lake.dest)}
            print(json.dumps(paths | {"step": step, "arguments": arguments}), file=runs.stdin)
            runs.stdin.flush()
            status = int(runs.stdout.readline())
            assert status in (0, -signal.SIGKILL)
            return status != 0

        yield run


def partitions(lake):
    """What readers find. Reading it shows that each file is whole."""
    found = sorted(lake.dest.glob("**/*.parquet"))
    if lake.dest.exists():
        assert sorted(map(Path, pyarrow.dataset.dataset(lake.dest).files)) == found
    return {(path.parent.name, exact(pq.ParquetFile(path).read())) for path in found}


def columns(lake):
    return lake.output().schema


def is_refused(lake):
    """Whether it is marked as unfinished, so that every reader fails."""
    if not (lake.dest / "period=0-unfinished/data.parquet").exists():
        return False
    for read in READERS.values():
        with pytest.raises(Exception, match=r"(?i)parquet"):
            read(lake.dest)
    return True


def check_nothing_is_left_over(lake):
    assert (lake.dest / "_SUCCESS").exists()
    assert not list(lake.dest.glob("**/*.tmp"))
    manifest = json.loads((lake.dest / "_spfilter/manifest.json").read_text())
    kept = {"_spfilter/manifest.json", manifest["start"], *manifest["snapshots"].values()}
    paths = {path.relative_to(lake.dest).as_posix() for path in lake.dest.glob("_spfilter/*")}
    assert paths - {"_spfilter/.manifest.json.lock"} == kept


def copy_of(lake, name):
    """Another output for the same source."""
    other = copy.copy(lake)
    other.dest = lake.dest.with_name(name)
    if lake.dest.exists():
        shutil.copytree(lake.dest, other.dest)
    return other


def kill_at_each_step(killed_at, lake, repair, **arguments):
    """`repair` gets each output that a kill leaves. Returns how many there were."""
    finished = copy_of(lake, "finished")
    finished.update(**arguments)
    old, new = partitions(lake), partitions(finished)
    # With the same columns and settings, a mixture is no worse than stale rows.
    may_mix = old and not arguments.get("rebuild") and columns(lake) == columns(finished)
    step = 1
    while killed_at(trial := copy_of(lake, f"killed-{step}"), step, **arguments):
        if (trial.dest / "_SUCCESS").exists():
            assert partitions(trial) in (old, new)
        elif not is_refused(trial):
            assert partitions(trial) <= old | new if may_mix else partitions(trial) in (old, new)
        repair(trial)
        check_nothing_is_left_over(trial)
        step += 1
    return step - 1


def test_a_first_run_that_is_killed_at_any_step_is_repaired(killed_at, lake):
    lake.write_days(range(2))

    def repair(trial):
        trial.update(new_filter())
        trial.check(new_filter())

    assert kill_at_each_step(killed_at, lake, repair, **COLUMNS, tau="1d") > 15


@pytest.mark.parametrize("seed", range(max(1, EXAMPLES // 30)))
def test_a_kill_at_any_step_is_repaired_even_if_the_source_changes_back(killed_at, lake, seed):
    draw, options = random.Random(seed), OPTIONS[seed % len(OPTIONS)]
    smoother = new_filter(**options)
    lake.write_days(range(3))
    lake.update(smoother)
    earlier = shutil.copytree(lake.raw, lake.raw.with_name("earlier"))
    (lake.raw / "001.parquet").unlink()
    lake.write("late.parquet", day(draw.choice([-1, 0, 2, 3])))
    change_source(lake, draw)

    def repair(trial):
        changed_back = copy_of(trial, f"{trial.dest.name}-back")
        changed_back.raw = earlier
        for one in (trial, changed_back):
            one.update()
            one.check(smoother)
            check_nothing_is_left_over(one)

    assert kill_at_each_step(killed_at, lake, repair, **COLUMNS, **options) > 15


def test_a_rebuild_that_is_killed_leaves_the_old_settings_or_the_new(killed_at, lake):
    lake.write_days(range(1))
    lake.update(new_filter())
    seen = set()

    def repair(trial):
        options = trial.update().smoother.options
        trial.check(new_filter(**options), hours=24 if "tau" in options else 2)
        seen.update(options)

    kill_at_each_step(killed_at, lake, repair, **COLUMNS, alpha=0.5, partition="2h", rebuild=True)
    assert seen == {"tau", "alpha"}


def test_a_killed_run_that_adds_a_column_never_shows_two_schemas(killed_at, lake):
    lake.write_days(range(2))
    lake.update(new_filter())
    lake.write("wide.parquet", day(2).append_column("note", pa.array(list("abc"))))
    refusals = []

    def repair(trial):
        refusals.append(is_refused(trial))
        trial.update()
        trial.check(new_filter())

    kill_at_each_step(killed_at, lake, repair)
    assert set(refusals) == {False, True}
