"""Generated readings and options, with the plain loop's answer to them."""

import math
from dataclasses import dataclass

import pyarrow as pa
from hypothesis import strategies as st

from spfilter import Column
from tests import oracle

START = 1_704_067_200
SECOND = 10**9

moderate = st.floats(-1e3, 1e3)
gaps = st.sampled_from([None, math.nan, math.inf, -math.inf])
extremes = st.sampled_from([0.0, -0.0, 5e-324, 1e17, 1.7e308, -1.7e308])


@dataclass
class Scenario:
    values: list
    keys: list | None
    seconds: list | None
    # As the oracle takes them, with lengths in nanoseconds.
    rules: dict

    @property
    def options(self):
        lengths = ("tau", "reset_after", "per") if self.seconds is not None else ()
        options = {name: f"{v}ns" if name in lengths else v for name, v in self.rules.items()}
        return options | {
            name: "w" if name == "weights" else Column("s") for name in self._settings
        }

    @property
    def _settings(self):
        return {name: v for name, v in self.rules.items() if isinstance(v, list)}

    @property
    def output(self):
        return "x_" + self.rules.get("emit", "smooth")

    def table(self, rows=slice(None), unit="us", key_type=None):
        columns = {"x": pa.array(self.values[rows], pa.float64())}
        if self.keys is not None:
            columns["k"] = pa.array(self.keys[rows], pa.int64()).cast(key_type or pa.int64())
        if self.seconds is not None:
            times = pa.array(self.seconds[rows], pa.timestamp("s", "UTC"))
            columns["t"] = times.cast(pa.timestamp(unit, "UTC"))
        for name, cells in self._settings.items():
            kind = pa.duration("ns") if name == "tau" else pa.float64()
            columns["w" if name == "weights" else "s"] = pa.array(cells[rows], kind)
        return pa.table(columns)

    def expected(self):
        times = self.seconds and [second and second * SECOND for second in self.seconds]
        return oracle.smooth(self.values, self.keys, times, **self.rules)


