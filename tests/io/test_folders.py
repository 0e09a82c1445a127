"""Folders, and the columns that their names stand for."""

import json
from pathlib import Path

import polars as pl
import pytest

from spfilter import KeyedLowPass, OptionError
from spfilter_io import _source, read, update

ROWS = "t,x\n2024-03-05 00:00,0\n2024-03-05 01:00,8\n"
FILTER = "--value x --by site --time t --half-life 1h"


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        if name.endswith(".parquet"):
            pl.read_csv(text.encode()).write_parquet(name)
        elif name.endswith(".jsonl"):
            pl.read_csv(text.encode()).write_ndjson(name)
        else:
            Path(name).write_text(text)


@pytest.mark.parametrize("extension", ["csv", "jsonl", "parquet"])
def test_folder_names_become_columns(command, extension):
    sites = ["007", "__HIVE_DEFAULT_PARTITION__", "a%2Fb"]
    save({f"lake/site={site}/more/y=1/0.{extension}": ROWS for site in sites})
    save({"lake/_SUCCESS": "done", "lake/.drafts/a.csv": "no table"})
    out = command(f"smooth lake {FILTER} --output-format jsonl").out
    rows = [json.loads(line) for line in out.splitlines()]
    expected = [(site, "1", x) for site in ("007", None, "a/b") for x in (0, 4)]
    assert [(row["site"], row["y"], row["x_smooth"]) for row in rows] == expected
    table = read("lake/", values="x", time="t")
    assert table.column_names == ["t", "x", "site", "y"]
    assert table["site"].to_pylist() == [site for site, *_ in expected]


@pytest.mark.parametrize(
    "path", ["lake/*/*.csv", "lake/*", "lake/**", "lake/site=a/0.csv", "lake/site=a"]
)
def test_other_folders_give_a_column_only_if_it_is_asked_for(path):
    save({"lake/site=a/0.csv": ROWS})
    assert read(path, values="x").column_names == ["t", "x"]
    assert read(path, values="x", by="SITE")["site"].to_pylist() == ["a", "a"]


def test_a_folder_may_hold_the_date_and_a_file_has_the_last_word():
    save({"lake/day=2024-03-05/site=a/0.csv": "Site,hour,x\nb,01:00,1\n"})
    (row,) = read("lake", values="x", by="site", time=["day", "hour"]).to_pylist()
    assert (row["Site"], str(row["day + hour"])) == ("b", "2024-03-05 01:00:00")
    assert "site" not in row


@pytest.mark.parametrize("path", ["lake", "lake/*/*"])
def test_the_same_bytes_in_another_folder_are_no_rerun(command, path):
    save({"lake/site=a/0.csv": ROWS})
    command(f"smooth {path} {FILTER} --state s")
    save({"lake/site=b/0.csv": ROWS})
    assert command(f"smooth {path} --state s").out.count(",b,") == 2
    assert "already applied" in command(f"smooth {path} --state s").err


def test_a_key_from_a_folder_takes_the_type_of_the_state(command):
    save({"old.parquet": "site,t,x\n7,2024-03-04 23:00,8\n", "lake/site=7/0.parquet": ROWS})
    command(f"smooth old.parquet {FILTER} --state s")
    assert command("smooth lake --state s").out.splitlines()[1].endswith(",7,4.0")
    assert len(KeyedLowPass.load("s")) == 1


@pytest.mark.parametrize("path", ["", "empty"])
def test_no_file_is_an_error(path):
    save({"empty/_SUCCESS": "", "a.csv": ROWS})
    with pytest.raises(OptionError, match=r"there is no (input|file in empty)"):
        read(path, values="x")


def test_a_folder_in_a_bucket(s3):
    for key in ("lake/site=a/0.csv", "lake/site=b/0.csv", "lake/_logs/0.csv", "lake2/0.csv"):
        s3.write(key, ROWS)
    assert read(s3.uri("lake"), values="x")["site"].to_pylist() == ["a", "a", "b", "b"]


