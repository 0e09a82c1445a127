"""Naming columns, and going on from a state file with a file that is written otherwise."""

import datetime as dt
from pathlib import Path

import polars as pl
import pytest

import spfilter_io
from spfilter import KeyedLowPass


@pytest.mark.parametrize("selector", ["'Air Temp'", "' air  TEMP '", "2"])
def test_case_spaces_and_position_all_find_the_column(run, selector):
    result = run("t, Air Temp \n1,5\n", f"--value {selector}")
    assert result.table.columns == ["t", "Air Temp", "Air Temp_smooth"]


def test_an_exact_name_goes_before_one_in_another_case(run):
    assert run("t,T\n1,20\n", "--value T --time t").table.row(0) == (1, 20, 20)


def test_names_work_alike_in_every_format(run):
    table = pl.DataFrame({"k": ["a"], "Temp ": [5.0]})
    table.write_parquet("in.parquet")
    table.write_ndjson("in.jsonl")
    for name in ("in.parquet", "in.jsonl"):
        for selector in ("temp", "2"):
            assert run({name: None}, f"--value {selector}").values == [5]


def test_later_files_take_the_names_of_the_first(run):
    files = {
        "a": "Note,Temp (SN 1)\nx,1\n",
        "b": "NOTE,Temp (SN 2)\ny,2\n",
        "c": "Temp (SN 1),note\n3,z\n",
    }
    table = run(files, "--value 2").table
    assert table.columns == ["Note", "Temp (SN 1)", "Temp (SN 1)_smooth"]
    assert table.rows() == [("x", 1, 1), ("y", 2, 2), ("z", 3, 3)]


def test_columns_of_one_name_are_told_apart_by_position(run, refused):
    refused("x,x\n1,2\n", "--value x", "position", "1 or 2")
    assert run("x,x\n1,2\n", "--value 2").table.row(0, named=True) == {
        "x": "1",
        "x_2": 2,
        "x_2_smooth": 2,
    }


@pytest.mark.parametrize(
    ("text", "selector", "words"),
    [
        ("Title\nt;Temperature\n1;2,5\n", "temprature", "did you mean 'Temperature'"),
        ('t,"Temp, °F (S/N: 1)"\n1,2\n', "temp", "'Temp, °F (S/N: 1)' (column 2)"),
        ("temp, C;rh\n1,5;2\n", "temp", "'temp, C' (column 1)"),
        ("k,note\na,b\n", "temp", "the columns are 'k', 'note'"),
        ("1,2\n3,4\n", "temp", "by position"),
        ("t,x\n1,2\n", "3", "from 1 to 2"),
        ("t,x\n1,2\n", "0", "from 1 to 2"),
    ],
)
@pytest.mark.parametrize("pipe", [False, True])
def test_a_column_that_is_not_there_gets_the_nearest_names(refused, text, selector, words, pipe):
    refused(text, f"--value {selector}", words, status=2, pipe=pipe)


def test_keys_and_other_columns_stay_as_written(run):
    table = run('k;x;y\n007;1;1,50\n7;2; NA\nNA;3;="01"\n 8;4;\n', "--by k --value x").table
    assert table["k", "y"].rows() == [("007", "1,50"), ("7", " NA"), ("NA", '="01"'), (" 8", None)]


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("Export\nID;TS;Temp\n7;31.01.2024 13:00;8,0\n", ""),
        ("ID;TS;Temp\n7;31.01.2024 13:00;8,0\n", "--value TEMP --by 1"),
        ("id,day,clock,temp\n7,2024-01-31,13:00,8\n", "--time day --time clock"),
        ("7,2024-01-31 13:00,8\n", "--by 1 --time 2 --value 3"),
    ],
)
def test_a_state_made_from_parquet_goes_on_with_any_csv(command, text, flags):
    pl.DataFrame({"id": 7, "ts": dt.datetime(2024, 1, 31, 12), "temp": 0}).write_parquet("a.pq")
    command("smooth a.pq --state s --value temp --by id --time ts --half-life 1h")
    Path("b.csv").write_text(text)
    assert (
        pl.read_csv(command(f"smooth b.csv --state s {flags}").out.encode())["temp_smooth"][0] == 4
    )


