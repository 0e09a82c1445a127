"""The whole job: Kafka, Prism, Kafka."""

import datetime as dt
import os
import signal

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import spfilter_polars
from pipelines.kafka_job.flags import parse
from pipelines.kafka_job.job import KafkaSmoothingJob
from spfilter import KeyedLowPass
from tests import bucket  # noqa: F401
from tests.cluster.readings import at, encode, readings, ticks
from tests.cluster.servers import Run

JOB = "pipelines.kafka_job"
FILTER = ["--value=temp", "--by=sensor", "--time=ts", "--tau=2m"]
# The readings are sent far faster than they were taken, so few large flushes save time.
REPLAY = ["--shards=4", "--flush-every=2m"]


@pytest.fixture
def run(tmp_path, topics):
    return lambda *command: Run(tmp_path, *command, *topics.flags, *REPLAY)


def new_filter(**options):
    return KeyedLowPass("temp", by="sensor", time="ts", **options or {"tau": "2m"})


def until(seconds):
    return f"--until={at(seconds).isoformat()}"


def resume(state, seconds):
    return f"--state={state}", f"--since={at(seconds).isoformat()}"


def as_table(values):
    table = pl.read_ndjson(b"\n".join(values), infer_schema_length=None)
    return table.with_columns(pl.col("ts").str.to_datetime(time_zone="UTC"))


def smoothed(topics):
    return as_table(message.value() for message in topics.messages("smoothed"))


def without_repeats(topics, output):
    """An output's rows. Messages of one origin must be the same, byte for byte."""
    values = {}
    for message in topics.messages(output):
        origin = dict(message.headers())["origin"]
        assert values.setdefault(origin, message.value()) == message.value()
    return as_table(values.values())


def assert_same_rows(actual, expected):
    assert_frame_equal(actual.sort("id"), expected.sort("id"), check_exact=True)


def assert_same_state(path, smoother):
    states = [pl.DataFrame(one.state()) for one in (KeyedLowPass.load(path), smoother)]
    assert_frame_equal(*states, check_exact=True, check_row_order=False)


def test_unordered_readings_give_the_one_shot_result(topics, run):
    table = readings(sensors=1000, each=200)
    assert (table.select(pl.col("ts").diff().over("sensor") < 0).sum().item()) > 20_000

    with run("tests.cluster.jobs", "counting", *FILTER, until(2000)) as job:
        topics.send_table(table[:100_000])
        job.wait_for(lambda: topics.count("smoothed") > 50_000, "rows from the open stream")
        job.wait_for(lambda: topics.count("counts") > 2, "counts from the open stream")
        assert len(job.workers()) == 3
        topics.send_table(table[100_000:])
        topics.set_clocks(2030)
        job.wait_for_end()

    one_shot = spfilter_polars.lowpass("temp", by="sensor", time="ts", tau="2m")
    assert_same_rows(smoothed(topics), table.with_columns(temp_smooth=one_shot))
    assert topics.count("late") == topics.count("rejected") == 0
    counts = topics.messages("counts")
    assert len({count.key() for count in counts}) == len(counts)
    assert sum(int(count.value()) for count in counts) == len(table)


def test_a_stream_goes_on_from_a_backfill_and_through_a_crash(topics, run, tmp_path):
    """Polars smooths to 100 s, and the job to 200 s. Its next run is killed, and run again."""
    table = readings(sensors=1000, each=60)
    # These come minutes late. A rerun finds them already there, and must still call them late.
    delayed = table.filter(pl.col("id").is_between(25_000, 25_099))
    table = table.join(delayed, on="id", how="anti", maintain_order="left")
    # With a fixed step, a reading that counted twice would change every later value.
    one_pass, backfill = new_filter(decay=0.9), new_filter(decay=0.9)
    expected = spfilter_polars.smooth(table, one_pass).filter(pl.col("ts") >= at(100))
    first, second, last = (tmp_path / f"{name}.parquet" for name in ("first", "second", "last"))
    spfilter_polars.smooth(table.filter(pl.col("ts") < at(100)), backfill)
    backfill.save(first)

    topics.send_table(pl.concat([table[:45_000], delayed]))
    with run(JOB, *resume(first, 100), until(200), f"--save-state={second}") as job:
        job.wait_for_end()
    assert_same_rows(smoothed(topics), expected.filter(pl.col("ts") < at(200)))

    command = JOB, *resume(second, 200), until(600), f"--save-state={last}"
    with run(*command) as job:
        job.wait_for(lambda: topics.count("smoothed") > 15_000, "rows before the crash")
        topics.send_table(table[45_000:])
        (worker,) = job.workers()
        os.kill(worker, signal.SIGKILL)
    # Prism has neither checkpoints nor retries, so all that it held is lost too.
    before_recovery = topics.count("smoothed")
    assert before_recovery < len(expected)
    assert not last.exists()

    with run(*command) as job:
        topics.set_clocks(630)
        job.wait_for_end()

    assert topics.count("smoothed") - len(expected) >= before_recovery - 10_000
    assert_same_rows(without_repeats(topics, "smoothed"), expected)
    assert_same_rows(without_repeats(topics, "late"), delayed)
    assert topics.count("rejected") == 0
    assert_same_state(last, one_pass)


