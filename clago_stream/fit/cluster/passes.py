"""The client's side of a pass: send what changed, and gather what the shards make of it."""

import uuid
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from clago_stream.fit.cluster import shard
from clago_stream.fit.cluster.connection import Cluster, Future
from clago_stream.fit.cluster.shard import News
from clago_stream.model.arrays import concatenated
from clago_stream.model.batch import Batch, Indices, Weights
from clago_stream.model.refine.census import Census
from clago_stream.model.refine.cover import Changes, Cover, commit, row_prints, trimmed
from clago_stream.model.refine.objective import Prices, Tally
from clago_stream.model.refine.ties import Ties, folded

# Nodes in one round do not see each other's changes, and each round costs a trip to the workers.
# So a sweep takes more rounds the larger the part of the nodes that is astir.
MOST_ROUNDS = 6
ROUNDS_FOR_ALL = 24  # times that part: no round then changes more nodes than on one machine

_INLINE_BYTES = 2**18  # smaller news goes with each task; larger goes once, as a task's result


def _itself(news: News) -> News:
    return news


class ClusterPasses:
    """`Records` on workers. Their steps change nothing, so any of them can be run again."""

    def __init__(self, cluster: Cluster, shards: list[Future]) -> None:
        self._cluster, self._shards = cluster, shards
        self._fit, self._version, self._seed = uuid.uuid4().hex, 0, 0
        # The rows and the tally as the workers have them.
        self._prints, self._width = np.zeros(0, np.int64), 0
        self._sums: Weights = np.zeros((0, 0))

    def shuffle(self, seed: int) -> None:
        self._seed = seed

    def sweep(self, cover: Cover, prices: Prices) -> int:
        astir = np.count_nonzero(cover.flags) / len(cover.flags)
        rounds = min(MOST_ROUNDS, 1 + int(astir * ROUNDS_FOR_ALL))
        before, changed, nodes = cover._replace(flags=cover.flags.copy()), 0, None
        cover.flags[:] = 0
        for turn in range(rounds):
            parts = self._ask(before, nodes, shard.propose, prices, self._seed, (turn, rounds))
            changes: Changes = concatenated(parts)
            commit(cover, changes)
            changed, nodes = changed + len(changes.nodes), changes.nodes
        return changed

    def ties(self, cover: Cover) -> list[Ties]:
        parts = self._ask(cover, None, shard.ties)
        return folded(([part] for part in parts), len(cover.tally.sizes))

    def census(self, cover: Cover, prices: Prices) -> Census:
        def parts() -> Iterator[Census]:  # a block at a time, or all would be held twice
            for block in range(shard.BLOCKS_A_SHARD):
                changed = np.zeros(0, np.int32) if block else None
                yield from self._ask(cover, changed, shard.census, prices, block)

        return Census.joined(parts(), cover.rows)

    def sample(self, part: float) -> list[Batch]:
        places = zip(self._cluster.slots, self._shards, strict=True)
        asked = [self._cluster.submit(at, shard.sample, each, part) for at, each in places]
        return [batch for batches in self._cluster.gather(asked) for batch in batches]

    def _whole(self, cover: Cover) -> News:
        self._version += 1
        self._prints, self._width = row_prints(cover.rows), cover.rows.shape[1]
        self._sums = np.array(cover.tally)
        rows, sums = (None, trimmed(cover.rows), cover.rows.shape[1]), (None, self._sums)
        rest = (cover.count_costs, cover.flags, cover.degrees)
        return News._make((self._fit, self._version, *rows, *sums, *rest))

    def _news(self, cover: Cover, changed: Indices | None) -> News:
        """Within a sweep the changed nodes are known, and the flags stay."""
        if self._width != cover.rows.shape[1]:
            return self._whole(cover)
        self._version += 1
        nodes = changed
        if nodes is None:
            nodes = np.flatnonzero(row_prints(cover.rows) != self._prints).astype(np.int32)
        rows = cover.rows[nodes]
        self._prints[nodes] = row_prints(rows)
        own = (self._fit, self._version, nodes, trimmed(rows), rows.shape[1])
        rest = (cover.count_costs, cover.flags if changed is None else None, None)
        return News._make((*own, *self._changed_sums(cover.tally), *rest))

    def _changed_sums(self, tally: Tally) -> tuple[Indices | None, Weights]:
        before, self._sums = self._sums, np.array(tally)
        if before.shape != self._sums.shape:
            return None, self._sums
        labels = np.flatnonzero((before != self._sums).any(axis=0)).astype(np.int32)
        return labels, self._sums.take(labels, axis=1)

    def _ask(
        self, cover: Cover, changed: Indices | None, step: Callable[..., Any], *arguments: Any
    ) -> list[Any]:
        answers = self._send(self._news(cover, changed), step, arguments)
        if any(answer is None for answer in answers):  # a worker took over a lost one's shard
            answers = self._send(self._whole(cover), step, arguments)
        return answers

    def _send(self, news: News, step: Callable[..., Any], arguments: tuple[Any, ...]) -> list[Any]:
        cluster, parcel = self._cluster, news
        if sum(getattr(each, "nbytes", 0) for each in news) > _INLINE_BYTES:
            parcel = cluster.submit(cluster.slots[0], _itself, parcel)
        places = zip(cluster.slots, self._shards, strict=True)
        return cluster.gather(
            [
                cluster.submit(at, shard.perform, each, parcel, step, *arguments)
                for at, each in places
            ]
        )
