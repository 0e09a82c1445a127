"""What only SQLite, DuckDB or Delta has."""

import json
import sys
from pathlib import Path
from uuid import UUID

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import spfilter_io
from spfilter import DataError, OptionError
from tests.io.tables.stores import (
    FILTER,
    SCHEMA,
    Delta,
    DuckDB,
    Folder,
    SQLite,
    days,
    one_pass,
    outputs,
    row,
    update,
)

pytestmark = pytest.mark.usefixtures("command")


def test_a_sqlite_column_may_change_its_type_late():
    store = SQLite()
    store.sql("CREATE TABLE readings (x, big, note)")
    first = [{"x": 1, "big": 2**60 + 1, "note": 7}] * 2000
    store.insert(first + [{"x": x, "big": 0.5, "note": 0.1 + 0.2} for x in (1 / 3, "", "2.5")])
    rows = spfilter_io.read(store.source, table="readings", values="x")
    assert rows["x"][-4:].to_pylist() == [1, 1 / 3, None, 2.5]
    assert (rows["big"][0].as_py(), rows["note"][-1].as_py()) == (str(2**60 + 1), 0.1 + 0.2)


@pytest.mark.parametrize(
    "times",
    [
        ["2024-06-01T23:00:00Z", "2024-06-02 03:00:00+02:00", "2024-06-01T22:00:00-05:00"],
        ["13/05/2024 10:00", "01/06/2024 10:00", "02/06/2024 10:00"],
    ],
)
def test_sqlite_times_need_not_sort_as_text(times):
    store, call = SQLite(), {"by": None, "tau": None, "alpha": 0.5}
    store.fill(pa.table({"t": times[::2], "x": [0.0, 8.0]}))
    update(store, store, **call)
    store.insert([{"t": times[1], "x": 4.0}])
    update(store, store, **call)
    assert store.output().sort_by("t")["x_smooth"].to_pylist() == [0, 2, 5]


def test_a_source_file_is_not_written():
    for store in (SQLite(), DuckDB()):
        store.create(days([0]))
        before = Path(store.source).stat().st_mtime_ns
        update(store, Folder(), rebuild=True)
        assert Path(store.source).stat().st_mtime_ns == before
        assert [path.name for path in Path().glob(f"*{store.name}*")] == [store.source]


def test_duckdb_columns_keep_their_types():
    store = DuckDB()
    store.sql(
        "CREATE TABLE readings AS SELECT uuid() k, 21.55::decimal(6, 2) x, now() t, [1, 2] list,"
        " 'a'::enum('a', 'b') mood, '{}'::json doc, {'a': 1} nested, 7::utinyint small"
    )
    update(store, store)
    read = store.sql("DESCRIBE readings")["column_type"]
    assert store.sql("DESCRIBE smoothed")["column_type"][: len(read)] == read
    assert store.output().select(range(len(read))) == store.sql("FROM readings")
    assert isinstance(spfilter_io.read(store.source, table="smoothed")["k"][0].as_py(), UUID)


def test_only_the_live_rows_of_a_delta_table_count():
    store = Delta()
    store.create(days(range(2)))
    store.delete([0])
    assert sorted(spfilter_io.read(store.source)["id"].to_pylist()) == [1, 2, 3, 4, 5]
    for files in (f"{store.source}/*.parquet", "."):
        with pytest.raises(OptionError, match="is a part of a Delta table"):
            spfilter_io.read(files)


def test_a_deletion_vector_counts_though_its_file_is_unchanged():
    store, features = Delta(), {"enableDeletionVectors": "true", "columnMapping.mode": "name"}
    settings = {f"delta.{name}": value for name, value in features.items()}
    rows = days([0])
    store.fill(pa.Table.from_pylist(rows, SCHEMA), partition_by=["k"], configuration=settings)
    update(store, store)
    log = Path(store.source, "_delta_log")
    actions = map(json.loads, (log / f"{0:020}.json").read_text().splitlines())
    (add,) = (
        a["add"] for a in actions if "add" in a and "a" in a["add"]["partitionValues"].values()
    )
    # The library writes none. This bitmap has the file's second row.
    vector = {"storageType": "i", "sizeInBytes": 34, "cardinality": 1}
    vector["pathOrInlineDv"] = "^Bg9^0rr910000000000iXQKl0rr91000005c8Xg0rr91"
    changes = [
        {"remove": {"path": add["path"], "dataChange": True}},
        {"add": add | {"deletionVector": vector}},
    ]
    (log / f"{1:020}.json").write_text("\n".join(map(json.dumps, changes)))
    update(store, store)
    assert outputs(store.output()) == one_pass(rows[:2])


