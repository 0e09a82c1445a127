"""`save` undoes nobody's work, and no message shows a secret."""

import array
import mmap
import os
import pickle
import stat
from pathlib import Path

import fsspec
import numpy as np
import pyarrow as pa
import pyarrow.fs
import pytest

from spfilter import KeyedLowPass, SpfilterError, StateError
from spfilter.extend import Location, hide_secrets


def having(*keys):
    smoother = KeyedLowPass("x", by="k", alpha=0.5)
    smoother.smooth(pa.table({"k": list(keys), "x": [1.0] * len(keys)}))
    return smoother


def keys(where):
    return KeyedLowPass.load(where).state()["k"].to_pylist()


@pytest.fixture(params=["local", "s3"])
def where(request, tmp_path):
    local = request.param == "local"
    return str(tmp_path / "S") if local else request.getfixturevalue("s3").uri("S")


@pytest.mark.parametrize("derive", [lambda one: one, lambda one: one.copy(alpha=0.25)])
def test_a_file_that_changed_since_the_load_is_replaced_only_on_demand(where, derive):
    having("a").save(where)
    first, second = KeyedLowPass.load(where), derive(KeyedLowPass.load(where))
    first.smooth(pa.table({"k": ["b"], "x": [1]}))
    first.save(where)
    first.save(where)
    with pytest.raises(StateError, match=r"another writer has changed.*overwrite=True"):
        second.save(where)
    assert keys(where) == ["a", "b"]
    second.save(where, overwrite=True)
    assert keys(where) == ["a"]
    with pytest.raises(StateError, match="another writer"):
        first.save(where)


def test_a_backup_or_another_name_does_not_lift_the_check(tmp_path):
    having("a").save(tmp_path / "S")
    loaded = KeyedLowPass.load(tmp_path / "S")
    loaded.save(tmp_path / "backup")
    having("b").save(tmp_path / "S")
    with pytest.raises(StateError, match="another writer"):
        loaded.save((tmp_path / "S").as_uri())


def test_a_writer_that_comes_between_the_check_and_the_write_wins(s3, monkeypatch):
    having("a").save(s3.uri("S"))
    loaded, read = KeyedLowPass.load(s3.uri("S")), Location.read_bytes
    with monkeypatch.context() as patch:
        theirs = having("b").to_bytes()
        patch.setattr(Location, "read_bytes", lambda at: (read(at), s3.write("S", theirs))[0])
        with pytest.raises(StateError, match="another writer"):
            loaded.save(s3.uri("S"))
    assert keys(s3.uri("S")) == ["b"]


def test_a_conditional_write_finds_credentials_in_a_profile(s3, monkeypatch, tmp_path):
    (tmp_path / "keys").write_text("[night]\naws_access_key_id=me\naws_secret_access_key=mine\n")
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "keys"))
    monkeypatch.setenv("AWS_PROFILE", "night")
    location = Location(s3.uri("a b#?.txt".replace("?", "%3F")))
    assert location.replace_if(None, b"one")
    assert not location.replace_if(None, b"two")
    assert location._bucket()._store.credential_provider()["access_key_id"] == "me"
    assert s3.read("a b#?.txt") == b"one"


def test_save_waits_for_the_lock(tmp_path):
    with Location(tmp_path / "S").lock(0), pytest.raises(StateError, match="in use by another run"):
        having("a").save(tmp_path / "S", wait=0.1)
    assert not (tmp_path / "S").exists()


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda: KeyedLowPass.load("S").save("S"),
        lambda: KeyedLowPass.load("S").split(1)[0].save("S"),
        lambda: (
            pickle.loads(pickle.dumps(KeyedLowPass.load("S"))).save("T") or Path("T").replace("S")
        ),
    ],
)
def test_what_the_command_stored_is_kept(command, rewrite):
    Path("mon.csv").write_text("x\n0\n8\n")
    Path("tue.csv").write_text("x\n-9999\n4\n")
    command("smooth mon.csv -o out.csv --state S --value x --alpha 0.5 --na -9999")
    rewrite()
    assert "already applied" in command("smooth mon.csv -o out.csv --state S").err
    assert command("smooth tue.csv --state S").out == "x,x_smooth\n,\n4.0,4.0\n"


@pytest.mark.skipif(os.name != "posix", reason="file modes")
@pytest.mark.parametrize(
    "place",
    [
        lambda folder: (f"{folder}/S", fsspec.filesystem("file")),
        lambda folder: ("S", fsspec.filesystem("dir", path=folder, fs=fsspec.filesystem("file"))),
        lambda folder: ("S", pyarrow.fs.SubTreeFileSystem(folder, pyarrow.fs.LocalFileSystem())),
    ],
)
def test_a_private_file_stays_private_through_any_file_system(tmp_path, place):
    (tmp_path / "S").touch(0o600)
    path, filesystem = place(str(tmp_path))
    having("a").save(path, filesystem=filesystem)
    assert stat.S_IMODE((tmp_path / "S").stat().st_mode) == 0o600
    assert keys(tmp_path / "S") == ["a"]


def mapped(data):
    memory = mmap.mmap(-1, len(data))
    memory.write(data)
    return memory


@pytest.mark.parametrize(
    "buffer", [mapped, lambda data: array.array("B", data), lambda data: np.frombuffer(data, "u1")]
)
def test_from_bytes_takes_any_buffer(buffer):
    assert len(KeyedLowPass.from_bytes(buffer(having("a", "b").to_bytes()))) == 2


@pytest.mark.parametrize(
    "uri",
    [
        "s3a://someone:hush/hush@plant/S",
        "s3:/someone:hush@plant/S",
        "s3//someone:hush@plant/S",
        "s3:someone:hush@plant/S",
        "none://someone:hush@hush/hush@plant/S",
        "none://plant:1/S?password=hush@hush",
    ],
)
def test_no_message_shows_credentials(command, uri):
    Path("in.csv").write_text("x\n1\n")
    said = []
    for call in (KeyedLowPass.load, having("a").save):
        with pytest.raises(SpfilterError) as caught:
            call(uri)
        said.append(str(caught.value))
    run = "--value x --alpha 1"
    for line in (
        f"smooth {uri} {run}",
        f"smooth in.csv -o {uri} {run}",
        f"smooth in.csv --state {uri} {run}",
        f"smooth in.csv --stat={uri} {run}",
        f"update . {uri} {run} --time t",
        f"state {uri}",
    ):
        said.append(command(line, 2).err)
    assert [text for text in said if "hush" in text or "someone" in text] == []


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("postgresql://me:p?s s@db:5432/plant?password=x", "postgresql://db:5432/plant"),
        ("jdbc:postgresql://me:x@db/plant", "jdbc:postgresql://db/plant"),
        ("hdfs://host:8020/a@b", "hdfs://host:8020/a@b"),
        ("log:12:30@noon.csv", "log:12:30@noon.csv"),
        ("what?.csv", "what?.csv"),
    ],
)
def test_only_secrets_are_hidden(given, shown):
    assert hide_secrets(given) == shown
