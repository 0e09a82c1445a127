"""Time `Smooth` on Beam's Python runners, and write the tables into docs/beam.md.

python -m benchmarks.beam_speed [peers] [growth]
"""

import gc
import sys
from collections.abc import Callable
from functools import partial
from itertools import product

from benchmarks import beam_jobs as jobs
from benchmarks.report import best_times, hardware, publish, table

ROWS, ROUNDS = 500_000, 2
FORMS = ("dicts", "batches")


def prepare(*inputs: tuple[str, str, int, int]) -> None:
    jobs.elements.cache_clear()
    gc.unfreeze()
    for arguments in inputs:
        jobs.elements(*arguments)
    # Or each job would pay for the collector's walks over input that a real source never holds.
    gc.freeze()


def peers() -> str:
    lines = []
    for clock, keys in product(("datetimes", "numbers"), (100, 50_000)):
        inputs = [(form, clock, ROWS, keys) for form in FORMS]
        prepare(*inputs)
        works = [partial(jobs.smoothed, *arguments) for arguments in inputs]
        *ours, peer = best_times([*works, partial(jobs.grouped, clock, ROWS, keys)], ROUNDS)
        for form, seconds in zip(FORMS, ours, strict=True):
            figures = [f"{seconds:.2f} s", f"{peer:.2f} s", f"{peer / seconds:.1f}"]
            lines.append([form, clock, f"{keys:,}", *figures])
    header = ["Elements", "Times", "Keys", "`Smooth`", "`GroupByKey`", "Times as fast"]
    return table(header, lines)


def growth() -> str:
    cases: list[tuple[str, str, Callable[[int, int], None], int]] = [
        ("bounded dicts", "dicts", partial(jobs.smoothed, "dicts", "datetimes"), 100_000),
        ("bounded batches", "batches", partial(jobs.smoothed, "batches", "datetimes"), 500_000),
        ("a stream's backlog of batches", "batches", jobs.backlog, 500_000),
    ]
    lines = []
    for name, form, job, rows in cases:
        sizes = (rows, 10 * rows)
        prepare(*((form, "datetimes", size, 1000) for size in sizes))
        small, large = best_times([partial(job, size, 1000) for size in sizes], ROUNDS)
        figures = [f"{small:.2f} s", f"{large:.2f} s", f"{large / small:.1f}"]
        lines.append([name, f"{rows:,}", *figures])
    return table(["Input", "Rows", "Time", "With ten times the rows", "Ratio"], lines)


def main() -> None:
    parts = {"peers": peers, "growth": growth}
    jobs.smoothed("batches", "numbers", 100, 10)
    for name in sys.argv[1:] or parts:
        text = parts[name]()
        print(text)
        machine = hardware(["apache-beam", "pyarrow"])
        publish(name, f"{text}\n\nMeasured on {machine}", "docs/beam.md")


if __name__ == "__main__":
    main()
