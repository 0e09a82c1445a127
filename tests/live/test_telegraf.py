"""What Telegraf writes reads rightly, and it reads what is written."""

import json
import random
import subprocess
from pathlib import Path

import polars as pl

from tests.live.servers import telegraf_call


def convert(source, parser, serializer, *settings):
    lines = [f"[[inputs.file]]\nfiles = ['{source}']\ndata_format = '{parser}'", *settings]
    lines += [f"[[outputs.file]]\ndata_format = '{serializer}'"]
    call = telegraf_call(Path.cwd(), "\n".join(lines))
    done = subprocess.run(call, check=True, capture_output=True)
    assert b" E! " not in done.stderr
    return done.stdout


def test_generated_metrics_both_ways(command):
    draw = random.Random(0)

    def word(letters):
        return "".join(draw.choices(letters, k=draw.randrange(8))) + "z"

    # Telegraf cannot read back its own measurements that have a backslash before a comma.
    measurement = 'ab ,="#é'
    name, text = 'ab ,="#é\\', 'ab ,="#é\\\n\r\t'
    records = [
        {
            "m": f"m{word(measurement)}",
            "a, b": f"v{word(name)}",
            "x": draw.gauss(0, 10.0 ** draw.randint(-30, 30)),
        }
        | {"s=1": word(text), "t": at}
        for at in range(1, 1_000)
    ]
    Path("in.json").write_text(json.dumps(records))
    settings = ["json_name_key = 'm'", "tag_keys = ['a, b']", "json_string_fields = ['s=1']"]
    settings += ["json_time_key = 't'", "json_time_format = 'unix_ns'"]
    Path("in.lp").write_bytes(convert("in.json", "json", "influx", *settings))
    command("smooth in.lp -o out.parquet --value x --alpha 1")
    rows = pl.read_parquet("out.parquet").select("measurement", "a, b", "x", "s=1", "time")
    assert rows.rows() == [tuple(record.values()) for record in records]

    command("smooth in.lp -o out.lp --value x --alpha 1")
    again = ["--value", "x", "--alpha", "1", "--suffix", "_again", "--time", "time", "--by", "a, b"]
    command(["smooth", "out.parquet", "-o", "anew.lp", *again])

    def as_telegraf_reads(path, value):
        return [
            (one["name"], one["tags"]["a, b"], float(one["fields"][value]), one["fields"]["s=1"])
            for one in map(json.loads, convert(path, "influx", "json").splitlines())
        ]

    assert len(expected := as_telegraf_reads("in.lp", "x")) == len(records)
    assert as_telegraf_reads("out.lp", "x_smooth") == expected
    assert as_telegraf_reads("anew.lp", "x_again") == expected
