"""A call's columns, options and reading flags, held against those that a state or DEST stores."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from spfilter import Column, KeyedLowPass, OptionError, StateError
from spfilter.extend import OPTIONS, RATE_NAMES, spec_of
from spfilter_io._errors import StateMismatchError
from spfilter_io._monitor import Monitor
from spfilter_io._reading.names import ColumnSelection, fold
from spfilter_io._reading.options import ReadOptions
from spfilter_io._wording import as_keywords

READING_NAMES = tuple(field.name for field in dataclasses.fields(ReadOptions))
# These answer for one run's files, and none can misread the next run's by being left out.
_FOR_ONE_RUN = ("keep_order", "on_error", "repeated_hour", "sheet")


class Differences(NamedTuple):
    """By keyword."""

    stored: dict[str, Any]
    given: dict[str, Any]

    def __or__(self, other: "Differences") -> "Differences":
        return Differences(self.stored | other.stored, self.given | other.given)

    def error(self, made_with: str, remedy: str) -> StateMismatchError:
        # One setting in place of another is one difference.
        sides = (
            {name: value for name, value in side.items() if value is not None} for side in self
        )
        stored, given = sides
        stored, given = stored or dict.fromkeys(given), given or dict.fromkeys(stored)
        was, now = as_keywords(stored), as_keywords(given)
        error = StateMismatchError(
            f"{made_with} {was}, but this run has {now}; leave that out to continue, {remedy}"
        )
        error.stored, error.given = stored, given
        return error


def differences(stored: Mapping[str, Any], given: Mapping[str, Any]) -> Differences:
    """Among plain values. What is not given does not differ."""
    names = [name for name in given if given[name] != stored.get(name)]
    return Differences({name: stored.get(name) for name in names}, {n: given[n] for n in names})


@dataclass(frozen=True)
class FilterCall:
    """What a call says of the filter. Anything may be left to a stored one."""

    columns: ColumnSelection
    options: dict[str, Any]  # with the suffix

    def wanted(self, stored: KeyedLowPass | None) -> ColumnSelection:
        """The columns to look for in a header."""
        held = columns_of(stored) or ColumnSelection((), (), ())
        given = {name: option for name, option in self.options.items() if option is not None}
        replaced = RATE_NAMES if given.keys() & RATE_NAMES else ()
        kept = {} if stored is None else stored.options
        options = {name: kept[name] for name in kept if name not in replaced} | self.options
        settings = [
            column
            for name, option in options.items()
            for one in (option.values() if _is_dict(option) else [option])
            if (column := _column_named(name, one)) is not None
        ]
        return ColumnSelection(
            self.columns.values or held.values,
            self.columns.by or held.by,
            self.columns.times or held.times,
            tuple(dict.fromkeys(settings)),
        )

    def with_defaults(self, defaults: Mapping[str, Any]) -> "FilterCall":
        options, own = dict(defaults), self.columns
        usual = ColumnSelection.given(None, options.pop("by", None), options.pop("time", None))
        columns = dataclasses.replace(own, by=own.by or usual.by, times=own.times or usual.times)
        return FilterCall(columns, options | self.options)

    def found(self, columns: ColumnSelection, name_of: Callable[[str], str] = str) -> "FilterCall":
        """The same call, with each column under the name that the header or the state gives it."""
        return FilterCall(columns, with_found_names(self.options, columns.values, name_of))

    def check_early(self) -> None:
        """Refuse a wrong call for a new filter, where that needs no header."""
        if not any(map(_is_dict, self.options.values())):
            self.found(self.columns).new_filter()

    def new_filter(self) -> KeyedLowPass:
        columns = self.columns
        return KeyedLowPass(columns.values, by=columns.by, time=columns.time, **self.options)

    def against(self, saved: KeyedLowPass) -> Differences:
        """Its `given` is fit for `KeyedLowPass.copy`."""
        found, held = self.columns, ColumnSelection.of(spec_of(saved))
        # A time may come whole in one file, and as a date and a time of day in the next.
        is_assembled = len(found.times) > 1 and len(held.times) == 1
        result = differences(
            {"values": saved.values, "by": saved.by, "time": saved.time},
            {
                "values": saved.values if set(found.values) == set(saved.values) else found.values,
                "by": saved.by if set(found.by) == set(saved.by) else found.by,
                "time": saved.time if is_assembled else found.time,
            },
        )
        stored = saved.options | {"suffix": saved.suffix}
        for name, value in self.options.items():
            if not _changes_nothing(saved, {name: value}):
                names = (
                    [rate for rate in RATE_NAMES if rate in stored]
                    if name in RATE_NAMES
                    else [name]
                )
                result |= Differences({one: stored.get(one) for one in names}, {name: value})
        return result


def columns_of(smoother: KeyedLowPass | None) -> ColumnSelection | None:
    return None if smoother is None else ColumnSelection.of(spec_of(smoother))


def with_found_names(
    options: Mapping[str, Any], values: Sequence[str], name_of: Callable[[str], str] = str
) -> dict[str, Any]:
    """The options, with each column under the name that the filter has for it."""
    spellings = {fold(name): name for name in values}

    def found(option: str, given: Any) -> Any:
        if (column := _column_named(option, given)) is not None:
            return Column(name_of(column)) if isinstance(given, Column) else name_of(column)
        if not _is_dict(given):
            return given
        by_name = {}
        for selector, own in given.items():
            name = name_of(str(selector))
            name = name if name in values else spellings.get(fold(name), name)
            if name in by_name:
                raise OptionError(f"`{option}` names the column {name!r} in two ways; keep to one")
            by_name[name] = found(option, own)
        return by_name

    return {option: found(option, given) for option, given in options.items()}


def _column_named(option: str, given: object) -> str | None:
    if isinstance(given, str) and option in OPTIONS and OPTIONS[option].names_a_column:
        return given
    return given.source if isinstance(given, Column) else None


def _is_dict(option: object) -> bool:
    return isinstance(option, Mapping)


def _changes_nothing(saved: KeyedLowPass, change: dict[str, Any]) -> bool:
    """Judged by the parsed options, so that 600s equals 10m and a default equals its absence."""
    empty = KeyedLowPass(
        saved.values, by=saved.by, time=saved.time, suffix=saved.suffix, **saved.options
    )
    try:
        changed = empty.copy(**change)
    except OptionError:
        return False
    return _of_each_column(changed) == _of_each_column(saved)


def _of_each_column(smoother: KeyedLowPass) -> dict[str, Any]:
    return {
        name: value if isinstance(value, dict) else dict.fromkeys(smoother.values, value)
        for name, value in (smoother.options | {"suffix": smoother.suffix}).items()
    }


def warn_of_dropped(before: KeyedLowPass, after: KeyedLowPass, monitor: Monitor) -> None:
    for name in before.values:
        if name not in after.values:
            monitor.on_warning(f"the state of {name!r} was dropped, as `values` did not name it")


def given_flags(reading: ReadOptions) -> dict[str, Any]:
    """The reading flags that are not at their defaults, as JSON values."""
    defaults: dict[str, Any] = dataclasses.asdict(ReadOptions()) | {"na": []}
    given = dataclasses.asdict(reading) | {"na": sorted(set(reading.na))}
    return {name: value for name, value in given.items() if value != defaults[name]}


def as_reading(flags: Mapping[str, Any], owner: object) -> ReadOptions:
    """None puts a flag back to its default."""
    for name in flags.keys() - set(READING_NAMES):
        raise StateError(f"{owner} has `{name}`, from a newer spfilter; upgrade it")
    return ReadOptions(**{name: value for name, value in flags.items() if value is not None})


def noted_flags(notes: Mapping[str, Any]) -> dict[str, Any]:
    """The reading flags that a state's notes hold."""
    words = {"na": sorted(set(notes["na"]))} if notes.get("na") else {}
    return dict(notes.get("reading", {})) | words


def flag_notes(reading: ReadOptions) -> dict[str, Any]:
    """What a state notes of them."""
    flags = {
        name: value for name, value in given_flags(reading).items() if name not in _FOR_ONE_RUN
    }
    return {"na": flags.pop("na", []), "reading": flags}


def flag_differences(notes: Mapping[str, Any], given: Mapping[str, Any]) -> Differences:
    """A state that was saved without its flags takes those of its next run."""
    stored = noted_flags(notes)
    known = stored if "reading" not in notes else set(READING_NAMES) - set(_FOR_ONE_RUN)
    return differences(stored, {name: given[name] for name in given if name in known})
