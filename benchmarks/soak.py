"""Exact counts through 200 kills of the consumer, on three brokers that are killed in turn."""

import sys
import tempfile
from pathlib import Path

from benchmarks.harness import MAX_NODES, has_apache_kafka, table
from tests.support.soak import soak

KILLS, SECONDS = 5 if MAX_NODES else 200, 1500


def main() -> None:
    if not has_apache_kafka():
        return
    with tempfile.TemporaryDirectory() as folder:
        figures, consumer_kills, broker_kills = soak(Path(folder), KILLS, SECONDS)
    rows = [(name, *pair) for name, pair in figures.items()]
    note = f"Each consumer was killed {consumer_kills} times, and a broker {broker_kills} times."
    table("The soak", ("", "Expected", "Found"), rows, note)
    if any(expected != found for expected, found in figures.values()):
        sys.exit("the soak lost or doubled something")
