"""Writing while Apache Kafka's brokers fail."""

import json
import signal
import time
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection

import pytest
from kafka import KafkaAdminClient, TopicPartition

from clago_stream.transport.kafka.sink import KafkaSink
from tests.support.apache_kafka import Cluster, needs_apache_kafka, single_node
from tests.support.forking import Forked
from tests.support.live_streams import changing_records, finalized, folded, packed, result_of
from tests.support.ports import HOST, free_port
from tests.support.streams import log_of, saved_records, send, wait_for
from tests.support.topics import messages_of, values_of
from tests.support.watching import read_topic

pytestmark = [needs_apache_kafka, pytest.mark.xdist_group("writing")]

VALUES = packed(changing_records(groups=4, changes=60))
QUICK_FENCING = {"broker.session.timeout.ms": 3000, "broker.heartbeat.interval.ms": 500}
# A follower must outlast these, which spares the tests a minute's wait.
IMPATIENT = {"REQUEST_TIMEOUT_MS": 1000, "DELIVERY_TIMEOUT_MS": 1500, "BOOTSTRAP_TIMEOUT_MS": 2000}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster"), QUICK_FENCING) as started:
        yield started


@pytest.fixture
def impatient(monkeypatch):
    for name, value in IMPATIENT.items():
        monkeypatch.setenv(f"CLAGO_KAFKA_{name}", str(value))


@contextmanager
def away(broker, how):
    getattr(broker, how)()
    try:
        yield
    finally:
        broker.thaw() if how == "freeze" else broker.start()


class Publisher:
    """A live consumer of a log, whose memberships go to a topic."""

    def __init__(self, folder, servers, topic):
        self.log, self.state = log_of(folder / "log", VALUES[:100]), folder / "state"
        self.servers, self.topic, self.port = servers, topic, free_port()

    def running(self, *flags):
        return Forked(
            *("consume", "--live", "--log", self.log.log, "--checkpoint-dir", self.state),
            *("--memberships-topic", self.topic, "--bootstrap-servers", self.servers),
            *("--checkpoint-seconds", 0.2, "--metrics-port", self.port, *flags),
        )

    def health(self):
        with suppress(OSError), closing(HTTPConnection(HOST, self.port, timeout=30)) as connection:
            time.sleep(0.05)
            connection.request("GET", "/health")
            return connection.getresponse().read().decode()
        return ""

    def has_saved(self, count):
        return lambda: saved_records(self.state) == count

    def published(self):
        latest = {each.key: each.value for each in messages_of(self.topic, self.servers)}
        return folded(map(json.loads, filter(None, latest.values())))


def stop(process):
    process.send_signal(signal.SIGTERM)
    said = process.communicate(timeout=60)[1]
    assert process.returncode == 0, said
    return said


@pytest.mark.usefixtures("impatient")
def test_a_follower_waits_for_replicas_and_a_signal_loses_nothing(cluster, topic, tmp_path):
    cluster.create_topic(topic, [[1, 2, 3], [2, 3, 1]], {"min.insync.replicas": "3"})
    publisher = Publisher(tmp_path, cluster.address, topic)
    with publisher.running() as first:
        wait_for(publisher.has_saved(100), first)
        cluster.brokers[3].stop()
        try:
            send(publisher.log, VALUES[100:])
            wait_for(lambda: "cannot be written: NotEnoughReplicas" in publisher.health(), first)
            assert "stopping at the last checkpoint" in stop(first)
            assert saved_records(publisher.state) < len(VALUES)
        except BaseException:
            cluster.brokers[3].start()
            raise
    with publisher.running() as second:
        try:
            wait_for(lambda: "cannot be written" in publisher.health(), second)
        finally:
            cluster.brokers[3].start()
        wait_for(publisher.has_saved(len(VALUES)), second)
        wait_for(lambda: publisher.health() == "ok\n", second)
        assert "can be written again" in stop(second)
    assert publisher.published() == result_of(finalized(publisher.state))


@pytest.mark.usefixtures("impatient")
def test_a_follower_outwaits_the_loss_of_every_broker(topic, tmp_path):
    broker = single_node(tmp_path / "broker", properties=QUICK_FENCING)
    publisher = Publisher(tmp_path, broker.address, topic)
    try:
        with publisher.running() as process:
            wait_for(lambda: f"no answer from {broker.address}" in publisher.health(), process)
            broker.start()
            wait_for(publisher.has_saved(100), process)
            with away(broker, "kill"):
                send(publisher.log, VALUES[100:])
                wait_for(lambda: "cannot be written" in publisher.health(), process)
            wait_for(publisher.has_saved(len(VALUES)), process)
            stop(process)
        assert publisher.published() == result_of(finalized(publisher.state))
    finally:
        broker.kill()


def test_a_topic_opens_while_a_partition_has_no_leader(cluster, topic):
    cluster.create_topic(topic, [[1], [2]])
    with away(cluster.brokers[1], "stop"):
        sink = KafkaSink(topic, cluster.address, {"bootstrap_timeout_ms": 2000})
        sink.send(b"0")
        sink.send(b"1")
        created = KafkaSink(f"{topic}-new", cluster.address)
    sink.close()
    created.close()
    assert sorted(values_of(messages_of(topic, cluster.address))) == [b"0", b"1"]


def test_a_topic_opens_while_a_bootstrap_server_is_frozen(cluster, topic):
    cluster.create_topic(topic, [[1]])
    healthy, frozen = cluster.brokers[1], cluster.brokers[3]
    # The client picks one at random.
    servers = ",".join([healthy.address, *[frozen.address] * 20])
    with away(frozen, "freeze"), closing(KafkaSink(topic, servers)) as sink:
        sink.send(b"sent")
    assert values_of(messages_of(topic, cluster.address)) == [b"sent"]


@pytest.mark.parametrize("how", ["kill", "freeze"])
def test_messages_keep_their_order_through_a_change_of_leader(cluster, topic, how):
    cluster.create_topic(topic, [[2, 1, 3]])
    values = [b"%20000d" % number for number in range(60)]  # each fills a batch
    with closing(KafkaSink(topic, cluster.address)) as sink:
        sink.send(b"first")
        sink.flush()
        with away(cluster.brokers[2], how):
            for value in values:
                sink.send(value)
            sink.flush()
    assert values_of(messages_of(topic, cluster.address))[-60:] == values


def test_acks_1_keeps_the_order_of_batches_that_are_refused_at_first(cluster, topic):
    """A broker that has handed a partition on refuses all that is on its way to it."""
    cluster.create_topic(topic, [[1, 2, 3]])
    with (
        closing(KafkaSink(topic, cluster.address, {"acks": 1})) as sink,
        KafkaAdminClient(bootstrap_servers=cluster.address) as admin,
    ):
        sink.send(b"0")
        read_topic(cluster.address, topic, 1)  # until it is replicated, acks=1 may lose it
        admin.alter_partition_reassignments({TopicPartition(topic, 0): [2, 3]})
        for _ in range(300):
            if admin.describe_topics([topic])[0]["partitions"][0]["leader_id"] != 1:
                break
            time.sleep(0.1)
        cluster.brokers[1].freeze()  # so that several requests are in flight
        try:
            for number in range(1, 30):
                sink.send(b"%20000d" % number)
            time.sleep(0.3)
        finally:
            cluster.brokers[1].thaw()
    assert [int(each.value) for each in read_topic(cluster.address, topic, 30)] == list(range(30))
