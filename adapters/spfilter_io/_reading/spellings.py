"""Keys that differ in no way that people mean: 1 and 1.0, spaces around, or how é is coded."""

import re
import unicodedata

import pyarrow as pa
import pyarrow.compute as pc

from spfilter import KeyedLowPass
from spfilter_io._arrays import texts
from spfilter_io._cells.text import text_cells
from spfilter_io._schemas import is_text, value_type

_WHOLE_FLOAT = re.compile(r"-?(?:0|[1-9][0-9]*)\.0")


class Spellings:
    """Gives each text key the spelling in which it first came. A state's keys keep their own.

    Keys are remembered only from the first odd one on, since most runs have none.

    Attributes:
        is_keeping: Whether keys are remembered.
        has_missed: Whether some came before that, and so `unify` must be given them again.
    """

    def __init__(self, smoother: KeyedLowPass, *, is_keeping: bool = False) -> None:
        has_text = any(is_text(smoother.state_schema.field(name).type) for name in smoother.by)
        self._by, self._state = smoother.by, smoother.state() if has_text else None
        self._known: dict[str, tuple[set[str], dict[str, str]]] = {}
        self.is_keeping = is_keeping or (self._state is not None and self._has_odd_key(self._state))
        self.has_missed = False

    def unify(self, table: pa.Table) -> pa.Table:
        self.is_keeping = self.is_keeping or self._has_odd_key(table)
        self.has_missed |= not self.is_keeping and bool(len(table))
        for name in self._by if self.is_keeping else ():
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
        for chunk in (chunk for name in self._by for chunk in table[name].chunks):
            cells = chunk.dictionary if pa.types.is_dictionary(chunk.type) else chunk
            data = (
                (cells.buffers()[2] or pa.py_buffer(b"")).to_pybytes()
                if is_text(cells.type)
                else b""
            )
            if data.isascii() and not any(mark in data for mark in (b" ", b"\t", b".")):
                continue
            keys = cells.unique()
            suspects = keys.filter(pc.match_substring_regex(keys, r"^\s|\s$|\.0$|[^\x00-\x7f]"))
            if any(_plain(key) != key for key in suspects.to_pylist()):
                return True
        return False


def _plain(key: str) -> str:
    key = unicodedata.normalize("NFC", key.strip())
    return key[:-2] if _WHOLE_FLOAT.fullmatch(key) else key
