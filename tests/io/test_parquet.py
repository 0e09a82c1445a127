"""Parquet and Arrow files: their encodings, and odd things that they say about themselves."""

import datetime as dt
import struct
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import spfilter_io
from spfilter import DataError, KeyedLowPass
from spfilter_io._formats import parquet

FILE = {"in.parquet": None}
# In Thrift's compact form, a count of 21 rows is these bytes: the next field, an i64, and 2 * 21.
COUNT = b"\x16\x2a"


def save_with_count(which, rows):
    """Writes 21 rows, and changes one count in the footer: the total, a column's or a group's."""
    pq.write_table(pa.table({"x": [1.5] * 21}), "in.parquet", write_statistics=False)
    data = Path("in.parquet").read_bytes()
    footer = len(data) - 8 - int.from_bytes(data[-8:-4], "little")
    places = [at for at in range(footer, len(data)) if data.startswith(COUNT, at)]
    changed = bytearray(data)
    for name, at in zip(("total", "column", "group"), places, strict=True):
        if name in which:
            changed[at + 1] = 2 * rows
    Path("in.parquet").write_bytes(changed)


@pytest.mark.parametrize("rows", [0, 5, 60])
def test_the_row_groups_go_before_the_total_in_the_footer(run, rows):
    save_with_count(["total"], rows)
    result = run(FILE, "--value x")
    assert result.values == [1.5] * 21
    assert f"hold 21 rows, though its footer says {rows}" in result.said


@pytest.mark.parametrize(
    ("which", "rows"),
    [
        *((which, rows) for which in ("group", "column", "total group") for rows in (0, 5, 60)),
        ("total column group", 60),
    ],
)
def test_a_miscounted_row_group_is_refused(refused, which, rows):
    save_with_count(which.split(), rows)
    refused(FILE, "--value x", "in.parquet cannot be read", "miscounts the rows")


@pytest.mark.parametrize("name", ["in.parquet", "in.feather"])
def test_a_period_is_not_taken_for_a_count(run, refused, name):
    frame = pd.DataFrame({"t": pd.period_range("2024-01", periods=2, freq="M"), "x": 1})
    save = pd.DataFrame.to_parquet if name == "in.parquet" else pd.DataFrame.to_feather
    save(frame, name)
    words = "the column 't' holds pandas periods; convert it with dt.to_timestamp()"
    for flags in ("--value x --time t", "--value t", "--value x --time t --time x"):
        refused({name: None}, flags, words)
    # A new process has not imported pandas, and sees plain integers.
    line = f"-m spfilter_cli smooth {name} -o out.arrow --value x --time t --tau 1"
    fresh = subprocess.run(
        [sys.executable, *line.split()], capture_output=True, text=True, check=False
    )
    assert (fresh.returncode, words in fresh.stderr) == (1, True)

    save(frame.assign(t=frame["t"].dt.to_timestamp()), name)
    assert run({name: None}, "--value x --time t").times()[1] == "2024-02-01 00:00:00"


