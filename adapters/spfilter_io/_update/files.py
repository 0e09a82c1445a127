"""SOURCE as files: which have changed, and which are gone."""

import dataclasses
import time
from collections.abc import Callable, Collection, Mapping

from spfilter import DataError
from spfilter_io._reading.names import fold
from spfilter_io._reading.reader import SourceReader
from spfilter_io._sources.files import File
from spfilter_io._update.intake import Intake
from spfilter_io._update.manifest import UNNOTED, FileEntry, decode_schema
from spfilter_io._update.partitions import UNTIMED

_SECOND = 10**9
_CLOCK_SKEW = 900 * _SECOND


class FileIntake(Intake):
    sources: Mapping[str, File]

    def refresh(self, *, rebuild: bool) -> None:
        """Read the files that are new or changed, and those whose meaning that may change."""
        self._stamps = {name: _stamp(file) for name, file in self.sources.items()}
        before, known, encoding = self._dest.manifest, self._known, self._settings.reading.encoding
        recoded = rebuild and before is not None and before.reading.get("encoding") != encoding
        _wait_for_clock_tick(set(self._stamps.values()) - {entry.stamp for entry in known.values()})
        changed = []
        for name, file in self.sources.items():
            old, stamp = known.get(name), self._stamps[name]
            sha256 = (
                old.sha256 if old and old.stamp == stamp and not rebuild else file.sha256().hex()
            )
            if old and old.sha256 == sha256 and not recoded:
                self.entries[name] = dataclasses.replace(old, stamp=stamp, is_expired=False)
                if not (rebuild or old.is_expired) and _has_folder_columns(file, old):
                    continue
            else:
                self.entries[name] = FileEntry(stamp, sha256, (), {}, False, encoding)
            changed.append(name)
        present = {name for name, entry in known.items() if not entry.is_expired}
        if changed or present != self.sources.keys():
            self.take(
                [*changed, *(name for name in self.entries if self.entries[name].needs_others)]
            )
        self._deal_with_gone(known, changed)

    def _deal_with_gone(self, known: Mapping[str, FileEntry], changed: Collection[str]) -> None:
        """A file is not gone if its rows are in a new one, as when it is renamed or compressed."""
        new = [self.entries[name] for name in changed]
        moved = {entry.sha256 for entry in new} | {str(entry.pieces) for entry in new}
        gone = [
            name
            for name, old in known.items()
            if old.pieces
            and not _takes_its_place(self.entries.get(name), old)
            and moved.isdisjoint([old.sha256, str(old.pieces)])
            and not any(self._starts_with(other, old) for other in changed)
        ]
        self._check_removal(gone, "file")
        if self._settings.removed != "keep" or not (before := self._dest.manifest):
            return
        # A name that is used again, as by a rotated log, now stands for two files.
        names = {
            name: f"{name} #{known[name].sha256[:16]}" for name in gone if name in self.entries
        }
        files = {names.get(name, name): entry for name, entry in known.items()}
        self._dest.manifest = dataclasses.replace(before, files=files)
        self.entries |= {names.get(name, name): known[name].expired() for name in gone}
        self.entries = dict(sorted(self.entries.items()))

    def _starts_with(self, name: str, old: FileEntry) -> bool:
        file, size = self.sources[name], old.stamp[0] if old.stamp else 0
        if not 0 < size < file.size or min(old.pieces) not in self.entries[name].pieces:
            return False
        file.end = size
        digest, file.end = file.sha256().hex(), None
        return digest == old.sha256

    def take(self, names: Collection[str]) -> None:
        """Read these files. Each is read alone if it can be, so that no other changes its rows."""
        readers: dict[str | None, SourceReader] = {}
        with self._monitor.progress(sum(self.sources[name].size for name in names)) as on_read:
            for name in dict.fromkeys(names):
                self._take(name, names, readers, on_read)
                file = self.sources[name]
                if file.has_changed() or _stamp(file) != self._stamps[name]:
                    raise DataError(f"{file.name} changed while it was being read; run this again")

    def _take(
        self,
        name: str,
        batch: Collection[str],
        readers: dict[str | None, SourceReader],
        on_read: Callable[[int], object],
    ) -> None:
        def read(encoding: str | None) -> None:
            reader = readers[encoding] = readers.get(encoding) or self._file_reader(encoding, batch)
            start = self._settings.start
            rows, needs_others = reader.read_each(
                self.sources[name], start, self._set_aside, on_read
            )
            self._note(name, rows, needs_others=needs_others, encoding=encoding)

        self.files_read.add(name)
        if (encoding := self.entries[name].encoding) != UNNOTED:
            read(encoding)
            return
        # Version 1 read this very file, so if that fails now, it was not UTF-8.
        try:
            read(None)
        except DataError:
            read(self._settings.reading.encoding or "cp1252")

    def _file_reader(self, encoding: str | None, batch: Collection[str]) -> SourceReader:
        self_contained = {
            file
            for name, file in self.sources.items()
            if not self.entries[name].needs_others and name not in batch
        }
        return self._reader(list(self.sources.values()), encoding, self_contained)


def _takes_its_place(new: FileEntry | None, old: FileEntry) -> bool:
    """Whether a file of the same name is a correction. With only later rows it is the next."""
    if new is None or not new.pieces:
        return False
    if new.span and old.span:
        return new.span[0] <= old.span[1] and not (old.is_expired and new.span[1] < old.span[0])
    last = max(old.pieces.keys() - {UNTIMED}, default=UNTIMED)
    return min(new.pieces) <= last


def _stamp(file: File) -> tuple[int, ...]:
    """If it is as it was, so are the contents."""
    # A copy that keeps the time of modification still moves the time of the last status change.
    path = file.location.local
    return (*file.stamp, path.stat().st_ctime_ns) if path else file.stamp


def _wait_for_clock_tick(stamps: Collection[tuple[int, ...]]) -> None:
    """A file that changes again within one tick of its store's clock keeps its stamp.

    So a fresh file is read only once that tick is over.
    """
    now = time.time_ns()
    fresh = [stamp[-1] for stamp in stamps if abs(now - stamp[-1]) < _CLOCK_SKEW]
    if fresh:
        time.sleep(0.02 if any(changed % _SECOND for changed in fresh) else 2)


def _has_folder_columns(file: File, entry: FileEntry) -> bool:
    """Whether it was read with the columns of its folders, as early releases did not."""
    if not (entry.schemas and (columns := file.folder_columns(()))):
        return True
    return set(map(fold, columns)) <= set(map(fold, decode_schema(entry.schemas[0]).names))
