"""A real broker on loopback: noida-db, or Apache Kafka under `make test-kafka`.

CLAGO_TEST_BOOTSTRAP_SERVERS names another.
"""

import os
import subprocess
import time
import uuid
from importlib.resources import files

import pytest
from kafka import KafkaAdminClient

from tests.support import apache_kafka
from tests.support.ports import HOST, free_port, is_listening


class Noida:
    """A noida-db process. It keeps its port and its messages from `stop` to the next `start`."""

    def __init__(self, folder):
        self.folder = folder
        self.port = free_port()
        self.address = f"{HOST}:{self.port}"
        self.process = None

    def command(self):
        # The binary itself: the console script is a wrapper with another process id.
        command = [files("noida_db") / "noida-db", "start", "--only", "kafka", "--host", HOST]
        return [*command, "--kafka-port", self.port, "--data-dir", self.folder / "data"]

    def start(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        log = self.folder / "broker.log"
        with log.open("ab") as output:
            self.process = subprocess.Popen(
                list(map(str, self.command())), cwd=self.folder, stdout=output, stderr=output
            )
        deadline = time.monotonic() + 30
        while self.process.poll() is None and time.monotonic() < deadline:
            if is_listening(self.port):
                return
            time.sleep(0.02)
        self.stop()
        raise RuntimeError(f"the broker did not start: {log.read_text()}")

    def stop(self):
        self.process.terminate()
        try:
            self.process.wait(10)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()


Broker = apache_kafka.single_node if apache_kafka.JARS else Noida


def create_topic(bootstrap_servers, topic, partitions=1):
    with KafkaAdminClient(bootstrap_servers=bootstrap_servers) as admin:
        layout = {"num_partitions": partitions, "replication_factor": 1}
        layout["configs"] = {"retention.ms": "-1"}  # tests date messages in 1970
        admin.create_topics({topic: layout}, wait_for_metadata=True)


@pytest.fixture(scope="session")
def bootstrap_servers(tmp_path_factory):
    """The address of a broker that tests share: one for each pytest-xdist worker."""
    if address := os.environ.get("CLAGO_TEST_BOOTSTRAP_SERVERS"):
        yield address
        return
    with Broker(tmp_path_factory.mktemp("broker")) as broker:
        yield broker.address


@pytest.fixture
def topic():
    """The name of a topic that does not exist yet."""
    return f"clago-test-{uuid.uuid4().hex}"
