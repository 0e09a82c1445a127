"""Write a small CSV of made-up sensor readings: noisy, irregular, and with a few gaps.

python pipelines/sample_data.py readings.csv
"""

import argparse
from pathlib import Path

import numpy as np
import polars as pl

SENSORS = {
    "attic": (24.0, 7.0),
    "cellar": (12.0, 0.6),
    "garden": (15.0, 5.0),
    "kitchen": (21.0, 2.0),
}


def readings(days: int = 2, seed: int = 0) -> pl.DataFrame:
    """About one reading a minute from each sensor, in time order."""
    random, frames = np.random.default_rng(seed), []
    for sensor, (mean, swing) in SENSORS.items():
        seconds = np.sort(random.choice(days * 86_400, days * 1440, replace=False))
        daily = -np.cos(2 * np.pi * (seconds / 86_400 - 0.15))
        temp = (mean + swing * daily + random.normal(0, 0.8, len(seconds))).round(2)
        temp[random.random(len(seconds)) < 0.01] = np.nan
        times = np.datetime64("2024-06-01", "us") + seconds.astype("m8[s]")
        frames.append(pl.DataFrame({"ts": times, "sensor": sensor, "temp": temp}))
    table = pl.concat(frames).sort("ts", "sensor").fill_nan(None)
    return table.with_columns(pl.col("ts").dt.replace_time_zone("UTC"))


def write(path: Path, days: int = 2) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    readings(days).write_csv(path, datetime_format="%Y-%m-%dT%H:%M:%SZ")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--days", type=int, default=2)
    arguments = parser.parse_args()
    write(arguments.output, arguments.days)


if __name__ == "__main__":
    main()
