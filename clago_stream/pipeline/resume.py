"""Find out from the stream itself which of a producer's frames it already holds.

The frames are a function of the graph and the settings, so they are known by their content,
wherever they lie: a failed run may have got further on one partition than on another.
"""

import logging
from collections import Counter
from collections.abc import Callable, Iterable
from hashlib import sha256
from itertools import islice
from typing import NamedTuple, Protocol

from clago_stream.records.frame import FRAME, MAGIC, VERSION
from clago_stream.records.parts import PART_BYTES, Assembler, Joined, Unfinished, split
from clago_stream.transport.source import Source

logger = logging.getLogger(__name__)

FRAME_START = bytes([MAGIC, VERSION, FRAME])


class Partitions(Protocol):
    name: str

    def send_to(self, partition: int, value: bytes) -> None: ...


class Held(NamedTuple):
    """A stream's frames, by digest, and the split frames that its partitions end in."""

    frames: Counter[bytes]
    unfinished: list[Unfinished]


class Found(NamedTuple):
    """The numbers of the frames that need not be sent, and the records that were there whole."""

    numbers: frozenset[int]
    records: int


NOTHING = Found(frozenset(), 0)


def survey(source: Source, report: Callable[[int, int | None], None], start: bytes) -> Held:
    """Read the stream to its present end. A frame is any message that has this `start`."""
    frames: Counter[bytes] = Counter()
    assembler, read = Assembler(), 0
    source.seek(None)
    source.stop_at(None)
    while not source.finished():
        messages = source.poll(1.0)
        for message in assembler.join(messages):
            value = message.value.frame if isinstance(message.value, Joined) else message.value
            if value and value[: len(start)] == start:
                frames[sha256(value).digest()] += 1
        read += len(messages)
        report(read, None)
    return Held(frames, assembler.unfinished())


def _finish(frame: bytes, unfinished: list[Unfinished], sink: Partitions) -> bool:
    """Send the rest of this frame's parts, if a partition ends in its first ones."""
    for begun in unfinished:
        if begun.parts == -(-len(frame) // PART_BYTES) and frame.startswith(begun.start):
            for part in islice(split(frame, begun.tag), begun.arrived, None):
                sink.send_to(begun.partition, part)
            unfinished.remove(begun)
            return True
    return False


def catch_up(frames: Iterable[tuple[bytes, int]], held: Held, sink: Partitions) -> Found:
    """Compare a run's frames, each with its record count, and finish those that are half sent.

    Nothing else may be sent first: a message between two parts would have them rejected.
    """
    if not (held.frames or held.unfinished):
        logger.info(f"{sink.name} holds nothing from an earlier run: sending everything.")
        return NOTHING
    unmatched, unfinished = held.frames.copy(), list(held.unfinished)
    ours: set[bytes] = set()
    numbers: set[int] = set()
    found = total = 0
    for number, (frame, records) in enumerate(frames):
        ours.add(digest := sha256(frame).digest())
        total += records
        if unmatched[digest]:  # counted, since a hub's frame is the same in every pass
            unmatched[digest] -= 1
            numbers.add(number)
            found += records
        elif _finish(frame, unfinished, sink):
            numbers.add(number)
    rest = "nothing is missing" if found == total else "sending the rest"
    logger.info(f"{sink.name} already holds {found:,} of the {total:,} records: {rest}.")
    repeated = sum(unmatched[digest] for digest in ours)
    if repeated:
        logger.info(f"{sink.name} holds some of them more than once, from other runs.")
    if others := unmatched.total() - repeated:
        logger.warning(
            f"{sink.name} also holds {others:,} {'frame' if others == 1 else 'frames'} of another "
            "graph or of other settings, which stay there and do not count as sent"
        )
    return Found(frozenset(numbers), found)
