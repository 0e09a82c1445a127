"""Times spfilter and Polars on fleets of sensors, and writes the tables in docs/performance.md.

With words as arguments, it runs only the rows whose names hold one, and writes nothing.
"""

import compileall
import functools
import itertools
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

import spfilter
import spfilter_polars as sp
from benchmarks import fleet_data as data
from benchmarks.report import ROOT, hardware, publish, table, times_in_turns
from spfilter import _native

# Work that takes Polars seconds gets fewer rounds.
ROUNDS, SLOW_ROUNDS, START_ROUNDS = 7, 5, 21
SCRIPT = (
    "import polars as pl; pl.{scan}.with_columns(x_smooth=pl.col('x')"
    ".ewm_mean_by('t', half_life='{half_life}').over('k')).sink_{format}({out!r})"
)


class Fleet(NamedTuple):
    name: str
    keys: int
    build: Callable[[int], pl.DataFrame]


FLEETS = [
    Fleet("1,000 UUID keys", 1000, data.uuid_readings),
    Fleet("100,000 UUID keys", 10**5, data.uuid_readings),
    Fleet("1M UUID keys", 10**6, data.uuid_readings),
    Fleet("1M scattered int64 keys", 10**6, lambda keys: data.readings(data.scattered(keys))),
    Fleet("1,000 dense integer keys", 1000, lambda keys: data.readings(data.dense(keys))),
    Fleet(
        "1,000 UUID keys, sorted by key",
        1000,
        lambda keys: data.uuid_readings(keys).sort("k", maintain_order=True),
    ),
    Fleet(
        "1,000 UUID keys, 0.1% of rows out of order",
        1000,
        lambda keys: data.displaced(data.uuid_readings(keys), 0.001),
    ),
    Fleet(
        "1,000 UUID keys, fully shuffled",
        1000,
        lambda keys: data.uuid_readings(keys).sample(fraction=1, shuffle=True, seed=1),
    ),
]


def check_agreement(ours: pl.Series, theirs: pl.Series) -> None:
    # Polars rounds the half-life to the column's unit.
    np.testing.assert_allclose(ours.to_numpy(), theirs.to_numpy(), rtol=0, atol=1e-6)


def compared(name: str, times: list[list[float]], scale: float) -> list[str]:
    ours, theirs = map(statistics.median, times)
    rounds = [other / own for own, other in zip(*times, strict=True)]
    row = [
        name,
        *(f"{seconds * scale:.{1 + (scale == 1)}f}" for seconds in (ours, theirs)),
        f"{theirs / ours:.{1 + (theirs < 2 * ours)}f}",
        f"{min(rounds):.1f} to {max(rounds):.1f}",
    ]
    print(" | ".join(row), flush=True)
    return row


def ours_on(frame: pl.DataFrame, keys: int, threads: int | None = None) -> pl.Series:
    spfilter.set_max_threads(threads)
    return frame.select(sp.lowpass("x", by="k", time="t", tau=f"{data.tau_seconds(keys)}s"))["x"]


def in_memory(fleet: Fleet) -> tuple[list[str], list[str]]:
    """The fleet's row against Polars, and its row on threads."""
    frame = data.as_loaded(fleet.build(fleet.keys))
    answers: dict[str, pl.Series] = {}
    unshared = []

    def ours() -> pl.Series:
        began = time.perf_counter() - _native.shared_seconds()
        answer = ours_on(frame, fleet.keys)
        unshared.append(time.perf_counter() - _native.shared_seconds() - began)
        return answer

    def theirs() -> pl.Series:
        smoothed = pl.col("x").ewm_mean_by("t", half_life=data.half_life(fleet.keys))
        return answers.setdefault("theirs", frame.select(smoothed.over("k"))["x"])

    on_one = functools.partial(ours_on, frame, fleet.keys, 1)
    answers["ours"] = ours_on(frame, fleet.keys)
    if not answers["ours"].equals(on_one()):
        raise AssertionError("the output depends on the number of threads")
    rounds = SLOW_ROUNDS if fleet.keys >= 10**6 else ROUNDS
    *times, alone = times_in_turns([ours, theirs, on_one], rounds)
    check_agreement(answers["ours"], answers["theirs"])
    work, together, serial = map(statistics.median, (alone, times[0], unshared))
    fraction = serial / work
    bound = 1 / (fraction + (1 - fraction) / 16)
    figures = [f"{work * 1e9 / len(frame):.1f}", f"{work / together:.2f}", f"{fraction:.1%}"]
    return compared(fleet.name, times, 1e9 / len(frame)), [fleet.name, *figures, f"{bound:.1f}"]


def run(*call: object) -> None:
    done = subprocess.run([sys.executable, *map(str, call)], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)


