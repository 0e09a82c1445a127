"""The example job's flags."""

import datetime as dt

import pytest

from pipelines.kafka_job.flags import parse
from spfilter import Column
from spfilter_cli import options_of

SECOND = 10**6
BASICS = "--runner=PortableRunner --brokers=127.0.0.1:1 --topic=in"
FILTER = "--value=x --time=t --tau=1m"


def test_flags_are_read_and_the_rest_left_for_beam():
    line = f"{BASICS} {FILTER} --max-delay 1.5m --since 1970-01-01T00:00:01Z --job_name a-b"
    flags, rest = parse(line.split())
    assert (flags.max_delay, flags.since) == (dt.timedelta(seconds=90), SECOND)
    assert (flags.smoothed, flags.late) == ("in.smoothed", "in.late")
    assert rest == ["--job_name", "a-b"]


@pytest.mark.parametrize(
    ("flag", "limit"), [("", dt.timedelta(days=1)), ("--max-ahead none", None)]
)
def test_max_ahead_is_a_day_unless_it_is_turned_off(flag, limit):
    assert parse(f"{BASICS} {FILTER} {flag}".split())[0].max_ahead == limit


def test_the_filters_flags_are_those_of_the_command():
    line = "--value=x --value=y --time=t --tau x=2h --tau-column y=own --valid=-40: --emit=std"
    flags, _ = parse(f"{BASICS} {line} --emit=smooth".split())
    tau = {"x": "2h", "y": Column("own")}
    assert options_of(flags) == {"tau": tau, "valid": (-40, None), "emit": ["std", "smooth"]}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "give --value, --time"),
        ("--state=a --tau=1m", "leave their flags out"),
        ("--state=a --save-state=b", "needs --until"),
        ("--state=a --save-state=a --until=2024-06-01", "another name"),
        ("--state=a --since=2024-06-02 --until=2024-06-01", "before --until"),
        (f"{FILTER} --late-topic=in", "its own output"),
        (f"{FILTER} --max-dely=1m", "unknown flag --max-dely"),
        (f"{FILTER} --max_delay=1m", "unknown flag --max_delay"),
        (f"{FILTER} --sinse=2024-06-01", "unknown flag --sinse"),
        (f"{FILTER} --max-delay=30", "a duration like"),
        (f"{FILTER} --until=noon", "ISO 8601"),
        (f"{FILTER} --readers=0", "from 1 up"),
        (f"{FILTER} --kafka=ssl", "NAME=VALUE"),
    ],
)
def test_a_wrong_call_is_refused(line, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        parse(f"{BASICS} {line}".split())
    assert message in capsys.readouterr().err
