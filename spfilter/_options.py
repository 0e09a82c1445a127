"""The options that every front end takes: declared, documented and checked here alone."""

import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self, TypeAlias, TypedDict, TypeVar

import numpy as np

from spfilter._errors import InputTypeError, OptionError, suggest
from spfilter._lengths import Duration, Length, LengthLike, parse_length, parse_number, spell
from spfilter._rate import Column, PerRowRate, Rate, parse_rate
from spfilter._sensor_options import (
    Bounds,
    Output,
    parse_emit,
    parse_min_periods,
    parse_spike,
    parse_valid,
    parse_wrap,
)

_Value = TypeVar("_Value")
# One value for all value columns, or a dict with one for some of them.
Each: TypeAlias = _Value | Mapping[Any, _Value | None] | None


class FilterOptions(TypedDict, total=False):
    """The keyword options of every filter. `None` is the same as leaving one out.

    Give each value column exactly one of the first eight. An option of the type `Each` may be a
    dict by value column, and a column that it leaves out gets the default.
    """

    decay: Each[float]
    """The share of the smoothed value that each step keeps, in [0, 1): `b = 1 - decay`."""
    alpha: Each[float | Column]
    """The weight `b` of each reading, in (0, 1]."""
    span: Each[float]
    """As in pandas, 1 or more: `b = 2 / (span + 1)`."""
    com: Each[float]
    """The centre of mass, 0 or more: `b = 1 / (com + 1)`."""
    tau: Each[LengthLike | Column]
    """The time constant, in which the output covers 63% of a jump: "10m", say, or a number."""
    half_life: Each[LengthLike | Column]
    """The time in which the output covers half of a jump: `tau * ln 2`."""
    cutoff: Each[float]
    """The corner of the matching RC filter: `tau = 1 / (2 pi cutoff)`."""
    cutoff_3db: Each[float]
    """The frequency at which the gain is exactly -3 dB, up to half the sample rate."""
    sample_rate: float | None
    """In Hz. Fixes the step, and puts `tau` and `half_life` in seconds and cutoffs in Hz."""
    time_unit: Literal["s", "ms", "us", "ns"] | None
    """Read a numeric time column as a count of this unit since the Unix epoch, in UTC."""
    initial: Each[Literal["first", "mean"] | float]
    """The smoothed value before the first reading. "first" (the default) starts at that reading,
    and "mean" at the mean of the first `min_periods` or `span` readings."""
    missing: Each[Literal["null", "hold"]]
    """The output for a missing reading: "null" (the default), or "hold" for the last value."""
    interpolation: Each[Literal["next", "previous", "linear"]]
    """What the signal did between readings, with elapsed time. The default is "next"."""
    reset_after: Each[LengthLike]
    """Start a key again after a gap longer than this since its last reading."""
    late: Literal["raise", "skip"] | None
    """For a row older than its key's earlier batches: "raise" (the default), or "skip"."""
    repeats: Literal["keep", "skip", "raise"] | None
    """For a reading at the time of its key's last one: "keep", "skip" or "raise". By default it is
    kept, but one that would count again at the time on which a loaded state ends is an error."""
    valid: Each[Bounds]
    """A reading outside these inclusive bounds is missing. Either may be None."""
    wrap: Each[float | tuple[float, float]]
    """Readings are angles: a full turn such as 360, or a range such as (-180, 180)."""
    min_periods: Each[int]
    """Outputs are missing until a key has had this many readings since it started or was reset."""
    emit: Each[Output | Sequence[Output]]
    """The outputs: "smooth" (the default), "residual", "innovation", "std" or "zscore"."""
    rate: Each[Literal["change", "counter", "events"]]
    """Smooth a rate: the slope of the readings, that of a counter that restarts at 0, or how fast
    amounts arrive."""
    per: Each[LengthLike]
    """A rate's unit of time. The default is a second, a unit of a numeric time, or a sample."""
    adjust: Each[bool]
    """Give the weighted mean of all readings so far, as pandas does by default."""
    weights: Each[Any]
    """The column that weights each reading in that mean: its name, or where there is no table its
    data. It implies `adjust=True`."""
    spike: Each[float]
    """A reading further than this from the smoothed value is missing, unless two in a row have
    just been."""


@dataclass(frozen=True)
class Option:
    """What the core, state files and the command need to know of an option.

    Attributes:
        parse: Checks a value other than None, given the option's name.
        metavar: What the command's help calls the value. None for a choice or a switch.
        summary: The command's help.
        default: What leaving the option out parses to.
        format_version: The first version of the state file that holds it.
        names_a_column: Whether text is the name of a column.
        to_keyword: Turns a parsed value into a plain one that `parse` takes.
    """

    parse: Callable[[str, Any], Any]
    metavar: str | None
    summary: str
    default: Any = None
    format_version: int = 1
    names_a_column: bool = False
    to_keyword: Callable[[Any], Any] = lambda value: value


def _choice(summary: str, *choices: str | None, format_version: int = 1) -> Option:
    """The first choice is the default."""

    def parse(name: str, value: object) -> str:
        if not isinstance(value, str) or value not in choices:
            listed = ", ".join(f'"{choice}"' for choice in choices if choice)
            raise OptionError(f"`{name}` must be one of {listed}, but got {value!r}")
        return str(value)

    return Option(parse, None, summary, choices[0], format_version)


def _parse_initial(name: str, value: object) -> float | Literal["mean"] | None:
    if not isinstance(value, str):
        return parse_number(name, value)
    if value not in ("first", "mean"):
        raise OptionError(f'{spell(name, value)} must be "first", "mean" or a number')
    return "mean" if value == "mean" else None


