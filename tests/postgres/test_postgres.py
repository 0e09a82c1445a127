"""What only PostgreSQL has: its types, logins and connections."""

import contextlib
import socket
from decimal import Decimal
from pathlib import Path

import adbc_driver_postgresql.dbapi as driver
import pyarrow as pa
import pytest

import spfilter_io
from spfilter import DataError, OptionError, SpfilterError
from spfilter_io._databases import Postgres, find_database
from spfilter_io._databases.connection import Table
from spfilter_io._databases.draft import DraftTable
from tests import manual
from tests.io.tables.stores import FILTER, SCHEMA, days, one_pass, outputs, update
from tests.io.tables.test_one_pass import FLAGS, during
from tests.live.servers import wait_for
from tests.postgres.conftest import sql

CELLS = {
    "k uuid": "'00112233-4455-6677-8899-aabbccddeeff'",
    "x numeric(6,2)": "21.55",
    "wide numeric": "1234567890123456789012345678901234567890.5",
    "code varchar(5)": "'a'",
    "doc jsonb": "'{\"a\": [1]}'",
    "mood mood": "'calm'",
    "address inet": "'127.0.0.1/8'",
    "grid int[]": "'{{1,2},{3,4}}'",
    "span interval": "'1 month 2 hours'",
    "local timestamp": "'2024-01-01 10:00:00.000001'",
    "raw bytea": "'\\x00ff'",
    "small real": "0.1",
    "t timestamptz": "'2024-01-01 10:00+02'",
}
TYPES = (
    "SELECT attname::text, format_type(atttypid, atttypmod) FROM pg_attribute"
    " WHERE attrelid = '{}'::regclass AND attnum BETWEEN 1 AND 13 ORDER BY attnum"
)


@pytest.fixture
def typed(database):
    database.sql(
        "CREATE TYPE mood AS ENUM ('calm')",
        f"CREATE TABLE readings ({', '.join(CELLS)})",
        f"INSERT INTO readings VALUES ({', '.join(CELLS.values())})",
    )
    return database


@pytest.mark.parametrize("call", [spfilter_io.smooth_files, spfilter_io.update])
@pytest.mark.parametrize("rows", [{"table": "readings"}, {"query": "TABLE readings"}])
def test_columns_keep_their_types(typed, call, rows):
    call(typed.source, typed.dest, into="smoothed", **FILTER, **rows)
    made, own = (
        str(typed.sql(TYPES.format(name)).to_pylist()) for name in ("smoothed", "readings")
    )
    # The driver does not tell how long a query's texts may be.
    assert made == (own.replace("varying(5)", "varying") if "query" in rows else own)
    cells = ", ".join(f"{column.split()[0]}::text" for column in CELLS)
    written, read = (typed.sql(f"SELECT {cells} FROM {name}") for name in ("smoothed", "readings"))
    assert written.to_pylist() == read.to_pylist()
    assert typed.output()["x_smooth"].to_pylist() == [21.55]


@pytest.mark.parametrize("output", ["o.csv", "o.jsonl", "o.parquet", "o.db", "o.duckdb", "delta"])
def test_every_output_takes_them(typed, output):
    into = {"into": "smoothed"} if output.endswith("db") else {}
    own = {"output_format": "delta"} if output == "delta" else into
    spfilter_io.smooth_files(typed.source, output, table="readings", **FILTER, **own)
    (row,) = spfilter_io.read(output, values="x_smooth", table=into.get("into")).to_pylist()
    assert (str(row["k"]), row["x_smooth"]) == (CELLS["k uuid"].strip("'"), 21.55)
    assert (row["mood"], row["grid"], row["wide"]) == (
        "calm",
        "{{1,2},{3,4}}",
        CELLS["wide numeric"],
    )


def test_a_numeric_that_is_no_number_is_missing(typed):
    typed.sql("INSERT INTO readings (x) VALUES ('NaN')")
    cells = spfilter_io.read(typed.source, table="readings")["x"]
    assert cells.to_pylist() == [Decimal("21.55"), None]


def test_arrow_types_that_it_lacks_keep_their_values(database):
    more = {"big": pa.array([2**64 - 1], pa.uint64()), "meta": [{"a": 1}], "empty": [None]}
    rows = pa.table({"x": [21], **more})
    spfilter_io.smooth_files(rows, database.dest, into="smoothed", values="x", alpha=1)
    written = database.sql("SELECT smoothed::text FROM smoothed")[0][0].as_py()
    assert written == f'(21,{2**64 - 1},"{{""a"": 1}}",,21)'


@pytest.fixture
def guarded(database, uri):
    """The URI, with a gap for the password."""
    database.create(days(range(2)))
    database.sql("CREATE ROLE guarded SUPERUSER LOGIN PASSWORD 'hush/4@2'")
    yield uri.replace("postgres@", "guarded{}@")
    database.sql("DROP OWNED BY guarded", "DROP ROLE guarded")


