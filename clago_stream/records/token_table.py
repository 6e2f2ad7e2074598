"""From the bytes that spell an id to its node, without making a Python object of each.

A spelling is decoded and checked by a library when it is first met. After that it is only hashed
and compared.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clago_stream.model.arrays import with_room
from clago_stream.model.batch import Indices
from clago_stream.model.intrinsics import load_word, prefetch
from clago_stream.model.jit import allocating_kernel, inlined, kernel
from clago_stream.records.node_table import NodeTable
from clago_stream.records.records import TOKEN_LENGTH_BITS, Integers, Tokens

Bytes = NDArray[np.uint8]
Words = NDArray[np.uint64]

_LENGTH_MASK = (1 << TOKEN_LENGTH_BITS) - 1
_AHEAD = 32  # tokens; a look-up misses the cache twice, and each miss gets half of this
_MIX = np.uint64(0x9E3779B97F4A7C15)
_SLOTS_PER_TOKEN = 4  # at least: a collision costs a miss that was not prefetched
_TOKENS_AT_ONCE = 1 << 15  # their bytes are still in the cache when they are compared


class _Spellings(NamedTuple):
    """An entry of `pool` is a word with a node above a length, and then the token's words."""

    slots: Integers  # an entry's place, by linear probing, or 0
    pool: Words


@inlined
def _tail(data: Bytes, span: Any) -> Any:
    """The token's last bytes, up to seven, that fill no whole word."""
    length = span & _LENGTH_MASK
    word = load_word(data, (span >> TOKEN_LENGTH_BITS) + (length & ~7))
    return word & (np.uint64(1) << np.uint64(8 * (length & 7))) - np.uint64(1)


@inlined
def _mixed(bits: Any, word: Any) -> Any:
    bits = (bits ^ word) * _MIX
    return bits ^ (bits >> np.uint64(32))


@inlined
def _hash(data: Bytes, span: Any, seed: Any) -> Any:
    bits, at = seed, span >> TOKEN_LENGTH_BITS
    last = at + (span & _LENGTH_MASK) - 8
    while at <= last:
        bits, at = _mixed(bits, load_word(data, at)), at + 8
    return np.int64(_mixed(_mixed(bits, _tail(data, span)), seed) >> np.uint64(1))


@inlined
def _is_spelled(pool: Words, entry: Any, data: Bytes, span: Any) -> Any:
    at, length, place = span >> TOKEN_LENGTH_BITS, span & _LENGTH_MASK, np.uint64(entry)
    if pool[place] & np.uint64(_LENGTH_MASK) != np.uint64(length):
        return False
    for _ in range(length >> 3):
        place += np.uint64(1)
        if pool[place] != load_word(data, at):
            return False
        at += 8
    return pool[place + np.uint64(1)] == _tail(data, span)


