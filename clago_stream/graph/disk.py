"""A graph whose edges stay on disk. Memory holds a few numbers for each node, and one block."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clago_stream.graph.scratch import ScratchFile
from clago_stream.model.adjacency import Adjacency, degrees, take
from clago_stream.model.batch import Batch, Indices, Offsets, Weights
from clago_stream.model.refine.blocks import BlockPasses
from clago_stream.model.refine.passes import Records
from clago_stream.model.threads import Threads
from clago_stream.model.weight_scale import RAW, WeightScale

BLOCK_ARCS = 1 << 22  # 16 MB of neighbours, and 32 MB of weights if there are any


class NeighbourFiles:
    """Neighbours on disk, with their weights beside them if they have any."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        with ExitStack() as stack:
            self._neighbours = stack.enter_context(closing(ScratchFile(folder, np.int32)))
            self._weights = stack.enter_context(closing(ScratchFile(folder, np.float64)))
            self.close = stack.pop_all().close

    @property
    def weighted(self) -> bool:
        return self._weights.length > 0

    def write(self, first: int, neighbours: Indices, weights: Weights) -> None:
        self._neighbours.write(first, neighbours)
        if len(weights):
            self._weights.write(first, weights)

    def read(self, first: int, end: int) -> tuple[Indices, Weights]:
        return self._neighbours.read(first, end), self._weights.read(first, end)


def _starts(lengths: NDArray[Any] | Sequence[int]) -> Offsets:
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


@dataclass(frozen=True, eq=False)
class DiskGraph:
    """`ids` and `notes` are as in a `Graph`. `degrees` counts each node's neighbours.

    Each node is in one block. Block i holds the nodes `members[i]`, which rise, and its neighbours
    begin at `block_starts[i]` in `files`. `close` gives the disk space back.
    """

    ids: NDArray[Any]
    degrees: Offsets
    notes: dict[str, Any]
    members: list[Indices]
    block_starts: list[int]
    files: NeighbourFiles

    @property
    def node_count(self) -> int:
        return len(self.ids)

    @property
    def edge_count(self) -> int:
        return self.block_starts[-1] // 2

    @property
    def weighted(self) -> bool:
        return self.files.weighted

    @property
    def block_count(self) -> int:
        return len(self.members)

    def block(self, number: int) -> Batch:
        """Read the whole records of a pseudo-random subset of the nodes."""
        nodes = self.members[number]
        first, end = self.block_starts[number : number + 2]
        return Batch(nodes, _starts(self.degrees[nodes]), *self.files.read(first, end))

    def blocks(self) -> Iterator[Batch]:
        return map(self.block, range(self.block_count))

    def records(self, threads: Threads, scale: WeightScale = RAW) -> tuple[Records, Weights]:
        """As `Graph.records`. Each pass reads the blocks again."""

        def scaled(number: int) -> Batch:
            return scale.of_batch(self.block(number))

        weights = self.degrees.astype(np.float64)
        for block in map(scaled, range(self.block_count)) if self.weighted else ():
            weights[block.nodes] = degrees(Adjacency.of(block))
        return BlockPasses(scaled, self.block_count, threads), weights

    def take_each(self, groups: Sequence[Indices]) -> Iterator[Batch]:
        """`Graph.take` for each group in turn. Together the groups must hold every node once.

        Reading record by record would cost a seek each. Instead the records are copied once, so
        that those of each run of groups, about a block in all, lie together.
        """
        arcs_before = _starts([int(self.degrees[nodes].sum()) for nodes in groups])
        _, firsts = np.unique(arcs_before[:-1] // BLOCK_ARCS, return_index=True)
        bounds = [*firsts.tolist(), len(groups)]
        runs = [groups[first:end] for first, end in pairwise(bounds)]
        run_starts = arcs_before[bounds].tolist()
        with closing(NeighbourFiles(self.files.folder)) as copy:
            places = self._copy_by_run(runs, run_starts, copy)
            for run, (first, end) in zip(runs, pairwise(run_starts), strict=True):
                neighbours, weights = copy.read(first, end)
                for nodes in run:
                    at = places[nodes] - first
                    records = Adjacency(nodes, at, at + self.degrees[nodes], neighbours, weights)
                    yield take(records, np.arange(len(nodes), dtype=np.int32))

    def close(self) -> None:
        self.files.close()

    def _copy_by_run(
        self, runs: list[Sequence[Indices]], run_starts: list[int], copy: NeighbourFiles
    ) -> Offsets:
        """Return where in the copy each node's neighbours begin."""
        run_of = np.empty(self.node_count, np.int32)
        for number, run in enumerate(runs):
            run_of[np.concatenate(run)] = number
        places, cursors = np.empty(self.node_count, np.int64), list(run_starts)
        for block in self.blocks():
            by_run = np.argsort(run_of[block.nodes]).astype(np.int32)
            nodes, starts, neighbours, weights = take(Adjacency.of(block), by_run)
            bounds = run_of[nodes].searchsorted(np.arange(len(runs) + 1)).tolist()
            for number, (first, end) in enumerate(pairwise(bounds)):
                arcs = slice(starts[first], starts[end])
                copy.write(cursors[number], neighbours[arcs], weights[arcs])
                places[nodes[first:end]] = starts[first:end] + (cursors[number] - arcs.start)
                cursors[number] += int(arcs.stop - arcs.start)
        return places
