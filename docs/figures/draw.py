"""Draw the figures of the theory and design pages, from the library's own outputs.

python docs/figures/draw.py docs/figures
"""

import argparse
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from spfilter import Design, lowpass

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
    impulse.set(title="Impulse: 1, 0, 0, ... from a level of 0", xlabel="sample", ylabel="output")
    step.set(title="Step: 1, 1, 1, ... from a level of 0", xlabel="sample", ylim=(0, 1.05))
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
    curves.set(title="A quarter of the sample rate", xlabel="cycles a sample", ylabel="gain (dB)")
    losses.set(title="Gain at the frequency asked for", xlabel="cycles a sample", ylim=(-3.5, 0))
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
        levels = lowpass(readings, tau=12, zero_phase=both_ways)
        smoothed.plot(levels, label=label)
        residual.plot(readings - levels, linewidth=0.8, label=label)
    smoothed.axvline(130, c="k", linewidth=0.6)
    smoothed.set(title="Smoothed", xlabel="sample")
    residual.set(title="Residual", xlabel="sample")
    smoothed.legend(loc="upper right", handlelength=1, borderaxespad=0)


def responses(figure: Figure) -> None:
    figure.set_size_inches(12, 6.6)
    Design(cutoff=15, sample_rate=100).plot(figure)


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
    for draw in (recurrence, cutoffs, interpolation, zero_phase, responses):
        with mpl.rc_context(STYLE):
            figure = Figure((9, 3.3), dpi=110, layout="constrained")
            draw(figure)
            save(figure, folder / f"{draw.__name__}.png")


if __name__ == "__main__":
    main()
