"""Write to a Kafka topic, and know that every message arrived."""

import logging
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import cycle
from typing import Any

from kafka import KafkaAdminClient, KafkaProducer
from kafka.errors import KafkaTimeoutError, TopicAlreadyExistsError, UnknownTopicOrPartitionError

from clago_stream.errors import ClagoError
from clago_stream.transport.kafka.client import Connector

logger = logging.getLogger(__name__)

# kafka-python queues without limit. The bytes are half the Java client's default buffer; the
# count bounds the futures of small messages.
IN_FLIGHT_BYTES = 16 << 20
IN_FLIGHT_MESSAGES = 10_000
# Time for a request to time out and be tried again; half kafka-python's two minutes.
DELIVERY_MS = 60_000


class _Producer(KafkaProducer):  # type: ignore[misc]
    def flush(self, timeout: float | None = None) -> None:
        # `close` and `__del__` flush first: with a dead broker they would raise and not close.
        # The sink learns of failures from the futures.
        with suppress(KafkaTimeoutError):
            super().flush(timeout)


class KafkaSink:
    """Creates the topic if need be, with the broker's defaults where none are given here.

    An existing topic is used as it is. After one failure, every later call raises it again.
    """

    def __init__(
        self,
        topic: str,
        bootstrap_servers: str,
        client_settings: Mapping[str, Any] | None = None,
        partitions: int | None = None,
        compacted: bool = False,
    ) -> None:
        self.name = f"topic {topic}"
        self._topic = topic
        self._connector = Connector(topic, bootstrap_servers, client_settings)
        numbers = self._find_or_create_topic(partitions, compacted)
        if partitions not in (None, len(numbers)):
            logger.warning(f"{self.name} exists, so its partition count stays {len(numbers)}")
        self._turns = cycle(numbers)
        self._partition = numbers[0]
        self._in_flight: deque[tuple[Any, int]] = deque()
        self._in_flight_bytes = 0
        self._failure: ClagoError | None = None
        self._closed = False
        self._producer = self._connector.connect(
            _Producer,
            allow_auto_create_topics=False,
            delivery_timeout_ms=DELIVERY_MS,
            max_block_ms=self._connector.answer_ms,
            metrics_enabled=False,
        )

    def send(self, value: bytes, same_partition: bool = False) -> None:
        """Deal messages to the partitions in turn, so that no node is tied to a partition."""
        if not same_partition:
            self._partition = next(self._turns)
        self._queue(len(value), value=value, partition=self._partition)

    def send_keyed(
        self, key: bytes | None, value: bytes | None, headers: Sequence[tuple[str, bytes]] = ()
    ) -> None:
        """Send to the partition that the key's hash names, as Kafka's Java client does."""
        size = len(key or b"") + len(value or b"") + sum(len(text) for _, text in headers)
        if key is None and value is None:
            value = b""  # kafka-python refuses a message with neither
        self._queue(size, key=key, value=value, headers=list(headers))

    def flush(self) -> None:
        """Wait until the broker has confirmed every message, or raise ClagoError."""
        with self._writing():
            while self._in_flight:
                self._confirm_oldest()

    def close(self) -> None:
        if self._closed:
            return
        try:
            self.flush()
        finally:
            self._closed = True
            self._producer.close(timeout=1)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        if self._failure or self._closed:
            raise self._failure or ClagoError(f"cannot write {self.name}: it is closed")
        try:
            with self._connector.explaining("write"):
                yield
        except ClagoError as error:
            self._failure = error
            raise

    def _queue(self, size: int, **message: Any) -> None:
        with self._writing():
            self._in_flight.append((self._producer.send(self._topic, **message), size))
            self._in_flight_bytes += size
            while self._in_flight and (self._in_flight[0][0].is_done or self._full()):
                self._confirm_oldest()

    def _full(self) -> bool:
        return self._in_flight_bytes > IN_FLIGHT_BYTES or len(self._in_flight) > IN_FLIGHT_MESSAGES

    def _confirm_oldest(self) -> None:
        future, size = self._in_flight.popleft()
        self._in_flight_bytes -= size
        future.get(timeout=self._producer.config["delivery_timeout_ms"] / 1000)

    def _find_or_create_topic(self, partitions: int | None, compacted: bool) -> list[int]:
        layout: dict[str, Any] = {"configs": {"cleanup.policy": "compact"} if compacted else {}}
        if partitions is not None:
            layout["num_partitions"] = partitions
        admin = self._connector.connect(KafkaAdminClient)
        with admin, self._connector.explaining("open or create"):
            # Ask first: a user who may write to a topic need not be allowed to create one.
            (found,) = admin.describe_topics([self._topic])
            if found["error_code"] == UnknownTopicOrPartitionError.errno:
                with suppress(TopicAlreadyExistsError):
                    admin.create_topics({self._topic: layout})
                    logger.info("created %s", self.name)
            admin.wait_for_topics([self._topic], timeout_ms=self._connector.answer_ms)
            (found,) = admin.describe_topics([self._topic])
        numbers = sorted(partition["partition_index"] for partition in found["partitions"])
        if not numbers:
            raise ClagoError(f"cannot write {self._connector.place}: it has no partitions")
        return numbers
