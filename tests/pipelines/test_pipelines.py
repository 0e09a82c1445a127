"""The jobs in pipelines/, as a user runs them."""

from pathlib import Path

import polars as pl
import pytest

import spfilter_polars as sp
from pipelines import beam_batch, replay, sample_data
from spfilter import KeyedLowPass
from tests import manual

FILTER = ["--value", "temp", "--by", "sensor", "--time", "ts", "--tau", "10m", "--shards", "2"]
HEAD, ROW = b"ts,sensor,temp\n", b"2024-06-01T00:00:00Z,attic,1\n"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def readings():
    return sample_data.readings(days=1)[:900]


def test_csv_files_and_then_parquet_from_their_state_equal_one_pass(readings):
    readings[:300].reverse().write_csv("b.csv")
    readings[300:600].select(readings.columns[::-1]).write_csv("c.csv")
    beam_batch.main(["*.csv", "first", *FILTER])
    readings[600:].cast({"sensor": pl.Categorical}).write_parquet("rest.parquet")
    beam_batch.main(["rest.parquet", "second", "--state", "first/state.parquet", "--shards=3"])

    smoother = KeyedLowPass("temp", by="sensor", time="ts", tau="10m")
    expected = sp.smooth(readings, smoother)
    parts = [pl.read_parquet(f"{folder}/smoothed-*") for folder in ("first", "second")]
    assert pl.concat(parts, how="vertical_relaxed").sort("ts", "sensor").rows() == expected.rows()
    final = KeyedLowPass.load("second/state.parquet")
    assert final.state().sort_by("sensor") == smoother.state().sort_by("sensor")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["none.csv", "out", *FILTER], "no file matches"),
        (["in.parquet", ".", *FILTER], "already holds results"),
        (["in.parquet", "out", *FILTER, "--value", "tmep"], "did you mean 'temp'"),
        (["in.parquet", "out", *FILTER, "--state", "s"], "leave their flags out"),
        (["in.parquet", "out", "--state", "s"], "cannot read the state file"),
    ],
)
def test_a_wrong_call_fails_before_the_job_starts(readings, words, message):
    readings.write_parquet("in.parquet")
    with pytest.raises(SystemExit, match=message):
        beam_batch.main(words)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (b"ts,sensor,temp,note\n" + ROW[:-1] + b",n\n", r"b\.csv differs .* \['note'\]"),
        (HEAD + ROW.replace(b"Z", b""), r"b\.csv differs .* \['ts'\]"),
        (HEAD + ROW + ROW.replace(b",1", b",warm") + ROW, r"b\.csv.*'warm'"),
        (HEAD + ROW + b",attic,2\n" + ROW, "has no time"),
    ],
    ids=["more columns", "no zone", "no number", "no time"],
)
def test_a_row_that_would_be_misread_or_lost_stops_the_job_before_the_state(second, message):
    Path("a.csv").write_bytes(HEAD + ROW)
    Path("b.csv").write_bytes(second)
    # Older versions of Beam wrap a worker's error.
    with pytest.raises((SystemExit, RuntimeError), match=message):
        beam_batch.main(["*.csv", "out", *FILTER])
    assert not Path("out/state.parquet").exists()


def test_a_late_row_stops_the_job_unless_it_is_to_be_skipped(readings):
    smoother = KeyedLowPass("temp", by="sensor", time="ts", tau="10m")
    sp.smooth(readings[:100], smoother)
    smoother.save("state")
    pl.concat([readings[:1], readings[100:110]]).write_parquet("in.parquet")
    with pytest.raises((SystemExit, RuntimeError), match="row is late"):
        beam_batch.main(["in.parquet", "out", "--state=state", "--shards=1"])
    beam_batch.main(["in.parquet", "out", "--state=state", "--shards=1", "--late=skip"])
    assert len(pl.read_parquet("out/smoothed-*")) == 10


def test_a_local_folder_is_refused_on_a_remote_runner(readings):
    readings.write_parquet("in.parquet")
    remote = ["--runner=PortableRunner", "--job_endpoint=127.0.0.1:1", "--environment_type=DOCKER"]
    with pytest.raises(SystemExit, match="a worker's own disk"):
        beam_batch.main(["in.parquet", "out", *FILTER, *remote])
    beam_batch.main(["in.parquet", f"file://{Path('out').absolute()}", *FILTER])
    assert Path("out/state.parquet").exists()


def test_the_manuals_commands_run_as_written(readings, tmp_path):
    (tmp_path / "pipelines").symlink_to(manual.ROOT / "pipelines")
    for month, rows in [("june", readings[:400]), ("july", readings[400:])]:
        Path(month).mkdir()
        rows.write_csv(f"{month}/1.csv")
    (commands,) = manual.examples("beam.md", __file__)
    manual.run_in_bash(commands, tmp_path)
    assert len(pl.read_parquet("out/july/smoothed-*")) == 500
    assert KeyedLowPass.load("out/july/state.parquet").options["valid"] == (-40, 60)


def test_a_replay_of_nothing_fails(readings):
    readings[:0].write_csv("readings.csv")
    with pytest.raises(SystemExit, match="too few readings"):
        replay.main(["readings.csv", "replay"])


def test_the_replay_equals_one_pass(readings, capsys):
    readings.write_csv("readings.csv")
    replay.main(["readings.csv", "replay"])
    assert "All 900 rows and the final state equal one pass" in capsys.readouterr().out
