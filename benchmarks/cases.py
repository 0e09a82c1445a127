"""The work that `speed.py` times: each case's data, our call, and the peers' calls."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numbagg
import numpy as np
import pandas as pd
import polars as pl
import scipy.signal

import spfilter
import spfilter_pandas  # noqa: F401
import spfilter_polars as sp

ROWS, ALPHA = 10_000_000, 0.01
Work = Callable[[], Any]


@dataclass
class Peer:
    name: str
    work: Work
    # How closely its result must agree with ours. None if it computes something else.
    tolerance: float | None = 1e-9


@dataclass
class Case:
    ours: Work
    peers: list[Peer] = field(default_factory=list)
    # Whether only the fastest peer is reported.
    fastest_only: bool = True
    rows: int = ROWS


@functools.cache
def frame() -> pl.DataFrame:
    random = np.random.default_rng(0)
    columns = {
        "x": random.normal(size=ROWS),
        "k": random.integers(0, 1000, ROWS),
        "million": random.integers(0, 1_000_000, ROWS),
        "t": random.integers(1, 2_000_000, ROWS).cumsum().astype("datetime64[us]"),
    }
    return pl.DataFrame(columns).with_columns(name=pl.format("sensor-{}", "k")).rechunk()


def noise() -> np.ndarray:
    return frame()["x"].to_numpy(writable=True)


def gappy() -> np.ndarray:
    return np.where(np.random.default_rng(1).random(ROWS) < 0.05, np.nan, noise())


def numpy_series(x: np.ndarray, alpha: float = ALPHA) -> Case:
    tolerance = 1e-9 if x.dtype == np.float64 else 1e-4
    series = pl.Series(x, nan_to_null=True)
    peers = [
        # numbagg weights the start as pandas' adjust=True does, so its result is not compared.
        Peer("numbagg", lambda: numbagg.move_exp_nanmean(x, alpha=alpha), tolerance=None),
        Peer(
            "Polars",
            lambda: series.ewm_mean(alpha=alpha, adjust=False, ignore_nulls=True),
            tolerance,
        ),
    ]
    if not series.has_nulls():
        b, a, start = [alpha], [1, alpha - 1], [(1 - alpha) * x[0]]
        peers.append(Peer("SciPy", lambda: scipy.signal.lfilter(b, a, x, zi=start)[0], tolerance))
    return Case(lambda: spfilter.lowpass(x, alpha=alpha), peers, rows=len(x))


def headline_series() -> Case:
    x = noise()
    case = numpy_series(x)
    numba, _, lfilter = case.peers
    return Case(case.ours, [Peer("an array copy", x.copy, None), numba, lfilter], False)


def plugin(data: pl.DataFrame, by: Any = None, *, tau: int = 0) -> Case:
    """Smooths every column whose name starts with x. `tau`, in seconds, means elapsed time."""
    names = [name for name in data.columns if name.startswith("x")]
    values: Any = names if len(names) > 1 else names[0]
    options = {"time": "t", "tau": f"{tau}s"} if tau else {"alpha": ALPHA}
    name = ("ewm_mean_by" if tau else "ewm_mean") + ("().over()" if by else "")
    half_life = f"{round(tau * math.log(2) * 1e9)}ns"

    def theirs() -> pl.DataFrame:
        if tau:
            smoothed = pl.col(values).ewm_mean_by("t", half_life=half_life)
        else:
            smoothed = pl.col(values).ewm_mean(alpha=ALPHA, adjust=False, ignore_nulls=True)
        return data.select(smoothed.over(by) if by else smoothed)

    # Polars rounds the half-life to the column's unit, and keeps float32.
    tolerance = 1e-4 if data["x"].dtype == pl.Float32 else 1e-7 if tau else 1e-9
    peer = Peer(f"Polars {name}", theirs, tolerance)
    return Case(lambda: data.select(sp.lowpass(values, by=by, **options)), [peer], rows=len(data))


def accessor(rows: int = ROWS) -> Case:
    data = pd.DataFrame({name: frame()[name].to_numpy()[:rows] for name in ("x", "k")})
    rule = {"alpha": ALPHA, "adjust": False, "ignore_na": True}

    def transform() -> pd.Series:
        return data.groupby("k")["x"].transform(lambda x: x.ewm(**rule).mean())

    peers = [
        Peer("pandas groupby().transform", transform),
        Peer("pandas groupby().ewm()", lambda: data.groupby("k")["x"].ewm(**rule).mean()),
    ]
    return Case(lambda: data.spfilter.lowpass("x", by="k", alpha=ALPHA), peers, rows=rows)


def zscore(rows: int = ROWS, tau: int = 10**5) -> Case:
    data = frame().head(rows)
    half_life = f"{round(tau * math.log(2) * 1e9)}ns"

    def ours(*emit: Any) -> pl.DataFrame:
        smoother = spfilter.KeyedLowPass("x", by="k", time="t", tau=f"{tau}s", emit=emit)
        return sp.smooth(data, smoother).drop(data.columns)

    def theirs() -> pl.DataFrame:
        x, level, e, n = pl.col("x"), pl.col("level"), pl.col("e"), pl.int_range(pl.len())
        b = 1 - (-pl.col("t").diff().dt.total_microseconds() / (tau * 1e6)).exp()
        # Polars takes no weight by row, so the scale runs on a clock whose gaps give those weights.
        weight = pl.max_horizontal(b.clip(upper_bound=0.05), 1 / n.clip(2))
        clock = (-(1 - weight).log(2) * 1e9).cum_sum().cast(pl.Int64)
        scale = (e**2).ewm_mean_by("clock", half_life="1000000000i").sqrt()
        return (
            data.with_columns(level=x.ewm_mean_by("t", half_life=half_life).over("k"))
            .with_columns(e=(x - level.shift()).over("k"), clock=clock.over("k"))
            .select(level, pl.when(n > 20).then(e / scale.shift()).over("k"))
        )

    peers = [
        Peer("smoothing alone", lambda: ours("smooth"), None),
        Peer("Polars ewm_mean_by().over() of x and e²", theirs, 1e-6),
    ]
    return Case(lambda: ours("smooth", "zscore"), peers, fastest_only=False, rows=rows)


class ThreeLines:
    def __init__(self, decay: float) -> None:
        self.b, self.y = 1 - decay, 0.0

    def filter(self, x: float) -> float:
        self.y += self.b * (x - self.y)
        return self.y


def one_at_a_time() -> Case:
    samples = noise()[:1_000_000].tolist()

    def feed(kind: Any) -> Work:
        def work() -> list[float]:
            smoother = kind(1 - ALPHA)
            for sample in samples:
                level = smoother.filter(sample)
            return [level]

        return work

    peer = Peer("the three-line class", feed(ThreeLines), tolerance=0)
    return Case(feed(spfilter.LowPassSinglePole), [peer], rows=len(samples))


def changed(**columns: Any) -> pl.DataFrame:
    return frame().with_columns(**columns)


def shuffled() -> pl.DataFrame:
    return frame().sample(fraction=1, shuffle=True, seed=0).rechunk()


def sparse(column: str) -> pl.DataFrame:
    return changed(k=pl.col(column).hash(0).reinterpret(signed=True))


def eight_columns() -> pl.DataFrame:
    return changed(**{f"x{n}": pl.col("x") + n for n in range(1, 8)})


def common() -> Iterator[tuple[str, Callable[[], Case]]]:
    yield "one series, NumPy", headline_series
    yield "one series, plugin", lambda: plugin(frame())
    yield "one series, elapsed time, plugin", lambda: plugin(frame(), tau=100)
    yield "1,000 integer keys, plugin", lambda: plugin(frame(), "k")
    yield "1,000 text keys, plugin", lambda: plugin(frame(), "name")
    yield (
        "1,000 integer keys, elapsed time, plugin",
        lambda: plugin(frame(), "k", tau=10**5),
    )
    yield "1,000 integer keys, elapsed time, with zscore", zscore
    yield "1M integer keys, plugin", lambda: plugin(frame(), "million")
    yield "1,000 integer keys, accessor", accessor
    yield "one sample at a time", one_at_a_time


def others() -> Iterator[tuple[str, Callable[[], Case]]]:
    x, k = pl.col("x"), pl.col("k")
    yield "5% missing, one series", lambda: numpy_series(gappy())
    yield (
        "5% missing, 1,000 keys",
        lambda: plugin(changed(x=pl.Series(gappy()).fill_nan(None)), "k"),
    )
    yield "float32, one series", lambda: numpy_series(noise().astype(np.float32))
    yield "float32, 1,000 keys", lambda: plugin(changed(x=x.cast(pl.Float32)), "k")
    yield "categorical keys", lambda: plugin(changed(k=pl.col("name").cast(pl.Categorical)), "k")
    yield "1,000 scattered 64-bit keys", lambda: plugin(sparse("k"), "k")
    yield "two key columns", lambda: plugin(changed(a=k // 40, b=k % 40), ["a", "b"])
    yield "sorted by key", lambda: plugin(frame().sort("k", maintain_order=True).rechunk(), "k")
    yield "shuffled times, one series", lambda: plugin(shuffled(), tau=100)
    yield "shuffled times, 1,000 keys", lambda: plugin(shuffled(), "k", tau=10**5)
    yield "b = 1e-5", lambda: numpy_series(noise(), 1e-5)
    yield "a signal that decays to zero", lambda: numpy_series(np.r_[1.0, np.full(ROWS - 1, 0.0)])
    yield "a flat signal", lambda: numpy_series(np.r_[0.0, np.full(ROWS - 1, 21.5)])
    yield "eight value columns", lambda: plugin(eight_columns())
    yield "eight value columns, 1,000 keys", lambda: plugin(eight_columns(), "k")
    for label, rows in (("100k", 100_000), ("1,000", 1000)):
        yield from short_inputs(label, rows)


def short_inputs(label: str, rows: int) -> Iterator[tuple[str, Callable[[], Case]]]:
    yield f"{label} rows, NumPy", lambda: numpy_series(noise()[:rows].copy())
    yield f"{label} rows, plugin", lambda: plugin(frame().head(rows))
    yield f"{label} rows, keys, plugin", lambda: plugin(frame().head(rows), "k")
    yield f"{label} rows, keys, accessor", lambda: accessor(rows)
