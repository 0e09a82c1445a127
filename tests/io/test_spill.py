"""Unsorted input that is too large to hold gives what one batch in memory does."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import spfilter_io
from spfilter import KeyedLowPass, LateDataError
from spfilter_io._formats import parquet
from spfilter_io._smooth import spill

COLUMNS = {"by": "k", "time": "t"}


@pytest.fixture(autouse=True)
def windows(command, monkeypatch):
    """How many each run has had."""
    counts, cut = [], spill.Spill._windows
    monkeypatch.setattr(parquet, "PART_ROWS", 70)
    monkeypatch.setattr(spill, "RUN_BYTES", 4000)
    monkeypatch.setattr(spill.Spill, "_windows", lambda s: counts.append(len(w := cut(s))) or w)
    return counts


def readings(seed, rows=2000):
    """With many ties, and some rows that lack a time or a reading."""
    random = np.random.default_rng(seed)
    columns = {
        "k": pa.array(random.integers(0, 40, rows).astype(str)),
        "t": pa.array(random.integers(10, 300, rows), mask=random.random(rows) < 0.02),
        "x": pa.array(random.normal(0, 1, rows), mask=random.random(rows) < 0.05),
        "row": range(rows),
    }
    return pa.table(columns)


@pytest.mark.parametrize(
    "options",
    [
        {"tau": 20},
        {"alpha": 0.3, "missing": "hold", "repeats": "skip"},
        {"tau": 20, "adjust": True, "spike": 2},
        {"tau": 20, "rate": "change", "emit": ["smooth", "zscore"]},
    ],
    ids=str,
)
def test_the_output_the_state_and_the_counts_are_those_of_one_batch(windows, options):
    pq.write_table(rows := readings(1), "in.parquet")
    report = spfilter_io.smooth_files("in.parquet", "out.parquet", values="x", **COLUMNS, **options)
    smoother = KeyedLowPass("x", **COLUMNS, **options)
    assert pq.read_table("out.parquet") == smoother.smooth(rows)
    assert report.smoother.state() == smoother.state()
    assert (report.rows, report.untimed) == (len(rows), rows["t"].null_count)
    assert report.smoother.repeated_rows == smoother.repeated_rows
    assert windows[0] > 5


def test_an_error_has_the_number_of_its_row_in_the_input(windows):
    start = pa.table({"k": ["late"], "t": [500], "x": [0.0], "row": [0]})
    spfilter_io.smooth_files(start, "first.csv", values="x", **COLUMNS, tau=20, state="S")
    rows = readings(2)
    late = start.set_column(1, "t", pa.array([150]))
    pq.write_table(pa.concat_tables([rows[:1500], late, rows[1500:]]), "in.parquet")
    with pytest.raises(LateDataError, match=r"row 1501 is late.*state forget S late"):
        spfilter_io.smooth_files("in.parquet", "out.parquet", state="S")
    assert windows


def test_json_lines_keep_their_text_and_a_plot_its_spikes(command, windows, monkeypatch):
    monkeypatch.setattr("spfilter_io._source.BLOCK_BYTES", 2000)
    lines = [f'{{"t": {900 - at}, "x": {99 if at == 5 else 1}.50' for at in range(900)]
    with open("in.jsonl", "w") as file:  # noqa: PTH123
        file.writelines(f"{line}}}\n" for line in lines)
    flags = "--value x --time t --alpha 1 --spike 9 --plot p.svg --output-format jsonl"
    expected = [f'{line},"x_smooth":{"null" if "99." in line else 1.5}}}' for line in lines]
    assert command(f"smooth in.jsonl {flags}").out.splitlines() == expected
    assert windows[0] > 2
