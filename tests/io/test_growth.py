"""Work that must not grow faster than the input. benchmarks/reading.py has the times."""

from pathlib import Path

import polars as pl
import pytest

from spfilter_io import _source
from spfilter_io._sinks import joining as _joining


@pytest.fixture
def reads(monkeypatch):
    """The name of each file, for each time that it is read."""
    names, blocks = [], _source.Source.blocks

    def counted(source, *stop):
        names.append(source.name)
        return blocks(source, *stop)

    monkeypatch.setattr(_source.Source, "blocks", counted)
    return names


@pytest.mark.parametrize("joined_rows", [1, 7, 1000])
@pytest.mark.parametrize("output", ["out.csv", "out.parquet"])
def test_files_that_each_add_a_column_cost_one_restart_at_most(
    command, monkeypatch, reads, joined_rows, output
):
    monkeypatch.setattr(_joining, "_MOST_ROWS", joined_rows)
    for number in range(20):
        Path(f"in{number:02}.csv").write_text(f"x,c{number}\n{number},a\n")
    command(f"smooth in*.csv --value x --alpha 1 -o {output}")
    table = pl.read_csv(output) if output == "out.csv" else pl.read_parquet(output)
    assert table.columns == ["x", *(f"c{number}" for number in range(20)), "x_smooth"]
    assert table["x_smooth"].to_list() == list(range(20))
    assert table["c3"].to_list() == [None] * 3 + ["a"] + [None] * 16
    assert reads.count("in00.csv") <= 2


def test_a_misfit_among_small_files_is_named(command):
    frames = [{"x": [1], "note": [1]}, {"x": [2.5]}, {"x": [3.5], "note": ["a"]}]
    for name, frame in zip("abc", frames, strict=True):
        pl.DataFrame(frame).write_parquet(f"{name}.parquet")
    said = command("smooth [abc].parquet --value x --alpha 1 -o out.parquet", 1).err
    assert "c.parquet, row 1: the columns do not fit" in said
