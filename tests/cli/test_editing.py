"""Retuning, merging and forgetting, and what the command says of repeats and wrong times."""

import datetime as dt
import io
import re
import shlex
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

from spfilter import KeyedLowPass
from spfilter.extend import Location, SavedState
from spfilter_io import _source, smooth_files
from tests.cli.test_state import posix_only

FILTER = "--value x --by k --time t --alpha 0.5"


def write(name, rows, header="k,t,x,y"):
    Path(name).write_text("\n".join([header, *rows.split()]) + "\n")


def column(printed, name="x_smooth"):
    return pl.read_csv(io.StringIO(printed.out))[name].to_list()


def keys(path="S"):
    return KeyedLowPass.load(path).state()["k"].to_pylist()


def lasting(saved):
    return {name: note for name, note in saved.notes.items() if name != "receipts"}


def offered(message):
    return re.search(r"`(spfilter state .*?)`", message)[1]


@pytest.fixture
def started(command):
    write("a.csv", "a,1,0,0 b,1,100,0")
    write("b.csv", "a,2,8,4")
    command(f"smooth a.csv -o a.out.csv --state S {FILTER} --reset-after 50 --na -9")
    return Path("S").read_bytes()


@pytest.mark.usefixtures("started")
class TestRetune:
    def test_the_refusal_offers_it_and_it_keeps_the_levels(self, command):
        assert "give --retune" in command("smooth b.csv --state S --decay 0.75", 2).err
        printed = command("smooth b.csv --state S --decay 0.75 --retune")
        assert column(printed) == [2]
        assert "Retuned to --decay 0.75." in printed.err
        assert KeyedLowPass.load("S").options == {"decay": 0.75, "reset_after": 50}

    def test_other_keys_cannot_be_served_so_it_is_not_offered(self, command, started):
        assert "--retune" not in command("smooth b.csv --state S --by y", 2).err
        assert "its keys are of" in command("smooth b.csv --state S --by y --retune", 2).err
        assert Path("S").read_bytes() == started

    def test_a_value_is_added_and_dropped(self, command):
        printed = command("smooth b.csv --state S --value x --value y --retune")
        assert (column(printed), column(printed, "y_smooth")) == ([4], [4])
        write("c.csv", "a,3,0", header="k,t,y")
        printed = command("smooth c.csv --state S --value y --retune -q")
        assert column(printed, "y_smooth") == [2]
        assert "the state of 'x' was dropped" in printed.err

    def test_an_option_goes_back_to_its_default(self, command):
        write("c.csv", "a,99,8,0")
        assert column(command("smooth c.csv --state S --unset reset-after --retune")) == [4]
        assert KeyedLowPass.load("S").options == {"alpha": 0.5}

    def test_in_python_none_is_the_default(self):
        report = smooth_files("b.csv", "o.csv", state="S", retune=True, reset_after=None, tau=None)
        assert report.retuned == {"reset_after": None}

    def test_late_is_stored_too(self, command):
        command("smooth b.csv --state S --late skip --retune")
        assert KeyedLowPass.load("S").options["late"] == "skip"

    def test_a_retuning_run_can_be_repeated(self, command):
        command("smooth b.csv -o o.csv --state S --alpha 0.25 --retune")
        said = command("smooth b.csv -o o.csv --state S --alpha 0.25 --retune").err
        assert "nothing was written" in said

    def test_an_applied_file_retunes_nothing_and_the_offered_command_does(self, command, started):
        said = command("smooth a.csv -o a.out.csv --state S --alpha 0.25 --retune", 1).err
        assert Path("S").read_bytes() == started
        command([*shlex.split(offered(said))[1:], "--alpha", "0.25"])
        assert lasting(SavedState.load("S")) == lasting(SavedState.from_bytes(started, "S"))
        assert column(command("smooth b.csv --state S")) == [2]

    @pytest.mark.parametrize(
        ("line", "status", "message"),
        [
            ("smooth bad.csv --state S --alpha 0.25 --retune", 1, "is late"),
            ("smooth b.csv --state S --alpha 0.5 --decay 0.1 --retune", 2, "--decay"),
            ("smooth b.csv --state S --unset reset-after", 2, "needs --retune"),
            (f"smooth b.csv {FILTER} --retune", 2, "name one with --state"),
            ("state retune S --unset initial --initial 1", 2, "both given and unset"),
            ("state retune S", 2, "nothing to change"),
            ("state retune T --alpha 1", 1, "there is no state file T"),
        ],
    )
    def test_a_failure_changes_nothing(self, command, started, line, status, message):
        write("bad.csv", "a,0,1,1")
        assert message in command(line, status).err
        assert Path("S").read_bytes() == started


