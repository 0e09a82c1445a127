"""The public interface. tests/cluster runs it on a real broker and a streaming runner."""

import datetime as dt
import subprocess
import sys
import tomllib
from contextlib import closing
from pathlib import Path

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

from pipelines.kafka_job.flags import parse
from pipelines.kafka_job.job import KafkaSmoothingJob
from spfilter import InputTypeError, KeyedLowPass, OptionError
from spfilter_beam import kafka
from spfilter_beam.kafka._messages import Outgoing
from spfilter_beam.kafka._triage import Block
from tests.kafka.conftest import PATIENCE

NOON = dt.datetime(2024, 6, 1, 12)
DELAY = dt.timedelta(seconds=30)
MESSAGE = (b"key", b"value", {"origin": "0:1"})


def new_filter():
    return KeyedLowPass("x", by="k", time="t", tau="1m")


def used_filter():
    smoother = new_filter()
    smoother.smooth(pa.table({"k": ["a"], "t": [NOON], "x": [1.0]}))
    return smoother


def counters_after(add_steps):
    pipeline = beam.Pipeline("FnApiRunner", PipelineOptions([]))
    add_steps(pipeline | beam.Create([MESSAGE]))
    counters = pipeline.run().metrics().query()["counters"]
    return {(one.key.metric.namespace, one.key.metric.name): one.result for one in counters}


def test_plain_tuples_are_written_and_counted(cluster):
    write = kafka.WriteToTopic("in.late", brokers=cluster.address)
    assert counters_after(lambda messages: messages | write) == {("spfilter.kafka", "in.late"): 1}
    with closing(Consumer({"bootstrap.servers": cluster.address, "group.id": "tests"})) as client:
        client.assign([TopicPartition("in.late", number, OFFSET_BEGINNING) for number in range(4)])
        message = client.poll(PATIENCE)
    assert (message.key(), message.value()) == (b"key", b"value")
    assert message.headers() == [("origin", b"0:1")]


@pytest.mark.usefixtures("unbounded_sources")
def test_the_job_counts_in_its_own_namespace(cluster):
    line = "--runner=PortableRunner --topic=in --value=x --time=t --tau=1m"
    job = KafkaSmoothingJob(parse([*line.split(), f"--brokers={cluster.address}"])[0])
    counters = counters_after(lambda messages: job.write(messages, "in.late", "late"))
    assert counters == {("kafka_job", "late"): 1}


@pytest.mark.usefixtures("unbounded_sources")
@pytest.mark.parametrize("resume", ["--update", "--savepoint_path=x", "--savepoint_path x"])
def test_a_gap_refuses_a_new_job_but_not_one_that_resumes(cluster, monkeypatch, resume):
    # As if retention had emptied each partition since the job first started.
    monkeypatch.setattr("spfilter_beam.kafka._offsets.span", lambda *_: (8, 8))
    line = f"--runner=PortableRunner --topic=in --value=x --time=t --tau=1m --since={NOON:%F}"

    def build(more):
        flags, for_beam = parse(f"{line} --brokers={cluster.address} {more}".split())
        pipeline = beam.Pipeline("PortableRunner", PipelineOptions(for_beam, streaming=True))
        return KafkaSmoothingJob(flags).build(pipeline)

    with pytest.raises(OptionError, match="may be lost"):
        build("")
    assert not build(resume).is_bounded


@pytest.mark.usefixtures("unbounded_sources")
@pytest.mark.parametrize(("output", "words"), [("late", "reading is late"), ("rejected", "why")])
def test_a_message_that_no_step_reads_fails_the_job(cluster, monkeypatch, output, words):
    block = Block(**{output: [Outgoing(b"a", b"{}", {"origin": "2:7", "reason": "why"})]})
    # This runner cannot run the source itself.
    monkeypatch.setattr("spfilter_beam.kafka._source._read", lambda _: beam.Create([block]))

    def run(smoother, then=lambda read: None, **options):
        options |= {"brokers": cluster.address, "max_delay": DELAY, "readers": 1}
        with beam.Pipeline("FnApiRunner", PipelineOptions([])) as pipeline:
            then(pipeline | kafka.ReadFromTopic("in", smoother, **options))

    with pytest.raises(Exception, match=f"{words}.*2:7.*read the output `{output}`"):
        run(new_filter())
    run(new_filter(), then=lambda read: read[output] | beam.Map(id))
    run(new_filter().copy(late="skip"), on_error="skip")


def test_each_output_of_smooth_becomes_a_message():
    row = {"kafka_partition": 0, kafka.OFFSET: 1, "kafka_key": b"a", "kafka_value": b'{"x":1}'}
    to_message, origin = kafka.MessageFormat(new_filter()), {"origin": "0:1"}
    smoothed = to_message.smoothed(row | {"x_smooth": 0.5})
    assert smoothed == (b"a", b'{"x":1,"x_smooth":0.5}', origin)
    assert to_message.late(row) == (b"a", b'{"x":1}', origin)
    rejected = to_message.rejected({"row": row, "reason": "why"})
    assert rejected == (b"a", b'{"x":1}', origin | {"reason": "why"})


@pytest.mark.usefixtures("unbounded_sources")
def test_a_used_filter_is_read_for_after_its_newest_time(cluster):
    since = NOON + dt.timedelta(microseconds=1)
    options = {"brokers": cluster.address, "max_delay": "30s", "since": since, "readers": 9}
    pipeline = beam.Pipeline("PortableRunner", PipelineOptions([], streaming=True))
    pipeline | "Read" >> kafka.ReadFromTopic("in", used_filter(), **options)
    assert "Read/Share 3" in pipeline.applied_labels
    assert "Read/Share 4" not in pipeline.applied_labels


@pytest.mark.usefixtures("unbounded_sources")
@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"smoother": "state.parquet"}, InputTypeError, "must be a KeyedLowPass"),
        ({"smoother": KeyedLowPass("x", alpha=0.5)}, OptionError, "no `time`"),
        ({"smoother": used_filter()}, OptionError, "must not count twice"),
        ({"smoother": used_filter(), "since": NOON}, OptionError, "up to 2024-06-01T12:00:00"),
        ({"brokers": ["127.0.0.1:1"]}, InputTypeError, "`brokers` must be text"),
        ({"max_delay": 30}, OptionError, 'max_delay="30s"'),
        ({"max_ahead": -DELAY}, OptionError, "`max_ahead` must be"),
        ({"until": "noon"}, InputTypeError, "`until` must be a datetime"),
        ({"since": NOON, "until": NOON}, OptionError, "before `until`"),
        ({"readers": 0}, OptionError, "from 1 up"),
    ],
)
def test_a_wrong_argument_is_refused(cluster, change, error, message):
    arguments = {"smoother": new_filter(), "brokers": cluster.address, "max_delay": DELAY}
    with pytest.raises(error, match=message):
        kafka.ReadFromTopic("in", **arguments | change)


@pytest.mark.parametrize(
    ("missing", "remedy"),
    [
        ("confluent_kafka", 'pip install ".[kafka]"'),
        ("apache_beam.io.unbounded_source", 'pip install "apache-beam>=2.78"'),
    ],
)
def test_a_missing_dependency_gives_its_install_command(missing, remedy):
    code = (
        f"import sys, spfilter_beam; sys.modules[{missing!r}] = None\n"
        "from spfilter_beam import kafka\n"
        "kafka.ReadFromTopic('in', None, brokers='', max_delay=None)"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert remedy in run.stderr.splitlines()[-1]


def test_the_extra_asks_for_a_beam_that_can_read():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert "apache-beam>=2.78" in project["optional-dependencies"]["kafka"]
