"""Follows the advice in each message that names a flag or a value."""

import re
import shlex
from dataclasses import dataclass
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter

TIMED = "--value x --time t --half-life 1h"
DAILY = "--value x --time t --half-life 1d"
STEPS = "--value x --alpha 0.5"
HOURS = ("2024-01-13 00:00", "2024-01-13 01:00", "2024-01-13 02:00")
ZONED_HOURS = tuple(f"{hour}Z" for hour in HOURS)


def times(*cells):
    return "t;x\n" + "".join(f"{t};{x}\n" for t, x in zip(cells, (0, 8, 8), strict=True))


def readings(*cells):
    return "k;x\n" + "".join(f"a;{cell}\n" for cell in cells)


def two_sheets():
    with xlsxwriter.Workbook("in.xlsx") as book:
        book.add_worksheet("May").write_column("A1", ["x", 0, 8, 8])
        book.add_worksheet("June").write_column("A1", ["x", 1])
    return "in.xlsx"


@dataclass
class Case:
    data: object  # the contents of the input, or a function that writes the input and names it
    flags: str
    advice: str  # finds it in the message; the group is what to take from there
    follow: str = "{}"  # the flags to add, with that group in its place
    instead_of: str = ""
    earlier: str = ""  # the input of a run before, with the same flags
    status: int = 1
    name: str = "in.csv"
    expected: tuple = (0, 4, 6)


