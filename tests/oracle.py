"""The filter as a plain loop. It shares no code with the product but the exponential."""

import math
import struct
import sys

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
):
    """`times`, `tau` and `reset_after` are plain numbers in one unit. A setting may be a list."""
    out, state, scales = [None] * len(values), {}, {}
    rows = range(len(values))
    if times is not None:
        rows = sorted((row for row in rows if times[row] is not None), key=times.__getitem__)
    averages, initial = initial == "mean", None if initial == "mean" else initial
    low, high = valid
    for row in rows:
        x, key, now = values[row], keys and keys[row], times and times[row]
        level, last, previous, variance, count = state.get(key, (None, now, x, 0.0, 0))
        if reset_after is not None and now - last > reset_after:
            level, variance, count = None, 0.0, 0
        is_repeat = repeats == "skip" and key in state and now == last
        is_reading = x is not None and math.isfinite(x) and not is_repeat
        if not is_reading or (low is not None and x < low) or (high is not None and x > high):
            held = initial if level is None and reset_after is None else level
            if missing == "hold" and count >= min_periods and held is not None:
                out[row] = {"smooth": held, "std": math.sqrt(variance)}.get(emit)
            continue

        x, count, is_first = float(x), count + 1, level is None
        start = level if not is_first else x if initial is None else initial
        setting = tau if alpha is None else alpha
        setting = setting[row] if isinstance(setting, list) else setting
        z = None if tau is None else float(now - last) / setting
        b, target = setting if z is None else step_weight(z), x
        if is_first and initial is None:
            b = 1.0
        elif averages and count <= min_periods:
            b = 1 / count
        elif interpolation == "previous":
            target = previous
        elif interpolation == "linear":
            target = None
        if target is None:
            level = _linear_step(start, previous, x, z)
        else:
            level = _toward(start, target, b, wrap)

        e, zscore = _difference(x, start, wrap), None
        if is_first:
            scales[key] = 0.0, 0
        else:
            mean_square, n = scales[key]
            if n >= 20 and mean_square > 0:
                zscore = e / math.sqrt(mean_square)
            weight = max(min(b, 0.05), 1 / (n + 1))
            scales[key] = step(mean_square, min(e * e, sys.float_info.max), weight), n + 1
        variance = (1 - b) * (variance + b * e * e)
        state[key] = level, now, x, variance, count
        if count >= min_periods:
            out[row] = {
                "smooth": level,
                "residual": _difference(x, level, wrap),
                "innovation": None if is_first else e,
                "std": math.sqrt(variance),
                "zscore": zscore,
            }[emit]
    return out


def bits(values):
    """Values in a form that compares equal only bit for bit, and reads well in a failure."""
    return [
        None if value is None or math.isnan(value) else (float(value), struct.pack("d", value))
        for value in values
    ]
