"""Where tokens come from. test_security.py logs in to a broker with them."""

import traceback
from types import SimpleNamespace

import pytest
from kafka import KafkaAdminClient

from clago_stream.errors import ClagoError, InputError
from clago_stream.transport.kafka import oauth
from clago_stream.transport.kafka.client import Connector
from clago_stream.transport.kafka.settings import ENDPOINT, EXTENSIONS, TOKEN_FILE
from tests.support.ports import HOST, free_port
from tests.support.tokens import SECRET, TokenServer

CLIENT_SECRET = "sasl_oauthbearer_client_secret"


@pytest.fixture
def endpoint(monkeypatch):
    monkeypatch.setenv("no_proxy", HOST)
    with TokenServer() as server:
        yield server


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr(oauth, "time", clock)
    return clock


def connector(settings):
    settings = {"security_protocol": "SASL_PLAINTEXT"} | settings
    return Connector("nodes", f"{HOST}:{free_port()}", settings)


def test_a_token_is_reused_then_renewed_before_it_expires(endpoint, clock):
    tokens = oauth.Tokens(endpoint.settings)
    first = tokens.token()
    clock.now = 470
    assert tokens.token() == first
    clock.now = 490
    assert [first, tokens.token()] == endpoint.issued
    assert tokens.hide(" ".join(endpoint.issued)) == "*** ***"


def test_an_outage_is_bridged_by_the_old_token_and_then_retriable(endpoint, clock, caplog):
    tokens = oauth.Tokens(endpoint.settings)
    first = tokens.token()
    endpoint.answer, clock.now = (503, {}), 590
    assert [tokens.token(), tokens.token()] == [first, first]
    assert endpoint.requests == 2
    clock.now = 601
    with pytest.raises(oauth.NoTokenError, match="HTTP 503") as failed:
        tokens.token()
    assert failed.value.retriable
    assert caplog.text.count("cannot renew the OAuth token") == 1
    endpoint.answer, clock.now = None, 603
    assert tokens.token() == endpoint.issued[1]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, r"HTTP 401 \(invalid_client\)$"),
        ((302, {}), "HTTP 302$"),
        ((200, [SECRET]), "not an access token"),
        ((200, {"access_token": f"{SECRET}\x01a=b"}), "not an access token"),
        ((200, {"access_token": "a", "expires_in": SECRET}), "not an access token"),
    ],
)
def test_a_refusal_says_why_and_keeps_the_secret(endpoint, answer, message):
    endpoint.answer = answer
    with pytest.raises(ClagoError, match=f"cannot log in.*{message}") as failed:
        connector(endpoint.settings | {CLIENT_SECRET: f"{SECRET}-not"}).connect(KafkaAdminClient)
    assert SECRET not in "".join(traceback.format_exception(failed.value))


def test_an_absent_endpoint_is_named(endpoint):
    settings = endpoint.settings | {ENDPOINT: f"http://{HOST}:{free_port()}/"}
    with pytest.raises(ClagoError, match=r"cannot reach the token endpoint.*refused"):
        connector(settings).connect(KafkaAdminClient)


def test_a_file_is_read_at_each_login_and_extensions_go_with_it(tmp_path):
    path = tmp_path / "token"
    tokens = oauth.Tokens({TOKEN_FILE: path, EXTENSIONS: "logicalCluster=lkc-1, pool=a=b"})
    for token in ("one", "two", "one"):
        path.write_text(f"{token}\n")
        assert tokens.token() == token
    assert tokens.extensions() == {"logicalCluster": "lkc-1", "pool": "a=b"}
    path.write_text("")
    with pytest.raises(oauth.NoTokenError, match="must hold a token"):
        tokens.token()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sasl_mechanism": "GSSAPI"}, "needs sasl_mechanism OAUTHBEARER"),
        ({ENDPOINT: ""}, f"needs the Kafka setting {ENDPOINT} or {TOKEN_FILE}"),
        ({CLIENT_SECRET: ""}, f"needs the Kafka setting {CLIENT_SECRET}"),
        ({TOKEN_FILE: SECRET}, "not both"),
        ({ENDPOINT: f"https://clago:{SECRET}@{HOST}/"}, "with no user"),
        ({ENDPOINT: "file:///token"}, "must be https://"),
        ({EXTENSIONS: SECRET}, "must be NAME=VALUE"),
    ],
)
def test_half_made_settings_are_refused_before_connecting(endpoint, change, message):
    with pytest.raises(InputError, match=message) as refused:
        connector(endpoint.settings | change)
    assert SECRET not in str(refused.value)
