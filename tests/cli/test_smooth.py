"""`spfilter smooth` on files."""

import datetime as dt
import decimal
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

import spfilter_polars as sp
from pipelines.sample_data import readings
from spfilter._options import OPTION_NAMES
from spfilter_cli._flags import flag
from spfilter_io import _source
from spfilter_io._formats import parquet as columnar
from spfilter_io._smooth import plot as _plot

FILTER = "--value temp --by sensor --time ts --tau 30m"
WRITERS = {
    "csv": "write_csv",
    "parquet": "write_parquet",
    "arrow": "write_ipc",
    "jsonl": "write_ndjson",
}
READERS = {
    "csv": pl.read_csv,
    "parquet": pl.read_parquet,
    "arrow": pl.read_ipc,
    "jsonl": pl.read_ndjson,
}


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(_source, "BLOCK_BYTES", 3000)
    monkeypatch.setattr(columnar, "PART_ROWS", 100)


@pytest.fixture(scope="module")
def rows():
    return readings(days=1).head(600)


def one_shot(rows):
    return rows.select(sp.lowpass("temp", by="sensor", time="ts", tau="30m"))["temp"].to_list()


def write(frame, name):
    getattr(frame, WRITERS[Path(name).suffix[1:]])(name)


def read(name):
    return READERS[Path(name).suffix[1:]](name)


@pytest.mark.parametrize("source", WRITERS)
@pytest.mark.parametrize("target", READERS)
@pytest.mark.parametrize("shuffled", [False, True])
def test_every_format_and_row_order_gives_the_one_shot_result(
    command, rows, source, target, shuffled
):
    rows = rows.sample(fraction=1, shuffle=shuffled, seed=1) if shuffled else rows
    write(rows, f"in.{source}")
    command(f"smooth in.{source} -o out.{target} {FILTER}")
    out = read(f"out.{target}")
    assert out.columns == [*rows.columns, "temp_smooth"]
    assert_frame_equal(out["sensor", "temp"], rows["sensor", "temp"], check_exact=True)
    assert out["temp_smooth"].to_list() == one_shot(rows)


@pytest.mark.parametrize("source", ["arrow", "parquet"])
@pytest.mark.parametrize("target", READERS)
def test_text_is_kept_in_categoricals_and_nested_columns(command, source, target):
    kinds = {"k": pl.Categorical, "labels": pl.List(pl.Categorical), "pair": pl.Array(pl.String, 2)}
    expected = []
    for name, word in (("a", "short"), ("b", "too long to lie inside a view")):
        nested = {"labels": [word], "pair": [word, "b"], "tags": [word], "notes": [{"a": word}]}
        row = {"k": word, "x": 1.5, **nested}
        write(pl.DataFrame([row, row], schema_overrides=kinds), f"{name}.{source}")
        as_text = {key: json.dumps(cell) for key, cell in nested.items() if target == "csv"}
        expected += [row | as_text | {"x_smooth": 1.5}] * 2
    command(f"smooth a.{source} b.{source} -o out.{target} --value x --by k --alpha 0.5")
    out = pq.read_table("out.parquet") if target == "parquet" else read(f"out.{target}").to_arrow()
    assert out.to_pylist() == expected


@pytest.mark.parametrize(
    ("unit", "zone", "written"),
    [
        ("s", "+05:30", "1970-01-01T05:30:01+05:30"),
        ("ns", "-03:00", "1969-12-31T21:00:00.000000001-03:00"),
        ("us", "+00:00", "1970-01-01T00:00:00.000001Z"),
        ("ms", "Asia/Kathmandu", "1970-01-01T05:30:00.001+05:30"),
    ],
)
def test_times_are_written_as_text_in_their_own_zone(command, unit, zone, written):
    pq.write_table(pa.table({"t": pa.array([1], pa.timestamp(unit, zone)), "x": [2]}), "in.parquet")
    command("smooth in.parquet -o out.csv --value x --time t --tau 1m")
    assert Path("out.csv").read_text().splitlines()[1] == f"{written},2,2.0"


