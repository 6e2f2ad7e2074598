"""The times that messages carry, and the messages that held records came in."""

from collections.abc import Callable, Sequence

import msgpack
import numpy as np
from numpy.typing import NDArray

from clago_stream.checkpoint.format import Arrays
from clago_stream.errors import ClagoError
from clago_stream.model.batch import Weights
from clago_stream.records.edit_decoder import decode_edits
from clago_stream.records.edits import ADD, REPLACE, Edits
from clago_stream.records.message import Message
from clago_stream.records.message_reader import MessageReader
from clago_stream.records.records import Integers

_HELD = "held_messages"


def own_times(reader: MessageReader, per_second: int, messages: Sequence[Message]) -> Weights:
    """Each message's first time of its own, or NaN."""
    times = np.full(len(messages), np.nan)
    try:
        edits, counts, _ = decode_edits(messages, False, reader, per_second)
    except ClagoError:
        return times  # the consumer's own decoding meets the same fault, and deals with it
    timed = np.flatnonzero(~np.isnan(edits.times))
    owners, firsts = np.unique(np.cumsum(counts).searchsorted(timed, "right"), return_index=True)
    times[owners] = edits.times[timed[firsts]]
    return times


def with_message_times(
    edits: Edits, messages: Sequence[Message], counts: Integers
) -> tuple[Edits, NDArray[np.bool_]]:
    """Give the edits that have no time their message's, and say which those are."""
    stamps = np.array([message.timestamp for message in messages[: len(counts)]], np.float64)
    times = np.repeat(stamps / 1000, counts)
    # A removal needs no time, and a tombstone cannot carry one in the records' own unit.
    times[(edits.kinds != REPLACE) & (edits.kinds != ADD)] = np.nan
    stamped = ~np.isnan(times)
    if len(edits.times):
        stamped &= np.isnan(edits.times)
        times = np.where(stamped, times, edits.times)
    return edits._replace(times=times), stamped


def origin_among(messages: Sequence[Message], counts: Integers) -> Callable[[int], Message]:
    """From an edit's number to its message."""
    ends = np.cumsum(counts)
    return lambda edit: messages[int(ends.searchsorted(edit, "right"))]


def held_arrays(origins: list[Message]) -> Arrays:
    """A message is saved once, however many of its records are held."""
    places = [(each.partition, each.offset) for each in origins]
    distinct = dict(zip(places, origins, strict=True))
    numbers = list(map(list(distinct).index, places))
    packed = msgpack.packb([list(distinct.values()), numbers], default=bytes)
    return {_HELD: np.frombuffer(packed, np.uint8)}


def held_messages(arrays: Arrays) -> list[Message]:
    if _HELD not in arrays:
        return []
    distinct, numbers = msgpack.unpackb(arrays[_HELD].tobytes())
    return [Message(*distinct[number]) for number in numbers]
