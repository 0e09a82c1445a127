"""What a plot draws for each option, read back from its figure."""

import io

import numpy as np
import pyarrow as pa
import pytest

from spfilter import KeyedLowPass
from spfilter.extend import advance, spec_of
from spfilter_io._smooth.plot import Plot


def panels(columns, **options):
    """The axes for rows that come in two parts."""
    smoother = KeyedLowPass(list(columns), alpha=0.5, **options)
    plot, table = Plot(spec_of(smoother), "png"), pa.table(columns)
    for part in (table[:1], table[1:]):
        done = advance(smoother, part.column, lambda done: done)
        plot.add(pa.table(part.to_pydict() | done.outputs), done.spikes)
    plot.draw(io.BytesIO())
    return plot._figure().axes


def lines(axes):
    return {line.get_label(): line.get_xydata().tolist() for line in axes.lines}


def legend(axes):
    return [text.get_text() for text in axes.figure.legends[0].texts]


def test_each_column_shows_its_own_level_among_other_outputs():
    a, b = panels({"a": [0, 8], "b": [10, 30]}, emit=["residual", "smooth"])
    assert lines(a) == {"raw": [[0, 0], [1, 8]], "smoothed": [[0, 0], [1, 4]]}
    assert lines(b) == {"raw": [[0, 10], [1, 30]], "smoothed": [[0, 10], [1, 20]]}


def test_the_band_is_one_std_each_side_of_the_level():
    a, b = panels({"a": [0, 8], "b": [2, 10]}, emit={"b": ["smooth", "std"]})
    (band,) = b.collections
    assert set(map(tuple, band.get_paths()[0].vertices)) == {(0, 2), (1, 2), (1, 10)}
    assert not a.collections
    assert legend(a) == ["raw", "smoothed", "± std"]


@pytest.mark.parametrize("wild", [1048.0, 1.7e308])
def test_dropped_readings_are_marked_at_the_edge_and_missing_ones_are_not(wild):
    (axes,) = panels({"x": [0, wild, None, np.inf, -wild, 8]}, valid=(0, 150))
    (clean,) = panels({"x": [0, 8]})
    low, high = clean.get_ylim()
    assert axes.get_ylim() == (low, high)
    assert lines(axes)["not valid"] == [[1, high], [4, low]]
    assert lines(axes)["raw"] == [[0, 0], [5, 8]]


def test_spikes_are_marked_and_left_out_of_the_raw_line():
    (axes,) = panels({"x": [0, 2, 90, 2]}, spike=10, missing="hold")
    assert lines(axes)["spike"] == [[2, axes.get_ylim()[1]]]
    assert lines(axes)["raw"] == [[0, 0], [1, 2], [3, 2]]


def test_a_rate_has_an_axis_of_its_own():
    left, right = panels({"x": [100, 108, 108]}, rate="change")
    assert (list(lines(left)), lines(right)) == (["raw"], {"rate": [[1, 8], [2, 4]]})


def test_a_column_with_no_valid_reading_shows_its_marks():
    (axes,) = panels({"x": [200, 300]}, valid=(0, 150))
    assert [x for x, _ in lines(axes)["not valid"]] == [0, 1]


def test_readings_show_before_the_level_does():
    (axes,) = panels({"x": [0, 8]}, min_periods=2)
    assert lines(axes) == {"raw": [[0, 0], [1, 8]], "smoothed": [[1, 4]]}


def test_without_the_level_the_first_output_has_its_own_axis():
    left, right = panels({"x": [0, 8, 12]}, emit=["innovation", "std"])
    assert lines(right) == {"innovation": [[1, 8], [2, 8]]}
    assert legend(left) == ["raw", "innovation"]
