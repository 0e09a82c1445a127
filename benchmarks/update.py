"""Measures what `update` costs as its source changes. Writes a table in docs/update.md."""

import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import spfilter
import spfilter_io
from benchmarks.report import hardware, publish, run_measured, table
from benchmarks.scale import MEGABYTE, row

DAYS, ROWS, KEYS, ROUNDS = 100, 100_000, 1000, 5
DAY = 86_400_000
FLAGS = ["--value", "temp", "--by", "sensor", "--time", "ts", "--tau", "10m", "-q"]


def readings(day: int) -> pa.Table:
    random = np.random.default_rng(day)
    names = np.array([f"sensor-{number:04}" for number in range(KEYS)])
    times = (20_000 + day) * DAY + np.sort(random.integers(0, DAY, ROWS))
    return pa.table(
        {
            "ts": pa.array(times, pa.timestamp("ms", "UTC")),
            "sensor": random.choice(names, ROWS),
            "temp": random.normal(20, 5, ROWS),
        }
    )


def daily_files(folder: Path, days: int) -> Path:
    folder.mkdir()
    for day in range(days):
        pq.write_table(readings(day), folder / f"{day:03}.parquet")
    return folder


def one_file(folder: Path, days: int) -> Path:
    folder.mkdir()
    with pq.ParquetWriter(folder / "all.parquet", readings(0).schema) as writer:
        for day in range(days):
            writer.write_table(readings(day))
    return folder


def timed_update(raw: Path, dest: Path) -> tuple[float, spfilter_io.UpdateReport]:
    smoother = spfilter.KeyedLowPass("temp", by="sensor", time="ts", tau="10m")
    began = time.perf_counter()
    report = spfilter_io.update(raw, dest, smoother)
    return time.perf_counter() - began, report


def command(*words: object) -> tuple[float, int]:
    return run_measured([sys.executable, "-m", "spfilter_cli", *words, *FLAGS])


def changes(folder: Path) -> Iterator[list[str]]:
    raw, dest = daily_files(folder / "raw", DAYS), folder / "smooth"
    new_day, late_row = raw / f"{DAYS}.parquet", raw / "late.parquet"
    full, added, full_command, added_command, plain = ([], [], [], [], [])
    for _ in range(ROUNDS):
        plain.append(command("smooth", raw / "*.parquet", "-o", folder / "one.parquet")[0])
        full.append(timed_update(raw, dest)[0])
        pq.write_table(readings(DAYS), new_day)
        added.append(timed_update(raw, dest)[0])
        new_day.unlink()
        shutil.rmtree(dest)

        full_command.append(command("update", raw, dest)[0])
        pq.write_table(readings(DAYS), new_day)
        added_command.append(command("update", raw, dest)[0])
        new_day.unlink()
        shutil.rmtree(dest)

    def ratio(what: str, part: list[float], whole: list[float]) -> list[str]:
        own, other = statistics.median(part), statistics.median(whole)
        return row(what, f"{own:.2f} s, {other:.2f} s", own / other)

    yield ratio("Adding a day, over a full run", added, full)
    yield ratio("The same by the command, start-up included", added_command, full_command)
    yield ratio("A full run, over `spfilter smooth` into one file", full_command, plain)

    timed_update(raw, dest)
    seconds, report = timed_update(raw, dest)
    yield row("Files read with nothing new", f"{seconds:.2f} s", report.files_read)
    pq.write_table(readings(DAYS - 4).slice(0, 1), late_row)
    seconds, report = timed_update(raw, dest)
    what = "Partitions written for a row three days late"
    yield row(what, f"{seconds:.2f} s", report.partitions_written)


def growth(folder: Path) -> Iterator[list[str]]:
    for layout, write in {"daily files": daily_files, "one file": one_file}.items():
        runs = []
        for days in (DAYS // 10, DAYS):
            raw = write(folder / f"{layout} {days}", days)
            runs.append(command("update", raw, folder / f"{layout} {days} smooth"))
        (quick, low), (slow, high) = runs
        sizes = f"{high / MEGABYTE:.0f} MB, {low / MEGABYTE:.0f} MB"
        yield row(f"Peak memory of a full run on {layout}, 100 days over 10", sizes, high / low)
        yield row("Its time, likewise", f"{slow:.1f} s, {quick:.1f} s", slow / quick)


def main() -> None:
    rows: list[list[str]] = []
    for measure in (changes, growth):
        with tempfile.TemporaryDirectory() as folder:
            rows += measure(Path(folder))
    text = table(["Measure", "Measured", "Result"], rows)
    publish("update", f"{text}\n\nMeasured on {hardware(['pyarrow'])}", "docs/update.md")


if __name__ == "__main__":
    main()
