"""SIGKILL at a chosen step, so that a test can try every one.

A step is any call that changes a file, a folder or an object. Most are seen by an audit hook, so
the code under test has no hooks, and a new write is covered at once.
"""

import os
import signal
import sys

from spfilter.extend import Location

CHANGES = ("os.mkdir", "os.remove", "os.rename", "os.rmdir")


def kill_at(step, folder):
    """Ends this process just before that step in the folder or in a store, counted from 1."""
    steps = 0

    def take_step(halfway=lambda: None):
        nonlocal steps
        steps += 1
        if steps == step:
            halfway()
            os.kill(os.getpid(), signal.SIGKILL)

    def before(event, details):
        writes = event == "open" and details[2] & (os.O_WRONLY | os.O_RDWR)
        if not (writes or event in (*CHANGES, "os.truncate")):
            return
        if isinstance(details[0], int) or os.path.abspath(details[0]).startswith(str(folder)):  # noqa: PTH100
            take_step()

    def write(descriptor, data, write=os.write):
        take_step(lambda: write(descriptor, data[: len(data) // 2]))
        return write(descriptor, data)

    def fsync(descriptor, fsync=os.fsync):
        def cut_short():
            """As if the kill had come halfway through what is being written."""
            name = os.readlink(f"/proc/self/fd/{descriptor}") if sys.platform == "linux" else ""  # noqa: PTH115
            if name.endswith((".tmp", ".journal")):
                os.ftruncate(descriptor, max(0, os.fstat(descriptor).st_size - 20))

        take_step(cut_short)
        fsync(descriptor)

    def in_a_store(method):
        def call(where, *arguments):
            if not where.local:
                take_step()
            return method(where, *arguments)

        return call

    sys.addaudithook(before)
    os.write, os.fsync = write, fsync
    for name in ("write_bytes", "replace_if", "delete"):
        setattr(Location, name, in_a_store(getattr(Location, name)))
