"""Output and state by URI, against an S3 server on loopback."""

import http.server
import io
import shlex
import signal
import sys
import threading
import types
from pathlib import Path
from urllib.parse import parse_qs

import polars as pl
import pyarrow.fs
import pytest

import spfilter_polars as sp
from spfilter import KeyedLowPass, StateError
from spfilter.extend import Location
from spfilter_io import Monitor, smooth_files
from tests.cli.test_editing import FILTER, offered
from tests.cli.test_state import posix_only
from tests.s3 import REGION

MONDAY, TUESDAY = "k,t,x\na,1,0\nb,1,100\n", "k,t,x\na,2,8\n"
CREDENTIALS = "someone:12/hush+@"


@pytest.fixture
def started(s3, command):
    s3.write("in/mon.csv", MONDAY)
    s3.write("in/tue.csv", TUESDAY)
    command(f"smooth {s3.uri('in/mon.csv')} -o {s3.uri('mon.csv')} --state {s3.uri('S')} {FILTER}")
    return s3.read("S")


def levels(s3, key="S"):
    return KeyedLowPass.load(s3.uri(key)).state()["x_level"].to_pylist()


def test_a_nightly_job_lives_in_a_bucket_and_shows_no_credentials(s3, command, started):
    new, out, plot, state = (
        s3.uri(key, CREDENTIALS) for key in ("in/*", "o.parquet", "p.png", "S")
    )
    said = command(f"smooth {new} -o {out} --plot {plot} --state {state}").err
    assert f"{s3.shown('in/mon.csv')}: already applied to {s3.shown('S')}" in said
    assert f"Wrote {s3.shown('o.parquet')}, {s3.shown('S')}, {s3.shown('p.png')}." in said
    assert pl.read_parquet(s3.read("o.parquet"))["x_smooth"].to_list() == [4]
    assert s3.read("p.png").startswith(b"\x89PNG")
    assert "nothing was written" in command(f"smooth {new} -o {out} --state {state}").err
    assert "keys:    2" in command(f"state {state}").out
    assert s3.keys() == ["S", "in/mon.csv", "in/tue.csv", "mon.csv", "o.parquet", "p.png"]
    assert b"hush" not in s3.read("S")
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("smooth {tue} -o {tue} " + FILTER, 2, "is also an input"),
        ("smooth {tue} -o {state} --state {state}", 2, "is also --output"),
        ("smooth {tue} -o {folder} " + FILTER, 2, "is a folder"),
        ("smooth {tue} -o {nowhere} " + FILTER, 1, "cannot write s3://no-bucket/o.csv"),
        ("smooth {tue} --state {state} --alpha 1", 2, "was made with --alpha 0.5"),
        ("smooth {tue} --state {tue} --state {state} --plot {state}", 2, "overrides"),
        ("smooth {tue} --stat={state}", 2, "unrecognized"),
        ("smooth {tue} --state {state}&colour=red", 2, "cannot be used"),
        ("state {tue}", 1, "not a state file"),
        ("state {nowhere}", 1, "cannot read the state file"),
        ("state forget {state} z", 1, "has no key"),
    ],
)
def test_errors_show_no_credentials(s3, command, started, line, status, message):
    keys = {"tue": "in/tue.csv", "state": "S", "folder": "in"}
    uris = {name: s3.uri(key, CREDENTIALS) for name, key in keys.items()}
    nowhere = s3.uri("o.csv", CREDENTIALS).replace(s3.name, "no-bucket")
    said = command(line.format(nowhere=nowhere, **uris), status).err
    assert message in said
    assert "hush" not in said
    assert "someone" not in said


@pytest.mark.parametrize("output", ["mon.csv", "new.parquet"])
def test_a_failed_run_leaves_no_object_and_its_way_out_works(s3, command, started, output):
    Path("late.csv").write_text("k,t,x\nb,5,0\na,0,8\n")
    before = {key: s3.read(key) for key in s3.keys()}  # noqa: SIM118
    run = f"smooth late.csv -o {s3.uri(output)} --state {s3.uri('S', CREDENTIALS)}"
    said = command(run, 1).err
    assert {key: s3.read(key) for key in s3.keys()} == before  # noqa: SIM118
    assert "hush" not in said
    command(shlex.split(offered(said))[1:])
    command(run)
    assert levels(s3) == [50, 8]


class Meanwhile(Monitor):
    """Does something after a run has read its state."""

    def __init__(self, action):
        self.action = action

    def progress(self, size):
        self.action()
        return super().progress(size)


