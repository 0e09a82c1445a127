"""Reads a time by --time-format: as strptime does, but with zone names and ranges too."""

import datetime as dt
import functools
import re

from spfilter import OptionError
from spfilter_cli._cells.words import ZONES

_DIRECTIVE = re.compile(r"%(.)")


def check_format(pattern: str) -> None:
    start, _, end = _split_range(pattern)
    directives = set(_DIRECTIVE.findall(start))
    try:
        sample = dt.datetime(2024, 1, 31, 13, tzinfo=dt.UTC)
        dt.datetime.strptime(sample.strftime(start), start)
    except re.error:
        cause = "a part of the time comes twice"
    except ValueError as error:
        cause = str(error)
    else:
        # strptime would drop the afternoon without a word.
        half = ("I" in directives) != ("p" in directives)
        cause = "%I and %p go together" if half else "" if directives else "it has no % directive"
    if set(_DIRECTIVE.findall(end)) - directives:
        cause = "the start of a range must have every part that its end has"
    if cause:
        raise OptionError(
            f"--time-format {pattern!r} cannot be used ({cause}); write it like '%d/%m/%Y %H:%M'"
        )


def read_time(cell: str, pattern: str) -> dt.datetime | None:
    """Of a range, the start. None if the cell does not fit."""
    start, joint, _ = _split_range(pattern)
    if not joint:
        return _read(cell, pattern)
    cuts = re.finditer(rf"{re.escape(joint)}(?=\w)", cell[:200])
    return next(filter(None, (_read(cell[: cut.start()], start) for cut in cuts)), None)


@functools.cache
def _split_range(pattern: str) -> tuple[str, str, str]:
    """The start, what joins it to the end, and the end, which begins where a directive repeats."""
    seen, last = set(), 0
    for found in _DIRECTIVE.finditer(pattern):
        if found[1] in seen and last < found.start():
            return pattern[:last], pattern[last : found.start()], pattern[found.start() :]
        if found[1] != "%":
            seen.add(found[1])
        last = found.end()
    return pattern, "", ""


def _read(cell: str, pattern: str) -> dt.datetime | None:
    zone = None
    if "%Z" in pattern:
        # strptime would match the name, and then forget it.
        words = re.findall(r"[A-Za-z]+", cell)
        names = words if "%z" in pattern else [word for word in words if word.lower() in ZONES]
        if not names:
            return None
        pattern = pattern.replace("%Z", names[-1])
        zone = dt.timezone(dt.timedelta(hours=ZONES.get(names[-1].lower(), 0)))
    elif pattern.endswith(("Z", "UTC", "GMT")):
        zone = dt.UTC
    try:
        time = dt.datetime.strptime(cell, pattern)
    except ValueError:
        return None
    return time.replace(tzinfo=zone) if zone and not time.tzinfo else time
