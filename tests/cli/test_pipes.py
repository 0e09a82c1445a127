"""A live pipe that writes to a file."""

import io
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pyarrow as pa
import pytest

from spfilter import KeyedLowPass
from tests.cli.test_smooth import READERS, read
from tests.cli.test_state import files, live, posix_only, with_full_disk

FLAGS = "--value x --by k --time t --alpha 0.5 --state S"
ROWS = "k,t,x\na,1,0\na,2,8\n"


def level():
    return KeyedLowPass.load("S").state()["x_level"][0].as_py()


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "the rows were not written"
        time.sleep(0.01)


def send_and_wait(process, text, name, lines):
    process.stdin.write(text)
    process.stdin.flush()
    wait_until(lambda: Path(name).exists() and Path(name).read_text().count("\n") == lines)


@pytest.fixture
def pipe(command, monkeypatch):
    def run(text, flags, status=0):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
        return command(f"smooth - {flags}", status).err

    return run


@posix_only
@pytest.mark.parametrize(("name", "lines"), [("out.csv", 3), ("out.jsonl", 2)])
def test_rows_show_at_once_and_outlive_a_hangup(command, name, lines):
    with live(f"-o {name} {FLAGS}") as (process, _):
        send_and_wait(process, ROWS, name, lines)
        process.send_signal(signal.SIGHUP)
        assert process.wait(60) == 129
    assert (read(name)["x_smooth"].to_list(), level()) == ([0, 4], 4)


@pytest.mark.parametrize("kind", READERS)
@pytest.mark.parametrize("bad", ["a,1,5", "a,3,warm", "a,3,1,2,3"])
def test_rows_outlive_an_error_and_a_restart(pipe, kind, bad):
    flags = f"-o out.{kind} {FLAGS}"
    assert "keeps 2 rows" in pipe(f"{ROWS}{bad}\na,9,9\n", flags, 1)
    assert (read(f"out.{kind}")["x_smooth"].to_list(), level()) == ([0, 4], 4)

    pipe("k,t,x\n", flags)
    pipe("x,t,k\n12,3,a\n", flags)
    assert read(f"out.{kind}")["t", "x_smooth"].rows() == [(1, 0), (2, 4), (3, 8)]
    assert level() == 8


@pytest.mark.parametrize("kind", ["csv", "parquet", "arrow"])
def test_a_restart_with_another_column_changes_nothing(pipe, kind):
    pipe(ROWS, f"-o out.{kind} {FLAGS}")
    before = files()
    assert "no column 'note'" in pipe("k,t,x,note\na,3,1,b\n", f"-o out.{kind} {FLAGS}", 1)
    assert files() == before


def test_a_restart_does_not_join_the_half_line_of_a_killed_run(pipe):
    pipe(ROWS, f"-o out.csv {FLAGS}")
    Path("out.csv").write_text("k,t,x,x_smooth\na,3")
    pipe("k,t,x\na,4,12\n", f"-o out.csv {FLAGS}")
    assert Path("out.csv").read_text().splitlines()[1:] == ["a,3", "a,4,12.0,8.0"]


def test_with_no_state_to_go_on_from_the_first_row_replaces_the_file(pipe):
    Path("out.csv").write_text("old")
    pipe("k,t,x\na,1,warm\n", f"-o out.csv {FLAGS}", 1)
    assert files() == {"out.csv": b"old"}
    pipe(ROWS, f"-o out.csv {FLAGS}")
    assert read("out.csv")["x_smooth"].to_list() == [0, 4]


@pytest.mark.parametrize("kind", READERS)
def test_a_pipe_whose_readings_are_all_skipped_changes_nothing(pipe, kind):
    pipe(ROWS, f"-o out.{kind} {FLAGS}")
    before = files()
    assert "'warm'" in pipe("k,t,x\na,3,warm\n", f"-o out.{kind} {FLAGS} --on-error skip", 1)
    assert files() == before


@posix_only
def test_after_a_failed_write_the_state_matches_the_rows(command):
    call = with_full_disk(f"smooth - -o out.csv {FLAGS}", 8000)
    pipes = dict.fromkeys(["stdin", "stderr"], subprocess.PIPE)
    with subprocess.Popen(call, text=True, **pipes) as process:
        send_and_wait(process, ROWS, "out.csv", 3)
        _, said = process.communicate("".join(f"a,{t},{t}\n" for t in range(3, 2000)), 60)
    assert process.returncode == 1
    assert "cannot write out.csv" in said
    assert Path("out.csv").read_text().endswith("\n")
    last = read("out.csv").row(-1, named=True)
    state = KeyedLowPass.load("S").state().to_pylist()[0]
    assert (state["newest_time"], state["x_level"]) == (last["t"], last["x_smooth"])


