"""A run reads and writes no more than the change calls for, and misses no change."""

import json
import os
import shutil

import pyarrow as pa
import pytest

import spfilter_io
from tests.io.update.lake import Lake, contents, day, new_filter, readings


@pytest.fixture
def built(lake):
    lake.write_days(range(10))
    lake.update(new_filter())
    return lake


def work(lake):
    """The files read and the partitions written, which the files themselves must bear out."""
    before = contents(lake.dest)
    report = lake.update()
    after = contents(lake.dest)
    written = [path for path in after if "period" in path and after[path] != before.get(path)]
    assert len(written) == report.partitions_written
    lake.check(new_filter())
    return report.files_read, report.partitions_written


def test_a_run_with_nothing_new_opens_no_source_and_writes_nothing(built, monkeypatch):
    before = contents(built.dest)
    monkeypatch.delattr("spfilter.extend.Location.open")
    assert built.update().files_read == 0
    assert contents(built.dest) == before


def test_a_new_day_costs_one_file_and_one_partition(built):
    built.write_days([10])
    assert work(built) == (1, 1)


def test_a_row_three_days_late_rewrites_four_partitions(built):
    built.write("late.parquet", readings((6 * 24 + 2, "a", 50.0)))
    assert work(built) == (5, 4)


def test_a_touched_or_renamed_file_rewrites_nothing(built):
    os.utime(built.raw / "002.parquet", (0, 0))
    assert work(built) == (0, 0)
    (built.raw / "003.parquet").rename(built.raw / "zzz.parquet")
    assert work(built) == (1, 0)


def test_a_renaming_that_turns_a_tie_round_is_a_change(lake):
    lake.write("a.parquet", readings((1, "a", 1.0)))
    lake.write("b.parquet", readings((1, "a", 2.0)))
    lake.update(new_filter())
    (lake.raw / "a.parquet").rename(lake.raw / "c.parquet")
    assert work(lake) == (2, 1)


def test_a_correction_that_keeps_the_size_and_the_time_is_noticed(lake):
    lake.write("a.csv", "t,k,x\n2024-06-01,a,1\n")
    lake.update(new_filter())
    before = (lake.raw / "a.csv").stat()
    lake.write("a.csv", "t,k,x\n2024-06-01,a,2\n")
    os.utime(lake.raw / "a.csv", ns=(before.st_atime_ns, before.st_mtime_ns))
    lake.update()
    assert lake.output()["x_smooth"].to_pylist() == [2]


def test_a_file_that_grows_rewrites_only_its_new_days(lake):
    lake.write("all.parquet", pa.concat_tables(map(day, range(10))))
    lake.update(new_filter())
    lake.write("all.parquet", pa.concat_tables(map(day, range(12))))
    assert work(lake) == (1, 2)


def test_rows_with_no_time_touch_no_other_partition(built):
    built.write("000x.parquet", readings((None, "a", 1.0)))
    assert work(built) == (1, 1)
    built.write_days([10])
    assert work(built) == (1, 1)


def test_a_partition_with_no_rows_left_is_removed(built):
    (built.raw / "009.parquet").unlink()
    report = built.update()
    assert (report.partitions_removed, report.partitions_written, report.partitions) == (1, 0, 9)
    built.check(new_filter())


def test_source_and_output_can_be_copied_elsewhere(built, tmp_path_factory):
    copy = Lake(tmp_path_factory.mktemp("copy"))
    for old, new in ((built.raw, copy.raw), (built.dest, copy.dest)):
        shutil.copytree(old, new, copy_function=shutil.copyfile, dirs_exist_ok=True)
    copy.write_days([10])
    assert work(copy) == (1, 1)
    assert str(built.raw.parent) not in (built.dest / "_spfilter/manifest.json").read_text()


def test_a_glob_finds_the_files_that_the_folder_did(built):
    report = spfilter_io.update(built.raw / "**/*.parquet", built.dest)
    assert (report.files, report.files_read) == (10, 0)


def test_snapshots_are_thinned_and_an_old_change_still_spares_what_is_before_it(lake):
    lake.write_days(range(64))
    lake.update(new_filter())
    lake.write_days(range(64, 70))
    lake.update()
    assert len(list(lake.dest.glob("_spfilter/*.state"))) == 21
    lake.write("late.parquet", readings((20 * 24, "a", 50.0)))
    assert work(lake) == (1 + 70 - 16, 70 - 20)


def test_a_lost_partition_and_damaged_snapshots_are_made_again(built):
    manifest = json.loads((built.dest / "_spfilter/manifest.json").read_text())
    *_, third, second, newest = (built.dest / path for path in manifest["snapshots"].values())
    second.write_bytes(third.read_bytes())
    newest.unlink()
    assert work(built) == (2, 0)
    shutil.rmtree(built.dest / "period=2024-06-09")
    assert work(built) == (2, 2)


def test_the_report_has_the_filter_to_go_on_with(built):
    whole = new_filter()
    whole.smooth(pa.concat_tables(map(day, range(10))))
    assert built.update().smoother.state() == whole.state()
