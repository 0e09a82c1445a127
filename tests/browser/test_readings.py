"""The page with a user's own readings in it, against `spfilter smooth`."""

import re
import shlex
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

from tests.browser.harness import amount, curves, download, errors, plotted, type_into
from tests.manual import run_in_bash

COLUMNS = "--value temp --by sensor"


def write_fleet(rows=900, keys="abc", times="datetimes"):
    """Out of order, with ties, long gaps, missing readings and missing times."""
    random = np.random.default_rng(4)
    gaps = random.choice([0, 1, 7, 60, 10**5], rows, p=[0.5, 0.2, 0.2, 0.09, 0.01])
    ticks = np.cumsum(gaps * random.integers(10**8, 10**10, rows))
    ticks, untimed = random.permutation(ticks), random.random(rows) < 0.03
    ts = {
        "datetimes": pa.array(1_700_000_000 * 10**9 + ticks, pa.timestamp("ns"), mask=untimed),
        "integers": pa.array(2**60 + ticks // 10**9, mask=untimed),
        "floats": pa.array(1.7e9 + ticks / 1e9, mask=untimed),
    }[times]
    temp = pa.array(random.normal(20, 3, rows), mask=random.random(rows) < 0.1)
    table = pa.table({"ts": ts, "sensor": random.choice(list(keys), rows), "temp": temp})
    pyarrow.csv.write_csv(table, "fleet.csv")
    return table


def drawn(page):
    """The outputs behind the curve, as text that keeps every bit."""
    read = "(svg) => svg.chart.lines.curve.map(([, level]) => level).join()"
    return [float(level) for level in page.eval_on_selector("#example svg", read).split(",")]


def assert_draws_what_the_command_gives(page, command, table, timed):
    offered = shlex.split(page.text_content("#command"))[1:]
    command([*offered, "-o", "smoothed.parquet"])
    rows = table.append_column("out", pq.read_table("smoothed.parquet")["temp_smooth"])
    rows = (rows.sort_by("ts") if timed else rows).select(["sensor", "out"]).to_pylist()
    keys, held = page.locator("#key-picker option").all_text_contents(), 0
    for key in keys:
        page.select_option("#key-picker", label=key)
        outputs = [row["out"] for row in rows if row["sensor"] == key and row["out"] is not None]
        assert drawn(page) == outputs[: 60_000 // len(keys)], offered
        held += len(outputs[: 60_000 // len(keys)])
    assert f" {held:,} readings of" in page.inner_text("#data-notice")


@pytest.mark.parametrize(
    ("times", "flags", "entries"),
    [
        (
            "datetimes",
            "--time ts",
            ["tau 90", "half_life 1.1h", "cutoff 3mHz", "span 9", "sample_rate 2", "tau 40s"],
        ),
        ("integers", "--time ts --tau 7", ["half_life 33.3", "cutoff 0.01"]),
        ("floats", "--time ts --half-life 70", ["tau 0.001"]),
        ("floats", "--time ts --time-unit s --tau 2m", ["cutoff 0.02"]),
        ("datetimes", "", ["decay 0", "sample_interval 10s", "tau 3m"]),
    ],
    ids=["datetimes", "integers", "floats", "time unit", "no time"],
)
def test_the_curve_has_the_bits_of_smooth(open_page, command, times, flags, entries):
    table = write_fleet(times=times)
    page = open_page(f"fleet.csv {COLUMNS} {flags}")
    assert_draws_what_the_command_gives(page, command, table, bool(flags))
    for entry in entries:
        before = page.text_content("#command")
        type_into(page, *entry.split())
        assert errors(page) == {}
        assert page.text_content("#command") != before
        assert_draws_what_the_command_gives(page, command, table, bool(flags))


def test_a_sample_of_a_large_file_has_them_too(open_page, command):
    table = write_fleet(rows=130_000, keys="abcdefghijklmn")
    page = open_page(f"fleet.csv {COLUMNS} --time ts")
    assert "earliest 60,000 readings of the first 12 keys" in page.inner_text("#data-notice")
    assert page.inner_text("#example-scale").startswith("The first 5,000 of 8,")
    before = curves(page)["example"]
    page.press("#slider", "PageUp")
    assert curves(page)["example"] != before
    assert_draws_what_the_command_gives(page, command, table, timed=True)
    whole = drawn(page)
    page.select_option("#zoom", label="last 100")
    assert drawn(page) == whole[-100:]


def test_the_chart_the_lag_and_the_noise_are_in_the_users_units(open_page, command):
    random = np.random.default_rng(8)
    seconds = np.cumsum(random.integers(1, 200, 20_000) ** 2 // 100)
    noise, trend = random.normal(0, 0.5, len(seconds)), seconds / 1e5
    columns = {"ts": seconds, "noise": noise, "trend": trend, "temp": 101_325 + trend + noise}
    pq.write_table(pa.table(columns), "in.parquet")
    flags = "in.parquet --time ts --time-unit s --tau 30m --value temp"
    page = open_page(flags)
    command(f"smooth {flags} --value noise --value trend -o out.parquet")
    out = pq.read_table("out.parquet")
    lag = np.mean(trend - out["trend_smooth"].to_numpy()) * 1e5
    assert amount(page.inner_text("#lag")) == pytest.approx(lag, rel=0.01)
    shown = re.findall(r"\xb1([\d.]+)", page.inner_text("#noise"))
    assert_allclose(np.array(shown, float), [0.5, np.std(out["noise_smooth"])], rtol=0.08)
    days, levels = plotted(page, "example")
    assert "time (d)" in page.text_content("#example svg")
    assert_allclose(levels, 101_325 + (seconds[0] + days * 86_400) / 1e5, atol=1, rtol=0)
    assert "sample_rate=" in download(page, "python")


def test_what_smooth_would_refuse_is_refused(open_page):
    write_fleet(times="floats")
    page = open_page(f"fleet.csv {COLUMNS} --time ts --tau 5")
    for name, text, words in [("tau", "5m", "--time-unit"), ("cutoff_3db", "0.1", "a fixed step")]:
        type_into(page, name, text)
        assert words in errors(page)[name]
        assert page.text_content("#command").endswith("--tau 5")


def test_names_and_keys_stay_text(open_page):
    markup = "</script><!--<img src=x>&amp;"
    file = "-it's <b>$(touch ran) $& $setup.csv"
    value, by, time = f'-{markup} "\xb0C" \\', "it's `touch ran`;  ${x} $alpha", "<i>when"
    keys = [markup, "__proto__", "'\"\u2028\\"]
    columns = {time: ["01.02.2024 10:00"] * 3 + ["01.02.2024 10:05"] * 6, by: keys * 3}
    table = pa.table(columns | {value: ["1,5"] * 3 + ["-x"] * 3 + ["4", "5", "6"]})
    pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(delimiter="\t"))
    reading = ["--day-first", "--decimal=comma", "--na=-x", "--na=--", "--delimiter=tab"]
    page = open_page([f"--value={value}", "--by", by, "--time", "1", *reading, "--", file])
    type_into(page, "half_life", "5m")
    assert page.locator("#key-picker option").all_text_contents() == keys
    assert (page.text_content("#example-title"), page.text_content("#key-name")) == (value, by)
    assert value in page.text_content("#example svg")
    assert file in page.text_content("#data-notice")
    assert page.locator("img, i, #data-notice b").count() == 0
    assert drawn(page) == [1.5, 2.75]

    run_in_bash(f"{page.text_content('#command')} -o out.parquet", Path())
    exec(page.text_content("#call"), {})
    for result in map(pq.read_table, ["out.parquet", "smoothed.parquet"]):
        assert result[f"{value}_smooth"].to_pylist()[6:] == [2.75, 3.25, 3.75]
    assert not Path("ran").exists()


def test_keys_that_smooth_takes_for_one_are_one(open_page):
    pq.write_table(pa.table({"sensor": ["1", "1.0", " 1"], "temp": [0, 8, 8]}), "in.parquet")
    page = open_page(f"in.parquet {COLUMNS} --alpha 0.5")
    exec(page.text_content("#call"), {})
    assert drawn(page) == pq.read_table("smoothed.parquet")["temp_smooth"].to_pylist() == [0, 4, 6]


def test_readings_that_are_hard_to_draw(open_page):
    series = {"one": [3], "flat": [0] * 9, "huge": [1.7e308, -1.7e308] * 3, "tiny": [5e-324, 0, 0]}
    lines = [f"{key},{value},{row // 2}" for key in series for row, value in enumerate(series[key])]
    Path("odd.csv").write_text("\n".join(["sensor,temp,ts", *lines, ""]))
    page = open_page(f"odd.csv {COLUMNS} --time ts")
    for key, values in series.items():
        page.select_option("#key-picker", label=key)
        assert len(drawn(page)) == len(values)
        assert not re.search("NaN|Infinity|undefined", page.inner_html("#example")), key


@pytest.mark.parametrize("own_readings", [False, True])
def test_nothing_sticks_out_on_a_phone_with_large_text(open_page, own_readings):
    name = "a_long_name_" * 6
    Path(f"{name}.csv").write_text(
        f"{name},{name}x\n" + f"{name},101325.25\n{name},101325.5\n" * 99
    )
    data = f"{name}.csv --by 1 --value 2" if own_readings else ""
    page = open_page(f"{data} --cutoff-3db 0.000123456789012 --sample-rate 44100", width=375)
    page.evaluate("document.documentElement.style.fontSize = '200%'")
    type_into(page, "tau", "1,000")
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    for part in ("#tau", "#call", "#results dt >> nth=0"):
        assert page.locator(part).bounding_box()["width"] > 300
