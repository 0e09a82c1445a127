"""What a runner stores must open in every later release. Never write the sample again."""

import base64
import datetime as dt
import json
import uuid
from collections import defaultdict
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

import apache_beam as beam
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.utils.timestamp import Timestamp

import spfilter
from spfilter.extend import Packer, Shard, ShardPlan
from spfilter_beam import Smooth, WriteState, _value_codec
from spfilter_beam._seed import stage
from spfilter_beam._shard import StreamShard
from tests.beam.harness import EPOCH, exactly, new_filter, one_pass, reading, to_rows

SAMPLES = Path(__file__).parents[1] / "stored"
OSLO = ZoneInfo("Europe/Oslo")

COLUMNS = [
    [None],
    [True, None],
    [np.array(5), np.int64(5)],
    [-(2**63), None],
    [2**64, 1],
    [float("nan"), -0.0, None],
    [1, 1.0, "1", True, float("inf")],
    ["\N{DEGREE SIGN}", "", None],
    ["\ud800"],
    [b"\xff", None],
    [dt.datetime.min, dt.datetime.max],
    [EPOCH, None],
    [dt.datetime(2024, month, 1, tzinfo=OSLO) for month in (1, 7)],
    [dt.datetime(2024, 10, 27, 2, 30, tzinfo=OSLO, fold=1)],
    [EPOCH.astimezone(dt.timezone(dt.timedelta(hours=-3)))],
    [EPOCH.date(), dt.time(1, 2, 3, 4), dt.timedelta(-1, 2, 3)],
    [Decimal("1.50"), uuid.UUID(int=5), Timestamp(1.5)],
    [{"dict": [1, (2, b"3")], 4: {5}}, frozenset([6]), [], {}],
    [np.float32(0.1), np.str_("a"), np.str_(""), np.datetime64("2024"), np.eye(2)],
    [pd.Timestamp(1, tz=OSLO), pd.Timestamp(1), pd.Timedelta(1), pd.NaT, pd.NA],
]


@pytest.mark.parametrize("items", COLUMNS, ids=lambda items: ascii(items[0])[:30])
def test_values_come_back_as_they_were(items):
    code, cells = _value_codec.to_cells("name", items, _value_codec.kinds_of(items))
    assert repr(_value_codec.from_cells(code, pa.chunked_array([cells]))) == repr(items)


class Cell(list):
    """A runner's bag, single value or timer."""

    add = set = list.append

    def read(self):
        return self


class ValueCell(Cell):
    def read(self):
        return self[0] if self else None

    def write(self, value):
        self[:] = [value]


class Restored:
    """One shard with the state of the sample, driven as a runner would."""

    def __init__(self, smoother=None, shards=1, sample="beam_v1.json"):
        smoother = new_filter(tau="10s") if smoother is None else smoother
        stored = json.loads((SAMPLES / sample).read_text())
        self.records = {name: list(map(base64.b64decode, cell)) for name, cell in stored.items()}
        self.cells = {
            "ledger": ValueCell(self.records["ledger"]),
            "levels": ValueCell(self.records["levels"]),
            "waiting": Cell(self.records["waiting"]),
            "timer": Cell(),
        }
        plan = ShardPlan(smoother, shards=shards)
        self.shard = StreamShard(plan, stage(plan.starting_states(smoother), None), 1)

    def finish(self):
        (on_its_way,) = self.records["in transit"]
        outputs = list(self.shard.process((0, on_its_way), **self.cells))
        end = beam.window.GlobalWindow().max_timestamp()
        assert end.micros // 1000 * 10**6 == Shard.END
        return outputs + list(
            self.shard.flush(0, end, parked=Cell(self.records["parked"]), **self.cells)
        )


# The sample is of a shard that has flushed the first of these, with the last still in transit.
FLUSHED = [reading("a", 0, 1.0), reading("idle", 0.5, 2.0)]
WAITING = [reading("a", 2, 3.0, note=COLUMNS[-4] + COLUMNS[-3]), reading("b", 1e6, 4)]
BATCH = [reading("a", 3, 5.0)]
IN_TRANSIT = [reading("a", 0.75, 6.0), reading("a", 1, 7.0)]


def test_a_shard_of_format_version_1_goes_on():
    late, *smoothed, state = Restored().finish()
    assert (late.tag, late.value) == ("late", IN_TRANSIT[0])
    batch = pa.Table.from_pylist(BATCH).to_pylist()
    expected = one_pass(new_filter(tau="10s"), FLUSHED + WAITING + batch + IN_TRANSIT[1:])
    assert exactly(to_rows(smoothed)) == exactly(expected[2:])
    assert state.value.value["k"].to_pylist() == ["a", "idle", "b"]


