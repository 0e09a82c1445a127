"""Changes to state files that need no input. Each holds the lock, and replaces atomically."""

import contextlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from spfilter import KeyedLowPass, OptionError, StateError
from spfilter.extend import Location, SavedState, key_hashes, parse_duration
from spfilter_io._arrays import from_numpy, texts
from spfilter_io._cells.text import first_cast
from spfilter_io._errors import reworded
from spfilter_io._monitor import Monitor
from spfilter_io._reading.names import ColumnSelection
from spfilter_io._sources import PathLike
from spfilter_io._state import settings
from spfilter_io._state.file import StateFile
from spfilter_io._state.history import merged_notes
from spfilter_io._state.keys import read_key
from spfilter_io._state.settings import warn_of_dropped
from spfilter_io._wording import as_keywords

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
        **changes: As for `KeyedLowPass.copy`, or fields of `ReadOptions`.
    """
    monitor = monitor or Monitor()
    with StateFile(Location(state), wait, monitor) as file:
        saved = file.existing()
        flags = {name: changes.pop(name) for name in settings.READING_NAMES if name in changes}
        notes = saved.notes
        if flags:
            reading = settings.as_reading(settings.noted_flags(notes) | flags, file.where)
            notes = notes | settings.flag_notes(reading)
        values = ColumnSelection.given(changes.get("values"), None, None).values
        retuned = saved.smoother.copy(
            **settings.with_found_names(changes, values or saved.smoother.values)
        )
        file.commit(SavedState(retuned, notes))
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
    places, target = [Location(state) for state in states], Location(output)
    if len({place.uri for place in places}) < len(places):
        raise OptionError("a state file is given twice; name each once")
    distinct = {place.uri: place for place in (*places, target)}
    with contextlib.ExitStack() as stack:
        # In one order, so that two merges cannot each wait for the other.
        files = {
            identity: stack.enter_context(StateFile(distinct[identity], wait, monitor or Monitor()))
            for identity in sorted(distinct)
        }
        parts, written = [files[place.uri] for place in places], files[target.uri]
        merged = _merged([part.existing().smoother for part in parts])
        notes = merged_notes([(part.notes, part.folder == written.folder) for part in parts])
        notes |= _common_flags(parts) | _common_units(parts)
        notes["na"] = _common_na(parts) if na is None else [word for word in na if word]
        written.commit(SavedState(merged, notes))
    return merged


def _merged(parts: Sequence[KeyedLowPass]) -> KeyedLowPass:
    try:
        return KeyedLowPass.merge(parts)
    except StateError as error:
        message = str(error).replace("`forget`", "forget")
        raise reworded(error, message + _MERGE_REMEDIES.get(error.code, "")) from None


def _common_flags(parts: Sequence[StateFile]) -> dict[str, Any]:
    noted = [part for part in parts if "reading" in part.notes]
    for part in noted[1:]:
        if (ours := noted[0].notes["reading"]) != (theirs := part.notes["reading"]):
            raise OptionError(
                f"{noted[0].where} reads its files with {as_keywords(ours) or 'no flags'}, and "
                f"{part.where} with {as_keywords(theirs) or 'none'}; "
                "give them the same first (with spfilter state retune)"
            )
    return {"reading": noted[0].notes["reading"]} if noted else {}


def _common_units(parts: Sequence[StateFile]) -> dict[str, Any]:
    units: dict[str, str] = {}
    for part in parts:
        for name, unit in part.notes.get("units", {}).items():
            if units.setdefault(name, unit) != unit:
                raise OptionError(
                    f"{part.where} has {name!r} in {unit}, and another state in {units[name]}; "
                    "make them again from files in one unit"
                )
    return {"units": units} if units else {}


def _common_na(parts: Sequence[StateFile]) -> list[str]:
    """One site's word for no reading may be a true reading at another, so none is guessed."""
    noted = [part for part in parts if "na" in part.notes]
    for part in noted[1:]:
        if set(part.notes["na"]) != set(noted[0].notes["na"]):
            raise OptionError(
                f"{noted[0].where} has `na` {noted[0].notes['na']} and {part.where} has "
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
    with StateFile(Location(state), wait, monitor or Monitor()) as file:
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
            file.commit(saved)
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
