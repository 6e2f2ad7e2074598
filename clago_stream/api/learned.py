"""What a `Clago` has learned, in the two forms that later records can go on from."""

import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from clago_stream.api.names import Names
from clago_stream.errors import InputError
from clago_stream.fit.finalize import finalize, from_summaries
from clago_stream.fit.fitting import Edges
from clago_stream.fit.results import Result, make_result
from clago_stream.fit.streamed import Learner, Snapshot
from clago_stream.fit.summary_graph import SummaryGraph
from clago_stream.model import gamma
from clago_stream.model.arrays import sums_by
from clago_stream.model.batch import Batch, Indices, Weights
from clago_stream.model.clag import Clag
from clago_stream.model.refine.objective import Prices
from clago_stream.model.refine.place import Placer, Terms
from clago_stream.model.summaries import Packed
from clago_stream.model.threads import Threads
from clago_stream.output.files import renumbered
from clago_stream.records.plain import as_list, checked_weights, weight_array
from clago_stream.settings import (
    MAX_COMMUNITIES,
    FitSettings,
)


def _reordered(result: Result, order: NDArray[Any]) -> Result:
    rows = {"memberships": result.memberships[order], "labels": result.labels[order]}
    return replace(result, ids=result.ids[order], **rows)


def _by_id(result: Result) -> Result:
    """Column j becomes the community with id j, so that labels still index the columns."""
    if result.community_ids is None:
        return result
    labels = np.append(result.community_ids, gamma.NO_COMMUNITY).astype(np.int32)[result.labels]
    memberships = renumbered(result.memberships, result.community_ids)
    return replace(result, memberships=memberships, labels=labels, community_ids=None)


class Learned(ABC):
    """Nodes are numbered as they were fitted. `ranks` lists those numbers in the caller's order."""

    def __init__(self, settings: FitSettings, result: Result | None, ranks: Indices | None) -> None:
        self.settings, self._result, self._ranks = settings, result and _by_id(result), ranks
        self._first_ids: NDArray[Any] = np.zeros(0, np.int64) if result is None else result.ids
        self._dropped: dict[str, Any] = {} if result is None else dict(result.summary["dropped"])
        self._shown: Result | None = None

    @property
    @abstractmethod
    def usual_weight(self) -> float:
        """Of an edge that is given none."""

    @abstractmethod
    def _absorb(self, batch: Batch) -> None:
        """Apply the records."""

    @abstractmethod
    def _conclude(self) -> Result:
        """The result after `_absorb`."""

    @abstractmethod
    def _weigh(self, neighbours: Indices, weights: Weights) -> tuple[NDArray[Any], Weights]:
        """The communities that a new node may join, and its weight in each."""

    @cached_property
    def _names(self) -> Names:
        return Names(self._first_ids)

    def _current(self) -> Result:
        if self._result is None:
            result = self._conclude()
            summary = result.summary | {"dropped": self._dropped}
            self._result = replace(result, ids=self._names.ids(), summary=summary)
        return self._result

    def result(self) -> Result:
        """The result, in the caller's order of nodes. Those that records added come last."""
        if self._ranks is None:
            return self._current()
        if self._shown is None:
            result = self._current()
            order = np.arange(len(result.ids))
            order[: len(self._ranks)] = self._ranks
            self._shown = _reordered(result, order)
        return self._shown

    def update(self, records: Iterable[Any], settings: FitSettings) -> None:
        if settings.model != self.settings.model:
            raise InputError("k, method and seed cannot change once fitted: call fit, or clone")
        decoded = self._names.decode(records)
        if not len(decoded.batch.nodes):
            return
        self._absorb(decoded.batch)
        self.settings, self._result, self._shown = settings, None, None
        dropped = Counter(self_loops=decoded.self_loops, repeats=decoded.repeats)
        self._dropped |= {name: self._dropped.get(name, 0) + dropped[name] for name in dropped}

    def place(self, neighbours: Iterable[Any], weights: Iterable[float] | None) -> dict[int, float]:
        nodes = self._names.find(as_list("neighbours", neighbours))
        given = np.full(len(nodes), self.usual_weight)
        if weights is not None:
            given = weight_array(checked_weights(weights, len(nodes)))
        _, firsts = np.unique(nodes, return_index=True)
        kept = firsts[(nodes[firsts] >= 0) & (given[firsts] > 0)]
        communities, shares = self._weigh(nodes[kept], given[kept])
        if not len(communities):
            return {}
        used = self._current().summary["settings"]
        order = np.argsort(-shares, kind="stable")[: 1 if used["disjoint"] else None]
        row = gamma.gamma(sp.csr_array(shares[order][None]), used["alpha"] or 0.0)
        return dict(zip(communities[order][row.indices].tolist(), row.data.tolist(), strict=True))


