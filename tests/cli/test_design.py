"""`spfilter design`, and the tables and plots that it shares with notebooks."""

import io
import json
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from spfilter import Design
from tests.s3 import ACCESS_KEY, SECRET_KEY

EXTREMES = [
    {"decay": 0},
    {"decay": 0.1},
    {"tau": 1e-320},
    {"cutoff": 1e308},
    {"alpha": 1e-100},
    {"alpha": 5e-324},
    {"tau": 1e300, "sample_rate": 1e-300},
    {"decay": 0.5, "sample_rate": 5e-324},
    {"decay": 0.1, "sample_rate": 5e-324},
    {"decay": 0.5, "sample_rate": 1.7e308},
]


def flags(options):
    return " ".join(f"--{name.replace('_', '-')} {value}" for name, value in options.items())


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_the_table(command):
    lines = [" ".join(line.split()) for line in command("design --decay 0.99").out.splitlines()]
    assert "tau 99.4992 samples 63% of a step is reached" in lines
    assert "cutoff 0.00159956 cycles/sample corner of the matching RC filter" in lines
    assert "group_delay 99 samples lag behind a steady trend" in lines
    assert "ba [0.010000000000000009, 0.0], [1.0, -0.99]" in lines
    timed = " ".join(command("design --tau 10m --sample-rate 48000").out.split())
    assert "tau 600 s (10 min)" in timed
    assert "cutoff 0.000265258 Hz" in timed
    assert "decay 0.9999999652778 " in timed


@pytest.mark.parametrize(
    ("setting", "note"),
    [
        ("--cutoff 0.05", None),
        ("--cutoff 0.06", "cutoff_3db is 1.2% higher"),
        ("--cutoff 250 --sample-rate 1000", "34.0% higher. At cutoff, the gain is -2.21 dB"),
        ("--decay 0.1", "never falls to -3 dB. Its lowest is -1.74 dB"),
        ("--cutoff 60 --sample-rate 100", "above half the sample rate"),
        ("--decay 0", "does not smooth"),
        ("--alpha 1e-17", "rounding stops the output short"),
    ],
)
def test_notes(command, setting, note):
    notes = strict_json(command(f"design {setting} --json").out)["notes"]
    assert [note in text for text in notes] == ([True] if note else [])
    assert command(f"design {setting}").out.splitlines()[-1].startswith(notes[0] if note else "sos")


def test_json_has_every_property_under_its_own_name(command):
    design = Design(half_life=3, sample_rate=10)
    printed = strict_json(command("design --half-life 3s --sample-rate 10 --json").out)
    properties = [name for name in dir(Design) if isinstance(getattr(Design, name), property)]
    expected = {
        name: np.asarray(getattr(design, name)).tolist() for name in properties if name[0] != "_"
    }
    delays = {"settling_time": design.settling_time(0.99), "group_delay": design.group_delay(0)}
    assert printed == expected | delays | {"notes": []}


def test_json_has_null_for_what_is_infinite_or_never_reached(command):
    printed = strict_json(command("design --decay 0 --json").out)
    assert (printed["cutoff"], printed["cutoff_3db"], printed["tau"]) == (None, None, 0)


@pytest.mark.filterwarnings("error", "ignore::DeprecationWarning")
@pytest.mark.parametrize("options", EXTREMES, ids=str)
def test_extreme_settings_are_reported(command, options):
    assert strict_json(command(f"design {flags(options)} --json").out).items() >= options.items()
    assert "nan" not in command(f"design {flags(options)}").out


@pytest.mark.parametrize("language", ["c", "python"])
def test_code_is_all_that_is_printed(command, language):
    printed = command(f"design --tau 20 --code {language} --html page.html")
    assert printed.out == Design(tau=20).code(language)
    assert printed.err == "Wrote page.html.\n"


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml")])
def test_plot_files(command, name, start):
    assert "half_life" in command(f"design --decay 0.9 --plot {name}").out
    assert Path(name).read_bytes().startswith(start)


@pytest.mark.parametrize("sampling", ["--sample-rate 8", "--sample-interval 125ms"])
def test_the_page_needs_no_setting(command, sampling):
    assert command(f"design --html page.html {sampling}").out == ""
    assert Path("page.html").read_text("utf-8") == Design(decay=0.9, sample_rate=8).page()


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("", 2, "exactly one of --decay"),
        ("--html old.png --json", 2, "exactly one of --decay"),
        ("--decay 1 --html old.png", 2, "--decay must be at least 0 and less than 1"),
        ("--tau 10m", 2, "needs --sample-rate or --sample-interval; to count in samples"),
        ("--tau 6h --sample-rate 1h", 2, "1 divided by the seconds between readings"),
        ("--tau 6h --sample-rate 1 --sample-interval 1h", 2, "or --sample-interval, not both"),
        ("--decay 0.9 --json --code c", 2, "not allowed with"),
        ("--decay 0.9 --plot plot.gif", 2, "end its name in .png"),
        ("--decay 0.9 --plot old.png --html old.png", 2, "is also --plot"),
        ("--decay 0.9 --html -", 2, "name a file"),
        ("--decay 0.9 --plot old.png --html absent/page.html", 1, "cannot write absent"),
        ("--alpha 1e-300 --plot old.png", 2, "too extreme to draw"),
        ("--decay 0.5 --sample-rate 1e300 --html old.png", 2, "too extreme to draw"),
    ],
)
def test_a_failed_call_prints_and_writes_nothing(command, line, status, words):
    Path("old.png").write_text("old")
    printed = command(f"design {line}", status)
    assert words in printed.err
    assert printed.out == ""
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"old.png": "old"}


