import logging
import os
import shutil
import traceback
from functools import partial
from pathlib import Path

import pytest
from kafka import KafkaAdminClient

from clago_stream.cli.app import build_app
from clago_stream.cli.flags.config import client_settings
from clago_stream.errors import ClagoError, InputError
from clago_stream.transport.address import Address, Streams
from tests.support.broker import Broker
from tests.support.gateway import gateway, make_certificate
from tests.support.ports import HOST, free_port
from tests.support.topics import read, values_of, write

SECRET = "correct-horse-battery"
LOGIN = {"sasl_mechanism": "PLAIN", "sasl_plain_username": "clago", "sasl_plain_password": SECRET}


@pytest.fixture
def toml(tmp_path):
    def write_table(text):
        (tmp_path / "clago.toml").write_text(f"[kafka]\n{text}")
        return tmp_path / "clago.toml"

    return write_table


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Broker(tmp_path_factory.mktemp("broker")) as started:
        yield started


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    if not shutil.which("openssl"):
        pytest.skip("no openssl command, to make a certificate")
    return make_certificate(tmp_path_factory.mktemp("tls"), SECRET)


@pytest.fixture(scope="module")
def sasl_servers(broker, certificate):
    with gateway(broker.port, *certificate, SECRET, login=("clago", SECRET)) as servers:
        yield servers


def test_variables_beat_the_file_and_values_are_typed(toml, monkeypatch):
    config = toml('linger-ms = 5\nclient_id = "file"\nacks = "all"\ncheck_crcs = false')
    variables = {
        "CLIENT_ID": "007",
        "SASL_PLAIN_PASSWORD": " 1234 ",
        "SSL_CHECK_HOSTNAME": "False",
        "SEND_BUFFER_BYTES": "4096",
        "API_VERSION": "3.9",
        "SECURITY_PROTOCOL": "sasl_ssl",
        "LINGER_MS": "",
    }
    for name, value in variables.items():
        monkeypatch.setenv(f"CLAGO_KAFKA_{name}", value)
    assert Streams(
        None, "nodes", HOST, partial(client_settings, config)
    ).address().client_settings == {
        "linger_ms": 5,
        "client_id": "007",
        "acks": -1,
        "check_crcs": False,
        "sasl_plain_password": " 1234 ",
        "ssl_check_hostname": False,
        "send_buffer_bytes": 4096,
        "api_version": (3, 9),
        "security_protocol": "SASL_SSL",
    }
    assert (
        Streams(Path("nodes.log"), None, None, partial(client_settings, config))
        .address()
        .client_settings
        == {}
    )


def test_a_piped_file_gives_its_settings_every_time():
    reading, writing = os.pipe()
    os.write(writing, b"[kafka]\nlinger_ms = 5")
    os.close(writing)
    for _ in range(2):
        assert client_settings(Path(f"/dev/fd/{reading}")) == {"linger_ms": 5}
    os.close(reading)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("sasl_plain_pasword", SECRET, "not a setting of .*did you mean sasl_plain_password"),
        ("linger_ms", SECRET, "must be a whole number"),
        ("check_crcs", SECRET, "must be one of true, false"),
        ("security_protocol", SECRET, "must be one of plaintext"),
        ("acks", "0", "must be one of all"),
        ("ssl_context", SECRET, "must be a Python object"),
        ("isolation_level", SECRET, "cannot be changed"),
        ("group_id", SECRET, "use --group"),
    ],
)
def test_a_bad_setting_is_refused_by_name_and_place(toml, monkeypatch, name, value, message):
    with pytest.raises(InputError, match=rf"clago.toml, \[kafka\]: .*{name}.*{message}") as in_file:
        client_settings(toml(f'{name} = "{value}"'))
    monkeypatch.setenv(f"CLAGO_KAFKA_{name.upper()}", value)
    with pytest.raises(InputError, match=f"CLAGO_KAFKA_{name.upper()}: .*{message}") as in_variable:
        client_settings(None)
    assert SECRET not in f"{in_file.value} {in_variable.value}"