def _parse_switch(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputTypeError(f"`{name}` must be True or False, but got {value!r:.60}")
    return bool(value)


def _parse_column(name: str, value: object) -> Column:
    if isinstance(value, numbers.Number):
        raise InputTypeError(f"`{name}` must name a column, but got {value!r}")
    return value if isinstance(value, Column) else Column(value)


@dataclass(frozen=True)
class Options:
    """One value column's options, each valid. `spfilter._config` checks that they go together."""

    setting: Rate | PerRowRate
    initial: Annotated[
        float | Literal["mean"] | None,
        Option(
            _parse_initial,
            "START",
            "where a key starts: first (its reading, the default), mean or a number",
        ),
    ]
    reset_after: Annotated[
        Length | None,
        Option(parse_length, "DURATION", "start a key again after a gap longer than this"),
    ]
    time_unit: Annotated[
        str | None,
        _choice(
            "a numeric time column counts these since 1970, in UTC", None, "s", "ms", "us", "ns"
        ),
    ]
    missing: Annotated[
        str,
        _choice(
            "output for a missing reading: null (default), or the last smoothed value",
            "null",
            "hold",
        ),
    ]
    interpolation: Annotated[
        str,
        _choice(
            "what the signal did between readings (default: next)", "next", "previous", "linear"
        ),
    ]
    late: Annotated[
        str,
        _choice(
            "for a row older than the state: stop (default), or give it no output", "raise", "skip"
        ),
    ]
    repeats: Annotated[
        str | None,
        _choice(
            "for a second reading at one time: use it (unless sent again), skip it, or stop",
            *(None, "keep", "skip", "raise"),
            format_version=2,
        ),
    ]
    valid: Annotated[
        Bounds | None,
        Option(
            parse_valid,
            "LOW:HIGH",
            "a reading outside these bounds is missing; either may be left out",
            format_version=2,
        ),
    ]
    wrap: Annotated[
        tuple[float, float] | None,
        Option(
            parse_wrap,
            "TURN",
            "readings are angles: a full turn like 360, or a range like -180:180",
            format_version=2,
            to_keyword=lambda ends: ends[1] if ends[0] == 0 else ends,
        ),
    ]
    min_periods: Annotated[
        int,
        Option(
            parse_min_periods,
            "N",
            "give no output until a key has had this many readings",
            default=0,
            format_version=2,
        ),
    ]
    emit: Annotated[
        tuple[str, ...],
        Option(
            parse_emit,
            None,
            "an output to add (default: smooth); may be repeated",
            default=("smooth",),
            format_version=2,
            to_keyword=list,
        ),
    ]
    rate: Annotated[
        str | None,
        _choice(
            "smooth the slope, that of a counter that restarts at 0, or how fast amounts arrive",
            *(None, "change", "counter", "events"),
            format_version=4,
        ),
    ]
    per: Annotated[
        Length | None,
        Option(parse_length, "DURATION", "a rate's unit of time (default: 1s)", format_version=4),
    ]
    adjust: Annotated[
        bool,
        Option(
            _parse_switch,
            None,
            "the weighted mean of all readings so far, as in pandas; tied readings count equally",
            default=False,
            format_version=4,
        ),
    ]
    weights: Annotated[
        Column | None,
        Option(
            _parse_column,
            "COLUMN",
            "weight that mean by this column",
            format_version=4,
            names_a_column=True,
            to_keyword=lambda column: column.source if isinstance(column.source, str) else column,
        ),
    ]
    spike: Annotated[
        float | None,
        Option(
            parse_spike,
            "DISTANCE",
            "a reading this far from the smoothed value is missing, until the third in a row",
            format_version=4,
        ),
    ]

    @classmethod
    def parse(cls, options: Mapping[str, object]) -> Self:
        if options.get("zero_phase"):
            raise OptionError(
                "`zero_phase` runs backward from the end of the data, but this call uses only "
                "earlier readings; smooth all the data with `lowpass` instead"
            )
        check_names([name for name in options if name != "zero_phase"], OPTION_NAMES)
        parsed = {
            name: option.default if options.get(name) is None else option.parse(name, options[name])
            for name, option in OPTIONS.items()
        }
        if parsed["weights"]:
            if options.get("adjust") is not None and not parsed["adjust"]:
                raise OptionError("`weights` implies `adjust=True`; leave `adjust` out")
            # So that saying it or not gives equal options.
            parsed["adjust"] = False
        return cls(parse_rate(options), **parsed)

    @property
    def sides(self) -> dict[str, Column]:
        """The columns that come with the readings, by the kernel's name for each."""
        sides = {"setting": self.setting.amount, "weights": self.weights}
        return {side: column for side, column in sides.items() if isinstance(column, Column)}

    @property
    def takes_slopes(self) -> bool:
        return self.rate in ("change", "counter")

    def as_keywords(self) -> dict[str, Any]:
        """The options that differ from their defaults, as plain values that `parse` takes."""
        keywords: dict[str, Any] = {
            self.setting.name: self.setting.amount,
            "sample_rate": self.setting.sample_rate,
        }
        for name, option in OPTIONS.items():
            if (value := getattr(self, name)) != option.default:
                keywords[name] = option.to_keyword(value)
        return {
            name: str(value) if isinstance(value, Duration) else value
            for name, value in keywords.items()
            if value is not None
        }


OPTION_NAMES = tuple(FilterOptions.__annotations__)
OPTIONS: Mapping[str, Option] = {
    name: kind.__metadata__[0]
    for name, kind in Options.__annotations__.items()
    if name != "setting"
}
_FROM_EWM = {
    "ignore_na": "missing readings are always skipped, as with ignore_na=True, so leave it out",
    "times": "name the column of times with `time`",
}


def check_names(given: Collection[str], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            remedy = _FROM_EWM.get(name) or suggest(name, known, what="options")
            raise InputTypeError(f"{name!r} is not an option; {remedy}")
