"""`--state`: one run at a time on a state file, and only with the filter that it holds."""

import argparse
import hashlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

from spfilter import KeyedLowPass, OptionError, StateError
from spfilter._options import Options
from spfilter._rate import RATE_NAMES
from spfilter._state_file import Saved, encode, read_state
from spfilter_cli._flags import as_flags, given_options
from spfilter_cli._reading.names import Wanted
from spfilter_cli._sources import Source
from spfilter_cli._targets import Target
from spfilter_cli._terminal import say


class StateFile:
    """Holds the lock on a state file, which the system frees however the process ends."""

    def __init__(self, path: Path, wait: float) -> None:
        # Importing filelock also imports asyncio, which other runs need not wait for.
        import filelock

        real = Path(os.path.realpath(path))
        if not real.parent.is_dir():
            raise StateError(f"cannot write {path}: there is no folder {real.parent}; create it")
        self._path = path
        self._lock = filelock.FileLock(real.with_name(f".{real.name}.lock"))
        try:
            try:
                self._lock.acquire(timeout=0)
            except filelock.Timeout:
                say(f"Waiting for another run to finish with {path} ...")
                self._lock.acquire(timeout=max(0, wait))
        except filelock.Timeout:
            raise StateError(
                f"{path} is in use by another run; try again once it ends, or give a longer --wait"
            ) from None
        except OSError as error:
            raise StateError(
                f"cannot write beside {path}: {error.strerror}; check the path"
            ) from None
        # Names this state file's drafts, so that each run clears up after a killed one.
        self.tag = hashlib.sha256(os.fsencode(real)).hexdigest()[:12]
        self.saved: Saved | None = None

    def __enter__(self) -> Self:
        try:
            self.saved = read_state(self._path) if self._path.exists() else None
        except BaseException:
            self._lock.release()
            raise
        return self

    def __exit__(self, *failure: object) -> None:
        self._lock.release()

    def recall(self, note: str) -> Any:
        """What an earlier run wrote under this name, or None."""
        return self.saved.notes.get(note) if self.saved else None

    def write(
        self, target: Target, smoother: KeyedLowPass, sources: Sequence[Source], **notes: Any
    ) -> None:
        for source in sources:
            if source.has_changed():
                raise self.not_saved(f"{source.name} changed while it was being read")
        # The stored recipe, since --late holds for one run only.
        recipe = self.saved.recipe if self.saved else smoother._recipe
        with target.writing() as file:
            file.write(encode(recipe, smoother.state(), notes))

    def not_saved(self, cause: str) -> StateError:
        return StateError(f"{cause}, so {self._path} is unchanged; run this again")


def check_same_filter(saved: Saved, found: Wanted, arguments: argparse.Namespace) -> None:
    """Flags may repeat what the state file holds, but only --late may differ from it."""
    recipe, given = saved.recipe, given_options(arguments)
    # A time may come whole in one file, and as a date and a time of day in the next.
    is_assembled = recipe.time and len(found.times) > 1 and len(Wanted.of(recipe).times) == 1
    columns = {
        "value": (recipe.values, found.values),
        "by": (recipe.by, found.by),
        "time": (recipe.time, recipe.time if is_assembled else found.time),
        "suffix": (recipe.suffix, recipe.suffix if arguments.suffix is None else arguments.suffix),
    }
    differences = [
        (as_flags(name, held), as_flags(name, asked))
        for name, (held, asked) in columns.items()
        if held != asked and not (isinstance(asked, tuple) and set(asked) == set(held or ()))
    ]

    stored, rate_name = recipe.options.as_keywords(), recipe.options.rate.name
    new_rate = {rate_name: None} if given.keys() & set(RATE_NAMES) else {}
    # Parsed, so that 600s equals 10m and a default equals its absence.
    merged = Options.parse(stored | new_rate | given).as_keywords()
    for name, asked in given.items():
        if name != "late" and merged.get(name) != stored.get(name):
            held_name = rate_name if name in RATE_NAMES else name
            differences.append((as_flags(held_name, stored.get(held_name)), as_flags(name, asked)))
    if differences:
        was, now = (" and ".join(side) for side in zip(*differences, strict=True))
        raise OptionError(
            f"{saved.source} was made with {was}, but this run has {now}; "
            "leave that out to go on, or start a new state file"
        )
