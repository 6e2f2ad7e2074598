"""Apache Kafka on loopback, from the jars that `make test-kafka` puts in CLAGO_TEST_KAFKA."""

import os
import signal
import subprocess
import time
import uuid
from base64 import urlsafe_b64encode
from contextlib import suppress
from pathlib import Path

import pytest
from kafka import KafkaAdminClient
from kafka.errors import KafkaError, TopicAlreadyExistsError

from tests.support.following import wait_for
from tests.support.ports import HOST, free_port, is_listening

JARS = os.environ.get("CLAGO_TEST_KAFKA") and Path(os.environ["CLAGO_TEST_KAFKA"]).absolute()
START_SECONDS = 120  # several JVMs may be starting on two cores

needs_apache_kafka = pytest.mark.skipif(not JARS, reason="needs Apache Kafka: make test-kafka")

# Tests are short, so a JVM that starts quickly beats one that would run faster later.
QUICK_JVM = (
    *("-Xms128m", "-Xmx384m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"),
    *("-XX:+UnlockDiagnosticVMOptions", "-XX:-BytecodeVerificationRemote"),
)

_SMALL = {
    "log.cleaner.dedupe.buffer.size": 8 << 20,
    "log.index.size.max.bytes": 1 << 18,
    "offsets.topic.num.partitions": 3,
    "transaction.state.log.num.partitions": 3,
    "group.initial.rebalance.delay.ms": 0,
    "log.retention.ms": -1,  # tests date messages in 1970; one that wants retention sets it
    "log.retention.check.interval.ms": 500,
    "log.initial.task.delay.ms": 500,
    "log.cleaner.backoff.ms": 500,
}


def java(*arguments, jvm=QUICK_JVM):
    """A command line with Kafka's jars on the class path."""
    return ["java", *jvm, "-cp", f"{JARS}/*", *map(str, arguments)]


def new_cluster_id():
    return urlsafe_b64encode(b"\0" + uuid.uuid4().bytes[1:]).decode().rstrip("=")


class Node:
    """One Kafka process with exactly these properties. It keeps its data from start to start."""

    def __init__(self, folder, properties, port, cluster_id, format_flags=(), jvm=QUICK_JVM):
        self.folder, self.port, self.address = folder, port, f"{HOST}:{port}"
        self.id, self.process, self._jvm = int(properties["node.id"]), None, jvm
        self.log = folder / "broker.log"
        self._properties = folder / "server.properties"
        self._format = ["format", "-t", cluster_id, "-c", self._properties, *format_flags]
        self._formatted = False
        folder.mkdir(parents=True, exist_ok=True)
        self._properties.write_text("".join(f"{k}={v}\n" for k, v in properties.items()))

    def launch(self):
        if not self._formatted:
            done = subprocess.run(
                java("kafka.tools.StorageTool", *self._format), capture_output=True, text=True
            )
            assert done.returncode == 0, done.stdout + done.stderr
            self._formatted = True
        with self.log.open("wb") as output:
            command = java("kafka.Kafka", self._properties, jvm=self._jvm)
            self.process = subprocess.Popen(command, cwd=self.folder, stdout=output, stderr=output)

    def wait_until_started(self):
        deadline = time.monotonic() + START_SECONDS
        while not (b"Kafka Server started" in self.log.read_bytes() and is_listening(self.port)):
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise RuntimeError(f"Kafka did not start: {self.log.read_text()[-4000:]}")
            time.sleep(0.05)

    def start(self):
        self.launch()
        self.wait_until_started()

    def stop(self):
        """A controlled shutdown, which hands its leaderships on first."""
        self.process.terminate()
        try:
            self.process.wait(60)
        finally:
            self.kill()

    def kill(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()


def _common(folder, node_id, controller_port, replicas):
    return _SMALL | {
        "node.id": node_id,
        "log.dirs": folder / "data",
        "controller.quorum.voters": f"0@{HOST}:{controller_port}",
        "controller.listener.names": "CONTROLLER",
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
        "default.replication.factor": replicas,
        "min.insync.replicas": min(2, replicas),
        "offsets.topic.replication.factor": replicas,
        "transaction.state.log.replication.factor": replicas,
        "transaction.state.log.min.isr": min(2, replicas),
    }


def single_node(folder, listeners=(), properties=None, **options):
    """A broker that is its own controller. `listeners` are further ones, as NAME://HOST:PORT."""
    port, controller_port = free_port(), free_port()
    served = ",".join([f"PLAINTEXT://{HOST}:{port}", *listeners])
    own = {
        "process.roles": "broker,controller",
        "listeners": f"{served},CONTROLLER://{HOST}:{controller_port}",
        "advertised.listeners": served,
    }
    given = _common(folder, 0, controller_port, 1) | own | (properties or {})
    return Node(folder, given, port, new_cluster_id(), **options)


class Cluster:
    """Three brokers with replication 3, and a controller apart, so that any of them may fail."""

    def __init__(self, folder, properties=None):
        cluster_id, controller_port = new_cluster_id(), free_port()

        def node(node_id, role, listener, port):
            own = {"process.roles": role, "listeners": f"{listener}://{HOST}:{port}"}
            given = _common(folder / str(node_id), node_id, controller_port, 3) | own
            return Node(folder / str(node_id), given | (properties or {}), port, cluster_id)

        self.controller = node(0, "controller", "CONTROLLER", controller_port)
        self.brokers = {each: node(each, "broker", "PLAINTEXT", free_port()) for each in (1, 2, 3)}
        self.address = ",".join(each.address for each in self.brokers.values())

    def _is_whole(self):
        def seen_from(broker):
            with KafkaAdminClient(bootstrap_servers=broker.address) as admin:
                return len(admin.describe_cluster()["brokers"])

        return all(seen_from(each) == len(self.brokers) for each in self.brokers.values())

    def create_topic(self, topic, replicas, configs=None):
        """`replicas` lists each partition's brokers, the leader first.

        A broker that has just come back is fenced for a moment, and would be made no leader.
        """
        layout = {"assignments": dict(enumerate(replicas)), "configs": configs or {}}

        def is_created():
            with suppress(KafkaError), KafkaAdminClient(bootstrap_servers=self.address) as admin:
                if self._is_whole():
                    with suppress(TopicAlreadyExistsError):
                        admin.create_topics({topic: layout})
                    admin.wait_for_topics([topic])
                    return True
            return False

        wait_for(is_created)

    def __enter__(self):
        nodes = [self.controller, *self.brokers.values()]
        try:
            for node in nodes:
                node.launch()
            for node in nodes:
                node.wait_until_started()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for node in [*self.brokers.values(), self.controller]:
            node.kill()
