"""`--state`, live pipes and `spfilter state`."""

import contextlib
import itertools
import json
import multiprocessing
import os
import queue
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import polars as pl
import pytest

import spfilter_polars as sp
from pipelines.sample_data import readings
from spfilter import KeyedLowPass
from spfilter_cli import main
from tests.killing import kill_at

FILTER = "--value x --by k --time t --half-life 10"
posix_only = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and limits")


def outputs(csv):
    return pl.read_csv(csv.encode())["x_smooth"].to_list()


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.suffix != ".lock"}


def with_full_disk(line, most_bytes):
    """A call of the command in which no file can outgrow this size.

    A `preexec_fn` would need a fork, which is unsafe beside the threads that other tests leave.
    """
    code = (
        "import resource, sys, spfilter_cli\n"
        f"resource.setrlimit(resource.RLIMIT_FSIZE, ({most_bytes}, {most_bytes}))\n"
        "sys.exit(spfilter_cli.main())"
    )
    return [sys.executable, "-Bc", code, *line.split()]


@pytest.fixture
def monday(command):
    Path("mon.csv").write_text("k,t,x\na,10,0\nb,10,100\n")
    Path("tue.csv").write_text("k,t,x\na,20,8\nb,30,20\n")
    command(f"smooth mon.csv -o mon.out.csv --state s.parquet {FILTER}")


def test_naive_times_after_zoned_ones_point_to_the_flag(command):
    Path("a.csv").write_text("t,x\n2024-01-01T00:00Z,0\n")
    Path("b.csv").write_text("t,x\n2024-01-01T01:10,8\n")
    command("smooth a.csv --state s --value x --time t --half-life 10m")
    assert "--timezone" in command("smooth b.csv --state s", 1).err
    assert outputs(command("smooth b.csv --state s --timezone Europe/Paris --retune").out) == [4]


@pytest.mark.usefixtures("monday")
class TestResuming:
    @pytest.mark.parametrize("flags", ["", FILTER, "--missing null --half-life 10.0"])
    def test_goes_on_with_the_stored_filter(self, command, flags):
        assert outputs(command(f"smooth tue.csv --state s.parquet {flags}").out) == [4, 40]

    @pytest.mark.parametrize(
        ("flags", "words"),
        [
            ("--half-life 5", "with --half-life 10, but this run has --half-life 5"),
            ("--decay 0.5", "with --half-life 10, but this run has --decay 0.5"),
            ("--missing hold", "with no --missing, but this run has --missing hold"),
            ("--by t", "with --by k, but this run has --by t"),
            ("--time x", "with --time t, but this run has --time x"),
            ("--value x --value t", "with --value x, but this run has --value x --value t"),
        ],
    )
    def test_another_filter_is_refused_by_name(self, command, flags, words):
        before = files()
        assert words in command(f"smooth tue.csv -o out.csv --state s.parquet {flags}", 2).err
        assert files() == before

    def test_an_older_file_is_late(self, command):
        command("smooth tue.csv --state s.parquet")
        Path("old.csv").write_text("k,t,x\na,10,1\n")
        before = files()
        said = command("smooth old.csv -o out.csv --state s.parquet", 1).err
        assert "old.csv, line 2: row 1 is late: its time is 10" in said
        assert "k='a' has already reached 20" in said
        assert files() == before

    def test_late_rows_can_be_skipped_for_one_run(self, command):
        Path("old.csv").write_text("k,t,x\na,5,99\na,20,8\n")
        assert outputs(command("smooth old.csv --state s.parquet --late skip").out) == [None, 4]
        Path("older.csv").write_text("k,t,x\na,4,99\n")
        assert "is late" in command("smooth older.csv --state s.parquet", 1).err

    def test_marks_for_missing_readings_are_kept(self, command):
        command("smooth tue.csv --state s.parquet --na=-1 --retune")
        Path("wed.csv").write_text("k,t,x\na,30,-1\n")
        assert outputs(command("smooth wed.csv --state s.parquet").out) == [None]
        assert "--na -1" in command("state s.parquet").out

    def test_a_run_with_no_rows_hides_no_retry(self, command):
        Path("none.csv").write_text("k,t,x\n")
        command("smooth none.csv --state s.parquet")
        assert "already applied" in command("smooth mon.csv --state s.parquet").err

    def test_an_unwritable_path_loses_nothing(self, command):
        before = files()
        for flags in ("-o no/out.csv", "-o out.csv --plot no/out.png"):
            assert "cannot write no" in command(f"smooth tue.csv --state s.parquet {flags}", 1).err
        assert "no folder" in command(f"smooth tue.csv -o out.csv --state no/s {FILTER}", 1).err
        assert files() == before

    @posix_only
    @pytest.mark.parametrize(("most_bytes", "victim"), [(20, "out.csv"), (500, "s.parquet")])
    def test_a_full_disk_loses_nothing(self, most_bytes, victim):
        before, line = files(), "smooth tue.csv -o out.csv --state s.parquet"
        result = subprocess.run(with_full_disk(line, most_bytes), capture_output=True, text=True)
        assert result.returncode == 1
        assert result.stderr.startswith(f"spfilter: error: cannot write {victim}")
        assert files() == before

    def test_a_damaged_state_is_not_replaced(self, command):
        Path("s.parquet").write_bytes(Path("s.parquet").read_bytes()[:-9])
        before = files()
        assert "truncated" in command(f"smooth tue.csv --state s.parquet {FILTER}", 1).err
        assert files() == before

    def test_the_state_command_shows_options_and_keys(self, command):
        lines = command("state s.parquet").out.splitlines()
        assert lines[:2] == [
            "columns: --value x --by k --time t --suffix _smooth",
            "options: --half-life 10",
        ]
        assert lines[-1].split() == ["b", "10", "100.0", "10"]
        described = json.loads(command("state s.parquet --json").out)
        assert (described["keys"], described["options"]) == (2, {"half_life": 10})