def test_idle_partitions_and_bad_readings_hold_nothing_up(topics, run):
    table = readings(sensors=50, each=100)
    good = table.row(0, named=True) | {"id": -2, "sensor": "s0", "ts": at(500)}
    # The topic is old, so this one is far ahead of its neighbours, yet not in the future.
    ahead = good | {"ts": at(300 * 86_400)}
    late = encode(good | {"ts": at(100)})
    rejected = {
        encode(good | {"ts": dt.datetime(2200, 1, 1, tzinfo=dt.UTC)}): "`max_ahead`",
        encode(good | {"temp": "warm"}): "temp",
        encode(good | {"ts": None}): "ISO 8601",
        encode(good)[:-5]: "not JSON",
        None: "not JSON",
    }
    # Only partition 0 gets any, so one reader has an idle partition, and the other only those.
    topics.send_table(table[:2500], partitions=1)
    topics.send([encode(ahead), late, *rejected], partition=0)
    topics.send_table(table[2500:], partitions=1)
    topics.send(ticks(1200), partition=0)

    with run(JOB, *FILTER, "--idle-after=1s") as job:
        wanted = {"smoothed": len(table), "late": 1, "rejected": len(rejected)}
        job.wait_for(lambda: all(topics.count(name) >= wanted[name] for name in wanted), "all rows")

    assert_same_rows(smoothed(topics), spfilter_polars.smooth(table, new_filter()))
    assert [message.value() for message in topics.messages("late")] == [late]
    reasons = {one.value(): dict(one.headers())["reason"] for one in topics.messages("rejected")}
    assert reasons.keys() == rejected.keys()
    for value, words in rejected.items():
        assert words in reasons[value].decode()


def test_a_run_that_rejects_every_reading_fails_and_keeps_them(topics, run):
    topics.send([b"noise"] * 3, partition=0)
    topics.send_table(readings(sensors=5, each=4))
    topics.set_clocks(200)
    with run(JOB, "--value=tmep", *FILTER[1:], until(100)) as job:
        printed = job.wait_for_end(status=1)
    # Prism can lose a bundle's counts, so tests/kafka checks the rest of this message.
    assert "kafka_job: no reading was smoothed; " in printed
    reasons = [dict(one.headers())["reason"].decode() for one in topics.messages("rejected")]
    assert len(reasons) == 23
    assert sum("tmep" in reason for reason in reasons) == 20
    assert sum("not JSON" in reason for reason in reasons) == 3


def test_the_manuals_own_pipeline_smooths(topics, run):
    table = readings(sensors=5, each=4)
    topics.send_table(table)
    topics.set_clocks(200)
    with run("tests.cluster.jobs", "manual") as job:
        job.wait_for(lambda: topics.count("smoothed") >= len(table), "all rows")
    assert_same_rows(smoothed(topics), spfilter_polars.smooth(table, new_filter(tau="10m")))


def test_windows_after_event_timestamps_lose_no_row_on_a_runner_with_watermarks(tmp_path):
    with Run(tmp_path, "tests.cluster.event_time") as job:
        job.wait_for_end()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([*FILTER, "--late-topic=absent"], "cannot use the topic 'absent'.*create it"),
        ([*FILTER, "--decay=0.5"], "tau.*decay|decay.*tau"),
        (["--state=used.parquet"], "must not count twice.*--since"),
        (resume("used.parquet", 0), "has seen readings up to 2024-06-01T00:00:0"),
        ([*FILTER, until(9), "--save-state=s", "--environment_type=DOCKER"], "worker's own disk"),
        (["--state=absent.parquet"], "cannot read the state file absent.parquet"),
    ],
)
def test_a_mistake_shows_before_the_job_is_submitted(topics, tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    used = new_filter()
    used.smooth(readings(sensors=1, each=1))
    used.save("used.parquet")
    with pytest.raises(SystemExit, match=message):
        KafkaSmoothingJob.main(["--runner=PortableRunner", *topics.flags, *flags])


def test_the_state_may_be_in_any_of_beams_file_systems(topics, tmp_path):
    new_filter(span=7).save(tmp_path / "state.parquet")
    state = f"--state=bucket://{tmp_path}/state.parquet"
    job = KafkaSmoothingJob(parse(["--runner=PortableRunner", *topics.flags, state])[0])
    assert job.smoother.options == {"span": 7}
