"""A design's responses on one matplotlib figure."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spfilter._design import report, responses

if TYPE_CHECKING:
    from spfilter._design import Design

SIZE = (12, 6.6)
_BLUE, _ORANGE, _GREY = "#0b5cad", "#c2570c", "0.35"
_POINTS = 400
_MOST_DOTS = 80


def draw(design: "Design", figure: Figure | None) -> Figure:
    report.check_drawable(design)
    if figure is None:
        # Only here, so that a caller with a figure of its own starts no window system.
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=SIZE, layout="constrained")
    panels = figure.subplot_mosaic([["impulse", "step", "table"], ["gain", "decibels", "delay"]])
    _draw_in_time(design, panels["impulse"], panels["step"])
    _draw_in_frequency(design, panels["gain"], panels["decibels"], panels["delay"])
    _draw_table(design, panels["table"])
    for axes in panels.values():
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="0.92")
        axes.set_axisbelow(True)
    figure.suptitle(repr(design))
    return figure


def _draw_in_time(design: "Design", impulse: Axes, step: Axes) -> None:
    rate = design.sample_rate or 1
    last = max(8.0, design.settling_time(0.998) * rate)
    samples = np.unique(np.linspace(0, last, _POINTS).round())
    style = "o-" if len(samples) <= _MOST_DOTS else "-"
    unit = report.units(timed=design.sample_rate is not None)["tau"]
    for axes, response, title, label in (
        (impulse, responses.impulse, "Impulse response", "time"),
        (step, responses.step, "Step response", "length of the step so far"),
    ):
        outputs = response(design.alpha, samples)
        axes.plot(samples / rate, outputs, style, color=_BLUE, markersize=3, clip_on=False)
        axes.set(title=title, xlabel=f"{label} ({unit})", ylabel="output")
        axes.set_ylim(0, 1.05 * outputs.max())
    for name, share, dashes in (("half_life", 0.5, ":"), ("tau", 1 - np.exp(-1), "--")):
        label = f"{share:.0%}: {name} = {getattr(design, name):.4g} {unit}"
        step.axhline(share, color=_GREY, linestyle=dashes, linewidth=1, label=label)
    step.legend(loc="lower right", frameon=False)


def _draw_in_frequency(design: "Design", gain: Axes, decibels: Axes, delay: Axes) -> None:
    nyquist = (design.sample_rate or 1) / 2
    corner = min(design.cutoff, nyquist)
    near = np.linspace(0, min(10 * corner, nyquist), _POINTS)
    wide = np.geomspace(corner / 100, min(corner * 1e6, nyquist), _POINTS)
    gain.plot(near, np.abs(design.frequency_response(near)), color=_BLUE)
    gain.set(title="Magnitude", ylabel="gain", ylim=(0, 1.05))
    levels = 20 * np.log10(np.abs(design.frequency_response(wide)))
    decibels.semilogx(wide, levels, color=_BLUE)
    lowest = min(1.05 * levels.min(), -4)
    decibels.set(title="Magnitude in dB", ylabel="gain (dB)", ylim=(lowest, -lowest / 20))
    delay.semilogx(wide, design.group_delay(wide), color=_BLUE)
    units = report.units(timed=design.sample_rate is not None)
    delay.set(title="Group delay", ylabel=f"delay ({units['group_delay']})")

    for axes, frequencies in ((gain, near), (decibels, wide), (delay, wide)):
        axes.set(xlabel=f"frequency ({units['cutoff']})", xlim=(frequencies[0], frequencies[-1]))
        for name, color, dashes in (("cutoff", _GREY, "--"), ("cutoff_3db", _ORANGE, ":")):
            cutoff = getattr(design, name)
            if cutoff is not None and cutoff <= nyquist:
                axes.axvline(cutoff, color=color, linestyle=dashes, label=f"{name} = {cutoff:.4g}")
    decibels.axhline(report.decibels(0.5**0.5), color=_GREY, linewidth=0.6, label="-3 dB")
    decibels.legend(loc="lower left", edgecolor="none")


def _draw_table(design: "Design", axes: Axes) -> None:
    lines = [f"{name:15}{value}" for name, value, _ in report.rows(design)]
    lines += [f"\n{textwrap.fill(note, 44)}" for note in report.notes(design)]
    axes.text(0, 1, "\n".join(lines), family="monospace", size=9, va="top", in_layout=False)
    axes.set_axis_off()
