"""A streaming Beam job: JSON readings from a Kafka topic, smoothed per sensor, to Kafka topics.

Copy this folder, and run `python -m kafka_job --help` beside it. See docs/deployment.md.
"""

import sys
from importlib import import_module

# The earliest checkpoints name the connector's classes under this package.
for _name in ("messages", "reader", "source", "topics", "triage"):
    sys.modules[f"{__name__}.{_name}"] = import_module(f"spfilter_beam.kafka._{_name}")
