"""Logins and rights, against Apache Kafka's own TLS, SASL and authorizer."""

import json
import logging
import re
import shutil
import time
import traceback
from contextlib import closing
from pathlib import Path

import pytest
from kafka import KafkaAdminClient

from clago_stream.cli.app import build_app
from clago_stream.errors import ClagoError
from clago_stream.transport.address import Address
from tests.support.apache_kafka import needs_apache_kafka
from tests.support.broker import create_topic
from tests.support.commands import clago
from tests.support.paths import ROOT
from tests.support.ports import HOST
from tests.support.secured import SecuredBroker, password
from tests.support.tokens import SECRET, TokenServer, make_token
from tests.support.topics import messages_of, poll_until, values_of, write
from tests.support.workers import local_cluster

pytestmark = [needs_apache_kafka, pytest.mark.xdist_group("secured")]

PRODUCE = ("produce", "edges.txt")
CONSUME = ("consume", "--checkpoint-dir", "state", "--until-end")
FINALIZE = ("finalize", "state", "-o", "result")
REFUSED = "SaslAuthenticationFailed|refused login"


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    secured = SecuredBroker(tmp_path_factory.mktemp("secured"))
    with secured.node:
        yield secured


@pytest.fixture
def endpoint(broker, monkeypatch):
    monkeypatch.setenv("no_proxy", HOST)
    with TokenServer(broker.certificate) as server:
        yield server


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG, "clago_stream")
    monkeypatch.chdir(tmp_path)
    Path("edges.txt").write_text("1 2\n2 3\n3 1\n")


@pytest.fixture
def log_in(broker, monkeypatch):
    def set_variables(settings):
        settings = broker.tls | settings
        monkeypatch.setenv("CLAGO_BOOTSTRAP_SERVERS", broker.servers[settings["security_protocol"]])
        for name, value in settings.items():
            monkeypatch.setenv(f"CLAGO_KAFKA_{name.upper()}", str(value))

    return set_variables


def run(*arguments):
    build_app()(list(map(str, arguments)), standalone_mode=False)


def nodes_in_result():
    return json.loads(Path("result/summary.json").read_text())["nodes"]


def our_warnings(caplog):
    """Not the fit's, which remarks on a graph as small as these."""
    ours = (each for each in caplog.records if re.match(r"clago_stream(?!\.fit)", each.name))
    return [each.getMessage() for each in ours if each.levelno >= logging.WARNING]


def token_file(token):
    Path("token.new").write_text(f"{token}\n")
    Path("token.new").replace("token")
    return {"sasl_mechanism": "OAUTHBEARER", "sasl_oauthbearer_token_file": "token"}


@pytest.mark.parametrize(
    "way", ["certificate", "PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "endpoint", "file"]
)
def test_the_commands_log_in_and_keep_the_secrets(
    way, broker, endpoint, log_in, topic, caplog, capfd
):
    public, key = broker.certificate
    token, identity = make_token(), {"ssl_certfile": public, "ssl_keyfile": key}
    ways = {
        "certificate": identity | {"security_protocol": "SSL", "ssl_password": SECRET},
        "endpoint": endpoint.settings | {"sasl_oauthbearer_extensions": "logicalCluster=a"},
        "file": token_file(token),
    }
    log_in(ways.get(way) or password(way))
    caplog.set_level(logging.INFO, "kafka")
    caplog.set_level(logging.DEBUG, "kafka.admin")  # it prints its settings
    for command in (PRODUCE, CONSUME, FINALIZE):
        run(*command, "--topic", topic)
    said = caplog.text + "".join(capfd.readouterr())
    assert "Applied 15 records" in said and nodes_in_result() == 3
    written = b"".join(each.read_bytes() for each in Path().glob("*/*") if each.is_file())
    for secret in (SECRET, token, *endpoint.issued):
        assert secret not in said and secret.encode() not in written


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (password("PLAIN") | {"sasl_plain_password": f"{SECRET}-not"}, REFUSED),
        (password("SCRAM-SHA-512", "nobody"), REFUSED),
        (password("PLAIN") | {"ssl_cafile": ""}, "certificate verify failed"),
        ({"security_protocol": "SSL"}, "cannot reach"),
        (None, "insufficient_scope|refused login"),
    ],
)
def test_a_refused_login_says_why(settings, message, log_in, topic):
    token = make_token(scope="other")
    log_in((settings or token_file(token)) | {"bootstrap_timeout_ms": 1500})
    with pytest.raises(ClagoError, match=message) as failed:
        run(*CONSUME, "--topic", topic)
    shown = "".join(traceback.format_exception(failed.value))
    assert SECRET not in shown and token not in shown


