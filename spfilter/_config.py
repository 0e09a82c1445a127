"""Resolves options into the plain numbers that the kernel runs on."""

import math
from collections.abc import Mapping
from typing import Final, TypedDict

import numpy as np

from spfilter._errors import OptionError
from spfilter._lengths import NANOSECONDS, Duration, Length, spell
from spfilter._option_set import OptionSet
from spfilter._options import Options
from spfilter._rate import ELAPSED_NAMES, Rate
from spfilter._sensor_options import MOST_PERIODS

# The numbers that a state file stores, since another platform might round them differently.
RESOLVED: Final = ("alpha", "tau_ns", "tau_units")


class PerRow(TypedDict):
    """How to read a setting that comes with each row."""

    name: str
    elapsed: bool
    sample_rate: float | None


class Extras(TypedDict):
    """What most filters do without."""

    valid: tuple[float, float, float, float] | None  # see `_bounds`
    wrap: tuple[float, float] | None
    min_periods: int
    starts_at_mean: bool
    emit: list[str]
    rate: str | None
    per_ns: float
    per_units: float
    fixed_gain: float | None  # what turns a change or an amount into a rate, where no times do
    adjust: bool
    weighted: bool
    spike: float | None


class ColumnConfig(TypedDict):
    """For one value column. Lengths have two forms, as the time's type is not yet known."""

    alpha: float | None  # the weight of a fixed step that all rows share
    tau_ns: float | None
    tau_units: float | None  # in a numeric time column's own unit
    per_row: PerRow | None
    reset_after_ns: int | None
    reset_after_units: float | None
    initial: float | None
    hold: bool
    interpolation: str
    extras: Extras | None


class KernelConfig(TypedDict):
    """What the kernel is told."""

    timed: bool
    unit_ns: int | None
    skip_late: bool
    repeats: str | None
    zero_phase: bool
    projects: bool  # whether a held level moves on to the time of its row
    unfit_for_datetimes: str | None  # the end of the error for such a time column
    unfit_for_numbers: str | None
    columns: list[ColumnConfig]  # as in `OptionSet`


def is_elapsed(options: Options, *, timed: bool) -> bool:
    return timed and options.setting.sample_rate is None and options.setting.name in ELAPSED_NAMES


def warm_up(options: Options) -> int:
    """How many readings a key needs before it gives outputs."""
    if options.initial != "mean" or options.min_periods:
        return options.min_periods
    span = options.setting.amount if options.setting.name == "span" else None
    if not isinstance(span, float) or not span.is_integer() or span > MOST_PERIODS:
        raise OptionError(
            '`initial="mean"` needs to know of how many readings; give `min_periods`, or a whole '
            "`span`"
        )
    return int(span)


def resolve(options: OptionSet, *, timed: bool, zero_phase: bool = False) -> KernelConfig:
    """Check that the options go together, with or without a time column."""
    shared, columns = options.shared, []
    lengths: list[tuple[str, Length]] = []
    for index, column in enumerate(options.columns):
        with options.blaming(index):
            columns.append(_resolve_column(column, timed=timed))
            if zero_phase:
                _check_zero_phase(column)
        lengths += _time_lengths(column, timed=timed).items()
    return KernelConfig(
        timed=timed,
        unit_ns=NANOSECONDS[shared.time_unit] if shared.time_unit else None,
        skip_late=shared.late == "skip",
        repeats=shared.repeats,
        zero_phase=zero_phase,
        projects=False,
        unfit_for_datetimes=_unfit_for_datetimes(lengths, shared.time_unit),
        unfit_for_numbers=_unfit_for_numbers(lengths),
        columns=columns,
    )


