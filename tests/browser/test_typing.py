"""Text that is typed key by key passes through fragments, and none of them may stick."""

import pytest

from spfilter import Design
from tests.browser.harness import assert_shows, curves, download, errors, offered_options, type_into

REFUSED = [
    ("decay", "0.9x", "at least 0 and less than 1"),
    ("decay", "1", "at least 0 and less than 1"),
    ("alpha", "12", "more than 0 and at most 1"),
    ("span", "0.5", "at least 1"),
    ("span", "30m", "must be a number, at least 1"),
    ("com", "-1", "at least 0"),
    ("tau", "3mo", "a duration (90s, 30m, 2h, 1d), more than 0"),
    ("tau", "1h30", "a duration"),
    ("tau", "1h.30m", "a duration"),
    ("tau", "5 Hz", "Type 5 Hz in cutoff"),
    ("span", "5 Hz", "must be a number"),
    ("cutoff", "5 mhz", "must be a number"),
    ("sample_interval", "5Hz", "Type 5Hz in sample_rate"),
    ("tau", "0x10", "more than 0"),
    ("tau", "1e999", "more than 0"),
    ("half_life", "1e300", "alpha must be at least 1e-100"),
    ("cutoff", "<b>", "must be a number, more than 0"),
    (
        "cutoff_3db",
        "60",
        "above half the sample rate. The readings hold frequencies of at most 50 Hz",
    ),
    ("sample_rate", "0", "more than 0 Hz"),
    ("sample_rate", "1e200", "between 1e-100 and 1e+100"),
    ("sample_rate", "44,100", "Type 44100 or 44.100"),
    ("sample_rate", "100s", "Type 100s in sample_interval"),
    ("sample_rate", "60", "cutoff_3db is above half the sample rate"),
    ("sample_interval", "1y", "a duration"),
]


def test_refused_text_leaves_the_last_accepted_setting(open_page):
    page, options = open_page("--tau 1 --sample-rate 100"), {"cutoff_3db": 40, "sample_rate": 100}
    type_into(page, "cutoff_3db", "40")
    page.keyboard.press("Enter")
    before = curves(page)
    for name, text, words in REFUSED:
        type_into(page, name, text)
        assert words in errors(page)[name], text
        assert offered_options(page) == options, text
        page.keyboard.press("Escape")
    assert curves(page) == before
    assert_shows(page, **options)


def test_a_refusal_outlasts_the_edit_and_stays_out_of_the_download(open_page):
    page = open_page("--decay 0.9 --sample-rate 100")
    type_into(page, "cutoff_3db", "60")
    type_into(page, "sample_rate", "80")
    assert page.input_value("#cutoff_3db") == "60"
    assert "at most 40" in errors(page)["cutoff_3db"]
    assert "cutoff_3db is not used" in page.inner_text("#code-notice")
    assert "ALPHA 0.09999999999999998\n" in download(page, "c")

    type_into(page, "sample_rate", "5x")
    assert errors(page).keys() == {"sample_rate", "cutoff_3db"}
    type_into(page, "span", "7")
    assert errors(page).keys() == {"sample_rate"}
    assert page.input_value("#sample_rate") == "5x"
    assert offered_options(page) == {"span": 7, "sample_rate": 80}


def test_a_setting_and_a_rate_may_be_typed_in_either_order(open_page):
    page = open_page("--decay 0.9")
    type_into(page, "cutoff_3db", "40")
    assert "give a sample rate" in errors(page)["cutoff_3db"]
    type_into(page, "sample_rate", "100")
    assert_shows(page, cutoff_3db=40, sample_rate=100)

    page.keyboard.press("Enter")
    type_into(page, "sample_rate", "60")
    type_into(page, "cutoff_3db", "20")
    assert_shows(page, cutoff_3db=20, sample_rate=60)

    type_into(page, "cutoff", "5")
    type_into(page, "sample_rate", "")
    type_into(page, "tau", "30m")
    assert "needs a sample rate or interval" in errors(page)["tau"]
    assert offered_options(page) == {"cutoff": 5}
    type_into(page, "sample_interval", "10m")
    assert_shows(page, tau="30m", sample_rate=1 / 600)
    assert page.input_value("#sample_rate") == "0.00166667"
    assert page.inner_text("#code-notice") == ""


