"""What runs on a worker during a fit: its records, against its copy of the cover."""

import threading
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from clago_stream.model.adjacency import Adjacency, degrees
from clago_stream.model.arrays import concatenated
from clago_stream.model.batch import Batch, Indices, Weights
from clago_stream.model.refine.blocks import BlockPasses
from clago_stream.model.refine.census import Census
from clago_stream.model.refine.cover import FREE, Changes, Cover, padded_rows
from clago_stream.model.refine.objective import Prices, Tally
from clago_stream.model.refine.passes import Passes
from clago_stream.model.refine.ties import Ties
from clago_stream.model.threads import Threads
from clago_stream.model.weight_scale import WeightScale

BLOCKS_A_SHARD = 8  # sorting a block takes eight times its size, so this doubles a shard at most


class News(NamedTuple):
    """What turns a copy of the cover at the version before into this one.

    With `nodes` None it is the whole cover instead. Only then are the degrees given.
    """

    fit: str
    version: int
    nodes: Indices | None
    rows: Indices  # trimmed
    width: int
    labels: Indices | None  # the communities that `sums` is for; None for all
    sums: Weights  # the tally, a line for each of its fields
    count_costs: Weights
    flags: NDArray[np.uint8] | None  # None keeps those that the sweep began with
    degrees: Weights | None


class Replica:
    """A worker's copy of the cover. Its threads share it, and no step writes to it."""

    def __init__(self) -> None:
        self.cover: Cover | None = None
        self.threads = Threads(1)
        self._version = -1
        self._lock = threading.Lock()

    def read(self, news: News) -> Cover | None:
        """The cover at the news' version, or None if this copy has missed something."""
        with self._lock:
            if self._version != news.version:
                self.cover, self._version = self._updated(news), news.version
            return self.cover

    def _updated(self, news: News) -> Cover | None:
        # Arrays arrive as views of a message, which kernels could not take without recompiling.
        tally, costs = Tally(*np.array(news.sums)), np.array(news.count_costs)
        if news.nodes is None:
            rows = padded_rows(news.rows, news.width)
            return Cover(rows, np.array(news.degrees), tally, np.array(news.flags), costs)
        if self.cover is None or self._version != news.version - 1:
            return None
        self.cover.rows[news.nodes] = FREE
        self.cover.rows[news.nodes, : news.rows.shape[1]] = news.rows
        if news.labels is not None:
            tally = self.cover.tally
            for sums, changed in zip(tally, news.sums, strict=True):
                sums[news.labels] = changed
        flags = self.cover.flags if news.flags is None else np.array(news.flags)
        return self.cover._replace(tally=tally, flags=flags, count_costs=costs)


_replicas: WeakValueDictionary[str, Replica] = WeakValueDictionary()
_replicas_lock = threading.Lock()


def _plain(array: Any) -> Any:
    return np.require(array, None, ["C", "W", "A"])


class Shard:
    """The records of some nodes. It also keeps the worker's replica alive, and no longer."""

    def __init__(self, *blocks: Batch) -> None:
        self.blocks = [Batch._make(map(_plain, block)) for block in blocks]
        self._replica: Replica | None = None
        self._due: tuple[Any, list[Indices]] = (None, [])

    def __reduce__(self) -> tuple[Any, ...]:
        return Shard, tuple(self.blocks)

    def __sizeof__(self) -> int:
        return sum(array.nbytes for block in self.blocks for array in block)

    def replica(self, fit: str) -> Replica:
        with _replicas_lock:
            self._replica = _replicas.setdefault(fit, Replica())
            return self._replica

    def due(self, cover: Cover, threads: Threads) -> list[Indices]:
        """Each block's records that the sweep visits. Its rounds share the flags, and so this."""
        if self._due[0] is not cover.flags:
            masks = (Passes(Adjacency.of(block), threads).due(cover) for block in self.blocks)
            self._due = (cover.flags, [np.flatnonzero(mask).astype(np.int32) for mask in masks])
        return self._due[1]

    def passes(self, threads: Threads) -> BlockPasses:
        return BlockPasses(self.blocks.__getitem__, len(self.blocks), threads)


def describe(shard: Shard) -> tuple[Indices, Weights, int]:
    """Its nodes, their degrees, and the number of its arcs."""
    parts = [Adjacency.of(block) for block in shard.blocks]
    nodes = np.concatenate([part.nodes for part in parts])
    return nodes, np.concatenate(list(map(degrees, parts))), sum(part.arcs for part in parts)


def reweighed(shard: Shard, scale: WeightScale) -> Shard:
    return Shard(*map(scale.of_batch, shard.blocks))


def sample(shard: Shard, part: float) -> list[Batch]:
    return shard.passes(Threads(1)).sample(part)


def perform(shard: Shard, news: News, step: Any, *arguments: Any) -> Any:
    """Run one of the steps below, or return None to ask for the whole cover."""
    replica = shard.replica(news.fit)
    cover = replica.read(news)
    return None if cover is None else step(shard, cover, replica.threads, *arguments)


def propose(
    shard: Shard, cover: Cover, threads: Threads, prices: Prices, seed: int, turn: tuple[int, int]
) -> Changes:
    """The changes of the nodes whose turn it is: the first of `turn`, out of the second."""
    changes, random = [], np.random.default_rng(seed)
    for block, due in zip(shard.blocks, shard.due(cover, threads), strict=True):
        turns = random.integers(0, turn[1], len(block.nodes), np.uint8)
        part = Adjacency.of(block).part(due[turns[due] == turn[0]])
        changes += Passes(part, threads, 1).propose(cover, prices)
    return concatenated(changes)


def ties(shard: Shard, cover: Cover, threads: Threads) -> Ties:
    return concatenated(shard.passes(threads).ties(cover))


def census(shard: Shard, cover: Cover, threads: Threads, prices: Prices, block: int) -> Census:
    return Passes(Adjacency.of(shard.blocks[block]), threads).census(cover, prices)
