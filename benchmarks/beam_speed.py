"""Time `Smooth` on Beam's Python runners, and write the tables into docs/beam.md.

python -m benchmarks.beam_speed [peers] [growth]
"""

import gc
import sys
from functools import partial

from benchmarks import beam_jobs as jobs
from benchmarks.report import best_times, hardware, publish, table

ROWS, ROUNDS = 500_000, 2
ROW_TARGET, BATCH_TARGET, GROWTH_LIMIT = 1.5, 8, 12


def prepare(*inputs):
    jobs.elements.cache_clear()
    gc.unfreeze()
    for arguments in inputs:
        jobs.elements(*arguments)
    # Or each job would pay for the collector's walks over input that a real source never holds.
    gc.freeze()


def peers():
    lines, met = [], True
    for keys in (100, 50_000):
        numbers, datetimes, _ = inputs = [
            (form, ROWS, keys) for form in ("numbers", "datetimes", "batches")
        ]
        prepare(*inputs)
        works = [partial(jobs.grouped, *numbers), partial(jobs.grouped, *datetimes)]
        works += [partial(jobs.smoothed, *arguments) for arguments in inputs]
        by_numbers, by_datetimes, *ours = best_times(works, ROUNDS)
        for name, seconds, peer, target in [
            ("dicts, times as numbers", ours[0], by_numbers, ROW_TARGET),
            ("dicts, times as datetimes", ours[1], by_datetimes, ROW_TARGET),
            ("Arrow batches, times as datetimes", ours[2], by_datetimes, BATCH_TARGET),
        ]:
            met &= peer / seconds >= target
            figures = [f"{seconds:.2f} s", f"{peer:.2f} s", f"{peer / seconds:.1f}", str(target)]
            lines.append([name, f"{keys:,}", *figures])
    return table(
        ["Input", "Keys", "`Smooth`", "`GroupByKey`", "Times as fast", "Target"], lines
    ), met


def growth():
    lines, met = [], True
    for name, form, job, rows in [
        ("bounded, dicts", "numbers", partial(jobs.smoothed, "numbers"), 100_000),
        ("bounded, Arrow batches", "batches", partial(jobs.smoothed, "batches"), 500_000),
        ("a stream's backlog, Arrow batches", "batches", jobs.backlog, 500_000),
    ]:
        sizes = (rows, 10 * rows)
        prepare(*((form, size, 1000) for size in sizes))
        small, large = best_times([partial(job, size, 1000) for size in sizes], ROUNDS)
        met &= large / small <= GROWTH_LIMIT
        figures = [f"{small:.2f} s", f"{large:.2f} s", f"{large / small:.1f}", str(GROWTH_LIMIT)]
        lines.append([name, f"{rows:,}", *figures])
    return table(["Input", "Rows", "Time", "With ten times the rows", "Ratio", "Limit"], lines), met


def main():
    parts, missed = {"peers": peers, "growth": growth}, []
    jobs.smoothed("batches", 100, 10)
    for name in sys.argv[1:] or parts:
        text, met = parts[name]()
        print(text)
        machine = hardware(["apache-beam", "pyarrow"])
        publish(name, f"{text}\n\nMeasured on {machine}", "docs/beam.md")
        missed += [] if met else [name]
    if missed:
        sys.exit(f"missed a target in: {', '.join(missed)}")


if __name__ == "__main__":
    main()
