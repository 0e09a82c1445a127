import re
from pathlib import Path

import polars as pl
import pytest

import spfilter_io
from spfilter import KeyedLowPass

SAMPLE = Path(__file__).parent / "inputs" / "line_protocol.txt"
AWKWARD = (
    b"# a comment\r\n\r\n"
    b'a\\ b,k\\==v\\,1,z="q x=0,s="x=5,\\" \\\\",u=18446744073709551615u 1\r\n'
    b'other s="two\r\nlines\nroom x=7 3" 2\n'
    b'  a\\ b,z="q,k\\==v\\,1  xx=1,x=8i  3 \n'
    b"other x\\ =1\n"
    b'a\\ b,k\\==v\\,1,z="q x=80e-1 5'
)


@pytest.fixture
def smooth(command, monkeypatch):
    """From a file, or with `step` from a pipe that gives so many bytes at a time."""

    def smooth(data, flags="--value x --alpha 0.5", status=0, *, step=None):
        Path("in.lp").write_bytes(data)
        if step:
            blocks = [data[at : at + step] for at in range(0, len(data), step)]
            monkeypatch.setattr("spfilter_io._sources.pipe.Pipe.blocks", lambda _: iter(blocks))
        source = "- --format influx" if step else "in.lp"
        said = command(f"smooth {source} -o out.lp {flags}", status).err
        return None if status else Path("out.lp").read_bytes(), said

    return smooth


def levels(data):
    return [float(level) for level in re.findall(rb"x_smooth=([^\s,]+)", data)]


def test_tags_and_fields_are_columns_with_their_types(command):
    command(f"smooth {SAMPLE} --format influx --value x --half-life 1h -o out.parquet")
    assert pl.read_parquet("out.parquet").to_dict(as_series=False) == {
        "series": ["room,site=a"] * 3,
        "measurement": ["room"] * 3,
        "site": ["a"] * 3,
        "x": [0, 8, 8],
        "rh": [50, 51, None],
        "note": [None, 'door "B", open', None],
        "ok": [None, None, True],
        "time": [(1709596800 + 3600 * hour) * 10**9 for hour in range(3)],
        "x_smooth": [0, 4, 6],
    }


def test_escapes_and_clashing_names(command):
    Path("in.lp").write_bytes(AWKWARD + b"\nm,time=t,n=tag n=-3i,measurement=F 6\n")
    rows = spfilter_io.read("in.lp").to_pylist()
    first, second, *_, last = ({k: v for k, v in row.items() if v is not None} for row in rows)
    assert first == {
        "measurement": "a b",
        "k=": "v,1",
        "z": '"q',
        "x": 0,
        "s": 'x=5," \\',
        "u": 2**64 - 1,
        "time": 1,
    }
    assert second["s"] == "two\r\nlines\nroom x=7 3"
    assert last == {
        "measurement": "m",
        "time_2": "t",
        "n": -3,
        "n_2": "tag",
        "measurement_2": False,
        "time": 6,
    }


@pytest.mark.parametrize("step", [None, 1, 7, 1000])
def test_all_but_the_outputs_passes_through_however_it_arrives(smooth, step):
    output, said = smooth(AWKWARD, step=step)
    assert levels(output) == [0, 4, 6]
    assert re.sub(rb",x_smooth=\d", b"", output) == AWKWARD + b"\n"
    assert "3 rows for 1 key" in said


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_byte_order_mark_changes_nothing(smooth, encoding):
    assert smooth(AWKWARD.decode().encode(encoding))[0] == smooth(AWKWARD)[0]


def test_a_file_is_sorted_and_a_tag_may_be_the_key(smooth):
    data = b"m,k=a,n=1 x=8 2\nm,k=b x=t 1\nother,k=a x=0 1\n"
    assert levels(smooth(data, "--value x --by k --half-life 1s --time-unit s")[0]) == [4, 1, 0]


