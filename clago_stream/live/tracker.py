"""The live engine: edits in, changed memberships and events out."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from clago_stream.graph.graph import Graph
from clago_stream.live.clustering import Clustering
from clago_stream.live.events import Event
from clago_stream.live.graph import LiveGraph
from clago_stream.live.identity import Identity
from clago_stream.live.repair import where
from clago_stream.model.arrays import prefixed, section
from clago_stream.model.batch import Indices, Offsets
from clago_stream.model.threads import Threads
from clago_stream.model.weight_scale import WeightScale
from clago_stream.records.edits import Edits
from clago_stream.settings import LiveSettings

# Within a backlog, communities are settled when this part of the graph has changed. Settling more
# often would slow the catching up, and would report states that were only ever half written.
BACKLOG_PART = 0.5
LEAST_BACKLOG = 32  # changes: about the smallest graph with two communities

_SPARE_LABELS = 1024  # so that renumbering, which reads every row, stays rare
_ABSENT_PART = 0.2  # of the node indices: above it they are renumbered, which copies the graph


class Memberships(NamedTuple):
    """`gamma` is nodes by communities. Both `ids` and `communities` name its rows or columns."""

    ids: NDArray[Any]
    gamma: sp.csr_array
    communities: Offsets


class Update(NamedTuple):
    """What one settling changed: nodes that are new or in other communities, and those that left.

    `time` is the latest time seen, if any was.
    """

    changed: Memberships
    removed: NDArray[Any]
    events: list[Event]
    time: float | None


class Tracker:
    """Edits change the graph at once. Communities follow when they are settled.

    The updates depend on the edits and on the calls to `settle`: not on how the edits are cut into
    batches, nor on the threads, nor on whether the state was saved and restored in between.
    """

    def __init__(self, settings: LiveSettings, threads: Threads) -> None:
        self.settings = settings
        self.graph = LiveGraph(settings)
        self._clustering = Clustering(settings, threads)
        self._identity = Identity(self._clustering.cover, settings.remember)
        self._announced = np.zeros(0, np.bool_)  # by node: it was present at the last settling
        self._settled_size = 0  # of the graph, at the last settling
        self.unsettled = 0  # edits
        self.touched: Indices = np.zeros(0, np.int32)  # the last settling found their edges edited

    def start(
        self, graph: Graph, gamma: sp.csr_array, time: float = -np.inf, next_id: int = 0
    ) -> Update:
        """Begin from a batch result, whose numbers become the ids. New ids start at `next_id`."""
        self.graph = LiveGraph.of(graph, self.settings, time)
        left_out = self._clustering.start(self.graph.adjacency(), gamma)
        self._identity = Identity(self._clustering.cover, self.settings.remember)
        self._identity.next_id = max(self._identity.next_id, next_id)
        return self._settle(self.graph.take_stir() + left_out)

    def apply(self, edits: Edits) -> list[Update]:
        """Change the graph, and settle on the way if the settings call for it."""
        return list(self.applying(edits))

    def applying(self, edits: Edits) -> Iterator[Update]:
        """As `apply`. While an update is looked at, the graph is as it was settled."""
        script, done = self.graph.script(edits), 0
        while done < len(edits.kinds):
            end, most_pending = len(edits.kinds), np.inf
            if (every := self.settings.settle_every) is None:
                most_pending = max(float(LEAST_BACKLOG), BACKLOG_PART * self._settled_size)
            else:
                end = min(end, done + every - self.unsettled)
            reached = self.graph.run(script, done, end, most_pending)
            self.unsettled, done = self.unsettled + reached - done, reached
            if self.unsettled == every or self.graph.pending >= most_pending:
                table = self.graph.table
                yield self._settle(self.graph.take_stir(), in_backlog=every is None)
                if self.graph.table is not table:
                    edits, done = edits.after(done), 0
                    script = self.graph.script(edits)

    def settle(self) -> Update:
        """Expire old edges, and bring the communities up to date."""
        return self._settle(self.graph.take_stir())

    def memberships(self, ids: Sequence[Any] | None = None) -> Memberships:
        """Of every node, or of those among `ids` that the graph has. Nothing may be unsettled."""
        if ids is None:
            return self._memberships(where(self.graph.present))
        nodes = np.unique(self.graph.table.find(ids))
        nodes = nodes[nodes >= 0]
        return self._memberships(nodes[self.graph.present[nodes]])

    @property
    def next_id(self) -> int:
        """The id that the next new community will get."""
        return self._identity.next_id

    @property
    def weight_scale(self) -> WeightScale:
        """For the weights as `graph` stores them."""
        return self._clustering.scale

    def conclude(self) -> dict[str, Any] | None:
        """Say what weights are worth at the end, and return a summary's `weight_scale`."""
        return self._clustering.conclude(self.graph.adjacency(), self.graph.scale)

    def figures(self) -> dict[str, int]:
        return {
            "nodes": int(np.count_nonzero(self.graph.present)),
            "edges": self.graph.arcs // 2,
            "communities": int(np.count_nonzero(self._identity.ids >= 0)),
        }

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Copies, which later edits leave unchanged."""
        progress = np.array([self._settled_size, self.unsettled])
        return (
            {"announced": self._announced, "progress": progress}
            | prefixed("graph/", self.graph.to_arrays())
            | prefixed("clustering/", self._clustering.to_arrays())
            | prefixed("identity/", self._identity.to_arrays())
        )

    @classmethod
    def from_arrays(
        cls, settings: LiveSettings, threads: Threads, arrays: Mapping[str, NDArray[Any]]
    ) -> Self:
        tracker = cls(settings, threads)
        tracker.graph = LiveGraph.from_arrays(section("graph/", arrays), settings)
        tracker._clustering.restore(section("clustering/", arrays))
        tracker._identity = Identity(tracker._clustering.cover, settings.remember)
        tracker._identity.restore(section("identity/", arrays))
        tracker._announced = arrays["announced"]
        tracker._settled_size, tracker.unsettled = arrays["progress"].tolist()
        return tracker

    def _settle(self, stir: NDArray[np.float64], in_backlog: bool = False) -> Update:
        graph, degrees = self.graph, self._clustering.cover.degrees.copy()
        self.touched = where(stir)
        moved = self._clustering.settle(
            graph.adjacency(), self.touched, stir, in_backlog, graph.scale
        )
        changed, events = self._identity.follow(
            self._clustering.cover, moved, graph.adjacency(), degrees, graph.table.ids, graph.clock
        )
        present, announced = graph.present, np.zeros(graph.size, np.bool_)
        announced[: len(self._announced)] = self._announced
        removed = graph.table.ids(where(announced & ~present))
        announced[changed] = False
        memberships = self._memberships(where(present & ~announced))
        self._tidy()
        self._announced, self.unsettled = graph.present.copy(), 0
        self._settled_size = max(graph.arcs // 2, graph.size)
        return Update(memberships, removed, events, graph.clock if graph.clock > -np.inf else None)

    def _memberships(self, nodes: Indices) -> Memberships:
        gamma = self._clustering.gamma(self.graph.adjacency(), nodes)
        communities, columns = np.unique(self._identity.ids[gamma.indices], return_inverse=True)
        shape = (len(nodes), len(communities))
        gamma = sp.csr_array((gamma.data, columns, gamma.indptr), shape=shape)
        gamma.sort_indices()
        return Memberships(self.graph.table.ids(nodes), gamma, communities)

    def _tidy(self) -> None:
        """Let go of removed nodes and ended communities, so that memory follows the live graph."""
        figures, nodes = self.figures(), None
        if figures["nodes"] < (1 - _ABSENT_PART) * self.graph.size:
            nodes = where(self.graph.present)
            self.graph.keep(nodes)
        elif len(self._identity.ids) < 2 * figures["communities"] + _SPARE_LABELS:
            return
        labels = self._clustering.keep(nodes)
        self._identity.keep(self._clustering.cover, labels)
