"""The options that every front end takes: declared, documented and checked here alone."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self, TypeAlias, TypedDict, TypeVar

from spfilter._errors import InputTypeError, OptionError, suggest
from spfilter._lengths import Duration, Length, LengthLike, parse_length, parse_number, spell
from spfilter._rate import Column, PerRowRate, Rate, parse_rate
from spfilter._sensor_options import (
    Bounds,
    Output,
    parse_emit,
    parse_min_periods,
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
    kept, but with a fixed step one at the time on which a loaded state ends is an error."""
    valid: Each[Bounds]
    """A reading outside these inclusive bounds is missing. Either may be None."""
    wrap: Each[float | tuple[float, float]]
    """Readings are angles: a full turn such as 360, or a range such as (-180, 180)."""
    min_periods: Each[int]
    """Outputs are missing until a key has had this many readings since it started or was reset."""
    emit: Each[Output | Sequence[Output]]
    """The outputs: "smooth" (the default), "residual", "innovation", "std" or "zscore"."""


# The first choice of each is its default.
CHOICES: dict[str, tuple[str | None, ...]] = {
    "time_unit": (None, "s", "ms", "us", "ns"),
    "missing": ("null", "hold"),
    "interpolation": ("next", "previous", "linear"),
    "late": ("raise", "skip"),
    "repeats": (None, "keep", "skip", "raise"),
}
OPTION_NAMES = tuple(FilterOptions.__annotations__)


@dataclass(frozen=True)
class Options:
    """One value column's options, each valid. `spfilter._config` checks that they go together."""

    rate: Rate | PerRowRate
    initial: float | Literal["mean"] | None
    reset_after: Length | None
    time_unit: str | None
    missing: str
    interpolation: str
    late: str
    repeats: str | None
    valid: Bounds | None
    wrap: tuple[float, float] | None
    min_periods: int
    emit: tuple[str, ...]

    @classmethod
    def parse(cls, options: Mapping[str, object]) -> Self:
        if options.get("zero_phase"):
            raise OptionError(
                "`zero_phase` runs backward from the end of the data, but this call uses only "
                "earlier readings; smooth all the data with `lowpass` instead"
            )
        check_names([name for name in options if name != "zero_phase"], OPTION_NAMES)
        reset_after = options.get("reset_after")
        choices: dict[str, Any] = {name: _choose(name, options.get(name)) for name in CHOICES}
        return cls(
            rate=parse_rate(options),
            initial=_parse_initial(options.get("initial")),
            reset_after=None if reset_after is None else parse_length("reset_after", reset_after),
            valid=parse_valid(options.get("valid")),
            wrap=parse_wrap(options.get("wrap")),
            min_periods=parse_min_periods(options.get("min_periods")),
            emit=parse_emit(options.get("emit")),
            **choices,
        )

    def as_keywords(self) -> dict[str, Any]:
        """The options that differ from their defaults, as plain values that `parse` takes."""
        keywords = {
            self.rate.name: self.rate.amount,
            "sample_rate": self.rate.sample_rate,
            "initial": self.initial,
            "reset_after": self.reset_after,
            **{name: getattr(self, name) for name in CHOICES},
            "valid": self.valid,
            "wrap": self.wrap[1] if self.wrap and self.wrap[0] == 0 else self.wrap,
            "min_periods": self.min_periods or None,
            "emit": None if self.emit == ("smooth",) else list(self.emit),
        }
        return {
            name: str(value) if isinstance(value, Duration) else value
            for name, value in keywords.items()
            if value != CHOICES.get(name, (None,))[0]
        }


_FROM_EWM = {
    "adjust": "the filter is always ewm's adjust=False, so leave it out",
    "ignore_na": "missing readings are always skipped, as with ignore_na=True, so leave it out",
    "times": "name the column of times with `time`",
}


def check_names(given: Collection[str], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            remedy = _FROM_EWM.get(name) or suggest(name, known, what="options")
            raise InputTypeError(f"{name!r} is not an option; {remedy}")


def _choose(name: str, value: object) -> str | None:
    choices = CHOICES[name]
    if value is None:
        return choices[0]
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(f'"{choice}"' for choice in choices if choice)
        raise OptionError(f"`{name}` must be one of {listed}, but got {value!r}")
    return str(value)


def _parse_initial(value: object) -> float | Literal["mean"] | None:
    if not isinstance(value, str):
        return None if value is None else parse_number("initial", value)
    if value not in ("first", "mean"):
        raise OptionError(f'{spell("initial", value)} must be "first", "mean" or a number')
    return "mean" if value == "mean" else None
