"""The communities of a graph that changes, and how much of the search each change deserves."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from clago_stream.live.history import History
from clago_stream.live.repair import Mask, Repair, where
from clago_stream.live.weighing import Weigher
from clago_stream.model import gamma
from clago_stream.model.adjacency import Adjacency, degrees
from clago_stream.model.arrays import prefixed, section, sums_by, with_room
from clago_stream.model.batch import Indices, Weights
from clago_stream.model.refine.cover import (
    FREE,
    Cover,
    compacted,
    count_in,
    fit_count_costs,
    members_of,
    membership_matrix,
    padded_rows,
    partition,
    recount,
    row_lengths,
    trimmed,
    widened,
)
from clago_stream.model.refine.fit import RESTART_ARCS
from clago_stream.model.refine.objective import Prices, Tally, full_naming
from clago_stream.model.refine.overlap_stage import shares_of, weigh
from clago_stream.model.refine.search import QUIET
from clago_stream.model.threads import Threads
from clago_stream.model.weight_scale import WeightScale
from clago_stream.settings import LiveSettings

# In nats. With 1.5, real graphs wander under changes that cancel out. With 3, nodes stay in
# communities that they have left, and planted drift gives false events.
INERTIA = 2.0

# A community is looked at as a whole once this part of its volume has changed. A merge or a split
# takes several times as much, and the look costs less than the visits that led to it.
WORN = 0.05
LEAST_WEAR = 4  # ends of edges, or that part of a tiny volume: one edge pays for no merge or split

# Local steps cannot leave every poor optimum. So whenever this part of the graph has changed, a
# fresh fit competes with them. That is a small, constant cost for each change.
REFIT_CHURN = 0.25


def _steady(prices: Prices) -> Prices:
    return prices._replace(inertia=INERTIA, node_inertia=INERTIA)


def _moves(before: sp.csr_array, after: sp.csr_array) -> float:
    """About how many nodes would change community, if each new one took the id most like it."""
    common = before.sign().T @ after.sign()
    if not common.nnz:
        return 0.0
    return float(max(before.nnz - common.max(axis=1).sum(), after.nnz - common.max(axis=0).sum()))


class Clustering:
    """A label is a place in the cover's sums, and means nothing to users."""

    cover: Cover

    def __init__(self, settings: LiveSettings, threads: Threads) -> None:
        self._settings, self._threads = settings, threads
        empty = partition(np.zeros(0, np.int32), np.zeros(0))
        self._hold(recount(widened(empty, settings.max_memberships), 0))
        self._prices = _steady(Prices(1.0, 1.0, 0.5, settings.resolution))
        self._history, self._weigher = History(), Weigher(settings, threads)
        self._wear = np.zeros(0)  # by label: the weight that changed since it was looked at
        self._churn = 0.0  # the part of the graph that changed since the last fresh fit
        self._turn = 0

    @property
    def scale(self) -> WeightScale:
        return self._weigher.scale

    def conclude(self, graph: Adjacency, faded_by: float) -> dict[str, Any] | None:
        return self._weigher.conclude(graph, faded_by)

    def start(self, graph: Adjacency, shares: sp.csr_array) -> Weights:
        """Begin with these memberships. Return the stir of the nodes that they leave out."""
        self._weigher.review(graph, 1.0, self._settings.seed)
        repair = self._repair(graph, graph.nodes)
        self._history.changes(graph, where(np.diff(shares.indptr)), self.cover.degrees)
        if self.cover.degrees.any():
            repair.adopt(graph.nodes, shares)
            self._weigh(repair, graph)
        self._finish(repair)
        return np.where(self.cover.rows[:, 0] == FREE, degrees(graph), 0.0)

    def settle(
        self, graph: Adjacency, stirred: Indices, stir: Weights, in_backlog: bool, faded_by: float
    ) -> Indices:
        """Bring the communities up to date with the graph. Return the nodes that may have moved."""
        self._grow(len(stir))
        touched, net = self._history.changes(graph, stirred, stir)
        if not len(touched):
            return touched
        self._turn += 1
        tally, before = self.cover.tally, self.cover.degrees[touched]
        density = tally.inside / np.where(tally.volumes > 0, tally.volumes, np.inf)
        repair = self._repair(graph, touched)
        now = self.cover.degrees[touched]
        scaled = partial(self._weigher.stir, graph.part(touched), before, now)
        stir, net = scaled(stir[touched]), np.sign(net) * scaled(np.abs(net))
        self._wear += self._by_label(self.cover, touched, net) / 2
        recent = self._history.recent
        recent[touched] = np.clip(recent[touched] + (stir + now - before) / 2, 0, now)
        repair.rewrite(touched[now == 0], FREE)
        if self.cover.degrees.any():
            # Half of such a node's edges are new, so its row says little about it.
            strangers = (stir >= np.maximum(before, now)) & (now > 0)
            strangers |= (self.cover.rows[touched, 0] == FREE) & (now > 0)
            self._churn = max(0.0, self._churn + float(net.sum()) / self._prices.total)
            if now[strangers].sum() > self._prices.total / 2:
                self._reweigh(repair, graph, faded_by)
                self._refit(repair, graph, in_backlog, to_beat=-np.inf)
            else:
                self._mend(repair, touched[now > 0], touched[strangers], net[now > 0], density)
                if self._churn >= REFIT_CHURN:
                    self._reweigh(repair, graph, faded_by)
                    self._refit(repair, graph, in_backlog, to_beat=self._weigh(repair, graph))
        self._finish(repair)
        return where(repair.moved)

    def gamma(self, graph: Adjacency, nodes: Indices) -> sp.csr_array:
        """These nodes, which are sorted, by labels."""
        repair = Repair(graph, self.scale, self.cover, self._prices, self._threads, 0)
        return gamma.gamma(shares_of(repair.search, repair.census(nodes)), 0.0)

    def keep(self, nodes: Indices | None) -> Mask:
        """Forget the empty labels, and the nodes not given. Return which labels are left."""
        cover, used = self.cover, self.cover.tally.sizes > 0.5
        self._wear, self.cover = self._wear[used], compacted(cover)
        if nodes is not None:
            self._history.keep(nodes)
            self._hold(self.cover._replace(rows=cover.rows[nodes], degrees=cover.degrees[nodes]))
        return used

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        cover = self.cover
        return (
            prefixed("history/", self._history.to_arrays())
            | prefixed("scale/", self._weigher.to_arrays())
            | {
                "rows": trimmed(cover.rows),
                "degrees": cover.degrees.copy(),
                "labels": np.array([*cover.tally, self._wear]),
                "count_costs": cover.count_costs.copy(),
                "prices": np.array(self._prices),
                "progress": np.array([self._churn, self._turn]),
            }
        )

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        *sums, self._wear = arrays["labels"].copy()
        rows = padded_rows(arrays["rows"], self.cover.rows.shape[1])
        costs = arrays["count_costs"].copy()
        self._hold(Cover(rows, arrays["degrees"], Tally(*sums), self.cover.flags, costs))
        self._prices = _steady(Prices(*arrays["prices"].tolist()))
        self._history.restore(section("history/", arrays))
        self._weigher.restore(section("scale/", arrays))
        self._history.grow(len(rows))
        self._churn, self._turn = float(arrays["progress"][0]), int(arrays["progress"][1])

    def _hold(self, cover: Cover) -> None:
        """Copy the cover's rows and degrees to arrays that can grow."""
        self._rows = padded_rows(cover.rows, cover.rows.shape[1])
        self._degrees, self._flags = cover.degrees.copy(), np.zeros(len(cover.rows), np.uint8)
        self.cover = cover._replace(rows=self._rows, degrees=self._degrees, flags=self._flags)

    def _grow(self, size: int) -> None:
        self._history.grow(size)
        held = (with_room(each, size) for each in (self._rows, self._degrees, self._flags))
        self._rows, self._degrees, self._flags = held
        self._rows[len(self.cover.rows) : size] = FREE
        self.cover = self.cover._replace(
            rows=self._rows[:size], degrees=self._degrees[:size], flags=self._flags[:size]
        )

    def _seed(self) -> int:
        return int(np.random.default_rng([self._settings.seed, self._turn]).integers(2**31))

    def _repair(self, graph: Adjacency, touched: Indices) -> Repair:
        """Take in the touched nodes' new degrees."""
        self._grow(len(graph.nodes))
        cover = self.cover
        count_in(cover, touched, -1.0)
        cover.degrees[touched] = degrees(self.scale.of_records(graph.part(touched)))
        count_in(cover, touched, 1.0)
        if total := float(cover.degrees.sum()):
            unit, naming = graph.arcs / total, full_naming(len(cover.rows))
            self._prices = self._prices._replace(total=total, unit=unit, naming=naming)
        return Repair(graph, self.scale, cover, self._prices, self._threads, self._seed())

    def _finish(self, repair: Repair) -> None:
        self.cover, self._prices = repair.search.cover, repair.search.prices
        self._wear = np.pad(self._wear, (0, len(self.cover.tally.sizes) - len(self._wear)))

    @staticmethod
    def _by_label(cover: Cover, nodes: Indices, stir: Weights) -> Weights:
        rows = cover.rows[nodes]
        lengths = row_lengths(rows)
        parts = np.repeat(stir / np.maximum(lengths, 1), lengths)
        return sums_by(rows[rows != FREE], parts, len(cover.tally.sizes))

    def _mend(
        self, repair: Repair, touched: Indices, strangers: Indices, stir: Weights, density: Weights
    ) -> None:
        if len(strangers):
            repair.uproot(strangers)
        repair.spread(touched)
        repair.found(touched, self._history.recent)
        if self._churn < REFIT_CHURN:  # else most edges are recent, and a fresh fit follows
            repair.found_dense(touched, self._history.recent)
        cover, old = repair.search.cover, len(density)
        cover.tally.inside[:old] = density * np.maximum(cover.tally.volumes[:old], 0)
        self._wear += self._by_label(cover, touched, stir)[:old] / 2
        self._wear.clip(min=0, out=self._wear)
        worn = cover.tally.sizes > 0.5
        volumes = cover.tally.volumes[:old]
        least = np.minimum(LEAST_WEAR / self._prices.unit, volumes / LEAST_WEAR)
        worn[:old] &= self._wear >= np.maximum(WORN * volumes, least)
        if worn.any():
            self._wear[worn[:old]] = 0
            members = members_of(cover.rows, worn)
            self._history.acted_on(members)
            repair.spread(np.setdiff1d(members, touched, assume_unique=True))
            repair.regroup(worn)

    def _weigh(self, repair: Repair, graph: Adjacency) -> float:
        search = repair.search
        search.cover = recount(search.cover, len(search.cover.tally.sizes))
        fit_count_costs(search.cover, row_lengths(search.cover.rows))
        return weigh(search, repair.census(graph.nodes))[0]

    def _reweigh(self, repair: Repair, graph: Adjacency, faded_by: float) -> None:
        """If weights are now worth something else, count every degree again."""
        if not self._weigher.review(graph, faded_by, self._seed()):
            return
        search, repair.scale = repair.search, self.scale
        search.cover.degrees[:] = degrees(self.scale.of_records(graph))
        total = float(search.cover.degrees.sum())
        for weights in (self._wear, self._history.recent):
            weights *= total / search.prices.total
        search.prices = search.prices._replace(total=total, unit=graph.arcs / total)
        search.cover = recount(search.cover, len(search.cover.tally.sizes))

    def _refit(self, repair: Repair, graph: Adjacency, in_backlog: bool, to_beat: float) -> None:
        # A backlog soon outdates the fit, so a small graph's restarts wait for the next settling.
        hasty = in_backlog and 2 * graph.arcs <= RESTART_ARCS
        found = repair.fresh_fit(graph, 1 if hasty else None)
        self._churn = REFIT_CHURN if hasty else 0.0
        self._history.recent[:] /= 2
        self._history.acted_on(graph.nodes)
        shares = gamma.compact(found.shares, 1)
        cover = repair.search.cover
        moving = _moves(membership_matrix(cover.rows, len(cover.tally.sizes)), shares)
        if found.nats - QUIET * abs(found.nats) - INERTIA * moving > to_beat:
            repair.adopt(graph.nodes, shares)
            self._weigh(repair, graph)
            self._history.recent[:] = 0
