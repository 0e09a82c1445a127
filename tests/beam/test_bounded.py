"""Bounded input: the sorted answer, and exactly one output for every row."""

import datetime as dt
import random
import subprocess
import sys
from decimal import Decimal
from typing import NamedTuple
from zoneinfo import ZoneInfo

import apache_beam as beam
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing.util import assert_that, equal_to
from apache_beam.utils.timestamp import Timestamp

import spfilter
from spfilter import KeyedLowPass
from spfilter_beam import Smooth
from tests.beam.harness import EPOCH, exactly, new_filter, one_pass, reading, run, to_rows
from tests.strategies import START

TWO_WORKERS = ["--direct_running_mode=multi_processing", "--direct_num_workers=2"]


def shuffled(count, keys, seed=0):
    draw = random.Random(seed)
    return [
        reading(f"s{draw.randrange(keys)}", second / 7, None if second % 50 == 0 else draw.random())
        for second in draw.sample(range(10 * count), count)
    ]


@pytest.mark.parametrize("flags", [[], TWO_WORKERS], ids=["one process", "two workers"])
def test_shuffled_rows_and_batches_give_the_bits_of_the_core(flags):
    rows, smoother = shuffled(3000, 40), new_filter(tau="1m", interpolation="linear")
    batches = pa.Table.from_pylist(rows[2000:]).to_batches(300)
    outcome = run(rows[:2000] + batches, smoother, flags=flags, state=True, shards=5)
    expected = one_pass(smoother, rows[:2000] + to_rows(batches))
    assert exactly(to_rows(outcome.smoothed)) == exactly(expected)
    assert outcome.counters == {"smoothed": 3000, "missing": sum(row["x"] is None for row in rows)}
    smoother.smooth(pa.Table.from_pylist(rows))
    assert outcome.final.state().sort_by("k") == smoother.state().sort_by("k")


def test_a_shard_waits_for_every_branch_of_its_input():
    rows = shuffled(60, 2)
    with beam.Pipeline("FnApiRunner", PipelineOptions([])) as pipeline:
        quick = pipeline | "Quick" >> beam.Create(rows[:30], reshuffle=False)
        slow = pipeline | "Slow" >> beam.Create(rows[30:]) | beam.Reshuffle()
        result = (quick, slow) | beam.Flatten() | Smooth(new_filter(), shards=2)
        assert_that(result.smoothed, equal_to(one_pass(new_filter(), rows)))


class Reading(NamedTuple):
    k: object
    t: object
    x: object


def test_every_form_of_row_joins_one_series_in_time_order():
    def second(count):
        return EPOCH + dt.timedelta(seconds=count)

    elements = [
        {"x": 32, "t": START + 5.0, "k": np.int8(1), "note": "other fields"},
        Reading(1, second(0), 0),
        beam.Row(k=1.0, t=Timestamp(START + 1), x=Decimal(8)),
        Reading(1, pd.Timestamp(second(2)).tz_convert(ZoneInfo("Asia/Tokyo")), np.float32(8)),
        Reading(1, START + 3, True),
        Reading(1, second(4), pd.NA),
    ]
    outcome = run(elements, new_filter(alpha=0.5, time_unit="s"))
    assert [row.pop("x_smooth") for row in outcome.smoothed] == [0, 4, 6, 3.5, None, 17.75]
    assert repr(outcome.smoothed) == repr([row._asdict() for row in elements[1:]] + elements[:1])


