"""Which files, and how much of each, a state has applied, so that a rerun does no harm."""

import hashlib
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from spfilter import DataError
from spfilter_io._formats import COMPRESSED, FORMAT_TABLE
from spfilter_io._source import Source
from spfilter_io._sources.files import File

_CONTENTS_DIGITS = 16
_SHORT_DIGITS = 8
# A file is searched for an applied start only if this much of the two is the same.
_HEAD_BYTES = 4096
# In UTF-16 too.
_LINE_END = re.compile(rb"\r\0?\n\0?|[\r\n]\0?")
_LONGEST_LINE = 1 << 20


@dataclass(frozen=True)
class _Fingerprint:
    sha256: bytes
    contents: str
    place: str
    modified: str


@dataclass
class Reruns:
    """What the state knows of a run's sources."""

    applied: list[Source] = field(default_factory=list)
    new: list[Source] = field(default_factory=list)  # none, if only files with no rows remain
    lookalikes: list[Source] = field(default_factory=list)  # new, with an applied file's bytes
    grown: dict[Source, int] = field(default_factory=dict)  # new, and how many rows are not
    unfinished: list[Source] = field(default_factory=list)  # their last line waits for its end
    restarted: list[Source] = field(default_factory=list)  # logs that start with other bytes now
    is_last_run: bool = False