@pytest.mark.parametrize("flags", [FILTER, "--value x --by k --alpha 0.5 --initial 0"])
def test_a_retry_writes_nothing(command, flags):
    Path("in.csv").write_text("k,t,x\na,10,4\nb,10,100\n")
    command(f"smooth in.csv -o out.csv --state s.parquet {flags}")
    shutil.copy("in.csv", "renamed.csv")
    before = files()
    for name in ("in.csv", "renamed.csv"):
        printed = command(f"smooth {name} -o other.csv --state s.parquet {flags}")
        assert "already applied" in printed.err
    assert files() == before


@pytest.mark.parametrize(
    ("rows", "expected"),
    [("a,5,99\na,20,8\n", [None, 4]), ("a,30,16\na,5,99\na,20,8\n", [10, None, 4])],
)
def test_late_rows_are_judged_against_the_state_alone(command, rows, expected):
    Path("a.csv").write_text("k,t,x\na,10,0\n")
    Path("b.csv").write_text("k,t,x\n" + rows)
    command(f"smooth a.csv --state s.parquet --late skip {FILTER}")
    printed = command("smooth b.csv --state s.parquet")
    assert outputs(printed.out) == expected
    assert "1 late row" in printed.err


@pytest.mark.parametrize(
    ("stored", "good", "bad"),
    [
        (7, "7", "007"),
        (7, "7.0", "seven"),
        (0.5, "0.5", "0.50"),
        (True, "true", "1"),
        (None, "", None),
    ],
)
def test_csv_keys_are_read_as_the_stored_type(command, stored, good, bad):
    smoother = KeyedLowPass("x", by="k", alpha=0.5)
    sp.smooth(pl.DataFrame({"k": [stored], "x": [0]}), smoother)
    smoother.save("s.parquet")
    if bad:
        Path("in.csv").write_text(f"k,x\n{good},8\n{bad},8\n")
        said = command("smooth in.csv --state s.parquet", 1).err
        assert f"line 3: '{bad}' in the key column 'k' would not read back the same" in said
    Path("in.csv").write_text(f"k,x\n{good},8\n")
    assert outputs(command("smooth in.csv --state s.parquet").out) == [4]


