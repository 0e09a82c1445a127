"""Lengths as users give them: plain numbers, or durations."""

import datetime as dt
import math
import numbers
import re
from dataclasses import dataclass
from decimal import Context, Decimal
from typing import TypeAlias

import numpy as np

from spfilter._errors import InputTypeError, OptionError

LengthLike: TypeAlias = float | str | dt.timedelta | np.timedelta64

NANOSECONDS = {
    "d": 86_400 * 10**9,
    "h": 3_600 * 10**9,
    "m": 60 * 10**9,
    "s": 10**9,
    "ms": 10**6,
    "us": 10**3,
    "ns": 1,
}
_LONG_FORMS = {
    "d": "D day days",
    "h": "hr hour hours",
    "m": "min mins minute minutes",
    "s": "sec secs second seconds",
    "us": "\N{MICRO SIGN}s \N{GREEK SMALL LETTER MU}s",
}
UNITS = {
    **NANOSECONDS,
    **{form: NANOSECONDS[unit] for unit, forms in _LONG_FORMS.items() for form in forms.split()},
    **dict.fromkeys(["w", "W", "week", "weeks"], 7 * NANOSECONDS["d"]),
}
_CALENDAR_UNITS = {"M", "mo", "month", "months", "q", "y", "Y", "yr", "year", "years"}
_TERM = re.compile(
    r"\s*([0-9]+(?:\.[0-9]*)?|(?<![^\W\d_])\.[0-9]+)([eE][-+]?[0-9]{1,3})?\s*([^\W\d_]+)\s*"
)
# The caller's own decimal context may round.
_EXACT = Context(prec=100, Emin=-9999, Emax=9999, traps=[])
_EXAMPLES = '"90s", "10m", "1h30m" or "2d"'


@dataclass(frozen=True)
class Duration:
    """An exact length of time."""

    ns: Decimal

    @property
    def seconds(self) -> float:
        return float(self.ns.scaleb(-9, _EXACT))

    def __str__(self) -> str:
        whole = int(self.ns)
        if whole != self.ns:
            return f"{self.ns.normalize(_EXACT):f}ns"
        unit = next(unit for unit, size in NANOSECONDS.items() if whole % size == 0)
        return f"{whole // NANOSECONDS[unit]}{unit}"


Length: TypeAlias = float | Duration


def timedelta_nanoseconds(length: dt.timedelta) -> int:
    micro = (length.days * 86_400 + length.seconds) * 10**6 + length.microseconds
    # A pandas Timedelta adds nanoseconds to the standard fields.
    return micro * 1000 + getattr(length, "nanoseconds", 0)


def spell(name: str, value: object) -> str:
    """An option as it would be typed, for a message."""
    if isinstance(value, str | Duration):
        return f'`{name}="{value}"`'
    text = repr(value).removesuffix(".0") if isinstance(value, float) else repr(value)
    return f"`{name}={text}`"


def parse_number(name: str, value: object) -> float:
    """A finite real number."""
    # NumPy's timedelta64 counts as an integer.
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Real | Decimal):
        raise InputTypeError(f"`{name}` must be a number, but got {value!r:.60}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise OptionError(f"`{name}` must be a finite number, but got {number}")
    # Adding zero turns -0.0 into 0.0: the two are one key to every cache and comparison.
    return number + 0.0


def parse_length(name: str, value: object, *, allow_zero: bool = False) -> Length:
    """A positive number or duration."""
    length: Length
    if isinstance(value, str):
        length = _parse_text(name, value)
    elif isinstance(value, dt.timedelta):
        length = Duration(Decimal(timedelta_nanoseconds(value)))
    elif isinstance(value, np.timedelta64):
        unit, multiple = np.datetime_data(value.dtype)
        if np.isnat(value) or (unit not in UNITS and unit not in _CALENDAR_UNITS):
            raise OptionError(f"`{name}` cannot be {value!r}; give one like {_EXAMPLES}")
        length = Duration(Decimal(int(value.view("i8")) * multiple * _unit(name, value, unit)))
    elif isinstance(value, numbers.Real | Decimal):
        length = parse_number(name, value)
    else:
        raise InputTypeError(
            f"`{name}` must be a number or a duration like {_EXAMPLES}, but got {value!r:.60}"
        )
    size = float(length.ns) if isinstance(length, Duration) else length
    if not math.isfinite(size) or size < 0 or (size == 0 and not allow_zero):
        bound = "0 or more" if allow_zero else "more than 0"
        raise OptionError(f"`{name}` must be finite and {bound}, but got {value!r}")
    return length


def parse_duration(name: str, value: LengthLike, *, allow_zero: bool = False) -> int:
    """A duration such as "10m" in nanoseconds, rounded up. Errors call it the option `name`."""
    length = parse_length(name, value, allow_zero=allow_zero)
    if isinstance(length, Duration):
        return math.ceil(length.ns)
    if length:
        example = spell(name, f"{length:g}s")
        raise OptionError(f"{spell(name, length)} has no unit; give a duration, like {example}")
    return 0


def _parse_text(name: str, text: str) -> Duration:
    total, position = Decimal(0), 0
    while term := _TERM.match(text, position):
        digits, exponent, unit = term.groups("")
        total = _EXACT.fma(Decimal(digits + exponent), _unit(name, text, unit), total)
        position = term.end()
    if not 0 < position == len(text):
        raise OptionError(
            f"{spell(name, text)} is not a positive duration; "
            f"write one like {_EXAMPLES}, or give a number"
        )
    return Duration(total)


def _unit(name: str, value: object, unit: str) -> int:
    if unit in _CALENDAR_UNITS:
        raise OptionError(
            f"{spell(name, value)} counts months or years, which vary in length; "
            'give days, like "30d" (minutes are "m")'
        )
    if unit not in UNITS:
        raise OptionError(
            f"{spell(name, value)} has the unknown unit {unit!r}; use w, {', '.join(NANOSECONDS)}"
        )
    return UNITS[unit]