def test_malformed_rows_are_rejected_alone_and_with_their_reason():
    good = [*shuffled(300, 4), reading(None, 1, 1.0), reading(None, 2, 5.0)]
    bad = {
        "the type str": "a line of text",
        "the type NoneType": None,
        "no column 'x'": {"k": "s0", "t": EPOCH},
        "no column 'k'": {"key": "s0", "t": EPOCH, "x": 1.0},
        "is named 7": reading("s0", 1, 1.0) | {7: 7},
        "already has a column": reading("s0", 1, 1.0, x_smooth=2.0),
        "only numbers can be smoothed": reading("s0", 1, "warm"),
        "too large for a float": reading("s0", 1, 10**400),
        "holds list objects": reading(["s0"], 1, 1.0),
        "holds numbers here, but text": reading(5, 1, 1.0),
        "cannot be read as a column": reading(2**70, 1, 1.0),
        "has no time": reading("s0", 1, 1.0) | {"t": None},
        "convert it to datetimes": reading("s0", 1, 1.0) | {"t": "noon"},
        "time_unit": reading("s0", 1, 1.0) | {"t": START},
        "1678 to 2261": reading("s0", 1, 1.0) | {"t": EPOCH.replace(year=9999)},
        "naive datetimes here": reading("s0", 1, 1.0) | {"t": dt.datetime(2024, 1, 1)},
        "without pickle": reading("s0", 1, 1.0, extra=range(3)),
        "MaskedArray": reading("s0", 1, 1.0, extra=np.ma.array([1.0, 2.0], mask=[0, 1])),
        "unhashable": reading("s0", 1, 1.0, extra={Reading(1, 2, 3)}),
    }
    outcome = run([*bad.values(), *good], new_filter(), state=True)
    assert exactly(outcome.smoothed) == exactly(one_pass(new_filter(), good))
    reasons = {repr(rejection["row"]): rejection["reason"] for rejection in outcome.rejected}
    for words, row in bad.items():
        assert words in reasons[repr(row)]
    assert outcome.counters["rejected"] == len(outcome.rejected) == len(bad)
    assert len(outcome.final) == 5
    assert sum(n for name, n in outcome.counters.items() if "rejected_" in name) == len(bad)


def test_a_float_among_sequence_numbers_is_rejected_alone():
    rows = [reading("a", 0, 8, n=2), reading("a", 0, 99, n=1.5), reading("a", 0, 0, n=1)]
    outcome = run(rows, new_filter(alpha=0.5), sequence="n")
    assert [row["x_smooth"] for row in outcome.smoothed] == [0, 4]
    assert [rejection["row"] for rejection in outcome.rejected] == rows[1:2]


@pytest.mark.parametrize(
    ("times", "other"),
    [([1, 2], 5000.0), ([np.datetime64(1, "ns"), np.datetime64(2, "ns")], np.datetime64("9999"))],
    ids=["a float", "a far date"],
)
def test_a_time_keeps_its_nanoseconds_whatever_is_in_its_bundle(times, other):
    rows = [{"k": "a", "t": time, "x": x} for time, x in zip(times, (0, 8), strict=True)]
    outcome = run(
        [*rows, {"k": "b", "t": other, "x": 1}], new_filter(half_life="1ns", time_unit="ns")
    )
    assert [row["x_smooth"] for row in outcome.smoothed if row["k"] == "a"] == [0, 4]


def test_a_job_that_rejects_every_row_warns_once_for_each_cause(caplog):
    rows = [{"k": "a", "t": EPOCH, "X": 1.0}] * 50 + [("a", 1.0)] * 2
    outcome = run(rows, new_filter())
    causes = {"rejected_no_such_column": 50, "rejected_element_type": 2}
    assert outcome.counters == {"rejected": 52, **causes}
    warnings = [record.message for record in caplog.records if record.name == "spfilter_beam"]
    assert len(warnings) == 2
    assert "no column 'x'; did you mean 'X'" in "".join(warnings)
    assert "use SmoothPerKey" in "".join(warnings)


def test_nan_is_the_null_key_even_among_text():
    rows = [reading("a", 0, 1), reading(None, 0, 0), reading(np.nan, 1, 8), reading(0.5, 2, 9)]
    outcome = run([*rows, reading("b", 0, 1)], new_filter(alpha=0.5))
    assert sorted(row["x_smooth"] for row in outcome.smoothed) == [0, 1, 1, 4]
    assert [rejection["row"] for rejection in outcome.rejected] == rows[3:]


