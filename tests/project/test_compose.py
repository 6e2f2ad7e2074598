"""docker-compose.yml without an engine: its commands run here, against the test broker."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import time
import tomllib

import pytest
import yaml

from clago_stream.api.load import load
from clago_stream.errors import InputError
from tests.support.broker import Broker
from tests.support.commands import clago, command_line
from tests.support.paths import ROOT
from tests.support.ports import HOST, free_port
from tests.support.topics import messages_of

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


@pytest.mark.skipif(not shutil.which("docker-compose"), reason="docker-compose is not installed")
def test_the_file_is_valid():
    subprocess.run(["docker-compose", "config", "--quiet"], cwd=ROOT, check=True)


def test_ports_are_on_loopback_and_the_services_know_the_broker():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert {port.split(":")[0] for port in ports} == {HOST}
    servers = tomllib.loads((ROOT / "config/compose.toml").read_text())["bootstrap_servers"]
    advertised = SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"].split(",")
    assert f"INTERNAL://{servers}" in advertised


def records_in(folder):
    try:
        return load(folder).counters["records"]
    except InputError:
        return 0


def test_the_services_commands_make_the_pipeline(tmp_path):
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
        ours = {"CLAGO_BOOTSTRAP_SERVERS": broker.address, "CLAGO_CHECKPOINT_SECONDS": "0.2"}
        return {"cwd": volume, "env": os.environ | given | ours}

    with Broker(tmp_path / "broker") as broker:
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
        published = messages_of("memberships", broker.address)
    summary = json.loads((volume / "result/summary.json").read_text())
    assert len({each.key for each in published}) == summary["nodes"] == 2000
    assert summary["summaries"]["part_of_edges"] > 0.9 and summary["communities"] > 1
