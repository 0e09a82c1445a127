"""The filter as a plain loop. It shares no code with the product but the exponential."""

import math
import struct
import sys
from types import SimpleNamespace

from spfilter._native import step_weight


def step(y, x, b):
    if b == 1:
        return x
    out = y + b * (x - y)
    return out if math.isfinite(out) else (1 - b) * y + b * x


def _linear_step(y, previous, x, z):
    b = step_weight(z)
    series = sum((-z) ** n / math.factorial(n + 2) for n in reversed(range(20))) if z < 1 else None
    w = 1 - b / z if series is None else z * series
    out = step(y, previous, b) + w * (x - previous)
    return out if math.isfinite(out) else (1 - b) * y + (b - w) * previous + w * x


def _within(angle, wrap):
    low, high = wrap
    turned = angle if low <= angle < high else low + (angle - low) % (high - low)
    return low if turned >= high else turned


def _difference(to, start, wrap):
    if wrap is None:
        return to - start
    turn, ahead = wrap[1] - wrap[0], _within(to, wrap) - _within(start, wrap)
    return ahead - turn if ahead >= turn / 2 else ahead + turn if ahead < -turn / 2 else ahead


def _toward(y, x, b, wrap):
    if wrap is None:
        return step(y, x, b)
    return _within(x if b == 1 else y + b * _difference(x, y, wrap), wrap)


def _saturated(number):
    return max(-sys.float_info.max, min(number, sys.float_info.max))


def _fresh():
    """A key that has no smoothed value."""
    return SimpleNamespace(level=None, variance=0.0, count=0, square=0.0, errors=0, spikes=0)


def smooth(
    values,
    keys=None,
    times=None,
    *,
    alpha=None,
    tau=None,
    initial=None,
    missing="null",
    interpolation="next",
    reset_after=None,
    repeats="keep",
    valid=(None, None),
    wrap=None,
    min_periods=0,
    emit="smooth",
    rate=None,
    per=1,
    adjust=False,
    weights=None,
    spike=None,
):
    """`times` and all lengths are plain numbers in one unit. A setting may be a list."""
    out, states, sensors = [None] * len(values), {}, {}
    rows = range(len(values))
    if times is not None:
        rows = sorted((row for row in rows if times[row] is not None), key=times.__getitem__)
    averages, initial = initial == "mean", None if initial == "mean" else initial
    takes_slopes = rate in ("change", "counter")
    turn, wrap = wrap, None if takes_slopes else wrap
    low, high = valid
    for row in rows:
        x, key, now = values[row], keys and keys[row], times and times[row]
        # The key's last reading as it came, and what the readings that were used have left.
        last, it = sensors.get(key), states.setdefault(key, _fresh())
        if reset_after is not None:
            if last and now - last.time > reset_after:
                last = None
            if it.level is not None and now - it.time > reset_after:
                it = states[key] = _fresh()

        weight, is_weightless = 1.0 if weights is None else weights[row], False
        is_tied = times is not None and last is not None and now == last.time
        is_number = x is not None and math.isfinite(x)
        if not is_number or (low is not None and x < low) or (high is not None and x > high):
            x = None
        elif weight == 0:
            x, is_weightless = None, True
        elif is_tied and repeats == "skip":
            x = None
        else:
            sensors[key] = SimpleNamespace(time=now, x=x, carried=0.0)
            if takes_slopes and last is None:
                x = None
            elif takes_slopes:
                change = x if rate == "counter" and x < last.x else _difference(x, last.x, turn)
                change = last.carried + change
                if is_tied:
                    sensors[key].carried, x, is_weightless = change, None, True
                else:
                    x = change * per if times is None else change / (float(now - last.time) / per)
                    x = x if math.isfinite(x) else None
        if x is not None and spike is not None and it.level is not None:
            it.spikes = it.spikes + 1 if abs(_difference(x, it.level, wrap)) > spike else 0
            x = None if it.spikes in (1, 2) else x
        if x is None:
            held = initial if it.level is None and reset_after is None else it.level
            shows = missing == "hold" or (is_weightless and it.level is not None)
            if shows and it.count >= min_periods and held is not None:
                out[row] = {"smooth": held, "std": math.sqrt(it.variance)}.get(emit)
            continue

        x, it.count, is_first = float(x), it.count + 1, it.level is None
        start = it.level if not is_first else x if initial is None else initial
        if is_first:
            it.time, it.previous, it.total = last.time if takes_slopes else now, x, 0.0
        setting = tau if alpha is None else alpha
        setting = setting[row] if isinstance(setting, list) else setting
        z = None if tau is None else float(now - it.time) / setting
        b, target = setting if z is None else step_weight(z), x
        if adjust or weights is not None:
            it.total = _saturated(weight + (1 - b) * it.total)
            b = weight / it.total
        if rate == "events":
            start = 0.0 if is_first and initial is None else start
        elif is_first and initial is None:
            b = 1.0
        elif averages and it.count <= min_periods:
            b = 1 / it.count
        elif interpolation == "previous":
            target = it.previous
        elif interpolation == "linear":
            target = None
        if rate == "events":
            it.level = _saturated((1 - b) * start + _saturated(x * (per / setting)))
        elif target is None:
            it.level = _linear_step(start, it.previous, x, z)
        else:
            it.level = _toward(start, target, b, wrap)

        e, zscore = _difference(x, start, wrap), None
        if it.errors >= 20 and it.square > 0:
            zscore = e / math.sqrt(it.square)
        if not is_first and b:
            it.errors += 1
            it.square = step(it.square, _saturated(e * e), max(min(b, 0.05), 1 / it.errors))
        it.variance, it.time, it.previous = (1 - b) * (it.variance + b * e * e), now, x
        if it.count >= min_periods:
            out[row] = {
                "smooth": it.level,
                "residual": _difference(x, it.level, wrap),
                "innovation": None if is_first else e,
                "std": math.sqrt(it.variance),
                "zscore": zscore,
            }[emit]
    return out


def bits(values):
    """Values in a form that compares equal only bit for bit, and reads well in a failure."""
    return [
        None if value is None or math.isnan(value) else (float(value), struct.pack("d", value))
        for value in values
    ]
