"""Each kind of table, worked on as a user would and without spfilter."""

import contextlib
import datetime as dt
import sqlite3
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

import spfilter_io
from spfilter import KeyedLowPass

START = dt.datetime(2024, 6, 1, tzinfo=dt.UTC)
SCHEMA = pa.schema(
    {"id": pa.int64(), "t": pa.timestamp("us", "UTC"), "k": pa.string(), "x": pa.float64()}
)
FILTER = {"values": "x", "by": "k", "time": "t", "tau": "1d"}


def row(id, hours, key, reading):
    time = None if hours is None else START + dt.timedelta(hours=hours)
    return {"id": id, "t": time, "k": key, "x": reading}


def days(numbers):
    """Three rows on each."""
    cells = [(1, "a", 1.5), (2, "b", -2.25), (20, "a", 0.1)]
    return [
        row(3 * day + at, 24 * day + hour, key, day + reading)
        for day in numbers
        for at, (hour, key, reading) in enumerate(cells)
    ]


def one_pass(rows, **options):
    """The text of each row's output, which keeps every bit of it, by id."""
    table = pa.Table.from_pylist(sorted(rows, key=lambda row: row["id"]), SCHEMA)
    return outputs(KeyedLowPass("x", by="k", time="t", **options or {"tau": "1d"}).smooth(table))


def outputs(table):
    rows = [] if table is None else table.select(["id", "k", "x", "x_smooth"]).to_pylist()
    return [repr(row) for row in sorted(rows, key=lambda row: row["id"])]


def update(source, dest, **keywords):
    keywords = FILTER | source.reading | dest.writing | keywords
    return spfilter_io.update(source.source, dest.dest, **keywords)


class Database:
    """The table `readings`, and `smoothed` beside it."""

    def __init__(self, request=None):
        self.source = self.dest = f"plant.{self.name}"
        self.reading, self.writing = {"table": "readings"}, {"into": "smoothed"}

    def create(self, rows):
        columns = "id bigint PRIMARY KEY, t timestamptz, k text, x double precision"
        self.sql(f"CREATE TABLE readings ({columns})")
        self.insert(rows)

    def fill(self, table):
        types = {"int64": "bigint", "double": "double precision"}
        columns = ", ".join(f"{f.name} {types.get(str(f.type), 'text')}" for f in table.schema)
        self.sql("DROP TABLE IF EXISTS readings", f"CREATE TABLE readings ({columns})")
        self.insert(table.to_pylist())

    def insert(self, rows):
        def cell(value):
            return "NULL" if value is None else "'" + str(value).replace("'", "''") + "'"

        listed = ", ".join(f"({', '.join(map(cell, row.values()))})" for row in rows)
        self.sql(f"INSERT INTO readings VALUES {listed}")

    def delete(self, ids):
        self.sql(f"DELETE FROM readings WHERE id IN ({', '.join(map(str, ids))})")

    def output(self):
        return self.sql("SELECT * FROM smoothed") if "smoothed" in self.tables() else None

    def tables(self):
        return sorted(self.sql(self.TABLES)[0].to_pylist()) if self.exists() else []

    def exists(self):
        return Path(self.dest).exists()


class SQLite(Database):
    name = "sqlite"
    TABLES = "SELECT name FROM sqlite_master WHERE type = 'table'"

    def sql(self, *statements):
        with contextlib.closing(sqlite3.connect(self.source, isolation_level=None)) as connection:
            for statement in statements:
                rows = (cursor := connection.execute(statement)).fetchall()
        names = [column[0] for column in cursor.description or ()]
        return pa.table({name: [row[at] for row in rows] for at, name in enumerate(names)})

    def insert(self, rows):
        with contextlib.closing(sqlite3.connect(self.source)) as connection, connection:
            for row in rows:
                cells = [str(c) if isinstance(c, dt.datetime) else c for c in row.values()]
                connection.execute(
                    f"INSERT INTO readings VALUES (?{', ?' * len(cells[1:])})", cells
                )


class DuckDB(Database):
    name = "duckdb"
    TABLES = "SELECT table_name FROM duckdb_tables()"

    def sql(self, *statements):
        import duckdb

        with duckdb.connect(self.source) as connection:
            for statement in statements:
                result = connection.sql(statement)
            return None if result is None else pa.table(result)


class Delta:
    name = "delta"

    def __init__(self, request=None):
        self.source, self.dest = "raw delta", "smooth delta"
        self.reading, self.writing = {}, {"output_format": "delta"}

    def open(self, path=None):
        import deltalake

        return deltalake.DeltaTable(path or self.source)

    def fill(self, table, **how):
        import deltalake

        how = how or {"mode": "overwrite", "schema_mode": "overwrite"}
        deltalake.write_deltalake(self.source, table, **how)

    def insert(self, rows):
        self.fill(pa.Table.from_pylist(rows, SCHEMA), mode="append")

    create = insert

    def delete(self, ids):
        self.open().delete(f"id IN ({', '.join(map(str, ids))})")

    def output(self):
        if not list(Path(self.dest).glob("_delta_log/*.json")):
            return None
        rows = pa.table(self.open(self.dest).scan())
        plain = [
            (f.name, pa.string() if f.type == pa.string_view() else f.type) for f in rows.schema
        ]
        return rows.cast(pa.schema(plain))


class Folder:
    """A Parquet file for each insert."""

    name = "folder"

    def __init__(self, request=None):
        self.source, self.dest, self.reading, self.writing = "raw", "smooth", {}, {}

    def insert(self, rows):
        Path(self.source).mkdir(exist_ok=True)
        name = f"{len(list(Path(self.source).iterdir())):03}.parquet"
        pq.write_table(pa.Table.from_pylist(rows, SCHEMA), Path(self.source, name))

    create = insert

    def delete(self, ids):
        for path in Path(self.source).iterdir():
            rows = pq.read_table(path).to_pylist()
            if len(left := [row for row in rows if row["id"] not in ids]) < len(rows):
                pq.write_table(pa.Table.from_pylist(left, SCHEMA), path)

    def output(self):
        return pq.read_table(self.dest) if Path(self.dest, "_SUCCESS").exists() else None
