"""Reading from three brokers that fail."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress

import pytest
from kafka import KafkaAdminClient, KafkaProducer
from kafka.admin import ConfigResource
from kafka.errors import KafkaError

from clago_stream.errors import ClagoError, InputError
from clago_stream.pipeline.settings import Schedule
from clago_stream.pipeline.status import Status
from clago_stream.transport.address import Address
from tests.support.apache_kafka import Cluster, needs_apache_kafka
from tests.support.following import (
    WAIT_SECONDS,
    committed,
    follow_until,
    following,
    records,
    take,
    transact,
    wait_for,
)
from tests.support.streams import consume
from tests.support.topics import read, values_of

pytestmark = [needs_apache_kafka, pytest.mark.xdist_group("failover")]

EACH_LEADS_ONE = ([1, 2, 3], [2, 3, 1], [3, 1, 2])


class Brokers:
    """A cluster and one topic on it. Every request has a new client, which knows no old leader."""

    def __init__(self, cluster, topic):
        self.cluster, self.nodes, self.topic = cluster, cluster.brokers, topic
        self.address = Address(None, topic, cluster.address)

    def running(self):
        return [node.address for node in self.nodes.values() if node.process.poll() is None]

    def admin(self):
        return KafkaAdminClient(bootstrap_servers=self.running())

    def create(self, replicas=EACH_LEADS_ONE, configs=None):
        self.cluster.create_topic(self.topic, replicas, configs)
        self.wait_until_in_sync()

    def partitions(self, topic=None):
        with suppress(KafkaError), self.admin() as admin:
            (found,) = admin.describe_topics([topic or self.topic])
            return sorted(found["partitions"], key=lambda each: each["partition_index"])
        return []

    def wait_until_in_sync(self):
        def in_sync():
            found = self.partitions()
            return found and all(len(p["isr_nodes"]) == len(p["replica_nodes"]) for p in found)

        wait_for(in_sync)

    def send(self, values, partitions=(0, 1, 2), key=None):
        """Every value goes to each of the partitions."""
        with KafkaProducer(bootstrap_servers=self.running()) as producer:
            sent = [
                producer.send(self.topic, v, key, partition=p) for v in values for p in partitions
            ]
            for each in sent:
                each.get(WAIT_SECONDS)

    def committed(self, group):
        with suppress(KafkaError), self.admin() as admin:
            return committed(admin, group)
        return None


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    # A leadership that moved back by itself would make a test's broker the wrong one.
    settings = {"auto.leader.rebalance.enable": "false"}
    with Cluster(tmp_path_factory.mktemp("cluster"), settings) as started:
        yield started


@pytest.fixture
def brokers(cluster, topic):
    yield Brokers(cluster, topic)
    for node in cluster.brokers.values():
        if node.process.poll() is None:
            node.thaw()
        else:
            node.start()


@contextmanager
def consuming(address, folder, **settings):
    """A follower in a thread. Call what it gives to wait for a count of records."""
    status, stop = Status(), threading.Event()
    with ThreadPoolExecutor(1) as thread:
        run = thread.submit(
            consume, address, folder, status=status, should_stop=stop.is_set, **settings
        )

        def reach(count):
            wait_for(lambda: run.result() if run.done() else status.records >= count)
            wait_for(lambda: status.problem() is None and status.source.lag() == 0)
            return status.records

        try:
            yield reach
        finally:
            stop.set()
        run.result()


def test_a_follower_outlasts_a_killed_leader(brokers, tmp_path):
    brokers.create()
    brokers.send(records(range(5)))
    with consuming(brokers.address, tmp_path) as reach:
        assert reach(15) == 15
        brokers.nodes[1].kill()
        brokers.send(records(range(5)))
        assert reach(30) == 30
    assert consume(brokers.address, tmp_path, until_end=True).counters["records"] == 30


def test_a_frozen_leader_holds_up_only_its_partition_until_it_is_fenced(brokers):
    brokers.create()
    with following(brokers.address) as follower, following(brokers.address) as bounded:
        brokers.send([b"a"])
        bounded.stop_at(None)
        brokers.nodes[1].freeze()
        with ThreadPoolExecutor(1) as thread:
            to_the_end = thread.submit(follow_until, bounded, lambda _: bounded.finished())
            early = follow_until(follower, lambda _: follower.problem)
            problem, lag = follower.problem, follower.lag()
            assert values_of(to_the_end.result()) == [b"a"] * 3
        assert problem == f"topic {brokers.topic} has no answer from partition 0"
        assert sorted(message.partition for message in early) == [1, 2]
        assert lag != 0
        assert [message.partition for message in take(follower, 1)] == [0]
        follow_until(follower, lambda _: follower.connected and follower.lag() == 0)


def test_other_partitions_go_on_while_one_has_no_leader(brokers):
    brokers.create(([1], [2], [3]))
    brokers.send([b"a"])
    with following(brokers.address) as source:
        take(source, 3)
        brokers.nodes[1].stop()
        follow_until(source, lambda _: source.problem)
        assert (source.lag(), source.connected) == (None, False)
        brokers.send([b"b"], [1, 2])
        assert values_of(take(source, 2)) == [b"b", b"b"]
        leaderless = f"topic {brokers.topic} has no leader for partition 0"
        follow_until(source, lambda _: Status(source).problem() == leaderless)
        with following(brokers.address) as newcomer:
            early = take(newcomer, 4)
            bookmark = newcomer.bookmark({message.partition: message for message in early})
        brokers.nodes[1].start()
        brokers.send([b"c"], [0])
        assert values_of(take(source, 1)) == [b"c"]
        follow_until(source, lambda _: source.connected and source.lag() == 0)
    assert values_of(read(brokers.address, start=bookmark)[0]) == [b"a", b"c"]


def test_a_rolling_restart_moves_every_leader_and_the_coordinator(brokers, tmp_path):
    brokers.create()
    with consuming(
        brokers.address, tmp_path, group=brokers.topic, schedule=Schedule(seconds=0.1)
    ) as reach:
        brokers.send(records([0]))
        wait_for(lambda: brokers.committed(brokers.topic) == dict.fromkeys(range(3), 1))
        for count, node in enumerate(brokers.nodes.values(), 2):
            node.stop()
            brokers.send(records([count]))
            assert reach(3 * count) == 3 * count
            expected = dict.fromkeys(range(3), count)
            wait_for(lambda expected=expected: brokers.committed(brokers.topic) == expected)
            node.start()
            brokers.wait_until_in_sync()


def test_a_follower_goes_back_after_an_unclean_election(brokers, tmp_path, caplog):
    unclean = {"unclean.leader.election.enable": "true", "min.insync.replicas": "1"}
    brokers.create([[1, 2]], unclean)
    brokers.send(records(range(3)), [0])
    with consuming(brokers.address, tmp_path, skip_lost=True) as reach:
        brokers.nodes[2].stop()
        brokers.send(records(range(2)), [0])
        assert reach(5) == 5
        brokers.nodes[1].stop()
        brokers.nodes[2].start()
        brokers.send(records(range(4)), [0])
        assert reach(9) == 9
    assert caplog.text.count("was truncated, and lost offsets 3 to 4 of partition 0") == 1


def test_compaction_of_what_was_read_is_no_loss(brokers):
    eager = {"segment.ms": "100", "min.cleanable.dirty.ratio": "0"}
    brokers.create([[1, 2, 3]], {"cleanup.policy": "compact"} | eager)
    brokers.send([b"old", b"older"], [0], b"key")
    _, bookmark = read(brokers.address)
    brokers.send([b"overwritten", b"new"], [0], b"key")

    def is_compacted():
        brokers.send([b"filler"], [0], b"other")  # the cleaner leaves the newest segment alone
        return values_of(read(brokers.address)[0])[0] == b"new"

    wait_for(is_compacted)
    assert values_of(read(brokers.address, start=bookmark)[0])[0] == b"new"
    assert read(brokers.address, end=bookmark)[0] == []


def test_retention_overtakes_a_stopped_consumer(brokers, tmp_path):
    brokers.create([[1, 2, 3]])
    brokers.send(records(range(2)), [0])
    consume(brokers.address, tmp_path, until_end=True)
    brokers.send(records(range(3)), [0])
    with brokers.admin() as admin:
        admin.alter_configs([ConfigResource("topic", brokers.topic, {"retention.ms": "1"})])

    def is_empty():
        with suppress(ClagoError):  # it may expire during the read
            return read(brokers.address)[0] == []

    wait_for(is_empty)
    with pytest.raises(ClagoError, match="no longer holds offsets 2 to 4 of partition 0"):
        consume(brokers.address, tmp_path, until_end=True)
    consume(brokers.address, tmp_path, until_end=True, skip_lost=True)
    assert consume(brokers.address, tmp_path, until_end=True).counters["records"] == 2


def test_aborted_transactions_are_passed_over(brokers):
    brokers.create()
    turns = [("abort", [b"no"] * 2), ("commit", [b"a", b"b"]), ("abort", [b"no"])]
    transact(brokers.address, *turns * 2)
    with following(brokers.address) as source:
        messages = take(source, 4)
        last = {0: messages[-1]}
        messages += follow_until(source, lambda _: source.bookmark(last)["positions"]["0"] == 16)
        assert values_of(messages) == [b"a", b"b"] * 2
        assert source.lag() == 0


@pytest.mark.parametrize("made_again", [True, False])
def test_a_follower_stops_when_its_topic_goes(brokers, made_again):
    brokers.create()
    brokers.send([b"a"])
    with closing(brokers.address.source()) as source, brokers.admin() as admin:
        source.seek(None)
        take(source, 3)
        admin.delete_topics([brokers.topic])
        if made_again:
            wait_for(lambda: not brokers.partitions())
            brokers.create()
            brokers.send([b"a", b"b"])
        with pytest.raises(InputError, match="its id is" if made_again else "was deleted"):
            take(source, 1)
