"""Runs commands in processes of their own, which may be killed, without importing for each."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path


class Runner:
    def __enter__(self):
        call, root = [sys.executable, "-m", __name__], Path(__file__).parents[3]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = subprocess.Popen(call, cwd=root, text=True, **pipes)
        return self

    def __exit__(self, *failure):
        self._process.communicate()

    def __call__(self, *lines, kill_at=0):
        """Runs them all at once, and gives their exit statuses."""
        print(json.dumps([str(Path.cwd()), lines, kill_at]), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())


def _kill_at(step, folder):
    """Statements that write, and Delta commits, are steps too. So is the moment after each."""
    import deltalake

    from spfilter_io._databases import DuckDB, Postgres, SQLite
    from tests.killing import kill_at

    def stepping(call, is_step):
        def step(*arguments, **keywords):
            result = call(*arguments, **keywords)
            if is_step(*arguments):
                sys.audit("os.rename", folder)
            return result

        return step

    def writes(connection, sql, *parameters):
        if re.match("CREATE|INSERT|DELETE|DROP|ALTER", sql):
            connection.has_written = True
            return True
        return sql == "COMMIT" and hasattr(connection, "has_written")

    kill_at(step, folder)
    for kind in (DuckDB, Postgres, SQLite):
        kind.run = stepping(kind.run, writes)
    deltalake.write_deltalake = stepping(deltalake.write_deltalake, lambda *arguments: True)


def _serve():
    import adbc_driver_postgresql.dbapi  # noqa: F401
    import deltalake  # noqa: F401
    import duckdb  # noqa: F401
    import pandas  # noqa: F401

    import spfilter_cli._main
    import tests.killing  # noqa: F401

    for request in sys.stdin:
        (folder, lines, step), children = json.loads(request), []
        for line in lines:
            if not (child := os.fork()):
                os.chdir(folder)
                _kill_at(step, folder)
                os._exit(spfilter_cli.main(line))
            children.append(child)
        statuses = [os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) for child in children]
        print(json.dumps(statuses), flush=True)


if __name__ == "__main__":
    _serve()
