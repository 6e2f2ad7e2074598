"""Read every partition of a Kafka topic, from the positions that a checkpoint holds."""

import hashlib
import logging
import time
from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any

from kafka import KafkaConsumer, TopicPartition
from kafka.errors import KafkaTimeoutError, OffsetOutOfRangeError

from clago_stream.errors import ClagoError, InputError
from clago_stream.stream.kafka_client import Connector
from clago_stream.stream.source import Message, stream_name

logger = logging.getLogger(__name__)

# The same as a read of the embedded log, so the consumer sees batches of one size.
POLL_BYTES = 4 << 20
# A full poll of one-record messages of 200 bytes.
POLL_MESSAGES = 20_000
# A broker holds an empty fetch this long, and any later request waits behind it.
FETCH_WAIT_MS = 100
# `poll` looks the same for a dead broker as for a quiet topic: after this long, ask which.
SILENCE_SECONDS = 2.0
# A follower only warns, and must stay quick to stop, so it waits less for that answer.
FOLLOWER_ANSWER_MS = 2_000
# How often to ask for a topic that does not exist yet.
TOPIC_WAIT_SECONDS = 0.25


def _digest(message: Message) -> str:
    digest = hashlib.sha256(repr((message.key, message.value is None)).encode())
    digest.update(message.value or b"")
    return digest.hexdigest()


def _message(record: Any) -> Message:
    return Message(record.partition, record.offset, record.offset + 1, record.key, record.value)


def _by_partition(entries: Mapping[str, Any]) -> dict[int, Any]:
    return {int(partition): entry for partition, entry in entries.items()}


