"""Closed forms for the weight `b`, in samples and cycles a sample.

None subtracts from a rounded `1 - b`, so they keep their digits however small `b` is.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]


def _log_left(b: float, steps: Floats) -> Floats:
    """The logarithm of `(1 - b) ** steps`."""
    return steps * math.log1p(-b) if b < 1 else np.where(steps > 0, -math.inf, 0.0)


def impulse(b: float, samples: Floats) -> Floats:
    return b * np.exp(_log_left(b, samples))


def step(b: float, readings: Floats) -> Floats:
    """The level after this many readings of 1."""
    return -np.expm1(_log_left(b, readings))


def _denominator(b: float, cycles: Floats) -> tuple[Floats, Floats]:
    """The real and imaginary parts of `1 - (1 - b) / z` on the unit circle."""
    angle = 2 * np.pi * (cycles - np.round(cycles))
    return b + 2 * (1 - b) * np.sin(angle / 2) ** 2, (1 - b) * np.sin(angle)


def transfer(b: float, cycles: Floats) -> NDArray[np.complex128]:
    real, imaginary = _denominator(b, cycles)
    turn: NDArray[np.complex128] = np.exp(-1j * np.arctan2(imaginary, real))
    return turn * (b / np.hypot(real, imaginary))


def group_delay(b: float, cycles: Floats) -> Floats:
    size = np.hypot(*_denominator(b, cycles))
    sine = np.sin(np.pi * (cycles - np.round(cycles)))
    # Divides twice because the square of `size` can underflow. Adding zero clears -0.0.
    delay: Floats = (1 - b) * (b - 2 * sine**2) / size / size + 0.0
    return delay