def test_keys_that_no_type_holds_with_most_rows_are_rejected_even_if_they_come_first():
    def batch(column, keys):
        rows = {"k": 1, "u": 1, "d": None, "t": EPOCH, "x": 1}
        table = pa.Table.from_pylist([rows] * len(keys))
        return table.set_column(table.column_names.index(column), column, keys)

    good = [
        batch("k", pa.array([2**53 + 1, 2**53 + 3, 2**53 + 5])),
        batch("u", pa.array([2**63 + 1] * 2, pa.uint64())),
        batch("d", pa.array([1, 2], pa.timestamp("ns"))),
        batch("d", pa.array([0], pa.date32())),
    ]
    bad = [
        batch("k", pa.array([1.5, 1.5])),
        batch("d", pa.array([2**31 - 1], pa.date32())),
    ]
    early = pa.array([EPOCH - dt.timedelta(seconds=1)] * 2)
    bad[0] = bad[0].set_column(3, "t", early)
    smoother = KeyedLowPass("x", by=["k", "u", "d"], time="t", tau="1s")
    outcome = run([*bad, *good, batch("u", pa.array([-1]))], smoother, shards=1)
    assert outcome.counters == {"smoothed": 8, "rejected": 4, "rejected_key_conflict": 4}
    reasons = " ".join(rejection["reason"] for rejection in outcome.rejected)
    assert all(f"{key}, which no 64-bit type" in reasons for key in ("1.5", "-1"))


@pytest.mark.parametrize(
    ("declared", "kept"),
    [(str, ["a", None]), (int, [None, 1, 2.0]), (pa.float32(), [None, 1, 2.0, 0.5])],
)
def test_a_declared_key_type_wins_over_most_rows(declared, kept):
    rows = [reading(key, at, 1) for at, key in enumerate(["a", None, 1, 2.0, 0.5, *[True] * 9])]
    outcome = run(rows, new_filter(), key_types={"k": declared}, state=True)
    assert [row["k"] for row in sorted(outcome.smoothed, key=lambda row: row["t"])] == kept
    assert len(outcome.rejected) == len(rows) - len(kept)
    assert len(outcome.final) == len(kept)


def test_dictionaries_and_views_are_decoded_at_any_depth():
    def batch(start):
        words = pa.array(map(str, range(start, start + 100)))
        coded, offsets = words.cast(pa.dictionary(pa.int8(), pa.string())), list(range(101))
        return pa.table(
            {
                "k": words,
                "t": [EPOCH] * 100,
                "x": [1] * 100,
                "fixed": pa.FixedSizeListArray.from_arrays(coded, 1),
                "map": pa.MapArray.from_arrays(offsets, words.cast(pa.string_view()), coded),
            }
        )

    batches = [batch(0), batch(100)]
    outcome = run(batches, new_filter(), shards=1)
    assert exactly(to_rows(outcome.smoothed)) == exactly(one_pass(new_filter(), to_rows(batches)))


@pytest.mark.skipif(not hasattr(Timestamp, "nanos"), reason="this Beam counts microseconds")
def test_beam_timestamps_keep_their_nanoseconds():
    rows = [{"k": "a", "t": Timestamp(START, nanos, 9), "x": nanos} for nanos in range(4)]
    outcome = run(rows[::-1], new_filter(tau="1ns"), shards=1)
    times = pa.array(range(4), pa.timestamp("ns"))
    expected = new_filter(tau="1ns").smooth(pa.table({"k": ["a"] * 4, "t": times, "x": range(4)}))
    assert [row.pop("x_smooth") for row in outcome.smoothed] == expected["x_smooth"].to_pylist()
    assert repr(outcome.smoothed) == repr(rows)


