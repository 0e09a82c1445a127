"""Z-scores raise few false alarms, and states from before their own scale go on."""

import base64
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pytest

import spfilter
import spfilter_io
from spfilter import KeyedLowPass
from spfilter.extend import MemoryStore, Packer, Shard, ShardPlan, ShardState
from tests import oracle

STORED = Path(__file__).parents[1] / "stored"
# Each sample has had the first 30 of these readings.
OLD = STORED / "zscore_v2"
READINGS = [float(n * n % 11) for n in range(60)]


@pytest.mark.parametrize("tau", [0.5, 10, 1000])
def test_noise_raises_few_alarms_at_the_start_or_after_a_gap(tau):
    noise = np.random.default_rng(0).normal(size=(2000, 120))
    times = np.arange(120) + 10**6 * (np.arange(120) >= 60)
    scores = spfilter.lowpass(noise, axis=1, time=times, tau=tau, emit="zscore")
    assert (abs(scores) > 4).mean(axis=0).max() < 0.01
    assert np.isnan(scores[:, :21]).all()
    assert scores[:, 21:].std() == pytest.approx(1, abs=0.1)


def rows(start):
    times = pa.array(range(start, 60), pa.timestamp("s"))
    return pa.table({"k": ["a"] * len(times), "t": times, "x": READINGS[start:]})


def new_filter():
    return KeyedLowPass("x", by="k", time="t", alpha=0.25, emit=["smooth", "std", "zscore"])


def one_pass(emit):
    return oracle.smooth(READINGS, alpha=0.25, emit=emit)


def scores_with_a_new_scale():
    """Those of a new key whose first reading is the stored level."""
    return oracle.smooth([one_pass("smooth")[29], *READINGS[30:]], alpha=0.25, emit="zscore")[1:]


def check_goes_on(table):
    assert table["x_smooth"].to_pylist() == one_pass("smooth")[30:]
    assert table["x_std"].to_pylist() == one_pass("std")[30:]
    assert table["x_zscore"].to_pylist() == scores_with_a_new_scale()
    assert table["x_zscore"].null_count == 20


def test_a_version_3_file_goes_on_with_the_same_bits():
    smoothed = KeyedLowPass.load(STORED / "state_v3.parquet").smooth(rows(30))
    assert smoothed["x_zscore"].to_pylist() == one_pass("zscore")[30:]


def test_a_table_of_state_carries_the_scale():
    stored = KeyedLowPass.load(STORED / "state_v3.parquet")
    for table, expected in [
        (stored.state(), one_pass("zscore")[30:]),
        (stored.state().drop_columns("x_mean_square"), scores_with_a_new_scale()),
    ]:
        rebuilt = KeyedLowPass.from_state(table, "x", by="k", time="t", **stored.options)
        assert rebuilt.smooth(rows(30))["x_zscore"].to_pylist() == expected


def test_an_old_file_goes_on():
    check_goes_on(KeyedLowPass.load(OLD / "state.parquet").smooth(rows(30)))


def test_old_pickles_go_on():
    single, keyed = pickle.loads((OLD / "filters.pickle").read_bytes())
    assert oracle.bits(single.filter(READINGS[30:])) == oracle.bits(scores_with_a_new_scale())
    check_goes_on(keyed.smooth(rows(30)))


def test_an_old_shard_goes_on_with_its_five_waiting_rows():
    records = json.loads((OLD / "shard.json").read_text())
    store = MemoryStore((name, base64.b64decode(record)) for name, record in records)
    plan, released = ShardPlan(new_filter(), shards=1), []
    packer = Packer(plan)
    packer.add(rows(35))
    for watermark in (40 * 10**9, Shard.END):
        shard = Shard(plan, store)
        shard.add([packed.record for packed in packer.take()])
        released += shard.advance(watermark)
        shard.commit()
    check_goes_on(pa.concat_tables(part.table for part in released).sort_by("t"))


def test_an_old_shards_final_state_goes_on():
    (smoother,) = ShardState.merge([ShardState.from_bytes((OLD / "shard_state.bin").read_bytes())])
    check_goes_on(smoother.smooth(rows(30)))


def test_an_old_update_folder_goes_on(tmp_path):
    folder = shutil.copytree(OLD / "update", tmp_path / "update")
    lines = [f"a,1970-01-01T00:00:{n},{READINGS[n]:.0f}\n" for n in range(30, 60)]
    (folder / "raw" / "2.csv").write_text("".join(["k,t,x\n", *lines]))
    spfilter_io.update(folder / "raw", folder / "smooth")
    parts = map(pl.read_parquet, folder.glob("smooth/period=*/*.parquet"))
    check_goes_on(pl.concat(parts).sort("t")[30:].to_arrow())


def test_rows_that_are_logged_several_times_change_no_score():
    readings, times = np.random.default_rng(0).normal(size=60), np.arange(60)
    once = spfilter.lowpass(readings, time=times, tau=0.2, emit="zscore")
    copies = spfilter.lowpass(readings.repeat(5), time=times.repeat(5), tau=0.2, emit="zscore")
    np.testing.assert_array_equal(copies[::5], once)
