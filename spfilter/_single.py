"""The stateful filter for one stream."""

import threading
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from spfilter import _native
from spfilter._advance import atomically
from spfilter._columns import is_scalar, named_column, one_row
from spfilter._config import KernelConfig, resolve
from spfilter._errors import DataError, OptionError
from spfilter._one_shot import check_one_output
from spfilter._option_set import OptionSet
from spfilter._options import FilterOptions
from spfilter._spec import FilterSpec
from spfilter._state_file import decode, encode


class LowPass(_native.Stream):
    """Smooths one stream, a reading or an array at a time. Safe to share between threads.

    Give `time` with every call to `filter`, or with none.

    Args:
        **options: See `FilterOptions`.

    Examples:
        >>> f = LowPass(alpha=0.5)
        >>> f.filter(8.0), f.filter([0, 2]).tolist(), f.y
        (8.0, [4.0, 3.0], 3.0)
    """

    def __init__(self, **options: Unpack[FilterOptions]) -> None:
        parsed = OptionSet.parse(options, None)
        check_one_output(parsed)
        if parsed.shared.sides:
            raise OptionError(
                "a LowPass has no columns to take a setting or weights from; use a KeyedLowPass"
            )
        self._start(parsed)

    def _start(self, options: OptionSet, stored: KernelConfig | None = None) -> None:
        self._options, self._lock = options, threading.RLock()
        if stored is not None:
            self._config = stored
        else:
            try:
                self._config = resolve(options, timed=False)
            except OptionError:
                self._config = resolve(options, timed=True)
        atomically(self._engine.reset)
        self._engine.reconfigure(self._config)

    def _filter_any(self, x: Any, time: Any, undo: _native.Undo) -> float | NDArray[np.float64]:
        """What `filter` does with anything but a plain number."""
        single, timed = is_scalar(x), time is not None
        values = named_column("x", one_row(x) if single else x, readings=True)
        times = named_column("time", one_row(time) if is_scalar(time) else time) if timed else None
        with self._lock:
            if timed != self._config["timed"]:
                self._switch(timed=timed)
            (out,), *_ = self._engine.advance(([values], [], times, 0, []), undo)
        return float(out[0]) if single else out

    def _switch(self, *, timed: bool) -> None:
        config = resolve(self._options, timed=timed)
        if not self._engine.reconfigure(config):
            now, earlier = ("a", "none") if timed else ("no", "one")
            raise DataError(
                f"this call has {now} `time` but earlier readings had {earlier}; "
                "give a time with every reading or with none, or call reset() first"
            )
        self._config = config

    @property
    def y(self) -> float | None:
        """The smoothed value. Before the first reading it is a numeric `initial`, or else None."""
        level = self._engine.first_level()
        return self._config["columns"][0]["initial"] if level is None else level

    @property
    def late_rows(self) -> int:
        """How many late readings `late="skip"` has left out."""
        return self._engine.late_rows

    @property
    def repeated_rows(self) -> int:
        """How many readings `repeats="skip"` has left out."""
        return self._engine.repeated_rows

    @property
    def invalid_rows(self) -> int:
        """How many readings have been outside `valid`."""
        return self._engine.invalid_rows

    @property
    def spike_rows(self) -> int:
        """How many readings `spike` has dropped."""
        return self._engine.spike_rows

    def reset(self) -> None:
        """Go back to before the first reading."""
        return atomically(self._engine.reset)

    def __reduce__(self) -> tuple[Any, ...]:
        with self._lock:
            time = "time" if self._config["timed"] else None
            spec = FilterSpec(("x",), (), time, "_smooth", self._options, self._config)
            state = spec._state_of(self._engine)
        own = ("_options", "_config", "_lock")
        added = {name: value for name, value in vars(self).items() if name not in own}
        return _blank, (type(self),), (encode(spec, state), added)

    def __setstate__(self, pickled: tuple[bytes, dict[str, Any]]) -> None:
        saved = decode(pickled[0], "the pickle")
        self._start(saved.spec._options, saved.spec._config)
        saved.load_into(self._engine)
        vars(self).update(pickled[1])

    def __repr__(self) -> str:
        return f"LowPass({self._options})"


def _blank(kind: type[LowPass]) -> LowPass:
    """Stored pickles name this function."""
    return kind.__new__(kind)


class LowPassSinglePole(LowPass):
    """The textbook form, which starts at rest: `LowPass(decay=decay, initial=0)`.

    Examples:
        >>> round(LowPassSinglePole(0.9).filter(1.0), 12)
        0.1
    """

    def __init__(self, decay: float) -> None:
        super().__init__(decay=decay, initial=0)

    def __repr__(self) -> str:
        return f"LowPassSinglePole({self._options.shared.setting.amount!r})"
