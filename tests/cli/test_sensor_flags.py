"""The options for real sensors as flags."""

import datetime as dt
import io
import json
import math
from pathlib import Path

import polars as pl
import pytest

from spfilter import Column, KeyedLowPass

TIMED = "--value x --time t"


def write(name, header, rows):
    Path(name).write_text("\n".join([header, *rows.split()]) + "\n")


def table(printed):
    return pl.read_csv(io.StringIO(printed.out)).to_dict(as_series=False)


def minute(number):
    return f"2024-01-01T00:{number:02}:00"


@pytest.mark.parametrize(
    ("readings", "flags", "expected"),
    [
        ("0 999 8", "--alpha 0.5 --valid 0:150", [0, None, 4]),
        ("0 -99 8", "--alpha 0.5 --valid -40:", [0, None, 4]),
        ("0 999 8", "--alpha 0.5 --valid :8", [0, None, 4]),
        ("350 10 350 10", "--alpha 0.5 --wrap 360", [350, 0, 355, 2.5]),
        ("-10 10 -10", "--alpha 0.5 --wrap=-180:180", [-10, 0, -5]),
        ("0 8 8", "--alpha 0.5 --min-periods 2", [None, 4, 6]),
        ("2 4 6 8 10", "--span 3 --initial mean", [None, None, 4, 6, 8]),
    ],
)
def test_each_rule(command, readings, flags, expected):
    write("in.csv", "x", readings)
    assert table(command(f"smooth in.csv --value x {flags}"))["x_smooth"] == expected


def test_the_summary_counts_invalid_rows(command):
    write("in.csv", "x", "0 999 8")
    said = command("smooth in.csv --value x --alpha 0.5 --valid 0:150 --residual").err
    assert "outside --valid, taken as missing: 1 row." in said


@pytest.mark.parametrize("values", ["--value x --value y", "--value 1 --value Y"])
@pytest.mark.parametrize("names", ["xy", "XY", "12"])
def test_options_by_column_find_columns_as_value_does(command, values, names):
    write("in.csv", "x,y", "0,0 8,8")
    x, y = names
    flags = f"--alpha {x}=0.5 --alpha {y}=0.25 --emit {y}=smooth --emit {y}=innovation"
    printed = command(f"smooth in.csv {values} {flags} -q")
    assert printed.err == ""
    assert [column[1] for column in table(printed).values()] == [8, 8, 4, 2, 8]


def test_a_column_that_is_set_twice_is_warned_of(command):
    write("in.csv", "x", "0 8")
    printed = command("smooth in.csv --value x --alpha x=0.25 --alpha x=0.5")
    assert "--alpha x=0.5 overrides --alpha x=0.25" in printed.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--alpha 0.5 --alpha x=0.2", "both for all columns and for one"),
        ("--alpha 0.5 --emit std --emit x=smooth", "both for all columns and for one"),
        ("--alpha z=0.5", "'z', which is no value column"),
        ("--alpha x=0.5 --alpha X=0.2", "in two ways"),
        ("--alpha 0.5 --alpha-column t", "--alpha and --alpha-column"),
        ("--alpha-column absent", "absent"),
        ("--alpha 0.5 --valid 150", "bounds like 0:150"),
        ("--alpha 0.5 --wrap 0:", "a full turn"),
        ("--alpha 0.5 --missing x=keep", "invalid choice"),
        ("--alpha 0.5 --every 2", "--time"),
        ("--alpha 0.5 --time t --every 2 --state S", "with --state"),
        ("--alpha 0.5 --time t --every 2 --plot p.png", "with --plot"),
    ],
)
def test_wrong_calls(command, flags, message):
    write("in.csv", "t,x", "1,0 2,8")
    assert message in command(f"smooth in.csv --value x {flags}", status=2).err


@pytest.mark.parametrize("name", ["in.csv", "in.jsonl"])
@pytest.mark.parametrize("tau", ["2m", "120s", "PT2M", "00:02:00"])
def test_durations_come_from_a_column_of_text(command, name, tau):
    rows = pl.DataFrame({"t": [minute(0), minute(1), minute(2)], "x": [0, None, 1]})
    rows = rows.with_columns(Lag=pl.Series(["1h", None, tau]))
    (rows.write_csv if name == "in.csv" else rows.write_ndjson)(name)
    smoothed = table(command(f"smooth {name} {TIMED} --tau-column lag"))["x_smooth"]
    assert smoothed == [0, None, pytest.approx(1 - math.exp(-1))]


