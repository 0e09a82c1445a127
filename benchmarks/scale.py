"""Measures how memory and time grow with rows and keys. Writes a table in docs/performance.md."""

import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import spfilter
from benchmarks.report import best_times, hardware, publish, run_measured, table

MEGABYTE = 10**6
STREAM = """
import sys, polars as pl, spfilter, spfilter_polars as sp
smoother = spfilter.KeyedLowPass("x", by="k", time="t", tau="1m")
sp.stream(pl.scan_parquet(sys.argv[1]), smoother).sink_parquet(sys.argv[2])
"""
KEYS = """
import sys, numpy as np, pyarrow as pa, spfilter
smoother = spfilter.KeyedLowPass("x", by="k", time="t", tau=60)
for start in range(0, 10**7, 10**5):
    rows = np.arange(start, start + 10**5)
    smoother.smooth(pa.table({"x": rows, "k": rows % int(sys.argv[1]) * 2_654_435_761, "t": rows}))
"""
UUID_KEYS = """
import sys, numpy as np, pyarrow as pa, spfilter
smoother = spfilter.KeyedLowPass("x", by="k", time="t", tau=60)
for start in range(0, 6_400_000, 10**5):
    rows = np.arange(start, start + 10**5)
    keys = [f"{n:08x}-4a1f-4c0e-9d52-7be0{n:08x}" for n in (rows % int(sys.argv[1])).tolist()]
    smoother.smooth(pa.table({"x": rows, "k": keys, "t": rows}))
"""
ONE_CALL = """
import sys, numpy as np, polars as pl, spfilter_polars as sp
rows = np.arange(10**7)
times = rows.copy()
times[::1001] -= {delay}
frame = pl.DataFrame(dict(x=rows * 0.5, k=rows, t=times))
rows %= 1000
frame.head(int(sys.argv[1])).select(sp.lowpass("x", by="k", time="t", tau=60))
"""


def row(what: str, detail: str, figure: float) -> list[str]:
    cells = [what, detail, f"{figure:.3g}"]
    print(" | ".join(cells), flush=True)
    return cells


