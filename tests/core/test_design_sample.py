"""The sample of readings that the design page holds. tests/browser checks what is drawn of it."""

import json
import re
import tracemalloc

import numpy as np
import pyarrow as pa
import pytest

from spfilter import DataError
from spfilter.extend import PageSample


def page(sample):
    return sample.page(source="here", command=[], call="")


def held(html):
    return json.loads(re.search("const SETUP = (.*);", html)[1])["sample"]


def test_any_split_keeps_each_keys_earliest_readings():
    random, rows = np.random.default_rng(1), 100_000
    keys, times = np.arange(rows) * 3 // rows, random.integers(0, 5000, rows)
    table = pa.table({"k": keys, "t": times, "x": np.arange(rows)})
    pages = set()
    for size in (rows, 7001):
        sample = PageSample("x", by=["k"], time="t")
        for start in range(0, rows, size):
            sample.add(table.slice(start, size))
        pages.add(page(sample))
    [html] = pages
    order = np.argsort(times, kind="stable")
    expected = [order[keys[order] == key][:20_000].tolist() for key in range(3)]
    assert [key["values"] for key in held(html)["keys"]] == expected
    assert sample.summary() == (
        "the earliest 60,000 readings of 3 keys, out of 100,000 readings in all"
    )


def test_memory_and_the_page_are_bounded():
    random, sample = np.random.default_rng(2), PageSample("x", by=["k"], time="t")

    def add(batches):
        for _ in range(batches):
            numbers = np.append(np.arange(12_000) % 12, random.integers(12, 10**12, 3000))
            keys = np.char.add(numbers.astype(str), "<" * 200)
            times, values = random.normal(0, 1e-50, (2, len(keys)))
            sample.add(pa.table({"k": keys, "t": times, "x": values}))
        return tracemalloc.get_traced_memory()[0] + pa.total_allocated_bytes()

    tracemalloc.start()
    try:
        full = add(6)
        assert add(12) < full + 100_000
    finally:
        tracemalloc.stop()
    assert len(page(sample).encode()) < 3_100_000


def test_keys_are_told_apart_as_the_filter_does():
    sample = PageSample("x", by=["k", "site"])
    sample.add(pa.table({"k": [7, None, 8], "site": ["a"] * 3, "x": [1, 2, None]}))
    sample.add(pa.table({"k": [7.0, None], "site": ["a"] * 2, "x": [3, 4]}))
    keys = {key["label"]: key["values"] for key in held(page(sample))["keys"]}
    assert keys == {"7, a": [1, 3], "(empty), a": [2, 4]}


def test_times_of_two_kinds_are_refused():
    sample = PageSample("x", time="t")
    sample.add(pa.table({"t": pa.array([1], pa.timestamp("s")), "x": [1]}))
    with pytest.raises(DataError, match="mixes naive datetimes and numbers"):
        sample.add(pa.table({"t": [2], "x": [1]}))
