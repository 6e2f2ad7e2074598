"""kafka-python's consumer for one topic, in terms of partition numbers and Messages.

Its public calls neither take nor give leader epochs, so some of this reaches behind them.
"""

import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from kafka import KafkaConsumer, OffsetAndMetadata, TopicPartition
from kafka.errors import KafkaError, KafkaTimeoutError, NoError, for_code
from kafka.protocol.consumer import OffsetForLeaderEpochRequest

from clago_stream.errors import ClagoError
from clago_stream.records.message import Message
from clago_stream.transport.kafka.admin import NO_EPOCH, NO_LEADER, Leader
from clago_stream.transport.kafka.client import Connector
from clago_stream.transport.kafka.receiving import speed_up_receiving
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
        speed_up_receiving()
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
        self._manager = self._consumer._fetcher._manager

    def assign(self, partitions: Iterable[int]) -> None:
        """None of them is fetched until `read_from`."""
        self._consumer.assign(self._keys(partitions))
        self._consumer.pause(*self._consumer.assignment())
        for key in self._consumer.assignment():
            self._consumer.seek(key, 0)  # the client refuses to poll while any has no position

    def follow(self, leaders: Mapping[int, Leader]) -> None:
        """Left alone, the client stays with a hung leader until its fetch times out."""
        cluster = self._manager.cluster

        async def redirect() -> None:
            deposed = set()
            for key, leader in zip(self._keys(leaders), leaders.values(), strict=True):
                if (believed := cluster.leader_for_partition(key)) != leader.broker:
                    deposed.add(believed)
                    if leader.broker != NO_LEADER and cluster.broker_metadata(leader.broker):
                        cluster.update_partition_leader(key, *leader)
                    cluster.request_update()
            for broker in deposed - {None, *(leader.broker for leader in leaders.values())}:
                self._manager.close(broker)

        self._manager.run(redirect)

    def beginnings(self, partitions: Iterable[int]) -> dict[int, int]:
        """For any thread, as are `ends` and `epoch_end`."""
        return self._offsets(self._consumer.beginning_offsets, partitions)

    def ends(self, partitions: Iterable[int]) -> dict[int, int]:
        return self._offsets(self._consumer.end_offsets, partitions)

    def epoch_end(self, partition: int, leader: Leader, epoch: int) -> int | None:
        """The offset at which the leader's log goes on to a later epoch, if it knows this one."""
        asked = OffsetForLeaderEpochRequest.OffsetForLeaderTopic.OffsetForLeaderPartition(
            partition=partition, current_leader_epoch=leader.epoch, leader_epoch=epoch
        )
        request = OffsetForLeaderEpochRequest(replica_id=-1, topics=[(self._topic, [asked])])

        async def ask() -> Any:
            answer = self._manager.send(request, node_id=leader.broker)
            return await self._manager.wait_for(answer, self._connector.answer_ms)

        (found,) = self._manager.run(ask).topics[0].partitions
        if found.error_code != NoError.errno:
            raise for_code(found.error_code)()
        return found.end_offset if found.end_offset >= 0 else None

    def last_seen_end(self, partition: int) -> int:
        """From the latest fetch, so it costs no request."""
        return self._state(partition).highwater or 0

    def position(self, partition: int) -> tuple[int, int]:
        """How far the client has read, counting what it passes over, and that batch's epoch."""
        position = self._state(partition).position
        return position.offset, position.leader_epoch

    def read_from(self, partition: int, offset: int, epoch: int = NO_EPOCH) -> None:
        """With an epoch, a leader whose log was truncated before `offset` refuses the fetch."""
        state = self._state(partition)
        state.seek(OffsetAndMetadata(offset, "", epoch))
        state.highwater = None
        self._consumer.resume(TopicPartition(self._topic, partition))

    def pause(self, partitions: Iterable[int]) -> None:
        self._consumer.pause(*self._keys(partitions))

    @contextmanager
    def without(self, partitions: Iterable[int]) -> Iterator[None]:
        """Pause these for a while. Those that were paused before stay so."""
        keys = [key for key in self._keys(partitions) if key not in self._consumer.paused()]
        self._consumer.pause(*keys)
        try:
            yield
        finally:
            self._consumer.resume(*keys)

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

    def first_messages(self, offsets: Mapping[int, int]) -> Iterator[Message]:
        """Each paused partition's message at its offset, or else the next one."""
        others = self._consumer.assignment() - self._consumer.paused()
        self._consumer.pause(*others)
        try:
            for partition, offset in offsets.items():
                self.read_from(partition, offset)
            wanted, heard_at = set(offsets), time.monotonic()
            while wanted:
                if fetched := self.fetch(FETCH_WAIT_MS, most=1):
                    yield fetched[0][0]
                if done := {each for each in wanted if self.position(each)[0] > offsets[each]}:
                    self.pause(done)
                    wanted, heard_at = wanted - done, time.monotonic()
                elif time.monotonic() - heard_at > self._connector.answer_ms / 1000:
                    raise KafkaTimeoutError("a fetch was not answered")
        finally:
            self.pause(offsets)
            self._consumer.resume(*others)

    def close(self) -> None:
        self._consumer.close(autocommit=False, timeout_ms=CLOSE_MS)

    def _keys(self, partitions: Iterable[int]) -> list[Any]:
        return [TopicPartition(self._topic, partition) for partition in partitions]

    def _state(self, partition: int) -> Any:
        return self._consumer._subscription.assignment[TopicPartition(self._topic, partition)]

    def _offsets(self, ask: Any, partitions: Iterable[int]) -> dict[int, int]:
        try:
            found = ask(self._keys(partitions), timeout_ms=self._connector.answer_ms)
        except KeyError:
            # kafka-python's answer if it knows only some partitions' leaders.
            raise KafkaTimeoutError("a partition has no leader") from None
        return {key.partition: offset for key, offset in found.items()}
