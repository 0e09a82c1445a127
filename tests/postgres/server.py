"""A PostgreSQL server on loopback, in a temporary folder."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

BUILT = Path(__file__).parents[2] / "build/postgres/bin"
# Only `guarded` has a password.
ACCESS = "host all guarded 127.0.0.1/32 scram-sha-256\nhost all all 127.0.0.1/32 trust\n"


def programs():
    """The folder of an installed server's programs, or None."""
    on_path = [Path(found).resolve().parent for found in [shutil.which("postgres")] if found]
    packaged = [*Path("/usr/lib/postgresql").glob("*/bin"), *Path("/usr").glob("pgsql-*/bin")]
    folders = [*on_path, *sorted(packaged, reverse=True), BUILT]
    return next((folder for folder in folders if (folder / "initdb").exists()), None)


@contextlib.contextmanager
def running(*, durable=False):
    """Gives its address, as host:port."""
    if (folder := programs()) is None:
        raise RuntimeError("PostgreSQL is not installed; run make postgres-tools")
    with tempfile.TemporaryDirectory(prefix="spfilter-postgres-") as home:
        # The server refuses to run as root.
        user = {"user": "nobody", "extra_groups": []} if os.getuid() == 0 else {}
        if user:
            shutil.chown(home, "nobody")

        def run(program, *arguments):
            call = [folder / program, "-D", f"{home}/data", *arguments]
            subprocess.run(call, check=True, cwd=home, stdout=subprocess.DEVNULL, **user)

        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        run("initdb", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--locale=C", "--no-sync")
        Path(home, "data/pg_hba.conf").write_text(ACCESS)
        options = f"-p {port} -c listen_addresses=127.0.0.1 -c unix_socket_directories="
        run("pg_ctl", "-o", options + " -c fsync=off" * (not durable), "-l", "log", "-w", "start")
        try:
            yield f"127.0.0.1:{port}"
        finally:
            run("pg_ctl", "-m", "immediate", "-w", "stop")


if __name__ == "__main__":
    sys.exit(programs() is None)
