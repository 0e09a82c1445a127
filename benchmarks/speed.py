"""Times spfilter beside its peers, and writes the tables in docs/performance.md.

With words as arguments, it runs only the cases whose names hold one, and writes nothing.
"""

import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import cases
from benchmarks.report import best_times, hardware, publish, table

HEADER = ["Work", "ns a row", "Compared with", "ns a row", "Times as fast"]


def as_array(result: Any) -> np.ndarray:
    if isinstance(result, pd.Series) and isinstance(result.index, pd.MultiIndex):
        result = result.droplevel(0).sort_index()
    return np.asarray(result, np.float64)


def measure(name: str, case: cases.Case) -> Iterator[list[str]]:
    ours = as_array(case.ours())
    for peer in case.peers:
        theirs = peer.work()
        if peer.tolerance is not None:
            np.testing.assert_allclose(ours, as_array(theirs), 0, peer.tolerance, err_msg=name)
    rounds = 9 if case.rows >= 10**6 else 20 if "accessor" in name else 200
    own, *times = best_times([case.ours, *(peer.work for peer in case.peers)], rounds)
    results = list(zip(times, case.peers, strict=True))
    for seconds, peer in [min(results, key=lambda pair: pair[0])] if case.fastest_only else results:
        ratio = seconds / own
        per_row = [f"{time * 1e9 / case.rows:.1f}" for time in (own, seconds)]
        yield [name, per_row[0], peer.name, per_row[1], f"{ratio:.{1 + (ratio < 2)}f}"]


def run(named: Iterable[tuple[str, Callable[[], cases.Case]]], words: list[str]) -> list[list[str]]:
    rows = []
    for name, build in named:
        if not words or any(word in name for word in words):
            for row in measure(name, build()):
                print(" | ".join(row), flush=True)
                rows.append(row)
    return rows


def main(words: list[str]) -> None:
    common, others = run(cases.common(), words), run(cases.others(), words)
    if words:
        return
    publish("hardware", hardware(["numpy", "pandas", "polars", "scipy", "numbagg"]))
    publish("common", table(HEADER, common))
    publish("others", table(HEADER, others))


if __name__ == "__main__":
    main(sys.argv[1:])
