"""Which partitions may be read: those shown to hold what was read from them so far.

A fetch looks the same for a quiet topic, a deleted one and a dead broker, and shows no new
partition. So the topic is described again and again, and each leader is asked for its offsets.
"""

import logging
import math
import time
from collections.abc import Callable, Collection, Iterable, Mapping

from kafka.errors import KafkaError

from clago_stream.transport.kafka import bookmark as bookmarks
from clago_stream.transport.kafka.admin import NO_EPOCH, NO_LEADER, Layout, TopicAdmin
from clago_stream.transport.kafka.bookmark import Cut, by_partition
from clago_stream.transport.kafka.fetcher import Fetcher
from clago_stream.transport.kafka.leaders import Extent, Leaders, is_passing
from clago_stream.transport.kafka.outage import Outage
from clago_stream.transport.kafka.place import Place

logger = logging.getLogger(__name__)

# No message is delivered unless the topic was described this recently.
CHECK_SECONDS = 1.0
# How often to ask while something is in doubt.
RETRY_SECONDS = 0.2
# A follower must stay quick to stop, so one check waits no longer than this.
DESCRIBE_SECONDS = 2.0

# Given where some partitions begin and which were truncated, it moves the place or raises.
OnLoss = Callable[[Mapping[int, int], Mapping[int, Cut]], None]


class Watch:
    """The fetcher reads the `trusted` partitions and no others."""

    def __init__(self, admin: TopicAdmin, fetcher: Fetcher, outage: Outage) -> None:
        self.layout = Layout(None, {})
        self.trusted: set[int] = set()
        self.ends: dict[int, int] = {}
        self.described = False
        self._admin = admin
        self._fetcher = fetcher
        self._outage = outage
        self._leaders = Leaders(fetcher)
        self._checked_at = -math.inf

    def start(self, place: Place, on_loss: OnLoss) -> None:
        self._place, self._on_loss = place, on_loss
        self.described = False
        self.doubt(self.trusted)
        self.forget_ends()

    def forget_ends(self) -> None:
        self.ends = {}
        self.hurry()

    def hurry(self) -> None:
        """Make the next check ask everything afresh."""
        self._leaders.forget()
        self._checked_at = -math.inf

    def doubt(self, partitions: Iterable[int]) -> None:
        """Stop reading these until their leaders have vouched for them again."""
        if doubted := self.trusted.intersection(partitions):
            self.trusted -= doubted
            self._fetcher.pause(doubted)

    def unsettled(self, wanted: Collection[int] | None) -> set[int]:
        """Those of the wanted partitions, or of all, that are in doubt or have no known end."""
        partitions = self._place.partitions() if wanted is None else wanted
        return {p for p in partitions if p not in self.trusted or p not in self.ends}

    def has_leader(self, partition: int) -> bool:
        leader = self.layout.leaders.get(partition)
        return leader is not None and leader.broker != NO_LEADER

    def check(self, wanted: Collection[int] | None) -> None:
        """Describe the topic and ask its leaders, if that is due."""
        settled = self.described and self.layout.leaders and not self.unsettled(wanted)
        if time.monotonic() - self._checked_at < (CHECK_SECONDS if settled else RETRY_SECONDS):
            return
        self.describe()
        self._checked_at = time.monotonic()
        if self.described:
            partitions = self._place.partitions() if wanted is None else wanted
            doubted = {p: self._place.epoch(p) for p in partitions if p not in self.trusted}
            self._outage.note_described(partitions)
            self._leaders.ask(self.layout, partitions, doubted)

    def describe(self) -> None:
        """This may put partitions in doubt, or refuse the topic."""
        asked_at = time.monotonic()
        try:
            self.described = self._accept(self._admin.layout(DESCRIBE_SECONDS))
        except KafkaError as error:
            if not is_passing(error):
                raise
            self.described = False
            self._outage.note_silence(asked_at)
        if not self.described:
            self.doubt(self.trusted)
            self._leaders.forget()

    def listen(self, seconds: float) -> None:
        """Take the leaders' answers, waiting up to `seconds`."""
        if seconds and not self._leaders.busy:
            time.sleep(seconds)
        extents = self._leaders.answers(seconds)
        self.ends |= {p: extent.end for p, extent in extents.items()}
        beginnings = {
            p: extent.beginning
            for p, extent in extents.items()
            if extent.beginning is not None and p not in self.trusted
        }
        if beginnings:
            try:
                self._open(beginnings, extents)
            except KafkaError as error:
                if not is_passing(error):
                    raise
        self._outage.note_heard(self.trusted.intersection(extents))

    def _accept(self, layout: Layout) -> bool:
        """Whether this describes every partition read so far. Another topic's is refused."""
        bookmarks.require_layout(self._place.outline(), layout)
        known = set(self._place.partitions())
        if known and not layout.leaders:
            self._outage.note_unknown()
        if known - layout.leaders.keys():
            if layout.leaders:  # a broker that has not heard of the latest partitions
                self._outage.note_silence(time.monotonic())
            return False
        if 0 < len(known) < len(layout.leaders):
            topic = self._place.outline()["topic"]
            logger.info(f"topic {topic} has grown to {len(layout.leaders)} partitions")
        self._place.adopt(layout.topic_id, layout.leaders)
        self._note_leaders(layout)
        return True

    def _note_leaders(self, layout: Layout) -> None:
        before, leaders = self.layout.leaders, layout.leaders
        if layout.topic_id and layout.topic_id == self.layout.topic_id:
            # A broker that is behind names leaders who have been replaced.
            leaders |= {
                p: old for p, old in before.items() if old.epoch > leaders.get(p, old).epoch
            }
        self.layout = layout
        if leaders.keys() != before.keys():
            self.doubt(self.trusted)
            self._fetcher.assign(leaders)
        if leaders != before:
            # A new leader may have less of the log than the old one had.
            self.doubt(p for p, leader in leaders.items() if leader != before.get(p))
            self._leaders.forget()
        self._fetcher.follow(leaders)

    def _open(self, beginnings: Mapping[int, int], extents: Mapping[int, Extent]) -> None:
        place = self._place
        for partition, beginning in beginnings.items():
            place.note_beginning(partition, beginning)
            if extents[partition].epoch_end is None:
                place.note_epoch(partition, NO_EPOCH)
        self._on_loss(beginnings, self._find_cuts(beginnings, extents))
        for partition in beginnings:
            self._fetcher.read_from(partition, place.position(partition), place.epoch(partition))
        self.trusted.update(beginnings)

    def _find_cuts(
        self, beginnings: Mapping[int, int], extents: Mapping[int, Extent]
    ) -> dict[int, Cut]:
        bookmark = self._place.delivered()
        last = by_partition(bookmark["last"])
        cuts, comparable = {}, {}
        for partition, beginning in sorted(beginnings.items()):
            end, _, epoch_end = extents[partition]
            # The epoch's end is exact. The other falls short while a transaction is open.
            kept = end if epoch_end is None else epoch_end
            if kept < self._place.position(partition):
                cuts[partition] = Cut(kept)
            # A message that retention has removed can no longer be compared.
            if partition in last and beginning <= last[partition]["offset"] < min(kept, end):
                comparable[partition] = last[partition]["offset"]
        for message in self._fetcher.first_messages(comparable):
            if bookmarks.is_rewritten(bookmark, message):
                cuts[message.partition] = Cut(message.offset, rewritten=True)
        if not self._place.is_identified:
            bookmarks.require_uncut(bookmark, cuts)
        return cuts
