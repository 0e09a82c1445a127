"""`spfilter design`."""

import argparse
import json

from spfilter import Design
from spfilter.extend import Location
from spfilter_cli._flags import add_rate_flags, given_options, number_or_text
from spfilter_cli._parser import Command
from spfilter_cli._terminal import say, show
from spfilter_io import write_design

_PAGE_START = {"decay": 0.9}


def _add_flags(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s --decay D [--sample-rate HZ | --sample-interval DURATION] [options]"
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


def _run(arguments: argparse.Namespace) -> None:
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

  Choose a setting with a slider:
  spfilter design --html design.html
""",
)