@pytest.mark.usefixtures("started")
class TestMerge:
    @pytest.fixture(autouse=True)
    def other_site(self, command):
        write("c.csv", "c,1,10,0")
        command(f"smooth c.csv -o c.out.csv --state T {FILTER} --reset-after 50 --na -9")

    @pytest.mark.parametrize("output", ["M", "S"])
    def test_the_result_has_the_levels_the_files_and_the_na_of_both(self, command, output):
        assert "with 3 keys" in command(f"state merge S T -o {output}").err
        for name in "ac":
            said = command(f"smooth {name}.csv -o {name}.out.csv --state {output}").err
            assert "already applied" in said
        write("d.csv", "a,2,8,0 b,2,-9,0 c,2,0,0")
        assert column(command(f"smooth d.csv --state {output}")) == [4, None, 5]

    def test_different_na_is_never_guessed(self, command):
        write("d.csv", "d,1,1,0")
        command("smooth d.csv --state T --na 0 --retune")
        assert "give --na" in command("state merge S T -o M", 2).err
        command("state merge S T -o M --na -9 --na 7")
        assert SavedState.load("M").notes["na"] == ["-9", "7"]

    def test_conflicts_name_their_remedy(self, command):
        command("smooth b.csv --state T")
        command("state retune T --alpha 1")
        assert "spfilter state retune" in command("state merge S T -o M", 1).err
        command("state retune T --alpha 0.5")
        assert "spfilter state forget" in command("state merge S T -o M", 1).err
        assert "given twice" in command("state merge S ./S -o M", 2).err
        assert not Path("M").exists()

    def test_a_file_that_is_no_state_is_not_replaced(self, command):
        assert "not a state file" in command("state merge S T -o a.csv", 1).err

    def test_with_no_time_a_rerun_is_not_taken_for_new_in_another_folder(self, command):
        Path("new").mkdir()
        for name in "ac":
            command(f"smooth {name}.csv --state {name}.state --value x --by k --alpha 0.5")
        command("state merge a.state c.state -o new/M")
        assert "already applied" in command("smooth a.csv --state new/M", 1).err

    @pytest.mark.parametrize(
        "line", ["merge T -o S", "merge S T -o M", "forget S a", "retune S --alpha 1"]
    )
    def test_edits_wait_for_the_lock(self, command, started, line):
        with Location("S").lock(0):
            assert "in use by another run" in command(f"state {line} --wait 0", 1).err
        assert Path("S").read_bytes() == started


