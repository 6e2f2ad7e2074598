"""Passes over records that are fetched a block at a time, so that only one need be in memory."""

from collections.abc import Callable, Iterator

import numpy as np

from clago_stream.model.adjacency import Adjacency
from clago_stream.model.batch import Batch
from clago_stream.model.refine.census import Census
from clago_stream.model.refine.cover import Cover
from clago_stream.model.refine.objective import Prices
from clago_stream.model.refine.passes import ROUNDS, Passes
from clago_stream.model.refine.ties import Ties, folded
from clago_stream.model.threads import Threads


class BlockPasses:
    """`Records` in `count` blocks. `block(i)` gives whole records of a random set of nodes."""

    def __init__(self, block: Callable[[int], Batch], count: int, threads: Threads) -> None:
        self._block, self._threads = block, threads
        self._seed, self._order = 0, np.arange(count)

    def shuffle(self, seed: int) -> None:
        self._seed, self._order = seed, np.random.default_rng(seed).permutation(len(self._order))

    def sweep(self, cover: Cover, prices: Prices) -> int:
        before, changed = cover._replace(flags=cover.flags.copy()), 0
        cover.flags[:] = 0
        for place, passes in enumerate(self._each()):
            passes.shuffle(self._seed + place)
            changed += passes.visit(cover, prices, passes.due(before))
        return changed

    def ties(self, cover: Cover) -> list[Ties]:
        return folded((passes.ties(cover) for passes in self._each()), len(cover.tally.sizes))

    def census(self, cover: Cover, prices: Prices) -> Census:
        return Census.joined((passes.census(cover, prices) for passes in self._each()), cover.rows)

    def sample(self, part: float) -> list[Batch]:
        return [batch for passes in self._each() for batch in passes.sample(part)]

    def _each(self) -> Iterator[Passes]:
        rounds = -(-ROUNDS // len(self._order))
        for number in self._order.tolist():
            yield Passes(Adjacency.of(self._block(number)), self._threads, rounds)
