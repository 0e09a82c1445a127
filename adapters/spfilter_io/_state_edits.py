"""Changes to state files that need no input. Each holds the lock, and replaces atomically."""

import contextlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from spfilter import KeyedLowPass, OptionError, StateError
from spfilter.extend import SavedState, key_hashes, parse_duration
from spfilter_io._arrays import from_numpy, texts
from spfilter_io._cells.text import first_cast
from spfilter_io._errors import reworded
from spfilter_io._history import merged_notes
from spfilter_io._key_text import read_key
from spfilter_io._monitor import Monitor
from spfilter_io._option_columns import with_found_names
from spfilter_io._places import Place, place_of
from spfilter_io._reading.names import ColumnSelection
from spfilter_io._resume import StateFile
from spfilter_io._retuning import warn_of_dropped
from spfilter_io._sources import PathLike

_MERGE_REMEDIES = {
    "duplicate_key": " (with spfilter state forget)",
    "unequal_options": " (with spfilter state retune)",
}


@dataclass(frozen=True, kw_only=True)
class ForgetReport:
    """What `forget_keys` did.

    Attributes:
        forgotten: How many keys were forgotten.
        remaining: How many the state still has.
        absent: The given keys that the state did not have.
    """

    forgotten: int
    remaining: int
    absent: tuple[str, ...]


def retune_state(
    state: PathLike, *, wait: float = 10, monitor: Monitor | None = None, **changes: Any
) -> KeyedLowPass:
    """Do what `spfilter state retune` does, and return the filter that the file now holds.

    Args:
        state: A state file's path or URI.
        wait: How many seconds to wait for a run on that file.
        monitor: Gets the messages.
        **changes: As for `KeyedLowPass.copy`.
    """
    monitor = monitor or Monitor()
    with StateFile(place_of(state), wait, monitor) as file:
        saved = file.existing()
        values = ColumnSelection.given(changes.get("values"), None, None).values
        retuned = saved.smoother.copy(**with_found_names(changes, values or saved.smoother.values))
        file.replace(SavedState(retuned, saved.notes))
    warn_of_dropped(saved.smoother, retuned, monitor)
    return retuned


def merge_states(
    states: Sequence[PathLike],
    output: PathLike,
    *,
    na: Sequence[str] | None = None,
    wait: float = 10,
    monitor: Monitor | None = None,
) -> KeyedLowPass:
    """Do what `spfilter state merge` does, and return the merged filter.

    Args:
        states: Paths or URIs of state files with the same options, and no key in common.
        output: Where to write the merged state. It may be one of `states`.
        na: The words for no reading that it is to keep. Needed if those of `states` differ.
        wait: How many seconds to wait for a run on each file.
        monitor: Gets the messages.
    """
    if isinstance(states, str | os.PathLike) or not states:
        raise OptionError("give a list of the state files to merge")
    places, target = [place_of(state) for state in states], place_of(output)
    if len({_identity(place) for place in places}) < len(places):
        raise OptionError("a state file is given twice; name each once")
    distinct = {_identity(place): place for place in (*places, target)}
    with contextlib.ExitStack() as stack:
        # In one order, so that two merges cannot each wait for the other.
        files = {
            identity: stack.enter_context(StateFile(distinct[identity], wait, monitor or Monitor()))
            for identity in sorted(distinct)
        }
        parts, written = [files[_identity(place)] for place in places], files[_identity(target)]
        merged = _merged([part.existing().smoother for part in parts])
        notes = merged_notes([(part.notes, part.folder == written.folder) for part in parts])
        notes["na"] = _common_na(parts) if na is None else [word for word in na if word]
        written.replace(SavedState(merged, notes))
    return merged


def _identity(place: Place) -> str:
    return os.path.realpath(place) if isinstance(place, Path) else place.to_retype


def _merged(parts: Sequence[KeyedLowPass]) -> KeyedLowPass:
    try:
        return KeyedLowPass.merge(parts)
    except StateError as error:
        message = str(error).replace("`forget`", "forget")
        raise reworded(error, message + _MERGE_REMEDIES.get(error.code, "")) from None


def _common_na(parts: Sequence[StateFile]) -> list[str]:
    """One site's word for no reading may be a true reading at another, so none is guessed."""
    noted = [part for part in parts if "na" in part.notes]
    for part in noted[1:]:
        if set(part.notes["na"]) != set(noted[0].notes["na"]):
            raise OptionError(
                f"{noted[0].path} has `na` {noted[0].notes['na']} and {part.path} has "
                f"{part.notes['na']}; give `na` with each word to keep, or `na=[]` for none"
            )
    return list(noted[0].notes["na"]) if noted else []


def forget_keys(
    state: PathLike,
    keys: Sequence[str] = (),
    *,
    before: str | None = None,
    everything: bool = False,
    wait: float = 10,
    monitor: Monitor | None = None,
) -> ForgetReport:
    """Do what `spfilter state forget` does. Give one of `keys`, `before` and `everything`.

    Args:
        state: A state file's path or URI.
        keys: Keys as text. One of several columns is a line of CSV.
        before: A time as text. Forgets the keys whose newest row is older.
        everything: Forget every key.
        wait: How many seconds to wait for a run on that file.
        monitor: Gets the messages.
    """
    if bool(keys) + (before is not None) + everything != 1:
        raise OptionError(
            "say what to forget with one of these: keys, `before` or `everything=True`"
        )
    with StateFile(place_of(state), wait, monitor or Monitor()) as file:
        saved = file.existing()
        smoother, absent = saved.smoother, list[str]()
        held = len(smoother)
        if everything:
            smoother.reset()
        elif before is not None:
            _forget_before(smoother, before)
        else:
            absent = _forget_listed(smoother, [keys] if isinstance(keys, str) else keys)
        if len(smoother) < held:
            file.replace(saved)
    return ForgetReport(
        forgotten=held - len(smoother), remaining=len(smoother), absent=tuple(absent)
    )


def _forget_listed(smoother: KeyedLowPass, words: Sequence[str]) -> list[str]:
    """Returns the words that name no stored key."""
    if not smoother.by:
        raise OptionError(
            "this state has no `by`, and so no keys; `everything=True` forgets its one series"
        )
    stored = smoother.state().select(smoother.by)
    named = [
        (word, key_hashes(key, smoother.by)[0])
        for word in words
        for key in read_key(word, stored.schema)
    ]
    held, wanted = key_hashes(stored, smoother.by), np.array([key for _, key in named], np.uint64)
    smoother.forget(stored.filter(from_numpy(np.isin(held, wanted))))
    found = {
        word for (word, _), is_held in zip(named, np.isin(wanted, held), strict=True) if is_held
    }
    return [word for word in words if word not in found]


def _forget_before(smoother: KeyedLowPass, word: str) -> None:
    if smoother.time is None:
        raise OptionError("`before` needs a state that was made with `time`; list the keys instead")
    kind = smoother.state_schema.types[len(smoother.by)]
    if not pa.types.is_null(kind):
        smoother.forget(before=_read_time(word, kind))


def _read_time(word: str, kind: pa.DataType) -> object:
    if pa.types.is_duration(kind):
        return np.timedelta64(parse_duration("before", word, allow_zero=True), "ns")
    if pa.types.is_timestamp(kind):
        time = first_cast(texts([word]), pa.timestamp("us", kind.tz))
        example = f"one like 2024-01-31T00:00:00{'Z' if kind.tz else ''}"
    else:
        time, example = first_cast(texts([word]), pa.int64(), pa.float64()), "a number"
    if time is None:
        raise OptionError(f"`before` {word!r} is not like the state's times; give {example}")
    return time[0].as_py()