def command(source: Path, out: Path, keys: int) -> None:
    columns = ["--value", "x", "--by", "k", "--time", "t", "--tau", f"{data.tau_seconds(keys)}s"]
    run("-m", "spfilter_cli", "smooth", source, *columns, "-o", out)


def on_files(name: str, source: Path, format_name: str) -> list[str]:
    ours, theirs = (source.with_name(f"{stem}.{format_name}") for stem in ("ours", "theirs"))
    scan = f"scan_parquet({str(source)!r})"
    if source.suffix == ".csv":
        scan = f"scan_csv({str(source)!r}, try_parse_dates=True)"
    script = SCRIPT.format(
        scan=scan, half_life=data.half_life(1000), format=format_name, out=str(theirs)
    )
    works = [functools.partial(command, source, ours, 1000), functools.partial(run, "-c", script)]
    outputs = itertools.cycle([ours, theirs])
    times = times_in_turns(works, SLOW_ROUNDS, before_each=lambda: clear(next(outputs)))
    read = pl.read_csv if format_name == "csv" else pl.read_parquet
    check_agreement(*(read(out, columns=["x_smooth"])["x_smooth"] for out in (ours, theirs)))
    clear(ours, theirs)
    return compared(name, times, 1)


def clear(*outputs: Path) -> None:
    """So that no run pays for deleting a file, or for writing out another's."""
    for output in outputs:
        output.unlink(missing_ok=True)
    os.sync()


def on_all_files(folder: Path, wanted: Callable[[str], bool]) -> Iterator[list[str]]:
    for reads in ("Parquet", "CSV"):
        source = folder / f"fleet.{reads.lower()}"
        for writes in ("Parquet", "CSV"):
            if wanted(name := f"{reads} to {writes}"):
                if not source.exists():
                    getattr(data.uuid_readings(1000), f"write_{reads.lower()}")(source)
                yield on_files(name, source, writes.lower())


def start_up(folder: Path) -> str:
    rows, works = data.uuid_readings(1000).head(8), []
    for name in ("parquet", "csv"):
        getattr(rows, f"write_{name}")(source := folder / f"few.{name}")
        works.append(functools.partial(command, source, folder / f"out.{name}", 1000))
    works.append(functools.partial(run, "-c", "import pyarrow.parquet"))
    *ours, peer = map(statistics.median, times_in_turns(works, START_ROUNDS))
    lines = [
        [name, f"{own:.2f}", f"{peer:.2f}", f"{own / peer:.2f}"]
        for name, own in zip(("Parquet to Parquet", "CSV to CSV"), ours, strict=True)
    ]
    return table(["8 rows", "The command, s", "The import, s", "Times as long"], lines)


def main(words: list[str]) -> None:
    def wanted(name: str) -> bool:
        return not words or any(word in name for word in words)

    # As pip does for an installed package.
    for package in ("spfilter", "adapters"):
        compileall.compile_dir(ROOT / package, quiet=1)
    ratios = ["Times as fast", "Range"]
    print(" | ".join(header := ["Fleet", "spfilter, ns a row", "Polars, ns a row", *ratios]))
    measured = [in_memory(fleet) for fleet in FLEETS if wanted(fleet.name)]
    fleets = [against_polars for against_polars, _ in measured]
    texts = {"fleets": table(header, fleets)}
    header = ["Fleet", "One thread, ns a row", "Speed-up", "Serial fraction", "Bound for 16 cores"]
    print(texts.setdefault("threads", table(header, [threads for _, threads in measured])))
    with tempfile.TemporaryDirectory() as folder:
        print(" | ".join(header := ["Files", "The command, s", "Polars script, s", *ratios]))
        files = list(on_all_files(Path(folder), wanted))
        texts["files"] = table(header, files)
        if wanted("start-up"):
            print(texts.setdefault("start-up", start_up(Path(folder))))
    if words:
        return
    for name, text in texts.items():
        publish(name, text)
    publish("fleet hardware", hardware(["polars", "pyarrow"]))
    publish("headline", headline(fleets, files), "README.md")


def headline(fleets: list[list[str]], files: list[list[str]]) -> str:
    def ratio(row: list[str]) -> float:
        return float(row[3])

    worst, worst_files = min(fleets, key=ratio), min(files, key=ratio)
    rows = [[row[0], row[3]] for row in fleets[:3] if row is not worst]
    rows.append([f"Smallest lead in memory: {worst[0]}", worst[3]])
    rows.append([f"Smallest lead for the command: {worst_files[0]}", worst_files[3]])
    return table(["10M rows with irregular times", "Times as fast as Polars"], rows)


if __name__ == "__main__":
    main(sys.argv[1:])
