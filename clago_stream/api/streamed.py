"""What a `Clago` has learned from records alone, or by the paper's method."""

import time
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from clago_stream.api.learned import (
    Learned,
    reordered,
    restored_terms,
    saved_terms,
    terms_of,
)
from clago_stream.api.saved import Saved
from clago_stream.fit.finalize import finalize, from_summaries
from clago_stream.fit.results import Result
from clago_stream.fit.streamed import Learner, Snapshot
from clago_stream.fit.summary_graph import SummaryGraph
from clago_stream.model import gamma
from clago_stream.model.arrays import prefixed, section, sums_by
from clago_stream.model.batch import Batch, Indices, Weights
from clago_stream.model.clag import Clag
from clago_stream.model.refine.place import Placer, Terms
from clago_stream.model.summaries import Packed
from clago_stream.settings import (
    FitSettings,
    ModelSettings,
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
        summarised = SummaryGraph(snapshot, self.settings.search.weight_scale)
        result = from_summaries(summarised, self.settings, started)
        graph, ranks = summarised.graph, np.argsort(summarised.order)
        assert result.degrees is not None
        degrees = result.degrees[ranks]
        terms = terms_of(self.settings, degrees, graph.edge_count, result.summary["noise"])
        self._refined, self._placer = (degrees, terms), None
        return reordered(result, ranks)

    def _weigh(self, neighbours: Indices, weights: Weights) -> tuple[NDArray[Any], Weights]:
        result = self._current()
        if self._refined is not None:
            self._placer = self._placer or Placer(result.memberships, *self._refined)
            return self._placer.choose(neighbours, weights)
        labels = result.labels[neighbours]  # Algorithm 2: the weight of the edges into each part
        placed = labels != gamma.NO_COMMUNITY
        communities, places = np.unique(labels[placed], return_inverse=True)
        return communities, sums_by(places, weights[placed], len(communities))

    def _saved(self) -> Saved:
        facts: dict[str, Any] = {"form": "streamed", "summary_size": self.summary_size}
        facts["model"] = asdict(self._model.settings)  # its seed is that of the best restart
        arrays = prefixed("model/", self._model.to_arrays())
        if self.summary_size:
            arrays |= prefixed("summaries/", self._learner.snapshot().summaries._asdict())
        if self._refined is not None:
            arrays["degrees"], facts["terms"] = self._refined[0], saved_terms(self._refined[1])
        return Saved(facts, arrays)

    @classmethod
    def _restored(
        cls, settings: FitSettings, result: Result, ranks: Indices | None, saved: Saved
    ) -> Self:
        facts, arrays = saved
        model = Clag.from_arrays(ModelSettings(**facts["model"]), section("model/", arrays))
        learned = cls(settings, facts["summary_size"], replace(result, model=model), ranks)
        if learned.summary_size:
            learned._summaries = Packed.from_arrays(section("summaries/", arrays))
        if "terms" in facts:
            learned._refined = arrays["degrees"], restored_terms(facts["terms"])
        return learned