class History:
    """The `last_run`, `applied`, `empty` and `lengths` notes of a state, and one run's files."""

    def __init__(
        self,
        notes: Mapping[str, Any],
        sources: Sequence[Source],
        relative: Callable[[str], str],
        sheet: str | None,
        columns: Sequence[str],
    ) -> None:
        self._notes, self._sources = notes, sources
        self._relative, self._sheet, self._columns = relative, sheet, columns
        self._applied, self._empty = _applied(notes), list[str](notes.get("empty", []))
        self._lengths: dict[str, list[Any]] = dict(notes.get("lengths", {}))
        self._origins: dict[str, list[list[str]]] = {}
        for entry in self._applied:
            contents, *origin = entry.split(":")
            self._origins.setdefault(contents, []).append(origin)
        self._files = {file: self._fingerprint(file) for file in sources if isinstance(file, File)}

    def compare(
        self, *, timed: bool, rule: str | None, is_followed: bool, count_rows: Callable[[File], int]
    ) -> Reruns:
        """`rule` is "apply" or "skip" for every file whose bytes are known, or None to decide.

        `is_followed` says that the files are a logger's, which may be in the middle of a line.
        """
        files, this_run = self._files, self._this_run()
        if rule == "apply" or this_run is None:
            return Reruns(new=list(self._sources))
        with_rows = {s: file for s, file in files.items() if file.contents not in self._empty}
        others = [source for source in self._sources if source not in files]
        # Another sheet of the same workbook is not the last run.
        all_known = all(file.contents in self._origins for file in with_rows.values())
        is_repeat = this_run == self._notes.get("last_run") and with_rows and not others
        if is_repeat and (all_known or "applied" not in self._notes):
            return Reruns(applied=list(files), is_last_run=True)

        inherited = self._origins.get(this_run[:_CONTENTS_DIGITS], []) if len(files) > 1 else []
        reruns, trusted = Reruns(), timed or rule == "skip"
        for file, mark in with_rows.items():
            if seen := self._origins.get(mark.contents, inherited):
                is_applied = trusted or _is_same_file(file, mark, seen)
                (reruns.applied if is_applied else reruns.lookalikes).append(file)
            elif start := self._applied_start(file):
                contents, size = start
                if not trusted and [mark.place] not in (o[:1] for o in self._origins[contents]):
                    raise _undecided(f"{file.name} starts with")
                self._continue(file, contents, size, rule, count_rows, reruns)
            elif is_followed and _can_grow(file):
                self._leave_unfinished_line(file, 0, reruns)
                if not timed and self._contents_at(mark.place):
                    reruns.restarted.append(file)
        fresh = {*with_rows, *others} - set(reruns.applied)
        reruns.new = [source for source in self._sources if source in fresh]
        if not reruns.applied:
            reruns.new = list(self._sources)
        elif not reruns.new:
            reruns.is_last_run = self._this_run() == self._notes.get("last_run")
        return reruns

    def notes(
        self, read: Iterable[Source], rows: Mapping[Source, int], *, timed: bool
    ) -> dict[str, Any]:
        """The notes after a run that read these sources, and found this many rows in some."""
        applied, empty = list(self._applied), list(self._empty)
        for file in (source for source in read if isinstance(source, File)):
            mark = self._files[file]
            if not rows.get(file):
                # Every quiet day may bring the same header, so a file with no rows is no repeat.
                empty.append(mark.contents)
                continue
            applied.append(mark.contents + ("" if timed else f":{mark.place}:{mark.modified}"))
            if _can_grow(file):
                head = _short_digest(_read(file, 0, _HEAD_BYTES))
                self._lengths[mark.contents] = [file.end, rows[file], head]
        has_rows = any(rows.get(file) for file in self._files)
        return {
            "last_run": self._this_run() if has_rows else self._notes.get("last_run"),
            "applied": list(dict.fromkeys(applied)),
            "empty": list(dict.fromkeys(empty)),
            "lengths": self._lengths,
        }

    def changed(self, read: Iterable[Source]) -> Iterator[Source]:
        """The files that are no longer as they were read. More whole lines do no harm."""
        for file in (source for source in read if isinstance(source, File)):
            if file.has_changed() and not self._has_only_grown(file):
                yield file

    def _has_only_grown(self, file: File) -> bool:
        if not _can_grow(file) or not file.reopen():
            return False
        return file.sha256() == self._files[file].sha256 and not _is_cut(file, file.end or 0)

    def _this_run(self) -> str | None:
        return _run_digest(file.sha256 for file in self._files.values()) if self._files else None

    def _contents_at(self, place: str) -> list[str]:
        return [name for name, seen in self._origins.items() if [place] in (o[:1] for o in seen)]

    def _applied_start(self, file: File) -> tuple[str, int] | None:
        """The contents and the size of the longest applied file that this one starts with."""
        if not (self._applied and _can_grow(file)):
            return None
        head, place = _read(file, 0, _HEAD_BYTES), self._files[file].place
        sizes = {
            size
            for size, _, digest in self._lengths.values()
            if size < (file.end or 0) and digest == _short_digest(head[:size])
        }
        # Earlier releases noted no lengths, so any line may have been the last.
        here = self._contents_at(place)
        tries_lines = "lengths" not in self._notes or (here and not self._lengths.keys() & here)
        if not (sizes or tries_lines):
            return None
        longest = None
        for size, sha256 in _starts(file, sorted(sizes), each_line=bool(tries_lines)):
            if (contents := self._contents(file, sha256)) in self._origins:
                longest = contents, size
        return longest

    def _continue(
        self,
        file: File,
        contents: str,
        size: int,
        rule: str | None,
        count_rows: Callable[[File], int],
        reruns: Reruns,
    ) -> None:
        is_cut, end = _is_cut(file, size), file.end or 0
        if is_cut and rule != "skip":
            raise DataError(
                f"{file.name} has grown, but the last line that was applied was not whole then, so "
                'its reading may be wrong; give `repeated_files="skip"` to go on after that line, '
                "or smooth the file again with a new state file"
            )
        if contents in self._lengths:
            rows = self._lengths[contents][1]
        else:
            file.end = size
            rows, file.end = count_rows(file), end
        # A logger that ends its lines may be in the middle of one.
        if is_cut or _ends_line(file, size):
            self._leave_unfinished_line(file, size, reruns)
        if file.end == size:
            reruns.applied.append(file)
        else:
            reruns.grown[file] = rows
            self._lengths.pop(contents, None)

    def _leave_unfinished_line(self, file: File, applied: int, reruns: Reruns) -> None:
        end = file.end or 0
        if end and _is_plain(file) and not _ends_line(file, end):
            start = max(applied, end - _LONGEST_LINE)
            ends = [found.end() for found in _LINE_END.finditer(_read(file, start, end - start))]
            file.end = start + ends[-1] if ends else applied
            self._files[file] = self._fingerprint(file)
            reruns.unfinished.append(file)

    def _fingerprint(self, file: File) -> _Fingerprint:
        if file.end is None:
            # What is added from now on is for the next run.
            file.end = file.open_for_arrow().size()
        sha256 = file.sha256()
        place = self._relative(file.location.uri) if file.location.local else file.name
        place, modified = (_short_digest(os.fsencode(text)) for text in (place, str(file.stamp)))
        return _Fingerprint(sha256, self._contents(file, sha256), place, modified)

    def _contents(self, file: File, sha256: bytes) -> str:
        sheet = [os.fsencode(self._sheet)] if self._sheet and file.format == "workbook" else []

        def digest(from_folders: Mapping[str, str | None]) -> str:
            """The same bytes under site=a and site=b are different rows."""
            folders = [ascii(sorted(from_folders.items())).encode()] if from_folders else []
            return _run_digest([sha256, *sheet, *folders])[:_CONTENTS_DIGITS]

        if "=" not in file.name:
            return digest({})
        # An earlier run may have named another of the file's folders, or taken no column from them.
        depths = range(len(Path(file.name).parts))
        earlier = map(digest, [*(file.folder_columns(self._columns, at) for at in depths), {}])
        own = digest(file.folder_columns(self._columns))
        return next(filter(self._origins.__contains__, earlier), own)