def test_the_slider_settles_a_rate_that_the_old_setting_refused(open_page):
    page = open_page("--cutoff-3db 40 --sample-rate 100")
    type_into(page, "sample_rate", "2")
    page.press("#slider", "End")
    assert_shows(page, tau="83.3min", sample_rate=2)


def test_an_edit_can_be_abandoned(open_page):
    page = open_page("--tau 10")
    type_into(page, "span", "25")
    page.keyboard.press("Escape")
    assert_shows(page, tau=10)
    type_into(page, "tau", "")
    page.keyboard.press("Tab")
    assert_shows(page, tau=10)


@pytest.mark.parametrize(
    "keys",
    [["ControlOrMeta+a"], ["Shift+Home"], ["Backspace", "Backspace"], ["Home"]],
    ids="-".join,
)
def test_a_finished_value_stays_without_enter(open_page, keys):
    page = open_page("--tau 10")
    type_into(page, "tau", "60")
    for key in keys:
        page.keyboard.press(key)
    page.keyboard.type("7x")
    assert errors(page).keys() == {"tau"}
    assert offered_options(page) == {"tau": 60}


def test_the_first_keys_of_a_refused_value_never_stay(open_page):
    page = open_page("--tau 10 --sample-rate 100")
    for text in ("25", "60", "70", "x"):
        type_into(page, "cutoff_3db", text)
        assert offered_options(page) == {"cutoff_3db": 25, "sample_rate": 100}, text


def test_frequencies_may_have_their_unit(open_page):
    page = open_page("--tau 10")
    type_into(page, "cutoff", "5 Hz")
    assert "in Hz, so it needs a sample rate" in errors(page)["cutoff"]
    type_into(page, "sample_rate", "100Hz")
    assert_shows(page, cutoff=5, sample_rate=100)
    type_into(page, "cutoff_3db", "2,5 hz")
    assert_shows(page, cutoff_3db=2.5, sample_rate=100)
    type_into(page, "sample_rate", "44.1 kHz")
    type_into(page, "cutoff", "20 mHz")
    assert (offered_options(page), errors(page)) == ({"cutoff": 0.02, "sample_rate": 44100}, {})


def test_a_cutoff_above_half_the_sample_rate_is_explained(open_page):
    page = open_page("--tau 10 --sample-rate 100")
    for cutoff, is_above in [(50, False), (60, True), (6000, True)]:
        type_into(page, "cutoff", str(cutoff))
        assert ("above half the sample rate" in page.inner_text("#notes")) == is_above
        assert_shows(page, cutoff=cutoff, sample_rate=100)


def test_long_times_are_shown_in_long_units(open_page):
    page = open_page("--tau 10 --sample-rate 1")
    type_into(page, "tau", "1800")
    assert page.inner_text("#slider-value") == "tau = 30 min"
    assert page.input_value("#half_life") == "20.7944 min"
    assert page.inner_text("label[for=half_life]").strip() == "half_life"
    assert page.inner_text("#settling_time").strip() == "2.30259 h"
    assert "time (h)" in page.text_content("#impulse svg")
    assert "delay (min)" in page.text_content("#delay svg")
    type_into(page, "sample_rate", "")
    assert page.inner_text("#slider-value") == "tau = 1800 samples"


def test_a_decimal_comma(open_page):
    page = open_page("--tau 10")
    type_into(page, "decay", "0,995")
    type_into(page, "sample_rate", " 2,5 ")
    assert page.input_value("#decay") == "0,995"
    assert_shows(page, decay=0.995, sample_rate=2.5)


# In floating point, 1.1 * 3600 is not 3960.
@pytest.mark.parametrize(
    ("text", "duration"),
    [
        ("1,1h", "1.1h"),
        ("1 day 2.5e3ms", "1day2.5e3ms"),
        ("1h,30m", "1h30m"),
        ("1 h, 2,5 min", "1h2.5min"),
    ],
    ids=["one", "sum", "comma", "commas"],
)
def test_a_duration_gives_the_librarys_coefficient(open_page, text, duration):
    page = open_page("--tau 10 --sample-interval 7m")
    assert page.input_value("#sample_interval") == "7m"
    type_into(page, "half_life", text)
    assert_shows(page, half_life=duration, sample_rate=1 / 420)
    design = Design(half_life=duration, sample_interval="7m")
    code = download(page, "python")
    assert f"ALPHA = {design.alpha!r}\n" in code
    assert f"(half_life={design.half_life:.15g}," in code
