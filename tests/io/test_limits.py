"""Each limit holds in a process that may take 2 GB of memory and 20 seconds of processor time."""

import gzip
import io
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from spfilter_io._formats import limits
from tests.io.test_archives import CODECS, zipped
from tests.io.test_workbooks import old_workbook

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's RLIMIT_DATA")
CAPPED = """if True:
    import resource, sys
    resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (20,) * 2)
    import pyarrow
    # Each thread's stack counts, and mimalloc reserves a gigabyte that it does not use.
    pyarrow.set_cpu_count(2)
    pyarrow.set_memory_pool(pyarrow.system_memory_pool())
    from spfilter_cli import main
    sys.exit(main())
"""


@pytest.fixture
def capped(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("POLARS_MAX_THREADS", "2")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")

    def capped(name, data, status):
        Path(name).write_bytes(data.encode() if isinstance(data, str) else data)
        line = ["smooth", name, "--value", "x", "--alpha", "1", "-o", "out.parquet"]
        done = subprocess.run([sys.executable, "-c", CAPPED, *line], capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        return done.stderr

    return capped


def workbook(rows, text="a", far=None):
    with xlsxwriter.Workbook("made.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["x", "note"])
        for row in range(1, rows + 1):
            sheet.write_row(row, 0, [1, text])
        if far:
            sheet.write(far, 1)
    return Path("made.xlsx").read_bytes()


def claiming(archive, size):
    """The archive, with this as the unpacked size of its last member."""
    at = archive.rindex(b"PK\x01\x02") + 24
    return archive[:at] + size.to_bytes(4, "little") + archive[at + 4 :]


def with_address(address):
    """A workbook whose cell B1 claims to be elsewhere."""
    with zipfile.ZipFile(io.BytesIO(workbook(1))) as book:
        members = {name: book.read(name) for name in book.namelist()}
    return zipped({name: data.replace(b'r="B1"', address) for name, data in members.items()})


def lines(rows):
    return "".join(json.dumps({"x": 1} | row) + "\n" for row in rows)


def bomb(pack, piece_bytes=1 << 19):
    """Of 8 GiB."""
    return pack(b"x\n") + pack(b"1\n" * (piece_bytes // 2)) * ((8 << 30) // piece_bytes)


PAST = {
    "line": ("in.csv", lambda: gzip.compress(b"1" * (1 << 20)) * 4096, "limit of 16 MiB"),
    "row of a document": ("in.json", lambda: '[{"x": "' + "a" * (40 << 20), "limit of 16 MiB"),
    "columns": ("in.csv", lambda: "x" + ",a" * 5_000_000 + "\n", "limit of 20,000"),
    "cells of an array": ("in.json", lambda: f"[[{'1,' * 5_000_000}1]]", "limit of 20,000"),
    "fields": ("in.jsonl", lambda: lines({f"f{n}": 1} for n in range(8_000)), "limit of 1,000"),
    "depth": ("in.jsonl", lambda: '{"x": ' + "[" * 5_000_000, "limit of 40 levels"),
    "units rows": (
        "in.csv",
        lambda: "x\n" + "".join(f"[V{n}]\n" for n in range(9)) + "1\n",
        "line 7",
    ),
    "footer lines": ("in.csv", lambda: "x\n1\n" + "Total\n" * 100_000, "line 3"),
    "cells of a sheet": ("in.xlsx", lambda: workbook(1, far="XFD1048576"), "20,000,000 cells"),
    "far column": ("in.xlsx", lambda: with_address(b'r="NULL1"'), "limit of 20,000;"),
    "far row out of order": ("in.xlsx", lambda: with_address(b'r="B999999999"'), "000 cells"),
    "text of a sheet": ("in.xlsx", lambda: workbook(100_000, "a" * 32_000), "limit of 256 MiB"),
    "workbook": ("in.xlsx", lambda: claiming(workbook(1), 2 << 30), "limit of 1 GiB"),
    "text of an xls": ("in.xls", lambda: old_workbook("long_texts"), "limit of 256 MiB"),
    "cells of an xls": ("in.xls", lambda: old_workbook("far_cells"), "20,000,000 cells"),
    "zip": ("in.zip", lambda: zipped({"a.csv": b"x\n" + b"1\n" * (40 << 20)}), "1,000 times"),
    "gzip": ("in.gz", lambda: bomb(gzip.compress, 16 << 20), "1,000 times"),
    "bzip2": ("in.bz2", lambda: bomb(CODECS["bz2"]), "1,000 times"),
    "xz": ("in.xz", lambda: bomb(CODECS["xz"]), "1,000 times"),
    "zstd": ("in.zst", lambda: bomb(CODECS["zst"]), "1,000 times"),
}


@pytest.mark.parametrize(("name", "make", "words"), PAST.values(), ids=PAST)
def test_a_file_past_a_limit_is_refused(capped, name, make, words):
    assert words in capped(name, make(), 1)


def test_names_below_too_many_title_lines_are_not_found(capped):
    assert "no column 'x'" in capped("in.csv", "A title\n" * 100_000 + "x\n1\n", 2)


def test_a_member_that_is_larger_than_it_claims_is_refused(capped):
    archive = claiming(zipped({"a.csv": b"x\n" + b"1\n" * (1 << 20)}), 100)
    assert "cannot be read as a zip archive" in capped("in.zip", archive, 1)


def test_a_sheet_with_nearly_the_most_text_is_read(capped):
    rows = limits.SHARED_TEXT_BYTES // 32_100
    capped("in.xlsx", workbook(rows, "a" * 32_000), 0)
    assert pq.read_metadata("out.parquet").num_rows == rows


@pytest.mark.parametrize(
    "notes",
    [
        lambda: [{f"f{n}": 1} for n in range(200_000)],
        lambda: [[{f"f{n}": 1} for n in range(900)] + [{}] * 1_000_000],
    ],
    ids=["ever new names", "sparse list"],
)
def test_nested_fields_past_the_limit_are_kept_as_text(capped, notes):
    notes = notes()
    capped("in.jsonl", lines({"note": note} for note in notes), 0)
    assert pq.read_table("out.parquet")["note"].to_pylist() == list(map(json.dumps, notes))


def test_a_lack_of_memory_for_sorting_is_not_blamed_on_the_columns(refused, monkeypatch):
    def fail(tables, is_exact):
        raise pa.ArrowMemoryError("malloc failed")

    monkeypatch.setattr("spfilter_io._smooth.loop.concatenate", fail)
    refused("t,x\n1,1\n2,1\n", "--value x --time t --zero-phase", "out of memory")
