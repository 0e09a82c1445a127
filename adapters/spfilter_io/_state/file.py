"""One run at a time on a state file, and the one order in which it and the outputs change."""

import contextlib
import hashlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import pyarrow as pa

from spfilter import OptionError, StateError
from spfilter.extend import Journal, Location, SavedState, named_descriptor
from spfilter_io._databases import find_database
from spfilter_io._monitor import Monitor
from spfilter_io._sinks import RECOVERIES
from spfilter_io._sinks.paths import size_of
from spfilter_io._sinks.sink import Output, Receipt, Sink
from spfilter_io._sinks.targets import ReplacedFile
from spfilter_io._storage import WriteError, reading, replace_if, writing


class StateFile:
    """Entering it takes the lock, reads the state, and finishes what a killed run left undone.

    A store has no locks. There, the state is replaced only if it is still as it was read.

    Attributes:
        saved: The state as it was read, without receipts, or None.
        folder: Of a local state. Paths in its notes start there, so the two can move together.
    """

    def __init__(
        self, where: Location, wait: float, monitor: Monitor, sink: Sink | None = None
    ) -> None:
        self.where, self._wait, self._monitor, self._sink = where, wait, monitor, sink
        self.folder = Path(where.uri).parent if where.local else None
        self.saved: SavedState | None = None
        self._version: str | None = None
        self._receipts: list[Receipt] = []
        self._journal: Journal | None = None

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self._lock(stack)
            with reading(self.where):
                self._version = self.where.version()
            if self._version is not None:
                smoother, notes = SavedState.load(self.where)
                self._receipts = notes.pop("receipts", [])
                self.saved = SavedState(smoother, notes)
                self._recover(self.saved)
            elif not self.where.local:
                size_of(self.where)
            self._held = stack.pop_all()
        return self

    def __exit__(self, *failure: object) -> None:
        self._held.close()

    @property
    def notes(self) -> dict[str, Any]:
        """What earlier runs wrote for this one."""
        return self.saved.notes if self.saved else {}

    @property
    def tag(self) -> str | None:
        """Names drafts, so that each run clears up after a killed one. Only a lock allows that."""
        digest = hashlib.sha256(os.fsencode(self.where.uri)).hexdigest()
        return digest[:12] if self.where.local else None

    def relative(self, uri: str) -> str:
        """A location's `uri` as the notes hold it."""
        # Windows has no path across drives.
        if self.folder and Path(uri).is_absolute() and Path(uri).drive == self.folder.drive:
            return os.path.relpath(uri, self.folder)
        return uri

    def existing(self) -> SavedState:
        if self.saved is None:
            raise StateError(f"there is no state file {self.where}; check the path")
        return self.saved

    def commit(self, state: SavedState, outputs: Sequence[Output] = ()) -> None:
        """Replace the state, and publish the outputs with it.

        However this ends, either the run can be repeated, or the next one finishes it.
        """
        try:
            receipts = [output.prepare() for output in outputs]
        except BaseException:
            _discard(outputs)
            raise
        early = [output for output, receipt in zip(outputs, receipts, strict=True) if not receipt]
        self._replace(state, list(filter(None, receipts)), early, outputs)
        for output in outputs:
            if output not in early:
                try:
                    output.publish()
                except WriteError as error:
                    error.code = "unpublished"
                    error.add_note(
                        f"The rows are kept, and the next run on {self.where} writes them."
                    )
                    raise
        if self._could_act_twice():
            # If this fails, the next run finds nothing left to do, and drops them.
            with contextlib.suppress(WriteError, StateError):
                self._replace(state, [], [], [])

    def checkpoint(self, state: SavedState, mark: Receipt | None) -> None:
        """Store a live run's state, with how far its output has got."""
        self._replace(state, [mark] if mark else [], [], [])

    def extend(self, rows: Sequence[pa.Table], mark: Receipt | None, notes: dict[str, Any]) -> None:
        """A checkpoint that takes time for the rows since the last one, and not for the keys."""
        assert self._journal is not None, "a run's first checkpoint is a whole one"
        receipts = [self._to_store(mark)] if mark else []
        with writing(self.where):
            self._journal.append(rows, notes | {"receipts": receipts})
        self._receipts = receipts

    def _replace(
        self,
        state: SavedState,
        receipts: list[Receipt],
        early: Sequence[Output],
        outputs: Sequence[Output],
    ) -> None:
        receipts = [self._to_store(receipt) for receipt in receipts]
        with contextlib.ExitStack() as stack:
            try:
                notes = state.notes | ({"receipts": receipts} if receipts else {})
                data = SavedState(state.smoother, notes).to_bytes()
                draft = self._draft(data, stack)
                for output in early:
                    output.publish()
            except BaseException:
                _discard(outputs)
                raise
            # After any other failure the state may have been replaced, so the drafts must stay.
            if draft:
                draft.publish()
            elif not self._upload(data):
                _discard(outputs)
                raise self._changed()
        self._receipts = receipts
        if self.where.local:
            with writing(self.where):
                self._journal = Journal(self.where.local, data)

    def _draft(self, data: bytes, stack: contextlib.ExitStack) -> ReplacedFile | None:
        """All that can be done, or found out, before an output is published."""
        if not self.where.local:
            with reading(self.where):
                if self.where.version() != self._version:
                    raise self._changed()
            return None
        draft = ReplacedFile(self.where, "state")
        stack.callback(draft.close)
        with draft.writing() as file:
            file.write(data)
        draft.prepare()
        return draft

    def _upload(self, data: bytes) -> bool:
        try:
            with writing(self.where):
                version = replace_if(self.where, self._version, data)
        except WriteError as error:
            # The store may have taken it all the same. Either way, a rerun does what is left.
            error.code = "in_doubt"
            raise
        self._version = version or self._version
        return version is not None

    def _changed(self) -> StateError:
        return StateError(
            f"another writer has changed {self.where} since this run read it, so it was not "
            "replaced; run this again",
            code="state_changed",
        )

    def _recover(self, saved: SavedState) -> None:
        with contextlib.ExitStack() as stack:
            outputs = []
            for receipt in self._receipts:
                if (recover := RECOVERIES.get(receipt["kind"])) is None:
                    raise StateError(f"{self.where} is from a newer spfilter, so upgrade this one")
                where = self._from_stored(receipt["path"])
                owner = receipt.get("state")
                if owner and isinstance(where, Location) and owner != self._seen_from(where):
                    self._monitor.on_warning(
                        f"{self.where} was copied or renamed while a pipe was writing {where}, "
                        "so that may have rows which this state lacks; it is left as it is"
                    )
                elif output := recover(where, receipt, self.tag, self._monitor):
                    outputs.append(stack.enter_context(contextlib.closing(output)))
            if self._could_act_twice():
                self.commit(saved, outputs)

    def _could_act_twice(self) -> bool:
        """A receipt with a draft's `size` matches no other, and so need not cost a second write."""
        return any("size" not in receipt for receipt in self._receipts)

    def _to_store(self, receipt: Receipt) -> Receipt:
        # Only the very state that a file grew with may cut it back, and no copy of it.
        owner = {"state": self._seen_from(Location(receipt["path"]))} if "length" in receipt else {}
        return receipt | owner | {"path": self.relative(receipt["path"])}

    def _seen_from(self, output: Location) -> str:
        folder = Path(output.uri).parent
        is_near = self.folder is not None and self.folder.drive == folder.drive
        return os.path.relpath(self.where.uri, folder) if is_near else self.where.uri

    def _from_stored(self, path: str) -> Location | str:
        if "://" not in path:
            return Location((self.folder or Path()) / path)
        # Credentials are never stored, so those of this run's output or of the state serve.
        if find_database(path):
            return (self._sink and self._sink.reaches(path)) or path
        return self.where.neighbour(path)

    def _lock(self, stack: contextlib.ExitStack) -> None:
        if (path := self.where.local) is None or self.folder is None:
            return
        descriptor = named_descriptor(path)
        is_output = descriptor is not None and descriptor.number in (1, 2)
        if is_output or (path.exists() and not path.is_file() and not path.is_dir()):
            raise OptionError(f"`state` {path} cannot be read and replaced; name a regular file")
        if not self.folder.is_dir():
            raise StateError(f"cannot write {path}: there is no folder {self.folder}; create it")
        waiting = f"Waiting for another run to finish with {path} ..."
        try:
            stack.enter_context(
                self.where.lock(self._wait, lambda: self._monitor.on_notice(waiting))
            )
        except OSError as error:
            raise StateError(
                f"cannot write beside {path}, to lock it with {Path(error.filename or '').name}: "
                f"{error.strerror}; check the path and the permissions"
            ) from None


def _discard(outputs: Sequence[Output]) -> None:
    for output in outputs:
        output.discard()
