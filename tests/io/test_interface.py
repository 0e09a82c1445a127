"""The public names, as a Python program uses them."""

import datetime as dt
import io
import re
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spfilter import DataError, Design, KeyedLowPass, LateDataError, OptionError
from spfilter_io import (
    Monitor,
    Reader,
    ReadOptions,
    StateMismatchError,
    _source,
    cast_cells,
    forget_keys,
    smooth_files,
    text_rows,
    write_design,
)

GAS = "Meter 42\nt;x\n2024-01-01 00:00Z;0,0\n2024-01-01 00:10Z;8,0\n2024-01-01 00:10Z;-\n"
FILTER = {"values": "x", "time": "t", "half_life": "10m"}


@pytest.fixture(autouse=True)
def in_a_folder_with_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("gas.csv").write_text(GAS)


class Log(Monitor):
    def __init__(self):
        self.notices = []

    def on_notice(self, message):
        self.notices.append(message)


def test_a_run_reports_and_prints_nothing(capfd):
    report = smooth_files("gas.csv", "out.parquet", state="s", **FILTER)
    assert pq.read_table("out.parquet")["x_smooth"].to_pylist() == [0, 4, None]
    assert (report.rows, report.missing, report.repeated) == (3, {"x": 1}, 1)
    assert report.span[1] == dt.datetime(2024, 1, 1, 0, 10, tzinfo=dt.UTC)
    assert "decimal commas" in report.reading.findings[0]
    assert report.smoother.state() == KeyedLowPass.load("s").state()

    log = Log()
    assert smooth_files([Path("gas.csv")], "out.parquet", state="s", monitor=log).is_rerun
    assert "already applied" in log.notices[0]
    assert capfd.readouterr() == ("", "")


def test_errors_keep_their_fields():
    smooth_files("gas.csv", "out.csv", state="s", **FILTER)
    Path("old.csv").write_text("t,x\n2025-01-01 00:00Z,1\n")
    with pytest.raises(StateMismatchError, match="made with half_life='10m'") as caught:
        smooth_files("old.csv", "out.csv", state="s", tau="1h")
    assert (caught.value.stored, caught.value.given) == ({"half_life": "10m"}, {"tau": "1h"})
    Path("old.csv").write_text("t,x\n2023-01-01 00:00Z,1\n")
    with pytest.raises(LateDataError, match=r"old\.csv, line 2") as caught:
        smooth_files("old.csv", "out.csv", state="s")
    assert (caught.value.code, caught.value.row, caught.value.column) == ("late", 1, "t")


@pytest.mark.parametrize(
    ("keywords", "advice"),
    [
        ({"retune": True}, "name one with `state`"),
        ({"output": "gas.csv"}, "`output` gas.csv is also an input"),
        ({"state": "out.csv"}, "`state` out.csv is also `output`"),
        ({"output": "out.dat"}, "or `output_format`"),
        ({"output": "out.arrow", "escape_formulas": True}, "`escape_formulas` is for CSV"),
        ({"zero_phase": True, "state": "s"}, "`zero_phase` runs .* with `state`"),
        ({"every": "1h", "residual": True}, "`every` takes .* with `residual`"),
        ({"every": 2, "time": None, "half_life": 2}, "its column with `time`"),
        ({"values": None}, "to smooth with `values`"),
        ({"state": "s", "half_life": "1h"}, "give `retune=True`"),
    ],
)
def test_the_errors_of_a_run_name_keywords_and_no_flags(keywords, advice):
    KeyedLowPass("x", time="t", half_life="10m").save("s")
    with pytest.raises(OptionError, match=advice) as caught:
        smooth_files("gas.csv", **{"output": "out.csv"} | FILTER | keywords)
    assert not re.search(r"--\w", str(caught.value))


def test_so_do_those_of_state_edits_and_designs():
    smooth_files("gas.csv", "out.csv", state="s", **FILTER)
    with pytest.raises(OptionError, match="`everything=True` forgets"):
        forget_keys("s", ["a"])
    with pytest.raises(OptionError, match="`before` 'noon' is not like"):
        forget_keys("s", before="noon")
    with pytest.raises(OptionError, match="`html` cannot go"):
        write_design(Design(decay=0.9), html="-")


def test_a_late_cell_settles_the_early_ones_before_any_table_is_given(monkeypatch):
    monkeypatch.setattr(_source, "BLOCK_BYTES", 500)
    Path("in.csv").write_text("k\tx\n" + "a\t1.234\n" * 2000 + "a\t0,5\n")
    reader = Reader("in.csv", values="x")
    assert pa.concat_tables(reader.tables())["x"].to_pylist() == [1234] * 2000 + [0.5]
    assert "decimal commas" in reader.report.findings[0]


def test_an_opener_supplies_files_that_are_not_local():
    pq.write_table(pa.table({"x": [1.5]}), parquet := io.BytesIO())
    files = {"far://a.csv": b"x\n0.5\n", "far://b.parquet": parquet.getvalue()}
    reader = Reader(list(files), values="x", opener=lambda name: io.BytesIO(files[name]))
    assert [table["x"].to_pylist() for table in reader.tables()] == [[0.5], [1.5]]


@pytest.mark.parametrize("block_bytes", [1, 1000])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_strict_csv_is_taken_as_it_stands(monkeypatch, end, block_bytes):
    monkeypatch.setattr(_source, "BLOCK_BYTES", block_bytes)
    lines = ["", '," x"', "id, degC", "", '# a,"1\r\n2"', "short", ",", "Total,3"]
    Path("in.csv").write_bytes(end.join(lines).encode())
    bad = []
    reader = Reader("in.csv", reading=ReadOptions(strict=True, on_error="skip"))
    table = pa.concat_tables(reader.cells(lambda line, reason: bad.append(line)))
    assert table.to_pydict() == {
        "": ["id", "# a", None, "Total"],
        " x": [" degC", "1\r\n2", None, "3"],
    }
    assert (bad, reader.report.skipped) == (["short"], 1)


def test_a_column_that_has_no_text_is_named(capfd):
    with pytest.raises(DataError, match="the column 'far' holds"):
        text_rows(pa.table({"near": [1], "far": pa.array([2**60], pa.timestamp("ms"))}))
    assert capfd.readouterr().err == ""


def test_only_the_cells_that_cannot_be_cast_become_null():
    numbers = [None if number % 300 == 7 else number for number in range(1000)]
    cells = pa.chunked_array([[str(number) for number in numbers], [None, "5"]])
    assert cast_cells(cells, pa.int64()).to_pylist() == [*numbers, None, 5]


@pytest.mark.parametrize(
    "options",
    [
        {"delimiter": "ab"},
        {"encoding": 8},
        {"header": -1},
        {"on_error": "no"},
        {"strict": True, "footer": 1},
    ],
)
def test_a_wrong_reading_option_is_named(options):
    with pytest.raises(OptionError, match=f"`{next(iter(options))}`"):
        ReadOptions(**options)
