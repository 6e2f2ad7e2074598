"""A reader's place in a topic, and what the topic has lost on either side of it."""

from collections.abc import Iterable, Mapping
from typing import Any

from clago_stream.records.message import Message
from clago_stream.transport.kafka.admin import NO_EPOCH
from clago_stream.transport.kafka.bookmark import Cut, by_partition, fingerprint


def _describe(spans: Mapping[int, range], kind: str) -> str | None:
    """It says "up to", since transaction markers take offsets too."""
    lost = {partition: span for partition, span in spans.items() if span}
    if not lost:
        return None
    first, total = min(lost), sum(map(len, lost.values()))
    others = f" (and some of {len(lost) - 1} more)" if len(lost) > 1 else ""
    return (
        f"offsets {lost[first][0]} to {lost[first][-1]} of partition {first}"
        f"{others}: up to {total:,} {kind} {'message' if total == 1 else 'messages'} gone"
    )


class Place:
    """How far each partition has been delivered, starting from a bookmark."""

    def __init__(self, bookmark: Mapping[str, Any]) -> None:
        self._start = dict(bookmark)
        # Whether its offsets are known to be those of the topic with this id.
        self.is_identified = "topic_id" in bookmark
        self._last: dict[int, Message] = {}
        self._next: dict[int, int] = by_partition(bookmark["positions"])
        # Offsets with nothing to deliver: markers, aborted messages, and losses that were accepted.
        self._gaps: dict[int, range] = {}
        # The leader epoch of the latest batch fetched. A later leader knows where that one ended.
        self._epochs: dict[int, int] = by_partition(self._start.pop("epochs", {}))
        # Partitions of a first read whose leaders have not yet said where they begin.
        self._unopened: set[int] = set(self._start.pop("unopened", ()))

    def partitions(self) -> list[int]:
        return list(self._next)

    def position(self, partition: int) -> int:
        return self._past_gap(partition, self._next[partition])

    def epoch(self, partition: int) -> int:
        return self._epochs.get(partition, NO_EPOCH)

    def adopt(self, topic_id: str | None, partitions: Iterable[int]) -> None:
        """A first read starts at what the topic holds. A partition added later is owed whole."""
        added = [partition for partition in partitions if partition not in self._next]
        if not self._next:
            self._unopened.update(added)
            self.is_identified = bool(topic_id)
        for partition in added:
            self._start_at(partition, 0)
        if topic_id:
            self._start["topic_id"] = topic_id

    def note_beginning(self, partition: int, offset: int) -> None:
        if partition in self._unopened:
            self._unopened.remove(partition)
            self._start_at(partition, offset)

    def note_epoch(self, partition: int, epoch: int) -> None:
        if epoch == NO_EPOCH or "topic_id" not in self._start:
            self._epochs.pop(partition, None)
        else:
            self._epochs[partition] = epoch

    def note_delivered(self, message: Message) -> None:
        self._last[message.partition] = message
        self._next[message.partition] = message.next_offset

    def pass_to(self, partition: int, offset: int) -> None:
        if offset > self.position(partition):
            self._gaps[partition] = range(self._next[partition], offset)

    def skip_to(self, partition: int, offset: int) -> None:
        """Pass offsets that were never fetched, so that their epoch is unknown."""
        if offset > self.position(partition):
            self.pass_to(partition, offset)
            self.note_epoch(partition, NO_EPOCH)

    def go_back(self, partition: int, offset: int) -> None:
        """Only before anything is delivered."""
        self._start_at(partition, offset)
        self.note_epoch(partition, NO_EPOCH)
        self._start["last"] = {
            p: last
            for p, last in self._start["last"].items()
            if int(p) != partition or last["offset"] < offset
        }

    def bookmark(self, last_applied: Mapping[int, Message]) -> dict[str, Any]:
        positions, last = by_partition(self._start["positions"]), dict(self._start["last"])
        epochs = dict(self._epochs)
        for partition, message in last_applied.items():
            positions[partition] = message.next_offset
            if message.next_offset > self._next.get(partition, 0):
                # It is from a journal. An earlier epoch's end would pass for a truncation.
                epochs.pop(partition, None)
            last[str(partition)] = fingerprint(message)
        beyond = {str(p): self._past_gap(p, offset) for p, offset in positions.items()}
        bookmark = self._start | {"positions": beyond, "last": last}
        if epochs:
            bookmark["epochs"] = {str(p): epoch for p, epoch in sorted(epochs.items())}
        if self._unopened:
            bookmark["unopened"] = sorted(self._unopened)
        return bookmark

    def delivered(self) -> dict[str, Any]:
        """The bookmark after every message delivered."""
        return self.bookmark(self._last)

    def outline(self) -> Mapping[str, Any]:
        """A bookmark that names the topic and every partition, and costs no hashing."""
        return self._start

    def describe_expiry(self, beginnings: Mapping[int, int]) -> str | None:
        spans = {p: range(self.position(p), beginning) for p, beginning in beginnings.items()}
        lost = _describe(spans, "unread")
        return lost and f"no longer holds {lost}"

    def describe_truncation(self, cuts: Mapping[int, Cut]) -> str | None:
        spans = {p: range(cut.offset, self.position(p)) for p, cut in cuts.items()}
        lost = _describe(spans, "already counted")
        if lost and any(cut.rewritten for cut in cuts.values()):
            lost += ", and perhaps earlier ones, whose replacements will not be read"
        return lost and f"was truncated, and lost {lost}"

    def _start_at(self, partition: int, offset: int) -> None:
        self._next[partition] = offset
        self._start["positions"] = self._start["positions"] | {str(partition): offset}

    def _past_gap(self, partition: int, offset: int) -> int:
        gap = self._gaps.get(partition, range(0))
        return gap.stop if offset in gap else offset
