"""State into a job and out of it."""

import apache_beam as beam
import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.runner import PipelineRunner
from apache_beam.testing.util import assert_that, equal_to

import spfilter
import spfilter_polars as sp
from spfilter import KeyedLowPass
from spfilter.extend import SavedState, ShardState
from spfilter_beam import Smooth, WriteState
from spfilter_beam._write_state import state_element
from tests import bucket  # noqa: F401
from tests.beam.harness import EPOCH, exactly, new_filter, one_pass, reading, run, script


@pytest.mark.parametrize("source", [list, script], ids=["bounded", "stream"])
def test_a_job_goes_on_from_polars_and_polars_from_the_job(source):
    before = [reading(key, 10, at) for at, key in enumerate(["a", "b", "idle", None])]
    during = [reading("a", 12, 5), reading("a", 11, 3), reading("new", 3, 1), reading(None, 10, 7)]
    after = [reading(key, 20, 9) for key in ["a", "b", "idle", "new", None]]
    older, number = reading("b", 9, 1), reading(1, 11, 1)
    smoother = new_filter(alpha=0.3, repeats="keep")
    expected = one_pass(smoother, before + during + after)
    sp.smooth(pl.DataFrame(before), smoother)
    saved = smoother.state()

    outcome = run(source([*during, older, number]), smoother, state=True, shards=5)
    assert exactly(outcome.smoothed) == exactly(expected[4:8])
    assert outcome.late == [older]
    assert [rejection["row"] for rejection in outcome.rejected] == [number]
    assert smoother.state() == saved
    assert sp.smooth(pl.DataFrame(after), outcome.final).to_dicts() == expected[8:]


def test_no_input_gives_a_state_file_all_the_same():
    final = run([], new_filter(half_life="3m"), state=True).final
    assert (len(final), final.options) == (0, {"half_life": "3m"})


@pytest.fixture(scope="module")
def large():
    smoother, keys = new_filter(alpha=0.5), np.arange(200_000)
    smoother.smooth(pa.table({"k": keys, "x": keys, "t": pa.repeat(EPOCH, len(keys))}))
    return smoother


def test_a_large_state_stays_out_of_the_job_graph(large, tmp_path):
    pipeline = beam.Pipeline("FnApiRunner", PipelineOptions([f"--temp_location={tmp_path}"]))
    _ = pipeline | beam.Impulse() | Smooth(large, on_error="skip")
    assert pipeline.to_runner_api().ByteSize() < 50_000

    (staged,) = tmp_path.iterdir()
    staged.unlink()
    with pytest.raises(Exception, match=r"cannot read the starting state.*--temp_location"):
        pipeline.run()


def test_a_large_state_needs_no_temp_location_on_one_machine(large):
    outcome = run([reading(123_456, 1, 0)], large, state=True)
    assert [row["x_smooth"] for row in outcome.smoothed] == [61_728]
    assert len(outcome.final) == len(large)


def test_state_goes_in_and_out_through_beams_file_systems(large, tmp_path):
    large.save(tmp_path / "state.parquet")
    path, options = f"bucket://{tmp_path}/state.parquet", [f"--temp_location=bucket://{tmp_path}/t"]
    with beam.Pipeline("FnApiRunner", PipelineOptions(options)) as pipeline:
        result = pipeline | beam.Create([reading(-1, 0, 1)], reshuffle=False) | Smooth(path)
        _ = result.state | WriteState(path)
    assert len(KeyedLowPass.load(tmp_path / "state.parquet")) == len(large) + 1
    assert {file.name for file in tmp_path.glob("[!.]*")} == {"state.parquet", "t"}


class DataflowRunner(PipelineRunner):
    """The real one would look for credentials."""


def add_write_state(runner, flags, path):
    """Only builds the pipeline."""
    config = ["--environment_config=worker"] * ("PROCESS" in flags or "EXTERNAL" in flags)
    pipeline = beam.Pipeline("FnApiRunner", PipelineOptions(flags.split() + config))
    pipeline.runner = (
        DataflowRunner() if runner == "Dataflow" else beam.runners.create_runner(runner)
    )
    return pipeline | beam.Impulse() | WriteState(path)


@pytest.mark.parametrize(
    ("runner", "flags"),
    [
        ("Dataflow", ""),
        ("FlinkRunner", "--flink_master=jobmanager.invalid:8081 --environment_type=PROCESS"),
        ("FlinkRunner", "--flink_master=localhost:8081"),
        ("SparkRunner", "--spark_master_url=spark://master.invalid:7077"),
        ("PortableRunner", "--job_endpoint=localhost:8099 --environment_type=EXTERNAL"),
        ("PrismRunner", "--environment_type=DOCKER"),
    ],
)
def test_a_local_path_is_refused_where_workers_have_their_own_disks(runner, flags):
    with pytest.raises(spfilter.OptionError, match=r"a worker's own disk.*file://"):
        add_write_state(runner, flags, "state.parquet")
    for path in ("bucket:///state.parquet", "file:///mnt/state.parquet"):
        add_write_state(runner, flags, path)


