"""What every worker is told: the filter without its state, and the options of `Smooth`."""

import math
from dataclasses import dataclass

from spfilter._errors import InputTypeError, OptionError
from spfilter._lengths import Duration, LengthLike, parse_length, spell
from spfilter._recipe import Recipe

_SECOND = 10**9


@dataclass(frozen=True)
class Job:
    recipe: Recipe
    sequence: str | None
    shards: int
    max_delay_ns: int
    flush_every_ns: int


def plan_job(
    recipe: Recipe,
    max_delay: LengthLike,
    flush_every: LengthLike | None,
    shards: int,
    sequence: str | None,
) -> Job:
    if recipe.time is None:
        raise OptionError(
            "Beam keeps no row order, so the filter needs a time column; make it with `time`"
        )
    if problem := recipe.settings["unfit_for_datetimes"]:
        raise OptionError(f"in Beam the time column counts as datetimes, but {problem}")
    if isinstance(shards, bool) or not isinstance(shards, int) or shards < 1:
        raise OptionError(f"`shards` must be a whole number from 1 up, but got {shards!r}")
    if sequence is not None and not isinstance(sequence, str):
        raise InputTypeError(f"`sequence` must be one column name, but got {sequence!r:.60}")
    delay = _nanoseconds("max_delay", max_delay, allow_zero=True)
    if flush_every is None:
        # Each flush reads all waiting rows, so this has each row read about eight times.
        every = max(1, delay // (8 * _SECOND)) * _SECOND
    else:
        every = _nanoseconds("flush_every", flush_every, allow_zero=False)
    return Job(recipe, sequence, shards, delay, every)


def _nanoseconds(name: str, value: LengthLike, *, allow_zero: bool) -> int:
    length = parse_length(name, value, allow_zero=allow_zero)
    if isinstance(length, Duration):
        return math.ceil(length.ns)
    if length:
        example = spell(name, f"{length:g}s")
        raise OptionError(f"{spell(name, length)} has no unit; give a duration, like {example}")
    return 0
