"""`read` and `scan`."""

import datetime as dt
import re
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spfilter import DataError, InputTypeError, OptionError, SpfilterError
from spfilter_io import _source, read, scan, update


@pytest.fixture(autouse=True)
def in_small_blocks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_source, "BLOCK_BYTES", 500)


@pytest.fixture(params=["read", "scan"])
def table_of(request):
    return read if request.param == "read" else lambda *a, **k: scan(*a, **k).read_all()


def test_files_of_several_formats_make_one_table(table_of, capfd):
    Path("a.csv").write_text("Title\nk;t;x\n007;01.02.2024 10:00;1,5\n007;01.02.2024 11:00;-99\n")
    Path("b.csv").write_text("k,t,x\n")
    times = pa.array([dt.datetime(2024, 2, 2)], pa.timestamp("ms"))
    pq.write_table(pa.table({"K": ["b"], "t": times, "x": [2], "y": [True]}), "c.parquet")
    table = table_of(".", values=["x"], by="k", time="t", day_first=True, na=-99, timezone="UTC")
    kinds = [pa.string(), pa.timestamp("ns", "UTC"), pa.float64(), pa.bool_()]
    assert table.schema == pa.schema(zip("ktxy", kinds, strict=True))
    assert table.drop(["t"]).to_pydict() == {
        "k": ["007", "007", "b"],
        "x": [1.5, None, 2],
        "y": [None, None, True],
    }
    assert table["t"][0].as_py() == dt.datetime(2024, 2, 1, 10, tzinfo=dt.UTC)
    assert capfd.readouterr() == ("", "")


def test_a_late_cell_settles_the_early_ones(table_of):
    Path("in.csv").write_text("k\tx\n" + "a\t1.234\n" * 2000 + "a\t0,5\n")
    assert table_of("in.csv", values="x")["x"].to_pylist() == [1234] * 2000 + [0.5]


def test_a_number_is_a_timestamp_only_with_a_unit(table_of):
    Path("in.csv").write_text("60,1\n")
    assert table_of("in.csv", values="2", time="1", no_header=True)[0].to_pylist() == [60]
    time = table_of("in.csv", values="2", time="1", time_unit="s")[0][0].as_py()
    assert time == dt.datetime(1970, 1, 1, 0, 1, tzinfo=dt.UTC)


def test_a_header_alone_gives_its_columns(table_of):
    Path("in.csv").write_text("k,x\n")
    assert table_of("in.csv", values="x").schema == pa.schema({"k": pa.string(), "x": pa.float64()})


def test_a_scan_gives_many_batches():
    Path("in.csv").write_text("x\n" + "1\n" * 5000)
    sizes = [len(batch) for batch in scan("in.csv", values="x")]
    assert (sum(sizes), max(sizes) < 2000) == (5000, True)


def test_a_scan_of_a_pipe_stops_at_a_new_column(monkeypatch):
    lines = iter([b'{"x": 1}\n', b'{"x": 2}\n', b'{"x": 3, "y": 1}\n'])
    monkeypatch.setattr("spfilter_io._sources.pipe.Pipe.blocks", lambda _: lines)
    batches = scan("-", values="x", format="jsonl")
    assert [next(batches)["x"].to_pylist() for _ in range(2)] == [[1], [2]]
    with pytest.raises(DataError, match=r"line 3.*'y' is new"):
        next(batches)


def test_the_file_that_does_not_fit_is_named(table_of):
    for name, note in zip("abcd", (1, 2.5, "a", 1), strict=True):
        pq.write_table(pa.table({"note": [note]}), f"{name}.parquet")
    with pytest.raises(DataError, match=r"c\.parquet, row 1: the columns do not fit"):
        table_of(".")


@pytest.mark.parametrize(
    ("keywords", "error", "words"),
    [
        ({"values": 2}, InputTypeError, 'as text, like "2"'),
        ({"values": "day"}, InputTypeError, "holds date32"),
        ({"value": "x"}, OptionError, "did you mean 'values'"),
        ({"time_unit": "s"}, OptionError, "needs `time`"),
        ({"time": "x", "time_unit": "hours"}, OptionError, "`time_unit`"),
        ({"day_first": True, "month_first": True}, OptionError, "`month_first` does not go"),
    ],
)
def test_a_wrong_call_is_explained(table_of, keywords, error, words):
    pq.write_table(pa.table({"x": [1], "day": [dt.date(2024, 1, 1)]}), "in.parquet")
    with pytest.raises(error, match=words):
        table_of("in.parquet", **keywords)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("t,x\n01/02/2024,1\n", '`date_order="day"`'),
        ('t,x\n2024-01-01,"1,234"\n', '`decimal="comma"`'),
        ("t,x\n2024-01-01,off\n", '`na` if it means no reading, or give `on_error="skip"`'),
        ("t,x,y\n2024-01-01,1,1\n2024-01-02,1\n2024-01-03,1,1\n", "`pad_rows=True`"),
        ("2024-01-01,1\n2024-01-02,1\n", "`header`"),
    ],
)
@pytest.mark.parametrize(
    "call", [read, scan, lambda path, **columns: update(path, "out", alpha=1, **columns)]
)
def test_errors_name_keywords_and_no_flags(call, text, advice):
    Path("in.csv").write_text(text)
    with pytest.raises(SpfilterError, match=advice) as caught:
        call("in.csv", values="x", time="t")
    assert not re.search(r"--\w", str(caught.value))


def test_an_error_comes_with_what_was_detected():
    Path("in.csv").write_text("k;x\na;warm\n")
    with pytest.raises(DataError) as caught:
        read("in.csv", values="x")
    assert caught.value.__notes__ == ["Read in.csv: semicolons."]
