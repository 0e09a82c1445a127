"""A source folder and its output, and what one pass says that the output must hold."""

import datetime as dt
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

import spfilter_io
from spfilter import KeyedLowPass

START = dt.datetime(2024, 6, 1, tzinfo=dt.UTC)


def new_filter(**options):
    return KeyedLowPass("x", by="k", time="t", **(options or {"tau": "1d"}))


def readings(*rows):
    """Each row is hours since `START`, a key and a reading."""
    hours, keys, values = zip(*rows, strict=True) if rows else ((), (), ())
    times = [hour if hour is None else START + dt.timedelta(hours=hour) for hour in hours]
    schema = pa.schema({"t": pa.timestamp("us", "UTC"), "k": pa.string(), "x": pa.float64()})
    return pa.table([times, keys, values], schema=schema)


def day(number):
    first = 24 * number
    return readings((first + 1, "a", number), (first + 2, "b", -number), (first + 3, "a", 0.1))


def contents(folder):
    """Every file's bytes and identity, so that writing the same bytes again shows too."""
    files = (path for path in Path(folder).rglob("*") if path.is_file() and path.suffix != ".lock")
    return {
        path.relative_to(folder).as_posix(): (path.read_bytes(), path.stat().st_ino)
        for path in files
    }


def exact(table):
    """The text of a float keeps every bit of it."""
    return repr(table.to_pylist())


class Lake:
    def __init__(self, folder):
        self.raw, self.dest = Path(folder, "raw"), Path(folder, "smooth")
        self.raw.mkdir(exist_ok=True)

    def write(self, name, table):
        path = self.raw / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(table, str):
            path.write_text(table)
        else:
            pq.write_table(table, path, row_group_size=4)

    def write_days(self, numbers):
        for number in numbers:
            self.write(f"{number:03}.parquet", day(number))

    def update(self, smoother=None, removed="drop", **arguments):
        return spfilter_io.update(self.raw, self.dest, smoother, removed=removed, **arguments)

    def sources(self):
        return sorted(str(path) for path in self.raw.rglob("[!_.]*") if path.is_file())

    def folders(self):
        return sorted(path.name for path in self.dest.iterdir() if path.name[0] != "_")

    def output(self):
        paths = sorted(self.dest.glob("**/*.parquet"))
        return pa.concat_tables(pq.ParquetFile(path).read() for path in paths)

    def check(self, smoother, hours=24, in_order=True):
        """The output equals one call, with each row in its partition and in its order."""
        tables = [pq.ParquetFile(path).read() for path in self.sources()]
        rows = pa.concat_tables(tables, promote_options="permissive")
        expected = {}
        for row in smoother.copy().smooth(rows).to_pylist():
            label = "none"
            if row["t"] is not None:
                span = dt.timedelta(hours=hours)
                start = START + (row["t"] - START) // span * span
                label = f"{start:%Y-%m-%d}" if hours == 24 else f"{start:%Y-%m-%dT%H}"
            expected.setdefault(f"period={label}", []).append(row)
        assert self.folders() == sorted(expected)
        for folder, rows in expected.items():
            (path,) = (self.dest / folder).iterdir()
            found = [repr(row) for row in pq.ParquetFile(path).read().to_pylist()]
            order = list if in_order else sorted
            assert order(found) == order(map(repr, rows))
