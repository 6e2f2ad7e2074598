"""A graph whose edges the workers read, shuffle and keep. The client holds a few numbers a node."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from clago_stream.errors import InputError
from clago_stream.fit.cluster import parts
from clago_stream.fit.cluster.connection import Cluster, Future
from clago_stream.fit.cluster.parts import Share
from clago_stream.fit.cluster.passes import ClusterPasses
from clago_stream.fit.cluster.shard import BLOCKS_A_SHARD, Shard, describe, reweighed
from clago_stream.fit.replay import Bookmark
from clago_stream.graph.archives import STANDARD_INPUT
from clago_stream.graph.notes import announce
from clago_stream.graph.read import edge_files, no_edges
from clago_stream.model.batch import Weights
from clago_stream.model.refine.passes import Records
from clago_stream.model.threads import Threads
from clago_stream.model.weight_scale import RAW, WeightScale
from clago_stream.settings import ReadOptions
from clago_stream.transport.address import Address

Piece = TypeVar("Piece")


def _readers(cluster: Cluster, pieces: Sequence[Piece]) -> list[tuple[str, list[Piece], Share]]:
    """Deal files or partitions out. If there are fewer than workers, workers share each."""
    if len(pieces) >= len(cluster.workers):
        count = min(len(pieces), len(cluster.slots))
        return [(cluster.slots[at], list(pieces[at::count]), Share(0, 1)) for at in range(count)]
    return [
        (worker, [piece], Share(way, len(workers)))
        for place, piece in enumerate(pieces)
        for workers in [cluster.workers[place :: len(pieces)]]
        for way, worker in enumerate(workers)
    ]


def _joined_notes(outlines: list[parts.Outline]) -> dict[str, Any]:
    notes: dict[str, Any] = {}
    for outline in outlines:
        for name, value in outline.notes.items():
            if isinstance(value, list):
                value = list(dict.fromkeys([*notes.get(name, ()), *value]))
            notes[name] = notes.get(name, 0) + value if type(value) is int else value
    return notes


class ClusterGraph:
    """Every step is a Dask task on the input, so a lost shard is made again from there."""

    def __init__(
        self, cluster: Cluster, read: list[tuple[str, Future]], ids: Future, adding: bool = False
    ) -> None:
        """`read` gives each part's worker and its `Graph`. It is emptied, to free the parts."""
        outlined = [cluster.submit(worker, parts.outline, part) for worker, part in read]
        self.ids, *outlines = cluster.gather([ids, *outlined])
        parts.check_columns(outlines)
        if len({outline.weighted for outline in outlines if outline.arcs}) > 1:
            raise InputError(
                "some parts of the graph have weights and some have none: give --weight none"
            )
        self._cluster, self._shards = cluster, self._shuffle(cluster, read, ids, adding)
        read.clear()
        self.weighted = any(outline.weighted for outline in outlines)
        self._degrees, arcs = self._describe(self._shards)
        self.node_count, self.edge_count = len(self.ids), arcs // 2
        self.notes = _joined_notes(outlines)
        if "repeats" in self.notes:
            self.notes["repeats"] += (sum(outline.arcs for outline in outlines) - arcs) // 2

    @classmethod
    def from_files(cls, cluster: Cluster, path: Path, options: ReadOptions) -> Self:
        """The workers must see the files at the same path as this process does."""
        if str(path) == STANDARD_INPUT:
            raise InputError("Dask workers cannot read this process's standard input: give a file")
        read = [
            (worker, cluster.submit(worker, parts.read_files, files, options, share))
            for worker, files, share in _readers(cluster, edge_files(path.absolute()))
        ]
        each = [cluster.submit(worker, parts.ids_of, part) for worker, part in read]
        graph = cls(cluster, read, cluster.submit(None, parts.all_ids, *each), options.adds_repeats)
        if not graph.node_count or ("negative_weights" in graph.notes and not graph.edge_count):
            raise no_edges(path, graph.notes)
        announce(path, graph.notes, graph.ids, graph.edge_count, options)
        return graph

    @classmethod
    def from_stream(cls, cluster: Cluster, address: Address, bookmark: Bookmark) -> Self:
        """Each worker reads its own partitions, as far as the bookmark."""
        positions = bookmark["positions"]
        readers = [
            (worker, {**bookmark, "positions": {each: positions[each] for each in own}}, share)
            for worker, own, share in _readers(cluster, sorted(positions))
        ]
        surveys = [
            cluster.submit(worker, parts.survey_stream, address, own)
            for worker, own, share in readers
            if not share.way
        ]
        surveyed = cluster.submit(None, parts.join_surveys, *surveys)
        read = [
            (worker, cluster.submit(worker, parts.read_stream, address, own, surveyed, share))
            for worker, own, share in readers
        ]
        return cls(cluster, read, cluster.submit(None, parts.ids_of, surveyed))

    def records(self, threads: Threads, scale: WeightScale = RAW) -> tuple[Records, Weights]:
        if scale == RAW or not self.weighted:
            return ClusterPasses(self._cluster, self._shards), self._degrees
        places = zip(self._cluster.slots, self._shards, strict=True)
        shards = [self._cluster.submit(at, reweighed, shard, scale) for at, shard in places]
        return ClusterPasses(self._cluster, shards), self._describe(shards)[0]

    def _describe(self, shards: list[Future]) -> tuple[Weights, int]:
        """Each node's degree, and the number of arcs."""
        cluster, degrees, arcs = self._cluster, np.zeros(len(self.ids)), 0
        places = zip(cluster.slots, shards, strict=True)
        for future in [cluster.submit(worker, describe, shard) for worker, shard in places]:
            ((nodes, theirs, more),) = cluster.gather([future])
            degrees[nodes], arcs = theirs, arcs + more
        return degrees, arcs

    @staticmethod
    def _shuffle(
        cluster: Cluster, read: list[tuple[str, Future]], ids: Future, adding: bool
    ) -> list[Future]:
        count = BLOCKS_A_SHARD * len(cluster.slots)
        numbered = [(at, part, cluster.submit(at, parts.numbers, part, ids)) for at, part in read]
        blocks = []
        for block in range(count):
            pieces = [cluster.submit(at, parts.deal, *own, block, count) for at, *own in numbered]
            owner = cluster.slots[block % len(cluster.slots)]
            blocks.append(cluster.submit(owner, parts.assemble, adding, *pieces))
        return [
            cluster.submit(worker, Shard, *blocks[slot :: len(cluster.slots)])
            for slot, worker in enumerate(cluster.slots)
        ]
