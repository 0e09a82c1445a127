"""The jobs in pipelines/, as a user runs them."""

import json

import polars as pl
import pytest

import spfilter_polars as sp
from pipelines import beam_batch, replay, sample_data
from spfilter import KeyedLowPass

FILTER = ["--value", "temp", "--by", "sensor", "--time", "ts", "--tau", "10m", "--shards", "2"]


@pytest.fixture(autouse=True)
def readings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return sample_data.readings(days=1)[:900]


def test_csv_files_and_then_parquet_from_their_state_equal_one_pass(readings, tmp_path, capsys):
    for name, start in [("a.csv", 300), ("b.csv", 0)]:
        readings.slice(start, 300).reverse().write_csv(name)
    with (tmp_path / "a.csv").open("a") as file:
        file.write("2024-06-01T00:00:00Z,attic,warm\nnoon,attic,1\ntorn\n,attic,1\n")
    beam_batch.main(["*.csv", "first", *FILTER])
    assert capsys.readouterr().out == "smoothed 600\nlate 0\nrejected 4\n"
    rest = pl.concat([readings[600:], readings[:1]])
    rest.cast({"sensor": pl.Categorical}).write_parquet("rest.parquet")
    beam_batch.main(["rest.parquet", "second", "--state", "first/state.parquet", "--shards=3"])

    smoother = KeyedLowPass("temp", by="sensor", time="ts", tau="10m")
    expected = sp.smooth(readings, smoother)
    parts = [pl.read_parquet(f"{folder}/smoothed-*") for folder in ("first", "second")]
    assert pl.concat(parts, how="vertical_relaxed").sort("ts", "sensor").rows() == expected.rows()
    assert pl.read_parquet("second/late-*").rows() == readings[:1].rows()
    final = KeyedLowPass.load("second/state.parquet")
    assert final.state().sort_by("sensor") == smoother.state().sort_by("sensor")
    lines = [line for file in tmp_path.glob("first/rej*") for line in file.read_text().splitlines()]
    reasons = " ".join(json.loads(line)["reason"] for line in lines)
    assert len(lines) == 4
    assert all(words in reasons for words in ("'warm'", "'noon'", "3 cells", "no time"))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["none.csv", "out", *FILTER], "no file matches"),
        (["in.parquet", ".", *FILTER], "already holds results"),
        (["in.parquet", "out", *FILTER, "--value", "tmep"], "did you mean 'temp'"),
        (["in.parquet", "out", *FILTER, "--state", "s"], "leave their flags out"),
        (["in.parquet", "out", "--state", "s"], "No such file"),
    ],
)
def test_a_wrong_call_fails_before_the_job_starts(readings, words, message):
    readings.write_parquet("in.parquet")
    with pytest.raises(SystemExit, match=message):
        beam_batch.main(words)


def test_the_replay_equals_one_pass(readings, capsys):
    readings.write_csv("readings.csv")
    replay.main(["readings.csv", "replay"])
    assert "All 900 rows and the final state equal one pass" in capsys.readouterr().out
