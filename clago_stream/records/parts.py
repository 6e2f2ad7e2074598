"""A frame too big for one message travels as consecutive parts, and is applied as one."""

import os
import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from clago_stream.errors import InputError
from clago_stream.records.frame import MAGIC, MAX_FRAME_BYTES, PART, VERSION
from clago_stream.records.message import Message

PART_BYTES = 900_000  # with Kafka's framing, still under its default limit of 1 MiB a message

_PREFIX = bytes([MAGIC, VERSION, PART, 0])
_HEADER = struct.Struct("<4s8sII")  # prefix, tag, part number, part count


def split(frame: bytes, tag: bytes | None = None) -> Iterator[bytes]:
    """The messages that carry a frame: itself, if it fits. `tag` is that of parts sent before."""
    if len(frame) <= PART_BYTES:
        yield frame
        return
    if len(frame) > MAX_FRAME_BYTES:
        raise InputError(f"a record takes {len(frame):,} bytes; the limit is {MAX_FRAME_BYTES:,}")
    tag = tag or os.urandom(8)  # not from the seed: two producers may share one
    starts = range(0, len(frame), PART_BYTES)
    for number, start in enumerate(starts):
        yield _HEADER.pack(_PREFIX, tag, number, len(starts)) + frame[start : start + PART_BYTES]


class Joined(bytes):
    """A first part, which carries the whole frame with it.

    Its bytes are still those stored at the message's offset: a source's bookmark holds their
    checksum, to notice on resuming that the stream was rewritten.
    """

    frame: bytes


class Unfinished(NamedTuple):
    """A partition ends in the first `arrived` of so many `parts`, which hold `start`."""

    partition: int
    tag: bytes
    arrived: int
    parts: int
    start: bytes


class _Group:
    """The parts of one frame that have arrived in a row."""

    def __init__(self, first: Message, tag: bytes, number: int, count: int) -> None:
        self.first = self.last = first
        self.expected = (tag, number, count)
        self.whole = number == 0
        self.size = 0
        self.payloads: list[bytes] = []

    def add(self, message: Message, payload: bytes) -> None:
        tag, number, count = self.expected
        self.expected = (tag, number + 1, count)
        self.last = message
        self.size += len(payload)
        self.whole = self.whole and self.size <= MAX_FRAME_BYTES
        if self.whole:
            self.payloads.append(payload)

    def message(self) -> Message:
        """One message for the run. With parts missing it is not joined, and is rejected."""
        _, number, count = self.expected
        value = self.first.value
        if value and self.whole and number == count:
            value = Joined(value)
            value.frame = b"".join(self.payloads)
        return self.first._replace(next_offset=self.last.next_offset, value=value)


class Assembler:
    """Joins parts in front of the decoder.

    Any other message on the partition ends an unfinished group, which is then rejected. So the
    messages that come out never overlap: a checkpoint may fall after any of them, and a producer
    that died between two parts holds nothing up.
    """

    def __init__(self) -> None:
        self._open: dict[int, _Group] = {}

    def join(self, messages: Iterable[Message]) -> list[Message]:
        """Return the messages in order, with each run of parts as one, once the run has ended."""
        joined: list[Message] = []
        for message in messages:
            value = message.value
            if value and value[0] == MAGIC and value[:4] == _PREFIX and len(value) >= _HEADER.size:
                joined += self._add_part(message, value)
                continue
            if message.partition in self._open:
                joined.append(self._open.pop(message.partition).message())
            joined.append(message)
        return joined

    def unfinished(self) -> list[Unfinished]:
        """The runs that the rest of their parts would still make whole."""
        return [
            Unfinished(partition, *group.expected, b"".join(group.payloads))
            for partition, group in self._open.items()
            if group.whole
        ]

    def _add_part(self, message: Message, value: bytes | memoryview) -> Iterator[Message]:
        _, tag, number, count = _HEADER.unpack_from(value)
        group = self._open.pop(message.partition, None)
        if group is None or group.expected != (tag, number, count):
            if group is not None:
                yield group.message()
            group = _Group(message, tag, number, count)
        group.add(message, bytes(value[_HEADER.size :]))
        if number + 1 >= count:
            yield group.message()
        else:
            self._open[message.partition] = group
