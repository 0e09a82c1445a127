"""Runs commands that get SIGKILL at a given step. Each line of input asks for one.

Forking spares the imports.
"""

import json
import os
import sys
import time
from pathlib import Path

from spfilter_cli import main
from spfilter_io._sources.pipe import Pipe
from spfilter_io._state import checkpoints
from tests.killing import kill_at


def run(line, folder, step, environment, blocks, journal):
    os.chdir(folder)
    os.environ.update(environment)
    os.dup2(os.open("../printed", os.O_WRONLY | os.O_CREAT | os.O_APPEND), 1)
    os.dup2(os.open("../said", os.O_WRONLY | os.O_CREAT | os.O_APPEND), 2)
    stored, store = [], checkpoints.Checkpoints._store

    def paced(pipe):
        """Each block but the third gets a checkpoint before the next comes."""
        for number, block in enumerate(blocks):
            checkpoints.Checkpoints._store, before = counted, len(stored)
            yield block.encode()
            deadline = time.monotonic() + 20
            while number != 2 and len(stored) == before and time.monotonic() < deadline:
                time.sleep(0.002)

    def counted(*arguments):
        stored.append(store(*arguments))

    Pipe.blocks, checkpoints.INTERVAL_SECONDS = paced, 0.01
    checkpoints._WHOLE_SHARE = 1e-9 if journal else 1e9
    kill_at(step, Path.cwd())
    return main(line.split())


if __name__ == "__main__":
    import botocore.session  # noqa: F401
    import filelock  # noqa: F401
    import obstore  # noqa: F401
    import polars  # noqa: F401

    for request in sys.stdin:
        if not (child := os.fork()):
            os._exit(run(**json.loads(request)))
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
