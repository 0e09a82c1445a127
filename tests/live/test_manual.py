"""The examples of docs/live.md that need a server."""

import configparser
import json
import shlex
import subprocess
from pathlib import Path

from spfilter import KeyedLowPass
from tests.live.servers import telegraf_call, wait_for
from tests.manual import environment, examples

FIRST_TRY, UNIT, PROCESSOR, CALLBACK = examples("live.md", __file__)


def on(broker, line):
    return shlex.split(line.replace("localhost", f"127.0.0.1:{broker.port}"))


def test_the_first_try(broker, connect, start):
    start(on(broker, FIRST_TRY)).wait_to_say("Listening")
    client = connect(broker, "home/+/climate/smooth")
    client.send([("home/attic/climate", '{"temp":21.5,"rh":50}')])
    assert client.wait_to_get(1)[0][1] == '{"temp":21.5,"rh":50,"temp_smooth":21.5}'


def test_the_unit_goes_on_after_a_restart(broker, connect, start):
    unit = configparser.ConfigParser()
    unit.read_string(UNIT.replace("\\\n", " "))
    folder = f"/var/lib/{unit['Service']['StateDirectory']}/"
    line = unit["Service"]["ExecStart"].removeprefix("/usr/local/bin/").replace(folder, "")
    client = connect(broker, "home/+/climate/smooth")
    assert start(on(broker, line)).wait_to_say("Listening").stop() == 0
    smoother = KeyedLowPass("temp", tau=10, time="minute")
    for minute in (1, 2):
        payload = json.dumps({"ts": f"2024-06-01T12:0{minute}:00Z", "temp": 8 * minute})
        client.send([("home/attic/climate", payload)])
        service = start(on(broker, line))
        output = json.loads(client.wait_to_get(minute)[-1][1])["temp_smooth"]
        assert (output, service.stop()) == (smoother.update(8 * minute, time=minute), 0)


def test_the_processor_outlives_bad_metrics_and_keeps_its_state(cleanup, tmp_path):
    def through_telegraf(*lines):
        Path("in.lp").write_text("".join(f"{line}\n" for line in lines))
        ends = "[[inputs.file]]\nfiles = ['in.lp']\n[[outputs.file]]\ninflux_sort_fields = true\n"
        settings = ends + PROCESSOR.replace("/var/lib/telegraf/", "")
        # Telegraf gives a plugin five seconds to end, so it must not be stopped while it starts.
        call = [word for word in telegraf_call(tmp_path, settings) if word != "--once"]
        with Path("out.lp").open("wb") as output:
            running = subprocess.Popen(call, stdout=output, env=environment())
        cleanup.callback(running.kill)
        wait_for(lambda: Path("out.lp").read_text().count("room") >= len(lines))
        running.terminate()
        assert running.wait() == 0
        return Path("out.lp").read_text()

    others = ['room note="two\nlines" 5', "room temp=9 0", "room temp=9 4070908800000000000"]
    others.append('room temp="warm" 7')
    outputs = through_telegraf("room temp=20 1", *others)
    assert outputs == "".join(f"{line}\n" for line in ["room temp=20,temp_smooth=20 1", *others])
    smoother = KeyedLowPass("temp", time="t", time_unit="ns", tau="10m")
    smoother.update(20, time=1)
    level = smoother.update(24, time=6 * 10**11)
    outputs = through_telegraf(f"room temp=24i {6 * 10**11}")
    assert outputs == f"room temp=24i,temp_smooth={level} {6 * 10**11}\n"


def test_the_callback(broker, connect, start):
    client = connect(broker, "home/+/temp/smooth")
    client.send([("home/attic/temp", "21.5")], retain=True)
    start(["python", "-c", CALLBACK.replace('"localhost", 1883', f'"127.0.0.1", {broker.port}')])
    assert client.wait_to_get(1) == [("home/attic/temp/smooth", "21.5")]
