"""Reads and replaces a state file, so that no writer undoes the work of another."""

import contextlib
import hashlib
import io
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, BinaryIO, TypeAlias

import pyarrow as pa

from spfilter._errors import InputTypeError, StateError
from spfilter._journal import journal_path, read_journal, replayed
from spfilter._spec import FilterSpec
from spfilter._state_file import Saved, decode, encode
from spfilter._storage.location import Location

Source: TypeAlias = str | os.PathLike[str] | BinaryIO


@dataclass(frozen=True)
class Origin:
    """What a filter knows of the files that it was loaded from or saved to."""

    notes: dict[str, Any] = field(default_factory=dict)  # the command's
    digests: Mapping[str, bytes] = field(default_factory=dict)  # of each as it was then, by URI


class _MissingStateError(StateError, FileNotFoundError):
    """So that "load it if it exists" can be written in the usual way."""


class _StateFileError(StateError, OSError):
    """The file system refused."""


def read_state(source: Any, filesystem: Any = None) -> tuple[Saved, Origin]:
    if _is_file(source, filesystem, "read"):
        name = str(getattr(source, "name", "that was given"))
        with _reading(name):
            saved = decode(source.read(), f"the file {name}")
        return saved, Origin(saved.notes)
    location = source if isinstance(source, Location) else Location(source, filesystem)
    with _reading(location.name):
        data, journal = _stored_at(location)
    saved = replayed(decode(data, location.name), journal)
    return saved, Origin(saved.notes, {location.uri: _digest(data, journal)})


def write_state(
    target: Any,
    filesystem: Any,
    spec: FilterSpec,
    state: pa.Table,
    origin: Origin,
    *,
    overwrite: bool,
    wait: float,
) -> Origin:
    if _is_file(target, filesystem, "write"):
        with _writing(str(getattr(target, "name", "that was given")), kept=""):
            _write_all(target, encode(spec, state, origin.notes))
        return origin
    location = Location(target, filesystem)
    with _writing(location.name, kept="any earlier one is unchanged, so "), location.lock(wait):
        # In this order, a change between the two calls makes the write fail.
        version = location.version()
        stored, journal = (b"", b"") if version is None else _stored_at(location)
        known = origin.digests.get(location.uri)
        is_stale = bool(stored) and known not in (None, _digest(stored, journal))
        data = encode(spec, state, _notes_to_keep(origin, state, stored, journal))
        if overwrite:
            location.write_bytes(data)
        elif is_stale or not location.replace_if(version, data):
            raise StateError(
                f"another writer has changed {location} since this filter last read or wrote it, "
                "so it was not replaced; load it again and redo this work, "
                "or give `overwrite=True` to discard the other's",
                code="state_changed",
            )
        if location.local:
            journal_path(location.local).unlink(missing_ok=True)
    return Origin(origin.notes, {**origin.digests, location.uri: _digest(data)})


def _stored_at(location: Location) -> tuple[bytes, bytes]:
    data = location.read_bytes()
    return data, read_journal(location.local, data) if location.local else b""


def _digest(data: bytes, journal: bytes = b"") -> bytes:
    return hashlib.sha256(data + journal).digest()


def _notes_to_keep(
    origin: Origin, state: pa.Table, stored: bytes, journal: bytes
) -> dict[str, Any]:
    notes, is_unchanged = origin.notes, False
    if not notes or notes.get("receipts"):
        with contextlib.suppress(StateError):
            saved = replayed(decode(stored, ""), journal)
            notes, is_unchanged = notes or saved.notes, saved.state.equals(state)
    if is_unchanged or not notes.get("receipts"):
        return notes
    # The length that a killed pipe's output had says nothing about any other state.
    return notes | {"receipts": [one for one in notes["receipts"] if one["kind"] != "length"]}


def _is_file(source: Source, filesystem: Any, method: str) -> bool:
    if isinstance(source, str | os.PathLike | Location):
        return False
    if isinstance(source, io.TextIOBase) or not hasattr(source, method):
        raise InputTypeError(
            f"a state file is given by its path, its URI or a binary file, but got {source!r:.60}"
        )
    if filesystem is not None:
        raise InputTypeError("`filesystem` goes with a path, and not with an open file")
    return True


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        kind = _MissingStateError if isinstance(error, FileNotFoundError) else _StateFileError
        raise kind(
            f"cannot read the state file {name}: {error.strerror or error}; check the path"
        ) from error


@contextlib.contextmanager
def _writing(name: str, *, kept: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _StateFileError(
            f"cannot write the state file {name}: {error.strerror or error}; "
            f"{kept}mend that or choose another path, and save again"
        ) from error


def _write_all(file: BinaryIO, data: bytes) -> None:
    """An unbuffered file may take only some of the bytes, and some files give no count."""
    while data:
        written = file.write(data)
        data = b"" if written is None else data[written:]
