"""Writes a random table in a random dialect, and reads it back."""

import datetime as dt
import gzip
import os
import random
import shlex
from decimal import Decimal

import pytest

from spfilter_io import _source
from spfilter_io._formats import limits

SEEDS = range(2 * int(os.environ.get("SPFILTER_EXAMPLES", 60)))
KEYS = ["007", "7", "NA", "Küche", "a b", "x,y;z", 'say "hi"', "#1", "Total", "=1+1", "12.5"]
NOTES = ["", "", "ok", "1,50", "see | there", "two\nlines", "20 °C", "-"]
MISSING = ["", "NA", "N/A", "NaN", "NAN", "null", "#N/A", "-", "unavailable", "unknown"]
DATES = ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%d %b %Y"]
CLOCKS = ["%H:%M:%S", "%I:%M:%S %p", "%H:%M:%S.%f"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]


def random_rows(pick):
    """The last row has a day over 12 and two decimals, so that the table is not ambiguous."""
    count = pick.choice([1, 2, 5, 30, 300])
    keys, time, rows = pick.sample(KEYS, 3), dt.datetime(2024, 3, 1), []
    for _ in range(count - 1):
        time += dt.timedelta(seconds=pick.randrange(1, 4000))
        value = Decimal(pick.randrange(-(10**7), 10**7)).scaleb(-pick.choice([0, 1, 3, 3, 4]))
        rows.append((pick.choice(keys), time, None if pick.random() < 0.2 else value))
    rows.append((keys[0], dt.datetime(2024, 3, 25, 12), Decimal("1234.25")))
    return rows[::-1] if pick.random() < 0.2 else rows


class Dialect:
    def __init__(self, pick):
        self.pick = pick
        self.delimiter = pick.choice([",", ";", "\t", "|", "spaces"])
        self.is_aligned = self.delimiter == "spaces"
        self.quotes_all = self.chance(0.2)
        self.decimal = pick.choice(".,")
        self.thousands = pick.choice(["", "", "\xa0", "'", "," if self.decimal == "." else "."])
        self.date, self.clock = pick.choice(DATES), pick.choice(CLOCKS)
        self.times = ["Date", "Time"] if self.chance(0.3) else ["Date Time"]
        self.columns = ["Sensor", *self.times, "Temp °C", "Note"]
        pick.shuffle(self.columns)
        self.has_header = self.chance(0.8)
        self.line_end = "" if self.is_aligned or self.chance(0.8) else self.delimiter

    def chance(self, share):
        return self.pick.random() < share

    def cells(self, key, time, value):
        if value is None:
            number = self.pick.choice(MISSING[self.is_aligned :])
        else:
            number = f"{value:,f}".translate({ord(","): self.thousands, ord("."): self.decimal})
        date, clock = time.strftime(self.date), time.strftime(self.clock)
        note = self.pick.choice(["ok", "20 °C"] if self.is_aligned else NOTES)
        times = {"Date": date, "Time": clock, "Date Time": f"{date} {clock}"}
        return {"Sensor": key, "Temp °C": number, "Note": note, **times}

    def line(self, cells):
        written = [self.quoted(cells.get(name, "")) for name in self.columns]
        if self.is_aligned:
            return "".join(cell.ljust(36) for cell in written).rstrip()
        return self.delimiter.join(written) + self.line_end

    def quoted(self, cell):
        needs_quotes = any(mark in cell for mark in (self.delimiter, '"', "\n"))
        return '"' + cell.replace('"', '""') + '"' if self.quotes_all or needs_quotes else cell

    def write(self, rows):
        lines = []
        if not self.is_aligned and self.chance(0.1):
            lines.append(f"sep={self.delimiter}")
        if self.chance(0.4):
            lines += ["Logger export: site 4", "# firmware 1.2, battery good", ""]
        if self.has_header:
            case = self.pick.choice([str, str.upper, str.lower])
            lines.append(self.line({name: case(name) for name in self.columns}))
            if self.chance(0.3):
                lines.append(self.line({"Temp °C": "deg C", self.times[0]: "local"}))
        for row in rows:
            lines.append(self.line(self.cells(*row)))
            if self.chance(0.02):
                lines.append(self.pick.choice(["", "# restarted"]))
        if self.chance(0.3):
            lines += ["", "End of export"]
        end = self.pick.choice(["\n", "\r\n", "\r"])
        text = end.join(lines) + end * self.chance(0.8)
        self.encoding = self.pick.choice(ENCODINGS)
        data = text.encode(self.encoding)
        return gzip.compress(data) if self.chance(0.2) else data

    def flags(self):
        by_name = self.has_header and self.chance(0.7)
        roles = [("--by", "Sensor"), ("--value", "Temp °C"), *(("--time", t) for t in self.times)]
        named = f"--encoding {self.encoding} " * (self.encoding in ("utf-16-le", "cp1252"))
        return named + " ".join(
            f"{flag} {shlex.quote(name) if by_name else self.columns.index(name) + 1}"
            for flag, name in roles
        )


@pytest.mark.parametrize("seed", SEEDS)
def test_a_table_in_a_random_dialect_reads_back(run, monkeypatch, seed):
    pick = random.Random(seed)
    # A small head and small blocks, so that most rows come after the layout was decided.
    monkeypatch.setattr(limits, "HEAD_LINES", 10)
    monkeypatch.setattr(_source, "BLOCK_BYTES", pick.choice([500, 5000]))
    rows, dialect = random_rows(pick), Dialect(pick)
    # One day alone could have its short year first.
    order = " --day-first" * (len(rows) == 1 and dialect.date == "%d.%m.%y")
    result = run(dialect.write(rows), dialect.flags() + order)

    times = -2 if len(dialect.times) > 1 else dialect.columns.index("Date Time")
    keys = result.table[:, dialect.columns.index("Sensor")]
    expected = [(key, time, value if value is None else float(value)) for key, time, value in rows]
    assert list(zip(keys, result.table[:, times], result.values, strict=True)) == expected
