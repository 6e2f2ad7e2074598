"""Gather each node's arcs on disk, to make a graph that is larger than memory."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clago_stream.graph import disk
from clago_stream.graph.arcs import Arcs, both_ways, records_of, renumber, sources_of
from clago_stream.graph.disk import DiskGraph, NeighbourFiles
from clago_stream.graph.scratch import ScratchFile
from clago_stream.model.batch import UNWEIGHTED, Indices, Weights

_HASH_BITS = 32
_FAN_BITS = 6  # 64 open files for each level of splitting; macOS allows a process 256
_ARCS_AT_ONCE = 1 << 18  # keeps numpy's temporary arrays near the cache


def node_hashes(nodes: Indices) -> NDArray[np.uint32]:
    """MurmurHash3's finaliser. It is one-to-one, so enough of its bits part any two nodes."""
    hashes = nodes.astype(np.uint32)
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):
        hashes ^= hashes >> shift
        hashes *= np.uint32(factor)
    hashes ^= hashes >> 16
    return hashes


class _Buckets:
    """Files of arcs, chosen by the `bits` of the source's hash that follow the `used` ones."""

    def __init__(self, folder: Path, used: int, bits: int) -> None:
        self._folder = folder
        self._used = used + bits
        self._count = 1 << bits
        self._files: dict[int, ScratchFile] = {}

    def add(self, arcs: Arcs) -> None:
        for bucket, part in enumerate(self._deal(arcs, sources_of(arcs))):
            if len(part):
                if bucket not in self._files:
                    self._files[bucket] = ScratchFile(self._folder, arcs.dtype)
                self._files[bucket].append(part)

    def drain(self, nodes: Indices) -> Iterator[tuple[Indices, Arcs]]:
        """Yield the nodes and their arcs, a block at a time. Each file goes once it is read."""
        for bucket, members in enumerate(self._deal(nodes, nodes)):
            file = self._files.get(bucket)
            if file is None:
                if len(members):
                    yield members, both_ways(members[:0], members[:0], UNWEIGHTED)
            elif file.length <= disk.BLOCK_ARCS or len(members) == 1:
                yield members, file.read(0, file.length)
                file.close()
            else:
                yield from self._split(file, members)

    def close(self) -> None:
        for file in self._files.values():
            file.close()

    def _split(self, file: ScratchFile, nodes: Indices) -> Iterator[tuple[Indices, Arcs]]:
        wanted = (file.length // disk.BLOCK_ARCS).bit_length()
        bits = min(wanted, _FAN_BITS, _HASH_BITS - self._used)
        with closing(_Buckets(self._folder, self._used, bits)) as finer:
            for first in range(0, file.length, _ARCS_AT_ONCE):
                finer.add(file.read(first, first + _ARCS_AT_ONCE))
            file.close()
            yield from finer.drain(nodes)

    def _deal(self, items: NDArray[Any], nodes: Indices) -> list[NDArray[Any]]:
        buckets = (node_hashes(nodes) >> (_HASH_BITS - self._used)).astype(np.uint8)
        buckets &= self._count - 1
        items = items.take(np.argsort(buckets, kind="stable"))  # on bytes, a counting sort
        ends = np.bincount(buckets, minlength=self._count).cumsum().tolist()
        return [items[first:end] for first, end in pairwise([0, *ends])]


class Spill:
    """Takes edges a block at a time, and gives on disk the graph that `Graph.from_edges` would.

    Close it if `finish` may not be reached.
    """

    def __init__(self, folder: Path, adding: bool = False) -> None:
        ScratchFile(folder, np.uint8).close()  # a bad folder fails now, before any long read
        self._folder, self._adding = folder, adding
        self._buckets = _Buckets(folder, 0, _FAN_BITS)
        self._weighted: bool | None = None
        self._edges = self._self_loops = self._zero_weights = 0

    def add(self, sources: Indices, targets: Indices, weights: Weights = UNWEIGHTED) -> None:
        """Add edges between dense indices. `weights` are checked already, and always or never."""
        if not len(sources):
            return
        if self._weighted not in (None, len(weights) > 0):
            raise ValueError("some blocks of edges have weights and some have none")
        self._weighted = len(weights) > 0
        kept = sources != targets
        proper = int(np.count_nonzero(kept))
        self._self_loops += len(kept) - proper
        if self._weighted:
            kept &= weights != 0
            weights = weights[kept]
        sources, targets = sources[kept], targets[kept]
        self._zero_weights += proper - len(sources)
        self._edges += len(sources)
        for first in range(0, len(sources), _ARCS_AT_ONCE // 2):
            part = slice(first, first + _ARCS_AT_ONCE // 2)
            self._buckets.add(both_ways(sources[part], targets[part], weights[part]))

    def finish(self, ids: NDArray[Any], ranks: Indices | None = None) -> DiskGraph:
        """Return the graph, which the caller closes. This uses the spill up.

        Node i is `ids[i]`. With `ranks`, the node that was added as i becomes `ranks[i]` first.
        """
        degrees, members, starts = np.zeros(len(ids), np.int64), [], [0]
        with closing(self), ExitStack() as on_failure:
            files = on_failure.enter_context(closing(NeighbourFiles(self._folder)))
            for nodes, arcs in self._buckets.drain(np.arange(len(ids), dtype=np.int32)):
                if ranks is not None:
                    nodes = np.sort(ranks[nodes])
                    renumber(arcs, ranks)
                block = records_of(nodes, arcs, self._adding)
                files.write(starts[-1], block.neighbours, block.weights)
                degrees[nodes] = np.diff(block.starts)
                members.append(nodes)
                starts.append(starts[-1] + len(block.neighbours))
                del arcs, block  # before the next is read
            on_failure.pop_all()
        notes = {"self_loops": self._self_loops, "repeats": self._edges - starts[-1] // 2}
        if self._zero_weights:
            notes["zero_weights"] = self._zero_weights
        return DiskGraph(ids, degrees, notes, members, starts, files)

    def close(self) -> None:
        self._buckets.close()
