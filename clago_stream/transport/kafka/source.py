"""Read every partition of a Kafka topic, from the positions that a checkpoint holds."""

import logging
import time
from collections import deque
from collections.abc import Mapping
from contextlib import ExitStack, closing
from typing import Any

from kafka.errors import KafkaError, OffsetOutOfRangeError, UnknownBrokerIdError

from clago_stream.errors import ClagoError, InputError
from clago_stream.records.message import Message
from clago_stream.transport.kafka import bookmark as bookmarks
from clago_stream.transport.kafka.admin import Layout, TopicAdmin
from clago_stream.transport.kafka.bookmark import Place, by_partition
from clago_stream.transport.kafka.client import Connector
from clago_stream.transport.kafka.fetcher import FETCH_WAIT_MS, POLL_BYTES, Fetcher

logger = logging.getLogger(__name__)

# A fetch looks the same for a quiet topic, a deleted one and a dead broker, and shows no new
# partition. So no message is delivered unless the topic was described this recently.
CHECK_SECONDS = 1.0
# A follower only warns, and must stay quick to stop, so it waits less for an answer.
FOLLOWER_ANSWER_MS = 2_000
# How often to ask for a topic that does not exist yet, or whose broker is away.
RETRY_SECONDS = 0.25
# kafka-python does not call these retriable, but the next check settles them.
_PASSING = (OffsetOutOfRangeError, UnknownBrokerIdError)