def _terms(settings: FitSettings, degrees: Weights, edges: int, noise: float) -> Terms:
    arcs, total = max(1, 2 * edges), float(degrees.sum()) or 1.0
    noise = max(noise, 1 / (arcs + 1))  # the summary's is rounded
    return Terms(
        Prices(total, arcs / total, noise, settings.search.resolution),
        1 if settings.result.disjoint else settings.search.max_memberships,
        settings.model.k or MAX_COMMUNITIES,
    )


class Streamed(Learned):
    """What a consumer would hold: from records alone, or after a fit by the paper's method."""

    def __init__(
        self,
        settings: FitSettings,
        summary_size: int,
        result: Result | None = None,
        ranks: Indices | None = None,
    ) -> None:
        super().__init__(settings, result, ranks)
        self.summary_size = summary_size
        self._model = result.model if result and result.model else Clag(settings.model)
        self._summaries = Packed.empty()
        self._refined: tuple[Weights, Terms] | None = None  # of the fit of the summaries
        self._placer: Placer | None = None

    @cached_property
    def _learner(self) -> Learner:
        return Learner(Snapshot(self._model, self._names.table, self._summaries), self.summary_size)

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        if learner := state.pop("_learner", None):  # it must share the table that `Names` rebuilds
            state["_summaries"] = learner.snapshot().summaries
        return state

    @property
    def usual_weight(self) -> float:
        self._current()
        return 1.0 if self._refined is None else 1 / self._refined[1].prices.unit

    def _absorb(self, batch: Batch) -> None:
        in_order, is_edge = (
            np.ones(len(batch.nodes), np.int64),
            np.zeros(len(batch.nodes), np.bool_),
        )
        self._learner.absorb(batch, self._learner.sample(batch, in_order, is_edge))

    def _conclude(self) -> Result:
        snapshot, started = self._learner.snapshot(), time.perf_counter()
        if not self.summary_size:
            return finalize(snapshot, self.settings)
        summarised = SummaryGraph(snapshot)
        result = from_summaries(summarised, self.settings, started)
        graph, ranks = summarised.graph, np.argsort(summarised.order)
        degrees = graph.records(Threads(1))[1][ranks]
        terms = _terms(self.settings, degrees, graph.edge_count, result.summary["noise"])
        self._refined, self._placer = (degrees, terms), None
        return _reordered(result, ranks)

    def _weigh(self, neighbours: Indices, weights: Weights) -> tuple[NDArray[Any], Weights]:
        result = self._current()
        if self._refined is not None:
            self._placer = self._placer or Placer(result.memberships, *self._refined)
            return self._placer.choose(neighbours, weights)
        labels = result.labels[neighbours]  # Algorithm 2: the weight of the edges into each part
        placed = labels != gamma.NO_COMMUNITY
        communities, places = np.unique(labels[placed], return_inverse=True)
        return communities, sums_by(places, weights[placed], len(communities))


class Refined(Learned):
    """A refined fit. Records are placed in it, since CLAG's coarser update would blur it."""

    def __init__(
        self, settings: FitSettings, result: Result, ranks: Indices | None, graph: Edges
    ) -> None:
        super().__init__(settings, result, ranks)
        _, self._degrees = graph.records(Threads(1))
        self._facts = {name: result.summary[name] for name in ("noise", "settings")}
        self._terms = _terms(settings, self._degrees, graph.edge_count, result.summary["noise"])
        self._next_id: int | None = result.summary.get("next_id")  # if its ids last
        self._growing: Placer | None = None  # what records change, in the fit's numbering
        self._placer: Placer | None = None  # what `place` reads, in the current numbering

    @property
    def usual_weight(self) -> float:
        return 1 / self._terms.prices.unit

    def _new_placer(self) -> Placer:
        memberships = self._current().memberships
        if self._growing is None:
            terms = self._terms
            if self._next_id is not None:  # a column for every id so far, the ended ones empty
                memberships = memberships.copy()
                memberships.resize(memberships.shape[0], self._next_id)
                ended = self._next_id - self._current().summary["communities"]
                terms = terms._replace(most_communities=terms.most_communities + ended)
            return Placer(memberships, self._degrees, terms)
        return Placer(memberships, self._growing.degrees, self._growing.terms)

    def _absorb(self, batch: Batch) -> None:
        self._growing, self._placer = self._growing or self._new_placer(), None
        self._growing.absorb(batch, len(self._names.table))

    def _conclude(self) -> Result:
        assert self._growing is not None
        started, shares = time.perf_counter(), self._growing.memberships()
        settings = self.settings
        facts = self._facts | {"settings": self._facts["settings"] | vars(settings.result)}
        ids = None
        if self._next_id is not None:
            ids, facts = np.arange(shares.shape[1]), facts | {"next_id": shares.shape[1]}
        return _by_id(make_result(self._names.ids(), shares, settings.result, facts, started, ids))

    def _weigh(self, neighbours: Indices, weights: Weights) -> tuple[NDArray[Any], Weights]:
        self._placer = self._placer or self._new_placer()
        return self._placer.choose(neighbours, weights)
