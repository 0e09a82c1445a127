"""A Beam worker for Prism to start, in place of the boot program in Beam's container image."""

import argparse
import logging
import os
from pathlib import Path

from apache_beam.runners.worker.sdk_worker import SHORT_ID_CACHE, SdkHarness

if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("--id")
    parser.add_argument("--provision_endpoint")
    arguments = parser.parse_args()
    logging.basicConfig()
    (arguments.folder / f"{os.getpid()}.pid").touch()
    # Prism keeps one table of metrics' ids for all workers, and panics when two use the same.
    SHORT_ID_CACHE._last_short_id = os.getpid() << 24
    # Prism serves everything on one port, and puts quotes around the id.
    SdkHarness(arguments.provision_endpoint, worker_id=arguments.id.strip("'")).run()