@pytest.mark.parametrize(("cell", "message"), [("soon", "'soon' in the setting"), ("", "'lag'")])
def test_a_bad_setting_is_placed(command, cell, message):
    write("in.csv", "t,x,lag", f"{minute(0)},0,1m {minute(1)},1,{cell}")
    said = command(f"smooth in.csv {TIMED} --tau-column lag", status=1).err
    assert "line 3" in said
    assert message in said


def test_zero_phase_takes_a_setting_column_and_gives_residuals(command):
    write("in.csv", "x,a", "0,0.5 8,0.5")
    result = table(command("smooth in.csv --value x --alpha-column a --zero-phase --residual"))
    assert (result["x_smooth"], result["x_residual"]) == ([2, 4], [-2, 4])


def test_residuals_come_last_go_the_short_way_and_are_not_stored(command):
    write("in.csv", "x,y", "350,0 10,8")
    flags = "--value x --value y --alpha 0.5 --wrap x=360 --emit y=smooth --emit y=std"
    result = table(command(f"smooth in.csv {flags} --residual --state with"))
    assert list(result)[2:] == ["x_smooth", "y_smooth", "y_std", "x_residual", "y_residual"]
    assert result["x_residual"] == [0, 10]
    command(f"smooth in.csv {flags} --state without")
    first, second = KeyedLowPass.load("with"), KeyedLowPass.load("without")
    assert first.options == second.options
    assert first.state().equals(second.state())


class TestStoredOptions:
    FLAGS = (
        "--value x --value y --time t --tau-column x=lag --span y=3 --valid x=-40: "
        "--wrap y=-180:180 --min-periods 2 --emit smooth --emit std"
    )

    @pytest.fixture(autouse=True)
    def files(self, command):
        Path("raw").mkdir()
        for part in (0, 1):
            rows = [f"{minute(at)},{at * at},{at * 50},{at + 1}m" for at in range(part * 3, 6)]
            write(f"raw/{part}.csv", "t,x,y,lag", " ".join(rows[:3]))
        self.whole = table(command(f"smooth raw/*.csv {self.FLAGS}"))

    @pytest.mark.parametrize("again", [FLAGS, ""])
    def test_a_second_run_goes_on(self, command, again):
        command(f"smooth raw/0.csv {self.FLAGS} --state S")
        second = table(command(f"smooth raw/1.csv {again} --state S"))
        assert second == {name: column[3:] for name, column in self.whole.items()}

    def test_the_state_is_shown_as_flags_that_can_be_given(self, command):
        command(f"smooth raw/0.csv {self.FLAGS} --state S")
        shown = command("state S").out.splitlines()[1].removeprefix("options: ")
        assert sorted(shown.split()) == sorted(self.FLAGS.split()[6:])
        assert json.loads(command("state S --json").out)["options"]["span"] == {"y": 3}

    def test_a_difference_is_refused_until_it_is_retuned(self, command):
        command(f"smooth raw/0.csv {self.FLAGS} --state S")
        said = command("smooth raw/1.csv --valid x=0:9 --state S", status=2).err
        assert "made with --valid x=-40:, but this run has --valid x=0:9" in said
        command("state retune S --half-life Y=1h --unset valid")
        options = KeyedLowPass.load("S").options
        assert (options["tau"], options["half_life"]) == ({"x": Column("lag")}, {"y": "1h"})
        assert not options.keys() & {"span", "valid"}

    def test_update(self, command):
        later = Path("raw/1.csv").rename("1.csv")
        command(f"update raw out {self.FLAGS} --partition 2m")
        later.rename("raw/1.csv")
        command(f"update raw out {self.FLAGS}")
        assert "Up to date" in command("update raw out").err
        parts = [path for path in Path("out").rglob("*.parquet") if "/_" not in path.as_posix()]
        written = pl.concat(map(pl.read_parquet, parts)).sort("t")
        for name in ("x_smooth", "x_std", "y_smooth", "y_std"):
            assert written[name].to_list() == self.whole[name]
        assert "--tau-column x=lag" in command("update raw out --tau x=1h", status=2).err


def test_every_gives_a_grid(command):
    write("in.csv", "k,t,x", f"a,{minute(5)},8 a,{minute(1)},0 b,{minute(2)},3 a,{minute(3)},8")
    said = command(f"smooth in.csv {TIMED} --by k --alpha 0.5 --every 2m -o grid.parquet").err
    two, four = (dt.datetime.fromisoformat(minute(at)) for at in (2, 4))
    assert pl.read_parquet("grid.parquet").rows() == [("a", two, 0), ("a", four, 4), ("b", two, 3)]
    assert "The grid has 3 rows." in said
