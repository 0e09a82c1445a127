"""Compression and zip archives."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from pathlib import Path

import polars as pl
import pyarrow as pa
import pytest

from spfilter_io import Reader
from spfilter_io._formats import unpacking

NUMBERS = list(range(5000))
FRAME = pl.DataFrame({"x": NUMBERS})
CSV = FRAME.write_csv().encode()
CODECS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda data: pa.compress(data, "zstd", asbytes=True),
}


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(data := io.BytesIO(), "w", method) as archive:
        for name, contents in members.items():
            archive.writestr(name, contents)
    return data.getvalue()


def written(method):
    getattr(FRAME, method)(data := io.BytesIO())
    return data.getvalue()


@pytest.mark.parametrize("block_bytes", [100, 1 << 22])
@pytest.mark.parametrize("extension", CODECS)
def test_compressed_text(run, monkeypatch, extension, block_bytes):
    monkeypatch.setattr(unpacking, "_BLOCK_BYTES", 50 * block_bytes)
    monkeypatch.setattr(unpacking, "_SLICE_BYTES", block_bytes)
    pack = CODECS[extension]
    for name, data in {
        f"in.csv.{extension}": pack(CSV),
        f"in.jsonl.{extension}": pack(written("write_ndjson")),
        "joined.dat": pack(CSV[:1000]) + pack(b"") + pack(CSV[1000:]),
    }.items():
        assert run({name: data}, "--value x").values == NUMBERS
    assert run({"piped": pack(CSV[:20] + b"\n")}, "--value x", pipe=True).values == NUMBERS[:9]
    assert run({"empty": pack(b"")}, "--value x").values == []


@pytest.mark.parametrize("extension", CODECS)
def test_damage_is_never_taken_for_the_end(refused, extension):
    packed = CODECS[extension](CSV)
    refused({"in": packed[:-5]}, "--value x --on-error skip", "cut short")
    refused({"in": packed + b"?" + packed[1:]}, "--value x --on-error skip", "damaged")
    refused({"in": CODECS[extension](packed)}, "--value x", "compressed twice")


@pytest.mark.parametrize(
    ("member", "method"),
    [
        ("log.dat", "write_csv"),
        ("a/b.json", "write_json"),
        ("b.parquet", "write_parquet"),
        ("b.arrow", "write_ipc"),
        ("b.xlsx", "write_excel"),
    ],
)
def test_a_zip_archive_with_one_table(run, member, method):
    others = dict.fromkeys(["a/", "README.txt", "notes.pdf", "__MACOSX/._b", "a/.DS_Store"], "")
    archive = zipped(others | {member: written(method)})
    result = run({"in.ZIP": archive}, "--value x")
    assert result.values == NUMBERS
    assert f"{member!r} in the archive" in result.said
    reader = Reader("far://in.zip", values="x", opener=lambda name: io.BytesIO(archive))
    assert pa.concat_tables(reader.tables())["x"].to_pylist() == NUMBERS


@pytest.mark.parametrize("member", ["../out.csv", "{}/kept.xlsx", "kept.xlsx"])
def test_the_name_of_a_member_never_becomes_a_path(run, tmp_path, member):
    Path("kept.xlsx").write_bytes(b"PK\x03\x04")
    assert run({"in.zip": zipped({member.format(tmp_path): CSV})}, "--value x").values == NUMBERS
    assert {path.name for path in Path().iterdir()} == {"in.zip", "kept.xlsx", "out.parquet"}
    assert Path("kept.xlsx").read_bytes() == b"PK\x03\x04"
    assert not Path("../out.csv").exists()


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (zipped({"a.csv": CSV, "b.txt": CSV}), "2 files that may be tables ('a.csv', 'b.txt')"),
        (zipped({"README": ""}), "holds no table"),
        (zipped({"a.csv": CSV})[:-30], "cannot be read as a zip archive"),
        (zipped({"a.csv": CSV}, zipfile.ZIP_STORED).replace(b"\n77\n", b"\n78\n"), "CRC"),
        (zipped({"a.csv": CSV}, zipfile.ZIP_BZIP2), "not deflate"),
        (zipped({"a.csv.gz": gzip.compress(CSV)}), "compressed twice"),
    ],
    ids=range(6),
)
def test_any_other_archive_is_refused(refused, data, words):
    refused({"in.zip": data}, "--value x", "in.zip", words)


def test_a_tar_archive_is_named(refused):
    Path("a.csv").write_bytes(CSV)
    with tarfile.open("in.tar.gz", "w:gz") as archive:
        archive.add("a.csv")
    refused({"in.tar.gz": None}, "--value x", "is a tar archive")


def test_a_table_with_a_name_like_a_licence_is_a_table(run, refused):
    members = {"license_plates.csv": CSV, "LICENSE": "Free", "Licence-data.txt": "Free"}
    assert run({"in.zip": zipped(members)}, "--value x").values == NUMBERS
    refused({"in.zip": zipped(members | {"b.csv": CSV})}, "--value x", "2 files")


@pytest.mark.parametrize(
    "name", ["read_meter_2.csv", "readmeter.txt", "README.csv", "license_plates.txt"]
)
def test_nor_is_one_with_a_name_like_a_readme_passed_over(run, refused, name):
    members = {name: CSV, "README_FIRST.txt": "Hello", "read_me": "Hello"}
    assert run({"in.zip": zipped(members)}, "--value x").values == NUMBERS
    refused({"in.zip": zipped(members | {"b.csv": CSV})}, "--value x", "2 files")
