"""One suite for every engine."""

import datetime as dt
import json
import math
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pytest
import scipy.signal

import spfilter
from tests import oracle
from tests.contract.engines import ERRORS, Can, for_examples, nan_to_none, needs, roles, stamps
from tests.oracle import bits
from tests.strategies import START, scenarios

PLAIN = needs(Can.USE_PLAIN_TIMES)
CASES = json.loads(Path(__file__).with_name("cases.json").read_text())["cases"]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_known_cases(engine, case):
    table = {"x": [value if value is None else float(value) for value in case["values"]]}
    if "seconds" in case:
        table["t"] = stamps(case["seconds"])
    if "keys" in case:
        table["k"] = case["keys"]
    assert engine(table, **case["options"]) == pytest.approx(case["expected"], abs=1e-12)


def test_equals_the_plain_loop_bit_for_bit(engine):
    def check(scenario):
        assert bits(engine(scenario.table(), **scenario.options)) == bits(scenario.expected())

    for_examples(engine, scenarios(linear=False), check)


def test_linear_interpolation_is_the_loop_and_has_the_same_bits_everywhere(engine):
    def check(scenario):
        scenario.rules["interpolation"] = "linear"
        table = scenario.table()
        outputs = engine(table, **scenario.options)
        size = max((abs(x) for x in scenario.values if x and math.isfinite(x)), default=0) + 1e3
        assert outputs == pytest.approx(scenario.expected(), abs=size * 1e-14)
        core = spfilter.KeyedLowPass("x", **roles(table), **scenario.options).smooth(table)
        assert bits(outputs) == bits(core["x_smooth"].to_pylist())

    for_examples(engine, scenarios().filter(lambda drawn: "tau" in drawn.rules), check)


@pytest.fixture(scope="module")
def noise():
    random, rows = np.random.default_rng(1), 3000
    values = random.normal(size=rows).cumsum()
    values[random.random(rows) < 0.05] = np.nan
    return pa.table(
        {
            "x": pa.array(values, from_pandas=True),
            "k": random.choice(["a", "b", "a rather long sensor name"], rows),
            "t": stamps(random.integers(1, 20_000, rows).cumsum() / 1000),
        }
    )


@pytest.mark.parametrize(
    "rate",
    [
        {"alpha": 0.1},
        {"span": 20},
        {"com": 3.5},
        pytest.param({"half_life": 12}, marks=needs(Can.KEEP_ROW_ORDER)),
    ],
)
def test_agrees_with_pandas(engine, noise, rate):
    frame = noise.to_pandas()
    theirs = {name.replace("_", ""): amount for name, amount in rate.items()}
    means = frame.groupby("k")["x"].ewm(**theirs, adjust=False, ignore_na=True).mean()
    expected = nan_to_none(means.droplevel(0).sort_index())
    outputs = engine(noise.drop_columns("t"), missing="hold", **rate)
    assert outputs == pytest.approx(expected, abs=1e-10)


def test_agrees_with_polars(engine, noise):
    means = pl.DataFrame(noise).select(pl.col("x").ewm_mean_by("t", half_life="2m").over("k"))
    assert engine(noise, half_life="2m") == pytest.approx(means["x"].to_list(), abs=1e-10)


def test_agrees_with_scipy(engine, noise):
    values = noise["x"].drop_null().to_numpy()
    expected = scipy.signal.lfilter([0.05], [1, -0.95], values)
    assert engine({"x": values}, decay=0.95, initial=0) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("times", "options"),
    [
        *((stamps([0, 3, 10], unit), {"tau": "1.5s"}) for unit in ("s", "ms", "us", "ns")),
        (stamps([0, 3, 10], zone=None), {"tau": "1500ms"}),
        (stamps([0, 3, 10], zone="Asia/Kolkata"), {"tau": "1s500ms"}),
        pytest.param(pa.array([-3, 0, 7], pa.duration("s")), {"tau": "0.025min"}, marks=PLAIN),
        (pa.array([0, 3, 10], pa.date32()), {"tau": "1d12h"}),
        pytest.param(pa.array([0, 3, 10], pa.int8()), {"tau": 1.5}, marks=PLAIN),
        pytest.param(pa.array([2**62, 2**62 + 3, 2**62 + 10]), {"tau": 1.5}, marks=PLAIN),
        pytest.param(pa.array([-0.75, 0.0, 1.75]), {"tau": 0.375}, marks=PLAIN),
        (pa.array([START, START + 3, START + 10]), {"tau": "1.5s", "time_unit": "s"}),
        (pa.array([START + 0.1, START + 0.4, START + 1.1]), {"tau": "150ms", "time_unit": "s"}),
    ],
    ids=lambda value: str(getattr(value, "type", value)),
)
def test_the_form_of_time_does_not_change_a_bit(engine, times, options):
    expected = oracle.smooth([1, 5, 2], times=[0, 3, 10], tau=1.5)
    assert bits(engine({"x": [1, 5, 2], "t": times}, **options)) == bits(expected)