@contextlib.contextmanager
def live(flags):
    """The command on a pipe, and a function that sends it text and waits for one line."""
    call = [sys.executable, "-m", "spfilter_cli", "smooth", "-", *flags.split()]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(call, text=True, **pipes) as process:
        lines = queue.Queue()
        reader = threading.Thread(target=lambda: [lines.put(line) for line in process.stdout])
        reader.start()

        def ask(text):
            process.stdin.write(text)
            process.stdin.flush()
            return lines.get(timeout=60)

        try:
            yield process, ask
        finally:
            process.kill()
            reader.join()


@pytest.mark.parametrize(
    "stop", ["end", *(pytest.param(name, marks=posix_only) for name in ("SIGINT", "SIGTERM"))]
)
def test_a_live_pipe_answers_each_line_and_saves_on_a_clean_stop(command, stop):
    with live(f"--format jsonl --state s.parquet {FILTER}") as (process, ask):
        assert json.loads(ask('{"k": "a", "t": 0, "x": 0}\n'))["x_smooth"] == 0
        assert json.loads(ask('{"k": "a", "t": 10, "x": 8}\n'))["x_smooth"] == 4

        Path("in.csv").write_text("k,t,x\na,20,8\n")
        assert "in use by another run" in command("smooth in.csv --state s.parquet --wait 0", 1).err

        if stop == "end":
            process.stdin.close()
        else:
            process.stdin.write('{"k": "half a li')
            process.stdin.flush()
            process.send_signal(getattr(signal, stop))
        assert process.wait(60) == 0
    assert outputs(command("smooth in.csv --state s.parquet").out) == [6]


def test_a_pipe_never_sorts_and_answers_the_rows_before_a_late_one(command):
    with live(f"--state s.parquet {FILTER}") as (process, ask):
        assert ask("k,t,x\n") == "k,t,x,x_smooth\n"
        assert ask("a,0,0\na,10,8\na,5,1\n") == "a,0,0.0,0.0\n"
        assert ask("") == "a,10,8.0,4.0\n"
        assert process.wait(60) == 1
        assert "line 4: row 3 is late" in process.stderr.read()
    assert KeyedLowPass.load("s.parquet").state()["x_level"].to_pylist() == [4]


def victim(line, step):
    """Runs the command, and gets SIGKILL at this step in the current folder."""
    kill_at(step, Path.cwd())
    os._exit(main(line.split()))


@posix_only
def test_a_killed_run_can_always_be_repeated(command):
    rows = readings(days=4)
    rows[:5000].write_parquet("first.parquet")
    rows[5000:].write_parquet("second.parquet")
    command(
        "smooth first.parquet -o out.parquet --state s --value temp --by sensor --time ts --tau 1h"
    )
    start, line = files(), "smooth second.parquet -o out.parquet --state s -q"
    command(line)
    end = files()

    # Importing takes longer than the work, so each run is forked from a process that has done it.
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload(["filelock", "pandas", "polars", "pytest", "spfilter_cli"])
    outcomes = set()
    for step in itertools.count(1):
        for name, data in start.items():
            Path(name).write_bytes(data)
        process = processes.Process(target=victim, args=(line, step))
        process.start()
        process.join()
        if process.exitcode == 0:
            break
        assert process.exitcode == -signal.SIGKILL
        found = files()
        outcomes.add((found["out.parquet"], found["s"]))
        command(line)
        assert files() == end
    assert files() == end
    assert end["s"] != start["s"]
    assert outcomes == {
        (start["out.parquet"], start["s"]),
        (start["out.parquet"], end["s"]),
        (end["out.parquet"], end["s"]),
    }
