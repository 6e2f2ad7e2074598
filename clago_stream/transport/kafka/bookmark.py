"""A reader's place in a topic, and whether the topic is still the one that gave a bookmark."""

import hashlib
from collections.abc import Mapping
from typing import Any

from clago_stream.errors import ClagoError, InputError
from clago_stream.records.message import Message
from clago_stream.transport.kafka.admin import Layout
from clago_stream.transport.source import stream_name


def by_partition(entries: Mapping[str, Any]) -> dict[int, Any]:
    return {int(partition): entry for partition, entry in entries.items()}


def _fingerprint(message: Message) -> dict[str, Any]:
    digest = hashlib.sha256(repr((message.key, message.value is None)).encode())
    digest.update(message.value or b"")
    return {"offset": message.offset, "sha256": digest.hexdigest()}


def _different(topic: str, reason: str) -> InputError:
    return InputError(f"topic {topic} is a different stream from the checkpoint's: {reason}")


def require_name(bookmark: Mapping[str, Any], topic: str) -> None:
    if bookmark.get("topic") != topic:
        raise _different(topic, f"that was made from {stream_name(bookmark)}")


def require_layout(bookmark: Mapping[str, Any], layout: Layout) -> None:
    topic, saved_id = bookmark["topic"], bookmark.get("topic_id")
    if bookmark["positions"] and not layout.partitions:
        raise InputError(f"topic {topic} was deleted, or these are another cluster's brokers")
    if saved_id and layout.topic_id and saved_id != layout.topic_id:
        raise _different(
            topic,
            f"its id is {layout.topic_id}, not {saved_id}, "
            "so it was made again or is another cluster's",
        )
    if missing := by_partition(bookmark["positions"]).keys() - layout.partitions:
        raise _different(topic, f"it has no partition {min(missing)}")


def require_ends(bookmark: Mapping[str, Any], ends: Mapping[int, int]) -> None:
    for partition, position in by_partition(bookmark["positions"]).items():
        if position > ends[partition]:
            raise _different(
                bookmark["topic"],
                f"partition {partition} ends at offset {ends[partition]}, before {position}",
            )


def require_message(bookmark: Mapping[str, Any], message: Message) -> None:
    """A later offset proves nothing: compaction may have removed the one that was read."""
    last = bookmark["last"][str(message.partition)]
    if message.offset == last["offset"] and _fingerprint(message) != last:
        raise _different(
            bookmark["topic"],
            f"partition {message.partition} has another message at offset {message.offset}, "
            "so the topic was made again or is another cluster's",
        )


def require_some_left(bookmark: Mapping[str, Any], beginnings: Mapping[int, int]) -> None:
    """Else reading again would give an empty graph, and its result would replace a good one."""
    last = by_partition(bookmark["last"])
    if last and all(each["offset"] < beginnings[p] for p, each in last.items()):
        raise ClagoError(
            f"topic {bookmark['topic']} no longer holds any message that the checkpoint covers: "
            "leave out --topic, or give --graph instead"
        )


class Place:
    """How far each partition has been delivered, starting from a bookmark."""

    def __init__(self, bookmark: Mapping[str, Any]) -> None:
        self.last: dict[int, Message] = {}
        self._start = dict(bookmark)
        self._next: dict[int, int] = by_partition(bookmark["positions"])
        # Offsets with nothing to deliver: markers, aborted messages, and losses that were accepted.
        self._gaps: dict[int, range] = {}

    def partitions(self) -> list[int]:
        return list(self._next)

    def position(self, partition: int) -> int:
        return self._past_gap(partition, self._next[partition])

    def adopt(self, topic_id: str | None, beginnings: Mapping[int, int]) -> None:
        """A first read starts at what the topic holds. A partition added later is owed whole."""
        added = {p: 0 if self._next else at for p, at in beginnings.items() if p not in self._next}
        self._next |= added
        self._start["positions"] = self._start["positions"] | {str(p): added[p] for p in added}
        if topic_id:
            self._start["topic_id"] = topic_id

    def note_delivered(self, message: Message) -> None:
        self.last[message.partition] = message
        self._next[message.partition] = message.next_offset

    def pass_to(self, partition: int, offset: int) -> None:
        if offset > self.position(partition):
            self._gaps[partition] = range(self._next[partition], offset)

    def bookmark(self, last_applied: Mapping[int, Message]) -> dict[str, Any]:
        positions, last = by_partition(self._start["positions"]), dict(self._start["last"])
        for partition, message in last_applied.items():
            positions[partition] = message.next_offset
            last[str(partition)] = _fingerprint(message)
        beyond = {str(p): self._past_gap(p, offset) for p, offset in positions.items()}
        return self._start | {"positions": beyond, "last": last}

    def describe_loss(self, beginnings: Mapping[int, int]) -> str | None:
        """What expired unread. "Up to", since transaction markers take offsets too."""
        spans = {p: range(self.position(p), beginning) for p, beginning in beginnings.items()}
        lost = {partition: span for partition, span in spans.items() if span}
        if not lost:
            return None
        first, total = min(lost), sum(map(len, lost.values()))
        others = f" (and some of {len(lost) - 1} more)" if len(lost) > 1 else ""
        return (
            f"no longer holds offsets {lost[first][0]} to {lost[first][-1]} of partition {first}"
            f"{others}: up to {total:,} unread {'message' if total == 1 else 'messages'} gone"
        )

    def _past_gap(self, partition: int, offset: int) -> int:
        gap = self._gaps.get(partition, range(0))
        return gap.stop if offset in gap else offset