READINGS = (
    "When;Sensor;Temp\n2024-01-01 00:00;a;1,5\n2024-01-01 00:10;b;oops\n2024-01-01 00:20;a;2\n"
)


def test_a_page_with_readings_says_how_they_were_read(command):
    Path("in.csv").write_text(READINGS)
    printed = command(
        "design in.csv --value 3 --by sensor --time when --on-error skip --html p.html"
    )
    assert printed.out == ""
    assert "semicolons" in printed.err
    assert "Skipped 1 bad row" in printed.err
    assert printed.err.endswith("Wrote p.html. It holds your data: all 2 readings of 1 key.\n")
    assert '"value":"Temp","by":["Sensor"],"time":"When"' in Path("p.html").read_text("utf-8")


def test_a_page_draws_a_table(command):
    Path("in.csv").write_text("t,x\n1,0\n2,8\n")
    command("smooth in.csv -o plant.db --into readings --value x --time t --alpha 1")
    printed = command("design plant.db --table readings --value x --time t --html p.html")
    assert "all 2 readings" in printed.err
    assert "--table readings" in Path("p.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("in.csv --value temp", 2, "give --html FILE"),
        ("in.csv --value temp --html p.html --json", 2, "no --plot, --json or --code"),
        ("in.csv --html p.html", 2, "one --value"),
        ("--value temp --html p.html", 2, "--value temp is about a file of readings"),
        ("--tau 3 --day-first", 2, "--day-first is about a file of readings"),
        ("in.csv --value temp --html in.csv", 2, "is also an input"),
        ("- --format csv --value temp --html p.html", 2, "save some to a file"),
        ("in.csv --value tmep --html p.html", 2, "did you mean 'Temp'"),
        ("in.csv --value temp --html p.html", 1, "line 3"),
        ("in.csv --value temp --na oops --na 1,5 --na 2 --html p.html", 1, "has no reading"),
        ("in.csv --value temp --na oops --tau 5m --html p.html", 2, "is a duration"),
        ("in.csv --value temp --na oops --time when --tau 5 --html p.html", 2, "give a duration"),
        ("empty.csv --value temp --time when --html p.html", 1, "has no reading"),
    ],
)
def test_a_page_that_cannot_be_made_writes_nothing(command, line, status, words):
    files = {"in.csv": READINGS, "empty.csv": ""}
    for name, text in files.items():
        Path(name).write_text(text)
    assert words in command(f"design {line}", status).err
    assert {path.name: path.read_text() for path in Path().iterdir()} == files


def test_rows_that_run_backward_are_refused_as_by_smooth(command):
    Path("in.csv").write_text(
        "day,temp\n" + "".join(f"2024-01-{day},1\n" for day in range(30, 9, -1))
    )
    assert "--keep-order" in command("design in.csv --value temp --html p.html", 1).err
    command("design in.csv --value temp --html p.html --keep-order")
    assert '"--keep-order"' in Path("p.html").read_text("utf-8")


def test_credentials_stay_out_of_the_page(command, s3):
    s3.write("in.csv", "temp\n1\n2\n")
    uri = s3.uri("in.csv", credentials=f"{ACCESS_KEY}:{SECRET_KEY}@")
    said = command(["design", uri, "--value", "temp", "--html", "p.html"]).err
    page = Path("p.html").read_text("utf-8")
    assert f"smooth_files('{s3.shown('in.csv')}?" in page
    assert not any(secret in page + said for secret in (ACCESS_KEY, SECRET_KEY))


def test_without_matplotlib(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert 'pip install ".[plot]"' in command("design --decay 0.9 --plot a.png", 2).err
    with pytest.raises(ImportError, match="needs matplotlib"):
        Design(decay=0.9).plot()


def test_the_notebook_table():
    table = ElementTree.fromstring(Design(cutoff=0.25)._repr_html_())
    rows = [[cell.text for cell in row] for row in table.iter("tr")]
    assert table.findtext("caption") == "Design(cutoff=0.25)"
    assert ["cutoff_3db", "0.335025 cycles/sample", "the gain is exactly -3 dB"] in rows
    assert rows[-1][0].startswith("The two cutoffs differ")


def test_the_plot_shows_the_responses():
    design = Design(decay=0.9, sample_rate=100)
    curves = {
        axes.get_title(): axes.lines[0].get_data()
        for axes in design.plot(Figure()).axes
        if axes.lines
    }
    times, outputs = curves["Impulse response"]
    assert_allclose(outputs, 0.1 * 0.9 ** (100 * times))
    times, outputs = curves["Step response"]
    assert_allclose(outputs, 1 - np.exp(-times / design.tau), atol=1e-15)
    assert np.interp(design.cutoff_3db, *curves["Magnitude"]) == pytest.approx(0.7071, abs=1e-3)
    assert np.interp(design.cutoff_3db, *curves["Magnitude in dB"]) == pytest.approx(-3.01, 1e-3)
    assert curves["Group delay"][1][0] == pytest.approx(0.09, 1e-3)


def test_a_plot_is_known_to_pyplot_by_default():
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    figure = Design(decay=0.9).plot()
    assert plt.gcf() is figure
    plt.close(figure)


@pytest.mark.filterwarnings("error", "ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "options", [{"decay": 0}, {"cutoff": 1e308}, {"alpha": 1e-100, "sample_rate": 1e-100}], ids=str
)
def test_extreme_settings_are_drawn(options):
    figure = Design(**options).plot(Figure())
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert all(np.isfinite(line.get_xydata()).all() for axes in figure.axes for line in axes.lines)
