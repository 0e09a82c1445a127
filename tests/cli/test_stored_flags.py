"""A state keeps the flags that say how its files are written, and keeps the future out."""

from pathlib import Path

import pytest

from spfilter import KeyedLowPass
from tests.cli.test_pipes import pipe  # noqa: F401
from tests.cli.test_state import files, outputs

FILTER = "--value x --time t --alpha 0.5 --state S"


@pytest.fixture
def monday(command):
    Path("mon.csv").write_text("t;x\n24-01-30;1.200\n")
    Path("tue.csv").write_text("t;x\n24-01-31;1.400\n")
    command(f"smooth mon.csv {FILTER} --decimal comma --time-format %y-%m-%d")


@pytest.mark.usefixtures("monday")
class TestReadingFlags:
    @pytest.mark.parametrize("flags", ["", "--decimal comma", "--on-error skip"])
    def test_the_next_run_reads_alike(self, command, flags):
        printed = command(f"smooth tue.csv --state S {flags}").out
        assert printed.splitlines()[1] == "2024-01-31T00:00:00,1400.0,1300.0"
        assert "--decimal , --time-format %y-%m-%d" in command("state S").out

    @pytest.mark.parametrize("flags", ["--decimal point", "--timezone UTC", "--na 7"])
    def test_others_are_refused(self, command, flags):
        before = files()
        assert "give --retune" in command(f"smooth tue.csv --state S {flags}", 2).err
        assert files() == before

    @pytest.mark.parametrize("change", ["--decimal point", "--unset decimal"])
    @pytest.mark.parametrize("apart", [False, True])
    def test_retuning_stores_them(self, command, change, apart):
        Path("tue.csv").write_text("t;x\n24-01-31;0.5\n")
        if apart:
            command(f"state retune S {change}")
        command(f"smooth tue.csv --state S {'' if apart else f'--retune {change}'}")
        Path("wed.csv").write_text("t;x\n24-02-01;0.25\n")
        assert outputs(command("smooth wed.csv --state S").out) == [300.25]

    def test_states_that_read_differently_are_not_merged(self, command):
        Path("a.csv").write_text("t,x\n2024-01-01,1\n")
        command(f"smooth a.csv {FILTER} --state T")
        command("state forget T --all")
        assert "state retune" in command("state merge S T -o M", 2).err


def test_a_state_from_python_takes_the_flags_of_its_first_run(command):
    KeyedLowPass("x", alpha=1).save("S")
    for name, flags in (("a", "--decimal comma"), ("b", "")):
        Path(f"{name}.csv").write_text(f"k;x\n{name};1.200\n")
        assert outputs(command(f"smooth {name}.csv --state S {flags}").out) == [1200]


class TestMaxAhead:
    ROWS = "t,x\n2024-01-01,0\n2099-01-01,100\n2024-01-02,8\n"

    @pytest.mark.parametrize("rows", [ROWS, "t,x\n2024-01-02,0\n2099-01-01,1\n2024-01-01,1\n"])
    def test_a_row_from_the_future_never_reaches_the_state(self, command, rows):
        Path("in.csv").write_text(rows)
        said = command(f"smooth in.csv -o out.csv {FILTER}", 1).err
        assert "in.csv, line 3: the time 2099-01-01T00:00:00 in 't'" in said
        assert "--max-ahead none" in said
        assert list(files()) == ["in.csv"]

    def test_it_can_be_skipped_and_keeps_its_cells(self, command):
        Path("in.csv").write_text(self.ROWS)
        printed = command(f"smooth in.csv {FILTER} --on-error skip")
        assert outputs(printed.out) == [0, None, 4]
        assert "2099-01-01T00:00:00,100.0,\n" in printed.out
        assert "Skipped 1 bad row" in printed.err

    @pytest.mark.parametrize("flags", [f"{FILTER} --max-ahead none", FILTER[:-10]])
    def test_forecasts_are_allowed_on_demand_and_with_no_state(self, command, flags):
        Path("in.csv").write_text(self.ROWS)
        assert outputs(command(f"smooth in.csv {flags}").out) == [0, 52, 4]

    def test_a_pipe_stops_before_it(self, pipe):  # noqa: F811
        assert "keeps 1 row" in pipe(self.ROWS, f"-o out.csv {FILTER}", 1)
        pipe("t,x\n2024-01-02,8\n", f"-o out.csv {FILTER}")
        assert outputs(Path("out.csv").read_text()) == [0, 4]