@pytest.mark.parametrize("key", ["S", "new"])
def test_a_state_that_another_writer_changed_is_not_replaced(s3, started, key):
    theirs = KeyedLowPass("x", by="k", time="t", alpha=0.5).to_bytes()
    monitor = Meanwhile(lambda: s3.write(key, theirs))
    run = {"values": "x", "by": "k", "time": "t", "alpha": 0.5, "monitor": monitor}
    with pytest.raises(StateError, match="another writer has changed"):
        smooth_files(s3.uri("in/tue.csv"), s3.uri("o.csv"), state=s3.uri(key), **run)
    assert s3.read(key) == theirs
    assert "o.csv" not in s3.keys()  # noqa: SIM118


def test_a_run_that_loses_at_the_last_moment_replaces_nothing(s3, command, started, monkeypatch):
    replace, before = Location.replace_if, s3.read("mon.csv")
    monkeypatch.setattr(Location, "replace_if", lambda *a: s3.write("S", "theirs") or replace(*a))
    run = f"smooth {s3.uri('in/tue.csv')} -o {s3.uri('mon.csv')} --state {s3.uri('S')}"
    assert "another writer has changed" in command(run, 1).err
    assert (s3.read("S"), s3.read("mon.csv")) == (b"theirs", before)
    assert s3.keys() == ["S", "in/mon.csv", "in/tue.csv", "mon.csv"]


def test_a_commit_whose_answer_was_lost_is_not_taken_for_a_lost_race(
    s3, command, started, monkeypatch
):
    replace = Location.replace_if

    def sent_twice(where, version, data):
        first = replace(where, version, data)
        return replace(where, version, data) if where.path.endswith("/S") else first

    monkeypatch.setattr(Location, "replace_if", sent_twice)
    command(f"smooth {s3.uri('in/tue.csv')} -o {s3.uri('o.csv')} --state {s3.uri('S')}")
    assert (pl.read_csv(s3.read("o.csv"))["x_smooth"].to_list(), levels(s3)) == ([4], [4, 100])


def test_an_input_that_changes_during_the_run_is_not_noted_as_applied(s3, started):
    monitor = Meanwhile(lambda: s3.write("in/tue.csv", TUESDAY.replace("8", "9") + "a,3,8\n"))
    with pytest.raises(StateError, match="changed while it was being read"):
        smooth_files(s3.uri("in/tue.csv"), "o.csv", state=s3.uri("S"), monitor=monitor)
    assert s3.read("S") == started


def test_states_are_edited_in_a_bucket(s3, command, started):
    Path("c.csv").write_text("k,t,x\nc,1,7\n")
    command(f"smooth c.csv --state T {FILTER}")
    command(f"state merge {s3.uri('S')} T -o {s3.uri('M')}")
    command(f"state forget {s3.uri('M')} b")
    command(f"state retune {s3.uri('M')} --alpha 0.25")
    command(f"smooth {s3.uri('in/tue.csv')} --state {s3.uri('M')}")
    assert levels(s3, "M") == [2, 7]


def test_a_pipe_may_have_its_state_in_a_bucket_but_then_not_its_rows(
    s3, command, started, monkeypatch
):
    for output, status, message in ((s3.uri("o.csv"), 2, "upload that"), ("o.csv", 1, "keeps 1")):
        rows = io.BytesIO(f"{TUESDAY}a,0,0\n".encode())
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(rows))
        assert message in command(f"smooth - -o {output} --state {s3.uri('S')}", status).err
    assert pl.read_csv("o.csv")["x_smooth"].to_list() == [4]
    assert levels(s3) == [4, 100]


def test_a_design_is_written_to_a_bucket(s3, command):
    command(f"design --html {s3.uri('d.html')}")
    assert b"<html" in s3.read("d.html")


def test_file_uris_are_local_files(command, tmp_path):
    Path("a.csv").write_text(MONDAY)
    source, output, state = ((tmp_path / name).as_uri() for name in ("a.csv", "o ut.csv", "S"))
    command(f"smooth {source} -o {output} --state {state} {FILTER}")
    assert "nothing was written" in command(["smooth", "a.csv", "-o", "o ut.csv", "--state=S"]).err
    assert "is also an input" in command(f"smooth a.csv -o {source} {FILTER}", 2).err


def test_save_load_and_stream(s3):
    smoother = KeyedLowPass("x", alpha=0.5)
    with pytest.raises(FileNotFoundError):
        KeyedLowPass.load(s3.uri("S"))
    sp.sink(pl.LazyFrame({"x": [0, 8]}), smoother, pl.LazyFrame.collect, save_state=s3.uri("S"))
    loaded = KeyedLowPass.load(f"{s3.name}/S", filesystem=s3.filesystem)
    loaded.save(s3.uri("by/uri.gz"))
    loaded.save(f"{s3.name}/by/filesystem", filesystem=s3.filesystem)
    assert levels(s3, "by/uri.gz") == levels(s3, "by/filesystem") == [4]
    assert s3.keys() == ["S", "by/filesystem", "by/uri.gz"]


