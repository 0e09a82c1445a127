"""What an update asks of DEST. Partitions go by their labels."""

import contextlib
import hashlib
from pathlib import Path

import pyarrow as pa

from spfilter import KeyedLowPass, StateError
from spfilter.extend import Location, SavedState
from spfilter_io._monitor import Monitor
from spfilter_io._parts import Part
from spfilter_io._update.manifest import Manifest

BOOKKEEPING = "_spfilter/"


def snapshot_path(data: bytes) -> str:
    """Named by its contents, so writing one never spoils another that a manifest lists."""
    return f"{BOOKKEEPING}{hashlib.sha256(data).hexdigest()[:32]}.state"


class Destination:
    """Nothing that is added shows before `commit`.

    Attributes:
        manifest: Once loaded, None before the first run.
        location: The folder, if it is one.
    """

    name: str
    location: Location | None = None
    manifest: Manifest | None = None

    @property
    def scratch_folder(self) -> Path | None:
        """The system's temporary folder may be small, or be memory."""
        return (self.location / BOOKKEEPING).local if self.location else None

    def is_new_here(self) -> bool:
        """Whether taking the lock would leave something new on this machine."""
        raise NotImplementedError

    def locked(self, wait: float, monitor: Monitor) -> contextlib.AbstractContextManager[None]:
        """Surrounds all the calls below. Stores have no locks: the loser fails as it commits."""
        raise NotImplementedError

    def load(self) -> None:
        """Read the manifest. Refuses to go on if DEST holds what `update` did not write."""
        raise NotImplementedError

    def holds(self, label: str) -> bool:
        """Whether the partition is there as the manifest has it."""
        raise NotImplementedError

    def partition(self, label: str) -> pa.Table | None:
        """The rows of one that it holds, in their order. None if they cannot be read."""
        raise NotImplementedError

    def snapshot(self, path: str) -> KeyedLowPass | None:
        """None if it is missing or damaged."""
        if (data := self._snapshot_bytes(path)) is None or snapshot_path(data) != path:
            return None
        return SavedState.from_bytes(data, f"{self.name}/{path}").smoother

    def _snapshot_bytes(self, path: str) -> bytes | None:
        raise NotImplementedError

    def add_snapshot(self, smoother: KeyedLowPass) -> str:
        raise NotImplementedError

    def add_partition(self, label: str, part: Part, outputs: list[str]) -> None:
        """The filter's `outputs` are the last columns."""
        raise NotImplementedError

    def commit(self, final: Manifest, labels: list[str], *, replaces_all: bool) -> int:
        """Leave these partitions, under `final` with its `outputs`. Counts those that went."""
        raise NotImplementedError

    def lost_race(self) -> StateError:
        return StateError(
            f"another run wrote to {self.name} during this one, which has changed nothing; "
            "run it again",
            code="state_changed",
        )
