"""A logger's file, which has grown since the state applied it."""

import gzip
from pathlib import Path

import pytest

from spfilter import KeyedLowPass
from spfilter_io import Monitor, smooth_files
from tests.cli.test_smooth import READERS, read
from tests.cli.test_state import files

FLAGS = "--value x --alpha 0.5 --state S"
TIMES = pytest.mark.parametrize("time", ["", "--time t"])


def grow(text, name="log.csv"):
    with Path(name).open("ab") as file:
        file.write(text.encode() if isinstance(text, str) else text)


def outputs(name="out.csv"):
    return read(name)["x_smooth"].to_list()


@pytest.fixture
def smooth(command):
    return lambda more="", status=0: (
        command(f"smooth log.csv -o out.csv {FLAGS} {more}", status).err
    )


@TIMES
@pytest.mark.parametrize("kind", READERS)
def test_each_run_adds_the_new_rows_to_the_output(command, kind, time):
    for text in ("t,x\n1,0\n2,8\n", "3,12\n", "", "4,0\n5,4\n"):
        grow(text)
        command(f"smooth log.csv -o out.{kind} {FLAGS} {time}")
    assert outputs(f"out.{kind}") == [0, 4, 8, 4, 4]


@pytest.mark.parametrize(
    "encode",
    [
        lambda lines: lines.replace("\n", "\r\n").encode(),
        lambda lines: lines.encode("utf-16" if "x" in lines else "utf-16-le"),
        # Some loggers end a line only as they write the next.
        lambda lines: (("" if "x" in lines else "\n") + lines.rstrip()).encode(),
    ],
)
def test_however_its_lines_are_written(smooth, encode):
    for lines in ("t,x\n1,0\n2,8\n", "3,12\n", "4,0\n"):
        grow(encode(lines))
        smooth()
    assert outputs() == [0, 4, 8, 4]


@pytest.mark.parametrize(
    ("name", "pieces"),
    [
        ("log.jsonl", [b'{"x":0}\n{"x":8}\n', b'{"x":12}\n']),
        ("log.csv.gz", [gzip.compress(b"x\n0\n8\n"), gzip.compress(b"12\n")]),
        ("log.csv", [b"t,x\n" + b"1,0\n" * 3000 + b"2,8\n", b"3,12\n"]),
    ],
)
def test_another_output_gets_only_the_new_rows(command, name, pieces):
    for number, piece in enumerate(pieces):
        grow(piece, name)
        command(f"smooth {name} -o {number}.csv {FLAGS}")
    assert outputs("1.csv") == [8]


@TIMES
def test_a_line_that_is_still_being_written_waits(smooth, time):
    grow("t,x\n1,0\n")
    smooth(time)
    for piece in ("2,8\n3,1", "2"):
        grow(piece)
        assert "last line is unfinished" in smooth(time)
    grow("\n")
    smooth(time)
    assert outputs() == [0, 4, 8]


def test_a_line_that_was_applied_in_part_is_never_passed_over_in_silence(smooth):
    grow("t,x\n1,0\n2,8")
    smooth()
    grow("0\n3,12\n")
    before = files()
    assert "was not whole" in smooth(status=1)
    assert files() == before
    smooth("--repeated-files skip")
    assert outputs() == [0, 4, 8]


def test_lines_that_come_during_a_run_are_left_for_the_next(smooth):
    class Logger(Monitor):
        def progress(self, size):
            grow("3,12\n")
            return super().progress(size)

    grow("t,x\n1,0\n2,8\n")
    assert (
        smooth_files("log.csv", "out.csv", values="x", alpha=0.5, state="S", monitor=Logger()).rows
        == 2
    )
    smooth()
    assert outputs() == [0, 4, 8]


def test_rotating_the_log_loses_no_output(command, smooth):
    for text in ("t,x\n1,0\n", "2,8\n"):
        grow(text)
        smooth("--time t")
    grow("3,12\n")
    Path("log.csv").rename("log.1.csv")
    grow("t,x\n4,0\n")
    command(f"smooth log.1.csv log.csv -o out.csv {FLAGS}")
    Path("log.csv").write_text("t,x\n5,4\n")
    smooth()
    assert outputs() == [0, 4, 8, 4, 4]


def test_with_no_times_another_file_that_starts_alike_needs_a_decision(command, smooth):
    grow("x\n0\n")
    smooth()
    grow("x\n0\n8\n", "other.csv")
    assert "--repeated-files apply" in command(f"smooth other.csv {FLAGS}", 1).err
    assert command(f"smooth other.csv {FLAGS} --repeated-files skip").out == "x,x_smooth\n8.0,4.0\n"
    assert KeyedLowPass.load("S").state()["x_level"].to_pylist() == [4]


def test_a_rotated_log_may_be_in_the_middle_of_a_line_too(smooth):
    for text in ("t,x\n1,0\n", "2,8\n"):
        grow(text)
        smooth()
    Path("log.csv").write_text("t,x\n3,1")
    assert "no longer starts with what was applied" in smooth()
    grow("2\n")
    smooth()
    assert outputs() == [0, 4, 8]
