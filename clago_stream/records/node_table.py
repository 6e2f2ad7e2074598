"""Node ids to dense indices, numbered in order of first appearance."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise, repeat
from typing import Any, NamedTuple, Self

import numpy as np
from crc32c import crc32c
from numpy.typing import NDArray

from clago_stream.errors import ClagoError, InputError
from clago_stream.model.batch import Indices
from clago_stream.model.intrinsics import prefetch
from clago_stream.model.jit import inlined, kernel

MAX_NODES = 2**31 - 2  # an index plus one must fit 32 bits

_INTEGER, _INTEGER_AS_TEXT, _NAME = range(3)  # the form in which an id was first seen
_CANONICAL_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
_FIRST_CAPACITY = 1024
_DIRECT_SPARE = 1 << 20  # 4 MB: a shuffled million-node stream is direct from its first record
_DIRECT_PER_NODE = 4  # ids that use a quarter of their range still count as dense
_SLOTS_PER_NODE = 4  # with 2, collisions dominated the time of a look-up
_AHEAD = 64  # ids; about a memory latency's worth of look-ups
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio (Knuth's hashing)


class _Lookup(NamedTuple):
    """Entries of `direct` and `slots` hold a node plus one, so untouched pages cost no memory."""

    integers: NDArray[np.int64]  # by node; for a name, its place in the list of names
    forms: NDArray[np.uint8]  # by node
    direct: Indices  # by id, for ids below its length
    slots: Indices  # other integers, by linear probing; its length is a power of two


@inlined
def _is_direct(lookup: _Lookup, integer: Any) -> Any:
    return np.uint64(integer) < np.uint64(len(lookup.direct))


@inlined
def _home(lookup: _Lookup, integer: Any) -> Any:
    mixed = np.uint64(integer) * _GOLDEN
    mixed = (mixed ^ (mixed >> np.uint64(32))) * _GOLDEN
    return np.int64(mixed >> np.uint64(32)) & (len(lookup.slots) - 1)


@inlined
def _probe(lookup: _Lookup, integer: Any) -> Any:
    """The slot that holds the id, or the empty one where it belongs."""
    slot = _home(lookup, integer)
    while lookup.slots[slot] and lookup.integers[lookup.slots[slot] - 1] != integer:
        slot = (slot + 1) & (len(lookup.slots) - 1)
    return slot


@inlined
def _link(lookup: _Lookup, integer: Any, node: int) -> None:
    if _is_direct(lookup, integer):
        lookup.direct[integer] = node + 1
    else:
        lookup.slots[_probe(lookup, integer)] = node + 1


@kernel
def _link_range(lookup: _Lookup, first: int, end: int) -> None:
    for node in range(first, end):
        if lookup.forms[node] != _NAME:
            _link(lookup, lookup.integers[node], node)


@inlined
def _copy_known(lookup: _Lookup, ids: NDArray[Any], nodes: Indices, first: int) -> int:
    """Serve ids that the direct table already holds. Return the place of the first other one."""
    for place in range(first, len(ids)):
        if place + _AHEAD < len(ids):
            prefetch(lookup.direct, ids[np.uint64(place + _AHEAD)])
        integer = ids[np.uint64(place)]
        if not (_is_direct(lookup, integer) and lookup.direct[np.uint64(integer)]):
            return place
        nodes[np.uint64(place)] = lookup.direct[np.uint64(integer)] - 1
    return len(ids)


@inlined
def _prefetch_hashed(lookup: _Lookup, ids: NDArray[Any], place: int) -> None:
    """A probe reads a slot and then that node's id, so they are fetched in two stages."""
    if place + _AHEAD < len(ids):
        prefetch(lookup.slots, _home(lookup, ids[place + _AHEAD]))
        slot = _home(lookup, ids[place + _AHEAD // 2])
        prefetch(lookup.integers, lookup.slots[slot] - 1)
        prefetch(lookup.integers, lookup.slots[(slot + 1) & (len(lookup.slots) - 1)] - 1)


@inlined
def _fill(
    lookup: _Lookup, count: int, ids: NDArray[Any], nodes: Indices, adding: bool
) -> tuple[int, int]:
    place = _copy_known(lookup, ids, nodes, 0)
    while place < len(ids):
        integer, node = ids[place], -1
        if not _is_direct(lookup, integer):
            _prefetch_hashed(lookup, ids, place)
            node = lookup.slots[_probe(lookup, integer)] - 1
        if node < 0 and adding:
            if count == len(lookup.integers):
                break
            node = count
            count += 1
            lookup.integers[node] = integer
            _link(lookup, integer, node)
        nodes[place] = node
        place += 1
        if place < len(ids) and _is_direct(lookup, ids[place]):
            place = _copy_known(lookup, ids, nodes, place)
    return place, count


@kernel
def _look_up(
    lookup: _Lookup, count: int, ids: NDArray[Any], nodes: Indices, adding: bool
) -> tuple[int, int]:
    """Fill `nodes` until the table is full. Return the ids done and the new node count."""
    # Written out here, the loop would count references to the arrays at every id.
    return _fill(lookup, count, ids, nodes, adding)


def _empty_lookup(capacity: int) -> _Lookup:
    return _Lookup(
        np.zeros(capacity, np.int64),
        np.zeros(capacity, np.uint8),
        np.zeros(_DIRECT_SPARE + _DIRECT_PER_NODE * capacity, np.int32),
        np.zeros(1 << (_SLOTS_PER_NODE * capacity - 1).bit_length(), np.int32),
    )


def integer_value(node_id: int | str) -> int | None:
    """The 64-bit integer that an id stands for, or None for a name.

    >>> [integer_value(node_id) for node_id in (7, "7", "007", "-0", str(2**63))]
    [7, 7, None, None, None]
    """
    if not isinstance(node_id, str):
        if not -(2**63) <= node_id < 2**63:
            raise InputError(f"a node id must fit 64 bits, not {int(node_id):#x}"[:80])
        return int(node_id)
    if _CANONICAL_INTEGER.fullmatch(node_id) and -(2**63) <= int(node_id) < 2**63:
        return int(node_id)
    return None


def _checked_integers(ids: Sequence[Any]) -> NDArray[np.int64] | None:
    """Refuse what is not an id. Return an array if all are plain 64-bit integers."""
    kinds = set(map(type, ids))
    bad = {kind for kind in kinds if kind is bool or not issubclass(kind, int | str | np.integer)}
    if bad:
        culprit = next(node_id for node_id in ids if type(node_id) in bad)
        raise InputError(f"a node id must be an integer or a string, not {culprit!r:.60}")
    try:
        return np.fromiter(ids, np.int64, len(ids)) if kinds <= {int, np.int64} else None
    except OverflowError:
        return None


class NodeTable:
    """7 and "7" are one node and "007" is another. An id comes back in the form first seen.

    >>> table = NodeTable()
    >>> table.index(["7", "007", 7, -1]).tolist(), table.ids().tolist()
    ([0, 1, 0, 2], ['7', '007', -1])
    """

    def __init__(self) -> None:
        self._count = 0
        self._lookup = _empty_lookup(_FIRST_CAPACITY)
        self._names: list[str] = []  # of the nodes whose form is _NAME, in order
        self._by_text: dict[Any, int] = {}  # every name, and the integers met as text so far

    def __len__(self) -> int:
        return self._count

    def index(self, ids: Sequence[int | str] | NDArray[Any]) -> Indices:
        """Return each id's node, adding unknown ids. If one is bad, none is added."""
        return self._resolve(ids, adding=True)

    def index_integers(self, ids: NDArray[np.int32] | NDArray[np.int64]) -> Indices:
        """As `index`, without Python objects and without the GIL."""
        return self._resolve_integers(ids, adding=True)

    def find(self, ids: Sequence[int | str] | NDArray[Any]) -> Indices:
        """Return each id's node, or -1 if it is unknown."""
        return self._resolve(ids, adding=False)

    def ids(self, nodes: Indices | None = None) -> NDArray[Any]:
        """The ids of all nodes, or of these: int64 if all went in as integers, else objects."""
        chosen = slice(self._count) if nodes is None else nodes
        integers, forms = self._lookup.integers[chosen], self._lookup.forms[chosen]
        if not forms.any():
            return integers.copy()
        ids = integers.astype(object)
        as_text, named = forms == _INTEGER_AS_TEXT, forms == _NAME
        ids[as_text] = np.fromiter(map(str, ids[as_text]), object)
        ids[named] = np.fromiter(map(self._names.__getitem__, integers[named].tolist()), object)
        return ids

    def codes(self, first: int) -> NDArray[np.int64]:
        """For each node from `first` on: its integer, or a checksum of its name."""
        codes = self._lookup.integers[first : self._count].copy()
        named = self._lookup.forms[first : self._count] == _NAME
        names = map(self._names.__getitem__, codes[named].tolist())
        codes[named] = [crc32c(name.encode(errors="surrogatepass")) for name in names]
        return codes

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """The whole table as numeric arrays, which later additions leave unchanged."""
        return {
            "integers": self._lookup.integers[: self._count],
            "forms": self._lookup.forms[: self._count],
            "names": np.frombuffer("".join(self._names).encode(errors="surrogatepass"), np.uint8),
            "name_lengths": np.fromiter(map(len, self._names), np.int32, len(self._names)),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        text = arrays["names"].tobytes().decode(errors="surrogatepass")
        bounds = pairwise([0, *np.cumsum(arrays["name_lengths"], dtype=np.int64).tolist()])
        table = cls()
        table._append(arrays["integers"], arrays["forms"])
        table._names = [text[start:end] for start, end in bounds]
        named = np.flatnonzero(arrays["forms"] == _NAME).tolist()
        table._lookup.integers[named] = np.arange(len(named))
        table._by_text = dict(zip(table._names, named, strict=True))
        return table

    def _resolve(self, ids: Any, adding: bool) -> Indices:
        if isinstance(ids, np.ndarray):
            if ids.dtype.kind == "i":
                return self._resolve_integers(ids, adding)
            ids = ids.tolist()
        integers = _checked_integers(ids)
        if integers is not None:
            return self._resolve_integers(integers, adding)
        nodes = np.fromiter(map(self._by_text.get, ids, repeat(-1)), np.int32, len(ids))
        places = np.flatnonzero(nodes < 0)
        if len(places):
            missed = list(map(ids.__getitem__, places.tolist()))
            resolved = self._resolve_distinct(list(dict.fromkeys(missed)), adding)
            nodes[places] = np.fromiter(map(resolved.__getitem__, missed), np.int32, len(missed))
        return nodes

    def _resolve_integers(self, ids: NDArray[Any], adding: bool) -> Indices:
        ids = np.ascontiguousarray(ids, np.int32 if ids.dtype == np.int32 else np.int64).view()
        ids.flags.writeable = False  # so that message buffers and arrays share one compilation
        nodes = np.empty(len(ids), np.int32)
        done = 0
        while True:
            step, self._count = _look_up(
                self._lookup, self._count, ids[done:], nodes[done:], adding
            )
            done += step
            if done == len(ids):
                return nodes
            self._reserve(self._count + 1)

    def _resolve_distinct(self, ids: list[Any], adding: bool) -> dict[Any, int]:
        """The slow path, for ids that `_by_text` lacks."""
        values = list(map(integer_value, ids))
        integers = [value for value in values if value is not None]
        found = self._resolve_integers(np.array(integers, np.int64), adding=False)
        known: dict[Any, int] = dict(zip(integers, found.tolist(), strict=True))
        resolved = {}
        new_integers: list[int] = []
        new_forms: list[int] = []
        for node_id, value in zip(ids, values, strict=True):
            is_text = isinstance(node_id, str)
            node = known.get(value, -1)
            if node < 0 and adding:
                node = self._count + len(new_forms)
                new_integers.append(len(self._names) if value is None else value)
                if value is None:
                    new_forms.append(_NAME)
                    self._names.append(str(node_id))
                else:
                    new_forms.append(_INTEGER_AS_TEXT if is_text else _INTEGER)
                    known[value] = node
            if is_text and adding:
                self._by_text[node_id] = node
            resolved[node_id] = node
        self._append(np.array(new_integers, np.int64), np.array(new_forms, np.uint8))
        return resolved

    def _append(self, integers: NDArray[np.int64], forms: NDArray[np.uint8]) -> None:
        first, end = self._count, self._count + len(forms)
        self._reserve(end)
        self._lookup.integers[first:end] = integers
        self._lookup.forms[first:end] = forms
        _link_range(self._lookup, first, end)
        self._count = end

    def _reserve(self, count: int) -> None:
        old = self._lookup
        if count <= len(old.integers):
            return
        if count > MAX_NODES:
            raise ClagoError(f"more than {MAX_NODES:,} nodes")
        self._lookup = _empty_lookup(min(1 << (count - 1).bit_length(), MAX_NODES))
        held, self._count = self._count, 0
        self._append(old.integers[:held], old.forms[:held])
