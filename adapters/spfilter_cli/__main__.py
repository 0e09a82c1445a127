"""The command as a process of its own."""

import gc
import os
import sys


def start() -> int:
    # Nothing here multiplies matrices, and OpenBLAS's threads would spin for a tenth of a second.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Modules are no garbage, so searching them only delays the start and the exit.
    gc.disable()
    from spfilter_cli._main import run

    gc.freeze()
    gc.enable()
    return run(None)


if __name__ == "__main__":
    sys.exit(start())
