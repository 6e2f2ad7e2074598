"""Write to a Kafka topic, and know that every message arrived."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from itertools import cycle
from typing import Any, NamedTuple, TypeVar

from kafka.errors import KafkaError, KafkaTimeoutError

from clago_stream.errors import ClagoError
from clago_stream.transport.follower import AbandonedError, Follower
from clago_stream.transport.kafka.client import Connector, NoAnswerError
from clago_stream.transport.kafka.writer import (
    DELIVERY_MS,
    Refusals,
    TirelessWriter,
    Writer,
    is_passing,
    open_writer,
)

logger = logging.getLogger(__name__)

# kafka-python queues without limit. The bytes are half the Java client's default buffer; the
# count bounds the futures of small messages.
IN_FLIGHT_BYTES = 16 << 20
IN_FLIGHT_MESSAGES = 10_000
# A follower that has waited this long is unhealthy, and a signal ends the wait.
STALL_SECONDS = 3.0
STEP_SECONDS = 0.1

Result = TypeVar("Result")


class _Sent(NamedTuple):
    future: Any
    size: int
    time: float


class KafkaSink:
    """Creates the topic if need be, with the broker's defaults where none are given here.

    An existing topic is used as it is. After one failure, every later call raises it again.
    What may pass by itself is a failure after `delivery_timeout_ms`, and for a `follower` never.
    """

    def __init__(
        self,
        topic: str,
        bootstrap_servers: str,
        client_settings: Mapping[str, Any] | None = None,
        partitions: int | None = None,
        compacted: bool = False,
        follower: Follower | None = None,
    ) -> None:
        self.name = f"topic {topic}"
        self._topic = topic
        self._connector = Connector(topic, bootstrap_servers, client_settings)
        self._patience = (client_settings or {}).get("delivery_timeout_ms", DELIVERY_MS) / 1000
        self._follower = follower
        self._in_flight: deque[_Sent] = deque()
        self._in_flight_bytes = 0
        self._asking_since: float | None = None
        self._obstacle: str | None = None
        self._failure: ClagoError | None = None
        self._said_waiting = self._closing = self._closed = False
        self._refusals = Refusals(topic)
        if follower:
            follower.checks.append(self.problem)
        layout: dict[str, Any] = {"configs": {"cleanup.policy": "compact"} if compacted else {}}
        if partitions is not None:
            layout["num_partitions"] = partitions
        try:
            with self._connector.explaining("open or create"):
                self._producer, numbers = self._persist(lambda: self._open(layout))
        except BaseException:
            self._refusals.close()
            raise
        if partitions not in (None, len(numbers)):
            logger.warning(f"{self.name} exists, so its partition count stays {len(numbers)}")
        self._turns = cycle(numbers)
        self._partition = numbers[0]

    def send(self, value: bytes, same_partition: bool = False) -> None:
        """Deal messages to the partitions in turn, so that no node is tied to a partition."""
        if not same_partition:
            self._partition = next(self._turns)
        self.send_to(self._partition, value)

    def send_to(self, partition: int, value: bytes) -> None:
        self._queue(len(value), value=value, partition=partition)

    def send_keyed(
        self, key: bytes | None, value: bytes | None, headers: Sequence[tuple[str, bytes]] = ()
    ) -> None:
        """Send to the partition that the key's hash names, as Kafka's Java client does."""
        size = len(key or b"") + len(value or b"") + sum(len(text) for _, text in headers)
        if key is None and value is None:
            value = b""  # kafka-python refuses a message with neither
        self._queue(size, key=key, value=value, headers=list(headers))

    def problem(self) -> str | None:
        """Why it has been kept waiting, if it has. For any thread."""
        unconfirmed = (sent.time for sent in self._in_flight.copy() if not sent.future.is_done)
        since = next(unconfirmed, self._asking_since)
        if since is None or time.monotonic() - since < STALL_SECONDS:
            return None
        reason = self._obstacle or self._refusals.recent() or "no answer"
        return f"{self.name} cannot be written: {reason}"

    def flush(self) -> None:
        """Wait until the broker has confirmed every message, or raise ClagoError."""
        with self._writing():
            while self._in_flight:
                self._confirm_oldest()

    def close(self) -> None:
        """Flush, but a follower no longer outwaits its brokers."""
        if self._closed:
            return
        self._closing = True
        try:
            self.flush()
        finally:
            self._closed = True
            self._refusals.close()
            self._producer.close(timeout=0 if self._failure else 1)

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

    def _open(self, layout: dict[str, Any]) -> tuple[Writer, list[int]]:
        """In a thread, since kafka-python's calls cannot be interrupted."""
        opened: Future[tuple[Writer, list[int]]] = Future()
        kind = TirelessWriter if self._follower else Writer

        def attempt() -> None:
            try:
                opened.set_result(open_writer(self._connector, self._topic, layout, kind))
            except Exception as error:
                opened.set_exception(error)

        threading.Thread(target=attempt, name="open", daemon=True).start()
        while not wait([opened], STEP_SECONDS).done:
            self._note_waiting()
        try:
            return opened.result()
        except NoAnswerError:
            if self._follower:
                raise KafkaTimeoutError(f"no answer from {self._connector.address}") from None
            raise

    def _persist(self, attempt: Callable[[], Result]) -> Result:
        """Repeat a call that has no effect when it fails."""
        self._asking_since = started = time.monotonic()
        try:
            while True:
                try:
                    return attempt()
                except KafkaError as error:
                    is_late = not self._follower and time.monotonic() - started > self._patience
                    if is_late or not is_passing(error):
                        raise
                    self._obstacle = self._connector.reason(error)
                self._note_waiting()
                time.sleep(STEP_SECONDS)
        finally:
            self._asking_since = self._obstacle = None

    def _queue(self, size: int, **message: Any) -> None:
        with self._writing():
            future = self._persist(lambda: self._producer.send(self._topic, **message))
            self._in_flight.append(_Sent(future, size, time.monotonic()))
            self._in_flight_bytes += size
            while self._in_flight and (self._in_flight[0].future.is_done or self._full()):
                self._confirm_oldest()

    def _full(self) -> bool:
        return self._in_flight_bytes > IN_FLIGHT_BYTES or len(self._in_flight) > IN_FLIGHT_MESSAGES

    def _confirm_oldest(self) -> None:
        future, size, _ = self._in_flight[0]
        while self._follower and not future.is_done:
            with suppress(KafkaError):
                future.get(timeout=STEP_SECONDS)
            self._note_waiting()
        future.get(timeout=self._patience)
        self._in_flight.popleft()
        self._in_flight_bytes -= size
        if self._said_waiting and not self._in_flight:
            self._said_waiting = False
            logger.info("%s can be written again", self.name)

    def _note_waiting(self) -> None:
        if not self._follower or not (problem := self.problem()):
            return
        if self._closing or self._follower.should_stop():
            raise AbandonedError(problem)
        if not self._said_waiting:
            self._said_waiting = True
            logger.warning("%s; still trying", problem)