def test_wide_decimals_and_nested_nulls_are_written_as_text(command):
    digits = "1" * 45 + ".25"
    keys = pa.array([decimal.Decimal(digits)] * 2, pa.decimal256(50, 2))
    pq.write_table(pa.table({"k": keys, "x": [0, 8], "n": [[None], []]}), "in.parquet")
    smooth = "smooth in.parquet --value x --alpha 0.5 -q"
    assert command(smooth) == (f"k,x,n,x_smooth\n{digits},0,[null],0.0\n{digits},8,[],4.0\n", "")
    printed = command(f"{smooth} --output-format jsonl")
    assert printed.out.startswith(f'{{"k":"{digits}","x":0,"n":[null],')
    assert not printed.err


def test_a_key_of_wide_decimals_is_named_and_makes_no_state(command):
    pq.write_table(pa.table({"k": pa.array([12], pa.decimal256(50, 0)), "x": [8]}), "in.parquet")
    printed = command("smooth in.parquet --value x --by k --alpha 1 --state s", status=1)
    assert printed.err.startswith("spfilter: error: in.parquet, row 1: the key column 'k' has")
    assert not Path("s").exists()


INTERVALS = pa.array([(1, 2, 3)], pa.month_day_nano_interval())
PERIODS = {"ARROW:extension:name": "pandas.period", "ARROW:extension:metadata": '{"freq": "D"}'}


@pytest.mark.parametrize(
    ("target", "column", "notes"),
    [
        ("parquet", INTERVALS, None),
        ("csv", pa.array([[1]], pa.list_view(pa.int8())), None),
        ("csv", pa.array([[1]], pa.list_(pa.decimal256(50, 2))), None),
        ("csv", pa.ListArray.from_arrays([0, 1], INTERVALS), None),
        ("csv", pa.array([2**60], pa.timestamp("ms")), None),
        ("csv", pa.array([[3_000_000]], pa.list_(pa.date32())), None),
        ("jsonl", pa.array([{"id": b"bytes"}]), None),
        ("jsonl", pa.array([[b"bytes"]]), None),
        ("csv", pa.array([18_262]), PERIODS),
        ("jsonl", pa.array([18_262]), PERIODS),
    ],
)
def test_a_column_that_the_output_cannot_hold_is_named(command, target, column, notes):
    schema = pa.schema([("x", pa.int64()), pa.field("odd", column.type, metadata=notes)])
    with pa.ipc.new_file("in.arrow", schema) as writer:
        writer.write_table(pa.table([[1], column], schema=schema))
    printed = command(f"smooth in.arrow -o out.{target} --value x --alpha 0.5", status=1)
    assert printed.err.startswith("spfilter: error: the column 'odd' holds")
    assert f"cannot be written as {target}; write Arrow" in printed.err
    assert not Path(f"out.{target}").exists()

    command("smooth in.arrow -o out.arrow --value x --alpha 0.5")
    before, after = (pa.ipc.open_file(name).read_all() for name in ("in.arrow", "out.arrow"))
    assert after["odd"] == before["odd"]


@pytest.mark.parametrize("order", ["abc", "cab"])
def test_several_files_are_one_batch_in_any_order_and_format(command, rows, order):
    names = {"a": "a.csv", "b": "b.parquet", "c": "c.jsonl"}
    parts = dict(zip("abc", rows.iter_slices(200), strict=True))
    for name, part in parts.items():
        write(part.with_columns(pl.col("sensor").cast(pl.Categorical)), names[name])
    command(f"smooth {' '.join(names[name] for name in order)} -o out.parquet {FILTER}")
    expected = one_shot(pl.concat(parts[name] for name in order))
    assert read("out.parquet")["temp_smooth"].to_list() == expected


def test_a_glob_is_read_in_name_order(command):
    for name, value in (("b.csv", 8), ("a.csv", 0)):
        Path(name).write_text(f"x\n{value}\n")
    assert command("smooth *.csv --value x --alpha 0.5").out == "x,x_smooth\n0.0,0.0\n8.0,4.0\n"


def test_standard_output_is_clean_csv_and_the_summary_is_apart(command):
    Path("in.csv").write_text(
        'id,t,x,note\n007,2024-01-01 01:00:00+01:00,0.1,"a,\nb"\n'
        "7,2024-01-01T00:00:01Z,NA,1.50\n007,2024-01-01T00:00:02.5Z,0.2,\nNA,,,x"
    )
    printed = command("smooth in.csv --value x --by id --time t --alpha 0.5")
    assert printed.out == (
        'id,t,x,note,x_smooth\n007,2024-01-01T00:00:00Z,0.1,"a,\nb",0.1\n'
        "7,2024-01-01T00:00:01Z,,1.50,\n"
        "007,2024-01-01T00:00:02.500Z,0.2,,0.15000000000000002\nNA,,,x,\n"
    )
    assert "4 rows" in printed.err
    assert "3 keys" in printed.err