def write_readings(path: Path, millions: int, *, shuffled: bool) -> None:
    random, size = np.random.default_rng(0), 10**6
    schema = pa.schema({"x": pa.float64(), "k": pa.int64(), "t": pa.timestamp("ms")})
    with pq.ParquetWriter(path, schema) as writer:
        for start in range(0, millions * size, size):
            times = np.arange(start, start + size)
            if shuffled:
                times = random.integers(0, millions * size, size)
            columns = [random.normal(size=size), random.integers(0, 1000, size), times]
            writer.write_table(pa.table(columns, schema=schema), row_group_size=size // 4)


def growth_with_rows(folder: Path, *, shuffled: bool) -> Iterator[list[str]]:
    sources, out = [folder / "short.parquet", folder / "long.parquet"], folder / "out.parquet"
    for source, millions in zip(sources, (5, 50), strict=True):
        write_readings(source, millions, shuffled=shuffled)
    flags = ["--value", "x", "--by", "k", "--time", "t", "--tau", "1m", "-q", "-o"]
    calls: dict[str, Callable[[Path], list[str | Path]]] = {
        "the command": lambda source: ["-m", "spfilter_cli", "smooth", source, *flags, out],
        "`stream`": lambda source: ["-c", STREAM, source, out],
    }
    if shuffled:
        calls = {"the command on shuffled times": calls["the command"]}
    for name, call in calls.items():
        (quick, low), (slow, high) = (run_measured([sys.executable, *call(one)]) for one in sources)
        sizes = f"{low / MEGABYTE:.0f} MB, {high / MEGABYTE:.0f} MB"
        yield row(f"Peak memory of {name}, 50M rows over 5M", sizes, high / low)
        yield row(f"Time of {name}, likewise", f"{quick:.1f} s, {slow:.1f} s", slow / quick)


def extra_memory(what: str, script: str, count: int = 10**7) -> list[str]:
    low, high = (run_measured([sys.executable, "-c", script, size])[1] for size in (1000, count))
    return row(what, f"{low / MEGABYTE:.0f} MB, {high / MEGABYTE:.0f} MB", (high - low) / count)


def small_batches(*, failing: bool) -> list[str]:
    """Each batch has 100 rows, with keys drawn from all that are stored."""
    random, rounds, batches, size = np.random.default_rng(0), 5, 1000, 100

    def prepare(keys: int) -> Iterator[None]:
        smoother = spfilter.KeyedLowPass("x", by="k", time="t", tau=60)
        ids = random.integers(0, 2**62, keys)
        smoother.smooth(pa.table({"x": np.ones(keys), "k": ids, "t": np.zeros(keys, int)}))
        times = 1 + np.arange(rounds * batches * size)
        if failing:
            times[size - 1 :: size] = -1
        rows = pa.table({"x": times * 0.5, "k": random.choice(ids, len(times)), "t": times})
        for done, batch in enumerate(rows.to_batches(size)):
            if done % batches == 0:
                yield
            try:
                smoother.smooth(batch)
            except spfilter.LateDataError:
                if not failing:
                    raise
        yield

    runs = [prepare(1000), prepare(10**6)]
    for run in runs:
        next(run)
    few, many = best_times([run.__next__ for run in runs], rounds)
    what = "The same, failing in its last row" if failing else "A 100-row batch, 1M keys over 1,000"
    return row(what, f"{few * 1e6 / batches:.0f} µs, {many * 1e6 / batches:.0f} µs", many / few)


def command_growth(what: str, calls: list[list[object]]) -> Iterator[list[str]]:
    command = [sys.executable, "-m", "spfilter_cli"]
    (quick, low), (slow, high) = (run_measured([*command, *call, "-q"]) for call in calls)
    yield row(f"Time of {what}", f"{quick:.1f} s, {slow:.1f} s", slow / quick)
    yield row("Its peak memory", f"{low / MEGABYTE:.0f} MB, {high / MEGABYTE:.0f} MB", high / low)


def growth_with_columns(folder: Path) -> Iterator[list[str]]:
    """As in an export of a plant's tags."""
    times, flags = pa.array(range(1000), pa.timestamp("s")), ["--time", "t", "--tau", "1m"]
    works, calls = [], list[list[object]]()
    for width in (500, 5000):
        names = [f"tag{number}" for number in range(width)]
        rows = pa.table({"t": times[:20]} | dict.fromkeys(names, np.arange(20.0)))
        works.append(partial(smooth_all, names, rows))
        pq.write_table(rows, source := folder / f"{width}.parquet")
        values = [f"--value={name}" for name in names]
        calls.append(["smooth", source, *values, *flags, "-o", folder / "out.parquet"])
    quick, slow = best_times(works, 3)
    what = "on 20 rows, 5,000 value columns over 500"
    yield row(f"Time of `KeyedLowPass` {what}", f"{quick:.3f} s, {slow:.3f} s", slow / quick)
    yield from command_growth(f"the command {what}", calls)

    (raw := folder / "raw").mkdir()
    for at in range(len(times)):
        one = pa.table({"t": times[at : at + 1], "x": [1.0], f"tag{at}": [1.0]})
        pq.write_table(one, raw / f"{at:04}.parquet")
    flags += ["--value", "x"]
    calls = [["smooth", raw, *flags, "-o", folder / "out.parquet"]]
    calls.append(["update", raw, folder / "smooth", *flags])
    what = "`update` over `smooth`, on 1,000 one-row files that each add a column"
    yield from command_growth(what, calls)


def smooth_all(names: list[str], rows: pa.Table) -> object:
    return spfilter.KeyedLowPass(names, time="t", tau="1m").smooth(rows)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        rows = [*growth_with_rows(Path(folder), shuffled=False)]
        rows += growth_with_rows(Path(folder), shuffled=True)
        rows += growth_with_columns(Path(folder))
    rows.append(extra_memory("Peak bytes for each of 10M integer keys", KEYS))
    # The index has just doubled at this count, which is the worst case.
    rows.append(extra_memory("Peak bytes for each of 6.3M UUID keys", UUID_KEYS, 6_300_000))
    in_order, displaced = ONE_CALL.format(delay=0), ONE_CALL.format(delay=5000)
    rows.append(extra_memory("Peak bytes a row of one plugin call (the output is 8)", in_order))
    rows.append(extra_memory("The same, with 0.1% of rows out of order", displaced))
    rows += [small_batches(failing=False), small_batches(failing=True)]
    text = table(["Measure", "Small, large", "Result"], rows)
    publish("scale", f"{text}\n\nMeasured on {hardware(['polars', 'pyarrow'])}")


if __name__ == "__main__":
    main()
