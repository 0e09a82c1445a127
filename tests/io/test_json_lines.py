"""JSON Lines."""

import json

import pyarrow.parquet as pq
import pytest

from spfilter_io import read, scan

ROWS = '{"t": "31/01/2024", "x": 1.5}\n{"t": "01/02/2024", "x": 2}\n'


@pytest.mark.parametrize(
    "data",
    [
        ROWS.encode("utf-16"),
        ROWS.replace("\n", "\r").encode("utf-8-sig"),
        f"// exported\n\n```json\n{ROWS}```\n",
        "[\n" + ROWS.replace("}\n", "},\n", 1) + "]\n",
        ROWS.replace("1.5", '"1,5"'),
        ROWS.replace('"x": 2', '"X ": 2'),
    ],
    ids=range(6),
)
@pytest.mark.parametrize("name", ["in.jsonl", "in.json"])
def test_each_form_gives_the_same_rows(run, data, name):
    result = run({name: data}, "--time t --value x")
    assert result.times() == ["2024-01-31 00:00:00", "2024-02-01 00:00:00"]
    assert result.values == [1.5, 2]


def test_fields_that_differ_in_case_and_share_a_row_stay_apart(run):
    assert run({"in.jsonl": '{"t": 1, "T": 5}\n{"t": 2}'}, "--value T").values == [5, None]


def test_a_spelling_that_comes_in_a_later_block_is_the_same_column(run):
    assert run({"in.jsonl": '{"X": 1}\n' * 1000 + '{"x": 2}'}, "--value x").values[-2:] == [1, 2]


def test_two_spellings_that_are_both_inexact_need_a_position(run, refused):
    files = {"in.jsonl": '{"AB": 1}\n{"Ab": 2}\n{"AB": 3}\n'}
    refused(files, "--value ab", "2 columns are named 'ab'", "position")
    assert run(files, "--value 1").values == [1, 2, 3]


def test_a_file_of_booleans_is_read_as_ones_and_zeros(run):
    files = {"in.jsonl": '{"x": true}\n{"x": null}\n{"x": false}'}
    assert run(files, "--value x").values == [1, None, 0]


def test_a_boolean_after_numbers_is_refused_on_a_pipe(refused):
    lines = '{"x": 2}\n{"x": false}\n'
    refused(lines, "--value x --format jsonl", "line 2", "'false'", "not a number", pipe=True)


def test_a_true_number_is_not_read_by_the_mark_of_text_beside_it(run, refused):
    assert run({"in.jsonl": '{"x": 1.5}\n{"x": "2,5"}\n'}, "--value x").values == [1.5, 2.5]
    refused({"in.jsonl": '{"x": "2,5"}\n{"x": 1.234}\n'}, "--value x", "line 2", "1.234")


def test_a_bad_line_can_be_skipped(run, refused):
    files = {"in.jsonl": '{"x": 1}\n{"x": \n{"x": "warm"}\n{"x": 4}'}
    refused(files, "--value x", "line 2", "--on-error skip")
    result = run(files, "--value x --on-error skip")
    assert result.values == [1, None, 4]
    assert "Skipped 2 bad rows" in result.said


@pytest.mark.parametrize("name", ["in.jsonl", "in.csv"])
@pytest.mark.parametrize("text", ["", "\n \n", "\ufeff"])
def test_an_empty_file_has_no_rows_in_either_format(run, name, text):
    assert f"Read {name}" in (said := run({name: text}, "--value x").said)
    assert "it has no rows" in said
    assert pq.read_table("out.parquet").column_names == ["x", "x_smooth"]
    assert run({name: text, "more.csv": "x\n1\n"}, "--value x").values == [1]
    assert read(name, values="x").to_pydict() == {"x": []}


CHANGES = {
    "number to text": (1, "a", ["1", "a"]),
    "text to number": ("a", 1.0, ["a", "1.0"]),
    "flag to number": (True, 1, ["true", "1"]),
    "whole to fraction": (1, 0.5, [1, 0.5]),
    "large to fraction": (2**60 + 1, 0.5, [str(2**60 + 1), "0.5"]),
    "to unsigned": (1, 2**63, [1, 2**63]),
    "negative to unsigned": (-1, 2**63, ["-1", str(2**63)]),
    "null to object": (None, {"a": 1}, [None, {"a": 1}]),
    "new nested field": ({"a": 1}, {"b": 2}, [{"a": 1, "b": None}, {"a": None, "b": 2}]),
    "nested change": ({"a": 1.5}, {"a": True}, ['{"a": 1.5}', '{"a": true}']),
    "list to object": ([1], {"a": 1}, ["[1]", '{"a": 1}']),
    "empty list to full": ([], [1], [[], [1]]),
}


@pytest.mark.parametrize("cut", ["none", "block", "file"])
@pytest.mark.parametrize(("first", "last", "expected"), CHANGES.values(), ids=CHANGES)
def test_a_change_of_type_reads_alike_wherever_a_block_ends(run, first, last, expected, cut):
    one, other = (json.dumps({"x": 1, "note": cell}) + "\n" for cell in (first, last))
    files = {"a.jsonl": one * (300 if cut == "block" else 1) + other}
    run({"a.jsonl": one, "b.jsonl": other} if cut == "file" else files, "--value x")
    for table in (pq.read_table("out.parquet"), read("*.jsonl"), scan("*.jsonl").read_all()):
        notes = table["note"].to_pylist()
        assert [notes[0], notes[-1]] == expected


def test_a_new_field_in_a_pipe_names_the_format_that_has_room_for_it(refused):
    lines = {"in.jsonl": '{"x": 1}\n{"x": 2, "note": "a"}\n'}
    refused(lines, "--value x --format jsonl", "line 2", "--output-format jsonl", pipe=True)


def test_so_is_a_number_after_booleans_on_a_pipe(refused):
    lines = '{"x": true}\n{"x": 21.5}\n'
    refused(
        lines, "--value x --format jsonl --on-error skip", "line 2", "true and false", pipe=True
    )
