"""Whether a topic is still the one that a bookmark was made from, and still holds what is unread."""

import hashlib
from collections.abc import Mapping
from typing import Any

from clago_stream.errors import InputError
from clago_stream.stream.kafka_admin import Layout
from clago_stream.stream.source import Message, stream_name


def by_partition(entries: Mapping[str, Any]) -> dict[int, Any]:
    return {int(partition): entry for partition, entry in entries.items()}


def fingerprint(message: Message) -> dict[str, Any]:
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
    if message.offset == last["offset"] and fingerprint(message) != last:
        raise _different(
            bookmark["topic"],
            f"partition {message.partition} has another message at offset {message.offset}, "
            "so the topic was made again or is another cluster's",
        )


def describe_loss(positions: Mapping[int, int], beginnings: Mapping[int, int]) -> str | None:
    """What has expired ahead of `positions`. "Up to", since transaction markers take offsets."""
    lost = {p: range(at, beginnings[p]) for p, at in positions.items() if at < beginnings[p]}
    if not lost:
        return None
    partition = min(lost)
    total = sum(map(len, lost.values()))
    return (
        f"no longer holds offsets {lost[partition][0]} to {lost[partition][-1]} "
        f"of partition {partition}{f' (and some of {len(lost) - 1} more)' if len(lost) > 1 else ''}"
        f": up to {total:,} unread {'message is' if total == 1 else 'messages are'} gone"
    )
