"""The filter's options as flags. The core checks their values."""

import argparse
import re
import shlex
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, get_args, get_origin

from spfilter import Column, FilterOptions, OptionError
from spfilter.extend import OPTIONS, RATE_NAMES
from spfilter_cli._reading_flags import READING_NAMES

OPTION_NAMES = tuple(FilterOptions.__annotations__)
_RATE_OPTIONS = (*RATE_NAMES, "sample_rate")
_PER_ROW_OPTIONS = ("tau", "half_life", "alpha")
_RANGE_OPTIONS = ("valid", "wrap")
# Of the functions that the commands call. Each has a flag of the same name.
_OTHER_KEYWORDS = (
    *("by", "time", "suffix", "residual", "zero_phase", "every", "sample_interval"),
    *("output", "output_format", "escape_formulas", "plot", "html"),
    *("state", "retune", "repeated_files", "wait", "before", "partition", "rebuild"),
    *("removed", "max_ahead", "max_keys"),
    *("table", "query", "sequence", "into", "replace", "lookback"),
)
_OWN_FLAGS = {
    "`values`": "--value",
    '`format="jsonl"`': "--format jsonl",
    '`format="influx"`': "--format influx",
    "`everything=True`": "--all",
    "`max_ahead=None`": "--max-ahead none",
    "`na=[]`": "--na ''",
    "`header=0`": "--no-header",
    '`date_order="day"`': "--day-first",
    '`date_order="month"`': "--month-first",
}
_HELP: dict[str, tuple[str | None, str]] = {
    "decay": ("D", "share of the smoothed value that each step keeps, in [0, 1)"),
    "alpha": ("B", "weight of each reading, in (0, 1]"),
    "span": ("N", "as in pandas: alpha = 2 / (N + 1)"),
    "com": ("N", "centre of mass: alpha = 1 / (N + 1)"),
    "tau": ("DURATION", "time constant, like 90s, 10m, 1h30m or 2d, or a plain number"),
    "half_life": ("DURATION", "time in which the output covers half of a jump"),
    "cutoff": ("FREQ", "RC corner frequency: tau = 1 / (2 pi FREQ)"),
    "cutoff_3db": ("FREQ", "frequency at which the gain is exactly -3 dB"),
    "sample_rate": ("HZ", "fix the step, with durations in seconds and cutoffs in Hz"),
    **{name: (option.metavar, option.summary) for name, option in OPTIONS.items()},
}
_SWITCHES = [name for name, option in OPTIONS.items() if option.default is False]


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _bounds(text: str) -> tuple[float | None, float | None]:
    low, high = (float(end) if end.strip() else None for end in text.split(":"))
    return low, high


def _turn(text: str) -> float | tuple[float, float]:
    if ":" not in text:
        return float(text)
    low, high = map(float, text.split(":"))
    return low, high


# By metavar: how to read a value, and what to ask for if that fails.
_READERS: dict[str | None, tuple[Callable[[str], object], str]] = {
    "DURATION": (number_or_text, "a duration"),
    "COLUMN": (str, "a column"),
    "START": (number_or_text, "a number"),
    "HZ": (float, "a number of Hz (1 divided by the seconds between readings)"),
    "LOW:HIGH": (_bounds, "bounds like 0:150, -40: or :150"),
    "TURN": (_turn, "a full turn like 360, or a range like -180:180"),
}


def _words(annotation: object) -> list[str]:
    """The literal words anywhere in an option's type."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return list(dict.fromkeys(word for part in get_args(annotation) for word in _words(part)))


def _may_differ_by_column(name: str) -> bool:
    kinds = get_args(FilterOptions.__annotations__[name])
    return any(get_origin(kind) is Mapping for kind in kinds)


def _value_reader(metavar: str | None, choices: list[str]) -> Callable[[str], object]:
    convert, wanted = _READERS.get(metavar, (float, "a number"))

    def read(text: str) -> object:
        if choices and text not in choices:
            listed = ", ".join(map(repr, choices))
            raise argparse.ArgumentTypeError(f"invalid choice: {text!r} (choose from {listed})")
        try:
            return text if choices else convert(text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"give {wanted}, not {text!r}") from None

    return read


def _by_column(read: Callable[[str], object]) -> Callable[[str], object]:
    """Also takes COLUMN=VALUE, as a dict. A column's name may itself hold an equals sign."""

    def read_either(text: str) -> object:
        column, _, value = text.rpartition("=")
        return {column: read(value)} if column else read(text)

    return read_either


