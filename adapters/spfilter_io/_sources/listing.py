"""The files that a path, a folder or a glob stands for, alike on this machine and in a store."""

import fnmatch
import re
from collections.abc import Sequence
from typing import NamedTuple

from spfilter import OptionError
from spfilter.extend import Entry, Location

_WILDCARD = re.compile(r"[*?[]")
# As dataset readers do, a folder's listing leaves out such names as _SUCCESS and .drafts/.
_HIDDEN = ("_", ".")


class Listed(NamedTuple):
    location: Location
    entry: Entry
    depth: int  # how many of its folders lie in the one that was named


def list_files(where: Location, *, into_folders: bool = False) -> dict[str, Listed]:
    """In order of path, from the folder or from the last one in the glob that has no wildcard.

    With `into_folders`, a local folder that matches gives its files too, as it does when a shell
    expands the glob. A folder that cannot be listed raises, since its rows would be dropped.
    """
    steps = (where.local.as_posix() if where.local else where.path).split("/")
    fixed = next((at for at, step in enumerate(steps) if _WILDCARD.search(step)), len(steps))
    if fixed == 0 and not where.local:
        raise OptionError(f"{where} has a wildcard in its bucket; name one bucket")
    entry = where.entry()
    # In a store, an empty object may only mark the folder of its name.
    if entry and (entry.is_folder or not entry.size):
        below = where.files(lambda folder: not _is_hidden(folder))
        if below or entry.is_folder:
            return {
                path: Listed(where / path, below[path], path.count("/"))
                for path in sorted(below)
                if not _is_hidden(path)
            }
    if entry:
        return {steps[-1]: Listed(where, entry, 0)}
    if fixed == len(steps):
        return {}
    root, pattern = where.with_path("/".join([*steps[:fixed], ""])), steps[fixed:]

    def is_wanted(path: str) -> bool:
        """Whether it matches, or lies in a folder that does."""
        if not (into_folders and where.local) or _is_hidden(path):
            return _matches(path.split("/"), pattern)
        own = path.split("/")
        return any(_matches(own[:end], pattern) for end in range(len(own), 0, -1))

    def may_hold_one(folder: str) -> bool:
        return _matches(folder.split("/"), pattern, partly=True) or (
            into_folders and is_wanted(folder) and not _is_hidden(folder)
        )

    below = root.files(may_hold_one)
    return {path: Listed(root / path, below[path], 0) for path in sorted(below) if is_wanted(path)}


def _is_hidden(path: str) -> bool:
    return any(step.startswith(_HIDDEN) for step in path.split("/"))


def _matches(steps: Sequence[str], pattern: Sequence[str], *, partly: bool = False) -> bool:
    """As `glob` does: ** spans folders, and only a dot matches the dot of a hidden name.

    With `partly`, it tells whether something below these steps could match.
    """
    if not steps or not pattern:
        return not steps and bool(pattern) == partly
    # No wildcard enters a folder like Spark's _temporary/.
    marks = _HIDDEN if partly or steps[1:] else "."
    is_hidden = steps[0].startswith(marks) and steps[0][0] != pattern[0][:1]
    if pattern[0] == "**":
        spans_step = not is_hidden and (
            len(steps) == len(pattern) == 1 or _matches(steps[1:], pattern, partly=partly)
        )
        return spans_step or _matches(steps, pattern[1:], partly=partly)
    fits = not is_hidden and fnmatch.fnmatchcase(steps[0], pattern[0])
    return fits and _matches(steps[1:], pattern[1:], partly=partly)
