"""The public class."""

import math
import numbers
from typing import TYPE_CHECKING, Any, Literal, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spfilter._design import report, responses
from spfilter._design.conversions import Conversions
from spfilter._design.page import render, start_of
from spfilter._design.responses import Floats
from spfilter._design.source import source
from spfilter._errors import InputTypeError, OptionError, require
from spfilter._lengths import LengthLike, parse_number
from spfilter._rate import RateOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Design(Conversions):
    """What one fixed-step filter does: its setting in every unit, and its responses. Immutable.

    Times are in samples and frequencies in cycles a sample. With `sample_rate` or
    `sample_interval`, they are in seconds and Hz.

    Args:
        sample_interval: The time between readings, in place of `sample_rate`: a duration such
            as "1h", or a number of seconds.
        **options: One of `decay`, `alpha`, `span`, `com`, `tau`, `half_life`, `cutoff` and
            `cutoff_3db`, and `sample_rate` if it is known. See `FilterOptions`.

    Examples:
        >>> design = Design(decay=0.99)
        >>> round(design.tau, 3), round(design.cutoff, 7), round(design.group_delay(), 9)
        (99.499, 0.0015996, 99.0)
        >>> round(Design(half_life="1h", sample_interval="30m").decay, 4)
        0.7071
    """

    __slots__ = ()

    # Restated so that the reference and Python's own errors name this class, not its base.
    def __init__(
        self, *, sample_interval: LengthLike | None = None, **options: Unpack[RateOptions]
    ) -> None:
        super().__init__(sample_interval=sample_interval, **options)

    def impulse_response(self, samples: int) -> Floats:
        """The first outputs for the readings 1, 0, 0, ... with `initial=0`.

        Examples:
            >>> Design(decay=0.9).impulse_response(3).round(12).tolist()
            [0.1, 0.09, 0.081]
        """
        return responses.impulse(self.alpha, _sample_numbers(samples))

    def step_response(self, samples: int) -> Floats:
        """The first outputs for the readings 1, 1, 1, ... with `initial=0`.

        Examples:
            >>> Design(decay=0.9).step_response(3).round(12).tolist()
            [0.1, 0.19, 0.271]
        """
        return responses.step(self.alpha, _sample_numbers(samples) + 1)

    @overload
    def frequency_response(self, frequency: float) -> complex: ...
    @overload
    def frequency_response(self, frequency: ArrayLike) -> NDArray[np.complex128]: ...
    def frequency_response(self, frequency: ArrayLike) -> Any:
        """The complex gain at a frequency, or at each of an array of them.

        A frequency above half the sample rate gets the answer of its alias.

        Examples:
            >>> round(abs(Design(cutoff_3db=50, sample_rate=200).frequency_response(50)) ** 2, 12)
            0.5
        """
        return _plain(responses.transfer(self.alpha, self._cycles(frequency)))

    @overload
    def group_delay(self, frequency: float = 0) -> float: ...
    @overload
    def group_delay(self, frequency: ArrayLike) -> Floats: ...
    def group_delay(self, frequency: ArrayLike = 0) -> Any:
        """How far the envelope of a sine is delayed. At 0, it is the lag behind a steady trend.

        It is in samples or, with `sample_rate`, in seconds.

        Examples:
            >>> Design(alpha=0.25, sample_rate=2).group_delay()
            1.5
        """
        cycles = self._cycles(frequency)
        with np.errstate(over="ignore"):
            return _plain(responses.group_delay(self.alpha, cycles) / (self.sample_rate or 1))

    @property
    def noise_gain(self) -> float:
        """The share of white noise's variance that gets through: `b / (2 - b)`."""
        return self.alpha / (2 - self.alpha)

    def settling_time(self, fraction: float = 0.99) -> float:
        """The time in which the output covers this fraction of a jump. It is not rounded.

        Examples:
            >>> round(Design(half_life=10).settling_time(0.75), 12)
            20.0
        """
        fraction = parse_number("fraction", fraction)
        if not 0 < fraction < 1:
            raise OptionError(
                f"`fraction` must be more than 0 and less than 1, like 0.99, but got {fraction:g}"
            )
        return -self.tau * math.log1p(-fraction)

    @property
    def ba(self) -> tuple[Floats, Floats]:
        """The numerator and denominator, for `scipy.signal.lfilter`, `freqz` and the like."""
        # Without the trailing zero, `scipy.signal.dlti` would read in a delay of one sample.
        return np.array([self.alpha, 0.0]), np.array([1.0, self.alpha - 1])

    @property
    def sos(self) -> Floats:
        """The filter as one second-order section, for `scipy.signal.sosfilt`."""
        return np.array([[self.alpha, 0.0, 0.0, 1.0, self.alpha - 1, 0.0]])

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the impulse and step responses, the gain and the group delay. Needs matplotlib.

        Args:
            figure: An empty figure to draw on. By default, pyplot makes a new one.
        """
        require("matplotlib", extra="plot")
        from spfilter._design.plot import draw

        return draw(self, figure)

    def code(self, language: Literal["c", "python"]) -> str:
        """The source of a filter that has no dependencies, and gives the same bits as `LowPass`.

        Examples:
            >>> "ALPHA = 0.25" in Design(span=7).code("python")
            True
        """
        return source(language, alpha=self.alpha, keywords=self._keywords)

    def summary(self) -> str:
        """A table of the setting in every unit, as `spfilter design` prints it."""
        return report.as_text(self)

    def to_dict(self) -> dict[str, Any]:
        """Every number under its own name, as JSON values. An infinity becomes None."""
        return report.as_json(self)

    def page(self) -> str:
        """An interactive HTML page that opens at this setting, and needs no network."""
        return render(self, start_of(self._rate, self))

    def _cycles(self, frequency: ArrayLike) -> Floats:
        try:
            given = np.asarray(frequency)
        except ValueError:
            given = None
        if given is None or given.dtype.kind not in "iuf":
            raise InputTypeError(
                f"`frequency` must be a real number or an array of them, but got {frequency!r}"
            )
        with np.errstate(over="ignore"):
            cycles: Floats = given.astype(np.float64) / (self.sample_rate or 1)
        if not (finite := np.isfinite(cycles)).all():
            raise OptionError(
                "`frequency` must be a finite number of cycles a sample, "
                f"but got {given[~finite][0]}"
            )
        return cycles

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Design):
            return NotImplemented
        return (self.alpha, self.sample_rate) == (other.alpha, other.sample_rate)

    def __hash__(self) -> int:
        return hash((self.alpha, self.sample_rate))

    def __repr__(self) -> str:
        return f"Design({self._keywords})"

    def _repr_html_(self) -> str:
        return report.as_html(self)


def _sample_numbers(samples: object) -> Floats:
    if isinstance(samples, bool | np.timedelta64) or not isinstance(samples, numbers.Integral):
        raise InputTypeError(f"`samples` must be a whole number, but got {samples!r}")
    if samples < 0:
        raise OptionError(f"`samples` must be 0 or more, but got {samples}")
    return np.arange(int(samples), dtype=np.float64)


def _plain(values: NDArray[Any]) -> Any:
    return values.item() if values.ndim == 0 else values
