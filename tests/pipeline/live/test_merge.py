"""Partitions are merged by their records' times."""

from contextlib import closing

import numpy as np
from kafka import KafkaProducer

from clago_stream.cli.consume import consume
from clago_stream.pipeline.live import merge
from clago_stream.records.message import Message
from tests.support.broker import create_topic
from tests.support.live_streams import clique, lines, packed


class Partitions:
    """Gives a few messages of the first partition that is not held. A value is its time."""

    name = "topic"

    def __init__(self, times, stuck=()):
        self.left = [
            [Message(p, n, n + 1, None, b"%d" % time) for n, time in enumerate(its)]
            for p, its in enumerate(times)
        ]
        self.stuck, self.held = stuck, ()

    def hold(self, partitions):
        self.held = partitions

    def unread(self):
        return {p: bool(left) or p in self.stuck for p, left in enumerate(self.left)}

    def poll(self, timeout):
        for partition, left in enumerate(self.left):
            if left and partition not in self.held:
                self.left[partition] = left[25:]
                return left[:25]
        return []

    def finished(self):
        return not any(self.left)

    def lag(self):
        return 0


def merged(source):
    """The times in their order, and the most messages that waited."""
    merger = merge.Merge(source, lambda run: np.array([float(m.value) for m in run]), False)
    times, most = [], 0
    while not merger.finished():
        times += [int(message.value) for message in merger.poll(0)]
        most = max(most, merger.lag())
    return times, most


def test_few_wait_and_a_wrong_time_holds_nothing_up(monkeypatch):
    monkeypatch.setattr(merge, "MOST_MESSAGES", 50)
    times = [list(range(p, 3000, 3)) for p in range(3)]
    times[1].insert(99, 10**12)
    order, most = merged(Partitions([*times, []]))
    order.remove(10**12)
    assert order == list(range(3000))
    assert most <= 3 * 75


def test_a_silent_partition_is_not_waited_for(monkeypatch):
    monkeypatch.setattr(merge, "IDLE_SECONDS", 0.01)
    assert merged(Partitions([range(100), []], stuck=[1]))[0] == list(range(100))


def test_a_backlog_gives_the_same_output_on_four_partitions(
    tmp_path, bootstrap_servers, topic, monkeypatch
):
    monkeypatch.setattr(merge, "MOST_MESSAGES", 50)
    monkeypatch.setattr("clago_stream.transport.kafka.fetcher.POLL_MESSAGES", 70)
    edges = [edge for first in range(0, 160, 4) for edge in clique(range(first, first + 8))]
    values = packed(edge | {"time": time} for time, edge in enumerate(edges))
    for count in (1, 4):
        name = f"{topic}-{count}"
        create_topic(bootstrap_servers, name, partitions=count)
        with closing(KafkaProducer(bootstrap_servers=bootstrap_servers)) as producer:
            for number, value in enumerate(values):
                producer.send(name, value, partition=number % min(count, 3))  # one stays idle
            producer.flush()
        folder = tmp_path / str(count)
        consume(folder, None, name, bootstrap_servers, until_end=True, live=True, window="200")
    for name in ("events.jsonl", "memberships.jsonl"):
        assert lines(tmp_path / "4" / name) == lines(tmp_path / "1" / name) != []
