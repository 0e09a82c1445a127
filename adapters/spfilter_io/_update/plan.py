"""What a run must redo: the partitions to write, and the snapshot to start from."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from spfilter import KeyedLowPass
from spfilter_io._update.columns import Columns
from spfilter_io._update.destination import Destination
from spfilter_io._update.manifest import FileEntry, Manifest, decode_schema
from spfilter_io._update.partitions import UNTIMED

_DENSE_SNAPSHOTS = 8


@dataclass(frozen=True)
class Plan:
    """Partitions go by their labels, in order of time."""

    columns: Columns
    files: dict[str, list[str]]  # for every partition, those with rows in it, in order of path
    replayed: list[str]
    written: set[str]  # among `replayed`. The others only lead up to them
    smoother: KeyedLowPass  # before the first that is replayed
    snapshots: dict[str, str]  # those that still hold
    wanted_snapshots: set[str]


def make_plan(
    entries: Mapping[str, FileEntry],
    before: Manifest | None,
    dest: Destination,
    start: KeyedLowPass,
) -> Plan:
    """With no manifest to go by, everything is redone."""
    columns, files = Columns(entries), _files_by_label(entries)
    changed = set(files) if before is None else _changed(entries, columns, before, dest)
    earliest = min(changed, default=UNTIMED)
    timed = [label for label in files if label != UNTIMED]
    # Rows with no time move no level, so their partition stands apart.
    untimed = [UNTIMED] if UNTIMED in changed and UNTIMED in files else []

    stored = before.snapshots if before else {}
    snapshots = {label: stored[label] for label in sorted(stored) if label < earliest}
    smoother = None
    while snapshots and (smoother := dest.snapshot(snapshots[max(snapshots)])) is None:
        del snapshots[max(snapshots)]
    resumed_after = max(snapshots, default="")
    wanted = _thinned(timed)
    return Plan(
        columns,
        files,
        replayed=[label for label in timed if label > resumed_after] + untimed,
        written={label for label in timed if label >= earliest} | set(untimed),
        smoother=start.copy() if smoother is None else smoother,
        snapshots={label: path for label, path in snapshots.items() if label in wanted},
        wanted_snapshots=wanted,
    )


def _files_by_label(entries: Mapping[str, FileEntry]) -> dict[str, list[str]]:
    files = defaultdict(list)
    for name, entry in entries.items():
        for label in entry.pieces:
            files[label].append(name)
    return dict(sorted(files.items()))


def _contents(entries: Mapping[str, FileEntry]) -> dict[str, list[str]]:
    """Names do not count, so a file can be renamed, but their order does: it settles ties."""
    return {
        label: [entries[name].pieces[label] for name in names]
        for label, names in _files_by_label(entries).items()
    }


def _changed(
    entries: Mapping[str, FileEntry], columns: Columns, before: Manifest, dest: Destination
) -> set[str]:
    """The partitions that have other rows or columns now, or whose file is not as it was left."""
    old, new = _contents(before.files), _contents(entries)
    if not decode_schema(before.columns).equals(columns.schema):
        return {*old, *new}
    changed = {label for label in old | new if old.get(label) != new.get(label)}
    return changed | {label for label in new if not dest.holds(label)}


def _thinned(labels: list[str]) -> set[str]:
    """The newest few, and then fewer and fewer: each doubling of age doubles the spacing.

    A spacing divides all later ones, so one that is dropped is not wanted again as more come.
    """
    kept = set()
    for number, label in enumerate(labels, 1):
        age = len(labels) - number
        if number % (1 << (age // _DENSE_SNAPSHOTS).bit_length()) == 0:
            kept.add(label)
    return kept
