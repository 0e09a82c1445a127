"""`spfilter design`."""

import argparse
import dataclasses
import json
import re
import shlex
from collections.abc import Iterator

from spfilter import Design, OptionError
from spfilter.extend import Location, hide_secrets
from spfilter_cli._database_flags import add_database_flags, database_keywords
from spfilter_cli._flags import add_rate_flags, as_command_line, given_options, number_or_text
from spfilter_cli._parser import Command
from spfilter_cli._reading_flags import add_reading_flags, read_options
from spfilter_cli._terminal import count, say, show
from spfilter_io import FORMATS, ReadOptions, write_design, write_sample_page

_PAGE_START = {"decay": 0.9}
_DATA_FLAGS = ("value", "by", "time", "time_unit", "format")


def _add_flags(parser: argparse.ArgumentParser) -> None:
    parser.usage = (
        "%(prog)s --decay D [--sample-rate HZ | --sample-interval DURATION] [options]\n"
        "       %(prog)s IN... --value COLUMN [--by COLUMN] [--time COLUMN] --html FILE [options]"
    )
    add_rate_flags(parser)
    parser.add_argument_group("instead of --sample-rate").add_argument(
        "--sample-interval",
        type=number_or_text,
        metavar="DURATION",
        help="the time between readings: a duration (90s, 10m, 1h) or a number of seconds",
    )
    printed = parser.add_argument_group("print instead of the table").add_mutually_exclusive_group()
    printed.add_argument("--json", action="store_true", help="every number, under its own name")
    printed.add_argument("--code", choices=["c", "python"], help="a filter with no dependencies")
    files = parser.add_argument_group("files").add_argument
    files("--plot", metavar="FILE", help="draw the responses (.png, .svg, .pdf)")
    files("--html", metavar="FILE", help="write an interactive page that works offline")
    data = parser.add_argument_group("your own readings in the page, as for `smooth`").add_argument
    data("inputs", nargs="*", metavar="IN", help="files, folders, globs or URIs")
    data("--value", action="append", default=[], metavar="COLUMN", help="what to smooth")
    data("--by", action="append", default=[], metavar="COLUMN", help="the key; may be repeated")
    data("--time", action="append", default=[], metavar="COLUMN", help="the time; may be repeated")
    data("--time-unit", choices=("s", "ms", "us", "ns"), help="what a numeric time counts")
    data("--format", choices=FORMATS, help="for unknown extensions")
    add_database_flags(parser, writes=False)
    add_reading_flags(parser)


def _data_flags(arguments: argparse.Namespace) -> Iterator[str]:
    """The flags that name the columns and say how to read them, quoted for a shell."""
    given = {name: getattr(arguments, name) for name in _DATA_FLAGS} | database_keywords(arguments)
    defaults = dataclasses.asdict(ReadOptions())
    for name, value in (given | dataclasses.asdict(read_options(arguments))).items():
        for one in value if isinstance(value, list | tuple) else [value]:
            if one != defaults.get(name):
                typed = as_command_line(
                    {name: "tab" if (name, one) == ("delimiter", "\t") else one}
                )
                # On its own, a word that starts with a dash would be taken for a flag.
                yield re.sub(r"^(\S+) (?='?-)", r"\1=", typed)


def _run_on_readings(arguments: argparse.Namespace) -> None:
    if not arguments.html or arguments.plot or arguments.json or arguments.code:
        raise OptionError(
            "readings are only for the page, so give --html FILE, and no --plot, --json or --code"
        )
    if len(arguments.value) != 1:
        raise OptionError("the page draws one column; name it with one --value")
    paths = [re.sub("^-", "./-", hide_secrets(path)) for path in arguments.inputs]
    summary, report = write_sample_page(
        arguments.inputs,
        arguments.html,
        value=arguments.value[0],
        by=arguments.by,
        time=arguments.time,
        format=arguments.format,
        reading=read_options(arguments),
        command=["spfilter smooth", *map(shlex.quote, paths), *_data_flags(arguments)],
        sample_interval=arguments.sample_interval,
        **database_keywords(arguments),
        **given_options(arguments),
    )
    for finding in report.findings:
        say(finding)
    if report.skipped:
        say(f"Skipped {count(report.skipped, 'bad row')}; the first is {report.first_skipped}.")
    say(f"Wrote {Location.name_of(arguments.html)}. It holds your data: {summary}.")


def _run(arguments: argparse.Namespace) -> None:
    if arguments.inputs:
        _run_on_readings(arguments)
        return
    if stray := next(_data_flags(arguments), None):
        raise OptionError(f"{stray} is about a file of readings; name the file, or leave it out")
    options = given_options(arguments)
    # The page is for choosing a setting, so on its own it needs none.
    page_only = (
        arguments.html
        and options.keys() <= {"sample_rate"}
        and not (arguments.plot or arguments.json or arguments.code)
    )
    setting = _PAGE_START | options if page_only else options
    design = Design(**setting, sample_interval=arguments.sample_interval)
    write_design(design, plot=arguments.plot, html=arguments.html)
    if written := [Location.name_of(path) for path in (arguments.plot, arguments.html) if path]:
        say(f"Wrote {', '.join(written)}.")
    if arguments.code:
        show(design.code(arguments.code), end="")
    elif arguments.json:
        show(json.dumps(design.to_dict(), indent=2, allow_nan=False))
    elif not page_only:
        show(design.summary())


DESIGN = Command(
    name="design",
    summary="Show what a setting does, as numbers, plots, a page or code.",
    add_arguments=_add_flags,
    run=_run,
    epilog="""\
Times are in samples and frequencies in cycles a sample. With --sample-rate or
--sample-interval, they are in seconds and Hz.

examples:
  spfilter design --decay 0.9
  spfilter design --tau 6h --sample-interval 10m
  spfilter design --cutoff-3db 5 --sample-rate 100 --plot response.png
  spfilter design --tau 2s --sample-rate 50 --code c > lowpass.h

  Choose a setting with a slider, on your own readings or on an example:
  spfilter design readings.csv --value temp --by sensor --time ts --html design.html
  spfilter design --html design.html
""",
)
