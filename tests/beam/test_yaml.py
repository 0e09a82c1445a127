"""The provider for Beam YAML."""

import apache_beam as beam
import pyarrow as pa
import pytest
import yaml
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing.util import assert_that, equal_to
from apache_beam.yaml.yaml_transform import expand_pipeline

import spfilter
from spfilter import KeyedLowPass
from spfilter_beam import SmoothYaml
from tests import manual

PIPELINE, COMMAND = manual.examples("beam.md", __file__)


def test_the_manuals_pipeline_runs_as_written(tmp_path):
    (tmp_path / "pipeline.yaml").write_text(PIPELINE)
    logged = manual.run_in_bash(COMMAND, tmp_path).stderr
    assert '"temp": 24.0, "temp_smooth": 22.0' in logged
    assert KeyedLowPass.load(tmp_path / "state.parquet").state()["temp_level"].to_pylist() == [22]


def test_each_output_has_its_name_and_a_state_file_is_continued(tmp_path):
    smoother = KeyedLowPass("x", time="t", time_unit="s", alpha=0.5)
    smoother.smooth(pa.table({"t": [5], "x": [0]}))
    smoother.save(tmp_path / "state")
    good, late, rejected = {"t": 6, "x": 8}, {"t": 4, "x": 1}, {"t": 10**15, "x": 2}

    def expect(output, elements):
        config = {"elements": elements}
        return {"type": "AssertEqual", "name": output, "input": output, "config": config}

    reasons = {"language": "python", "fields": {"x": "row.x", "why": "'2261' in reason"}}
    steps = [
        {"type": "Create", "config": {"elements": [good, late, rejected]}},
        {"type": "Smooth", "input": "Create", "config": {"state": str(tmp_path / "state")}},
        {"type": "MapToFields", "name": "Why", "input": "Smooth.rejected", "config": reasons},
        expect("Smooth.smoothed", [good | {"x_smooth": 4.0}]) | {"name": "Smoothed"},
        expect("Smooth.late", [late]) | {"name": "Late"},
        expect("Why", [{"x": 2, "why": True}]) | {"name": "Rejected"},
    ]
    spec = yaml.safe_load(PIPELINE) | {"pipeline": {"transforms": steps}}
    with beam.Pipeline("FnApiRunner", PipelineOptions([])) as pipeline:
        expand_pipeline(pipeline, yaml.safe_dump(spec, sort_keys=False))


@pytest.mark.parametrize(
    ("config", "words"),
    [({"late": "skip"}, "1678 to 2261"), ({"on_error": "skip"}, "row is late")],
)
def test_an_output_that_no_step_names_must_be_skipped(tmp_path, config, words):
    smoother = KeyedLowPass("x", time="t", time_unit="s", alpha=0.5)
    smoother.smooth(pa.table({"t": [5], "x": [0]}))
    smoother.save(tmp_path / "state")

    def run(config):
        elements = [{"t": 6, "x": 8}, {"t": 4, "x": 1}, {"t": 10**15, "x": 2}]
        expected = {"elements": [elements[0] | {"x_smooth": 4.0}]}
        steps = [
            {"type": "Create", "config": {"elements": elements}},
            {
                "type": "Smooth",
                "input": "Create",
                "config": {"state": str(tmp_path / "state"), **config},
            },
            {"type": "AssertEqual", "input": "Smooth.smoothed", "config": expected},
        ]
        spec = yaml.safe_load(PIPELINE) | {"pipeline": {"transforms": steps}}
        with beam.Pipeline("FnApiRunner", PipelineOptions([])) as pipeline:
            expand_pipeline(pipeline, yaml.safe_dump(spec, sort_keys=False))

    with pytest.raises(Exception, match=words):
        run(config)
    run({"late": "skip", "on_error": "skip"})


@pytest.mark.parametrize("source", ["a", {"x": "a"}])
def test_a_setting_may_come_from_a_column(source):
    smooth = SmoothYaml(values="x", time="t", time_unit="s", alpha_column=source, shards=1)
    rows = [beam.Row(t=0, x=0.0, a=1.0), beam.Row(t=1, x=8.0, a=0.25)]
    with beam.Pipeline("FnApiRunner", PipelineOptions([])) as pipeline:
        smoothed = (pipeline | beam.Create(rows) | smooth)["smoothed"]
        assert_that(smoothed | beam.Map(lambda row: row.x_smooth), equal_to([0, 2]))


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ({"state": "state.parquet", "tau": "1m"}, "leave out tau"),
        ({"value": "x"}, "as `values`"),
        ({"values": "x", "tau": "1m", "tau_column": "tau"}, "leave one out"),
        ({"values": "x", "time": "t", "halflife": "1m"}, "did you mean 'half_life'"),
    ],
)
def test_a_wrong_config_is_refused(config, words):
    with pytest.raises(spfilter.SpfilterError, match=words):
        SmoothYaml(**config)
