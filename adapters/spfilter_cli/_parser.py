"""An argument parser that notices overridden flags, and echoes no control characters."""

import argparse
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

from spfilter.extend import Location
from spfilter_cli._flags import as_flags, mixed_forms
from spfilter_cli._terminal import printable, warn


@dataclass(frozen=True, kw_only=True)
class Command:
    name: str
    summary: str
    add_arguments: Callable[[argparse.ArgumentParser], None]
    run: Callable[[argparse.Namespace], None]
    epilog: str


def _without_credentials(message: str) -> str:
    return re.sub(r"\w[\w+.-]+(?::|//)[^\s']+", lambda uri: Location.name_of(uri[0]), message)


def _warn_if_changed(name: str, earlier: object, later: object) -> None:
    if earlier != later:
        change = f"{as_flags(name, later)} overrides {as_flags(name, earlier)}"
        warn(f"{_without_credentials(change)}; this flag takes one value for the whole run")


class _StoreLast(argparse.Action):
    """argparse's default action, with a warning when a flag overrides itself.

    Values that name a column come as dicts, and add up.
    """

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: Any,
        option_string: str | None = None,
    ) -> None:
        given = vars(namespace).setdefault("flags_given", set())
        if self in given:
            name, earlier = (
                self.option_strings[-1].removeprefix("--"),
                getattr(namespace, self.dest),
            )
            if isinstance(values, dict) != isinstance(earlier, dict):
                parser.error(mixed_forms(name))
            if isinstance(values, dict):
                for column in values.keys() & earlier.keys():
                    _warn_if_changed(name, {column: earlier[column]}, values)
                values = earlier | values
            else:
                _warn_if_changed(name, earlier, values)
        given.add(self)
        setattr(namespace, self.dest, values)


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.register("action", None, _StoreLast)

    def error(self, message: str) -> NoReturn:
        super().error(printable(_without_credentials(message)))