@posix_only
def test_ctrl_c_during_an_upload_leaves_a_whole_object(s3):
    writers = []

    def open_and_interrupt(*arguments, **options):
        writers.append(threading.current_thread())
        stream = s3.filesystem.open_output_stream(*arguments, **options)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return stream

    location = Location(s3.uri("S"))
    location.filesystem = types.SimpleNamespace(
        type_name="s3", open_output_stream=open_and_interrupt
    )
    with pytest.raises(KeyboardInterrupt):
        location.write_bytes(b"whole")
    writers[0].join()
    assert s3.read("S") == b"whole"


def test_an_output_may_be_empty(s3, command):
    Path("a.csv").write_text("k,t,x\n")
    command(f"smooth a.csv -o {s3.uri('o.jsonl')} {FILTER}")
    assert s3.read("o.jsonl") == b""


class RefusesSecondPart(http.server.BaseHTTPRequestHandler):
    """Just enough of S3 to take an upload in parts."""

    protocol_version = "HTTP/1.1"

    def do_PUT(self):
        if self.headers["Transfer-Encoding"] == "chunked":
            while size := int(self.rfile.readline(), 16):
                self.rfile.read(size + 2)
            self.rfile.readline()
        else:
            self.rfile.read(int(self.headers["Content-Length"] or 0))
        query = parse_qs(self.path.partition("?")[2], keep_blank_values=True)
        self.server.requests.append((self.command, self.path))
        refused = query.get("partNumber") == ["2"]
        body = (
            "<Error><Code>AccessDenied</Code></Error>"
            if refused
            else "<R><UploadId>1</UploadId></R>"
        )
        self.send_response(403 if refused else 200)
        self.send_header("ETag", "part")
        self.send_header("Content-Length", len(body))
        self.end_headers()
        self.wfile.write(body.encode())

    def do_HEAD(self):
        self.send_error(404)

    do_POST = do_DELETE = do_PUT


@pytest.mark.usefixtures("s3_endpoint")
@pytest.mark.parametrize("background_writes", [True, False])
def test_an_upload_that_loses_a_part_never_becomes_the_object(background_writes):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), RefusesSecondPart) as server:
        server.requests = []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        filesystem = pyarrow.fs.S3FileSystem(
            endpoint_override=f"http://127.0.0.1:{server.server_port}",
            region=REGION,
            background_writes=background_writes,
        )
        try:
            with pytest.raises(OSError, match="upload"):
                Location("bucket/big", filesystem).write_bytes(bytes(25 << 20))
        finally:
            server.shutdown()
    assert any("partNumber=2" in path for _, path in server.requests)
    assert ("POST", "/bucket/big?uploadId=1") not in server.requests


@pytest.mark.parametrize(
    ("uri", "endpoint", "for_arrow"),
    [
        ("s3://b/k", "http://127.0.0.1:1", "s3://b/k?endpoint_override=http%3A%2F%2F127.0.0.1%3A1"),
        ("s3://b/k?endpoint_override=own", "other", "s3://b/k?endpoint_override=own"),
        ("gs://b/a b/*.csv", "other", "gs://b/a%20b/%2A.csv"),
        ("s3://me:a/b@b/100%@c", "", "s3://me:a%2Fb@b/100%25@c"),
    ],
)
def test_what_pyarrow_is_asked_for(monkeypatch, uri, endpoint, for_arrow):
    class Recorder:
        """Stands in for pyarrow, which might contact the real store."""

        @staticmethod
        def from_uri(given):
            return None, given

    monkeypatch.setenv("AWS_ENDPOINT_URL_S3", endpoint)
    monkeypatch.delenv("AWS_ENDPOINT_URL", raising=False)
    monkeypatch.setattr(pyarrow.fs, "FileSystem", Recorder)
    assert Location(uri).path == for_arrow


def test_the_endpoint_may_come_from_the_environment(s3, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://{s3.endpoint}")
    location = Location(f"s3://{s3.name}/S?region=us-east-1")
    assert location.filesystem.__reduce__()[1][0]["endpoint_override"] == f"http://{s3.endpoint}"
    location.write_bytes(b"here")
    assert s3.read("S") == b"here"


def test_a_gs_uri_names_an_object_in_google_cloud_storage(s3_endpoint):
    location = Location(f"gs://anonymous@bucket/a b?endpoint_override={s3_endpoint}&scheme=http")
    assert (location.filesystem.type_name, location.path) == ("gcs", "bucket/a b")
