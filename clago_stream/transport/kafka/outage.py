"""What has gone unanswered, for how long, and what to tell the user about it."""

import logging
import time
from collections.abc import Iterable

from clago_stream.errors import ClagoError, InputError
from clago_stream.transport.kafka.admin import NO_LEADER, Layout
from clago_stream.transport.kafka.client import Connector

logger = logging.getLogger(__name__)

# An election or a slow answer is no problem until it has lasted this long.
QUIET_SECONDS = 2.0
# Kafka replaces a leader that hangs after 9 s (broker.session.timeout.ms), and the new one must
# then be found. A read that has an end waits this much longer than for any other answer.
FAILOVER_SECONDS = 15.0
# A broker that is behind with the cluster's metadata calls a topic unknown.
UNKNOWN_SECONDS = 10.0


class Outage:
    def __init__(self, connector: Connector, topic: str) -> None:
        self.problem: str | None = None
        self.overdue = False
        self._connector = connector
        self._name = f"topic {topic}"
        self._unheard: dict[int, float] = {}  # by partition, when it was first asked in vain
        self._missed: set[int] = set()  # not heard since the brokers came back
        self._undescribed_since: float | None = None
        self._unknown_since: float | None = None

    @property
    def topic_is_unknown(self) -> bool:
        return self._unknown_since is not None

    def note_silence(self, asked_at: float) -> None:
        self._undescribed_since = self._undescribed_since or asked_at
        self._unknown_since = None

    def note_unknown(self) -> None:
        """The brokers deny a topic that has been read."""
        self._undescribed_since = self._undescribed_since or time.monotonic()
        self._unknown_since = self._unknown_since or time.monotonic()
        if time.monotonic() - self._unknown_since >= UNKNOWN_SECONDS:
            raise InputError(f"{self._name} was deleted, or these are another cluster's brokers")

    def note_described(self, awaited: Iterable[int]) -> None:
        """Only the `awaited` partitions' leaders owe an answer now."""
        self._unheard = {p: self._unheard.get(p, time.monotonic()) for p in awaited}
        # Brokers that come back describe the topic before their leaders serve it.
        if self.problem and self._undescribed_since:
            self._missed = set(self._unheard)
        self._missed.intersection_update(self._unheard)
        self._undescribed_since = self._unknown_since = None

    def note_heard(self, partitions: Iterable[int]) -> None:
        for partition in partitions:
            self._unheard.pop(partition, None)
            self._missed.discard(partition)

    def judge(self, layout: Layout, may_give_up: bool) -> None:
        """Bring `problem` up to date, and say when one begins or ends."""
        now, place = time.monotonic(), self._connector.place
        waited = now - min([self._undescribed_since or now, *self._unheard.values()])
        self.overdue = waited > QUIET_SECONDS
        if not self.overdue:
            if self.problem and not (self._undescribed_since or self._missed):
                logger.info("%s answers again", place)
                self.problem = None
            return
        silent = sorted(p for p, since in self._unheard.items() if now - since > QUIET_SECONDS)
        fault = self._fault(layout, silent)
        if may_give_up and waited > self._connector.answer_ms / 1000 + FAILOVER_SECONDS:
            raise ClagoError(f"{place} {fault or 'stopped answering'}")
        fault = fault or "does not answer"
        if not self.problem:
            logger.warning("%s %s: still trying", place, fault)
        self.problem = f"{self._name} {fault}"

    def _fault(self, layout: Layout, silent: list[int]) -> str | None:
        """None if nothing answers at all."""
        if self.topic_is_unknown:
            return "is unknown to its brokers"
        if self._undescribed_since:
            return None
        leaderless = [p for p, leader in layout.leaders.items() if leader.broker == NO_LEADER]
        leaderless = [p for p in leaderless if p in silent]
        if not leaderless and len(silent) == len(layout.leaders):
            return None
        first, *others = leaderless or silent
        more = f" and {len(others)} more" if others else ""
        return f"has no {'leader for' if leaderless else 'answer from'} partition {first}{more}"
