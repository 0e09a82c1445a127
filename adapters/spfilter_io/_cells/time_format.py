"""Reads a time by --time-format: as strptime does, but with zone names, ranges and 24:00 too.

strptime lets each number take as many digits as it can, and so reads 130 by %H%M as 13:00. Numbers
that touch are therefore given their leading zeros first.
"""

import datetime as dt
import functools
import itertools
import re
from collections.abc import Iterator

from spfilter import OptionError
from spfilter_io._cells.words import ZONES

_DIRECTIVE = re.compile(r"%(.)")
# The fewest and the most digits of each directive that is a number.
_WIDTHS = {
    **dict.fromkeys("YG", (4, 4)),
    **dict.fromkeys("mdHIMSUWV", (1, 2)),
    **dict.fromkeys("uw", (1, 1)),
    "y": (2, 2),
    "j": (1, 3),
}
_PIECE = re.compile(rf"(?P<run>(?:%[{''.join(_WIDTHS)}])+)|%.|\s+|.", re.DOTALL)
# These are written as one number, which loses its zeros from the left: 30 is 00:30.
_CLOCKS = ("HM", "HMS", "IM", "IMS", "MS")
_LONGEST_CELL = 200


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
            f"`time_format` {pattern!r} cannot be used ({cause}); write it like '%d/%m/%Y %H:%M'"
        )


def possible_times(cell: str, pattern: str) -> list[dt.datetime]:
    """Of a range, the start. Several if the digits can be split in several ways."""
    start, joint, _ = _split_range(pattern)
    if not joint:
        return _read_each_split(cell, pattern)
    cuts = re.finditer(rf"{re.escape(joint)}(?=\w)", cell[:_LONGEST_CELL])
    return next(filter(None, (_read_each_split(cell[: cut.start()], start) for cut in cuts)), [])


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


@functools.cache
def _digit_runs(pattern: str) -> tuple[re.Pattern[str], list[str]]:
    """An expression with a group for each run of numbers that touch, and each run's directives."""
    expression, runs = "", []
    for piece in _PIECE.finditer(pattern):
        if piece["run"]:
            runs.append(run := piece["run"].replace("%", ""))
            most = _most_digits(run)
            # A fraction has any length, so what it touches must have all its digits.
            fewest = most if pattern.startswith("%f", piece.end()) else 1
            expression += rf" ?([0-9]{{{fewest},{most}}})"
        elif piece[0].isspace():
            expression += r"\s+"
        elif len(piece[0]) == 1 or piece[0] == "%%":
            expression += re.escape(piece[0][0])
        else:
            expression += r"\D+?" if piece[0][1] in "aAbBpZ" else ".+?"
    return re.compile(expression, re.IGNORECASE), runs


def _read_each_split(cell: str, pattern: str) -> list[dt.datetime]:
    expression, runs = _digit_runs(pattern)
    if all(len(run) == 1 for run in runs) and (time := _read(cell, pattern)):
        return [time]
    if len(cell) > _LONGEST_CELL or not (found := expression.fullmatch(cell)):
        return list(filter(None, [_read(cell, pattern)]))
    is_padded = sum(map(len, found.groups())) == _most_digits("".join(runs))
    if is_padded and (time := _read(cell, pattern)):
        return [time]
    times = set()
    for split in itertools.product(*map(_readings, runs, found.groups())):
        numbers = dict(zip("".join(runs), itertools.chain(*split), strict=True))
        ends_day = numbers.get("H") == "24"
        if ends_day:
            numbers["H"] = "00"
        padded = cell
        for group, run in reversed(list(enumerate(runs, 1))):
            digits = "".join(numbers[directive] for directive in run)
            padded = padded[: found.start(group)] + digits + padded[found.end(group) :]
        time = _read(padded, pattern)
        if time and not ends_day:
            times.add(time)
        elif time and time.time() == dt.time() and time.date() < dt.date.max:
            times.add(time + dt.timedelta(days=1))
    return list(times)


def _most_digits(run: str) -> int:
    return sum(_WIDTHS[directive][1] for directive in run)


def _readings(run: str, digits: str) -> set[tuple[str, ...]]:
    """As one number that has lost its leading zeros, and unless it is a clock, as several."""
    as_one = set(_splits(run, digits.zfill(_most_digits(run))))
    if run in _CLOCKS:
        return as_one
    # Only a year of two digits could have lost a zero that a split would not give back.
    return set(_splits(run, digits)) | (as_one if run[0] == "y" and run[1:] else set())


def _splits(run: str, digits: str) -> Iterator[tuple[str, ...]]:
    """Each way to share the digits among the directives, with all leading zeros."""
    fewest, most = _WIDTHS[run[0]]
    room = _most_digits(run[1:])
    for width in range(max(fewest, len(digits) - room), min(most, len(digits)) + 1):
        for rest in _splits(run[1:], digits[width:]) if run[1:] else [()]:
            yield digits[:width].zfill(most), *rest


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
