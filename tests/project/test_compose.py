"""docker-compose.yml without an engine: its commands run here, against a broker of its settings."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
import tomllib
from collections import defaultdict

import pytest
import yaml
from kafka import KafkaAdminClient

from clago_stream.api.load import load
from clago_stream.errors import InputError
from tests.support import apache_kafka
from tests.support.broker import Noida
from tests.support.commands import clago, command_line
from tests.support.paths import ROOT
from tests.support.ports import HOST, free_port
from tests.support.topics import messages_of

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
SERVERS = tomllib.loads((ROOT / "config/compose.toml").read_text())["bootstrap_servers"]


@pytest.mark.skipif(not shutil.which("docker-compose"), reason="docker-compose is not installed")
def test_the_file_is_valid():
    subprocess.run(["docker-compose", "config", "--quiet"], cwd=ROOT, check=True)


def test_ports_are_on_loopback_and_the_services_know_the_broker():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert {port.split(":")[0] for port in ports} == {HOST}
    advertised = SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"].split(",")
    assert f"INTERNAL://{SERVERS}" in advertised


def records_in(folder):
    try:
        return load(folder).counters["records"]
    except InputError:
        return 0


def property_of(variable):
    """The image's rule: one underscore is a dot, two are an underscore, and three a hyphen."""
    name = variable.removeprefix("KAFKA_").lower()
    return re.sub("_{1,3}", lambda run: "._-"[len(run[0]) - 1], name)


def composed_broker(folder):
    """Return the `kafka` service, and the address that the other services know it by."""
    if not apache_kafka.JARS:
        broker = Noida(folder)
        return broker, broker.address
    service, ports = SERVICES["kafka"], defaultdict(free_port)
    mount = service["volumes"][0].split(":")[1]

    def here(text):
        pattern = r"(?:\bkafka|127\.0\.0\.1|(?<=//)):([0-9]+)"
        text = re.sub(pattern, lambda found: f"{HOST}:{ports[found[1]]}", text)
        return text.replace(mount, str(folder / "data"))

    properties = {property_of(k): here(str(v)) for k, v in service["environment"].items()}
    hosts = re.findall(r"(?://|@)([^:,]*):", ",".join(properties.values()))
    assert set(hosts) == {HOST} and properties["log.dirs"] == str(folder / "data")
    published = ports[service["ports"][0].split(":")[-1]]
    assert here(service["healthcheck"]["test"]).endswith(f"--bootstrap-server {HOST}:{published}")
    node = apache_kafka.Node(folder, properties, published, apache_kafka.new_cluster_id())
    return node, here(SERVERS)


@pytest.mark.kafka
def test_the_services_commands_make_the_pipeline(tmp_path):
    broker, servers = composed_broker(tmp_path / "broker")
    volume, port = tmp_path / "data", str(free_port())
    volume.mkdir()
    container_port = SERVICES["consumer"]["ports"][0].split(":")[-1]

    def here(text):
        """Put this machine's loopback, port and folder for the container's."""
        text = text.replace("0.0.0.0", HOST).replace(container_port, port)
        return text.replace("/etc/clago", str(ROOT / "config"))

    def arguments(name):
        return shlex.split(here(SERVICES[name]["command"]))

    def place(name):
        given = {key: here(value) for key, value in SERVICES[name]["environment"].items()}
        ours = {"CLAGO_BOOTSTRAP_SERVERS": servers, "CLAGO_CHECKPOINT_SECONDS": "0.2"}
        return {"cwd": volume, "env": os.environ | given | ours}

    with broker:
        consumer = subprocess.Popen(command_line(*arguments("consumer")), **place("consumer"))
        try:
            for name in ("generator", "producer"):
                clago(*arguments(name), **place(name))
            deadline = time.monotonic() + 120
            while records_in(volume / "state") != 2000:
                assert consumer.poll() is None and time.monotonic() < deadline
                time.sleep(0.05)
            _, _, *check = SERVICES["consumer"]["healthcheck"]["test"]
            subprocess.run([sys.executable, *map(here, check)], check=True)
            clago(*arguments("finalizer"), **place("finalizer"))
            consumer.terminate()
            assert consumer.wait(60) == 0
        finally:
            consumer.kill()
            consumer.wait()
        published = messages_of("memberships", broker.address)  # by the published port
        with KafkaAdminClient(bootstrap_servers=broker.address) as admin:
            offsets = admin.list_group_offsets("clago-state")["clago-state"]
    assert len(offsets) == 4
    summary = json.loads((volume / "result/summary.json").read_text())
    assert len({each.key for each in published}) == summary["nodes"] == 2000
    assert summary["summaries"]["part_of_edges"] > 0.9 and summary["communities"] > 1