class TestForget:
    def test_an_absent_key_is_reported_and_the_notes_stay(self, command, started):
        said = command("state forget S a z", 1).err
        assert "Forgot 1 key" in said
        assert "has no key 'z'" in said
        assert keys() == ["b"]
        assert lasting(SavedState.load("S")) == lasting(SavedState.from_bytes(started, "S"))

    @pytest.mark.parametrize(
        "words", ["S --wait 1 a", "S a --wait 1", "--wait 1 S a", "S --wait 1 -- a"]
    )
    def test_a_flag_may_come_before_the_keys(self, command, started, words):
        command(f"state forget {words}")
        assert keys() == ["b"]

    def test_a_key_is_read_as_the_stored_type(self, command):
        smoother = KeyedLowPass("x", by="k", alpha=0.5)
        smoother.smooth(pl.DataFrame({"k": [7, -5, 8, 2**60 + 1, 2**60], "x": 1}))
        smoother.save("S")
        assert "has no key '008' or 'x'" in command("state forget S 008 x", 1).err
        command(f"state forget S 7 -5 {2**60 + 1}")
        assert keys() == [8, 2**60]

    @pytest.mark.parametrize(
        ("times", "flags", "limit"),
        [
            (["2024-01-01T00:00Z", "2024-01-02T00:00Z"], "", "2024-01-02T01:00+01:00"),
            (["2024-01-01", "2024-01-02"], "", "2024-01-02"),
            ([0, 86400], "--time-unit s", "1970-01-02T00:00:00Z"),
            ([1, 2], "", "1.5"),
            ([2**60, 2**60 + 1], "", str(2**60 + 1)),
            ([dt.timedelta(hours=1), dt.timedelta(hours=2)], "", "90m"),
        ],
    )
    def test_before(self, command, times, flags, limit):
        pl.DataFrame({"k": ["old", "new"], "t": times, "x": 1}).write_parquet("a.parquet")
        command(f"smooth a.parquet --state S {FILTER} {flags}")
        command("state forget S --before soon", 2)
        command(f"state forget S --before {limit}")
        assert keys() == ["new"]

    @pytest.mark.parametrize("words", ["", "a --all", "a --before 1"])
    def test_it_needs_exactly_one_way_to_choose(self, command, started, words):
        assert "say what to forget" in command(f"state forget S {words}", 2).err

    @pytest.mark.parametrize("name", ["merge", "forget", "retune"])
    def test_a_file_with_the_name_of_an_edit_is_shown(self, command, started, name):
        assert "required" in command(f"state {name}", 2).err
        Path("S").rename(name)
        for line in (name, f"{name} --all", f"--all {name}"):
            assert "keys:    2" in command(f"state {line}").out
        command(f"state forget {name} a")
        assert keys(name) == ["b"]


class TestWrongTime:
    def block(self, command, key, state="S"):
        """Returns the flags of a run that the time in 2099 makes late."""
        for name, year, x in (("wrong", 2099, 0), ("next", 2024, 8)):
            row = {"t": [dt.datetime(year, 1, 1)], "x": x}
            frame = pl.DataFrame(row | {f"k{at}": [cell] for at, cell in enumerate(key)})
            frame.write_parquet(f"{name}.parquet")
        by = [f"--by=k{at}" for at in range(len(key))]
        flags = [f"--state={state}", "--value=x", "--time=t", "--alpha=0.5", *by]
        command(["smooth", "wrong.parquet", "--max-ahead=none", *flags])
        return ["smooth", "next.parquet", *flags]

    @pytest.mark.parametrize(
        "key",
        [
            (),
            ("it's a, $key",),
            ("-x",),
            ("",),
            (None,),
            (-7,),
            (0.1,),
            (True,),
            (dt.date(2024, 1, 2),),
            (dt.datetime(2024, 1, 2, 3, tzinfo=dt.UTC),),
            ('a,"b"', 7, None),
        ],
        ids=repr,
    )
    def test_the_offered_command_frees_the_key(self, command, key):
        run = self.block(command, key, state="-my state")
        command(shlex.split(offered(command(run, 1).err))[1:])
        assert column(command(run)) == [8]

    @posix_only
    def test_it_works_when_pasted_into_a_shell(self, command):
        run = self.block(command, ("a\tb\n", "é"))
        installed = f'spfilter() {{ {shlex.quote(sys.executable)} -m spfilter_cli "$@"; }}'
        pasted = offered(command(run, 1).err)
        subprocess.run(["bash", "-c", f"{installed}; {pasted}"], check=True)
        assert column(command(run)) == [8]

    def test_it_names_the_right_key_among_rows_out_of_order(self, command):
        write("a.csv", "a,1,0,0 b,50,0,0")
        write("b.csv", "a,3,0,0 a,2,0,0 b,2,0,0 c,2,0,0")
        command(f"smooth a.csv --state S {FILTER}")
        assert offered(command("smooth b.csv --state S", 1).err) == "spfilter state forget S b"

    def test_skipping_warns_of_it_even_when_quiet(self, command):
        run = self.block(command, ("a",))
        said = command([*run, "--late=skip", "-q"]).err
        assert said.count("warning: the key k0='a' has reached 2099-01-01T00:00:00") == 1
        command(shlex.split(offered(said))[1:])
        assert len(KeyedLowPass.load("S")) == 0

    def test_a_row_that_is_merely_late_gives_no_warning(self, command):
        write("a.csv", "a,2024-01-02,0,0")
        write("b.csv", "a,2024-01-01,0,0")
        command(f"smooth a.csv --state S {FILTER}")
        assert command("smooth b.csv --state S --late skip -q").err == ""


