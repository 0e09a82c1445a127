"""Which input files a state has taken in, so that a rerun does no harm. See docs/command.md."""

import hashlib
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from spfilter import DataError
from spfilter_io._source import Source
from spfilter_io._sources.files import File

_CONTENTS_DIGITS = 16
_ORIGIN_DIGITS = 8


@dataclass(frozen=True)
class _Fingerprint:
    sha256: bytes
    contents: str
    place: str
    modified: str


@dataclass
class Verdict:
    """What the state knows of a run's files."""

    applied: list[Source] = field(default_factory=list)
    new: list[Source] = field(default_factory=list)  # none, if only files with no rows remain
    lookalikes: list[Source] = field(default_factory=list)  # new, with an applied file's bytes
    is_last_run: bool = False


class History:
    """The `last_run`, `applied` and `empty` notes of a state file, and one run's files."""

    def __init__(
        self,
        notes: Mapping[str, Any],
        sources: Sequence[Source],
        folder: Path | None,
        sheet: str | None,
        columns: Sequence[str],
    ) -> None:
        self._last_run: str | None = notes.get("last_run")
        self._has_list = "applied" in notes
        self._applied = _applied(notes)
        self._empty: list[str] = notes.get("empty", [])
        known = {entry.partition(":")[0] for entry in self._applied}
        self._files: dict[Source, _Fingerprint] = {
            source: _fingerprint(source, folder, sheet, columns, known)
            for source in sources
            if isinstance(source, File)
        }
        digests = [file.sha256 for file in self._files.values()]
        self._this_run = _run_digest(digests) if digests else None

    def judge(self, *, timed: bool, rule: str | None) -> Verdict:
        """`rule` is "apply" or "skip" for every file whose bytes are known, or None to decide."""
        files = self._files
        if rule == "apply" or self._this_run is None:
            return Verdict(new=list(files))
        origins: dict[str, list[list[str]]] = {}
        for entry in self._applied:
            contents, *origin = entry.split(":")
            origins.setdefault(contents, []).append(origin)
        with_rows = {s: file for s, file in files.items() if file.contents not in self._empty}
        # Another sheet of the same workbook is not the last run.
        all_known = all(file.contents in origins for file in with_rows.values())
        if with_rows and self._this_run == self._last_run and (all_known or not self._has_list):
            return Verdict(applied=list(files), is_last_run=True)

        inherited = origins.get(self._this_run[:_CONTENTS_DIGITS], []) if len(files) > 1 else []
        verdict = Verdict()
        for source, file in with_rows.items():
            seen = origins.get(file.contents, inherited)
            if seen and (timed or rule == "skip" or _is_same_file(source, file, seen)):
                verdict.applied.append(source)
                continue
            verdict.new.append(source)
            if seen:
                verdict.lookalikes.append(source)
        return verdict

    def notes(
        self, read: Collection[Source], with_rows: Collection[Source], *, timed: bool
    ) -> dict[str, Any]:
        """The notes after a run that read these sources."""
        files = {source: self._files[source] for source in read if source in self._files}
        applied = [
            file.contents if timed else f"{file.contents}:{file.place}:{file.modified}"
            for source, file in files.items()
            if source in with_rows
        ]
        # Every quiet day may bring the same header, so a file with no rows is never a repeat.
        empty = [file.contents for source, file in files.items() if source not in with_rows]
        return {
            "last_run": self._this_run if with_rows else self._last_run,
            "applied": list(dict.fromkeys([*self._applied, *applied])),
            "empty": list(dict.fromkeys([*self._empty, *empty])),
        }


def _applied(notes: Mapping[str, Any]) -> list[str]:
    # The first release noted only its last run. A run of one file has that file's digest.
    inherited = [last_run[:_CONTENTS_DIGITS]] if (last_run := notes.get("last_run")) else []
    return list(notes.get("applied", inherited))


def merged_notes(states: Sequence[tuple[Mapping[str, Any], bool]]) -> dict[str, Any]:
    """From each state's notes, and whether it lies in the folder of the merged state."""
    applied, empty = [], []
    for notes, stays in states:
        # A path was noted as seen from the old folder. From another, a rerun would pass for new.
        applied += [entry if stays else entry.partition(":")[0] for entry in _applied(notes)]
        empty += notes.get("empty", [])
    return {
        "last_run": None,
        "applied": list(dict.fromkeys(applied)),
        "empty": list(dict.fromkeys(empty)),
    }


def _is_same_file(source: Source, file: _Fingerprint, origins: list[list[str]]) -> bool:
    """With no times in it, a new day's file can have the bytes of an old day's."""
    if [file.place, file.modified] in origins:
        return True
    if any(not origin or origin[0] == file.place for origin in origins):
        raise DataError(
            f"{source.name} has the bytes of a file that was already applied, and with no `time` "
            'a rerun cannot be told from new readings; give `repeated_files="skip"` for a rerun, '
            'or `repeated_files="apply"` for new readings'
        )
    return False


def _run_digest(files: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(sorted(files))).hexdigest()


def _fingerprint(
    source: File, folder: Path | None, sheet: str | None, columns: Sequence[str], known: set[str]
) -> _Fingerprint:
    sha256 = source.sha256()
    parts = [sha256, os.fsencode(sheet)] if sheet and source.format == "workbook" else [sha256]

    def contents(from_folders: Mapping[str, str | None]) -> str:
        """The same bytes under site=a and site=b are different rows."""
        folders = [ascii(sorted(from_folders.items())).encode()] if from_folders else []
        return _run_digest([*parts, *folders])[:_CONTENTS_DIGITS]

    # An earlier run may have named another of the file's folders, or taken no column from them.
    depths = range(len(Path(source.name).parts) if "=" in source.name else 0)
    earlier = [*(source.folder_columns(columns, depth) for depth in depths), {}]
    own = contents(source.folder_columns(columns))
    place = source.location.uri if source.location.local else source.name
    # Relative to the state, so that the two can move together. Windows has no path across drives.
    if source.location.local and folder and Path(place).drive == folder.drive:
        place = os.path.relpath(place, folder)
    return _Fingerprint(
        sha256,
        contents=next(filter(known.__contains__, map(contents, earlier)), own),
        place=_short_digest(place),
        modified=_short_digest(str(source.stamp)),
    )


def _short_digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:_ORIGIN_DIGITS]
