"""Using the page, and reading what it shows."""

import math
import re
from pathlib import Path

import numpy as np
import pytest

from spfilter import Design
from spfilter._design import report

CHARTS = ("example", "impulse", "step", "gain", "decibels", "delay")


def type_into(page, name, text):
    """Replaces a field's text key by key, as a person does. The field keeps the focus."""
    page.evaluate("(field) => document.getElementById(field).focus()", name)
    page.keyboard.press("ControlOrMeta+a")
    if text:
        page.keyboard.type(text)
    else:
        page.keyboard.press("Backspace")


def errors(page):
    """The message of each field that is marked as refused."""
    marked = page.evaluate(
        """[...document.querySelectorAll(".field input")].map(({ id, ariaInvalid }) =>
            [id, ariaInvalid, document.getElementById(`${id}-error`).innerText])"""
    )
    assert all((invalid == "true") == bool(message) for _, invalid, message in marked)
    return {name: message for name, _, message in marked if message}


def offered_options(page):
    keywords = re.fullmatch(r"spfilter\.lowpass\(values, (.*)\)", page.inner_text("#call"))[1]
    return eval(f"dict({keywords})")


def curves(page):
    read = "(ids) => ids.map((id) => document.querySelector(`#${id} .curve`).getAttribute('d'))"
    return dict(zip(CHARTS, page.evaluate(read, list(CHARTS)), strict=True))


def plotted(page, name):
    """The points of a chart's curve, read off its labelled grid lines."""
    labels = f"#{name} text[text-anchor=%s]"
    ticks = "(all, at) => all.map((text) => [+text.getAttribute(at), +text.textContent])"
    across = np.array(page.eval_on_selector_all(labels % "middle", ticks, "x")[:-1])
    up = np.array(page.eval_on_selector_all(labels % "end", ticks, "y")) - [4, 0]
    pixels = np.array(re.findall(r"[-\d.]+", curves(page)[name]), float).reshape(-1, 2)
    log = name in ("decibels", "delay")
    x = np.polyval(
        np.polyfit(across[:, 0], np.log10(across[:, 1]) if log else across[:, 1], 1), pixels[:, 0]
    )
    return 10**x if log else x, np.polyval(np.polyfit(*up.T, 1), pixels[:, 1])


def amount(text):
    """A number as the page shows it. A time comes in seconds."""
    number, unit = re.match(r"\s*([-+\d.,e]+)\s*(\S*)", text).groups()
    return float(number.replace(",", ".")) * {"min": 60, "h": 3600, "d": 86400}.get(unit, 1)


def assert_shows(page, **options):
    assert offered_options(page) == options
    assert errors(page) == {}
    design = Design(**options)
    shown = page.evaluate(
        "Object.fromEntries([...document.querySelectorAll('input, dd')]"
        ".map((cell) => [cell.id, cell.value ?? cell.textContent]))"
    )
    for name, value in report.numbers(design).items():
        if value in (None, math.inf):
            assert shown[name] == "", name
        elif not isinstance(options.get(name), str):
            assert amount(shown[name]) == pytest.approx(value, rel=5e-6, abs=0), name
    assert page.inner_text("#notes") == "".join(report.notes(design))
    # The code in the download links speaks of NaN on purpose.
    markup = re.sub('href="[^"]*"', "", page.inner_html("main"))
    assert not re.search("NaN|Infinity|undefined", markup)


def download(page, language):
    with page.expect_download() as taken:
        page.press(f"#download-{language}", "Enter")
    assert taken.value.suggested_filename == {"c": "lowpass.h", "python": "lowpass.py"}[language]
    source = Path(taken.value.path()).read_text()
    # Firefox would number the name of the next one.
    taken.value.delete()
    return source