def _resolve_column(options: Options, *, timed: bool) -> ColumnConfig:
    setting, reset_after = options.setting, options.reset_after
    elapsed = is_elapsed(options, timed=timed)
    alpha = tau_ns = tau_units = per_row = None
    if not isinstance(setting, Rate):
        per_row = PerRow(name=setting.name, elapsed=elapsed, sample_rate=setting.sample_rate)
    elif not elapsed:
        alpha = setting.alpha()
    elif setting.name == "cutoff":
        tau_ns, tau_units = setting.tau() * 1e9, setting.tau()
    elif isinstance(setting.amount, Duration):
        tau_ns = setting.tau()
    else:
        tau_units = setting.tau()
    _check_together(options, timed=timed, elapsed=elapsed)
    _check_exclusions(options)
    if not all(tau is None or 0 < tau < math.inf for tau in (tau_ns, tau_units)):
        raise OptionError(f"{setting} is beyond the range of a float; give a less extreme value")
    return ColumnConfig(
        alpha=alpha,
        tau_ns=tau_ns,
        tau_units=tau_units,
        per_row=per_row,
        reset_after_ns=int(reset_after.ns) if isinstance(reset_after, Duration) else None,
        reset_after_units=reset_after if isinstance(reset_after, float) else None,
        initial=options.initial if isinstance(options.initial, float) else None,
        hold=options.missing == "hold",
        interpolation=options.interpolation,
        extras=_extras(options, timed=timed),
    )


def _extras(options: Options, *, timed: bool) -> Extras | None:
    per, min_periods = options.per, warm_up(options)
    adjust = options.adjust or options.weights is not None
    needs = (options.valid, options.wrap, min_periods, options.rate, adjust, options.spike)
    if not any(needs) and options.emit == ("smooth",):
        return None
    has_fixed_gain = options.rate and not _rate_follows_time(options, timed=timed)
    return Extras(
        valid=options.valid and _bounds(*options.valid),
        wrap=options.wrap,
        min_periods=min_periods,
        starts_at_mean=options.initial == "mean",
        emit=list(options.emit),
        rate=options.rate,
        per_ns=float(per.ns) if isinstance(per, Duration) else 1e9,
        per_units=per if isinstance(per, float) else 1.0,
        fixed_gain=_fixed_gain(options) if has_fixed_gain else None,
        adjust=adjust,
        weighted=options.weights is not None,
        spike=options.spike,
    )


def _bounds(low: float | None, high: float | None) -> tuple[float, float, float, float]:
    """The bounds, and each as a float32 if that reads the same: a float32 99.9 lies above 99.9.

    Going by the value and not by the column's type keeps the answer when an engine widens it.
    """
    ends = -math.inf if low is None else low, math.inf if high is None else high
    with np.errstate(over="ignore"):
        narrow = [(end, np.float32(end)) for end in ends]
    low, high = (float(own) if float(str(own)) == end else end for end, own in narrow)
    return *ends, low, high


def _rate_follows_time(options: Options, *, timed: bool) -> bool:
    return timed if options.takes_slopes else is_elapsed(options, timed=timed)


def _fixed_gain(options: Options) -> float:
    setting, per = options.setting, options.per or 1.0
    if options.rate == "events" and (
        setting.name not in ELAPSED_NAMES or "setting" in options.sides
    ):
        raise OptionError(
            '`rate="events"` needs a time constant; give `tau`, `half_life` or `cutoff`, and with '
            "a fixed step one for all rows"
        )
    if isinstance(per, Duration) and setting.sample_rate is None:
        raise OptionError(
            f"{spell('per', per)} is a duration, so name the times with `time`, or give "
            "`sample_rate`; to count in samples, give a plain number"
        )
    per = per.seconds if isinstance(per, Duration) else per
    if options.rate == "events" and isinstance(setting, Rate):
        return per / setting.fixed_tau()
    return per * (setting.sample_rate or 1.0)


