"""Times are written with the fewest decimals that are exact."""

import pyarrow as pa
import pytest

from spfilter_io import text_rows


@pytest.mark.parametrize(
    ("ticks", "unit", "zone", "text"),
    [
        (0, "ns", None, "1970-01-01T00:00:00"),
        (-1, "ns", "UTC", "1969-12-31T23:59:59.999999999Z"),
        (5 * 10**8, "ns", None, "1970-01-01T00:00:00.500"),
        (10, "us", "+01:00", "1970-01-01T01:00:00.000010+01:00"),
        (253_402_300_800, "s", None, "+10000-01-01T00:00:00"),
        (None, "s", None, None),
    ],
)
def test_a_time_as_text(ticks, unit, zone, text):
    assert text_rows(pa.table({"t": pa.array([ticks], pa.timestamp(unit, zone))})) == [[text]]
