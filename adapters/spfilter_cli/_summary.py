"""What `spfilter smooth` says when it has finished."""

import datetime as dt
from collections.abc import Iterator

from spfilter.extend import spec_of
from spfilter_cli._flags import as_command_line
from spfilter_cli._terminal import count
from spfilter_io import RunReport


def summarise(report: RunReport, written: list[str]) -> Iterator[str]:
    reading = report.reading
    yield from reading.findings
    if report.retuned:
        yield f"Retuned to {as_command_line(report.retuned)}."
    keys = count(len(report.smoother), "key") if report.smoother.by else None
    owners = f" for {keys}" if keys and not report.resumed else ""
    span = f", from {_span(*report.span)}" if report.span else ""
    yield f"Smoothed {count(report.rows, 'row')}{owners}{span}."
    if report.grid_rows is not None:
        yield f"The grid has {count(report.grid_rows, 'row')}."
    if keys and report.resumed:
        yield f"The state has {keys}."
    if gaps := [f"{name} {number:,}" for name, number in report.missing.items() if number]:
        yield f"Missing readings: {', '.join(gaps)}."
    if invalid := report.smoother.invalid_rows:
        yield f"With a reading outside --valid, taken as missing: {count(invalid, 'row')}."
    if spikes := report.smoother.spike_rows:
        yield f"With a reading beyond --spike, taken as missing: {count(spikes, 'row')}."
    if report.untimed:
        yield f"With no time, and so no output: {count(report.untimed, 'row')}."
    if report.repeated:
        yield f"Repeated in time: {count(report.repeated, 'row')}."
        if spec_of(report.smoother).ignores_ties:
            yield "Those had no weight, as no time had passed. To count them, give --adjust."
    if report.resent:
        yield (
            f"Used {count(report.resent, 'reading')} at a time that an earlier run had stored. "
            "If rows can be sent twice, give --repeats skip --retune. "
            "To apply corrections, see `spfilter update --help`."
        )
    if report.smoother.repeated_rows:
        yield f"Skipped {count(report.smoother.repeated_rows, 'row')} with a repeated time."
    if reading.skipped:
        yield f"Skipped {count(reading.skipped, 'bad row')}; the first is {reading.first_skipped}."
    if report.smoother.late_rows:
        yield f"Skipped {count(report.smoother.late_rows, 'late row')}."
    if report.bad or report.late:
        yield f"Not smoothed: {count(report.bad, 'bad message')} and {report.late:,} late."
    if report.forgotten:
        yield f"Forgot {count(report.forgotten, 'idle key')}, to stay within --max-keys."
    if written:
        yield f"Wrote {', '.join(written)}."


def _span(first: dt.datetime, last: dt.datetime) -> str:
    """Shown so that a wrong unit, zone or order of dates meets the eye."""
    return f"{first:%Y-%m-%d %H:%M:%S} to {last:%Y-%m-%d %H:%M:%S}" + (
        " UTC" if last.tzinfo else ""
    )
