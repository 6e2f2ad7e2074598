"""Bad messages, set aside with their origin and reason. docs/records.md lists the fields."""

import logging
import time
from base64 import b64encode
from collections import Counter
from collections.abc import Iterable

from clago_stream.pipeline.outbox import Entry, Outbox
from clago_stream.records.decoder import Rejected
from clago_stream.records.parts import Joined

logger = logging.getLogger(__name__)

OUTBOX = "dead_letters"
FILE_NAME = "dead-letters.jsonl"

# Enough to show what is wrong, while a stream of nothing but junk cannot flood the log.
WARNINGS_A_MINUTE = 10
TELLING = 1000  # so many rejections before any record mean wrong settings, not bad luck
_REASON_CHARACTERS = 500  # a reason can quote an id


def describe(rejected: Rejected, stream: str) -> str:
    message, reason = rejected
    place = f"partition {message.partition}, offset {message.offset} of {stream}"
    return f"the message at {place}: {reason[:_REASON_CHARACTERS]}"


def _base64(data: bytes | memoryview | None, most: int) -> str | None:
    return None if data is None else b64encode(data[:most]).decode()


def _letter(rejected: Rejected, stream: str, room: int) -> Entry:
    """An oversized message is cut short: a letter that cannot be sent would stop every run."""
    message, reason = rejected
    value = message.value.frame if isinstance(message.value, Joined) else message.value
    key_room, value_room = room // 32, room * 2 // 3  # in base64, 93% of the room together
    return {
        "stream": stream,
        "partition": message.partition,
        "offset": message.offset,
        "reason": reason[:_REASON_CHARACTERS],
        "size": len(value or b""),
        "truncated": len(value or b"") > value_room or len(message.key or b"") > key_room,
        "key": _base64(message.key, key_room),
        "bytes": _base64(value, value_room),
    }


class DeadLetters:
    def __init__(self, outbox: Outbox, stream: str) -> None:
        self._outbox = outbox
        self._stream = stream
        self._minute_ends = 0.0
        self._this_minute = 0
        self._first_reasons: Counter[str] = Counter()
        self._count = 0
        self._explained = False

    def add(self, rejections: Iterable[Rejected]) -> None:
        for rejected in rejections:
            key = f"{self._stream}:{rejected.message.partition}:{rejected.message.offset}"
            letter = _letter(rejected, self._stream, self._outbox.entry_bytes)
            self._outbox.add(letter, key.encode(errors="replace"))
            self._warn(rejected)
            self._count += 1
            if self._count <= TELLING:
                self._first_reasons[rejected.reason[:_REASON_CHARACTERS]] += 1

    def explain(self, rejected: int) -> None:
        """Say, once, that the stream has had nothing but this many bad messages."""
        if self._first_reasons and not self._explained:
            self._explained = True
            [(reason, _)] = self._first_reasons.most_common(1)
            logger.warning(
                f"every message of {self._stream} so far was rejected ({rejected:,}), so nothing "
                f"has been learned. The usual reason: {reason}. To read them again with other "
                "flags, use an empty --checkpoint-dir"
            )

    def _warn(self, rejected: Rejected) -> None:
        if (now := time.monotonic()) >= self._minute_ends:
            self._minute_ends, self._this_minute = now + 60, 0
        self._this_minute += 1
        if self._this_minute <= WARNINGS_A_MINUTE:
            logger.warning("rejected %s", describe(rejected, self._stream))
        elif self._this_minute == WARNINGS_A_MINUTE + 1:
            logger.warning("more messages are being rejected: all are in %s", self._outbox.name)
