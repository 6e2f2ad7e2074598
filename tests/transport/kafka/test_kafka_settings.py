import os
from functools import partial
from pathlib import Path

import pytest

from clago_stream.cli.flags.config import client_settings
from clago_stream.errors import InputError
from clago_stream.transport.address import Address, Streams
from tests.support.ports import HOST, free_port

SECRET = "correct-horse-battery"
LOGIN = {"sasl_mechanism": "PLAIN", "sasl_plain_username": "clago", "sasl_plain_password": SECRET}


@pytest.fixture
def toml(tmp_path):
    def write_table(text):
        (tmp_path / "clago.toml").write_text(f"[kafka]\n{text}")
        return tmp_path / "clago.toml"

    return write_table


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
