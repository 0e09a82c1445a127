"""Two runs at once in a store, which has no locks. Each succeeds whole, or changes nothing."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import polars as pl
import pytest
from hypothesis import settings

import spfilter_io
from spfilter import KeyedLowPass, StateError
from tests.io.contract.kinds import decoded

ROUNDS = max(2, settings().max_examples // 10)


def race(runs, draw, spread):
    """Whether each succeeded. One starts a little later, so that they meet at any step."""

    def attempt(run, delay):
        time.sleep(delay)
        try:
            run()
        except StateError as error:
            if error.code != "state_changed":
                raise
            return False
        return True

    delays = draw.sample([0, draw.random() ** 2 * spread], 2)
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(attempt, runs, delays))


def timed(run):
    began = time.monotonic()
    run()
    return time.monotonic() - began


@pytest.mark.usefixtures("command")
def test_two_runs_on_one_state(s3):
    draw, keys, state, lost = random.Random(1), {"first"}, s3.uri("S"), 0

    def run(key):
        rows, columns = pl.DataFrame({"k": [key], "x": [1.0]}), {"values": "x", "by": "k"}
        return lambda: spfilter_io.smooth_files(
            rows, s3.uri("o.csv"), state=state, **columns, alpha=1
        )

    spread = timed(run("first"))
    for number in range(ROUNDS):
        rivals = [f"a{number}", f"b{number}"]
        succeeded = race(list(map(run, rivals)), draw, spread)
        keys.update(key for key, won in zip(rivals, succeeded, strict=True) if won)
        stored = KeyedLowPass.load(state).state()["k"].to_pylist()
        assert any(succeeded)
        assert set(stored) == keys
        assert decoded(s3.read("o.csv"), "csv")["k"].to_list() == stored[-1:]
        assert s3.keys() == ["S", "o.csv"]
        lost += not all(succeeded)
    print(f"{lost} of {ROUNDS} rounds had a loser")


@pytest.mark.usefixtures("command")
def test_two_updates_of_one_folder(s3):
    draw, lost = random.Random(2), 0

    def run(name, first, days):
        """The two see the source at different moments."""
        Path(name).mkdir()
        lines = [f"{day * 86400},{first + day}\n" for day in range(days)]
        Path(name, "a.csv").write_text("".join(["t,x\n", *lines]))
        settings = {"values": "x", "time": "t", "time_unit": "s", "alpha": 1}
        return lambda: spfilter_io.update(name, s3.uri("out"), **settings)

    def stored():
        keys = [key for key in s3.keys() if "period" in key]  # noqa: SIM118
        return [x for key in keys for x in decoded(s3.read(key), "parquet")["x_smooth"]]

    spread = timed(run("first", 0, 2))
    for number in range(1, ROUNDS + 1):
        sources = [(100 * number + 10 * side, draw.randint(1, 3)) for side in (0, 1)]
        runs = [run(f"raw{first}", first, days) for first, days in sources]
        succeeded = race(runs, draw, spread)
        wanted = [list(range(first, first + days)) for first, days in sources]
        last = wanted.index(stored())
        assert succeeded[last]
        assert "out/_SUCCESS" in s3.keys()  # noqa: SIM118
        assert runs[last]().partitions_written == 0
        lost += not all(succeeded)
    print(f"{lost} of {ROUNDS} rounds had a loser")
