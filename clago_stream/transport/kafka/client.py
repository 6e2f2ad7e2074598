"""What Kafka's source and sink share: settings, connecting, and errors in one line."""

import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from kafka.errors import (
    KafkaConfigurationError,
    KafkaError,
    KafkaTimeoutError,
    RequestTimedOutError,
)

from clago_stream.errors import ClagoError, InputError
from clago_stream.transport.kafka import settings as kafka_settings
from clago_stream.transport.kafka.bootstrap import FirstToAnswer
from clago_stream.transport.kafka.oauth import NoTokenError, Tokens

# A mistyped address should fail within ten seconds, start-up included. kafka-python waits 30.
ANSWER_MS = 8_000
# Reconnecting backs off from 50 ms to this, the Java client's limit. kafka-python's is 30 s.
BACKOFF_MS = 1_000

# For each verb of `explaining`. A broker's refusal does not say which right is missing.
_RIGHTS = {
    "read": "Read and Describe on the topic",
    "write": "Write and Describe on the topic",
    "open or create": "Write and Describe on the topic, and Create if it does not exist",
}
# Text, since kafka-python wraps it in other errors. The cluster refuses a producer its id when
# the principal may write to no topic.
_NOT_AUTHORIZED = re.compile("(Topic|Cluster)AuthorizationFailed")

_TIMEOUTS = (KafkaTimeoutError, RequestTimedOutError)
_MISSING_CODEC = re.compile(r"Libraries for (\w+) compression codec not found")
_TOPIC = re.compile(r"(?!\.\.?$)[A-Za-z0-9._-]{1,249}")  # Apache Kafka's rule
_SERVER = re.compile(r"(\w+://)?(\[[\w:.%]+\]|[\w.-]+)(:(?P<port>[0-9]{1,5}))?")


class NoAnswerError(ClagoError):
    """Connecting failed for want of an answer, and not by TLS, SASL or a setting."""


class _Failures(logging.Handler):
    """kafka-python logs why TLS or SASL failed, tries again, and raises only a timeout."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.errors: list[Exception] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.errors += [each for each in record.args or () if isinstance(each, Exception)]


@contextmanager
def _connection_failures() -> Iterator[list[Exception]]:
    handler, log = _Failures(), logging.getLogger("kafka.net.manager")
    log.addHandler(handler)
    try:
        yield handler.errors
    finally:
        log.removeHandler(handler)


def _forbid_topic_creation(client: Any) -> None:
    """kafka-python loses `allow_auto_create_topics` before it reaches its metadata requests."""
    for attribute in ("_cluster", "_metadata"):  # the consumer's, and the producer's
        if (metadata := getattr(client, attribute, None)) is not None:
            metadata.config["allow_auto_create_topics"] = False


class Connector:
    """Makes kafka-python clients for one topic, with the user's settings over our own."""

    def __init__(
        self, topic: str, bootstrap_servers: str, client_settings: Mapping[str, Any] | None
    ) -> None:
        if not _TOPIC.fullmatch(topic):
            raise InputError(
                f"{topic!r} is not a topic name: use up to 249 letters, digits, '.', '_' and '-'"
            )
        self._servers = [server.strip() for server in bootstrap_servers.split(",")]
        if "@" in bootstrap_servers:
            raise InputError("--bootstrap-servers takes no user or password: use Kafka settings")
        for server in self._servers:
            match = _SERVER.fullmatch(server)
            if not match or int(match["port"] or 0) >= 1 << 16:
                raise InputError(f"--bootstrap-servers: {server!r} is not HOST:PORT")
        self._settings = kafka_settings.masked(
            {"bootstrap_timeout_ms": ANSWER_MS, **(client_settings or {})}
        )
        for name in self._settings:
            kafka_settings.check_name(name)
        kafka_settings.check_security(self._settings)
        self._tokens: Tokens | None = None
        if any(map(self._settings.get, (kafka_settings.ENDPOINT, kafka_settings.TOKEN_FILE))):
            self._tokens = self._settings["sasl_oauth_token_provider"] = Tokens(self._settings)
        self.address = ",".join(self._servers)
        self.place = f"topic {topic} at {self.address}"
        self.answer_ms = self._settings["bootstrap_timeout_ms"]

    def connect(self, client: Any, **ours: Any) -> Any:
        """Each kind of client gets the settings that it knows."""
        settings = {"client_id": "clago", "reconnect_backoff_max_ms": BACKOFF_MS}
        settings |= ours | self._settings
        taken = {name: settings[name] for name in settings if name in client.DEFAULT_CONFIG}
        with self.explaining("connect to"), _connection_failures() as failures:
            try:
                if self._tokens:
                    self._tokens.token()  # to fail at once, and not after the broker's timeout
                made = FirstToAnswer(client)(bootstrap_servers=self._servers, **taken)
            except NoTokenError as error:
                raise ClagoError(f"cannot log in at {self.address}: {self.reason(error)}") from None
            except (KafkaConfigurationError, OSError, RuntimeError, TypeError, ValueError) as error:
                reason = self.reason(error)
                raise InputError(f"bad Kafka settings for {self.address}: {reason}") from None
            except KafkaTimeoutError:
                kind: type[ClagoError] = NoAnswerError
                reason = f"no answer in {self.answer_ms / 1000:g} s"
                # The last attempt is cut short, which says nothing of the cause.
                causes = [each for each in failures if not isinstance(each, _TIMEOUTS)]
                if causes and settings.get("security_protocol", "PLAINTEXT") != "PLAINTEXT":
                    kind, reason = ClagoError, self._why_refused(causes)
                raise kind(f"cannot reach a Kafka broker at {self.address}: {reason}") from None
        _forbid_topic_creation(made)
        return made

    def _why_refused(self, failures: list[Exception]) -> str:
        # kafka-python drops a broker's last words if they arrive together with its hanging up.
        reasons = [self.reason(each) for each in failures]
        told = (each for each in reasons if "socket disconnected" not in each)
        return next(told, "it hangs up, as on a refused login or a wrong security_protocol")

    def reason(self, error: Exception) -> str:
        """One line, with no secret in it."""
        text = kafka_settings.without_secrets(str(error) or repr(error), self._settings)
        if self._tokens:
            text = self._tokens.hide(text)
        if "GroupAuthorizationFailed" in text:
            return "not authorized: that takes Read on the group"
        if codec := _MISSING_CODEC.search(text):
            return (
                f"{codec[1]} compression needs a package: pip install 'clago-stream[compression]'"
            )
        # The admin client's messages quote the whole request and response.
        return " ".join(text.partition(": Request '")[0].split())

    @contextmanager
    def explaining(self, verb: str) -> Iterator[None]:
        try:
            yield
        except KafkaError as error:
            reason = self.reason(error)
            if _NOT_AUTHORIZED.search(reason):
                rights = _RIGHTS.get(verb, _RIGHTS["read"])
                reason = f"not authorized: that takes {rights}"
            raise ClagoError(f"cannot {verb} {self.place}: {reason}") from None
