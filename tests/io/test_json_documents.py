"""JSON arrays, and nested fields."""

import json
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spfilter import ColumnError, DataError
from spfilter_io import _source, read
from spfilter_io._formats import limits

OBJECTS = [{"t": t, "x": t / 2, "k": 'a]},["é\n'} for t in range(300)]
ARRAYS = [list(row.values()) for row in OBJECTS]
HALVES = [row["x"] for row in OBJECTS]
LAYOUTS = {
    "one line": json.dumps,
    "indented": lambda rows: json.dumps(rows, indent=2, ensure_ascii=False),
    "a row on each line": lambda rows: "[" + ",\n".join(map(json.dumps, rows)) + "]\n",
    "fenced": lambda rows: f"// exported\n```json\n{json.dumps(rows, indent=1)}\n```",
    "two arrays": lambda rows: f"\ufeff{json.dumps(rows[:9])}\r\n{json.dumps(rows[9:])}",
}


@pytest.mark.parametrize("block_bytes", [7, 4096])
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("rows", "value"),
    [(OBJECTS, "x"), (ARRAYS, "2"), ([["t", "x", "k"], *ARRAYS], "x")],
    ids=range(3),
)
def test_an_array_in_any_layout(tmp_path, monkeypatch, rows, value, layout, block_bytes):
    monkeypatch.setattr(_source, "BLOCK_BYTES", block_bytes)
    (tmp_path / "in.json").write_bytes(LAYOUTS[layout](rows[:20]).encode())
    table = read(tmp_path / "in.json", values=value)
    assert [list(row.values()) for row in table.to_pylist()] == ARRAYS[: 20 - (len(rows) - 300)]


@pytest.mark.parametrize("pipe", [False, True])
def test_objects_that_are_spread_over_lines(run, pipe):
    text = "\n".join(json.dumps(row, indent=1) for row in OBJECTS[:3])
    assert run({"in.json": text}, "--value x --format jsonl", pipe=pipe).values == HALVES[:3]


@pytest.mark.parametrize("rows", [OBJECTS[:3], ARRAYS[:3]], ids=["objects", "arrays"])
@pytest.mark.parametrize("layout", ["one line", "indented", "a row on each line"])
def test_json_under_another_name_is_not_taken_for_csv(run, refused, rows, layout):
    files = {"in.txt": LAYOUTS[layout](rows)}
    refused(files, "--value 2", "is JSON", "--format jsonl")
    assert run(files, "--value 2 --format jsonl").values == HALVES[:3]


@pytest.mark.parametrize("pipe", [False, True])
def test_a_title_may_be_json(run, pipe):
    assert run('{"id": 7}\n"t","x"\n1,2\n', "--value x", pipe=pipe).values == [2]


def test_an_array_on_one_line_is_not_held_to_the_limit_of_a_line(run, monkeypatch):
    monkeypatch.setattr(limits, "LINE_BYTES", 5000)
    assert run({"in.json": json.dumps(OBJECTS)}, "--value x").values == HALVES


def test_json_output_has_an_object_on_each_line_with_all_its_digits(command):
    Path("in.json").write_text("[[1700000000000000011.0,\n 1]]")
    out = command("smooth in.json --value 2 --alpha 1 --output-format jsonl").out
    assert out == '{"column_1":1700000000000000011.0,"column_2":1,"column_2_smooth":1.0}\n'
    assert read("in.json", time="1")["column_1"].to_pylist() == [1700000000000000011]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[{"x": 1}, {"x": 2}', ["cut short"]),
        ('[{"x": 1}, {"x": ', ["cut short"]),
        ('[\n {\n  "x": 1\n },\n {\n  "x": oops\n }\n]', ["line 6", "'oops'", "not valid JSON"]),
        ('[{"x": 1}, {"x": 2,}, {"x": 3}]', ["line 1", "not valid JSON"]),
        ('{\n "data": [{"x": 1}]\n}', ["lies in the list 'data'"]),
        ("[" * 100_000, ["limit of 40 levels"]),
        ('[\n{"x": 1},\n{"x": \n{"x": 3}', ["line 3", "cut short"]),
    ],
    ids=range(7),
)
def test_a_damaged_document_is_never_read_in_part(refused, text, words):
    refused({"in.json": text}, "--value x --on-error skip", *words)


def test_a_bad_row_is_named_and_can_be_skipped(run, refused):
    refused({"in.json": '[{"x": 1}, {"x": "warm"}]'}, "--value x", "row 2", "'warm'")
    refused({"in.json": "[[1, 2], [3]]"}, "--value 2", "1 cell where the table has 2")
    refused({"in.json": '[[1, 2], {"x": 3}]'}, "--value 2", "mixes arrays and objects")
    assert run({"in.json": "[[1, 2], [3]]"}, "--value 2 --pad-rows").values == [2, None]
    result = run({"in.json": '[\n{"x": 1},\n{"x": \n7,\n{"x": 3},\n'}, "--value x --on-error skip")
    assert result.values == [1, 3]
    assert "not closed" in result.said


@pytest.fixture(params=["in.jsonl", "in.json", "in.parquet"])
def saved(request, tmp_path):
    def saved(rows):
        path = tmp_path / request.param
        if path.suffix == ".parquet":
            pq.write_table(pa.Table.from_struct_array(pa.array(rows)), path)
        else:
            path.write_text(
                json.dumps(rows) if path.suffix == ".json" else "\n".join(map(json.dumps, rows))
            )
        return path

    return saved


def test_dotted_names_reach_values_keys_and_times(saved):
    rows = [
        {"at": {"utc": "2024-03-05T00:00Z"}, "p": {"id": "a", "air": {"pm2.5": 1}}},
        {"at": {"utc": "2024-03-05T01:00Z"}, "p": None},
    ]
    table = read(saved(rows), values="P.Air.pm2.5", by="p.id", time="at.utc")
    assert table["P.Air.pm2.5"].to_pylist() == [1, None]
    assert table["p.id"].to_pylist() == ["a", None]
    assert [time.hour for time in table["at.utc"].to_pylist()] == [0, 1]


def test_a_column_with_the_very_name_goes_first(saved):
    assert read(saved([{"p.x": 1, "p": {"x": 2}}]), values="p.x")["p.x"].to_pylist() == [1]


def test_a_wrong_nested_name_is_explained(saved):
    path = saved([{"p": {"temp": 1, "log": [{"x": 1}]}}])
    for name in ("temp", "p.tmep"):
        with pytest.raises(ColumnError, match=r"did you mean 'p\.temp'"):
            read(path, values=name)
    with pytest.raises(DataError, match=r"lies in the list 'p\.log'"):
        read(path, values="p.log.x")


def test_a_large_nested_time_keeps_its_digits(tmp_path):
    (tmp_path / "in.jsonl").write_text('{"p": {"t": 1700000000000000011.0}}')
    assert read(tmp_path / "in.jsonl", time="p.t")["p.t"].to_pylist() == [1700000000000000011]
