"""Wrong calls, which are refused before any broker is contacted. tests/live has the rest."""

import subprocess
import sys

import pytest

import spfilter_io
from spfilter import OptionError


@pytest.mark.parametrize(
    ("source", "sink", "words"),
    [
        ("mqtt://127.0.0.1:1", "-", "write it like"),
        ("mqtt://ann:1/secret@127.0.0.1:1/a", "-", "SPFILTER_MQTT_PASSWORD"),
        ("mqtt://127.0.0.1:1/a?password=secret", "-", "unknown parameter"),
        ("mqtt://127.0.0.1:1/a?cafile=ca.pem", "-", "for mqtts://"),
        ("mqtts://127.0.0.1:1/a?cafile=absent.pem", "-", "certificates"),
        ("mqtt://ann:secret@127.0.0.1:1/a/#/b", "-", "no topic filter"),
        ("mqtt://127.0.0.1:1/a", "mqtt://127.0.0.1:1/b/+", "in place of a wildcard"),
        ("mqtt://127.0.0.1:1/a/#", "mqtt://127.0.0.1:1/{topic}", "topics of their own"),
        ("mqtt://127.0.0.1:1/a/+", "mqtt://127.0.0.1:1/a/{id}", "topics of their own"),
    ],
)
def test_it_is_refused_with_no_secret(command, source, sink, words):
    said = command(f"smooth {source} -o {sink} --value x --alpha 1", 2).err
    assert words in said
    assert "secret" not in said


def test_a_broker_is_not_read_as_a_table():
    with pytest.raises(OptionError, match="only `smooth` can read it"):
        spfilter_io.read("mqtt://127.0.0.1:1/a")


def test_paho_is_loaded_only_for_a_broker():
    check = "import sys, spfilter_cli; sys.exit('paho' in sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)