def _add(group: Any, names: Iterable[str], *, by_column: bool) -> None:
    for name in names:
        metavar, description = _HELP[name]
        if name in _SWITCHES:
            group.add_argument(flag(name), action="store_const", const=True, help=description)
            group.add_argument(
                flag(f"{name}_only"),
                dest=name,
                type=lambda column: {column: True},
                metavar="COLUMN",
                help=f"{flag(name)} for this value column; may be repeated",
            )
            continue
        choices = [] if metavar else _words(FilterOptions.__annotations__[name])
        read = _value_reader(metavar, choices)
        group.add_argument(
            flag(name),
            action="append" if name == "emit" else None,
            type=_by_column(read) if by_column and _may_differ_by_column(name) else read,
            metavar=metavar or "{" + ",".join(choices) + "}",
            help=description,
        )


def add_rate_flags(parser: argparse.ArgumentParser) -> None:
    title = "how much to smooth (one of the first eight)"
    _add(parser.add_argument_group(title), _RATE_OPTIONS, by_column=False)


def add_filter_flags(parser: argparse.ArgumentParser, omit: Iterable[str] = ()) -> None:
    rates = parser.add_argument_group(
        "how much to smooth (one setting for each column)",
        "To set one value column alone, name it: --tau temp=2h --tau wind=10m. So too for rules.",
    )
    _add(rates, _RATE_OPTIONS, by_column=True)
    for name in _PER_ROW_OPTIONS:
        rates.add_argument(
            flag(f"{name}_column"),
            type=_by_column(Column),
            metavar="COLUMN",
            help=f"take each row's {flag(name)} from this column",
        )
    rules = [name for name in OPTION_NAMES if name not in (*_RATE_OPTIONS, *omit)]
    _add(parser.add_argument_group("rules"), rules, by_column=True)


def mixed_forms(name: str) -> str:
    return (
        f"{flag(name)} is given both for all columns and for one; give it once, or name a column "
        f"each time, like {flag(name)} COLUMN=VALUE"
    )


def _outputs(given: list[Any]) -> list[str] | dict[str, list[str]]:
    """The repeats of --emit as one option."""
    if all(isinstance(one, str) for one in given):
        return given
    outputs: dict[str, list[str]] = {}
    for one in given:
        if isinstance(one, str):
            raise OptionError(mixed_forms("emit"))
        for column, output in one.items():
            outputs.setdefault(column, []).append(output)
    return outputs


def _with_setting_column(name: str, fixed: object, per_row: object) -> object:
    if fixed is None:
        return per_row
    if isinstance(fixed, dict) and isinstance(per_row, dict) and fixed.keys().isdisjoint(per_row):
        return fixed | per_row
    raise OptionError(f"{flag(name)} and {flag(name)}-column both set one column; leave one out")


def given_options(arguments: argparse.Namespace) -> dict[str, Any]:
    values: dict[str, Any] = {name: getattr(arguments, name, None) for name in OPTION_NAMES}
    values["emit"] = values["emit"] and _outputs(values["emit"])
    for name in _PER_ROW_OPTIONS:
        if per_row := getattr(arguments, f"{name}_column", None):
            values[name] = _with_setting_column(name, values[name], per_row)
    return {name: value for name, value in values.items() if value is not None}


def _as_word(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)


def _typed(name: str, value: object, column: str = "") -> list[str]:
    if isinstance(value, Mapping):
        return [typed for key, own in value.items() for typed in _typed(name, own, f"{key}=")]
    if value is True:
        return _typed(f"{name.removesuffix('-only')}_only", column[:-1]) if column else [flag(name)]
    if isinstance(value, Column):
        return _typed(f"{name.removesuffix('-column')}_column", value.source, column)
    if isinstance(value, list | tuple):
        if name in _RANGE_OPTIONS:
            return _typed(name, ":".join(map(_as_word, value)), column)
        return [typed for one in value for typed in _typed(name, one, column)]
    return [] if value is None else [f"{flag(name)} {shlex.quote(column + _as_word(value))}"]


def as_flags(name: str, value: object) -> str:
    """An option as it would be typed. A list, or a dict by column, repeats the flag."""
    return " ".join(_typed(name, value)) or f"no {flag(name)}"


def as_command_line(keywords: Mapping[str, object]) -> str:
    return " and ".join(_as_typed(name, value) for name, value in keywords.items())


def _as_typed(name: str, value: object) -> str:
    if name == "date_order":
        return f"--{value}-first" if value else "no order of dates"
    if name == "header" and value == 0:
        return "--no-header"
    return as_flags("value" if name == "values" else name, value)


def respell(message: str) -> str:
    """Turn a message's `half_life="10m"` into --half-life 10m."""
    names = "|".join([*OPTION_NAMES, *READING_NAMES, *_OTHER_KEYWORDS])
    for keyword, own_flag in _OWN_FLAGS.items():
        message = message.replace(keyword, own_flag)
    return re.sub(
        rf'`({names})(?:="?([^`"]*)"?)?`',
        lambda found: flag(found[1]) + ("" if found[2] in (None, "True") else f" {found[2]}"),
        message,
    )