def test_unsorted_input_reaches_standard_output_once(command, rows):
    rows = pl.concat([rows[5:], rows[:5]])
    write(rows, "in.csv")
    out = pl.read_csv(command(f"smooth in.csv {FILTER}").out.encode())
    assert out["temp_smooth"].to_list() == one_shot(rows)


def test_times_that_turn_into_floats_late_in_the_file(command):
    Path("in.csv").write_text("t,x\n" + "".join(f"{n},0\n" for n in range(2000)) + "1999.5,8\n")
    command("smooth in.csv -o out.parquet --value x --time t --half-life 0.5")
    assert read("out.parquet").row(-1) == (1999.5, 8, 4)


def test_parquet_keeps_its_other_columns_and_types(command):
    table = pa.table(
        {
            "x": pa.array([1, 3], pa.int16()),
            "k": pa.array(["a", "a"]).dictionary_encode(),
            "tags": [[1], None],
            "wait": [dt.timedelta(seconds=90), None],
            "blob": [b"\xff", None],
        }
    )
    pq.write_table(table, "in.parquet")
    command("smooth in.parquet -o out.parquet --value x --by k --alpha 0.5")
    assert pq.read_table("out.parquet").drop_columns("x_smooth") == pq.read_table("in.parquet")
    assert (
        command("smooth in.parquet --value x --alpha 0.5").out.splitlines()[1]
        == "1,a,[1],PT1M30S,ff,1.0"
    )


def test_json_lines_keep_their_fields_as_written(command):
    lines = [
        '{"k": 9007199254740993, "x": 1, "z": [1.0, {}]}',
        "{}",
        '{"k":9007199254740992,"x":"NA"}',
    ]
    Path("in.jsonl").write_text("\n".join(lines))
    printed = command("smooth in.jsonl --value x --by k --alpha 0.5 --output-format jsonl")
    assert printed.out.splitlines() == [
        lines[0][:-1] + ',"x_smooth":1.0}',
        '{"x_smooth":null}',
        lines[2][:-1] + ',"x_smooth":null}',
    ]
    assert "3 keys" in printed.err


def test_a_field_that_first_appears_late_gets_a_column(command):
    lines = [{"x": 1}] * 1000 + [{"x": 3, "note": "late"}]
    Path("in.jsonl").write_text("\n".join(map(json.dumps, lines)))
    command("smooth in.jsonl -o out.parquet --value x --alpha 0.5")
    assert read("out.parquet").row(-1, named=True) == {"x": 3, "note": "late", "x_smooth": 2}


@pytest.mark.parametrize("name", ["in.csv", "in.parquet", "in.arrow"])
def test_no_rows_give_no_rows(command, rows, name):
    write(rows.clear(), name)
    command(f"smooth {name} -o out.parquet --plot out.png {FILTER}")
    assert read("out.parquet").shape == (0, 4)