def test_a_shard_goes_on_with_the_census_that_it_holds():
    """Its own rows are one with the key 7, and one in transit. Other shards have two with text."""
    rejected, smoothed, _ = Restored(sample="beam_v2.json").finish()
    assert (rejected.tag, rejected.value["row"]) == ("rejected", reading(7, 2, 1.0))
    assert smoothed == reading("a", 3, 5.0, x_smooth=5.0)


@pytest.mark.parametrize(
    ("changed", "words"),
    [({"shards": 2}, "`shards` 1.* 2"), ({"smoother": new_filter(alpha=0.5)}, "state columns")],
)
def test_an_upgrade_that_would_misread_the_state_is_refused(changed, words):
    with pytest.raises(spfilter.StateError, match=words):
        Restored(**changed).finish()


class Runner:
    """Keeps each shard's cells, while the DoFn may be replaced as in an upgrade."""

    def __init__(self):
        self.outputs = []
        self.cells = defaultdict(
            lambda: {
                "ledger": ValueCell(),
                "levels": ValueCell(),
                "waiting": Cell(),
                "timer": Cell(),
            }
        )

    def deploy(self, shards):
        self.plan = ShardPlan(new_filter(), shards=shards)
        self.shard = StreamShard(self.plan, stage([b""] * shards, None), 1)

    def start(self):
        for number in range(self.plan.shards):
            self.outputs += self.shard.process((number, b""), **self.cells[number])

    def send(self, rows, to):
        packer = Packer(self.plan)
        packer.add(pa.Table.from_pylist(rows).replace_schema_metadata({"form": "table"}))
        for number, record, earliest, _ in packer.take():
            if number in to:
                stamp = Timestamp(micros=earliest // 1000)
                cells = self.cells[number]
                self.outputs += self.shard.process((number, record), **cells, timestamp=stamp)

    def fire(self, number):
        cells = self.cells[number]
        self.outputs += self.shard.flush(number, cells["timer"][-1], parked=Cell(), **cells)


def test_a_shard_that_an_upgrade_added_gives_no_row():
    runner = Runner()
    runner.deploy(shards=2)
    runner.start()
    runner.deploy(shards=4)
    # The old shards fail as soon as they get a row, but the new ones may come first.
    runner.send([reading(key, 5, 1.0) for key in range(40)], to={2, 3})
    for number in (2, 3):
        with pytest.raises(spfilter.StateError, match="started with fewer `shards`"):
            runner.fire(number)
    assert not runner.outputs


def test_rows_may_overtake_the_record_that_starts_their_shard():
    runner, rows = Runner(), [reading("a", 0.25, 1.0), reading("a", 0.5, 9.0)]
    runner.deploy(shards=1)
    for row in reversed(rows):
        runner.send([row], to={0})
    runner.start()
    runner.fire(0)
    assert to_rows(runner.outputs) == one_pass(new_filter(), rows)


def test_a_shard_with_too_many_keys_warns(monkeypatch, caplog):
    """The manual's limit on keys rests on this size."""
    runner, keys = Runner(), 5000
    monkeypatch.setattr("spfilter_beam._shard.LARGE_STATE_BYTES", 36 * keys)
    runner.deploy(shards=1)
    runner.start()
    runner.send([reading(f"{key:06}", 0, 1.0) for key in range(keys)], to={0})
    runner.fire(0)
    assert len(runner.cells[0]["levels"].read()) // keys == 38
    assert "more `shards`" in caplog.text


def test_state_from_a_later_release_is_refused():
    restored = Restored()
    ledger = restored.cells["ledger"]
    ledger.write(b"SPB\x63" + ledger.read()[4:])
    with pytest.raises(spfilter.StateError, match=r"version 99.*upgrade"):
        restored.finish()


def test_state_keeps_the_names_and_coders_by_which_a_runner_finds_it():
    pipeline = beam.Pipeline("FnApiRunner", PipelineOptions(["--streaming"]))
    _ = (pipeline | beam.Impulse() | Smooth(new_filter())).state | WriteState("state.parquet")
    parts, found = pipeline.to_runner_api().components, {}
    for transform in parts.transforms.values():
        if transform.spec.urn == "beam:transform:pardo:v1":
            payload = beam.portability.api.beam_runner_api_pb2.ParDoPayload
            pardo = payload.FromString(transform.spec.payload)
            if pardo.state_specs:
                (source,) = transform.inputs.values()
                pair = parts.coders[parts.pcollections[source].coder_id].component_coder_ids
                assert [parts.coders[part].spec.urn for part in pair] == [
                    "beam:coder:varint:v1",
                    "beam:coder:bytes:v1",
                ]
                found[transform.unique_name] = {*pardo.state_specs, *pardo.timer_family_specs}
    assert found == {
        "Smooth/Shards/ParDo(StreamShard)": {"ledger", "levels", "waiting", "parked", "ts-flush"},
        "WriteState/Write": {"parts", "shards", "ts-write"},
    }
