"""Rates, weights and spikes as flags, and through the file reader."""

from pathlib import Path

import polars as pl
import pytest

from tests.cli.test_sensor_flags import table, write

LARGE = 2**64 - 100
COUNTER = "--value x --time t --alpha 1 --rate counter"


@pytest.mark.parametrize("name", ["in.csv", "in.jsonl"])
@pytest.mark.parametrize("start", [2**53 - 2, LARGE])
def test_a_large_counter_in_a_text_file_keeps_its_steps(command, name, start):
    line = "{},{}\n" if name == "in.csv" else '{{"t": {}, "x": {}}}\n'
    rows = [line.format(t, start + step) for t, step in enumerate([0, 1, 3, 7])]
    Path(name).write_text("t,x\n" * (name == "in.csv") + "".join(rows))
    command(f"smooth {name} -o out.parquet {COUNTER}")
    written = pl.read_parquet("out.parquet")
    assert written["x_smooth"].to_list() == [None, 1, 2, 4]
    assert int(written["x"][-1]) == start + 7


def test_a_large_counter_in_line_protocol_keeps_its_steps(command):
    Path("in.lp").write_text("".join(f"net x={LARGE + n * n}u {n * 10**9}\n" for n in range(3)))
    command("smooth in.lp -o out.parquet --value x --alpha 1 --rate counter")
    assert pl.read_parquet("out.parquet")["x_smooth"].to_list() == [None, 1, 3]


def test_a_counter_may_grow_large_in_a_later_file(command):
    write("a.csv", "t,x", f"0,{2**53 - 3} 1,{2**53 - 2}")
    write("b.csv", "t,x", f"2,{2**53 + 1} 3,NA 4,{2**53 + 3}")
    for files in ("a.csv b.csv", "b.csv a.csv"):
        command(f"smooth {files} -o out.parquet {COUNTER}")
        assert pl.read_parquet("out.parquet").sort("t")["x_smooth"].to_list() == [
            None,
            1,
            3,
            None,
            1,
        ]


def test_update_keeps_the_steps_of_a_large_counter_from_run_to_run(command):
    Path("raw").mkdir()
    for day, step in ((1, 0), (2, 1), (3, 4)):
        write(f"raw/{day}.csv", "t,x", f"2024-01-0{day}T00:00:00,{LARGE + step}")
        command(f"update raw out {COUNTER} --per 1d")
    assert pl.read_parquet("out/period=*/*.parquet")["x_smooth"].to_list() == [None, 1, 3]


def test_a_large_counter_among_fractions_is_refused_by_name(command):
    write("in.csv", "t,x", f"0,0.5 1,{LARGE}")
    assert "would be rounded" in command(f"smooth in.csv {COUNTER}", status=1).err


def test_weights_are_found_like_any_column_and_stay_in_the_state(command):
    write("a.csv", "Price;Volume", "10,0;2,0")
    write("b.csv", "VOLUME;PRICE", "3,0;20,0")
    command(
        "smooth a.csv -o a.parquet --value price --weights volume --alpha 0.5 --state s.parquet"
    )
    command("smooth b.csv -o b.parquet --state s.parquet")
    assert pl.read_parquet("b.parquet")["Price_smooth"].to_list() == [17.5]
    said = command("smooth b.csv --state s.parquet --weights price", status=2).err
    assert "--weights Volume" in said


def test_a_weight_that_is_no_number_is_named(command):
    write("in.csv", "x,w", "1,2 1,5m")
    said = command("smooth in.csv --value x --weights w --alpha 0.5", status=1).err
    assert "line 3: '5m' in the weight column 'w'" in said


def test_each_column_takes_its_own_flags(command):
    write("in.csv", "a,b,c", "0,0,0 6,6,99")
    flags = "--value a --value b --value c --alpha 0.5 --adjust-only a --spike c=9"
    printed = command(f"smooth in.csv {flags} --state s.parquet")
    assert [table(printed)[f"{name}_smooth"][1] for name in "abc"] == [4, 3, None]
    assert "beyond --spike, taken as missing: 1 row" in printed.err
    assert "--adjust-only a" in command("smooth in.csv --state s.parquet --adjust", status=2).err


def test_the_summary_offers_adjust_only_for_ties_that_had_no_weight(command):
    write("in.csv", "t,x", "0,0 0,6")
    for flags, offers in {"--tau 1": True, "--tau 1 --adjust": False, "--alpha 0.5": False}.items():
        said = command(f"smooth in.csv --value x --time t {flags}").err
        assert ("give --adjust" in said) == offers
