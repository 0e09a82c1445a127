"""Damages small files at random, and checks how the reader takes them.

`python -m tests.io.fuzzing SECONDS [FIRST_SEED]` runs for longer than test_fuzzing.py does.
"""

import faulthandler
import functools
import gzip
import io
import json
import random
import re
import sys
import tempfile
import time
import traceback
import zipfile
from pathlib import Path
from unittest import mock

import pyarrow as pa
import xlsxwriter

from spfilter import SpfilterError
from spfilter_io import ReadOptions, _source, read, smooth_files
from spfilter_io._reading.names import fold
from tests.io.test_archives import CODECS, zipped
from tests.io.test_kinds import INPUTS, KINDS
from tests.io.test_layout import FORMS

NESTED = [
    {"t": 1, "k": "a", "p": {"x": 1.5, "tags": ["a"]}, "note": {"a": [{"b": 1}]}},
    {"t": 2, "k": "b", "p": {"x": None}, "note": {"a": [], "c": "é"}},
    {"t": 3, "k": "a", "p": {"x": 3}, "note": None},
]
KEYED = {"values": "x", "by": "k", "time": "t"}
SEEDS = [
    *((name, (INPUTS / name).read_text(), {"values": "x"} | KINDS[name][0]) for name in KINDS),
    *(("in.csv", text, KEYED) for text in list(FORMS.values())[::4]),
    ("in.csv", FORMS["campbell"], {"values": "3", "time": "2"}),
    (
        "in.csv",
        "k;t;x\na;29.10.2023 02:00;1,5\na;29.10.2023 02:00;-\n",
        KEYED | {"timezone": "CET"},
    ),
    ("in.csv", "k,t,x\na,23:00:00,1\na,30:00:00.5,2\n", KEYED | {"time_format": "elapsed"}),
    ("in.csv", "k,t,x\na,2024-03-05T00:00Z/PT1H,1\na,P1D/2024-03-06T00:00+01:00,2\n", KEYED),
    ("in.txt", (INPUTS / "line_protocol.txt").read_text(), {"values": "2"}),
    ("in.jsonl", (INPUTS / "lists.jsonl").read_text(), {"values": "readings.x"}),
    ("in.json", '[["t", "k", "x"],\n[1, "a", 2],\n[2, "a", 3]]', KEYED),
    *(
        ("in.json", text, KEYED | {"values": "p.x"})
        for text in (
            json.dumps(NESTED),
            json.dumps(NESTED, indent=1),
            "\n".join(map(json.dumps, NESTED)),
        )
    ),
]
TOKENS = [
    *',;\t| "\n\r\0#[]{}:/-.\\=+TZPé\ufeff\x1a\u0663\u00b2\u2028\x0c',
    *[
        "\n\n",
        '""',
        "//",
        "--",
        "NA",
        "null",
        "true",
        "NaN",
        "-Infinity",
        "{}",
        "[]",
        "[[",
        "Total",
    ],
    *["0", "24", "60", "1e999", "1,234", "0001", "9999", str(2**63), str(-(2**63) - 1), "9" * 5000],
    *[
        "\\ud800",
        "\\u0000",
        '"x"',
        '"X"',
        '"p.x"',
        '""',
        "x",
        "t",
        "°C",
        "PT9999999999H",
        "sep=;\n",
    ],
]
OPTIONS = [
    *({name: True} for name in ("pad_rows", "strict")),
    *({"header": line} for line in (0, 1, 2)),
    *({"on_error": "skip"} for _ in range(4)),
    {"footer": 1},
    {"delimiter": "space"},
    {"decimal": "comma"},
    {"encoding": "cp1252"},
    {"na": ["-", "0"]},
    {"timezone": "Europe/Paris"},
    {"time_format": "elapsed"},
    {"time_format": "excel"},
]


def damaged(rng, text):
    for _ in range(rng.choice([1, 1, 1, 2, 3, 6])):
        pieces = re.findall(rng.choice([r"(?s).", r'"\w*"|[\w.]+|\W', r".*\n|.+"]), text) or [""]
        at, other = rng.randrange(len(pieces)), rng.choice(pieces)
        new = rng.choice([[], [other], [other, pieces[at]], [pieces[at].upper()]])
        if rng.random() < 0.6:
            new = [rng.choice(TOKENS), *rng.choice([[], [pieces[at]]])]
        pieces[at : len(pieces) if rng.random() < 0.05 else at + 1] = new
        text = "".join(pieces)
    return text


def packed(rng, name, data):
    """The name and the bytes, and whether the packing is whole."""
    extension = rng.choice([*CODECS, "zip"])
    data = (
        gzip.compress(data, mtime=0)
        if extension == "gz"
        else (zipped({name: data}) if extension == "zip" else CODECS[extension](data))
    )
    if is_whole := rng.random() < 0.5:
        return f"{name}.{extension}", data, is_whole
    at = rng.randrange(len(data))
    rest = rng.choice([b"", data[at + 1 :], data[at + 1 :]])
    return f"{name}.{extension}", data[:at] + rng.randbytes(1) + rest, is_whole


