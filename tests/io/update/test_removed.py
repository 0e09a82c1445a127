"""Source files that are gone, or cannot be seen."""

import gzip
import os
import random
import shutil
from pathlib import Path

import pyarrow as pa
import pytest

import spfilter_io
from spfilter import DataError, SpfilterError, StateError
from spfilter_io import ReadOptions
from tests.io.update.lake import contents, day, exact, new_filter
from tests.io.update.test_one_pass import EXAMPLES, OPTIONS, random_file
from tests.io.update.test_s3 import output, put


@pytest.fixture
def built(lake):
    lake.write_days(range(3))
    lake.update(new_filter(), removed=None)
    return lake


def test_a_file_that_is_gone_stops_the_run_until_its_rows_have_a_fate(built):
    before, rows = contents(built.dest), built.output()
    (built.raw / "000.parquet").unlink()
    for rebuild in (False, True):
        with pytest.raises(DataError, match=r'000\.parquet; .*removed="keep".*removed="drop"'):
            built.update(removed=None, rebuild=rebuild)
    assert contents(built.dest) == before
    assert built.update(removed="keep").partitions_written == 0
    (built.raw / "001.parquet").unlink()
    assert built.update(removed=None).partitions == 3
    assert built.output() == rows
    built.update(removed="drop")
    built.check(new_filter())


@pytest.mark.parametrize("seed", range(max(1, EXAMPLES // 10)))
def test_with_keep_the_output_is_one_pass_over_all_files_that_there_ever_were(lake, seed):
    draw, archive = random.Random(seed), lake.raw.with_name("archive")
    smoother, hours, raw = new_filter(**OPTIONS[seed % len(OPTIONS)]), 24, lake.raw
    spans = set()
    for number in draw.sample(range(100), 10):
        lake.write(f"{number:02}.parquet", random_file(draw))
        shutil.copytree(raw, archive, dirs_exist_ok=True)
        if rebuild := draw.random() < 0.25:
            smoother, hours = new_filter(**draw.choice(OPTIONS)), draw.choice([6, 24])
        lake.update(smoother, removed="keep", partition=f"{hours}h", rebuild=rebuild)
        lake.raw = archive
        # Kept rows that move to a larger partition stay in the order of their old ones.
        spans.add(hours)
        lake.check(smoother, hours, in_order=len(spans) == 1)
        lake.raw = raw
        for path in draw.sample(lake.sources(), draw.randint(0, len(lake.sources()))):
            Path(path).unlink()
        if draw.random() < 0.2:
            shutil.copy(draw.choice(sorted(archive.iterdir())), raw)


def test_a_rebuild_converts_another_column_of_the_kept_rows_and_no_column_twice(lake):
    reading = ReadOptions(decimal="comma", time_format="%d.%m.%Y %H", timezone="Europe/Paris")
    lake.write("a.csv", "t;k;x;y\n01.06.2024 12;a;1.000;2.000\n")
    lake.update(new_filter(alpha=0.5), reading=reading, removed="keep")
    (lake.raw / "a.csv").unlink()
    lake.write("b.csv", "t;k;x;y\n02.06.2024 12;a;0;0\n")
    lake.update(
        values=["x", "y"], by="k", time="t", alpha=0.5, reading=reading, rebuild=True, removed=None
    )
    assert lake.output().select(["x_smooth", "y_smooth"]).to_pydict() == {
        "x_smooth": [1000, 500],
        "y_smooth": [2000, 1000],
    }
    assert [time.hour for time in lake.output()["t"].to_pylist()] == [10, 10]


@pytest.mark.parametrize("removed", [None, "keep"])
def test_a_file_that_is_compressed_is_not_gone_and_counts_once(lake, removed):
    lake.write("a.csv", text := "t,k,x\n2024-06-01,a,1\n")
    lake.update(new_filter(), removed=removed)
    (lake.raw / "a.csv").unlink()
    (lake.raw / "a.csv.gz").write_bytes(gzip.compress(text.encode()))
    assert lake.update(removed=removed).partitions_written == 0
    assert len(lake.output()) == 1


def test_kept_rows_that_are_lost_are_never_passed_over(built):
    (built.raw / "001.parquet").unlink()
    built.update(removed="keep")
    shutil.rmtree(built.dest / "period=2024-06-02")
    with pytest.raises(StateError, match="its rows are gone from the source"):
        built.update(removed=None)


@pytest.mark.parametrize("pattern", ["", "*/*.parquet", "**/*.parquet"])
def test_a_folder_that_cannot_be_listed_is_always_an_error(lake, pattern, monkeypatch):
    for number, site in enumerate(["north", "south"]):
        lake.write(f"{site}/a.parquet", day(number))
    spfilter_io.update(lake.raw / pattern, lake.dest, new_filter(), removed="drop")

    def scandir(path, scandir=os.scandir):
        if Path(path).name == "south":
            raise PermissionError(13, "Permission denied", str(path))
        return scandir(path)

    with monkeypatch.context() as patch:
        patch.setattr(os, "scandir", scandir)
        with pytest.raises(SpfilterError, match=r"cannot read .*south \(Permission denied\)"):
            spfilter_io.update(lake.raw / pattern, lake.dest)
    lake.check(new_filter())


def test_an_empty_object_does_not_hide_the_folder_of_its_name(s3):
    put(s3, "raw/site/0.parquet", day(0))
    for marker in ("raw", "raw/site"):
        s3.write(marker, "")
    assert spfilter_io.update(s3.uri("raw"), s3.uri("out"), new_filter()).files == 1
    assert output(s3, "out") == exact(new_filter().smooth(day(0)))


def test_times_are_in_microseconds_for_spark_unless_one_needs_more(lake):
    lake.write("a.csv", "t,k,x\n2024-06-01 00:00:00.000001,a,1\n")
    lake.update(new_filter())
    assert lake.output()["t"].type == pa.timestamp("us")
    lake.write("b.csv", "t,k,x\n2024-06-02 00:00:00.000000001,a,1\n")
    lake.update()
    assert [time.value % 10**9 for time in lake.output()["t"]] == [1000, 1]


@pytest.mark.parametrize("between", ["gone", "empty", "nothing"])
def test_a_name_that_is_used_again_does_not_take_the_kept_rows_with_it(lake, between):
    lake.write("other.csv", "t,k,x\n2024-06-01,b,0\n")
    for number, hour in enumerate(["01 10", "01 12", "08 10"]):
        lake.write("log.csv", f"t,k,x\n2024-06-{hour}:00,a,{8 * number}\n")
        lake.update(new_filter(alpha=0.5), removed="keep")
        if between != "nothing":
            (lake.raw / "log.csv").unlink() if between == "gone" else lake.write("log.csv", "")
            lake.update(removed=None)
    lake.write("early.csv", "t,k,x\n2024-05-01,a,16\n")
    lake.update(removed=None)
    rows = lake.output().sort_by("t").to_pylist()
    assert [row["x_smooth"] for row in rows if row["k"] == "a"] == [16, 8, 8, 12]


def test_a_log_that_starts_afresh_stops_the_run_unless_its_rows_are_in_another(lake):
    lake.write("log.csv", first := "t,k,x\n2024-06-01,a,1\n")
    lake.update(new_filter(), removed=None)
    lake.write("log.csv", "t,k,x\n2024-06-03,a,3\n")
    with pytest.raises(DataError, match=r"log\.csv"):
        lake.update(removed=None)
    lake.write("log.1.csv", f"{first}2024-06-01 12:00,a,2\n")
    lake.update(removed="keep")
    assert lake.output()["x"].to_pylist() == [1, 2, 3]
