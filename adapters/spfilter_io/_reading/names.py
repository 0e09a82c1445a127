"""Finds columns by name, whatever the case and the spaces around it, or by position."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeAlias

from spfilter import ColumnError, DataError, InputTypeError
from spfilter.extend import FilterSpec, no_such_column

# A time that is spread over several columns is named after them all.
_TIME_JOINER = " + "
_POSITION = re.compile(r"(?:column_)?([0-9]{1,9})")
Selectors: TypeAlias = str | Sequence[str] | None


@dataclass(frozen=True)
class ColumnSelection:
    """The filter's columns, as names or positions."""

    values: tuple[str, ...]
    by: tuple[str, ...]
    times: tuple[str, ...]
    settings: tuple[str, ...] = ()

    @classmethod
    def of(cls, spec: FilterSpec) -> Self:
        times = () if spec.time is None else tuple(spec.time.split(_TIME_JOINER))
        return cls(spec.values, spec.by, times, spec.option_columns)

    @classmethod
    def given(cls, values: Selectors, by: Selectors, time: Selectors) -> Self:
        return cls(*map(_as_selectors, ("values", "by", "time"), (values, by, time)))

    @property
    def time(self) -> str | None:
        return _TIME_JOINER.join(self.times) if self.times else None

    @property
    def all(self) -> list[str]:
        return list(dict.fromkeys([*self.values, *self.by, *self.times, *self.settings]))

    def without(self, names: Iterable[str]) -> "ColumnSelection":
        folded = set(map(fold, names))
        roles = (self.values, self.by, self.times, self.settings)
        return ColumnSelection(*(tuple(s for s in role if fold(s) not in folded) for role in roles))

    def among(self, names: Sequence[str]) -> "ColumnSelection":
        """These, but with the time whole if a column already has its joined name."""
        if len(self.times) > 1 and _named(joined := _TIME_JOINER.join(self.times), names):
            return ColumnSelection(self.values, self.by, (joined,), self.settings)
        return self


def _as_selectors(keyword: str, given: Any) -> tuple[str, ...]:
    is_several = isinstance(given, Iterable) and not isinstance(given, str)
    selectors = tuple(given) if is_several else () if given is None else (given,)
    if not all(isinstance(selector, str) for selector in selectors):
        # An integer could be meant to count from 0.
        raise InputTypeError(
            f'`{keyword}` takes names, or positions from 1 as text, like "2", but got {given!r}'
        )
    return selectors


def fold(name: str) -> str:
    """What is left of a name without the differences that people do not see or mean."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def position(selector: str) -> int | None:
    """The index that a selector stands for if no column has it as a name."""
    found = _POSITION.fullmatch(selector.strip())
    return int(found[1]) - 1 if found and int(found[1]) else None


class Names(tuple[str, ...]):
    """Column names with an index, for looking up many of them: a wide table has thousands."""

    @cached_property
    def exact(self) -> dict[str, list[int]]:
        return _places(self)

    @cached_property
    def folded(self) -> dict[str, list[int]]:
        return _places(map(fold, self))


def _places(names: Iterable[str]) -> dict[str, list[int]]:
    places: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        places.setdefault(name, []).append(index)
    return places


def _named(selector: str, names: Sequence[str]) -> list[int]:
    indexed = names if isinstance(names, Names) else Names(names)
    return indexed.exact.get(selector) or indexed.folded.get(fold(selector), [])


def find(selector: str, names: Sequence[str]) -> int | None:
    if matches := _named(selector, names):
        return matches[0]
    index = position(selector)
    return index if index is not None and index < len(names) else None


def select(selector: str, names: Sequence[str]) -> int:
    """Like `find`, but there must be exactly one such column."""
    if len(matches := _named(selector, names)) > 1:
        places = " or ".join(str(index + 1) for index in matches[:5])
        raise DataError(
            f"{len(matches)} columns are named {selector!r}; give the position instead: {places}"
        )
    if (index := find(selector, names)) is not None:
        return index
    if selector.strip().isdecimal():
        raise ColumnError(f"there is no column {selector}; positions run from 1 to {len(names)}")
    # Loggers add units and serial numbers to a name, which makes it no near miss.
    longer = [
        f"{name!r} (column {index})"
        for index, name in enumerate(names, 1)
        if re.search(rf"(?<![^\W_]){re.escape(fold(selector))}(?![^\W_])", fold(name))
    ]
    if longer:
        raise ColumnError(
            f"there is no column {selector!r}; did you mean {' or '.join(longer[:3])}?"
        )
    raise no_such_column(selector, names)


def distinct(names: Sequence[str]) -> list[str]:
    """The names, with a number added to each repeat."""
    taken, repeats, result = set(names), Counter[str](), []
    for name in names:
        repeats[name] += 1
        if repeats[name] > 1:
            while f"{name}_{repeats[name]}" in taken:
                repeats[name] += 1
            name = f"{name}_{repeats[name]}"
            taken.add(name)
        result.append(name)
    return result
