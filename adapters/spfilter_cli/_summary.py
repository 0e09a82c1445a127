"""What `spfilter smooth` says when it has finished."""

from collections.abc import Iterator
from pathlib import Path

import pyarrow.compute as pc

from spfilter import KeyedLowPass
from spfilter_cli._job import Totals
from spfilter_cli._reading.report import Report
from spfilter_cli._schemas import is_text
from spfilter_cli._terminal import count


def summarise(
    totals: Totals, report: Report, written: list[Path], *, resumed: bool
) -> Iterator[str]:
    yield from report.findings()
    keys = count(len(totals.smoother), "key") if totals.smoother.by else None
    owners = f" for {keys}" if keys and not resumed else ""
    span = f", from {span}" if (span := totals.times.span()) else ""
    yield f"Smoothed {count(totals.rows, 'row')}{owners}{span}."
    if keys and resumed:
        yield f"The state has {keys}."
    for whole in _doubled_keys(totals.smoother):
        yield f"The keys {whole} and {whole}.0 differ, as text; to join them, spell them alike."
    if gaps := [f"{name} {number:,}" for name, number in totals.missing.items() if number]:
        yield f"Missing readings: {', '.join(gaps)}."
    if totals.times.untimed:
        yield f"With no time, and so no output: {count(totals.times.untimed, 'row')}."
    if totals.times.repeats:
        yield f"Repeated in time: {count(totals.times.repeats, 'row')}."
    if report.skipped:
        yield f"Skipped {count(report.skipped, 'bad row')}; the first is {report.first_skipped}."
    if totals.smoother.late_rows:
        yield f"Skipped {count(totals.smoother.late_rows, 'late row')}."
    if written:
        yield f"Wrote {', '.join(map(str, written))}."


def _doubled_keys(smoother: KeyedLowPass) -> Iterator[str]:
    """One example for each column. pandas writes 1 as 1.0 as soon as another id is null."""
    for keys in smoother.state().select(smoother.by).columns if smoother.by else ():
        if is_text(keys.type):
            pointed = keys.filter(pc.match_substring_regex(keys, r"^-?[0-9]+\.0$"))
            wholes = pc.replace_substring(pointed, ".0", "")
            if len(wholes):
                yield from wholes.filter(pc.is_in(wholes, keys)).slice(0, 1).to_pylist()
