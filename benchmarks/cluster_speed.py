"""The Kafka job beside a pass-through job, on one broker and Prism. Needs Linux.

make bench-cluster
"""

import os
import re
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.report import hardware, publish, table
from tests.cluster.readings import PERIOD, Topics, readings
from tests.cluster.servers import Broker, Run

FILTER = ["--value=temp", "--by=sensor", "--time=ts", "--tau=10m"]
SMOOTH, PASS_THROUGH = ["pipelines.kafka_job"], ["tests.cluster.jobs", "pass-through"]


class Case(NamedTuple):
    name: str
    command: list[str]
    sensors: int
    each: int
    flags: str = ""


CASES = [
    Case("Pass-through", PASS_THROUGH, 1000, 100),
    Case("Smoothing", SMOOTH, 1000, 100, "--shards=4 --flush-every=2m"),
    Case("Tiny flushes", SMOOTH, 1000, 10, "--shards=16 --flush-every=3s"),
    Case("One large shard", SMOOTH, 40_000, 5, "--shards=1 --flush-every=10s"),
    Case("Many shards", SMOOTH, 40_000, 5, "--shards=256 --flush-every=2m"),
]


def cpu_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def peak_megabytes(pid: int) -> int:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) // 1024


def measure(case: Case, broker: Broker, folder: Path) -> tuple[float, float, int]:
    """Rows a second, and the worker's CPU seconds a row and peak memory."""
    print(case.name, flush=True)
    rows = case.sensors * case.each
    with Topics(broker.address, partitions=4) as topics:
        topics.send_table(readings(case.sensors, case.each))
        topics.set_clocks(case.each * PERIOD + 300)
        with Run(folder, *case.command, *topics.flags, *FILTER, *case.flags.split()) as job:
            job.wait_for(job.workers, "a worker")
            (worker,) = job.workers()
            began, cpu_before = time.perf_counter(), cpu_seconds(worker)
            job.wait_for(lambda: topics.count("smoothed") >= rows, "all rows")
            seconds, cpu = time.perf_counter() - began, cpu_seconds(worker) - cpu_before
            return rows / seconds, cpu / rows, peak_megabytes(worker)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, Broker(Path(folder)) as broker:
        broker.start()
        # The first two are compared, so they take turns, and the median counts.
        turns = [[measure(case, broker, Path(folder)) for case in CASES[:2]] for _ in range(3)]
        results = [sorted(runs)[1] for runs in zip(*turns, strict=True)]
        results += [measure(case, broker, Path(folder)) for case in CASES[2:]]
    lines = [
        [
            case.name,
            f"`{case.flags}`" if case.flags else "",
            f"{case.sensors:,}",
            f"{case.sensors * case.each:,}",
            f"{round(speed, -1):,.0f}",
            f"{speed / results[0][0]:.2f}",
            f"{cpu * 1e6:,.0f}",
            f"{memory}",
        ]
        for case, (speed, cpu, memory) in zip(CASES, results, strict=True)
    ]
    header = ["Job", "Flags", "Sensors", "Rows", "Rows/s", "Ratio", "CPU µs a row", "Peak MB"]
    text = f"{table(header, lines)}\n\n{hardware(['apache-beam', 'confluent-kafka'])}"
    print(text)
    publish("cluster-speed", text, "docs/deployment.md")


if __name__ == "__main__":
    main()
