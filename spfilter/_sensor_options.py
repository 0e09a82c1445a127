"""Checks the options for real sensors: bounds, angles, spikes, warm-up and further outputs."""

import math
import numbers
from collections.abc import Sequence
from typing import Literal, TypeAlias, get_args

from spfilter._errors import InputTypeError, OptionError, suggest
from spfilter._lengths import parse_number

Output: TypeAlias = Literal["smooth", "residual", "innovation", "std", "zscore"]
OUTPUTS: tuple[str, ...] = get_args(Output)
Bounds: TypeAlias = tuple[float | None, float | None]
_WIDEST_WRAP = 1e100
MOST_PERIODS = 2**32 - 1


def _pair(name: str, value: object, example: str) -> Sequence[object]:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise InputTypeError(f"`{name}` must be {example}, but got {value!r:.60}")
    return value


def parse_valid(name: str, value: object) -> Bounds | None:
    pair = _pair(name, value, "a pair like (0, 150) or (-40, None)")
    low, high = (
        None if bound is None or bound == endless else parse_number(name, bound)
        for bound, endless in zip(pair, (-math.inf, math.inf), strict=True)
    )
    if low is not None and high is not None and low > high:
        raise OptionError(f"`valid` must have its lower bound first, but got {low:g} and {high:g}")
    return None if low is None and high is None else (low, high)


def parse_wrap(name: str, value: object) -> tuple[float, float]:
    pair = (0, value) if isinstance(value, numbers.Number) else value
    example = "a full turn like 360, or a range like (-180, 180)"
    low, high = (parse_number(name, end) for end in _pair(name, pair, example))
    if not -_WIDEST_WRAP < low < high < _WIDEST_WRAP:
        raise OptionError(f"`wrap` must be {example}, but got {value!r}")
    return low, high


def parse_min_periods(name: str, value: object) -> int:
    count = parse_number(name, value)
    if not (count.is_integer() and 0 <= count <= MOST_PERIODS):
        raise OptionError(
            f"`min_periods` must be a whole number from 0 to {MOST_PERIODS:,}, but got {value!r}"
        )
    return int(count)


def parse_spike(name: str, value: object) -> float:
    if (distance := parse_number(name, value)) <= 0:
        raise OptionError(f"`{name}` must be a distance of more than 0, but got {value!r}")
    return distance


def parse_emit(_: str, value: object) -> tuple[str, ...]:
    names = tuple(value) if isinstance(value, list | tuple) else (value,)
    for name in names:
        if not isinstance(name, str) or name not in OUTPUTS:
            nearest = suggest(name, OUTPUTS, what="outputs")
            raise OptionError(f"`emit` has no output {name!r:.60}; {nearest}")
        if names.count(name) > 1:
            raise OptionError(f"`emit` has {name!r} twice; name it once")
    if not names:
        raise OptionError('`emit` is empty; name at least one output, such as "smooth"')
    return tuple(map(str, names))
