"""The eight ways to say how much to smooth, and the weight `b` that each stands for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self, TypedDict

from spfilter import _native
from spfilter._errors import OptionError
from spfilter._lengths import Duration, Length, LengthLike, parse_length, parse_number, spell


class RateOptions(TypedDict, total=False):
    """How much to smooth: exactly one of the first eight, and `sample_rate` if it is known."""

    decay: float | None
    """The share of the level that each step keeps, in [0, 1): `b = 1 - decay`."""
    alpha: float | None
    """The weight `b` of each reading, in (0, 1]."""
    span: float | None
    """As in pandas, 1 or more: `b = 2 / (span + 1)`."""
    com: float | None
    """The centre of mass, 0 or more: `b = 1 / (com + 1)`."""
    tau: LengthLike | None
    """The time constant, in which a step is 63% answered. A duration such as "10m", or a number."""
    half_life: LengthLike | None
    """The time in which a step is half answered: `tau * ln 2`."""
    cutoff: float | None
    """The corner of the matching RC filter: `tau = 1 / (2 pi cutoff)`."""
    cutoff_3db: float | None
    """The frequency at which the gain is exactly -3 dB, up to half the sample rate."""
    sample_rate: float | None
    """In Hz. Fixes the step, and puts lengths in seconds and cutoffs in Hz."""


RATE_NAMES = tuple(name for name in RateOptions.__annotations__ if name != "sample_rate")
LENGTH_NAMES = ("tau", "half_life")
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
        given = [name for name in RATE_NAMES if options.get(name) is not None]
        if len(given) != 1:
            got = " and ".join(spell(name, options[name]) for name in given) or "none"
            choices = ", ".join(f"`{name}`" for name in RATE_NAMES)
            raise OptionError(f"give exactly one of {choices} to set the smoothing, but got {got}")
        (name,) = given
        sample_rate = None
        if options.get("sample_rate") is not None:
            sample_rate = parse_number("sample_rate", options["sample_rate"])
            if sample_rate <= 0:
                raise OptionError(f"`sample_rate` must be more than 0 Hz, but got {sample_rate}")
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
                samples = self._tau(amount) * per_second
                alpha = _native.step_weight(1 / samples) if samples else 1.0
        if alpha == 0:
            raise OptionError(f"with {self} the level would never move; smooth less")
        return alpha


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
