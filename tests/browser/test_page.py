"""The page of `spfilter design --html`, used as a person would, against the library."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from playwright.sync_api import expect

import spfilter
from spfilter import Design
from spfilter._rate import RATE_NAMES
from tests.browser.harness import CHARTS, assert_shows, curves, download, plotted, type_into
from tests.core.test_design_code import readings, run_c, run_python


def test_drag_the_slider_check_the_numbers_and_take_the_code(open_page, tmp_path):
    page = open_page("--decay 0.9")
    assert_shows(page, decay=0.9)
    assert download(page, "c") == Design(decay=0.9).code("c")
    before = curves(page)

    page.locator("#slider").scroll_into_view_if_needed()
    box = page.locator("#slider").bounding_box()
    middle = box["y"] + box["height"] / 2
    page.mouse.move(box["x"] + 0.4 * box["width"], middle)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.55 * box["width"], middle, steps=3)
    # The button is still down: the page follows during the drag.
    tau = float(page.input_value("#tau"))
    assert 40 < tau < 80
    assert_shows(page, tau=tau)
    assert all(curve != before[name] for name, curve in curves(page).items())
    page.mouse.up()

    expected = spfilter.lowpass(readings(), tau=tau)
    assert_array_equal(run_c(download(page, "c"), tmp_path), expected)
    assert_array_equal(run_python(download(page, "python")), expected)


@pytest.mark.parametrize("rate", [{}, {"sample_rate": 250}], ids=str)
def test_every_field_drives_the_others(open_page, rate):
    page = open_page("--decay 0.5")
    type_into(page, "sample_rate", str(rate.get("sample_rate", "")))
    assert_shows(page, decay=0.5, **rate)
    for name, value in zip(RATE_NAMES, (0.99, 0.9, 20, 4, 0.3, 12, 0.25, 0.125), strict=True):
        type_into(page, name, str(value))
        assert_shows(page, **{name: value}, **rate)
        samples = Design(**{name: value}, **rate).tau * rate.get("sample_rate", 1)
        assert float(page.input_value("#slider")) == pytest.approx(math.log10(samples), abs=0.011)
    assert page.inner_text("label[for=cutoff]") == f"cutoff {'Hz' if rate else 'cycles/sample'}"


def test_the_offered_command_runs(open_page, command):
    page = open_page("--half-life 2m --sample-interval 10s")
    Path("readings.csv").write_text("temp\n0\n1\n")
    printed = command(page.inner_text("#command").removeprefix("spfilter ")).out
    assert float(printed.split(",")[-1]) == Design(half_life=120, sample_rate=0.1).alpha


def test_the_coefficient_is_the_librarys_to_the_last_bit(open_page):
    page = open_page("--decay 0.9 --sample-rate 3")
    amounts = 10 ** np.random.default_rng(5).uniform(-2.5, 3, 60)
    cases = [(name, float(amount)) for name in ("tau", "half_life", "cutoff") for amount in amounts]
    links = page.evaluate(
        """(cases) => cases.map(([name, amount]) => {
            const field = document.getElementById(name);
            field.value = amount;
            field.dispatchEvent(new Event("input"));
            return decodeURIComponent(document.getElementById("download-python").href);
        })""",
        cases,
    )
    offered = [float(re.search(r"^ALPHA = (.*)", link, re.MULTILINE)[1]) for link in links]
    assert offered == [Design(**{name: amount}, sample_rate=3).alpha for name, amount in cases]


def test_the_charts_show_the_librarys_responses(open_page):
    page, design = open_page("--decay 0.9 --sample-rate 100"), Design(decay=0.9, sample_rate=100)
    for name, response in {
        "impulse": lambda times: 0.1 * np.exp(-times / design.tau),
        "step": lambda times: 1 - np.exp(-times / design.tau),
        "gain": lambda hertz: abs(design.frequency_response(hertz)),
        "decibels": lambda hertz: 20 * np.log10(abs(design.frequency_response(hertz))),
        "delay": design.group_delay,
    }.items():
        x, y = plotted(page, name)
        assert_allclose(y, response(x), atol=np.ptp(y) / 100, err_msg=name)
    x, _ = plotted(page, "step")
    ends = np.array(re.findall(r"[-\d.]+", curves(page)["step"]), float)[[0, -2]]
    for name in ("tau", "half_life"):
        pixel = float(re.match(r"M([\d.]+)", page.get_attribute(f"#step .{name}", "d"))[1])
        assert np.interp(pixel, ends, x[[0, -1]]) == pytest.approx(getattr(design, name), rel=0.02)
    raw = re.findall(r"[-\d.]+", page.get_attribute("#example .raw", "d"))[1::2]
    smoothed = re.findall(r"[-\d.]+", curves(page)["example"])[1::2]
    expected = spfilter.lowpass(np.array(raw, float), decay=0.9)
    assert_allclose(np.array(smoothed, float), expected, atol=0.11)


def test_extreme_settings(open_page, tmp_path):
    page = open_page("--decay 0")
    assert_shows(page, decay=0)
    assert_array_equal(run_c(download(page, "c"), tmp_path), spfilter.lowpass(readings(), decay=0))
    for name, value in [("cutoff", 1e308), ("tau", 1e-320), ("cutoff_3db", 0.5), ("alpha", 1e-100)]:
        type_into(page, name, str(value))
        assert_shows(page, **{name: value})
    for rate in (1e100, 1e-100):
        type_into(page, "sample_rate", str(rate))
        assert_shows(page, alpha=1e-100, sample_rate=rate)
    for key, tau in [("Home", "1.16e94d"), ("End", "1.16e194d")]:
        page.press("#slider", key)
        assert_shows(page, tau=tau, sample_rate=1e-100)


def test_the_keyboard_reaches_everything(open_page):
    page = open_page("--tau 10")
    for name in ("sample_rate", "sample_interval", "slider"):
        page.keyboard.press("Tab")
        assert page.evaluate("document.activeElement.id") == name
    page.keyboard.press("ArrowRight")
    assert_shows(page, tau=10.5)
    assert page.get_attribute("#slider", "aria-valuetext") == "tau = 10.5 samples"
    page.keyboard.press("Tab")
    page.keyboard.type("0.050")
    assert page.input_value("#decay") == "0.050"
    assert_shows(page, decay=0.05)
    code = ["call", "copy-call", "command", "copy-command", "download-c", "download-python"]
    for name in [*RATE_NAMES[1:], *code]:
        page.keyboard.press("Tab")
        assert page.evaluate("document.activeElement.id") == name
    assert page.locator("input").evaluate_all("(all) => all.every((one) => one.labels.length)")


def test_the_buttons_copy_the_code(open_page):
    page = open_page("--tau 30m --sample-rate 2")
    for name, code in {
        "call": 'spfilter.lowpass(values, tau="30m", sample_rate=2)',
        "command": "spfilter smooth readings.csv --value temp --tau 30m --sample-rate 2",
    }.items():
        page.press(f"#copy-{name}", "Enter")
        expect(page.locator(f"#{name}-status")).to_have_text("Copied.")
        type_into(page, "com", "")
        page.keyboard.press("ControlOrMeta+v")
        expect(page.locator("#com")).to_have_value(code)
        page.keyboard.press("Escape")


def test_without_a_clipboard_the_code_is_selected(open_page):
    page = open_page("--tau 3")
    page.evaluate("delete Navigator.prototype.clipboard")
    page.click("#copy-call")
    assert "Ctrl+C" in page.inner_text("#call-status")
    assert page.evaluate("String(getSelection())") == "spfilter.lowpass(values, tau=3)"


def test_the_example_says_when_it_zooms_out(open_page):
    page = open_page("--tau 66")
    assert page.inner_text("#example-scale") == "400 readings"
    type_into(page, "tau", "67")
    assert page.inner_text("#example-scale") == "Zoomed out 10\xd7: 4,000 readings"
    assert plotted(page, "example")[0][-1] == pytest.approx(4000, rel=0.01)


@pytest.mark.parametrize("width", [320, 900, 1600])
def test_nothing_sticks_out_sideways(open_page, width):
    page = open_page("--cutoff-3db 0.000123456789012 --sample-rate 44100", width)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    for name in CHARTS:
        curve, frame = (
            page.locator(f"#{name} {part}").bounding_box() for part in (".curve", "svg")
        )
        assert 0.6 * frame["width"] < curve["width"] < frame["width"]
