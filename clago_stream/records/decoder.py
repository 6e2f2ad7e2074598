"""Messages in, one batch out. A bad message is rejected whole and leaves no trace."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np

from clago_stream.errors import InputError
from clago_stream.model.batch import Batch
from clago_stream.model.summaries import Stamps, stamps_of
from clago_stream.records.builder import BatchBuilder
from clago_stream.records.frame import MAGIC, unpack
from clago_stream.records.message import Message
from clago_stream.records.node_table import NodeTable
from clago_stream.records.parts import Joined
from clago_stream.records.plain import flatten, read_objects
from clago_stream.records.records import MAX_PLAIN_BYTES, Integers, Records
from clago_stream.records.scan import Scanned, scan

# Enough small messages to share the cost of a call, few enough to redo when one is bad.
_MESSAGES_AT_ONCE = 64


class Rejected(NamedTuple):
    message: Message
    reason: str


class Decoded(NamedTuple):
    """`record_counts` has an entry for each message, 0 for a rejected one."""

    batch: Batch
    self_loops: int
    repeats: int
    rejected: list[Rejected]
    record_counts: Integers


class _StopDecoding(Exception):
    """Unwinds `decode` at the first rejected message."""


def record_stamps(messages: Sequence[Message], record_counts: Integers) -> Stamps:
    """When each record was sent, and through which partition."""
    read = messages[: len(record_counts)]
    partitions = np.array([each.partition for each in read], np.int64)
    times = np.array([each.timestamp or 0 for each in read], np.int64)
    return np.repeat(stamps_of(partitions, times), record_counts)


def is_packed(message: Message) -> bool:
    value = message.value
    return value[0] == MAGIC if value else False


def parse_packed(message: Message) -> Records:
    return unpack(
        message.value.frame if isinstance(message.value, Joined) else message.value or b""
    )


def scan_plain(messages: Sequence[Message]) -> tuple[Scanned, Integers]:
    """Also each message's kind: 1 with weights, 0 without, and -1 if the scan declined it."""
    values = (message.value or b"" for message in messages)
    scanned = scan([value if len(value) <= MAX_PLAIN_BYTES else b"" for value in values])
    return scanned, np.where(np.diff(scanned.records_before) > 0, scanned.weighted, -1)


def _parse(message: Message) -> Records:
    return parse_packed(message) if is_packed(message) else flatten(read_objects(message.value))


class Decoder:
    """Numbers ids in the order of the records, so neither framing nor format changes a result.

    One thread at a time may use it. Batches that it has returned are never written again.
    """

    def __init__(self, table: NodeTable) -> None:
        self._builder = BatchBuilder(table)
        self._rejected: list[Rejected] = []
        self._counts: list[int] = []
        self._strict = False

    def decode(self, messages: Sequence[Message], strict: bool = False) -> Decoded:
        """Decode messages in any mix of formats. Parts must have been through an `Assembler`.

        With `strict`, the first rejected message is the last one read.
        """
        self._strict = strict
        size = sum(len(message.value) for message in messages if message.value)
        self._start(size // 4)  # an id in a frame takes four bytes or more
        with suppress(_StopDecoding):
            for packed, run in groupby(messages, is_packed):
                if packed:
                    self._add_singly(run)
                else:
                    self._add_plain(list(run))
        return self._finish()

    def decode_records(self, records: Iterable[Any]) -> Decoded:
        """Decode Python objects as one message. A bad one raises InputError and adds no id."""
        flat = flatten(records)
        self._start(len(flat.ids))
        self._builder.add(flat)
        self._counts.append(len(flat.degrees))
        return self._finish()

    def _start(self, expected_arcs: int) -> None:
        self._builder.start(expected_arcs)
        self._rejected, self._counts = [], []

    def _finish(self) -> Decoded:
        builder, counts = self._builder, np.array(self._counts, np.int64)
        return Decoded(builder.batch(), builder.self_loops, builder.repeats, self._rejected, counts)

    def _add_plain(self, messages: list[Message]) -> None:
        scanned, kinds = scan_plain(messages)
        counts = np.diff(scanned.records_before)
        changes = np.flatnonzero(np.diff(kinds)) + 1
        for first, last in pairwise([0, *changes.tolist(), len(messages)]):
            if counts[first]:
                self._builder.add(scanned.records(first, last))
                self._counts += counts[first:last].tolist()
                continue
            for start in range(first, last, _MESSAGES_AT_ONCE):
                self._add_together(messages[start : min(start + _MESSAGES_AT_ONCE, last)])

    def _add_together(self, messages: list[Message]) -> None:
        try:
            objects = [read_objects(message.value) for message in messages]
            self._builder.add(flatten(record for each in objects for record in each))
        except InputError:
            self._add_singly(messages)
        else:
            self._counts += map(len, objects)

    def _add_singly(self, messages: Iterable[Message]) -> None:
        for message in messages:
            try:
                records = _parse(message)
                self._builder.add(records)
            except InputError as error:
                self._rejected.append(Rejected(message, str(error)))
                self._counts.append(0)
                if self._strict:
                    raise _StopDecoding from None
            else:
                self._counts.append(len(records.degrees))
