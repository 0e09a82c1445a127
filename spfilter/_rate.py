"""The eight ways to say how much to smooth, and the weight `b` that each stands for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self, TypedDict

from spfilter import _native
from spfilter._errors import InputTypeError, OptionError
from spfilter._lengths import Duration, Length, LengthLike, parse_length, parse_number, spell


class Column:
    """Takes `tau`, `half_life` or `alpha` from a column, so that each row sets its own step.

    Args:
        source: The column's name. `lowpass` also takes the column's data.

    Examples:
        >>> from spfilter import lowpass
        >>> lowpass([0, 8, 8], alpha=Column([1, 0.5, 0.25])).tolist()
        [0.0, 4.0, 5.0]
    """

    __slots__ = ("source",)

    def __init__(self, source: Any) -> None:
        self.source = source

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Column):
            return NotImplemented
        are_names = isinstance(self.source, str) and isinstance(other.source, str)
        return bool(self.source == other.source) if are_names else self.source is other.source

    def __repr__(self) -> str:
        return f"Column({self.source!r:.60})"


class RateOptions(TypedDict, total=False):
    """How much to smooth, for `Design`. `FilterOptions` describes these."""

    decay: float | None
    alpha: float | None
    span: float | None
    com: float | None
    tau: LengthLike | None
    half_life: LengthLike | None
    cutoff: float | None
    cutoff_3db: float | None
    sample_rate: float | None


RATE_NAMES = tuple(name for name in RateOptions.__annotations__ if name != "sample_rate")
LENGTH_NAMES = ("tau", "half_life")
PER_ROW_NAMES = (*LENGTH_NAMES, "alpha")
ELAPSED_NAMES = (*LENGTH_NAMES, "cutoff")
LN_2 = 0.6931471805599453


@dataclass(frozen=True)
class Rate:
    """The one rate option that was given."""

    name: str
    amount: Length
    sample_rate: float | None

    @classmethod
    def parse(cls, options: Mapping[str, object]) -> Self:
        name, sample_rate = _name_and_sample_rate(options)
        if name in LENGTH_NAMES:
            return cls(name, parse_length(name, options[name]), sample_rate)
        amount = parse_number(name, options[name])
        _check_range(name, amount, sample_rate)
        return cls(name, amount, sample_rate)

    def __str__(self) -> str:
        return spell(self.name, self.amount)

    def tau(self) -> float:
        """The time constant of `tau`, `half_life` or `cutoff`, in nanoseconds for a duration."""
        return self._tau(
            float(self.amount.ns) if isinstance(self.amount, Duration) else self.amount
        )

    def fixed_tau(self) -> float:
        """The same for a fixed step: in seconds, or with no `sample_rate` in samples."""
        return self._tau(self.amount.seconds if isinstance(self.amount, Duration) else self.amount)

    def _tau(self, amount: float) -> float:
        if self.name == "cutoff":
            return 1 / (2 * math.pi * amount)
        return amount / LN_2 if self.name == "half_life" else amount

    def alpha(self) -> float:
        """The weight of a fixed step."""
        if isinstance(self.amount, Duration) and self.sample_rate is None:
            raise OptionError(
                f"{self} is a duration, so name the times with `time`, or give `sample_rate`; "
                f"to count in samples, give a plain number like `{self.name}=20`"
            )
        amount = self.amount.seconds if isinstance(self.amount, Duration) else self.amount
        per_second = self.sample_rate or 1.0
        match self.name:
            case "alpha":
                alpha = amount
            case "decay":
                alpha = 1 - amount
            case "span":
                alpha = 2 / (amount + 1)
            case "com":
                alpha = 1 / (amount + 1)
            case "cutoff_3db":
                c = 2 * math.sin(math.pi * (amount / per_second)) ** 2
                alpha = math.sqrt(c * c + 2 * c) - c
            case _:
                samples = self.fixed_tau() * per_second
                alpha = _native.step_weight(1 / samples) if samples else 1.0
        if alpha == 0:
            raise OptionError(f"with {self} the smoothed value would never move; smooth less")
        return alpha


@dataclass(frozen=True)
class PerRowRate:
    """A rate option that a column gives."""

    name: str
    amount: Column
    sample_rate: float | None


def parse_rate(options: Mapping[str, object]) -> Rate | PerRowRate:
    name, sample_rate = _name_and_sample_rate(options)
    if not isinstance(column := options[name], Column):
        try:
            return Rate.parse(options)
        except InputTypeError as error:
            names = f"`{name}`" if name in PER_ROW_NAMES else "`tau`, `half_life` or `alpha`"
            raise InputTypeError(
                f"{error}; for a setting in each row, give {names} a `spfilter.Column`"
            ) from None
    if name not in PER_ROW_NAMES:
        raise OptionError(f"`{name}` cannot come from a column; use `tau`, `half_life` or `alpha`")
    return PerRowRate(name, column, sample_rate)


def _name_and_sample_rate(options: Mapping[str, object]) -> tuple[str, float | None]:
    given = [name for name in RATE_NAMES if options.get(name) is not None]
    if len(given) != 1:
        got = " and ".join(spell(name, options[name]) for name in given) or "none"
        choices = ", ".join(f"`{name}`" for name in RATE_NAMES)
        raise OptionError(f"give exactly one of {choices} to set the smoothing, but got {got}")
    sample_rate = None
    if isinstance(text := options.get("sample_rate"), str):
        raise InputTypeError(
            f"`sample_rate` must be a number, in Hz, but got {text!r}; "
            "give 1 divided by the seconds between readings"
        )
    if options.get("sample_rate") is not None:
        sample_rate = parse_number("sample_rate", options["sample_rate"])
        if sample_rate <= 0:
            raise OptionError(f"`sample_rate` must be more than 0 Hz, but got {sample_rate}")
    return given[0], sample_rate


def _check_range(name: str, amount: float, sample_rate: float | None) -> None:
    nyquist = (sample_rate or 1) / 2
    unit = "Hz" if sample_rate else "cycles a sample (for Hz, add `sample_rate`)"
    allowed, wording = {
        "decay": (0 <= amount < 1, "at least 0 and less than 1"),
        "alpha": (0 < amount <= 1, "more than 0 and at most 1"),
        "span": (amount >= 1, "at least 1"),
        "com": (amount >= 0, "at least 0"),
        "cutoff": (amount > 0, "more than 0"),
        "cutoff_3db": (0 < amount <= nyquist, f"more than 0 and at most {nyquist:g} {unit}"),
    }[name]
    if not allowed:
        raise OptionError(f"`{name}` must be {wording}, but got {spell(name, amount)}")
