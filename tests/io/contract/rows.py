"""The rows that the contract sends through each source and sink."""

import polars as pl

from spfilter import KeyedLowPass

COLUMNS = {"values": "x", "by": "k", "time": "t"}
FILTER = {**COLUMNS, "tau": 3}
ROWS = pl.DataFrame(
    {
        "k": ["a", "b", "a", "a", "b", "a"],
        "t": [1, 2, 4, 5, 7, 11],
        "x": [0.1, -7.25, 1 / 3, None, 1e-7, 12.5],
        "note": ["it's", 'a "b"', "é, ü", "=1", "--", "x;y"],
    }
)


def smoothed(frame):
    return pl.from_arrow(KeyedLowPass("x", by="k", time="t", tau=3).smooth(frame))
