"""Runs updates that get SIGKILL at a given step in DEST. Each line of input asks for one.

Forking spares the imports.
"""

import json
import os
import sys
import traceback

import spfilter_io
from tests.killing import kill_at


def run(source, dest, step, arguments):
    kill_at(step, dest)
    spfilter_io.update(source, dest, removed="drop", **arguments)


if __name__ == "__main__":
    import filelock  # noqa: F401

    for line in sys.stdin:
        if not (child := os.fork()):
            try:
                run(**json.loads(line))
            except BaseException:
                traceback.print_exc()
                os._exit(1)
            os._exit(0)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