@posix_only
@pytest.mark.parametrize("name", ["out.parquet", "out.arrow"])
def test_a_hangup_closes_a_binary_file(command, name):
    with live(f"-o {name} {FLAGS}") as (process, _):
        process.stdin.write(ROWS)
        process.stdin.flush()
        wait_until(lambda: any(draft.stat().st_size for draft in Path().glob(".out*")))
        process.send_signal(signal.SIGHUP)
        assert process.wait(60) == 129
    assert (read(name)["x_smooth"].to_list(), level()) == ([0, 4], 4)


@posix_only
@pytest.mark.parametrize("kind", READERS)
def test_a_pipe_that_has_gone_quiet_loses_nothing_to_a_kill(pipe, kind):
    flags, rows = f"-o out.{kind} {FLAGS}", "".join(f"a,{t},200\n" for t in range(3, 51))
    with live(flags) as (process, _):
        for text, newest in ((ROWS, 2), (rows, 50)):
            process.stdin.write(text)
            process.stdin.flush()
            wait_until(lambda newest=newest: newest_time() == [newest])
    before = level()
    pipe("k,t,x\na,51,0\n", flags)
    assert read(f"out.{kind}")["t"].to_list() == list(range(1, 52))
    assert read(f"out.{kind}")["x_smooth"][-1] == before / 2


def newest_time():
    return Path("S").exists() and KeyedLowPass.load("S").state()["newest_time"].to_pylist()


@posix_only
def test_a_restart_cuts_back_only_the_file_that_was_being_written(pipe):
    with live(f"-o out.csv {FLAGS}") as (process, _):
        send_and_wait(process, ROWS, "out.csv", 3)
        wait_until(lambda: newest_time() == [2])
    other = "k,t,x,x_smooth\n" + "z,0,0.0,0.0\n" * 9
    Path("out.csv").write_text(other)
    pipe("k,t,x\na,3,12\n", f"-o out.csv {FLAGS}")
    assert Path("out.csv").read_text() == f"{other}a,3,12.0,8.0\n"


@posix_only
@pytest.mark.parametrize("kind", ["csv", "parquet"])
@pytest.mark.parametrize("copy", ["state/copy", "backup/S"])
def test_a_copy_of_a_live_state_leaves_its_output_alone(command, kind, copy):
    for folder in ("state", "backup"):
        Path(folder).mkdir()
    with live(f"-o out.{kind} {FLAGS} --state state/S") as (process, _):
        process.stdin.write(ROWS)
        process.stdin.flush()
        wait_until(lambda: Path("state/S").exists() and len(KeyedLowPass.load("state/S")))
        shutil.copy("state/S", copy)
        process.stdin.write("a,3,12\n")
        process.stdin.flush()
        wait_until(lambda: KeyedLowPass.load("state/S").state()["x_level"][0].as_py() == 8)
        assert "was copied or renamed" in command(f"state retune {copy} --alpha 1").err
        process.stdin.close()
        assert process.wait(60) == 0
    assert read(f"out.{kind}")["x_smooth"].to_list() == [0, 4, 8]


@posix_only
def test_rows_that_python_added_after_a_kill_are_not_cut(pipe):
    with live(f"-o out.csv {FLAGS}") as (process, _):
        send_and_wait(process, ROWS, "out.csv", 3)
        wait_until(lambda: newest_time() == [2])
    smoother = KeyedLowPass.load("S")
    smoother.smooth(pa.table({"k": ["a"], "t": [3], "x": [12]}))
    Path("out.csv").write_text(Path("out.csv").read_text() + "a,3,12.0,8.0\n")
    smoother.save("S")
    pipe("k,t,x\na,4,0\n", f"-o out.csv {FLAGS}")
    assert read("out.csv")["x_smooth"].to_list() == [0, 4, 8, 4]


def test_a_file_that_fills_a_gap_adds_to_the_output_of_the_pipe(command, pipe):
    pipe(ROWS, f"-o out.csv {FLAGS}")
    Path("gap.csv").write_text("k,t,x\na,3,12\n")
    command(f"smooth gap.csv -o out.csv {FLAGS}")
    assert read("out.csv")["x_smooth"].to_list() == [0, 4, 8]


def test_rows_that_cannot_join_the_earlier_ones_wait_until_those_are_moved(pipe):
    flags = "--format jsonl -o out.parquet --value x --alpha 0.5 --state S"
    pipe('{"x":0,"n":9007199254740993}\n', flags)
    assert "move that file away" in pipe('{"x":8,"n":1.5}\n', flags, 1)
    Path("out.parquet").rename("old.parquet")
    pipe('{"x":12,"n":2.5}\n', flags)
    assert read("out.parquet")["x_smooth"].to_list() == [4, 8]