class KafkaSource:
    """The bookmark is the only position: offsets go to `group`, and are never read back."""

    def __init__(
        self,
        topic: str,
        bootstrap_servers: str,
        client_settings: Mapping[str, Any] | None = None,
        group: str | None = None,
        skip_lost: bool = False,
    ) -> None:
        self.name = f"topic {topic}"
        self.connected = True
        self._topic = topic
        self._skip_lost = skip_lost
        self._connector = Connector(topic, bootstrap_servers, client_settings)
        with ExitStack() as stack:
            self._fetcher = stack.enter_context(closing(Fetcher(self._connector, topic)))
            self._admin = stack.enter_context(closing(TopicAdmin(self._connector, topic, group)))
            self._clients = stack.pop_all()
        self._stops: dict[int, int] | None = None
        self._unfinished: set[int] = set()
        self._fetched: deque[list[Message]] = deque()
        self._ends: dict[int, int] = {}
        self._lag: int | None = None
        self._answered_at = self._delivered_at = time.monotonic()
        self._silent_since: float | None = None
        self._said_waiting = False
        self._said_expired = 0
        self._may_prove = True
        self._start_from(None)

    @property
    def problem(self) -> str | None:
        return None if self.connected else f"{self.name} does not answer"

    def seek(self, bookmark: Mapping[str, Any] | None) -> None:
        self._start_from(bookmark)
        with self._connector.explaining("read"):
            self._open(self._admin.layout(self._connector.answer_ms), self._connector.answer_ms)

    def stop_at(self, bookmark: Mapping[str, Any] | None) -> None:
        answer_ms = self._connector.answer_ms
        with self._connector.explaining("read"):
            layout = self._admin.layout(answer_ms)
            if not layout.partitions:
                raise InputError(f"{self._connector.place} does not exist")
            if self._in_doubt or layout != self._layout:
                self._open(layout, answer_ms)
            if bookmark is None:
                self._stops = self._ends = self._fetcher.ends(answer_ms)
            else:
                bookmarks.require_name(bookmark, self._topic)
                beginnings = self._verify(bookmark, layout, answer_ms)
                self._stops = by_partition(bookmark["positions"])
                bookmarks.require_some_left(bookmark, beginnings)
                expired = sum(at for p, at in beginnings.items() if at == self._place.position(p))
                if expired > self._said_expired:  # `finalize` reads the topic twice
                    self._said_expired = expired
                    logger.warning(f"{self.name} is read without {expired:,} expired offsets")
            self._rewind()

    def poll(self, timeout: float) -> list[Message]:
        deadline = time.monotonic() + timeout
        with self._connector.explaining("read"):
            while not self._fetched and not self.finished():
                self._step(max(0.0, deadline - time.monotonic()))
                if time.monotonic() >= deadline:
                    break
        messages = self._take()
        self._measure_lag()
        return messages

    def finished(self) -> bool:
        return self._stops is not None and not (self._unfinished or self._fetched or self._in_doubt)

    def bookmark(self, last_applied: Mapping[int, Message]) -> dict[str, Any]:
        return self._place.bookmark(last_applied)

    def commit(self, bookmark: Mapping[str, Any]) -> None:
        self._admin.commit(by_partition(bookmark["positions"]))

    def lag(self) -> int | None:
        return self._lag

    def close(self) -> None:
        self._clients.close()

    def _start_from(self, bookmark: Mapping[str, Any] | None) -> None:
        if bookmark is None:
            bookmark = {"topic": self._topic, "positions": {}, "last": {}}
        bookmarks.require_name(bookmark, self._topic)
        self._place = Place(bookmark)
        self._layout = Layout(None, [])
        self._in_doubt = True  # nothing is fetched until `_open` has succeeded
        self._fetched.clear()

    def _open(self, layout: Layout, answer_ms: float) -> None:
        """Prove that this is the topic read so far, and go on from the last delivered messages."""
        place = self._place
        beginnings = self._verify(place.bookmark(place.last), layout, answer_ms)
        if not layout.partitions:
            return
        if 0 < len(place.partitions()) < len(beginnings):
            logger.info(f"{self.name} has grown to {len(beginnings)} partitions")
        place.adopt(layout.topic_id, beginnings)
        if loss := place.describe_loss(beginnings):
            if not self._skip_lost:
                raise ClagoError(f"{self.name} {loss}; `consume --skip-lost` goes on without them")
            logger.warning(f"{self.name} {loss}; going on without them")
            for partition, beginning in beginnings.items():
                self._place.pass_to(partition, beginning)
        self._layout, self._in_doubt = layout, False
        self._answered_at = self._delivered_at = time.monotonic()
        self._rewind()

    def _verify(
        self, bookmark: Mapping[str, Any], layout: Layout, answer_ms: float
    ) -> dict[int, int]:
        """Refuse a bookmark that this topic did not make. Return the first offsets."""
        bookmarks.require_layout(bookmark, layout)
        if not layout.partitions:
            return {}
        self._fetcher.assign(layout.partitions)
        beginnings = self._fetcher.beginnings(answer_ms)
        self._ends = self._fetcher.ends(answer_ms)
        bookmarks.require_ends(bookmark, self._ends)
        # A message that retention has removed can no longer be compared.
        offsets = {p: last["offset"] for p, last in by_partition(bookmark["last"]).items()}
        held = {p: offset for p, offset in offsets.items() if offset >= beginnings[p]}
        for message in self._fetcher.first_messages(held, self._connector.answer_ms):
            bookmarks.require_message(bookmark, message)
        return beginnings

    def _rewind(self) -> None:
        """Point the client at the first undelivered message of each unfinished partition."""
        self._fetched.clear()
        stops = self._stops
        self._unfinished = {
            p
            for p in self._place.partitions()
            if stops is None or self._place.position(p) < stops.get(p, 0)
        }
        self._fetcher.read_only({p: self._place.position(p) for p in self._unfinished})
        self._measure_lag()

    def _step(self, seconds: float) -> None:
        """Fetch, if the topic can be trusted, and check it when that is due."""
        started = time.monotonic()
        try:
            if not self._in_doubt:
                # In short steps, since passing a transaction marker can finish the stream.
                self._fetch(min(seconds * 1000, FETCH_WAIT_MS))
            if self._in_doubt or time.monotonic() - self._answered_at > CHECK_SECONDS:
                self._check()
        except KafkaError as error:
            self._in_doubt = True
            self._fetched.clear()
            if not (error.retriable or isinstance(error, _PASSING)):
                raise
            self._note_silence(started)
        if self._in_doubt:
            time.sleep(min(seconds, RETRY_SECONDS))

    def _fetch(self, timeout_ms: float) -> None:
        try:
            runs = self._fetcher.fetch(timeout_ms)
        except OffsetOutOfRangeError:
            self._in_doubt = True  # `_open` finds out whether it expired or was never there
            return
        for run in runs:
            partition = run[0].partition
            if self._stops is not None and run[-1].next_offset >= self._stops[partition]:
                run = [each for each in run if each.offset < self._stops[partition]]
                self._finish(partition)
            if run:
                self._fetched.append(run)
        if not runs:
            self._note_gaps()

    def _note_gaps(self) -> None:
        for partition in list(self._unfinished):
            if self._fetcher.last_seen_end(partition) > self._place.position(partition):
                reached = self._fetcher.position(partition)
                if self._stops is not None and reached >= self._stops[partition]:
                    reached = self._stops[partition]
                    self._finish(partition)
                self._place.pass_to(partition, reached)

    def _finish(self, partition: int) -> None:
        self._unfinished.discard(partition)
        self._fetcher.pause(partition)

    def _check(self) -> None:
        answer_ms = FOLLOWER_ANSWER_MS if self._stops is None else self._connector.answer_ms
        layout = self._admin.layout(answer_ms)
        # With no id, only the last messages tell whether the topic was replaced during a pause.
        paused = time.monotonic() - self._delivered_at > CHECK_SECONDS
        unproven = paused and self._fetched and self._may_prove and not layout.topic_id
        if self._in_doubt or unproven or layout != self._layout:
            self._in_doubt = True
            self._fetched.clear()
            self._open(layout, answer_ms)
            self._may_prove = not unproven  # else a slow fetch would be dropped for ever
        elif paused and not self._fetched:
            self._ends = self._fetcher.ends(answer_ms)  # the partitions' leaders must answer too
        self._answered_at = time.monotonic()
        self._silent_since = None
        if not self.connected:
            self.connected = True
            logger.info("%s answers again", self._connector.place)
        if not layout.partitions and not self._said_waiting:
            self._said_waiting = True
            logger.info("waiting for %s to be created", self._connector.place)

    def _note_silence(self, asked_at: float) -> None:
        self._silent_since = self._silent_since or asked_at
        silent_ms = (time.monotonic() - self._silent_since) * 1000
        if self._stops is not None and silent_ms > self._connector.answer_ms:
            raise ClagoError(f"{self._connector.place} stopped answering")
        if self.connected and silent_ms > FOLLOWER_ANSWER_MS:
            self.connected = False
            logger.warning("%s does not answer: still trying", self._connector.place)

    def _take(self) -> list[Message]:
        messages: list[Message] = []
        size = 0
        while self._fetched and size < POLL_BYTES:
            run = self._fetched.popleft()
            for count, message in enumerate(run, 1):
                size += len(message.value or b"")
                if size >= POLL_BYTES and count < len(run):
                    self._fetched.appendleft(run[count:])
                    break
            messages += run[:count]
            self._place.note_delivered(message)
            self._may_prove = True
            self._delivered_at = time.monotonic()
        return messages

    def _measure_lag(self) -> None:
        if not self._in_doubt:
            self._lag = sum(
                max(0, max(end, self._fetcher.last_seen_end(p)) - self._place.position(p))
                for p, end in self._ends.items()
            )
