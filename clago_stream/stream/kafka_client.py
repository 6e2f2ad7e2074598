"""What Kafka's source and sink share: settings, connecting, and errors in one line."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.errors import KafkaConfigurationError, KafkaError, KafkaTimeoutError

from clago_stream.errors import ClagoError, InputError

# A mistyped address should fail within ten seconds, start-up included. kafka-python waits 30.
ANSWER_MS = 8_000

_KNOWN_SETTINGS = frozenset().union(
    *(client.DEFAULT_CONFIG for client in (KafkaAdminClient, KafkaConsumer, KafkaProducer))
)
# Counting each record once depends on these.
_FIXED_SETTINGS = frozenset(
    {
        "allow_auto_create_topics",
        "auto_offset_reset",
        "bootstrap_servers",
        "enable_auto_commit",
        "isolation_level",
        "key_deserializer",
        "key_serializer",
        "transactional_id",
        "value_deserializer",
        "value_serializer",
    }
)
_TOPIC = re.compile(r"(?!\.\.?$)[A-Za-z0-9._-]{1,249}")  # Apache Kafka's rule
_SERVER = re.compile(r"(\w+://)?(\[[\w:.%]+\]|[\w.-]+)(:(?P<port>[0-9]{1,5}))?")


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
        for server in self._servers:
            match = _SERVER.fullmatch(server)
            if not match or int(match["port"] or 0) >= 1 << 16:
                raise InputError(f"--bootstrap-servers: {server!r} is not HOST:PORT")
        self._settings = {"bootstrap_timeout_ms": ANSWER_MS, **(client_settings or {})}
        for name in self._settings:
            if name not in _KNOWN_SETTINGS:
                raise InputError(f"{name} is not a setting of kafka-python")
            if name in _FIXED_SETTINGS:
                raise InputError(f"the Kafka setting {name} cannot be changed")
        self.address = ",".join(self._servers)
        self.place = f"topic {topic} at {self.address}"
        self.answer_ms = self._settings["bootstrap_timeout_ms"]

    def connect(self, client: Any, **ours: Any) -> Any:
        settings = {"client_id": "clago", **ours, **self._settings}
        taken = {name: settings[name] for name in settings if name in client.DEFAULT_CONFIG}
        with self.explaining("connect to"):
            try:
                return client(bootstrap_servers=self._servers, **taken)
            except (KafkaConfigurationError, OSError, RuntimeError, TypeError, ValueError) as error:
                raise InputError(f"bad Kafka settings for {self.address}: {error}") from error
            except KafkaTimeoutError as error:
                raise ClagoError(
                    f"cannot reach a Kafka broker at {self.address}: "
                    f"no answer in {self.answer_ms / 1000:g} s"
                ) from error

    @contextmanager
    def explaining(self, verb: str) -> Iterator[None]:
        try:
            yield
        except KafkaError as error:
            # The admin client's messages quote the whole request and response.
            reason = " ".join(str(error).partition(": Request '")[0].split())
            raise ClagoError(f"cannot {verb} {self.place}: {reason}") from error