def test_bad_rows_leave_a_batch_and_the_others_keep_their_columns():
    times = [EPOCH, None, EPOCH.replace(year=3000), EPOCH + dt.timedelta(seconds=1)]
    frame = pl.DataFrame(
        {"k": "a", "t": times, "x": [0, 1, 2, 8], "tags": [["p"], [], None, ["q"]], "note": "n"},
        schema_overrides={"k": pl.Categorical},
    )
    table, wrong = pa.table(frame), pa.record_batch({"k": ["a"] * 3, "x": [1] * 3})
    outcome = run([table, wrong, wrong.slice(0, 0)], new_filter(alpha=0.5))
    (smoothed,) = outcome.smoothed
    assert isinstance(smoothed, pa.Table)
    assert smoothed.to_pylist() == frame[[0, 3]].with_columns(x_smooth=pl.Series([0, 4])).to_dicts()
    rejected = [rejection["row"] for rejection in outcome.rejected]
    assert to_rows(rejected) == table[1:3].to_pylist() + wrong.to_pylist()
    assert outcome.counters == {
        "smoothed": 2,
        "rejected": 5,
        "rejected_no_time": 1,
        "rejected_time_range": 1,
        "rejected_no_such_column": 3,
    }


def test_a_bad_key_leaves_its_batch_alone():
    def batch(keys):
        return pa.record_batch({"k": keys, "t": [EPOCH] * 2, "x": [1, 2], "n": [0, 1]})

    not_utf8 = pa.array([b"a", b"\xff"]).view(pa.string())
    too_wide = pa.array([None, 10**30], pa.decimal128(38, 0))
    outcome = run([batch(not_utf8), batch(too_wide)], new_filter(), state=True)
    assert [row["n"] for row in to_rows(outcome.smoothed)] == [0, 0]
    assert [rejection["row"]["n"].to_pylist() for rejection in outcome.rejected] == [[1], [1]]


def test_the_majority_of_all_rows_decides_the_type_and_not_the_first_file(monkeypatch):
    monkeypatch.setattr("spfilter_beam._elements.MAX_ROWS", 1000)
    times = pa.array(range(3000), pa.timestamp("s"))
    naive = pa.table({"k": ["a"] * 3000, "t": times, "x": range(3000)})
    zoned = naive.set_column(1, "t", times.cast(pa.timestamp("s", "UTC")))
    outcome = run([zoned[:1000], naive[1000:]], new_filter())
    assert pa.concat_tables(outcome.smoothed) == new_filter().smooth(naive[1000:])
    assert [rejection["row"] for rejection in outcome.rejected] == [zoned[:1000]]


@pytest.mark.parametrize(("bundle", "shards"), [(1, 16), (3, 1), (100, 5)])
def test_the_key_type_depends_on_neither_bundles_nor_shards(monkeypatch, bundle, shards):
    monkeypatch.setattr("spfilter_beam._elements.MAX_ROWS", bundle)
    rows = [reading(key, at, at) for at, key in enumerate([5, None, 6, 0.5, np.nan, *"aaaa"])]
    outcome = run(rows, new_filter(), shards=shards, state=True)
    assert sorted(rejection["row"]["k"] for rejection in outcome.rejected) == [0.5, 5, 6]
    assert len(outcome.smoothed) == 6
    assert set(outcome.final.state()["k"].to_pylist()) == {"a", None}


def test_bounded_input_may_lie_in_the_future():
    assert len(run([reading("a", 3e9, 1)], new_filter()).smoothed) == 1


def test_more_rows_than_one_block_holds(monkeypatch):
    monkeypatch.setattr("spfilter_beam._elements.MAX_ROWS", 50)
    monkeypatch.setattr("spfilter._sharded.blocks.MAX_ROWS", 16)
    rows = shuffled(200, 3)
    outcome = run(rows, new_filter(), shards=1)
    assert outcome.smoothed == sorted(one_pass(new_filter(), rows), key=lambda row: row["t"])


