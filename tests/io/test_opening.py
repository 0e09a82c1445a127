"""However often a run looks at a file, it opens it once."""

from collections import Counter
from pathlib import Path

import polars as pl
import pytest

from spfilter.extend import Location

FILTER = "--value x --time t --tau 1h -q"


@pytest.fixture
def opened(command, monkeypatch):
    """Unsorted files, one of which leaves the order of its dates to the other."""
    Path("raw").mkdir()
    Path("raw/a.csv").write_text("t,x\n01/02/2024,1\n")
    Path("raw/b.csv").write_text("t,x\n13/02/2024,1\n14/01/2024,2\n")
    pl.DataFrame({"t": ["2024-01-01"], "x": [3.0]}).write_parquet("raw/c.parquet")
    names, open_file = Counter(), Location.open
    monkeypatch.setattr(Location, "open", lambda at: names.update([at.name]) or open_file(at))
    return names


@pytest.mark.parametrize("line", ["smooth raw -o out.csv", "smooth raw -o out.csv --state S"])
def test_by_smooth(command, opened, line):
    command(f"{line} {FILTER}")
    assert list(opened.values()) == [1, 1, 1]


def test_and_at_most_twice_by_update(command, opened):
    command(f"update raw out {FILTER}")
    assert len(opened) == 3
    assert max(opened.values()) == 2
