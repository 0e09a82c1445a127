"""Files that differ, and files whose meaning rests on other files."""

import datetime as dt

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import spfilter_io
from spfilter import DataError, OptionError
from spfilter_io import ReadOptions
from tests.io.update.lake import contents, day, new_filter


def check_against_smooth(lake, reading=None):
    out = lake.raw.with_name("one-pass.parquet")
    columns = {"values": "x", "by": "k", "time": "t"}
    spfilter_io.smooth_files(lake.sources(), out, **columns, tau="1d", reading=reading)
    output = lake.output().sort_by("t")
    assert output == pq.read_table(out).cast(output.schema).sort_by("t")


def test_a_new_file_can_turn_the_dates_of_an_old_one_round(lake):
    lake.write("a.csv", "t,k,x\n01/02/2024 10:00,a,1\n")
    lake.write("b.csv", "t,k,x\n13/02/2024 10:00,a,2\n")
    lake.update(new_filter())
    assert lake.folders() == ["period=2024-02-01", "period=2024-02-13"]
    assert lake.update().files_read == 0
    lake.write("b.csv", "t,k,x\n02/13/2024 10:00,a,2\n")
    lake.update()
    assert lake.folders() == ["period=2024-01-02", "period=2024-02-13"]
    check_against_smooth(lake)
    (lake.raw / "b.csv").unlink()
    with pytest.raises(DataError, match="day or the month first"):
        lake.update()


def test_a_new_file_can_change_the_decimal_mark_of_an_old_one(lake):
    lake.write("a.csv", "t;k;x\n2024-06-01;a;1,234\n")
    for cell, first in (("2,5", 1.234), ("2.5", 1234)):
        lake.write("b.csv", f"t;k;x\n2024-06-02;a;{cell}\n")
        lake.update(new_filter())
        assert lake.output()["x"].to_pylist() == [first, 2.5]


def test_the_files_together_show_where_a_short_year_is(lake):
    lake.write("a.csv", "t,k,x\n24/01/30 10:00,a,1\n")
    lake.write("b.csv", "t,k,x\n24/01/31 10:00,a,1\n")
    with pytest.raises(DataError, match="year first"):
        lake.update(new_filter())
    lake.write("a.csv", "t,k,x\n14/01/24 10:00,a,1\n")
    lake.write("b.csv", "t,k,x\n15/01/24 10:00,a,1\n")
    lake.update(new_filter())
    assert lake.folders() == ["period=2024-01-14", "period=2024-01-15"]


def test_a_repeated_hour_that_spans_files_is_settled_by_both(lake):
    def write(name, *clocks):
        lake.write(name, "t,k,x\n" + "".join(f"2024-10-{one},a,{one[-2:]}\n" for one in clocks))

    reading = ReadOptions(timezone="Europe/Paris", repeated_hour="second")
    write("a.csv", "27 01:10", "27 02:20", "27 02:50")
    lake.update(new_filter(), reading=reading)
    write("b.csv", "27 02:10", "27 02:40", "27 03:30")
    lake.update()
    assert [time.hour for time in lake.output()["t"].to_pylist()] == [23, 0, 0, 1, 1, 2]
    check_against_smooth(lake, reading)
    write("c.csv", "29 12:00")
    assert lake.update().partitions_written == 1


def test_a_late_clue_in_a_file_counts_its_rows_once(lake, monkeypatch):
    monkeypatch.setattr("spfilter_io._source.BLOCK_BYTES", 1000)
    rows = ["2024-06-01,a,oops\n", *["2024-06-01,a,1.234\n"] * 2000, '2024-06-02,a,"2,5"\n']
    lake.write("a.csv", "".join(["t,k,x\n", *rows[1:5], *rows]))
    report = lake.update(new_filter(), reading=ReadOptions(on_error="skip"))
    assert (report.rows_written, report.reading.skipped) == (2006, 1)
    assert set(lake.output()["x"].to_pylist()) == {1234, 2.5, None}


def test_all_partitions_follow_a_column_that_comes_and_goes(lake):
    lake.write_days([0])
    lake.update(new_filter())
    lake.write("a.parquet", day(1).append_column("Note", pa.array([1, 2, 3])))
    lake.write("b.parquet", day(2).append_column("note", pa.array([0.5] * 3)))
    lake.write("c.csv", "t,k,x\n")
    assert lake.update().partitions_written == 3
    assert lake.output()["Note"].to_pylist() == [None] * 3 + [1, 2, 3] + [0.5] * 3
    for name in ("a.parquet", "b.parquet"):
        (lake.raw / name).unlink()
    lake.update()
    assert lake.output().column_names == ["t", "k", "x", "x_smooth"]


def test_types_that_do_not_fit_are_refused_by_file(lake):
    lake.write_days([0])
    lake.update(new_filter())
    before = contents(lake.dest)
    lake.write("b.parquet", day(1).set_column(1, "k", pa.array([1, 2, 3])))
    with pytest.raises(DataError, match=r"b\.parquet: the columns do not fit"):
        lake.update()
    assert contents(lake.dest) == before


def test_zoned_times_go_by_utc_and_those_before_1970_by_their_own_day(lake):
    times = pa.array([-1, 86_399], pa.timestamp("s", "Asia/Tokyo"))
    lake.write("a.parquet", pa.table({"t": times, "k": ["a", "a"], "x": [1, 2]}))
    lake.update(new_filter())
    assert lake.folders() == ["period=1969-12-31", "period=1970-01-01"]


def test_plain_numbers_are_no_times_without_a_unit(lake):
    lake.write("a.csv", "t,k,x\n86400,a,1\n")
    with pytest.raises(OptionError, match=r"a\.csv.*need datetimes.*time_unit"):
        lake.update(new_filter(alpha=0.5))
    lake.update(new_filter(alpha=0.5, time_unit="s"), partition=dt.timedelta(days=1))
    assert lake.folders() == ["period=1970-01-02"]


def test_an_error_from_the_filter_names_the_line(lake):
    lake.write("a.csv", "t,k,x\n2024-06-01,a,1\n2024-06-02,a,1\n")
    lake.write("b.csv", "t,k,x\n2024-06-03,a,1\n2024-06-02,b,1\n2024-06-02,a,1\n")
    with pytest.raises(DataError, match=r"b\.csv: line 4 repeats a time"):
        lake.update(new_filter(alpha=0.5, repeats="raise"))
    assert lake.folders() == []


def test_a_later_file_keeps_to_the_unit_and_the_spelling_of_an_earlier_one(lake):
    lake.write("a.csv", "t,k,x\n2024-06-01,1.0,900 W\n")
    lake.update(new_filter(alpha=0.5))
    lake.write("b.csv", "t,k,x\n2024-06-02,1,1.1 kW\n")
    lake.update()
    assert lake.output().select(["k", "x_smooth"]).to_pydict() == {
        "k": ["1.0", "1.0"],
        "x_smooth": [900, 1000],
    }


def test_int96_times_stay_naive_in_a_folder_that_has_them_so(lake):
    def times(day):
        return pa.table({"t": [dt.datetime(2024, 6, day)], "k": ["a"], "x": [1.0]})

    lake.write("a.parquet", times(1))
    lake.update(new_filter())
    int96 = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    pq.write_table(times(2), lake.raw / "b.parquet", **int96)
    lake.update()
    assert lake.output()["t"].to_pylist() == [dt.datetime(2024, 6, day) for day in (1, 2)]
