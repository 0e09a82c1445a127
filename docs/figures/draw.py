"""Draw the manual's figures, from the library's own outputs.

python docs/figures/draw.py docs/figures
"""

import argparse
import datetime as dt
import functools
import re
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.dates import DateFormatter
from matplotlib.figure import Figure
from PIL import Image

import spfilter_polars as sp
from spfilter import Design, KeyedLowPass, lowpass

BLUE, ORANGE, GREEN, GREY = "#0b5cad", "#c2570c", "#1a7f5a", "0.6"
STYLE = {
    "axes.prop_cycle": mpl.cycler(color=[BLUE, ORANGE, GREEN]),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "legend.frameon": False,
}


def recurrence(figure: Figure) -> None:
    impulse, step = figure.subplots(1, 2)
    for decay in (0.5, 0.8, 0.9):
        design = Design(decay=decay)
        impulse.plot(design.impulse_response(25), ".-", label=f"decay = {decay}")
        step.plot(design.step_response(25), ".-")
    impulse.set(title="Impulse: 1, 0, 0, ... starting from 0", xlabel="sample", ylabel="output")
    step.set(title="Step: 1, 1, 1, ... starting from 0", xlabel="sample", ylim=(0, 1.05))
    impulse.legend()


def cutoffs(figure: Figure) -> None:
    curves, losses = figure.subplots(1, 2)
    cycles = np.linspace(0, 0.5, 200)
    corners = np.geomspace(0.005, 0.5, 200)
    for name in ("cutoff", "cutoff_3db"):
        gains = Design(**{name: 0.25}).frequency_response(cycles)
        curves.plot(cycles, 20 * np.log10(abs(gains)), label=f"{name} = 0.25")
        gains = [Design(**{name: corner}).frequency_response(corner) for corner in corners]
        losses.semilogx(corners, 20 * np.log10(np.abs(gains)), label=name)
    curves.plot(cycles, -10 * np.log10(1 + (cycles / 0.25) ** 2), "--", c=GREY, label="RC circuit")
    curves.plot(0.25, -10 * np.log10(2), "ko", markersize=4, label="-3 dB at 0.25")
    curves.set(title="A quarter of the sample rate", xlabel="cycles per sample", ylabel="gain (dB)")
    losses.set(title="Gain at the frequency asked for", xlabel="cycles per sample", ylim=(-3.5, 0))
    losses.xaxis.set_major_formatter("{x:g}")
    curves.legend()
    losses.legend(loc="upper left")


def interpolation(figure: Figure) -> None:
    times, readings = np.array([0, 1, 2, 7, 8, 12]), np.array([1, 1.2, 1, 4, 3.6, 2])
    fine = np.linspace(0, 12, 1201)
    signals = {
        "next": readings[np.searchsorted(times, fine)],
        "previous": readings[np.searchsorted(times, fine, side="right") - 1],
        "linear": np.interp(fine, times, readings),
    }
    panels = figure.subplots(1, 3, sharey=True)
    for axes, (name, signal) in zip(panels, signals.items(), strict=True):
        axes.plot(fine, signal, c=GREY, label="assumed signal")
        axes.plot(times, readings, "ko", markersize=4, label="readings")
        axes.plot(fine, lowpass(signal, time=fine, tau=2), ":", c=BLUE, label="RC circuit")
        outputs = lowpass(readings, time=times, tau=2, interpolation=name)
        axes.plot(times, outputs, "o", c=BLUE, markerfacecolor="none", label="outputs, tau = 2")
        axes.set(title=f'"{name}"', xlabel="time", xticks=range(0, 13, 2))
    figure.legend(handles=panels[0].lines, loc="outside lower center", ncols=4)


def zero_phase(figure: Figure) -> None:
    smoothed, residual = figure.subplots(1, 2)
    samples = np.arange(300)
    noise = np.random.default_rng(1).normal(0, 0.06, len(samples))
    readings = 1 + np.exp(-(((samples - 130) / 28) ** 2)) + noise
    smoothed.plot(readings, c=GREY, linewidth=0.7, label="readings")
    for label, both_ways in (("tau = 12", False), ("with zero_phase", True)):
        outputs = lowpass(readings, tau=12, zero_phase=both_ways)
        smoothed.plot(outputs, label=label)
        residual.plot(readings - outputs, linewidth=0.8, label=label)
    smoothed.axvline(130, c="k", linewidth=0.6)
    smoothed.set(title="Smoothed", xlabel="sample")
    residual.set(title="Residual", xlabel="sample")
    smoothed.legend(loc="upper right", handlelength=1, borderaxespad=0)


def responses(figure: Figure) -> None:
    figure.set_size_inches(12, 6.6)
    Design(cutoff=15, sample_rate=100).plot(figure)


@functools.cache
def tutorial() -> dict[str, Any]:
    """The variables that the tutorial's code makes, up to the step that writes files."""
    page = (Path(__file__).parents[1] / "tutorial.md").read_text(encoding="utf-8")
    steps, variables = page[: page.index("## 5.")], {}
    exec("\n".join(re.findall(r"^```python\n(.*?)^```$", steps, re.M | re.S)), variables)
    return variables


