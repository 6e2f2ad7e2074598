"""The current graph: its node ids, its edges, and what has changed since it was last looked at."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from clago_stream.graph.graph import Graph
from clago_stream.live import adjacency
from clago_stream.live.adjacency import (
    ARCS,
    CLOCK,
    FADED,
    HALF_LIFE,
    LANDMARK,
    LIGHTEST,
    NODES,
    PENDING,
    USED,
    WINDOW,
    LiveAdjacency,
    Nodes,
    Pool,
    Script,
)
from clago_stream.model.adjacency import Adjacency, take
from clago_stream.model.arrays import prefixed, section, with_room
from clago_stream.model.batch import UNWEIGHTED, Batch, Indices, Weights
from clago_stream.records.edits import UNTIMED, Edits
from clago_stream.records.node_table import NodeTable
from clago_stream.settings import LiveSettings

_COUNTED = {
    "self_loops": adjacency.SELF_LOOPS,
    "repeats": adjacency.REPEATS,
    "unknown_edges": adjacency.UNKNOWN_EDGES,
    "unknown_nodes": adjacency.UNKNOWN_NODES,
}


class LiveGraph:
    """Edits leave the same graph, to the order of its arcs, however they are cut into batches.

    A removed node keeps its index until `keep`. Edges expire `window` after they were last given.
    With a half-life, the weights in `adjacency` are the present ones divided by `scale`.
    """

    _nodes: Nodes
    _pool: Pool
    _indices: Indices  # 0, 1, 2 ...

    def __init__(self, settings: LiveSettings) -> None:
        self.window, self.half_life = settings.window, settings.half_life
        # How far the clock must move to expire an edge that was given once.
        self.horizon = min(self.window or np.inf, FADED * (self.half_life or np.inf))
        self.expires = self.window is not None or self.half_life is not None
        self.table = NodeTable()
        self._totals = np.zeros(adjacency.TOTALS)
        self._totals[[CLOCK, LANDMARK, LIGHTEST]] = -np.inf, -np.inf, np.inf
        self._totals[[HALF_LIFE, WINDOW]] = self.half_life or 0, self.window or np.inf
        self._weighted, self._timed = self.half_life is not None, self.expires
        self._lay_out(np.zeros(1, np.int64), Pool(np.zeros(0, np.int32), UNWEIGHTED, UNTIMED))

    @classmethod
    def of(cls, graph: Graph, settings: LiveSettings, time: float) -> Self:
        """Start from a whole graph, whose edges count as given at that time."""
        live = cls(settings)
        live.table.index(graph.ids)
        live._totals[[NODES, ARCS, CLOCK]] = graph.node_count, len(graph.neighbours), time
        live._totals[LANDMARK] = time
        live._totals[LIGHTEST] = graph.weights.min() if len(graph.weights) else 1
        times = np.full(len(graph.neighbours), time, np.float64) if live.expires else UNTIMED
        live._lay_out(graph.starts, Pool(graph.neighbours, graph.weights, times))
        live.present[:] = True
        return live

    @property
    def size(self) -> int:
        """The indices in use, removed nodes' too."""
        return int(self._totals[NODES])

    @property
    def arcs(self) -> int:
        return int(self._totals[ARCS])

    @property
    def pending(self) -> float:
        """About how many edges and nodes have changed since `take_stir`."""
        return float(self._totals[PENDING])

    @property
    def clock(self) -> float:
        """The latest time seen, or minus infinity."""
        return float(self._totals[CLOCK])

    @property
    def scale(self) -> float:
        """What the weights in `adjacency` have faded by."""
        landmark = float(self._totals[LANDMARK])
        if self.half_life is None or landmark == -np.inf:
            return 1.0
        return float(2.0 ** max((landmark - self.clock) / self.half_life, -500))

    @property
    def present(self) -> NDArray[np.bool_]:
        return self._nodes.present[: self.size]

    def counts(self) -> dict[str, int]:
        """What has been dropped or passed over, from the start."""
        return {name: int(self._totals[place]) for name, place in _COUNTED.items()}

    def adjacency(self) -> Adjacency:
        """A view that the next edit spoils. Record i is node i."""
        nodes, size = self._nodes, self.size
        spans = (self._indices[:size], nodes.firsts[:size], nodes.ends[:size])
        return Adjacency(*spans, self._pool.neighbours, self._pool.weights)

    def script(self, edits: Edits) -> Script:
        """Number the edits' ids. The script holds until `keep`."""
        indices = self.table.index(edits.ids)
        starts = np.append(0, np.cumsum(edits.degrees))
        heads = starts[:-1] + np.arange(len(edits.degrees))
        if len(self.table) > len(self._indices):
            self._nodes = Nodes(*(with_room(each, len(self.table)) for each in self._nodes))
            self._indices = np.arange(len(self._nodes.firsts), dtype=np.int32)
        if not self._weighted and np.any(edits.weights != 1):
            self._weighted = True
            self._repack()
        if not self._timed and len(edits.times):
            self._timed = True
            self._repack()
        weights, times = (np.array(each, np.float64) for each in (edits.weights, edits.times))
        batch = Batch(indices[heads], starts, np.delete(indices, heads), weights)
        return Script(np.array(edits.kinds, np.uint8), batch, times)

    def run(self, script: Script, first: int, end: int, most_pending: float) -> int:
        """Apply edits until that much is pending. Return the number of the next."""
        while True:
            first, lacking = adjacency.run_script(
                self._live_adjacency, script, first, end, most_pending
            )
            if not lacking:
                return first
            self._repack(lacking)

    def advance(self, time: float) -> None:
        self._totals[CLOCK] = max(self.clock, time)

    def date(self, time: float) -> None:
        """Count every edge as given at that time. For those that came before any time was known."""
        self._pool.times[: int(self._totals[USED])] = time

    def rewind(self, time: float) -> None:
        """Set the clock back. Edges keep their weights, and none stays newer than the clock."""
        if time < self.clock:
            self._totals[LANDMARK] -= self.clock - time
            self._totals[CLOCK] = time
            for times in (self._pool.times[: int(self._totals[USED])], self._nodes.oldest):
                np.fmin(times, time, out=times)

    def take_stir(self) -> Weights:
        """Expire old edges. Return the weight that each node gained and lost, and start afresh."""
        if self.expires:
            before = self.clock - (self.window or np.inf)
            faded_before = self.clock - FADED * (self.half_life or np.inf)
            least = float(self._totals[LIGHTEST]) / 2**FADED / self.scale
            adjacency.expire(self._live_adjacency, before, faded_before, least)
            self.present[:] = (self._nodes.ends > self._nodes.firsts)[: self.size]
        if self._totals[USED] > 4 * (self.arcs + self.size):
            self._repack()
        stir = self._nodes.stir[: self.size].copy()
        self._nodes.stir[: self.size] = self._totals[PENDING] = 0
        return stir

    def keep(self, nodes: Indices) -> None:
        """Forget all other nodes, which have no edges, and number these from 0. Nothing pends."""
        numbers = np.empty(self.size, np.int32)
        numbers[nodes] = np.arange(len(nodes))
        starts, pool = self._packed(nodes)
        ids, self.table = self.table.ids(nodes), NodeTable()
        self.table.index(ids)
        self._totals[NODES] = len(nodes)
        self._lay_out(starts, pool._replace(neighbours=numbers[pool.neighbours]))
        self.present[:] = True

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Copies, which later edits leave unchanged."""
        starts, pool = self._packed(self._indices[: self.size])
        totals = self._totals.copy()
        totals[USED] = 0  # it depends on the history of the pool, not on the graph
        own = {"starts": starts, "totals": totals, "present": self.present.copy()}
        own["stir"] = self._nodes.stir[: self.size].copy()
        return own | pool._asdict() | prefixed("ids/", self.table.to_arrays())

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]], settings: LiveSettings) -> Self:
        live = cls(settings)
        live.table = NodeTable.from_arrays(section("ids/", arrays))
        live._totals[: len(arrays["totals"])] = arrays["totals"]  # older ones have fewer
        live._lay_out(arrays["starts"], Pool(*(arrays[name] for name in Pool._fields)))
        live.present[:], live._nodes.stir[:] = arrays["present"], arrays["stir"]
        return live

    @property
    def _live_adjacency(self) -> LiveAdjacency:
        return LiveAdjacency(self._pool, self._nodes, self._totals)

    def _packed(self, nodes: Indices) -> tuple[NDArray[np.int64], Pool]:
        whole = self.adjacency()
        batch, times = take(whole, nodes), UNTIMED
        if len(self._pool.times):
            times = take(whole._replace(weights=self._pool.times), nodes).weights
        return batch.starts, Pool(batch.neighbours, batch.weights, times)

    def _lay_out(self, starts: NDArray[np.int64], pool: Pool) -> None:
        size = self.size
        spans = (starts[:-1].copy(), starts[1:].copy(), np.zeros(size, np.int64))
        present, stir, oldest = np.zeros(size, np.bool_), np.zeros(size), np.full(size, -np.inf)
        self._nodes = Nodes(*spans, present, stir, oldest, np.zeros(size, np.int64))
        self._indices = np.arange(size, dtype=np.int32)
        self._pool = pool
        self._weighted |= len(pool.weights) > 0
        self._timed |= len(pool.times) > 0
        self._repack()

    def _repack(self, more: int = 0) -> None:
        # Packed rows take under two thirds of this. The rest costs no memory until it is written.
        room = 2 * (self.arcs + more) + 4 * self.size + 64
        weights = np.empty(room if self._weighted else 0)
        times = np.empty(room if self._timed else 0)
        source, self._pool = self._pool, Pool(np.empty(room, np.int32), weights, times)
        adjacency.repack(source, self._live_adjacency)
