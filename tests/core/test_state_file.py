"""The state file: old ones open, and damaged or foreign ones are refused by name."""

import datetime as dt
import json
import pickle
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spfilter import KeyedLowPass, StateError, _state_file
from tests import oracle

# These files are what a release wrote. Never write them again; add new ones for a new version.
STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture
def path(tmp_path):
    smoother = KeyedLowPass("x", by="k", time="t", tau=3)
    smoother.smooth(pa.table({"x": [1.5, 2.5], "k": ["a", "b"], "t": [1, 2]}))
    smoother.save(tmp_path / "state.parquet")
    return tmp_path / "state.parquet"


def test_a_version_1_file_goes_on_with_the_same_bits():
    smoother = KeyedLowPass.load(STORED / "state_v1.parquet")
    rows = json.loads((STORED / "state_v1_next.json").read_text())
    expected = pa.Table.from_pylist(
        [row | {"ts": dt.datetime.fromisoformat(row["ts"])} for row in rows]
    )
    assert smoother.smooth(expected.drop_columns(["temp_lp", "rh_lp"])) == expected


def test_a_version_2_file_goes_on_with_the_same_bits():
    smoother = KeyedLowPass.load(STORED / "state_v2.parquet")
    rows = smoother.smooth(pa.table({"k": ["a", "b", "a"], "t": [1, 2, 3], "x": [9, 9, 8]}))
    assert rows["x_smooth"].to_pylist() == [None, 9, 0.1 + 0.3 * (8 - 0.1)]


def test_version_1_pickles_go_on():
    single, keyed = pickle.loads((STORED / "filters_v1.pickle").read_bytes())
    assert single.filter(8) == 6
    assert keyed.smooth(pa.table({"x": [8], "k": [7]}))["x_smooth"].to_pylist() == [6]


def test_any_parquet_reader_can_read_it(path):
    assert pl.read_parquet(path).select("k", "x_level").rows() == [("a", 1.5), ("b", 2.5)]
    description = json.loads(pq.read_metadata(path).metadata[b"spfilter"])
    assert (description["format_version"], description["options"]) == (1, {"tau": 3})


def test_the_stored_weight_wins_over_the_options(tmp_path):
    smoother = KeyedLowPass("x", tau=3, initial=0)
    smoother._spec._config["columns"][0]["alpha"] = 0.25
    smoother.save(tmp_path / "state")
    loaded = KeyedLowPass.load(tmp_path / "state")
    assert loaded.smooth(pa.table({"x": [8]}))["x_smooth"].to_pylist() == [2]


def test_every_truncation_is_called_one(path):
    whole = path.read_bytes()
    for length in range(len(whole)):
        with pytest.raises(StateError, match="truncated"):
            _state_file.decode(whole[:length], "it")


def test_no_changed_byte_goes_unnoticed(path):
    whole = path.read_bytes()
    for at in range(len(whole)):
        with pytest.raises(StateError, match=r"altered|truncated|newer"):
            _state_file.decode(whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :], "it")


def test_a_file_edited_with_another_tool_is_altered(path):
    table = pq.read_table(path)
    pq.write_table(table.slice(1), path)
    with pytest.raises(StateError, match="altered"):
        KeyedLowPass.load(path)


def test_a_newer_version_asks_for_an_upgrade(path, monkeypatch):
    smoother = KeyedLowPass.load(path)
    with monkeypatch.context() as future:
        future.setattr(_state_file, "_format_version", lambda _: 5)
        smoother.save(path)
    with pytest.raises(StateError, match=r"format version 5, from a newer spfilter.*upgrade"):
        KeyedLowPass.load(path)


def test_an_unknown_option_asks_for_an_upgrade(path, monkeypatch):
    monkeypatch.setattr(_state_file, "OPTION_NAMES", ())
    with pytest.raises(StateError, match=r"option 'tau', from a newer spfilter"):
        KeyedLowPass.load(path)


@pytest.mark.parametrize(
    ("options", "version"),
    [({"late": "skip"}, 1), ({"emit": "std"}, 2), ({"emit": "zscore"}, 3), ({"spike": 1}, 4)],
)
def test_only_a_new_option_takes_a_new_format(path, options, version):
    KeyedLowPass.load(path).copy(**options).save(path)
    assert json.loads(pq.read_metadata(path).metadata[b"spfilter"])["format_version"] == version


def test_other_files_are_told_apart(path):
    smoother = KeyedLowPass.load(path)
    pq.write_table(smoother.state(), path)
    with pytest.raises(StateError, match="a Parquet file, but not a spfilter state file"):
        KeyedLowPass.load(path)
    path.write_text("k,x\na,1\n")
    with pytest.raises(StateError, match="nor Parquet at all"):
        KeyedLowPass.load(path)
    path.unlink()
    with pytest.raises(FileNotFoundError, match="cannot read the state file"):
        KeyedLowPass.load(path)


def test_a_failed_save_leaves_the_earlier_file(path, monkeypatch):
    before, smoother = path.read_bytes(), KeyedLowPass("y", alpha=0.5)
    with pytest.raises(StateError, match="cannot write the state file"):
        smoother.save(path / "below a file")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(StateError, match=r"No space left.*unchanged"):
        smoother.save(path)
    assert [file.read_bytes() for file in path.parent.iterdir() if file.suffix != ".lock"] == [
        before
    ]


def test_a_version_2_file_with_sensor_options_goes_on_with_the_same_bits():
    smoother = KeyedLowPass.load(STORED / "state_v2_sensors.parquet")
    columns = {"t": [0, 2, 3, 7], "x": [1.0, 4.0, 2.0, 3.0], "d": [350, 10, 999, 20]}
    smoother = smoother.copy(emit={"x": "std"})
    rows = smoother.smooth(pa.table(columns | {"k": ["a"] * 4, "s": [2.0] * 4})[2:])
    start = {"initial": "mean", "min_periods": 3, "emit": "std"}
    spreads = oracle.smooth(columns["x"], None, columns["t"], tau=2.0, **start)
    angles = oracle.smooth(columns["d"], alpha=0.3, wrap=(0, 360), valid=(0, 360))
    assert rows["x_std"].to_pylist() == spreads[2:]
    assert rows["d_smooth"].to_pylist() == angles[2:]