@inlined
def _find(
    known: _Spellings, data: Bytes, spans: Integers, hashes: Integers, nodes: Indices
) -> None:
    mask, last, slots = len(known.slots) - 1, np.uint64(len(spans) - 1), known.slots
    for place in range(np.uint64(len(spans))):
        prefetch(slots, hashes[min(place + np.uint64(_AHEAD), last)] & mask)
        coming = slots[np.uint64(hashes[min(place + np.uint64(_AHEAD // 2), last)] & mask)]
        prefetch(known.pool, coming)
        prefetch(known.pool, coming + 5)  # the end of a UUID
        slot = hashes[place] & mask
        entry = slots[np.uint64(slot)]
        while entry and not _is_spelled(known.pool, entry, data, spans[place]):
            slot = (slot + 1) & mask
            entry = slots[np.uint64(slot)]
        nodes[place] = np.int64(known.pool[np.uint64(entry)] >> np.uint64(32)) - 1


@allocating_kernel
def _hash_all(data: Bytes, spans: Integers, seed: np.uint64) -> Integers:
    hashes = np.empty(len(spans), np.int64)
    for place in range(len(spans)):
        hashes[place] = _hash(data, spans[place], seed)
    return hashes


@kernel
def _find_all(
    known: _Spellings, data: Bytes, spans: Integers, hashes: Integers, nodes: Indices
) -> None:
    _find(known, data, spans, hashes, nodes)


@kernel
def _write(pool: Words, entries: Integers, data: Bytes, spans: Integers, nodes: Indices) -> None:
    for place, entry in enumerate(entries):
        first, length = spans[place] >> TOKEN_LENGTH_BITS, spans[place] & _LENGTH_MASK
        pool[entry] = (np.int64(nodes[place]) + 1) << 32 | length
        for step in range(length >> 3):
            pool[entry + 1 + step] = load_word(data, first + 8 * step)
        pool[entry + 1 + (length >> 3)] = _tail(data, spans[place])


@kernel
def _link(slots: Integers, entries: Integers, hashes: Integers) -> None:
    for place, entry in enumerate(entries):
        slot = hashes[place] & (len(slots) - 1)
        while slots[slot]:
            slot = (slot + 1) & (len(slots) - 1)
        slots[slot] = entry


class TokenTable:
    """A cache in front of a `NodeTable`, for one syntax. It is not saved."""

    def __init__(self, table: NodeTable) -> None:
        self._table = table
        self._known = _Spellings(np.zeros(1024, np.int64), np.zeros(1024, np.uint64))
        self._used = 1  # entry 0 stands for none
        self._linked: list[tuple[Integers, Integers]] = []  # entries and hashes, to link again
        self._count = 0
        # Random, so that nobody can choose ids that collide. It never shows in a result.
        self._seed = np.random.default_rng().integers(2**64, dtype=np.uint64)

    def index(self, tokens: Tokens) -> Indices:
        """As `NodeTable.index`: new ids are numbered in order, and if one is bad none is added."""
        nodes = self._look_up(tokens.data, tokens.spans)
        if not len(missed := np.flatnonzero(nodes < 0)):
            return nodes
        spans = tokens.spans[missed]
        hashes = _hash_all(tokens.data, spans, self._seed)
        firsts = np.sort(np.unique(hashes, return_index=True)[1])
        new = tokens._replace(spans=spans[firsts])
        self._add(new, hashes[firsts], self._table.index(new.decode()))
        nodes[missed] = found = self._look_up(tokens.data, spans)
        if found.min() < 0:  # two spellings with one 63-bit hash
            nodes[missed] = self._table.index(tokens._replace(spans=spans).decode())
        return nodes

    def _look_up(self, data: Bytes, spans: Integers) -> Indices:
        nodes = np.empty(len(spans), np.int32)
        for first in range(0, len(spans), _TOKENS_AT_ONCE):
            part = slice(first, first + _TOKENS_AT_ONCE)
            hashes = _hash_all(data, spans[part], self._seed)
            _find_all(self._known, data, spans[part], hashes, nodes[part])
        return nodes

    def _add(self, tokens: Tokens, hashes: Integers, nodes: Indices) -> None:
        sizes = 2 + (tokens.spans & _LENGTH_MASK) // 8
        entries = self._used + np.cumsum(sizes) - sizes
        self._used, self._count = self._used + int(sizes.sum()), self._count + len(sizes)
        slots, pool = self._known.slots, with_room(self._known.pool, self._used)
        _write(pool, entries, tokens.data, tokens.spans, nodes)
        self._linked.append((entries, hashes))
        if _SLOTS_PER_TOKEN * self._count > len(slots):
            slots = np.zeros(1 << (_SLOTS_PER_TOKEN * self._count).bit_length(), np.int64)
            entries, hashes = map(np.concatenate, zip(*self._linked, strict=True))
            self._linked = [(entries, hashes)]
        _link(slots, entries, hashes)
        self._known = _Spellings(slots, pool)
