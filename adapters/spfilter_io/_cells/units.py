"""Numbers that are written with their unit or currency, such as 21.5 °C or $3204.4."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spfilter_io._arrays import Integers, from_numpy, is_present, null_where, text, to_numpy
from spfilter_io._cells.conventions import Conventions, Detected, Findings
from spfilter_io._cells.text import cast_cells, matches

_GAP = r"[\s\xa0\x{2009}\x{202f}]*"
_SIGN = r"[-+\x{2212}]?"
_CURRENCY = r"[A-Z]{0,2}\p{Sc}|[A-Z]{3}\b"
_UNIT = r"(?:° ?|deg )?[\pL\p{Sc}%‰°℃℉]+[23²³]?(?:[/·]\pL+[23²³]?)*"
_QUANTITY = (
    rf"^(?P<sign>{_SIGN})(?P<before>{_CURRENCY})?{_GAP}"
    rf"(?P<number>{_SIGN}[.,]?\d(?:[\d.,'\x{{2019}} \xa0\x{{202f}}]*\d)?(?:[eE][-+]?\d+)?)"
    rf"{_GAP}(?P<after>{_UNIT})?$"
)
# Only these are scaled. In others a first letter may be no prefix, or stand for 1,024.
_SCALED = ("W", "Wh", "V", "VA", "var", "A", "Ah", "Hz", "Pa", "bar", "J", "g", "m", "s", "l", "L")
_PREFIXES = {
    "n": -9,
    "u": -6,
    "µ": -6,
    "μ": -6,
    "m": -3,
    "c": -2,
    "": 0,
    "h": 2,
    "k": 3,
    "M": 6,
    "G": 9,
}
_POWERS = {prefix + base: (base, power) for base in _SCALED for prefix, power in _PREFIXES.items()}


def split_units(cells: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Each cell without its unit, and that unit. A cell that is no number stays, and has null."""
    pieces = pc.extract_regex(cells, _QUANTITY)
    sign, before, number, after = pieces.flatten()
    numbers = pc.coalesce(pc.binary_join_element_wise(sign, number, text("")), cells)
    return numbers, pc.binary_join_element_wise(before, after, text(""))


def detect_unit(cells: pa.Array, conventions: Conventions) -> Detected | None:
    """The first unit, if most of the first numbers have one."""
    rows = np.flatnonzero(is_present(cells))[:100]
    first = cells.take(from_numpy(rows))
    if matches(first, r"[-+\d.,]*").all():
        return Detected("", int(rows[0])) if len(rows) else None
    units = zip(split_units(first)[1].to_pylist(), rows.tolist(), strict=True)
    numbers = [Detected(unit, row) for unit, row in units if unit is not None]
    with_unit = [number for number in numbers if number.value]
    if 2 * len(with_unit) > len(numbers):
        return with_unit[0]
    return Detected("", numbers[0].row) if numbers else None


def without_units(
    cells: pa.Array, conventions: Conventions, found: Findings
) -> tuple[pa.Array, Integers]:
    """The numbers, and the power of ten that takes each to the column's unit."""
    numbers, units = split_units(cells)
    coded = pc.coalesce(units, text(unit := conventions.unit or "")).dictionary_encode()
    base, power = _POWERS.get(unit, (unit, 0))
    scales = [_POWERS.get(other, (other, 0)) for other in coded.dictionary.to_pylist()]
    which = to_numpy(coded.indices, np.int32)
    misfits = np.array([other != base for other, _ in scales], bool)[which]
    problem = f"does not have the unit of {conventions.shown_by['unit']}"
    found.fault(cells, misfits, problem, "write all the column in one unit", skippable=False)
    powers = np.array([own - power for _, own in scales], np.int64)[which] * ~misfits
    return null_where(numbers, misfits), powers


def scaled(numbers: pa.Array, digits: pa.Array, powers: Integers) -> pa.Array:
    """By way of the digits, since 1.1 * 1000 is not 1100."""
    exponents = from_numpy(powers).cast(pa.string())
    exact = cast_cells(pc.binary_join_element_wise(digits, exponents, text("e")), pa.float64())
    return pc.coalesce(exact, pc.multiply(numbers, from_numpy(10.0**powers)))
