"""kafka-python's consumer for one topic, in terms of partition numbers and Messages."""

import time
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from kafka import KafkaConsumer, TopicPartition
from kafka.errors import KafkaError, KafkaTimeoutError

from clago_stream.errors import ClagoError
from clago_stream.records.message import Message
from clago_stream.transport.kafka.client import Connector
from clago_stream.transport.kafka.unpack import as_message, unpack_directly

# The same as a read of the embedded log, so the consumer sees batches of one size.
POLL_BYTES = 4 << 20
# A full poll of one-record messages of 200 bytes.
POLL_MESSAGES = 20_000
# A broker holds an empty fetch this long, and any later request waits behind it.
FETCH_WAIT_MS = 100
# Closing has nothing to save, so it waits for little.
CLOSE_MS = 2_000


class Fetcher:
    """Reads committed messages. It joins no group, and never moves a position by itself."""

    def __init__(self, connector: Connector, topic: str) -> None:
        self._connector = connector
        self._topic = topic
        self._consumer = connector.connect(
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
        self._direct = unpack_directly(self._consumer)

    def assign(self, partitions: Iterable[int]) -> None:
        self._consumer.assign(self._keys(partitions))

    def beginnings(self, timeout_ms: float) -> dict[int, int]:
        return self._offsets(self._consumer.beginning_offsets, timeout_ms)

    def ends(self, timeout_ms: float) -> dict[int, int]:
        return self._offsets(self._consumer.end_offsets, timeout_ms)

    def last_seen_end(self, partition: int) -> int:
        """From the latest fetch, so it costs no request."""
        return self._consumer.highwater(TopicPartition(self._topic, partition)) or 0

    def position(self, partition: int) -> int:
        """How far the client has read, counting what it passes over, like transaction markers."""
        key = TopicPartition(self._topic, partition)
        return self._consumer.position(key, timeout_ms=FETCH_WAIT_MS) or 0

    def read_only(self, offsets: Mapping[int, int]) -> None:
        self._consumer.pause(*self._consumer.assignment())
        for key in self._consumer.assignment():
            # Paused ones too: the client refuses to poll while any partition has no position.
            self._consumer.seek(key, offsets.get(key.partition, 0))
        self._consumer.resume(*self._keys(offsets))

    def pause(self, partition: int) -> None:
        self._consumer.pause(TopicPartition(self._topic, partition))

    def fetch(self, timeout_ms: float, most: int | None = None) -> list[list[Message]]:
        """A list for each partition that has messages."""
        try:
            fetched = self._consumer.poll(timeout_ms, most)
        except KafkaError:
            raise
        except Exception as error:  # each decompressor has exceptions of its own
            reason = self._connector.reason(error)
            raise ClagoError(f"cannot read {self._connector.place}: {reason}") from error
        return [run if self._direct else list(map(as_message, run)) for run in fetched.values()]

    def first_messages(self, offsets: Mapping[int, int], timeout_ms: float) -> Iterator[Message]:
        """Each partition's message at its offset, or else the next one. This moves the client."""
        self.read_only(offsets)
        wanted, heard_at = set(offsets), time.monotonic()
        while wanted:
            if fetched := self.fetch(FETCH_WAIT_MS, most=1):
                yield fetched[0][0]
                done = {fetched[0][0].partition}
            else:
                done = {each for each in wanted if self.position(each) > offsets[each]}
            for partition in done:
                self.pause(partition)
                wanted.discard(partition)
                heard_at = time.monotonic()
            if time.monotonic() - heard_at > timeout_ms / 1000:
                raise KafkaTimeoutError(f"no answer in {timeout_ms / 1000:g} s")

    def close(self) -> None:
        self._consumer.close(autocommit=False, timeout_ms=CLOSE_MS)

    def _keys(self, partitions: Iterable[int]) -> list[Any]:
        return [TopicPartition(self._topic, partition) for partition in partitions]

    def _offsets(self, ask: Any, timeout_ms: float) -> dict[int, int]:
        deadline = time.monotonic() + timeout_ms / 1000
        while time.monotonic() < deadline:
            try:
                found = ask(list(self._consumer.assignment()), timeout_ms=timeout_ms)
            except KeyError:
                # kafka-python's answer if it knows only some partitions' leaders. It is asking.
                time.sleep(FETCH_WAIT_MS / 1000)
            else:
                return {key.partition: found[key] for key in sorted(found)}
        raise KafkaTimeoutError(f"a partition had no leader for {timeout_ms / 1000:g} s")