def _check_together(options: Options, *, timed: bool, elapsed: bool) -> None:
    setting = options.setting
    for name in ("reset_after", "time_unit", "repeats"):
        if not timed and (value := options.as_keywords().get(name)) not in (None, "keep"):
            raise OptionError(f"{spell(name, value)} needs a time column; give `time` too")
    if isinstance(options.reset_after, Duration) and options.reset_after.ns >= 2**63:
        raise OptionError("`reset_after` is longer than 292 years; to never reset, leave it out")
    if timed and setting.name == "cutoff_3db" and setting.sample_rate is None:
        raise OptionError(
            f"{setting} is defined only for a fixed step, so with `time` it needs `sample_rate`; "
            "for irregular times use `cutoff`"
        )
    if options.interpolation != "next" and not elapsed:
        raise OptionError(
            f"{spell('interpolation', options.interpolation)} needs a step that follows elapsed "
            "time: give `time` with `tau`, `half_life` or `cutoff`, and no `sample_rate`"
        )
    if elapsed and options.reset_after is not None and isinstance(options.initial, float):
        raise OptionError(
            f"with elapsed time, `reset_after` and {spell('initial', options.initial)} would "
            "ignore the first reading after every gap; leave one of them out"
        )
    for output in ("std", "zscore"):
        if output in options.emit and options.interpolation != "next":
            raise OptionError(
                f"{spell('emit', output)} is defined only where each step moves toward the new "
                f"reading, so not with {spell('interpolation', options.interpolation)}; "
                "leave one of them out"
            )


def _check_exclusions(options: Options) -> None:
    given = options.as_keywords()
    if options.per is not None and options.rate is None:
        raise OptionError('`per` is the unit of a rate; give `rate` too, like `rate="change"`')
    if "emit" in given:
        given["emit"] = next(output for output in options.emit if output != "smooth")
    mean = next((name for name in ("weights", "adjust") if name in given), None)
    clashes: list[tuple[str | None, str | None]]
    clashes = [(mean, "interpolation"), (mean, "initial"), ("rate", "interpolation")]
    if options.rate == "counter":
        clashes += [("rate", "wrap")]
    elif options.rate == "events":
        clashes += [("rate", name) for name in (mean, "wrap", "spike", "emit")]
        clashes += [("rate", "initial")] * (options.initial == "mean")
    for pair in clashes:
        if all(name in given for name in pair):
            one, other = (spell(name, given[name]) for name in pair if name)
            raise OptionError(f"{one} has no clear meaning with {other}; leave one of them out")


def _check_zero_phase(options: Options) -> None:
    causal = [
        spell("emit", output) for output in options.emit if output not in ("smooth", "residual")
    ]
    causal += [spell("initial", "mean")] * (options.initial == "mean")
    causal += [spell("min_periods", options.min_periods)] * bool(options.min_periods)
    given = options.as_keywords()
    causal += [f"`{name}`" for name in ("rate", "adjust", "weights", "spike") if name in given]
    if causal:
        raise OptionError(
            f"{causal[0]} looks only at earlier readings, and `zero_phase` at later ones too; "
            "leave one of them out"
        )


def _time_lengths(options: Options, *, timed: bool) -> Mapping[str, Length]:
    """The lengths that are measured on the time column."""
    setting, lengths = options.setting, {}
    if isinstance(setting, Rate) and setting.name != "cutoff" and is_elapsed(options, timed=timed):
        lengths[setting.name] = setting.amount
    if options.reset_after is not None:
        lengths["reset_after"] = options.reset_after
    if options.per is not None and _rate_follows_time(options, timed=timed):
        lengths["per"] = options.per
    return lengths


def _unfit_for_datetimes(lengths: list[tuple[str, Length]], time_unit: str | None) -> str | None:
    for name, length in lengths:
        if not isinstance(length, Duration):
            example = spell(name, f"{length:g}{time_unit or 's'}")
            return f"{spell(name, length)} is a plain number; give a duration, like {example}"
    return None


def _unfit_for_numbers(lengths: list[tuple[str, Length]]) -> str | None:
    for name, length in lengths:
        if isinstance(length, Duration):
            return (
                f"{spell(name, length)} is a duration; give a plain number in the column's own "
                f"unit, like {spell(name, length.seconds)} for seconds, or say what the column "
                'counts since 1970, like `time_unit="s"`'
            )
    return None