def test_the_residual_is_the_matching_high_pass(command):
    Path("in.csv").write_text("t,x\n1,0\n2,8\n3,inf\n")
    out = command("smooth in.csv --value x --alpha 0.25 --missing hold --residual").out
    assert pl.read_csv(out.encode())["x_smooth", "x_residual"].rows() == [(0, 0), (2, 6), (2, None)]


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        (
            "in.csv",
            "k,t,x\n" + "a,1,1\n" * 900 + "a,1,warm\n",
            ["in.csv", "line 902", "warm", "'x'"],
        ),
        ("in.csv", 'k,t,x\n"a\nb",1,1\n\na,soon,1\n', ["line 5", "soon"]),
        ("in.csv", "k,t,x\na,1,1\na,2,1,5\n", ["line 3"]),
        ("in.csv", 'k,t,x\na,1,1\n"a,2,1\n', ["quote"]),
        ("in.csv", "k,t,x,x\na,1,1,1\n", ["'x'"]),
        ("in.csv", "k,t,x\na,2024-01-01 00:00,1\na,2024-01-01T01:00Z,1\n", ["line 3", "zone"]),
        ("in.jsonl", '{"k":7,"t":1,"x":1}\n{"k":"7","t":1,"x":1}', ["line 2", "text", "numbers"]),
        ("in.jsonl", '{"k":7,"t":1,"x":1}\n\n{"k":', ["line 3", "JSON"]),
        ("in.parquet", "k,t,x\n", ["in.parquet", "cannot be read"]),
        ("in.arrow", "ARROW1 and no more", ["in.arrow", "cannot be read"]),
    ],
    ids=range(10),
)
def test_bad_data_is_named_and_replaces_nothing(command, name, text, words):
    Path(name).write_text(text)
    Path("out.csv").write_text("old")
    said = command(f"smooth {name} -o out.csv --value x --by k --time t --alpha 0.5", 1).err
    assert [word for word in words if word not in said] == []
    assert {path.name: path.read_text() for path in Path().iterdir()} == {
        name: text,
        "out.csv": "old",
    }


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("in.csv --value tmep --alpha 0.5", "did you mean 'temp'"),
        ("in.jsonl --value tmep --alpha 0.5", "did you mean 'temp'"),
        ("in.csv --value temp", "exactly one of --decay, --alpha"),
        ("in.csv --alpha 0.5", "--value"),
        (
            "in.csv --value temp --half-life 10m",
            "--half-life 10m is a duration, so name the times with --time",
        ),
        ("absent.csv --value temp --alpha 0.5", "no file absent.csv"),
        (". --value temp --alpha 0.5 -o in.csv", "also an input"),
        ("in.csv ./in.csv --value temp --alpha 0.5", "twice"),
        ("in.csv --value temp --alpha 0.5 -o ./in.csv", "also an input"),
        ("in.csv --value temp --alpha 0.5 -o s.parquet --state s.parquet", "also --output"),
        ("in.csv --value temp --alpha 0.5 -o out.doc", "--output-format"),
        ("in.csv --value temp --alpha 0.5 --plot out.doc", ".png"),
        ("in.csv --value temp --alpha 0.5 --zero-phase --state s.parquet", "--zero-phase"),
        ("in.csv --value temp --alpha much", "--alpha"),
    ],
)
def test_a_wrong_call_exits_with_2(command, line, words):
    Path("in.csv").write_text("temp\n1\n")
    Path("in.jsonl").write_text('{"temp": 1}')
    assert words in command(f"smooth {line}", 2).err
    assert Path("in.csv").read_text() == "temp\n1\n"


def test_the_help_has_every_option(command):
    text = command("smooth --help").out
    assert [name for name in OPTION_NAMES if flag(name) not in text] == []


def test_a_reader_that_stops_early_is_no_error(tmp_path):
    write(readings(), tmp_path / "in.csv")
    call = [sys.executable, "-m", "spfilter_cli", "smooth", tmp_path / "in.csv", *FILTER.split()]
    with subprocess.Popen(call, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b"ts,")
        process.stdout.close()
        assert (process.wait(60), process.stderr.read()) == (0, b"")


def test_the_plot_has_a_panel_for_each_of_the_first_keys(command):
    keys = [f"$\\bad{{{number}$" for number in range(30)]
    write(pl.DataFrame({"k": keys * 20, "x": range(600)}), "in.parquet")
    command("smooth in.parquet -o out.csv --value x --by k --alpha 0.5 --plot out.svg")
    drawing = Path("out.svg").read_text()
    assert [key for key in keys if f"k = {key}" in drawing] == keys[:12]
    assert "the first 12 keys" in drawing


def test_the_largest_floats_do_not_stop_a_plot(command):
    Path("in.csv").write_text("x\n1\n1e308\n-1.7e308\n")
    command("smooth in.csv --value x --alpha 1 --plot out.png")
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_a_long_plot_stays_small_and_keeps_its_spikes():
    points = np.column_stack([np.arange(10**6), np.zeros((10**6, 2))])
    points[123_456, 1], points[654_321, 2] = 9, -9
    curves = _plot._Curves()
    for block in np.split(points, 20):
        curves.add(block)
    kept = curves.points().tolist()
    assert len(kept) < 20_000
    assert [123_456, 9, 0] in kept
    assert [654_321, 0, -9] in kept
