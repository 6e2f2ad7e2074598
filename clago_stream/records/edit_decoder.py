"""Messages in, edits out. The tracker numbers the ids."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import groupby, pairwise, repeat
from typing import Any, NamedTuple

import numpy as np

from clago_stream.errors import InputError
from clago_stream.records.decoder import Rejected, all_records, is_packed, parse_packed, scan_plain
from clago_stream.records.edit_layout import additions, edits_from, in_a_row, laid_out, replacements
from clago_stream.records.edits import Edits
from clago_stream.records.message import Message
from clago_stream.records.message_reader import MessageReader
from clago_stream.records.records import Integers
from clago_stream.records.scan import DECLINED

_MESSAGES_AT_ONCE = 512  # enough to share the cost of the checks, few to redo when one is bad
_LEAST_SCANNED_IDS = 128  # fewer are read in Python in the time that a piece of their own costs


class DecodedEdits(NamedTuple):
    """`record_counts` has an entry for each message, 0 for a rejected one."""

    edits: Edits
    record_counts: Integers
    rejected: list[Rejected]


# Some messages' edits, with the number in each message.
_Piece = tuple[Edits, list[int]]


def _frames(messages: list[Message]) -> Iterator[_Piece | Rejected]:
    for message in messages:
        try:
            edits = replacements(parse_packed(message))
        except InputError as error:
            yield Rejected(message, str(error))
        else:
            yield edits, [len(edits.kinds)]


def _singly(
    message: Message, objects: list[Any] | InputError, per_second: int
) -> _Piece | Rejected:
    try:
        edits = edits_from(all_records([objects]), per_second)
    except InputError as error:
        return Rejected(message, str(error))
    return edits, [len(edits.kinds)]


def _parsed(
    messages: Sequence[Message], reader: MessageReader, per_second: int
) -> Iterator[_Piece | Rejected]:
    for first in range(0, len(messages), _MESSAGES_AT_ONCE):
        some = messages[first : first + _MESSAGES_AT_ONCE]
        if edges := reader.read_edges(some):
            with suppress(InputError):
                yield additions(edges, per_second), [1] * len(some)
                continue
        parsed = list(map(reader.read, some))
        try:
            edits = laid_out(all_records(parsed), per_second)
        except InputError:
            yield from map(_singly, some, parsed, repeat(per_second))
        else:
            yield edits, list(map(len, parsed))  # type: ignore[arg-type]


def _runs(kinds: Integers) -> Integers:
    return np.concatenate(([0], np.flatnonzero(np.diff(kinds)) + 1, [len(kinds)]))


def _plain(
    messages: list[Message], reader: MessageReader, per_second: int
) -> Iterator[_Piece | Rejected]:
    scanned = scan_plain(messages)
    kinds = scanned.kinds.astype(np.int64)
    runs = _runs(kinds)
    ids = np.diff((scanned.records_before + scanned.arcs_before)[runs])
    kinds[np.repeat(ids < _LEAST_SCANNED_IDS, np.diff(runs))] = DECLINED
    for first, last in pairwise(_runs(kinds).tolist()):
        if kinds[first] != DECLINED:
            counts = np.diff(scanned.records_before[first : last + 1])
            yield replacements(scanned.records(first, last)), counts.tolist()
        else:
            yield from _parsed(messages[first:last], reader, per_second)


def _pieces(
    messages: Sequence[Message], reader: MessageReader, per_second: int
) -> Iterator[_Piece | Rejected]:
    if reader.is_all_schemas:
        yield from _parsed(messages, reader, per_second)
        return
    for packed, run in groupby(messages, is_packed):
        some = list(run)
        yield from _frames(some) if packed else _plain(some, reader, per_second)


def decode_edits(
    messages: Sequence[Message],
    strict: bool = False,
    reader: MessageReader | None = None,
    per_second: int = 1,
) -> DecodedEdits:
    """Decode messages in any mix of formats. Parts must have been through an `Assembler`.

    A bad message is rejected whole. With `strict`, the first such is the last one read.
    """
    reader = reader or MessageReader(live=True)
    reader.prepare(messages)
    pieces: list[Edits] = []
    counts: list[int] = []
    rejected: list[Rejected] = []
    for piece in _pieces(messages, reader, per_second):
        if isinstance(piece, Rejected):
            rejected.append(piece)
            counts.append(0)
            if strict:
                break
        else:
            pieces.append(piece[0])
            counts += piece[1]
    return DecodedEdits(in_a_row(pieces), np.array(counts, np.int64), rejected)
