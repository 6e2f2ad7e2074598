"""kafka-python's producer, made to keep order, and the topic that it writes to."""

import logging
import math
import time
from contextlib import suppress
from typing import Any

from kafka import KafkaAdminClient, KafkaProducer, TopicPartition
from kafka.errors import (
    BrokerNotAvailableError,
    InvalidReplicationFactorError,
    KafkaError,
    KafkaTimeoutError,
    NoError,
    TopicAlreadyExistsError,
    UnknownBrokerIdError,
    UnknownTopicOrPartitionError,
    for_code,
)

from clago_stream.transport.kafka.client import Connector

logger = logging.getLogger(__name__)

# Time for a few requests to time out and be tried again; half kafka-python's two minutes.
DELIVERY_MS = 60_000
# Kafka replaces a silent leader after 9 s, and a client looks for the new one only once its
# request has timed out. That question may go to the silent broker too.
REQUEST_MS = 12_000

# kafka-python does not call these retriable, but a broker's restart causes them. The replication
# factor is the cluster's own default, so it is refused only while brokers are missing.
_PASSING = (BrokerNotAvailableError, InvalidReplicationFactorError, UnknownBrokerIdError)


def is_passing(error: KafkaError) -> bool:
    return error.retriable or isinstance(error, _PASSING)


class Writer(KafkaProducer):  # type: ignore[misc]
    """A batch that is tried again is never overtaken, whatever the user's settings."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        # Each partition then has one batch in flight. kafka-python sees to that only while it is
        # idempotent, which `acks=1` and several other settings turn off.
        self._sender.config["guarantee_message_order"] = True

    def flush(self, timeout: float | None = None) -> None:
        # `close` and `__del__` flush first: with a dead broker they would raise and not close.
        # The sink learns of failures from the futures.
        with suppress(KafkaTimeoutError):
            super().flush(timeout)

    def await_id(self) -> None:
        """Raise if no broker gives it an id: kafka-python would then fail every send."""
        manager, deadline = self._transaction_manager, time.monotonic() + REQUEST_MS / 1000
        while manager and not manager.has_producer_id():
            if manager.has_fatal_error() and "Could not execute" not in str(manager.last_error):
                raise manager.last_error
            if manager.has_fatal_error() or time.monotonic() > deadline:
                raise KafkaTimeoutError("no broker gave a producer id")
            time.sleep(0.005)


class TirelessWriter(Writer):
    """Never gives a batch up. To send it anew could repeat it, or put it behind a later one."""

    def __init__(self, **settings: Any) -> None:
        # `send` blocks for `max_block_ms` at most, and a signal is heeded between two calls.
        endless = {"delivery_timeout_ms": 2**31 * 1000, "retries": math.inf, "max_block_ms": 2000}
        super().__init__(**settings | endless)


class Refusals(logging.Handler):
    """kafka-python tells why it tries a batch again only in its log."""

    _LOG = logging.getLogger("kafka.producer.sender")

    def __init__(self, topic: str) -> None:
        super().__init__(logging.WARNING)
        self._topic = topic
        self._last = -math.inf, ""
        self._LOG.addHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        match record.args:
            case (_, TopicPartition(topic, partition), _, str(error), _) if topic == self._topic:
                self._last = record.created, f"{error} on partition {partition}"

    def recent(self) -> str | None:
        when, reason = self._last
        return reason if time.time() - when < REQUEST_MS / 1000 else None

    def close(self) -> None:
        self._LOG.removeHandler(self)
        super().close()


def open_writer(
    connector: Connector, topic: str, layout: dict[str, Any], kind: type[Writer]
) -> tuple[Writer, list[int]]:
    """One attempt. Create the topic as `layout` says if need be, and return its partitions too."""
    with connector.connect(KafkaAdminClient, request_timeout_ms=REQUEST_MS) as admin:
        # Ask first: a user who may write to a topic need not be allowed to create one.
        (found,) = admin.describe_topics([topic])
        if found["error_code"] == UnknownTopicOrPartitionError.errno:
            with suppress(TopicAlreadyExistsError):
                admin.create_topics({topic: layout}, timeout_ms=REQUEST_MS)
                logger.info("created topic %s", topic)
        elif found["error_code"] != NoError.errno:
            raise for_code(found["error_code"])()
    writer = connector.connect(
        kind,
        allow_auto_create_topics=False,
        delivery_timeout_ms=DELIVERY_MS,
        request_timeout_ms=REQUEST_MS,
        max_block_ms=connector.answer_ms,
        metrics_enabled=False,
    )
    try:
        writer.await_id()
        # A partition with no leader counts too: what is sent to it waits for one.
        if not (partitions := sorted(writer.partitions_for(topic))):
            raise UnknownTopicOrPartitionError("it has no partitions")
    except BaseException:
        writer.close(timeout=0)
        raise
    return writer, partitions
