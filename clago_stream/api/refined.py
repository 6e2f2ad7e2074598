"""What a `Clago` has learned from a refined fit, and the records placed in it since."""

import time
from dataclasses import replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from clago_stream.api.learned import (
    Learned,
    by_id,
    restored_terms,
    saved_terms,
    terms_of,
)
from clago_stream.api.saved import Saved
from clago_stream.checkpoint.format import Arrays
from clago_stream.fit.refinement import Edges
from clago_stream.fit.results import Result, make_result
from clago_stream.model.arrays import prefixed, section
from clago_stream.model.batch import Batch, Indices, Weights
from clago_stream.model.gamma import NO_COMMUNITY
from clago_stream.model.levels.hierarchy import Hierarchy
from clago_stream.model.refine.cover import trimmed
from clago_stream.model.refine.objective import Tally
from clago_stream.model.refine.place import Placer, Terms
from clago_stream.model.weight_scale import WeightScale
from clago_stream.settings import FitSettings


def _homes(result: Result) -> Indices:
    """A row for each level above the result's, and a column for each of its communities."""
    summary = result.summary
    above = [] if summary.get("level") is None else result.levels.homes_above(summary["level"])
    homes = np.full((len(above), result.memberships.shape[1]), NO_COMMUNITY, np.int32)
    for row, groups in zip(homes, above, strict=True):
        row[summary.get("community_ids", slice(None))] = groups
    return homes


def _hierarchy(homes: Indices, count: int) -> Hierarchy:
    """A community that records founded stands alone at every level."""
    homes = np.pad(homes, ((0, 0), (0, count - homes.shape[1])), constant_values=NO_COMMUNITY)
    for row in homes:
        alone = np.flatnonzero(row == NO_COMMUNITY)
        row[alone] = row.max(initial=NO_COMMUNITY) + 1 + np.arange(len(alone))
    return Hierarchy(tuple(homes))


class _Growing(Placer):
    """A placer that can be saved. Its sums depend on its history, not on its memberships alone."""

    def to_arrays(self) -> Arrays:
        cover = self._cover
        rows = trimmed(cover.rows[: self.node_count])
        return {
            "rows": rows,
            "gamma": self._gamma[: self.node_count, : rows.shape[1]],
            "degrees": self.degrees,
            "tally": np.array(cover.tally),
            "count_costs": cover.count_costs,
        }

    @classmethod
    def from_arrays(cls, arrays: Arrays, terms: Terms) -> Self:
        gamma, tally = arrays["gamma"], Tally(*arrays["tally"])
        placer = cls(sp.csr_array((len(gamma), len(tally.sizes))), arrays["degrees"], terms)
        placer._cover.rows[:, : gamma.shape[1]] = arrays["rows"]
        placer._gamma[:, : gamma.shape[1]] = gamma
        placer._cover = placer._cover._replace(tally=tally, count_costs=arrays["count_costs"])
        return placer


class Refined(Learned):
    """A refined fit. Records are placed in it, since CLAG's coarser update would blur it."""

    _homes: Indices  # the fit's, from the first record on

    def __init__(
        self, settings: FitSettings, result: Result, ranks: Indices | None, graph: Edges
    ) -> None:
        super().__init__(settings, result, ranks)
        assert result.degrees is not None
        self._degrees = result.degrees
        self._facts = {name: result.summary[name] for name in ("noise", "weight_scale", "settings")}
        self._terms = terms_of(settings, self._degrees, graph.edge_count, result.summary["noise"])
        self._next_id: int | None = result.summary.get("next_id")  # if its ids last
        self._growing: _Growing | None = None  # what records change, in the fit's numbering
        self._placer: Placer | None = None  # what `place` reads, in the current numbering

    @property
    def usual_weight(self) -> float:
        return 1 / self._terms.prices.unit

    def _new_placer(self) -> _Growing:
        memberships = self._current().memberships
        if self._growing is None:
            terms = self._terms
            if self._next_id is not None:  # a column for every id so far, the ended ones empty
                memberships = memberships.copy()
                memberships.resize(memberships.shape[0], self._next_id)
                ended = self._next_id - self._current().summary["communities"]
                terms = terms._replace(most_communities=terms.most_communities + ended)
            return _Growing(memberships, self._degrees, terms)
        return _Growing(memberships, self._growing.degrees, self._growing.terms)

    def _absorb(self, batch: Batch) -> None:
        if self._growing is None:
            self._growing, self._homes = self._new_placer(), _homes(self._current())
        self._placer = None
        scale = WeightScale.restored(self._facts.get("weight_scale"))
        self._growing.absorb(
            batch._replace(weights=scale.each(batch.weights)), len(self._names.table)
        )

    def _conclude(self) -> Result:
        assert self._growing is not None
        started, shares = time.perf_counter(), self._growing.memberships()
        settings = self.settings
        facts = self._facts | {"settings": self._facts["settings"] | vars(settings.result)}
        ids = None
        if self._next_id is not None:
            ids, facts = np.arange(shares.shape[1]), facts | {"next_id": shares.shape[1]}
        drawing = replace(settings.result, level=None, n_communities=None)  # the fit chose those
        rest = ids, None, _hierarchy(self._homes, shares.shape[1])
        return by_id(make_result(self._names.ids(), shares, drawing, facts, started, *rest))

    def _weigh(self, neighbours: Indices, weights: Weights) -> tuple[NDArray[Any], Weights]:
        self._placer = self._placer or self._new_placer()
        return self._placer.choose(neighbours, weights)

    def _saved(self) -> Saved:
        facts = {"form": "refined", "fit": self._facts, "next_id": self._next_id}
        saved = Saved(facts | {"terms": saved_terms(self._terms)}, {"degrees": self._degrees})
        if self._growing is not None:
            saved.facts["growing"] = saved_terms(self._growing.terms)
            saved.arrays.update(prefixed("growing/", self._growing.to_arrays()))
            saved.arrays["homes"] = self._homes
        return saved

    @classmethod
    def _restored(
        cls, settings: FitSettings, result: Result, ranks: Indices | None, saved: Saved
    ) -> Self:
        facts, arrays = saved
        learned = cls.__new__(cls)  # the constructor reads the graph, which is gone
        Learned.__init__(learned, settings, result, ranks)
        learned._degrees, learned._terms = arrays["degrees"], restored_terms(facts["terms"])
        learned._facts, learned._next_id = facts["fit"], facts["next_id"]
        learned._growing = learned._placer = None
        if "growing" in facts:
            terms = restored_terms(facts["growing"])
            learned._growing = _Growing.from_arrays(section("growing/", arrays), terms)
            learned._homes = arrays.get("homes", np.zeros((0, 0), np.int32))
        return learned
