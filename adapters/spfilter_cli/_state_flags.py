"""The flags of the commands that change a state file."""

import argparse
from typing import Any

from spfilter import OptionError
from spfilter.extend import RATE_NAMES
from spfilter_cli._flags import OPTION_NAMES, flag, given_options
from spfilter_cli._reading_flags import READING_NAMES

# A filter cannot be without its setting, and `copy` takes None for `late` as no change.
_UNSETTABLE = {
    name.replace("_", "-"): name
    for name in (*OPTION_NAMES, *READING_NAMES)
    if name not in ("late", *RATE_NAMES)
}


def add_wait_flag(group: Any, shared: str = "the same state file") -> None:
    group.add_argument(
        "--wait",
        type=float,
        default=10,
        metavar="SECONDS",
        help=f"how long to wait for another run on {shared} (default: 10)",
    )


def add_unset_flag(group: Any) -> None:
    group.add_argument(
        "--unset",
        action="append",
        default=[],
        choices=_UNSETTABLE,
        metavar="OPTION",
        help="in retuning, put an option such as reset-after back to its default; may be repeated",
    )


def unset_options(arguments: argparse.Namespace) -> dict[str, Any]:
    unset = dict.fromkeys(_UNSETTABLE[word] for word in arguments.unset)
    for name in unset.keys() & given_options(arguments).keys():
        raise OptionError(f"{flag(name)} is both given and unset; leave one out")
    return unset