@pytest.mark.parametrize(
    ("runner", "flags"),
    [
        ("FlinkRunner", ""),
        ("FlinkRunner", "--flink_master=jobmanager.invalid:8081 --environment_type=LOOPBACK"),
        ("SparkRunner", ""),
        ("PortableRunner", "--job_endpoint=127.0.0.1:8099 --environment_type=PROCESS"),
        ("PrismRunner", ""),
    ],
)
def test_a_local_path_is_taken_where_workers_share_this_disk(runner, flags):
    assert add_write_state(runner, flags, "state.parquet").element_type is str


def test_a_file_uri_is_written_and_read_as_its_path(tmp_path):
    with beam.Pipeline("FnApiRunner", PipelineOptions([])) as pipeline:
        result = pipeline | beam.Create([reading("a", 0, 1)]) | Smooth(new_filter(), shards=1)
        _ = result.state | WriteState(f"file://{tmp_path}/state.parquet")
    assert len(KeyedLowPass.load(tmp_path / "state.parquet")) == 1
    assert len(run([], f"file://{tmp_path}/state.parquet", state=True, shards=1).final) == 1


def test_keys_of_a_stray_type_get_a_file_of_their_own(tmp_path):
    def part(shard, keys):
        smoother = new_filter()
        smoother.smooth(pa.Table.from_pylist([reading(key, 0, 1) for key in keys]))
        header = {"filter": SavedState(smoother, {}).description(), "rows": len(keys)}
        return state_element(ShardState(smoother.state(), header), 1, shard, 3)

    # As a runner that delivers at least once might send them.
    parts = [part(0, [7]), part(1, ["a", "b"]), part(1, ["a", "b"]), part(2, ["c"])]
    with beam.Pipeline("FnApiRunner", PipelineOptions([])) as pipeline:
        _ = pipeline | beam.Create(parts, reshuffle=False) | WriteState(tmp_path / "new" / "s")
    files = (tmp_path / "new").glob("[!.]*")
    keys = {file.name: KeyedLowPass.load(file).state()["k"].to_pylist() for file in files}
    assert keys == {"s": ["a", "b", "c"], "s.stray1": [7]}


def write_states_of_two_jobs(path, first, second, shards, **options):
    with beam.Pipeline("FnApiRunner", PipelineOptions([])) as pipeline:
        states = [
            (
                pipeline
                | f"Read {at}" >> beam.Create([reading(key, 0, 1) for key in keys], reshuffle=False)
                | f"Smooth {at}" >> Smooth(new_filter(**options if at else {}), shards=shards[at])
            ).state
            for at, keys in enumerate([first, second])
        ]
        written = states | beam.Flatten() | WriteState(path)
        assert_that(written, equal_to([str(path)]))


@pytest.mark.parametrize("shards", [(3, 3), (2, 5)])
def test_the_states_of_two_transforms_are_merged(tmp_path, shards):
    write_states_of_two_jobs(tmp_path / "s", "abcdef", "uvwxyz", shards)
    assert sorted(KeyedLowPass.load(tmp_path / "s").state()["k"].to_pylist()) == [*"abcdefuvwxyz"]


@pytest.mark.parametrize(
    ("second", "options", "words"),
    [("cd", {}, "the key k='c' has more than one row"), ("de", {"tau": "1h"}, "`tau`.*1h")],
)
def test_states_that_cannot_be_merged_are_refused_and_nothing_is_written(
    tmp_path, second, options, words
):
    with pytest.raises(Exception, match=f"cannot be merged.*{words}"):
        write_states_of_two_jobs(tmp_path / "s", "abc", second, (2, 2), **options)
    assert not list(tmp_path.iterdir())


def test_the_keys_of_most_rows_get_the_state_file():
    stream = script([reading(2, 0, 9)], 9, [reading("a", second, 1) for second in range(10, 15)])
    outcome = run(stream, new_filter(), shards=4, state=True)
    assert len(outcome.smoothed) == 6
    assert outcome.final.state()["k"].to_pylist() == ["a"]


def test_the_starting_state_keeps_the_state_file_and_so_do_all_keys_that_go_with_it():
    smoother = new_filter()
    smoother.smooth(pa.Table.from_pylist([reading(2**53 + 1, 0, 1)]))
    rows = [reading(key / 2, 1, 1) for key in range(20)]
    final = run(rows, smoother, state=True).final
    assert sorted(final.state()["k"].to_pylist()) == [*range(10), 2**53 + 1]


def test_state_from_plain_numbers_is_refused():
    smoother = new_filter(alpha=0.5)
    smoother.smooth(pa.table({"k": ["a"], "t": [5], "x": [1]}))
    with pytest.raises(spfilter.OptionError, match=r"int64.*time_unit"):
        Smooth(smoother)
