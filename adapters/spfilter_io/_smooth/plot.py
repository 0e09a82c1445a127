"""`--plot`: raw and smoothed values, a panel for each key, in bounded memory."""

import textwrap
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import matplotlib as mpl
import numpy as np
import pyarrow as pa
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from numpy.typing import NDArray

from spfilter.extend import FilterSpec, key_hashes

_MOST_KEYS = 12
_PIXELS = 2000
# matplotlib overflows on the largest floats.
_LARGEST = 1e300
_BLUE = "#0b5cad"


class _Curves:
    """Rows of a time and its values. When there are many, only each pixel's extremes are kept."""

    def __init__(self, values: int = 2) -> None:
        self._blocks: list[NDArray[np.float64]] = [np.empty((0, 1 + values))]
        self._size = 0

    def add(self, points: NDArray[np.float64]) -> None:
        self._blocks.append(points[(np.abs(points) <= _LARGEST).all(axis=1)])
        self._size += len(points)
        if self._size > 50 * _PIXELS:
            self._blocks = [self.points()]
            self._size = len(self._blocks[0])

    def points(self) -> NDArray[np.float64]:
        points = np.concatenate(self._blocks)
        points = points[np.argsort(points[:, 0], kind="stable")]
        if len(points) <= 6 * _PIXELS:
            return points
        edges = np.linspace(points[0, 0], points[-1, 0], _PIXELS, endpoint=False)
        starts = np.unique(np.searchsorted(points[:, 0], edges))
        kept = []
        for start, pixel in zip(starts, np.split(points[:, 1:], starts[1:]), strict=True):
            kept += [start + pixel.argmin(axis=0), start + pixel.argmax(axis=0)]
        thinned: NDArray[np.float64] = points[np.unique(kept)]
        return thinned


@dataclass
class _Panel:
    """One value column of one key. The layers are apart, as each lacks other rows."""

    raw: _Curves = field(default_factory=lambda: _Curves(1))
    dropped: _Curves = field(default_factory=lambda: _Curves(1))
    spikes: _Curves = field(default_factory=lambda: _Curves(1))
    output: _Curves = field(default_factory=lambda: _Curves(1))
    band: _Curves = field(default_factory=lambda: _Curves(2))


@dataclass
class _Key:
    title: str
    panels: dict[str, _Panel]
    rows: int = 0


