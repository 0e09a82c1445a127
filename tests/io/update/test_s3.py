"""SOURCE and DEST in a bucket."""

import io

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import spfilter_io
from spfilter import OptionError, StateError
from tests.io.update.lake import day, exact, new_filter, readings
from tests.io.update.test_guards import During


def put(s3, key, table):
    file = io.BytesIO()
    pq.write_table(table, file)
    s3.write(key, file.getvalue())


def output(s3, folder):
    table = pq.read_table(f"{s3.name}/{folder}", filesystem=s3.filesystem)
    return exact(table.drop_columns("period"))


def one_pass(*tables):
    return exact(new_filter().smooth(pa.concat_tables(tables)))


def test_late_corrected_and_removed_files_in_a_bucket(s3):
    def update(*smoother):
        report = spfilter_io.update(
            s3.uri("lake"), s3.uri("lake/smooth/"), *smoother, removed="drop"
        )
        return report.files_read, report.partitions_written

    with pytest.raises(OptionError, match="no file"):
        update(new_filter())
    s3.write("lake/_SUCCESS", "")
    for number in range(4):
        put(s3, f"lake/site/{number}.parquet", day(number))
    assert update(new_filter()) == (4, 4)
    assert update() == (0, 0)

    late, corrected = readings((50, "a", 9.0)), day(1).set_column(2, "x", pa.array([4.0, 5, 6]))
    put(s3, "lake/site/1.parquet", corrected)
    put(s3, "lake/site/late.parquet", late)
    s3.delete("lake/site/3.parquet")
    assert update() == (3, 2)
    assert output(s3, "lake/smooth") == one_pass(day(0), corrected, day(2), late)
    assert sum("period=" in key for key in s3.keys()) == 3  # noqa: SIM118

    assert spfilter_io.update(s3.uri("lake/**/*.parquet"), s3.uri("lake/smooth")).files_read == 0
    s3.write("lake/smooth/mine.txt", "mine")
    with pytest.raises(OptionError, match=r"holds mine\.txt"):
        update()


def test_a_uri_may_have_escapes(s3):
    put(s3, "my lake/0.parquet", day(0))
    for read in (1, 0):
        report = spfilter_io.update(s3.uri("my%20lake"), s3.uri("my lake/out"), new_filter())
        assert (report.files, report.files_read) == (1, read)
    assert b'"0.parquet"' in s3.read("my lake/out/_spfilter/manifest.json")


def test_a_run_that_another_overtakes_stops_before_it_writes_a_partition(s3, lake):
    def update(**arguments):
        return spfilter_io.update(lake.raw, s3.uri("smooth"), new_filter(), **arguments)

    def overtake():
        lake.write_days([2])
        update()

    lake.write_days([0])
    update()
    lake.write_days([1])
    with pytest.raises(StateError, match="another run wrote"):
        update(monitor=During(overtake))
    assert output(s3, "smooth") == one_pass(day(0), day(1), day(2))