@pytest.mark.parametrize("kind", [pa.string(), pa.large_string()])
def test_text_in_small_dictionaries_reads_as_the_text_it_is(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(parquet, "PART_ROWS", 700)
    monkeypatch.setattr(parquet, "_MOST_TEXT_BYTES", 1000)
    rows = range(5000)
    few = pa.array([None if row % 7 == 0 else "é" * (row // 500) for row in rows], kind)
    columns = {
        "nested": pa.StructArray.from_arrays([few, few], ["few", "other"]),
        "few": few,
        "many": pa.array(map(str, rows), kind),
        "empty": pa.nulls(len(rows), kind),
        "rare": pa.array([None if row % 50 else str(row) for row in rows], kind),
    }
    table, path = pa.table(columns, metadata={"site": "roof"}), tmp_path / "in.parquet"
    pq.write_table(table, path, row_group_size=2000, use_dictionary=["few", "empty", "many"])
    assert list(parquet._repetitive_text(pq.ParquetFile(path))) == [2, 4, 5]
    read = pa.concat_tables(spfilter_io.Reader(path).tables())
    assert read.equals(table)
    assert read.schema.metadata == {b"site": b"roof"}


def test_only_floats_that_repeat_are_written_with_a_dictionary(command):
    readings = [0.0, -0.0, 20.5, 21.25, None] * 200
    pq.write_table(pa.table({"x": readings}), "in.parquet")
    command("smooth in.parquet -o out.parquet --value x --alpha 0.001")
    file = pq.ParquetFile("out.parquet")
    group = file.metadata.row_group(0)
    assert [group.column(at).has_dictionary_page for at in range(2)] == [True, False]
    assert repr(file.read()["x"].to_pylist()) == repr(readings)


def test_a_failed_allocation_while_reading_names_both_causes(refused, monkeypatch):
    def fail(*arguments, **options):
        raise pa.ArrowMemoryError("malloc failed")

    pq.write_table(pa.table({"x": [1.5]}), "in.parquet")
    monkeypatch.setattr(pq.ParquetFile, "iter_batches", fail)
    refused(FILE, "--value x", "malloc failed", "it is whole", "there is enough memory")


def save_int96(name, times, unit="us", **columns):
    table = pa.table({"t": pa.array(times, pa.timestamp(unit)), "x": [8.0] * len(times), **columns})
    pq.write_table(table, name, use_deprecated_int96_timestamps=True, store_schema=False)


def test_int96_times_are_instants_in_any_year(run):
    noon, end = dt.datetime(2024, 1, 31, 12), dt.datetime(9999, 12, 31)
    save_int96("a.parquet", [noon], until=[end], nested=[{"until": end}])
    save_int96("b.parquet", [noon], until=[noon], nested=[{"until": noon}])
    result = run({"a.parquet": None, "b.parquet": None}, "--value x --time t")
    assert result.times("until") == ["9999-12-31 00:00:00Z", "2024-01-31 12:00:00Z"]
    assert result.table["nested"][0] == {"until": end}
    assert result.times() == ["2024-01-31 12:00:00Z"] * 2
    local = run({"a.parquet": None}, "--value x --time t --timezone Europe/Paris")
    assert local.times() == ["2024-01-31 11:00:00Z"]
    save_int96("in.parquet", [1], "ns")
    assert run(FILE, "--value x --time t").times() == ["1970-01-01 00:00:00.000000001Z"]


@pytest.mark.parametrize("zone", [None, dt.UTC], ids=["an earlier release's", "Spark's"])
def test_int96_times_continue_a_state_with_or_without_a_zone(command, zone):
    smoother = KeyedLowPass("x", time="t", half_life="1h")
    smoother.smooth(pa.table({"t": [dt.datetime(2024, 1, 31, 11, tzinfo=zone)], "x": [0.0]}))
    smoother.save("s")
    save_int96("in.parquet", [dt.datetime(2024, 1, 31, 12)])
    assert command("smooth in.parquet --state s").out.endswith(",8.0,4.0\n")


def test_a_page_that_fails_its_checksum_is_refused(run, refused):
    plain = {"compression": "none", "use_dictionary": False, "write_statistics": False}
    pq.write_table(pa.table({"x": [1.5]}), "in.parquet", write_page_checksum=True, **plain)
    assert run(FILE, "--value x").values == [1.5]
    damaged = Path("in.parquet").read_bytes().replace(struct.pack("<d", 1.5), struct.pack("<d", 3))
    refused({"in.parquet": damaged}, "--value x", "in.parquet cannot be read", "checksum")


def test_a_decimal_beside_floats_is_never_rounded(run, refused):
    def save(decimal):
        pq.write_table(pa.table({"x": [1], "y": [Decimal(decimal)]}), "a.parquet")
        pq.write_table(pa.table({"x": [1], "y": pa.array([0.5], pa.float32())}), "b.parquet")
        return {"a.parquet": None, "b.parquet": None}

    assert run(save("1234567.891"), "--value x").table["y"].to_list() == [1234567.891, 0.5]
    refused(save("12345678901234567.891"), "--value x", "a.parquet", "'y' have more digits")
    with pytest.raises(DataError, match="'y' have more digits"):
        spfilter_io.read("[ab].parquet")
