"""One writer at a time on a local file, among all the users of its folder."""

import contextlib
import os
import sys
import time
from pathlib import Path

from spfilter._storage.draft import hidden_name

_LONGEST_NAME = 255  # bytes
_POLL_SECONDS = 0.05


def lock_path(path: Path) -> Path:
    """Every release must agree on this name, or two could run at once."""
    name = f".{path.name}.lock"
    is_long = len(os.fsencode(name)) > _LONGEST_NAME
    return path.with_name(hidden_name(path, "", ".lock") if is_long else name)


def acquire(path: Path, seconds: float, held: contextlib.ExitStack) -> bool:
    """Whether the lock came free in time. Closing `held` frees it, and so does any kind of exit."""
    # Importing filelock also imports asyncio, which runs with no lock need not wait for.
    import filelock

    # The file stays empty, and its folder decides who can reach it.
    lock = filelock.FileLock(path, mode=0o666)
    try:
        held.enter_context(lock.acquire(timeout=seconds if seconds > 0 else 0))
    except filelock.Timeout:
        return False
    except PermissionError:
        if sys.platform == "win32" or not path.exists():
            raise
        return _acquire_read_only(path, seconds, held)
    return True


def _acquire_read_only(path: Path, seconds: float, held: contextlib.ExitStack) -> bool:
    """For another user's lock file. filelock asks to write to it, and flock need not."""
    import fcntl

    file, deadline = held.enter_context(path.open("rb")), time.monotonic() + seconds
    while True:
        with contextlib.suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        if not time.monotonic() < deadline:
            return False
        time.sleep(_POLL_SECONDS)
