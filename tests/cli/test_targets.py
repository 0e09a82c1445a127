"""Where the command writes: names, descriptors, permissions and terminals."""

import contextlib
import errno
import io
import os
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

import polars as pl
import pytest

from spfilter import KeyedLowPass, StateError
from spfilter.extend import Draft
from spfilter_cli import main
from tests.cli.test_state import files, posix_only

SMOOTH = "smooth in.csv --value x --alpha 0.5 -q"
SMOOTHED = "x,x_smooth\n0.0,0.0\n8.0,4.0\n"
ALICE, BOB, TEAM = 60_001, 60_002, 60_003
as_root = pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="acts as other users")
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="uses /proc")


@pytest.fixture(autouse=True)
def rows(command):
    Path("in.csv").write_text("x\n0\n8\n")


def access(path):
    status = Path(path).stat()
    return status.st_uid, status.st_gid, stat.S_IMODE(status.st_mode)


@pytest.mark.parametrize("stem", ["n" * 60, "n" * 247, "温" * 82, "🌡" * 61], ids=range(4))
def test_long_names_that_start_alike_get_their_own_contents(command, stem):
    command(f"{SMOOTH} -o {stem}.csv --plot {stem}.svg --state {stem}.parquet")
    assert Path(f"{stem}.csv").read_text() == SMOOTHED
    assert "<svg" in Path(f"{stem}.svg").read_text()
    assert len(KeyedLowPass.load(f"{stem}.parquet")) == 1


@linux_only
@pytest.mark.parametrize("folder", ["/dev/fd", "/proc/self/fd", "/proc/thread-self/fd"])
@pytest.mark.parametrize(
    ("line", "mark"),
    [
        (f"{SMOOTH} --format csv -o", SMOOTHED),
        (f"{SMOOTH} --plot", "<svg"),
        ("design --html", "<html"),
    ],
    ids=["output", "plot", "html"],
)
def test_a_descriptor_is_written_where_it_stands(command, folder, line, mark):
    with Path("log").open("wb", buffering=0) as log:
        log.write(b"before\n")
        Path("link.svg").symlink_to(f"{folder}/{log.fileno()}")
        command(f"{line} link.svg")
        log.write(b"after\n")
    text = Path("log").read_text()
    assert text.startswith("before\n")
    assert text.endswith("after\n")
    assert mark in text


@posix_only
@pytest.mark.parametrize("stream", ["stdout", "stderr"])
def test_a_standard_stream_appends_to_a_log(stream):
    Path("log").write_text("before\n")
    call = [sys.executable, "-m", "spfilter_cli", *SMOOTH.split(), "-o", f"/dev/{stream}"]
    with Path("log").open("a") as log:
        subprocess.run(call, check=True, **{stream: log})
    assert Path("log").read_text() == "before\n" + SMOOTHED


@posix_only
def test_a_state_never_replaces_a_log(command):
    assert "name a regular file" in command(f"{SMOOTH} -o out.csv --state /dev/stderr", 2).err
    Path("log").write_text("before\n")
    with Path("log").open("a") as log, pytest.raises(StateError, match="being added to"):
        KeyedLowPass("x", alpha=0.5).save(f"/dev/fd/{log.fileno()}")
    assert Path("log").read_text() == "before\n"


@posix_only
def test_a_descriptor_that_is_not_open_is_refused(command):
    assert "is not open" in command(f"{SMOOTH} -o /dev/fd/987", 2).err


@posix_only
def test_a_draft_is_private_and_a_new_file_follows_the_umask():
    Path("private").touch(0o600)
    umask = os.umask(0o027)
    try:
        private, new = Draft(Path("private")), Draft(Path("new"))
    finally:
        os.umask(umask)
    assert [access(path)[2] for path in Path().glob(".private*")] == [0o600]
    private.commit()
    new.commit()
    assert (access("private")[2], access("new")[2]) == (0o600, 0o640)


@as_root
def test_replacing_keeps_the_owner_group_and_mode(command):
    command(f"{SMOOTH} -o out.csv --state S")
    for name in ("out.csv", "S"):
        os.chown(name, ALICE, TEAM)
        Path(name).chmod(0o640)
    Path("in.csv").write_text("x\n1\n")
    command(f"{SMOOTH} -o out.csv --state S")
    assert access("out.csv") == access("S") == (ALICE, TEAM, 0o640)


@contextlib.contextmanager
def acting_as(user, groups):
    own_groups, own_group, umask = os.getgroups(), os.getegid(), os.umask(0o022)
    os.setgroups(groups)
    os.setegid(user)
    os.seteuid(user)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(own_group)
        os.setgroups(own_groups)
        os.umask(umask)


@pytest.fixture
def shared_folder(command):
    # Imports all that a run needs, from folders that other users may not be able to read.
    command(f"{SMOOTH} -o out.csv --state S")
    Path("in.csv").write_text("x\n1\n")
    command(f"{SMOOTH} -o out.csv --state S")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        os.chown(folder, ALICE, TEAM)
        Path(folder).chmod(0o775)
        yield


