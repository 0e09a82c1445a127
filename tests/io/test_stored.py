"""What the command stored in earlier releases goes on. The samples are never written again."""

import shutil
from pathlib import Path

import polars as pl
import pytest

from spfilter import KeyedLowPass
from tests.cli.test_growing import grow, outputs
from tests.cli.test_pipes import pipe  # noqa: F401

STORED = Path(__file__).parents[1] / "stored"


def smoothed():
    return pl.read_parquet("smooth/*/*.parquet")["k", "x_smooth"].rows()


class TestBeforeLengthsAndEncodingsWereNoted:
    """Two states of one log, and a folder from files in UTF-8 and in Windows-1252."""

    @pytest.fixture(autouse=True)
    def sample(self, command):
        shutil.unpack_archive(STORED / "command_v1.zip")

    @pytest.mark.parametrize("state", ["timed", "untimed"])
    def test_a_log_that_has_grown_continues(self, command, state):
        for line in ("3,12\n", "4,0\n"):
            grow(line)
            command(f"smooth log.csv -o {state}.csv --state {state}")
        assert outputs(f"{state}.csv") == [0, 4, 8, 4]

    @pytest.mark.parametrize("flags", ["", "--rebuild"])
    def test_each_file_is_read_again_as_it_was(self, command, flags):
        Path("raw/0.csv").write_text("t,k,x\n2024-05-31,Küche,16\n", encoding="utf-8")
        command(f"update raw smooth {flags}")
        assert [level for key, level in smoothed() if key == "Küche"] == [16, 8, 8, 10]

    def test_a_new_file_takes_its_encoding_with_no_rebuild(self, command):
        Path("raw/5.csv").write_text("t,k,x\n2024-06-02 12:00,Küche,0\n", encoding="cp1252")
        assert "--encoding cp1252" in command("update raw smooth", 1).err
        command("update raw smooth --encoding cp1252")
        command("update raw smooth --rebuild")
        assert [level for key, level in smoothed() if key == "Küche"] == [0, 4, 2, 7]

    @pytest.mark.parametrize("gone", ["12", "23", "3", "1234"])
    def test_the_rows_of_files_that_expire_are_told_from_the_others(self, command, gone):
        for name in gone:
            Path(f"raw/{name}.csv").unlink()
        Path("raw/0.csv").write_text("t,k,x\n2024-05-31,b,5\n")
        command("update raw smooth --removed keep")
        assert [level for key, level in smoothed() if key == "b"] == [5, 3, 3, 4.5]
        Path("raw/00.csv").write_text("t,k,x\n2024-05-30,b,13\n")
        for flags in ("", "--rebuild"):
            command(f"update raw smooth {flags}")
            assert [level for key, level in smoothed() if key == "b"] == [13, 9, 5, 4, 5]
            assert len(smoothed()) == 8

    def test_one_of_those_that_were_kept_together_cannot_return_alone(self, command):
        for name in "23":
            Path(f"raw/{name}.csv").rename(name)
        Path("raw/0.csv").write_text("t,k,x\n2024-05-31,b,5\n")
        command("update raw smooth --removed keep")
        Path("3").rename("raw/3.csv")
        Path("raw/0.csv").write_text("t,k,x\n2024-05-31,b,6\n")
        assert "restore the files" in command("update raw smooth", 1).err
        Path("2").rename("raw/2.csv")
        command("update raw smooth --rebuild")
        assert len(smoothed()) == 7

    def test_where_they_cannot_be_told_the_run_stops(self, command):
        for name in "24":
            Path(f"raw/{name}.csv").unlink()
        Path("raw/0.csv").write_text("t,k,x\n2024-05-31,b,5\n")
        assert "restore the files" in command("update raw smooth --removed keep", 1).err


def test_an_update_that_was_killed_after_its_commit_goes_on_with_its_kept_rows(command):
    shutil.unpack_archive(STORED / "update_v2.zip")
    assert "Up to date" in command("update raw smooth").err
    assert [level for _, level in smoothed()] == [0, 4, 8, 4]
    Path("raw/0.csv").write_text("t,k,x\n2024-05-31,a,16\n")
    command("update raw smooth")
    assert [level for _, level in smoothed()] == [16, 8, 8, 10, 5]


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_a_killed_pipe_goes_on_from_its_journal(pipe, format):  # noqa: F811
    shutil.unpack_archive(STORED / "checkpoint_v1.zip")
    assert KeyedLowPass.load(f"{format}.state").state()["x_level"].to_pylist() == [4, 1000]
    pipe("k;t;x\na;3;12\nb;3;2.000\n", f"-o out.{format} --state {format}.state")
    assert outputs(f"out.{format}") == [0, 4, 1000, 8, 1500]


def test_saving_it_from_python_keeps_the_checkpoint(pipe):  # noqa: F811
    shutil.unpack_archive(STORED / "checkpoint_v1.zip")
    KeyedLowPass.load("csv.state").save("csv.state")
    assert not list(Path().glob(".csv*.journal"))
    pipe("k;t;x\na;3;12\n", "-o out.csv --state csv.state")
    assert outputs() == [0, 4, 1000, 8]


class TestWithUnitsAndSpans:
    """A state of readings in kW, and a folder that noted each file's first and last time."""

    @pytest.fixture(autouse=True)
    def sample(self, command):
        shutil.unpack_archive(STORED / "command_v2.zip")

    def test_the_state_keeps_its_unit(self, command):
        Path("b.csv").write_text("t,x\n2024-06-01 10:00,500 W\n")
        command("smooth b.csv -o out.csv --state power.parquet")
        assert outputs("out.csv") == [1.25]

    def test_later_rows_under_the_same_name_follow_the_earlier_ones(self, command):
        Path("raw/log.csv").write_text("t,x\n2024-06-01 10:00,0\n")
        command("update raw smooth")
        assert pl.read_parquet("smooth/*/*.parquet").sort("t")["x_smooth"].to_list() == [0, 4, 2]
