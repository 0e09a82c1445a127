"""Times `update` and the options for rates, weights and spikes, and writes docs/performance.md.

With words as arguments, it runs only the tables whose names hold one, and writes nothing.
"""

import datetime as dt
import statistics
import sys
from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np
from river.stats import EWMean

import spfilter
from benchmarks import fleet_data as data
from benchmarks.report import hardware, publish, table, times_in_turns

ROUNDS = 15
CALLS = 100_000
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


TABLES = {"single readings": single_readings}


def main(words: list[str]) -> None:
    for name, measure in TABLES.items():
        if not words or any(word in name for word in words):
            header, *rows = measure()
            print(text := table(header, rows), flush=True)
            if not words:
                publish(name, f"{text}\n\nMeasured on {hardware(['polars', 'river'])}")


if __name__ == "__main__":
    main(sys.argv[1:])
