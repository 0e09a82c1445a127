"""A design's numbers, for a terminal, a notebook or another program."""

import html
import math
from typing import TYPE_CHECKING, Any

from spfilter._errors import OptionError
from spfilter._rate import RATE_NAMES

if TYPE_CHECKING:
    from spfilter._design import Design

MEANINGS = {
    "decay": "share of the last output that is kept",
    "alpha": "weight of each reading",
    "span": "moving average with the same lag",
    "com": "centre of mass",
    "tau": "63% of a step is reached",
    "half_life": "50% of a step is reached",
    "cutoff": "corner of the matching RC filter",
    "cutoff_3db": "the gain is exactly -3 dB",
    "settling_time": "99% of a step is reached",
    "group_delay": "lag behind a steady trend",
    "noise_gain": "share of white noise's variance left",
}
# The cutoffs are said to differ when their ratio is further than this from 1.
CUTOFF_TOLERANCE = 0.01
# With a smaller weight, rounding can hold the output more than a millionth short of the reading.
STALLING_ALPHA = 1e-10
# Beyond this weight or sample rate, or their inverses, the ends of an axis could overflow.
DRAWING_LIMIT = 1e100
# In seconds. A time is shown in the first of these that it holds twice.
LONG_UNITS = {"d": 86_400, "h": 3_600, "min": 60}
ABOVE_NYQUIST = (
    "The cutoff is above half the sample rate, the highest frequency that the readings can hold, "
    "so next to nothing is smoothed. Lower it, or check the sample rate."
)


def numbers(design: "Design") -> dict[str, float | None]:
    return {name: getattr(design, name) for name in RATE_NAMES} | {
        "settling_time": design.settling_time(),
        "group_delay": design.group_delay(),
        "noise_gain": design.noise_gain,
    }


def units(*, timed: bool) -> dict[str, str]:
    """The unit of each number that has one, with or without a sample rate."""
    return units_of("s", "Hz") if timed else units_of("samples", "cycles/sample")


def units_of(time: str, frequency: str) -> dict[str, str]:
    return (
        dict.fromkeys(("span", "com"), "samples")
        | dict.fromkeys(("tau", "half_life", "settling_time", "group_delay"), time)
        | dict.fromkeys(("cutoff", "cutoff_3db"), frequency)
    )


def _in_long_unit(seconds: float) -> str:
    fitting = (unit for unit, size in LONG_UNITS.items() if 2 * size <= seconds < math.inf)
    return f" ({seconds / LONG_UNITS[unit]:.3g} {unit})" if (unit := next(fitting, "")) else ""


def decibels(gain: complex) -> float:
    return 20 * math.log10(abs(gain))


def notes(design: "Design") -> list[str]:
    """What the numbers alone would hide."""
    if (design.sample_rate or 1) / 2 < design.cutoff < math.inf:
        return [ABOVE_NYQUIST]
    if design.alpha == 1:
        return ["This setting does not smooth: each output is its reading."]
    if design.alpha < STALLING_ALPHA:
        return ["This weight is so small that rounding stops the output short of a steady reading."]

    if design.cutoff_3db is None:
        return [
            "The two cutoffs differ: the gain never falls to -3 dB. Its lowest is "
            f"{decibels(design.alpha / (2 - design.alpha)):.2f} dB, at half the sample rate."
        ]
    excess = design.cutoff_3db / design.cutoff - 1 if design.cutoff else 0
    if excess <= CUTOFF_TOLERANCE:
        return []
    return [
        f"The two cutoffs differ: cutoff_3db is {excess:.1%} higher. "
        f"At cutoff, the gain is {decibels(design.frequency_response(design.cutoff)):.2f} dB."
    ]


def rows(design: "Design") -> list[tuple[str, str, str]]:
    """The name, the rounded value with its unit, and the meaning of each number."""
    unit = units(timed=design.sample_rate is not None)
    shown = []
    for name, value in numbers(design).items():
        # What tells one long decay from another is the digits after its nines.
        digits = min(16, 6 - math.ceil(math.log10(design.alpha))) if name == "decay" else 6
        text = "never reached" if value is None else f"{value:.{digits}g} {unit.get(name, '')}"
        if value and unit.get(name) == "s":
            text += _in_long_unit(value)
        shown.append((name, text.rstrip(), MEANINGS[name]))
    return shown


def as_text(design: "Design") -> str:
    table = rows(design)
    names, values = (max(len(row[column]) for row in table) for column in (0, 1))
    lines = [f"{name:{names}}  {value:{values}}  {meaning}" for name, value, meaning in table]
    b, a = (part.tolist() for part in design.ba)
    scipy = f"{'ba':{names}}  {b}, {a}\n{'sos':{names}}  {design.sos.tolist()}"
    return "\n\n".join(["\n".join(lines), scipy, *notes(design)])


def as_html(design: "Design") -> str:
    def line(*cells: str, span: int = 1) -> str:
        start = f'<td colspan="{span}" style="text-align: left">'
        return f"<tr>{''.join(f'{start}{html.escape(cell)}</td>' for cell in cells)}</tr>"

    lines = [line(*row) for row in rows(design)] + [line(note, span=3) for note in notes(design)]
    return f"<table><caption>{html.escape(repr(design))}</caption>{''.join(lines)}</table>"


def as_json(design: "Design") -> dict[str, Any]:
    """Every number under its own name. JSON has no infinity, so that becomes null."""
    sampling = {"sample_rate": design.sample_rate, "sample_interval": design.sample_interval}
    values = numbers(design) | sampling
    return {name: None if value == math.inf else value for name, value in values.items()} | {
        "ba": [part.tolist() for part in design.ba],
        "sos": design.sos.tolist(),
        "notes": notes(design),
    }


def check_drawable(design: "Design") -> None:
    low, high = 1 / DRAWING_LIMIT, DRAWING_LIMIT
    if design.alpha < low or not low <= (design.sample_rate or 1) <= high:
        raise OptionError(
            f"{design!r} is too extreme to draw; "
            f"keep the weight and the sample rate between {low:g} and {high:g}"
        )
