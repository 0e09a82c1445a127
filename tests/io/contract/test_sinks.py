"""What every sink does alike. tests/io/test_kills.py kills the runs."""

from pathlib import Path

import polars as pl
import pytest

import spfilter_io
from spfilter import KeyedLowPass, LateDataError, OptionError, SpfilterError
from spfilter.extend import Draft
from tests.io.contract.kinds import SINKS, pipe_source
from tests.io.contract.rows import FILTER, ROWS, smoothed


@pytest.fixture(params=SINKS, ids=lambda kind: kind.name)
def kind(request, command):
    return request.param


@pytest.fixture
def sink(kind, request):
    return kind.make(request)


def smooth(inputs, sink, **keywords):
    return spfilter_io.smooth_files(inputs, sink.where, **FILTER | sink.keywords | keywords)


def state():
    return KeyedLowPass.load("S").state()


def state_after(frame):
    smoother = KeyedLowPass("x", by="k", time="t", tau=3)
    smoother.smooth(frame)
    return smoother.state()


def test_it_holds_the_bits_of_the_core_and_the_state_matches(sink):
    smooth(ROWS, sink, state="S")
    assert sink.rows().rows() == smoothed(ROWS).rows()
    assert state() == state_after(ROWS)


def test_a_run_that_starts_again_to_sort_writes_each_row_once(sink):
    smooth([ROWS[3:], ROWS[:3]], sink)
    assert sink.rows().sort("t").rows() == smoothed(ROWS).rows()


def test_a_column_that_first_comes_late_loses_no_cell(sink):
    smooth([ROWS[:3].drop("note"), ROWS[3:]], sink)
    assert sink.rows()["note"].to_list() == [None] * 3 + ROWS["note"][3:].to_list()


def test_a_run_that_fails_shows_nothing_and_moves_no_state(sink):
    spfilter_io.smooth_files(ROWS[2:4], "first.csv", **FILTER, state="S")
    with pytest.raises(LateDataError):
        smooth([ROWS[4:], ROWS[:1]], sink, state="S")
    assert sink.rows() is None
    assert state() == state_after(ROWS[2:4])


def test_nothing_shows_if_the_state_cannot_be_written(sink, monkeypatch):
    def finish(draft, finish=Draft.finish):
        if draft.path.name == "S":
            raise OSError(28, "No space left on device")
        finish(draft)

    monkeypatch.setattr(Draft, "finish", finish)
    with pytest.raises(SpfilterError, match="cannot write S"):
        smooth(ROWS, sink, state="S")
    assert sink.rows() is None
    assert not Path("S").exists()


def test_a_pipe_keeps_the_rows_before_a_late_one_with_their_state(kind, sink, request):
    given = pipe_source("csv")(request, pl.concat([ROWS, ROWS[:1]]))
    with pytest.raises(LateDataError if kind.is_live else OptionError):
        smooth(given.where, sink, state="S")
    if kind.is_live:
        assert sink.rows().rows() == smoothed(ROWS).rows()
        assert state() == state_after(ROWS)
    else:
        assert (sink.rows(), Path("S").exists()) == (None, False)
