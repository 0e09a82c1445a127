"""Keys that differ in no way that people mean: 1 and 1.0, spaces around, or how é is coded."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from spfilter import KeyedLowPass
from spfilter_io._arrays import texts
from spfilter_io._cells.text import text_cells
from spfilter_io._schemas import is_text, value_type

_WHOLE_FLOAT = re.compile(r"-?(?:0|[1-9][0-9]*)\.0")


class Spellings:
    """Gives each text key the spelling in which it first came. A state's keys keep their own.

    Keys are remembered only from the first odd one on, since most runs have none.
    """

    def __init__(
        self, by: Sequence[str], smoother: KeyedLowPass | None, *, is_keeping: bool = False
    ) -> None:
        self._by, self._state = by, None
        if smoother is not None and any(is_text(smoother.state_schema.field(n).type) for n in by):
            self._state = smoother.state()
        self._known: dict[str, tuple[set[str], dict[str, str]]] = {}
        self._is_keeping = is_keeping or bool(self._state and self._has_odd_key(self._state))
        self._has_passed_any = False

    @property
    def has_missed(self) -> bool:
        """Whether keys came before the first odd one. Only a new `Spellings` can unify those."""
        return self._is_keeping and self._has_passed_any

    def unify(self, table: pa.Table) -> pa.Table:
        if not (self._is_keeping or self._has_odd_key(table)):
            self._has_passed_any |= bool(len(table))
            return table
        self._is_keeping = True
        for name in self._by:
            if (cells := text_cells(table[name])) is None:
                continue
            coded = cells.dictionary_encode()
            written = coded.dictionary.to_pylist()
            own, usual = self._known.get(name) or self._stored(name)
            keys = [key if key in own else usual.setdefault(_plain(key), key) for key in written]
            if keys != written:
                at = table.schema.get_field_index(name)
                column = texts(keys).take(coded.indices).cast(value_type(table[name].type))
                table = table.set_column(at, table.field(at), column.cast(table[name].type))
        return table

    def _stored(self, name: str) -> tuple[set[str], dict[str, str]]:
        cells = None if self._state is None else text_cells(self._state[name])
        keys = [] if cells is None else cells.drop_null().unique().to_pylist()
        return self._known.setdefault(name, (set(keys), {_plain(key): key for key in keys[::-1]}))

    def _has_odd_key(self, table: pa.Table) -> bool:
        chunks = (chunk for name in self._by for chunk in table[name].chunks)
        columns = (c.dictionary if pa.types.is_dictionary(c.type) else c for c in chunks)
        return any(is_text(cells.type) and _may_be_odd(cells) for cells in columns)


def _may_be_odd(cells: pa.Array) -> bool:
    """By the raw bytes, since a fleet has too many keys to look at each."""
    if not len(cells) or not (data := cells.buffers()[2]):
        return False
    width: Any = np.int32 if cells.type == pa.string() else np.int64
    offsets = np.frombuffer(
        cells.buffers()[1], width, len(cells) + 1, cells.offset * width().nbytes
    )
    raw = np.frombuffer(data, np.uint8)
    # As signed bytes, all that is not ASCII is negative.
    least = raw[offsets[0] : offsets[-1]].view(np.int8).min(initial=127)
    pointed = offsets[1:][raw.take(offsets[1:] - 2, mode="clip") == ord(".")]
    is_suspect = (raw.take(pointed - 1, mode="clip") == ord("0")).any()
    if least <= ord(" "):
        ends = (raw.take(at, mode="clip") for at in (offsets[:-1], offsets[1:] - 1))
        is_suspect |= min(end.min() for end in ends) <= ord(" ")
    if is_suspect:
        return any(_plain(key) != key for key in cells.drop_null().unique().to_pylist())
    text = raw[offsets[0] : offsets[-1]].tobytes().decode(errors="ignore") if least < 0 else ""
    return "\xa0" in text or not unicodedata.is_normalized("NFC", text)


def _plain(key: str) -> str:
    key = unicodedata.normalize("NFC", key.strip(" \t\r\n\xa0"))
    return key[:-2] if _WHOLE_FLOAT.fullmatch(key) else key
