"""A short run of benchmarks/soak.py."""

from tests.support.apache_kafka import needs_apache_kafka
from tests.support.soak import soak


@needs_apache_kafka
def test_killing_consumers_and_brokers_loses_and_doubles_nothing(tmp_path):
    figures, consumer_kills, broker_kills = soak(tmp_path, kills=8, seconds=90)
    assert consumer_kills and broker_kills
    assert all(expected for expected, _ in figures.values())
    assert {name: pair for name, pair in figures.items() if pair[0] != pair[1]} == {}
