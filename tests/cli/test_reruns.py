"""Files that a state has already taken in."""

import hashlib
import os
import shutil
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter

from spfilter import KeyedLowPass
from spfilter.extend import SavedState
from tests.cli.test_state import files

TIMED = "--value x --by k --time t --alpha 0.5 --late skip --state S -q"
UNTIMED = "--value x --by k --alpha 0.5 --state S -q"
DAYS = {"mon": "a,1,0\na,2,0\n", "tue": "a,3,0\na,4,8\n", "wed": "a,5,12\n", "none": ""}


def level():
    return KeyedLowPass.load("S").state()["x_level"][0].as_py()


@pytest.fixture
def smooth(command):
    for day, rows in DAYS.items():
        Path(f"{day}.csv").write_text(f"k,t,x\n{rows}")

    def run(days, flags=TIMED, status=0, output=None):
        inputs = " ".join(f"{day}.csv" for day in days.split())
        output = output or days.replace(" ", "_")
        return command(f"smooth {inputs} -o {output}.out.csv {flags}", status).err

    return run


def keep_only_the_last_run(*names):
    """Gives the state the notes that the first release wrote."""
    digests = sorted(hashlib.sha256(Path(name).read_bytes()).digest() for name in names)
    saved = SavedState.load("S")
    notes = {"last_run": hashlib.sha256(b"".join(digests)).hexdigest(), "na": []}
    Path("S").write_bytes(saved._replace(notes=notes).to_bytes())


@pytest.mark.parametrize("flags", [TIMED, UNTIMED])
@pytest.mark.parametrize("order", [("mon", "tue"), ("tue", "mon")])
def test_rerunning_every_day_changes_nothing(smooth, flags, order):
    smooth("mon", flags)
    smooth("tue", flags)
    before = files()
    for day in order:
        assert "already applied" in smooth(day, flags)
    assert (level(), files()) == (4, before)


def test_a_rerun_in_another_grouping_changes_nothing(smooth):
    smooth("mon none tue")
    smooth("wed")
    before = files()
    for days in ("tue", "wed mon", "none mon"):
        assert "already applied" in smooth(days, output="wed")
    assert files() == before


def test_applied_files_beside_a_new_one_are_left_out(smooth):
    smooth("mon tue")
    before = files()
    assert "name another output" in smooth("mon tue wed", status=1, output="mon_tue")
    assert files() == before

    assert "mon.csv and 1 other file: already applied" in smooth("mon tue wed", output="new")
    assert pl.read_csv("new.out.csv")["x_smooth"].to_list() == [level()] == [8]


@pytest.mark.parametrize(("day", "status"), [("mon", 1), ("tue", 0)])
def test_a_missing_output_is_not_made_up(smooth, day, status):
    smooth("mon")
    smooth("tue")
    Path(f"{day}.out.csv").unlink()
    before = files()
    assert "cannot be made again" in smooth(day, status=status)
    assert files() == before


def test_every_day_with_no_rows_gets_its_output(smooth):
    for output in ("first", "second"):
        smooth("none", output=output)
        assert Path(f"{output}.out.csv").read_text() == "k,t,x,x_smooth\n"


def test_a_state_that_noted_only_its_last_run_is_guarded(smooth):
    # The row of b lies at that key's newest time, so it is not late.
    Path("mon.csv").write_text("k,t,x\na,1,0\nb,1,5\n")
    smooth("mon")
    smooth("tue wed")
    keep_only_the_last_run("tue.csv", "wed.csv")
    Path("thu.csv").write_text("k,t,x\na,6,0\n")
    smooth("thu")
    before = files()
    assert "may count twice" in smooth("mon", status=1)
    assert "no row is newer" in smooth("mon", f"{TIMED} --repeats keep", status=1)
    assert "already applied" in smooth("tue wed")
    assert files() == before


def test_with_no_times_the_same_bytes_on_a_new_day_are_applied(smooth):
    smooth("mon", UNTIMED)
    smooth("tue", UNTIMED)
    shutil.copy("mon.csv", "thu.csv")
    assert "count as new readings" in smooth("thu", UNTIMED)
    assert level() == 1


@pytest.mark.parametrize(("rule", "expected"), [("skip", 4), ("apply", 1)])
def test_with_no_times_a_rewritten_file_needs_a_decision(smooth, rule, expected):
    smooth("mon", UNTIMED)
    smooth("tue", UNTIMED)
    os.utime("mon.csv", (1, 1))
    before = files()
    assert f"--repeated-files {rule}" in smooth("mon", UNTIMED, status=1)
    assert files() == before
    smooth("mon", f"{UNTIMED} --repeated-files {rule}")
    assert level() == expected


def test_each_sheet_of_a_workbook_is_applied_once(command):
    with xlsxwriter.Workbook("week.xlsx") as workbook:
        for name, row in (("mon", ["a", 1, 0]), ("tue", ["a", 2, 8])):
            sheet = workbook.add_worksheet(name)
            sheet.write_row(0, 0, ["k", "t", "x"])
            sheet.write_row(1, 0, row)
    for name in ("mon", "tue", "mon", "tue"):
        command(f"smooth week.xlsx --sheet {name} -o {name}.csv {TIMED}")
    assert level() == 4