BAD = [
    b"m",
    b"m x=",
    b"m x=nan 1",
    b"m x=1,",
    b"m,k x=1",
    b"m x=1 1.5",
    b'm x="open 1',
    b"m x=1.5i",
]
BAD += [b"m x=1 9223372036854775808", b"m x=9223372036854775808i", b"m x=-1u", b"\xff"]


@pytest.mark.parametrize("line", BAD[:-1])
def test_a_bad_line_in_a_file_is_named(smooth, line):
    data = b'm s="a\nb",x=0 1\n' + line + b"\nm x=8 2\n"
    assert re.search("line 3: .* is not line protocol", smooth(data, status=1)[1])
    assert levels(smooth(data, "--value x --alpha 0.5 --on-error skip")[0]) == [0, 4]


@pytest.mark.parametrize("step", [None, 1])
def test_a_large_counter_keeps_its_digits(smooth, step):
    data = b"".join(b"m x=%du %d\n" % (2**60 + 3 * t, t) for t in range(3))
    flags = "--value x --alpha 1 --rate counter --time-unit s"
    assert levels(smooth(data, flags, step=step)[0]) == [3, 3]


def test_a_misspelt_field_is_named(smooth):
    assert "did you mean 'temp'" in smooth(b"m temp=1 1\n", "--value tmp --alpha 1", 2)[1]


@pytest.mark.parametrize("step", [5, 10_000])
@pytest.mark.parametrize("state", ["", "--state S"])
def test_a_pipe_outlives_bad_lines(smooth, step, state, monkeypatch):
    monkeypatch.setattr("spfilter_io._formats.limits.LINE_BYTES", 400)
    unusable = b'm x=9 0\nm x=9 4070908800000000000\nm x="warm" 9\n'
    bad = b"\n".join([*BAD[:6], *BAD[7:], b"y" * 500, b""])
    data = bad + b'm x=0,s="\xff" 1\n' + unusable + b"m x=8 2\n"
    output, said = smooth(data, f"--value x --alpha 0.5 {state}", step=step)
    assert output == b'm x=0,s="\xff",x_smooth=0 1\n' + unusable + b"m x=8,x_smooth=4 2\n"
    assert f"Not smoothed: {len(BAD) + 2} bad messages and 1 late." in said
    if state:
        assert KeyedLowPass.load("S").level()["x_level"].to_pylist() == [4]


def test_a_pipe_forgets_its_longest_idle_keys(smooth):
    data = b"".join(b"busy x=%d %d\nm,k=%d x=1 %d\n" % (8 * bool(t), t, t, t) for t in range(40))
    output, said = smooth(data, "--value x --alpha 0.5 --max-keys 10 --state S", step=30)
    assert levels(output)[::2] == [8 - 8 / 2**t for t in range(40)]
    kept = len(KeyedLowPass.load("S"))
    assert kept <= 10
    assert f"Forgot {41 - kept} idle keys" in said
    assert "raise --max-keys" in smooth(data, "--max-keys 5 --state S", 2, step=30)[1]


def test_update_keeps_series_apart_too(command):
    Path("raw").mkdir()
    for name, lines in (("a", "m,k=a x=0 1\nm,k=b x=8 2\n"), ("b", "m,k=a x=8 3\n")):
        Path(f"raw/{name}.lp").write_text(lines)
        command("update raw out --value x --alpha 0.5")
    assert pl.read_parquet("out/**/*.parquet")["x_smooth"].to_list() == [0, 8, 4]


def test_a_table_becomes_points(command):
    Path("in.csv").write_text('k,t,x,rh,note\na b,1970-01-01T00:00:01Z,1.5,50,"say ""hi"""\n,,,,\n')
    command("smooth in.csv -o out.lp --value x --by k --time t --alpha 1")
    expected = 'spfilter,k=a\\ b x=1.5,rh=50,note="say \\"hi\\"",x_smooth=1.5 1000000000\n'
    assert Path("out.lp").read_text() == expected


def test_a_timestamp_is_never_rounded(command):
    Path("in.csv").write_text("t,x\n1.5,1\n")
    said = command("smooth in.csv -o out.lp --value x --time t --time-unit s --alpha 1", 1).err
    assert "only whole timestamps" in said
