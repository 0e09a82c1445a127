"""A UUID is the same key as its text, however it comes."""

from uuid import UUID

import pandas as pd
import polars as pl
import pyarrow as pa

import spfilter_pandas  # noqa: F401
from spfilter import KeyedLowPass
from spfilter.extend import key_hashes

TEXT = "00112233-4455-6677-8899-aabbccddeeff"
UUIDS = pa.array([None, None, UUID(TEXT).bytes], pa.uuid())[1:]


def test_a_state_goes_on_from_uuids_to_text_and_to_objects():
    smoother = KeyedLowPass("x", by="k", alpha=0.5)
    first = smoother.smooth(pa.table({"k": UUIDS, "x": [100, 0]}))
    assert first["k"].type == pa.uuid()
    assert smoother.smooth(pa.table({"k": [TEXT], "x": [8]}))["x_smooth"].to_pylist() == [4]
    assert smoother.update(8, key=UUID(TEXT)) == 6
    assert smoother.state()["k"].to_pylist() == [None, TEXT]


def test_it_has_the_hash_of_its_text():
    uuids, texts = (key_hashes(pa.table({"k": keys}), ["k"]) for keys in (UUIDS, [None, TEXT]))
    assert uuids.tolist() == texts.tolist()


def test_pandas_may_hold_them_as_objects():
    frame = pd.DataFrame({"k": [UUID(int=1), None, UUID(int=1)], "x": [0, 100, 8]})
    smoothed = frame.spfilter.smooth(KeyedLowPass("x", by="k", alpha=0.5))
    assert smoothed["x_smooth"].tolist() == [0, 100, 4]


def test_polars_holds_them_as_bytes():
    frame = pl.DataFrame({"k": [None, UUID(TEXT).bytes], "x": [100, 0]})
    smoother = KeyedLowPass("x", by="k", alpha=0.5)
    smoother.smooth(frame)
    assert smoother.state()["k"].to_pylist() == [None, TEXT]
