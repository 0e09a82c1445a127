"""What every source does alike."""

from pathlib import Path

import polars as pl
import pyarrow as pa
import pytest

import spfilter_io
from spfilter import ColumnError, DataError, KeyedLowPass, LateDataError
from tests.io.contract.kinds import SOURCES
from tests.io.contract.rows import COLUMNS, FILTER, ROWS, smoothed


@pytest.fixture(params=SOURCES, ids=lambda kind: kind.name)
def kind(request, command):
    return request.param


@pytest.fixture
def smooth(kind, request):
    def smooth(frame, **keywords):
        given = kind.make(request, frame)
        spfilter_io.smooth_files(given.where, "out.parquet", **FILTER | given.keywords | keywords)
        return pl.read_parquet(Path("out.parquet").read_bytes()).drop(given.own_columns)

    return smooth


def test_it_gives_the_bits_of_the_core_and_keeps_other_columns(smooth):
    assert smooth(ROWS).rows() == smoothed(ROWS).rows()


def test_read_and_scan_give_its_rows(kind, request):
    for call in (spfilter_io.read, spfilter_io.scan):
        given = kind.make(request, ROWS)
        table = pa.table(call(given.where, **COLUMNS, **given.keywords))
        assert table.drop_columns(given.own_columns).to_pylist() == ROWS.to_dicts()


def test_rows_may_be_in_any_order_unless_they_are_live(kind, smooth):
    if kind.is_live:
        with pytest.raises(LateDataError):
            smooth(ROWS.reverse())
    else:
        expected = smoothed(ROWS) if kind.sorts else smoothed(ROWS).reverse()
        assert smooth(ROWS.reverse()).rows() == expected.rows()


def test_a_state_carries_on_from_one_run_to_the_next(smooth):
    smooth(ROWS[:4], state="S")
    Path("out.parquet").unlink()
    assert smooth(ROWS[4:].with_columns(note=pl.lit("next")), state="S")["x_smooth"].to_list() == (
        smoothed(ROWS)["x_smooth"][4:].to_list()
    )
    assert len(KeyedLowPass.load("S")) == 2


def test_a_missing_column_is_named_and_nothing_is_written(kind, smooth):
    with pytest.raises(ColumnError, match="'xx'; did you mean 'x'"):
        smooth(ROWS, values="xx", state="S")
    # In live JSON, a field might yet have come.
    if kind.name != "jsonl-pipe":
        assert not {"S", "out.parquet"} & {path.name for path in Path().iterdir()}


def test_a_bad_cell_is_named_with_its_place(smooth):
    with pytest.raises(DataError, match=r"(line|row) \d: 'warm' in the value column 'x'"):
        smooth(ROWS.with_columns(x=pl.Series(["1", "2", "3", "4", "warm", "6"])))