class Plot:
    """Collects the first few keys as parts go by."""

    def __init__(self, spec: FilterSpec, image_format: str) -> None:
        self._spec, self._format = spec, image_format
        self._keys: dict[int, _Key] = {}
        self._more_keys = False
        self._time_type = pa.null()

    def add(self, table: pa.Table, spikes: Mapping[str, list[int]], first_row: int = 0) -> None:
        """`spikes` is that of `Advanced`, for a batch in which the table starts at `first_row`."""
        spec = self._spec
        hashes = key_hashes(table, spec.by)
        new = ~np.isin(hashes, np.array(list(self._keys), np.uint64))
        while new.any() and len(self._keys) < _MOST_KEYS:
            row = int(new.argmax())
            title = ", ".join(f"{name} = {table[name][row].as_py()}" for name in spec.by)
            self._keys[int(hashes[row])] = _Key(title, {name: _Panel() for name in spec.values})
            new &= hashes != hashes[row]
        self._more_keys |= bool(new.any())
        times = None if spec.time is None else self._times(table[spec.time])
        places = first_row + np.arange(len(table))
        layers = {
            name: self._layers(table, name, np.isin(places, spikes.get(name, [])))
            for name in spec.values
        }
        for key_hash, key in self._keys.items():
            rows = np.flatnonzero(hashes == np.uint64(key_hash))
            x = key.rows + np.arange(len(rows)) if times is None else times[rows]
            key.rows += len(rows)
            for name, panel in key.panels.items():
                for layer, columns in layers[name].items():
                    points = np.column_stack([x, *(column[rows] for column in columns)])
                    getattr(panel, layer).add(points)

    def _layers(
        self, table: pa.Table, name: str, is_spike: NDArray[np.bool_]
    ) -> dict[str, list[NDArray[np.float64]]]:
        """The columns for each layer of a `_Panel`. They are not finite where it has no point."""
        outputs = self._spec.outputs_of(name)
        given, used = _floats(table[name]), self._spec.read_values(name, table[name])
        output = _floats(table[outputs[self._shown_output(name)]])
        layers = {"raw": [used], "output": [output]}
        if (dropped := np.isfinite(given) & ~np.isfinite(used)).any():
            layers["dropped"] = [np.where(dropped, given.clip(-_LARGEST, _LARGEST), np.nan)]
        if is_spike.any():
            layers["raw"] = [np.where(is_spike, np.nan, used)]
            layers["spikes"] = [np.where(is_spike, used.clip(-_LARGEST, _LARGEST), np.nan)]
        if "smooth" in outputs and "std" in outputs:
            std = _floats(table[outputs["std"]])
            layers["band"] = [output - std, output + std]
        return layers

    def _shown_output(self, name: str) -> str:
        outputs = self._spec.outputs_of(name)
        return "smooth" if "smooth" in outputs else next(iter(outputs))

    def _times(self, column: pa.ChunkedArray) -> NDArray[np.float64]:
        """Datetimes in days since 1970, as matplotlib counts them, and durations in seconds."""
        times = self._spec.read_times(column)
        if not pa.types.is_null(times.type):
            self._time_type = times.type
        if not pa.types.is_temporal(times.type):
            return _floats(times)
        return _floats(times.view(pa.int64())) / (
            1e9 if pa.types.is_duration(times.type) else 864e11
        )

    def draw(self, file: BinaryIO) -> None:
        # Keys are text, not formulas, and one that the font lacks is no reason to complain.
        style: Any = {"text.parse_math": False, "text.usetex": False, "font.size": 9}
        with mpl.rc_context(style), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            self._figure().savefig(file, format=self._format, dpi=120)

    def _figure(self) -> Figure:
        values = self._spec.values
        panels = [(key, name) for key in self._keys.values() for name in values]
        columns = min(len(values), 4) if len(values) > 1 else 1 + (len(panels) > 5)
        rows = max(1, -(-len(panels) // columns))
        figure = Figure((max(11, 5.5 * columns), 1.2 + max(3, 1.9 * rows)), layout="constrained")
        first = None
        for place, (key, name) in enumerate(panels, 1):
            axes = figure.add_subplot(rows, columns, place, sharex=first)
            self._panel(axes, key, name, lowest=place > len(panels) - columns)
            first = first or axes
        legend = {
            label: handle
            for axes in figure.axes
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        if legend:
            figure.legend(
                legend.values(), legend, loc="outside lower right", ncols=len(legend), frameon=False
            )
        shown = f" (the first {len(self._keys)} keys)" if self._more_keys else ""
        options = ", ".join(f"{name}={value!r}" for name, value in self._spec.options.items())
        title = f"Smoothed with {options}{shown}" if panels else "No rows"
        figure.suptitle(textwrap.fill(title, 130, max_lines=3))
        return figure

    def _panel(self, axes: Axes, key: _Key, name: str, *, lowest: bool) -> None:
        rate = self._spec.options.get("rate")
        is_rate = bool(rate.get(name) if isinstance(rate, dict) else rate)
        output = self._shown_output(name)
        _draw_layers(axes, key.panels[name], "rate" if is_rate and output == "smooth" else output)
        axes.set_title(_label(key.title)[:70], loc="left")
        axes.set_ylabel(_label(name)[:30])
        axes.spines[["top", "right"]].set_visible(False)
        label = _label(self._spec.time or "sample")
        if pa.types.is_timestamp(self._time_type):
            axes.xaxis_date()
            formatter: Any = ConciseDateFormatter
            axes.xaxis.set_major_formatter(formatter(axes.xaxis.get_major_locator()))
            label += " (UTC)" if self._time_type.tz else ""
        elif pa.types.is_duration(self._time_type):
            label += " (seconds)"
        axes.set_xlabel(label if lowest else "")
        axes.tick_params(labelbottom=lowest)


def _draw_layers(axes: Axes, panel: _Panel, output: str) -> None:
    _draw_line(axes, panel.raw, color="0.72", linewidth=0.6, label="raw")
    right = axes
    if output == "smooth":
        _draw_line(axes, panel.output, color=_BLUE, linewidth=1.1, label="smoothed")
    else:
        # The other outputs are not on the readings' scale.
        right = axes.twinx()
        right.set_ylabel(output)
        right.spines["top"].set_visible(False)
        _draw_line(right, panel.output, color="#b86e00", linewidth=0.8, label=output)
    if len(band := panel.band.points()):
        right.fill_between(*band.T, color=_BLUE, alpha=0.25, linewidth=0, zorder=2, label="± std")
    for curves, marker, label in ((panel.dropped, "x", "not valid"), (panel.spikes, "+", "spike")):
        if len(points := curves.points()):
            # Fixing the limits first keeps a wild reading, drawn at the edge, from stretching them.
            low, high = axes.set_ylim(axes.get_ylim())
            x, y = points.T
            axes.plot(x, y.clip(low, high), marker, color="#c62828", clip_on=False, label=label)


def _draw_line(axes: Axes, curves: _Curves, **style: Any) -> None:
    x, y = curves.points().T
    axes.plot(x, y, marker="." if len(x) < 50 else "", **style)


def _label(text: str) -> str:
    """Control characters have no glyph, and SVG cannot hold them."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def _floats(column: pa.Array | pa.ChunkedArray) -> NDArray[np.float64]:
    return np.asarray(column.cast(pa.float64(), safe=False), np.float64)