def smoothed():
    return pl.read_parquet("out/*/*.parquet")["site", "x_smooth"].sort("site", "x_smooth").rows()


def test_update_takes_keys_from_folders(command):
    save({"lake/site=a/0.csv": ROWS, "lake/site=b/0.jsonl": ROWS})
    command(f"update lake out {FILTER}")
    assert smoothed() == [("a", 0), ("a", 4), ("b", 0), ("b", 4)]
    Path("lake/site=b").rename("lake/site=c")
    assert "Read 0 of" not in command("update lake out").err
    assert smoothed() == [("a", 0), ("a", 4), ("c", 0), ("c", 4)]
    assert "Read 0 of" in command("update lake out").err


def test_update_adds_the_columns_to_a_dataset_that_was_built_without_them(monkeypatch):
    save({"lake/site=a/0.csv": ROWS})
    with monkeypatch.context() as earlier:
        earlier.setattr("spfilter_io._sources.files.hive_columns", lambda folders: {})
        update("lake", "out", values="x", time="t", half_life="1h")
    assert update("lake", "out").files_read == 1
    assert smoothed() == [("a", 0), ("a", 4)]


def test_update_accepts_a_change_of_type_after_a_block(monkeypatch):
    monkeypatch.setattr(_source, "BLOCK_BYTES", 10)
    rows = [{"t": "2024-03-05", "x": 1, "note": note} for note in (1, "a")]
    Path("a.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    update("a.jsonl", "out", values="x", time="t", alpha=1)
    assert pl.read_parquet("out/*/*.parquet")["note"].to_list() == ["1", "a"]


@pytest.mark.parametrize("flags", ["--by site", ""])
def test_a_file_that_was_applied_with_no_folder_column_is_a_rerun(command, monkeypatch, flags):
    save({"lake/site=a/0.csv": "site,x\na,1\na,5\n"})
    with monkeypatch.context() as earlier:
        earlier.setattr("spfilter_io._sources.files.hive_columns", lambda folders: {})
        command(f"smooth lake/site=a/0.csv --value x {flags} --alpha 0.5 --state s")
    before = Path("s").read_bytes()
    for path in ("lake/site=a/0.csv", "lake"):
        assert "already applied" in command(f"smooth {path} --state s").err
        assert Path("s").read_bytes() == before


@pytest.mark.parametrize(
    ("name", "left"), [("b.csv", ""), ("b.csv", "t,x\n"), ("b.csv", "\0" * 50), ("b.jsonl", "")]
)
def test_update_stops_at_a_file_that_has_lost_its_rows(command, name, left):
    save({"lake/a.csv": ROWS, f"lake/{name}": ROWS, "lake/quiet.csv": ""})
    assert "warning" not in command("update lake out --value x --time t --half-life 1h -q").err
    Path("lake", name).write_text(left)
    assert f"missing or empty in the source: {name};" in command("update lake out -q", 1).err
    for answer, rows in (("keep", 4), ("keep", 4), ("drop", 2)):
        command(f"update lake out --removed {answer}")
        assert len(pl.read_parquet("out/*/*.parquet")) == rows
    save({f"lake/{name}": ROWS})
    assert not command("update lake out -q").err
    assert len(pl.read_parquet("out/*/*.parquet")) == 4


def test_a_file_is_a_rerun_whichever_of_its_folders_is_named(command):
    save({"lake/site=a/y=1/0.csv": ROWS})
    command(f"smooth lake {FILTER} --state s")
    save({"other.csv": "site,t,x\nb,2024-03-06 00:00,1\n"})
    command("smooth other.csv --state s")
    for path in ("lake/site=a/y=1/0.csv", "lake/site=a", "lake/*/*/*.csv"):
        assert "already applied" in command(f"smooth {path} --state s", 1).err


def test_a_glob_skips_the_working_folder_of_a_writer():
    save({"lake/site=a/1.csv": ROWS, "lake/_temporary/0/1.csv": ROWS})
    assert read("lake/*", values=["x"])["x"].to_pylist() == [0, 8]
