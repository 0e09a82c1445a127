"""Finds the lines that end a file and are no rows.

A label alone proves nothing, since Max and Total are keys too. The line must also be unlike the
rows: short, without their time, or with its label where they have a number or a date.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from spfilter_io._formats import limits
from spfilter_io._formats.csv.line_kinds import (
    LineClassifier,
    is_blank,
    is_missing,
    looks_like_words,
    looks_typed,
    pick,
)
from spfilter_io._formats.csv.splitting import Spaced

_TOTAL = (
    r"(?:grand |sub)?totals?|sum|summe|gesamt|totaal|totale|somme|suma|summa|合计|合計|итого|"
    r"average|avg|mean|median|mittelwert|durchschnitt|gemiddelde?|moyenne"
)
_SUMMARY = rf"{_TOTAL}|min(?:imum)?|max(?:imum)?|count|std|stdev|summary|statistics|end|eof"
_TOTAL_WORD = re.compile(rf"(?:{_TOTAL}):?", re.IGNORECASE)
_SUMMARY_WORD = re.compile(rf"(?:{_SUMMARY}):?", re.IGNORECASE)
_SUMMARY_LABEL = re.compile(rf"(?:{_SUMMARY})(?:[ :.].*)?", re.IGNORECASE)


class Footer(NamedTuple):
    start: int
    is_sure: bool = True


def find_footer(classifier: LineClassifier, text: bytes, earlier: bytes) -> Footer:
    """What would be the footer, if this text were the last. It follows `earlier`."""
    footer, given = Footer(len(text)), classifier.options.footer
    if classifier.options.strict:
        return footer
    if given is not None:
        starts = (start for start, record in _last_lines(text) if not is_blank(record))
        return Footer(min(itertools.islice(starts, given), default=len(text)))
    for start, record in itertools.islice(_last_lines(text), limits.FOOTER_LINES):
        if is_blank(record) or classifier.is_comment(record):
            continue
        cells = classifier.cells(record)
        if record.count('"') % 2 or _is_like_a_row(classifier, cells):
            break
        label, before = _label(cells), b"\n" + earlier + text[:start]
        is_out_of_place = bool(label) and cells.index(label) in classifier.typed
        if label and not is_out_of_place and _has_come_before(record, label, before):
            break
        is_set_apart = is_blank(next(_last_lines(before))[1])
        if _starts_footer(classifier, cells, is_set_apart=is_set_apart):
            # In aligned text, a row with no readings is a short line too.
            is_aligned = isinstance(classifier.splitter, Spaced)
            is_sure = is_out_of_place or is_set_apart or bool(classifier.dated) or not is_aligned
            footer = Footer(start, is_sure)
        elif is_out_of_place and not classifier.roles.times and classifier.roles.has_reading(cells):
            # It would be smoothed, as nothing checks the column that its label is in.
            is_suspect = footer.start < len(text) or cells.index(label) in classifier.dated
            if is_suspect and looks_like_words(label):
                footer = Footer(start, is_sure=False)
    return footer


def doubtful_last_row(classifier: LineClassifier, rows: bytes) -> str | None:
    """The last of the rows that were taken, if it has a new label such as Total."""
    for start, record in _last_lines(rows):
        if not (is_blank(record) or classifier.is_comment(record)):
            label, before = _label(classifier.cells(record)), rows[:start]
            is_new = not _has_come_before(record, label, b"\n" + before)
            return record[:-1] if is_new and _SUMMARY_WORD.fullmatch(label) else None
    return None


def _last_lines(text: bytes) -> Iterator[tuple[int, str]]:
    start = len(text)
    while start:
        end, start = start, text.rfind(b"\n", 0, start - 1) + 1
        yield start, text[start:end].decode(errors="replace")


def _label(cells: Sequence[str]) -> str:
    return next((cell for cell in cells if not is_missing(cell)), "")


def _has_come_before(record: str, label: str, before: bytes) -> bool:
    """What earlier rows start with is a key, or a key that was cut short."""
    return b"\n" + record[: record.find(label) + len(label)].encode() in before


def _is_like_a_row(classifier: LineClassifier, cells: Sequence[str]) -> bool:
    if classifier.has_time(cells):
        return True
    if classifier.dated or (classifier.is_short(cells) and not classifier.options.pad_rows):
        return False
    label = _label(cells)
    return not (label and looks_like_words(label) and cells.index(label) in classifier.typed)


def _starts_footer(classifier: LineClassifier, cells: Sequence[str], *, is_set_apart: bool) -> bool:
    label, has_reading = _label(cells), classifier.roles.has_reading(cells)
    if not looks_like_words(label):
        return False
    at, is_summary = cells.index(label), bool(_SUMMARY_LABEL.fullmatch(label))
    if at not in classifier.typed and has_reading:
        return bool(_TOTAL_WORD.fullmatch(label)) or (is_summary and is_set_apart)
    if is_summary or classifier.width == 1 or at:
        return is_summary
    if at in classifier.typed and classifier.is_short(cells):
        return not (label[0].isdigit() and has_reading)
    # Words in a value column may be the faulty reading of a row.
    if at in classifier.roles.values and not classifier.dated:
        return False
    return (" " in label or ":" in label) and not any(
        map(looks_typed, pick(cells, classifier.typed))
    )
