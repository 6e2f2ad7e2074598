"""Kubernetes gives a pod variables for every service nearby, and theirs may start with CLAGO_."""

import pytest

from tests.support.commands import clago
from tests.support.ports import HOST, free_port


def links(*services):
    variables = {}
    for service in services:
        name = service.upper().replace("-", "_")
        variables |= {
            f"{name}_SERVICE_HOST": HOST,
            f"{name}_SERVICE_PORT": "9092",
            f"{name}_SERVICE_PORT_TCP_CLIENTS": "9092",
            f"{name}_PORT": f"tcp://{HOST}:9092",
        }
        for protocol in ("tcp", "udp", "sctp"):
            port = f"{name}_PORT_9092_{protocol.upper()}"
            variables |= {
                port: f"{protocol}://[::1]:9092",
                f"{port}_PROTO": protocol,
                f"{port}_PORT": "9092",
                f"{port}_ADDR": "::1",
            }
    return variables


@pytest.mark.parametrize(
    "services", [("clago", "clago-metrics"), ("clago-kafka", "clago-kafka-bootstrap")]
)
def test_the_variables_of_services_are_not_settings(services, bootstrap_servers, topic, tmp_path):
    (tmp_path / "edges.txt").write_text("1 2\n2 3\n3 1\n")
    stream = ("--topic", topic, "--bootstrap-servers", bootstrap_servers)
    place = {"cwd": tmp_path, "env": links(*services)}
    clago("produce", "edges.txt", *stream, **place)
    done = clago("consume", "--checkpoint-dir", "state", "--until-end", *stream, **place)
    assert "Applied 15 records" in done.stderr


@pytest.mark.parametrize(
    ("variable", "value", "named"),
    [
        ("CLAGO_KAFKA_CLEINT_ID", "a", "CLAGO_KAFKA_CLEINT_ID"),
        ("CLAGO_KAFKA_PORT", "9092", "CLAGO_KAFKA_PORT"),
        ("CLAGO_KAFKA_SERVICE_HOST", "localhost", "CLAGO_KAFKA_SERVICE_HOST"),
        ("CLAGO_METRICS_PORT", "94o4", "--metrics-port"),
    ],
)
def test_a_mistake_among_them_is_still_refused(variable, value, named, tmp_path):
    stream = ("--topic", "nodes", "--bootstrap-servers", f"{HOST}:{free_port()}")
    variables = links("clago-kafka", "clago-metrics") | {variable: value}
    done = clago("consume", "--checkpoint-dir", tmp_path, *stream, env=variables, status=2)
    assert named in done.stderr