@pytest.mark.filterwarnings("always::spfilter.RepeatedTimeWarning")
@pytest.mark.usefixtures("started")
class TestRepeats:
    @pytest.mark.parametrize("block_bytes", [9, 1000])
    @pytest.mark.parametrize("rows", ["a,1,8,0 a,2,8,0 a,2,8,0 b,1,8,0", "a,2,8,0 a,1,8,0 b,1,8,0"])
    def test_only_times_of_earlier_runs_count(self, command, monkeypatch, rows, block_bytes):
        monkeypatch.setattr(_source, "BLOCK_BYTES", block_bytes)
        write("c.csv", rows + "".join(f" c,{t // 2},0,0" for t in range(3000 // block_bytes)))
        said = command("smooth c.csv --state S --repeats keep").err
        assert "Used 2 readings at a time that an earlier run had stored" in said
        assert "warning" not in said

    def test_a_pipe_gives_no_python_warning(self, command, monkeypatch):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"k,t,x\na,1,8\n")))
        assert command("smooth - -o o.csv --state S --repeats keep -q").err == ""

    def test_the_remedy_in_the_summary_works(self, command):
        write("c.csv", "a,1,8,0 a,2,8,0")
        said = command("smooth c.csv --state S --repeats keep").err
        remedy = re.search(r"give (--repeats .*?)\.", said)[1]
        write("d.csv", "a,2,8,0 a,3,8,0")
        printed = command(f"smooth d.csv --state S {remedy}")
        assert column(printed) == [None, 7]
        assert "Skipped 1 row with a repeated time." in printed.err

    def test_a_replay_is_refused_and_the_remedy_is_stored(self, command):
        write("c.csv", "a,1,8,0 a,2,8,0")
        remedy = re.search(r"use (--repeats \w+)", command("smooth c.csv --state S", 1).err)[1]
        assert column(command(f"smooth c.csv --state S {remedy}")) == [None, 4]
        write("d.csv", "a,2,8,0 a,3,8,0")
        assert column(command("smooth d.csv --state S")) == [None, 6]

    def test_the_error_points_at_the_command_for_corrections(self, command):
        write("c.csv", "a,1,8,0")
        said = command("smooth c.csv --state S --repeats raise --retune", 1).err
        assert "use --repeats skip. To apply a correction, see `spfilter update --help`" in said


def test_with_no_new_key_the_summary_does_not_export_the_state(command, started, monkeypatch):
    exports, export = [], KeyedLowPass.state
    monkeypatch.setattr(KeyedLowPass, "state", lambda self: exports.append(1) or export(self))
    assert "The state has 2 keys" in command("smooth b.csv --state S").err
    assert len(exports) == 2  # for the spellings of its keys, and to be saved
