"""The interactive page, as one file that needs no network."""

import json
from importlib.resources import files
from string import Template
from typing import TYPE_CHECKING, Any

from spfilter._design import report
from spfilter._design.source import TEMPLATES
from spfilter._lengths import UNITS, Length, parse_length
from spfilter._rate import ELAPSED_NAMES, LENGTH_NAMES, RATE_NAMES, Rate

if TYPE_CHECKING:
    from spfilter._design import Design

_SCRIPTS = ("times", "filter", "entries", "charts", "sample", "slider", "code", "page")


def _read(name: str) -> str:
    return files("spfilter._design").joinpath(name).read_text(encoding="utf-8")


def _entry(name: str, amount: Length | None) -> dict[str, str]:
    """A field of the page, as if it had been typed."""
    return {"name": name, "text": "" if amount is None else str(amount).removesuffix(".0")}


def _sampling(design: "Design") -> dict[str, str]:
    """The rate or the interval, whichever is shorter to write and gives the rate exactly."""
    entries = [_entry("sample_rate", design.sample_rate)]
    if (seconds := design.sample_interval) and 1 / seconds == design.sample_rate:
        interval = parse_length("", f"{seconds}s") if seconds % 60 == 0 else seconds
        entries.append(_entry("sample_interval", interval))
    return min(entries, key=lambda entry: len(entry["text"]))


def start_of(setting: Rate | None, sampling: "Design") -> dict[str, Any]:
    """The entries with which the page opens. Without a setting, the page picks one."""
    return {
        "setting": setting and _entry(setting.name, setting.amount),
        "sampling": _sampling(sampling),
    }


def render(design: "Design", start: dict[str, Any], sample: dict[str, Any] | None = None) -> str:
    """The page, opened at the entries that give this design."""
    report.check_drawable(design)
    setup = {
        "start": start,
        "alpha": design.alpha if start["setting"] else None,
        "sample": sample,
        "elapsed": ELAPSED_NAMES,
        "longUnits": list(report.LONG_UNITS.items()),
        "options": RATE_NAMES,
        "durations": LENGTH_NAMES,
        "nanoseconds": UNITS,
        "meanings": report.MEANINGS,
        "units": {
            "timed": report.units(timed=True),
            "untimed": report.units(timed=False),
            "numeric": report.units_of("time units", "cycles/time unit"),
        },
        "cutoffTolerance": report.CUTOFF_TOLERANCE,
        "aboveNyquist": report.ABOVE_NYQUIST,
        "stallingAlpha": report.STALLING_ALPHA,
        "drawingLimit": report.DRAWING_LIMIT,
        "templates": TEMPLATES,
    }
    return Template(_read("page.html")).substitute(
        style=_read("page.css"),
        # A "<" could end the script element.
        setup=json.dumps(setup, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c"),
        script="\n".join(_read(f"{name}.js") for name in _SCRIPTS),
    )
