"""Measures what checkpoints cost a fast pipe. Writes a table in docs/command.md."""

import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.report import hardware, publish, table, times_in_turns

ROWS, ROUNDS = 10_000_000, 5
FLAGS = ["--value", "temp", "--by", "sensor", "--time", "ts", "--tau", "10m", "-q"]
# The same run, which stores its state only as it starts and ends.
COMMAND = """\
import sys, spfilter_cli, spfilter_io._state.checkpoints as checkpoints
if sys.argv.pop(1) == "off":
    checkpoints.INTERVAL_SECONDS = 86_400
sys.exit(spfilter_cli.main())
"""


def write_readings(path: Path, keys: int) -> None:
    random = np.random.default_rng(keys)
    names = pl.Series([random.bytes(16).hex() for _ in range(keys)])
    times = 1_700_000_000_000 + np.cumsum(random.integers(0, 20, ROWS))
    columns = {
        "ts": pl.Series(times).cast(pl.Datetime("ms", "UTC")),
        "sensor": names.gather(random.integers(0, keys, ROWS)),
        "temp": random.normal(20, 5, ROWS).round(2),
    }
    pl.DataFrame(columns).write_csv(path)


def measure(folder: Path, keys: int) -> list[str]:
    source, output, state = (folder / name for name in ("in.csv", "out.csv", "state"))
    write_readings(source, keys)

    def run(mode: str) -> None:
        call = [sys.executable, "-c", COMMAND, mode, "smooth", "-", "-o", output, "--state", state]
        with subprocess.Popen(["cat", source], stdout=subprocess.PIPE) as feed:
            subprocess.run([*map(str, call), *FLAGS], stdin=feed.stdout, check=True)

    def clear() -> None:
        for path in (output, state):
            path.unlink(missing_ok=True)

    times = times_in_turns([lambda: run("off"), lambda: run("on")], ROUNDS, clear)
    without, with_them = (ROWS / statistics.median(own) for own in times)
    return [f"{keys:,}", f"{without:,.0f}", f"{with_them:,.0f}", f"{1 - with_them / without:.1%}"]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        rows = [measure(Path(folder), keys) for keys in (1000, 1_000_000)]
    header = ["Keys", "Rows a second with no checkpoints", "With them", "Cost"]
    text = f"{table(header, rows)}\n\nMeasured on {hardware(['pyarrow', 'polars'])}"
    print(text)
    publish("checkpoints", text, "docs/command.md")


if __name__ == "__main__":
    main()
