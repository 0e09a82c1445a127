"""Times PostgreSQL to PostgreSQL against pandas and a bare copy. Writes docs/databases.md."""

import argparse
import statistics
import time
from collections.abc import Callable
from typing import Any

import adbc_driver_postgresql.dbapi as adbc
import pandas as pd
import sqlalchemy

import spfilter_io
from benchmarks.report import hardware, publish, table
from tests.postgres.server import running

ROWS, DAYS, KEYS = 10_000_000, 100, 1000
PANDAS_SHARE, ROUNDS = 40, 3
FILTER: dict[str, Any] = {"values": "temp", "by": "sensor", "time": "ts", "half_life": "10m"}


def sql(uri: str, *statements: str) -> None:
    with adbc.connect(uri, autocommit=True) as connection, connection.cursor() as cursor:
        for statement in statements:
            cursor.execute(statement)


def readings(first: int, end: int, a_day: int) -> str:
    return (
        f"SELECT '2024-01-01Z'::timestamptz + n * interval '1 second' * 86400 / {a_day} AS ts,"
        f" 'sensor-' || n % {KEYS} AS sensor, round(random() * 3000) / 100 AS temp"
        f" FROM generate_series({first}, {end - 1}) AS n"
    )


def bare_copy(uri: str, source: str = "readings") -> None:
    """Streams from one connection to another, with no sorting and no filter."""
    with adbc.connect(uri) as reader, adbc.connect(uri) as writer:
        with reader.cursor() as reading, writer.cursor() as writing:
            reading.execute(f"SELECT * FROM {source}")
            writing.adbc_ingest("result", reading.fetch_record_batch())
        writer.commit()


def by_pandas(uri: str) -> None:
    engine = sqlalchemy.create_engine(uri.replace("://", "+psycopg2://", 1))
    frame = pd.read_sql("SELECT * FROM few ORDER BY ts", engine)
    smoothed = frame.groupby("sensor")["temp"].ewm(halflife="10min", times=frame["ts"]).mean()
    frame["temp_smooth"] = smoothed.droplevel(0)
    frame.to_sql("result", engine, index=False)
    engine.dispose()


def seconds(uri: str, work: Callable[[str], object]) -> float:
    sql(uri, "DROP TABLE IF EXISTS result", "CHECKPOINT")
    began = time.perf_counter()
    work(uri)
    return time.perf_counter() - began


def measure(uri: str, rows: int) -> str:
    a_day, reports = rows // DAYS, []
    sql(
        uri,
        f"CREATE TABLE readings AS {readings(0, rows, a_day)}",
        f"CREATE TABLE few AS {readings(0, rows // PANDAS_SHARE, a_day)}",
        "CREATE INDEX ON readings (ts)",
        "VACUUM ANALYZE",
    )

    def smooth(uri: str) -> None:
        spfilter_io.smooth_files(uri, uri, table="readings", into="result", **FILTER)

    def update(uri: str, **more: Any) -> None:
        reports.append(spfilter_io.update(uri, uri, table="readings", into="kept", **FILTER | more))

    works: dict[str, Callable[[str], object]] = {
        "A bare ADBC copy": bare_copy,
        "`smooth`": smooth,
        "A first `update`": update,
        "A bare copy of `update`'s output": lambda uri: bare_copy(uri, "kept"),
    }
    peer, rounds = seconds(uri, by_pandas) * PANDAS_SHARE, []
    for _ in range(ROUNDS):
        sql(uri, "DROP TABLE IF EXISTS kept, _spfilter_kept")
        rounds.append([seconds(uri, work) for work in works.values()])
    medians = list(map(statistics.median, zip(*rounds, strict=True)))
    lines = [["pandas: `read_sql`, `ewm`, `to_sql`", f"{peer:.1f} s", "", ""]]
    for name, own in zip(works, medians, strict=True):
        lines.append([name, f"{own:.1f} s", f"{peer / own:.1f}", f"{own / medians[0]:.2f}"])
    for day, lookback in enumerate((None, "7d"), DAYS):
        sql(uri, f"INSERT INTO readings {readings(day * a_day, (day + 1) * a_day, a_day)}")
        own = seconds(uri, lambda uri: update(uri, lookback=lookback))  # noqa: B023
        read = reports[-1].rows_read
        name = f"A new day{f', `--lookback {lookback}`' if lookback else ''}: {read:,} rows fetched"
        lines.append([name, f"{own:.1f} s", "", ""])
    header = [f"{rows:,} rows", "Time", "Faster than pandas", "Over the copy"]
    return table(header, lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=ROWS, help="any other number only prints")
    rows = parser.parse_args().rows
    with running(durable=True) as address:
        text = measure(f"postgresql://postgres@{address}/postgres", rows)
    text += f"\n\nMeasured on {hardware(['adbc-driver-postgresql', 'pandas'])}"
    print(text)
    if rows == ROWS:
        publish("databases", text, "docs/databases.md")


if __name__ == "__main__":
    main()
