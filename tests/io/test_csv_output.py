"""The kernel's CSV, against Polars' own."""

import datetime as dt
import decimal

import numpy as np
import polars as pl
import pyarrow as pa
import pytest

from spfilter_io._formats.csv.writing import csv_lines
from spfilter_io._formats.format import Escapes
from spfilter_io._formats.iso_times import iso_times
from spfilter_io._parts import Part
from spfilter_io._source import Source

ROWS = 2_000


def written(table, header=True):
    return bytes(csv_lines(Part(Source(), table, 1), [], Escapes(), header)).decode()


def test_numbers_and_text_come_out_as_from_polars():
    random = np.random.default_rng(0)
    odd = [0.0, -0.0, np.nan, np.inf, -np.inf, 1e15, 1e16, 1e21, 1e-5, 1e-7, 5e-324]
    words = ["", " ", "a", "a,b", 'say "so"', "two\nlines", "\r", "é", "=1"]
    cells = {
        "bits": np.r_[odd, random.normal(size=ROWS - len(odd))],
        "any": np.frombuffer(random.bytes(8 * ROWS)),
        "narrow": np.frombuffer(random.bytes(4 * ROWS), np.float32),
        'a "name", quoted': random.choice(words, ROWS),
        "plain": random.choice(["a", "bc"], ROWS),
        "true": random.random(ROWS) < 0.5,
    }
    for kind in ("i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"):
        cells[kind] = np.frombuffer(random.bytes(8 * ROWS), kind)[:ROWS]
    columns = {name: pa.array(own, mask=random.random(ROWS) < 0.1) for name, own in cells.items()}
    text = columns['a "name", quoted']
    columns |= {"coded": text.dictionary_encode(), "large": text.cast(pa.large_string())}
    whole = pa.table(columns | {"none": pa.nulls(ROWS)})
    table = pa.concat_tables([whole.slice(0, 700), whole.slice(900)])
    for rows in (table, whole.slice(3), whole.slice(0, 0)):
        assert written(rows) == pl.DataFrame(rows).write_csv()


def test_each_chunk_may_have_a_dictionary_with_a_null():
    chunks = [pa.array([key, None]).dictionary_encode(null_encoding="encode") for key in "ab"]
    assert written(pa.table({"k": pa.chunked_array(chunks), "n": range(4)})) == (
        "k,n\na,0\n,1\nb,2\n,3\n"
    )


def test_other_types_are_made_text_first():
    table = pa.table(
        {
            "date": [dt.date(2024, 1, 31), None],
            "time": [dt.time(1, 2, 3), None],
            "exact": [decimal.Decimal("1.50"), None],
            "local": pa.array([0, None], pa.timestamp("s", "Asia/Tokyo")),
            "list": [[1, 2], None],
        }
    )
    assert written(table, header=False).splitlines() == [
        '2024-01-31,01:02:03.000000000,1.50,1970-01-01T09:00:00+09:00,"[1, 2]"',
        ",,,,",
    ]


@pytest.mark.parametrize("zone", [None, "UTC"])
@pytest.mark.parametrize(("unit", "digits"), [("s", 0), ("ms", 3), ("us", 6), ("ns", 9)])
def test_times_come_out_as_from_a_format_string(unit, digits, zone):
    random, last = np.random.default_rng(0), min(10**12 * 10**digits, 2**63 - 1)
    steps = 10 ** random.integers(0, digits + 3, ROWS)
    scattered = random.integers(10**12 * (digits == 9) - last, last, ROWS) // steps * steps
    ticks = np.r_[-last, last, -1, 0, 1, scattered, np.arange(999) * 10**digits * 600]
    times = pa.chunked_array([ticks], pa.int64()).cast(pa.timestamp(unit, zone))
    layout = "%Y-%m-%dT%H:%M:%S%.f" + "Z" * bool(zone)
    expected = pl.DataFrame(pa.table({"t": times}))["t"].dt.to_string(layout).to_list()
    assert written(pa.table({"t": times}), header=False).splitlines() == expected
    assert iso_times(times).to_list() == expected
