"""Read every partition of a Kafka topic, from the positions that a checkpoint holds."""

import logging
import time
from collections import deque
from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack, closing
from typing import Any

from kafka.errors import KafkaError

from clago_stream.errors import ClagoError, InputError
from clago_stream.records.message import Message
from clago_stream.transport.kafka import bookmark as bookmarks
from clago_stream.transport.kafka import watch as watching
from clago_stream.transport.kafka.admin import NO_EPOCH, TopicAdmin
from clago_stream.transport.kafka.bookmark import Cut, by_partition
from clago_stream.transport.kafka.client import Connector
from clago_stream.transport.kafka.fetcher import FETCH_WAIT_MS, POLL_BYTES, Fetcher
from clago_stream.transport.kafka.group import GroupOffsets
from clago_stream.transport.kafka.leaders import is_passing
from clago_stream.transport.kafka.outage import Outage
from clago_stream.transport.kafka.place import Place
from clago_stream.transport.source import Truncated

logger = logging.getLogger(__name__)

# Enough for a topic just made to reach every broker, and little to wait after a mistyped name.
NEW_TOPIC_SECONDS = 2.0
# Less than it takes to delete a topic, make it again and fill it.
PAUSE_SECONDS = 0.1
_STEP_SECONDS = FETCH_WAIT_MS / 1000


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
        self._topic = topic
        self._skip_lost = skip_lost
        self._connector = connector = Connector(topic, bootstrap_servers, client_settings)
        with ExitStack() as stack:
            self._fetcher = stack.enter_context(closing(Fetcher(connector, topic)))
            admin = stack.enter_context(closing(TopicAdmin(connector, topic)))
            self._group = stack.enter_context(closing(GroupOffsets(connector, topic, group)))
            self._clients = stack.pop_all()
        self._outage = Outage(connector, topic)
        self._watch = watching.Watch(admin, self._fetcher, self._outage)
        self._stops: dict[int, int] | None = None
        self._fetched: deque[list[Message]] = deque()
        self._held: Collection[int] = ()
        self._lag: int | None = None
        self._delivered_at = time.monotonic()
        self._said_waiting = self._seeking = self._reading_again = False
        self._said_expired = 0
        self._may_prove = True
        self._start_from(None)

    @property
    def connected(self) -> bool:
        return self.problem is None

    @property
    def problem(self) -> str | None:
        return self._outage.problem

    def seek(self, bookmark: Mapping[str, Any] | None) -> None:
        """Partitions whose leaders are away are left for `poll` to check."""
        self._start_from(bookmark)
        watch, deadline = self._watch, time.monotonic() + self._connector.answer_ms / 1000

        def is_done() -> bool:
            if watch.described and not any(map(watch.has_leader, watch.unsettled(None))):
                return True
            return time.monotonic() > deadline and not self._outage.topic_is_unknown

        self._seeking = True
        try:
            self._wait_until(is_done, None, may_give_up=False)
        finally:
            self._seeking = False
        self._delivered_at = time.monotonic()
        self._measure_lag()

    def stop_at(self, bookmark: Mapping[str, Any] | None) -> None:
        watch = self._watch
        if self._fetched or self._stops is not None:
            self._fetched.clear()
            watch.doubt(watch.trusted)
        if bookmark is not None:
            bookmarks.require_name(bookmark, self._topic)
        deadline = time.monotonic() + NEW_TOPIC_SECONDS
        watch.forget_ends()
        self._wait_until(
            lambda: watch.described and (bool(watch.layout.leaders) or time.monotonic() > deadline),
            None,
        )
        if not watch.layout.leaders:
            raise InputError(f"{self._connector.place} does not exist")
        self._reading_again = bookmark is not None
        if bookmark is None:
            self._wait_until(lambda: not watch.unsettled(None), None)
            self._stops = dict(watch.ends)
        else:
            self._verify_end(bookmark)
            self._stops = by_partition(bookmark["positions"])
        self._fetcher.pause(watch.trusted.difference(self._unfinished() or ()))
        self._measure_lag()

    def poll(self, timeout: float) -> list[Message]:
        deadline = time.monotonic() + timeout
        with self._connector.explaining("read"):
            while not self._fetched and not self.finished():
                # In short steps, since passing a transaction marker can finish the stream.
                self._step(min(max(0.0, deadline - time.monotonic()), _STEP_SECONDS))
                if time.monotonic() >= deadline:
                    break
        messages = self._take()
        self._note_progress()
        self._measure_lag()
        return messages

    def finished(self) -> bool:
        return self._stops is not None and not (self._fetched or self._unfinished())

    def bookmark(self, last_applied: Mapping[int, Message]) -> dict[str, Any]:
        return self._place.bookmark(last_applied)

    def commit(self, bookmark: Mapping[str, Any]) -> None:
        self._group.commit(by_partition(bookmark["positions"]))

    def lag(self) -> int | None:
        return self._lag

    def unread(self) -> dict[int, bool]:
        watch, unfinished = self._watch, self._unfinished()
        fetched = {run[0].partition for run in self._fetched}

        def has_more(partition: int) -> bool:
            if unfinished is not None and partition not in unfinished:
                return False
            if partition not in watch.trusted:
                return not self._outage.overdue  # it is being checked, and not known to be away
            return unfinished is not None or self._behind(partition) > 0

        return {p: p in fetched or has_more(p) for p in self._place.partitions()}

    def hold(self, partitions: Collection[int]) -> None:
        self._held = partitions

    def close(self) -> None:
        self._clients.close()

    def _start_from(self, bookmark: Mapping[str, Any] | None) -> None:
        if bookmark is None:
            bookmark = {"topic": self._topic, "positions": {}, "last": {}}
        bookmarks.require_name(bookmark, self._topic)
        self._place = Place(bookmark)
        self._watch.start(self._place, self._face_loss)
        self._fetched.clear()

    def _unfinished(self) -> list[int] | None:
        """None for a follower, which reads every partition."""
        if self._stops is None:
            return None
        known = self._place.partitions()
        return [p for p in known if self._place.position(p) < self._stops.get(p, 0)]

    def _wait_until(
        self, is_done: Callable[[], bool], wanted: Collection[int] | None, may_give_up: bool = True
    ) -> None:
        with self._connector.explaining("read"):
            self._watch.check(wanted)
            while not is_done():
                self._watch.listen(_STEP_SECONDS)
                self._outage.judge(self._watch.layout, may_give_up)
                self._watch.check(wanted)

    def _verify_end(self, bookmark: Mapping[str, Any]) -> None:
        """Refuse a bookmark that this topic did not make, or that it no longer reaches."""
        end, beginnings = Place(bookmark), dict[int, int]()

        def note(found: Mapping[int, int], cuts: Mapping[int, Cut]) -> None:
            beginnings.update(found)
            if loss := end.describe_truncation(cuts):
                raise ClagoError(f"{self.name} {loss}; run `consume --skip-lost` first")

        wanted = by_partition(bookmark["positions"] | bookmark["last"]).keys()
        self._watch.start(end, note)
        try:
            self._wait_until(lambda: not self._watch.unsettled(wanted), wanted)
        finally:
            self._watch.start(self._place, self._face_loss)
        bookmarks.require_some_left(bookmark, beginnings)
        self._place.adopt(self._watch.layout.topic_id, self._watch.layout.leaders)
        for partition, beginning in beginnings.items():
            self._place.note_beginning(partition, beginning)
        expired = sum(
            min(stop, beginnings[p])
            for p, stop in by_partition(bookmark["positions"]).items()
            if beginnings[p] == self._place.position(p)
        )
        if expired > self._said_expired:  # `finalize` reads the topic twice
            self._said_expired = expired
            logger.warning(f"{self.name} is read without {expired:,} expired offsets")

    def _face_loss(self, beginnings: Mapping[int, int], cuts: Mapping[int, Cut]) -> None:
        place, advice = self._place, "`consume --skip-lost` goes on without them"
        if self._reading_again:
            advice = "that happened while it was being read, so try again"
        if loss := place.describe_truncation(cuts):
            if not (self._skip_lost and self._seeking):
                raise Truncated(f"{self.name} {loss}; {advice}")
            logger.warning(f"{self.name} {loss}; they stay counted, and reading goes on")
            for partition, cut in cuts.items():
                place.go_back(partition, cut.offset)
        if loss := place.describe_expiry(beginnings):
            if not self._skip_lost:
                raise ClagoError(f"{self.name} {loss}; {advice}")
            logger.warning(f"{self.name} {loss}; going on without them")
            for partition, beginning in beginnings.items():
                place.skip_to(partition, beginning)

    def _step(self, seconds: float) -> None:
        """Fetch from the partitions that can be trusted, and check the topic when that is due."""
        watch, wanted = self._watch, self._unfinished()
        is_reading = bool(watch.trusted if wanted is None else watch.trusted.intersection(wanted))
        if not is_reading:
            watch.check(wanted)
        watch.listen(0 if is_reading else seconds)
        self._outage.judge(watch.layout, may_give_up=wanted is not None)
        if is_reading:
            self._fetch(seconds)
            self._prove_after_pause()
            watch.check(self._unfinished())
            self._fetched = deque(run for run in self._fetched if run[0].partition in watch.trusted)
        elif watch.described and not watch.layout.leaders and not self._said_waiting:
            self._said_waiting = True
            logger.info("waiting for %s to be created", self._connector.place)

    def _fetch(self, seconds: float) -> None:
        try:
            with self._fetcher.without(self._watch.trusted.intersection(self._held)):
                runs = self._fetcher.fetch(seconds * 1000)
        except KafkaError as error:
            if not is_passing(error):
                raise
            self._watch.doubt(self._watch.trusted)
            return
        for run in runs:
            partition = run[0].partition
            self._outage.note_heard([partition])
            if self._stops is not None and run[-1].next_offset >= self._stops.get(partition, 0):
                run = [each for each in run if each.offset < self._stops.get(partition, 0)]
                self._fetcher.pause([partition])
            if run:
                self._fetched.append(run)
        self._note_progress()

    def _prove_after_pause(self) -> None:
        """The topic may have been made again meanwhile, and a fetch knows it only by name."""
        watch, pause = self._watch, time.monotonic() - self._delivered_at
        if not self._fetched or pause < PAUSE_SECONDS:
            return
        if watch.layout.topic_id:
            watch.describe()
        elif pause > watching.CHECK_SECONDS and self._may_prove:
            # Only the last messages can tell. Once, or a slow fetch would be dropped for ever.
            self._may_prove = False
            watch.doubt(watch.trusted)
            watch.hurry()

    def _note_progress(self) -> None:
        """The client passes transaction markers and aborted messages without a word."""
        held = {run[0].partition for run in self._fetched}
        for partition in self._watch.trusted:
            reached, epoch = self._fetcher.position(partition)
            if epoch != NO_EPOCH:
                self._place.note_epoch(partition, epoch)
            if self._stops is not None and reached >= self._stops.get(partition, 0):
                reached = self._stops.get(partition, 0)
                self._fetcher.pause([partition])
            if partition not in held:
                self._place.pass_to(partition, reached)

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

    def _behind(self, partition: int) -> int:
        end = max(self._watch.ends.get(partition, 0), self._fetcher.last_seen_end(partition))
        return max(0, end - self._place.position(partition))

    def _measure_lag(self) -> None:
        """What cannot be reached may hold more, so its last known end is no ground for 0."""
        watch = self._watch
        lag = sum(map(self._behind, watch.ends))
        is_known = watch.described and self.connected and not watch.unsettled(self._unfinished())
        self._lag = lag if lag or is_known else None
