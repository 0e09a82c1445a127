"""Limits, text that must stay text, and files that must not be overwritten."""

import gzip
import json
import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import pytest

from spfilter_io import read
from spfilter_io._formats import limits

COMMAND = [sys.executable, "-m", "spfilter_cli", "smooth", "--value", "x", "--alpha", "1"]


@pytest.mark.parametrize("name", ["in.csv.gz", "in.jsonl.gz"])
def test_a_line_without_end_is_refused_in_bounded_memory(refused, name):
    gibibyte = gzip.compress(b"1" * (1 << 20)) * 1024
    tracemalloc.start()
    try:
        refused({name: gibibyte}, "--value x", "line 1", "limit of 16 MiB")
        assert tracemalloc.get_traced_memory()[1] < 4 * limits.LINE_BYTES
    finally:
        tracemalloc.stop()


def test_a_quote_that_stays_open_is_refused_at_the_limit(refused, monkeypatch):
    monkeypatch.setattr(limits, "LINE_BYTES", 10_000)
    refused('k,x\na,1\n"a,1\n' + "a,1\n" * 10_000, "--value x", "line 3", "quotes")


def test_a_long_cell_is_fine(run):
    assert len(run("k,x\n" + "a" * 1_000_000 + ",1\n", "--value x").table["k"][0]) == 1_000_000


def test_too_many_columns_are_refused(refused):
    names = ["x", *(f"c{number}" for number in range(limits.COLUMNS))]
    files = {"in.csv": ",".join(names), "in.jsonl": json.dumps(dict.fromkeys(names, 1))}
    for name, text in files.items():
        refused({name: text}, "--value x", "limit of 20,000")


def test_json_is_refused_only_past_its_depth(run, refused):
    def nested(depth):
        inner = "[" * (depth - 1) + "]" * (depth - 1)
        return {"in.jsonl": f'{{"x": 1, "text": "{"[" * 500}", "deep": {inner}}}'}

    refused(nested(limits.JSON_DEPTH + 1), "--value x", "line 1", "limit of 40 levels")
    refused(nested(100_000), "--value x", "line 1", "limit of 40 levels")


@pytest.mark.parametrize("output", ["parquet", "arrow", "csv", "jsonl"])
@pytest.mark.parametrize(("start", "end"), [("[", "]"), ('{"a": ', "}")])
def test_the_deepest_json_gives_output_that_opens(command, output, start, end):
    deep = start * (limits.JSON_DEPTH - 1) + "1" + end * (limits.JSON_DEPTH - 1)
    Path("in.jsonl").write_text(f'{{"x": 1, "deep": {deep}}}')
    command(f"smooth in.jsonl --value x --alpha 1 -o out.{output}")
    (cell,) = read(f"out.{output}")["deep"].to_pylist()
    assert cell == (deep if output == "csv" else json.loads(deep))


def test_many_fields_are_fine_if_the_rows_share_them(run):
    row = json.dumps(dict.fromkeys(["x", *map(str, range(2 * limits.SPARSE_FIELDS))], 1))
    assert run({"in.jsonl": f"{row}\n{row}"}, "--value x").values == [1, 1]


def test_formulas_are_escaped_only_when_asked_and_numbers_never(command):
    Path("in.csv").write_text("=k,x,y\n=1+1,-1,-2.5\n@SUM(A1),2,+3\n-2+3,3,a=b\n\t+x,4,-\n")
    line = "smooth in.csv --value x --by 1 --alpha 1"
    assert "'" not in command(line).out
    assert command(f"{line} --escape-formulas").out.splitlines() == [
        "'=k,x,y,x_smooth",
        "'=1+1,-1.0,-2.5,-1.0",
        "'@SUM(A1),2.0,+3,2.0",
        "'-2+3,3.0,a=b,3.0",
        "'\t+x,4.0,-,4.0",
    ]
    assert "CSV" in command(f"{line} --escape-formulas -o out.parquet", 2).err


def test_messages_spell_out_control_characters(run):
    said = run("x\x1b[2J,x\n1,1\n1,\x1b[31m\n", "--value x", 1)
    assert "\x1b" not in said
    assert r"\x1b[31m" in said


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_rows_cannot_steer_a_terminal(tmp_path):
    (tmp_path / "in.csv").write_text("k,x\n\x1b[2J[b]$a$,1\n")
    ours, theirs = os.openpty()
    with open(ours, "rb", buffering=0) as screen, open(theirs, "wb") as terminal:  # noqa: PTH123
        subprocess.run([*COMMAND, tmp_path / "in.csv"], stdout=terminal, check=True)
        shown = b""
        while b"1.0,1.0" not in shown:
            shown += screen.read(1000)
    assert rb"\u001b[2J[b]$a$" in shown


def test_an_input_is_not_overwritten_through_a_link_or_a_redirection(command):
    source = Path("in.csv")
    source.write_text("x\n1\n")
    os.link(source, "link.csv")
    assert "also an input" in command("smooth in.csv -o link.csv --value x --alpha 1", 2).err
    with source.open() as stdin, source.open("a") as stdout:
        assert subprocess.run([*COMMAND, "-", "-o", source], stdin=stdin).returncode == 2
        assert subprocess.run([*COMMAND, source], stdout=stdout).returncode == 2
    assert source.read_text() == "x\n1\n"


def test_reading_imports_no_pandas(tmp_path):
    (tmp_path / "a.csv").write_text("k;t;x\n7;29.10.2023 01:00;1,5\n7;29.10.2023 03:00;NA\n")
    (tmp_path / "b.jsonl").write_text('{"k": "7", "t": "2023-11-01", "x": 2}')
    script = """if True:
        import sys
        from spfilter_cli import main
        flags = "--value x --by k --time t --tau 1h --timezone Europe/Paris --state s --residual"
        assert main(["smooth", "a.csv", "-o", "a.parquet", *flags.split()]) == 0
        assert main(["smooth", "b.jsonl", *flags.split()]) == 0
        assert "pandas" not in sys.modules
    """
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