def outcome(path, keywords, block_bytes):
    """The rows, or None if they are refused. Any other kind of error is a fault."""
    try:
        with mock.patch.object(_source, "BLOCK_BYTES", block_bytes):
            table = read(path, **keywords)
    except SpfilterError:
        return None
    table.validate(full=True)
    # Nanoseconds have no Python value, and NaN equals nothing.
    columns = (c.cast(pa.int64()) if pa.types.is_temporal(c.type) else c for c in table.columns)
    cells = (repr(column.to_pylist()) for column in columns)
    # A name is spelt as in the first block that has it.
    return sorted(zip(map(fold, table.column_names), cells, strict=True)), len(table)


@functools.cache
def workbook_members():
    with xlsxwriter.Workbook(data := io.BytesIO()) as book:
        sheet, style = book.add_worksheet(), book.add_format({"num_format": "[h]:mm:ss"})
        sheet.write_row(0, 0, ["k", "t", "x"])
        for row in (1, 2):
            sheet.write_row(row, 0, ["a", None, 1.5])
            sheet.write(row, 1, row, style)
    with zipfile.ZipFile(data) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


def check_workbook(rng, folder):
    members = dict(workbook_members())
    name = rng.choice(["xl/sharedStrings.xml", "xl/worksheets/sheet1.xml"])
    head, mark, cells = members[name].partition("<sheetData>" if "sheet1" in name else "<si>")
    members[name] = head + mark + damaged(rng, cells)
    Path(folder, "in.xlsx").write_bytes(zipped(members))
    return outcome(Path(folder, "in.xlsx"), KEYED, 1 << 22) is not None


def check(seed, folder):
    """Returns whether the file was read."""
    rng = random.Random(seed)
    if rng.random() < 0.05:
        return check_workbook(rng, folder)
    name, text, keywords = rng.choice(SEEDS)
    text = damaged(rng, text)
    keywords = keywords | (rng.choice(OPTIONS) if rng.random() < 0.4 else {})
    path = Path(folder, name)
    path.write_bytes(data := text.encode(rng.choice(["utf-8"] * 9 + ["utf-16"])))
    case = f"seed {seed}: {name} {text[:600]!r} {keywords}"
    try:
        rows = outcome(path, keywords, 1 << 22)
        cut = outcome(path, keywords, rng.choice([9, 30, 70]))
        assert cut == rows, f"the end of a block changes {rows} to {cut}"
        if rows and name.endswith(".json") and "on_error" not in keywords:
            check_against_json(text, rows[1])
        if rng.random() < 0.15:
            name, data, is_whole = packed(rng, name, data)
            Path(folder, name).write_bytes(data)
            unpacked = outcome(Path(folder, name), keywords, 1 << 22)
            assert unpacked == rows or not is_whole, f"packing changes {rows} to {unpacked}"
        if rows and rng.random() < 0.3:
            check_writing(path, keywords, rng.choice(["csv", "jsonl", "parquet", "arrow"]), rows[1])
    except Exception as error:
        error.add_note(case)
        raise
    return rows is not None


def check_against_json(text, rows):
    try:
        document = json.loads(text)
    except ValueError:
        return
    if isinstance(document, list) and all(isinstance(row, dict) for row in document):
        assert rows == len(document)


def check_writing(path, keywords, extension, rows):
    own = {name: keywords.get(name) for name in ("values", "by", "time", "time_unit")}
    reading = ReadOptions(**{name: keywords[name] for name in keywords.keys() - own.keys()})
    try:
        report = smooth_files(
            path, path.with_name(f"out.{extension}"), reading=reading, alpha=1, **own
        )
    except SpfilterError:
        return
    assert report.rows == rows


def main(seconds, seed=0):
    first, read_count, slowest, faults = seed, 0, (0, seed), set()
    end = time.monotonic() + seconds
    with tempfile.TemporaryDirectory() as folder:
        while time.monotonic() < end:
            began = time.process_time()
            faulthandler.dump_traceback_later(60, exit=True)  # a hang is a fault too
            try:
                read_count += check(seed, folder)
            except Exception as error:
                place = traceback.extract_tb(error.__traceback__)[-1]
                if (
                    fault := (place.filename, place.lineno, place.name == "check" and seed)
                ) not in faults:
                    faults.add(fault)
                    print(f"Seed {seed}:", *traceback.format_exception(error, limit=-3), flush=True)
            slowest = max(slowest, (round(time.process_time() - began, 2), seed))
            seed += 1
    print(f"{seed - first} cases, {read_count} read, {len(faults)} faults; slowest {slowest}")
    print(f"{time.process_time():.0f} s of processor time")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