def window(rows: pl.DataFrame, sensor: str, start: float, end: float) -> pl.DataFrame:
    """One sensor's rows between two hours, counted from the tutorial's first midnight."""
    limits = (dt.datetime(2024, 6, 1) + dt.timedelta(hours=hour) for hour in (start, end))
    return rows.filter(pl.col("ts").is_between(*limits), sensor=sensor)


def plot_readings(axes: Axes, rows: pl.DataFrame, label: str | None = "readings") -> None:
    axes.plot(rows["ts"], rows["temp"], ".", c="0.72", markersize=2.5, label=label)
    axes.xaxis.set_major_formatter(DateFormatter("%H:%M"))
    axes.margins(x=0)


def tutorial_fleet(figure: Figure) -> None:
    axes = figure.subplots()
    for sensor in ("salad", "dairy", "fish"):
        rows = window(tutorial()["fleet"], sensor, 0, 24)
        plot_readings(axes, rows, "readings" if sensor == "salad" else None)
        axes.plot(rows["ts"], rows["smooth"], label=sensor, zorder=3)
    axes.set(ylabel="°C")
    figure.legend(loc="outside right center", markerscale=3)


def tutorial_tau(figure: Figure) -> None:
    rows = window(tutorial()["trials"], "fish", 1.5, 7.5)
    verdicts = {"1m": "still noisy", "10m": "about right", "1h": "late and too low"}
    panels = figure.subplots(1, 3, sharey=True)
    for axes, (tau, verdict) in zip(panels, verdicts.items(), strict=True):
        plot_readings(axes, rows)
        axes.plot(rows["ts"], rows[tau], label="smoothed")
        axes.plot(rows["ts"], rows["truth"], "k--", linewidth=1, label="truth")
        axes.set(title=f'tau="{tau}": {verdict}', xticks=axes.get_xticks()[::2])
    panels[0].set(ylabel="°C")
    figure.legend(handles=panels[0].lines, loc="outside lower center", ncols=3, markerscale=3)


def tutorial_spike(figure: Figure) -> None:
    figure.set_size_inches(9, 4.2)
    temps, scores = figure.subplots(2, sharex=True)
    rows, spikes = (window(tutorial()[name], "fish", 24, 36) for name in ("scored", "spikes"))
    plot_readings(temps, rows)
    temps.plot(rows["ts"], rows["temp_smooth"], label="smoothed")
    scores.plot(rows["ts"], rows["temp_zscore"], c=GREY, linewidth=0.7)
    for axes, column in ((temps, "temp"), (scores, "temp_zscore")):
        axes.plot(spikes["ts"], spikes[column], "o", c=ORANGE, label="flagged")
    for threshold in (-6, 6):
        scores.axhline(threshold, c=ORANGE, linestyle=":")
    temps.set(ylabel="°C")
    scores.set(ylabel="z-score")
    scores.margins(x=0, y=0.1)
    figure.legend(handles=temps.lines, loc="outside right center")


def resuming(figure: Figure) -> None:
    figure.set_size_inches(9, 2.8)
    axes, readings = figure.subplots(), tutorial()["readings"]
    ewm = pl.col("temp").ewm_mean_by("ts", half_life="40m").over("sensor")
    state, days = KeyedLowPass("temp", by="sensor", time="ts", half_life="40m").to_bytes(), []
    for _, day in readings.group_by(pl.col("ts").dt.date(), maintain_order=True):
        smoother = KeyedLowPass.from_bytes(state)
        days.append(sp.smooth(day, smoother).with_columns(restarted=ewm))
        state = smoother.to_bytes()
    rows = window(pl.concat(days).with_columns(whole=ewm), "dairy", 21, 28)
    plot_readings(axes, rows)
    axes.plot(rows["ts"], rows["whole"], c="#c3dcf5", linewidth=7, label="ewm, all days at once")
    axes.plot(rows["ts"], rows["restarted"], c=ORANGE, label="ewm, a day at a time")
    axes.plot(rows["ts"], rows["temp_smooth"], c=BLUE, label="spfilter, a day at a time")
    axes.axvline(dt.datetime(2024, 6, 2), c="k", linewidth=0.6)
    axes.annotate("the next file starts", (dt.datetime(2024, 6, 2, 0, 4), 3))
    axes.set(ylabel="°C")
    axes.legend(loc="upper right", markerscale=3)


def save(figure: Figure, path: Path) -> None:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    # A palette makes the file about a third of the size.
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    image.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        path, optimize=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    theory = (recurrence, cutoffs, interpolation, zero_phase, responses)
    for draw in (*theory, tutorial_fleet, tutorial_tau, tutorial_spike, resuming):
        with mpl.rc_context(STYLE):
            figure = Figure((9, 3.3), dpi=110, layout="constrained")
            draw(figure)
            save(figure, folder / f"{draw.__name__}.png")


if __name__ == "__main__":
    main()