CASES = {
    # Times
    "stamps": Case(
        times(202403052230, 202403052330, 202403060030),
        TIMED,
        r"give (--time-format \S+)",
        status=2,
    ),
    "stamps as counts": Case(
        times(2024030522, 2024030523, 2024030600),
        f"{TIMED} --time-unit s",
        r"else give (--time-format [^)]+)",
        instead_of="--time-unit s",
        status=0,
    ),
    "stamps out of range": Case(
        times(202403052230, 202403052330, 202403060030),
        f"{TIMED} --time-unit s",
        r"else give (--time-format [^)]+)",
        instead_of="--time-unit s",
    ),
    "old stamps": Case(
        times(18800228, 18800229, 18800301), DAILY, r"give (--time-format %\S+),", status=2
    ),
    "serial dates": Case(times(45322, 45323, 45324), DAILY, r"(--time-format excel)", status=2),
    "seconds": Case(
        times(0, 3600, 7200),
        TIMED,
        r"like (--half-life \d+) for seconds",
        instead_of="--half-life 1h",
        status=2,
    ),
    **{
        f"epoch in {unit}": Case(
            times(*(second * 10**digits for second in (1706706000, 1706709600, 1706713200))),
            TIMED,
            rf"give (--time-unit {unit}) ",
            status=2,
        )
        for unit, digits in (("s", 0), ("ms", 3), ("us", 6), ("ns", 9))
    },
    "unit too fine": Case(
        times(1706706000, 1706709600, 1706713200),
        f"{TIMED} --time-unit ms",
        r"with (--time-unit \w+), and not in ms",
        instead_of="--time-unit ms",
        status=0,
    ),
    "newest first": Case(
        "t;x\n" + "".join(f"{t};{x}\n" for t, x in zip(HOURS[::-1], (8, 8, 0), strict=True)),
        STEPS,
        r"give (--time t)",
        expected=(6, 4, 0),
    ),
    "wrong unit": Case(
        times(1706706000000, 1706709600000, 1706713200000),
        f"{TIMED} --time-unit s",
        r"with (--time-unit \w+), and not",
        instead_of="--time-unit s",
    ),
    "plain length": Case(
        times(*HOURS),
        "--value x --time t --half-life 3600",
        r"like (--half-life \w+)",
        instead_of="--half-life 3600",
        status=2,
    ),
    "day first": Case(
        times("01/02/2024", "02/02/2024", "03/02/2024"), DAILY, r"give (--day-first)"
    ),
    "month first": Case(
        times("02/01/2024", "02/02/2024", "02/03/2024"), DAILY, r"or (--month-first)"
    ),
    "year first": Case(
        times("24/01/29", "24/01/30", "24/01/31"),
        DAILY,
        r"(--time-format) with %y first",
        "{} %y/%m/%d",
    ),
    "odd form": Case(
        times("2024|1", "2024|2", "2024|3"), DAILY, r"give (--time-format)", "{} '%Y|%j'"
    ),
    "no directive": Case(
        times("13/01/2024 00:00", "13/01/2024 01:00", "13/01/2024 02:00"),
        f"{TIMED} --time-format DMY",
        r"write it like ('.*')",
        "--time-format {}",
        "--time-format DMY",
        status=2,
    ),
    "range": Case(
        times(*(f"13.01.2024 0{h}:00-0{h + 1}:00" for h in range(3))),
        TIMED,
        r"--time-format like ('.*?')",
        "--time-format {}",
    ),
    "offset like a range": Case(
        times("2024-01-13 00:00-05:00", "2024-01-13 02:00-04:00", "2024-01-13 01:00-06:00"),
        TIMED,
        r"or like ('.*?')",
        "--time-format {}",
    ),
    "no date": Case(
        "d,t,x\n" + "".join(f"2024-01-13,0{h}:00,{x}\n" for h, x in enumerate((0, 8, 8))),
        TIMED,
        r"another (--time) before",
        "{} d --time t",
        "--time t",
    ),
    "hours since a start": Case(
        times("0:00:00", "1:00:00", "2:00:00"), TIMED, r"give (--time-format elapsed)"
    ),
    "short year in five columns": Case(
        "y,m,d,h,n,x\n96,1,5,0,0,0\n96,1,5,1,0,8\n96,1,5,2,0,8\n",
        "--value x --half-life 1h --time y --time m --time d --time h --time n",
        r"--time-format like ('.*?')",
        "--time-format {}",
    ),
    "day of the year": Case(
        "year,doy,h,m,x\n2024,5,1,10,0\n2024,5,2,10,8\n2024,5,3,10,8\n",
        "--value x --half-life 1h --time year --time doy --time h --time m",
        r"--time-format like ('[^']*') if that is the day",
        "--time-format {}",
    ),
    "month with no name": Case(
        "2024,5,1,10,0,0\n2024,5,1,11,0,8\n2024,5,1,12,0,8\n",
        "--value 6 --half-life 1h --time 1 --time 2 --time 3 --time 4 --time 5",
        r"like ('[^']*') if it is the month",
        "--time-format {}",
    ),
    "shared zone name": Case(
        times(*(f"{hour} CST" for hour in HOURS)),
        TIMED,
        r"like ('.*')",
        "--timezone America/Chicago --time-format {}",
    ),
    "some zoned": Case(
        times(*ZONED_HOURS[:2], "2024-01-13 03:00"), TIMED, r"give (--timezone)", "{} Europe/Paris"
    ),
    "zoned state": Case(
        times(*HOURS),
        f"{TIMED} --state s.parquet",
        r"--timezone does the first, with (--retune)",
        "--timezone UTC {}",
        earlier="t,x\n2024-01-12 23:00Z,0\n",
    ),
    "city": Case(
        times(*HOURS),
        f"{TIMED} --timezone Paris",
        r"did you mean ('.*?')",
        "--timezone {}",
        "--timezone Paris",
        status=2,
    ),
    "repeated hour": Case(
        times("2023-10-29 01:30", "2023-10-29 02:30", "2023-10-29T01:30Z"),
        f"{TIMED} --timezone Europe/Paris",
        r"give (--repeated-hour first)",
    ),
    **{
        f"no summer time in {zone}": Case(
            times(f"{day} 01:00{offset}", f"{day} 02:00", f"{day} 03:00"),
            f"{TIMED} --timezone {zone}",
            r"give (--timezone [^,]+)",
            instead_of=f"--timezone {zone}",
        )
        for zone, day, offset in [
            ("Europe/Paris", "2024-03-31", "+01:00"),
            ("America/St_Johns", "2024-03-10", " -0330"),
            ("Australia/Sydney", "2024-10-06", "+10:00"),
        ]
    },
    "unit and zone": Case(
        times(0, 3600, 7200),
        f"{TIMED} --time-unit s --timezone UTC",
        r"leave out (--timezone)",
        "",
        "--timezone UTC",
        status=2,
    ),
    "late": Case(
        times(*HOURS),
        f"{TIMED} --state s.parquet",
        r"use (--late skip)",
        earlier="t,x\n2024-01-13 00:00,0\n2024-01-13 00:00:01,\n",
        expected=(None, 4, 6),
    ),
    # Numbers
    "decimal comma": Case(readings(0, "8,000", "8,000"), STEPS, r"give (--decimal comma)"),
    "decimal point": Case(readings(0, "8.000", "8.000"), STEPS, r"or (--decimal point)"),
    "word for no reading": Case(
        readings(0, 8, "off", 8), STEPS, r"with (--na)", "{} off", expected=(0, 4, None, 6)
    ),
    "number for no reading": Case(
        readings(0, 8, -9999.9, 8), STEPS, r"give (--na [^)]+)", status=0, expected=(0, 4, None, 6)
    ),
    "bad cell": Case(
        readings(0, 8, "off", 8), STEPS, r"give (--on-error skip)", expected=(0, 4, None, 6)
    ),
    # Lines
    "bad line": Case(readings(0, 8, "1;2;3", 8), STEPS, r"give (--on-error skip)"),
    "short row": Case("x,y,z\n0,1,1\n8,1\n8,1,1\n", STEPS, r"give (--pad-rows)"),
    "long last line": Case(readings(0, 8, 8, "1;2;3"), STEPS, r"(--footer) for last lines", "{} 1"),
    "footer or row": Case(
        "k  x  y\na  0  1\na  8  1\na  8  1\nTotal\n", STEPS, r"give (--footer \d+)"
    ),
    "total as a row": Case(
        readings(0, 8, 8) + "Total;16\n", STEPS, r"give (--footer \d+)", status=0
    ),
    "data above names": Case(f"{HOURS[0]};5\n{times(*HOURS)}", TIMED, r"with (--header \d+)"),
    "names or row": Case(
        "nm,400\n1,0\n2,8\n3,8\n", "--value 2 --alpha 0.5", r"give (--header \d+)"
    ),
    "row or names": Case("start,0\n2,8\n3,8\n", "--value 2 --alpha 0.5", r"or (--no-header)"),
    "no names": Case(
        "0\n8\n8\n", STEPS, r"by (position) from 1", "--value 1", "--value x", status=2
    ),
    "encoding": Case(
        "x,k\n0,Küche\n8,Küche\n8,Küche\n".encode("cp1252"), STEPS, r"usually (--encoding \w+)"
    ),
    # Columns and files
    "two of a name": Case(
        "x,x\n0,1\n8,1\n8,1\n", STEPS, r"position instead: (\d)", "--value {}", "--value x"
    ),
    "longer name": Case(
        "x (°C)\n0\n8\n8\n", STEPS, r"did you mean ('.*?')", "--value {}", "--value x", status=2
    ),
    "output exists": Case(
        "x,x_smooth\n0,1\n8,1\n8,1\n", STEPS, r"another (--suffix)", "{} _2", status=2
    ),
    "sheets": Case(two_sheets, STEPS, r"fit \(('\w+').*choose with --sheet", "--sheet {}"),
    "nested field": Case(
        '{"p": {"x": 0}}\n{"p": {"x": 8}}\n{"p": {"x": 8}}\n',
        STEPS,
        r"did you mean ('.*?')",
        "--value {}",
        "--value x",
        status=2,
        name="in.jsonl",
    ),
    "unknown output": Case(
        readings(0, 8, 8), f"{STEPS} -o out.dat", r"or (--output-format)", "{} parquet", status=2
    ),
}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_advice_that_is_followed_gives_the_right_numbers(command, case):
    if case.earlier:
        Path("earlier.csv").write_text(case.earlier)
        command(shlex.split(f"smooth earlier.csv {case.flags}"))
    if callable(case.data):
        name = case.data()
    else:
        name = case.name
        Path(name).write_bytes(case.data.encode() if isinstance(case.data, str) else case.data)
    output = "" if "-o " in case.flags else "-o out.parquet"
    line = f"smooth {name} {case.flags} {output}"
    said = command(shlex.split(line), case.status).err

    advice = re.search(case.advice, said)
    assert advice, said
    remedy = case.follow.format(advice[1])
    line = line.replace(case.instead_of, remedy) if case.instead_of else f"{line} {remedy}"
    command(shlex.split(line))
    (written,) = Path().glob("out.*")
    assert tuple(pl.read_parquet(written)[:, -1]) == pytest.approx(case.expected)