@pytest.mark.parametrize(
    ("header", "flags"),
    [("d,c,x\n", "--time d --time c --value x"), ("", "--time 1 --time 2 --value 3")],
)
def test_a_state_remembers_columns_given_apart_or_by_position(command, header, flags):
    Path("a.csv").write_text(header + "2024-01-31,12:00,0\n")
    Path("b.csv").write_text(header + "2024-01-31,13:00,8\n")
    command(f"smooth a.csv --state s {flags} --half-life 1h")
    assert command("smooth b.csv --state s").out.endswith(",4.0\n")
    assert "already applied" in command(f"smooth b.csv --state s {flags}").err


def levels(command, files, flags=""):
    for name, keys in files.items():
        Path(name).write_text("k,x\n" + "".join(f"{key},{x}\n" for key, x in keys), "utf-8")
    command(f"smooth {' '.join(files)} --by k --value x --alpha 0.5 -o out.parquet {flags}")
    return pl.read_parquet("out.parquet")["k", "x_smooth"].rows()


ALIKE = [("1", "1.0"), ("-7", "-7.0"), ("caf\xe9", "cafe\u0301"), ("roof", "roof "), ("a", "\xa0a")]


@pytest.mark.parametrize(("first", "then"), [*ALIKE, *(pair[::-1] for pair in ALIKE)])
def test_one_sensor_stays_one_key_however_it_is_spelt(command, first, then):
    a, b = {"a.csv": [(first, 0)]}, {"b.csv": [(then, 8)]}
    assert levels(command, a | b) == [(first, 0), (first, 4)]
    levels(command, a, "--state s")
    assert levels(command, b, "--state s") == [(first, 4)]
    for read in (spfilter_io.read, spfilter_io.scan):
        assert pl.DataFrame(read(["a.csv", "b.csv"], by="k"))["k"].to_list() == [first, first]


@pytest.mark.parametrize("keys", [["1", "1", "1.0", "1"], ["1.0", "1", "1", "1.0"]])
def test_update_keeps_one_key_from_day_to_day(command, keys):
    Path("raw").mkdir()
    for day, key in enumerate(keys, 1):
        Path(f"raw/{day}.csv").write_text(f"t,k,x\n2024-06-0{day},{key},{8 * (day > 1)}\n")
    command("update raw smooth --value x --by k --time t --alpha 0.5")
    rows = pl.read_parquet("smooth/*/*.parquet")["k", "x_smooth"].rows()
    assert rows == [(keys[0], level) for level in (0, 4, 6, 7)]


@pytest.mark.parametrize(
    ("one", "other"), [("007", "7"), ("1.10", "1.1"), ("07.0", "07"), ("a", "A")]
)
def test_other_keys_stay_apart(command, one, other):
    assert levels(command, {"a.csv": [(one, 0), (other, 8)]}) == [(one, 0), (other, 8)]


def test_two_spellings_that_a_state_holds_both_continue(command):
    smoother = KeyedLowPass("x", by="k", alpha=0.5)
    smoother.smooth(pl.DataFrame({"k": ["1", "1.0"], "x": [0, 16]}).to_arrow())
    smoother.save("s")
    assert levels(command, {"a.csv": [("1.0", 8), ("1", 8)]}, "--state s") == [
        ("1.0", 12),
        ("1", 4),
    ]


def test_keys_of_a_dictionary_are_spelt_alike_too(run):
    pl.DataFrame({"k": ["1", "1.0"], "x": 1}).cast({"k": pl.Categorical}).write_parquet("in.pq")
    assert run({"in.pq": None}, "--by k --value x").table["k"].to_list() == ["1", "1"]
