"""Messages in, edits out. It keeps no state: the tracker numbers the ids."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np

from clago_stream.errors import InputError
from clago_stream.records.decoder import Rejected, is_packed, parse_packed, scan_plain
from clago_stream.records.edit_layout import edits_from, in_a_row, laid_out, replacements
from clago_stream.records.edits import Edits
from clago_stream.records.message import Message
from clago_stream.records.plain import read_objects
from clago_stream.records.records import Integers

_MESSAGES_AT_ONCE = 256  # enough to share the cost of the checks, few to redo when one is bad
_LEAST_SCANNED_IDS = 128  # fewer are read in Python in the time that a piece of their own costs


class DecodedEdits(NamedTuple):
    """`record_counts` has an entry for each message, 0 for a rejected one."""

    edits: Edits
    record_counts: Integers
    rejected: list[Rejected]


# Some messages' edits, with the number in each message.
_Piece = tuple[Edits, list[int]]


def _objects(message: Message) -> list[Any]:
    if message.value is not None:
        return read_objects(message.value)
    if message.key is None:
        raise InputError("a tombstone needs a key: the node to remove")
    try:
        return [[message.key.decode(), None]]
    except UnicodeDecodeError:
        raise InputError("a tombstone's key must be the node's id as UTF-8 text") from None


def _singly(messages: list[Message]) -> Iterator[_Piece | Rejected]:
    for message in messages:
        try:
            if is_packed(message):
                edits = replacements(parse_packed(message))
            else:
                edits = edits_from(_objects(message))
        except InputError as error:
            yield Rejected(message, str(error))
        else:
            yield edits, [len(edits.kinds)]


def _together(messages: list[Message]) -> Iterator[_Piece | Rejected]:
    try:
        objects = list(map(_objects, messages))
        edits = laid_out(record for each in objects for record in each)
    except InputError:
        yield from _singly(messages)
    else:
        yield edits, list(map(len, objects))


def _runs(kinds: Integers) -> Integers:
    return np.concatenate(([0], np.flatnonzero(np.diff(kinds)) + 1, [len(kinds)]))


def _plain(messages: list[Message]) -> Iterator[_Piece | Rejected]:
    scanned, kinds = scan_plain(messages)
    runs = _runs(kinds)
    ids = np.diff((scanned.records_before + scanned.arcs_before)[runs])
    kinds[np.repeat(ids < _LEAST_SCANNED_IDS, np.diff(runs))] = -1
    for first, last in pairwise(_runs(kinds).tolist()):
        if kinds[first] >= 0:
            counts = np.diff(scanned.records_before[first : last + 1])
            yield replacements(scanned.records(first, last)), counts.tolist()
            continue
        for start in range(first, last, _MESSAGES_AT_ONCE):
            yield from _together(messages[start : min(start + _MESSAGES_AT_ONCE, last)])


def _pieces(messages: Sequence[Message]) -> Iterator[_Piece | Rejected]:
    for packed, run in groupby(messages, is_packed):
        yield from (_singly if packed else _plain)(list(run))


def decode_edits(messages: Sequence[Message], strict: bool = False) -> DecodedEdits:
    """Decode messages in any mix of formats. Parts must have been through an `Assembler`.

    A bad message is rejected whole. With `strict`, the first such is the last one read.
    """
    pieces: list[Edits] = []
    counts: list[int] = []
    rejected: list[Rejected] = []
    for piece in _pieces(messages):
        if isinstance(piece, Rejected):
            rejected.append(piece)
            counts.append(0)
            if strict:
                break
        else:
            pieces.append(piece[0])
            counts += piece[1]
    return DecodedEdits(in_a_row(pieces), np.array(counts, np.int64), rejected)
