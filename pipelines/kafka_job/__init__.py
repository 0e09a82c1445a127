"""A streaming Beam job: JSON readings from a Kafka topic, smoothed per sensor, to Kafka topics.

Copy this folder, and run `python -m kafka_job --help` beside it. See docs/deployment.md.
"""
