"""What a `Clago` has learned, in a form that later records can go on from."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from clago_stream.api.names import Names
from clago_stream.api.saved import Saved
from clago_stream.errors import InputError
from clago_stream.fit.levels import Levels
from clago_stream.fit.results import Result
from clago_stream.graph.ids import id_array
from clago_stream.model import gamma
from clago_stream.model.arrays import prefixed, section
from clago_stream.model.batch import Batch, Indices, Weights
from clago_stream.model.refine.objective import Prices
from clago_stream.model.refine.place import Terms
from clago_stream.model.weight_scale import WeightScale
from clago_stream.output.files import renumbered
from clago_stream.records.plain import as_list, checked_weights, weight_array
from clago_stream.settings import (
    MAX_COMMUNITIES,
    FitSettings,
    ModelSettings,
    ResultSettings,
    SearchSettings,
)

_LEVELS = "levels/"


def reordered(result: Result, order: NDArray[Any]) -> Result:
    rows = {"memberships": result.memberships[order], "labels": result.labels[order]}
    levels = result.levels._replace(finest=result.levels.finest[order])
    return replace(result, ids=result.ids[order], levels=levels, **rows)


def by_id(result: Result) -> Result:
    """Column j becomes the community with id j, so that labels still index the columns."""
    if result.community_ids is None:
        return result
    labels = np.append(result.community_ids, gamma.NO_COMMUNITY).astype(np.int32)[result.labels]
    memberships = renumbered(result.memberships, result.community_ids)
    return replace(result, memberships=memberships, labels=labels, community_ids=None)


class Learned(ABC):
    """Nodes are numbered as they were fitted. `ranks` lists those numbers in the caller's order."""

    def __init__(self, settings: FitSettings, result: Result | None, ranks: Indices | None) -> None:
        self.settings, self._result, self._ranks = settings, result and by_id(result), ranks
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

    @abstractmethod
    def _saved(self) -> Saved:
        """What this form holds beside the result."""

    @classmethod
    @abstractmethod
    def _restored(
        cls, settings: FitSettings, result: Result, ranks: Indices | None, saved: Saved
    ) -> Self:
        """Undo `_saved`."""

    def saved(self) -> Saved:
        """With the result, so that a later release shows it and not a fit of its own."""
        result = self._current()
        facts, arrays = self._saved()
        rows = result.memberships
        facts |= {"settings": asdict(self.settings), "columns": rows.shape[1]}
        facts |= {"summary": result.summary, "events": result.events}
        arrays |= {"gamma": rows.data, "communities": rows.indices, "starts": rows.indptr}
        arrays["labels"] = result.labels
        arrays |= prefixed(_LEVELS, result.levels.to_arrays())
        if self._ranks is not None:
            arrays["ranks"] = self._ranks
        if result.ids.dtype == np.int64:
            return Saved(facts, arrays | {"ids": result.ids})
        return Saved({"ids": result.ids.tolist()} | facts, arrays)

    @classmethod
    def restored(cls, saved: Saved) -> Self:
        facts, arrays = saved
        ids = arrays["ids"] if "ids" in arrays else id_array(facts["ids"])
        content = arrays["gamma"], arrays["communities"], arrays["starts"]
        rows = sp.csr_array(content, shape=(len(ids), facts["columns"]))
        rows.check_format()
        given = facts["settings"]
        settings = FitSettings(
            ModelSettings(**given["model"]),
            SearchSettings(**{"weight_scale": "raw", **given["search"]}),
            ResultSettings(**given["result"]),
        )
        levels = Levels(rows)  # all that a file without levels has
        if saved_levels := section(_LEVELS, arrays):
            levels = Levels.from_arrays(saved_levels, settings.result)
        result = Result(
            ids, rows, arrays["labels"], facts["summary"], levels, None, facts["events"]
        )
        return cls._restored(settings, result, arrays.get("ranks"), saved)

    @property
    def _scale(self) -> WeightScale:
        return WeightScale.restored(self._current().summary.get("weight_scale"))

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
            self._shown = reordered(result, order)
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
            given = self._scale.each(weight_array(checked_weights(weights, len(nodes))))
        _, firsts = np.unique(nodes, return_index=True)
        kept = firsts[(nodes[firsts] >= 0) & (given[firsts] > 0)]
        communities, shares = self._weigh(nodes[kept], given[kept])
        if not len(communities):
            return {}
        used = self._current().summary["settings"]
        order = np.argsort(-shares, kind="stable")[: 1 if used["disjoint"] else None]
        row = gamma.gamma(sp.csr_array(shares[order][None]), used["alpha"] or 0.0)
        return dict(zip(communities[order][row.indices].tolist(), row.data.tolist(), strict=True))


def terms_of(settings: FitSettings, degrees: Weights, edges: int, noise: float) -> Terms:
    arcs, total = max(1, 2 * edges), float(degrees.sum()) or 1.0
    noise = max(noise, 1 / (arcs + 1))  # the summary's is rounded
    return Terms(
        Prices(total, arcs / total, noise, settings.search.resolution),
        1 if settings.result.disjoint else settings.search.max_memberships,
        settings.model.k or MAX_COMMUNITIES,
    )


def saved_terms(terms: Terms) -> dict[str, Any]:
    return terms._asdict() | {"prices": terms.prices._asdict()}


def restored_terms(facts: dict[str, Any]) -> Terms:
    return Terms(**facts)._replace(prices=Prices(**facts["prices"]))
