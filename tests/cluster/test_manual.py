"""The job's commands in docs/deployment.md, with the tests' own broker, topic and Prism."""

import datetime as dt

import polars as pl

import spfilter_polars
from tests import manual
from tests.cluster.readings import readings
from tests.cluster.servers import Run
from tests.cluster.test_job import (
    JOB,
    REPLAY,
    assert_same_rows,
    assert_same_state,
    new_filter,
    smoothed,
)

START, RESUME = manual.examples("deployment.md", __file__)
DAY = 86_400


def flags_in(script, topics):
    """What the script would give the job. `Run` names the runner."""
    line = manual.run_in_bash(f'python() {{ echo "$@"; }}\n{script}', manual.ROOT).stdout
    start = "-m kafka_job --brokers kafka:9092 --topic readings"
    assert line.startswith(start)
    flags = line.removeprefix(start).replace("--runner PrismRunner", "").split()
    return [*topics.flags, *flags, *REPLAY]


def test_the_job_smooths_a_topic(topics, tmp_path):
    table = readings(sensors=5, each=4)
    topics.send_table(table)
    topics.set_clocks(400)
    with Run(tmp_path, JOB, *flags_in(START, topics)) as job:
        job.wait_for(lambda: topics.count("smoothed") >= len(table), "all rows")
    assert_same_rows(smoothed(topics), spfilter_polars.smooth(table, new_filter(tau="10m")))


def test_the_job_resumes_from_a_backfill_for_one_day(topics, tmp_path):
    first_day = readings(sensors=5, each=4)
    second_day = first_day.with_columns(pl.col("ts") + dt.timedelta(days=1))
    one_pass = new_filter(tau="10m")
    one_pass.smooth(first_day)
    one_pass.save(tmp_path / "june-2.parquet")
    topics.send_table(pl.concat([first_day, second_day]))
    topics.set_clocks(2 * DAY + 400)

    flags = flags_in(RESUME.replace("june-", f"{tmp_path}/june-"), topics)
    with Run(tmp_path, JOB, *flags) as job:
        job.wait_for_end()

    assert_same_rows(smoothed(topics), spfilter_polars.smooth(second_day, one_pass))
    assert_same_state(tmp_path / "june-3.parquet", one_pass)