def test_wide_rows_travel_and_come_out_in_pieces_of_bounded_size(monkeypatch):
    monkeypatch.setattr("spfilter._sharded.blocks.MAX_BYTES", 50_000)
    table = pa.Table.from_pylist([reading("a", at, at, note="n" * 2000) for at in range(200)])
    outcome = run([table], new_filter())
    assert pa.concat_tables(outcome.smoothed) == new_filter().smooth(table)
    assert max(piece.nbytes for piece in outcome.smoothed) <= 50_000


def test_ties_have_one_order_which_does_not_favour_high_or_low_readings():
    rows = [reading("a", second, x) for second in range(500) for x in (0.0, 1.0)]
    forward, backward = (run(order, new_filter(alpha=1)).smoothed for order in (rows, rows[::-1]))
    assert forward == backward
    assert 200 < sum(row["x"] for row in forward[::2]) < 300


def test_several_values_and_keys():
    table = pa.table(
        {"a": ["p", "p", "q"] * 2, "b": [1, 2, 1] * 2, "x": range(6), "y": [None, *range(5)]}
    ).append_column("t", pa.array(range(6), pa.timestamp("s")))
    smoother = KeyedLowPass(["x", "y"], by=["a", "b"], time="t", suffix="_s", tau="3s")
    outcome = run(table.to_pylist()[::-1], smoother)
    assert exactly(outcome.smoothed) == exactly(smoother.smooth(table).to_pylist())


@pytest.mark.parametrize(
    ("smoother", "options", "words"),
    [
        (KeyedLowPass("x", alpha=0.5), {}, "needs a time column"),
        (new_filter(tau=5), {}, 'tau="5s"'),
        (new_filter(), {"max_delay": 30}, 'max_delay="30s"'),
        (new_filter(), {"max_delay": "-1s"}, "not a positive duration"),
        (new_filter(), {"flush_every": "0s"}, "more than 0"),
        (new_filter(), {"max_ahead": 5}, 'max_ahead="5s"'),
        (new_filter(), {"on_error": "drop"}, '"raise" or "skip"'),
        (new_filter(), {"shards": 0}, "from 1 up"),
        (new_filter(), {"key_types": {"K": str}}, "no key column; did you mean 'k'"),
        (new_filter(), {"key_types": {"k": list}}, "give str, int"),
        (new_filter(), {"sequence": ["a"]}, "one column name"),
        (new_filter(), {"output": "row"}, '"dicts" or "rows"'),
        (new_filter(), {"timestamps": True}, '"flush" or "event"'),
        (spfilter.LowPass(alpha=0.5), {}, "expected a spfilter.KeyedLowPass"),
        ("no/such/state.parquet", {}, "cannot read the state file"),
    ],
)
def test_a_wrong_call_fails_at_once(smoother, options, words):
    with pytest.raises(spfilter.SpfilterError, match=words):
        Smooth(smoother, **options)


def test_windowed_input_is_refused():
    pipeline = beam.Pipeline("FnApiRunner", PipelineOptions([]))
    windowed = pipeline | beam.Impulse() | beam.WindowInto(beam.window.FixedWindows(60))
    with pytest.raises(spfilter.OptionError, match="start again in each window"):
        _ = windowed | Smooth(new_filter())


def test_without_beam_the_import_gives_the_install_command():
    code = "import sys; sys.modules['apache_beam'] = None; import spfilter_beam"
    failed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install ".[beam]"' in failed.stderr


def test_a_large_counter_stays_exact_beside_another_keys_fractions():
    cells = [("a", 0, 2**60), ("b", 0, 0.5), ("a", 1, 2**60 + 3)]
    smoother = KeyedLowPass("x", by="k", time="t", time_unit="s", alpha=1, rate="counter")
    outcome = run([dict(zip("ktx", row, strict=True)) for row in cells], smoother)
    assert [row["x_smooth"] for row in outcome.smoothed if row["t"] == 1] == [3]
