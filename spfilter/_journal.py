"""The rows that a live run has smoothed since it last wrote its state file.

Writing many keys takes too long to do twice a second, so some checkpoints only add to this file.

It is a stored format. It starts with "SPJ", the version 1 and the state file's SHA-256. Each
checkpoint then has two sizes and a CRC-32, JSON with the changed notes, and the filter's columns as
Arrow streams.
"""

import contextlib
import dataclasses
import hashlib
import json
import os
import stat
import struct
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from spfilter import _native
from spfilter._advance import advance_engine
from spfilter._buffers import in_arrow_memory
from spfilter._state_file import Saved
from spfilter._storage.draft import hidden_name

_MAGIC = b"SPJ\x01\0\0\0\0"
# The size of a checkpoint's notes, that of its rows, and the CRC-32 of both.
_HEADER = struct.Struct("<QQQ")


def journal_path(state: Path) -> Path:
    real = Path(os.path.realpath(state))
    return real.with_name(hidden_name(real, "", ".journal"))


def _start(state: bytes) -> bytes:
    """A journal counts only beside the very file that it follows."""
    return _MAGIC + hashlib.sha256(state).digest()


class Journal:
    """Adds checkpoints to a local state file that has just been written. Hold its lock.

    Args:
        path: The state file.
        state: Its contents.
    """

    def __init__(self, path: Path, state: bytes) -> None:
        self._state_path, self._path, self._state = path, journal_path(path), state
        self._length = 0
        self._path.unlink(missing_ok=True)

    def append(self, tables: Sequence[pa.Table], notes: dict[str, Any]) -> None:
        """Note the filter's columns of each batch that it has had, and the notes that changed."""
        rows = pa.BufferOutputStream()
        for table in tables:
            with pa.ipc.new_stream(rows, table.schema) as writer:
                writer.write_table(table)
        text, data = json.dumps(notes).encode(), rows.getvalue()
        # Arrow reads in place only what starts at a multiple of eight bytes.
        text += b" " * (-len(text) % 8)
        header = _HEADER.pack(len(text), len(data), zlib.crc32(data, zlib.crc32(text)))
        mode = stat.S_IMODE(self._state_path.stat().st_mode)
        with open(self._path, "ab", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.truncate(self._length)
            file.writelines([b"" if self._length else _start(self._state), header, text, data])
            file.flush()
            os.fsync(file.fileno())
            self._length = os.fstat(file.fileno()).st_size


def read_journal(path: Path, state: bytes) -> bytes:
    """The checkpoints that follow these contents of a state file, or none."""
    with contextlib.suppress(FileNotFoundError):
        journal = journal_path(path).read_bytes()
        if journal.startswith(start := _start(state)):
            return journal[len(start) :]
    return b""


def replayed(saved: Saved, journal: bytes) -> Saved:
    """The state at the last whole checkpoint."""
    if not journal:
        return saved
    spec, notes = saved.spec, saved.notes
    # The run that wrote these rows took them, so none is an error now.
    config = spec._config.copy()
    config.update({"skip_late": True, "repeats": config["repeats"] or "keep"})
    engine = saved.load_into(spec._new_engine()).copy(config)
    for changed, rows in _checkpoints(journal):
        notes = notes | changed
        while rows.tell() < rows.size():
            batch = spec._batch(pa.ipc.open_stream(rows).read_all().column)
            advance_engine(spec, engine, batch, _native.Undo(), sort=False, warns=False)
    return dataclasses.replace(saved, state=spec._state_of(engine), notes=notes)


def _checkpoints(journal: bytes) -> Iterator[tuple[dict[str, Any], pa.BufferReader]]:
    """Up to the first that a kill has cut short."""
    at = 0
    while at + _HEADER.size <= len(journal):
        text_size, rows_size, checksum = _HEADER.unpack_from(journal, at)
        start = at + _HEADER.size
        at = start + text_size + rows_size
        record = journal[start:at]
        if not text_size or at > len(journal) or zlib.crc32(record) != checksum:
            return
        yield json.loads(record[:text_size]), pa.BufferReader(in_arrow_memory(record[text_size:]))