def _applied(notes: Mapping[str, Any]) -> list[str]:
    # The first release noted only its last run. A run of one file has that file's digest.
    inherited = [last_run[:_CONTENTS_DIGITS]] if (last_run := notes.get("last_run")) else []
    return list(notes.get("applied", inherited))


def merged_notes(states: Sequence[tuple[Mapping[str, Any], bool]]) -> dict[str, Any]:
    """From each state's notes, and whether it lies in the folder of the merged state."""
    applied, empty, lengths = [], [], dict[str, Any]()
    for notes, stays in states:
        # A path was noted as seen from the old folder. From another, a rerun would pass for new.
        applied += [entry if stays else entry.partition(":")[0] for entry in _applied(notes)]
        empty += notes.get("empty", [])
        lengths |= notes.get("lengths", {})
    has_lengths = all("lengths" in notes for notes, _ in states)
    return {
        "last_run": None,
        "applied": list(dict.fromkeys(applied)),
        "empty": list(dict.fromkeys(empty)),
    } | ({"lengths": lengths} if has_lengths else {})


def _is_same_file(file: File, mark: _Fingerprint, origins: list[list[str]]) -> bool:
    """With no times in it, a new day's file can have the bytes of an old day's."""
    if [mark.place, mark.modified] in origins:
        return True
    if any(not origin or origin[0] == mark.place for origin in origins):
        raise _undecided(f"{file.name} has")
    return False


def _undecided(subject: str) -> DataError:
    return DataError(
        f"{subject} the bytes of a file that was already applied, and with no `time` a rerun "
        'cannot be told from new readings; give `repeated_files="skip"` for a rerun, '
        'or `repeated_files="apply"` for new readings'
    )


def _can_grow(file: File) -> bool:
    return FORMAT_TABLE[file.format].is_text and not file.member


def _is_plain(file: File) -> bool:
    return file.location.suffix not in COMPRESSED


def _read(file: File, start: int, size: int) -> bytes:
    with file.open() as view:
        view.seek(start)
        return view.read(size)


def _ends_line(file: File, at: int) -> bool:
    return _read(file, max(0, at - 2), min(at, 2)).rstrip(b"\0").endswith((b"\n", b"\r"))


def _is_cut(file: File, at: int) -> bool:
    """Whether a line runs on across this position."""
    handle = file.open_for_arrow()
    following = handle.read_at(min(2, handle.size() - at), at).lstrip(b"\0")
    return _is_plain(file) and not _ends_line(file, at) and following[:1] not in (b"", b"\n", b"\r")


def _starts(file: File, sizes: Sequence[int], *, each_line: bool) -> Iterator[tuple[int, bytes]]:
    """The SHA-256 of the file's start at each of these sizes, and perhaps round each line's end."""
    digest, done = hashlib.sha256(), 0
    for block in file.blocks():
        ends = {size - done for size in sizes if done < size <= done + len(block)}
        if each_line:
            ends.update(at for found in _LINE_END.finditer(block) for at in found.span())
        start = 0
        for end in sorted(ends):
            digest.update(block[start:end])
            yield done + end, digest.digest()
            start = end
        digest.update(block[start:])
        done += len(block)


def _run_digest(files: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(sorted(files))).hexdigest()


def _short_digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:_SHORT_DIGITS]
