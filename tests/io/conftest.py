import shlex
from dataclasses import dataclass
from pathlib import Path

import polars as pl
import pytest

from spfilter_io import _source


@dataclass
class Result:
    table: pl.DataFrame
    said: str

    @property
    def values(self):
        return self.table[:, -1].to_list()

    def times(self, name="t"):
        zone = "Z" if self.table[name].dtype.time_zone else ""
        return self.table[name].dt.to_string(f"%Y-%m-%d %H:%M:%S%.f{zone}").to_list()


@pytest.fixture
def run(command, monkeypatch):
    """Runs the command on files, by name or as one `in.csv`, with a filter that changes nothing.

    With `pipe`, the one file arrives on standard input a line at a time.
    """
    monkeypatch.setattr(_source, "BLOCK_BYTES", 4096)

    def run(files, flags, status=0, *, pipe=False):
        files = files if isinstance(files, dict) else {"in.csv": files}
        for name, data in files.items():
            if data is not None:
                Path(name).write_bytes(data.encode() if isinstance(data, str) else data)
        inputs, output = list(files), "out.parquet"
        if pipe:
            lines = Path(inputs[0]).read_bytes().splitlines(keepends=True)
            monkeypatch.setattr("spfilter_io._sources.pipe.Pipe.blocks", lambda _: iter(lines))
            inputs = ["-"]
        line = ["smooth", *inputs, "-o", output, "--alpha", "1", *shlex.split(flags)]
        said = command(line, status).err
        return said if status else Result(pl.read_parquet(Path(output).read_bytes()), said)

    return run


@pytest.fixture
def refused(run):
    """Checks that a call fails, and that its error holds all these words."""

    def refused(files, flags, *words, status=1, pipe=False):
        error = run(files, flags, status, pipe=pipe).splitlines()[-1]
        assert [word for word in words if word not in error] == [], error

    return refused
