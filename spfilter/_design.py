"""One fixed-step filter, described in every unit."""

import math
from typing import Unpack

from spfilter._lengths import Duration
from spfilter._options import check_names
from spfilter._rate import LN_2, Rate, RateOptions


class Design:
    """Converts between the ways to say how much a fixed step smooths. Immutable.

    Lengths are in samples and frequencies in cycles a sample, or, with `sample_rate`,
    in seconds and Hz.

    >>> round(Design(decay=0.99).tau, 3)
    99.499
    """

    __slots__ = ("_alpha", "_rate")

    def __init__(self, **options: Unpack[RateOptions]) -> None:
        check_names(options, RateOptions.__annotations__)
        self._rate = Rate.parse(options)
        self._alpha = self._rate.alpha()

    def _given_or(self, name: str, derived: float) -> float:
        """The option that was given reads back exactly."""
        amount = self._rate.amount
        if name != self._rate.name:
            return derived
        return amount.seconds if isinstance(amount, Duration) else amount

    @property
    def sample_rate(self) -> float | None:
        """In Hz, or None if lengths are in samples."""
        return self._rate.sample_rate

    @property
    def alpha(self) -> float:
        """The weight `b` of each reading."""
        return self._alpha

    @property
    def decay(self) -> float:
        """The share of the level that each step keeps: `1 - b`."""
        return self._given_or("decay", 1 - self._alpha)

    @property
    def span(self) -> float:
        """`2 / b - 1`, always in samples."""
        return self._given_or("span", 2 / self._alpha - 1)

    @property
    def com(self) -> float:
        """The centre of mass `(1 - b) / b`, always in samples."""
        return self._given_or("com", self.decay / self._alpha)

    @property
    def tau(self) -> float:
        """The time constant, in which a step is 63% answered."""
        samples = -1 / math.log1p(-self._alpha) if self._alpha < 1 else 0.0
        return self._given_or("tau", samples / (self.sample_rate or 1))

    @property
    def half_life(self) -> float:
        """The time in which a step is half answered."""
        return self._given_or("half_life", self.tau * LN_2)

    @property
    def cutoff(self) -> float:
        """The corner of the matching RC filter. Near -3 dB only well below the sample rate."""
        return self._given_or("cutoff", 1 / (2 * math.pi * self.tau) if self.tau else math.inf)

    @property
    def cutoff_3db(self) -> float | None:
        """The frequency at which the gain is -3 dB, or None if it never falls that far."""
        sine = self._alpha / (2 * math.sqrt(self.decay)) if self.decay else math.inf
        if sine > 1 and self._rate.name != "cutoff_3db":
            return None
        cycles = math.asin(min(sine, 1)) / math.pi
        return self._given_or("cutoff_3db", cycles * (self.sample_rate or 1))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Design):
            return NotImplemented
        return (self.alpha, self.sample_rate) == (other.alpha, other.sample_rate)

    def __hash__(self) -> int:
        return hash((self.alpha, self.sample_rate))

    def __repr__(self) -> str:
        name = self._rate.name
        rate = "" if self.sample_rate is None else f", sample_rate={self.sample_rate!r}"
        return f"Design({name}={getattr(self, name)!r}{rate})"
