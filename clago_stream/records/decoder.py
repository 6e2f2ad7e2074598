"""Messages in, one batch out. A bad message is rejected whole and leaves no trace."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clago_stream.errors import InputError
from clago_stream.model.batch import Batch
from clago_stream.model.summaries import Stamps, stamps_of
from clago_stream.records.builder import BatchBuilder
from clago_stream.records.frame import MAGIC, unpack
from clago_stream.records.message import Message
from clago_stream.records.message_reader import MessageReader
from clago_stream.records.node_table import NodeTable
from clago_stream.records.parts import Joined
from clago_stream.records.plain import checked_records, flatten
from clago_stream.records.records import MAX_PLAIN_BYTES, Integers, Records
from clago_stream.records.scan import DECLINED, Scanned, scan

# Enough small messages to share the cost of a call, few enough to redo when one is bad.
_MESSAGES_AT_ONCE = 512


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
    is_edge: NDArray[np.bool_]  # by record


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


def parse_packed(message: Message, with_tokens: bool = False) -> Records:
    value = message.value.frame if isinstance(message.value, Joined) else message.value
    return unpack(value or b"", with_tokens)


def scan_plain(messages: Sequence[Message], with_tokens: bool = False) -> Scanned:
    values = (message.value or b"" for message in messages)
    return scan([value if len(value) <= MAX_PLAIN_BYTES else b"" for value in values], with_tokens)


def all_records(parsed: Sequence[list[Any] | InputError]) -> list[Any]:
    """The records of several messages in a row. If any has a fault, it is raised."""
    records: list[Any] = []
    for each in parsed:
        if isinstance(each, InputError):
            raise each
        records += each
    return records


class Decoder:
    """Numbers ids in the order of the records, so neither framing nor format changes a result.

    One thread at a time may use it. Batches that it has returned are never written again.
    """

    def __init__(
        self, table: NodeTable, reader: MessageReader | None = None, with_edges: bool = True
    ) -> None:
        """Edge messages go into summaries, so a model that keeps none cannot have them."""
        self.reader = reader or MessageReader()
        self._with_edges = with_edges
        self._builder = BatchBuilder(table)
        self._rejected: list[Rejected] = []
        self._counts: list[int] = []
        self._strict = False

    def decode(self, messages: Sequence[Message], strict: bool = False) -> Decoded:
        """Decode messages in any mix of formats. Parts must have been through an `Assembler`.

        With `strict`, the first rejected message is the last one read. If a schema is
        `Unavailable`, nothing is read.
        """
        self.reader.prepare(messages)
        self._strict = strict
        size = sum(len(message.value) for message in messages if message.value)
        self._start(size // 4)  # an id in a frame takes four bytes or more
        with suppress(_StopDecoding):
            if self.reader.is_all_schemas:
                self._add_parsed(messages)
                return self._finish()
            for packed, run in groupby(messages, is_packed):
                if packed:
                    for message in run:
                        self._add_singly(message, None)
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
        return Decoded(
            builder.batch(),
            builder.self_loops,
            builder.repeats,
            self._rejected,
            counts,
            builder.is_edge(),
        )

    def _add_plain(self, messages: list[Message]) -> None:
        scanned = scan_plain(messages, with_tokens=True)
        counts = np.diff(scanned.records_before)
        changes = np.flatnonzero(np.diff(scanned.kinds)) + 1
        for first, last in pairwise([0, *changes.tolist(), len(messages)]):
            if scanned.kinds[first] != DECLINED:
                with suppress(InputError):  # a bad id: the general reader finds out whose
                    self._builder.add(scanned.records(first, last))
                    self._counts += counts[first:last].tolist()
                    continue
            self._add_parsed(messages[first:last])

    def _add_parsed(self, messages: Sequence[Message]) -> None:
        for first in range(0, len(messages), _MESSAGES_AT_ONCE):
            some = messages[first : first + _MESSAGES_AT_ONCE]
            if self._with_edges and (edges := self.reader.read_edges(some)):
                with suppress(InputError):
                    ones = np.ones(len(some), np.int64)
                    self._builder.add(
                        checked_records(ones, edges.ids, edges.weights, range(len(some)))
                    )
                    self._counts += [1] * len(some)
                    continue
            parsed = list(map(self.reader.read, some))
            try:
                self._builder.add(self._flatten(all_records(parsed)))
            except InputError:
                for message, objects in zip(some, parsed, strict=True):
                    self._add_singly(message, objects)
            else:
                self._counts += map(len, parsed)  # type: ignore[arg-type]

    def _flatten(self, objects: list[Any]) -> Records:
        records = flatten(objects, with_edges=True)
        if records.edges and not self._with_edges:
            raise InputError(
                "an edge needs summaries or --live: --method paper and --summary-size 0 keep none"
            )
        return records

    def _add_singly(self, message: Message, objects: list[Any] | InputError | None) -> None:
        """`objects` are what the message was parsed to, or None for a packed frame."""
        try:
            if objects is None:
                records = parse_packed(message, with_tokens=True)
            else:
                records = self._flatten(all_records([objects]))
            self._builder.add(records)
        except InputError as error:
            self._rejected.append(Rejected(message, str(error)))
            self._counts.append(0)
            if self._strict:
                raise _StopDecoding from None
        else:
            self._counts.append(len(records.degrees))