def test_an_endpoint_of_an_unknown_authority_is_not_sent_the_secret(endpoint, log_in, topic):
    log_in(endpoint.settings | {"ssl_cafile": ""})
    with pytest.raises(ClagoError, match=r"token endpoint.*(?i:certificate.verify.failed)"):
        run(*CONSUME, "--topic", topic)
    assert endpoint.requests == 0


def follow_until(source, done):
    return poll_until(source, lambda _: done())


def test_a_follower_outlasts_its_tokens_and_the_endpoints_outage(broker, endpoint, topic):
    plain, endpoint.seconds = Address(None, topic, broker.node.address), 2
    write(plain, [b"a"])
    address = Address(None, topic, broker.servers["SASL_SSL"], broker.tls | endpoint.settings)
    with closing(address.source()) as source:
        source.seek(None)
        messages = follow_until(source, lambda: len(endpoint.issued) >= 2)
        endpoint.answer = 503, {}
        messages += follow_until(source, lambda: source.problem)
        endpoint.answer, endpoint.seconds = None, 600
        write(plain, [b"b"])
        messages += poll_until(source, lambda new: b"b" in values_of(new))
    assert values_of(messages) == [b"a", b"b"]


def test_a_follower_takes_up_a_rotated_token_file(broker, topic):
    plain, expiry = Address(None, topic, broker.node.address), time.time() + 4
    write(plain, [b"a"])
    settings = broker.tls | token_file(make_token(4))
    with closing(Address(None, topic, broker.servers["SASL_SSL"], settings).source()) as source:
        token_file(make_token())
        source.seek(None)
        messages = follow_until(source, lambda: time.time() > expiry + 0.5)
        write(plain, [b"b"])
        messages += poll_until(source, lambda new: b"b" in values_of(new))
    assert values_of(messages) == [b"a", b"b"]


def test_dask_workers_get_tokens_of_their_own(endpoint, log_in, topic):
    # Started first, so that its worker inherits none of the settings.
    with local_cluster(1) as cluster:
        log_in(endpoint.settings)
        run(*PRODUCE, "--topic", topic)
        run(*CONSUME, "--topic", topic)
        before = len(endpoint.issued)
        run(*FINALIZE, "--topic", topic, "--scheduler", cluster.scheduler_address)
    assert nodes_in_result() == 3 and len(endpoint.issued) > before


def test_the_secured_settings_file_connects(broker, topic):
    shutil.copy(broker.certificate[0], "ca.pem")
    variables = {
        "CLAGO_CONFIG": str(ROOT / "config/secured.toml"),
        "CLAGO_BOOTSTRAP_SERVERS": broker.servers["SASL_SSL"],
        "CLAGO_KAFKA_SASL_PLAIN_PASSWORD": SECRET,
    }
    clago(*PRODUCE, env=variables)
    assert "Applied 15 records" in clago("consume", "--until-end", env=variables).stderr


@pytest.fixture
def limited(broker, log_in, topic):
    """Fill `topic`, and log in as a principal with no rights yet."""
    run(*PRODUCE, "--topic", topic, "--bootstrap-servers", broker.node.address)
    log_in(password("PLAIN", "limited") | {"bootstrap_timeout_ms": 2000})