def test_a_password_is_neither_shown_nor_stored(database, guarded, command, monkeypatch):
    uri, tables = guarded.format(":hush%2F4%402"), ["--table", "readings", "--into"]
    said = command(["update", uri, uri, *tables, "smoothed", *FLAGS[:-1]]).err
    said += command(["smooth", uri, "-o", uri, "--state", "S", *tables, "once", *FLAGS[:-1]]).err
    book = b"".join(database.sql("SELECT data FROM _spfilter_smoothed")[0].to_pylist())
    assert b"hush" not in said.encode() + book + Path("S").read_bytes()
    monkeypatch.setenv("PGPASSWORD", "hush/4@2")
    assert len(spfilter_io.read(guarded.format(""), table="once")) == 6


def test_a_killed_run_is_finished_with_the_password_of_the_next(database, guarded, monkeypatch):
    uri, rows = guarded.format(":hush%2F4%402"), pa.Table.from_pylist(days([0]), SCHEMA)
    with monkeypatch.context() as patch:
        patch.setattr(Postgres, "publish", lambda *arguments, **keywords: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            spfilter_io.smooth_files(rows, uri, into="smoothed", state="S", **FILTER)
    assert b"hush" not in Path("S").read_bytes()
    spfilter_io.smooth_files(pa.Table.from_pylist(days([1])), uri, into="smoothed", state="S")
    assert outputs(database.output()) == one_pass(days(range(2)))


@pytest.mark.parametrize(
    ("password", "status", "message"),
    [(":hush", 1, "password authentication failed"), (":hush%zz", 2, "percent-encoded")],
)
def test_a_refused_login_gets_one_line(guarded, command, password, status, message):
    said = command(["smooth", guarded.format(password), "--table", "readings", *FLAGS], status).err
    assert (message in said, "hush" in said, said.count("\n")) == (True, False, 1)


def test_a_password_that_would_pass_for_the_host_is_refused(guarded, command, monkeypatch):
    monkeypatch.setattr("adbc_driver_postgresql.dbapi.connect", None)
    said = command(["smooth", guarded.format(":hush/4@2"), "--table", "readings", *FLAGS], 2).err
    monkeypatch.undo()
    assert ("percent-encoded" in said, "hush" in said) == (True, False)


def test_a_server_that_is_down_gets_one_line(command):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        uri = f"postgresql://127.0.0.1:{closed.getsockname()[1]}/plant"
        said = command(["smooth", uri, "--table", "readings", *FLAGS], 1).err
    assert (said.count("\n"), "Connection refused" in said) == (1, True)


@pytest.mark.parametrize("moment", ["reading", "writing"])
def test_a_dropped_connection_changes_nothing(database, uri, monkeypatch, moment):
    def drop():
        others = "datname = current_database() AND pid <> pg_backend_pid()"
        sql(uri, f"SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE {others}")

    database.create(rows := days(range(3)))
    update(database, database)
    database.delete([1])
    with monkeypatch.context() as patch:
        if moment == "reading":
            during(patch, "_note", drop)
        else:
            patch.setattr(Postgres, "publish", lambda *arguments, **keywords: drop())
        with pytest.raises(SpfilterError, match=r"^cannot (read|write to) postgresql://.*$"):
            update(database, database)
    assert outputs(database.output()) == one_pass(rows)
    assert database.tables() == ["_spfilter_smoothed", "readings", "smoothed"]


def test_a_query_cannot_write(database):
    database.sql("CREATE SEQUENCE counter")
    with pytest.raises(SpfilterError, match="read-only transaction"):
        spfilter_io.read(database.source, query="SELECT nextval('counter')")


def test_the_example_in_the_manual(database):
    database.create(days([0]))
    database.sql("CREATE VIEW v AS SELECT t AS ts, k AS sensor, x AS temp FROM readings")
    (code,) = manual.examples("databases.md", __file__)
    code = code.replace("postgresql://me@host/plant", database.source).replace("readings", "v")
    manual.run_in_bash(code, Path.cwd())
    assert len(database.output()) == 3


@pytest.mark.parametrize(
    ("narrow", "wide", "text"),
    [("time(0)", "time(6)", "01:00:00.4"), ("varchar(2)", "varchar(9)", "attic")],
)
def test_the_output_widens_with_its_source(database, narrow, wide, text):
    database.create(days(range(2)))
    database.sql(f"ALTER TABLE readings ADD note {narrow}")
    update(database, database)
    database.sql(f"ALTER TABLE readings ALTER note TYPE {wide}")
    database.sql(f"UPDATE readings SET note = '{text}' WHERE id = 5")
    update(database, database)
    assert database.sql("SELECT note::text FROM smoothed WHERE id = 5")[0].to_pylist() == [text]


def test_a_password_among_keywords_is_not_shown():
    with pytest.raises(OptionError, match="not by keywords") as raised:
        spfilter_io.read("host=127.0.0.1 password=secret", table="readings")
    assert "secret" not in str(raised.value)


@pytest.mark.parametrize("cell", ["'infinity'::timestamptz", "'-infinity'::date"])
def test_an_infinite_time_is_not_taken_for_a_real_one(uri, cell):
    with pytest.raises(DataError, match="'until' has an infinite time"):
        spfilter_io.read(uri, query=f"SELECT 1 AS x, {cell} AS until")


@pytest.mark.parametrize(
    ("kind", "old", "new"),
    [
        ("float8", "0, 1", "'-0', 1"),
        ("float8", "0, 1", "NULL, 1"),
        ("real", "NULL, 1", "1, NULL"),
        ("bigint", f"1, {2**32}", f"{2**32}, 1"),
        ("numeric", "1.0, 1", "1.00, 1"),
        ("text", "'', 'a'", "NULL, 'a'"),
        ("interval", "'30 days', NULL", "'1 month', NULL"),
        ("date", "'1970-01-01', NULL", "NULL, NULL"),
        ("time", "'10:00', NULL", "'10:00:00.000001', NULL"),
        ("timestamp", "'9999-12-31 00:00:00.000001', NULL", "'9999-12-31', NULL"),
        ("bpchar", "'a', NULL", "'a  ', NULL"),
        ("bytea", "'a', NULL", "'b', NULL"),
        ("bool", "false, NULL", "NULL, false"),
    ],
)
def test_a_change_that_it_hashes_alike_is_seen(database, kind, old, new):
    database.sql(f"CREATE TABLE readings (t timestamptz, k text, x real, a {kind}, b {kind})")
    for cells in (old, new):
        insert = f"INSERT INTO readings VALUES ('2024-06-01', 'a', 1, {cells})"
        database.sql("DELETE FROM readings", insert)
        update(database, database)
        texts = "SELECT ROW(a, b)::text FROM {}"
        assert database.sql(texts.format("smoothed")) == database.sql(texts.format("readings"))


def test_a_table_may_have_over_a_thousand_columns(database):
    database.create(days([0]))
    database.sql(f"ALTER TABLE readings {', '.join(f'ADD c{n} int' for n in range(1500))}")
    update(database, database)
    database.sql("UPDATE readings SET c1499 = 7")
    update(database, database)
    assert database.output()["c1499"].to_pylist() == [7, 7, 7]


def test_a_source_that_fails_after_rows_were_written_leaves_nothing(database, uri):
    query = "SELECT 1 / (2000000 - n) AS x FROM generate_series(1, 2000000) AS n"
    with pytest.raises(SpfilterError, match=r"^cannot read postgresql://.*division by zero"):
        spfilter_io.smooth_files(uri, uri, query=query, into="smoothed", values="x", alpha=0.5)
    assert database.tables() == []


def test_a_uri_may_name_a_driver_as_for_sqlalchemy(database, uri):
    database.create(days([0]))
    assert len(spfilter_io.read(uri.replace("://", "+psycopg2://"), table="readings")) == 3


@pytest.mark.parametrize(("source", "into"), [("part", "whole"), ("whole", "part")])
def test_a_partition_and_its_table_do_not_replace_each_other(uri, source, into):
    sql(uri, "CREATE TABLE whole (x real) PARTITION BY RANGE (x)")
    sql(uri, "CREATE TABLE part PARTITION OF whole DEFAULT", "INSERT INTO whole VALUES (1)")
    with pytest.raises(OptionError, match="is also an input"):
        spfilter_io.smooth_files(
            uri, uri, table=source, into=into, replace=True, values="x", alpha=1
        )


def test_a_query_may_have_a_column_of_a_domain(database):
    database.create(days([0]))
    database.sql("CREATE DOMAIN share AS numeric(5, 2)", "ALTER TABLE readings ADD oid share")
    database.sql("UPDATE readings SET oid = 1.5")
    update(database, database, table=None, query="TABLE readings")
    assert database.sql("SELECT oid::text FROM smoothed")[0].to_pylist() == ["1.50"] * 3


def sessions(uri, condition):
    own = f"datname = current_database() AND pid <> pg_backend_pid() AND {condition}"
    return sql(uri, f"SELECT pid FROM pg_stat_activity WHERE {own}")[0].to_pylist()


@pytest.fixture
def draft(uri):
    sql(uri, "CREATE SCHEMA work")
    with contextlib.closing(DraftTable(find_database(uri), Table("work", "draft"))) as rows:
        yield rows


def test_rows_are_loaded_as_they_come_and_again_if_that_fails(uri, draft):
    draft.add(pa.table({"n": [1, 2]}), [])
    wait_for(lambda: sessions(uri, "query LIKE 'COPY%FROM STDIN%'"))
    (loader,) = sessions(uri, "query LIKE 'COPY%FROM STDIN%'")
    sql(uri, f"SELECT pg_terminate_backend({loader}, 5000)")
    draft.add(pa.table({"n": range(3, 600_000)}), [])
    with draft.loaded():
        pass
    assert sql(uri, "SELECT n FROM work.draft ORDER BY n")[0].to_pylist() == [*range(1, 600_000)]


def test_a_load_that_waits_for_a_lock_can_be_given_up(uri, draft):
    with driver.connect(uri) as other, other.cursor() as cursor:
        cursor.execute("DROP SCHEMA work")
        draft.add(pa.table({"n": [1]}), [])
        wait_for(lambda: sessions(uri, "wait_event_type = 'Lock'"))
        draft.close()
        assert not sessions(uri, "wait_event_type = 'Lock'")
