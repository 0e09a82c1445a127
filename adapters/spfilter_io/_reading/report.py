"""What reading detected and left out, so that no guess goes unmentioned."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from spfilter import DataError
from spfilter_io._source import Source
from spfilter_io._wording import count, first_of

_MOST_FORMS = 10


@dataclass(frozen=True)
class ReadReport:
    """What reading detected and left out.

    Attributes:
        findings: A sentence for each set of files that are written alike.
        skipped: How many rows `on_error="skip"` left out, or left without a cell.
        first_skipped: The place and the fault of the first of those.
    """

    findings: tuple[str, ...] = ()
    skipped: int = 0
    first_skipped: str | None = None


class Report:
    """Collects a `ReadReport`."""

    def __init__(
        self, *, skips: bool, on_bad_line: Callable[[str, str], object] | None = None
    ) -> None:
        self.skips, self._on_bad_line = skips, on_bad_line
        self.skipped = 0
        self.first_skipped: str | None = None
        self._notes: defaultdict[Source, dict[str, None]] = defaultdict(dict)
        self._passed: defaultdict[Source, Counter[str]] = defaultdict(Counter)

    def note(self, source: Source, finding: str) -> None:
        self._notes[source][finding] = None

    def skip(self, source: Source, kind_of_line: str, number: int = 1) -> None:
        """Count lines that are not data."""
        self._passed[source][kind_of_line] += number

    def reject(self, place: str, problem: str, remedy: str, rows: int = 1) -> None:
        """Stop at rows that cannot be read or, under `--on-error skip`, count them."""
        if not self.skips:
            raise DataError(f'{place}: {problem}; {remedy}, or give `on_error="skip"`')
        self.skipped += rows
        self.first_skipped = self.first_skipped or f"{place}: {problem}"

    def reject_line(self, line: str, place: str, problem: str, remedy: str) -> None:
        """Like `reject`, for a line that makes no row at all."""
        self.reject(place, problem, remedy)
        if self._on_bad_line:
            self._on_bad_line(line.rstrip("\r\n"), f"{place}: {problem}")

    def result(self) -> ReadReport:
        return ReadReport(tuple(self.findings()), self.skipped, self.first_skipped)

    def findings(self) -> Iterator[str]:
        """A sentence for each set of sources that are written alike."""
        alike: defaultdict[str, list[str]] = defaultdict(list)
        for source in {**self._notes, **self._passed}:
            passed = [count(number, kind) for kind, number in (+self._passed[source]).items()]
            left_out = [f"skipped {', '.join(passed)}"] if passed else []
            if findings := "; ".join([*self._notes[source], *left_out]):
                alike[findings].append(source.name)
        for findings, names in list(alike.items())[:_MOST_FORMS]:
            yield f"Read {first_of(names)}: {findings}."
        if rest := sum(map(len, list(alike.values())[_MOST_FORMS:])):
            yield f"Read {count(rest, 'more file')}."