@st.composite
def scenarios(draw, *, ordered=False, linear=True, keyed=None, timed=None, max_rows=30):
    rows = draw(st.integers(0, max_rows))

    def column(cells):
        return draw(st.lists(cells, min_size=rows, max_size=rows))

    if timed is None:
        timed = draw(st.booleans()) or draw(st.booleans())
    elapsed = timed and (draw(st.booleans()) or draw(st.booleans()))
    rules = {"missing": draw(st.sampled_from(["null", "hold"]))}
    if elapsed:
        rules["tau"] = draw(st.sampled_from([SECOND // 7, 3 * SECOND, 40 * SECOND, 10**6 * SECOND]))
        rules["interpolation"] = draw(
            st.sampled_from(["next", "next", "previous"] + ["linear"] * linear)
        )
    else:
        rules["alpha"] = draw(st.one_of(st.floats(1e-6, 1), st.sampled_from([0.5, 0.999, 1.0])))
    if timed and draw(st.integers(0, 2)) == 2:
        rules["reset_after"] = draw(st.integers(1, 30)) * SECOND
    if not (elapsed and "reset_after" in rules) and draw(st.booleans()):
        rules["initial"] = draw(moderate) + 0.0

    if timed and draw(st.integers(0, 3)) == 3:
        rules["repeats"] = "skip"
    elif timed and ordered and not elapsed:
        # Ordered rows get cut into batches, and a tie across a save and a load needs a rule.
        rules["repeats"] = "keep"

    seconds = None
    if timed:
        seconds = column(st.integers(START, START + 4 * max_rows))
        seconds = sorted(seconds) if ordered or draw(st.booleans()) else seconds
        for row in draw(st.sets(st.integers(0, 3 * max_rows), max_size=2)) & set(range(rows)):
            seconds[row] = None
    if keyed is None:
        keyed = draw(st.booleans())
    keys = column(st.sampled_from([1, 2, 100, None])) if keyed else None
    cells = [moderate] * 5 + [gaps] + [extremes] * draw(st.booleans())
    return Scenario(column(st.sampled_from(cells).flatmap(lambda cell: cell)), keys, seconds, rules)


@st.composite
def sensor_scenarios(draw, **kinds):
    """With any mix of the options for real sensors."""
    scenario = draw(scenarios(linear=False, **kinds))
    rules, rows = scenario.rules, len(scenario.values)
    # The loop's variance does not guard against overflow.
    scenario.values = [x if x is None or abs(x) < 1e300 else math.inf for x in scenario.values]
    outputs = ["smooth", "residual", "innovation"]
    if rules.get("interpolation", "next") == "next":
        outputs += ["std", "zscore"]
    rules["emit"] = draw(st.sampled_from(outputs[::-1]))
    if rules["emit"] == "zscore" and rows:
        # A key has no score until its 22nd reading, so the first row gets a history.
        history = [*(float(n * n % 11) for n in range(20)), draw(moderate)]
        scenario.values = history + scenario.values
        if scenario.keys:
            scenario.keys = scenario.keys[:1] * len(history) + scenario.keys
        if scenario.seconds:
            scenario.seconds = [*range(START - len(history), START), *scenario.seconds]
        rows = len(scenario.values)
    if draw(st.booleans()):
        rules["valid"] = draw(st.sampled_from([(0, 150), (-400, None), (None, 700.5)]))
    if draw(st.booleans()):
        rules["wrap"] = draw(st.sampled_from([(0, 360), (-180, 180), (-math.pi, math.pi)]))
        if "initial" in rules:
            rules["initial"] = 1.5
    if draw(st.booleans()):
        rules["min_periods"] = draw(st.integers(1, 4))
        if draw(st.booleans()):
            rules["initial"] = "mean"
    if draw(st.booleans()):
        name = "tau" if "tau" in rules else "alpha"
        choices = [SECOND // 8, 3 * SECOND, 40 * SECOND] if name == "tau" else [0.01, 0.3, 1.0]
        rules[name] = draw(st.lists(st.sampled_from(choices), min_size=rows, max_size=rows))
    return scenario


@st.composite
def rate_scenarios(draw, **kinds):
    """With any mix of rates, weights and spikes that has a meaning, and of the other options."""
    scenario = draw(st.one_of(scenarios(linear=False, **kinds), sensor_scenarios(**kinds)))
    rules, rows = scenario.rules, len(scenario.values)
    scenario.values = [x if x is None or abs(x) < 1e300 else math.inf for x in scenario.values]
    if scenario.seconds:
        # These options treat ties in ways of their own.
        scenario.seconds = [second and second - second % 3 for second in scenario.seconds]
        rules.setdefault("repeats", "keep")
    rate = draw(st.sampled_from([None, "change", "counter"] + ["events"] * ("tau" in rules)))
    mean = draw(st.sampled_from([None] + ["adjust", "weights"] * (rate != "events")))
    clashing = {"change": [], "counter": ["wrap"], "events": ["wrap", "emit"]}.get(rate, [])
    clashing += ["interpolation"] * bool(rate or mean)
    clashing += ["initial"] * bool(mean or (rate == "events" and rules.get("initial") == "mean"))
    for name in clashing:
        rules.pop(name, None)
    if rate:
        rules["rate"] = rate
        rules["per"] = draw(st.sampled_from([1, 60])) * (1 if scenario.seconds is None else SECOND)
    if mean == "adjust":
        rules["adjust"] = True
    elif mean:
        weights = st.sampled_from([0.0, 0.25, 1.0, 7.0])
        rules["weights"] = draw(st.lists(weights, min_size=rows, max_size=rows))
    if rate != "events" and (not (rate or mean) or draw(st.booleans())):
        rules["spike"] = draw(st.sampled_from([0.5, 4.0, 300.0]))
    return scenario