@pytest.mark.parametrize(
    ("user", "settings", "message"),
    [
        ("", LOGIN, "sasl_mechanism needs a security_protocol with SASL"),
        ("", {"ssl_password": SECRET}, "ssl_password needs a security_protocol with SSL"),
        ("", {"security_protocol": "SASL_SSL"}, "needs the Kafka setting sasl_mechanism"),
        ("", {"security_protocol": "SASL_SSL", "sasl_mechanism": "PLAIN"}, "sasl_plain_username"),
        ("", {"security_protocol": "SSL", "ssl_keyfile": SECRET}, "read the file in ssl_keyfile"),
        (f"clago:{SECRET}@", {}, "takes no user or password"),
    ],
)
def test_half_made_security_is_refused_before_connecting(user, settings, message):
    with pytest.raises(InputError, match=message) as refused:
        Address(None, "nodes", f"{user}{HOST}:{free_port()}", settings).source()
    assert SECRET not in str(refused.value)


def test_a_client_certificate_with_a_locked_key(broker, certificate, topic):
    public, key = map(str, certificate)
    settings = {"security_protocol": "SSL", "ssl_cafile": public, "bootstrap_timeout_ms": 500}
    identity = {"ssl_certfile": public, "ssl_keyfile": key, "ssl_password": SECRET}
    with gateway(broker.port, *certificate, SECRET) as servers:
        with pytest.raises(ClagoError, match="cannot reach"):
            Address(None, topic, servers, settings).source()
        address = Address(
            None, topic, servers, settings | identity | {"bootstrap_timeout_ms": 8000}
        )
        write(address, [b"a"])
        assert values_of(read(address)[0]) == [b"a"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sasl_plain_password": f"{SECRET}-not"}, r"SaslAuthenticationFailed.*refused \*\*\*$"),
        ({"ssl_cafile": None}, "certificate verify failed"),
    ],
)
def test_a_failed_handshake_says_why(sasl_servers, certificate, change, message):
    settings = {"security_protocol": "SASL_SSL", "ssl_cafile": str(certificate[0]), **LOGIN}
    address = Address(
        None, "nodes", sasl_servers, settings | change | {"bootstrap_timeout_ms": 600}
    )
    with pytest.raises(ClagoError, match=message) as failed:
        address.source()
    assert SECRET not in "".join(traceback.format_exception(failed.value))


def test_the_commands_work_over_sasl_and_tls_and_keep_the_secret(
    broker, sasl_servers, certificate, topic, toml, tmp_path, monkeypatch, caplog, capfd
):
    config = toml(
        f'security_protocol = "SASL_SSL"\nssl_cafile = "{certificate[0]}"\n'
        'sasl_mechanism = "PLAIN"\nsasl_plain_username = "clago"\n'
        "linger_ms = 1\nmax_poll_records = 2"  # only the producer knows one, the consumer the other
    )
    monkeypatch.setenv("CLAGO_KAFKA_SASL_PLAIN_PASSWORD", SECRET)
    caplog.set_level(logging.DEBUG, "clago_stream")
    caplog.set_level(logging.DEBUG, "kafka.admin")
    graph, state, result = tmp_path / "edges.txt", tmp_path / "state", tmp_path / "result"
    graph.write_text("1 2\n2 3\n3 1\n")
    stream = ["--topic", topic, "--bootstrap-servers", sasl_servers, "--config", config]
    for command in (
        ["produce", graph, *stream],
        ["consume", "--checkpoint-dir", state, "--until-end", "--group", topic, *stream],
        ["finalize", state, "-o", result, *stream],
        ["inspect", state, "--json"],
    ):
        build_app()(list(map(str, command)), standalone_mode=False)
    said = caplog.text + "".join(capfd.readouterr())
    assert "Applied 15 records" in said
    assert SECRET not in said
    assert (result / "summary.json").exists()
    assert not [f for f in tmp_path.rglob("*") if f.is_file() and SECRET.encode() in f.read_bytes()]
    with KafkaAdminClient(bootstrap_servers=broker.address) as admin:
        assert admin.list_group_offsets(topic)[topic]
