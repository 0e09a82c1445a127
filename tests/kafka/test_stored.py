"""What running jobs have stored goes on working.

`kafka_v1.json` names the classes in `kafka_job`, and `kafka_v2.json` in `spfilter_beam.kafka`. Both
are of a reader of partition 1, from 50 s to 1000 s, that has read ten messages: eight readings at
100 s, a late one and a rejected one.
"""

import base64
import json
import pickle
import time
from contextlib import closing
from pathlib import Path

import apache_beam as beam
import pytest
from apache_beam.coders.coders import FastPrimitivesCoder, _MemoizingPickleCoder
from apache_beam.options.pipeline_options import PipelineOptions

from pipelines.kafka_job.flags import parse
from pipelines.kafka_job.job import KafkaSmoothingJob
from spfilter_beam.kafka._source import Unpack
from tests.kafka.conftest import PATIENCE

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def _job_folder_on_path(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "pipelines")


@pytest.fixture(params=["kafka_v1.json", "kafka_v2.json"])
def stored(request):
    return json.loads((ROOT / "tests" / "stored" / request.param).read_text())


def reading(seconds, value):
    return json.dumps({"k": "a", "t": seconds, "x": value}).encode()


def job_flags(cluster, folder):
    line = "--runner=PortableRunner --topic=in --value=x --by=k --time=t --time-unit=s --tau=1m"
    ending = ["--until=2024-06-01", f"--save-state={folder / 'state.parquet'}"]
    return parse([*line.split(), f"--brokers={cluster.address}", *ending])[0]


def steps(job):
    """The job's transforms by label."""
    pipeline = beam.Pipeline("PortableRunner", PipelineOptions([], streaming=True))
    job.build(pipeline)
    transforms = pipeline.to_runner_api().components.transforms.values()
    return {step.unique_name: step for step in transforms}


@pytest.mark.usefixtures("unbounded_sources")
def test_a_stored_reader_goes_on_from_its_mark(stored, cluster):
    source = _MemoizingPickleCoder().decode(base64.b64decode(stored["source"]))
    coder = pickle.loads(base64.b64decode(stored["mark_coder"]))
    assert type(coder) is type(source.get_checkpoint_mark_coder())
    mark = coder.decode(stored["mark"].encode())
    source._share.topic.settings["bootstrap.servers"] = cluster.address
    already_read = [reading(100, 0)] * 10
    cluster.send([*already_read, reading(69, 1), reading(70, 2), reading(1000, 3)], partition=1)

    blocks, deadline = [], time.monotonic() + PATIENCE
    with closing(source.create_reader(None, mark)) as reader:
        assert reader.get_watermark() == 100
        assert coder.encode(reader.get_checkpoint_mark()) == stored["mark"].encode()
        while sum(map(len, blocks)) < 3 and time.monotonic() < deadline:
            if reader.advance():
                blocks.append(reader.get_current())

    assert [late.headers["origin"] for block in blocks for late in block.late] == ["1:10"]
    assert [(row["kafka_offset"], row["x"]) for block in blocks for row in block.rows] == [(11, 2)]
    assert sum(block.skipped for block in blocks) == 1


def test_messages_between_two_steps_open(stored):
    block = FastPrimitivesCoder().decode(base64.b64decode(stored["block"]))
    assert [row["x"] for row in block.rows] == list(range(8))
    assert block.late == [(b"a", reading(60, 8), {"origin": "1:8"})]
    assert [message.value for message in block.rejected] == [reading(None, 9)]
    assert len(list(Unpack("tests").process(block))) == 10


@pytest.mark.usefixtures("unbounded_sources")
def test_the_job_keeps_its_labels(stored, cluster, tmp_path):
    found = steps(KafkaSmoothingJob(job_flags(cluster, tmp_path)))
    assert set(stored["labels"]) <= found.keys()
    for label in stored["labels"]:
        if label.startswith(("Format", "Write")):
            assert not found[label].subtransforms


@pytest.mark.skipif(beam.__version__ != "2.78.0", reason="Beam's own steps count too")
def test_the_steps_with_timers_keep_the_ids_by_which_flink_finds_them(cluster, tmp_path):
    pipeline = beam.Pipeline("PortableRunner", PipelineOptions([], streaming=True))
    KafkaSmoothingJob(job_flags(cluster, tmp_path)).build(pipeline)
    assert pipeline.to_runner_api().components.transforms.keys() >= {
        "ref_AppliedPTransform_Smooth-Shards-ParDo-StreamShard-_27",
        "ref_AppliedPTransform_Save-state-Write_39",
    }
