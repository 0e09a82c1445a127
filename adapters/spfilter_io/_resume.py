"""One run at a time on a state file, and the notes that it leaves for the next."""

import contextlib
import hashlib
import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, Self

from spfilter import KeyedLowPass, OptionError, StateError
from spfilter.extend import SavedState, named_descriptor
from spfilter_io._history import History, Verdict
from spfilter_io._locking import Lock
from spfilter_io._monitor import Monitor
from spfilter_io._places import Place, RemotePath
from spfilter_io._remote import reaching
from spfilter_io._source import Source
from spfilter_io._sources.files import File
from spfilter_io._targets import ReplacedFile, Target, UploadedFile


class StateFile:
    """Holds the lock on a state file, which the system frees however the process ends.

    A store has no locks. There, a state is only replaced if it is still as it was read.
    """

    def __init__(self, path: Place, wait: float, monitor: Monitor) -> None:
        self.path, self._wait, self._monitor = path, wait, monitor
        self.folder: Path | None = None
        self.tag: str | None = None
        self.saved: SavedState | None = None
        self._digest_as_read: bytes | None = None

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            if isinstance(self.path, Path):
                stack.callback(self._lock(self.path).release)
                self.saved = SavedState.load(self.path) if self.path.exists() else None
            elif (data := _download(self.path)) is not None:
                self.saved = SavedState.from_bytes(data, str(self.path))
                self._digest_as_read = _digest(data)
            self._held = stack.pop_all()
        return self

    def __exit__(self, *failure: object) -> None:
        self._held.close()

    def _lock(self, path: Path) -> Lock:
        descriptor = named_descriptor(path)
        is_output = descriptor is not None and descriptor.number in (1, 2)
        if is_output or (path.exists() and not path.is_file() and not path.is_dir()):
            raise OptionError(f"`state` {path} cannot be read and replaced; name a regular file")
        real = Path(os.path.realpath(path))
        if not real.parent.is_dir():
            raise StateError(f"cannot write {path}: there is no folder {real.parent}; create it")
        self.folder = real.parent
        # Names this state file's drafts, so that each run clears up after a killed one.
        self.tag = hashlib.sha256(os.fsencode(real)).hexdigest()[:12]
        lock = Lock(real)
        try:
            lock.wait_for(path, self._wait, self._monitor)
        except OSError as error:
            raise StateError(
                f"cannot write beside {path}, to lock it with {lock.path.name}: "
                f"{error.strerror}; check the path and the permissions"
            ) from None
        return lock

    @property
    def notes(self) -> dict[str, Any]:
        """What earlier runs wrote for this one."""
        return self.saved.notes if self.saved else {}

    def existing(self) -> SavedState:
        if self.saved is None:
            raise StateError(f"there is no state file {self.path}; check the path")
        return self.saved

    def begin(
        self,
        sources: Sequence[Source],
        na: list[str],
        sheet: str | None,
        columns: Sequence[str],
        rule: str | None,
    ) -> Verdict:
        """Take note of a run's input, and tell which of it has been applied before."""
        self._na = na
        self._history = History(self.notes, sources, self.folder, sheet, columns)
        timed = self.saved is not None and self.saved.smoother.time is not None
        return self._history.judge(timed=timed, rule=rule)

    def open_target(self) -> Target:
        if isinstance(self.path, Path):
            return ReplacedFile(self.path, self.tag)
        return UploadedFile(self.path, check=self._check_unchanged)

    def write(
        self,
        target: Target,
        smoother: KeyedLowPass,
        sources: Sequence[Source],
        with_rows: Collection[Source],
    ) -> None:
        for source in sources:
            if isinstance(source, File) and source.has_changed():
                raise self.not_saved(f"{source.name} changed while it was being read")
        # `late` holds for one run only.
        if self.saved and self.saved.smoother.options != smoother.options:
            smoother = smoother.copy(late=self.saved.smoother.options.get("late", "raise"))
        notes = self._history.notes(sources, with_rows, timed=smoother.time is not None)
        with target.writing() as file:
            file.write(SavedState(smoother, notes | {"na": self._na}).to_bytes())
        # The target checks again. This is in time to spare the other run's output.
        self._check_unchanged()

    def replace(self, state: SavedState) -> None:
        with self.open_target() as target:
            with target.writing() as file:
                file.write(state.to_bytes())
            target.finish()
            target.commit()

    def not_saved(self, cause: str) -> StateError:
        return StateError(f"{cause}, so {self.path} is unchanged; run this again")

    def _check_unchanged(self) -> None:
        if isinstance(self.path, Path) or _digest(_download(self.path)) == self._digest_as_read:
            return
        raise StateError(
            f"another writer has changed {self.path} since this run read it, so it was not "
            "replaced; run this again, and let only one run at a time use it",
            code="state_changed",
        )


def _download(path: RemotePath) -> bytes | None:
    if path.size() is None:
        return None
    with reaching(str(path)):
        return path.location.read_bytes()


def _digest(data: bytes | None) -> bytes | None:
    return None if data is None else hashlib.sha256(data).digest()
