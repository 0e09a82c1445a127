"""The job's flags. Any others go to Beam."""

import argparse
import datetime as dt
import re
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any

from spfilter import SpfilterError
from spfilter.extend import parse_duration
from spfilter_cli import option_parser, options_of

_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_FLAG_FOR_ARGUMENT = {
    "`brokers`": "`--brokers`",
    "`config`": "`--kafka`",
    "`since`": "--since",
    "`allow_gap`": "--allow-gap",
}


def parse(words: Sequence[str] | None = None) -> tuple[argparse.Namespace, list[str]]:
    """The job's flags, and the words that are left for Beam."""
    parser = argparse.ArgumentParser(
        prog="kafka_job",
        description="Smooth JSON readings from a Kafka topic. Other flags go to Beam.",
        allow_abbrev=False,
        parents=[option_parser()],
    )
    # Beam's default may be a runner that ignores watermarks, where nothing would ever come out.
    parser.add_argument("--runner", required=True, help="a Beam runner that streams")
    _add_kafka_flags(parser.add_argument_group("Kafka").add_argument)
    _add_filter_flags(parser.add_argument_group("the filter's fields and state").add_argument)
    _add_time_flags(parser.add_argument_group("time").add_argument)
    flags, rest = parser.parse_known_args(words)
    for name in ("smoothed", "late", "rejected"):
        setattr(flags, name, getattr(flags, name) or f"{flags.topic}.{name}")
    # Beam ignores flags that it does not know, so a misspelt one of ours must be caught here.
    ours = re.findall(r"--[\w-]+", parser.format_usage())
    for given in (word.partition("=")[0] for word in rest if word.startswith("--")):
        if meant := get_close_matches(given, ours, n=1, cutoff=0.8):
            parser.error(f"unknown flag {given}; did you mean {meant[0]}?")
    try:
        mistake = _mistake(flags)
    except SpfilterError as error:
        mistake = str(error)
    if mistake:
        parser.error(mistake)
    return flags, rest


def in_terms_of_flags(message: str) -> str:
    """An error of the library, with flags in place of its arguments."""
    for argument, flag in _FLAG_FOR_ARGUMENT.items():
        message = message.replace(argument, flag)
    return message


def _add_kafka_flags(add: Any) -> None:
    add("--brokers", required=True, metavar="HOST:PORT", help="separated by commas")
    add("--topic", required=True, help="where the readings are")
    for name in ("smoothed", "late", "rejected"):
        add(f"--{name}-topic", dest=name, metavar="NAME", help=f"default: TOPIC.{name}")
    setting = {"type": _setting, "action": "append", "default": [], "metavar": "NAME=VALUE"}
    add("--kafka", **setting, help="a setting of librdkafka; may be repeated")
    add("--readers", type=_count, default=2, metavar="N", help="parallel readers (default: 2)")


def _add_filter_flags(add: Any) -> None:
    add("--state", metavar="FILE", help="continue from this saved filter, with its options")
    add("--save-state", metavar="FILE", help="where to save the filter at --until")
    add("--shards", type=_count, default=16, metavar="N", help="parallel filters (default: 16)")
    add("--value", action="append", metavar="FIELD", help="may be repeated")
    add("--by", action="append", metavar="FIELD", help="may be repeated")
    add("--time", metavar="FIELD")


def _add_time_flags(add: Any) -> None:
    for name, default, meaning in [
        ("--max-delay", "30s", "wait this long for readings that are out of order"),
        ("--idle-after", "1m", "stop waiting for a partition that is silent this long"),
    ]:
        add(
            name, type=_duration, default=default, metavar="DURATION", help=f"{meaning} ({default})"
        )
    ahead = "reject readings dated further ahead than this (1d), or none for forecasts"
    add("--max-ahead", type=_limit, default="1d", metavar="DURATION", help=ahead)
    add("--flush-every", type=_duration, metavar="DURATION", help="raise it to replay faster")
    add("--since", type=_time, metavar="TIME", help="skip readings before this time")
    add("--allow-gap", action="store_true", help="start though Kafka deleted some after --since")
    add("--until", type=_time, metavar="TIME", help="smooth readings before this time, then end")


def _mistake(flags: argparse.Namespace) -> str | None:
    options = options_of(flags)
    if flags.state and (options or flags.value or flags.by or flags.time):
        return "the file of --state already holds the fields and options; leave their flags out"
    if not flags.state and not (flags.value and flags.time):
        return "give --value, --time and an option such as --tau, or else --state"
    if flags.save_state and flags.until is None:
        return "the state is saved when the job ends, so --save-state needs --until"
    state = (flags.state or "").removeprefix("file://")
    if flags.save_state and flags.save_state.removeprefix("file://") == state:
        return "running the job again needs the file of --state; give --save-state another name"
    if flags.since is not None and flags.until is not None and flags.since >= flags.until:
        return "--since must be before --until"
    if flags.topic in (flags.smoothed, flags.late, flags.rejected):
        return "the job would read its own output; give the outputs other topics than --topic"
    return None


def _setting(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError("expected NAME=VALUE, such as security.protocol=ssl")
    return name, value


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"got {text!r}; give a whole number from 1 up")
    return int(text)


def _duration(text: str) -> dt.timedelta:
    try:
        return dt.timedelta(microseconds=parse_duration("it", text, allow_zero=True) // 1000)
    except (SpfilterError, OverflowError):
        remedy = "give a duration like 500ms, 30s, 2m or 1h"
        raise argparse.ArgumentTypeError(f"got {text!r}; {remedy}") from None


def _limit(text: str) -> dt.timedelta | None:
    return None if text.lower() == "none" else _duration(text)


def _time(text: str) -> int:
    """In microseconds since 1970. A time with no zone counts as UTC."""
    try:
        time = dt.datetime.fromisoformat(text)
    except ValueError:
        remedy = "give an ISO 8601 time like 2024-06-01T12:00:00Z"
        raise argparse.ArgumentTypeError(f"got {text!r}; {remedy}") from None
    return (time.replace(tzinfo=time.tzinfo or dt.UTC) - _EPOCH) // dt.timedelta(microseconds=1)
