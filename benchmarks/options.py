"""Times `update` and the options for rates, weights and spikes, and writes docs/performance.md.

With words as arguments, it runs only the tables whose names hold one, and writes nothing.
"""

import datetime as dt
import statistics
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from river.stats import EWMean

import spfilter
import spfilter_polars as sp
from benchmarks import fleet_data as data
from benchmarks.report import hardware, publish, table, times_in_turns

ROUNDS = 11
CALLS = KEYS = 100_000
Reading = tuple[str, dt.datetime, float]


def update_each(rows: list[Reading]) -> None:
    smoother = spfilter.KeyedLowPass("x", by="k", time="t", tau="10m")
    for key, time, value in rows:
        smoother.update(value, key=key, time=time)


def update_river(rows: list[Reading]) -> None:
    means = defaultdict[str, EWMean](lambda: EWMean(0.01))
    for key, _, value in rows:
        mean = means[key]
        mean.update(value)
        mean.get()


def single_readings() -> Iterator[list[str]]:
    random, names = np.random.default_rng(0), data.uuids(1000)
    keys = names.gather(random.integers(0, len(names), CALLS)).to_list()
    values = random.normal(20, 5, CALLS).tolist()
    yield ["Time of a reading", "`update`, ns", "A dict of `EWMean`, ns", "Times the cost"]
    for name, zone in {"Naive `datetime`": None, "`datetime` in UTC": dt.UTC}.items():
        start = dt.datetime(2024, 6, 1, tzinfo=zone)
        times = [start + dt.timedelta(milliseconds=7 * n) for n in range(CALLS)]
        rows = list(zip(keys, times, values, strict=True))
        works = [partial(update_each, rows), partial(update_river, rows)]
        own, other = map(statistics.median, times_in_turns(works, ROUNDS))
        yield [name, f"{own * 1e9 / CALLS:.0f}", f"{other * 1e9 / CALLS:.0f}", f"{own / other:.1f}"]


def each_option() -> Iterator[list[str]]:
    random, frame = np.random.default_rng(1), data.uuid_readings(KEYS)
    # Meters that restart now and then, and one reading in a thousand that is a glitch.
    frame = frame.with_columns(
        count=pl.col("x").abs().cast(pl.Int64).cum_sum().over("k") % 1000,
        glitchy=pl.col("x") + pl.Series(500 * (random.random(len(frame)) < 0.001)),
        volume=pl.Series(random.integers(1, 1000, len(frame))),
    )
    frame, half_life = data.as_loaded(frame), data.half_life(KEYS)

    def ours(values: str = "x", **options: Any) -> pl.Series:
        smoothed = sp.lowpass(values, by="k", time="t", half_life=half_life, **options)
        return frame.select(smoothed).to_series()

    def slope_in_polars() -> pl.Series:
        slope = pl.col("x").diff() / (pl.col("t").diff().dt.total_microseconds() / 1e6)
        return frame.select(slope.ewm_mean_by("t", half_life=half_life).over("k")).to_series()

    works: dict[str, Callable[[], object]] = {
        "None": ours,
        '`rate="change"`': partial(ours, rate="change"),
        '`rate="counter"`, int64': partial(ours, "count", rate="counter"),
        '`rate="events"`': partial(ours, rate="events"),
        "`adjust=True`": partial(ours, adjust=True),
        "`weights`, int64": partial(ours, weights="volume"),
        "`spike`, 0.1% glitches": partial(ours, "glitchy", spike=40),
        'The result of `rate="change"`, in Polars': slope_in_polars,
    }
    np.testing.assert_allclose(ours(rate="change"), slope_in_polars(), rtol=1e-6, atol=1e-6)
    medians = list(map(statistics.median, times_in_turns(list(works.values()), ROUNDS)))
    yield ["Option", "ns a row", "Times the plain filter"]
    for name, seconds in zip(works, medians, strict=True):
        yield [name, f"{seconds * 1e9 / len(frame):.1f}", f"{seconds / medians[0]:.2f}"]


TABLES = {"single readings": single_readings, "each option": each_option}


def main(words: list[str]) -> None:
    for name, measure in TABLES.items():
        if not words or any(word in name for word in words):
            header, *rows = measure()
            print(text := table(header, rows), flush=True)
            if not words:
                publish(name, text)
    if not words:
        publish("options hardware", hardware(["polars", "river"]))


if __name__ == "__main__":
    main(sys.argv[1:])
