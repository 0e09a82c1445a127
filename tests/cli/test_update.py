"""`spfilter update`. tests/io/update/ has its rules."""

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spfilter import KeyedLowPass

FIRST = "update raw out --value temp --by sensor --time ts --alpha 0.5"


@pytest.fixture(autouse=True)
def raw(command):
    Path("raw").mkdir()
    write("a.csv", "2024-06-01,a,0", "2024-06-03,a,8")


def write(name, *rows):
    Path("raw", name).write_text("\n".join(["ts,sensor,temp", *rows, ""]))


def levels():
    return pq.read_table("out")["temp_smooth"].to_pylist()


def test_later_runs_need_no_flags(command):
    assert "Read 1 of 1 file, and wrote 2 of 2 partitions (2 rows)." in command(FIRST).err
    assert "Read 0 of 1 file. Up to date: 2 partitions." in command(FIRST).err
    write("b.csv", "2024-06-02,a,4")
    assert "wrote 2 of 3 partitions" in command("update raw out").err
    assert levels() == [0, 2, 5]
    Path("raw/b.csv").unlink()
    assert "b.csv; restore that" in command("update raw out", 1).err
    assert "Removed 1 partition." in command("update raw out --removed drop").err
    assert command("update raw out -q").err == ""


def test_reading_flags_and_the_partition_are_kept(command):
    Path("raw/a.csv").write_text("Date;Time;temp\n01/02/2024;10:00;2\n")
    first = "update raw out --value 3 --time Date --time Time --alpha 0.5 --partition 1h"
    command(f"{first} --day-first --na -9999 --timezone UTC+01:00")
    Path("raw/b.csv").write_text("Date;Time;temp\n01/02/2024;11:00;-9999\n")
    command("update raw out")
    command(first)
    table = pq.read_table("out")
    assert table["period"].to_pylist() == ["2024-02-01T09", "2024-02-01T10"]
    assert levels() == [2, None]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--tau 1d", "built with --alpha 0.5, but this run has --tau 1d;"),
        ("--partition 7d", "built with --partition 1d, but this run has --partition 7d;"),
        ("--na 8", "built with no --na, but this run has --na 8;"),
        ("--day-first --pad-rows", "this run has --pad-rows and --day-first;"),
    ],
)
def test_other_flags_are_refused_with_an_offer_to_rebuild(command, flags, words):
    command(FIRST)
    said = command(f"update raw out {flags}", status=2).err
    assert words in said
    assert "give --rebuild to" in said
    command(f"update raw out {flags} --rebuild")
    command(f"update raw out {flags}")


def test_a_rebuild_that_names_the_columns_says_which_flags_it_drops(command):
    command(f"{FIRST} --na 8")
    assert "warning: out was built with na=('8',)" in command(f"{FIRST} --rebuild").err
    assert levels() == [0, 4]


def test_a_state_file_gives_the_start(command):
    stored = pa.table({"sensor": ["a"], "temp_level": [16.0]})
    KeyedLowPass.from_state(stored, "temp", by="sensor", time="ts", alpha=0.5).save("state")
    command("update raw out --start state")
    assert levels() == [8, 8]
    KeyedLowPass("temp", by="sensor", time="ts", alpha=0.5).save("state")
    assert "or --rebuild to" in command("update raw out --start state", status=2).err


def test_bad_data_names_its_line_and_changes_nothing(command):
    command(FIRST)
    write("b.csv", "2024-06-02,a,4", "2024-06-02,a,warm")
    said = command("update raw out", status=1).err
    assert "b.csv, line 3" in said
    assert "out is unchanged." in said
    assert levels() == [0, 4]