@as_root
@pytest.mark.parametrize("lock_mode", [None, 0o644])
def test_a_second_user_can_go_on_from_a_shared_state(command, shared_folder, lock_mode):
    with acting_as(ALICE, [TEAM]):
        Path("in.csv").write_text("x\n0\n")
        command(f"{SMOOTH} --state S")
        os.chown("S", -1, TEAM)
        Path("S").chmod(0o660)
        if lock_mode:
            Path(".S.lock").chmod(lock_mode)
        Path("in.csv").write_text("x\n8\n")
    with acting_as(BOB, [TEAM]):
        import fcntl

        with Path(".S.lock").open() as held:
            fcntl.flock(held, fcntl.LOCK_EX)
            assert "in use by another run" in command(f"{SMOOTH} --state S --wait 0", 1).err
        assert command(f"{SMOOTH} --state S").out.endswith("8.0,4.0\n")
    assert access("S") == (BOB, TEAM, 0o660)


@as_root
def test_a_group_that_cannot_be_kept_passes_on_no_rights(command, shared_folder):
    Path("out.csv").touch()
    os.chown("out.csv", ALICE, TEAM)
    Path("out.csv").chmod(0o660)
    with acting_as(ALICE, []):
        Path("in.csv").write_text("x\n0\n")
        command(f"{SMOOTH} -o out.csv")
    assert access("out.csv") == (ALICE, ALICE, 0o600)


@posix_only
@pytest.mark.parametrize(
    "line",
    [
        f"{SMOOTH} --output-format parquet",
        f"{SMOOTH} -o terminal.arrow",
        f"{SMOOTH} -o out.csv --plot terminal.png",
        "design --decay 0.5 --plot terminal.png",
    ],
)
def test_binary_data_is_kept_from_a_terminal(command, monkeypatch, line):
    screen, terminal = os.openpty()
    # Nobody reads the screen, so a write must not wait.
    os.set_blocking(terminal, False)
    with os.fdopen(screen), os.fdopen(terminal, "w") as stdout, monkeypatch.context() as patch:
        for name in ("terminal.arrow", "terminal.png"):
            Path(name).symlink_to(f"/dev/fd/{terminal}")
        patch.setattr(sys, "stdout", stdout)
        assert "is a terminal" in command(line, 2).err


@pytest.mark.parametrize(
    "words", [["--\x1b[2J"], ["--plot", "\x1b[2J"], ["--suffix", "\x1b[2J", "--suffix", "b"]]
)
def test_control_characters_in_arguments_are_spelt_out(capfd, words):
    main([*SMOOTH.split(), *words])
    said = capfd.readouterr().err
    assert "\x1b" not in said
    assert "\\x1b[2J" in said


class ClosedWindowsPipe(io.FileIO):
    def write(self, data):
        raise OSError(errno.EINVAL, "Invalid argument")


@pytest.mark.parametrize("line", [SMOOTH, "state S", "design --decay 0.5"])
def test_a_closed_pipe_on_windows_is_no_error(command, monkeypatch, line):
    command(f"{SMOOTH} --state S")
    with ClosedWindowsPipe("pipe", "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", io.TextIOWrapper(pipe, write_through=True))
        patch.setattr(sys, "platform", "win32")
        assert command(line).err == ""


def test_the_state_is_mentioned_only_if_there_is_one(command):
    assert "state" not in command(f"{SMOOTH} -o no/out.csv", 1).err
    assert "state is unchanged" in command(f"{SMOOTH} -o no/out.csv --state S", 1).err


@pytest.mark.parametrize(
    ("flags", "warning"),
    [
        ("--alpha 1", "--alpha 1 overrides --alpha 0.5"),
        ("-o a.csv --output b.csv", "--output b.csv overrides --output a.csv"),
        ("--on-error raise --on-error skip", "--on-error skip overrides --on-error raise"),
        ("--header 2 --header 1", "--header 1 overrides --header 2"),
    ],
)
def test_a_flag_that_overrides_itself_warns_even_when_quiet(command, flags, warning):
    assert warning in command(f"{SMOOTH} {flags}").err


def test_the_last_value_wins_and_an_equal_one_is_no_news(command):
    assert pl.read_csv(command(f"{SMOOTH} --alpha 1").out.encode())["x_smooth"][1] == 8
    assert command(f"{SMOOTH} --alpha 0.50 --wait 3").err == ""


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("bad.csv", "t,x\n2,warm\n3,cold\n", "line 2: 'warm'"),
        ("bad.csv", "t,x\nsoon,1\nlater,2\n", "line 2: 'soon'"),
        ("bad.csv", "t,x\n2,warm\nlater,2\n", "line 2: 'warm'"),
        ("bad.jsonl", '{"t": 2, \n{"t": 3, \n', "line 1"),
    ],
    ids=["readings", "times", "either", "lines"],
)
def test_skipping_everything_fails_and_changes_nothing(command, name, text, cause):
    flags = "-o out.csv --state S --value x --time t --alpha 0.5 --on-error skip -q"
    Path("in.csv").write_text("t,x\n1,4\n")
    command(f"smooth in.csv {flags}")
    Path(name).write_text(text)
    before = files()
    assert f"the first cause is {name}, {cause}" in command(f"smooth {name} {flags}", 1).err
    assert files() == before
