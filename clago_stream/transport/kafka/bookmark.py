"""Whether a topic is still the one that gave a bookmark."""

import hashlib
from collections.abc import Mapping
from typing import Any, NamedTuple

from clago_stream.errors import ClagoError, InputError
from clago_stream.records.message import Message
from clago_stream.transport.kafka.admin import Layout
from clago_stream.transport.source import stream_name


class Cut(NamedTuple):
    """From this offset on, a partition no longer holds what was read from it.

    With `rewritten`, only the last message read showed that, so the cut may lie further back.
    """

    offset: int
    rewritten: bool = False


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
    """Only what no delay explains: a broker may not have heard of a topic or a partition yet."""
    topic, saved_id = bookmark["topic"], bookmark.get("topic_id")
    if saved_id and layout.topic_id:
        if saved_id != layout.topic_id:
            raise _different(
                topic,
                f"its id is {layout.topic_id}, not {saved_id}, "
                "so it was made again or is another cluster's",
            )
    elif layout.leaders and (
        missing := by_partition(bookmark["positions"]).keys() - layout.leaders
    ):
        raise _different(topic, f"it has no partition {min(missing)}")


def require_uncut(bookmark: Mapping[str, Any], cuts: Mapping[int, Cut]) -> None:
    """For a topic with no id, where a truncated log cannot be told from a new one."""
    for partition, cut in cuts.items():
        position = bookmark["positions"][str(partition)]
        raise _different(
            bookmark["topic"],
            f"partition {partition} has another message at offset {cut.offset}, "
            "so the topic was made again or is another cluster's"
            if cut.rewritten
            else f"partition {partition} ends at offset {cut.offset}, before {position}",
        )


def is_rewritten(bookmark: Mapping[str, Any], message: Message) -> bool:
    """A later offset proves nothing: compaction may have removed the one that was read."""
    last = bookmark["last"][str(message.partition)]
    return bool(message.offset == last["offset"] and fingerprint(message) != last)


def require_some_left(bookmark: Mapping[str, Any], beginnings: Mapping[int, int]) -> None:
    """Else reading again would give an empty graph, and its result would replace a good one."""
    last = by_partition(bookmark["last"])
    if last and all(each["offset"] < beginnings[p] for p, each in last.items()):
        raise ClagoError(
            f"topic {bookmark['topic']} no longer holds any message that the checkpoint covers: "
            "leave out --topic, or give --graph instead"
        )