def test_a_glob_leaves_out_sparks_unfinished_files():
    for folder in ("out/day=1", "out/_temporary/0"):
        Path(folder).mkdir(parents=True)
        pq.write_table(pa.table({"x": [1]}), f"{folder}/part.parquet")
    assert len(spfilter_io.read("out/**/*.parquet")) == 1
    assert len(spfilter_io.read("out/_temporary/*/*.parquet")) == 1


def test_compaction_and_a_vacuum_lose_nothing():
    store = Delta()
    for day in range(3):
        store.insert(days([day]))
    update(store, store, removed="keep")
    for path in (store.source, store.dest):
        (table := store.open(path)).optimize.compact()
        table.vacuum(0, dry_run=False, enforce_retention_duration=False, full=True)
    update(store, store)
    store.insert(days([3]))
    assert update(store, store).rows_read == 3
    assert outputs(store.output()) == one_pass(days(range(4)))


def test_each_run_is_one_commit_that_polars_reads():
    store = Delta()
    store.create(rows := days(range(3)))
    update(store, store)
    store.insert(late := [row(100, 30, "a", 0.3)])
    for _ in range(2):
        update(store, store)
    assert store.open(store.dest).version() == 1
    moved = Path(store.dest).rename("moved")
    assert outputs(pl.read_delta(str(moved)).to_arrow()) == one_pass(rows + late)


def test_other_data_is_not_replaced_by_a_delta_table():
    store, folder = Delta(), Folder()
    store.create(days([0]))
    folder.create(days([1]))
    for call in (spfilter_io.update, spfilter_io.smooth_files):
        with pytest.raises(OptionError, match="exists"):
            call(folder.source, store.source, **FILTER)
        with pytest.raises(OptionError, match="holds other data"):
            call(store.source, folder.source, output_format="delta", **FILTER)
    spfilter_io.smooth_files(folder.source, store.source, replace=True, **FILTER)
    assert outputs(spfilter_io.read(store.source)) == one_pass(days([1]))


def test_a_delta_table_may_be_in_a_store(s3):
    source, dest = Folder(), Delta()
    dest.dest = s3.uri("smooth")
    for day in (1, 0):
        source.insert(days([day]))
        update(source, dest)
    assert outputs(spfilter_io.read(dest.dest)) == one_pass(days(range(2)))


@pytest.mark.parametrize(
    ("output", "module", "extra"),
    [
        (["postgresql://127.0.0.1:1/plant", "--into", "t"], "adbc_driver_postgresql", "sql"),
        (["plant.duckdb", "--into", "t"], "duckdb", "sql"),
        (["lake", "--output-format", "delta"], "deltalake", "delta"),
    ],
)
def test_a_missing_driver_names_its_extra(command, monkeypatch, output, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    Path("in.csv").write_text("x\n1\n")
    said = command(["smooth", "in.csv", "--value", "x", "--alpha", "1", "-o", *output], 2).err
    assert f".[{extra}]" in said


def kept_up(database, column, cell):
    database.sql(
        f"CREATE TABLE readings (t text, k text, x real, note {column})"
        + " STRICT" * (column == "ANY"),
        f"INSERT INTO readings VALUES ('2024-06-01', 'a', 1, {cell})",
    )
    update(database, database)


def notes(database):
    return database.sql("SELECT CAST(note AS text) FROM smoothed")[0].to_pylist()


@pytest.mark.parametrize(
    ("store", "column", "text"),
    [
        (SQLite, "ANY", "007"),
        (DuckDB, "timetz", "01:00:00+02"),
        (DuckDB, "uhugeint", str(2**128 - 1)),
        (DuckDB, "bit", "101"),
    ],
)
def test_a_value_passes_through_whole(command, store, column, text):
    kept_up(database := store(), column, f"'{text}'")
    assert notes(database) == [text]


@pytest.mark.parametrize(
    ("column", "old", "new"),
    [
        ("text COLLATE NOCASE", "'a'", "A"),
        ("int[]", "NULL", "[]"),
        ("double", "0", "-0.0"),
        ("interval", "'30 days'", "1 month"),
    ],
)
def test_a_change_that_duckdb_hashes_alike_is_seen(command, column, old, new):
    kept_up(database := DuckDB(), column, old)
    database.sql(
        "DELETE FROM readings", f"INSERT INTO readings VALUES ('2024-06-01', 'a', 1, '{new}')"
    )
    update(database, database)
    assert notes(database) == [new]


def test_duckdb_refuses_columns_that_differ_only_in_case(command):
    rows = pa.table({"x": [1.0], "v": [2], "V": [3]})
    with pytest.raises(DataError, match="differs only in case"):
        spfilter_io.smooth_files(rows, "plant.duckdb", into="smoothed", values="x", decay=0.5)
