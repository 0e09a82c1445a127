"""A run is killed at each step that writes. The next one, with no further flag, makes it whole."""

import io
import itertools
import json
import os
import random
import signal
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

from spfilter import KeyedLowPass
from spfilter.extend import Location
from tests.io.contract.kinds import decoded
from tests.manual import ROOT

FILTER = "--value x --by k --time t --tau 5 -q"
HEADER = "k,t,x\n"
DRAW = random.Random(25)
LINES = [f"{DRAW.choice('abc')},{t},{DRAW.gauss(0, 1)!r}\n" for t in range(1, 13)]


@pytest.fixture(scope="module")
def killed():
    """Gives whether the run was killed, or had fewer steps and ended."""
    if sys.platform != "linux":
        pytest.skip("it forks")
    pipes = dict.fromkeys(["stdin", "stdout"], subprocess.PIPE)
    call = [sys.executable, "-m", "tests.io.killed_commands"]
    with subprocess.Popen(call, cwd=ROOT, text=True, **pipes) as runs:

        def run(line, step, blocks=(), journal=False):
            request = {"line": line, "folder": str(Path.cwd()), "environment": dict(os.environ)}
            request |= {"step": step, "blocks": blocks, "journal": journal}
            print(json.dumps(request), file=runs.stdin, flush=True)
            status = int(runs.stdout.readline())
            assert status in (0, -signal.SIGKILL), Path("../said").read_text()
            return status != 0

        yield run


@pytest.fixture
def steps(command, tmp_path, monkeypatch):
    """Counts from 1, each time in a new folder."""

    def each():
        for step in itertools.count(1):
            (tmp_path / str(step)).mkdir()
            monkeypatch.chdir(tmp_path / str(step))
            yield step

    return each()


@pytest.fixture
def pipe(command, monkeypatch):
    def run(line, lines):
        piped = io.BytesIO("".join([HEADER, *lines]).encode())
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(piped))
        return command(line)

    return run


def check(outputs, state):
    """Against one unbroken pass."""
    smoother = KeyedLowPass("x", by="k", time="t", tau=5)
    expected = smoother.smooth(pl.read_csv("".join([HEADER, *LINES]).encode()))
    assert pl.concat(outputs).rows() == pl.from_arrow(expected).rows()
    assert KeyedLowPass.load(state).state() == smoother.state()


def read(name):
    return decoded(Path(name).read_bytes(), Path(name).suffix[1:])


def visible():
    return sorted(path.name for path in Path().iterdir() if path.suffix != ".lock")


@pytest.mark.parametrize(
    ("format", "resumes", "journal"),
    [
        ("csv", False, False),
        ("csv", True, True),
        ("jsonl", True, False),
        ("parquet", True, True),
        ("arrow", False, False),
    ],
)
def test_a_pipe_into_a_file(killed, steps, pipe, format, resumes, journal):
    line, start, kept = f"smooth - -o out.{format} --state S {FILTER}", 3 * resumes, set()
    blocks = ["".join(LINES[at : at + 3]) for at in range(start, len(LINES), 3)]
    for step in steps:
        if resumes:
            pipe(line, LINES[:start])
        if not killed(line, step, [HEADER + blocks[0], *blocks[1:]], journal):
            break
        times = (
            KeyedLowPass.load("S").state()["newest_time"].to_pylist() if Path("S").exists() else []
        )
        kept.add(done := max(times, default=0))
        pipe(line, LINES[done:])
        check([read(f"out.{format}")], "S")
        assert visible() == ["S", f"out.{format}"]
    check([read(f"out.{format}")], "S")
    # Some kills came after a checkpoint in the middle of the run.
    assert kept > {start, start + 3, len(LINES)}


def test_a_pipe_into_standard_output(killed, steps, pipe):
    line, printed = f"smooth - --state S {FILTER}", Path("../printed")
    blocks = ["".join(LINES[at : at + 4]) for at in range(0, len(LINES), 4)]
    for step in steps:
        printed.write_text("")
        if not killed(line, step, [HEADER + blocks[0], *blocks[1:]]):
            break
        times = (
            KeyedLowPass.load("S").state()["newest_time"].to_pylist() if Path("S").exists() else []
        )
        # The state is never ahead of what went out. Later rows go out again, with the same bits.
        done = max(times, default=0)
        first = (
            decoded(b"".join(printed.read_bytes().splitlines(True)[: done + 1]), "csv")
            if done
            else []
        )
        rest = decoded(pipe(line, LINES[done:]).out.encode(), "csv")
        check([rows for rows in (first, rest) if len(rows)], "S")
    assert step > 5


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_a_file_that_has_grown(killed, steps, command, format):
    line = f"smooth log.csv -o out.{format} --state S {FILTER}"
    for step in steps:
        Path("log.csv").write_text("".join([HEADER, *LINES[:5]]))
        command(line)
        Path("log.csv").write_text("".join([HEADER, *LINES]))
        if not killed(line, step):
            break
        command(line)
        check([read(f"out.{format}")], "S")
        assert visible() == ["S", "log.csv", f"out.{format}"]
    assert step > 8


@pytest.mark.parametrize("in_store", [False, True])
def test_files_of_three_days(killed, steps, command, s3, in_store):
    """Even a run on other input finishes the last one."""
    days = ("mon", "tue", "wed")

    def place(name):
        return s3.uri(f"{Path.cwd().name}/{name}") if in_store else name

    for step in steps:
        for at, day in enumerate(days):
            Path(f"{day}.txt").write_text("".join([HEADER, *LINES[4 * at : 4 * at + 4]]))
        mon, tue, wed = (
            f"smooth {d}.txt -o {place(f'{d}.csv')} --state {place('S')} {FILTER}" for d in days
        )
        command(mon)
        if not killed(tue, step):
            break
        if max(KeyedLowPass.load(place("S")).state()["newest_time"].to_pylist()) == 4:
            assert Location(place("tue.csv")).entry() is None
            command(tue)
        command(wed)
        check([decoded(Location(place(f"{d}.csv")).read_bytes(), "csv") for d in days], place("S"))
    assert step > 4


def test_update_in_a_store(killed, steps, command, s3):
    def rows(folder):
        keys = [key for key in s3.keys() if key.startswith(f"{folder}/period")]  # noqa: SIM118
        return pl.concat(decoded(s3.read(key), "parquet") for key in keys)

    for step in steps:
        line = f"update raw {s3.uri(str(step))} --value x --time t --time-unit s --alpha 0.5 -q"
        Path("raw").mkdir()
        Path("raw/a.csv").write_text("t,x\n0,0\n")
        command(line)
        Path("raw/b.csv").write_text("t,x,note\n86400,8,new\n")
        if not killed(line, step):
            break
        if f"{step}/_SUCCESS" in s3.keys():  # noqa: SIM118
            assert rows(step)["x_smooth"].to_list() in ([0], [0, 4])
        command(line)
        assert rows(step)["x_smooth", "note"].rows() == [(0, None), (4, "new")]
        assert f"{step}/_SUCCESS" in s3.keys()  # noqa: SIM118
    assert step > 10
