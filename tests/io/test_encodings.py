"""Encodings, line ends and gzip."""

import codecs
import gzip

import pytest

from spfilter_io import _source

TEXT = "Küche,x\nGröße 20 °C,1\nZoë €,2\n"
ASCII = "k,x\n" + "a,1\n" * 3000


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "cp1252", "utf-32")),
        *(TEXT.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be")),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        *(TEXT.replace("\n", end).encode() for end in ("\r\n", "\r", "\r\r\n")),
        TEXT.replace("\n", "\r", 1).encode() + b"\x1a",
        gzip.compress(TEXT.encode("utf-16")),
        gzip.compress(TEXT[:9].encode()) + gzip.compress(TEXT[9:].encode()) + b"\0\0",
    ],
    ids=range(14),
)
@pytest.mark.parametrize("block_bytes", [1, 4096])
def test_any_encoding_and_line_end_gives_the_same_text(run, monkeypatch, data, block_bytes):
    monkeypatch.setattr(_source, "BLOCK_BYTES", block_bytes)
    result = run(data, "--by Küche --value x")
    assert result.table["Küche", "x"].rows() == [("Größe 20 °C", 1), ("Zoë €", 2)]


@pytest.mark.parametrize("end", ["\r\n", "\r", "\r\r\n"])
def test_lines_are_counted_whatever_ends_them(refused, end):
    refused((ASCII + "a,warm\n").replace("\n", end), "--value x", "line 3002")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_first_accent_decides_however_late_it_comes(run, encoding):
    assert run((ASCII + "café,2\n").encode(encoding), "--value x").table["k"][-1] == "café"


@pytest.mark.parametrize(("first", "then"), [("utf-8", "cp1252"), ("cp1252", "utf-8")])
def test_two_encodings_in_one_file_do_not_split_a_key(refused, first, then):
    data = "k,x\ncafé,1\n".encode(first) + b"a,1\n" * 3000 + "café,2\n".encode(then)
    refused(data, "--value x --by k", "line 3003", "--encoding")


@pytest.mark.parametrize(("key", "encoding"), [("Кухня", "cp1251"), ("温度センサー", "shift_jis")])
def test_another_script_is_not_read_as_western(run, refused, key, encoding):
    data = f"k,x\n{key},1\n".encode(encoding)
    refused(data, "--value x", "line 2", "--encoding")
    assert run(data, f"--value x --encoding {encoding}").table["k"][0] == key


def test_gzip_keeps_the_format_of_the_name_inside(run):
    assert run({"in.jsonl.gz": gzip.compress(b'{"x": 1}')}, "--value x").values == [1]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (gzip.compress(ASCII.encode())[:-9], "cut short"),
        (gzip.compress(ASCII.encode())[:-8] + b"\xff" * 8, "damaged"),
        (b"PK\x03\x04 and so on", "zip"),
        (TEXT.encode("utf-16")[:-1], "utf-16"),
    ],
    ids=range(4),
)
def test_damaged_or_packed_files_are_named(refused, data, words):
    refused(data, "--value x", words)