@needs(Can.USE_PLAIN_TIMES)
def test_a_cutoff_is_in_hertz_for_datetimes_and_per_unit_for_numbers(engine):
    expected = pytest.approx([0, 1 - math.exp(-2 * math.pi * 0.1 * 2)])
    assert engine({"x": [0, 1], "t": stamps([0, 2])}, cutoff=0.1) == expected
    assert engine({"x": [0, 1], "t": [0, 2]}, cutoff=0.1) == expected


def test_a_gap_may_be_longer_than_signed_nanoseconds_hold(engine):
    times = pa.array([dt.datetime(1678, 1, 1), dt.datetime(2261, 12, 31)], pa.timestamp("ns"))
    outputs = engine({"x": [0, 8], "t": times}, half_life="213300d")
    assert outputs == pytest.approx([0, 4], abs=1e-12)


@needs(Can.USE_PLAIN_TIMES)
def test_linear_interpolation_stays_accurate_for_tiny_steps(engine):
    outputs = engine({"x": [0, 1], "t": [0, 1]}, tau=1e12, interpolation="linear")
    assert outputs == pytest.approx([0, 0.5e-12 - 1e-24 / 6], rel=1e-15, abs=0)


@pytest.mark.parametrize(
    "keys",
    [
        pa.array(["a", ""]),
        pa.array(["", None]),
        pa.array(["twelve bytes", "twelve bytes!"], pa.large_string()),
        pa.array(["a long name that ends in 1", "a long name that ends in 2"]),
        pa.array(["a", "b"]).dictionary_encode(),
        pa.array([bytes(16), bytes(15) + b"\xff"], pa.uuid()),
        pa.array([-1, 1], pa.int8()),
        pa.array([2**62, 2**62 + 1]),
        pa.array([2**64 - 1, 2**64 - 2], pa.uint64()),
        pa.array([0, None]),
        pa.array([0.5, 0.25], pa.float32()),
        pa.array([True, False]),
        pa.array([dt.date(2024, 1, 1), dt.date(2024, 1, 2)]),
        stamps([0, 1]),
    ],
    ids=lambda keys: f"{keys.type}-{keys[1]}",
)
def test_keys_of_every_type_are_kept_apart(engine, keys):
    table = {"x": [0, 100, 8, 20], "k": keys.take([0, 1, 0, 1])}
    assert engine(table, alpha=0.5) == [0, 100, 4, 60]


def test_several_key_columns_make_one_key(engine):
    table = {
        "x": [0, 100, 50, 8, 20],
        "a": ["p", "p", "q", "p", "p"],
        "b": [1, 2, 1, 1, 2],
        "c": [0] * 5,
    }
    assert engine(table, alpha=0.5) == [0, 100, 50, 4, 60]


@pytest.mark.parametrize(
    "kind", [pa.int8(), pa.uint32(), pa.float32(), pa.decimal128(30, 2)], ids=str
)
def test_readings_of_any_numeric_type_give_float64(engine, kind):
    values = pa.array([1, None, 2, 100]).cast(kind)
    assert bits(engine({"x": values}, alpha=0.1)) == bits(
        oracle.smooth([1, None, 2, 100], alpha=0.1)
    )


def test_chunks_and_offsets_do_not_matter(engine, noise):
    def chunked(name, cuts):
        column = noise[name].combine_chunks()
        return pa.chunked_array(
            [column[a:b] for a, b in zip([7, *cuts], [*cuts, 2000], strict=True)]
        )

    table = {
        "x": chunked("x", [8, 8, 1003]),
        "k": chunked("k", [600]),
        "t": chunked("t", [519, 1999]),
    }
    whole = pa.table({name: column.to_pylist() for name, column in table.items()})
    assert bits(engine(table, tau="1m")) == bits(engine(whole, tau="1m"))


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        ({"x": ["warm"]}, {"alpha": 0.5}, "number"),
        ({"x": [1], "t": ["noon"]}, {"tau": "1s"}, "time column"),
        ({"x": [1], "t": [5]}, {"tau": "10m"}, r"holds numbers, but .*tau.*10m.*600.*time.unit"),
        ({"x": [1], "t": stamps([0])}, {"tau": 10}, r"plain number.*tau.*10s"),
        ({"x": [1], "t": stamps([0])}, {"tau": "1s", "reset_after": 5}, r"reset.after.*5s"),
        ({"x": [1], "t": [dt.datetime(1677, 12, 31)]}, {"tau": "1s"}, "1678 to 2261"),
        ({"x": [1], "t": [dt.datetime(2262, 1, 1)]}, {"tau": "1s"}, "1678 to 2261"),
        ({"x": [1], "t": [START * 1000]}, {"tau": "1s", "time_unit": "s"}, r"2261.*time.unit"),
        ({"x": [1, 2], "t": stamps([0, 0])}, {"alpha": 1, "repeats": "raise"}, "repeats a time"),
        ({"x": [1]}, {"decay": 1}, r"decay.* less than 1"),
        ({"x": [1]}, {"decay": 0.5, "span": 3}, r"exactly one.*decay.0.5.* and .*span.3"),
    ],
)
def test_bad_input_is_refused_in_the_same_words(engine, table, options, words):
    with pytest.raises(ERRORS, match=words):
        engine(table, **options)
