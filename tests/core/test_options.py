"""How options are spelt, and what is said when they are wrong."""

import datetime as dt
import decimal
import math

import numpy as np
import pandas as pd
import pytest

import spfilter


@pytest.mark.parametrize(
    ("options", "alpha"),
    [
        ({"decay": 0.75}, 0.25),
        ({"decay": 0}, 1),
        ({"span": 7}, 0.25),
        ({"com": np.int8(3)}, 0.25),
        ({"tau": 2, "decay": None}, 1 - math.exp(-0.5)),
        ({"half_life": 0.5}, 0.75),
        ({"half_life": "5ms", "sample_rate": 100}, 0.75),
        ({"half_life": 0.005, "sample_rate": 100}, 0.75),
        ({"cutoff": 5, "sample_rate": 100}, 1 - math.exp(-math.pi / 10)),
        ({"cutoff_3db": 0.25}, math.sqrt(3) - 1),
    ],
)
def test_each_rate_gives_its_weight(options, alpha):
    assert spfilter.lowpass([0, 1], **options)[1] == pytest.approx(alpha, rel=1e-15)


@pytest.mark.parametrize(
    "length",
    [
        *["5400s", "90m", "90min", "1h30m", "1h 30 minutes", "1.5h", "0.0625d", "5.4e6ms"],
        *[dt.timedelta(minutes=90), np.timedelta64(90, "m"), pd.Timedelta("90min")],
    ],
    ids=repr,
)
def test_every_spelling_of_a_duration_is_the_same(length):
    assert spfilter.KeyedLowPass("x", time="t", tau=length).options == {"tau": "90m"}


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({}, ValueError, "exactly one of.*got none"),
        ({"halflife": 3}, TypeError, "did you mean 'half_life'"),
        ({"alpha": 0}, ValueError, "`alpha` must be more than 0 and at most 1, but got `alpha=0`"),
        ({"alpha": math.nan}, ValueError, "finite"),
        ({"alpha": True}, TypeError, "must be a number"),
        ({"alpha": [0.5]}, TypeError, "must be a number"),
        ({"span": 0.5}, ValueError, "at least 1"),
        ({"com": -1}, ValueError, "at least 0"),
        ({"tau": 0}, ValueError, "more than 0"),
        ({"tau": "10m"}, ValueError, "with `time`, or give `sample_rate`"),
        ({"tau": "10", "time": "t"}, ValueError, "not a positive duration"),
        ({"tau": "-1s", "time": "t"}, ValueError, "not a positive duration"),
        ({"tau": "1h.30m", "time": "t"}, ValueError, "not a positive duration"),
        ({"tau": "1mo", "time": "t"}, ValueError, "months or years"),
        ({"tau": np.timedelta64(1, "Y"), "time": "t"}, ValueError, "months or years"),
        ({"tau": "3 fortnights", "time": "t"}, ValueError, "unknown unit"),
        ({"cutoff_3db": 0.6}, ValueError, "at most 0.5 cycles a sample"),
        ({"cutoff_3db": 0.1, "time": "t"}, ValueError, "needs `sample_rate`"),
        ({"tau": 1, "sample_rate": 0}, ValueError, "more than 0 Hz"),
        ({"tau": 1, "missing": "drop"}, ValueError, '"null", "hold", but got \'drop\''),
        ({"tau": 1, "initial": "last"}, ValueError, '"first", "mean" or a number'),
        ({"tau": 1, "reset_after": 5}, ValueError, "needs a time column"),
        ({"span": 3, "time": "t", "interpolation": "linear"}, ValueError, "elapsed time"),
        ({"tau": 1, "time": "t", "reset_after": 5, "initial": 0}, ValueError, "leave one"),
        ({"tau": "1s", "time": "t", "reset_after": "110000d"}, ValueError, "292 years"),
        ({"tau": 1, "suffix": ""}, ValueError, "`suffix`"),
        ({"tau": 1, "by": ["k", "k"]}, ValueError, "named twice"),
        ({"tau": 1, "by": 3}, TypeError, "column name"),
    ],
    ids=repr,
)
def test_a_wrong_option_is_refused_at_once(options, error, words):
    with pytest.raises(error, match=words) as raised:
        spfilter.KeyedLowPass("x", **options)
    assert isinstance(raised.value, spfilter.SpfilterError)


def test_the_callers_decimal_context_rounds_no_duration():
    with decimal.localcontext(prec=2):
        assert spfilter.KeyedLowPass("x", time="t", tau="12345s").options == {"tau": "12345s"}
        assert spfilter.Design(tau="12345s", sample_rate=1).tau == pytest.approx(12345)


@pytest.mark.parametrize(
    ("name", "remedy"),
    [("ignore_na", "ignore_na=True"), ("times", "with `time`")],
)
def test_an_argument_of_ewm_gets_its_own_remedy(name, remedy):
    with pytest.raises(spfilter.InputTypeError, match=remedy):
        spfilter.lowpass([1.0], alpha=0.5, **{name: False})