def test_read_and_describe_on_one_topic_suffice(broker, limited, topic, caplog):
    broker.allow("TOPIC", topic, "Read", "Describe")
    run(*CONSUME, "--topic", topic, "--group", topic)
    run(*FINALIZE)
    run(*FINALIZE, "--topic", topic)
    assert "Applied 15 records" in caplog.text and nodes_in_result() == 3
    (warning,) = our_warnings(caplog)
    assert f"group {topic}" in warning and "Read on the group" in warning


def test_offsets_take_read_on_the_group(broker, limited, topic, caplog):
    broker.allow("TOPIC", topic, "Read", "Describe")
    broker.allow("GROUP", topic, "Describe")
    run(*CONSUME, "--topic", topic, "--group", topic)
    (warning,) = our_warnings(caplog)
    assert "Read on the group" in warning
    broker.allow("GROUP", topic, "Read")
    shutil.rmtree("state")
    run(*CONSUME, "--topic", topic, "--group", topic)
    with KafkaAdminClient(bootstrap_servers=broker.node.address) as admin:
        assert admin.list_group_offsets(topic)[topic]


@pytest.mark.parametrize("rights", [(), ("Describe",)])
def test_a_reader_is_told_the_right_that_it_lacks(rights, broker, limited, log_in, topic):
    log_in(password("PLAIN"))
    run(*CONSUME, "--topic", topic)
    log_in(password("PLAIN", "limited"))
    if rights:
        broker.allow("TOPIC", topic, *rights)
    for command in (("consume", "--checkpoint-dir", "follower"), CONSUME, FINALIZE):
        with pytest.raises(ClagoError, match=f"topic {topic} .*not authorized.*Read and Describe"):
            run(*command, "--topic", topic)


@pytest.mark.parametrize("writer", ["produce", "dead letters", "memberships", "events", "finalize"])
def test_a_writer_takes_write_and_for_a_new_topic_create(writer, broker, limited, topic):
    broker.allow("TOPIC", topic, "Read", "Describe")
    broker.allow("GROUP", topic, "Read")
    consume = (*CONSUME, "--topic", topic, "--group", topic)
    command = {
        "produce": (*PRODUCE, "--topic"),
        "dead letters": (*consume, "--dead-letter-topic"),
        "memberships": (*consume, "--live", "--memberships-topic"),
        "events": (*consume, "--live", "--events-topic"),
        "finalize": (*FINALIZE, "--output-topic"),
    }[writer]
    if writer == "dead letters":
        write(Address(None, topic, broker.node.address), [b"{bad"])
    if writer == "finalize":
        run(*consume)

    def attempt(output, *rights):
        if writer != "finalize":
            shutil.rmtree("state", ignore_errors=True)
        broker.allow("TOPIC", output, *rights)
        run(*command, output)

    old, new = f"{topic}-old", f"{topic}-new"
    create_topic(broker.node.address, old)
    with pytest.raises(ClagoError, match=f"topic {old} .*not authorized.*Write"):
        attempt(old, "Describe")
    attempt(old, "Write")
    with pytest.raises(ClagoError, match=f"topic {new} .*not authorized.*Create"):
        attempt(new, "Write", "Describe")
    attempt(new, "Create")
    assert messages_of(old, broker.node.address) and messages_of(new, broker.node.address)


def test_a_writer_with_no_rights_is_told_them(limited, topic):
    with pytest.raises(ClagoError, match=r"not authorized.*Write and Describe"):
        run(*PRODUCE, "--topic", topic)


def test_resuming_a_producer_takes_read_as_well(broker, limited, topic):
    broker.allow("TOPIC", topic, "Write", "Describe")
    with pytest.raises(ClagoError, match=r"not authorized.*Read"):
        run(*PRODUCE, "--topic", topic, "--resume")
    before = values_of(messages_of(topic, broker.node.address))
    broker.allow("TOPIC", topic, "Read")
    run(*PRODUCE, "--topic", topic, "--resume")
    assert values_of(messages_of(topic, broker.node.address)) == before