class KafkaSource:
    """Reads committed messages. It joins no group: the bookmark is the only position."""

    def __init__(
        self, topic: str, bootstrap_servers: str, client_settings: Mapping[str, Any] | None = None
    ) -> None:
        self.name = f"topic {topic}"
        self._topic = topic
        self._connector = Connector(topic, bootstrap_servers, client_settings)
        self._consumer = self._connector.connect(
            KafkaConsumer,
            allow_auto_create_topics=False,
            auto_offset_reset="none",
            enable_auto_commit=False,
            isolation_level="read_committed",
            fetch_max_bytes=4 * POLL_BYTES,
            fetch_max_wait_ms=FETCH_WAIT_MS,
            max_partition_fetch_bytes=POLL_BYTES,
            max_poll_records=POLL_MESSAGES,
            metrics_enabled=False,
        )
        self._start: dict[str, Any] = {"topic": topic, "positions": {}, "last": {}}
        self._next: dict[int, int] = {}  # the next offset to deliver; empty until the topic exists
        self._ends: dict[int, int] | None = None
        self._unfinished: set[int] = set()
        self._fetched: deque[Message] = deque()
        self._heard_at = time.monotonic()
        self._said_waiting = self._said_silent = False

    def seek(self, bookmark: Mapping[str, Any] | None) -> None:
        if bookmark is None:
            bookmark = {"topic": self._topic, "positions": {}, "last": {}}
        self._require_topic(bookmark)
        self._start = dict(bookmark)
        self._next = {}
        with self._connector.explaining("read"):
            self._open()

    def stop_at(self, bookmark: Mapping[str, Any] | None) -> None:
        with self._connector.explaining("read"):
            if not self._open():
                raise InputError(f"{self._connector.place} does not exist")
            if bookmark is None:
                self._ends = self._offsets(self._consumer.end_offsets, self._next)
            else:
                self._require_topic(bookmark)
                self._verify(bookmark, self._next)
                self._ends = _by_partition(bookmark["positions"])
            self._rewind()

    def poll(self, timeout: float) -> list[Message]:
        deadline = time.monotonic() + timeout
        with self._connector.explaining("read"):
            while not self._fetched and not self.finished():
                remaining = max(0.0, deadline - time.monotonic())
                if self._open():
                    # In short steps, since skipping a transaction marker can finish the stream.
                    self._fetch(min(remaining * 1000, FETCH_WAIT_MS))
                else:
                    self._wait_for_topic(remaining)
                if time.monotonic() >= deadline:
                    break
        messages: list[Message] = []
        size = 0
        while self._fetched and size < POLL_BYTES:
            message = self._fetched.popleft()
            messages.append(message)
            size += len(message.value or b"")
            self._next[message.partition] = message.next_offset
        return messages

    def finished(self) -> bool:
        return self._ends is not None and not self._unfinished and not self._fetched

    def bookmark(self, last_applied: Mapping[int, Message]) -> dict[str, Any]:
        positions, last = dict(self._start["positions"]), dict(self._start["last"])
        for partition, message in last_applied.items():
            positions[str(partition)] = message.next_offset
            last[str(partition)] = {"offset": message.offset, "sha256": _digest(message)}
        return {"topic": self._topic, "positions": positions, "last": last}

    def close(self) -> None:
        self._consumer.close(autocommit=False, timeout_ms=FOLLOWER_ANSWER_MS)

    def _key(self, partition: int) -> Any:
        return TopicPartition(self._topic, partition)

    def _offsets(self, ask: Any, partitions: Iterable[int]) -> dict[int, int]:
        found = ask(list(map(self._key, partitions)), timeout_ms=self._connector.answer_ms)
        return {key.partition: offset for key, offset in found.items()}

    def _passed(self, partition: int, offset: int) -> bool:
        """Whether the client has read all before `offset`, counting what it skips, like markers."""
        position = self._consumer.position(self._key(partition), timeout_ms=FETCH_WAIT_MS)
        return position is not None and position >= offset

    def _open(self) -> bool:
        """Go to the starting bookmark, unless that is done. False if the topic does not exist."""
        if self._next:
            return True
        partitions = sorted(self._consumer.partitions_for_topic(self._topic))
        if not partitions:
            return False
        self._consumer.assign(list(map(self._key, partitions)))
        beginnings = self._verify(self._start, partitions)
        starts = beginnings | _by_partition(self._start["positions"])
        for partition, start in starts.items():
            if start < beginnings[partition]:
                raise ClagoError(
                    f"{self.name} no longer holds offsets {start} to {beginnings[partition] - 1} "
                    f"of partition {partition}, which the checkpoint has not read"
                )
        self._next = starts
        self._start = self._start | {"positions": {str(p): starts[p] for p in partitions}}
        self._rewind()
        return True

    def _rewind(self) -> None:
        """Point the client at the first undelivered message of each unfinished partition."""
        self._fetched.clear()
        self._unfinished = {
            partition
            for partition, offset in self._next.items()
            if self._ends is None or offset < self._ends.get(partition, 0)
        }
        self._read_only({partition: self._next[partition] for partition in self._unfinished})

    def _read_only(self, offsets: Mapping[int, int]) -> None:
        self._consumer.pause(*self._consumer.assignment())
        for key in self._consumer.assignment():
            # Paused ones too: the client refuses to poll while any partition has no position.
            self._consumer.seek(key, offsets.get(key.partition, 0))
        self._consumer.resume(*map(self._key, offsets))
        self._heard_at = time.monotonic()

    def _poll_client(self, timeout_ms: float, must_answer: bool) -> list[Message]:
        try:
            fetched = self._consumer.poll(timeout_ms=timeout_ms)
        except OffsetOutOfRangeError as error:
            ((key, offset), *_) = error.args[0].items()
            raise ClagoError(
                f"{self._connector.place} no longer has offset {offset} of partition "
                f"{key.partition}: it expired, or the topic was made again"
            ) from error
        if fetched or time.monotonic() - self._heard_at > SILENCE_SECONDS:
            self._note_answer(bool(fetched) or self._broker_answers(must_answer))
        return [_message(record) for records in fetched.values() for record in records]

    def _fetch(self, timeout_ms: float) -> None:
        ends = self._ends
        messages = self._poll_client(timeout_ms, must_answer=ends is not None)
        if ends is None:
            self._fetched.extend(messages)
            return
        self._fetched.extend(each for each in messages if each.offset < ends[each.partition])
        done = {each for each in self._unfinished if self._passed(each, ends[each])}
        self._unfinished -= done
        self._consumer.pause(*map(self._key, done))

    def _broker_answers(self, must_answer: bool) -> bool:
        timeout_ms = self._connector.answer_ms if must_answer else FOLLOWER_ANSWER_MS
        try:
            self._consumer.end_offsets(list(self._consumer.assignment()), timeout_ms=timeout_ms)
        except KafkaTimeoutError as error:
            if must_answer:
                raise ClagoError(f"{self._connector.place} stopped answering") from error
            return False
        return True

    def _note_answer(self, answered: bool) -> None:
        if answered and self._said_silent:
            logger.info("%s answers again", self._connector.place)
        elif not answered and not self._said_silent:
            logger.warning("%s does not answer: still trying", self._connector.place)
        self._said_silent = not answered
        self._heard_at = time.monotonic()

    def _wait_for_topic(self, seconds: float) -> None:
        if not self._said_waiting:
            logger.info("waiting for %s to be created", self._connector.place)
            self._said_waiting = True
        time.sleep(min(seconds, TOPIC_WAIT_SECONDS))

    def _different(self, reason: str) -> InputError:
        return InputError(f"{self.name} is a different stream from the checkpoint's: {reason}")

    def _require_topic(self, bookmark: Mapping[str, Any]) -> None:
        if bookmark.get("topic") != self._topic:
            raise self._different(f"that was made from {stream_name(bookmark)}")

    def _verify(self, bookmark: Mapping[str, Any], partitions: Iterable[int]) -> dict[int, int]:
        """Refuse a bookmark that these messages did not make. Return the first offsets."""
        beginnings = self._offsets(self._consumer.beginning_offsets, partitions)
        ends = self._offsets(self._consumer.end_offsets, beginnings)
        for partition, position in _by_partition(bookmark["positions"]).items():
            if partition not in ends:
                raise self._different(f"it has no partition {partition}")
            if position > ends[partition]:
                raise self._different(
                    f"partition {partition} ends at offset {ends[partition]}, before {position}"
                )
        # A message that retention or compaction has removed can no longer be compared.
        expected = {
            partition: last
            for partition, last in _by_partition(bookmark["last"]).items()
            if last["offset"] >= beginnings[partition]
        }
        self._read_only({partition: last["offset"] for partition, last in expected.items()})
        while expected:
            for message in self._poll_client(FETCH_WAIT_MS, must_answer=True):
                last = expected[message.partition]
                if message.offset == last["offset"] and _digest(message) != last["sha256"]:
                    raise self._different(
                        f"partition {message.partition} has another message at offset "
                        f"{message.offset}, so the topic was made again or is another cluster's"
                    )
            for partition, last in list(expected.items()):
                if self._passed(partition, last["offset"] + 1):
                    del expected[partition]
                    self._consumer.pause(self._key(partition))
        return beginnings
