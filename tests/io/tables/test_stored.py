"""Tables that an earlier release kept go on. The sample is never written again."""

import shutil
from pathlib import Path

import spfilter_io
from tests.io.tables.stores import days, one_pass, outputs

SAMPLE = Path(__file__).parents[2] / "stored" / "update_tables_v2.zip"


def test_it_goes_on_from_a_snapshot_and_keeps_what_has_expired(store):
    """Each was made from days 0 to 2, and then day 0 expired under `removed="keep"`."""
    shutil.unpack_archive(SAMPLE)
    into = {"into": "smoothed"} if "into" in store.writing else {}
    store.insert(days([3]))
    assert spfilter_io.update(store.source, store.dest, **into).rows_written == 3
    assert outputs(store.output()) == one_pass(days(range(4)))
    spfilter_io.update(store.source, store.dest, rebuild=True, tau="2h", **into)
    assert outputs(store.output()) == one_pass(days(range(4)), tau="2h")
