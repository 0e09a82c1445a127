"""Encodings, line ends and gzip."""

import codecs
import gzip
import re

import pytest

from spfilter_io import _source

TEXT = "Küche,x\nGröße 20 °C,1\nZoë €,2\n"
ASCII = "k,x\n" + "a,1\n" * 3000


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16")),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        *(TEXT.replace("\n", end).encode() for end in ("\r\n", "\r", "\r\r\n")),
        TEXT.replace("\n", "\r", 1).encode() + b"\x1a",
        gzip.compress(TEXT.encode("utf-16")),
        gzip.compress(TEXT[:9].encode()) + gzip.compress(TEXT[9:].encode()) + b"\0\0",
    ],
    ids=range(10),
)
@pytest.mark.parametrize("block_bytes", [1, 4096])
def test_any_encoding_and_line_end_gives_the_same_text(run, monkeypatch, data, block_bytes):
    monkeypatch.setattr(_source, "BLOCK_BYTES", block_bytes)
    result = run(data, "--by Küche --value x")
    assert result.table["Küche", "x"].rows() == [("Größe 20 °C", 1), ("Zoë €", 2)]


@pytest.mark.parametrize("end", ["\r\n", "\r", "\r\r\n"])
def test_lines_are_counted_whatever_ends_them(refused, end):
    refused((ASCII + "a,warm\n").replace("\n", end), "--value x", "line 3002")


@pytest.mark.parametrize(
    ("key", "encoding", "advice"),
    [
        ("café", "cp1252", "line 3002: .* --encoding cp1252"),
        ("Łódź", "cp1250", "line 3002: .* name its encoding"),
        ("温度センサー", "shift_jis", "line 3002: .* name its encoding"),
        ("café", "utf-16-le", "line 1: .* --encoding utf-16-le"),
        ("café", "utf-16-be", "line 1: .* --encoding utf-16-be"),
    ],
)
def test_any_other_encoding_must_be_named(run, key, encoding, advice):
    data = f"{ASCII}{key},2\n".encode(encoding)
    assert re.search(advice, run(data, "--value x", 1))
    assert run(data, f"--value x --encoding {encoding}").table["k"][-1] == key


def test_files_in_two_encodings_do_not_split_a_key(run, refused):
    text = "k,x\nPlzeň,1\n"
    refused({"a": text, "b": text.encode("cp1250")}, "--value x --by k", "b, line 2", "--encoding")
    marked = {"a": text.encode("utf-8-sig"), "b": text.encode("cp1250"), "c": text.encode("utf-16")}
    assert set(run(marked, "--value x --by k --encoding cp1250").table["k"]) == {"Plzeň"}


def test_gzip_keeps_the_format_of_the_name_inside(run):
    assert run({"in.jsonl.gz": gzip.compress(b'{"x": 1}')}, "--value x").values == [1]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (gzip.compress(ASCII.encode())[:-9], "cut short"),
        (gzip.compress(ASCII.encode())[:-8] + b"\xff" * 8, "damaged"),
        (b"PK\x03\x04 and so on", "zip"),
        (TEXT.encode("utf-16")[:-1], "utf-16"),
        (TEXT.encode("utf-32"), "is UTF-32"),
    ],
    ids=range(5),
)
def test_damaged_or_packed_files_are_named(refused, data, words):
    refused(data, "--value x", words)
